"""Fitting the durations of a live plan to the present state, by quadratic programs in OSQP."""

from collections.abc import Sequence
from itertools import compress, pairwise

import numpy as np
import osqp
from scipy import sparse

from truckagent.design.plan import SAMPLE_S
from truckagent.design.profile import Floats
from truckagent.design.road.course import Course, State, Swing

STEPS = 5
MAX_FITTED = 24  # later swings keep their turning speeds until a later redesign
SHORTFALL_WEIGHT = 20.0
UNMET_S = 1000.0  # a plan that meets the need beats any that does not
SLOW_END_S_PER_MPS = 30.0
SEGMENT_S = 0.02
TIE_WEIGHT = 0.01


class Prices:
    """The objective, with everything in seconds of driving."""

    def __init__(self, course: Course) -> None:
        self.course, now = course, course.situation
        objective = course.spec.objective
        self.per_second = 1.0 if objective == "time" else TIE_WEIGHT
        self.per_metre = (1.0 if objective == "distance" else TIE_WEIGHT) / (now.speed_min_mps + 1)
        swing_s = max(course.spec.min_segment_s + 2 * course.lag_s, SAMPLE_S)
        usable_mps2 = (now.speed_max_mps - now.speed_min_mps) / swing_s
        usable = min(-now.accel_min_mps2, usable_mps2) * min(now.accel_max_mps2, usable_mps2)
        rate = max(usable, 0.01) / SAMPLE_S  # of excitation, roughly
        self.per_missing = SHORTFALL_WEIGHT / rate
        # An endless need is met as nearly as it can be, like any other that cannot fit.
        strongest = max(-now.accel_min_mps2, now.accel_max_mps2, abs(now.accel_mps2), 1.0)
        beyond_reach = course.start.square_sum + strongest**2 * course.spec.max_time_s / SAMPLE_S
        self.need = min(course.need, beyond_reach)

    def spent(self, swings: Sequence[Swing]) -> float:
        """The cost of a plan, apart from excitation that it lacks."""
        course, end = self.course, swings[-1].end
        slow_mps = course.situation.release_speed_min_mps - course.coast_mps(end) - 0.01
        turns_now = swings[0].request_mps2 * course.situation.request_mps2 < 0
        return (
            self.per_second * (end.time_s - course.start.time_s)
            + self.per_metre * (end.distance_m - course.start.distance_m)
            + SLOW_END_S_PER_MPS * max(0.0, slow_mps)
            + SEGMENT_S * (len(swings) + 1.5 * turns_now)
        )

    def cost(self, swings: Sequence[Swing]) -> float:
        if not swings:
            return np.inf
        missing = max(0.0, self.need - swings[-1].end.excitation)
        return self.spent(swings) + self.per_missing * missing + UNMET_S * (missing > 0)


def refit(prices: Prices, swings: list[Swing]) -> list[Swing]:
    """Better durations for the same swings, or the swings as they were."""
    course, cost, stiffness = prices.course, prices.cost(swings), 0.02
    for _ in range(STEPS):
        if not swings or any(swing.request_mps2 == 0 for swing in swings):
            break
        changes_s = _step(prices, swings, stiffness)
        if changes_s is None or np.abs(changes_s).max() < SAMPLE_S:
            break
        shifts_mps = np.cumsum(changes_s * [swing.request_mps2 for swing in swings])
        turns_mps = [course.coast_mps(swing.end) for swing in swings] + shifts_mps
        # The step is only a proposal: driving it again enforces every bound exactly.
        sign = 1 if swings[0].request_mps2 > 0 else -1
        last_mps = np.copysign(np.inf, swings[-1].request_mps2)
        turns = [one.request_mps2 * other.request_mps2 < 0 for one, other in pairwise(swings)]
        targets_mps = [*compress(turns_mps.tolist(), turns), float(last_mps)]
        fitted = course.drive(sign, targets_mps, endless=True)
        if prices.cost(fitted) < cost - 1e-3:
            swings, cost = fitted, prices.cost(fitted)
        else:
            stiffness *= 6
    return swings


def _step(prices: Prices, swings: Sequence[Swing], stiffness: float) -> Floats | None:
    """The changes of duration that minimise the linearised cost plus a penalty on their size."""
    course, count, end = prices.course, len(swings), swings[-1].end
    requests = np.array([swing.request_mps2 for swing in swings])
    metres, gains = _slopes(course, swings)
    missing_s = prices.per_missing * (prices.need + 0.5 - end.excitation)
    rooms_mps = np.array([swing.limit_mps - course.coast_mps(swing.end) for swing in swings])
    release_mps = course.situation.release_speed_min_mps - course.coast_mps(end)
    spare_s = [swing.duration_s - swing.shortest_s for swing in swings]
    # The variables: each change, then the missing excitation and the missing final speed.
    rows = np.zeros((2 * count + 6, count + 2))
    rows[: count + 2] = np.eye(count + 2)
    rows[count + 2 : -4, :count] = np.tril(np.outer(np.sign(requests), requests))
    rows[-4:, :count] = np.ones(count), metres, prices.per_missing * gains, requests
    rows[-2, -2], rows[-1, -1] = SHORTFALL_WEIGHT, 1.0
    lower = np.r_[np.negative(spare_s), 0, 0, np.full(count + 2, -np.inf), 0, release_mps]
    lower[-2] = min(missing_s, 100 * SHORTFALL_WEIGHT)
    upper = np.r_[
        np.full(count + 2, np.inf),
        np.maximum(np.sign(requests) * rooms_mps, 0),
        max(0.0, course.spec.max_time_s - end.time_s),
        max(0.0, course.spec.max_distance_m - end.distance_m),
        np.inf,
        np.inf,
    ]
    lower[MAX_FITTED : count - 1] = upper[MAX_FITTED : count - 1] = 0.0
    costs = np.r_[
        prices.per_second + prices.per_metre * metres, SHORTFALL_WEIGHT, SLOW_END_S_PER_MPS
    ]
    if missing_s > 0.1 * SHORTFALL_WEIGHT:
        stiffness *= SHORTFALL_WEIGHT
    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        sparse.csc_matrix(stiffness * np.eye(count + 2)),
        costs,
        sparse.csc_matrix(rows),
        lower,
        upper,
        verbose=False,
        eps_abs=1e-3,
        eps_rel=1e-5,
        max_iter=600,
        adaptive_rho_interval=25,  # by default it follows the clock, and results would vary
    )
    changes_s: Floats = solver.solve(raise_error=False).x[:count]
    return changes_s if np.all(np.abs(changes_s) < 1e3) else None


def _slopes(course: Course, swings: Sequence[Swing]) -> tuple[Floats, Floats]:
    """Distance and excitation gained for each second added to each swing."""
    end = swings[-1].end
    slopes = np.zeros((2, len(swings)))
    starts: list[State] = [course.start, *(swing.end for swing in swings)]
    for index, swing in enumerate(swings):
        if MAX_FITTED <= index < len(swings) - 1:
            continue
        state = course.after(starts[index], swing.request_mps2, swing.duration_s + SAMPLE_S)
        for later in swings[index + 1 :]:
            state = course.after(state, later.request_mps2, later.duration_s)
        slopes[:, index] = state.distance_m - end.distance_m, state.excitation - end.excitation
    return slopes[0] / SAMPLE_S, slopes[1] / SAMPLE_S
