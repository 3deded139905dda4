"""A calibration from ticketed work: from its recording, and from what the daemon has learned."""

import json
from functools import cache

import pytest

from tests.trucks import demo_calibration, demo_drive, holds
from truckagent.agent import Agent
from truckagent.config import load_config
from truckagent.fitting.files import save_calibration
from truckagent.recordings.replay import replay_frames
from truckagent.resources import WORKING_CALIBRATION
from truckagent.service.state import StateFile
from truckagent.vehicle.calibration import load_calibration
from truckagent.vehicle.model.priors import load_truck
from truckagent.vehicle.weighing import Weighing

MASSES_KG, DRIVE_S, APART_S = (15_000, 38_000), 60, 90


@cache
def work():
    return [
        frame._replace(time_s=frame.time_s + number * APART_S)
        for number, mass_kg in enumerate(MASSES_KG)
        for frame in demo_drive(mass_kg, "calibration", DRIVE_S, seed=number)
    ]


def check_weighing(calibration, frames=None):
    estimate = replay_frames(
        frames or demo_drive(27_000, "calibration", 40, 7), calibration
    ).estimate
    assert holds(estimate, 27_000)
    return estimate


def written(tmp_path, tickets):
    lines = (f"({one.time_s:.6f}) can0 {one.can_id:08X}#{one.data.hex()}\n" for one in work())
    (tmp_path / "work.log").write_text("".join(lines))
    (tmp_path / "tickets.csv").write_text(f"time_s,mass_kg\n{tickets}")
    return "--tickets", tmp_path / "tickets.csv", tmp_path / "work.log"


def test_from_a_recording_and_its_tickets(cli, tmp_path):
    given = written(tmp_path, "30,15000\n120,38000\n")
    assert cli("calibrate", *given, "--output", tmp_path / "truck.toml")[0] == 0
    calibration = load_calibration(tmp_path / "truck.toml")
    assert [drive.mass_kg for drive in calibration.drive] == list(MASSES_KG)
    assert check_weighing(calibration).status == "valid"


def test_tickets_that_fit_no_load_give_no_calibration(cli, tmp_path):
    status, _, err = cli(
        "calibrate", *written(tmp_path, "30,33000\n"), "--output", tmp_path / "truck.toml"
    )
    assert (status, "is it in pounds" in err) == (1, True)
    assert not (tmp_path / "truck.toml").exists()


def after_work(tmp_path, vehicle="", keep=lambda frame: True):
    """A configuration whose daemon has seen both loads, each with its ticket."""
    path = tmp_path / "config.toml"
    path.write_text(f"[service]\nstate_dir = '.'\n[vehicle]\n{vehicle}")
    config = load_config(path)
    truck = load_truck(config.vehicle)
    weighing, now_s, due = Weighing(config, truck), 0.0, [(150.0, 38_000), (50.0, 15_000)]
    for frame in filter(keep, work()):
        while now_s < frame.time_s:
            weighing.work(now_s := now_s + 0.25, in_run=False)
        weighing.bus.receive(frame)
        if due and now_s > due[-1][0] - 1:
            weighing.estimator.add_ticket(now_s, due.pop()[1])
    weighing.refresh(now_s)
    StateFile.of(tmp_path, truck).prepare(weighing.save(now_s))()
    return path


def without_reference(frame):
    return frame.can_id >> 16 & 0xFF not in (0xEB, 0xEC)


@pytest.mark.parametrize("kind", ["plain", "no reference torque", "calibrated", "sister"])
def test_from_what_the_daemon_has_learned(cli, tmp_path, kind):
    save_calibration(tmp_path / "old.toml", demo_calibration())
    vehicle = {"calibrated": "calibration = 'old.toml'", "sister": "sister = 'old.toml'"}
    keep = without_reference if kind == "no reference torque" else lambda frame: True
    config, output = after_work(tmp_path, vehicle.get(kind, ""), keep), tmp_path / "new.toml"
    _, out, _ = cli("calibrate", "--config", config, "--learned", "--output", output, "--json")
    assert json.loads(out)["output"] == str(output)
    calibration = load_calibration(output)
    frames = list(filter(keep, demo_drive(27_000, "calibration", 40, 7)))
    estimate = check_weighing(calibration, frames)
    # Without its reference torque the retarder's part of each drive is lost too.
    assert estimate.mass_kg == pytest.approx(27_000, rel=0.045 if "torque" in kind else 0.015)
    assert estimate.relative_error < 0.05
    # Its evidence is in the file now, and the saved state must not bring it in again.
    assert calibration.origin != demo_calibration().origin
    config.write_text("[actuation]\nmode = 'pedal'")
    assert "pedal map" in " ".join(Agent(load_config(config), calibration).start(0.0))


def test_a_daemon_that_has_learned_nothing_says_so(cli, tmp_path):
    config = after_work(tmp_path, keep=lambda frame: frame.time_s < 1)
    status, _, err = cli(
        "calibrate", "--config", config, "--learned", "--output", tmp_path / "new.toml"
    )
    assert (status, "nothing has been learned" in err) == (1, True)


def test_one_short_pull_in_the_calibrated_gear_shows_no_worn_tyres(cli):
    cli("simulate", "--log", "route.log", "--drive", "route", "--seed", 6)
    _, out, _ = cli("estimate", "route.log", "--calibration", WORKING_CALIBRATION, "--json")
    assert json.loads(out)["findings"] == []
