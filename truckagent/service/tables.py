"""Finding the profile table that fits a configuration, and keeping a new one."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from truckagent.config import Config
from truckagent.design.road.table import Table, TableSpec, load_table, save_table
from truckagent.errors import InputError
from truckagent.paths import default_state_dir
from truckagent.resources import SIMULATED_TABLE


def table_at(path: Path, spec: TableSpec) -> Table | None:
    """None if it is missing, unreadable or outdated."""
    with contextlib.suppress(InputError):
        if (table := load_table(path)).spec == spec:
            return table
    return None


@dataclass(frozen=True)
class TableStore:
    spec: TableSpec
    path: Path
    spare: Path  # in the state folder: the service cannot write beside its configuration

    @classmethod
    def of(cls, config: Config, spec: TableSpec) -> Self:
        spare = (config.service.state_dir or default_state_dir()) / "table.json"
        return cls(spec, config.experiment.table or spare, spare)

    def find(self) -> tuple[Path, Table] | None:
        for path in dict.fromkeys((self.path, self.spare, SIMULATED_TABLE)):
            if (table := table_at(path, self.spec)) is not None:
                return path, table
        return None

    def keep(self, table: Table) -> Path:
        """Raises InputError or OSError if it can be written nowhere."""
        if self.path != self.spare:
            with contextlib.suppress(InputError, OSError):
                if self.path.exists():
                    load_table(self.path)  # a wrong path must not overwrite another kind of file
                save_table(table, self.path)
                return self.path
        self.spare.parent.mkdir(parents=True, exist_ok=True)
        save_table(table, self.spare)
        return self.spare
