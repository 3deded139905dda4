"""One ticket, as a person types it or a program asks the daemon to enter it."""

import math
import re
from collections.abc import Mapping
from typing import Any

from truckagent.files.csvfile import plain_name
from truckagent.ledger.units import (
    KG_PER_UNIT,
    UNIT_NAMES,
    VAGUE_UNITS,
    in_kg,
    plain_mass,
    split_unit,
)

_REQUEST: dict[str, Any] = {
    **dict.fromkeys(("mass_kg", "mass", "time_s", "time_in_s", "age_s"), int | float),
    **dict.fromkeys(("unit", "load", "reference", "vehicle", "source"), str),
    "insist": bool,
}
_CHOICES = {"unit": tuple(KG_PER_UNIT), "source": ("cab", "office", "file", "command")}
MAX_TEXT = 64


def typed_mass(text: str) -> tuple[float, str]:
    """38200, "38,200 kg", "38.2 t" or "84,220 lb", with its unit. Raises ValueError."""
    digits, name = split_unit(text)
    if name in VAGUE_UNITS:
        raise ValueError(f"{text!r:.40} may be in tonnes or in short tons; write t or short_ton")
    unit = UNIT_NAMES.get(name or "kg")
    if unit is None or not 0 < (mass := plain_mass(digits, unit)) < math.inf:
        raise ValueError(f"expected the gross mass in kg, t or lb, such as 38200, got {text!r:.40}")
    return mass, unit


def checked_ticket(keys: Mapping[str, Any]) -> None:
    """The keys of a ticket request to the daemon. Raises ValueError."""
    kinds = {"withdraw": int | str} if "withdraw" in keys else _REQUEST
    for key, value in keys.items():
        fits = key in kinds and isinstance(value, kinds[key])
        if not fits or isinstance(value, bool) != (key == "insist"):
            raise ValueError(f"a ticket does not take {key:.40} = {value!r:.40}")
        if isinstance(value, str) and not (0 < len(value) <= MAX_TEXT and value.isprintable()):
            raise ValueError(f"{key}: expected 1 to {MAX_TEXT} characters, got {value!r:.40}")
        if key in _CHOICES and value not in _CHOICES[key]:
            raise ValueError(f"{key}: expected {', '.join(_CHOICES[key])}, got {value!r:.40}")
        least = 0 if key == "age_s" else 1e-3
        if kinds[key] == int | float and not least <= value < 1e15:
            raise ValueError(f"{key}: expected a positive number, got {value!r:.40}")
    masses = keys.keys() & {"mass_kg", "mass", "unit", "withdraw"}
    if masses not in ({"mass_kg"}, {"mass", "unit"}, {"withdraw"}):
        raise ValueError("a ticket needs mass_kg, the gross mass, or else mass and unit")
    if len(keys.keys() & {"load", "time_s", "age_s"}) > 1:
        raise ValueError("a ticket names its load or its time, not both")
    if keys.get("time_in_s", 0) > keys.get("time_s", 0):
        raise ValueError("time_in_s needs a time_s that is no earlier")


def requested_kg(request: Mapping[str, Any]) -> float:
    """The mass of a checked request."""
    return in_kg(request.get("mass_kg") or request["mass"], request.get("unit", "kg"))


def plain_vehicle(name: str) -> str:
    """Plates are written with or without spaces, and spreadsheets turn 007 into 7 or 7.0."""
    number = re.fullmatch(r"0*(\d+)(\.0+)?", name.strip())
    return number[1] if number else plain_name(name).replace("_", "")


def same_vehicle(one: str, other: str) -> bool:
    return plain_vehicle(one) == plain_vehicle(other)
