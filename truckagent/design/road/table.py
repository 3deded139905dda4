"""The best cycles for each mass and kind of noise. Importing this loads no solver."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from truckagent.design.noise import Delays
from truckagent.design.plan import Plan
from truckagent.design.route import Route
from truckagent.errors import InputError
from truckagent.files.atomic import write_output
from truckagent.files.textfile import read_text

__all__ = ["AccelRange", "Table", "TableSpec", "load_table", "save_table"]

FORMAT_VERSION = 2


@dataclass(frozen=True)
class AccelRange:
    """The accelerations that the truck can be asked for at one mass."""

    mass_kg: float
    accel_min_mps2: float
    accel_max_mps2: float
    coast_mps2: float = 0.0  # with no fuel and no retarder


@dataclass(frozen=True)
class TableSpec:
    """Everything that a table depends on. A table is outdated when its spec differs."""

    objective: str  # "time", "distance", "accuracy" or "stealth"
    speed_min_mps: float  # for stealth, the band about a usual speed
    speed_max_mps: float
    pole: float
    reaches: tuple[AccelRange, ...]  # what the truck can reach, for each mass
    min_segment_s: float
    max_time_s: float
    max_distance_m: float
    route: Route | None = None
    delays: Delays = field(default_factory=Delays)


@dataclass(frozen=True)
class Table:
    spec: TableSpec
    # For each mass, single cycles. A file of format 1 holds whole profiles, and is outdated.
    plans: tuple[tuple[Plan, ...], ...]


def save_table(table: Table, path: Path | str) -> None:
    """Raises InputError."""
    content = {"format_version": FORMAT_VERSION, **asdict(table)}
    write_output(Path(path), json.dumps(content, allow_nan=False) + "\n")


def load_table(path: Path | str) -> Table:
    """Raises InputError."""
    from pydantic import TypeAdapter, ValidationError

    def refuse(cause: str) -> InputError:
        return InputError(f"{path}: {cause}; `truckagent table` builds a new one")

    try:
        content = json.loads(read_text(Path(path)))
        json.dumps(content, allow_nan=False)
    except (ValueError, RecursionError) as error:
        raise refuse(f"not a profile table: {error}") from error
    version = content.get("format_version") if isinstance(content, dict) else None
    if version is None:
        raise refuse("not a profile table: it has no format_version")
    if version not in (1, FORMAT_VERSION):
        raise refuse(
            f"format_version is {version!r:.20}, and this release reads 1 to {FORMAT_VERSION}"
        )
    try:
        table = TypeAdapter(Table).validate_python(content)
    except ValidationError as error:
        first = error.errors()[0]
        raise refuse(f"{'.'.join(map(str, first['loc']))}: {first['msg']}") from error
    except InputError as error:
        raise refuse(str(error)) from error
    if len(table.plans) != len(table.spec.reaches):
        raise refuse(f"plans for {len(table.plans)} masses, not {len(table.spec.reaches)}")
    return table
