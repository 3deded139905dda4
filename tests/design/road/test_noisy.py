"""Designs for the estimator's variance, checked on the independent model of the truck."""

import pytest

from tests.design.information import information_of
from tests.design.oracle import drive
from truckagent.design import Infeasible, Problem, Route, design
from truckagent.design.noise import KINDS
from truckagent.design.road.noisy import design_against
from truckagent.errors import InputError

ROUTE = Route((0, 20), ((1.7, 6.4, -0.4, 0.9), (1.7, 3.5, -0.3, 0.6)))


def error_of(profile, noise):
    return (
        2.576 * information_of(profile.accel_mps2[4::10], profile.speed_mps[4::10], noise) ** -0.5
    )


@pytest.mark.parametrize(
    "problem", [Problem(), Problem(objective="distance", min_segment_s=1.5), Problem(route=ROUTE)]
)
def test_it_meets_the_target_within_every_bound(problem):
    profile, predicted = design_against(problem, KINDS["working"], 0.025, 0.99)
    assert 0.022 < predicted <= 0.025
    assert error_of(profile, KINDS["working"]) == pytest.approx(predicted, rel=0.02)
    assert drive(problem, profile.request_mps2.tolist())[-1] <= {"target"}  # the paper's
    assert min(segment.duration_s for segment in profile.segments) >= problem.min_segment_s


def test_on_a_working_day_it_beats_the_design_for_white_noise():
    problem = Problem(objective="accuracy", max_time_s=12.0)
    _, predicted = design_against(problem, KINDS["working"], 0.039, 0.99)
    assert predicted < 0.8 * error_of(design(problem).profile, KINDS["working"])


def test_a_refusal_names_the_limit_and_what_it_allows():
    with pytest.raises(Infeasible, match=r"within 5 s .* the best gives ±\d") as refusal:
        design_against(Problem(max_time_s=5.0), KINDS["gravel"], 0.039, 0.99)
    assert refusal.value.binding == "max_time"
    with pytest.raises(InputError, match="120 s at most"):
        design_against(Problem(max_time_s=200.0), KINDS["gravel"], 0.039, 0.99)
