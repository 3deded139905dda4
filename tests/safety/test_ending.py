from itertools import product
from types import SimpleNamespace as Fake

import pytest

from truckagent.safety.ending import Ending
from truckagent.safety.states import Reason

MET, TIME, ROAD = Reason.TARGET_MET, Reason.TIME_LIMIT, Reason.DISTANCE_LIMIT


def make(inside=True, fit=False, overruns=False, reference_mps=None, ramp_s=0.0):
    """Gives the ending, and a function for its verdict at a moment."""
    truck = Fake(tracker=Fake(), powertrain=Fake(ramp_s=ramp_s))
    envelope = Fake(is_inside=inside, may_release=lambda: fit, would_overrun=lambda: overruns)
    envelope.reference_mps = reference_mps
    limits = Fake(max_time_s=40.0, max_distance_m=250.0, reference_mps=reference_mps)
    ending = Ending(limits, truck, envelope)
    ending.envelope = envelope

    def verdict(enough, time_s=10.0, road_m=50.0, speed_mps=4.0):
        truck.elapsed_s, truck.distance_m, truck.tracker.speed_mps = time_s, road_m, speed_mps
        return ending.verdict(enough)

    assert (ending.is_near, ending.drive_share) == (False, 1)
    return ending, verdict


@pytest.mark.parametrize(
    ("moment", "expected"),
    [
        ({"time_s": 39.989}, None),
        ({"time_s": 39.991}, TIME),
        ({"road_m": 249.91}, None),
        ({"road_m": 249.93}, ROAD),
        ({"road_m": 249.979, "speed_mps": 0.0}, None),
        ({"road_m": 249.981, "speed_mps": 0.0}, ROAD),
        ({"time_s": 40.0, "road_m": 250.0}, TIME),
    ],
)
def test_a_limit_ends_it_in_the_last_tick_before(moment, expected):
    assert make(fit=True, overruns=True)[1](None, **moment) is expected


@pytest.mark.parametrize(
    ("enough", "moment", "near"),
    [
        (MET, {}, True),
        (None, {"time_s": 37.0, "road_m": 238.0}, False),
        (None, {"time_s": 37.1}, True),
        (None, {"road_m": 238.1}, True),
    ],
)
def test_the_end_is_near_with_enough_or_three_seconds_left(enough, moment, near):
    ending, verdict = make()
    verdict(enough, **moment)
    assert ending.is_near is near


def test_the_target_is_met_only_inside_the_window_and_where_the_coast_fits():
    for inside, fit in product((False, True), repeat=2):
        expected = MET if inside and fit else None
        assert make(inside, fit)[1](MET) is expected


@pytest.mark.parametrize(
    ("inside", "overruns", "overdue", "at_the_limit"),
    [
        (True, False, MET, MET),
        (False, False, None, TIME),
        (True, True, Reason.STEEP_SLOPE, Reason.STEEP_SLOPE),
    ],
)
def test_it_waits_six_seconds_for_such_a_speed_or_until_a_limit(
    inside, overruns, overdue, at_the_limit
):
    _, verdict = make(inside, overruns=overruns)
    assert [verdict(MET, time_s) for time_s in (10.0, 16.0, 16.01)] == [None, None, overdue]
    assert make(inside, overruns=overruns)[1](MET, 40.0) is at_the_limit


def test_a_quick_engines_pedal_fades_before_a_normal_end():
    ending, verdict = make(fit=True, ramp_s=0.5)
    for moment, share in (({}, 1), ({"time_s": 39.875}, 0.25), ({"road_m": 249.0}, 0.5)):
        assert (verdict(None, **moment), ending.drive_share) == (None, share)
    assert (verdict(MET, 10.0), ending.drive_share) == (None, 1)
    assert (verdict(MET, 10.25), ending.drive_share) == (None, 0.5)
    ending.envelope.may_release = lambda: False
    assert (verdict(MET, 10.375), ending.drive_share) == (None, 0.25)
    assert verdict(MET, 10.5) is MET
    assert (verdict(None, 10.5), ending.drive_share) == (None, 1)
    ending, verdict = make(fit=True, ramp_s=0.5, reference_mps=9.0)
    assert (verdict(None), ending.drive_share, verdict(MET)) == (None, 1, MET)


def test_stealth_ends_as_soon_as_it_is_out_of_its_band():
    assert make(inside=False, reference_mps=9.0)[1](None) is Reason.OUT_OF_REACH
    assert make(reference_mps=9.0)[1](None) is None


def test_the_wait_begins_anew_when_it_was_not_enough_after_all():
    _, verdict = make()
    assert [verdict(MET, 1.0), verdict(None, 8.0), verdict(MET, 9.0)] == [None] * 3
