"""Files as each format version wrote them. Never regenerate these: add a folder beside them."""

import json
import shutil
from pathlib import Path

import pytest

import truckagent
from truckagent.agent import Agent
from truckagent.config import Config
from truckagent.design.road.table import load_table
from truckagent.service.state import StateFile
from truckagent.vehicle.calibration import load_calibration

VERSIONS = sorted(path.parent for path in Path(__file__).parent.glob("[0-9]*/run.json"))
pytestmark = pytest.mark.parametrize("folder", VERSIONS, ids=lambda folder: folder.name)


def saved_result(folder):
    return json.loads((folder / "run.json").read_text())["result"]


def test_a_recorded_run_and_its_calibration_give_the_saved_mass(folder):
    estimate = truckagent.estimate(folder / "run.log.gz", folder / "truck.toml")
    assert estimate.mass_kg == pytest.approx(saved_result(folder)["mass_kg"], rel=0.01)


def test_a_table_opens_whole(folder):
    stored = json.loads((folder / "table.json").read_text())["plans"]
    assert list(map(len, load_table(folder / "table.json").plans)) == list(map(len, stored))


def test_saved_state_is_still_this_trucks(folder, tmp_path):
    shutil.copy(folder / "state.json", tmp_path)
    calibration = load_calibration(folder / "truck.toml")
    agent = Agent(Config(), calibration)
    state_file = StateFile.of(tmp_path, calibration)
    state_file.load(lambda state, down_s: agent.restore_state(state, 0.0, down_s))
    status = agent.status(0.0)
    assert status["status"] == "none"
    assert status["previous_mass_kg"] == pytest.approx(saved_result(folder)["mass_kg"], rel=0.01)
