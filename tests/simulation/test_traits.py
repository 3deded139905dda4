"""The habits of real trucks, reverse gear, and signals that mislead."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tests.simulation.helper import HYDRAULIC, exact, frame, payloads, pedal, run, word
from truckagent.simulation import SimulatedTruck, TruckParameters, draw_traits


def rolling(speed_mps=5.0, gear=4, **changes):
    truck = SimulatedTruck(exact(**changes), 30_000)
    truck.roll_at(speed_mps, gear)
    return truck


def test_each_habit_is_drawn_for_some_trucks_and_not_for_others():
    trucks = [draw_traits(TruckParameters(), seed) for seed in range(20)]
    for name in ("has_relaying_gateway", "has_retarder_sum", "echoes", "frame_shake_mps2", "vin"):
        assert {bool(getattr(truck, name)) for truck in trucks} == {True, False}
    assert draw_traits(TruckParameters(), 3, echoes=2) == replace(trucks[3], echoes=2)


def test_a_gateway_relays_the_lever_as_its_own_request():
    truck = rolling(has_relaying_gateway=True, driveline_retarder=HYDRAULIC, engine_retarder=None)
    idle = payloads(run(truck, 1), 0x0C001027)
    assert [data.hex() for data in idle] == ["fcffff7dffffffff"] * 20  # as a real one sends
    frames = run(truck, 0.5, lambda tick: [pedal(tick, 0, 40)])
    assert payloads(frames, 0x0C001027)[-1].hex() == "feffff55ffffffff"
    assert payloads(frames, 0x18F00010)[-1][4] == 0x27


def test_a_node_reports_the_sum_and_a_spare_retarder_has_gaps():
    truck = rolling(has_retarder_sum=True, has_spare_retarder=True)
    truck.controls.lever_pct = 80
    frames = run(truck, 1.5)
    own, total = (125 - payloads(frames, can_id)[-1][1] for can_id in (0x18F0000F, 0x18F00027))
    assert 2200 * total == approx(1300 * own, rel=0.07)
    assert payloads(frames, 0x1CEBFF27)[2].hex() == "03ffff9808ffffff"
    gaps_s = np.diff([one.time_s for one in run(truck, 20) if one.can_id == 0x18F00029]).round(1)
    assert {0.1} < set(gaps_s) <= {0.1, 0.4, 0.5}


def test_idle_limits_echoes_and_the_identity():
    truck = rolling(has_idle_limits=True, echoes=2, vin="0SMTRUCK000000007", engine_serial=0x123)
    asks = [frame(0x18EAFF80, "ECFE00"), frame(0x18EA0080, "00EE00")]
    frames = truck.step(asks) + run(truck, 1)
    assert payloads(frames, 0x0C00000B)[0].hex() == "ebfffafaffffffff"
    assert len(payloads(frames, 0x18EAFF80)) == 2
    assert payloads(frames, 0x18EEFF00)[0][:3].hex() == "230100"
    assert b"0SMTRUCK000000007*" in b"".join(data[1:] for data in payloads(frames, 0x1CEBFF00))


@pytest.mark.parametrize(("sensor", "sign"), [("VDC2", 1), ("ACCS", -1)])
def test_in_reverse_only_the_signals_with_a_direction_show_it(sensor, sign):
    truck = rolling(2.5, -1, accelerometer=sensor, has_direction=True)
    truck.controls.pedal_pct = 50
    frames = run(truck, 2)
    assert max(truck.speed_mps, truck.distance_m) < -3
    if sensor == "VDC2":
        read_mps2 = payloads(frames, 0x18F0090B)[-1][7] / 10 - 12.5
    else:
        read_mps2 = word(payloads(frames, 0x08F02D0B)[-1], 2) / 100 - 320
    assert read_mps2 == approx(sign * abs(truck.accel_mps2), rel=0.15)
    assert payloads(frames, 0x0CFE6CEE)[-1][3] >> 6 == 1
    assert payloads(frames, 0x18F00503)[-1][3] == 124
    assert payloads(run(rolling(has_direction=True), 0.1), 0x0CFE6CEE)[-1][3] >> 6 == 0


def test_a_retarder_that_reports_nothing_still_brakes():
    honest, silent = rolling(), rolling()
    silent.faults.retarders_report_zero = True
    for truck in (honest, silent):
        truck.controls.lever_pct = 80
        frames = run(truck, 1)
    assert {data[1] for data in payloads(frames, 0x18F0000F)} == {125}
    assert silent.speed_mps == honest.speed_mps


def test_an_open_converter_slips_and_multiplies_torque():
    truck = rolling(2.0)
    truck.faults.converter_open, truck.faults.stuck_torque_pct = True, 50
    flags, *_ = payloads(run(truck, 1.6), 0x0CF00203)[-1]
    chassis = truck.vehicle.chassis
    pump_nm = 0.1 * (chassis.engine_rad_s**2 - (truck.speed_mps * chassis.rad_per_m) ** 2)
    assert chassis.shaft_n / chassis.rad_per_m > 1.1 * pump_nm > 0
    assert flags & 0x0F == 0x01  # engaged, and not locked up


def test_the_driveline_is_engaged_whenever_the_clutch_carries_torque():
    truck, seen = rolling(), set()
    truck.controls.gear = 6
    for _ in range(200):
        carries = truck.vehicle.chassis.locked, truck.vehicle.gearbox.clutch_nm > 0
        seen.add((*carries, payloads(truck.step(), 0x0CF00203)[0][0] & 3))
    assert {(False, False, 0), (False, True, 1)} <= seen
    assert all(engaged == (locked or slipping) for locked, slipping, engaged in seen)
