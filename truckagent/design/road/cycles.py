"""What one cycle tells the estimator when it is driven again and again."""

import math

import numpy as np

from truckagent.design.criterion import HOP_S, STEP_S, Criterion, Floats, Moment, Plant
from truckagent.design.noise import PlanningNoise, lag_of
from truckagent.design.plan import SAMPLE_S
from truckagent.design.road.table import TableSpec

_TRIAL_S = 40.0  # two of the longest cycles that the usual window holds


class CycleTrial:
    def __init__(
        self,
        spec: TableSpec,
        noise: PlanningNoise,
        brake_mps2: float,
        push_mps2: float,
        coast_mps2: float,
    ) -> None:
        self._criterion = Criterion(noise, _TRIAL_S, spec.speed_max_mps)
        self._requests_mps2 = (push_mps2, brake_mps2)
        start = Moment(spec.speed_min_mps, brake_mps2, brake_mps2)
        self._plant = Plant(lag_of(spec.pole, SAMPLE_S), spec.delays, coast_mps2, start)

    def per_second(self, halves_s: tuple[float, float]) -> Floats:
        """The criterion's moments, over as many whole cycles as the trial holds."""
        period_s = sum(halves_s)
        cycles = max(math.floor(_TRIAL_S / period_s), 1)
        requests_mps2, durations_s = np.tile([self._requests_mps2, halves_s], cycles)
        steps = round(min(cycles * period_s, _TRIAL_S) / STEP_S)
        moments = self._criterion.moments(*self._plant.trace(requests_mps2, durations_s, steps))
        return moments[:, :, -1] / (HOP_S * max(moments.shape[2] - 1, 1))
