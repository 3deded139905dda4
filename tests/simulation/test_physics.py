"""The physics against closed forms and the conservation of energy."""

import math

import numpy as np
import pytest
from pytest import approx

from tests.simulation.helper import EXACT, HYDRAULIC, exact, run, tsc1
from truckagent.simulation import Road, SimulatedTruck, make_driver

RAD_PER_M = 6.143 * 2.73 / 0.5
LOSSLESS = {
    "friction_share_idle": 0.0,
    "friction_share_2000_rpm": 0.0,
    "parasitic_share_2000_rpm": 0.0,
    "rolling_resistance": 0.0,
    "drag_area_m2": 0.0,
}


def rolling(parameters, mass_kg, speed_mps, gear=4, grade_pct=0.0):
    truck = SimulatedTruck(parameters, mass_kg, Road.constant(grade_pct))
    truck.roll_at(speed_mps, gear)
    return truck


@pytest.mark.parametrize("grade_pct", [-1, 0, 3])
@pytest.mark.parametrize("mass_kg", [12_000, 50_000])
def test_it_starts_creeping_steadily_at_idle(mass_kg, grade_pct):
    truck = SimulatedTruck(EXACT, mass_kg, Road.constant(grade_pct))
    for _ in range(500):
        truck.step()
        assert truck.speed_mps == approx(520 * math.pi / 30 / RAD_PER_M, abs=1e-3)
    assert truck.distance_m == approx(5 * 1.6235, abs=0.01)


@pytest.mark.parametrize("mass_kg", [12_000, 50_000])
@pytest.mark.parametrize(("gear", "ratio", "speed_mps"), [(4, 6.143, 2.0), (12, 1.0, 15.0)])
def test_driving_follows_newton_with_rotating_masses(mass_kg, gear, ratio, speed_mps):
    truck = rolling(exact(**LOSSLESS), mass_kg, speed_mps, gear)
    run(truck, 4, lambda tick: [tsc1(tick, 20)])
    rad_per_m = ratio * 2.73 / 0.5
    expected = 0.93 * 700 * rad_per_m / (mass_kg + 528 + 0.93 * 4 * rad_per_m**2)
    assert truck.accel_mps2 == approx(expected, rel=0.003)


def test_an_engine_brake_acts_through_the_gears_and_the_drag_efficiency():
    truck = rolling(exact(**LOSSLESS), 30_000, 6.4)
    run(truck, 5, lambda tick: [tsc1(tick, -20, to=15)])
    expected = -260 * RAD_PER_M / 0.9 / (30_528 + 4 * RAD_PER_M**2 / 0.9)
    assert truck.accel_mps2 == approx(expected, rel=0.003)


def test_a_driveline_retarder_acts_through_the_axle_only():
    truck = rolling(exact(**LOSSLESS, driveline_retarder=HYDRAULIC), 30_000, 15.0, gear=9)
    truck.controls.gear = 0
    run(truck, 5, lambda tick: [tsc1(tick, -50, to=16)])
    assert truck.accel_mps2 == approx(-1750 * 2.73 / 0.5 / 0.97 / 30_528, rel=0.003)


def test_coasting_in_neutral_follows_the_tangent_law():
    truck = rolling(EXACT, 20_000, 22.0, gear=12, grade_pct=1.0)
    truck.controls.clutch = True
    run(truck, 60)
    slope = math.atan(0.01)
    steady = 20_000 * 9.81 * (math.sin(slope) + 0.007 * math.cos(slope)) / 20_528
    square = 0.6 * 6.0 / 20_528
    scale = math.sqrt(steady / square)
    expected = scale * math.tan(math.atan(22 / scale) - math.sqrt(steady * square) * 60)
    assert truck.speed_mps == approx(expected, abs=0.002)


def test_energy_is_conserved_over_a_drive_on_hills():
    road = Road.rolling(3)
    truck = SimulatedTruck(EXACT, 30_000, road, driver=make_driver("calibration", 3))
    engine, chassis = truck.vehicle.engine, truck.vehicle.chassis

    def kinetic_j():
        return 30_528 * truck.speed_mps**2 / 2 + 4 * chassis.engine_rad_s**2 / 2

    start_j, fuel_j, spent_j = kinetic_j(), 0.0, 0.0
    for _ in range(6000):
        before_m, before_rad_s = truck.distance_m, chassis.engine_rad_s
        truck.step()
        metres = truck.distance_m - before_m
        radians = (before_rad_s + chassis.engine_rad_s) / 2 * 0.01
        slope = math.atan(road.grade_pct(before_m) / 100)
        fuel_j += engine.indicated_nm * radians
        spent_j += (engine.friction_nm + engine.parasitic_nm) * radians
        spent_j += truck.vehicle.brakes[0].torque_nm * radians
        spent_j += max(0.07 * chassis.shaft_n, (1 - 1 / 0.9) * chassis.shaft_n) * metres
        spent_j += 30_000 * 9.81 * (math.sin(slope) + 0.007 * math.cos(slope)) * metres
        spent_j += 3.6 * truck.speed_mps**2 * metres
    # What is left went into the shaft's damper.
    assert 0 < fuel_j - spent_j - (kinetic_j() - start_j) < 0.003 * fuel_j


def test_the_driveline_rings_at_its_two_mass_frequency():
    changes = {"drive_efficiency": 1.0, "engine_lag_s": 0.0, "shaft_damping_ratio": 0.02}
    truck = rolling(exact(**LOSSLESS, **changes, backlash_rad=0.0), 20_000, 2.0)
    accels = []
    for tick in range(400):
        truck.step([tsc1(tick, 10)])
        accels.append(truck.accel_mps2)
    spectrum = np.abs(np.fft.rfft(np.array(accels) - np.mean(accels), 20_000))
    stiffness = 1 / (0.25 / 230_000 + 1 / (20_000 * RAD_PER_M**2))
    expected_hz = math.sqrt(stiffness * (1 / 20_528 + 1 / (4 * RAD_PER_M**2))) / math.tau
    assert 2 < expected_hz < 4
    assert spectrum.argmax() / 200 == approx(expected_hz, rel=0.02)


def test_backlash_leaves_the_wheels_free_while_the_flywheel_crosses_it():
    truck = rolling(exact(**LOSSLESS, engine_lag_s=0.0, backlash_rad=0.04), 20_000, 5.0)
    run(truck, 4, lambda tick: [tsc1(tick, 0), tsc1(tick, -1, to=15)])
    free_steps = 0
    for tick in range(50):
        truck.step([tsc1(tick, 4)])
        free_steps += truck.vehicle.chassis.shaft_n == 0
    flywheel_mps2 = 140 / 4 / RAD_PER_M
    assert free_steps / 100 == approx(math.sqrt(2 * 0.02 / flywheel_mps2), abs=0.04)


def test_engine_and_retarder_have_their_own_dead_time_and_lag():
    def step_response(to, torque_pct, read):
        truck = rolling(exact(**LOSSLESS), 50_000, 5.0)
        run(truck, 5)
        values = []
        for tick in range(100):
            truck.step([tsc1(tick, torque_pct, to)])
            values.append(read(truck.vehicle))
        return np.array(values)

    time_s = np.arange(1, 101) / 100
    engine = step_response(0, 20, lambda vehicle: vehicle.engine.indicated_nm)
    assert engine == approx(700 * -np.expm1(-np.maximum(0, time_s - 0.04) / 0.45), abs=0.5)
    brake = step_response(15, -20, lambda vehicle: vehicle.brakes[0].torque_nm)
    assert brake == approx(260 * -np.expm1(-np.maximum(0, time_s - 0.1) / 0.25), abs=0.5)


@pytest.mark.parametrize("mass_kg", [12_000, 50_000])
def test_the_governors_hold_both_ends_of_the_engine_speed(mass_kg):
    truck = SimulatedTruck(EXACT, mass_kg)
    truck.controls.pedal_pct = 100
    run(truck, 15)
    assert 2250 < truck.engine_rpm < 2450
    truck.controls.pedal_pct = 0
    lowest_rpm = math.inf
    for tick in range(3000):
        truck.step([tsc1(tick, 0), tsc1(tick, -100, to=15)])
        lowest_rpm = min(lowest_rpm, truck.engine_rpm)
    assert lowest_rpm > 490
    assert truck.engine_rpm == approx(520, abs=2)


def test_the_pedal_is_nonlinear_and_retarders_weaken_at_low_speed():
    vehicle = SimulatedTruck(exact(driveline_retarder=HYDRAULIC), 30_000).vehicle
    rpm = math.pi / 30
    demands = [vehicle.engine.pedal_demand_nm(pct, 1200 * rpm) for pct in (3, 51.5, 100)]
    assert demands == approx([0, 3220 * 0.5**1.35, 3220])
    engine_brake, hydraulic = vehicle.brakes
    assert [engine_brake.available_nm(n * rpm) for n in (560, 1100, 2300)] == approx([0, 650, 1300])
    assert [hydraulic.available_nm(n * rpm) for n in (150, 600)] == approx([875, 3500])


@pytest.mark.parametrize(("mass_kg", "gain"), [(15_000, 1.03), (45_000, 1.066)])
def test_pitch_inflates_the_accelerometer_more_with_load(mass_kg, gain):
    truck = rolling(exact(**LOSSLESS), mass_kg, 2.0)
    run(truck, 4, lambda tick: [tsc1(tick, 15)])
    assert truck.vehicle.sensors.accel_mps2[0] / truck.accel_mps2 == approx(gain, abs=0.002)


def test_a_shift_opens_the_driveline_and_ends_in_the_new_ratio():
    truck = rolling(EXACT, 30_000, 5.0)
    truck.controls.pedal_pct = 40
    truck.controls.gear = 6
    run(truck, 0.6)
    assert truck.vehicle.chassis.shaft_n == 0
    run(truck, 4)
    ratio = truck.engine_rpm * math.pi / 30 / (truck.speed_mps * 2.73 / 0.5)
    assert ratio == approx(6.143 ** (6 / 8), rel=0.002)


def test_it_stops_is_loaded_and_moves_off_again():
    truck = SimulatedTruck(EXACT, 15_000, Road.constant(1))
    with pytest.raises(ValueError, match="stop first"):
        truck.set_mass(40_000)
    truck.controls.brake_pct = 20
    run(truck, 4)
    truck.controls.brake_pct, truck.controls.parking_brake = 0, True
    stood_at_m = truck.distance_m
    truck.set_mass(40_000)
    run(truck, 5)
    assert (truck.distance_m, truck.mass_kg) == (stood_at_m, 40_000)
    assert truck.engine_rpm == approx(520, abs=5)
    truck.controls.parking_brake = False
    run(truck, 25)
    assert truck.speed_mps == approx(EXACT.creep_speed_mps, abs=0.01)


def test_a_push_adds_its_force():
    truck = rolling(exact(**LOSSLESS), 20_000, 3.0)
    truck.controls.clutch, truck.faults.push_n = True, 10_264
    run(truck, 1)
    assert truck.speed_mps == approx(3.5)


@pytest.mark.parametrize("mass_kg", [0, -1, math.nan, math.inf])
def test_an_impossible_mass_is_refused(mass_kg):
    with pytest.raises(ValueError, match="mass_kg"):
        SimulatedTruck(EXACT, mass_kg)
