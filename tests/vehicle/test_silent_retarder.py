"""A retarder that brakes and reports 0 leaves no valid mass, whoever asked it to brake."""

import pytest

from tests.safety.scenes import MODES, make_rig, pgn, with_bytes
from tests.trucks import commanding, demo_calibration, demo_drive, holds
from truckagent.recordings.replay import replay_frames

ERC1 = 0xF000
SILENT = "the retarder at address 15 reports no torque while asked to brake"


def silenced(frames, until_s=1e9):
    return [
        with_bytes(f, 1, b"\x7d") if pgn(f) == ERC1 and f.time_s < until_s else f for f in frames
    ]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("most_pct", [10.0, 100.0])
def test_in_a_run_after_it_and_in_its_recording(mode, most_pct):
    keys = {"experiment": {}, "safety": {"max_brake_pct": most_pct}}
    rig, frames = make_rig(mode, mass_kg=56_000, **keys), []
    rig.truck.faults.retarders_report_zero = True
    rig.wait(1.5)
    assert rig.agent.start(rig.now_s) == []
    while not rig.ended or rig.now_s < rig.ended[0].time_s + 10:
        rig.step()
        frames += rig.heard + rig.sent
        assert rig.agent.weighing.estimate.status != "valid"
    result = rig.ended[0].result
    assert (result["end_reason"], result["reason"]) == ("torque_mismatch", SILENT)
    estimate = replay_frames(frames, demo_calibration(), commanding(mode)).estimate
    assert estimate.status != "valid"
    assert estimate.reason == SILENT


def test_under_the_drivers_lever_until_it_reports_again():
    frames = demo_drive(48_000, "calibration", 90)
    assert replay_frames(frames, demo_calibration()).estimate.status == "valid"
    silent = replay_frames(silenced(frames), demo_calibration()).estimate
    assert (silent.status, silent.reason, holds(silent, 48_000)) == ("rough", SILENT, True)
    mended = replay_frames(silenced(frames, until_s=40), demo_calibration()).estimate
    assert (mended.status, holds(mended, 48_000)) == ("valid", True)


def test_a_switch_that_is_reported_as_a_lever_all_day_costs_nothing():
    frames = demo_drive(20_000)
    stuck = [with_bytes(f, 6, b"\xf0") if pgn(f) == ERC1 else f for f in frames]
    assert (
        replay_frames(stuck, demo_calibration()).estimate
        == replay_frames(frames, demo_calibration()).estimate
    )
