"""Opening a python-can interface, and what some of them need to behave."""

import difflib
import importlib
import inspect
import logging
import time
from pathlib import Path

import can
from can.interfaces import BACKENDS

from truckagent.config import Can
from truckagent.errors import InputError

# These raise an error when they are gone. Any other may just fall silent.
SELF_REPORTING = frozenset({"socketcan", "virtual"})
_CONNECT_PAUSE_S = 0.25


def _pace_socketcand(record: logging.LogRecord) -> bool:
    """Its connect loop spins for 10 s and only this warning lets us in to slow it down."""
    if str(record.msg).startswith("Failed to connect"):
        time.sleep(_CONNECT_PAUSE_S)
    return False  # its real errors are raised too, and the rest is a line for each split frame


def open_bus(keys: Can) -> can.BusABC:
    """May block, and may raise anything."""
    options = dict(keys.options)
    if keys.interface == "socketcand":
        logger = logging.getLogger("can.interfaces.socketcand.socketcand")
        logger.setLevel(logging.WARNING)
        logger.addFilter(_pace_socketcand)
        options.setdefault("tcp_tune", True)  # or TCP holds a command back for up to 40 ms
    return can.Bus(interface=keys.interface, channel=keys.channel, **options)


def check_interface(keys: Can, config_path: Path) -> None:
    """Raises InputError for what no amount of reopening would mend."""
    if mistake := _find_mistake(keys):
        raise InputError(f"{config_path}: {mistake}")


def _find_mistake(keys: Can) -> str | None:
    if keys.interface not in BACKENDS:
        nearest = difflib.get_close_matches(keys.interface, list(BACKENDS), n=1, cutoff=0.0)[0]
        return (
            f"can.interface: expected an interface of python-can, got {keys.interface!r}; "
            f"did you mean {nearest}?"
        )
    for key in ("interface", "channel"):
        if key in keys.options:
            return f"can.options.{key}: expected it as can.{key}"
    module, name = BACKENDS[keys.interface]
    try:
        bus_class = getattr(importlib.import_module(module), name)
    except Exception as error:  # a vendor's driver can fail in any way
        return f"can.interface: {keys.interface} cannot be loaded on this computer: {error}"
    for parameter in list(inspect.signature(bus_class.__init__).parameters.values())[2:]:
        named = parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        if named and parameter.default is parameter.empty and parameter.name not in keys.options:
            return f"can.options.{parameter.name}: {keys.interface} requires this key"
    return None
