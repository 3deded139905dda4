"""A calibration from gentle driving, where the acceleration is mostly noise and hills."""

from dataclasses import replace

import pytest

from truckagent.config import Config
from truckagent.fitting import calibrate, read_drive
from truckagent.recordings.replay import replay_frames
from truckagent.simulation import ON_DUTY, SimulatedTruck, draw_day, draw_truck, record_drive
from truckagent.simulation.duties import DUTIES
from truckagent.study.shift import Haul, Shift

COUNTRY_ROAD = replace(
    DUTIES["town"], pace_mps=(8.0, 23.0), radius_m=(25.0, 600.0), straight_m=(150.0, 1500.0)
)


def test_the_fit_does_not_shrink_the_acceleration_to_shrink_its_noise():
    seed, masses_kg = 102, (40_260, 26_840, 14_880, 27_060)
    parameters = draw_truck(seed, cvw_gain=None)
    day, road = draw_day(seed, ON_DUTY), COUNTRY_ROAD.road(seed)
    truck = SimulatedTruck(parameters, masses_kg[0], road, seed, day=day)
    shift = Shift(truck, [Haul(mass_kg) for mass_kg in masses_kg], seed, COUNTRY_ROAD)
    frames = list(shift)
    drives = [
        read_drive("work", (one for one in frames if from_s <= one.time_s <= until_s), mass_kg)
        for (from_s, until_s), mass_kg in zip(shift.spans_s, masses_kg, strict=True)
    ]
    calibration = calibrate(drives).calibration
    lively = record_drive(parameters, 20_000, "gears", 120.0, seed=1, day=day)
    estimate = replay_frames(lively, calibration, Config()).estimate
    assert estimate.error_floor < 0.045
    assert estimate.mass_kg == pytest.approx(20_000, rel=0.02)
