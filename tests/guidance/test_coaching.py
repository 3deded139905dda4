import io
import json

import pytest

from tests.guidance.test_guided_run import rig_for
from truckagent.cli import _coached, calibrate
from truckagent.errors import InputError
from truckagent.simulation import TruckParameters, record_drive
from truckagent.simulation.cued import CuedDriver, Manner
from truckagent.simulation.logfile import write_log
from truckagent.vehicle.calibration import load_calibration


def coverage_after(duration_s, driver):
    rig = rig_for(calibration=None)
    rig.wait(1.5)
    assert rig.agent.start_calibration(rig.now_s, 2) == []
    for _ in range(10 * duration_s):
        if driver:
            driver.drive(rig.now_s, rig.agent.guided.cue(), rig.truck.speed_mps, rig.truck.controls)
        rig.wait(0.1)
        assert rig.sent == []
        assert rig.truck.speed_mps < 6.4
    return rig.agent.status(rig.now_s)["calibrating"]


def test_what_was_driven_is_covered():
    coverage = coverage_after(60, CuedDriver(Manner(1.0, 1.25)))
    assert coverage["drive"] == 2
    assert {"light pedal", "low speed"} <= set(coverage["covered"])
    assert "driving time" in coverage["lacking"]


def test_what_was_only_cued_is_not():
    assert coverage_after(20, None)["covered"] == ["coasting", "low speed"]


@pytest.fixture
def daemon(tmp_path, monkeypatch):
    """Its first drive is cut short; the others are recorded."""
    masses_kg = [None, 15_000, 38_000]

    async def ask(socket, command):
        return {"mode": "guide", "missing_signals": []}

    async def follow(socket, command, options):
        if (mass_kg := masses_kg.pop(0)) is None:
            return {"end_reason": "stale_signal", "end_detail": "stale", "completed": False}
        log = tmp_path / "run.log"
        write_log(log, record_drive(TruckParameters(), mass_kg, "calibration", 30))
        ended = {"end_reason": "target_met", "completed": True, "time_s": 30.0}
        return ended | {"recording": str(log), "calibrating": {"lacking": []}}

    monkeypatch.setattr(_coached, "ask", ask)
    monkeypatch.setattr(_coached, "follow", follow)
    return tmp_path / "control.sock"


def test_two_drives_end_in_a_calibration_and_cost_no_file(daemon, tmp_path, monkeypatch, capsys):
    for name in ("truck.toml", "truck.html"):
        (tmp_path / name).write_text("mine")
    monkeypatch.setattr("sys.stdin", io.StringIO("15 t\n15000\n15,000 kg\n38000\n"))
    calibrate.command(tmp_path / "truck.toml", guided=True, socket=daemon, as_json=True)
    assert json.loads(capsys.readouterr().out)["reason"] is None
    drives = load_calibration(tmp_path / "truck.toml").drive
    assert [(one.file, one.mass_kg) for one in drives] == [
        ("truck-15000kg.log", 15_000),
        ("truck-38000kg.log", 38_000),
    ]
    assert (tmp_path / "truck.toml.bak").read_text() == "mine"
    assert (tmp_path / "truck.html").read_text() == "mine"
    assert "<html" in (tmp_path / "truck-2.html").read_text()


def test_it_tells_how_to_go_on_after_one_drive(daemon, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("15000\n15000\n"))
    with pytest.raises(InputError, match="weighed mass"):
        calibrate.command(tmp_path / "truck.toml", guided=True, socket=daemon)
    assert f"--log {tmp_path}/truck-15000kg.log 15000" in capsys.readouterr().err
    assert not (tmp_path / "truck.toml").exists()


def test_a_drive_that_will_not_do_is_refused_at_once(daemon, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("38000\n38000\n"))
    with pytest.raises(InputError, match="weighed mass"):
        calibrate.command(tmp_path / "truck.toml", guided=True, socket=daemon)
    assert "This drive will not do: run.log: the truck drives like" in capsys.readouterr().err
    assert not list(tmp_path.glob("truck-*.log"))
