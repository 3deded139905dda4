"""Solving a table: for each mass, kind of noise and rate of climb, the cycle that tells most."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from truckagent.design.noise import KINDS, PlanningNoise
from truckagent.design.plan import Plan, Situation
from truckagent.design.problem import Problem
from truckagent.design.road.course import PlannedCourse
from truckagent.design.road.cycles import CycleTrial
from truckagent.design.road.rhythm import Rhythm
from truckagent.design.road.table import AccelRange, Table, TableSpec

CLIMBS = (0.0, 0.5, 1.0)
PERIODS_S = np.geomspace(1.0, 20.0, 32).tolist()  # a tenth apart: the optimum is flat


def build_table(spec: TableSpec, progress: Callable[[int, int], None] = lambda *_: None) -> Table:
    """Solve the table, calling `progress(done, total)` on the way. Raises InputError."""
    plans: list[tuple[Plan, ...]] = []
    progress(0, len(spec.reaches))
    for accels in spec.reaches:
        Problem(  # for its check that the route and the limits leave room
            speed_mps=(spec.speed_min_mps, spec.speed_max_mps),
            accel_mps2=(accels.accel_min_mps2, accels.accel_max_mps2),
            route=None if spec.objective == "stealth" else spec.route,  # whose band moves
        )
        plans.append(tuple(_entries(spec, accels)))
        progress(len(plans), len(spec.reaches))
    return Table(spec, tuple(plans))


def at_start(
    spec: TableSpec, accels: AccelRange, noise: PlanningNoise, needed_information: float
) -> Situation:
    """Rolling steadily at the lowest speed."""
    lowest_mps = max(spec.speed_min_mps, spec.route.rows[0].speed_min_mps if spec.route else 0.0)
    return Situation(
        mass_kg=accels.mass_kg,
        speed_mps=lowest_mps,
        accel_mps2=0.0,
        request_mps2=0.0,
        held_s=0.0,
        elapsed_s=0.0,
        travelled_m=0.0,
        speed_min_mps=spec.speed_min_mps,
        speed_max_mps=spec.speed_max_mps,
        accel_min_mps2=accels.accel_min_mps2,
        accel_max_mps2=accels.accel_max_mps2,
        release_speed_min_mps=spec.speed_min_mps,
        coast_mps2=accels.coast_mps2,
        noise=noise,
        needed_information=needed_information,
    )


def best_rhythms(course: PlannedCourse) -> list[Rhythm]:
    """For each of CLIMBS, the period that tells most in a second, among those that fit."""
    spec, now = course.spec, course.situation
    trial = CycleTrial(spec, now.noise, now.accel_min_mps2, now.accel_max_mps2, now.coast_mps2)
    window_mps, best = spec.speed_max_mps - spec.speed_min_mps, []
    for climb in CLIMBS:
        rhythms = {course.halves_s(Rhythm(s, climb)): Rhythm(s, climb) for s in PERIODS_S}
        fitting = [halves_s for halves_s in rhythms if course.swing_mps(halves_s) <= window_mps]
        best.append(
            rhythms[max(fitting or [min(rhythms)], key=lambda one: trial.per_second(one)[1, 1])]
        )
    return best


def _entries(spec: TableSpec, accels: AccelRange) -> Iterator[Plan]:
    # A cycle is kept whole, as on an open road. Redesign cuts it to the limits in force.
    spec_open = replace(spec, route=None, speed_max_mps=1e6, max_time_s=1e6, max_distance_m=1e9)
    for kind, noise in KINDS.items():
        course = PlannedCourse(replace(spec, route=None), at_start(spec, accels, noise, 0.0))
        open_road = PlannedCourse(spec_open, replace(course.situation, speed_max_mps=1e6))
        for rhythm in best_rhythms(course):
            plan = open_road.plan(open_road.drive(course.halves_s(rhythm)), "table")
            yield replace(plan, noise=kind)
