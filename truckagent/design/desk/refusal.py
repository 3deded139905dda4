"""Why a problem has no profile, and what would be enough."""

import math
from dataclasses import replace

from truckagent.design.desk.fast import Optimiser
from truckagent.design.plan import SAMPLE_S
from truckagent.design.problem import MAX_HORIZON_S, Problem
from truckagent.design.profile import Model, Profile
from truckagent.design.theorems import least_distance_bound_m
from truckagent.errors import InputError, TruckagentError

__all__ = ["Infeasible"]


class Infeasible(TruckagentError):
    """No profile was found.

    `binding` is "max_time", "max_distance", "accel_min", "route" or "window". `enough` maps fields
    of the Problem to values with which a profile was found. `proven` is true where a closed form
    shows that none exists.
    """

    def __init__(
        self, message: str, binding: str, enough: dict[str, float], proven: bool = False
    ) -> None:
        super().__init__(message, binding, enough, proven)
        self.binding, self.enough, self.proven = binding, enough, proven

    def __str__(self) -> str:
        return str(self.args[0])


def cannot_fit(model: Model) -> bool:
    """Whether closed forms rule every profile out. Raises InputError past the longest horizon."""
    problem, loosest = model.problem, model.loosest
    least_s = model.least_time_s()
    if least_s > MAX_HORIZON_S and loosest.accel_min_mps2 < 0 and not model.varies:
        raise InputError(
            f"an excitation of {problem.target:.6g} takes longer than the longest horizon, "
            f"{MAX_HORIZON_S:g} s, at these accelerations; ask for less accuracy"
        )
    least_m = least_s * loosest.speed_min_mps
    if not model.varies and loosest.accel_min_mps2 < 0:
        least_m = max(least_m, least_distance_bound_m(loosest, problem.target))
    return least_s > (problem.max_samples + 0.5) * SAMPLE_S or least_m > problem.distance_limit_m


def rescue_or_refuse(model: Model, proven: bool) -> Profile:
    """Lift the limits one at a time to find the one that binds. Raises Infeasible.

    Right at the edge, a profile found that way can keep the limits after all, and is returned.
    """
    problem = model.problem
    asked = replace(problem, excitation=problem.target or 1e-3)
    lead = "no profile fits" if proven else "found no profile"
    if problem.max_distance_m:
        found = _attempt(replace(asked, objective="distance", max_distance_m=None))
        if found and model.accepts(found[0]):
            return found[0]
        if found:
            road_m = _round_up(found[0].distance_m)
            raise Infeasible(
                f"{lead} within {problem.max_distance_m:g} m: the max distance binds; "
                f"this target needs at least {road_m:g} m",
                "max_distance",
                {"max_distance_m": road_m},
                proven,
            )
    if problem.max_time_s:
        found = _attempt(replace(asked, objective="time", max_time_s=None, max_distance_m=None))
        if found:
            fastest = min(found, key=lambda profile: (profile.samples, profile.distance_m))
            if model.accepts(fastest):
                return fastest
            enough = {"max_time_s": max(problem.max_time_s, _round_up(found[0].duration_s))}
            needs = f"this target needs at least {enough['max_time_s']:g} s"
            if found[0].distance_m > problem.distance_limit_m:
                enough["max_distance_m"] = _round_up(found[0].distance_m)
                needs += f", and in that time {enough['max_distance_m']:g} m"
            message = f"{lead} within {problem.max_time_s:g} s: the max time binds; {needs}"
            raise Infeasible(message, "max_time", enough, proven)
    raise _beyond_limits(asked, lead, proven)


def _beyond_limits(problem: Problem, lead: str, proven: bool) -> Infeasible:
    """The refusal when more time and road would not help."""
    model = Model(replace(problem, objective="time", max_time_s=None, max_distance_m=None))
    most, reached_s, reached_m = Optimiser(model).reach()
    if model.varies:
        binding, cause = "route", "the route binds"
        if reached_s < MAX_HORIZON_S - 1:
            place = f"{reached_s:.1f} s" if model.by_time else f"{reached_m:.1f} m"
            cause += f": its bounds cannot be kept beyond {place}"
        else:
            cause += f": it allows too little within {MAX_HORIZON_S:g} s"
    elif model.loosest.accel_min_mps2 == 0:
        binding, cause = "accel_min", "the least acceleration binds: the truck cannot slow down"
    else:
        binding = "window"
        cause = f"the speed window binds: it is too narrow for this lag within {MAX_HORIZON_S:g} s"
    if most < 1e-3:
        return Infeasible(f"{lead}: {cause}", binding, {}, proven)
    digit = 10.0 ** (math.floor(math.log10(most)) - 2)
    most = float(f"{math.floor(0.99 * most / digit) * digit:.3g}")
    message = f"{lead}: {cause}; with no limit on time or distance, an excitation of {most:g} fits"
    return Infeasible(message, binding, {"excitation": most}, proven)


def _attempt(problem: Problem) -> list[Profile]:
    """The best profile, followed by all that were found."""
    model = Model(problem)
    if cannot_fit(model):
        return []
    optimiser = Optimiser(model)
    best = optimiser.solve()
    return [best, *optimiser.found] if best else []


def _round_up(value: float) -> float:
    return math.ceil(10 * value - 1e-9) / 10
