"""The signals that a map may supply, and the units in which it may supply them."""

import difflib
import math
import re
import unicodedata
from functools import cache
from typing import NamedTuple

from truckagent.j1939.catalog import Signal, catalog
from truckagent.vehicle.signals.needs import NEEDS

MAPPED_ADDRESS = 253  # J1939 assigns it to no particular node
TORQUES = (
    "engine_torque_pct",
    "friction_torque_pct",
    "parasitic_torque_pct",
    "retarder_torque_pct",
)
_ENGINE_MESSAGES, _RETARDER_MESSAGES = ("EEC1", "EEC3", "EC1"), ("ERC1", "RC")
_DRIVELINE_RETARDER_ADDRESS = 16
_UNIT_SUFFIX = re.compile(r"_(pct|rpm|kmh|mps2|nm|kgm2|kg|kpa|c)$")
_LONGEST_FIELD_BITS = 32  # longer ones are names and texts
_NM = {"N m": 1.0, "kN m": 1e3, "daN m": 10.0, "lbf ft": 1.3558179, "kgf m": 9.80665}
# By the standard signal's unit: each unit that may stand for it, and its worth.
_UNITS = {
    "m/s2": {
        "m/s2": 1.0,
        "g": 9.80665,
        "mg": 9.80665e-3,
        "cm/s2": 0.01,
        "mm/s2": 1e-3,
        "ft/s2": 0.3048,
    },
    "km/h": {
        "km/h": 1.0,
        "m/s": 3.6,
        "cm/s": 0.036,
        "mm/s": 0.0036,
        "mph": 1.609344,
        "ft/s": 1.09728,
        "kn": 1.852,
    },
    "rpm": {"rpm": 1.0, "rad/s": 30 / math.pi, "1/s": 60.0, "deg/s": 1 / 6},
    "%": {"%": 1.0, "1": 100.0},
    "Nm": _NM,
    "kg": {"kg": 1.0, "t": 1000.0, "lb": 0.45359237},
    "kPa": {"kPa": 1.0, "bar": 100.0, "psi": 6.894757, "Pa": 1e-3},
}
_SPELLINGS = {
    "m/s2": "m/s/s mps2 m/sec2 ms-2 m/ss",
    "km/h": "kph kmh km/hr kmph",
    "m/s": "mps m/sec ms-1",
    "mph": "mi/h",
    "kn": "knots kt",
    "rpm": "1/min r/min rev/min u/min min-1 tr/min",
    "rad/s": "radps rad/sec",
    "1/s": "hz rps rev/s",
    "deg/s": "°/s",
    "%": "percent pct",
    "lbfft": "lbft ftlb ftlbf lbsft ftlbs",
    "lb": "lbs",
    "°c": "c degc",
}


class Conversion(NamedTuple):
    factor: float
    is_torque: bool = False  # to N m, which a reference torque then turns into a percentage


@cache
def targets() -> dict[str, Signal]:
    """By the key of its table in a map."""
    signals = catalog().signals
    plain = {
        _UNIT_SUFFIX.sub("", name): signal
        for name, signal in signals.items()
        if 0 < signal.spn <= 0xFFFF and signal.bits <= _LONGEST_FIELD_BITS
    }
    return {need.alias: signals[need.signals[0]] for need in NEEDS if need.alias} | plain


def usual_address(signal: Signal) -> int:
    if signal.message in _RETARDER_MESSAGES:
        return _DRIVELINE_RETARDER_ADDRESS
    return 0 if signal.message in _ENGINE_MESSAGES else MAPPED_ADDRESS


def _plain(unit: str) -> str:
    # A DBC in UTF-8 that was read as Windows-1252 has Â before its ² and °.
    text = unicodedata.normalize("NFKC", unit.replace("Â", "")).casefold().replace("−", "-")
    text = re.sub(r"[\s^*·._\[\]()]|-(?=[a-z])", "", text)
    return next((usual for usual, others in _SPELLINGS.items() if text in others.split()), text)


def unit_conversion(key: str, unit: str) -> Conversion:
    """To the standard signal's unit. Raises ValueError."""
    signal = targets()[key]
    if not signal.unit:
        return Conversion(1.0)  # a switch, a gear or a ratio
    choices = {
        name: Conversion(factor)
        for name, factor in _UNITS.get(signal.unit, {signal.unit: 1.0}).items()
    }
    if signal.name in TORQUES:
        choices |= {name: Conversion(factor, True) for name, factor in _NM.items()}
    for name, conversion in choices.items():
        if _plain(name) == _plain(unit):
            return conversion
    if not unit.strip():
        raise ValueError(f"no unit is stated; give one of {', '.join(choices)}")
    raise ValueError(
        f"expected one of {', '.join(choices)}, got {unit!r:.40}; "
        f"did you mean {nearest(unit, list(choices))}?"
    )


def nearest(word: str, known: list[str]) -> str:
    plain = unicodedata.normalize("NFKC", word).casefold()
    by_lower = {one.casefold(): one for one in known}
    return by_lower[difflib.get_close_matches(plain, by_lower, n=1, cutoff=0.0)[0]]
