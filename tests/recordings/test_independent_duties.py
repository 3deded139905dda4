"""Whole shifts from a simulator that shares no code with ours. docs/figures.md has their widths."""

import csv

import pytest

from tests.trucks import calibration_from
from truckagent.config import Config
from truckagent.ledger.export import TicketFile
from truckagent.recordings.loads import find_loads


@pytest.fixture
def weigh(real_logs):
    """Gives the listed loads, and the true masses."""
    folder = real_logs / "duties"

    def weighed(name, given):
        config = Config(vehicle={"tare_kg": 15_300} if given == "tare" else {})
        truck = calibration_from(folder, 15_400, 35_200) if given == "drives" else None
        tickets = TicketFile(folder / f"{name}.tickets.csv") if given == "tickets" else None
        with (folder / f"{name}.truth.csv").open() as file:
            masses_kg = [float(row["mass_kg"]) for row in csv.DictReader(file)]
        return find_loads(folder / f"{name}.log.gz", truck, config, tickets)["loads"], masses_kg

    return weighed


def holds(load, mass_kg):
    return load["interval_kg"][0] < mass_kg < load["interval_kg"][1]


@pytest.mark.parametrize("given", ["drives", "tickets"])
def test_in_town_the_last_four_loads_are_valid(weigh, given):
    loads, masses_kg = weigh("town", given)
    assert [holds(*pair) for pair in zip(loads, masses_kg, strict=True)] == [True] * 8
    assert [load["status"] for load in loads[4:]] == ["valid"] * 4


@pytest.mark.parametrize(
    ("name", "given", "most_error"),
    [("town", "tare", 0.025), ("town-fms", "tickets", 0.045), ("forest", "tickets", 0.03)],
)
def test_the_tare_a_gateway_and_a_forest_road_hold_every_load(weigh, name, given, most_error):
    pairs = list(zip(*weigh(name, given), strict=True))
    assert [holds(*pair) for pair in pairs] == [True] * 8
    assert max(abs(load["mass_kg"] / mass_kg - 1) for load, mass_kg in pairs[4:]) < most_error


def test_cruise_control_does_not_read_light(weigh):
    (load,), (mass_kg,) = weigh("motorway", "drives")
    assert holds(load, mass_kg)
    assert load["mass_kg"] == pytest.approx(mass_kg, rel=0.05)


def test_a_bin_round_is_one_load_that_grows(weigh):
    (load,), masses_kg = weigh("bins", "drives")
    assert holds(load, masses_kg[-1])
    assert load["start_mass_kg"] < load["mass_kg"] == pytest.approx(masses_kg[-1], rel=0.04)
