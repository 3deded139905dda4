"""Each effect of a working day against its closed form, and its signals against fixed bytes."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.simulation.helper import EXACT, exact, payloads, run, word
from truckagent.errors import InputError
from truckagent.simulation import EFFECTS, Day, SimulatedTruck, draw_day, make_driver
from truckagent.simulation.day import CALM, EngineResponse, Gravel, Slosh, day_named
from truckagent.simulation.disturbances import FanAndCompressor, Oil, Resonance, Wind

RPM = math.pi / 30


def rolling(day, parameters=EXACT, speed_mps=5.0, gear=4, seed=0):
    truck = SimulatedTruck(parameters, 30_000, seed=seed, day=day)
    truck.roll_at(speed_mps, gear)
    return truck


def traced(truck, duration_s, read):
    return np.array([(truck.step(), read(truck))[1] for _ in range(round(100 * duration_s))])


def test_an_effect_keeps_its_size_whatever_comes_with_it():
    assert draw_day(3, ["fan"]).fan_nm == draw_day(3, EFFECTS).fan_nm != draw_day(4).fan_nm
    bare = draw_day(3, ())
    assert all(draw_day(3, [effect]) != bare for effect in EFFECTS)
    before = draw_day(3, ["tyres", "torque_drift", "tank"]).at_calibration()
    assert before == draw_day(3, ["tank"])


def test_days_by_name():
    assert day_named("Calm", 1) == CALM
    assert day_named("all", 1) == draw_day(1, EFFECTS)
    assert day_named("working, torque-drift", 1).at_calibration() == draw_day(1)
    for wrong in ("rain", "", "calm,fan"):
        with pytest.raises(InputError, match="--day: expected calm alone"):
            day_named(wrong, 1)


def test_the_fan_and_the_compressor_keep_their_duty():
    accessories, loads_nm = FanAndCompressor(Day(compressor_nm=30, fan_nm=200), 0), []
    for _ in range(400_000):
        accessories.step()
        loads_nm.append((accessories.load_nm(0), accessories.load_nm(900 * RPM)))
    compressor_nm, both_nm = np.array(loads_nm).T
    assert compressor_nm.mean() == approx(30 * 25 / 85, rel=0.12)
    assert (both_nm - compressor_nm).max() == approx(200 / 4)
    assert (both_nm - compressor_nm).mean() == approx(200 / 4 / 3, rel=0.12)
    assert np.diff(both_nm - compressor_nm).max() == approx(50 / 200)  # it engages over 2 s


def test_a_load_that_the_engine_does_not_report_costs_its_force():
    plain, loaded = rolling(CALM), rolling(Day(sends_pto=True))
    loaded.controls.pto_nm = 100
    for truck in (plain, loaded):
        truck.faults.stuck_torque_pct = 20
        frames = run(truck, 2.5)
    ratio = 6.143 * 2.73 / 0.5
    lost_mps2 = 100 * ratio * 0.93 / (30_528 + 4 * ratio**2 * 0.93)
    assert plain.accel_mps2 - loaded.accel_mps2 == approx(lost_mps2, rel=0.15)
    assert payloads(frames, 0x18FEF100)[-1][6] == 0xE5
    assert payloads(frames, 0x18FDA431)[-1].hex() == "fffffffffffffdff"


def test_the_bus_tells_of_the_fan_the_air_and_the_oil():
    sends = dict.fromkeys(
        ("sends_fan", "sends_air", "sends_compressor", "sends_temperatures"), True
    )
    truck = SimulatedTruck(EXACT, 30_000, day=Day(35, 200, accessory_gain=1.0, **sends))
    for duty in (truck.vehicle.accessories.fan, truck.vehicle.accessories.compressor):
        duty.on, duty.level, duty._left_s, duty._spell_s = True, 1.0, 20.0, 20.0
    frames = run(truck, 6)
    fan = payloads(frames, 0x18FEBD00)[-1]
    assert fan[:2] == b"\xfa\xf1"
    assert word(fan, 2) / 8 == approx(1.2 * truck.engine_rpm, rel=0.03)
    air = payloads(frames, 0x18FEAE30)
    assert (air[-1][6], 8 * (air[-1][2] - air[0][2])) == (0xFD, approx(50, abs=8))
    assert payloads(frames, 0x18FEEE00)[0].hex() == "7effa02effffffff"  # 86 and 100 °C
    assert payloads(frames, 0x18FEDF4E)[-1].hex() == "ffffffff7effffff"  # 52 of 3,500 N m


def test_gusts_and_shaking_have_their_stated_size():
    wind, frame = Wind(4.0, 0), Resonance(2.0, 0.12, random.Random(0))
    assert np.std([wind.step() for _ in range(200_000)]) == approx(4.0, rel=0.15)
    shaking = np.array([frame.step() for _ in range(40_000)])
    assert shaking.std() == approx(1.0, rel=0.1)
    assert np.abs(np.fft.rfft(shaking)).argmax() / 400 == approx(2.0, abs=0.3)


def test_on_gravel_the_drive_wheels_slip_by_their_force():
    truck = rolling(Day(gravel=Gravel(hop_mps=0.0, grip=7.0)), speed_mps=3.0)
    truck.faults.stuck_torque_pct = 35
    wheels = payloads(run(truck, 3), 0x08FE6E0B)[-1]
    slip = truck.vehicle.chassis.shaft_n / (0.45 * 30_000 * 9.81) / 7
    assert word(wheels, 4) / word(wheels, 0) - 1 == approx(slip, rel=0.1)
    assert slip > 0.02


def test_the_turbo_holds_back_only_high_torque():
    def reached_nm(torque_pct):
        truck = rolling(Day(response=EngineResponse(0.1, 0.03, 0.5, 1.0)), speed_mps=3.5)
        truck.faults.stuck_torque_pct = torque_pct
        return traced(truck, 0.3, lambda truck: truck.vehicle.engine.indicated_nm)

    assert reached_nm(30)[9] < 500
    assert reached_nm(30)[-1] == approx(1050, rel=0.01)
    assert reached_nm(90)[-1] < 0.8 * 3150


def test_cold_oil_and_the_gear_change_the_efficiency():
    day = Day(cold_loss=0.04, gear_gains=(0.02, 0.0))
    coldness = [Oil(day, seed).coldness for seed in range(30)]
    assert min(coldness) == 0
    for gear, speed_mps, gain in ((4, 5.0, 0.0), (12, 22.0, 0.02)):
        truck = rolling(day, EXACT, speed_mps, gear, int(np.argmax(coldness)))
        efficiency = 0.93 * (1 + gain - 0.04 * max(coldness))
        assert truck.vehicle.chassis.shaft_for(1000) == approx(1000 / efficiency)


def test_worn_tyres_and_a_drifted_torque_model_show_as_they_would():
    truck = SimulatedTruck(EXACT, 30_000, day=Day(tyre_wear=0.03, torque_drift=0.04))
    frames = run(truck, 1)
    front, tachograph = payloads(frames, 0x18FEBF0B)[-1], payloads(frames, 0x0CFE6CEE)[-1]
    assert word(front, 0) / 921.6 == approx(0.97 * EXACT.creep_speed_mps, rel=0.002)
    assert word(tachograph, 6) / 921.6 == approx(EXACT.creep_speed_mps, rel=0.002)
    first = payloads(frames, 0x0CF00400)[-1]
    told_nm = 35 * (first[2] - 125 + (first[0] >> 4) / 8)
    assert told_nm == approx(1.04 * truck.vehicle.engine.indicated_nm, abs=2.5)


def test_a_tank_is_light_at_first_and_whole_on_average():
    free = exact(rolling_resistance=0.0, drag_area_m2=0.0, wheel_inertia_kg=0.0)
    truck = rolling(Day(tank=Slosh(0.2, 0.25, 0.0)), free)
    truck.controls.clutch, truck.faults.push_n = True, 3000
    accel_mps2 = traced(truck, 4 * math.sqrt(0.8), lambda truck: truck.accel_mps2)  # one swing
    assert accel_mps2[0] == approx(3000 / 24_000, rel=0.01)
    assert accel_mps2.mean() == approx(3000 / 30_000, rel=0.01)
    assert accel_mps2.min() == approx(0.075, rel=0.03)


def test_a_route_shifts_stops_and_starts_again():
    day = replace(draw_day(2), response=None)
    truck = SimulatedTruck(EXACT, 25_000, driver=make_driver("route", 2), day=day)
    speeds_mps, gears = traced(truck, 130, lambda truck: (truck.speed_mps, truck.gear)).T
    stopped = np.flatnonzero(speeds_mps == 0)
    assert len(stopped) > 400
    assert speeds_mps[stopped[0] :].max() > 5
    assert len(set(gears)) >= 5
    assert speeds_mps.min() == 0


def test_a_load_drains_while_moving():
    truck = rolling(CALM)
    truck.controls.drain_kg_per_s = 50
    run(truck, 2)
    assert truck.mass_kg == approx(29_900)
