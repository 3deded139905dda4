"""The files in a folder."""

import os
import re
from pathlib import Path

from truckagent.errors import InputError

MAX_FILES = 10_000


def files_in(folder: Path) -> list[Path]:
    """In it and below it, since loggers keep a folder for each session. Hidden ones are not."""

    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot read it: {error.strerror}")

    found: list[Path] = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        folders[:] = [name for name in folders if not name.startswith(".")]
        found += [Path(parent, name) for name in names if not name.startswith(".")]
        if len(found) > MAX_FILES:
            raise InputError(f"{folder}: more than {MAX_FILES:,} files; give a folder within it")
    return sorted(found, key=by_name)


def by_name(path: Path) -> list[str]:
    """So that part 9 comes before part 10."""
    return [
        piece.zfill(20) if piece.isdecimal() else piece for piece in re.split(r"(\d+)", str(path))
    ]
