"""The daemon and a replay give one answer, also on a bus that is not the calibrated one."""

import pytest

from tests.trucks import demo_calibration, demo_drive, holds
from truckagent.config import Config
from truckagent.recordings.replay import replay_frames
from truckagent.vehicle.weighing import Weighing

EEC3, VDC2, HRW, EBC2 = 0xFEDF, 0xF009, 0xFE6E, 0xFEBF


def pgn(frame):
    return frame.can_id >> 8 & 0xFFFF


def behind_a_gateway(frame):
    return [] if pgn(frame) in (EEC3, VDC2, HRW, EBC2) else [frame]


def sensor_moved(frame):
    return [frame._replace(can_id=frame.can_id & ~0xFF | 0x3E) if pgn(frame) == VDC2 else frame]


def wheels_late(frame):
    return [] if pgn(frame) == HRW and frame.time_s < 28 else [frame]


def changed(change):
    return [one for frame in demo_drive(27_000, "calibration", 30) for one in change(frame)]


@pytest.mark.parametrize("change", [behind_a_gateway, sensor_moved])
def test_both_make_do_with_the_same_signals(change):
    frames, weighing, now_s = changed(change), Weighing(Config(), demo_calibration()), 0.0
    for frame in frames:
        while now_s < frame.time_s:
            weighing.work(now_s := now_s + 0.01, in_run=False)
        weighing.bus.receive(frame)
    weighing.refresh(now_s)
    live, replayed = weighing.estimate, replay_frames(frames, demo_calibration()).estimate
    assert holds(live, 27_000)
    assert live.mass_kg == pytest.approx(replayed.mass_kg, rel=0.003)
    assert live.relative_error == pytest.approx(replayed.relative_error, rel=0.05)


def test_the_doubt_of_a_stand_in_stays_when_the_real_signal_comes():
    replay = replay_frames(changed(wheels_late), demo_calibration())
    assert replay.estimate.error_floor > 0.05
    assert "at first the calibration expects road speed" in replay.notes[0]
