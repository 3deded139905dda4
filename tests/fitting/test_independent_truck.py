"""A working day from a simulator that shares no code with ours."""

import pytest

from tests.trucks import calibration_from, holds
from truckagent.recordings.replay import replay_file


def calibration(folder):
    return calibration_from(folder, 16_200, 36_400)


@pytest.fixture
def replay(real_logs):
    folder = real_logs / "working-day"
    return lambda name: replay_file(folder / f"{name}.log.gz", calibration(folder))


def test_the_fan_is_not_taken_for_a_grade_that_the_accelerometer_missed(real_logs):
    found = calibration(real_logs / "working-day")
    assert (found.accelerometer.sees_gravity, found.uncertainty.tank) == ("yes", False)
    assert found.uncertainty.switching > 0.5


@pytest.mark.parametrize(("name", "mass_kg"), [("plain-a", 19_300), ("plain-b", 41_700)])
def test_long_swings_are_valid(replay, name, mass_kg):
    estimate = replay(name).estimate
    assert (estimate.status, holds(estimate, mass_kg), estimate.findings) == ("valid", True, ())


def test_gravel(replay):
    assert holds(replay("gravel").estimate, 28_800)


def test_the_tank_is_named(replay):
    estimate = replay("tank").estimate
    assert holds(estimate, 33_100)
    assert "tank" in estimate.findings[0]


def test_worn_tyres_are_mentioned(replay):
    estimate = replay("worn-tyres").estimate
    assert estimate.mass_kg == pytest.approx(24_600, rel=0.02)
    assert "worn drive tyres" in estimate.findings[0]


def test_each_load_of_the_shift_holds_the_truth(replay):
    loads = zip(replay("shift").loads, (16_200, 37_900, 15_800), strict=True)
    assert [holds(load.estimate, mass_kg) for load, mass_kg in loads] == [True] * 3
