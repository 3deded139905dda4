import json

import pytest

from tests.recordings.recordings import SPACED, candump, save
from truckagent.frame import Frame
from truckagent.recordings.inspection import inspect_recording
from truckagent.recordings.replay import replay_file


def frame(time_s, can_id, data):
    return Frame(time_s, can_id, bytes.fromhex(data).ljust(8, b"\xff"))


def truck(ticks=10_000, start_s=0.0):
    """Longer than one batch. Torque 0 to 49 % at 1,500 rpm, and 10 km/h from one of two nodes."""
    frames = []
    for k in range(ticks):
        time_s = start_s + k / 50
        frames.append(frame(time_s, 0x0CF00400, f"FFFF{125 + k % 50:02X}E02E"))
        if k % 5 == 0:
            frames += [frame(time_s, 0x18FEF100, "FF000A"), frame(time_s, 0x18FEF131, "")]
    return frames


def sender(result, name, address):
    (found,) = (s for s in result["signals"] if (s["name"], s["address"]) == (name, address))
    return found


@pytest.fixture
def run(cli):
    return lambda *arguments: cli("inspect", *arguments)


def test_who_sends_what_how_often_and_over_what_range(tmp_path):
    result = inspect_recording(save(tmp_path, candump(truck() + truck(50, start_s=1000))))
    torque = sender(result, "engine_torque_pct", 0)
    assert [torque[key] for key in ("count", "min", "max", "period_s")] == [10_050, 0, 49, 0.02]
    assert torque["longest_silence_s"] == pytest.approx(800.02)
    assert sender(result, "wheel_speed_kmh", 0)["max"] == 10
    assert sender(result, "wheel_speed_kmh", 0x31)["valid"] == 0
    assert result["obstacles"] == []
    assert {"accelerometer", "reference engine torque"} < set(result["missing"])
    assert "road speed" not in result["missing"]


def test_weights_by_sender_and_axle_and_retarders(tmp_path, run):
    extras = [
        frame(2, 0x18FE700B, "2003B80B"),
        frame(2, 0x18FE7027, "FFFFAC0D"),
        frame(2, 0x18FEEA2F, "0FB036"),
        frame(2, 0x18FEEA2F, "1FF055"),
        frame(2, 0x18F00010, "FF55"),
        frame(2, 0x1CECFF10, "20130003FFE1FE00"),
        frame(2.05, 0x1CEBFF10, "0141"),
        frame(2.10, 0x1CEBFF10, "02"),
        frame(2.15, 0x1CEBFF10, "03FFFF800C"),
    ]
    path = save(tmp_path, candump(truck(100) + extras))
    code, out, _ = run(path, "--json")
    result = json.loads(out)
    assert code == 0
    assert [(w["address"], w["kind"], w.get("axle"), w["last_kg"]) for w in result["weights"]] == [
        (0x0B, "combination", None, 30_000),
        (0x27, "combination", None, 35_000),
        (0x0B, "vehicle", None, 8000),
        (0x2F, "axle", 0, 7000),
        (0x2F, "axle", 1, 11_000),
    ]
    assert result["retarders"] == [
        {"address": 16, "location": "driveline", "reference_torque_nm": 3200, "strongest_pct": -40}
    ]
    text = " ".join(run(path)[1].split())
    assert "engine torque EEC1 SPN 513 0x00 20 ms 0 to 49 %" in text
    assert "0x2F axle 2 (VW) 11,000 kg" in text
    assert "0x10 driveline reference torque 3,200 N m used up to 40 %" in text
    assert "very rough without a ticket, the tare" in text
    assert all(need["cost"] in text for need in result["needs"] if not need["present"])


def test_a_log_without_time_stamps_still_shows_its_signals(tmp_path, run):
    path = save(tmp_path, f"  can0  0CF00400   [8]  {SPACED}\n" * 9)
    result = inspect_recording(path)
    assert (result["duration_s"], sender(result, "engine_speed_rpm", 0)["period_s"]) == (None, None)
    text = run(path)[1]
    assert "always 649 rpm" in text
    assert "no time stamps" in text


def test_a_signal_table(tmp_path, run):
    path = save(tmp_path, "time_s,force_kn,accel_mps2\n0,1,0.1\n0.01,2,0.2\n0.02,3,\n")
    assert json.loads(run(path, "--json")[1])["missing"] == ["speed"]
    assert "column force_kn 10 ms 1,000 to 3,000 N" in " ".join(run(path)[1].split())


def test_unreadable_input_exits_with_2(tmp_path, run):
    path = save(tmp_path, "")
    assert run(path, "--json") == (2, "", f"truckagent: {path}: it is empty\n")


@pytest.mark.parametrize(
    ("name", "engine", "retarders_nm", "obstacle"),
    [
        ("kenworth-drive.log.gz", [(2457, 3.72)], {0x0F: 1588}, None),
        ("highway-cruise.log.gz", [(2450, None)], {16: 3200, 39: 4100, 41: 900}, "never changes"),
        ("idle.MF4", [(2386, 3.824)], {}, "never moves"),
        ("no-torque.asc.gz", [], {}, "no engine torque"),
    ],
)
def test_real_logs(real_logs, name, engine, retarders_nm, obstacle):
    if name.endswith("MF4"):
        pytest.importorskip("asammdf")
    result = inspect_recording(real_logs / name)
    assert [(e["reference_torque_nm"], e["inertia_kgm2"]) for e in result["engines"]] == engine
    assert {r["address"]: r["reference_torque_nm"] for r in result["retarders"]} == retarders_nm
    assert [obstacle in one for one in result["obstacles"][:1]] == [True] * bool(obstacle)
    is_highway = name.startswith("highway")
    assert ("accelerometer" in result["missing"]) != is_highway
    weights_kg = {0x0B: 39_100, 0x27: 36_950} if is_highway else {}
    assert {w["address"]: w["last_kg"] for w in result["weights"]} == weights_kg


def test_axle_group_and_gross_weights_are_listed(tmp_path, run):
    frames = ["18FD6A2F#F37C15FFFFFFFFFF", "18FD682F#384A00FFFFFFFFFF"]
    path = save(tmp_path, "".join(f"({n}.0) can0 {one}\n" for n, one in enumerate(frames)))
    text = " ".join(run(path)[1].split())
    assert "0x2F with trailers (GCVW) 38,000 kg 0x2F axle group 3 (AGW) 11,000 kg" in text
    assert replay_file(path).own_weights == [{"address": 0x2F, "gross_weight_kg": 38_000}]
