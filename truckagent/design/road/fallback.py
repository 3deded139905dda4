"""A plan at once, without a solver: one rhythm, from the truck's present state to the limits."""

from collections.abc import Iterator
from dataclasses import replace

from truckagent.design.plan import Plan, Situation
from truckagent.design.road.course import PlannedCourse
from truckagent.design.road.rhythm import Rhythm
from truckagent.design.road.table import TableSpec

__all__ = ["fallback_plan"]

# Near the best for every kind of noise but white, and it takes about 20 s to cross the window.
USUAL = Rhythm(period_s=4.5, climb=0.7)


def gentler(course: PlannedCourse) -> PlannedCourse | None:
    """With weaker requests, if the window is too narrow for the usual swing at full strength."""
    now, window_mps = course.situation, course.room_mps(1) + course.room_mps(-1)
    swing_mps = course.swing_mps(course.halves_s(USUAL._replace(climb=0.0)))
    if not 0 < window_mps < swing_mps:
        return None
    share = window_mps / swing_mps
    weaker = replace(
        now, accel_min_mps2=share * now.accel_min_mps2, accel_max_mps2=share * now.accel_max_mps2
    )
    return PlannedCourse(course.spec, weaker)


def in_rhythm(course: PlannedCourse, rhythm: Rhythm) -> Iterator[float]:
    """The swings' durations. Where the window is used up, a level cycle takes over."""
    halves_s, level_s = course.halves_s(rhythm), course.halves_s(rhythm._replace(climb=0.0))
    gain_mps = course.gain_mps(halves_s)
    room_mps = course.room_mps(gain_mps) - course.swing_mps(level_s)
    cycles = int(min(room_mps / abs(gain_mps), course.spec.max_time_s)) if gain_mps else 0
    return course.in_turn([*[halves_s] * cycles, level_s])


def fallback_plan(spec: TableSpec, situation: Situation, rhythm: Rhythm = USUAL) -> Plan:
    course = PlannedCourse(spec, situation)
    course = gentler(course) or course
    if spec.objective in ("distance", "stealth"):
        rhythm = rhythm._replace(climb=0.0)
    return course.plan(course.drive(in_rhythm(course, rhythm)), "fallback")
