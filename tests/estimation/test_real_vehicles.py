"""Real vehicles of nearly known mass. docs/figures.md credits them."""

import numpy as np

from tests.trucks import holds
from truckagent.recordings.replay import replay_file


def test_each_leg_of_the_bus_holds_its_mass_and_is_not_told_to_add_its_speed(real_logs):
    legs = sorted(real_logs.glob("tables/ztbus-*.csv"))
    assert len(legs) == 7
    for leg in legs:
        estimate = replay_file(leg).estimate
        assert holds(estimate, 19_000 + 70 * (int(leg.stem.split("-")[1]) + 1)), leg.name
        assert "add the speed" not in (estimate.reason or "")


def test_the_cars_trips_without_a_load_agree(real_logs):
    paths = [real_logs / f"tables/i3-B{trip}.csv.gz" for trip in (11, 18, 20, 26, 30, 32)]
    masses_kg = np.array([replay_file(path).estimate.mass_kg for path in paths])
    assert masses_kg.std(ddof=1) < 0.015 * masses_kg.mean()
    assert abs(masses_kg.mean() / 1470 - 1) < 0.02


def test_the_hump_is_not_taken_for_the_accelerometers_gain(real_logs):
    assert holds(replay_file(real_logs / "tables/i3-A27-hump.csv").estimate, 1470)


def test_the_test_track_truck_holds_its_stated_mass(real_logs):
    assert holds(replay_file(real_logs / "tables/vecto-high-speed.csv.gz").estimate, 25_000)
