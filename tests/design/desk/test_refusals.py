import math
import pickle
from dataclasses import replace

import pytest

from tests.design.oracle import checked
from truckagent.design import Infeasible, Problem, Route, design, excitation_for
from truckagent.errors import InputError

CLIFF = Route((0, 6), ((1.7, 3, -0.4, 0.9), (8, 9, -0.4, 0.9)))


@pytest.mark.parametrize(
    ("limits", "binding", "proven"),
    [
        ({"max_distance_m": 3}, "max_distance", True),
        ({"max_time_s": 4.5}, "max_time", False),
        ({"max_time_s": 1, "max_distance_m": 3}, "max_time", True),
        ({"route": CLIFF}, "route", False),
        ({"accel_mps2": (0, 0.9), "speed_mps": (1, 2), "paper": True}, "accel_min", True),
    ],
)
def test_a_refusal_names_the_limit_and_what_it_offers_is_enough(limits, binding, proven):
    problem = Problem(excitation=120, **limits)
    with pytest.raises(Infeasible) as refusal:
        design(problem)
    assert (refusal.value.binding, refusal.value.proven) == (binding, proven)
    assert all(f"{value:g}" in str(refusal.value) for value in refusal.value.enough.values())
    assert pickle.loads(pickle.dumps(refusal.value)).enough == refusal.value.enough
    relaxed = replace(problem, **refusal.value.enough)
    checked(relaxed, design(relaxed).profile)


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"speed_mps": (3, 2)}, "speed_max_mps must exceed"),
        ({"speed_mps": (-1, 2)}, "negative"),
        ({"speed_mps": (1, math.inf)}, "finite"),
        ({"accel_mps2": (math.nan, 1)}, "finite"),
        ({"accel_mps2": (0.2, 0.9)}, "acceleration bounds"),
        ({"pole": 1}, "pole"),
        ({"pole": math.nan}, "pole"),
        ({"excitation": 0}, "excitation"),
        ({"excitation": 1e9}, "longest horizon"),
        ({"max_time_s": 601}, "longest horizon"),
        ({"max_distance_m": -1}, "max distance"),
        ({"min_segment_s": math.nan}, "min segment"),
        ({"objective": "accuracy"}, "needs a max time"),
        ({"objective": "fuel"}, "objective"),
        ({"route": CLIFF, "speed_mps": (1, 5)}, "route row 2"),
    ],
)
def test_contradictory_limits_are_input_errors(limits, words):
    with pytest.raises(InputError, match=words):
        design(Problem(**limits))


def test_targets_follow_the_chi_square_tables():
    assert excitation_for(0.039, 0.99) == pytest.approx(0.1 * 6.6349 / 0.039**2, rel=1e-4)
    assert excitation_for(0.039, 0.99, paper=True) == pytest.approx(605.5, abs=0.1)
