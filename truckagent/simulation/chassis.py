"""Motion: the flywheel and the body as two masses, joined by a clutch and an elastic shaft."""

import math

from truckagent.simulation.parameters import GRAVITY_MPS2, STEP_S, TruckParameters
from truckagent.simulation.road import Road

AIR_DENSITY_KG_M3 = 1.2
FULL_BRAKE_MPS2 = 6.0
BRAKE_LAG_S = 0.15
CLUTCH_STIFFNESS_NM_PER_RAD = 20_000.0  # its springs soften the driveline in the high gears
SUBSTEP_S = STEP_S / 2


class Chassis:
    """The shaft's twist and force are referred to the road: metres and newtons."""

    def __init__(self, parameters: TruckParameters, mass_kg: float, road: Road) -> None:
        self._p = parameters
        self.mass_kg = mass_kg
        self.road = road
        self.speed_mps = self.accel_mps2 = self.distance_m = 0.0
        self.engine_rad_s = self.shaft_n = self.brake_mps2 = 0.0
        self.gravity_mps2 = 0.0  # along the road, positive uphill
        self.locked = True
        self._twist_m = 0.0
        self._half_lash_m = parameters.backlash_rad * parameters.wheel_radius_m / 2
        self._air_kg_per_m = AIR_DENSITY_KG_M3 * parameters.drag_area_m2 / 2
        self.select(parameters.test_gear)

    def select(self, gear: int) -> None:
        p = self._p
        self.gear = gear
        self.gear_ratio = p.gear_ratio(gear)
        self.rad_per_m = p.engine_rad_per_m(gear)
        if gear:
            self._stiffness_n_per_m = 1 / (
                p.wheel_radius_m**2 / p.shaft_stiffness_nm_per_rad
                + 1 / (CLUTCH_STIFFNESS_NM_PER_RAD * self.rad_per_m**2)
            )
            flywheel_kg = p.engine_inertia_kgm2 * self.rad_per_m**2
            reduced_kg = 1 / (1 / flywheel_kg + 1 / (self.mass_kg + p.wheel_inertia_kg))
            self._damping_n_s_per_m = (
                2 * p.shaft_damping_ratio * math.sqrt(self._stiffness_n_per_m * reduced_kg)
            )

    def resistance_n(self) -> float:
        """Grade, rolling and air, while rolling forward."""
        slope_rad = math.atan(self.road.grade_pct(self.distance_m) / 100)
        share = math.sin(slope_rad) + self._p.rolling_resistance * math.cos(slope_rad)
        return self.mass_kg * GRAVITY_MPS2 * share + self._air_kg_per_m * self.speed_mps**2

    def shaft_for(self, wheel_n: float) -> float:
        """The shaft force that leaves this much at the wheels."""
        p = self._p
        return wheel_n / p.drive_efficiency if wheel_n > 0 else wheel_n * p.drag_efficiency

    def settle(self, speed_mps: float, gear: int) -> float:
        """Roll steadily with the shaft wound up. Returns the load on the flywheel in N m."""
        self.select(gear)
        self.speed_mps = speed_mps
        self.accel_mps2 = 0.0
        self.engine_rad_s = speed_mps * self.rad_per_m
        slope_rad = math.atan(self.road.grade_pct(self.distance_m) / 100)
        self.gravity_mps2 = GRAVITY_MPS2 * math.sin(slope_rad)
        self.shaft_n = self.shaft_for(self.resistance_n())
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
        grade = self.road.grade_pct(self.distance_m) / 100
        normal_mps2 = GRAVITY_MPS2 / math.sqrt(1 + grade * grade)
        self.gravity_mps2 = normal_mps2 * grade
        if brake_pct or self.brake_mps2:
            wanted_mps2 = FULL_BRAKE_MPS2 * brake_pct / 100
            self.brake_mps2 += (wanted_mps2 - self.brake_mps2) * STEP_S / BRAKE_LAG_S
            if not brake_pct and self.brake_mps2 < 0.005:
                self.brake_mps2 = 0.0

        per_newton = SUBSTEP_S / (self.mass_kg + p.wheel_inertia_kg)
        per_nm = SUBSTEP_S / p.engine_inertia_kgm2
        air_n = self._air_kg_per_m * speed * abs(speed)
        outside_n = push_n - self.mass_kg * self.gravity_mps2 - air_n
        friction_n = self.mass_kg * (p.rolling_resistance * normal_mps2 + self.brake_mps2)
        friction_mps = (friction_n + retarder_n) * per_newton

        # Semi-implicit Euler adds no energy to the shaft's ringing.
        for _ in (0, 1):
            if self.locked:
                twist_mps = engine / rad_per_m - speed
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
            else:
                slip_rad_s = engine - speed * rad_per_m
                carried_nm = math.copysign(clutch_nm, slip_rad_s)
                self.shaft_n = shaft_n = carried_nm * rad_per_m
                engine += (crank_nm - carried_nm) * per_nm
                if clutch_nm and (
                    abs(slip_rad_s) < 0.5 or slip_rad_s * (engine - speed * rad_per_m) < 0
                ):
                    self._lock()
            wheel_n = shaft_n * p.drive_efficiency if shaft_n > 0 else shaft_n / p.drag_efficiency
            speed += (wheel_n + outside_n) * per_newton
            # Friction opposes motion, and holds a standing truck.
            if speed > friction_mps:
                speed -= friction_mps
            elif speed < -friction_mps:
                speed += friction_mps
            else:
                speed = 0.0

        self.accel_mps2 = (speed - self.speed_mps) / STEP_S
        self.distance_m += (speed + self.speed_mps) * STEP_S / 2
        self.speed_mps, self.shaft_n = speed, shaft_n
        self.engine_rad_s = engine if engine > 0 else 0.0  # an overload stalls it, no more
