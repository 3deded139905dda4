"""What the user named as one recording."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from truckagent.files.folders import files_in
from truckagent.recordings.formats.naming import Lookup


@dataclass(frozen=True)
class RecordingFiles:
    paths: tuple[Path, ...]  # files and folders
    map_path: Path | None = None
    lookup: Lookup = field(default_factory=Lookup)  # filled in by `sources.source_for`

    @classmethod
    def of(cls, given: "Paths") -> "RecordingFiles":
        if isinstance(given, RecordingFiles):
            return given
        return cls((given,) if isinstance(given, Path) else tuple(given))

    @property
    def name(self) -> str:
        more = f" and {len(self.paths) - 1} more" if len(self.paths) > 1 else ""
        return self.paths[0].name + more

    def files(self) -> list[Path]:
        """Each file that is named or lies in a named folder, once."""
        files = (
            file
            for path in self.paths
            for file in (files_in(path) if os.path.isdir(path) else [path])  # noqa: PTH112
        )
        return list({os.path.realpath(file): file for file in files}.values())


Paths = Path | Sequence[Path] | RecordingFiles
