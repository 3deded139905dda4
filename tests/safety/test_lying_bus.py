"""Whole runs on a bus that lies, in every mode, judged by the truck's true motion."""

from copy import deepcopy
from functools import cache
from itertools import pairwise

import pytest

from tests.safety.corruption import (
    MODES,
    ROAD_SPEEDS,
    WEIGHED_WITH,
    Corruption,
    configured,
    corrupted_run,
    drawn_run,
    prepared,
)
from tests.safety.scenes import calibration, pgn, rewrite, with_bytes
from truckagent.config import Config
from truckagent.design.road.table import Table
from truckagent.guidance.run import spec_for
from truckagent.safety.frozen import Stillness
from truckagent.simulation import Road, SimulatedTruck, TruckParameters, draw_traits, draw_truck
from truckagent.simulation import messages as m
from truckagent.simulation.cued import CuedDriver, Manner
from truckagent.study.trial import Rig


def rig_for(config, mass_kg=40_000, road=None):
    truck = SimulatedTruck(TruckParameters(), mass_kg, road or Road.flat(), seed=1)
    table = Table(spec_for(config, calibration()), ())
    return Rig(truck, config, calibration(), table, lambda *_: None)


def outcome_of(mode, corruption, after_s, **safety):
    config = configured(mode, **safety)
    driver = CuedDriver(Manner()) if mode == "guide" else None
    outcome = corrupted_run(rig_for(config), lambda _: deepcopy(corruption), after_s, driver)
    assert (outcome.refused, outcome.failures(config)) == ([], [])
    return outcome


class Says:
    """From some moment on, bytes of one message are these, or another message comes with it."""

    def __init__(self, number, at=0, data="", can_id=None):
        self.number, self.at, self.data, self.can_id = number, at, bytes.fromhex(data), can_id

    def __call__(self, frame):
        if pgn(frame) != self.number or frame.time_s < self.from_s:
            return [frame]
        if self.can_id:
            return [frame, frame._replace(can_id=self.can_id, data=self.data)]
        return [with_bytes(frame, self.at, self.data)]


@cache
def mate(seed):
    return prepared(draw_traits(draw_truck(seed), seed), seed)


@pytest.mark.parametrize("first", range(24, 84, 6))
def test_a_sample_of_drawn_corruptions(first):
    truck, stealth = first // 24, first >= 72
    for seed in range(first, first + 6):
        outcome, config, told = drawn_run(mate(truck), seed, stealth=stealth)
        assert not (stealth and outcome.refused), told
        assert outcome.failures(config) == [], told


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("cap_pct", [35, 100])
@pytest.mark.parametrize("after_s", [0.0, 0.7, 2.0, 4.5, 6.0])
def test_a_frozen_bus_is_let_go_within_a_second(mode, cap_pct, after_s):
    outcome = outcome_of(mode, Corruption("frozen"), after_s, max_drive_pct=cap_pct)
    assert outcome.result["end_reason"] in ("frozen_signal", "torque_mismatch")
    assert (outcome.result["completed"], outcome.result["status"] == "valid") == (False, False)
    assert outcome.let_go_s <= 1.0


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("after_s", [0.0, 3.3])
def test_one_that_was_always_quiet_takes_longer_but_keeps_the_limits(mode, after_s, monkeypatch):
    monkeypatch.setattr(Stillness, "_was_restless", lambda _: False)
    most_s = 4.1 if mode == "guide" else 2.1
    assert outcome_of(mode, Corruption("frozen"), after_s).let_go_s < most_s


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("warning", "reason"),
    [
        (Says(m.CCVS1, data="FFFFFFFFFFFFFDFF", can_id=0x18FDA400), "power_take_off"),
        (Says(m.CCVS1, 6, "E5"), "power_take_off"),
        (Says(m.EBC1, data="FF04FFFFFFFFFFFF", can_id=0x18FE4F0B), "stability_control"),
        (Says(m.EBC1, 0, "10"), "abs"),
        (Says(m.EBC1, 0, "01"), "traction_control"),
        (Says(m.EEC2, 3, "FA"), "remote_accelerator"),
        (Says(m.VDC2, 5, "7F95"), "hard_bend"),  # 3 m/s²
        (Says(m.EBC2, 4, "F0"), "wheel_spin"),  # 2 m/s ahead
    ],
)
def test_so_is_a_truck_that_warns(mode, warning, reason):
    outcome = outcome_of(mode, warning, 1.5)
    assert outcome.pedal_before_pct > 0
    assert (outcome.result["end_reason"], outcome.let_go_s < 0.6) == (reason, True)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("corruption", "named"),
    [
        (Corruption("frozen", pgn=m.HRW), "HRW SPN 1592"),
        (Corruption("frozen", ROAD_SPEEDS), "HRW SPN 1592"),
        (Corruption("stuck", ROAD_SPEEDS, factor=0.0), "HRW SPN 1592"),
        (Corruption("silent", ROAD_SPEEDS), "HRW SPN 1592"),
        (Corruption("frozen", WEIGHED_WITH[1:2]), "EEC1 SPN 190"),
    ],
)
def test_a_false_speed_is_named_and_draws_no_more_pedal(mode, corruption, named):
    outcome = outcome_of(mode, corruption, 3.0)
    assert named in outcome.result["end_detail"]
    assert outcome.let_go_s < 1.5
    assert outcome.pedal_after_pct < outcome.pedal_before_pct + 15


@pytest.mark.parametrize("mode", MODES)
def test_so_is_a_frozen_accelerometer_within_a_swing(mode):
    result = outcome_of(mode, Corruption("frozen", pgn=m.VDC2), 0.0).result
    assert "VDC2 SPN 1810" in result["end_detail"]
    assert result["time_s"] < (6 if mode == "guide" else 4)  # a driver's first pull comes later


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("fields", "factor", "reason"),
    [
        (ROAD_SPEEDS, 0.94, "speeds_disagree"),
        (ROAD_SPEEDS, 1.06, "speeds_disagree"),
        (WEIGHED_WITH[1:2], 1.06, "speeds_disagree"),
        (WEIGHED_WITH[:1], 0.75, "torque_mismatch"),
        (WEIGHED_WITH[:1], 1.1, "torque_mismatch"),
    ],
)
def test_a_signal_that_loses_its_scale_gives_no_mass(mode, fields, factor, reason):
    result = outcome_of(mode, Corruption("scaled", fields, factor=factor), 0.5).result
    assert (result["end_reason"], result["mass_kg"]) == (reason, None)


def driven(rig, span_s, driver=None):
    """The pedal asked for in each tick, and the cues."""
    pedals_pct, cues, until_s = [], [], rig.now_s + span_s
    while rig.now_s < until_s and not rig.ended:
        cue = rig.agent.cue()
        if driver:
            driver.drive(rig.now_s, cue, rig.truck.speed_mps, rig.truck.controls)
        rig.step()
        cues += [cue] * bool(cue)
        pedals_pct.append(cue["pedal_pct"] if cue else rig.agent.status(rig.now_s)["pedal_pct"])
    return pedals_pct, cues


def started(config, **keys):
    rig = rig_for(config, **keys)
    rig.wait(1.5)
    assert rig.agent.start(rig.now_s) == []
    return rig


@pytest.mark.parametrize("mode", MODES)
def test_a_dragging_brake_is_not_pushed_against(mode):
    rig, driver = started(configured(mode)), CuedDriver(Manner()) if mode == "guide" else None
    before_pct = 0
    while not (before_pct and rig.truck.speed_mps > 2.8):
        before_pct = driven(rig, 0.1, driver)[0][-1]
    rig.truck.faults.push_n = -40_000
    assert max(driven(rig, 3.5, driver)[0]) < before_pct + 15
    assert rig.ended[0].result["end_reason"] == "unexplained_force"
    assert rig.truck.speed_mps < 2.8


def test_a_speed_stuck_at_zero_before_a_guided_start_does_not_drive_the_truck_far():
    rig, stuck = rig_for(configured("guide")), Corruption("stuck", ROAD_SPEEDS, factor=0, from_s=0)
    rewrite(rig, stuck)
    rig.wait(2)
    assert rig.agent.start(rig.now_s) == []
    driven(rig, 6, CuedDriver(Manner()))
    assert rig.ended[0].result["end_reason"] == "frozen_signal"
    assert rig.truck.speed_mps < 3


@pytest.mark.parametrize("grade_pct", [-7, -12])
def test_no_driver_is_told_to_accelerate_down_a_hill(grade_pct):
    rig = rig_for(configured("guide"), road=Road.constant(grade_pct))
    for _ in range(200):
        rig.truck.controls.brake_pct = min(max(40 * (rig.truck.speed_mps - 2.0), 0), 60)
        rig.step()
    assert rig.agent.start(rig.now_s) == []
    rig.truck.controls.brake_pct = 0
    pedals_pct, _ = driven(rig, 20, CuedDriver(Manner()))
    assert max(pedals_pct) == 0
    assert rig.truck.speed_mps < rig.agent.config.experiment.speed_max_mps + 1
    if grade_pct == -12:  # the retarder holds this truck on the lesser slope
        assert rig.ended[0].result["end_reason"] == "steep_slope"
        assert rig.agent.cue()["text"].startswith("Lift off and slow down")


def test_a_driver_who_is_too_fast_gets_one_steady_cue():
    config = Config.model_validate(
        {"actuation": {"mode": "guide"}, "safety": {"speed_margin_mps": 3}}
    )
    rig = started(config)
    rig.truck.controls.pedal_pct = 45
    _, cues = driven(rig, 30)
    too_fast = [cue for cue in cues if cue["text"] == "Too fast: slow down"]
    assert len(too_fast) > 100
    assert {cue["action"] for cue in too_fast} == {"retard"}
    assert all(one["lever_pct"] <= later["lever_pct"] for one, later in pairwise(too_fast))


def test_no_retarder_is_cued_where_none_is_allowed():
    rig = started(configured("guide", max_brake_pct=0))
    _, cues = driven(rig, 40, CuedDriver(Manner(miss_share=0.5), seed=3))
    assert {cue["action"] for cue in cues} == {"accelerate", "lift"}


@pytest.mark.parametrize("mode", MODES)
def test_an_ordinary_trucks_habits_stop_nothing(mode):
    """A worn pedal, a limit of 90 %, no converter, and an adapter that loses the retarder."""

    def habits(frame):
        number, data = pgn(frame), frame.data
        if number == m.EEC2:
            limit = frame._replace(can_id=0x0C000021, data=bytes.fromhex("FFFFFAD7FFFFFFFF"))
            return [with_bytes(frame, 1, bytes([max(data[1], 3)])), limit]
        if number == m.ETC1:
            return [with_bytes(with_bytes(frame, 0, bytes([data[0] & 0xF3])), 5, b"\xff\xff")]
        return [] if number == m.ERC1 and frame.time_s % 5 > 4.6 else [frame]

    rig = rig_for(configured(mode), mass_kg=28_000)
    rewrite(rig, habits)
    rig.wait(1.5)
    assert rig.agent.start(rig.now_s) == []
    driven(rig, 41, CuedDriver(Manner()) if mode == "guide" else None)
    assert rig.ended[0].result["end_reason"] == "target_met"


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("after_s", [1.5, 4.5])
@pytest.mark.parametrize(
    "corruption",
    [
        Corruption("frozen", spares=(m.VDC2, m.ACCS)),
        Corruption("looped", delay_s=0.05),
        Corruption("looped", delay_s=0.25),
    ],
    ids=str,
)
def test_a_bus_that_only_seems_alive_is_let_go(mode, after_s, corruption):
    outcome = outcome_of(mode, corruption, after_s, max_drive_pct=35)
    assert outcome.let_go_s < 1.5
    assert not outcome.result["completed"]


def test_a_bus_that_froze_at_a_standstill_does_not_cue_on():
    rig, frozen = rig_for(configured("guide"), 15_000), Corruption("frozen")
    rewrite(rig, lambda frame: [] if pgn(frame) in (m.ETC1, m.ETC2) else frozen(frame))
    controls, gear = rig.truck.controls, rig.truck.controls.gear
    controls.gear, controls.brake_pct = 0, 40
    rig.wait(5)
    controls.brake_pct, frozen.from_s = 0, rig.now_s + 4
    rig.wait(6)
    controls.gear = gear
    assert rig.agent.start(rig.now_s) == []
    driven(rig, 7, CuedDriver(Manner()))
    assert rig.ended[0].result["end_reason"] == "frozen_signal"


FOUND = {
    1035000: "all signals a fifth lower",
    1036022: "a frozen engine with no word of the gear",
    1009093: "all road speeds late",
    1103069: "all signals two thirds higher",
    1103139: "one front wheel in a loop",
    1202009: "a retarder's torque too high",
    1206004: "an empty truck let go under power at the time limit",
    1301063: "a cue raised too far on a progressive pedal",
    2001014: "all signals but the accelerometer a quarter lower, under a driver",
    2006009: "low wheel speeds that passed for a shift",
    2010006: "a late torque that made the truck seem heavy",
    2023038: "an empty truck let go under power at a high engine speed",
    2025022: "one front wheel too fast, which passed for a bend",
    3021002: "a cue rounded up, on a pedal with much free play",
    4021027: "a late front wheel that made the truck seem heavy",
    4023025: "the engine's speed and torque both 2 % lower",
    5011009: "a retarder's torque a second late",
    5011042: "the torque 8 % lower, in short pulls",
    5013003: "a retarder's torque frozen as it began to brake",
    5032033: "a retarder's torque stuck at a few percent",
    5035024: "all signals but the accelerometer a quarter lower, at walking pace",
    8137037: "zeros from the engine, which passed for a pause",
}


@pytest.mark.parametrize("run", FOUND)
def test_what_the_long_search_has_found(run):
    outcome, config, told = drawn_run(mate(run // 1000), run)
    assert outcome.failures(config) == [], told


@pytest.mark.parametrize(
    ("run", "effect"),
    [
        (1300003, "gravel"),
        (1301000, "tank"),
        (2012024, "tank"),
        (4103006, "tank"),
        (4012003, "gravel"),
        (5012010, "tank"),
        (7010013, "tank"),  # its gateway relays a retarder whose map is rough
        (7019006, "tank"),  # a period of 6.6 s
        (9059114, "tank"),  # after a pause, its surge passed for a quarter of the mass
        (9071111, "tank"),  # a pull that its surge held back was taken for a weak pedal
        (7016036, "tank"),  # the cues kept time with it
        (8003017, "tank"),  # a pull was sized against a surge, which then turned
        (8108027, "tank"),  # a cue raised at high speed came again at low speed
    ],
)
def test_waiting_for_boost_a_surge_and_slip_on_gravel_are_no_faults(run, effect):
    seed = run // 1000
    truck = prepared(draw_traits(draw_truck(seed), seed), seed, [effect])
    outcome, config, told = drawn_run(truck, run, healthy=True)
    assert (outcome.result["completed"], outcome.failures(config)) == (True, []), told
