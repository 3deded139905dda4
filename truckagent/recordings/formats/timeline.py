"""Makes time run forward in a stream of columns whose first column is the time."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from truckagent.errors import InputError
from truckagent.recordings.formats.tally import Kind, ReadCounts

Columns = Sequence[NDArray[Any]]

REORDER_S = 0.25  # a step back up to this is a late arrival; more is a wild stamp or a reset
GAP_S = 1.0
RESET_GAP_S = 5.0  # longer than anything is interpolated across
_WITNESSES = 15  # later stamps that decide whether a jump lasts
_ALONE_S = 600.0  # a first or last stamp this far from the rest is wild
_LATEST_S = 1e11
_MAX_HELD = 20_000
_CONTEXT = 200  # entries on each side of a wrap, to see whether the drive goes on
_WRAP_STEP_S = 0.1  # a busy bus is never silent for longer
# Counters of 16 to 32 bits, with ticks from 1 ns to 10 ms; then clocks that leave out a field.
_COUNTER_PERIODS_S = [
    period_s
    for bits in (16, 24, 31, 32)
    for tick_s in (1e-9, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2)
    if (period_s := tick_s * 2**bits) > 4
]
_CLOCK_PERIODS_S = (10.0, 60.0, 100.0, 1000.0, 3600.0, 43_200.0, 86_400.0)


class Timeline:
    """One pass. Memory is bounded by the batch size and `_MAX_HELD`."""

    def __init__(
        self,
        path: Path,
        tally: ReadCounts,
        gap_s: float = GAP_S,
        runs_on: Callable[[Columns, Columns], bool] | None = None,
        may_wrap_each_second: bool = True,
    ) -> None:
        """`runs_on` says whether one stretch may follow straight on another."""
        self._runs_on, self._may_wrap_each_second = runs_on, may_wrap_each_second
        self._before: Columns = ()
        self._path, self._tally, self._gap_s = path, tally, gap_s
        self._high_s: float | None = None  # the latest stamp since the last reset, as recorded
        self._start_s = 0.0  # the first stamp, as recorded
        self._offset_s = 0.0
        self._seen = 0
        self._first_s: float | None = None
        self._last_s = -np.inf
        self._longest_gap_s = 0.0

    def ordered(self, batches: Iterable[Columns]) -> Iterator[Columns]:
        held: Columns = ()
        for batch in self.repaired(batches):
            columns = _join(held, batch)
            times = columns[0]
            if late := int(np.count_nonzero(times < np.maximum.accumulate(times))):
                self._tally.add(Kind.REORDERED, late)
                columns = _take(columns, np.argsort(times, kind="stable"))
                times = columns[0]
            ready = int(np.searchsorted(times, times[-1] - REORDER_S))
            ready = max(ready, len(times) - _MAX_HELD)
            held = _take(columns, slice(ready, None))
            if ready:
                yield self._released(_take(columns, slice(ready)))
        if held:
            yield self._released(held)

    def _released(self, columns: Columns) -> Columns:
        times = np.maximum(columns[0], self._last_s)
        if self._first_s is None:
            self._first_s = self._last_s = float(times[0])
        steps = np.diff(times, prepend=self._last_s)
        self._last_s = float(times[-1])
        if self._offset_s:  # the gaps that we put in are reported as resets
            steps[np.abs(steps - RESET_GAP_S) < 1e-5] = 0.0
        self._tally.add(Kind.GAP, int(np.count_nonzero(steps > self._gap_s)))
        longest = int(steps.argmax())
        if steps[longest] > max(self._gap_s, self._longest_gap_s):
            self._longest_gap_s = float(steps[longest])
            start_s = times[longest] - steps[longest] - self._first_s
            self._tally.details[Kind.GAP] = (
                f"the longest lasts {self._longest_gap_s:,.1f} s, from {start_s:,.1f} s in"
            )
        return (times, *columns[1:])

    def repaired(self, batches: Iterable[Columns]) -> Iterator[Columns]:
        """Without wild stamps, wraps and resets, but not yet sorted."""
        held: Columns = ()
        for batch in batches:
            possible = np.abs(batch[0]) < _LATEST_S
            if not possible.all():
                self._tally.add(Kind.WILD_TIME, int(np.count_nonzero(~possible)))
                batch = _take(batch, possible)
            columns = _join(held, batch)
            ready = max(0, len(columns[0]) - _CONTEXT)
            held = _take(columns, slice(ready, None))
            yield from self._repair(columns, ready)
            self._before = _take(columns, slice(max(0, ready - _CONTEXT), ready))
        if held:
            yield from self._repair(held, len(held[0]))

    def _repair(self, columns: Columns, count: int) -> Iterator[Columns]:
        """The first `count` entries, without wild stamps and with resets undone."""
        if not count:
            return
        times = columns[0][:count]
        rest = _take(columns[1:], slice(count))
        self._seen += count
        if self._high_s is not None:
            highs = np.maximum.accumulate(np.concatenate(([self._high_s], times)))
            if np.abs(times - highs[:-1]).max() <= REORDER_S:
                self._high_s = float(highs[-1])
                yield (times + self._offset_s, *rest)
                return
        times = self._judge_each(columns, count)
        kept = ~np.isnan(times)
        self._tally.add(Kind.WILD_TIME, count - int(np.count_nonzero(kept)))
        if self._tally.counts[Kind.CLOCK_RESET] > 20 + self._seen // 100:
            raise InputError(
                f"{self._path}: the time stamps keep stepping back; sort the file by time or, "
                "if its channels have separate clocks, choose one with --channel"
            )
        if kept.any():
            yield _take((times, *rest), kept)

    def _judge_each(self, columns: Columns, count: int) -> NDArray[np.float64]:
        stamps, times = columns[0].tolist(), [np.nan] * count
        high_s = self._high_s
        for index, stamp_s in enumerate(stamps[:count]):
            if high_s is None or abs(stamp_s - high_s) > REORDER_S:
                if _is_wild(stamp_s, high_s, stamps[index + 1 : index + 1 + _WITNESSES]):
                    continue
                if high_s is None:
                    self._start_s = stamp_s
                elif stamp_s < high_s:
                    self._step_back(high_s, columns, index)
                high_s = stamp_s
            elif stamp_s > high_s:
                high_s = stamp_s
            times[index] = stamp_s + self._offset_s
        self._high_s = high_s
        return np.array(times)

    def _step_back(self, high_s: float, columns: Columns, index: int) -> None:
        stamp_s = float(columns[0][index])
        # Some loggers keep only the fraction of the second.
        in_one_second = stamp_s // 1 == self._start_s // 1 == high_s // 1
        period_s = _wrap_period_s(high_s, stamp_s, in_one_second and self._may_wrap_each_second)
        before = _join(self._before, _take(columns, slice(max(0, index - _CONTEXT), index)))
        after = _take(columns, slice(index, index + _CONTEXT))
        if period_s and (self._runs_on is None or self._runs_on(before, after)):
            self._offset_s += period_s
            self._tally.add(Kind.WRAP, detail=f"every {period_s:,.10g} s")
        else:
            self._offset_s += high_s - stamp_s + RESET_GAP_S
            step = f"first from {high_s:.3f} s back to {stamp_s:.3f} s"
            self._tally.add(Kind.CLOCK_RESET, detail=step)


def _wrap_period_s(high_s: float, stamp_s: float, in_one_second: bool) -> float | None:
    periods_s = [*_COUNTER_PERIODS_S, *(p for p in _CLOCK_PERIODS_S if stamp_s % p < _WRAP_STEP_S)]
    periods_s += [1.0] * in_one_second
    return next((p for p in periods_s if -0.002 <= stamp_s + p - high_s <= _WRAP_STEP_S), None)


def _is_wild(stamp_s: float, high_s: float | None, later: list[float]) -> bool:
    """Whether the stamps that follow disown one that jumped away from `high_s`."""
    if not later:
        return high_s is not None and not 0 < stamp_s - high_s < _ALONE_S
    typical_s = sorted(later)[len(later) // 2]
    if typical_s < stamp_s - REORDER_S:
        return True
    if high_s is not None and stamp_s > high_s:
        return False
    return typical_s > stamp_s + _ALONE_S or (
        high_s is not None and typical_s >= high_s - REORDER_S
    )


def _take(columns: Columns, index: NDArray[Any] | slice) -> Columns:
    return [column[index] for column in columns]


def _join(first: Columns, second: Columns) -> Columns:
    return [np.concatenate(pair) for pair in zip(first, second, strict=True)] if first else second
