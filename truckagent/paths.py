"""Where the daemon keeps things. Light, and lenient where `abort` depends on it."""

import contextlib
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path

from truckagent.errors import InputError
from truckagent.files.textfile import read_text

SYSTEM_CONFIG = Path("/etc/truckagent/truckagent.toml")
_MAX_ADDRESS_BYTES = 100
_SOCKET_LINE = re.compile(r"""^\s*(?:service\s*\.\s*)?socket\s*=\s*("[^"\n]+"|'[^'\n]+')""", re.M)


def _folder(variable: str, default: str) -> Path:
    return Path(os.environ.get(variable, "").split(":")[0] or default)


def default_socket() -> Path:
    return _folder("RUNTIME_DIRECTORY", "/run/truckagent") / "control.sock"


def default_state_dir() -> Path:
    return _folder("STATE_DIRECTORY", "/var/lib/truckagent")


def find_socket(config_path: Path | None) -> Path:
    """The socket that a configuration names, however wrong the rest of it has become.

    Someone may be editing the file while the truck is moving.
    """
    path = config_path or SYSTEM_CONFIG
    try:
        text = read_text(path)
    except InputError:
        if config_path is not None:
            raise
        return default_socket()
    try:
        service = tomllib.loads(text).get("service")
        name = service.get("socket") if isinstance(service, dict) else None
    except (ValueError, RecursionError):
        line = _SOCKET_LINE.search(text)
        name = line and line[1][1:-1]
    usable = isinstance(name, str) and name.strip() and "\0" not in name
    return path.absolute().parent / str(name) if usable else default_socket()


@contextlib.contextmanager
def socket_address(path: Path) -> Iterator[str]:
    """A name for `path` that fits the 108 bytes of a Unix socket's address. Raises OSError."""
    if len(os.fsencode(path)) <= _MAX_ADDRESS_BYTES:
        yield str(path)
        return
    folder = os.open(path.parent, getattr(os, "O_PATH", os.O_RDONLY))
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)
