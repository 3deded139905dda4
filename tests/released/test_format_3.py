"""An uncalibrated truck's state after two ticketed loads, and the calibration written from it."""

import shutil
from pathlib import Path

import pytest

from tests.trucks import demo_drive, holds
from truckagent.config import Config
from truckagent.recordings.replay import replay_frames
from truckagent.service.state import StateFile
from truckagent.vehicle.calibration import load_calibration
from truckagent.vehicle.weighing import Weighing

FOLDER = Path(__file__).parent / "3"


def test_the_state_opens_with_its_tickets_learned(tmp_path):
    shutil.copy(FOLDER / "state.json", tmp_path)
    weighing = Weighing(Config(), None)
    StateFile.of(tmp_path, None).load(lambda state, down_s: weighing.restore(state, 0.0, down_s))
    assert [(one.mass_kg, one.state) for one in weighing.tickets] == [
        (15_000, "learned"),
        (38_000, "learned"),
    ]
    last = weighing.estimator.unfinished_loads()[-1].estimate
    assert (last.mass_kg, last.level_from) == (pytest.approx(38_000, rel=0.02), ("tickets",))


def test_the_calibration_weighs_and_keeps_the_name_of_its_state():
    calibration = load_calibration(FOLDER / "learned.toml")
    estimate = replay_frames(demo_drive(27_000, "calibration", 40, 7), calibration).estimate
    assert holds(estimate, 27_000) and estimate.relative_error < 0.05
    assert calibration.origin == "dc7c3cf985dfbd48"
