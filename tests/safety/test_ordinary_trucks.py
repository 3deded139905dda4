"""Habits of real trucks end no run, and hide no real rival or fault."""

from functools import cache

import pytest

from tests.safety.scenes import (
    MODES,
    calibration,
    hear,
    make_rig,
    pgn,
    rewrite,
    scene,
    until,
)
from truckagent.simulation import TruckParameters
from truckagent.simulation import messages as m

QUICK = {"engine_dead_time_s": 0.095, "engine_lag_s": 0.03}


@cache
def quick_calibration():
    pedal = calibration().pedal.model_copy(update={"pole": 0.72, "dead_time_s": 0.095})
    return calibration().model_copy(update={"pedal": pedal})


def started(mode="pedal", bound=None, **habits):
    keys = {"experiment": {"objective": "accuracy", "max_time_s": 14.0}}
    rig = make_rig(mode, TruckParameters(**habits), bound=bound, **keys)
    rig.wait(1.5)
    assert rig.agent.start(rig.now_s) == []
    return rig


def ending(rig):
    until(rig, lambda: rig.ended)
    return rig.ended[0].result["end_detail"]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "habit",
    [
        {"has_relaying_gateway": True},
        {"has_idle_limits": True},
        {"echoes": 2},
        {"frame_shake_mps2": 0.6},
    ],
    ids=str,
)
def test_a_habit_ends_no_run(habit, mode):
    assert ending(started(mode, **habit)) == "the time limit was reached"


@pytest.mark.parametrize("mode", MODES)
def test_a_quick_engine_gets_ramps_and_its_driveline_hardly_rings(mode):
    rig, lead_mps = started(mode, quick_calibration(), **QUICK), 0.0
    rad_per_m = TruckParameters().engine_rad_per_m(4)
    while not rig.ended:
        rig.step()
        by_engine_mps = rig.truck.engine_rpm / 9.5493 / rad_per_m
        lead_mps = max(lead_mps, abs(by_engine_mps - rig.truck.speed_mps))
    assert ending(rig) == "the time limit was reached"
    assert lead_mps < 0.5


def test_a_driveline_that_rings_all_the_same_ends_no_run():
    rig = started(bound=quick_calibration(), **QUICK)
    rig.agent.run.follower._shaper.step = lambda demand: demand
    assert ending(rig) == "the time limit was reached"


def test_a_rival_is_found_at_once_beside_a_relaying_gateway():
    rig = started(has_relaying_gateway=True)
    until(rig, lambda: rig.agent.status(rig.now_s)["lever_pct"] > 25)
    rig.wait(0.4)
    same_as_ours = 125 - round(rig.agent.run.truck.expected.settled.retarder_pcts[0])
    hear(rig, 0x0C000F2A, f"FEFFFF{max(same_as_ours, 0):02X}FFFFFFFF")
    rig.step()
    assert ending(rig) == "another node is commanding (address 42)"


def silence_retarder(rig, span_s):
    until_s = rig.now_s + span_s
    rewrite(rig, lambda frame: [] if pgn(frame) == m.ERC1 and frame.time_s < until_s else [frame])


@pytest.mark.parametrize(
    ("state", "span_s", "ends_in_s"),
    [("approach", 0.8, None), ("approach", 9, 1.02), ("braking", 0.4, None), ("braking", 9, 0.62)],
)
def test_a_retarder_may_pause_briefly_and_longer_while_it_is_not_used(state, span_s, ends_in_s):
    rig = scene(state)
    silence_retarder(rig, span_s)
    rig.wait(ends_in_s or 1.2)
    assert [one.result["end_reason"] for one in rig.ended] == ["stale_signal"] * bool(ends_in_s)


def test_a_start_need_not_wait_for_an_unused_retarder():
    rig = scene("ready")
    silence_retarder(rig, 0.5)
    rig.wait(0.45)
    assert rig.agent.start(rig.now_s) == []


def test_a_frame_from_our_address_that_we_never_sent_is_no_echo():
    rig = started(echoes=2)
    rig.wait(1)
    ours = rig.sent[0]
    hear(rig, ours.can_id, "FA" + ours.data[1:].hex())
    assert "another node sends from it" in ending(rig)
