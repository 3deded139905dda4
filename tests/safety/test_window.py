"""The window alone. Looking ahead at 3.7 m/s covers 1 m for each quarter of a second."""

import pytest
from pytest import approx

from truckagent.config import Experiment
from truckagent.design.route import Bounds, Route
from truckagent.safety.window import Window

USUAL, OPEN = Bounds(1.7, 6.4, -0.4, 0.9), Bounds(0.0, 50.0, -9.0, 9.0)
REACH_MPS2 = (-2.0, 2.0)
SURE_S = 0.7 * 0.25


def window(*rows, by_time=False, gear_mps=(0.5, 9.0)):
    starts, bounds = zip(
        (0.0, OPEN), *((at, OPEN._replace(**row)) for at, row in rows), strict=True
    )
    return Window(Experiment(), Route(starts, bounds, by_time) if rows else None, gear_mps)


def held(*rows, reach_mps2=REACH_MPS2, **keys):
    return window(*rows, **keys).to_hold(100.0, 100.0, 3.7, reach_mps2)


@pytest.mark.parametrize(
    ("gear_mps", "usable_mps"),
    [((0.5, 9.0), (1.7, 6.4)), ((2.0, 6.0), (2.1, 6.0)), ((7.0, 9.0), (6.4, 6.4))],
)
def test_the_gear_cuts_what_is_usable_and_the_upper_limit_wins(gear_mps, usable_mps):
    cut = window(gear_mps=gear_mps)
    assert cut.allowed(0, 0) == USUAL
    assert cut.usable == held(gear_mps=gear_mps) == approx((*usable_mps, -0.4, 0.9))


def test_a_route_only_narrows():
    narrow = Bounds(2.0, 5.0, -0.3, 0.5)
    route = window((10.0, narrow._asdict()))
    assert (route.allowed(99, 9.9), route.allowed(0, 10.0)) == (USUAL, narrow)


@pytest.mark.parametrize(("by_time", "at"), [(False, 119.95), (False, 119.1), (True, 104.9)])
@pytest.mark.parametrize(("reach_mps2", "braking_mps2"), [(-2.0, 0.4), (-0.2, 0.2), (0.0, 0.0)])
def test_a_lower_limit_ahead_is_met_by_sure_braking_after_a_second(
    by_time, at, reach_mps2, braking_mps2
):
    bounds = held((at, {"speed_max_mps": 3.0}), reach_mps2=(reach_mps2, 2.0), by_time=by_time)
    assert bounds == approx(USUAL._replace(speed_max_mps=3.0 + 16 * SURE_S * braking_mps2))


@pytest.mark.parametrize(("reach_mps2", "pull_mps2"), [(2.0, 0.9), (0.2, 0.2)])
def test_so_is_a_higher_least_speed(reach_mps2, pull_mps2):
    bounds = held((109.9, {"speed_min_mps": 5.0}), reach_mps2=(-2.0, reach_mps2))
    assert bounds == approx(USUAL._replace(speed_min_mps=5.0 - 6 * SURE_S * pull_mps2))


def test_it_looks_from_a_quarter_of_a_second_to_nearly_fifteen_ahead():
    slow, coasting = {"speed_max_mps": 3.0}, (0.0, 1.0)
    assert held((100.5, slow), (101.5, {})).speed_max_mps == 3.0
    assert held((158.9, slow), reach_mps2=coasting).speed_max_mps == 3.0
    assert held((159.1, slow), reach_mps2=coasting).speed_max_mps == 6.4


def test_gentler_accelerations_apply_a_second_early():
    gentle = {"accel_min_mps2": -0.2, "accel_max_mps2": 0.3}
    assert held((103.9, gentle)) == USUAL._replace(**gentle)
    assert held((100.5, gentle), (101.5, {})) == USUAL._replace(**gentle)
    assert held((104.1, gentle)) == USUAL
