"""The wiring of one run's checks, with a stand-in for each."""

import importlib
import math
from types import SimpleNamespace as Fake
from unittest.mock import patch

import pytest

from truckagent.safety.signals import DRIVERS_CONTROLS
from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.realtime.powertrain import Demand

module = importlib.import_module("truckagent.safety.supervision")
CHECKS = (
    "SignalMonitor",
    "Stillness",
    "FrozenMonitor",
    "RetarderMonitor",
    "GripMonitor",
    "SpeedMonitor",
    "AccelerationMonitor",
    "TorqueMonitor",
    "ForceMonitor",
    "SlopeMonitor",
    "RatioMonitor",
    "DemandMonitor",
)
PULL = Demand(0.5, (5.0,))
TOLD = {
    "speeds": "others",
    "is_near": True,
    "powertrain": Fake(ramp_s=0.02),
    "drive_share": 1.0,
    "readings": "readings",
    "retarders_in_use": [15],
    "braking_n": -9,
    "allowed": "window",
    "reached_window": True,
    "speed_step_mps": 0.25,
    "yaw_rate_radps": 0.125,
    "traction_mps2": 0.5,
    "near_idle": False,
    "in_calibrated_gear": True,
    "is_suspect": False,
    "is_ahead": False,
    "must_lift": False,
    "may_drive": True,
    "to_hold": lambda ending: ("bounds", ending),
}


def make(failing=(), speed_mps=3.0, accel_mps2=0.0, mode="pedal", heard=(), **keys):
    calls, parts = [], {}

    def part(name):
        def called(*arguments):
            calls.append((name, *arguments))
            return name if name in failing else None

        def build(*arguments):
            tracker = Fake(speed_mps=speed_mps, accel_mps2=accel_mps2)
            parts[name] = Fake(built=arguments, fault=called, step=called, tracker=tracker, **TOLD)
            return parts[name]

        return build

    stand_ins = {
        name: part(name)
        for name in (*CHECKS, "Observer", "Envelope", "Ending", "Relay", "PullMonitor")
    }
    config = Fake(
        safety=Fake(speed_margin_mps=0.7),
        accel_limit_mps2=2.0,
        experiment=Fake(accel_max_mps2=1.2),
        actuation=Fake(mode=mode),
    )
    config.around = lambda speed_mps: Fake(**vars(config), reference_mps=speed_mps)
    stand_ins["Readings"] = lambda *_: Fake(speed=lambda: (63.9, 12.0))
    bus = Fake(fresh=lambda name, _: {3: 0} if name in heard else {})
    with patch.multiple(
        module, last_warning_s=lambda *told: told[2], says_forward=lambda *_: "told", **stand_ins
    ):
        run = module.Supervision(config, Fake(engine=Fake(address=1)), None, bus, 64.0, **keys)
    return run, calls, parts


def test_every_check_is_made_in_each_tick_with_what_it_needs():
    run, calls, parts = make()
    assert run.step(65.0, PULL) is None
    assert calls == [
        ("SignalMonitor", 65.0, [15], 4.5),
        ("Observer", 65.0, PULL),
        ("Envelope",),
        ("PullMonitor", False),
        ("Stillness", 65.0, True, True),
        ("FrozenMonitor",),
        ("RetarderMonitor", True),
        ("GripMonitor", 65.0, 3.0),
        ("SpeedMonitor", "window", True),
        ("AccelerationMonitor",),
        ("TorqueMonitor",),
        ("ForceMonitor", 0.25),
        ("SlopeMonitor", -9),
        ("RatioMonitor", 0.25, 0.125),
        ("DemandMonitor",),
    ]
    assert (run.bounds, run.relay.built[1], run.slope.built[1:]) == (("bounds", True), 1, (-9, ()))
    assert parts["SpeedMonitor"].built[1:] == ("others", 0.7, Reason.SPEEDS_DISAGREE)
    assert parts["AccelerationMonitor"].built[::2] == (2.0, "told")
    assert (parts["PullMonitor"].built[1], parts["Envelope"].built[3]) == (1.2, 2.0)
    assert parts["Observer"].built[0] is run.config
    assert run.config.reference_mps == 12


@pytest.mark.parametrize(("monitor", "stays"), [("FrozenMonitor", True), ("GripMonitor", False)])
def test_a_speed_that_once_stood_still_makes_the_truck_seem_no_heavier_afterward(monitor, stays):
    run, calls, parts = make()
    for is_suspect in (True, False):
        parts[monitor].is_suspect = is_suspect
        run.step(65.0, PULL)
    assert [call[1] for call in calls if call[0] == "PullMonitor"] == [True, stays]


def test_a_driver_is_held_to_no_torque_and_to_no_lowest_speed():
    run, calls, parts = make(["TorqueMonitor"], driver=True)
    assert run.step(65.0, PULL) is None
    assert ("SpeedMonitor", "window", False) in calls
    assert all(call[0] != "PullMonitor" for call in calls)
    assert parts["SignalMonitor"].built[-1] == run.slope.built[-1] == DRIVERS_CONTROLS
    assert parts["Stillness"].built[-1] is parts["DemandMonitor"].built[-1] is True


@pytest.mark.parametrize(
    ("heard", "in_calibrated_gear", "reason"),
    [
        ((), True, "DRIVELINE_OPEN"),
        (["clutch_switch"], False, "DRIVELINE_OPEN"),
        (["clutch_switch"], True, "SPEEDS_DISAGREE"),
        (["current_gear"], False, "SPEEDS_DISAGREE"),
    ],
)
def test_a_driver_may_have_shifted_only_if_the_bus_could_not_tell(
    heard, in_calibrated_gear, reason
):
    with patch.dict(TOLD, in_calibrated_gear=in_calibrated_gear):
        parts = make(heard=heard, driver=True)[2]
    assert parts["SpeedMonitor"].built[-1] is parts["RatioMonitor"].built[-1] is Reason[reason]


@pytest.mark.parametrize(
    ("demand", "traction_mps2", "near_idle", "asked"),
    [(Demand(), 0.5, False, False), (PULL, 0.0, False, True), (PULL, 0.5, True, True)],
)
def test_a_lift_has_to_show_only_under_power_and_above_idle(
    demand, traction_mps2, near_idle, asked
):
    run, calls, _ = make()
    run.truck.traction_mps2, run.truck.near_idle = traction_mps2, near_idle
    run.step(65.0, demand)
    assert ("Stillness", 65.0, asked, False) in calls


@pytest.mark.parametrize(("mode", "echoes_pct"), [("pedal", [34, 4]), ("tsc1", [0, 0])])
def test_our_pedal_may_come_back_for_a_second(mode, echoes_pct):
    run, calls, _ = make(["SignalMonitor"], mode=mode)
    for demand in [Demand(30.0), *[Demand()] * 100]:
        run.step(65.0, demand)
    assert [call[-1] for call in calls[-2:]] == echoes_pct


@pytest.mark.parametrize("first", range(len(CHECKS)))
def test_the_first_fault_is_named(first):
    assert make(CHECKS[first:])[0].step(65.0, PULL) == CHECKS[first]


@pytest.mark.parametrize("state", [{"speed_mps": math.nan}, {"accel_mps2": math.inf}])
def test_a_state_that_is_not_finite(state):
    assert make(**state)[0].step(65.0, PULL) == Fault(Reason.NON_FINITE, "speed or acceleration")


@pytest.mark.parametrize(
    ("name", "change"), [("SlopeMonitor", {"may_drive": False}), ("Stillness", {"must_lift": True})]
)
def test_a_slope_or_a_still_bus_takes_away_the_throttle_and_leaves_the_braking(name, change):
    run, _, parts = make()
    run.step(65.0, PULL)
    assert run.permitted(PULL) == PULL
    vars(parts[name]).update(change)
    assert run.permitted(PULL) == Demand(0.0, (5.0,))


@pytest.mark.parametrize(
    "name", ["Stillness", "FrozenMonitor", "GripMonitor", "ForceMonitor", "RatioMonitor"]
)
def test_no_pedal_is_added_while_a_fault_may_be_building(name):
    run, _, parts = make()
    parts[name].is_suspect = True
    assert run.permitted(PULL).drive_pct == 0
    for pct in (40.0, 20.0):
        run.step(65.0, Demand(pct))
    assert [run.permitted(Demand(pct)).drive_pct for pct in (10.0, 30.0)] == [10, 20]


@pytest.mark.parametrize("name", ["AccelerationMonitor", "RatioMonitor", "PullMonitor"])
def test_nor_while_the_truck_is_ahead_of_its_wheels_though_the_mass_is_still_believed(name):
    run, _, parts = make()
    parts[name].is_ahead = True
    assert (run.permitted(PULL).drive_pct, run.is_suspect) == (0, False)


@pytest.mark.parametrize(
    ("name", "holds"), [("ForceMonitor", "is_suspect"), ("Stillness", "must_lift")]
)
def test_a_pedal_that_was_held_back_returns_over_two_ramps_and_may_fall_at_once(name, holds):
    run, _, parts = make()

    def pedals_pct(*wanted_pcts):
        for wanted_pct in wanted_pcts:
            run.step(65.0, demand := run.permitted(Demand(wanted_pct)))
            yield round(demand.drive_pct, 9)

    for wanted_pcts, expected_pcts in (
        ((40, 40, 40, 40, 70), [10, 20, 30, 40, 70]),
        ((40, 4, 40, 40, 0), [10, 4, 22, 40, 0]),
    ):
        setattr(parts[name], holds, True)
        assert list(pedals_pct(0, 40)) == [0, 0]
        setattr(parts[name], holds, False)
        assert list(pedals_pct(*wanted_pcts)) == expected_pcts


def test_a_hold_does_not_hide_from_the_gate_a_demand_that_is_not_a_number():
    run, _, parts = make()
    parts["ForceMonitor"].is_suspect = True
    assert math.isnan(run.permitted(Demand(math.nan)).drive_pct)


def test_the_pull_is_told_when_the_speed_is_doubted():
    run, calls, parts = make()
    parts["RatioMonitor"].is_ahead = True
    run.step(65.0, PULL)
    assert ("PullMonitor", True) in calls


def test_the_pedal_fades_as_the_ending_says():
    run, _, _ = make()
    run.ending.drive_share = 0.25
    assert run.permitted(PULL) == Demand(0.125, (5.0,))


def test_the_lowest_speed_holds_only_once_the_window_is_reached():
    run, calls, _ = make()
    run.envelope.reached_window = False
    run.step(65.0, PULL)
    assert ("SpeedMonitor", "window", False) in calls
