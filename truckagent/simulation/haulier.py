"""A driver at work, who slows for bends, stops in traffic, and keeps a heavy truck on its hills."""

import math
import random
from collections.abc import Callable

from truckagent.simulation.chassis import FULL_BRAKE_MPS2
from truckagent.simulation.drivers import GLANCE_S, Person, Script
from truckagent.simulation.duties import Duty
from truckagent.simulation.parameters import RPM
from truckagent.simulation.road import Bend
from truckagent.simulation.truck import SimulatedTruck

DECIDES_S = 0.3
BEFORE_A_BEND_MPS2 = 0.6  # how hard the driver plans to slow
HOLDING_BRAKE_PCT = 25.0  # holds on a 15 % hill
OVERRUN_MPS = 1.2  # over the set speed, where the driver takes the retarder


class Haulier(Person):
    """Drives one load. Each has a temper of its own."""

    def __init__(self, truck: SimulatedTruck, duty: Duty, seed: int) -> None:
        super().__init__(truck, rng := random.Random(f"haulier {seed}"))
        self._duty = duty
        self._lateral_mps2 = rng.uniform(1.2, 2.4)
        self._shift_rpm = rng.uniform(1450, 1800)
        self._retarder_share = rng.uniform(0.1, 0.9)  # of the slowing; the rest is by foot
        self._whim_mps2 = 0.0

    def haul(self) -> Script:
        """From rest to the next loading stop."""
        duty, rng = self._duty, self.rng
        left_s = duty.driving_s * rng.uniform(0.95, 1.05)
        while True:
            low_s, high_s = duty.between_stops_s
            stretch_s = rng.uniform(low_s, high_s) if low_s < left_s else left_s
            began_s = self.truck.time_s
            yield from self._drive(began_s + stretch_s if left_s - stretch_s > 20 else None, left_s)
            yield from self._halt()
            left_s -= self.truck.time_s - began_s
            if left_s < 5:
                return
            wait_s = rng.uniform(2, 35)
            self.truck.controls.parking_brake = wait_s > 25 and rng.random() < 0.5
            yield from self.hold(0, 0, wait_s)

    def _drive(self, stop_at_s: float | None, left_s: float) -> Script:
        truck, duty, rng, controls = self.truck, self._duty, self.rng, self.truck.controls
        until_s = stop_at_s or truck.time_s + left_s
        controls.brake_pct, controls.parking_brake = 0.0, False
        if duty.cruise:
            set_mps, began_s = rng.uniform(*duty.pace_mps), truck.time_s
            yield from self._keep(set_mps + 2, began_s + 120, lambda: truck.speed_mps > set_mps)
            yield from self._cruise(set_mps, until_s + truck.time_s - began_s)
        while truck.time_s < until_s:
            spell_s = rng.uniform(12, 45)
            yield from self._keep(rng.uniform(*duty.pace_mps), min(until_s, truck.time_s + spell_s))

    def _keep(
        self, pace_mps: float, until_s: float, there: Callable[[], bool] = lambda: False
    ) -> Script:
        truck, rng, controls = self.truck, self.rng, self.truck.controls
        # A laden truck is driven with more pedal, but not with so much as to make up for it.
        eager_mps2 = rng.uniform(0.5, 1.1) * (25_000 / truck.mass_kg) ** 0.3
        by_retarder = rng.random() < self._retarder_share
        while truck.time_s < until_s and not there():
            yield from self._mind_the_gear()
            self._whim_mps2 += 0.03 * rng.gauss() - 0.08 * self._whim_mps2
            wanted_mps2 = 0.3 * (pace_mps - truck.speed_mps) + self._whim_mps2
            wanted_mps2 = min(eager_mps2, max(-0.6, wanted_mps2), self._for_bends_mps2())
            pedal_pct, lever_pct = self.settings_for(wanted_mps2)
            short_mps2 = -wanted_mps2 - truck.vehicle.chassis.resistance_n() / truck.mass_kg
            # The foot goes to the brake only for more than a trifle, and then stays a while.
            by_foot = lever_pct > (99 if by_retarder else 0) and truck.speed_mps > 2.5
            by_foot &= short_mps2 > (0.15 if controls.brake_pct else 0.4)
            controls.brake_pct = min(60.0, 100 * short_mps2 / FULL_BRAKE_MPS2) if by_foot else 0.0
            lever_pct = 20 * round(lever_pct / 20) if by_retarder and not by_foot else 0
            yield from self.hold(pedal_pct, lever_pct, DECIDES_S)

    def _for_bends_mps2(self) -> float:
        """The most acceleration that the bends in sight allow."""
        truck, most_mps2 = self.truck, math.inf
        speed_mps = truck.speed_mps
        for ahead_m, bend in truck.vehicle.chassis.road.bends_ahead(truck.distance_m, 3):
            room_m = max(0.0, ahead_m + Bend.EASING * bend.length_m / 2)
            in_bend_m2_s2 = self._lateral_mps2 / abs(bend.curvature_per_m)
            allowed_mps = math.sqrt(in_bend_m2_s2 + 2 * BEFORE_A_BEND_MPS2 * room_m)
            slowing_mps2 = BEFORE_A_BEND_MPS2 * speed_mps / allowed_mps if room_m else 0.0
            most_mps2 = min(most_mps2, 0.6 * (allowed_mps - speed_mps) - slowing_mps2)
        return most_mps2

    def _cruise(self, set_mps: float, until_s: float) -> Script:
        truck, controls = self.truck, self.truck.controls
        controls.cruise, controls.brake_pct = True, 0.0
        while truck.time_s < until_s:
            yield from self._mind_the_gear()
            over_mps = truck.speed_mps - set_mps - OVERRUN_MPS
            lever_pct = min(100, 20 * math.ceil(4 * over_mps)) if over_mps > 0 else 0
            controls.brake_pct = 8.0 * (over_mps > (1.0 if controls.brake_pct else 2.0))
            yield from self.hold(0, lever_pct, 1.0)
        controls.cruise = False

    def _mind_the_gear(self) -> Script:
        truck, vehicle = self.truck, self.truck.vehicle
        chassis, rpm = vehicle.chassis, truck.engine_rpm
        labouring = vehicle.engine.indicated_nm > 0.9 * vehicle.engine.available_nm
        low_rpm = 1050 if labouring else 880
        high_rpm = self._shift_rpm if truck.accel_mps2 > 0.15 else 1450
        if low_rpm < rpm < high_rpm and chassis.locked:
            return
        # A shift costs the speed that the hill takes while the clutch is open.
        resistance_n = chassis.resistance_n()
        speed_mps = truck.speed_mps - max(0.0, resistance_n / truck.mass_kg)
        gear = self.gear_for(speed_mps, 1150 if rpm >= high_rpm else 1300)
        rad_per_m = truck.parameters.engine_rad_per_m(gear)
        pull_n = 0.7 * vehicle.engine.full_load_nm(speed_mps * rad_per_m) * rad_per_m
        if gear > truck.gear:
            due = chassis.locked and rpm >= high_rpm and pull_n > resistance_n
        else:
            slipping = truck.speed_mps * chassis.rad_per_m < truck.parameters.idle_rpm * RPM
            starting = slipping and truck.gear <= self._starting_gear()
            due = gear < truck.gear and rpm <= low_rpm and not starting
        if due:
            yield from self.shift(gear)

    def _starting_gear(self) -> int:
        steep = self.truck.vehicle.chassis.resistance_n() > 15_000 * self.truck.parameters.size
        return max(1, self.truck.parameters.test_gear - 1 - steep)

    def _halt(self) -> Script:
        truck, controls = self.truck, self.truck.controls
        yield from self.hold(0, 0, self.rng.uniform(0.5, 3), lambda: truck.speed_mps < 2)
        downhill_mps2 = max(0.0, -truck.vehicle.chassis.gravity_mps2)
        controls.brake_pct = self.rng.uniform(12, 25) + 100 * downhill_mps2 / FULL_BRAKE_MPS2
        while truck.speed_mps > 0:
            yield from self.hold(0, 0, GLANCE_S)
        controls.brake_pct, controls.gear = HOLDING_BRAKE_PCT, self._starting_gear()
        yield from self.hold(0, 0, 1.0)
