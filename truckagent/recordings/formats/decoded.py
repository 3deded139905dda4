"""Signals that another tool has decoded, in CSV or MF4, read as the standard ones."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from truckagent.errors import InputError
from truckagent.files.csvfile import CsvFile, NoHeaderError, Row, plain_name
from truckagent.files.textfile import StreamedFile
from truckagent.recordings.formats.batch import Batch
from truckagent.recordings.formats.columns import candidates, clock_time_s
from truckagent.recordings.formats.tally import Kind, Tally
from truckagent.vehicle.mapping.model import MappedSignal, SignalMap
from truckagent.vehicle.mapping.targets import nearest, targets, unit_conversion
from truckagent.vehicle.mapping.translator import Supply

Floats = NDArray[np.float64]

_BLOCK_ROWS = 2048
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


@dataclass(frozen=True)
class Lookup:
    """What says where our signals are in a recording."""

    signals: SignalMap = ()
    senders: Mapping[str, int] = field(default_factory=dict)  # a column has none of its own
    map_name: str = ""
    given: frozenset[str] = frozenset()  # the keys that are not just the calibration's


def _parts(name: str) -> list[str]:
    """`CAN1.EEC1.EngineSpeed` and `EEC1::EngineSpeed` end in the same part."""
    return [plain_name(part).replace("_", "") for part in re.split(r"\.|::|\\", name)]


def choose_columns(
    path: Path, names: Sequence[str], units: Sequence[str], lookup: Lookup
) -> dict[int, MappedSignal]:
    """By position: those that the map names, then those with their J1939 names."""
    parts = list(map(_parts, names))
    chosen: dict[int, MappedSignal] = {}
    for signal in lookup.signals:
        wanted = _parts(signal.signal)
        found = [k for k, one in enumerate(parts) if one[-len(wanted) :] == wanted]
        found = found or [k for k, one in enumerate(parts) if one == wanted[-1:]]
        if found:
            chosen[found[0]] = signal
        elif signal.encoding is None and signal.key in lookup.given:
            raise InputError(
                f"{lookup.map_name}: {signal.key}.signal: {path} has no {signal.signal!r}; "
                f"did you mean {nearest(signal.signal, list(names))}?"
            )
    for key, pattern in _STANDARD_NAMES.items():
        spn = f"spn{targets()[key].spn}"
        found = [k for k, one in enumerate(parts) if re.fullmatch(f"{pattern}|{spn}", one[-1])]
        taken = {one.target for one in chosen.values()}
        if found and found[0] not in chosen and targets()[key].name not in taken:
            unit = units[found[0]] or targets()[key].unit
            chosen[found[0]] = MappedSignal(key=key, signal=names[found[0]]).model_copy(
                update={"unit": unit}
            )
    for position, signal in chosen.items():
        unit = units[position] if signal.unit is None else signal.unit
        try:
            unit_conversion(signal.key, unit)
        except ValueError as error:
            raise InputError(f"{path}: {names[position]}, as {signal.key}.unit: {error}") from error
        address = lookup.senders.get(signal.target) if signal.address is None else signal.address
        chosen[position] = signal.model_copy(update={"unit": unit, "address": address})
    return chosen


class Columns:
    """Turns the chosen columns' values into mapped frames, a block at a time."""

    def __init__(self, chosen: dict[int, MappedSignal], lookup: Lookup, tally: Tally) -> None:
        self._chosen, self._named = chosen, {one.key for one in lookup.signals}
        self._supplies: dict[int, Supply] = {}
        self._channel = tally.channel_index("decoded")
        tally.is_decoded = True
        tally.remark(
            "decoded",
            f"read as decoded signals: {', '.join(one.signal for one in chosen.values())}",
        )

    def batch(self, position: int, times_s: Floats, values: Floats) -> Batch:
        signal, standard = self._chosen[position], targets()[self._chosen[position].key]
        known = np.isfinite(times_s + values)
        times_s, values = times_s[known], values[known]
        if not len(values):
            return Batch.blank(0)
        step = float(np.diff(np.unique(values)).min(initial=1.0))
        if signal.key not in self._named:
            # Decoders pass "not available" on as the number that its code comes to.
            highest = (standard.max_raw + 0.5) * standard.scale + standard.offset
            worth = unit_conversion(signal.key, signal.unit or "").factor
            values, step = (
                np.where(values * worth > highest, np.nan, values),
                standard.scale / worth,
            )
        if position not in self._supplies:
            self._supplies[position] = Supply(signal, tuple(self._chosen.values()), step)
        carried = self._supplies[position].carried
        return Batch.of(
            [
                (time_s, can_id, self._channel, data)
                for time_s, value in zip(times_s.tolist(), values.tolist(), strict=True)
                for can_id, data in carried(time_s, value)
            ]
        )


def _open_csv(path: Path, lookup: Lookup) -> CsvFile:
    wanted = [re.escape(_parts(one.signal)[-1]) for one in lookup.signals]
    known = re.compile("|".join([*_STANDARD_NAMES.values(), r"spn\d+", *wanted]))
    named = any(one.encoding is None and one.key in lookup.given for one in lookup.signals)

    def is_header(names: Sequence[str]) -> bool:
        found = named or any(known.search(name.replace("_", "")) for name in names)
        return found and len(names) > 1 and bool(candidates("time_s", names))

    return CsvFile(path, is_header)


def _csv_columns(table: CsvFile, lookup: Lookup) -> dict[int, MappedSignal]:
    titles, *below = table.header_rows
    names, units = [title.strip() for title in titles], [""] * len(titles)
    for position, title in enumerate(titles):
        if match := _WITH_UNIT.fullmatch(title):
            names[position], units[position] = match.groups()
        elif below and position < len(below[0]):
            units[position] = below[0][position].strip("[]() ")
    return choose_columns(table.path, names, units, lookup)


def is_decoded_csv(path: Path, lookup: Lookup) -> bool:
    try:
        table = _open_csv(path, lookup)
    except NoHeaderError:
        return False
    return not candidates("force_n", table.names) and bool(_csv_columns(table, lookup))


def read_csv(lookup: Lookup, file: StreamedFile, tally: Tally) -> Iterator[Batch]:
    table, tally.piece = _open_csv(file.path, lookup), "cell"
    chosen, clock = _csv_columns(table, lookup), candidates("time_s", table.names)[0]
    columns, rows = Columns(chosen, lookup, tally), table.rows()

    def number(row: Row, position: int) -> float:
        cell = row.cells[position].strip() if position < len(row.cells) else ""
        if position == clock.position and (time_s := clock_time_s(cell)) is not None:
            return time_s / clock.scale
        try:
            return table.number(row, position) if cell else np.nan
        except InputError as error:
            tally.add(Kind.UNREADABLE, detail=f"first at {str(error).partition(': ')[2]}")
            return np.nan

    while block := list(islice(rows, _BLOCK_ROWS)):
        if (following := next(rows, None)) is not None:
            block.append(following)
        elif not table.ends_in_newline and len(block) > 1:
            del block[-1]  # its last number may have lost digits
        times_s, *values = (
            np.array([number(row, position) for row in block])
            for position in (clock.position, *chosen)
        )
        parts = map(columns.batch, chosen, [times_s * clock.scale] * len(chosen), values)
        yield Batch.join(parts).in_time_order()
