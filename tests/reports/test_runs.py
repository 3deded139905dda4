"""Reports on runs that the daemon drove."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from tests.reports.helper import CALIBRATED, Report, record_run
from tests.service.rig import open_rig
from truckagent.cli.demo import _default_report
from truckagent.config import Config
from truckagent.recordings.formats import open_recording
from truckagent.reports.controls import read_controls
from truckagent.reports.course import read_course
from truckagent.resources import SIMULATED_TABLE

RUN_CHARTS = {
    "Acceleration, planned and driven",
    "Speed, planned and driven",
    "Pedal and lever",
    "Acceleration, raw and filtered",
    "Force against acceleration",
    "Excitation against its target",
    "Estimate and its interval",
}
GATEWAY_DBC = """VERSION ""
BO_ 2365530878 Gateway: 8 Agent
 SG_ gas : 7|16@0+ (0.001,0) [0|1] "" Agent
 SG_ on : 16|1@1+ (1,0) [0|1] "" Agent
"""


@pytest.mark.parametrize(
    ("mode", "label"), [("pedal", "pedal commanded"), ("tsc1", "engine torque asked by 128")]
)
def test_a_recorded_run_shows_plan_commands_and_ending(cli, tmp_path, mode, label):
    result, _ = record_run(tmp_path / "run.log", {"mode": mode})
    code, out, _ = cli("estimate", "run.log", *CALIBRATED, "--report", "r.html", "--csv", "r.csv")
    report = Report(tmp_path / "r.html")
    assert (code, out.startswith(f"{result['mass_kg']:,.0f} kg")) == (0, True)
    assert f"{out.splitlines()[0]} The run ended: the target was met." in report.text
    assert report.facts["Distance"] == f"{result['distance_m']:.1f} m"
    assert set(report.charts) > RUN_CHARTS
    assert label in report.text
    assert "daemon's own result" not in report.text
    assert f",{result['mass_kg']}," in (tmp_path / "r.csv").read_text().splitlines()[-1]


def test_a_run_cut_short_is_drawn_to_its_last_moment(cli, tmp_path):
    speeds_mps = []

    def brake(rig):
        rig.truck.controls.brake_pct = 20 * (rig.now_s > 4.4)
        if rig.agent.run:
            speeds_mps.append(rig.truck.speed_mps)

    result, truth = record_run(tmp_path / "run.log", {"mode": "pedal"}, brake)
    assert cli("estimate", "run.log", *CALIBRATED, "--report", "r.html")[0] == 1
    assert f"was cut short: {result['end_detail']}" in Report(tmp_path / "r.html").text
    log = open_recording(tmp_path / "run.log")
    course = read_course(log, None)
    assert course.time_s[-1] == pytest.approx(result["time_s"], abs=0.1)
    assert course.speed_mps[-1] == pytest.approx(speeds_mps[-1], abs=0.15)
    driven = course.accel_mps2[course.time_s >= 0]
    assert course.excitation()[1][-1] == pytest.approx(len(driven) * driven.var())
    pedal = read_controls(log, Config(), is_run=True)[0]["pedal commanded"]
    assert pedal.values.max() == pytest.approx(truth[:, 0].max(), abs=0.4)

    saved = json.loads((tmp_path / "run.json").read_text())
    saved["replay"]["course"] = "damaged"
    (tmp_path / "run.json").write_text(json.dumps(saved))
    assert cli("estimate", "run.log", "--report", "r.html")[0] == 1
    assert "does not hold its plan" in Report(tmp_path / "r.html").text


def test_command_frames_are_decoded_from_fixed_bytes(tmp_path):
    frames = [
        *("0CFF1080#6400FDFFFFFFFF53", "0CFF1080#0019FDFFFFFFFF00"),
        *("0C000080#FEFFFFA5FFF4FFFF", "0C000080#FCFFFFFFFFFFFFFF"),
        *("0C000F80#FEFFFF5FFFFFFFFF", "0C000F80#FCFFFFFFFFFFFFFF"),
        *("0CFF2280#00FA01FFFFFFFFFF", "0CFF2280#0000"),
    ]
    lines = (f"({k / 10:.6f}) can0 {frame}\n" for k, frame in enumerate(frames))
    (tmp_path / "a.log").write_text("".join(lines))
    (tmp_path / "gateway.dbc").write_text(GATEWAY_DBC)

    def levels(config, is_run=True):
        curves, _ = read_controls(open_recording(tmp_path / "a.log"), config, is_run)
        return {label: np.round(curve.values, 3).tolist() for label, curve in curves.items()}

    assert levels(Config()) == {
        "pedal commanded": [40, 0],
        "lever commanded": [0, 10],
        "engine torque asked by 128": [40.5, 0],
        "retarder 15 torque asked by 128": [30, 0],
    }
    assert levels(Config(), is_run=False) == {}
    pedal = {"dbc": tmp_path / "gateway.dbc", "message": "Gateway", "full_scale": 1}
    pedal |= {"pedal_signal": "gas", "enable_signal": "on"}
    own = Config.model_validate({"actuation": {"pedal": pedal}, "safety": {"max_brake_pct": 0}})
    assert levels(own)["pedal commanded"] == [25]


def test_the_demo_weighs_in_real_time_and_says_where_its_report_is(tmp_path):
    options = ("--mass-kg", "15500", "--json", "--csv", "demo.csv")
    command = [sys.executable, "-m", "truckagent", "demo", *options]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    result = json.loads(done.stdout)
    assert (result["status"], result["simulated"]) == ("valid", True)
    assert result["mass_kg"] == pytest.approx(15_500, rel=0.02)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["demo.csv", "truckagent-demo.html"]
    report = Report(Path(result["report"]))
    assert f"{result['mass_kg']:,.0f} kg ±" in report.within("p")[0]
    assert report.facts["True mass"] == "15,500 kg"
    assert set(report.charts) > RUN_CHARTS
    assert f",{result['mass_kg']}," in (tmp_path / "demo.csv").read_text().splitlines()[-1]


def test_the_demos_report_goes_to_a_temporary_folder_if_it_must(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (gone := tmp_path / "gone").mkdir()
    monkeypatch.chdir(gone)
    gone.rmdir()  # not even root can write there now
    assert _default_report().parent.parent == tmp_path


@pytest.mark.parametrize(
    "arguments",
    [
        ("demo", "--mass-kg", "15.5"),
        ("demo", "--report", "missing/r.html"),
        ("demo", "--csv", "truckagent-demo.html"),
        ("start", "--report", "r.html"),
        ("start", "--wait", "--report", "missing/r.html"),
    ],
)
def test_a_slip_is_exit_2_before_anything_moves(cli, tmp_path, arguments):
    socket = ("--socket", tmp_path / "none.sock") if arguments[0] == "start" else ()
    code, out, error = cli(*arguments, *socket)
    assert (code, out, error.startswith("truckagent: ")) == (2, "", True)


async def test_start_reports_on_a_refusal_and_on_a_run(tmp_path):
    path = tmp_path / "r.html"
    table = tmp_path / "table.json"
    table.write_bytes(SIMULATED_TABLE.read_bytes())
    async with open_rig(tmp_path, table) as rig:
        await rig.embed()
        await rig.startable()
        rig.truck.controls.cruise = True
        code, result, _ = await rig.cli("start", "--wait", "--json", "--report", path)
        assert (code, result["reason"] in Report(path).text) == (1, True)
        assert "cruise control is active" in result["reason"]

        rig.truck.controls.cruise = False
        waiting = await rig.spawn("start", "--wait", "--json", "--report", path)
        assert b"Run started" in await waiting.stderr.readline()
        await rig.status_when(lambda status: status["last_run"] or status["elapsed_s"] > 1)
        rig.truck.controls.cruise = True
        result = json.loads(await waiting.stdout.read())
        assert await waiting.wait() == 1
    report = Report(path)
    assert f"was cut short: {result['end_detail']}" in report.text
    assert f"Recording: {Path(result['recording']).name}" in report.text
    assert "Calibration: fingerprint" in report.text
