"""Whole shifts from a simulator that shares no code with ours, as a user would weigh them."""

import csv
import json
from functools import cache

import pytest

from truckagent.fitting import calibrate
from truckagent.fitting.files import read_weighed, save_calibration


@cache
def calibration(folder):
    drives = [read_weighed(folder / f"weighed-{kg}.log.gz", kg)[0] for kg in (15_400, 35_200)]
    return calibrate(drives).calibration


@pytest.fixture
def loads_of(cli, real_logs, tmp_path):
    folder = real_logs / "duties"

    def weighed(name, given):
        """Each load and its true mass at the end, which must lie inside."""
        options = {
            "tickets": ["--tickets", folder / f"{name}.tickets.csv"],
            "tare": ["--tare-kg", 15_300],
            "weighed tare": ["--tare-kg", 15_300, "--config", tmp_path / "config.toml"],
            "drives": ["--calibration", tmp_path / "truck.toml"],
        }[given]
        (tmp_path / "config.toml").write_text("[vehicle]\ntare_sd_pct = 2")
        if given == "drives":
            save_calibration(tmp_path / "truck.toml", calibration(folder))
        _, out, _ = cli("loads", folder / f"{name}.log.gz", *options, "--json")
        loads = json.loads(out)["loads"]
        with (folder / f"{name}.truth.csv").open() as file:
            truths_kg = [float(row["mass_kg"]) for row in csv.DictReader(file)]
        truths_kg = truths_kg[-1:] if name == "bins" else truths_kg
        for load, truth_kg in zip(loads, truths_kg, strict=True):
            assert load["interval_kg"][0] < truth_kg < load["interval_kg"][1]
        return loads, truths_kg

    return weighed


@pytest.mark.parametrize(
    ("name", "given", "widest"),
    [
        ("town", "drives", 0.039),
        ("town", "tickets", 0.039),
        ("town", "weighed tare", 0.07),
        ("town-fms", "tickets", 0.12),
    ],
)
def test_the_last_four_loads(loads_of, name, given, widest):
    assert max(load["relative_error"] for load in loads_of(name, given)[0][4:]) <= widest


def test_the_tare_alone(loads_of):
    loads, truths_kg = loads_of("town", "tare")
    assert [load["mass_kg"] for load in loads[4:]] == pytest.approx(truths_kg[4:], rel=0.025)


def test_a_forest_road(loads_of):
    loads, truths_kg = loads_of("forest", "tickets")
    assert [load["mass_kg"] for load in loads[4:]] == pytest.approx(truths_kg[4:], rel=0.03)


def test_cruise_control_does_not_read_light(loads_of):
    (load,), (truth_kg,) = loads_of("motorway", "drives")
    assert load["mass_kg"] == pytest.approx(truth_kg, rel=0.05)


def test_a_bin_round_is_one_load_that_grows(loads_of):
    (load,), (truth_kg,) = loads_of("bins", "drives")
    assert load["mass_kg"] == pytest.approx(truth_kg, rel=0.04)
    assert load["start_mass_kg"] == pytest.approx(15_250, rel=0.04)
