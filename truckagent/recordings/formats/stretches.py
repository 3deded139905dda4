"""Which stretches of one signal an export made up, with the last value or with a straight line.

Such a stretch is perfectly straight. So is a signal that is steady, coarse or at its limit, and
what tells them apart is how the signal behaves on either side.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_SHORTEST_S = 0.7  # so that a gap of 1 s is found, even if it lies badly between the rows
_FEWEST_VALUES = 5
_BREAK_S = 0.35  # no row for longer, and for 3.5 usual steps, is a gap that nobody filled
_DIGITS = 1e-5  # of the largest value: %g prints six digits
_MANY_LEVELS = 100
# These were set on real and simulated drives; benchmarks/filled_gaps.py checks them.
_SIDE_S = 5.0
_LONGER = 5.0  # a level stretch, over the longest rest beside it
_JUMP = 1.9  # the step that ends a held stretch, over the steps around it
_NEAR_STEPS = 8
_ONSET_S = 0.1  # a signal that moves as far again in this time has only just set off
_CORNER, _CORNER_S = 3.0, 0.2  # steps of resolution by which a signal leaves a line, and how soon
_ONE_CORNER_S = 2.0  # a shorter line needs a corner at each end
_ROUGH_S, _ROUGH_REST_S = 1.0, 0.15  # the slowest speed comes every 0.1 s
_SWING = 0.08  # of the signal's range, within _CORNER_S
_RISE, _STEEP_RISE = 10, 100  # steps of resolution; a line with less is judged as a level one
# A signal at rest may have dropped out only near the end of its rest, at a time that nothing shows.
_HIDDEN_S = 6.0


def filled_stretches(
    times_s: Floats, values: Floats, is_speed: bool, step: float = 0.0, goes_on: bool = False
) -> list[tuple[int, int, bool]]:
    """The rows on either side of each, and whether it is held.

    `step` is the signal's resolution on the bus, if known. `goes_on` if row 0 lies in a gap.
    """
    if len(values) < _FEWEST_VALUES:
        return []
    found = []
    with np.errstate(all="ignore"):
        signal = _Signal(times_s - times_s[0], values.clip(-1e30, 1e30), is_speed, step)
        for first, last, held in signal.stretches():
            since = 0 if goes_on and not first else signal.filled_from(first, last, held)
            if since is not None:
                quarter = (last - first) // 4
                found.append((since, last, bool(values[first + quarter] == values[last - quarter])))
    return sorted(found)


def _resolution(values: Floats) -> float:
    levels = np.unique(values)
    floor, apart = _DIGITS * float(np.abs(levels).max()), np.diff(levels)
    if len(levels) < _MANY_LEVELS:  # then no two need be neighbours
        finer = np.diff(np.sort(apart))
        apart = np.concatenate([apart, finer[finer > floor]])
    return max(float(apart.min()), floor) if len(apart) else floor


class _Signal:
    def __init__(self, times_s: Floats, values: Floats, is_speed: bool, step: float) -> None:
        self._times_s, self._values, self._is_speed = times_s, values, is_speed
        self._resolution = _resolution(values)
        self._least_corner = max(_CORNER * self._resolution, step / 2)
        self._least_swing = max(_SWING * float(np.ptp(values)), 2.5 * step)
        self._steps, steps_s = np.diff(values), np.diff(times_s)
        self._joined = steps_s <= max(_BREAK_S, 3.5 * float(np.median(steps_s)))
        self._breaks = np.concatenate([[-1], np.flatnonzero(~self._joined), [len(values) - 1]])
        self._changes = np.flatnonzero((self._steps != 0) & self._joined)
        self._rests = self._long((self._steps == 0) & self._joined)
        self._lines: dict[tuple[int, int], Floats] = {}  # and what each is straight against

    def stretches(self) -> Iterator[tuple[int, int, bool]]:
        """The first and last row of each long straight stretch, and whether it is level."""
        for first, last in self._rests.tolist():
            yield first, last, True
        in_a_line = np.zeros(len(self._values), bool)
        # Some tools interpolate by time, and some by row.
        for x in (self._times_s, np.arange(len(self._values), dtype=np.float64)):
            widths = np.diff(x)
            share = np.nan_to_num(widths[:-1] / (widths[:-1] + widths[1:]))
            off = self._steps[:-1] - share * (self._steps[:-1] + self._steps[1:])
            straight = np.abs(off) <= 1.01 * self._resolution
            straight &= self._joined[:-1] & self._joined[1:]
            straight &= self._steps[:-1] * self._steps[1:] >= 0
            for run in self._long(straight, reach=1).tolist():
                for first, last in self._straight_parts(x, *run):
                    if not in_a_line[(first + last) // 2]:
                        self._lines[first, last], in_a_line[first:last] = x, True
            if np.ptp(np.diff(self._times_s)) < 1e-5:
                break
        for first, last in self._lines:
            yield first, last, False

    def filled_from(self, first: int, last: int, held: bool) -> int | None:
        """The row from which a straight stretch cannot be trusted, if any."""
        if abs(self._values[last] - self._values[first]) > _RISE * self._resolution:
            return first if self._is_drawn(first, last) else None
        if self._is_speed and not self._values[first : last + 1].all():
            return None  # sensors report 0 until the speed passes a threshold
        if self._is_speed and any(map(self._is_rough, self._sides(first, last, _ROUGH_S))):
            return first
        length_s = self._times_s[last] - self._times_s[first]
        span_s = min(length_s, _SIDE_S)
        sides = [side for side in self._sides(first, last, span_s) if side.stop - side.start > 2]
        busy = [self._is_busy(side, span_s / _LONGER, held) for side in sides]
        is_idle = length_s > _HIDDEN_S and self._ends_softly(last)
        if sides and all(busy) and not is_idle and not self._is_limit((first + last) // 2, sides):
            return first
        if held and length_s < _HIDDEN_S and self._cuts_a_swing(first, last):
            return first
        if not held or not self._ends_in_a_jump(last):
            return None
        if busy and busy[0] and sides[0].start < first and not self._is_limit(first, sides[:1]):
            return first
        return max(first, int(self._times_s.searchsorted(self._times_s[last] - _HIDDEN_S)) - 1)

    def _long(self, links: NDArray[np.bool_], reach: int = 0) -> NDArray[np.intp]:
        runs = np.flatnonzero(np.diff(links, prepend=False, append=False)).reshape(-1, 2)
        runs[:, 1] += reach
        first, last = runs.T
        long = self._times_s[last] - self._times_s[first] >= _SHORTEST_S
        found: NDArray[np.intp] = runs[long & (last - first >= _FEWEST_VALUES - 1)]
        return found

    def _straight_parts(self, x: Floats, first: int, last: int) -> Iterator[tuple[int, int]]:
        """The sloping ones, by splitting at the farthest point (Ramer, Douglas and Peucker)."""
        waiting = [(first, last)]
        while waiting:
            first, last = waiting.pop()
            values = self._values[first : last + 1]
            if (
                len(values) < _FEWEST_VALUES
                or self._times_s[last] - self._times_s[first] < _SHORTEST_S
                or np.ptp(values) <= self._resolution / 2
            ):
                continue
            off = np.abs(self._off_line(x, first, last, slice(first, last + 1)))
            # A steep line's end may lie just beyond its corner, and its times are rounded too.
            is_steep = np.ptp(values) > _STEEP_RISE * self._resolution
            if off.max() > (1.01 + is_steep) * self._resolution:
                corner = first + min(max(int(off.argmax()), 1), len(values) - 2)
                waiting += [(first, corner), (corner, last)]
            elif values[0] != values[-1]:
                yield first, last

    def _off_line(self, x: Floats, first: int, last: int, rows: slice) -> Floats:
        slope = (self._values[last] - self._values[first]) / (x[last] - x[first])
        off: Floats = self._values[rows] - self._values[first] - slope * (x[rows] - x[first])
        return np.nan_to_num(off, nan=np.inf)

    def _sides(self, first: int, last: int, span_s: float) -> tuple[slice, slice]:
        """The rows just before and after a stretch, its ends included, as far as there are any."""
        times_s = self._times_s
        start = min(int(times_s.searchsorted(times_s[first] - span_s)), first - 2)
        stop = max(int(times_s.searchsorted(times_s[last] + span_s)), last + 2)
        part = self._breaks.searchsorted(first)
        start, stop = max(start, self._breaks[part - 1] + 1), min(stop, self._breaks[part])
        return slice(start, first + 1), slice(last, stop + 1)

    def _is_busy(self, side: slice, rest_s: float, held: bool) -> bool:
        """Whether the signal never keeps its value for so long or, beside a line, its direction."""
        times_s, steps = self._times_s[side], np.diff(self._values[side])
        changed_s, steps = times_s[1:][steps != 0], steps[steps != 0]
        if not held:
            if np.abs(steps).max(initial=0) < 1.5 * self._resolution:
                return False  # any coarse signal wavers between two levels
            changed_s = changed_s[1:][steps[1:] * steps[:-1] < 0]
        longest_s = np.diff(changed_s, prepend=times_s[0], append=times_s[-1]).max()
        return bool(longest_s <= rest_s * (1 if held else 2) and len(changed_s) >= 4)

    def _is_rough(self, side: slice) -> bool:
        """Whether the signal is measured finely enough to show its noise."""
        if not self._is_busy(side, _ROUGH_REST_S, held=True):
            return False
        steps = np.diff(self._values[side])
        return bool(np.median(np.abs(np.diff(steps[steps != 0]))) > 2.5 * self._resolution)

    def _ends_softly(self, last: int) -> bool:
        """With a step like the least of those that follow it."""
        at = int(self._changes.searchsorted(last))
        steps = np.abs(self._steps[self._changes[at : at + _NEAR_STEPS]])
        return bool(len(steps) > 1 and steps[0] < 1.5 * steps[1:].min())

    def _is_limit(self, row: int, sides: Sequence[slice]) -> bool:
        """A level that the signal does not pass: no fuel, full load, a retarder off."""
        beside = np.concatenate([self._values[side] for side in sides]) - self._values[row]
        return bool(beside.min() >= 0 or beside.max() <= 0)

    def _cuts_a_swing(self, first: int, last: int) -> bool:
        """The signal stops dead in mid-course, at a level that it seldom keeps."""
        level, least = self._values[first], self._least_swing
        if not level or np.count_nonzero(self._values[self._rests[:, 0]] == level) > 1:
            return False
        before = self._sides(first, last, _ROUGH_S)[0]
        is_whole = self._times_s[first] - self._times_s[before.start] > 0.8 * _ROUGH_S
        if is_whole and self._is_busy(before, _ROUGH_REST_S, held=True):
            return True
        flanks = (self._values[side] for side in self._sides(first, last, _CORNER_S))
        return all(np.ptp(one) >= least and len(np.unique(one)) >= 3 for one in flanks)

    def _ends_in_a_jump(self, last: int) -> bool:
        """As when a signal comes back, and unlike any step that it makes near by."""
        if last == len(self._steps) or not self._joined[last]:
            return False
        jump, at = self._steps[last], int(self._changes.searchsorted(last))
        soon = int(self._times_s.searchsorted(self._times_s[last + 1] + 1.01 * _ONSET_S)) - 1
        if (self._values[soon] - self._values[last + 1]) / jump >= 1:
            return False
        near = self._changes[at + 1 : at + 1 + _NEAR_STEPS]
        if np.count_nonzero(self._times_s[near] < self._times_s[last] + 1) < _NEAR_STEPS / 2:
            # It may be one that moves only in jumps.
            near = np.concatenate([self._changes[max(0, at - _NEAR_STEPS) : at], near])
        return bool(len(near) and abs(jump) >= _JUMP * np.abs(self._steps[near]).max())

    def _is_drawn(self, first: int, last: int) -> bool:
        """Whether a line has corners, and is much longer than the signal's others."""
        x, times_s = self._lines[first, last], self._times_s
        length_s = times_s[last] - times_s[first]
        is_long = length_s >= _ONE_CORNER_S
        corners = [
            np.abs(self._off_line(x, first, last, side)).max() >= self._least_corner
            for side in self._sides(first, last, _ONE_CORNER_S / 2 if is_long else _CORNER_S)
            if side.stop - side.start > 1
        ]
        if not any(corners) or not (is_long or all(corners)):
            return False
        ends = np.array(list(self._lines))
        rises = np.abs(np.diff(self._values[ends]))
        if len(rises) > 1 and rises.sum() > 0.95 * np.abs(self._steps).sum():
            return False  # a computed signal
        # A slow signal on a quick grid is all lines, one for each of its periods.
        lengths_s = np.diff(times_s[ends])
        alike = lengths_s > 0.6 * length_s
        moving_s = np.diff(times_s)[self._changes].sum()
        return bool(np.count_nonzero(alike) < 3 or lengths_s[alike].sum() < 0.5 * moving_s)
