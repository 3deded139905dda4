"""Which of a DBC's signals could supply ours, by unit and by name."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from truckagent.vehicle.mapping.dbc import Dbc
from truckagent.vehicle.mapping.model import Encoding
from truckagent.vehicle.mapping.targets import unit_conversion

_NOT_A_READING = (
    r"req|demand|cmd|command|limit|max|min\b|target|set ?p|desir|ref|avail|nominal|idle"
)
# The words that a name must have, that rule it out, and that speak for it.
_CLUES = {
    "accelerometer": (r"long|\bx\b|\bax\b|accx|accelx|fore", r"lat|vert|angular", r"long"),
    "speed": (r"speed|spd|vel|\bv\b", r"rel|cruise|wind|\bcc\b", r"front|veh|wheel"),
    "engine_torque": (
        r"torq|trq|\btq",
        r"motor|\bmot\b|retard|fric|brak|paras|fract|steer",
        r"eng|act",
    ),
    "motor_torque": (r"(?=.*(motor|\bmot\b|mcu|\bem\b|invert)).*(torq|trq|\btq)", r"steer", r"act"),
    "engine_speed": (r"eng", r"fan|turbo|point", r"speed|rpm"),
    "motor_speed": (r"motor|\bmot\b|mcu|\bem\b|invert", r"fan|pump|steer", r"speed|rpm"),
    "retarder_torque": (r"(?=.*retard).*(torq|trq|\btq)", r"mode|point", r"act"),
    "pedal": (r"(acc|gas|throttle).*(ped|pos)", r"brak|remote", r"ped"),
    "brake_switch": (r"brak.*(switch|sw\b|press(ed)\b|light)", r"park|hand|retard", r"switch"),
}


class Candidate(NamedTuple):
    key: str
    signal: str
    unit: str
    merit: int
    encoding: Encoding


def candidates(dbc: Dbc) -> Iterator[Candidate]:
    for signal in dbc.signals:
        own, words = (_words(text) for text in (signal.name, signal.full_name))
        for key, (needed, barred, good) in _CLUES.items():
            if not re.search(needed, words) or re.search(f"{barred}|{_NOT_A_READING}", own):
                continue
            try:
                unit_conversion(key, signal.unit)
                encoding = signal.encoding()
            except ValueError:
                continue
            merit = 2 * bool(re.search(needed, own)) + len(re.findall(good, own))
            yield Candidate(key, signal.full_name, signal.unit, merit, encoding)


def _words(name: str) -> str:
    return re.sub(r"(?<=[a-z\d])(?=[A-Z])|[_.]", " ", name).lower()
