"""Limits and a target to a driving profile.

The names load on first use, so that a live run can import plans and tables without a solver.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from truckagent.design.desk.refusal import Infeasible
    from truckagent.design.desk.solve import Bound, Design, design
    from truckagent.design.problem import Problem, excitation_for, relative_error_for
    from truckagent.design.profile import Profile
    from truckagent.design.route import Bounds, Route, read_route

__all__ = [
    "Bound",
    "Bounds",
    "Design",
    "Infeasible",
    "Problem",
    "Profile",
    "Route",
    "design",
    "excitation_for",
    "read_route",
    "relative_error_for",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        for module_name in ("route", "problem", "profile", "desk.refusal", "desk.solve"):
            module = importlib.import_module(f"{__name__}.{module_name}")
            if name in module.__all__:
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
