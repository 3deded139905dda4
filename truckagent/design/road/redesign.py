"""Planning the rest of a live run: a MILP mixes the table's cycles, and a QP fits the mix."""

import logging
import math
from collections.abc import Iterable, Iterator
from itertools import chain, cycle
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from truckagent.design.criterion import Floats
from truckagent.design.linear import INF, Program
from truckagent.design.plan import Plan, Situation
from truckagent.design.road.course import PlannedCourse, Swing
from truckagent.design.road.cycles import CycleTrial
from truckagent.design.road.fallback import USUAL, fallback_plan, gentler, in_rhythm
from truckagent.design.road.outlook import SHORTFALL_S, Outlook
from truckagent.design.road.refit import refit
from truckagent.design.road.rhythm import Rhythm, from_now
from truckagent.design.road.table import Table

__all__ = ["fallback_plan", "redesign"]

MAX_OVERSTEP_MPS = 0.1
CHECK_STEP_S = 0.2
_SPARE_SHARE, _SPARE_S = 0.3, 4.0  # planned beyond the need: the run stops on what it measures
_THOROUGH = (40, 60)  # steps, and swings fitted
_BRISK = (3, 6)  # a stealth run is longer, and each step costs more
_USUAL_REST_S = 12.0
# Errors of the smoothing, in σ, each of which the mix must survive. Information is concave in
# the counts of the cycles, and these are the planes that bound it.
_SMOOTHINGS = np.array([(beta, 1.0) for beta in (0, 4, 8, 14, 22, 32, 45, 64, 90, 130)])
_WORTH_CHANGING_S = 0.05
# The mix adds up cycles as if each stood alone, and can come out worse than one rhythm kept up.
_PLAIN = [Rhythm(period_s, climb) for period_s in (4.5, 6.5, 10.0) for climb in (0.0, 0.35, 0.7)]
_LEVEL = [Rhythm(period_s, 0.0) for period_s in (3.0, 4.5, 6.5, 10.0)]

log = logging.getLogger(__name__)


class Cycle(NamedTuple):
    """A rhythm at the accelerations possible now, under the present noise."""

    halves_s: tuple[float, float]
    gain_mps: float
    moments: Floats

    @property
    def period_s(self) -> float:
        return sum(self.halves_s)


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
    numbers = [value for value in vars(situation).values() if isinstance(value, float)]
    if any(map(math.isnan, numbers)) or situation.noise.fault():
        return None
    course = PlannedCourse(table.spec, situation)
    found = best_swings(course, _rhythms(table, situation))
    return course.plan(found, "redesign") if found else None


def best_swings(
    course: PlannedCourse, rhythms: set[Rhythm], thorough: bool = False
) -> list[Swing] | None:
    """`thorough` fits every draft, and for longer: that is for the desk, not for the road."""
    outlooks = [Outlook(one) for one in (course, gentler(course)) if one]
    drafts = [(*costed, outlook) for outlook in outlooks for costed in _drafts(outlook, rhythms)]
    drafts.sort(key=itemgetter(0))
    options = [(cost, swings) for cost, swings, _ in drafts]
    usual = _BRISK if course.situation.reference_mps else ()
    for _, swings, outlook in drafts if thorough else drafts[:1]:
        fitted = refit(outlook, swings, *(_THOROUGH if thorough else usual))
        if fitted is not swings:
            options.append((outlook.cost(fitted), fitted))
    options.sort(key=itemgetter(0))
    routed = course.spec.route is not None
    return next((s for _, s in options if not routed or _keeps_route(course, s)), None)


def _rhythms(table: Table, now: Situation) -> set[Rhythm]:
    """Those of every kind of noise, for the nearest range of accelerations."""
    entries = min(
        zip(table.spec.reaches, table.plans, strict=False),
        key=lambda row: (
            not row[1],
            abs(row[0].accel_min_mps2 - now.accel_min_mps2)
            + abs(row[0].accel_max_mps2 - now.accel_max_mps2) / 2,
            abs(row[0].mass_kg - now.mass_kg),
        ),
        default=(None, ()),
    )[1]
    return {*map(Rhythm.of, entries), USUAL._replace(climb=0.0)}


def _drafts(outlook: Outlook, rhythms: Iterable[Rhythm]) -> list[tuple[float, list[Swing]]]:
    """Ways to drive on, with their costs: the best mix, plain rhythms, the plan in force."""
    course, now = outlook.course, outlook.course.situation
    plain = _LEVEL if now.reference_mps else _PLAIN
    if now.reference_mps:  # it has no window to climb through
        rhythms = {one._replace(climb=0.0) for one in (*rhythms, *_LEVEL)}
    trial = CycleTrial(
        course.spec, now.noise, now.accel_min_mps2, now.accel_max_mps2, now.coast_mps2
    )
    cycles = [
        Cycle(halves_s, course.gain_mps(halves_s), sum(halves_s) * trial.per_second(halves_s))
        for halves_s in sorted({course.halves_s(rhythm) for rhythm in rhythms})
    ]
    if now.reference_mps:
        band_mps = now.speed_max_mps - now.speed_min_mps
        cycles = [one for one in cycles if course.swing_mps(one.halves_s) <= band_mps] or cycles[:1]
    level = min(
        cycles, key=lambda one: (abs(one.gain_mps) > 0.1, -_gain(outlook, one, _USUAL_REST_S))
    )
    mix = _mix(outlook, cycles, level)
    planned_s = outlook.left_s
    if not outlook.endless:
        planned_s = (1 + _SPARE_SHARE) * sum(one.period_s for one in mix) + _SPARE_S
    ways = [*_orders(outlook, mix, level), *(in_rhythm(course, one) for one in plain)]
    drives = [course.drive(durations_s, now.elapsed_s + planned_s) for durations_s in ways]
    costs = [outlook.cost(swings) for swings in drives]
    if now.ahead_s:
        # Its last swing may have been cut short. The level cycle takes over in step.
        kept_s = now.ahead_s[:-1] or now.ahead_s
        up_next = (now.request_mps2 < 0) == (len(kept_s) % 2 == 1)
        onward_s = cycle(level.halves_s if up_next else level.halves_s[::-1])
        drives.append(course.drive(chain(kept_s, onward_s), now.elapsed_s + planned_s))
        costs.append(outlook.cost(drives[-1]) - _WORTH_CHANGING_S)
    return [(cost, swings) for cost, swings in zip(costs, drives, strict=True) if swings]


def _orders(outlook: Outlook, mix: list[Cycle], level: Cycle) -> Iterator[Iterator[float]]:
    """The mix as durations. Climbing early tells sooner; climbing late takes less road."""
    course, now = outlook.course, outlook.course.situation
    orders = [sorted(mix, key=lambda one: sign * one.gain_mps) for sign in (-1, 1)]
    for order in dict.fromkeys(tuple(one.halves_s for one in order) for order in orders):
        yield course.in_turn([*order, level.halves_s])
    if course.spec.objective == "distance":
        # Down to the lowest speed at every turn, and then the rise that the release needs.
        low_s = (level.halves_s[0], math.inf)
        rise_mps = max(now.release_speed_min_mps - now.speed_min_mps, 0.0)
        last_s = (max(low_s[0], rise_mps / now.accel_max_mps2), math.inf)
        cycles = round(sum(one.period_s for one in mix) / level.period_s)
        for count in range(max(cycles - 2, 0), cycles + 1):
            yield from_now([*[low_s] * count, last_s, low_s], now.request_mps2, now.held_s)


def _planes(moments: Floats) -> Floats:
    planes: Floats = np.sum(_SMOOTHINGS @ moments * _SMOOTHINGS, axis=1)
    return planes


def _headroom(outlook: Outlook) -> Floats:
    """How far each plane already lies above the information gathered."""
    headroom: Floats = _planes(outlook.moments) + _SMOOTHINGS[:, 0] ** 2 - outlook.gathered
    return headroom


def _gain(outlook: Outlook, one: Cycle, duration_s: float) -> float:
    """The information that this long of one cycle would add."""
    return float(np.min(_headroom(outlook) + _planes(one.moments) * duration_s / one.period_s))


def _mix(outlook: Outlook, cycles: list[Cycle], level: Cycle) -> list[Cycle]:
    """How often to drive each cycle, to meet the need within the window, time and road left."""
    course, now = outlook.course, outlook.course.situation
    periods_s = np.array([one.period_s for one in cycles])
    gains_mps = np.array([one.gain_mps for one in cycles])
    swings_mps = np.array([course.swing_mps(one.halves_s) for one in cycles])
    level_rate = max(_gain(outlook, level, _USUAL_REST_S) / _USUAL_REST_S, 1e-9)
    missing = 2 * level_rate * outlook.left_s + 1  # more than can be had
    if not outlook.endless:
        missing = min(outlook.missing, missing)
    if course.spec.objective == "time":  # the time that must pass anyway is to be well used
        missing = max(missing, *(_gain(outlook, one, outlook.least_s) for one in cycles))
    # Speed gained is carried for half of the rest of the run, on average.
    rest_s = min(max(missing / level_rate, outlook.least_s), outlook.left_s)
    roads_m = periods_s * (now.speed_min_mps + swings_mps / 2) + gains_mps * rest_s / 2

    program = Program()
    costs = outlook.per_second * periods_s + outlook.per_metre * roads_m
    if now.reference_mps:  # a triangle's mean square is a twelfth of its span squared
        costs += periods_s * (swings_mps / outlook.straying_mps) ** 2 / 12
    counts = program.columns(
        len(cycles), 0, np.ceil(outlook.left_s / periods_s), costs, integer=True
    )
    short = program.columns(1, 0, INF, SHORTFALL_S)
    planes = np.array([_planes(one.moments) for one in cycles]).T
    for plane, headroom in zip(planes / missing, _headroom(outlook) / missing, strict=True):
        if headroom < 1:
            program.row(1 - headroom, INF, (counts, plane), (short, 1))
    # The last cycle may be left unfinished.
    program.row(outlook.least_s, outlook.left_s + periods_s.max(), (counts, periods_s))
    program.row(-INF, outlook.left_m + roads_m.max(), (counts, roads_m))
    margin_mps = course.swing_mps(level.halves_s) / 2
    rooms_mps = [max(course.room_mps(sign) - margin_mps, 0.1) for sign in (-1, 1)]
    program.row(-rooms_mps[0], rooms_mps[1], (counts, gains_mps))
    solution = program.solve(mip_max_nodes=30, mip_rel_gap=0.03, mip_heuristic_effort=0.0, **_QUICK)
    if solution is None:
        return [level] * math.ceil(rest_s / level.period_s)
    chosen = zip(cycles, solution[counts].round().astype(int).tolist(), strict=True)
    return [one for one, count in chosen for _ in range(count)]


# It costs more than the whole solve. HiGHS before 1.11 has no such heuristic, and ignores this.
_QUICK = {"mip_heuristic_run_feasibility_jump": False}


def _keeps_route(course: PlannedCourse, swings: list[Swing]) -> bool:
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
