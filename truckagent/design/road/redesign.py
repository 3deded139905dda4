"""Planning the rest of a live run: a MILP picks from the table, and a QP fits the pick."""

import logging
import math
from dataclasses import astuple
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from truckagent.design.linear import INF, Program
from truckagent.design.plan import SAMPLE_S, Plan, Situation
from truckagent.design.road.course import Course, Swing
from truckagent.design.road.fallback import fallback_plan, full_swings
from truckagent.design.road.refit import Prices, refit
from truckagent.design.road.table import Table

__all__ = ["fallback_plan", "redesign"]

MAX_TAILS = 20
MAX_REPEATS = 40
MAX_OVERSTEP_MPS = 0.1
CHECK_STEP_S = 0.2

log = logging.getLogger(__name__)


class Tail(NamedTuple):
    """The end of a table entry: its first direction, and the coast speeds at which it turns."""

    sign: int
    turns_mps: tuple[float, ...]

    def repeating(self, times: int) -> "Tail":
        """With its last whole cycle driven several more times."""
        *head, last = self.turns_mps
        return Tail(self.sign, (*head, *head[-2:] * times, last))


def redesign(table: Table, situation: Situation) -> Plan | None:
    """The best plan for the rest of the run, or None if none fits. Never raises.

    If the need cannot be met in the time and road left, the plan gathers as much as it can.
    """
    try:
        return _redesign(table, situation)
    except Exception:  # the plan in force is still good, and the run must go on
        log.exception("redesign failed")
        return None


def _redesign(table: Table, situation: Situation) -> Plan | None:
    if any(map(math.isnan, astuple(situation))):
        return None
    course = Course(table.spec, situation)
    if course.start.excitation >= course.need:
        return course.plan(course.finish([]), "finish")
    prices = Prices(course)
    plain = full_swings(course)
    picks = [plain, *_pick(prices, _tails(table, course, prices.need))]
    picks = sorted({tuple(swings): swings for swings in picks if swings}.values(), key=prices.cost)
    options = sorted([*(refit(prices, swings) for swings in picks[:2]), *picks], key=prices.cost)
    if table.spec.route is not None:
        options = list(islice(filter(partial(_keeps_route, course), options), 1))
    return course.plan(options[0], "redesign") if options else None


def _tails(table: Table, course: Course, need: float) -> list[Tail]:
    """The tails, for the nearest mass, that hold about as much excitation as is missing."""
    spec, now = table.spec, course.situation
    nearest = min(
        range(len(spec.reaches)),
        key=lambda index: (
            not table.plans[index],
            abs(spec.reaches[index].accel_min_mps2 - now.accel_min_mps2)
            + abs(spec.reaches[index].accel_max_mps2 - now.accel_max_mps2) / 2,
            abs(spec.reaches[index].mass_kg - now.mass_kg),
        ),
    )
    lowest_mps = max(spec.speed_min_mps, now.speed_min_mps)
    scale = min(spec.speed_max_mps, now.speed_max_mps) - lowest_mps
    scale /= spec.speed_max_mps - spec.speed_min_mps
    first_mps = max(spec.speed_min_mps, spec.route.rows[0].speed_min_mps if spec.route else 0.0)
    missing = need - course.start.excitation
    if table.plans[nearest]:
        share_left = 1 - now.elapsed_s / spec.max_time_s
        missing = min(missing, max(share_left, 0.01) * table.plans[nearest][-1].excitation)
    misfits: dict[Tail, float] = {}
    for plan in table.plans[nearest]:
        coast_mps, turns_mps, squares = first_mps, [], []
        for segment in plan.segments:
            coast_mps += segment.request_mps2 * segment.duration_s
            turns_mps.append(round(lowest_mps + scale * (coast_mps - spec.speed_min_mps), 2))
            squares.append(segment.request_mps2**2 * segment.duration_s)
        signs = [int(np.sign(segment.request_mps2)) for segment in plan.segments]
        turns = [
            index
            for index, sign in enumerate(signs)
            if sign and sign != next(filter(None, signs[index + 1 :]), 0)
        ]
        for place, index in enumerate(turns):
            kept = (*(turns_mps[turn] for turn in turns[place:-1]), signs[turns[-1]] * math.inf)
            tail = _from_here(Tail(signs[index], kept), course)
            # The first swing is entered somewhere along its length.
            most, least = (
                plan.excitation * sum(squares[index + k :]) / sum(squares) for k in (0, 1)
            )
            misfit = max(0.0, least - missing, missing - most) + 0.1 * abs(most - missing)
            misfits[tail] = min(misfit, misfits.get(tail, math.inf))
    return sorted(misfits, key=misfits.__getitem__)[:MAX_TAILS]


def _from_here(tail: Tail, course: Course) -> Tail:
    """A tail that starts against the request in force must wait until that has been held."""
    if tail.sign * course.situation.request_mps2 < 0 and course.owed_s() > 0:
        return Tail(-tail.sign, (tail.sign * math.inf, *tail.turns_mps))
    return tail


def _pick(prices: Prices, tails: list[Tail]) -> list[list[Swing]]:
    """Choose one tail, and how often to repeat its last cycle, within the time and road left.

    The tail that is next best as it stands comes along, since fitting may change the order.
    """
    course = prices.course
    driven = {tail: course.drive(*tail, endless=False) for tail in tails}
    tails = [tail for tail in tails if driven[tail]]
    if not tails:
        return []
    ends = [driven[tail][-1].end for tail in tails]
    totals = np.array([(end.time_s, end.distance_m, end.excitation) for end in ends]).T
    cycles = np.array([_cycle(course, tail) for tail in tails]).T
    most_repeats = MAX_REPEATS * ((totals[2] < prices.need) & (cycles[2] > 0))

    program = Program()
    costs = [prices.spent(driven[tail]) for tail in tails]
    chosen = program.columns(len(tails), 0, 1, costs, integer=True)
    cycle_costs = prices.per_second * cycles[0] + prices.per_metre * cycles[1]
    repeats = program.columns(len(tails), 0, most_repeats, cycle_costs, integer=True)
    missing = program.columns(1, 0, INF, prices.per_missing)
    program.row(1, 1, (chosen, 1))
    program.rows(-INF, 0, (repeats, 1), (chosen, -most_repeats))
    for index, limit in enumerate((course.spec.max_time_s, course.spec.max_distance_m)):
        program.rows(-INF, 1e-6, (chosen, totals[index] - limit), (repeats, cycles[index]))
    # Spare excitation of one tail must not seem to make up for another in the relaxation.
    gathered = np.minimum(totals[2], prices.need)
    program.row(prices.need, INF, (chosen, gathered), (repeats, cycles[2]), (missing, 1))
    solution = program.solve(
        mip_max_nodes=50, mip_heuristic_effort=0.0, mip_heuristic_run_feasibility_jump=False
    )
    if solution is None:
        return []
    index = int(solution[chosen].argmax())
    tail = tails.pop(index).repeating(round(solution[repeats][index]))
    rivals = sorted((driven[other] for other in tails), key=prices.cost)
    return [course.drive(*tail, endless=True), *rivals[:1]]


def _cycle(course: Course, tail: Tail) -> tuple[float, float, float]:
    """The time, distance and excitation of one more of a tail's last cycle."""
    now = course.situation
    if len(tail.turns_mps) < 3 or not now.accel_min_mps2 < 0 < now.accel_max_mps2:
        return 0.0, 0.0, 0.0
    low_mps, high_mps = sorted(tail.turns_mps[-3:-1])
    if math.isinf(high_mps - low_mps):
        return 0.0, 0.0, 0.0
    start = state = course.start._replace(accel_mps2=now.accel_min_mps2)
    for request_mps2 in (now.accel_max_mps2, now.accel_min_mps2):
        held_s = max((high_mps - low_mps) / abs(request_mps2), course.spec.min_segment_s, SAMPLE_S)
        state = course.after(state, request_mps2, held_s)
    time_s = state.time_s - start.time_s
    return time_s, time_s * (low_mps + high_mps) / 2, state.square_sum - start.square_sum


def _keeps_route(course: Course, swings: list[Swing]) -> bool:
    """Whether the speed stays in the route's window, or at least heads back into it."""
    state = course.start
    for swing in swings:
        steps = math.ceil(swing.duration_s / CHECK_STEP_S)
        for _ in range(steps):
            state = course.after(state, swing.request_mps2, swing.duration_s / steps)
            bounds, speed_mps = course.bounds_at(state), state.speed_mps
            too_fast = speed_mps > bounds.speed_max_mps + MAX_OVERSTEP_MPS
            too_slow = speed_mps < bounds.speed_min_mps - MAX_OVERSTEP_MPS
            recovery = swing.request_mps2 if swing is swings[0] else 0.0
            if (too_fast and recovery >= 0) or (too_slow and recovery <= 0):
                return False
    return True
