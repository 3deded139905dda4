"""Motion: the flywheel and the body as two masses, joined by a clutch and an elastic shaft."""

import math
import random
from collections import deque

from truckagent.simulation.bends import Turning
from truckagent.simulation.day import Day
from truckagent.simulation.disturbances import Liquid, Oil, Surface, Wind
from truckagent.simulation.parameters import GRAVITY_MPS2, REVERSE, STEP_S, TruckParameters
from truckagent.simulation.road import Road

AIR_DENSITY_KG_M3 = 1.2
FULL_BRAKE_MPS2 = 6.0
BRAKE_LAG_S = 0.15
CLUTCH_STIFFNESS_NM_PER_RAD = 20_000.0  # its springs soften the driveline in the high gears
SUBSTEP_S = STEP_S / 2
DRIVE_AXLE_SHARE = 0.45  # of the weight
CONVERTER_NM_S2 = 0.1  # the pump's torque for each (rad/s)² that it leads the turbine by
CONVERTER_STALL_RATIO, CONVERTER_COUPLING = 2.1, 0.88  # it multiplies below this speed ratio


class Chassis:
    """The shaft's twist and force are referred to the road: metres and newtons.

    Speeds, forces and grades count along `direction`, the way that the gear drives.
    """

    def __init__(
        self, parameters: TruckParameters, mass_kg: float, road: Road, day: Day, seed: int
    ) -> None:
        self._p, self._day = parameters, day
        self.oil = Oil(day, seed)
        self.surface = Surface(day.gravel, seed) if day.gravel else None
        self._wind = Wind(day.gust_mps, seed) if day.gust_mps else None
        self._liquid = Liquid(day.tank) if day.tank else None
        self.turning = Turning(day.cornering) if day.cornering else None
        self.off_wind_rad = random.Random(f"heading {seed}").uniform(0, math.tau)  # 0: into it
        self.loadings = 0
        late_steps = round(day.trailer.release_s / STEP_S) if day.trailer else 0
        self._braked_mps2 = deque([0.0] * (late_steps + 1), maxlen=late_steps + 1)
        self.direction = 1
        self.converting = False  # an open torque converter stands in for the clutch
        self.mass_kg = mass_kg
        self.road = road
        self.speed_mps = self.accel_mps2 = self.distance_m = 0.0
        self.engine_rad_s = self.shaft_n = self.brake_mps2 = 0.0
        self.gravity_mps2 = 0.0  # along the road, positive uphill
        self.locked = True
        self._twist_m = 0.0
        self._half_lash_m = parameters.backlash_rad * parameters.wheel_radius_m / 2
        self.set_drag(1.0)
        self.select(parameters.test_gear)

    def set_drag(self, gain: float) -> None:
        """Above 1 for a load that stands high."""
        self._air_kg_per_m = AIR_DENSITY_KG_M3 * self._p.drag_area_m2 / 2 * gain

    def select(self, gear: int) -> None:
        p = self._p
        if gear and (gear == REVERSE) != (self.direction < 0):
            self.direction, self.speed_mps = -self.direction, -self.speed_mps
        self.gear = gear
        gains, below_top = self._day.gear_gains, p.gears - gear
        self._gear_gain = gains[below_top] if gear != p.test_gear and below_top < len(gains) else 0
        self._set_efficiency()
        self.gear_ratio = p.gear_ratio(gear)
        self.rad_per_m = p.engine_rad_per_m(gear)
        if gear:
            self._stiffness_n_per_m = 1 / (
                p.wheel_radius_m**2 / p.shaft_stiffness_nm_per_rad
                + 1 / (p.size * CLUTCH_STIFFNESS_NM_PER_RAD * self.rad_per_m**2)
            )
            flywheel_kg = p.engine_inertia_kgm2 * self.rad_per_m**2
            reduced_kg = 1 / (1 / flywheel_kg + 1 / (self.mass_kg + p.wheel_inertia_kg))
            self._damping_n_s_per_m = (
                2 * p.shaft_damping_ratio * math.sqrt(self._stiffness_n_per_m * reduced_kg)
            )

    def _set_efficiency(self) -> None:
        factor = 1 + self._gear_gain - self._day.cold_loss * self.oil.coldness
        self._drive_efficiency = self._p.drive_efficiency * factor
        self._drag_efficiency = self._p.drag_efficiency * factor

    def _grade(self) -> float:
        return self.direction * self.road.grade_pct(self.distance_m) / 100

    @property
    def drive_wheel_mps(self) -> float:
        return self.speed_mps + self.surface.rear_mps if self.surface else self.speed_mps

    def resistance_n(self) -> float:
        """Grade, rolling and air, while rolling forward."""
        slope_rad = math.atan(self._grade())
        share = math.sin(slope_rad) + self._p.rolling_resistance * math.cos(slope_rad)
        return self.mass_kg * GRAVITY_MPS2 * share + self._air_kg_per_m * self.speed_mps**2

    def shaft_for(self, wheel_n: float) -> float:
        """The shaft force that leaves this much at the wheels."""
        return wheel_n / self._drive_efficiency if wheel_n > 0 else wheel_n * self._drag_efficiency

    def settle(self, speed_mps: float, gear: int) -> float:
        """Roll steadily with the shaft wound up. Returns the load on the flywheel in N m."""
        self.select(gear)
        self.speed_mps = speed_mps
        self.accel_mps2 = 0.0
        self.engine_rad_s = speed_mps * self.rad_per_m
        slope_rad = math.atan(self._grade())
        self.gravity_mps2 = GRAVITY_MPS2 * math.sin(slope_rad)
        self.shaft_n = self.shaft_for(self.resistance_n())
        if self._liquid:
            self._liquid.settle(self.gravity_mps2)
        self._lock()
        return self.shaft_n / self.rad_per_m

    def _lock(self) -> None:
        self.locked = True
        lash_m = math.copysign(self._half_lash_m, self.shaft_n)
        self._twist_m = self.shaft_n / self._stiffness_n_per_m + lash_m

    def step(
        self, crank_nm: float, clutch_nm: float, retarder_n: float, brake_pct: float, push_n: float
    ) -> None:
        """`clutch_nm` is what the clutch can carry while it is not locked."""
        p = self._p
        speed, engine, rad_per_m = self.speed_mps, self.engine_rad_s, self.rad_per_m
        grade = self._grade()
        normal_mps2 = GRAVITY_MPS2 / math.sqrt(1 + grade * grade)
        self.gravity_mps2 = normal_mps2 * grade
        if brake_pct or self.brake_mps2:
            wanted_mps2 = FULL_BRAKE_MPS2 * brake_pct / 100
            self.brake_mps2 += (wanted_mps2 - self.brake_mps2) * STEP_S / BRAKE_LAG_S
            if not brake_pct and self.brake_mps2 < 0.005:
                self.brake_mps2 = 0.0

        if self.oil.coldness:
            self.oil.step()
            self._set_efficiency()
        rigid_kg, rolling, slip_mps = self.mass_kg, p.rolling_resistance, 0.0
        if self._liquid:
            swinging_kg = self._liquid.share * self.mass_kg
            rigid_kg -= swinging_kg
            push_n += swinging_kg * self._liquid.step(self.accel_mps2 + self.gravity_mps2)
        if self.surface:
            load_n = DRIVE_AXLE_SHARE * self.mass_kg * normal_mps2
            self.surface.step(speed, (self.shaft_n - retarder_n) / load_n)
            rolling, slip_mps = rolling + self.surface.extra_rolling, self.surface.rear_mps
        air_mps = speed + self.direction * self._wind.step() if self._wind else speed
        if self._day.wind_mps:
            air_mps += self.direction * self._day.wind_mps * math.cos(self.off_wind_rad)
        brake_mps2, bend_n = self.brake_mps2, 0.0
        if trailer := self._day.trailer:
            self._braked_mps2.append(brake_mps2)
            brake_mps2 += trailer.braking_share * max(0.0, self._braked_mps2[0] - brake_mps2)
        if turning := self.turning:
            curvature_per_m = self.road.curvature_per_m(self.distance_m)
            bend_n = turning.step(curvature_per_m, self.direction * speed, self.mass_kg)
            self.off_wind_rad += turning.yaw_rad_s * STEP_S

        drive, drag = self._drive_efficiency, self._drag_efficiency
        per_newton = SUBSTEP_S / (rigid_kg + p.wheel_inertia_kg)
        per_nm = SUBSTEP_S / p.engine_inertia_kgm2
        air_n = self._air_kg_per_m * air_mps * abs(air_mps)
        outside_n = push_n - rigid_kg * self.gravity_mps2 - air_n
        friction_n = self.mass_kg * (rolling * normal_mps2 + brake_mps2) + bend_n
        friction_mps = (friction_n + retarder_n) * per_newton

        # Semi-implicit Euler adds no energy to the shaft's ringing.
        for _ in (0, 1):
            if self.locked:
                twist_mps = engine / rad_per_m - speed - slip_mps
                self._twist_m = twist_m = self._twist_m + twist_mps * SUBSTEP_S
                lash_m = self._half_lash_m
                shaft_n = 0.0
                if twist_m > lash_m or twist_m < -lash_m:
                    wound_m = twist_m - lash_m if twist_m > 0 else twist_m + lash_m
                    shaft_n = (
                        self._stiffness_n_per_m * wound_m + self._damping_n_s_per_m * twist_mps
                    )
                    if lash_m and shaft_n * twist_m < 0:
                        shaft_n = 0.0  # teeth push but never pull
                engine += (crank_nm - shaft_n / rad_per_m) * per_nm
            elif self.converting:
                turbine = max(0.0, speed * rad_per_m)
                pump_nm = p.size * CONVERTER_NM_S2 * (engine * engine - turbine * turbine)
                slipping = max(0.0, 1 - turbine / max(1.0, engine) / CONVERTER_COUPLING)
                shaft_n = pump_nm * (1 + (CONVERTER_STALL_RATIO - 1) * slipping) * rad_per_m
                engine += (crank_nm - pump_nm) * per_nm
            else:
                slip_rad_s = engine - speed * rad_per_m
                carried_nm = math.copysign(clutch_nm, slip_rad_s)
                self.shaft_n = shaft_n = carried_nm * rad_per_m
                engine += (crank_nm - carried_nm) * per_nm
                if clutch_nm and (
                    abs(slip_rad_s) < 0.5 or slip_rad_s * (engine - speed * rad_per_m) < 0
                ):
                    self._lock()
            wheel_n = shaft_n * drive if shaft_n > 0 else shaft_n / drag
            speed += (wheel_n + outside_n) * per_newton
            # Friction opposes motion, and holds a standing truck.
            if speed > friction_mps:
                speed -= friction_mps
            elif speed < -friction_mps:
                speed += friction_mps
            else:
                speed = 0.0

        self.accel_mps2 = (speed - self.speed_mps) / STEP_S
        self.distance_m += self.direction * (speed + self.speed_mps) * STEP_S / 2
        self.speed_mps, self.shaft_n = speed, shaft_n
        self.engine_rad_s = engine if engine > 0 else 0.0  # an overload stalls it, no more
