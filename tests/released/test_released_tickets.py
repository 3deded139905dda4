"""Saved states of release 2a14da0, each after a simulated shift of four loads with four tickets.

The truck's torque signal is 3 % higher than when it was calibrated. run-memory.log.gz is its next
load, of 27 t. The expected figures are what that release made of it from the same state.
"""

import json
import math
import re
import shutil
from pathlib import Path

import pytest

import truckagent
from truckagent.agent import Agent
from truckagent.config import Config
from truckagent.recordings.formats import open_recording
from truckagent.service.books import Books
from truckagent.service.state import StateFile
from truckagent.vehicle.calibration import load_calibration

FOLDER = Path(__file__).parent / "2"
NEXT_LOAD = FOLDER / "run-memory.log.gz"
RUN = json.loads((FOLDER / "run-memory.json").read_text())
CALIBRATED = pytest.mark.parametrize("calibrated", [False, True], ids=["plain", "calibrated"])


def restored(folder, calibrated):
    calibration = load_calibration(FOLDER / "truck.toml") if calibrated else None
    name = "state-tickets-calibrated.json" if calibrated else "state-tickets.json"
    shutil.copy(FOLDER / name, folder / "state.json")
    agent = Agent(Config(), calibration)
    books = Books(agent.weighing, Config(), folder)
    agent.weighing.epoch_s = RUN["clock_offset_s"]
    state_file = StateFile.of(folder, calibration)
    state_file.load(lambda state, _: agent.restore_state(state, 0.0, None))
    return agent, books


def next_load(agent):
    now_s = 0.01
    for frame in open_recording(NEXT_LOAD):
        time_s = frame.time_s - RUN["clock_offset_s"]
        while time_s > now_s:
            agent.tick(now_s)
            agent.work(now_s)
            now_s += 0.01
        agent.receive(frame._replace(time_s=time_s))
    agent.weighing.refresh(now_s)
    status = agent.status(now_s)
    return status["mass_kg"], status["relative_error"]


def assert_about(found, mass_kg, relative_error):
    assert found[0] == pytest.approx(mass_kg, rel=max(relative_error / 4, 0.005))
    # That release left the torque map's shape and the turbo's lag out of its intervals.
    assert 0.7 * relative_error < found[1] < 1.3 * math.hypot(relative_error, 0.01)


@CALIBRATED
def test_the_tickets_are_still_learned(tmp_path, calibrated):
    agent, books = restored(tmp_path, calibrated)
    listing = books.listing()
    assert [(one["ticket_kg"], one["state"]) for one in listing["tickets"]] == [
        (mass_kg, "learned") for mass_kg in (16_000, 38_000, 22_000, 33_000)
    ]
    assert [one["load"] for one in listing["tickets"]] == [one["id"] for one in listing["loads"]]
    assert_about(next_load(agent), *((27_252, 0.0254) if calibrated else (27_918, 0.0976)))


@CALIBRATED
def test_and_can_still_be_withdrawn(tmp_path, calibrated):
    agent, books = restored(tmp_path, calibrated)
    for number in (1, 2, 3, 4):
        assert books.enter({"withdraw": number}, 0.0, [])["state"] == "withdrawn"
    assert_about(next_load(agent), *((27_920, 0.0114) if calibrated else (28_557, 0.2069)))


def test_a_run_result_brings_its_memory_to_the_replay():
    assert RUN["replay"]["memory"]
    estimate, saved = truckagent.estimate(NEXT_LOAD, FOLDER / "truck.toml"), RUN["result"]
    found = estimate.mass_kg, estimate.relative_error
    assert_about(found, saved["mass_kg"], saved["relative_error"])


def test_the_tickets_still_teach_after_the_calibration_is_edited(tmp_path):
    agent, _ = restored(tmp_path, calibrated=True)
    StateFile.of(tmp_path, agent.calibration).prepare(agent.save_state(0.0))()
    text = re.sub(
        r"unmodelled_pct = \S+", "unmodelled_pct = 0.9", (FOLDER / "truck.toml").read_text()
    )
    (tmp_path / "edited.toml").write_text(text)
    edited = load_calibration(tmp_path / "edited.toml")
    assert edited.fingerprint != agent.calibration.fingerprint
    restarted = Agent(Config(), edited)
    restarted.weighing.epoch_s = RUN["clock_offset_s"]
    StateFile.of(tmp_path, edited).load(lambda state, _: restarted.restore_state(state, 0.0, None))
    assert next_load(restarted)[0] == pytest.approx(next_load(agent)[0], rel=0.01)
    assert restarted.weighing.estimate.level_from == ("calibration", "tickets")
