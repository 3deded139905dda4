"""The supervisor with its real gate and peers, and a stand-in for the run and its conditions."""

import importlib
from types import SimpleNamespace as Fake
from unittest.mock import patch

import pytest

from tests.safety.test_signals import CALIBRATION
from truckagent.config import Config
from truckagent.frame import Frame
from truckagent.safety.gate import Delivery
from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.realtime.powertrain import Demand

module = importlib.import_module("truckagent.safety.supervisor")
COMMANDING = Config.model_validate({"actuation": {"mode": "tsc1"}})
MOVED = CALIBRATION.model_copy(
    update={"engine": CALIBRATION.engine.model_copy(update={"address": 1})}
)
BEGAN_S = 64.0


class Bench:
    def __init__(self, config=COMMANDING, calibration=MOVED):
        self.differences, self.convicted, self.noted, self.verdicts = None, [], [], []
        self.fault = self.enough = self.verdict = None
        self.now_s, self.node = BEGAN_S, Fake(address=128, at_preferred_address=True)
        scrutiny = Fake(
            recognition=calibration and Fake(other_truck=lambda: self.differences),
            retarders=Fake(convict=lambda *told: self.convicted.append(told)),
        )
        self.supervisor = module.Supervisor(
            config, calibration, "route", None, self.node, scrutiny, ["mapped"]
        )
        self.run = Fake(
            truck=Fake(began_s=BEGAN_S),
            step=lambda *_: self.fault,
            bounds=None,
            is_suspect=False,
            envelope=Fake(reached_window=False),
            ending=Fake(verdict=lambda enough: self.verdicts.append(enough) or self.verdict),
            torque=Fake(silent_retarders=[]),
            relay=Fake(
                note=lambda *told: self.noted.append(told),
                explains=lambda _: False,
                asked=lambda _: None,
            ),
            permitted=lambda demand: Demand(demand.drive_pct / 2, demand.brake_pcts),
        )

    def admit(self, unmet=(), lacking=()):
        def conditions(start):
            self.start = start
            return list(unmet)

        stand_ins = {"Supervision": lambda *_: self.run, "lacking_signals": lambda *_: lacking}
        with patch.multiple(module, unmet_conditions=conditions, **stand_ins):
            return self.supervisor.admit(BEGAN_S, None, None, "forward")

    def admit_guided(self, weighs=True, unmet=(), refusal=None):
        def conditions(start):
            self.start = start
            return list(unmet)

        def cues(*built):
            return Fake(built=built, stretch="stretch", refusal=refusal)

        with patch.multiple(module, unmet_conditions=conditions, CueSupervision=cues):
            return self.supervisor.admit_guided(BEGAN_S, "truck", 3.0, weighs)

    def armed(self):
        self.supervisor.arm(self.admit())
        return self

    def drive(self, step_s=0.01, drive_pct=2.0):
        self.now_s += step_s
        controller = Fake(demand=lambda _: Demand(drive_pct, (0.0,)), enough=lambda: self.enough)
        return self.supervisor.drive(self.now_s, self.run, controller)

    def hears_rival(self, to, data="FEFFFF90"):
        self.supervisor.peers.hear(Frame(self.now_s, 0x0C00002A | to << 8, bytes.fromhex(data)))
        return bool(self.supervisor.peers.rival(self.now_s))

    @property
    def state(self):
        return self.supervisor.gate.state.value


def test_a_run_is_admitted_only_with_every_condition_met():
    bench = Bench()
    assert (bench.admit(), bench.admit(["no"])) == (bench.run, ["no"])
    assert (bench.start.run, bench.start.confirmed_forward, bench.start.other_truck) == (
        bench.run,
        "forward",
        None,
    )
    bench.differences = "the VIN"
    assert bench.admit(["no"], lacking=["EEC1"]) == ["no"]
    assert (bench.start.run, bench.start.other_truck) == (
        None,
        Fault(Reason.OTHER_TRUCK, "the VIN"),
    )
    for calibration in (None, CALIBRATION.model_copy(update={"pedal": None})):
        assert Bench(calibration=calibration).admit() == []


def test_a_guided_start_is_told_whether_the_calibration_is_the_trucks_own():
    sisters = MOVED.model_copy(update={"of_a_sister": True})
    for calibration in (MOVED, sisters, None):
        bench = Bench(calibration=calibration)
        bench.admit_guided()
        assert bench.start.is_calibrated is (calibration is MOVED)


def test_in_stealth_the_gate_lets_no_retarder_through():
    config = Config.model_validate(
        {"actuation": {"mode": "tsc1"}, "experiment": {"objective": "stealth"}}
    )
    gate = Bench(config).armed().supervisor.gate
    gate.command(BEGAN_S + 0.01, Demand(0.0, (50.0,)))
    assert gate.commanded.brake_pcts == (0.0,)


def test_so_is_a_guided_run():
    bench = Bench()
    bench.differences = "the VIN"
    assert bench.admit_guided().built[1:] == ("truck", "route", None, BEGAN_S, ["mapped"], False)
    start = bench.start
    assert (start.guided, start.confirmed_forward, start.run) == (True, True, "stretch")
    assert (start.other_truck.detail, start.mapped) == ("the VIN", ["mapped"])
    assert bench.admit_guided(unmet=["no"], refusal="nor this") == ["no"]
    assert bench.admit_guided(refusal=Fault(Reason.ABS)) == ["ABS is acting"]
    assert (bench.admit_guided(weighs=False).built[2], bench.start.other_truck) == (None, None)
    assert Bench(calibration=None).admit_guided().built[-1] is True


def test_no_target_is_met_while_a_fault_may_be_building():
    bench = Bench().armed()
    bench.enough, bench.run.is_suspect = Reason.TARGET_MET, True
    bench.drive()
    assert bench.verdicts == [None]


def test_it_is_off_unless_a_mode_is_set():
    bench = Bench(Config())
    assert (bench.state, bench.admit(["off"]), Bench().state) == ("off", ["off"], "ready")
    assert bench.supervisor.pgns == {0x0000, 0x0400, 0xFF10}


def test_rivals_are_judged_by_the_calibrated_engine_or_else_the_usual_one():
    limit_3000_rpm, limit_7999_rpm, no_limit = "FFC05DE1", "FFF8F9E1", "FFFFFAE1"
    assert Bench().hears_rival(1)
    assert not Bench().hears_rival(1, limit_3000_rpm)
    assert Bench(calibration=None).hears_rival(0, limit_7999_rpm)
    assert not Bench(calibration=None).hears_rival(0, no_limit)


def test_what_the_run_permits_goes_out_through_the_gate_and_the_relay_is_told():
    bench = Bench().armed()
    frames = {frame.can_id: frame.data[3] for frame in bench.drive()}
    assert frames == {0x0C000F80: 0xFF, 0x0C000180: 125 + 1}
    assert bench.noted == [(bench.now_s, Demand(1.0, (0.0,)))]
    assert bench.supervisor.peers.relay is bench.run.relay
    assert bench.admit() == ["a run is under way"]


def test_the_states_follow_the_window_and_the_controller():
    bench, states = Bench().armed(), []
    for reached, bench.enough in (
        (False, None),
        (True, None),
        (True, Reason.TARGET_MET),
        (True, None),
    ):
        bench.run.envelope.reached_window = reached
        bench.drive()
        states.append(bench.state)
    assert states == ["approach", "exciting", "finishing", "exciting"]


def test_each_cause_ends_the_run_in_its_order():
    bench = Bench().armed()
    assert bench.drive(drive_pct=float("nan")) == Fault(Reason.NON_FINITE)
    bench.verdict = Reason.TIME_LIMIT
    assert bench.drive() == Fault(Reason.TIME_LIMIT)
    bench.hears_rival(1)
    assert bench.drive().reason is Reason.RIVAL
    bench.differences = "the VIN"
    assert bench.drive().reason is Reason.OTHER_TRUCK
    bench.fault = Fault(Reason.ABS)
    assert bench.drive().reason is Reason.ABS
    bench.node.at_preferred_address = False
    assert bench.drive().reason is Reason.ADDRESS_LOST
    assert bench.drive(step_s=0.2).reason is Reason.LOOP_STALLED


@pytest.mark.parametrize(
    ("reason", "convicts"), [(Reason.TORQUE_MISMATCH, True), (Reason.ABS, False)]
)
def test_a_silent_retarder_holds_back_the_target_and_then_the_mass(reason, convicts):
    bench = Bench().armed()
    bench.enough = Reason.TARGET_MET
    bench.drive()
    bench.run.torque.silent_retarders = [15]
    bench.drive()
    assert bench.verdicts == [Reason.TARGET_MET, None]
    bench.fault = Fault(reason)
    bench.drive()
    assert bench.convicted == [(15, bench.now_s)] * convicts


def test_the_trigger_counts_only_when_idle_and_not_just_stopped():
    supervisor = Bench().supervisor
    assert supervisor.begin_tick() is True
    assert supervisor.stop(BEGAN_S, Reason.INTERNAL_ERROR) == []
    assert [supervisor.begin_tick(), supervisor.begin_tick()] == [False, True]
    assert Bench().armed().supervisor.begin_tick() is False


def test_only_an_internal_error_repeats_a_release_that_has_been_made():
    supervisor = Bench().armed().supervisor
    reasons = (Reason.INTERNAL_ERROR, Reason.ABORT, Reason.INTERNAL_ERROR)
    assert [len(supervisor.stop(BEGAN_S, reason)) for reason in reasons] == [2, 0, 2]


def test_no_run_is_admitted_until_the_bus_has_taken_the_release():
    bench = Bench().armed()
    supervisor = bench.supervisor
    supervisor.stop(BEGAN_S, Reason.ABORT)
    assert supervisor.repeat_release(BEGAN_S, Delivery.WAITING) == []
    assert bench.admit() == ["a run is under way until the bus has taken its release"]
    assert len(supervisor.repeat_release(BEGAN_S, Delivery.TAKEN)) == 2
    assert bench.admit() == ["a run is under way"]
    for delivery in (Delivery.TAKEN, Delivery.FAILED):
        supervisor.repeat_release(BEGAN_S, delivery)
    assert bench.admit() is bench.run
