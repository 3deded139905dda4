import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.estimation.planted import planted
from tests.reports.helper import record_run
from tests.trucks import commanding, demo_calibration, demo_drive, holds
from truckagent.estimation import Samples
from truckagent.frame import Frame
from truckagent.recordings.formats import open_recording
from truckagent.recordings.replay import replay_file, replay_frames
from truckagent.simulation import SimulatedTruck, TruckParameters
from truckagent.study.trial import Rig, run_trial


def test_the_kenworth_is_rough_near_nine_tonnes_and_its_halves_agree(real_logs):
    path = real_logs / "kenworth-drive.log.gz"
    whole = replay_file(path).estimate
    assert whole.status == "rough"
    assert whole.mass_kg == pytest.approx(9_000, rel=0.15)
    assert holds(whole, 9_000)

    frames = list(open_recording(path))
    halves = frames[: len(frames) // 2], frames[len(frames) // 2 :]
    first, second = (replay_frames(half).estimate.interval_kg for half in halves)
    assert max(first[0], second[0]) < min(first[1], second[1])


@pytest.mark.parametrize(
    ("name", "reason", "weights_kg"),
    [
        ("highway-cruise.log.gz", "excitation", {0x0B: 39_100, 0x27: 36_950}),
        ("highway-cruise-cl3000.txt.gz", "excitation", {0x0B: 39_100, 0x27: 36_950}),
        ("idle.MF4", "never moves", {}),
        ("no-torque.asc.gz", "no engine torque", {}),
    ],
)
def test_real_logs_without_an_answer_say_why(real_logs, name, reason, weights_kg):
    result = replay_file(real_logs / name).to_json()
    assert (result["status"], result["mass_kg"], result["interval_kg"]) == ("none", None, None)
    assert reason in result["reason"]
    told = {one["address"]: one["combination_weight_kg"] for one in result["truck_weights"]}
    assert told == weights_kg


@pytest.mark.parametrize("changes", [{}, {"accel_sign": -1}, {"accelerometer": None}])
def test_without_a_calibration_it_is_rough_and_honest(changes):
    estimate = replay_frames(demo_drive(20_000, duration_s=30, hilly=True, **changes)).estimate
    assert estimate.status == "rough"
    assert "not calibrated" in estimate.reason
    assert holds(estimate, 20_000)


def test_braking_that_no_signal_shows_does_not_bend_the_estimate():
    frames = demo_drive(20_000, "ordinary", 120, has_brake_signals=False)
    replay = replay_frames(frames, demo_calibration())
    assert holds(replay.estimate, 20_000)
    assert any("no brake signal" in cause for cause in replay.to_json()["rejected_s"])


def test_each_load_of_a_recording_is_weighed_by_itself():
    later = [frame._replace(time_s=frame.time_s + 1e6) for frame in demo_drive(45_000)]
    result = replay_frames([*demo_drive(15_000), *later], demo_calibration()).to_json()
    masses_kg = [load["mass_kg"] for load in (*result["earlier_loads"], result)]
    assert masses_kg == pytest.approx([15_000, 45_000], rel=0.02)


def test_a_recorded_run_gives_the_daemons_mass_with_what_it_knew_before(tmp_path):
    truck, frames = SimulatedTruck(TruckParameters(), 26_000), []
    rig = Rig(truck, commanding(relative_error=0.015), demo_calibration())
    for pedal_pct in (22, 0, 22, 0):
        truck.controls.pedal_pct = pedal_pct
        rig.wait(2.5)
    run_trial(rig, lambda rig: frames.extend(rig.heard))
    (ended,) = rig.ended
    assert ended.replay["tally"]["windows"] == 1

    lines = [f"({f.time_s + 1_700_000_000:.6f}) can0 {f.can_id:08X}#{f.data.hex()}" for f in frames]
    (tmp_path / "run.log").write_text("\n".join(lines) + "\n")
    saved = {"format_version": 1, "clock_offset_s": 1_700_000_000, "replay": ended.replay}
    (tmp_path / "run.json").write_text(json.dumps(saved))
    replayed = replay_file(tmp_path / "run.log", demo_calibration()).estimate
    assert replayed.mass_kg == pytest.approx(ended.result["mass_kg"], rel=1e-4)


def test_a_recorded_run_is_sampled_alike_on_any_date(tmp_path):
    """Doubles as large as today's time cannot hold every microsecond."""
    replays = []
    for offset_s in (0, 1_800_000_000):
        record_run(log := tmp_path / f"{offset_s}.log", {"mode": "pedal"}, offset_s=offset_s)
        seen = []
        replay = replay_file(
            log, demo_calibration(), observer=lambda new, _, seen=seen: seen.append(new)
        )
        samples = Samples.join(seen)
        assert samples.time_s[0] == pytest.approx(offset_s, abs=5)
        replays.append((samples.force_n.tolist(), samples.accel_mps2.tolist(), replay.estimate))
    assert replays[0] == replays[1]


@pytest.mark.parametrize("every", [1, 2, 10])
def test_a_signal_table_at_any_rate(tmp_path, every):
    samples = planted(duration_s=40, gain=1.04)
    columns = samples.time_s + 0.003, samples.force_n, samples.accel_mps2, samples.speed_mps
    rows, header = np.column_stack(columns)[::every], "time_s,force_n,accel_mps2,speed_mps"
    np.savetxt(tmp_path / "t.csv", rows, delimiter=",", header=header, comments="")
    estimate = replay_file(tmp_path / "t.csv").estimate
    assert estimate.status == "valid"
    assert estimate.mass_kg == pytest.approx(25_000, rel=0.01)


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from([0.001, 0.01, 0.5]), st.booleans())
def test_garbled_frames_never_stop_it_nor_give_a_wrong_valid_mass(seed, share, calibrated):
    rng = np.random.default_rng(seed)
    frames = [
        Frame(time_s, can_id, rng.bytes(rng.choice([3, 8, 8, 8])) if rng.random() < share else data)
        for time_s, can_id, data in demo_drive(25_000)
    ]
    replay = replay_frames(frames, demo_calibration() if calibrated else None)
    json.dumps(replay.to_json(), allow_nan=False)
    assert replay.estimate.status != "valid" or holds(replay.estimate, 25_000)


def test_a_tables_rejected_rows_are_driving_and_no_stop(tmp_path):
    samples = planted(duration_s=70)
    columns = samples.time_s, samples.force_n, samples.accel_mps2, samples.speed_mps
    rows = np.column_stack([*columns, samples.time_s > 30])[::10]
    header = "time_s,force_n,accel_mps2,speed_mps,rejected"
    np.savetxt(tmp_path / "t.csv", rows, "%g", ",", header=header, comments="")
    replay = replay_file(tmp_path / "t.csv")
    assert replay.estimator.estimate().status == "valid"
    assert replay.loads[0].until_s == pytest.approx(70, abs=0.2)
