"""Simulated drives as trucks with signals of their own would send them, packed by cantools."""

import math
import struct
from functools import cache

import cantools
import numpy as np

from truckagent.simulation import Road, TruckParameters, record_drive

DBC = """VERSION ""
NS_ :
BS_:
BU_: Maker
BO_ 111 Inertial: 8 Maker
 SG_ Ax : 7|16@0- (0.0001,0) [-3|3] "g" Maker
 SG_ Ay : 23|16@0- (0.0001,0) [-3|3] "g" Maker
BO_ 2566881534 Engine: 8 Maker
 SG_ Page M : 0|8@1+ (1,0) [0|255] "" Maker
 SG_ NetTorque m1 : 8|16@1- (0.1,0) [-3200|3200] "Nm" Maker
 SG_ OilTemperature m2 : 8|16@1- (0.1,0) [0|0] "degC" Maker
BO_ 288 Inverter: 8 Maker
 SG_ MotorTorque : 0|16@1- (0.1,0) [-3000|3000] "Nm" Maker
 SG_ MotorSpeed : 16|16@1- (0.05,0) [0|0] "rad/s" Maker
 SG_ MotorTorqueRequest : 32|16@1- (0.1,0) [0|0] "Nm" Maker
BO_ 289 Chassis: 8 Maker
 SG_ VehicleSpeed : 0|16@1+ (0.002,0) [0|100] "m/s" Maker
 SG_ BrakeSwitch : 16|2@1+ (1,0) [0|3] "" Maker
 SG_ LongAccel : 32|16@1- (0.001,0) [0|0] "m/s^2" Maker
VAL_ 289 BrakeSwitch 0 "off" 1 "on" 3 "Not available" ;
"""
DATABASE = cantools.database.load_string(DBC, "dbc")
EEC1, EEC3, VDC2 = 0xF004, 0xFEDF, 0xF009
TILT = math.radians(5)


def signal_map(folder, name="signals.toml", **tables):
    (folder / "maker.dbc").write_text(DBC)
    path = folder / name
    path.write_text(
        "".join(f'[{key}]\ndbc = "maker.dbc"\n{text}\n\n' for key, text in tables.items())
    )
    return path


def pgn(can_id):
    return can_id >> 8 & 0xFFFF


def packed(time_s, name, **values):
    """Time, identifier and data."""
    message = DATABASE.get_message_by_name(name)
    can_id = message.frame_id & ~0xFF if message.is_extended_frame else message.frame_id
    return time_s, can_id, message.encode(values)


def candump(frames, other_channel="can0"):
    return "".join(
        f"({time_s + 100:.6f}) "
        + (f"can0 {can_id:08X}" if can_id > 0x7FF else f"{other_channel} {can_id:03X}")
        + f"#{data.hex()}\n"
        for time_s, can_id, data in frames
    )


def with_add_on_sensor(frames):
    """In place of VDC2: mounted backward, tilted, and in g."""
    for time_s, can_id, data in frames:
        if pgn(can_id) == VDC2:
            along_g = (data[7] * 0.1 - 12.5) / 9.80665
            yield packed(time_s, "Inertial", Ax=-along_g * math.cos(TILT) + math.sin(TILT), Ay=0)
        else:
            yield time_s, can_id, data


class NetTorque:
    """The engine's torque as its maker's message has it, and "not available" in EEC1."""

    def __init__(self):
        self._friction_pct = 7

    def __call__(self, frames):
        reference_nm = TruckParameters().reference_torque_nm
        for time_s, can_id, data in frames:
            if pgn(can_id) == EEC3:
                self._friction_pct = data[0] - 125
            elif pgn(can_id) == EEC1:
                net_pct = data[2] - 125 + (data[0] >> 4 & 7) / 8 - self._friction_pct
                yield time_s, can_id, bytes([data[0] | 0xF0, data[1], 0xFF]) + data[3:]
                yield packed(time_s, "Engine", Page=1, NetTorque=net_pct * reference_nm / 100)
                yield packed(time_s, "Engine", Page=2, OilTemperature=90)
            else:
                yield time_s, can_id, data


@cache
def diesel(mass_kg, kind, duration_s, seed, hilly=True):
    road = Road.rolling(seed) if hilly else Road.flat()
    return record_drive(TruckParameters(), mass_kg, kind, duration_s, road, seed)


def electric(mass_kg, duration_s, seed):
    """One gear, regeneration, a ±2 % grade, and no J1939 at all. It has physics of its own."""
    draw = np.random.default_rng(seed)
    ratio, inertia_kgm2, wheels_kg, step_s = 38.0, 0.35, 480.0, 0.01
    speed_mps, distance_m, torque_nm, phase = 3.0, 0.0, 0.0, draw.uniform(0, 6)
    wanted_nm, top_mps = 0.0, 0.0
    for tick in range(round(duration_s / step_s)):
        if speed_mps <= 3 and wanted_nm <= 0:
            wanted_nm, top_mps = mass_kg / ratio * draw.uniform(0.7, 1.1), draw.uniform(6, 9)
        elif speed_mps > top_mps and wanted_nm > 0:
            wanted_nm = -mass_kg / ratio * draw.uniform(0.5, 0.9)
        torque_nm += (wanted_nm - torque_nm) * step_s / 0.15
        shaft_nm = 0.97 * torque_nm - 4
        force_n = ratio * shaft_nm * (0.95 if shaft_nm > 0 else 1 / 0.94)
        pull_mps2 = 9.81 * 0.02 * math.sin(distance_m / 40 + phase)
        force_n -= mass_kg * (pull_mps2 + 0.06) + 3.4 * speed_mps**2
        accel_mps2 = force_n / (mass_kg + wheels_kg + inertia_kgm2 * ratio**2)
        speed_mps += accel_mps2 * step_s
        distance_m += speed_mps * step_s
        noise = draw.normal(size=4) * (3, 0.3, 0.01, 0.06)
        motor = round(10 * (torque_nm + noise[0])), round(20 * (speed_mps * ratio + noise[1]))
        yield tick * step_s, 288, struct.pack("<hh4x", *motor)
        if tick % 2:
            reading = round(1000 * (1.02 * accel_mps2 + pull_mps2 + noise[3]))
            yield (
                tick * step_s,
                289,
                struct.pack("<HHh2x", round(500 * (speed_mps + noise[2])), 0, reading),
            )


ELECTRIC = {
    "motor_torque": 'signal = "MotorTorque"\nreference_nm = 1200\ninertia_kgm2 = 0.4',
    "motor_speed": 'signal = "MotorSpeed"',
    "speed": 'signal = "VehicleSpeed"',
    "accelerometer": 'signal = "LongAccel"',
    "brake_switch": 'signal = "BrakeSwitch"',
}
