"""A stealth profile for the desk, by the planner of live runs."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from truckagent.confidence import normal_quantile
from truckagent.design.desk.refusal import Infeasible
from truckagent.design.noise import PlanningNoise
from truckagent.design.plan import SAMPLE_S, Segment
from truckagent.design.problem import NOISE_RATIO, Problem, relative_error_for
from truckagent.design.profile import Floats, Model, Profile
from truckagent.design.road.noisy import LONGEST_S, gathered_by, planned_requests
from truckagent.design.stealth import JERK_MPS3, USUAL_KG, Departure
from truckagent.errors import InputError

# The paper's noise at 100 Hz, as a one-second Hann window leaves it.
_PAPERS_NOISE = PlanningNoise(white_mps2=(1.5 * SAMPLE_S * NOISE_RATIO) ** 0.5)
_EDGE_MPS = 0.02  # room for closing the profile, which moves it by a sample's worth
_SETTLED_LAGS = 4.0  # held at the end, so that the truck is handed back steady


class StealthDesign(NamedTuple):
    profile: Profile
    segments: tuple[Segment, ...]  # before their steps became ramps
    relative_error: float  # from the noise alone
    cost: dict[str, float]


def design_stealth(
    problem: Problem, noise: PlanningNoise | None, relative_error: float, confidence: float
) -> StealthDesign:
    """About the middle of the problem's window. With no noise, the target is its excitation.

    Raises Infeasible or InputError.
    """
    if (longest_s := problem.max_time_s or LONGEST_S) > LONGEST_S:
        raise InputError(f"for stealth, max time is {LONGEST_S:g} s at most, got {longest_s:g}")
    model, quantile = Model(problem), normal_quantile(confidence)
    lowest_mps, highest_mps, down_mps2, _ = model.loosest
    if not down_mps2:
        raise InputError("stealth must slow down too, so the least acceleration must be below 0")
    model.start_mps = (lowest_mps + highest_mps) / 2
    need = (quantile / relative_error) ** 2 if noise else problem.target / NOISE_RATIO
    best = float("inf")
    inside = Model(replace(problem, speed_mps=(lowest_mps + _EDGE_MPS, highest_mps - _EDGE_MPS)))
    planned_mps2 = planned_requests(inside, noise or _PAPERS_NOISE, need, model.start_mps)
    for held_mps2 in _closed(planned_mps2):
        profile = model.simulate(_ramped(held_mps2, model))
        if profile.duration_s > longest_s or profile.distance_m > problem.distance_limit_m:
            break
        if not model.keeps_bounds(profile):
            continue
        if noise:
            error = quantile / max(float(gathered_by(profile, noise)[-1]), 1e-12) ** 0.5
        else:
            error = relative_error_for(max(profile.excitation, 1e-12), confidence)
        best = min(best, error)
        if error <= relative_error if noise else profile.excitation >= problem.target:
            departure = Departure(model.start_mps)
            for speed_mps in profile.speed_mps.tolist():
                departure.add(SAMPLE_S, speed_mps)
            segments = model.simulate(held_mps2).segments
            return StealthDesign(profile, segments, error, departure.cost(USUAL_KG))
    by_road = problem.distance_limit_m < longest_s * model.start_mps
    limit = f"{problem.max_distance_m:g} m" if by_road else f"{longest_s:g} s"
    found = f"the best gives ±{100 * best:.2f} %" if best < 1 else "none tells the mass"
    reason = f"found no profile within {limit} and this band: {found}"
    raise Infeasible(reason, "max_distance" if by_road else "max_time", {}, False)


def _closed(requests_mps2: Floats) -> Iterator[Floats]:
    """Ever longer profiles that end at the reference with no time lost.

    Each is the plan up to a crossing of the reference, and then the same backward: that mirrors
    the speed about the crossing.
    """
    gained_mps = np.cumsum(requests_mps2)
    for last in np.flatnonzero(gained_mps[:-1] * gained_mps[1:] <= 0).tolist():
        half_mps2 = requests_mps2[: last + 1].copy()
        # What is left over, under one sample's worth, is taken from the requests that caused it.
        causes = half_mps2 * gained_mps[last] > 0
        half_mps2[causes] *= 1 - gained_mps[last] / (half_mps2[causes].sum() or 1.0)
        yield np.r_[half_mps2, half_mps2[::-1]]


def _ramped(requests_mps2: Floats, model: Model) -> Floats:
    """A moving average keeps the end speed and the mean."""
    samples = max(int(np.ceil(np.ptp(requests_mps2) / JERK_MPS3 / SAMPLE_S)), 1)
    ramped_mps2 = np.convolve(requests_mps2, np.full(samples, 1 / samples))
    return np.pad(ramped_mps2, (0, round(_SETTLED_LAGS * model.lag_s / SAMPLE_S) + 1))
