"""Samples averaged into points: one-second Hann windows, about two a second.

Every signal passes the same zero-phase window, so force and acceleration get the same
bandwidth, and the driveline's ringing is gone. Newton's law is linear, so it holds point by point.
A gear shift is over in less than a second, and becomes one point with a shorter window.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from truckagent.estimation.samples import STEP_S, Engine, Floats, Samples, most_slip_mps

HOP = 50  # samples
HOP_S = HOP * STEP_S
_SPAN = 2 * HOP
_SHORTEST_SHIFT = 25  # samples; a shorter window lets through more vibration than signal
# With no shift flag, a shift shows only once the engine has run free for this many samples.
_UNNOTICED = 50
_MIN_DWELL = 70  # samples; rounding that changes sooner shows in the residuals, as noise
_ASSUMED_SPEED_MPS = 4.0


@cache
def _windows(length: int) -> Floats:
    """The weights for a mean, a slope and a second derivative, padded to the full span."""
    phase = np.pi * (np.arange(length) + 0.5) / length
    time_s = np.arange(length) * STEP_S
    mean, slope, bend = np.sin(phase) ** 2, -np.sin(2 * phase), np.cos(2 * phase)
    scaled = [mean / mean.sum(), slope / (slope @ time_s), bend / (bend @ time_s**2 / 2)]
    return np.pad(scaled, ((0, 0), (0, _SPAN - length)))


# The variance of a point's mean, for unit white noise in the samples.
MEAN_GAIN = float(np.sum(_windows(_SPAN)[0] ** 2))


@dataclass(frozen=True)
class Points:
    samples: Samples
    first: NDArray[np.intp]  # each point's first row in the samples
    length: NDArray[np.intp]

    @classmethod
    def of(cls, accepted: Samples) -> "Points":
        first, length = [], []
        for whole in accepted.stretches() if len(accepted) else ():
            stretch = slice(whole.start, whole.stop - _UNNOTICED * _ends_free(accepted, whole))
            rows = stretch.stop - stretch.start
            if rows >= _SPAN:
                # Spread evenly from end to end, since the ends are next to the shifts.
                count = 1 + round((rows - _SPAN) / HOP)
                first += np.linspace(stretch.start, stretch.stop - _SPAN, count).round().tolist()
                length += [_SPAN] * count
            elif rows >= _SHORTEST_SHIFT and _is_open(accepted, stretch):
                first.append(stretch.start)
                length.append(rows)
        return cls(accepted, np.array(first, np.intp), np.array(length, np.intp))

    def __len__(self) -> int:
        return len(self.first)

    @cached_property
    def _weights(self) -> Floats:
        return np.array([_windows(one) for one in self.length.tolist()]).reshape(-1, 3, _SPAN)

    @cached_property
    def _rows(self) -> NDArray[np.intp]:
        return self.first[:, None] + np.minimum(np.arange(_SPAN), self.length[:, None] - 1)

    def _weigh(self, kind: int, signal: Floats) -> Floats:
        columns = signal.shape[1:]
        spans = signal[self._rows].reshape(len(self), _SPAN, int(np.prod(columns)))
        points: Floats = self._weights[:, kind : kind + 1] @ spans
        return points.reshape(len(self), *columns)

    def mean(self, signal: Floats) -> Floats:
        return self._weigh(0, signal)

    def slope(self, signal: Floats) -> Floats:
        """The mean of the signal's rate of change."""
        return self._weigh(1, signal)

    def bend(self, signal: Floats) -> Floats:
        """Nearly the mean of its second derivative."""
        return self._weigh(2, signal)

    @cached_property
    def white(self) -> Floats:
        """The covariance that white noise in the samples leaves in the means; 1 in a full point."""
        return self._overlap(0)

    @cached_property
    def differenced(self) -> Floats:
        """The same for the slopes, as from a noisy speed to an acceleration."""
        return self._overlap(1)

    def _overlap(self, kind: int) -> Floats:
        full = _windows(_SPAN)[kind]
        by_lag = np.append(np.correlate(full, full, "full")[_SPAN - 1 :], 0.0)
        lag = np.minimum(np.abs(self.first[:, None] - self.first), _SPAN)
        shape: Floats = by_lag[lag] * np.outer(~self.is_short, ~self.is_short)
        np.fill_diagonal(shape, np.sum(self._weights[:, kind] ** 2, axis=1))
        return shape / float(by_lag[0])

    @property
    def is_short(self) -> NDArray[np.bool_]:
        return self.length < _SPAN

    @cached_property
    def time_s(self) -> Floats:
        time_s: Floats = self.samples.time_s[self.first + self.length // 2]
        return time_s

    @cached_property
    def speed_mps(self) -> Floats:
        return np.nan_to_num(self.mean(self.samples.speed_mps), nan=_ASSUMED_SPEED_MPS)

    @cached_property
    def distance_m(self) -> Floats:
        """Good enough to tell near from far, which is all that the grade's prior needs."""
        steps_m = np.diff(self.time_s) * np.abs(self.speed_mps[1:] + self.speed_mps[:-1]) / 2
        return np.concatenate([[0.0], np.cumsum(steps_m)])

    @cached_property
    def engine(self) -> Floats | None:
        """A row for each of `Engine`."""
        return None if self.samples.engine is None else self.mean(self.samples.engine).T


def _is_open(samples: Samples, rows: slice) -> bool:
    return samples.engine is not None and not samples.engine[rows, Engine.RATIO_RAD_PER_M].any()


def _ends_free(samples: Samples, rows: slice) -> bool:
    """Whether the engine has parted from the road by the end of these rows."""
    if samples.engine is None or rows.stop - rows.start < _SPAN or _is_open(samples, rows):
        return False
    engine_radps, speed_mps = samples.engine[rows, Engine.SPEED_RADPS], samples.speed_mps[rows]
    before, last = slice(-_SPAN, -_UNNOTICED), slice(-5, None)
    m_per_rad = speed_mps[before].sum() / engine_radps[before].sum()
    slip_mps = np.abs(engine_radps[last] * m_per_rad - speed_mps[last])
    return bool(slip_mps.mean() > most_slip_mps(speed_mps[last]).mean())


def rounding_errors_n(samples: Samples) -> Floats:
    """One column for each torque level that was held: its unknown rounding error at one σ.

    A reading that rests on one step is wrong by the same amount throughout, however many
    samples there are. One that passes through the step averages most of it out.
    """
    columns: list[Floats] = []
    for level, step_n in zip(samples.torque_level.T, samples.torque_step_n.T, strict=True):
        if not step_n.any():
            continue
        edges = np.concatenate([[0], np.flatnonzero(np.diff(level)) + 1, [len(level)]])
        values = level[edges[:-1]]
        held: dict[float, Floats] = {}
        for dwell in np.flatnonzero((np.diff(edges) >= _MIN_DWELL) & (values != 0)):
            passing = 0 < dwell < len(values) - 1 and (
                (values[dwell] - values[dwell - 1]) * (values[dwell + 1] - values[dwell]) > 0
            )
            rows = slice(edges[dwell], edges[dwell + 1])
            column = held.setdefault(values[dwell], np.zeros(len(level)))
            column[rows] = step_n[rows] / 12**0.5 * (0.3 if passing else 1.0)
        columns += held.values()
    return np.stack(columns, axis=1) if columns else np.empty((len(samples), 0))
