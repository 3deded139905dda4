"""Signals that another tool has decoded, in CSV or MF4, read as the standard ones."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from truckagent.j1939.catalog import Signal
from truckagent.recordings.formats.batch import Batch, Values
from truckagent.recordings.formats.gaps import Watched, without_gaps
from truckagent.recordings.formats.naming import Lookup
from truckagent.recordings.formats.tally import ReadCounts
from truckagent.vehicle.mapping.model import MappedSignal
from truckagent.vehicle.mapping.targets import targets, unit_conversion
from truckagent.vehicle.mapping.translator import Supply

Floats = NDArray[np.float64]

_BATCH_VALUES = 16_384
_REPEAT_S = 0.045  # two of these are less than a dropout


def ranges_of(blocks: Iterable[Values]) -> dict[int, tuple[float, float]]:
    """The least and the greatest value in each column that has any."""
    ranges: dict[int, tuple[float, float]] = {}
    for block in blocks:
        block = block.take(np.isfinite(block.value))
        for column in np.unique(block.column).tolist():
            values = block.value[block.column == column]
            low, high = ranges.get(column, (math.inf, -math.inf))
            ranges[column] = min(low, values.min()), max(high, values.max())
    return ranges


def as_frames(
    blocks: Iterable[Values], chosen: Mapping[int, MappedSignal], lookup: Lookup, tally: ReadCounts
) -> Iterator[Batch]:
    """The chosen columns' values as mapped frames, without the gaps that were filled in."""
    names = ", ".join(one.signal for one in chosen.values())
    tally.remark("decoded", f"read as decoded signals: {names}")
    tally.is_decoded, channel = True, tally.channel_index("decoded")
    in_map = {one.key for one in lookup.signals}
    steps, highest = dict[int, float](), np.full(max(chosen) + 1, np.inf)
    for column, signal in chosen.items():
        if signal.key not in in_map:
            standard = targets()[signal.key]
            worth = unit_conversion(signal.key, signal.unit or "").factor
            steps[column] = standard.scale / worth
            highest[column] = ((standard.max_raw + 0.5) * standard.scale + standard.offset) / worth

    def real(block: Values) -> Values:
        """Decoders pass "not available" on as the number that its code comes to."""
        block = block.take(np.isfinite(block.time_s) & ~np.isnan(block.value))
        block.value[block.value >= highest[block.column]] = np.nan
        return block

    supplies: dict[int, Supply] = {}
    for block in without_gaps(map(real, blocks), _watched(chosen, steps), tally):
        for start in range(0, len(block.time_s), _BATCH_VALUES):
            part, batches = block.take(slice(start, start + _BATCH_VALUES)), list[Batch]()
            for column in np.unique(part.column).tolist():
                time_s, _, values = part.take(part.column == column)
                if column not in supplies:
                    step = steps.get(column) or _finest_step(values)
                    supplies[column] = Supply(chosen[column], tuple(chosen.values()), step)
                kept = _telling(targets()[chosen[column].key], time_s, values)
                for at_s, can_id, data in supplies[column].carried_all(time_s[kept], values[kept]):
                    batches.append(batch := Batch.blank(len(at_s)))
                    batch.time_s[:], batch.data[:] = at_s, data
                    batch.can_id[:], batch.channel[:] = can_id, channel
            yield Batch.join(batches).in_time_order()


def _telling(signal: Signal, time_s: Floats, values: Floats) -> NDArray[np.bool_]:
    """A quick grid repeats each value of a slow signal, and most of the repeats say nothing."""
    kept = np.ones(len(values), bool)
    if signal.period_s >= _REPEAT_S or signal.bits <= 2:
        changes = np.diff(values) != 0
        kept[1:-1] = changes[:-1] | changes[1:] | (np.diff(time_s // _REPEAT_S)[:-1] != 0)
    return kept


def _finest_step(values: Floats) -> float:
    return float(np.diff(np.unique(values[np.abs(values) < 1e30])).min(initial=1.0))


def _is_measured(signal: Signal) -> bool:
    """Not a switch, a gear or a fraction; nor a pedal, which rests and ramps at will."""
    return bool(signal.unit) and signal.bits >= 8 and not re.search("pedal|lever", signal.name)


def _watched(chosen: Mapping[int, MappedSignal], steps: Mapping[int, float]) -> dict[int, Watched]:
    """What cannot show a gap shares those of the measurements in its message."""
    standard = {column: targets()[signal.key] for column, signal in chosen.items()}
    measured = {k: one for k, one in standard.items() if _is_measured(one)}
    fraction = next((k for k, one in chosen.items() if one.key == "torque_fraction"), None)
    return {
        column: Watched(
            chosen[column].signal,
            is_speed=one.unit in ("km/h", "rpm"),
            step=steps.get(column, 0.0),
            fraction=fraction if one.name == "engine_torque_pct" else None,
            companions=tuple(
                k for k, other in standard.items() if other.pgn == one.pgn and k not in measured
            ),
        )
        for column, one in measured.items()
        if one.period_s < 1
    }
