"""Writing a file so that a crash or a full disk leaves the old one whole."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from truckagent.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Gives a draft to write, which takes the file's place unless the block raises."""
    if path.exists() and not path.is_file():
        yield path  # a pipe or device must not be replaced
        return
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{os.getpid()}.tmp")
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_atomically(path: Path, text: str) -> None:
    """Raises OSError."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(text)
        if draft != path:  # a pipe cannot be synced
            file.flush()
            os.fsync(file.fileno())


def write_output(path: Path, text: str) -> None:
    """The same for a file that the user named: failure is an InputError."""
    try:
        write_atomically(path, text)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from error
