"""The force monitor alone. The truck weighs 1 kg, so a force is also an acceleration."""

import math
import random
from types import SimpleNamespace as Fake

import pytest

from truckagent.safety.force import ForceMonitor
from truckagent.safety.states import Fault, Reason

STEP_S = 1 / 16


class Tracker:
    """It learns whatever it is told to, as the real one does within a second."""

    def __init__(self):
        self.force_n = self.rest_mps2 = 0.0

    def accel_range_mps2(self, force_n, heaviest_kg):
        return force_n / heaviest_kg + self.rest_mps2, 99.0


class Bench:
    def __init__(self, step_s=STEP_S, delay_s=0.0, speed_step_mps=0.0):
        sources = Fake(speed="wheels", torque="torque", accelerometer="sensor")
        readings = Fake(sources=sources, named=str, speed=lambda: self.reading)
        self.truck = Fake(now_s=64.0, step_s=step_s, tracker=Tracker(), heavy_kg=1.0)
        self.truck.readings, self.delay_s, self.speed_step_mps = readings, delay_s, speed_step_mps
        self.monitor, self.speed_mps = ForceMonitor(self.truck), 16.0
        assert self.monitor.is_suspect is False

    def ends_s(self, shortfall=0.0, span_s=4.0, force_n=0.0, resistance=0.0):
        truck, self.doubted_s = self.truck, []
        truck.tracker.force_n, truck.resistance_mps2 = force_n, resistance
        accel_mps2 = force_n - shortfall
        for tick in range(1, round(span_s / truck.step_s) + 1):
            truck.now_s += truck.step_s
            self.speed_mps += accel_mps2 * truck.step_s
            self.reading = (truck.now_s - self.delay_s, self.speed_mps - accel_mps2 * self.delay_s)
            self.fault = self.monitor.fault(self.speed_step_mps)
            self.doubted_s += [tick * truck.step_s] * self.monitor.is_suspect
            if self.fault:
                return tick * truck.step_s
        return None

    def settled(self):
        assert (self.ends_s(span_s=1.0), self.doubted_s) == (None, [])
        return self


@pytest.mark.parametrize("delay_s", [0.0, 0.25])
@pytest.mark.parametrize("force_n", [3.0, -3.0])
def test_a_truck_that_answers_to_its_force_is_in_no_doubt(force_n, delay_s):
    bench = Bench(delay_s=delay_s).settled()
    assert (bench.ends_s(0.34, force_n=force_n), bench.doubted_s) == (None, [])


def test_nor_is_one_that_does_better():
    bench = Bench().settled()
    assert (bench.ends_s(-5.0), bench.doubted_s) == (None, [])


def test_a_shortfall_is_doubted_at_once_and_ends_the_run_when_it_outlasts_a_surge():
    bench = Bench().settled()
    assert bench.ends_s(0.36, force_n=2.0) == 3.0
    assert bench.doubted_s[0] == 0.5
    told = "wheels shows 0.36 m/s² less than torque must give"
    assert bench.fault == Fault(Reason.UNEXPLAINED_FORCE, told)


@pytest.mark.parametrize(("later_mps2", "ends_s"), [(0.71, 1.5625), (0.69, 3.5625)])
def test_one_that_is_receding_gets_two_seconds_more(later_mps2, ends_s):
    bench = Bench().settled()
    assert bench.ends_s(1.0, span_s=1.125) is None  # explained for its first 0.125 s
    assert bench.ends_s(later_mps2) == ends_s


@pytest.mark.parametrize(("later_mps2", "ends_s"), [(0.86, 0.75), (0.84, 2.75)])
def test_one_that_went_on_growing_need_recede_less(later_mps2, ends_s):
    bench = Bench().settled()
    assert bench.ends_s(0.8, span_s=1.0) is bench.ends_s(1.0, span_s=1.0) is None
    assert bench.ends_s(later_mps2) == ends_s


@pytest.mark.parametrize(("later_mps2", "ends_s"), [(1.14, 1.75), (1.15, 2.625)])
def test_one_that_peaks_late_gets_a_third_longer(later_mps2, ends_s):
    bench = Bench().settled()
    assert bench.ends_s(0.8, span_s=1.0) is None  # explained for its first 0.1875 s
    assert bench.ends_s(later_mps2) == ends_s


@pytest.mark.parametrize("period_s", [2, 3.5, 5, 6, 6.7])
@pytest.mark.parametrize("crest_mps2", [0.6, 0.8, 1.0, 1.25])
def test_a_whole_swing_of_any_tank_passes_though_it_is_judged_from_its_crest(period_s, crest_mps2):
    bench = Bench().settled()
    for tick in range(round((period_s + 1) / STEP_S)):
        turned = math.tau * min(tick * STEP_S / period_s, 1)
        assert bench.ends_s(crest_mps2 * (1 - math.cos(turned)) / 2, span_s=STEP_S) is None
    assert bench.monitor.has_surged is (crest_mps2 > 0.85)


@pytest.mark.parametrize("drag_mps2", [0.6, 1.0])
def test_a_drag_on_a_rough_road_does_not_pass_for_one(drag_mps2):
    for draws in map(random.Random, range(5)):
        bench = Bench().settled()
        ticks = range(round(3.25 / STEP_S))
        assert any(bench.ends_s(draws.gauss(drag_mps2, 0.1), span_s=STEP_S) for _ in ticks)


@pytest.mark.parametrize(("shortfall_mps2", "is_large"), [(0.84, False), (0.86, True)])
def test_a_large_one_is_remembered(shortfall_mps2, is_large):
    bench = Bench().settled()
    assert bench.ends_s(shortfall_mps2, span_s=1.0) is bench.ends_s(span_s=1.0) is None
    assert bench.monitor.has_surged is is_large


def test_the_undisturbed_tracker_is_half_a_second_old_or_from_before_the_doubt():
    bench = Bench()
    monitor, tracker = bench.monitor, bench.truck.tracker
    assert monitor.undisturbed is tracker
    for shortfall_mps2, label in [(0, 1), (0, 2), *[(0, 3)] * 8, *[(1, 4)] * 20]:
        tracker.label = label
        bench.ends_s(shortfall_mps2, span_s=STEP_S)
        if label == 3:
            last_label = monitor.undisturbed.label
    assert (last_label, monitor.undisturbed.label) == (2, 3)


def test_an_earlier_surge_does_not_make_it_seem_to_recede():
    bench = Bench().settled()
    assert bench.ends_s(1.25, span_s=1.0) is bench.ends_s(span_s=1.0) is None
    assert bench.ends_s(0.36) == 3.0


def test_one_that_passes_is_forgotten():
    bench = Bench().settled()
    for _ in range(2):
        assert bench.ends_s(1.25, span_s=2.0) is None
        assert bench.ends_s(span_s=1.0) is None
        assert bench.doubted_s[-1] == 5 * STEP_S


def test_one_that_no_surge_could_give_ends_it_within_half_a_second():
    assert Bench().settled().ends_s(1.31) == 0.5
    assert Bench().ends_s(1.31) == 0.5 + STEP_S


@pytest.mark.parametrize(("shortfall_mps2", "ends"), [(1.69, False), (1.71, True)])
def test_one_that_builds_up_as_a_surge_does_may_grow_larger(shortfall_mps2, ends):
    bench = Bench().settled()
    assert bench.ends_s(0.8, span_s=0.75) is None
    assert (bench.ends_s(shortfall_mps2, span_s=1.0) is not None) is ends


def test_a_large_one_is_doubted_sooner():
    for shortfall_mps2, doubted_s in ((0.59, 5 * STEP_S), (0.61, 4 * STEP_S), (1.25, 2 * STEP_S)):
        bench = Bench().settled()
        assert bench.ends_s(shortfall_mps2, span_s=0.5) is None
        assert bench.doubted_s[0] == doubted_s


def test_what_the_tracker_learns_of_it_does_not_explain_it():
    bench = Bench().settled()
    assert bench.ends_s(0.5, span_s=STEP_S) is None
    bench.truck.tracker.rest_mps2 = -0.5
    assert bench.ends_s(0.5) == 2.75 + STEP_S


def test_but_what_it_has_learnt_between_two_doubts_does():
    bench = Bench().settled()
    assert bench.ends_s(0.5, span_s=1.0) is bench.ends_s(span_s=0.5) is None
    bench.truck.tracker.rest_mps2 = -0.5
    assert bench.ends_s(span_s=1.0) is bench.ends_s(0.5) is None
    assert bench.doubted_s == []


def test_a_coarse_speed_may_lag_by_a_step():
    assert Bench(speed_step_mps=0.25).settled().ends_s(0.84) is None
    assert Bench(speed_step_mps=0.25).settled().ends_s(0.86)


def test_it_looks_twenty_times_a_second_and_keeps_half_a_second():
    bench = Bench(step_s=1 / 128).settled()
    assert len(bench.monitor._looks) == 12
    bench.truck.now_s += 9
    assert bench.ends_s(span_s=1 / 128) is None
    assert len(bench.monitor._looks) == 2


def test_an_accelerometer_shows_a_force_that_was_there_from_the_start():
    assert Bench().ends_s(resistance=0.84, span_s=20) is None
    bench = Bench()
    assert bench.ends_s(resistance=1.7) == 17 * STEP_S  # half of it, at 1.5 s × ln 2
    told = "sensor shows 0.86 m/s² less than torque must give"
    assert bench.fault == Fault(Reason.UNEXPLAINED_FORCE, told)
