"""Shared by the simulator's tests."""

from dataclasses import replace

from truckagent.frame import Frame
from truckagent.simulation import Retarder, TruckParameters

# No noise, delay or gain error, so that bytes and closed forms can be worked out by hand.
EXACT = TruckParameters(
    engine_retarder=Retarder(broadcast_gain=1.0),
    accel_bias_mps2=0.0,
    accel_bias_mps2_per_tonne=0.0,
    accel_noise_mps2=0.0,
    accel_vibration_mps2=0.0,
    accel_delay_s=0.0,
    speed_gain=1.0,
    speed_noise_mps=0.0,
    speed_delay_s=0.0,
    engine_torque_gain=1.0,
    friction_torque_gain=1.0,
    torque_delay_s=0.0,
    inertia_gain=1.0,
)
HYDRAULIC = Retarder(3500, 300, 1.0, 0.2, 0.6, 1.0)


def exact(**changes):
    return replace(EXACT, **changes)


def run(truck, duration_s, send=lambda tick: ()):
    return [frame for tick in range(round(duration_s * 100)) for frame in truck.step(send(tick))]


def payloads(frames, can_id):
    return [frame.data for frame in frames if frame.can_id == can_id]


def word(data, start):
    return data[start] + 256 * data[start + 1]


def frame(can_id, text):
    return Frame(0.0, can_id, bytes.fromhex(text))


def sealed(can_id, first_seven, counter):
    counter %= 8
    total = sum(first_seven) + counter + sum((can_id >> shift) & 255 for shift in (0, 8, 16, 24))
    checksum = (total // 64 % 4 + total // 8 + total) % 8
    return Frame(0.0, can_id, bytes([*first_seven, 16 * checksum + counter]))


def pedal(tick, pedal_pct, lever_pct=0):
    body = [round(pedal_pct / 0.4), round(lever_pct / 0.4), 0xFD, 255, 255, 255, 255]
    return sealed(0x0CFF1080, body, tick)


def tsc1(tick, torque_pct, to=0, first_byte=0xFE, source=0x80):
    body = [first_byte, 255, 255, 125 + torque_pct, 255, 255, 255]
    return sealed(0x0C000000 | to << 8 | source, body, tick)
