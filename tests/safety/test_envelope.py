"""The envelope alone, on a truck of 1 kg, so that forces are accelerations."""

from types import SimpleNamespace as Fake

import pytest
from pytest import approx

from truckagent.config import Config, Experiment
from truckagent.design.route import Bounds, Route
from truckagent.safety.envelope import Envelope

EXPERIMENT = Experiment(
    speed_min_mps=2.0, speed_max_mps=6.0, accel_min_mps2=-0.5, accel_max_mps2=1.0
)
WINDOW = Bounds(2.0, 6.0, -0.5, 1.0)


def make(
    speed_mps=4.0,
    coast=0.0,
    accel=None,
    reach=(-2, 2),
    sure=-2.0,
    rows=(),
    gear=(1, 9),
    experiment=EXPERIMENT,
):
    accel_mps2 = coast if accel is None else accel
    tracker = Fake(speed_mps=speed_mps, accel_mps2=accel_mps2, accel_for_mps2=lambda n: n)
    powertrain = Fake(
        speed_range_mps=gear,
        typical=lambda speed_mps: speed_mps,
        force_range_n=lambda speed_mps: [force_n * speed_mps / 4 for force_n in reach],
        coasting=lambda _: None,
        torques_for=lambda *_: None,
        force_n=lambda *_: truck.coast,
    )
    truck = Fake(tracker=tracker, powertrain=powertrain, operating=None, coast=coast, now_s=8.0)
    truck.elapsed_s, truck.distance_m, truck.most_accel_mps2 = 0.0, 0.0, lambda _: sure
    truck.lag = Fake(dead_time_s=0.25, time_constant_s=0.5)
    route = Route(*zip(*rows, strict=True)) if rows else None
    return Envelope(experiment, route, truck, 1.3), truck


@pytest.mark.parametrize(
    ("reach", "expected"),
    [((-2, 2), (-0.5, 1)), ((-0.3, 0.4), (-0.3, 0.4)), ((1, -1), (-0.1, 0.1))],
)
def test_the_reach_is_that_at_the_middle_of_the_window_within_the_limits(reach, expected):
    envelope, _ = make(reach=reach)
    assert (envelope.reach_mps2, envelope.braking_n) == (approx(expected), reach[0])


@pytest.mark.parametrize(
    ("speed_mps", "inside"), [(1.99, False), (2, True), (6, True), (6.01, False)]
)
def test_inside_and_reached(speed_mps, inside):
    envelope, truck = make(speed_mps)
    assert (envelope.is_inside, envelope.reached_window) == (inside, False)
    envelope.step()
    truck.tracker.speed_mps = 0.0
    envelope.step()
    assert envelope.reached_window is (speed_mps >= 2)


@pytest.mark.parametrize(
    ("coast", "range_mps"),
    [(0, (2, 6)), (-0.25, (2.75, 6)), (-2, (4.4, 6)), (0.25, (2, 5.25)), (2, (2, 2.6))],
)
def test_near_the_end_it_holds_speeds_from_which_three_seconds_of_coast_fit(coast, range_mps):
    envelope, _ = make(coast=coast)
    assert envelope.to_hold(ending=False)[:3] == WINDOW[:3]
    assert envelope.release_range_mps == approx(range_mps)
    assert envelope.to_hold(ending=True) == approx((*range_mps, *envelope.to_hold(False)[2:]))


@pytest.mark.parametrize(("coast", "pull"), [(0, 1.0), (-0.5, 1.0), (-0.76, 0.44), (-2, 0.3)])
def test_the_pull_is_eased_where_letting_go_of_it_would_ring_too_hard(coast, pull):
    """From 0.44 to -0.76 m/s², an overshoot of 45 % reaches -1.3."""
    envelope, _ = make(coast=coast)
    assert envelope.to_hold(ending=False) == approx((2, 6, -0.5, pull))
    assert envelope.reach_mps2[1] == approx(pull)  # or the planner would count on more


def test_the_gears_idle_speed_still_counts_near_the_end():
    assert make(gear=(2.9, 9))[0].to_hold(ending=True).speed_min_mps == 3.0


@pytest.mark.parametrize(
    ("coast", "accel", "least_mps"),
    [(-0.25, -0.25, 2.75), (-0.25, 0.0, 2.625), (-0.25, 0.25, 2.5), (-0.25, -0.75, 3.125)],
)
def test_it_may_be_released_only_where_it_will_not_sink_out_of_the_window(coast, accel, least_mps):
    assert make(least_mps, coast, accel)[0].may_release()
    assert not make(least_mps - 0.01, coast, accel)[0].may_release()


@pytest.mark.parametrize(("coast", "accel", "most_mps"), [(0.25, 0.25, 5.25), (1.25, 0.25, 2.75)])
def test_nor_where_the_slope_will_carry_it_over_the_top(coast, accel, most_mps):
    for speed_mps, overruns in ((most_mps, False), (most_mps + 0.01, True)):
        envelope, _ = make(speed_mps, coast, accel)
        assert (envelope.would_overrun(), envelope.may_release()) == (overruns, not overruns)


def test_on_the_level_a_pull_that_dies_away_is_no_overrun():
    assert not make(5.9, coast=0.0, accel=1.0)[0].would_overrun()


@pytest.mark.parametrize(("sure", "highest_mps"), [(-0.25, 3.7), (0.5, 3.0)])
def test_a_limit_ahead_is_made_ready_for_with_the_braking_that_is_sure(sure, highest_mps):
    rows = ((0.0, WINDOW), (19.9, WINDOW._replace(speed_max_mps=3.0)))
    assert make(3.7, sure=sure, rows=rows)[0].to_hold(False).speed_max_mps == approx(highest_mps)


def test_and_a_higher_least_speed_with_the_pull_in_reach():
    rows = ((0.0, WINDOW), (7.9, WINDOW._replace(speed_min_mps=4.0)))
    assert make(3.7, rows=rows)[0].to_hold(False).speed_min_mps == approx(3.3)


STEALTH = Config.model_validate({"experiment": {"objective": "stealth"}}).around(4.0).experiment


@pytest.mark.parametrize("sign", [1, -1])
def test_stealth_is_handed_back_steady_at_its_reference(sign):
    for off_mps, accel, fit in ((0.079, 0.1, True), (0.081, 0.0, False), (0.0, 0.101, False)):
        envelope, _ = make(4 + sign * off_mps, -0.25, sign * accel, experiment=STEALTH)
        assert envelope.may_release() is fit
        assert envelope.to_hold(ending=True) == approx((3.3, 4.7, -0.4, 0.6))


def test_it_surveys_ten_times_a_second():
    envelope, truck = make()
    for now_s, coast, lowest_mps in ((8.09, -0.25, 2), (8.11, -0.25, 2.75), (8.2, 0, 2.75)):
        truck.now_s, truck.coast = now_s, coast
        envelope.step()
        assert envelope.release_range_mps[0] == lowest_mps
