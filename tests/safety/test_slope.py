"""The slope monitor alone. The braking force that it is given is the acceleration it leaves."""

import math
from types import SimpleNamespace as Fake

import pytest

from truckagent.safety.slope import SlopeMonitor
from truckagent.safety.states import Fault, Reason

BEGAN_S, STEP_S = 64.0, 1 / 16


class Bench:
    def __init__(self, braked_mps2, warned_ago_s=math.inf, traction_mps2=0.0):
        self.truck = Fake(now_s=BEGAN_S, step_s=STEP_S, tracker=Fake(speed_mps=2.0))
        self.truck.traction_mps2, self.truck.most_accel_mps2 = traction_mps2, lambda n: n
        self.monitor = SlopeMonitor(self.truck, braked_mps2, BEGAN_S - warned_ago_s)

    def until(self, condition, braked_mps2, accel_mps2=0.0):
        """For how long it goes on before `condition(fault)`; None if that is over 6 s."""
        for tick in range(1, 97):
            self.truck.now_s += STEP_S
            self.truck.tracker.speed_mps += accel_mps2 * STEP_S
            if condition(self.monitor.fault(braked_mps2)):
                return tick * STEP_S
        return None

    def drives_after_s(self, braked_mps2):
        return self.until(lambda _: self.monitor.may_drive, braked_mps2)


def test_only_a_slope_beyond_doubt_is_refused():
    told = "+0.16 m/s² under full braking, at the heaviest possible mass"
    assert Bench(0.16).monitor.refusal() == Fault(Reason.STEEP_SLOPE, told)
    assert Bench(0.15).monitor.refusal() is Bench(2.0, warned_ago_s=1.1).monitor.refusal() is None


def test_throttle_needs_braking_beyond_a_doubt_that_fades():
    assert Bench(-0.19).monitor.may_drive
    assert not Bench(-0.17).monitor.may_drive
    assert Bench(-0.04).drives_after_s(-0.04) == pytest.approx(0.4 * math.log(15), abs=STEP_S)
    assert Bench(-0.029).drives_after_s(-0.029) is None


def test_and_waits_until_the_drivers_pedal_no_longer_hides_the_slope():
    assert Bench(-1.0, warned_ago_s=0.2).drives_after_s(-1.0) == 1.0


def test_a_slope_that_comes_takes_the_throttle_away_within_the_smoothing():
    bench = Bench(-0.5)
    assert bench.until(bool, -0.5, accel_mps2=0.5) is None
    taken_s = bench.until(lambda _: not bench.monitor.may_drive, 0.5)
    assert taken_s == pytest.approx(0.4 * math.log(1 / 0.53), abs=STEP_S)
    assert bench.until(bool, 0.5) == 2.5


@pytest.mark.parametrize(("accel_mps2", "ends_s"), [(0.0, 2.5), (-1.0, 2.5), (0.5, 1.0)])
def test_it_ends_after_its_patience_or_once_the_truck_runs_away(accel_mps2, ends_s):
    assert Bench(-0.02, warned_ago_s=0).until(bool, -0.02, accel_mps2) == ends_s + STEP_S


def test_but_not_while_it_is_only_in_doubt_or_the_engine_still_pulls():
    assert Bench(-0.031).until(bool, -0.031, accel_mps2=2.0) is None
    assert Bench(0.5, traction_mps2=0.1).until(bool, 0.5, accel_mps2=1.0) is None
