"""Writing a file so that a crash or a full disk leaves the old one whole."""

import os
from pathlib import Path

from truckagent.errors import InputError


def write_atomically(path: Path, text: str) -> None:
    """Raises OSError."""
    if path.exists() and not path.is_file():
        path.write_text(text, encoding="utf-8")  # a pipe or device must not be replaced
        return
    path = path.resolve()
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_output(path: Path, text: str) -> None:
    """The same for a file that the user named: failure is an InputError."""
    try:
        write_atomically(path, text)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from error
