"""Saving simulated frames in the form of `candump -L`."""

import gzip
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from truckagent.errors import InputError
from truckagent.files.atomic import replacing
from truckagent.frame import Frame

CHANNEL = "sim0"  # marks a recording as simulated


def _open(path: Path, zipped: bool, write: bool) -> TextIO:
    if zipped:
        return gzip.open(path, "wt" if write else "rt", 3, "latin-1", newline="")
    return path.open("w" if write else "r", encoding="latin-1", newline="")


def _is_replaceable(path: Path, zipped: bool) -> bool:
    try:
        with _open(path, zipped, write=False) as file:
            start = file.readline(80)
    except (gzip.BadGzipFile, EOFError):
        return False
    return not start or f") {CHANNEL} " in start


def write_log(path: Path, frames: Iterable[Frame]) -> None:
    """Streams the frames, gzipped if the name ends in .gz. Raises InputError."""
    zipped = path.suffix == ".gz"
    lines = (
        f"({time_s:017.6f}) {CHANNEL} {can_id:08X}#{data.hex().upper()}\n"
        for time_s, can_id, data in frames
    )
    try:
        # `calibrate --log` names an input, so a slip here could cost someone a day's driving.
        if path.is_file() and not _is_replaceable(path, zipped):
            raise InputError(f"{path}: exists and is not a simulated recording: use another name")
        with replacing(path) as draft, _open(draft, zipped, write=True) as file:
            file.writelines(lines)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror or error}") from error
