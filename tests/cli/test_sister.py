"""Another truck's calibration weighs, with more doubt, and never commands."""

import json
import shutil
import subprocess
import sys

import pytest

from tests.trucks import commanding, demo_calibration
from truckagent import api
from truckagent.config import VehicleSettings
from truckagent.guidance.run import spec_for
from truckagent.resources import SIMULATED_CALIBRATION
from truckagent.simulation import SimulatedTruck, TruckParameters
from truckagent.study.trial import Rig
from truckagent.vehicle.model.priors import load_truck


def truckagent(folder, *arguments):
    command = [sys.executable, "-m", "truckagent", *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("mode", ["pedal", "tsc1"])
@pytest.mark.parametrize("has_pedal_map", [False, True])
def test_it_permits_no_commanded_run(mode, has_pedal_map):
    sister = load_truck(VehicleSettings(), sister=SIMULATED_CALIBRATION)
    if has_pedal_map:
        sister = sister.model_copy(update={"pedal": demo_calibration().pedal})
    assert spec_for(commanding(mode), sister) is None
    rig = Rig(SimulatedTruck(TruckParameters(), 28_000), commanding(mode), sister)
    rig.wait(3)
    refusal = "a sister's calibration permits no commanded run: calibrate this truck"
    assert refusal in rig.agent.start(rig.now_s)
    rig.wait(0.5)
    assert not rig.truck.commanded
    assert not rig.agent.status(rig.now_s)["calibrated"]


def test_the_commands_take_it_and_never_overwrite_it(tmp_path):
    shutil.copy(SIMULATED_CALIBRATION, tmp_path / "other.csv")
    truckagent(
        tmp_path,
        "simulate",
        "--mass-kg",
        "28000",
        "--log",
        "a.log",
        "--drive",
        "manoeuvre",
        "--duration-s",
        "20",
    )
    own = api.estimate(tmp_path / "a.log", SIMULATED_CALIBRATION)
    sister = api.estimate(tmp_path / "a.log", sister=SIMULATED_CALIBRATION)
    assert 2 * own.relative_error < sister.relative_error
    assert sister.relative_error < api.estimate(tmp_path / "a.log").relative_error

    given = "a.log", "--sister", "other.csv"
    estimate = json.loads(truckagent(tmp_path, "estimate", *given, "--json").stdout)
    (load,) = json.loads(truckagent(tmp_path, "loads", *given, "--json").stdout)["loads"]
    errors = [estimate["relative_error"], load["relative_error"]]
    assert errors == pytest.approx([sister.relative_error] * 2, rel=0.05)
    for command in ("estimate", "loads"):
        assert "input" in truckagent(tmp_path, command, *given, "--csv", "other.csv").stderr

    (tmp_path / "a.toml").write_text(
        '[vehicle]\nsister = "other.csv"\n[actuation]\nmode = "pedal"\n'
        '[service]\nsocket = "none.sock"\nstate_dir = "state"\n'
    )
    checked = truckagent(tmp_path, "check", "--config", "a.toml", "--listen", "0")
    assert "other.csv, so no run can start" in checked.stdout


def test_it_may_guide_a_driver():
    sister = load_truck(VehicleSettings(sister=SIMULATED_CALIBRATION))
    rig = Rig(SimulatedTruck(TruckParameters(), 28_000), commanding("guide"), sister)
    rig.wait(3)
    assert rig.agent.start(rig.now_s) == []
    rig.wait(1)
    assert (bool(rig.agent.cue()), rig.sent) == (True, [])
