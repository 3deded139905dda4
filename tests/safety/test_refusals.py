"""When `start` must say no, and healthy trucks on which it must neither say no nor give up."""

import random

import pytest

from tests.safety.scenes import (
    MODES,
    OURS,
    calibration,
    hear,
    make_rig,
    pgn,
    rewrite,
    scene,
    until,
    with_bytes,
)
from truckagent.agent import Agent
from truckagent.config import Config
from truckagent.frame import Frame
from truckagent.recordings.formats import open_recording
from truckagent.simulation import TruckParameters
from truckagent.simulation import messages as m


def assert_refused(rig, *phrases):
    """With one line for each phrase and no other, and with nothing changed."""
    state = rig.agent.state
    unmet = rig.agent.start(rig.now_s)
    assert [phrase for phrase in phrases if not any(phrase in line for line in unmet)] == [], unmet
    assert len(unmet) == len(phrases), unmet
    assert (rig.agent.state, rig.agent.take_events()) == (state, [])


@pytest.mark.parametrize("mode", MODES)
def test_every_unmet_condition_is_listed(mode):
    rig = scene("ready", mode)
    controls, faults = rig.truck.controls, rig.truck.faults
    controls.pedal_pct, controls.lever_pct, controls.cruise = 5, 10, True
    faults.abs_active = faults.asr_brake_active = faults.rival_xbr = True
    faults.silenced, faults.claimed_address = {m.VDC2, m.EEC3}, OURS
    rig.agent.set_table(None, "the table is being built")
    rig.wait(0.9)
    rig.truck.roll_at(12.0, 8)
    rig.wait(0.1)
    assert_refused(
        rig,
        *("accelerator", "lever", "cruise", "ABS", "traction", "commanding (address 42)"),
        *("SPN 1810", "SPN 514", "128 is not ours", "being built", "too fast"),
    )


def test_uncalibrated_switched_off_and_blind_to_the_brake():
    rig = make_rig("off", TruckParameters(has_brake_signals=False), calibrated=False)
    rig.wait(1.0)
    assert_refused(rig, '"off"', "not calibrated", "driver's braking")


def test_a_silent_bus():
    signals = [f"SPN {spn} " for spn in (513, 190, 514, 1592, 1810, 520)]
    assert_refused(make_rig(), "not ours", "driver's braking", "driver's accelerator", *signals)


@pytest.mark.parametrize("state", ["approach", "exciting", "finishing", "releasing"])
def test_a_run_under_way(state):
    assert_refused(scene(state), "under way")


def test_a_standing_truck():
    rig = scene("ready")
    rig.truck.controls.parking_brake, rig.truck.controls.gear = True, 0
    rig.wait(3)
    assert_refused(rig, "not rolling", "parking brake", "driveline is open", "foundation")
    rig.truck.faults.silenced = {m.VDC2}
    rig.wait(0.2)
    assert "the truck is not rolling forward" in rig.agent.start(rig.now_s)


def test_a_standing_truck_whose_speed_is_frozen_at_the_creep():
    rig = make_rig(parameters=TruckParameters(has_etc=False, has_direction=True))
    rig.truck.faults.frozen = {m.HRW}
    rig.wait(0.5)
    rig.truck.controls.gear, rig.truck.controls.parking_brake = 0, True
    rig.wait(3)
    rig.truck.controls.parking_brake = False
    rig.wait(1)
    assert rig.truck.speed_mps == 0
    assert_refused(rig, "every other speed is zero")


@pytest.mark.parametrize("frozen", [{m.HRW}, {m.HRW, m.EBC2, m.CCVS1, m.TCO1}])
def test_a_frozen_speed(frozen):
    rig = scene("ready")
    rig.truck.faults.frozen, rig.truck.controls.pedal_pct = frozen, 50
    rig.wait(2.5)
    rig.truck.controls.pedal_pct = 0
    rig.wait(0.1)
    assert "HRW SPN 1592 from address 11 is frozen" in str(rig.agent.start(rig.now_s))


def test_a_slipping_input_shaft():
    rig = scene("ready")
    rewrite(rig, lambda f: [with_bytes(f, 5, b"\x60\x09") if pgn(f) == m.ETC1 else f])
    rig.wait(0.02)
    assert_refused(rig, "input shaft at 300")


@pytest.mark.parametrize(
    ("can_id", "data", "phrase", "quiet_s"),
    [
        (0x0C00002A, "FEFFFF90FFFFFFFF", "commanding (address 42)", 0.5),
        (0x18FEF580, "FFFFFFFFFFFFFFFF", "sends from J1939 address 128", 5.0),
    ],
)
def test_another_node_must_have_been_quiet_for_a_while(can_id, data, phrase, quiet_s):
    rig = scene("ready")
    hear(rig, can_id, data)
    rig.wait(quiet_s - 0.02)
    assert_refused(rig, phrase)
    rig.wait(0.04)
    assert rig.agent.start(rig.now_s) == []


def test_a_claim_that_we_win_ends_no_run():
    rig = scene("exciting")
    hear(rig, 0x18EEFF80, "FEFFFFFFFFFFFFFF")
    rig.wait(0.5)
    assert rig.truck.commanded


class UntidyBus:
    """As the real recordings show: lost and late frames, and nodes that say little or nonsense."""

    def __init__(self):
        self.draws, self.lost, self.due_s = random.Random(1), set(), 0.0

    def __call__(self, frame):
        if frame.can_id not in self.lost and self.draws.random() < 0.03:
            self.lost.add(frame.can_id)
            return []
        self.lost.discard(frame.can_id)
        frames = [frame._replace(time_s=frame.time_s - 0.025)]
        if pgn(frame) == m.ETC1:
            frames = [with_bytes(frames[0], 0, bytes([frame.data[0] & 0xF3]))]  # "converter open"
        if pgn(frame) == m.ERC1:
            frames.append(Frame(frame.time_s, 0x18F00029, bytes.fromhex("F07DFFFFFFFFF0FF")))
        if frame.time_s >= self.due_s:
            self.due_s += 1.0
            frames += [
                Frame(frame.time_s, 0x18FEF121, bytes.fromhex("F300000CFFFFFFFF")),  # speed 0
                Frame(frame.time_s, 0x18FEF117, bytes.fromhex("FBFEFEAAFFFFFFFF")),  # errors
                Frame(frame.time_s, 0x0C00000B, bytes.fromhex("FCFFFFFFFFFFFFFF")),  # TSC1 mode 0
            ]
        return frames


@pytest.mark.parametrize("mode", MODES)
def test_an_untidy_but_healthy_bus_ends_no_run(mode):
    rig = make_rig(mode, safety={"ignore_lever_from": [41]})
    rewrite(rig, UntidyBus())
    rig.wait(2.3)
    assert rig.agent.start(rig.now_s) == []
    until(rig, lambda: rig.ended)
    assert rig.ended[0].result["end_detail"] == "the target was met"


@pytest.mark.parametrize(("radius_m", "ends"), [(13, []), (5, ["hard_bend"])])
def test_a_tight_bend_ends_a_run_only_if_it_is_taken_hard(radius_m, ends):
    def change(frame):
        if pgn(frame) != m.HRW:
            return [frame]
        raw = int.from_bytes(frame.data[:2], "little")
        wheels = (round(raw * (1 + side / radius_m)).to_bytes(2, "little") for side in (-1, 1))
        return [with_bytes(frame, 0, b"".join(wheels))]

    rig = scene("exciting")
    rewrite(rig, change)
    rig.wait(1.0)
    assert [one.result["end_reason"] for one in rig.ended] == ends
    assert ends or abs(rig.agent.run.truck.tracker.speed_mps - rig.truck.speed_mps) < 0.1


@pytest.mark.parametrize(("speed_mps", "ends"), [(1.3, False), (1.6, True)])
def test_another_speed_may_drop_out_at_walking_pace_only(speed_mps, ends):
    rig = make_rig(parameters=TruckParameters(idle_rpm=speed_mps * 320))
    rig.wait(1.5)
    assert rig.agent.start(rig.now_s) == []
    rig.truck.faults.speed_offset_mps = {m.CCVS1: -9.0}
    rig.wait(0.15)
    assert [end.result["end_reason"] for end in rig.ended] == ["speeds_disagree"] * ends


@pytest.mark.parametrize("ignored", [[], [41]])
def test_the_real_highway_trucks_constant_lever(real_logs, ignored):
    agent = Agent(Config.model_validate({"safety": {"ignore_lever_from": ignored}}), calibration())
    for frame in open_recording(real_logs / "highway-cruise.log.gz"):
        agent.receive(frame)
    unmet = str(agent.start(frame.time_s))
    assert ("lever is on (ERC1 SPN 1716 from address 41)" in unmet) is not bool(ignored)
    assert "accelerator is pressed" in unmet
    assert "reveal" not in unmet
    assert "commanding" not in unmet
