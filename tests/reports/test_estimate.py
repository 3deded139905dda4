"""`truckagent estimate` as a user calls it."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.reports.helper import CALIBRATED, HOSTILE, Report, write_table
from truckagent.resources import SIMULATED_CALIBRATION


def test_a_calibrated_drive_is_valid_and_its_interval_holds_the_mass(cli, drives):
    code, out, _ = cli("estimate", drives[36_000], *CALIBRATED, "--json")
    result = json.loads(out)
    assert (code, result["status"], result["confidence"]) == (0, "valid", 0.99)
    assert result["interval_kg"][0] < 36_000 < result["interval_kg"][1]


def test_asking_for_files_changes_no_result_and_the_report_repeats_it(cli, drives, tmp_path):
    plain = cli("estimate", drives[15_500])
    assert cli("estimate", drives[15_500], "--report", "r.html", "--csv", "r.csv") == plain
    line, report = plain[1].splitlines()[0], Report(tmp_path / "r.html")
    assert (plain[0], "rough: " in line and "the truck is not calibrated" in line) == (0, True)
    assert line in report.text
    assert {"Speed", "Pedal and lever", "Force against acceleration"} < set(report.charts)
    assert not any("planned" in chart for chart in report.charts)


def test_the_trucks_own_weight_stands_beside_ours(cli, drives, tmp_path):
    lines = drives[15_500].read_text().splitlines(keepends=True)[:5000]
    # CVW from address 11: 0x0640 × 10 kg.
    lines.append(f"{lines[-1].split()[0]} sim0 18FE700B#FFFF4006FFFFFFFF\n")
    (tmp_path / "a.log").write_text("".join(lines))
    assert "from address 11: 16,000 kg" in cli("estimate", "a.log", "--report", "r.html")[1]
    assert Report(tmp_path / "r.html").facts["Truck's own signal (address 11)"] == "16,000 kg"


@pytest.mark.parametrize("frames", [1, 300])
def test_no_estimate_is_exit_1_with_json_and_a_report(cli, tmp_path, frames):
    lines = (f"({k / 10:.6f}) can0 18FEF100#FF000AFFFFFFFFFF\n" for k in range(frames))
    (tmp_path / "a.log").write_text("".join(lines))
    code, out, _ = cli("estimate", "a.log", "--json", "--report", "r.html", "--csv", "r.csv")
    result = json.loads(out)
    assert (code, result["status"], result["mass_kg"]) == (1, "none", None)
    assert f"no estimate: {result['reason']}" in Report(tmp_path / "r.html").text


def test_rejected_stretches_are_listed_with_their_times(cli, tmp_path):
    write_table(tmp_path / "t.csv", rejected=lambda t: "x" * int(7.2 <= t < 11.2 or 20 <= t < 21))
    assert cli("estimate", "t.csv", "--report", "r.html")[0] == 0
    reason, total_s, times, longest_s, from_s = Report(tmp_path / "r.html").within("td")
    assert (reason, times) == ("1. no force or acceleration", "2")
    figures_s = [float(total_s), float(longest_s), float(from_s)]
    assert figures_s == pytest.approx([5, 4, 7.2], abs=0.25)


def test_a_hostile_name_stays_text_and_the_page_refers_to_nothing_outside(cli, tmp_path):
    table = write_table(tmp_path / (HOSTILE + os.fsdecode(b"\xff\x1b.csv")), duration_s=8)
    assert cli("estimate", table, "--report", "r.html")[0] == 0
    report = Report(tmp_path / "r.html")
    assert f"Recording: {HOSTILE}\ufffd\ufffd.csv" in report.within("li")
    assert not {"img", "script", "link", "iframe"} & set(report.tags)
    links = [value for name, value in report.attributes if name.endswith(("href", "src"))]
    ids = [value for name, value in report.attributes if name == "id"]
    assert len(set(ids)) == len(ids)
    assert links
    assert all(link.startswith("data:") or link.removeprefix("#") in ids for link in links)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--csv", "t.csv"], "one of the inputs"),
        (["--csv", "hard.csv"], "one of the inputs"),
        (["--report", "soft.html"], "one of the inputs"),
        (["--report", "t.json"], "one of the inputs"),
        (["--calibration", "c.toml", "--report", "c.toml"], "one of the inputs"),
        (["--report", "c.toml"], "a file of another kind"),
        (["--report", "out", "--csv", "./out"], "also written for --report"),
        (["--csv", "new.csv", "--report", "missing/r.html"], "an existing folder"),
        (["--report", "."], "an existing folder"),
        (["--report", "loop.html"], "cannot write it"),
        (["--report", "x" * 300], "cannot write it"),
        (["--confidence", "99"], "--confidence: expected"),
    ],
)
def test_a_slip_is_exit_2_before_any_work(cli, tmp_path, options, message):
    (tmp_path / "hard.csv").hardlink_to(write_table(tmp_path / "t.csv", duration_s=1))
    (tmp_path / "soft.html").symlink_to("t.csv")
    (tmp_path / "loop.html").symlink_to("loop.html")
    shutil.copy(SIMULATED_CALIBRATION, tmp_path / "c.toml")

    def files():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}

    before = files()
    code, out, error = cli("estimate", "t.csv", *options)
    assert (code, out, message in error, files()) == (2, "", True, before)


def test_unreadable_input_is_exit_2_and_leaves_an_earlier_export_whole(cli, tmp_path):
    (tmp_path / "a.log").write_text("nothing of use\n")
    (tmp_path / "out.csv").write_text("earlier")
    code, _, error = cli("estimate", "a.log", "--csv", "out.csv", "--report", "r.html")
    assert (code, "a.log: found no CAN frames" in error) == (2, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.log", "out.csv"]
    assert (tmp_path / "out.csv").read_text() == "earlier"


def test_only_a_report_loads_matplotlib(tmp_path):
    table = write_table(tmp_path / "t.csv", duration_s=8)
    python = (sys.executable, "-X", "importtime", "-m", "truckagent")
    command = [*python, "estimate", table, "--csv", tmp_path / "out.csv"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "truckagent.reports.export" in imports
    assert "matplotlib" not in imports


def test_every_real_recording_gets_a_report(cli, real_logs, tmp_path):
    logs = sorted(real_logs.glob("*.gz"))
    assert logs
    for log in logs:
        code, out, _ = cli("estimate", log, "--report", "r.html")
        assert code in (0, 1)
        assert out.splitlines()[0] in Report(tmp_path / "r.html").text


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_absurd_numbers_still_get_a_report(cli, tmp_path):
    rows = (f"{k / 100},1e300,0.5,{(-1) ** k * 1e308}\n" for k in range(900))
    (tmp_path / "t.csv").write_text("time_s,force_n,accel_mps2,speed_mps\n" + "".join(rows))
    assert cli("estimate", "t.csv", "--report", "r.html")[0] == 1
    assert "no estimate:" in Report(tmp_path / "r.html").text
