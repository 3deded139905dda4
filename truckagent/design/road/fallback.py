"""A plan at once, without a solver: Theorem 1's full swings, from the truck's present state."""

from truckagent.design.plan import Plan, Situation
from truckagent.design.road.course import Course, Swing
from truckagent.design.road.table import TableSpec

__all__ = ["fallback_plan"]


def fallback_plan(spec: TableSpec, situation: Situation) -> Plan:
    """Swing across the whole window until the need is met, or time or road run out."""
    course = Course(spec, situation)
    if course.start.excitation >= course.need:
        return course.plan(course.finish([]), "finish")
    return course.plan(full_swings(course), "fallback")


def full_swings(course: Course) -> list[Swing]:
    """They carry on in the direction of the request in force."""
    return course.drive(-1 if course.situation.request_mps2 < 0 else 1, (), endless=True)
