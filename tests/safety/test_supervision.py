"""The wiring of one run's checks, with a stand-in for each."""

import importlib
import math
from contextlib import ExitStack
from types import SimpleNamespace as Fake
from unittest.mock import patch

import pytest

from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.realtime.powertrain import Demand

module = importlib.import_module("truckagent.safety.supervision")
CHECKS = ("SignalMonitor", "SpeedMonitor", "AccelerationMonitor", "TorqueMonitor", "SlopeMonitor")
CONFIG = Fake(safety=Fake(speed_margin_mps=0.7), experiment="experiment")


def make(failing=(), speed_mps=3.0, accel_mps2=0.0):
    calls = []

    def part(name):
        def called(*arguments):
            calls.append((name, *arguments))
            return name if name in failing else None

        def build(*arguments):
            made = Fake(built=arguments, fault=called, step=called, speeds="others", is_near=True)
            made.tracker = Fake(speed_mps=speed_mps, accel_mps2=accel_mps2)
            made.retarders_in_use, made.braking_n, made.allowed, made.reached_window = (
                [15],
                -9,
                "window",
                True,
            )
            made.to_hold = lambda ending: ("bounds", ending)
            return made

        return build

    with ExitStack() as stack:
        for name in (*CHECKS, "Observer", "Envelope", "Ending", "Relay"):
            stack.enter_context(patch.object(module, name, part(name)))
        stack.enter_context(patch.object(module, "last_warning_s", lambda *_: 60.0))
        stack.enter_context(patch.object(module, "says_forward", lambda *_: "told"))
        return module.Supervision(CONFIG, Fake(engine=Fake(address=1)), None, None, 64.0), calls


def test_every_check_is_made_in_each_tick_with_what_it_needs():
    run, calls = make()
    assert run.step(65.0, "commanded") is None
    assert calls == [
        ("SignalMonitor", 65.0, [15]),
        ("Observer", 65.0, "commanded"),
        ("Envelope",),
        ("SpeedMonitor", "window", True),
        ("AccelerationMonitor",),
        ("TorqueMonitor",),
        ("SlopeMonitor", -9),
    ]
    assert (run.bounds, run.relay.built[1], run.slope.built[1:]) == (("bounds", True), 1, (-9, 60))
    assert (run._speeds.built[1:], run._acceleration.built[2]) == (("others", 0.7), "told")


@pytest.mark.parametrize("first", range(len(CHECKS)))
def test_the_first_fault_is_named(first):
    assert make(CHECKS[first:])[0].step(65.0, None) == CHECKS[first]


@pytest.mark.parametrize("state", [{"speed_mps": math.nan}, {"accel_mps2": math.inf}])
def test_a_state_that_is_not_finite(state):
    assert make(**state)[0].step(65.0, None) == Fault(Reason.NON_FINITE, "speed or acceleration")


def test_the_slope_takes_away_the_throttle_and_leaves_the_braking():
    run, _ = make()
    for run.slope.may_drive, drive_pct in ((True, 30.0), (False, 0.0)):
        assert run.permitted(Demand(30.0, (5.0,))) == Demand(drive_pct, (5.0,))
