"""Takes out the dropouts that an export filled in, and names them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from truckagent.recordings.formats.batch import Values
from truckagent.recordings.formats.stretches import Floats, filled_stretches
from truckagent.recordings.formats.tally import DATED_S, Kind, ReadCounts

_CONTEXT_S, _CONTEXT_VALUES = 30.0, 100_000  # seen on each side of what is judged, if both allow
_HELD = 5  # contexts, of which all but the last are judged at a time
_NAMED = 6


class Watched(NamedTuple):
    name: str
    is_speed: bool = False
    step: float = 0.0  # its resolution on the bus, if known
    fraction: int | None = None  # a column that adds finer steps to this one
    companions: tuple[int, ...] = ()  # columns that drop out when this one does


class _Gap(NamedTuple):
    """Between two values that were measured."""

    from_s: float
    until_s: float
    name: str
    held: bool


def without_gaps(
    blocks: Iterable[Values], watched: Mapping[int, Watched], tally: ReadCounts
) -> Iterator[Values]:
    """The same values in time order, with NaN for those that were made up."""
    finder, waiting = _Finder(watched, tally), list[Values]()
    count, held = 0, 2  # some callers want only the beginning
    for block in blocks:
        if not len(block.time_s):
            continue
        waiting.append(block)
        count += len(block.time_s)
        span_s = block.time_s[-1] - waiting[0].time_s[0]
        if span_s > held * _CONTEXT_S or count > held * _CONTEXT_VALUES:
            values = Values.join(waiting).in_time_order()
            until_s = max(values.time_s[-1] - _CONTEXT_S, values.time_s[-_CONTEXT_VALUES:][0])
            ready = int(values.time_s.searchsorted(until_s)) or count
            yield finder.judged(values, ready)
            held = _HELD
            waiting, count = [values.take(slice(ready, None))] * (ready < count), count - ready
    if count:
        yield finder.judged(Values.join(waiting).in_time_order(), count)


class _Finder:
    def __init__(self, watched: Mapping[int, Watched], tally: ReadCounts) -> None:
        self._watched, self._tally = watched, tally
        self._before = Values.join([])  # as they were read
        self._origin_s: float | None = None
        self._latest: dict[int, _Gap] = {}
        self._named: dict[tuple[float, str], _Gap] = {}

    def judged(self, values: Values, count: int) -> Values:
        """The first `count` of them."""
        if self._origin_s is None:
            self._origin_s = float(values.time_s[0]) if values.time_s[0] >= DATED_S else 0.0
        seen, ready = Values.join([self._before, values]), values.take(slice(count))
        filled = np.zeros(count, bool)
        for column, one in self._watched.items():
            for gap in self._gaps(column, seen):
                start = ready.time_s.searchsorted(gap.from_s, side="right")
                stop = ready.time_s.searchsorted(gap.until_s, side="right" if gap.held else "left")
                if start < stop:
                    columns = (column, *one.companions)
                    filled[start:stop] |= np.isin(ready.column[start:stop], columns)
                    self._note(column, gap)
        end = len(self._before.time_s) + count
        start = seen.time_s.searchsorted(ready.time_s[-1] - _CONTEXT_S)
        self._before = seen.take(slice(max(start, end - _CONTEXT_VALUES), end))
        return ready._replace(value=np.where(filled, np.nan, ready.value))

    def _gaps(self, column: int, seen: Values) -> Iterator[_Gap]:
        name, is_speed, step, fraction, _ = self._watched[column]
        time_s, values = _known(seen, column)
        latest = self._latest.get(column)
        # A long gap has its beginning out of sight by now.
        goes_on = bool(latest and len(time_s) and latest.from_s < time_s[0] < latest.until_s)
        found = filled_stretches(time_s, values, is_speed, step, goes_on)
        if fraction is not None and np.array_equal((finer := _known(seen, fraction))[0], time_s):
            # The sum shows better what is held. Lines that were rounded apart do not add up to one.
            values = (values + finer[1]).round(9)
            found = [(first, last, held) for first, last, held in found if not held]
            found += filled_stretches(time_s, values, is_speed, step, goes_on)
        for first, last, held in sorted(found):
            yield _Gap(float(time_s[first]), float(time_s[last]), name, held)

    def _note(self, column: int, gap: _Gap) -> None:
        latest, origin_s = self._latest.get(column), self._origin_s or 0.0
        if latest and gap.from_s < latest.until_s:
            gap = latest._replace(until_s=max(gap.until_s, latest.until_s))
        else:
            self._tally.add(Kind.FILLED)
        self._latest[column] = self._named[gap.from_s, gap.name] = gap
        self._named = dict(sorted(self._named.items())[:_NAMED])
        named = [
            f"{one.name} is {'held' if one.held else 'a straight line'} from "
            f"{one.from_s - origin_s:.1f} to {one.until_s - origin_s:.1f} s"
            for one in self._named.values()
        ]
        more = self._tally.counts[Kind.FILLED] - len(named)
        self._tally.details[Kind.FILLED] = "; ".join(named + [f"and {more:,} more"] * (more > 0))


def _known(values: Values, column: int) -> tuple[Floats, Floats]:
    rows = np.flatnonzero(values.column == column)
    rows = rows[np.isfinite(values.value[rows])]
    return values.time_s[rows], values.value[rows]
