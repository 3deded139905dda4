"""What the truck's sensors make of its motion: late, biased and noisy."""

import math
import random
from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from truckagent.simulation.chassis import Chassis
from truckagent.simulation.disturbances import Resonance, roughness
from truckagent.simulation.engine import Diesel
from truckagent.simulation.parameters import STEP_S, TruckParameters

VIBRATION_POLE_RADIUS = 0.9
FRAME_DAMPING = 0.12


def gaussian_source(seed: int) -> Callable[[], float]:
    """Standard normal numbers, drawn in blocks because single draws are slow."""

    def blocks() -> Iterator[list[float]]:
        rng = np.random.default_rng([abs(seed), seed < 0])
        while True:
            yield rng.standard_normal(2048).tolist()

    return chain.from_iterable(blocks()).__next__


def _delay_line(delay_s: float, value: float) -> deque[float]:
    length = round(delay_s / STEP_S) + 1
    return deque([value] * length, maxlen=length)


class Sensors:
    """Item 0 of each delay line is the reading that is due on the bus."""

    def __init__(
        self, parameters: TruckParameters, engine: Diesel, chassis: Chassis, seed: int, wear: float
    ) -> None:
        self._p = p = parameters
        self._drive_gain = p.speed_gain / (1 - wear)  # a smaller tyre turns faster
        self._frame = Resonance(p.frame_shake_hz, FRAME_DAMPING, random.Random(f"frame {seed}"))
        self._engine = engine
        self._chassis = chassis
        self.noise = gaussian_source(seed)
        self._pitch_rad_s = math.tau * p.pitch_frequency_hz
        # Vibration is a second-order resonance, scaled to unit variance.
        self._first = 2 * VIBRATION_POLE_RADIUS * math.cos(math.tau * p.accel_vibration_hz * STEP_S)
        self._second = -(VIBRATION_POLE_RADIUS**2)
        self._drive = math.sqrt(
            (1 + self._second) * ((1 - self._second) ** 2 - self._first**2) / (1 - self._second)
        )
        self._shake = self._last_shake = 0.0
        self.settle()

    def settle(self) -> None:
        p, chassis = self._p, self._chassis
        gain = p.pitch_gain + p.pitch_gain_per_tonne * chassis.mass_kg / 1000
        self._pitch_mps2 = (
            gain * chassis.direction * chassis.gravity_mps2
        )  # g times the pitch angle
        self._pitch_rate = 0.0
        self.accel_mps2 = _delay_line(p.accel_delay_s, self._read_accelerometer())
        self.speed_mps = _delay_line(p.speed_delay_s, chassis.speed_mps * p.speed_gain)
        self.drive_mps = _delay_line(p.speed_delay_s, chassis.speed_mps * self._drive_gain)
        self.indicated_nm = _delay_line(
            p.torque_delay_s, self._engine.indicated_nm * self._engine.map_gain
        )

    def step(self) -> None:
        self.accel_mps2.append(self._read_accelerometer())
        chassis = self._chassis
        hop_mps = chassis.surface.front_mps if chassis.surface else 0.0
        front_mps = chassis.speed_mps * (chassis.turning.front_gain if chassis.turning else 1.0)
        self.speed_mps.append((front_mps + hop_mps) * self._p.speed_gain)
        self.drive_mps.append(chassis.drive_wheel_mps * self._drive_gain)
        self.indicated_nm.append(self._engine.indicated_nm * self._engine.map_gain)

    def _read_accelerometer(self) -> float:
        p, chassis = self._p, self._chassis
        tonnes = chassis.mass_kg / 1000
        reading = chassis.direction * chassis.accel_mps2
        if p.accel_sees_gravity:
            reading += chassis.direction * chassis.gravity_mps2
            rest_mps2 = (p.pitch_gain + p.pitch_gain_per_tonne * tonnes) * reading
            rad_s = self._pitch_rad_s
            spring = rad_s * (rest_mps2 - self._pitch_mps2)
            self._pitch_rate += (
                STEP_S * rad_s * (spring - 2 * p.pitch_damping_ratio * self._pitch_rate)
            )
            self._pitch_mps2 += STEP_S * self._pitch_rate
            reading += self._pitch_mps2 + p.accel_bias_mps2_per_tonne * tonnes
            if chassis.turning and chassis.turning.yaw_rad_s:
                reading += chassis.turning.felt_along_mps2()
        shake = self._first * self._shake + self._second * self._last_shake
        self._last_shake, self._shake = self._shake, shake + self._drive * self.noise()
        # The engine shakes even a standing truck, and the road adds to it with speed.
        strength = math.sqrt(0.2 + 0.16 * abs(chassis.speed_mps))
        reading += p.accel_vibration_mps2 * strength * self._shake
        if p.frame_shake_mps2:
            reading += p.frame_shake_mps2 * roughness(chassis.speed_mps) * self._frame.step()
        return p.accel_sign * (reading + p.accel_bias_mps2 + p.accel_noise_mps2 * self.noise())
