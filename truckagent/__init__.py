"""Weighs a heavy truck by driving it. docs/reference/python-api.md lists what is public."""

import importlib
from typing import TYPE_CHECKING, Any

from truckagent.errors import InputError, TruckagentError
from truckagent.frame import Frame

if TYPE_CHECKING:
    from truckagent.api import calibrate, estimate

__version__ = "0.3.0"
__all__ = ["Frame", "InputError", "TruckagentError", "calibrate", "estimate"]


def __getattr__(name: str) -> Any:
    # On first use, so that `truckagent abort` need not load NumPy.
    if name in __all__:
        return getattr(importlib.import_module("truckagent.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
