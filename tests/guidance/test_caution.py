"""What keeps a guided run from cueing too much pedal, or from ending in doubt."""

import math
from types import SimpleNamespace as Fake

import pytest

from tests.guidance.test_guided_run import started
from truckagent.control.pursuit import Pursuit
from truckagent.guidance.habits import Control, Habits
from truckagent.guidance.prompter import LOOK_S
from truckagent.safety.states import Reason
from truckagent.safety.supervision import Supervision
from truckagent.simulation.cued import CuedDriver, Manner
from truckagent.study.guided import follow_cues


def pedal_after(pulls):
    """What 40 % is thought to add, after a second at each acceleration. It was 1 m/s²."""
    habits, now_s = Habits(Control(40.0, 1.0, 100.0), 100.0), 0.0
    cab = Fake(pushing=False, pedal_pct=40.0)
    habits.cue(now_s, "accelerate", 40.0, cab)
    cab.pushing = True
    for cab.accel_mps2, held_back in pulls:
        for _ in range(round(1 / LOOK_S)):
            now_s += LOOK_S
            habits.watch(now_s, cab, True, held_back)
    habits.learn()
    return habits.pedal.adds_mps2


@pytest.mark.parametrize(
    ("pulls", "adds_mps2"),
    [
        ([(0.1, False)] * 3, 0.4),
        ([(0.1, True), (0.1, True), (0.2, False)], 1.0),
        ([(1.0, False), (1.0, False), (0.1, True)], 1.3),
        ([(0.1, True), *[(0.2, False)] * 3], 0.5),
    ],
)
def test_a_pull_that_was_lately_held_back_never_shows_a_weak_pedal(pulls, adds_mps2):
    assert pedal_after(pulls) == pytest.approx(adds_mps2, abs=0.01)


@pytest.mark.parametrize(("late_mps2", "next_pct"), [(0.2, 40), (1.7, 25)])
def test_a_pull_that_fades_at_speed_does_not_size_the_next_from_low_speed(late_mps2, next_pct):
    habits = Habits(Control(40.0, 0.5, 100.0), 100.0)
    habits.action, habits.pct = "accelerate", 40.0
    for opens_sweep, seen_mps2 in ((True, 0.7), (False, late_mps2)):
        habits.prepare(opens_sweep)
        habits.seen_mps2 = seen_mps2
    habits.prepare(opens_sweep=True)
    assert habits.pedal.pct_for(1.0) == next_pct


def hardest_cue_pct(rig, driver, span_s):
    until_s, pcts = rig.now_s + span_s, []
    while rig.now_s < until_s and (cue := rig.agent.cue()):
        driver.drive(rig.now_s, cue, rig.truck.speed_mps, rig.truck.controls)
        rig.step()
        pcts.append(cue["pedal_pct"])
    return max(pcts)


def test_the_cues_are_gentler_after_a_large_surge(monkeypatch):
    monkeypatch.setattr(Pursuit, "enough", lambda *_: None)
    pcts = []
    for push_n in (0, -36_000):
        rig, driver = started(), CuedDriver(Manner())
        while rig.truck.speed_mps < 3.5:
            hardest_cue_pct(rig, driver, 0.1)
        rig.truck.faults.push_n = push_n
        hardest_cue_pct(rig, driver, 0.8)
        rig.truck.faults.push_n = 0
        hardest_cue_pct(rig, driver, 6)
        pcts.append(hardest_cue_pct(rig, driver, 12))
    assert 0 < pcts[1] < pcts[0]


@pytest.mark.parametrize(("doubt_s", "end_reason"), [(6, "target_met"), (math.inf, "time_limit")])
def test_no_target_is_met_in_doubt(doubt_s, end_reason, monkeypatch):
    rig, driver = started(), CuedDriver(Manner())
    hardest_cue_pct(rig, driver, 2)
    until_s = rig.now_s + doubt_s
    monkeypatch.setattr(Pursuit, "enough", lambda *_: Reason.TARGET_MET)
    monkeypatch.setattr(Supervision, "is_suspect", property(lambda _: rig.now_s < until_s))
    assert follow_cues(rig, driver).result["end_reason"] == end_reason
    assert rig.ended[0].time_s >= until_s or end_reason == "time_limit"
