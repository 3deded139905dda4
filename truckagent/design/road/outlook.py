"""What the rest of a run would cost: the time and road until the estimator has enough."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from truckagent.design.criterion import (
    HOP,
    HOP_S,
    STEP_S,
    Criterion,
    Floats,
    Moment,
    Plant,
    information_of,
    running_total,
)
from truckagent.design.noise import lag_of
from truckagent.design.plan import SAMPLE_S
from truckagent.design.road.course import PlannedCourse, Swing

TIE_WEIGHT = 0.01
# The noise may prove worse than it looks. So where the least time binds, each factor e of
# information to spare is worth this many seconds of driving.
SPARE_WORTH_S = {"time": 2.0, "distance": 0.5, "stealth": 0.5}
SHORTFALL_S = 200.0  # for each factor e missing: more than driving on could cost
# Stealth counts a second this far from its reference as two, and a mean speed this far off as one.
_STRAYING_MPS, _MEAN_OFF_MPS = 0.3, 0.03
_BEHIND_STRAYING_MPS = 1.0  # once it looks like needing over half its time, the mass comes first
_LEAST_MISSING = 0.1  # share of the gathered information that a run under way still lacks
# The estimator also allows for errors that the criterion leaves out, so it gathers more slowly.
_OPTIMISM = (0.5, 8.0)


class Prospect(NamedTuple):
    cost: float  # in seconds of driving
    time_s: float  # from now, until the need is met or a limit is reached
    information: float  # by then, the part already gathered included


class Outlook:
    def __init__(self, course: PlannedCourse) -> None:
        self.course, spec, now = course, course.spec, course.situation
        self.left_s = max(spec.max_time_s - now.elapsed_s, 0.0)
        self.left_m = max(spec.max_distance_m - now.travelled_m, 0.0)
        self.least_s = min(max(now.least_s - now.elapsed_s, 0.0), self.left_s)
        self.per_second = 1.0 if spec.objective in ("time", "stealth") else TIE_WEIGHT
        self.per_metre = (1.0 if spec.objective == "distance" else TIE_WEIGHT) / (
            now.speed_min_mps + 1
        )
        self._past = np.array([now.past_accel_mps2, now.past_speed_mps])
        self._past_s = STEP_S * len(now.past_accel_mps2)
        self._criterion = Criterion(now.noise, self._past_s + self.left_s + 2 * HOP_S)
        start = Moment(now.speed_mps, now.accel_mps2, now.request_mps2)
        self._plant = Plant(lag_of(spec.pole, SAMPLE_S), spec.delays, now.coast_mps2, start)

        moments = self._criterion.moments(*self._past)
        self.gathered, self.moments = float(information_of(moments)[-1]), moments[:, :, -1]
        optimism = 1.0
        if now.information:
            optimism = min(max(self.gathered / now.information, _OPTIMISM[0]), _OPTIMISM[1])
        missing = optimism * (now.needed_information - (now.information or self.gathered))
        self.missing = max(missing, _LEAST_MISSING * self.gathered, 1.0)
        behind = (
            now.elapsed_s * self.missing > (spec.max_time_s / 2 - now.elapsed_s) * self.gathered
        )
        self.straying_mps = _BEHIND_STRAYING_MPS if behind else _STRAYING_MPS
        self.endless = spec.objective == "accuracy"

    def cost(self, swings: Sequence[Swing]) -> float:
        return self.ending_of(swings).cost if swings else math.inf

    def ending_of(self, swings: Sequence[Swing]) -> Prospect:
        requests_mps2, durations_s = np.array([swing[:2] for swing in swings]).T
        return self.ending(requests_mps2, durations_s, float(durations_s.sum()))

    def ending(self, requests_mps2: Floats, durations_s: Floats, until_s: float) -> Prospect:
        now, steps = self.course.situation, math.ceil(until_s / STEP_S) + HOP
        accel_mps2, speed_mps = future = self._plant.trace(requests_mps2, durations_s, steps)
        gathered = self._criterion.gathered(*np.concatenate([self._past, future], axis=1))
        hops_s = HOP_S * np.arange(len(gathered)) - self._past_s
        steps_s = STEP_S * np.arange(steps + 1)
        road_m = STEP_S * running_total(np.maximum(speed_mps, 1e-6))
        limit_s = min(until_s, self.left_s, float(np.interp(self.left_m, road_m, steps_s)))
        most = float(np.interp(limit_s, hops_s, gathered))
        need = self.gathered + self.missing
        if self.endless:
            return Prospect(-SHORTFALL_S * math.log(most + 1.0), limit_s, most)
        met_s = limit_s if most < need else max(float(np.interp(need, gathered, hops_s)), 0.0)
        end_s = min(max(met_s, self.least_s), limit_s)

        # A truck that is too slow to be let go must first speed up.
        coasts_mps = speed_mps + self.course.lag_s * accel_mps2
        coast_mps = float(np.interp(end_s, steps_s[1:] - STEP_S / 2, coasts_mps))
        slow_mps = max(now.release_speed_min_mps - coast_mps, 0.0)
        rise_s = slow_mps / max(now.accel_max_mps2, 0.05)
        end_m = float(np.interp(end_s, steps_s, road_m)) + rise_s * (coast_mps + slow_mps / 2)
        information = float(np.interp(end_s, hops_s, gathered))
        spare = math.log((information + 1.0) / (need + 1.0))
        cost = (
            self.per_second * (end_s + rise_s)
            + self.per_metre * end_m
            - spare * (SPARE_WORTH_S[self.course.spec.objective] if spare > 0 else SHORTFALL_S)
        )
        if now.reference_mps:
            off_mps, shares = speed_mps - now.reference_mps, np.diff(np.minimum(steps_s, end_s))
            mean_mps = (shares @ off_mps - now.lost_m) / max(now.elapsed_s + end_s, STEP_S)
            cost += shares @ (off_mps / self.straying_mps) ** 2 + (mean_mps / _MEAN_OFF_MPS) ** 2
        return Prospect(cost, end_s, information)
