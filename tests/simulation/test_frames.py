"""What the truck sends, against bytes worked out by hand."""

from collections import defaultdict

import numpy as np
import pytest
from pytest import approx

from tests.simulation.helper import EXACT, HYDRAULIC, exact, frame, payloads, run, word
from truckagent.simulation import Road, SimulatedTruck, TruckParameters, make_driver

PERIODS_S = {
    0x0CF00400: 0.01,
    0x0CF00300: 0.05,
    0x18FEDF00: 0.25,
    0x18FEF100: 0.1,
    0x18FEF131: 0.1,
    0x18F0000F: 0.1,
    0x0CF00203: 0.01,
    0x18F00503: 0.1,
    0x0C000003: 0.05,
    0x18F0010B: 0.1,
    0x18FEBF0B: 0.1,
    0x18FDC40B: 0.1,
    0x08FE6E0B: 0.02,
    0x0CFE6CEE: 0.05,
    0x18F0090B: 0.01,
}


def creeping(parameters=EXACT, duration_s=1.0, grade_pct=0.0):
    return run(SimulatedTruck(parameters, 30_000, Road.constant(grade_pct)), duration_s)


def long_message(frames, source):
    packets = payloads(frames, 0x1CEBFF00 | source)
    assert [packet[0] for packet in packets] == list(range(1, len(packets) + 1))
    return b"".join(packet[1:] for packet in packets)


# Creep is 1.6235 m/s = 1496 bits. Friction is 5.5 %, parasitic losses 0.69 %, the road 1.9 %.
@pytest.mark.parametrize(
    ("can_id", "expected"),
    [
        (0x0CF00400, "10 7D 85 .. 10 00 FF 85"),
        (0x0CF00300, "F1 00 0F 00 FF FF FF FF"),
        (0x18FEDF00, "8. FF FF FF 7E FF FF FF"),
        (0x18FEF100, "F3 D8 05 0C FF FF FF FF"),
        (0x18FEF131, "F3 FF FF FF FF FF FF FF"),
        (0x18F0000F, "F0 7D FF FF 0F 7D FF 7D"),
        (0x0CF00203, "CD A. 02 00 FF 40 10 FF"),
        (0x18F00503, "81 FF 17 81 FF FF FF FF"),
        (0x0C000003, "FC FF FF FF FD FF FF .."),
        (0x18F0010B, "00 00 FF 3F 00 FF FF FF"),
        (0x18FEBF0B, "D8 05 7D 7D 7D 7D FF FF"),
        (0x18FDC40B, "FF 00 FF FF FF FF FF FF"),
        (0x08FE6E0B, "D8 05 D8 05 D8 05 D8 05"),
        (0x0CFE6CEE, "FF FF FF FF FF FF D8 05"),
        (0x18F0090B, "7F 7D FF 71 7D 7F 7D 7D"),
    ],
)
def test_fixed_bytes_while_creeping(can_id, expected):
    sent = payloads(creeping(), can_id)[-1].hex(" ").upper()
    masked = "".join("." if want == "." else got for got, want in zip(sent, expected, strict=True))
    assert masked == expected  # a dot stands where noise or a rounding tie decides


def test_periods_jitter_and_order():
    frames = creeping(TruckParameters(), 11)
    assert [f.time_s for f in frames] == sorted(f.time_s for f in frames)
    times = defaultdict(list)
    for time_s, can_id, data in frames:
        assert len(data) == 8
        times[can_id].append(time_s)
    assert set(times) == {*PERIODS_S, 0x1CECFF00, 0x1CEBFF00, 0x1CECFF0F, 0x1CEBFF0F}
    for can_id, period_s in PERIODS_S.items():
        assert np.diff(times[can_id]) == approx(period_s, abs=0.0004)
        assert np.diff(times[can_id]).std() > 1e-5
    assert np.diff(times[0x1CECFF00]) == approx([5, 5], abs=0.001)


@pytest.mark.parametrize("seed", range(10))
def test_configuration_comes_by_bam_within_the_first_second(seed):
    truck = SimulatedTruck(exact(driveline_retarder=HYDRAULIC, inertia_gain=0.9), 3e4, seed=seed)
    frames = run(truck, 1)
    assert payloads(frames, 0x1CECFF00) == [bytes.fromhex("20 27 00 06 FF E3 FE 00")]
    assert payloads(frames, 0x1CECFF0F) == [bytes.fromhex("20 13 00 03 FF E1 FE 00")]
    ec1, engine_brake, hydraulic = (long_message(frames, source) for source in (0, 15, 16))
    assert (word(ec1, 0), word(ec1, 19), word(ec1, 30)) == (520 * 8, 3500, 900)
    assert (engine_brake[0], word(engine_brake, 16)) == (0x03, 1300)
    assert (hydraulic[0], word(hydraulic, 16)) == (0x41, 3500)


def test_a_request_is_answered_only_by_the_node_asked():
    truck = SimulatedTruck(exact(cvw_gain=1.1), 30_000)
    run(truck, 1)
    frames = run(truck, 0.6, lambda tick: [frame(0x18EA0080, "E3FE00")] * (tick == 0) * 3)
    assert word(long_message(frames, 0), 19) == 3500
    assert not payloads(frames, 0x1CECFF0F)
    assert bytes.fromhex("FFFFE40CFFFFFFFF") in payloads(
        truck.step([frame(0x18EAFF80, "70FE00")]), 0x18FE700B
    )
    claims = [f for f in truck.step([frame(0x18EAFFFE, "00EE00")]) if f.can_id >> 8 == 0x18EEFF]
    assert {f.can_id & 255 for f in claims} == {0, 3, 11, 15, 49, 238}
    assert not [f for f in truck.step(claims) if f.can_id >> 8 == 0x18EEFF]


def test_what_a_truck_lacks_is_absent_or_not_available():
    lacking = exact(
        has_inertia=False,
        has_torque_fraction=False,
        has_parasitic_losses=False,
        has_hrw=False,
        has_etc=False,
        has_brake_signals=False,
        accelerometer=None,
    )
    frames = creeping(lacking)
    absent = {0x08FE6E0B, 0x0CF00203, 0x18F00503, 0x18F0090B, 0x08F02D0B, 0x18FDC40B}
    assert not absent & {f.can_id for f in frames}
    assert word(long_message(frames, 0), 30) == 0xFFFF
    assert payloads(frames, 0x0CF00400)[-1][:3] == bytes.fromhex("F0 7D 85")
    assert payloads(frames, 0x18FEDF00)[-1] == bytes.fromhex("83 FF FF FF FB FF FF FF")
    assert payloads(frames, 0x18FEF100)[-1][3] == 0x3C
    assert payloads(frames, 0x18F0010B)[-1][:2] == b"\xc0\xff"


@pytest.mark.parametrize(
    ("changes", "hundredths"),
    [
        ({}, 31),  # 9.81 sin(atan 0.03), and 4.8 % more from pitch
        ({"accel_sign": -1}, -31),
        ({"accel_sees_gravity": False}, 0),
        ({"accel_bias_mps2": 0.1, "accel_bias_mps2_per_tonne": 0.002}, 47),
    ],
)
def test_the_accelerometer_on_a_grade(changes, hundredths):
    frames = creeping(exact(accelerometer="ACCS", accel_period_s=0.02, **changes), grade_pct=3)
    readings = [word(data, 2) - 32_000 for data in payloads(frames, 0x08F02D0B)]
    assert readings == [hundredths] * 50


def test_noise_has_the_stated_size():
    changes = {"accel_noise_mps2": 0.05, "accel_vibration_mps2": 0.12, "speed_noise_mps": 0.02}
    truck = SimulatedTruck(exact(accelerometer="ACCS", **changes), 30_000)
    truck.roll_at(5.0, 4)
    truck.controls.cruise = True
    frames = run(truck, 60)
    accels = [word(data, 2) / 100 for data in payloads(frames, 0x08F02D0B)]
    speeds = [word(data, 0) / 921.6 for data in payloads(frames, 0x08FE6E0B)]
    assert (np.std(accels), np.std(speeds)) == approx((0.13, 0.02), rel=0.08)


def test_broadcast_values_carry_their_gain_errors_and_delays():
    def drive(**changes):
        parameters = exact(accelerometer="ACCS", **changes)
        frames = run(SimulatedTruck(parameters, 3e4, driver=make_driver("calibration")), 30)
        return (
            np.array([d[2] - 125 + (d[0] >> 4) / 8 for d in payloads(frames, 0x0CF00400)]),
            np.array([word(d, 0) for d in payloads(frames, 0x08FE6E0B)]),
            np.array([word(d, 2) for d in payloads(frames, 0x08F02D0B)]),
            np.mean([d[0] + d[4] - 250 for d in payloads(frames, 0x18FEDF00)]),
        )

    torque, speed, accel, losses = drive()
    late_torque, late_speed, late_accel, low_losses = drive(
        engine_torque_gain=1.05,
        torque_delay_s=0.03,
        speed_gain=1.01,
        speed_delay_s=0.08,
        accel_delay_s=0.05,
        friction_torque_gain=0.8,
    )
    assert late_torque[3:] == approx(1.05 * torque[:-3], abs=0.13)
    assert late_speed[4:] == approx(1.01 * speed[:-4], abs=1.01)
    assert list(late_accel[5:]) == list(accel[:-5])
    assert low_losses / losses == approx(0.8, abs=0.03)


@pytest.mark.parametrize(
    ("part", "name", "value", "can_id", "index", "expected"),
    [
        ("controls", "pedal_pct", 40, 0x0CF00300, 1, 100),
        ("controls", "lever_pct", 40, 0x18F0010B, 4, 100),
        ("controls", "lever_pct", 40, 0x18F00010, 6, 100),
        ("controls", "brake_pct", 10, 0x18FEF100, 3, 0x1C),
        ("controls", "brake_pct", 10, 0x18F0010B, 0, 0x40),
        ("controls", "brake_pct", 10, 0x18F0010B, 1, 25),
        ("controls", "brake_pct", 10, 0x18FDC40B, 1, 0x11),
        ("controls", "clutch", True, 0x18FEF100, 3, 0x4C),
        ("controls", "clutch", True, 0x0CF00203, 0, 0xCC),
        ("controls", "cruise", True, 0x18FEF100, 3, 0x0D),
        ("controls", "parking_brake", True, 0x18FEF100, 0, 0xF7),
        ("controls", "gear", 5, 0x0CF00203, 0, 0xDD),
        ("controls", "gear", 5, 0x18F00503, 0, 130),
        ("controls", "gear", 5, 0x0C000003, 0, 0xDF),
        ("faults", "asr_engine_active", True, 0x18F0010B, 0, 0x01),
        ("faults", "asr_brake_active", True, 0x18F0010B, 0, 0x04),
        ("faults", "abs_active", True, 0x18F0010B, 0, 0x10),
        ("faults", "external_brake_pct", 10, 0x18FDC40B, 1, 0x31),
        ("faults", "clutch_slip_pct", 20, 0x0CF00203, 3, 50),
        ("faults", "converter_unlocked", True, 0x0CF00203, 0, 0xC1),
        ("faults", "accel_offset_mps2", 2.0, 0x18F0090B, 7, 145),
        ("faults", "speed_offset_mps", {65265: 1.0}, 0x18FEF100, 2, 0x09),
        ("faults", "speed_offset_mps", {65265: 1.0}, 0x08FE6E0B, 1, 0x05),
        ("faults", "speed_offset_mps", {61442: 1.0}, 0x0CF00203, 2, 0x04),
        ("faults", "not_available", {61444}, 0x0CF00400, 2, 0xFF),
        ("faults", "errored", {(65265, 0)}, 0x18FEF100, 2, 0xFE),
        ("faults", "errored", {(65265, 0)}, 0x18FEF131, 2, 0xFF),
        ("faults", "rival_tsc1", 15, 0x0C000F2A, 0, 0xEE),
        ("faults", "rival_pedal", True, 0x0CFF102A, 2, 0xFD),
    ],
)
def test_controls_and_faults_show_on_the_bus(part, name, value, can_id, index, expected):
    truck = SimulatedTruck(exact(driveline_retarder=HYDRAULIC), 30_000)
    setattr(getattr(truck, part), name, value)
    assert payloads(run(truck, 0.2), can_id)[-1][index] == expected


def test_messages_can_be_silenced_cut_and_frozen():
    truck = SimulatedTruck(EXACT, 30_000)
    truck.controls.pedal_pct = 50
    truck.faults.silenced |= {61444, 65251}
    truck.faults.truncated.add(61443)
    truck.faults.frozen.add(65134)
    frames = run(truck, 2)
    assert not payloads(frames, 0x0CF00400) + payloads(frames, 0x1CECFF00)
    assert set(payloads(frames, 0x0CF00300)) == {b"\xf0"}
    assert len(set(payloads(frames, 0x08FE6E0B))) == 1
    truck.faults.silenced.clear()
    assert payloads(truck.step(), 0x0CF00400)


def test_the_rival_brake_request_matches_the_worked_example():
    truck = SimulatedTruck(EXACT, 30_000)
    truck.faults.rival_xbr = True
    assert payloads(run(truck, 0.2), 0x0C040B2A)[9] == bytes.fromhex("7F 75 E9 FF FF FF FF 99")


def test_a_rival_claims_an_address_and_defends_it():
    truck = SimulatedTruck(EXACT, 30_000)
    truck.faults.claimed_address = 128
    lowest = bytes.fromhex("01 00 00 00 00 00 00 00")
    assert payloads(run(truck, 1), 0x18EEFF80) == [lowest]
    assert payloads(truck.step([frame(0x18EEFF80, "0500000000000090")]), 0x18EEFF80) == [lowest]
