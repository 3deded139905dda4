"""Which columns of a signal table hold what, and in which unit."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

_STEMS = {
    "time_s": r"((abs|absolute|rel|relative|unix|epoch|utc|local|log)_?)?"
    r"(ts(?![a-z])|t|times?|time_?stamps?|date_?time|date_and_time|elapsed(_time)?|seconds|epoch|unix|zeit)"
    r"(_?((since_)?epoch|unix|utc|local|offset|of_day))?",
    "force_n": r"f|fx|f_x|((net|total|drive|driving|traction|tractive|wheel|longitudinal)_?)?force",
    "accel_mps2": r"a|ax|a_x|((long(itudinal)?|measured|vehicle)_?)?acc(el(eration)?)?(_?x)?",
    "speed_mps": r"v|vx|v_x|vel|((vehicle|wheel|longitudinal)_?)?(speed|velocity)",
}
_UNITS = {
    "time_s": {
        "s": 1.0,
        "sec": 1.0,
        "secs": 1.0,
        "seconds": 1.0,
        **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), 1e-3),
        **dict.fromkeys(("us", "usec", "micros", "microseconds"), 1e-6),
        **dict.fromkeys(("ns", "nsec", "nanos", "nanoseconds"), 1e-9),
    },
    "force_n": {"n": 1.0, "newton": 1.0, "newtons": 1.0, "kn": 1e3, "lbf": 4.4482216152605},
    "accel_mps2": {"mps2": 1.0, "ms2": 1.0, "mpss": 1.0, "g": 9.80665, "ft_s2": 0.3048},
    "speed_mps": {"mps": 1.0, "ms": 1.0, "kmh": 1 / 3.6, "mph": 0.44704},
}
# A plain name goes before these.
_QUALIFIED = re.compile(r"abs|rel|unix|epoch|utc|local|log|offset|day|zeit|^ts")
QUANTITIES = tuple(_STEMS)


class QuantityColumn(NamedTuple):
    position: int
    name: str
    scale: float  # to SI
    states_unit: bool


def candidates(quantity: str, names: Sequence[str]) -> list[QuantityColumn]:
    """The best columns for a quantity: its own name, else those with a unit, else the rest."""
    units = _UNITS[quantity]
    pattern = re.compile(rf"(?:{_STEMS[quantity]})(?:(?:_in)?_?(?P<unit>{'|'.join(units)}))?")
    ranked: list[tuple[int, QuantityColumn]] = []
    for position, name in enumerate(names):
        # A unit run into a one-letter stem makes words such as "an" and "tms".
        if (match := pattern.fullmatch(name)) and match.start("unit") != 1:
            unit = match["unit"]
            rank = 0 if name == quantity else 1 if unit else 2
            rank += 3 * bool(_QUALIFIED.search(name))
            ranked.append((rank, QuantityColumn(position, name, units.get(unit, 1.0), bool(unit))))
    best = min((rank for rank, _ in ranked), default=math.inf)
    return [column for rank, column in ranked if rank == best]


def positions(roles: Mapping[str, Sequence[str]], names: Sequence[str]) -> dict[str, int]:
    """For each role that has a column, the first that fits the first of its patterns to fit."""
    found: dict[str, int] = {}
    for role, patterns in roles.items():
        fitting = (k for one in patterns for k, name in enumerate(names) if re.fullmatch(one, name))
        if (position := next(fitting, None)) is not None:
            found[role] = position
    return found


def is_header(names: Sequence[str]) -> bool:
    return sum(bool(candidates(quantity, names)) for quantity in QUANTITIES) >= 2


def describe_units(quantity: str) -> str:
    stem = quantity.partition("_")[0]
    first_spelling = {scale: unit for unit, scale in reversed(_UNITS[quantity].items())}
    return ", ".join(
        f"{stem}_{unit}"
        for unit, scale in _UNITS[quantity].items()
        if first_spelling[scale] == unit
    )
