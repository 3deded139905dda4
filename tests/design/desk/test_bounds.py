"""The global and sdp methods, against every profile of a grid small enough to list."""

import itertools
import math
import sys
import time

import numpy as np
import pytest

from tests.design.oracle import checked, drive
from truckagent.design import Problem, Route, design
from truckagent.design.desk.blocks import cost_of, make_blocks
from truckagent.design.desk.branching import branch_and_bound
from truckagent.design.desk.lifting import Lifted, relaxed_bound
from truckagent.design.profile import Model
from truckagent.errors import InputError

ROWS = ((1, 1.12, -0.6, 0.9), (1, 1.2, -0.9, 0.6))
SMALL = {"pole": 0.8, "max_time_s": 0.5, "speed_mps": (1, 1.2), "accel_mps2": (-0.6, 0.9)}
PROBLEMS = [
    Problem(objective="accuracy", **SMALL),
    Problem(objective="accuracy", paper=True, max_distance_m=0.45, **SMALL),
    Problem(objective="time", excitation=8, **SMALL),
    Problem(objective="distance", excitation=14, paper=True, **SMALL),
    Problem(objective="accuracy", route=Route((0, 0.305), ROWS, by_time=True), **SMALL),
    Problem(objective="distance", excitation=6, route=Route((0, 0.3), ROWS), **SMALL),
]


def best_listed(problem):
    costs = []
    choices = {level for row in problem.rows() for level in row[2:]} | {0.6}
    for count in range(1, 6):
        for levels in itertools.product(choices, repeat=count):
            time_s, distance_m, excitation, broken = drive(problem, np.repeat(levels, 10).tolist())
            cost = {"time": time_s, "distance": distance_m, "accuracy": -excitation}
            costs += [] if broken else [cost[problem.objective]]
    return min(costs)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_bounds_hold_for_every_listed_profile_and_are_not_idle(problem):
    model, best = Model(problem), best_listed(problem)
    blocks = make_blocks(model, None, 0.1, usual=5, most=5)
    branched, requests = branch_and_bound(model, blocks, math.inf, 30)
    lifted = relaxed_bound(model, blocks, math.inf, time.monotonic() + 30)
    assert max(branched, lifted) <= best + 1e-6
    finest = cost_of(model, design(problem).profile)
    assert min(branched, lifted) >= finest - 0.35 * abs(finest)
    assert len(requests) % 10 == 0


def test_the_sdp_bound_holds_even_if_the_solver_returns_nonsense(monkeypatch):
    import scs

    model = Model(PROBLEMS[0])
    lifted = Lifted(model, make_blocks(model, None, 0.1, usual=5, most=5), 5)
    rng, honest = np.random.default_rng(0), scs.solve

    def careless(*args, **options):
        result = honest(*args, **options)
        return {**result, "x": 0.5 * result["x"] * rng.random(len(result["x"]))}

    monkeypatch.setattr(scs, "solve", careless)
    assert lifted.most_excitation(time.monotonic() + 30) >= -best_listed(PROBLEMS[0])


@pytest.mark.parametrize("method", ["global", "sdp"])
@pytest.mark.parametrize("problem", PROBLEMS[:4])
def test_each_method_returns_a_checked_profile_with_its_gap(method, problem):
    found = design(problem, method, grid_s=0.1)
    value = checked(problem, found.profile)
    sign = -1 if problem.objective == "accuracy" else 1
    assert found.bound.grid_s == 0.1
    assert 0 <= found.bound.gap == pytest.approx(sign * (1 - found.bound.value / value), abs=1e-9)
    assert method == "global" or found.method == "sdp"


def test_a_solver_stopped_at_once_still_gives_a_true_bound():
    problem = Problem(excitation=100)
    found = design(problem, "global", time_limit_s=1e-3)
    assert 0 < found.bound.value <= checked(problem, found.profile)


def test_without_scs_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "scs", None)
    with pytest.raises(InputError, match=r"pip install .*\[sdp\]"):
        design(Problem(), "sdp")
