"""The acceleration monitor alone. Unless a test says otherwise, the hard limit is 2 m/s²."""

import math
from types import SimpleNamespace as Fake

import pytest

from truckagent.config import Config
from truckagent.safety.acceleration import AccelerationMonitor
from truckagent.safety.states import Fault, Reason

STEP_S = 1 / 64


class Bench:
    def __init__(self, limits=(-0.5, 1.0), margin_mps2=1.0, told=True, modelled_mps2=0.0):
        experiment = {"accel_min_mps2": limits[0], "accel_max_mps2": limits[1]}
        config = Config(experiment=experiment, safety={"accel_margin_mps2": margin_mps2})
        self.truck = Fake(now_s=64.0, step_s=STEP_S, tracker=Fake(accel_mps2=modelled_mps2))
        self.reading, self.speed_mps = (64.0, 16.0), 16.0
        self.sources = Fake(speed="wheels", accelerometer="sensor")
        self.truck.readings = Fake(speed=lambda: self.reading, sources=self.sources, named=str)
        self.monitor = AccelerationMonitor(config.accel_limit_mps2, self.truck, told)

    def ends_s(self, wheels=0.0, felt=None, span_s=1.0, every=1, modelled=False):
        """`felt` may be a function of time."""
        truck = self.truck
        for tick in range(1, round(span_s / STEP_S) + 1):
            truck.now_s += STEP_S
            self.speed_mps += wheels * STEP_S
            if not tick % every:
                self.reading = (truck.now_s, self.speed_mps)
            truck.felt_mps2 = felt(tick * STEP_S) if callable(felt) else felt
            if modelled:
                truck.tracker.accel_mps2 += -math.expm1(-STEP_S / 0.1) * (
                    truck.felt_mps2 - truck.tracker.accel_mps2
                )
            if fault := self.monitor.fault():
                self.fault = fault
                return tick * STEP_S
        return None


def about(seconds):
    """The first tick after that."""
    return math.ceil(seconds / STEP_S) * STEP_S


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("limits", "margin_mps2"), [((-0.5, 1.0), 1.0), ((-1.0, 0.5), 1.0), ((-0.5, 1.75), 0.25)]
)
def test_the_wheels_alone_show_either_limit_with_its_margin(sign, limits, margin_mps2):
    assert Bench(limits, margin_mps2).ends_s(2.0 * sign) is None
    bench = Bench(limits, margin_mps2)
    assert bench.ends_s(2.02 * sign) == 0.5
    assert bench.fault == Fault(Reason.ACCEL_LIMIT, f"{2.02 * sign:+.2f} m/s² by wheels")


def test_with_no_accelerometer_nothing_is_felt():
    bench = Bench()
    bench.sources.accelerometer = None
    assert bench.ends_s(felt=9.0) is None


def test_their_slope_is_taken_over_half_a_second_however_seldom_they_come():
    bench = Bench()
    assert bench.ends_s(0.0) is None
    assert bench.ends_s(4.0) == 0.25 + STEP_S
    assert Bench().ends_s(1.9, every=24, span_s=2) is None


@pytest.mark.parametrize("sign", [1, -1])
def test_the_accelerometer_ends_it_at_once_if_the_wheels_bear_it_out(sign):
    bench = Bench()
    assert bench.ends_s(felt=0.0, span_s=0.25) is None
    assert bench.ends_s(2.5 * sign, 2.5 * sign) == about(0.1 * math.log(5))
    assert bench.fault == Fault(Reason.ACCEL_LIMIT, f"{2.05 * sign:+.2f} m/s² by sensor")
    bench = Bench()
    assert bench.ends_s(felt=0.0, span_s=0.25) is None
    assert bench.ends_s(2.125 * sign, 3.0 * sign) == about(13 * STEP_S * 2 / 2.125)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("wheels_mps2", [0.0, 2.0])
def test_or_else_when_it_lasts_longer_than_a_shake(sign, wheels_mps2):
    assert Bench(modelled_mps2=2.0 * sign).ends_s(felt=2.0 * sign) is None
    beyond_s = about(0.1 * math.log(3)) - STEP_S
    assert Bench().ends_s(wheels_mps2 * sign, 3.0 * sign) == beyond_s + about(0.35)
    assert Bench(modelled_mps2=3.0 * sign).ends_s(felt=3.0 * sign) == about(0.35)


@pytest.mark.parametrize("sign", [1, -1])
def test_or_is_too_large_for_one(sign):
    bench = Bench()
    assert bench.ends_s(felt=3.5 * sign) == about(0.05 * math.log(3.5 / 0.3))
    assert bench.fault == Fault(Reason.ACCEL_LIMIT, f"{3.21 * sign:+.2f} m/s² by sensor")


def shaken(amplitude_mps2, quiet_s=0.0, modelled=False):
    """At 2 Hz, which the smoothing cuts to 0.62: three deviations are 1.32 amplitudes."""
    bench = Bench()
    shake = lambda time_s: amplitude_mps2 * math.sin(2 * math.tau * time_s)  # noqa: E731
    assert bench.ends_s(felt=shake, span_s=3.5, modelled=modelled) is None
    assert bench.ends_s(felt=0.0, span_s=quiet_s) is None
    return bench


@pytest.mark.parametrize(("amplitude_mps2", "allowed_mps2"), [(0.5, 2.66), (2.0, 3.2)])
def test_a_frame_that_has_been_shaking_earns_three_deviations_up_to_a_cap(
    amplitude_mps2, allowed_mps2
):
    assert shaken(amplitude_mps2).ends_s(felt=allowed_mps2 - 0.1, span_s=0.5) is None
    assert shaken(amplitude_mps2).ends_s(2.0, allowed_mps2 + 1.1, span_s=0.5)
    for felt_mps2, ends in ((allowed_mps2 - 0.1, False), (allowed_mps2 + 0.1, True)):
        assert bool(shaken(amplitude_mps2).ends_s(2.2, felt_mps2, span_s=0.44)) is ends


def test_a_jolt_must_then_be_larger_too():
    assert shaken(0.5).ends_s(felt=3.75, span_s=0.4) is None
    assert shaken(0.5).ends_s(felt=4.0, span_s=0.25)


def test_shaking_is_forgotten_after_three_seconds_and_our_own_swings_are_none():
    assert shaken(1.0, quiet_s=2.0).ends_s(2.2, 2.3, span_s=0.4) is None
    assert shaken(1.0, quiet_s=3.0).ends_s(2.2, 2.3, span_s=0.4)
    assert shaken(1.0, modelled=True).ends_s(2.2, 2.3, span_s=0.4, modelled=True)


@pytest.mark.parametrize(
    ("wheels", "felt", "told", "ends"),
    [
        (0.25, -0.25, False, True),
        (0.25, -0.25, True, False),
        (0.19, -1, False, False),
        (1, -0.19, False, False),
    ],
)
def test_speeding_up_while_the_accelerometer_says_backward(wheels, felt, told, ends):
    bench = Bench(told=told)
    expected_s = about(0.4) + 0.5 if ends else None
    assert bench.ends_s(wheels, felt, span_s=1.5) == expected_s
    if ends:
        assert bench.fault == Fault(
            Reason.DRIVELINE_OPEN, "speeding up backward, by the accelerometer"
        )


@pytest.mark.parametrize("age_s", [0.0, 0.25])
def test_a_speed_that_is_no_newer_than_the_last_is_ignored(age_s):
    bench = Bench()
    assert bench.ends_s() is None
    bench.reading = (bench.truck.now_s - age_s, 30.0)
    assert bench.monitor.fault() is None


def test_shaking_counts_from_half_a_second_after():
    bench = Bench()
    assert bench.ends_s(felt=lambda time_s: math.sin(2 * math.tau * time_s), span_s=0.5) is None
    assert bench.ends_s(felt=0.0, span_s=0.125) is bench.ends_s(2.2, 2.3, span_s=0.35) is None


def ahead_s(felt, span_s=6.0):
    """The first and the last moment at which the truck counts as ahead of its wheels."""
    bench, times_s = Bench(), []
    bench.truck.step_s = 100.0  # no lag, so that the reading is what is felt
    assert not bench.monitor.is_ahead
    for tick in range(1, round(span_s / STEP_S)):
        assert bench.ends_s(felt=felt(tick * STEP_S), span_s=STEP_S) is None
        times_s += [tick * STEP_S] * bench.monitor.is_ahead
    return times_s[:1] + times_s[-1:]


def test_a_quick_gain_that_the_wheels_do_not_show_holds_the_pedal_for_a_while():
    assert ahead_s(lambda time_s: 0.5 + 0.31 * (time_s >= 1)) == [1, 1 + 31 / 64 + 44 / 64]


@pytest.mark.parametrize(
    "felt",
    [
        lambda time_s: 0.5 + 0.29 * (time_s >= 1),
        lambda time_s: 0.5 - (time_s >= 1),
        lambda time_s: min(0.42 * time_s, 1.5),
    ],
)
def test_a_small_gain_a_loss_and_a_change_of_grade_do_not(felt):
    assert ahead_s(felt) == []


def test_nor_does_shaking_once_it_is_known():
    assert ahead_s(lambda time_s: 0.4 * math.sin(13 * time_s))[-1] < 1.6
