"""Signals that stop changing, each check alone."""

import math
from collections import defaultdict
from itertools import pairwise
from types import SimpleNamespace as Fake

import pytest

from truckagent.frame import Frame
from truckagent.j1939.signals import SignalBus
from truckagent.resources import SIMULATED_CALIBRATION
from truckagent.safety.frozen import FrozenMonitor, Stillness
from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.calibration import load_calibration
from truckagent.vehicle.realtime import readings as real
from truckagent.vehicle.realtime.readings import Sources

STEP_S, START_S = 1 / 64, 64.0
LEFT, RIGHT = "front_left_speed_kmh", "front_right_speed_kmh"


class Readings:
    def __init__(self, speed="road", sensor=("sensor", 4)):
        self.sources = Sources((speed, 1), ("rpm", 2), ("torque", 3), sensor)
        self.past, self.road_mps = defaultdict(lambda: [(0.0, 0.0)]), 0.0

    def say(self, time_s, **values):
        for name, value in values.items():
            self.past[name].append((time_s, value))

    def named(self, source):
        return f"{source[0]} {source[1]}"

    def stamped(self, name, _):
        return self.past[name][-1]

    def since(self, name, _, time_s):
        return [one for one in self.past[name] if one[0] >= time_s]

    def finest_step(self, name, address, time_s):
        steps = (abs(b[1] - a[1]) for a, b in pairwise(self.since(name, address, time_s)))
        return min(filter(None, steps), default=math.inf)

    def speed(self):
        return 99.0, self.road_mps


class Bus:
    """Its engine speed has changed every `gap` ticks, for `lively_s`, up to the start."""

    def __init__(self, gap=64, lively_s=4.0, **keys):
        self.readings, self.now_s = Readings(sensor=None), START_S
        for back in reversed(range(256)):
            rpm = min(back, round(lively_s / STEP_S)) + gap - 1
            self.readings.say(START_S - back * STEP_S, rpm=rpm // gap, torque=5)
        self.stillness = Stillness(self.readings, START_S, **keys)
        assert (self.stillness.is_suspect, self.stillness.must_lift) == (False, False)

    def times_s(self, span_s=8.0, **keys):
        """From the start until the pedal is held, is lifted, and the run ends."""
        stillness, times_s = self.stillness, [None] * 3
        for _ in range(round(span_s / STEP_S)):
            self.now_s += STEP_S
            if (last := self.readings.past["road"][-1])[0] < self.now_s:
                self.readings.say(self.now_s, road=last[1])  # old data with a fresh stamp
            self.fault = stillness.fault(self.now_s, **keys)
            for at, holds in enumerate((stillness.is_suspect, stillness.must_lift, self.fault)):
                times_s[at] = times_s[at] or (self.now_s - START_S if holds else None)
        return times_s


def about(*times_s):
    return [pytest.approx(time_s + STEP_S / 2, abs=STEP_S * 0.75) for time_s in times_s]


@pytest.mark.parametrize("driver", [False, True])
def test_a_restless_bus_that_falls_still_is_let_go_within_a_second(driver):
    bus = Bus(gap=7, driver=driver)
    assert bus.times_s() == about(0.12, 0.3, 0.9)
    assert bus.fault == Fault(Reason.FROZEN_SIGNAL, "road 1, rpm 2, torque 3")
    assert Bus(gap=1, lively_s=1.5, driver=driver).times_s() == about(0.12, 0.3, 0.9)


def test_a_steady_truck_with_coarse_signals_is_not_frozen():
    assert Bus(gap=8).times_s() == Bus(gap=1, lively_s=1.25).times_s() == [None] * 3


def test_nor_is_one_that_was_restless_only_a_while_ago():
    bus = Bus(gap=1)
    assert bus.times_s(0.25)[1] is None
    bus.readings.say(bus.now_s + STEP_S, rpm=9)
    assert bus.times_s() == [None] * 3


def test_a_bus_that_has_been_steady_is_judged_anew_once_it_is_restless():
    bus = Bus()
    assert bus.times_s(1.0) == [None] * 3
    for rpm in range(1, 129):
        bus.readings.say(bus.now_s + STEP_S, rpm=rpm)
        assert bus.times_s(STEP_S) == [None] * 3
    assert bus.times_s() == about(3.12, 3.3, 3.9)


@pytest.mark.parametrize(("driver", "patience_s"), [(False, 0.0), (True, 2.5)])
def test_under_power_a_lift_must_show(driver, patience_s):
    keys = {"asked": True, "pulling": True}
    assert Bus(driver=driver).times_s(**keys) == about(0.12, 0.3, 0.9 + patience_s)
    bus = Bus(driver=driver)
    assert bus.times_s(1.0) == [None] * 3
    assert bus.times_s(**keys) == about(1.01, 1.01, 1.62 + patience_s)


@pytest.mark.parametrize(("driver", "patience_s"), [(False, 0.0), (True, 2.5)])
def test_a_pedal_must_have_an_effect(driver, patience_s):
    def expected(asked_s):
        lift_s = asked_s + 1.4 + patience_s
        return about(lift_s, lift_s, lift_s + 0.61 + patience_s)

    assert Bus(driver=driver).times_s(asked=True) == expected(0.0)
    bus = Bus(driver=driver)
    assert bus.times_s(1.0) == [None] * 3
    assert bus.times_s(asked=True) == expected(1.0)
    bus = Bus(driver=driver)
    assert bus.times_s(1.0 - STEP_S, asked=True) == [None] * 3
    bus.readings.say(START_S + 1, torque=6)
    assert bus.times_s(asked=True) == expected(1.0)


@pytest.mark.parametrize("name", ["road", "rpm", "torque"])
def test_any_signal_that_answers_the_lift_clears_the_doubt(name):
    bus = Bus()
    assert bus.times_s(0.75, asked=True, pulling=True)[1:] == [*about(0.3), None]
    bus.readings.say(bus.now_s, **{name: 77})
    assert bus.times_s() == [None] * 3


class Truck:
    """All stands at zero, after a past that shows these steps."""

    def __init__(self, readings=None, age_s=4.0, **steps):
        self.readings = readings = readings or Readings()
        for value in (1, 0, 0):
            readings.say(START_S - age_s, **{name: value * step for name, step in steps.items()})
        self.now_s, self.mps_per_rpm, self.heavy_kg, self.speed_by_engine_mps = START_S, 0.25, 4, 0
        self.tracker = Fake(force_n=0.0, accel_mps2=0.0)
        self.monitor = FrozenMonitor(self)
        assert (self.monitor.is_suspect, self.monitor.fault()) == (False, None)

    def after(self, span_s, **values):
        self.now_s += span_s
        self.readings.say(self.now_s, **values)
        fault = self.monitor.fault()
        assert fault is None or fault.reason is Reason.FROZEN_SIGNAL
        return fault.detail if fault else self.monitor.is_suspect


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("moved_mps", "span_s", "verdict"),
    [
        (0.14, 9, False),
        (0.16, 0.11, False),
        (0.16, 0.13, True),
        (0.34, 9, True),
        (0.36, 0.39, True),
        (0.36, 0.41, "frozen"),
    ],
)
def test_the_road_and_the_engine_witness_for_each_other(moved_mps, span_s, verdict, sign):
    road, engine = Truck(road=0.36), Truck(rpm=0.4)  # steps of 0.1 m/s
    road.speed_by_engine_mps = engine.readings.road_mps = sign * moved_mps
    assert road.after(span_s) == ("road 1" if verdict == "frozen" else verdict)
    assert engine.after(span_s) == ("rpm 2" if verdict == "frozen" else verdict)


def test_each_change_begins_the_watch_afresh():
    truck = Truck(road=0.36)
    truck.speed_by_engine_mps = 5.0
    assert (truck.after(0.25), truck.after(0.125, road=18.0), truck.after(9)) == (
        True,
        False,
        False,
    )
    assert truck.after(1, road=19.0) is False
    truck.speed_by_engine_mps = 5.5
    assert [truck.after(0.1), truck.after(0.1), truck.after(0.25)] == [False, True, "road 1"]


def test_a_step_is_the_least_change_of_the_last_five_seconds_and_at_most_one_kmh():
    steps_kmh = [
        3.6 * truck.monitor.speed_step_mps
        for truck in (Truck(road=0.5), Truck(road=-0.5), Truck(road=2), Truck(age_s=5.1, road=0.5))
    ]
    assert steps_kmh == pytest.approx([0.5, 0.5, 1, 1])
    truck = Truck(Readings(LEFT), **{RIGHT: 0.125})
    for speed_kmh in (20.0, 20.25):
        truck.after(0.1, **{LEFT: speed_kmh})
    assert 3.6 * truck.monitor.speed_step_mps == pytest.approx(0.25)


def test_both_front_wheels_are_watched_if_the_speed_is_their_mean():
    for speed, verdict in ((LEFT, f"{RIGHT} 1"), ("road", False)):
        truck = Truck(Readings(speed, sensor=None), **{RIGHT: 0.36})
        truck.speed_by_engine_mps = 0.4
        assert truck.after(1, **{speed: 1.0}) == verdict


@pytest.mark.parametrize(
    ("steps", "force_n", "accel_mps2", "span_s", "verdict"),
    [
        ({}, 1.84, 9, 1.01, "sensor 4"),
        ({}, 1.84, 9, 0.99, False),
        ({}, 1.76, 9, 9, False),
        ({}, 99, 0.44, 9, False),
        ({"sensor": 0.1}, 99, 0.36, 9, "sensor 4"),
        ({"sensor": 0.1}, 99, 0.34, 9, False),
    ],
)
def test_an_accelerometer_must_follow_the_force_or_the_speed(
    steps, force_n, accel_mps2, span_s, verdict
):
    truck = Truck(**steps)
    truck.tracker = Fake(force_n=force_n, accel_mps2=accel_mps2)
    assert truck.after(span_s) == verdict


def test_a_step_is_a_change_and_not_a_value():
    truck = Truck(road=0.0)
    for speed_kmh, step_kmh in ((0.75, 0.75), (0.25, 0.5), (0.125, 0.125)):
        truck.after(0.1, road=speed_kmh)
        assert 3.6 * truck.monitor.speed_step_mps == pytest.approx(step_kmh)


def test_a_bus_that_fell_still_before_the_start_was_not_restless():
    bus = Bus(gap=1)
    bus.stillness, bus.now_s = Stillness(bus.readings, START_S + 0.25), START_S + 0.25
    assert bus.times_s() == [None] * 3
    assert bus.times_s(asked=True, pulling=True)[2] == pytest.approx(8.87, abs=0.02)


def repeated(loop, count=400):
    """After how many of its values a loop of engine speeds is found. Each is read twice."""
    readings = Readings()
    monitor = Stillness(readings, START_S)
    for number in range(count):
        readings.say(now_s := START_S + number * STEP_S, rpm=loop[number % len(loop)])
        if fault := monitor.fault(now_s) or monitor.fault(now_s):
            assert fault == Fault(Reason.FROZEN_SIGNAL, "rpm 2 repeats itself")
            return number + 1
    return None


@pytest.mark.parametrize("loop", [[1, 2, 3], [1, 2, 1, 3], list(range(100))])
def test_a_loop_is_found_after_forty_repeated_values(loop):
    assert repeated(loop) == len(loop) + 40


@pytest.mark.parametrize(
    "loop", [[5], [1, 2], list(range(101)), [*[1, 2, 3] * 14, 4, *range(5, 200)]]
)
def test_a_steady_coarse_or_merely_similar_engine_speed_is_no_loop(loop):
    assert repeated(loop) is None


def test_a_value_that_is_sent_twice_counts_once():
    assert repeated([1, 1, 2, 2, 3, 3]) == 2 * (3 + 40) - 1


@pytest.mark.parametrize(("since_s", "step_rpm"), [(0, 0.5), (1, 2), (5, math.inf)])
def test_the_finest_step_passes_over_repeats_and_missing_values(since_s, step_rpm):
    bus = SignalBus()
    for time_s, raw in enumerate([8004, 8000, 8000, 0xFFFF, 7984, 8064]):  # in 0.125 rpm
        bus.receive(Frame(time_s, 0x0CF00400, bytes(3) + raw.to_bytes(2, "little") + bytes(3)))
    readings = real.Readings(bus, load_calibration(SIMULATED_CALIBRATION))
    assert readings.finest_step("engine_speed_rpm", 0, since_s) == step_rpm
