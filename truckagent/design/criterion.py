"""What a profile tells the estimator: `aᵀ C⁻¹ a`, the inverse of the mass's relative variance.

`a` is the acceleration as the estimator sees it, in one-second Hann averages twice a second, and
`C` is the covariance of their noise. The offset and a load that goes with speed squared are
unknown too, so whatever looks like them is projected out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from truckagent.design.noise import Delays, PlanningNoise
from truckagent.design.plan import TRACE_STEP_S

Floats = NDArray[np.float64]

STEP_S = TRACE_STEP_S
HOP = 5  # steps between two points
HOP_S = HOP * STEP_S
_PHASE = np.pi * (np.arange(2 * HOP) + 0.5) / (2 * HOP)
_TIMES_S = STEP_S * np.arange(2 * HOP)
# The mean of a signal, of its rate of change, and of its second derivative.
_WINDOWS = np.column_stack(
    [
        np.sin(_PHASE) ** 2 / HOP,
        np.sin(2 * _PHASE) / (np.sin(2 * _PHASE) @ _TIMES_S),
        np.cos(2 * _PHASE) / (np.cos(2 * _PHASE) @ _TIMES_S**2 / 2),
    ]
)
_BORDER = np.full(4, 1e100)  # on the diagonal, so that the bordered matrix can be factored
# Neighbouring windows overlap by half. These are the correlations that this leaves.
_WHITE_OVERLAP, _DIFFERENCED_OVERLAP = 1 / 6, -1 / 2
_SETTLED_LAGS = 7.0
_PATCH_M, _ROUGH_AT_MPS = 4.0, 4.0  # as the estimator has them
_WINDOW_M = 0.7  # the lag that stands for a one-second window, at a run's usual speed
_CREEPING_MPS = 0.5
# Where road tanks swing; the estimator searches a little beyond both ends. The rest is as it has
# them: how finely it tells the frequency, the damping, a swing left over from before the run, and
# the room that it gives a tank's size.
_ANY_TANK_HZ, _TANK_HZ_SHARE = np.geomspace(0.15, 0.55, 7), 1.03
_TANK_DAMPING, _FREE_SWING_MPS2, _TANK_ROOM = 0.06, 0.015, 1.7


def covariance(noise: PlanningNoise, speed_mps: Floats) -> Floats:
    """Between the points, from the speed at each. That matters only on a rough road."""
    points = len(speed_mps)
    time_s = HOP_S * np.arange(1, points + 1)
    white, differenced = noise.white_mps2**2, noise.differenced_mps2**2
    matrix: Floats = (white + differenced) * np.eye(points) + (
        _WHITE_OVERLAP * white + _DIFFERENCED_OVERLAP * differenced
    ) * (np.eye(points, k=1) + np.eye(points, k=-1))
    if noise.patches_mps2:
        speed_mps = np.maximum(speed_mps, _CREEPING_MPS)
        distance_m = HOP_S * (np.cumsum(speed_mps) - speed_mps / 2)
        apart_m = np.abs(distance_m[:, None] - distance_m)
        # Exponentially correlated, and then smoothed as by the estimator's window.
        slow, quick = (lag_m * np.exp(-apart_m / lag_m) for lag_m in (_PATCH_M, _WINDOW_M))
        matrix *= np.sqrt(np.outer(speed_mps, speed_mps)) / _ROUGH_AT_MPS
        matrix += noise.patches_mps2**2 * (slow - quick) / (_PATCH_M - _WINDOW_M)
    matrix += noise.drift_mps2**2 * np.exp(-np.abs(time_s[:, None] - time_s) / noise.drift_s)
    matrix += noise.wander_mps2**2 * np.minimum(time_s[:, None], time_s)
    if noise.tank_size and noise.tank_hz:
        turned = 2 * np.pi * noise.tank_hz * np.abs(time_s[:, None] - time_s)
        matrix += _FREE_SWING_MPS2**2 * np.exp(-_TANK_DAMPING * turned) * np.cos(turned)
    matrix += 1e-9 * matrix[0, 0] * np.eye(points)  # so that any mix can be factored
    return matrix


def tank_swings(noise: PlanningNoise, accel_mps2: Floats) -> Floats:
    """A row for each frequency that a tank may have: one σ of what it adds in each step.

    Every change of force sets off a damped swing, which at first makes the truck seem lighter.
    """
    hertz = noise.tank_hz * _TANK_HZ_SHARE ** np.array([-1, 1]) if noise.tank_hz else _ANY_TANK_HZ
    poles = 2 * np.pi * hertz[:, None] * (1j - _TANK_DAMPING)
    turned = np.exp(poles * STEP_S * np.arange(len(accel_mps2)))
    kicks = np.diff(accel_mps2, prepend=accel_mps2[0]) * (1 + 1j * _TANK_DAMPING)
    swings = turned * np.cumsum(kicks * np.exp(poles * STEP_S / 2) / turned, axis=1)
    scaled: Floats = swings.real * _TANK_ROOM * noise.tank_size / math.sqrt(len(hertz))
    return scaled


class Criterion:
    """For traces of up to `duration_s`, in steps of STEP_S.

    A trace that climbs beyond `top_mps` finds the road no rougher than at that speed.
    """

    def __init__(self, noise: PlanningNoise, duration_s: float, top_mps: float = math.inf) -> None:
        self._covariance = covariance(noise, np.zeros(max(1, math.ceil(duration_s / HOP_S))))
        self._noise, self._top_mps = noise, top_mps

    def gathered(self, accel_mps2: Floats, speed_mps: Floats) -> Floats:
        """The information at 0, HOP_S, 2 HOP_S, ... from the start of the trace."""
        return information_of(self.moments(accel_mps2, speed_mps))

    def moments(self, accel_mps2: Floats, speed_mps: Floats) -> Floats:
        """At each hop, the products through C⁻¹ of one σ of smoothing and of the acceleration.

        Were the smoothing off by β σ, the information would be `[β, 1] M [β, 1]ᵀ + β²`. What
        counts is the least of that over β.
        """
        hops = min(len(accel_mps2) // HOP, len(self._covariance) + 1)
        moments = np.zeros((2, 2, max(hops, 1)))
        if hops < 2:
            return moments
        count, steps = hops - 1, hops * HOP
        halves = np.array([speed_mps[:steps] ** 2, accel_mps2[:steps]]).reshape(2, hops, HOP)
        squares, accel = halves[:, :-1] @ _WINDOWS[:HOP] + halves[:, 1:] @ _WINDOWS[HOP:]
        mean_mps2, jerk_mps3, bend_mps4 = accel.T
        # Factoring C with the signals as its last rows whitens them. A triangular factor is
        # causal, so one serves every length of run.
        bordered = np.diag(np.concatenate([(self._noise.transient_s * jerk_mps3) ** 2, _BORDER]))
        if self._noise.patches_mps2:
            speeds_mps = np.minimum(np.sqrt(squares[:, 0]), self._top_mps)
            bordered[:count, :count] += covariance(self._noise, speeds_mps)
        else:
            bordered[:count, :count] += self._covariance[:count, :count]
        if self._noise.tank_size:
            halves = tank_swings(self._noise, accel_mps2[:steps]).reshape(-1, hops, HOP)
            swings = halves[:, :-1] @ _WINDOWS[:HOP, 0] + halves[:, 1:] @ _WINDOWS[HOP:, 0]
            bordered[:count, :count] += swings.T @ swings
        bordered[count, :count] = 1.0
        bordered[-3:, :count] = squares[:, 0], self._noise.smoothing_s2 * bend_mps4, mean_mps2
        white = np.linalg.cholesky(bordered)[count:, :count]
        gram = (white[:, None] * white).cumsum(axis=2)
        gram[1, 1] = (1 + 1e-9) * gram[1, 1] + 1e-12  # a steady speed is the offset over again
        for _nuisance in ("offset", "speed squared"):
            gram = gram[1:, 1:] - gram[1:, :1] * gram[:1, 1:] / gram[0, 0]
        moments[:, :, 1:] = gram
        return moments


def information_of(moments: Floats) -> Floats:
    (bends, cross), (_, plain) = moments
    information = np.maximum(plain - cross**2 / (bends + 1), 0.0)
    return np.concatenate([[0.0], np.maximum.accumulate(information)])


class Moment(NamedTuple):
    """Where a trace begins."""

    speed_mps: float
    accel_mps2: float
    request_mps2: float


class Plant:
    """How the truck answers requests: the engine above `coast_mps2`, the retarders below it."""

    def __init__(self, lag_s: float, delays: Delays, coast_mps2: float, start: Moment) -> None:
        self._lag_s, self._coast_mps2, self._start = lag_s, coast_mps2, start
        self._engine = _kernel(delays.dead_time_s, lag_s)
        self._retarder = self._engine
        if delays.retarder_lag_s is not None:
            self._retarder = _kernel(delays.retarder_dead_time_s, delays.retarder_lag_s)

    def trace(
        self, requests_mps2: Floats, durations_s: Floats, steps: int
    ) -> tuple[Floats, Floats]:
        """The mean acceleration and speed in each step. The last request is held to the end."""
        start, coast_mps2 = self._start, self._coast_mps2
        edges_s = STEP_S * np.arange(steps + 1)
        held_s = np.concatenate([durations_s[:-1], edges_s[-1:]])
        turns_s = running_total(held_s)
        settling = np.exp(-edges_s / max(self._lag_s, 1e-9))
        left_mps2 = (start.accel_mps2 - start.request_mps2) * self._lag_s / STEP_S
        accel_mps2 = start.request_mps2 + left_mps2 * (settling[:-1] - settling[1:])
        for kernel, share in ((self._engine, np.maximum), (self._retarder, np.minimum)):
            changes_mps2 = share(requests_mps2, coast_mps2) - share(start.request_mps2, coast_mps2)
            if changes_mps2.any():
                gained_mps = np.interp(edges_s, turns_s, running_total(changes_mps2 * held_s))
                accel_mps2 += np.convolve(gained_mps[1:] - gained_mps[:-1], kernel)[:steps] / STEP_S
        return accel_mps2, start.speed_mps + STEP_S * (accel_mps2.cumsum() - accel_mps2 / 2)


def running_total(values: NDArray[np.floating]) -> Floats:
    """From zero, so one longer than the values."""
    totals = np.zeros(len(values) + 1)
    values.cumsum(out=totals[1:])
    return totals


def _kernel(dead_time_s: float, lag_s: float) -> Floats:
    """The mean answer in each step to a request that lasts one step."""
    count = math.ceil((dead_time_s + _SETTLED_LAGS * lag_s) / STEP_S) + 2
    since_s = np.maximum(STEP_S * np.arange(-1, count + 1) - dead_time_s, 0.0)
    ramp_s = since_s + lag_s * np.expm1(-since_s / max(lag_s, 1e-9))
    kernel: Floats = np.diff(ramp_s, 2)
    return kernel / float(kernel.sum())
