"""Samples averaged into points: one-second Hann windows, two a second.

Every signal passes the same zero-phase window, so force and acceleration get the same
bandwidth, and the driveline's ringing is gone. Newton's law is linear, so it holds point by point.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from truckagent.estimation.samples import STEP_S, Floats, Samples

HOP = 50  # samples
HOP_S = HOP * STEP_S
_PHASE = np.pi * (np.arange(2 * HOP) + 0.5) / (2 * HOP)
_MEAN = np.sin(_PHASE) ** 2 / HOP
_SLOPE = -np.sin(2 * _PHASE)
_SLOPE /= _SLOPE @ (np.arange(2 * HOP) * STEP_S)
_BEND = np.cos(2 * _PHASE)
_BEND /= _BEND @ (np.arange(2 * HOP) * STEP_S) ** 2 / 2
NOISE_GAIN = float(_MEAN @ _MEAN)  # the variance of a point for unit white noise

_MIN_DWELL = 70  # samples; rounding that changes sooner shows in the residuals, as noise
_ASSUMED_SPEED_MPS = 4.0


@dataclass(frozen=True)
class Points:
    samples: Samples  # whole hops only
    first_hop: NDArray[np.intp]  # each point spans this hop and the next

    @classmethod
    def of(cls, accepted: Samples) -> "Points":
        hops, counts = np.unique(accepted.index // HOP, return_counts=True)
        whole = counts == HOP
        return cls(accepted[np.repeat(whole, counts)], np.flatnonzero(np.diff(hops[whole]) == 1))

    def __len__(self) -> int:
        return len(self.first_hop)

    def _weigh(self, weights: Floats, signal: Floats) -> Floats:
        columns = signal.shape[1:]
        hops = signal.reshape(len(signal) // HOP, HOP, int(np.prod(columns)))
        rising, falling = weights[:HOP] @ hops, weights[HOP:] @ hops
        points: Floats = rising[self.first_hop] + falling[self.first_hop + 1]
        return points.reshape(len(self), *columns)

    def mean(self, signal: Floats) -> Floats:
        return self._weigh(_MEAN, signal)

    def slope(self, signal: Floats) -> Floats:
        """The mean of the signal's rate of change."""
        return self._weigh(_SLOPE, signal)

    def bend(self, signal: Floats) -> Floats:
        """Nearly the mean of its second derivative."""
        return self._weigh(_BEND, signal)

    @property
    def time_s(self) -> Floats:
        return self.samples.time_s[self.first_hop * HOP + HOP]

    @property
    def distance_m(self) -> Floats:
        """Good enough to tell near from far, which is all that the grade's prior needs."""
        speed_mps = np.nan_to_num(self.mean(self.samples.speed_mps), nan=_ASSUMED_SPEED_MPS)
        steps_m = np.diff(self.time_s) * np.abs(speed_mps[1:] + speed_mps[:-1]) / 2
        return np.concatenate([[0.0], np.cumsum(steps_m)])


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
