from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.trucks import demo_drive, holds
from truckagent.errors import InputError, TruckagentError
from truckagent.fitting import calibrate, read_drive
from truckagent.fitting.response import Trace, fit_response
from truckagent.recordings.replay import replay_frames
from truckagent.simulation import TruckParameters, record_drive
from truckagent.simulation.day import Day, Gravel

AWKWARD = {
    "has_inertia": False,
    "has_torque_fraction": False,
    "has_hrw": False,
    "accel_sign": -1,
    "accel_period_s": 0.02,
    "accel_delay_s": 0.15,
    "engine_torque_gain": 0.92,
}


def drive(mass_kg, said_kg=None, kind="calibration", hilly=True, **changes):
    frames = demo_drive(mass_kg, kind, 60, seed=mass_kg, hilly=hilly, **changes)
    return read_drive(f"{mass_kg}.log", frames, float(said_kg or mass_kg))


@cache
def awkward():
    return calibrate([drive(15_000, **AWKWARD), drive(38_000, **AWKWARD)]).calibration


def test_finds_the_planted_truck():
    calibration = awkward()
    engine, sensor = calibration.engine, calibration.accelerometer
    efficiency = calibration.driveline.efficiency.value
    assert engine.gain.value * efficiency == pytest.approx(0.93 / 0.92, rel=0.02)
    assert engine.inertia_kgm2.value == pytest.approx(4.0, abs=2 * engine.inertia_kgm2.sd)
    assert calibration.driveline.ratios_rad_per_m == [pytest.approx(33.54 / 1.004, rel=0.003)]
    assert (sensor.sign, sensor.sees_gravity) == (-1, "yes")
    assert sensor.delay_s - calibration.speed.delay_s == pytest.approx(0.15 - 0.04, abs=0.02)
    assert sensor.gain_per_tonne.value == pytest.approx(0.0012, abs=3 * sensor.gain_per_tonne.sd)
    assert calibration.pedal.pole == pytest.approx(np.exp(-0.01 / 0.45), abs=0.002)
    assert calibration.retarder[0].lever.pole == pytest.approx(np.exp(-0.01 / 0.25), abs=0.01)


@pytest.mark.parametrize("mass_kg", [12_000, 25_000, 50_000])
def test_it_holds_at_other_loads(mass_kg):
    estimate = replay_frames(demo_drive(mass_kg, hilly=True, **AWKWARD), awkward()).estimate
    assert holds(estimate, mass_kg)
    assert estimate.mass_kg == pytest.approx(mass_kg, rel=0.025)


def test_one_load_on_a_flat_road_says_what_is_missing_and_doubts_other_loads():
    calibration = calibrate([drive(38_000, hilly=False)]).calibration
    said = " ".join(calibration.unidentified)
    assert "different weighed mass" in said
    assert "changing grade" in said
    same, other = (replay_frames(demo_drive(kg), calibration).estimate for kg in (38_000, 12_000))
    assert (same.status, other.status) == ("valid", "rough")
    assert holds(other, 12_000)


def test_an_accelerometer_blind_to_gravity_is_found_out():
    drives = [drive(kg, accel_sees_gravity=False) for kg in (15_000, 38_000)]
    calibration = calibrate(drives).calibration
    assert calibration.accelerometer.sees_gravity == "no"
    frames = demo_drive(25_000, hilly=True, accel_sees_gravity=False)
    assert holds(replay_frames(frames, calibration).estimate, 25_000)


def test_drives_through_the_gears_serve_ordinary_driving():
    calibration = calibrate([drive(kg, kind="gears") for kg in (15_000, 38_000)]).calibration
    assert len(calibration.driveline.ratios_rad_per_m) >= 2
    estimate = replay_frames(demo_drive(27_000, "ordinary", 120, hilly=True), calibration).estimate
    assert holds(estimate, 27_000)
    assert estimate.relative_error < 0.1


@cache
def on_loose_gravel():
    day = Day(gravel=Gravel(grip=5.0))
    drives = [
        read_drive("", record_drive(TruckParameters(), kg, "calibration", 90, seed=kg, day=day), kg)
        for kg in (15_000, 38_000)
    ]
    return calibrate(drives).calibration


def test_slip_is_taken_neither_for_a_second_gear_nor_for_a_weak_engine():
    calibration = on_loose_gravel()
    assert calibration.driveline.ratios_rad_per_m == [pytest.approx(33.54 / 1.004, rel=0.005)]
    curvature = calibration.engine.curvature
    assert curvature.value == pytest.approx(0, abs=2 * curvature.sd)


def test_a_loose_road_is_mentioned():
    assert any("asphalt" in gap for gap in on_loose_gravel().unidentified)
    assert not any("asphalt" in gap for gap in awkward().unidentified)


def test_swapped_masses_are_refused():
    with pytest.raises(TruckagentError, match=r"15000.log: the truck drives like 1[3-7],\d+ kg"):
        calibrate([drive(15_000, 38_000, **AWKWARD), drive(38_000, 15_000, **AWKWARD)])


def test_a_steady_drive_is_refused():
    with pytest.raises(TruckagentError, match="too steady"):
        calibrate([drive(30_000, kind="cruise", hilly=False)])


def test_drives_of_two_trucks_are_refused():
    with pytest.raises(TruckagentError, match="one truck"):
        calibrate([drive(38_000, hilly=False), drive(15_000, reference_torque_nm=3000)])


def test_a_mass_in_tonnes_is_refused():
    with pytest.raises(InputError, match="in kg"):
        read_drive("a.log", [], 31.8)


def test_a_planted_map_and_lag_are_recovered():
    rng = np.random.default_rng(0)
    input_pct = np.repeat(rng.uniform(0, 70, 60), 200)
    speed_rpm = 1300 + 600 * np.sin(np.arange(12_000) / 170)
    wanted_pct = 100 * (input_pct / 100) ** 1.5 * (1.1 - speed_rpm / 10_000)
    torque_pct = lfilter([0] * 12 + [0.03], [1, -0.97], wanted_pct).round()
    response = fit_response([Trace(input_pct, speed_rpm, torque_pct, input_pct >= 0)]).response
    assert response.pole == pytest.approx(0.97, abs=0.003)
    assert response.dead_time_s == pytest.approx(0.12, abs=0.03)
    at_half = np.interp(50, response.input_pct, response.torque_pct[3])
    assert at_half == pytest.approx(100 * 0.5**1.5 * 0.97, abs=1)
