import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from tests.design.oracle import checked, drive
from truckagent.design import Infeasible, Problem, Route, design

CASES = {
    "small": ((1.1, 3.3), -0.3, 30),
    "large": ((1.1, 6.4), -0.23, 23),
    "track": ((1.7, 6.4), -0.4, 16),
}
BEST_KNOWN = {  # least time and least distance: in the paper's form, then in ours
    "small": (23.53, 49.52, 18.70, 36.81),
    "large": (16.13, 41.20, 16.55, 38.50),
    "track": (13.35, 41.96, 12.20, 37.19),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("paper", [True, False])
@pytest.mark.parametrize("objective", ["time", "distance"])
def test_reference_designs_are_within_a_percent_of_the_best_known(case, paper, objective):
    speed_mps, brake, max_time_s = CASES[case]
    problem = Problem(
        objective=objective,
        speed_mps=speed_mps,
        accel_mps2=(brake, 0.9),
        paper=paper,
        max_time_s=max_time_s if objective == "distance" else None,
    )
    profile = design(problem).profile
    best = BEST_KNOWN[case][2 * (not paper) + (objective == "distance")]
    assert checked(problem, profile) <= 1.01 * best
    if case == "track" and paper and objective == "time":
        assert profile.duration_s <= 13.4
        assert profile.distance_m <= 42.5


@pytest.mark.parametrize(("brake", "push"), [(0.4, 0.9), (1.1, 0.5)])
def test_without_lag_least_time_meets_the_closed_form(brake, push):
    problem = Problem(
        pole=0, speed_mps=(2, 3), accel_mps2=(-brake, push), excitation=200, paper=True
    )
    # Every second gives 100 × brake × push, and a net rise of 1 m/s adds 100 × (push - brake).
    least_s = (200 - 100 * max(0, push - brake)) / (100 * brake * push)
    assert least_s - 1e-9 <= checked(problem, design(problem).profile) <= least_s + 0.07


@pytest.mark.parametrize("paper", [True, False])
def test_no_bang_bang_profile_of_twelve_samples_gathers_more(paper):
    problem = Problem(
        objective="accuracy", pole=0.6, speed_mps=(1, 1.02), max_time_s=0.12, paper=paper
    )
    runs = (drive(problem, requests) for requests in itertools.product((-0.4, 0.9), repeat=12))
    most = max(excitation for _, _, excitation, broken in runs if not broken)
    assert checked(problem, design(problem).profile) >= most - 1e-6


def test_a_generous_time_limit_is_not_filled():
    problem = Problem(objective="distance", excitation=150, max_time_s=100)
    assert design(problem).profile.duration_s < 10


def test_segments_keep_their_shortest_length_and_add_up():
    problem = Problem(objective="distance", excitation=200, min_segment_s=2.5)
    profile = design(problem).profile
    checked(problem, profile)
    assert min(segment.duration_s for segment in profile.segments) >= 2.5
    held = [[s.request_mps2] * round(100 * s.duration_s) for s in profile.segments]
    assert np.concatenate(held).tolist() == profile.request_mps2.tolist()


def test_a_route_that_opens_later_is_used():
    narrow, wide = (2, 2.5, -0.2, 0.2), (2, 6, -0.6, 1.0)
    problem = Problem(objective="accuracy", max_time_s=6, route=Route((0, 5), (narrow, wide)))
    profile = design(problem).profile
    assert checked(problem, profile) > 100
    assert profile.speed_mps.max() > 3


@st.composite
def problems(draw):
    """Short ones, so that many fit in a test."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    slowest, window = rng.uniform(0.3, 4), rng.uniform(0.4, 4)
    brake, push = rng.uniform(0.2, 1.5, 2)
    seconds = rng.uniform(1, 3)
    limits = {"speed_mps": (slowest, slowest + window), "accel_mps2": (-brake, push)}
    if (kind := rng.integers(3)) > 0:
        rows = [
            (slowest + window * low, slowest + window * high, -brake * left, push * right)
            for low, high, left, right in rng.uniform((0, 0.6, 0.4, 0.4), (0.4, 1, 1, 1), (3, 4))
        ]
        length = seconds * (1 if kind == 1 else slowest)
        limits = {"route": Route((0, length / 3, 2 * length / 3), rows, kind == 1)}
    objective = str(rng.choice(["time", "distance", "accuracy"]))
    return Problem(
        objective=objective,
        pole=float(rng.choice([0, 0.7, 0.93, 0.979, 0.979, 0.993])),
        paper=bool(rng.integers(2)),
        excitation=None if objective == "accuracy" else 12 * brake * push * seconds,
        max_time_s=round(seconds, 2),
        max_distance_m=seconds * (slowest + window * rng.uniform(0.05, 0.6)),
        **limits,
    )


def value_or_none(problem):
    try:
        return checked(problem, design(problem).profile)
    except Infeasible:
        return None


def loosened(problem, limit, by):
    if limit in ("max_time_s", "max_distance_m"):
        return replace(problem, **{limit: by * getattr(problem, limit)})
    factors = [by if index == limit else 1 for index in range(4)]
    rows = [np.multiply(row, factors).tolist() for row in problem.rows()]
    if problem.route:
        return replace(problem, route=replace(problem.route, rows=rows))
    return replace(problem, speed_mps=tuple(rows[0][:2]), accel_mps2=tuple(rows[0][2:]))


@settings(max_examples=6)
@given(
    problems(),
    st.sampled_from(["max_time_s", "max_distance_m", 1, 2, 3]),
    st.sampled_from([1.01, 1.3]),
)
def test_profiles_are_feasible_and_loosening_a_limit_never_costs_a_percent(problem, limit, by):
    tight = value_or_none(problem)
    assume(tight is not None)
    loose = value_or_none(loosened(problem, limit, by))
    assert loose is not None
    if problem.objective == "accuracy":
        assert loose >= 0.99 * tight
    else:
        tie_s = 0.05 * (problem.objective == "time")
        assert loose <= 1.01 * tight + tie_s
