"""Small recordings of faults reported for other CAN tools. TRUCKAGENT_CASES names their folder."""

import json
import os
from pathlib import Path

import pytest

from truckagent.recordings.inspection import inspect_recording

TRUCK = Path(__file__).parents[1] / "released" / "1" / "truck.toml"


@pytest.fixture
def cases(request):
    folder = os.environ.get("TRUCKAGENT_CASES")
    if not folder:
        pytest.skip("TRUCKAGENT_CASES does not name a folder of cases")
    return request.config.invocation_params.dir / folder


@pytest.fixture
def estimate(cli, cases):
    def run(pattern):
        if "mf4" in pattern:
            pytest.importorskip("asammdf")
        status, out, err = cli("estimate", *cases.glob(pattern), "--calibration", TRUCK, "--json")
        return json.loads(out) if status < 2 else {"status": "refused", "reason": err}

    return run


@pytest.mark.parametrize(
    "pattern",
    [
        "virtual_channels.mf4.gz",
        "doubled.*",
        "channels_in_blocks.*",
        "channels_clock_offset.*",
        "stamps_100ms.*",
        "on_change_only.*",
        "split_*",
    ],
)
def test_these_weigh_like_the_clean_one(estimate, pattern):
    result, clean = estimate(pattern), estimate("clean.*")
    assert result["status"] == "valid"
    assert result["mass_kg"] == pytest.approx(clean["mass_kg"], rel=0.001)


@pytest.mark.parametrize(
    ("pattern", "status", "cause"),
    [
        ("virtual_channels_11bit.mf4", "refused", "20 frames with an 11-bit"),
        ("only_error_frames.*", "refused", "bit rate"),
        ("other_addresses.*", "none", "from 0x00, but it comes from 0xE6"),
        ("j1939_22.*", "none", "J1939-22 on CAN FD"),
        ("decoded.csv", "none", "no road speed"),
        ("decoded.mf4", "none", "no road speed"),
        ("without_hrw.*", "rough", "(HRW SPN 1592) from 0x0B"),
        ("without_eec3.*", "rough", "EEC3"),
    ],
)
def test_these_say_why(estimate, pattern, status, cause):
    result = estimate(pattern)
    assert result["status"] == status
    assert cause in result["reason"]


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("virtual_channels_short.mf4", {"frames": 100}),
        ("doubled.log.gz", {"frames": 5841, "duplicates": 5841}),
        ("candump_e.txt", {"unreadable": 0, "error_frames": 1}),
        *[
            (name, {"frames": 20, "unreadable": 0})
            for name in (
                "busmaster.log",
                "kvaser.txt",
                "canedge.csv",
                "cabana.csv",
                "socketcan.pcap",
            )
        ],
    ],
)
def test_counts(cases, name, counts):
    if "mf4" in name:
        pytest.importorskip("asammdf")
    assert counts.items() <= inspect_recording(cases / name)["counts"].items()


@pytest.mark.parametrize(
    "name",
    [
        "idle_sender_first.csv",
        "switch_as_text.csv",
        "date_in_columns.csv",
        "epoch_ms.csv",
        "long_format.csv",
        "eec1_short.log",
        "eff_flag.log",
        "asc_no_channel.asc",
        "plain_frames.csv",
        "held_eec1_2s.csv",
        "held_eec1_3s.csv",
        "interpolated_eec1.csv",
    ],
)
def test_exports(estimate, name):
    result = estimate(f"exports/{name}.gz")
    assert (result["status"], result["mass_kg"]) == ("valid", pytest.approx(27_000, rel=0.005))
    assert any("filled in" in note for note in result["notes"]) == name.startswith(("held", "int"))
