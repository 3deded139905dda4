"""An autonomous truck's speed controller: feed-forward and PI on the pedal, open to advice."""

import math
import random
import struct
from collections import deque
from typing import NamedTuple

from truckagent.frame import Frame
from truckagent.simulation.chassis import FULL_BRAKE_MPS2
from truckagent.simulation.drivers import GLANCE_S, GLANCE_TICKS, Person, Script, setting_for
from truckagent.simulation.messages import ADVICE
from truckagent.simulation.parameters import RPM, STEP_S
from truckagent.simulation.receiver import check_byte
from truckagent.simulation.truck import SimulatedTruck

MASS_ERROR = 0.2  # the most by which its idea of the mass is wrong
GAIN_PER_S, INTEGRAL_TIME_S = 0.5, 8.0
MOST_MPS2, STOPPING_MPS2 = 0.8, 0.8
RETARD_OVER_MPS, BRAKE_OVER_MPS = 1.0, 2.0  # nearer its target than this it only lifts
HOLDING_BRAKE_PCT = 25.0
GLIDE_MPS = 1.0  # either way
CRUISING_RPM, SHIFT_UP_RPM, SHIFT_DOWN_RPM, LABOURING_RPM = 1300.0, 1700.0, 900.0, 1050.0


class _Offsets(NamedTuple):
    from_s: float
    until_s: float
    speed_mps: float = 0.0
    accel_mps2: float = 0.0


class Autopilot(Person):
    """Takes the truck's controls. Set `reference_mps` at any time; 0 stops, and holds the brake.

    It adds `share` of the advice, `delay_s` late, for as long as that advice was to last.
    """

    def __init__(
        self,
        truck: SimulatedTruck,
        reference_mps: float,
        share: float = 1.0,
        delay_s: float = 0.0,
        seed: int = 0,
    ) -> None:
        super().__init__(truck, random.Random(f"autopilot {seed}"))
        self.reference_mps, self.share, self.delay_s = reference_mps, share, delay_s
        self.mass_gain = 1 + self.rng.uniform(-MASS_ERROR, MASS_ERROR)
        self.speed_offset_mps = 0.0  # what it is adding now
        self._advice = deque([_Offsets(-math.inf, -math.inf)])
        self._counter: int | None = None
        self._integral_mps2 = 0.0
        self._script = self._drive()
        truck.driver = self._step

    def roll(self) -> None:
        """Jump to steady driving at the reference, to begin a test there."""
        self.truck.roll_at(self.reference_mps, self.gear_for(self.reference_mps, CRUISING_RPM))
        resistance_mps2 = self.truck.vehicle.chassis.resistance_n() / self.truck.mass_kg
        self._integral_mps2 = resistance_mps2 * (1 / self.mass_gain - 1)

    def offer(self, speed_offset_mps: float, accel_offset_mps2: float, expires_in_s: float) -> None:
        """Advice that arrives now. It replaces what came before."""
        from_s = self.truck.time_s + self.delay_s
        self._advice.append(
            _Offsets(from_s, from_s + expires_in_s, speed_offset_mps, accel_offset_mps2)
        )

    def _step(self, truck: SimulatedTruck) -> None:
        for frame in truck.received:
            if frame.can_id >> 8 & 0x3FFFF == ADVICE:
                self._hear(frame)
        while len(self._advice) > 1 and self._advice[1].from_s <= truck.time_s:
            self._advice.popleft()
        if round(truck.time_s / STEP_S) % GLANCE_TICKS == 0:
            next(self._script)

    def _hear(self, frame: Frame) -> None:
        _, can_id, data = frame
        if len(data) != 8 or data[7] != check_byte(can_id, data[:7], data[7] & 7):
            return
        if data[7] & 7 == self._counter:  # an echo, or a sender that hangs, renews nothing
            return
        self._counter = data[7] & 7
        speed, accel, expiry, flags = struct.unpack_from("<HHBB", data)
        valid = flags & 3 == 1 and max(speed, accel) <= 64_000 and expiry <= 250
        self.offer(speed / 1000 - 32, accel / 1000 - 32, expiry / 100 if valid else 0.0)

    def _drive(self) -> Script:
        while True:
            if self.reference_mps <= 0:
                self._stop()
            elif (gear := self._gear()) != self.truck.gear:
                yield from self.shift(gear)
            else:
                self._follow()
            yield

    def _stop(self) -> None:
        truck, controls = self.truck, self.truck.controls
        controls.pedal_pct = controls.lever_pct = 0.0
        self._integral_mps2 = self.speed_offset_mps = 0.0
        downhill_mps2 = max(0.0, -truck.vehicle.chassis.gravity_mps2)
        controls.brake_pct = 100 * (STOPPING_MPS2 + downhill_mps2) / FULL_BRAKE_MPS2
        if not truck.speed_mps:
            controls.brake_pct, controls.gear = HOLDING_BRAKE_PCT, self._starting_gear()

    def _follow(self) -> None:
        truck, controls, advice = self.truck, self.truck.controls, self._advice[0]
        share = self.share if truck.time_s < advice.until_s else 0.0
        self.speed_offset_mps = share * advice.speed_mps
        error_mps = self.reference_mps + self.speed_offset_mps - truck.vehicle.sensors.speed_mps[0]
        asked_mps2 = share * advice.accel_mps2 + GAIN_PER_S * error_mps
        wanted_mps2 = min(max(asked_mps2, -STOPPING_MPS2), MOST_MPS2)
        controls.pedal_pct = self._pedal_for(wanted_mps2 + self._integral_mps2)
        # The integral rests while the pedal can do no more, and while the reference is far off.
        spent = controls.pedal_pct == (100 if error_mps > 0 else 0)
        if not spent and abs(error_mps) < BRAKE_OVER_MPS:
            self._integral_mps2 += GAIN_PER_S * error_mps * GLANCE_S / INTEGRAL_TIME_S
        over_mps = 0.0 if controls.pedal_pct else -error_mps
        controls.lever_pct = min(100.0, max(0.0, 100 * (over_mps - RETARD_OVER_MPS)))
        controls.brake_pct = min(30.0, max(0.0, 15 * (over_mps - BRAKE_OVER_MPS)))

    def _pedal_for(self, accel_mps2: float) -> float:
        """It has the engine's maps and the road's grade, but knows of no fan, wind or soft spot."""
        chassis, engine = self.truck.vehicle.chassis, self.truck.vehicle.engine
        wheel_n = self.mass_gain * (chassis.mass_kg * accel_mps2 + chassis.resistance_n())
        torque_nm = (
            chassis.shaft_for(wheel_n) / chassis.rad_per_m
            + self.truck.parameters.engine_inertia_kgm2 * accel_mps2 * chassis.rad_per_m
            + engine.friction_nm
            + engine.parasitic_nm
        )
        return setting_for(torque_nm, lambda pct: engine.pedal_demand_nm(pct, chassis.engine_rad_s))

    def _pulls(self, gear: int, speed_mps: float) -> bool:
        vehicle, rad_per_m = self.truck.vehicle, self.truck.parameters.engine_rad_per_m(gear)
        rad_s = max(speed_mps * rad_per_m, self.truck.parameters.idle_rpm * RPM)
        return 0.7 * vehicle.engine.full_load_nm(rad_s) * rad_per_m > vehicle.chassis.resistance_n()

    def _starting_gear(self) -> int:
        gear = max(1, self.truck.parameters.test_gear - 1)
        return gear if self._pulls(gear, 0.0) else 1

    def _gear(self) -> int:
        """The reference alone chooses the gear to cruise in, so that advice causes no shift."""
        truck, chassis = self.truck, self.truck.vehicle.chassis
        gear, rpm = truck.gear, truck.speed_mps * chassis.rad_per_m / RPM
        # A shift costs the speed that the road takes while the clutch is open.
        speed_mps = truck.speed_mps - max(0.0, chassis.resistance_n() / truck.mass_kg)
        labouring = not self._pulls(gear, truck.speed_mps)
        if rpm < (LABOURING_RPM if labouring else SHIFT_DOWN_RPM):
            lower = self.gear_for(speed_mps, CRUISING_RPM) if speed_mps > 2 else 0
            return min(gear, max(lower, self._starting_gear()))
        arrived = abs(truck.speed_mps - self.reference_mps) < 1.5
        if not chassis.locked or not (arrived or rpm > SHIFT_UP_RPM):
            return gear
        higher = self.gear_for(self.reference_mps, CRUISING_RPM)
        if not arrived and truck.speed_mps < self.reference_mps:
            higher = min(higher, self.gear_for(speed_mps, 1150))
        after_rpm = speed_mps * truck.parameters.engine_rad_per_m(higher) / RPM
        due = higher > gear and after_rpm > LABOURING_RPM and self._pulls(higher, speed_mps)
        return higher if due else gear


def pulse_and_glide(truck: SimulatedTruck, speed_mps: float) -> None:
    """A driver who keeps near this speed, and has the foot off the pedal for most of the time."""
    Autopilot(truck, speed_mps).roll()

    def drive(truck: SimulatedTruck) -> None:
        controls = truck.controls
        if truck.commanded or truck.speed_mps > speed_mps + GLIDE_MPS:
            controls.pedal_pct = 0.0
        elif truck.speed_mps < speed_mps - GLIDE_MPS:
            controls.pedal_pct = 100.0

    truck.driver = drive
