"""From a problem to a checked profile, by any of the three methods."""

import math
import time
from dataclasses import dataclass

from truckagent.design.desk.blocks import cost_of, make_blocks
from truckagent.design.desk.branching import branch_and_bound
from truckagent.design.desk.fast import Optimiser
from truckagent.design.desk.refusal import cannot_fit, rescue_or_refuse
from truckagent.design.plan import SAMPLE_S
from truckagent.design.problem import MAX_HORIZON_S, Problem
from truckagent.design.profile import Model, Profile
from truckagent.errors import InputError

__all__ = ["Bound", "Design", "design"]

METHODS = ("fast", "global", "sdp")
TIME_LIMIT_S = 20.0
LENGTHS_ROUNDED = (1.0, 1.1, 0.92, 1.25)  # of the fast profile's


@dataclass(frozen=True)
class Bound:
    """No profile that holds each request for `grid_s`, and lasts a multiple of it, does better.

    `value` is in the objective's terms: seconds, metres, or excitation (where it is an upper
    bound). `gap` is its distance from the returned profile, as a share of that profile's value.
    """

    value: float
    gap: float
    grid_s: float


@dataclass(frozen=True)
class Design:
    profile: Profile
    method: str  # the one that gave the profile: "fast" where another found nothing better
    bound: Bound | None = None


def design(
    problem: Problem,
    method: str = "fast",
    *,
    grid_s: float | None = None,
    time_limit_s: float = TIME_LIMIT_S,
) -> Design:
    """The best profile found, re-simulated at 100 Hz and checked against every limit.

    `grid_s` and `time_limit_s` are for "global" and "sdp". Raises Infeasible or InputError.
    """
    _check_options(method, grid_s, time_limit_s)
    model = Model(problem)
    optimiser = Optimiser(model)
    proven = cannot_fit(model)
    profile = (None if proven else optimiser.solve()) or rescue_or_refuse(model, proven)
    if method == "fast":
        return Design(profile, method)
    solve = _by_branching if method == "global" else _by_lifting
    cost, grid_s, own = solve(model, profile, grid_s, time_limit_s)
    best = own or profile
    value = cost_of(model, best)
    cost = min(max(cost, _closed_form_cost(model)), value)
    bound = Bound(abs(cost), (value - cost) / max(abs(value), 1e-12), grid_s)
    return Design(best, method if own else "fast", bound)


def _check_options(method: str, grid_s: float | None, time_limit_s: float) -> None:
    if method not in METHODS:
        raise InputError(f"method must be fast, global or sdp, got {method!r}")
    if not 0 < time_limit_s < math.inf:
        raise InputError(f"time limit must be a finite number above 0, got {time_limit_s:g}")
    if grid_s is not None and not (
        SAMPLE_S <= grid_s <= MAX_HORIZON_S and abs(math.remainder(grid_s, SAMPLE_S)) < 1e-9
    ):
        raise InputError(f"grid must be a whole number of 0.01 s samples, got {grid_s:g}")
    if method == "sdp":
        from truckagent.design.desk.lifting import require_scs

        require_scs()


def _closed_form_cost(model: Model) -> float:
    """What stands when a solver is stopped before it has a bound of its own."""
    problem, loosest = model.problem, model.loosest
    if problem.objective == "accuracy":
        return -model.most_excitation(problem.max_samples)
    least_s = model.least_time_s()
    return least_s if problem.objective == "time" else least_s * loosest.speed_min_mps


def _by_branching(
    model: Model, known: Profile, grid_s: float | None, time_limit_s: float
) -> tuple[float, float, Profile | None]:
    blocks = make_blocks(model, known, grid_s, usual=36, most=2000)
    cost, requests = branch_and_bound(model, blocks, cost_of(model, known), time_limit_s)
    optimiser = Optimiser(model)
    if requests is not None:
        optimiser.refine(model.simulate(requests))
    own = optimiser.settle()
    better = own is not None and cost_of(model, own) < cost_of(model, known)
    return cost, blocks.span_s, own if better else None


def _by_lifting(
    model: Model, known: Profile, grid_s: float | None, time_limit_s: float
) -> tuple[float, float, Profile | None]:
    from truckagent.design.desk.lifting import Lifted, relaxed_bound

    started_s = time.monotonic()
    blocks = make_blocks(model, known, grid_s, usual=48, most=150)
    cost = relaxed_bound(model, blocks, cost_of(model, known), started_s + time_limit_s / 2)
    deadline_s = started_s + time_limit_s
    optimiser = Optimiser(model)
    counts = (round(share * known.samples / blocks.samples) for share in LENGTHS_ROUNDED)
    for count in dict.fromkeys(min(max(count, 1), blocks.count) for count in counts):
        for requests in Lifted(model, blocks, count).roundings(deadline_s):
            if time.monotonic() < deadline_s:
                optimiser.refine(model.simulate(requests))
    return cost, blocks.span_s, optimiser.settle()
