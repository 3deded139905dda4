"""Drawn trucks, roads and drivers."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from truckagent.simulation import (
    DRIVE_KINDS,
    Road,
    SimulatedTruck,
    TruckParameters,
    draw_truck,
    make_driver,
    record_drive,
)

CASES = [(0, 12_000), (1, 50_000), (3, 30_000), (5, 50_000)]


def trace(kind, seed, mass_kg, duration_s=120):
    road = Road.rolling(seed) if seed % 2 else Road.flat()
    truck = SimulatedTruck(draw_truck(seed), mass_kg, road, seed, make_driver(kind, seed))
    rows = []
    for _ in range(100 * duration_s):
        truck.step()
        motion = (truck.speed_mps, truck.accel_mps2, truck.gear)
        rows.append((*motion, truck.pedal_pct, truck.lever_pct, truck.controls.brake_pct))
    names = ("speed", "accel", "gear", "pedal", "lever", "brake")
    return dict(zip(names, np.array(rows).T, strict=True))


def test_drawn_trucks_cover_the_stated_variety():
    trucks = [draw_truck(seed) for seed in range(900)]
    thirds = np.mean(
        [
            (
                not truck.has_inertia,
                not truck.has_torque_fraction,
                truck.driveline_retarder is not None,
                truck.accel_period_s == 0.02,
            )
            for truck in trucks
        ],
        axis=0,
    )
    assert thirds == approx(1 / 3, abs=0.05)
    assert 0.3 < np.mean([truck.creep_speed_mps < 1.7 for truck in trucks]) < 0.7
    for truck in trucks:
        assert 6.4 / truck.creep_speed_mps * truck.idle_rpm < truck.governor_rpm - 100
        assert truck.accelerometer and truck.accel_sees_gravity
        assert truck.engine_retarder or truck.driveline_retarder


def test_an_override_changes_nothing_else():
    assert draw_truck(4, idle_rpm=600) == replace(draw_truck(4), idle_rpm=600)
    with pytest.raises(TypeError):
        draw_truck(4, idle=600)


def test_a_rolling_road_uses_its_amplitude_and_stays_within_it():
    grades = [Road.rolling(1, 3.0).grade_pct(metres) for metres in range(5000)]
    assert 2.7 < max(grades) <= 3 and -3 <= min(grades) < -2.7


@pytest.mark.parametrize("kind", DRIVE_KINDS)
def test_a_seed_fixes_the_recording(kind):
    first, again, other = (record_drive(TruckParameters(), 3e4, kind, 4, seed=s) for s in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(("seed", "mass_kg"), CASES)
def test_a_calibration_drive_sweeps_the_window_at_many_levels(seed, mass_kg):
    drive = trace("calibration", seed, mass_kg)
    assert set(drive["gear"]) == {4} and not drive["brake"].any()
    assert 5.8 < drive["speed"].max() < 6.5
    assert np.count_nonzero(np.diff(drive["speed"] > 4)) >= 10
    assert len(set(drive["lever"])) >= 6
    assert np.ptp(np.percentile(drive["pedal"][drive["pedal"] > 0], [10, 90])) > 15
    assert np.mean((drive["pedal"] == 0) & (drive["lever"] == 0)) > 0.1
    assert not (drive["pedal"] * drive["lever"]).any()


@pytest.mark.parametrize(("seed", "mass_kg"), CASES)
def test_the_manoeuvre_creeps_climbs_and_falls(seed, mass_kg):
    drive = trace("manoeuvre", seed, mass_kg, 16)
    assert np.abs(drive["accel"][:200]).max() < 0.1
    assert drive["accel"][500:600].mean() == approx(0.9, abs=0.15)
    assert drive["accel"][1100:1300].mean() == approx(-0.4, abs=0.1)
    assert 6.0 < drive["speed"].max() < 6.4


@pytest.mark.parametrize(("seed", "mass_kg"), CASES)
def test_other_drives_shift_brake_or_hold_their_speed(seed, mass_kg):
    gears = trace("gears", seed, mass_kg)
    assert set(gears["gear"]) == {4, 6, 8} and not gears["brake"].any()
    ordinary = trace("ordinary", seed, mass_kg, 180)
    assert ordinary["speed"][0] > 7 and np.percentile(np.abs(ordinary["accel"]), 90) < 0.8
    assert len(set(ordinary["gear"])) >= 3 and ordinary["brake"].any()
    assert np.ptp(trace("cruise", seed, mass_kg, 30)["speed"]) < 2


@pytest.mark.parametrize("grade_pct", [-15, 15])
@pytest.mark.parametrize("kind", ["calibration", "ordinary"])
def test_a_hill_too_steep_for_the_load_keeps_the_numbers_finite(kind, grade_pct):
    road = Road.constant(grade_pct)
    truck = SimulatedTruck(draw_truck(1), 200_000, road, driver=make_driver(kind))
    for _ in range(6000):
        truck.step()
    assert truck.speed_mps * grade_pct < 0
    assert abs(truck.speed_mps) < 100 and 0 <= truck.engine_rpm < 20_000
