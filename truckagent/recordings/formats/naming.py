"""Which of a decoded file's columns hold our signals, and from which sender."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import count
from pathlib import Path
from typing import NamedTuple

from truckagent.errors import InputError
from truckagent.files.csvfile import plain_name
from truckagent.vehicle.mapping.model import MappedSignal, SignalMap
from truckagent.vehicle.mapping.targets import MAPPED_ADDRESS, nearest, targets, unit_conversion
from truckagent.vehicle.warning_signals import WARNING_SIGNALS

# The names in J1939 databases, old and new, in lower case and without punctuation.
_STANDARD_NAMES = {
    "engine_torque": r"actualeng(ine)?percenttorque",
    "torque_fraction": r"actl?(ual)?eng(ine)?pe?rce?ntto?rque(highresolution|fractional)",
    "engine_speed": r"eng(ine)?speed",
    "friction_torque": r"nominalfrictionpercenttorque",
    "parasitic_torque": r"est(imated)?eng(ine)?pa?ra?si?ti?clo?sse?spe?rce?ntto?rque?",
    "engine_reference": r"(eng(ine)?reference|referenceeng(ine)?)torque",
    "engine_inertia": r"eng(ine)?momentofinertia",
    "retarder_torque": r"actualretarderpercenttorque",
    "retarder_reference": r"(retarderreference|referenceretarder)torque",
    "front_left_speed": r"frontaxleleftwheelspeed",
    "front_right_speed": r"frontaxlerightwheelspeed",
    "front_axle_speed": r"(mean)?frontaxlespeed",
    "wheel_speed": r"wheelbasedvehiclespeed",
    "tachograph_speed": r"tachographvehiclespeed",
    "vdc2_accel": r"longitudinalacceleration",
    "accs_accel": r"longitudinalaccelerationex(tended)?range",
    "pedal": r"accel(erator)?pedalpos(ition)?1",
    "brake_switch": r"brakeswitch",
    "ebs_brake_switch": r"ebsbrakeswitch",
    "brake_pedal": r"brakepedalpos(ition)?",
    "parking_brake": r"parkingbrakeswitch",
    "clutch_switch": r"clutchswitch",
    "clutch_slip": r"percentclutchslip",
    "driveline_engaged": r"trans(mission)?drivelineengaged",
    "shift_in_progress": r"trans(mission)?shiftinprocess",
    "converter_locked": r"trans(mission)?torqueconverterlockupengaged",
    "current_gear": r"trans(mission)?currentgear",
    "input_shaft": r"trans(mission)?inputshaftspeed",
    "output_shaft": r"trans(mission)?outputshaftspeed",
    "abs_active": r"antilockbrakingabsactive|absactive",
}
_WITH_UNIT = re.compile(r"(.*?)\s*[\[(]([^\[\]()]*)[\])]\s*")
_SENDER = re.compile(
    r"[\[(]?(?:@|(?<![a-z])(?:sa|src|source)[ _=:]?|(?<![a-z\d])(?=0x))"
    r"(0x)?([0-9a-f]{1,2}|\d{3})(?![a-z\d])[\])]?",
    re.IGNORECASE,
)
# As tools mark a name that they meet twice.
_COPY_MARK = re.compile(r"([._ :#]+\d{1,2}| ?\(\d{1,2}\)|_[xy])$")
_RETARDER_ADDRESSES = (15, 16, 41)
_WARNINGS = frozenset(warning.name for warning in WARNING_SIGNALS)

# The least and the greatest value of each of these columns. It may take a pass over the file.
Ranges = Callable[[Sequence[int]], Mapping[int, tuple[float, float]]]


@dataclass(frozen=True)
class Lookup:
    """What says where our signals are in a recording."""

    signals: SignalMap = ()
    senders: Mapping[str, int] = field(default_factory=dict)  # a column has none of its own
    map_name: str = ""
    given: frozenset[str] = frozenset()  # the keys that are not just the calibration's


class Title(NamedTuple):
    name: str
    unit: str = ""

    @classmethod
    def of(cls, text: str, unit: str = "") -> "Title":
        """A unit in brackets goes before `unit`."""
        match = _WITH_UNIT.fullmatch(text)
        if match and not _SENDER.fullmatch(match[2]) and not _COPY_MARK.search(text):
            return cls(match[1].strip(), match[2])
        return cls(text.strip(), unit.strip("[]() "))


class _Candidate(NamedTuple):
    position: int
    unit: str
    group: str  # what its title shares with others of the same message and sender
    addresses: tuple[int, ...]  # what its title may mean, in hex and in decimal


def _parts(name: str) -> list[str]:
    """`CAN1.EEC1.EngineSpeed` and `EEC1::EngineSpeed` end in the same part."""
    return [plain_name(part).replace("_", "") for part in re.split(r"\.|::|\\|/", name)]


@cache
def _standard_pattern() -> re.Pattern[str]:
    groups = []
    for key, pattern in _STANDARD_NAMES.items():
        message, spn = targets()[key].message.lower(), f"spn0*{targets()[key].spn}"
        groups.append(f"(?P<{key}>({message}|{spn})?({pattern})({spn})?|({message})?{spn})")
    return re.compile("|".join(groups))


def _standard_key(name: str) -> str | None:
    """The signal whose J1939 name or SPN ends this one, perhaps after its message's name."""
    match = _standard_pattern().fullmatch(_parts(name)[-1])
    return match.lastgroup if match else None


def _candidate(position: int, title: Title) -> tuple[str, _Candidate] | None:
    name, unit, addresses = title.name, title.unit, list[int]()
    if sender := _SENDER.search(name):
        name = (name[: sender.start()] + name[sender.end() :]).strip("._@ ")
        addresses = [int(sender[2], 16)]
        addresses += [int(sender[2])] if sender[2].isdecimal() and not sender[1] else []
    copy = ""
    key = _standard_key(name)
    if not key and (mark := _COPY_MARK.search(name)):
        key, copy = _standard_key(name[: mark.start()]), mark[0]
    if not key and not unit and "_" in name:
        name, _, unit = name.rpartition("_")
        key = _standard_key(name)
        key = key if key and targets()[key].unit and _is_unit(key, unit) else None
    if not key:
        return None
    group = f"{_parts(name.removesuffix(copy))[:-1]}{copy}{addresses}"
    return key, _Candidate(position, unit, group, tuple(a for a in addresses if a < 254))


def _is_unit(key: str, unit: str) -> bool:
    try:
        return bool(unit_conversion(key, unit))
    except ValueError:
        return False


def may_be_ours(name: str, lookup: Lookup) -> bool:
    """From a name in any form, even one that has lost its punctuation."""
    wanted = [re.escape(_parts(one.signal)[-1]) for one in lookup.signals]
    known = "|".join([*_STANDARD_NAMES.values(), r"spn\d+", *wanted])
    return bool(re.search(known, plain_name(name).replace("_", "")))


def choose_columns(
    path: Path, titles: Sequence[Title], lookup: Lookup, ranges: Ranges
) -> dict[int, MappedSignal]:
    """By position: those that the map names, then those with their J1939 names."""
    chosen = _named_in_map(path, titles, lookup)
    taken = {one.target for one in chosen.values()}
    rivals: dict[str, list[_Candidate]] = {key: [] for key in _STANDARD_NAMES}
    for position, title in enumerate(titles):
        found = None if position in chosen else _candidate(position, title)
        if found and targets()[found[0]].name not in taken:
            rivals[found[0]].append(found[1])
    contested = [one.position for some in rivals.values() if len(some) > 1 for one in some]
    spans = ranges(contested) if contested else {}
    groups: dict[str, str] = {}  # by message, that of the first signal chosen from it
    for key, some in rivals.items():
        standard = targets()[key]
        if key == "torque_fraction" and len(rivals["engine_torque"]) > 1:
            some = [one for one in some if one.group == groups["EEC1"]]
        expected = lookup.senders.get(standard.name)
        ranked = _ranked(some, spans, groups.get(standard.message), expected)
        for one, address in _senders(key, ranked, spans, expected):
            groups.setdefault(standard.message, one.group)
            signal = MappedSignal(key=key, signal=titles[one.position].name, address=address)
            chosen[one.position] = signal.model_copy(update={"unit": one.unit or standard.unit})
    for position, signal in chosen.items():
        name, unit = titles[position]
        unit = unit if signal.unit is None else signal.unit
        try:
            unit_conversion(signal.key, unit)
        except ValueError as error:
            raise InputError(f"{path}: {name}, as {signal.key}.unit: {error}") from error
        address = lookup.senders.get(signal.target) if signal.address is None else signal.address
        chosen[position] = signal.model_copy(update={"unit": unit, "address": address})
    return chosen


def _named_in_map(path: Path, titles: Sequence[Title], lookup: Lookup) -> dict[int, MappedSignal]:
    parts = [_parts(title.name) for title in titles]
    chosen = {}
    for signal in lookup.signals:
        wanted = _parts(signal.signal)
        found = [k for k, one in enumerate(parts) if one[-len(wanted) :] == wanted]
        found = found or [k for k, one in enumerate(parts) if one == wanted[-1:]]
        if found:
            chosen[found[0]] = signal
        elif signal.encoding is None and signal.key in lookup.given:
            raise InputError(
                f"{lookup.map_name}: {signal.key}.signal: {path} has no {signal.signal!r}; "
                f"did you mean {nearest(signal.signal, [title.name for title in titles])}?"
            )
    return chosen


def _ranked(
    rivals: list[_Candidate],
    spans: Mapping[int, tuple[float, float]],
    group: str | None,
    expected: int | None,
) -> list[_Candidate]:
    """Some nodes send a constant in place of a signal, so one that varies goes first."""

    def merits(one: _Candidate) -> tuple[bool, ...]:
        low, high = spans.get(one.position, (math.inf, -math.inf))
        return low < high, one.group == group, high > 0, low <= high, expected in one.addresses

    return sorted(rivals, key=merits, reverse=True)


def _senders(
    key: str,
    ranked: list[_Candidate],
    spans: Mapping[int, tuple[float, float]],
    expected: int | None,
) -> list[tuple[_Candidate, int | None]]:
    """The columns to use. One without an address counts as from the expected sender."""
    spare = count(MAPPED_ADDRESS, -1)
    if len(ranked) > 1 and targets()[key].name in _WARNINGS:
        return [(one, next(spare)) for one in ranked[:8]]  # any sender's warning counts
    if not key.startswith("retarder_"):
        return [(one, None) for one in ranked[:1]]
    # Each retarder adds its own force, and one at a spare address rules its samples out.
    senders: list[tuple[_Candidate, int | None]] = []
    known = (expected, *_RETARDER_ADDRESSES)
    unnamed = {spans.get(one.position): one for one in reversed(ranked) if not one.addresses}
    working = [one for span, one in unnamed.items() if span and span[0] < span[1]]
    for one in ranked:
        if one.addresses:
            address = next((a for a in one.addresses if a in known), one.addresses[0])
            senders += [] if any(address == taken for _, taken in senders) else [(one, address)]
        elif one is ranked[0] or one in working:
            senders.append((one, next(spare) if len(working) > 1 else None))
    return senders[:8]
