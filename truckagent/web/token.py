"""The secret that lets a phone in, and the link that carries it."""

import ipaddress
import json
import os
import re
import secrets
import socket
from pathlib import Path

from truckagent.errors import InputError
from truckagent.files.atomic import replacing
from truckagent.files.textfile import read_text

_FORMAT_VERSION = 1
_TOKEN_BYTES = 16
_OWNER_AND_GROUP = 0o640  # those who may use the control socket anyway


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def read_token(path: Path) -> str:
    """Raises InputError."""
    try:
        stored = json.loads(read_text(path))
        if stored["format_version"] == _FORMAT_VERSION and re.fullmatch(
            r"[\w-]{22,}", stored["token"], re.ASCII
        ):
            return str(stored["token"])
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path}: this holds no usable token; delete it, and a new one is made")


def kept_token(path: Path) -> str:
    """It outlives restarts, so that a phone is let in only once. Raises InputError."""
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            token = secrets.token_urlsafe(_TOKEN_BYTES)
            with replacing(path) as draft:
                draft.touch(_OWNER_AND_GROUP)
                with draft.open("w") as file:
                    json.dump({"format_version": _FORMAT_VERSION, "token": token}, file)
                    file.flush()
                    os.fsync(file.fileno())
    except OSError as error:
        raise InputError(
            f"{path}: cannot keep the page's token here: {error.strerror}; "
            "set service.state_dir to a place that this user can write to"
        ) from error
    return read_token(path)


def links(host: str, port: int, token: str | None) -> list[str]:
    """One for each address at which the page can be opened."""
    names = [host]
    if ipaddress.ip_address(host).is_unspecified:
        names = _own_addresses(socket.AF_INET6 if ":" in host else socket.AF_INET)
    query = f"?token={token}" if token else ""
    return [f"http://{f'[{name}]' if ':' in name else name}:{port}/{query}" for name in names]


def _own_addresses(family: socket.AddressFamily) -> list[str]:
    import psutil

    # No browser takes a link-local IPv6 address, which has a % in it.
    found = [
        one.address
        for addresses in psutil.net_if_addrs().values()
        for one in addresses
        if one.family == family and "%" not in one.address
    ]
    return [address for address in found if not is_loopback(address)] or ["localhost"]
