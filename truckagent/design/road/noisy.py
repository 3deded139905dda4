"""A profile for the estimator's own variance under coloured noise, by the planner of live runs."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from truckagent.confidence import normal_quantile
from truckagent.design.criterion import HOP, HOP_S, STEP_S, Criterion
from truckagent.design.desk.refusal import Infeasible
from truckagent.design.noise import KINDS, Delays, PlanningNoise
from truckagent.design.plan import SAMPLE_S
from truckagent.design.problem import Problem
from truckagent.design.profile import Floats, Model, Profile
from truckagent.design.road.course import PlannedCourse
from truckagent.design.road.redesign import best_swings
from truckagent.design.road.table import AccelRange, TableSpec
from truckagent.design.road.tabulate import at_start, best_rhythms
from truckagent.design.stealth import RAMP_DELAY_S
from truckagent.errors import InputError

LONGEST_S = 120.0  # of a live run too
SHORTEST_SEGMENT_S = 0.3  # a one-second average hardly sees a shorter one
_PER_STEP = round(STEP_S / SAMPLE_S)


class NoisyDesign(NamedTuple):
    profile: Profile
    relative_error: float  # from the noise alone: a calibration's own doubt comes on top


def design_against(
    problem: Problem, noise: PlanningNoise, relative_error: float, confidence: float
) -> NoisyDesign:
    """Re-simulated at 100 Hz and checked against every limit. Raises Infeasible or InputError."""
    if (problem.max_time_s or 0.0) > LONGEST_S:
        raise InputError(
            f"with a noise, max time is {LONGEST_S:g} s at most, got {problem.max_time_s:g}"
        )
    model, quantile = Model(problem), normal_quantile(confidence)
    need = math.inf if problem.objective == "accuracy" else (quantile / relative_error) ** 2
    requests_mps2 = planned_requests(model, noise, need)
    profile = model.simulate(requests_mps2) if len(requests_mps2) else None
    gathered = gathered_by(profile, noise) if profile else np.zeros(1)
    if profile and gathered[-1] >= need:
        hops = int(np.argmax(gathered >= need))
        held = (np.diff(profile.request_mps2) != 0).nonzero()[0]
        turned = max(held[held < hops * HOP * _PER_STEP - 1], default=-1) + 1
        samples = max(hops * HOP * _PER_STEP, turned + math.ceil(problem.min_segment_s / SAMPLE_S))
        profile = model.simulate(profile.request_mps2[:samples])
        gathered = gathered_by(profile, noise)
    enough = gathered[-1] >= need or (need == math.inf and gathered[-1] > quantile**2)
    if not (profile and enough and model.keeps_bounds(profile)):
        raise _refusal(model, profile, quantile / max(float(gathered[-1]), 1e-12) ** 0.5)
    return NoisyDesign(profile, quantile / float(gathered[-1]) ** 0.5)


def planned_requests(
    model: Model, noise: PlanningNoise, need: float, reference_mps: float = 0.0
) -> Floats:
    """One for each sample, or none. With a reference, they are stealth's."""
    problem, bounds = model.problem, model.loosest
    accels = AccelRange(1.0, bounds.accel_min_mps2, bounds.accel_max_mps2)
    spec = TableSpec(
        objective="stealth" if reference_mps else problem.objective,
        speed_min_mps=bounds.speed_min_mps,
        speed_max_mps=bounds.speed_max_mps,
        pole=problem.pole,
        reaches=(accels,),
        min_segment_s=max(problem.min_segment_s, SHORTEST_SEGMENT_S),
        max_time_s=problem.max_time_s or LONGEST_S,
        max_distance_m=problem.max_distance_m or 2 * LONGEST_S * bounds.speed_max_mps,
        route=problem.route,
        delays=Delays(),  # a dead time that all requests share changes nothing but the start
    )
    situation = at_start(spec, accels, noise, 1.01 * need)  # the plan's steps are coarser than ours
    if reference_mps:
        spec = replace(spec, pole=math.exp(-SAMPLE_S / (model.lag_s + RAMP_DELAY_S)))
        situation = replace(situation, speed_mps=reference_mps, reference_mps=reference_mps)
    rhythms = {
        rhythm
        for kind in (noise, *KINDS.values())
        for rhythm in best_rhythms(PlannedCourse(spec, replace(situation, noise=kind)))
    }
    swings = best_swings(PlannedCourse(spec, situation), rhythms, thorough=True) or []
    counts = [round(swing.duration_s / SAMPLE_S) for swing in swings]
    return np.repeat(np.array([swing.request_mps2 for swing in swings]), np.array(counts, int))


def gathered_by(profile: Profile, noise: PlanningNoise) -> Floats:
    steps = profile.samples // _PER_STEP
    accel_mps2, speed_mps = (
        signal[: steps * _PER_STEP].reshape(steps, _PER_STEP).mean(axis=1)
        for signal in (profile.accel_mps2, profile.speed_mps)
    )
    return Criterion(noise, profile.duration_s + HOP_S).gathered(accel_mps2, speed_mps)


def _refusal(model: Model, profile: Profile | None, reached: float) -> Infeasible:
    problem = model.problem
    if profile and not model.keeps_bounds(profile):
        return Infeasible("found no profile that keeps to the route", "route", {}, False)
    by_road = problem.max_distance_m and (
        not problem.max_time_s or not profile or profile.duration_s < 0.9 * problem.max_time_s
    )
    limit = f"{problem.max_distance_m:g} m" if by_road else f"{problem.max_time_s or LONGEST_S:g} s"
    best = f"the best gives ±{100 * reached:.2f} %" if reached < 1 else "none tells the mass"
    reason = f"found no profile within {limit} against this noise: {best}"
    return Infeasible(reason, "max_distance" if by_road else "max_time", {}, False)
