"""Every fault, in every state and both modes, judged by the bytes on the bus."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import pytest

from tests.safety.scenes import (
    MODES,
    OURS,
    commands,
    hear,
    pgn,
    press_button,
    releases,
    rewrite,
    scene,
    until,
    with_bytes,
)
from truckagent.control.run import CommandedRun
from truckagent.safety.states import Reason
from truckagent.simulation import messages as m
from truckagent.vehicle.realtime.powertrain import Demand

IN_CONTROL = ("approach", "exciting", "braking", "finishing")
TWO_TICKS_S = 0.02 + 1e-9
RELEASE_IDS = {"pedal": [0x0CFF1080], "tsc1": [0x0C000080, 0x0C000F80]}


@dataclass
class Case:
    """A fault is visible from the first frame that `shows` it, or `after_s` after a silence."""

    reason: str
    inject: Callable
    shows: Callable | None = None
    silent_pgn: int | None = None
    after_s: float = 0.0


def driver(**values):
    return lambda rig: [setattr(rig.truck.controls, *item) for item in values.items()]


def fault(**values):
    return lambda rig: [setattr(rig.truck.faults, *item) for item in values.items()]


def bits(number, byte, mask, value):
    return lambda frame: pgn(frame) == number and frame.data[byte] & mask == value


def either(*tests):
    return lambda frame: any(test(frame) for test in tests)


def any_of(number):
    return lambda frame: pgn(frame) == number


def overwrite(number, at, data):
    def change(frame):
        return [with_bytes(frame, at, data) if pgn(frame) == number else frame]

    return lambda rig: rewrite(rig, change)


def sent_by_rival(frame):
    return frame.can_id & 0xFF == 42


def stale(number, after_s, how="silenced"):
    return Case("stale_signal", fault(**{how: {number}}), silent_pgn=number, after_s=after_s)


def speed_off(number, by_mps):
    return Case("speeds_disagree", fault(speed_offset_mps={number: by_mps}), any_of(number))


def wrong_torque(rig):
    """Near idle the governor may add any torque, so there it must be too low."""
    if run := rig.agent.run:  # hold the demand, or it could come to match by itself
        run.follower.actuator.step = lambda *_, held=rig.agent.supervisor.gate.commanded: held
    overwrite(m.EEC1, 2, bytes([125 + (0 if rig.truck.engine_rpm < 800 else 120)]))(rig)


def too_fast(rig):
    """No truck gets there in a tick, so the limit comes to the truck."""
    if run := rig.agent.run:
        envelope = run.supervision.envelope
        lowered = envelope.allowed._replace(speed_max_mps=rig.truck.speed_mps - 0.6)
        envelope.window.allowed = lambda *_: lowered


def all_speeds_jump(rig):
    """Every speed says 8 m/s: all agree, and no acceleration could be told yet."""
    kmh, rpm = (round(value).to_bytes(2, "little") for value in (8 * 3.6 * 256, 2554 * 8))
    at = {m.HRW: (0, kmh * 2), m.EBC2: (0, kmh), m.CCVS1: (1, kmh), m.TCO1: (6, kmh)}
    at |= {m.EEC1: (3, rpm), m.ETC1: (5, rpm)}
    latest = {}
    rewrite(rig, lambda frame: [latest.setdefault(frame.can_id, frame) and frame])
    rig.wait(0.1)
    for frame in latest.values():
        if pgn(frame) in at and frame.can_id & 0xFF != m.CAB:
            hear(rig, frame.can_id, with_bytes(frame, *at[pgn(frame)]).data.hex())
    rewrite(rig, lambda frame: [] if pgn(frame) in at else [frame])


def poison_speed(rig):
    if rig.agent.run:
        rig.agent.run.truck.tracker.speed_mps = math.nan


def poison_demand(rig):
    if rig.agent.run:
        rig.agent.run.follower.actuator.step = lambda *_: Demand(math.inf, (0.0,))


def stall(rig):
    for _ in range(10):
        for frame in rig.truck.step():
            rig.agent.receive(frame)


REMOTE_AT_FULL = (0x0CF00321, "FFFFFFFAFFFFFFFF")
BRAKE_SHOWS = either(bits(m.CCVS1, 3, 0x30, 0x10), bits(m.EBC1, 0, 0xC0, 0x40))
CASES = {
    "brake": Case("driver_brake", overwrite(m.CCVS1, 3, b"\x1c"), BRAKE_SHOWS),
    "brake pedal": Case("driver_brake", overwrite(m.EBC1, 1, b"\x05"), any_of(m.EBC1)),
    "accelerator": Case("driver_accelerator", driver(pedal_pct=4), bits(m.EEC2, 1, 0xFF, 10)),
    "lever": Case("driver_lever", driver(lever_pct=20), bits(m.EBC1, 4, 0xFF, 50)),
    "other lever": Case("driver_lever", overwrite(m.ERC1, 6, b"\x32"), any_of(m.ERC1)),
    "clutch": Case("driver_clutch", overwrite(m.CCVS1, 3, b"\x4c"), any_of(m.CCVS1)),
    "parking brake": Case("parking_brake", overwrite(m.CCVS1, 0, b"\xf7"), any_of(m.CCVS1)),
    "foundation": Case("foundation_brakes", fault(external_brake_pct=2), bits(m.EBC5, 1, 3, 1)),
    "abs": Case("abs", fault(abs_active=True), bits(m.EBC1, 0, 0x30, 0x10)),
    "asr engine": Case("traction_control", fault(asr_engine_active=True), bits(m.EBC1, 0, 3, 1)),
    "asr brake": Case("traction_control", fault(asr_brake_active=True), bits(m.EBC1, 0, 12, 4)),
    "cruise": Case("cruise_control", driver(cruise=True), bits(m.CCVS1, 3, 3, 1)),
    "shift": Case("shift", driver(gear=5), bits(m.ETC1, 0, 0x30, 0x10)),
    "other gear": Case("shift", overwrite(m.ETC2, 3, b"\x82"), any_of(m.ETC2)),
    "reverse": Case("driveline_open", overwrite(m.ETC2, 3, b"\x7c"), any_of(m.ETC2)),
    "disengaged": Case("driveline_open", overwrite(m.ETC1, 0, b"\xcc"), any_of(m.ETC1)),
    "clutch slip": Case("driveline_open", fault(clutch_slip_pct=6), any_of(m.ETC1)),
    "converter": Case("driveline_open", fault(converter_unlocked=True), any_of(m.ETC1)),
    "input shaft": Case("driveline_open", overwrite(m.ETC1, 5, b"\x60\x09"), any_of(m.ETC1)),
    "no torque": stale(m.EEC1, 0.1),
    "no accelerator": stale(m.EEC2, 0.15),
    "no friction": stale(m.EEC3, 0.75),
    "no brakes": stale(m.EBC1, 0.3),
    "no speed": stale(m.HRW, 0.1),
    "no accelerometer": stale(m.VDC2, 0.1),
    "no gearbox": stale(m.ETC1, 0.1),
    "torque not available": stale(m.EEC1, 0.1, "not_available"),
    "speed says error": stale(m.HRW, 0.1, "errored"),
    "brakes cut short": stale(m.EBC1, 0.3, "truncated"),
    "brakes say error": Case("stale_signal", fault(errored={m.EBC1}), any_of(m.EBC1)),
    "our speed is low": speed_off(m.HRW, -1.2),
    "another speed is high": speed_off(m.TCO1, 1.2),
    "all speeds jump": Case("speeds_disagree", all_speeds_jump),
    "too fast": Case("speed_limit", too_fast),
    "tipping": Case("power_take_off", lambda rig: hear(rig, 0x18FDA400, "FFFFFFFFFFFFFDFF")),
    "yaw control": Case("stability_control", lambda rig: hear(rig, 0x18FE4F0B, "FF40FFFFFFFFFFFF")),
    "remote accelerator": Case("remote_accelerator", lambda rig: hear(rig, *REMOTE_AT_FULL)),
    # These two are judged over time: 0.1 s of smoothing, and 0.5 s of patience.
    "jolt": Case("accel_limit", fault(accel_offset_mps2=4.0), any_of(m.VDC2), after_s=0.1),
    "wrong torque": Case("torque_mismatch", wrong_torque, any_of(m.EEC1), after_s=0.5),
    "rival to engine": Case("rival", fault(rival_tsc1=0), sent_by_rival),
    "rival to retarder": Case("rival", fault(rival_tsc1=15), sent_by_rival),
    "rival xbr": Case("rival", fault(rival_xbr=True), sent_by_rival),
    "rival pedal": Case("rival", fault(rival_pedal=True), sent_by_rival),
    "address claimed": Case("address_lost", fault(claimed_address=OURS), any_of(0xEE00)),
    "address shared": Case("address_lost", lambda rig: hear(rig, 0x0C000080, "FCFFFFFFFFFFFFFF")),
    "bus reopened": Case("address_lost", lambda rig: rig.agent.bus_reopened(rig.now_s)),
    "speed not finite": Case("non_finite", poison_speed),
    "demand not finite": Case("non_finite", poison_demand),
    "stall": Case("loop_stalled", stall),
}
STOPS = (Reason.ABORT, Reason.SHUTDOWN, Reason.SEND_ERROR, Reason.BUS_OFF, Reason.INTERNAL_ERROR)


def assert_released(rig, mode, reason, times=3):
    """`rig.sent` is the first release. Nothing but releases may follow, whatever the truck does."""
    assert not commands(rig.sent)
    assert [frame.can_id for frame in releases(rig.sent)] == RELEASE_IDS[mode]
    sent = list(rig.sent)
    rig.truck.faults.__init__()
    rig.truck.controls.__init__(gear=4)
    for _ in range(20):
        rig.step()
        sent += rig.sent
        assert not rig.truck.commanded
    assert [event.result["end_reason"] for event in rig.ended] == [reason]
    assert not commands(sent)
    assert len(releases(sent)) == times * len(RELEASE_IDS[mode])
    assert rig.agent.state.value == "ready"


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("state", IN_CONTROL)
@pytest.mark.parametrize("name", CASES)
def test_a_fault_releases_within_two_ticks(name, state, mode):
    case, rig = CASES[name], scene(state, mode)
    if case.silent_pgn:
        until(rig, lambda: any(map(any_of(case.silent_pgn), rig.heard)))
    assert rig.truck.commanded
    assert commands(rig.sent)
    last_s = [frame.time_s for frame in rig.heard if pgn(frame) == case.silent_pgn]
    case.inject(rig)
    visible_s, deadline_s = math.inf if case.shows else max(last_s or [rig.now_s]), rig.now_s + 2
    while commands(rig.sent) and rig.now_s < deadline_s:
        rig.step()
        if case.shows:
            visible_s = min([visible_s, *(f.time_s for f in rig.heard if case.shows(f))])
    assert 0 <= rig.now_s - visible_s <= case.after_s + TWO_TICKS_S
    if case.silent_pgn:
        assert rig.now_s - visible_s >= case.after_s
    # Full torque that leaves the truck slowing is found out by its motion first.
    reason = "unexplained_force" if (name, state) == ("wrong torque", "braking") else case.reason
    assert_released(rig, mode, reason, times=1 if reason == "address_lost" else 3)
    assert not rig.ended[0].succeeded


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("state", ["ready", "releasing"])
def test_outside_a_run_no_fault_or_stop_leads_to_a_command(state, mode):
    injections = [case.inject for case in CASES.values()]
    injections += [lambda rig, why=why: rig.agent.stop(rig.now_s, why) for why in STOPS]
    for inject in injections:
        rig = scene(state, mode)
        ended, sent = len(rig.ended), []
        rig.agent.tick = lambda now_s, tick=rig.agent.tick, sent=sent: _noted(tick(now_s), sent)
        inject(rig)
        rig.wait(0.12)
        assert not commands(sent)
        assert state == "releasing" or not releases(sent)
        assert (rig.agent.state.value, len(rig.ended)) == ("ready", ended)


def _noted(frames, sent):
    sent += frames
    return frames


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("state", IN_CONTROL)
@pytest.mark.parametrize("reason", STOPS)
def test_stop_releases_at_once(reason, state, mode):
    rig = scene(state, mode)
    rig.sent = rig.agent.stop(rig.now_s, reason)
    assert_released(rig, mode, reason.name.lower())


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("state", IN_CONTROL)
@pytest.mark.parametrize("limit", ["time", "distance"])
def test_a_limit_is_never_passed(limit, state, mode):
    rig = scene(state, mode)
    ending, status = rig.agent.run.supervision.ending, rig.agent.status(rig.now_s)
    key, most = {
        "time": ("time_s", status["elapsed_s"] + 0.2),
        "distance": ("distance_m", status["distance_m"] + 0.7),
    }[limit]
    ending._experiment = ending._experiment.model_copy(update={f"max_{key}": most})
    until(rig, lambda: not commands(rig.sent), limit_s=0.5)
    assert most - 0.15 < rig.ended[0].result[key] <= most + 1e-9
    assert_released(rig, mode, "target_met" if state == "finishing" else f"{limit}_limit")


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("state", IN_CONTROL)
@pytest.mark.parametrize("clock_s", [math.nan, 0.0])
def test_a_clock_gone_wrong_releases(clock_s, state, mode):
    rig = scene(state, mode)
    rig.sent = rig.agent.tick(clock_s)
    assert_released(rig, mode, "loop_stalled" if clock_s == 0 else "non_finite")


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("state", IN_CONTROL)
def test_a_real_foot_on_the_brake_releases_at_the_first_sign(state, mode):
    rig = scene(state, mode)
    rig.truck.controls.brake_pct = 5
    until(rig, lambda: any(map(either(BRAKE_SHOWS, bits(m.EBC5, 1, 3, 1)), rig.heard)), 0.1)
    braking = any(map(BRAKE_SHOWS, rig.heard))
    assert_released(rig, mode, "driver_brake" if braking else "foundation_brakes")


def broken(*_):
    raise ZeroDivisionError


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("state", IN_CONTROL)
def test_an_exception_in_the_run_and_another_in_its_report_still_release(state, mode, monkeypatch):
    rig = scene(state, mode)
    monkeypatch.setattr(CommandedRun, "demand", broken)
    monkeypatch.setattr(CommandedRun, "course", broken)
    with pytest.raises(ZeroDivisionError):
        rig.step()
    sent = rig.agent.stop(rig.now_s, Reason.INTERNAL_ERROR)
    assert [frame.can_id for frame in releases(sent)] == RELEASE_IDS[mode]
    assert not commands(sent + rig.agent.tick(rig.now_s + 0.01))


@pytest.mark.parametrize("mode", MODES)
def test_a_release_lost_to_an_exception_is_made_again(mode):
    rig = scene("exciting", mode)
    hear(rig, 0x18F0010B, "40FFFFFFFFFFFFFF")
    rig.agent.node.tick = broken
    with pytest.raises(ZeroDivisionError):
        rig.step()
    sent = rig.agent.stop(rig.now_s, Reason.INTERNAL_ERROR)
    assert [frame.can_id for frame in releases(sent)] == RELEASE_IDS[mode]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("state", "inject", "reason", "within_s"),
    [
        ("approach", fault(ignore_commands=True), "torque_mismatch", 1.3),
        ("braking", fault(retarders_dead=True), "torque_mismatch", 8.0),
        ("braking", fault(stuck_torque_pct=30.0), "torque_mismatch", 2.0),
        ("approach", overwrite(m.ERC1, 1, b"\x69"), "torque_mismatch", 1.12),
        ("approach", fault(frozen={m.HRW}), "frozen_signal", 1.0),
        ("approach", fault(frozen={m.HRW, m.EBC2, m.CCVS1, m.TCO1}), "frozen_signal", 1.0),
        ("braking", fault(push_n=70_000), "steep_slope", 6.0),
        ("exciting", fault(push_n=-90_000), "unexplained_force", 1.0),
        ("exciting", fault(push_n=130_000), "accel_limit", 0.5),
    ],
)
def test_a_truck_that_goes_its_own_way_is_let_go(state, inject, reason, within_s, mode):
    rig = scene(state, mode)
    inject(rig)
    until(rig, lambda: rig.ended, within_s)
    assert 3.1 < rig.truck.speed_mps < 7.1 or reason != "unexplained_force"
    assert_released(rig, mode, reason)


def test_a_button_pressed_during_a_run_starts_nothing_afterwards():
    for state in ("exciting", "releasing"):
        rig = scene(state)
        press_button(rig)
        rig.agent.stop(rig.now_s, Reason.ABORT)
        rig.wait(0.5)
        status = rig.agent.status(rig.now_s)
        assert (status["state"], status["trigger_refused"], len(rig.ended)) == ("ready", [], 1)


@pytest.mark.parametrize(
    ("meanwhile", "starts"),
    [
        (lambda rig: None, True),
        (lambda rig: [stall(rig) for _ in range(3)], False),
        (lambda rig: rig.agent.stop(rig.now_s, Reason.ABORT), False),
    ],
)
def test_a_button_starts_a_run_now_or_never(meanwhile, starts):
    rig = scene("ready")
    press_button(rig)
    meanwhile(rig)
    rig.wait(0.3)
    assert rig.truck.commanded is starts


def test_a_refused_button_is_not_kept_until_the_way_is_clear():
    rig = scene("ready")
    hear(rig, 0x18FEF131, "F7FFFFFFFFFFFFFF")
    press_button(rig)
    rig.agent.tick(rig.now_s)
    rig.wait(0.5)
    assert "parking brake" in rig.agent.status(rig.now_s)["trigger_refused"][0]
    assert not rig.agent.in_control
    assert rig.agent.start(rig.now_s) == []
