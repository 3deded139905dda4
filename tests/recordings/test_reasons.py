"""When the recording or the calibration is at fault, the result says so."""

import json

import pytest

from tests.recordings.recordings import EEC1, candump, manoeuvre, mass_kg, save
from tests.trucks import demo_calibration, holds
from truckagent import resources
from truckagent.agent import Agent
from truckagent.config import Config
from truckagent.recordings.replay import replay_file

HRW, EBC2, CCVS1, TCO1, EEC3, ERC1, VDC2 = 0xFE6E, 0xFEBF, 0xFEF1, 0xFE6C, 0xFEDF, 0xF000, 0xF009


def without(*pgns):
    return [frame for frame in manoeuvre() if frame.can_id >> 8 & 0xFFFF not in pgns]


def moved(old, new):
    return [
        f._replace(can_id=f.can_id - old + new) if f.can_id & 0xFF == old else f
        for f in manoeuvre()
    ]


def estimated(folder, frames, calibrated=True):
    return replay_file(
        save(folder, candump(frames)), demo_calibration() if calibrated else None
    ).estimate


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        (
            lambda: moved(0x00, 0xE6),
            "engine torque (EEC1 SPN 513) from 0x00, but it comes from 0xE6",
        ),
        (
            lambda: moved(0x0F, 0x29),
            "retarder torque (ERC1 SPN 520) from 0x0F, but it comes from 0x29",
        ),
        (lambda: without(ERC1), "(ERC1 SPN 520) from 0x0F, but it is not there"),
        (lambda: without(HRW, EBC2, CCVS1, TCO1), "no road speed: there is no HRW"),
        (lambda: manoeuvre()[:700], "holds only 1.4 s"),
    ],
)
def test_no_mass_names_the_signal_and_the_senders(tmp_path, frames, cause):
    estimate = estimated(tmp_path, frames())
    assert estimate.status == "none"
    assert cause in estimate.reason
    assert "excitation" not in estimate.reason and "no engine torque" not in estimate.reason


@pytest.mark.parametrize("calibrated", [True, False])
def test_a_signal_that_comes_in_snatches_is_named(tmp_path, calibrated):
    frames = [frame for frame in manoeuvre() if frame.can_id != EEC1 or frame.time_s % 1 < 0.1]
    assert (
        "engine torque (EEC1 SPN 513 from 0x00) is too sparse"
        in estimated(tmp_path, frames, calibrated).reason
    )


@pytest.mark.parametrize(
    ("lost", "named"),
    [
        ((HRW,), "(HRW SPN 1592) from 0x0B, but there is only EBC2"),
        ((HRW, EBC2), "but there is only CCVS1 SPN 84 from 0x00"),
        ((EEC3,), "(EEC3 SPN 514) from 0x00, but it is not there"),
    ],
)
def test_the_second_best_gives_a_wider_interval_that_holds(tmp_path, lost, named):
    estimate = estimated(tmp_path, without(*lost))
    assert (estimate.status, holds(estimate, 27_000)) == ("rough", True)
    assert estimate.mass_kg == pytest.approx(mass_kg(manoeuvre()), rel=0.02)
    assert named in estimate.reason


def test_a_lost_accelerometer_is_named(tmp_path):
    replay = replay_file(save(tmp_path, candump(without(VDC2))), demo_calibration())
    assert "(VDC2 SPN 1810) from 0x0B, but it is not there" in replay.notes[0]


def test_a_sender_that_wakes_late_is_not_replaced(tmp_path):
    asleep = [
        frame._replace(time_s=frame.time_s - 100 + 12 * k)
        for k in range(3)
        for frame in without(HRW)
    ]
    assert estimated(tmp_path, asleep + manoeuvre()).status == "valid"


def test_inspect_tells_before_anyone_drives(cli, tmp_path):
    options = (
        save(tmp_path, candump(moved(0x00, 0xE6)[:500])),
        "--calibration",
        resources.SIMULATED_CALIBRATION,
    )
    first = json.loads(cli("inspect", *options, "--json")[1])["mismatches"][0]
    assert (first["expected"]["address"], first["found"]["address"]) == (0x00, 0xE6)
    assert "No estimate is possible from it: " in (out := cli("inspect", *options)[1])
    assert "from 0x00, but it comes from 0xE6" in out


def test_the_daemon_gives_the_same_reason():
    agent, frames = Agent(Config(), demo_calibration()), moved(0x00, 0xE6)[:1000]
    for frame in frames:
        agent.receive(frame)
    assert "from 0x00, but it comes from 0xE6" in agent.status(frames[-1].time_s)["reason"]
