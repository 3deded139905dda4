"""Whether a command may write where it was told to. Ask before the work, not after it."""

import contextlib
import os
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

from truckagent.errors import InputError

# By option: the endings and the first bytes of the kind of file that it writes.
_KINDS = {
    "--report": ((".html", ".htm"), (b"<!DOCTYPE html>",)),
    "--csv": ((".csv",), (b"time_s,force_n,", b"time_s,request_mps2,", b"id,from_s,", b"default,")),
}


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return os.path.realpath(one) == os.path.realpath(other)


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """`outputs` is by option. None may be an input, another output or a file of another kind."""
    taken = [(path, "one of the inputs") for path in inputs if path]
    for option, path in outputs.items():
        if path is None:
            continue
        for other, what in taken:
            if _same(path, other):
                raise InputError(f"{option} {path} is {what}")
        taken.append((path, f"also written for {option}"))
        try:
            _check_writable(option, path)
        except OSError as error:
            raise InputError(f"{path}: cannot write it: {error.strerror}") from error


def _check_writable(option: str, path: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        path.stat()  # raises for a loop of links, or a name that is too long
    folder = path.resolve().parent
    if path.exists() and not (path.is_file() or path.is_dir()):
        return  # a pipe or a device
    if path.is_dir() or not folder.is_dir():
        cause = "it is a folder" if path.is_dir() else "its folder does not exist"
        raise InputError(f"{path}: cannot write it: {cause}; expected a file in an existing folder")
    tempfile.TemporaryFile(dir=folder).close()
    if option in _KINDS:
        _refuse_other_kind(option, path, *_KINDS[option])


def _refuse_other_kind(
    option: str, path: Path, endings: tuple[str, ...], beginnings: tuple[bytes, ...]
) -> None:
    """An existing file is replaced only if its name or its beginning is of the same kind."""
    if path.is_file() and path.suffix.lower() not in endings:
        with path.open("rb") as file:
            if (first := file.read(max(map(len, beginnings)))) and not first.startswith(beginnings):
                raise InputError(
                    f"{option} {path} would replace a file of another kind; "
                    f"expected a new name, or one that ends in {endings[0]}"
                )
