"""Each effect of real duties against its closed form, and its signals against the standard."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.simulation.helper import EXACT, exact, payloads, pedal, run, word
from truckagent.simulation import ON_DUTY, Day, Road, SimulatedTruck, behind_fms, draw_day
from truckagent.simulation.day import (
    DUTY_EFFECTS,
    Cornering,
    ScaleErrors,
    TorqueMap,
    Trailer,
    TurboLag,
)
from truckagent.simulation.road import Bend

MASS_KG, MOVING_KG = 30_000, 30_528  # with the wheels' inertia
FREE = exact(rolling_resistance=0.0, drag_area_m2=0.0)
CIRCLE = Road(bends=(Bend(-1e5, 2e5, 1 / 25),))  # to the left
EEC1, CCVS1, HRW, VDC2 = 0x0CF00400, 0x18FEF100, 0x08FE6E0B, 0x18F0090B
CVW, VW, AGW, GCVW = 0x18FE702F, 0x18FEEA2F, 0x14FD6A2F, 0x14FD682F


def coasting(day, parameters=FREE, road=None, speed_mps=6.0, gear=5):
    truck = SimulatedTruck(parameters, MASS_KG, road or Road(), day=day)
    truck.roll_at(speed_mps, gear)
    truck.controls.clutch = True
    return truck


def test_an_effect_keeps_its_size_whatever_comes_with_it():
    assert all(draw_day(3, [effect]) != draw_day(3, ()) for effect in (*DUTY_EFFECTS, "scales"))
    assert draw_day(3, ["bends"]).cornering == draw_day(3, ON_DUTY).cornering


@pytest.mark.parametrize(
    ("size", "low", "high"),
    [
        (lambda day: day.torque_map.gain(1900, 0.5) - day.torque_map.gain(700, 0.5), -0.05, 0.05),
        (lambda day: day.torque_map.gain(1300, 1) - day.torque_map.gain(1300, 0), -0.04, 0.04),
        (lambda day: day.turbo_lag.missing_share, 0.07, 0.15),
        (lambda day: day.turbo_lag.rise_s, 0.7, 1.4),
        (lambda day: day.gear_gains[0], 0.015, 0.025),
        (lambda day: day.gear_gains[1], -0.005, 0.005),
        (lambda day: day.trailer.release_s, 0.4, 0.7),
        (lambda day: day.trailer.drag_gain, 1.05, 1.34),
        (lambda day: day.wind_mps, 3, 6),
        (lambda day: day.sends_cruise, False, True),
        (lambda day: day.scales.gain, 0.95, 1.05),
        (lambda day: day.scales.by_groups, False, True),
    ],
)
def test_drawn_sizes_span_those_of_real_trucks(size, low, high):
    sizes = [size(draw_day(seed, (*ON_DUTY, "scales"))) for seed in range(50)]
    assert min(sizes) <= low
    assert max(sizes) >= high


def test_the_torque_map_is_interpolated_and_errs_only_on_the_bus():
    tilted = TorqueMap(((0.0, 0.02), (0.04, 0.06)))
    assert tilted.gain(850, 0.25) == approx(1.025)
    assert (tilted.gain(500, -1), tilted.gain(2500, 2)) == approx((1.0, 1.06))
    plain = SimulatedTruck(EXACT, MASS_KG)
    mapped = SimulatedTruck(EXACT, MASS_KG, day=Day(torque_map=TorqueMap(((0.05, 0.05),) * 2)))
    for truck in (plain, mapped):
        truck.controls.pedal_pct = 50
        told = payloads(run(truck, 1.5), EEC1)[-1]
    assert mapped.speed_mps == plain.speed_mps
    told_nm = 35 * (told[2] - 125 + (told[0] >> 4) / 8)
    assert told_nm == approx(1.05 * mapped.vehicle.engine.indicated_nm, rel=0.005)


def test_the_turbo_withholds_a_tenth_of_a_rise_for_a_second():
    quick = exact(engine_dead_time_s=0.0, engine_lag_s=0.0)
    engine = SimulatedTruck(quick, MASS_KG, day=Day(turbo_lag=TurboLag(0.1, 1.0))).vehicle.engine
    losses_nm = sum(engine.losses_nm(130))
    engine.settle(130, 500 - losses_nm, 500)
    missing_nm = [1500 - losses_nm - engine.step(1500, math.inf, 130, True) for _ in range(101)]
    assert engine.indicated_nm == 1500
    assert (missing_nm[0], missing_nm[100]) == approx((100, 100 / math.e), rel=0.01)
    assert engine.step(500, math.inf, 130, True) == approx(500 - losses_nm)


def test_tyres_drag_in_a_bend_with_the_square_of_the_lateral_acceleration():
    truck = coasting(Day(cornering=Cornering(5.0, scrub_arm_m=0.0)), road=CIRCLE)
    run(truck, 1)
    lateral_mps2 = truck.speed_mps**2 / 25
    drag_n = MASS_KG * lateral_mps2**2 / (5.0 * 9.81)
    assert -truck.accel_mps2 == approx(drag_n / MOVING_KG, rel=0.005)


def test_a_tandem_scrubs_however_slow_the_truck():
    truck = coasting(Day(cornering=Cornering(5.0, scrub_arm_m=0.5)), FREE, CIRCLE, 1.0, 1)
    run(truck, 1)
    scrub_n = (MASS_KG - 6000) * 9.81 * 5.0 * (0.5 / 25) ** 2
    assert -truck.accel_mps2 == approx(scrub_n / MOVING_KG, rel=0.01)


def test_a_town_corner_costs_from_a_tenth_to_three_tenths_of_a_metre_per_second_squared():
    corner, costs_mps2 = Road(bends=(Bend(-1e5, 2e5, 1 / 15),)), []
    for seed in range(20):
        truck = coasting(draw_day(seed, ["bends"]), FREE, corner, 5.0)
        run(truck, 0.5)
        costs_mps2.append(-truck.accel_mps2)
    assert min(costs_mps2) < 0.15
    assert max(costs_mps2) > 0.3


def test_the_wheels_and_the_sensors_show_a_bend():
    cornering = Cornering(1e9, 0.0, 4.0, 2.0, sensor_ahead_m=3.0, sensor_askew_rad=0.03)
    level = replace(FREE, pitch_gain=0.0, pitch_gain_per_tonne=0.0)
    truck = coasting(Day(cornering=cornering), level, CIRCLE)
    frames, speed_mps = run(truck, 1), truck.speed_mps
    wheels_mps = [word(payloads(frames, HRW)[-1], at) / 921.6 for at in (0, 2, 4, 6)]
    radii_m = [math.hypot(24, 4), math.hypot(26, 4), 24, 26]
    assert wheels_mps == approx([speed_mps * radius_m / 25 for radius_m in radii_m], abs=0.002)
    told, yaw_rad_s = payloads(frames, VDC2)[-1], speed_mps / 25
    assert word(told, 0) / 1024 - 31.374 == approx(20 * math.atan(4 / 25), abs=0.002)
    assert word(told, 3) / 8192 - 3.92 == approx(yaw_rad_s, abs=0.008)
    assert word(told, 5) / 2048 - 15.687 == approx(speed_mps * yaw_rad_s, abs=0.002)
    felt_mps2 = 0.03 * speed_mps * yaw_rad_s - 3.0 * yaw_rad_s**2
    assert truck.vehicle.sensors.accel_mps2[0] == approx(felt_mps2, abs=0.002)


def test_a_bend_turns_the_truck_through_its_angle_on_every_lap():
    road = Road(bends=(Bend(10, 40, 1 / 20),))
    for from_m in (0, 50):
        turned_rad = sum(0.1 * road.curvature_per_m(from_m + 0.1 * step) for step in range(500))
        assert turned_rad == approx(Bend.MEAN_OVER_PEAK * 40 / 20)
    assert [ahead_m for ahead_m, _ in road.bends_ahead(70, 2)] == [-10, 40]


def test_a_trailer_brakes_on_after_the_switch_has_opened():
    truck = coasting(Day(trailer=Trailer(braking_share=0.5, release_s=0.8)))
    truck.controls.brake_pct = 10
    run(truck, 2)
    truck.controls.brake_pct = 0
    assert payloads(run(truck, 0.75), CCVS1)[-1][3] >> 4 & 3 == 0
    assert -truck.accel_mps2 == approx(0.5 * 0.6 * MASS_KG / MOVING_KG, rel=0.01)
    run(truck, 1)
    assert truck.accel_mps2 == 0


@pytest.mark.parametrize(("off_wind_rad", "head_mps"), [(0, 5), (math.pi, -5)])
def test_air_drag_grows_with_a_trailer_a_high_load_and_a_head_wind(off_wind_rad, head_mps):
    day = Day(trailer=Trailer(drag_gain=1.3), wind_mps=5.0)
    truck = coasting(day, exact(rolling_resistance=0.0), speed_mps=22, gear=12)
    truck.vehicle.chassis.set_drag(1.2)
    truck.vehicle.chassis.off_wind_rad = off_wind_rad
    run(truck, 1)
    drag_n = 0.6 * 6.0 * 1.3 * 1.2 * (truck.speed_mps + head_mps) ** 2
    assert -truck.accel_mps2 == approx(drag_n / MOVING_KG, rel=0.002)


@pytest.mark.parametrize(("sends", "switch"), [(True, 1), (False, 3)])
def test_cruise_control_answers_the_wind_and_may_not_show(sends, switch):
    truck = SimulatedTruck(EXACT, MASS_KG, day=Day(wind_mps=5.0, sends_cruise=sends))
    truck.roll_at(22, 12)
    chassis, truck.controls.cruise = truck.vehicle.chassis, True
    chassis.off_wind_rad = 0.0
    assert payloads(run(truck, 40), CCVS1)[-1][3] & 3 == switch
    assert truck.speed_mps == approx(22, abs=0.01)
    assert 0.93 * chassis.shaft_n == approx(0.007 * MASS_KG * 9.81 + 3.6 * 27**2, rel=0.01)


def test_an_fms_gateway_passes_little_and_takes_nothing():
    truck = SimulatedTruck(behind_fms(EXACT, 0, accelerometer="VDC2"), MASS_KG)
    frames = run(truck, 6, lambda tick: [pedal(tick, 40)])
    pgns = {frame.can_id >> 8 & 0xFFFF for frame in frames}
    assert pgns == {61440, 61441, 61443, 61444, 61445, 61449, 65265}  # no EC1, EEC3 or ETC1
    assert len(payloads(frames, CCVS1)) == len(payloads(frames, VDC2)) == 60
    assert {data[0] for data in payloads(frames, EEC1)} == {0xFF}  # no fraction, no mode
    assert {word(data, 1) for data in payloads(frames, 0x18F00503)} == {0xFFFF}  # no ratio
    assert truck.pedal_pct == 0
    assert {behind_fms(EXACT, seed).accelerometer for seed in range(10)} == {"VDC2", None}


def weights(errors, parameters=EXACT):
    return run(SimulatedTruck(parameters, MASS_KG, day=Day(scales=errors)), 11)


def test_the_trucks_own_weights_by_axle():
    frames = weights(ScaleErrors(gain=1.05, offset_kg=-400))
    axles_kg = {data[0] >> 4: word(data, 1) / 2 for data in payloads(frames, VW)}
    assert sorted(axles_kg) == [0, 1, 2, 3, 4]
    assert sum(axles_kg.values()) == approx(31_100, abs=5)
    told = payloads(frames, CVW)[-1]
    assert 10 * word(told, 0) == approx(axles_kg[0] + axles_kg[1], abs=10)
    assert 10 * word(told, 2) == 31_100


def test_the_trucks_own_weights_by_group():
    errors = ScaleErrors(gain=1.05, offset_kg=-400, by_groups=True)
    frames = weights(errors)
    groups_kg = {data[0]: 2 * word(data, 1) for data in payloads(frames, AGW)}
    assert list(groups_kg) == [0xF1, 0xF3, 0xF6]
    assert sum(groups_kg.values()) == approx(31_100, abs=3)
    assert [data.hex() for data in payloads(frames, GCVW)] == ["be3c00ffffffffff"] * 2
    assert not payloads(frames, CVW)
    assert payloads(weights(errors, behind_fms(EXACT, 0)), CVW)  # FMS has no group weights


@pytest.mark.parametrize(("by_groups", "axles", "whole"), [(False, VW, CVW), (True, AGW, GCVW)])
def test_a_tractor_that_cannot_weigh_its_trailer_sends_no_total(by_groups, axles, whole):
    frames = weights(ScaleErrors(weighs_trailer=False, by_groups=by_groups))
    assert len({data[0] for data in payloads(frames, axles)}) == 2
    assert not payloads(frames, whole)


def test_the_trucks_own_weight_sticks_at_another_error_with_each_load():
    truck = SimulatedTruck(EXACT, MASS_KG, day=Day(scales=ScaleErrors(scatter=0.01)))
    truck.controls.brake_pct = 50
    run(truck, 3)
    errors = []
    for _ in range(40):
        truck.set_mass(MASS_KG)
        (told_kg,) = {10 * word(data, 2) for data in payloads(run(truck, 2), CVW)}
        errors.append(told_kg / MASS_KG - 1)
    assert np.std(errors) == approx(0.01, rel=0.3)
