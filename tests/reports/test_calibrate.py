"""`truckagent calibrate` as a user calls it."""

import json
import shutil

import pytest

from tests.reports.helper import HOSTILE, Report
from truckagent.vehicle.calibration import load_calibration


def test_two_drives_give_a_file_json_and_a_report_that_agree(cli, drives, tmp_path):
    light = shutil.copy(drives[15_500], tmp_path / HOSTILE)
    (tmp_path / "t.toml").write_text("earlier")
    logs = ("--log", light, "15,500", "--log", drives[36_000], "36000")
    code, out, _ = cli("calibrate", *logs, "--output", "t.toml", "--report", "r.html", "--json")
    result, report = json.loads(out), Report(tmp_path / "r.html")
    calibration = load_calibration(tmp_path / "t.toml")
    assert (code, result["calibration"]) == (0, calibration.model_dump(mode="json"))
    assert (tmp_path / "t.toml.bak").read_text() == "earlier"
    assert result["unidentified"]
    assert result["unidentified"] == report.within("li")
    assert report.facts["Fingerprint"] == calibration.fingerprint
    inertia, cells = calibration.engine.inertia_kgm2, report.within("td")
    shown = cells[cells.index("engine inertia (kg m²)") + 1]
    assert shown == f"{inertia.value:.3f} ±{inertia.sd:.3f}"
    assert {"Force against acceleration", f"Residuals of {HOSTILE}", "Pedal: map"} < {
        *report.charts
    }
    assert "img" not in report.tags

    weighed = json.loads(cli("estimate", drives[36_000], "--calibration", "t.toml", "--json")[1])
    assert weighed["mass_kg"] == pytest.approx(36_000, rel=0.01)


def test_a_wrong_mass_is_exit_1_with_json_and_a_report_but_no_file(cli, drives, tmp_path):
    options = ("--output", "t.toml", "--report", "r.html", "--json")
    code, out, _ = cli("calibrate", "--log", drives[15_500], 36_000, *options)
    result = json.loads(out)
    assert (code, result["output"], (tmp_path / "t.toml").exists()) == (1, None, False)
    assert "not 36,000 kg" in result["reason"]
    assert result["reason"] in Report(tmp_path / "r.html").text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["15500", "--output", "a.bak"], "one of the inputs"),
        (["15500", "--output", "a"], "the backup a.bak is one of the inputs"),
        (["15500", "--output", "t.toml", "--report", "a.bak"], "one of the inputs"),
        (["15500", "--output", "t.toml", "--report", "t.toml"], "also written for --output"),
        (["15500", "--output", "missing/t.toml"], "an existing folder"),
        (["15500", "--log", "./a.bak", "20000", "--output", "t.toml"], "given twice"),
        (["--output", "t.toml"], "expected the weighed mass"),
    ],
)
def test_a_slip_is_exit_2_and_costs_no_file(cli, tmp_path, options, message):
    for name in ("a", "a.bak"):
        (tmp_path / name).write_text(name)
    code, _, error = cli("calibrate", "--log", "a.bak", *options)
    assert (code, message in error) == (2, True)
    assert [path.read_text() for path in sorted(tmp_path.iterdir())] == ["a", "a.bak"]
