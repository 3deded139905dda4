"""An automated gearbox: it carries out the shifts asked for, and works the clutch to start off."""

import math

from truckagent.simulation.chassis import Chassis
from truckagent.simulation.engine import Diesel
from truckagent.simulation.inputs import Controls
from truckagent.simulation.parameters import RPM, STEP_S, TruckParameters

UNLOAD_SHARE = 0.35  # of a shift, spent taking the torque off before the clutch opens
STALL_SHARE = 0.75  # of idle speed: below it the clutch opens
CLUTCH_RATE_NM_PER_S = 1500.0
CREEP_CLUTCH_NM = 400.0
LAUNCH_RPM, HAUL_LAUNCH_RPM = 200.0, 450.0  # above idle


class Gearbox:
    def __init__(self, parameters: TruckParameters, engine: Diesel, chassis: Chassis) -> None:
        self._p = parameters
        self._engine = engine
        self._chassis = chassis
        self._idle_rad_s = parameters.idle_rpm * RPM
        self._unload_from_nm = 0.0
        self.shifting = False
        self.shift_s = 0.0  # time since the shift began
        self.clutch_nm = 0.0

    def step(
        self, controls: Controls, demand_nm: float, converter_open: bool
    ) -> tuple[float, float]:
        """Returns the demand that reaches the engine, and a ceiling on its torque."""
        chassis, engine = self._chassis, self._engine
        if controls.gear != chassis.gear and not self.shifting:
            self.shifting, self.shift_s = True, 0.0
            self._unload_from_nm = engine.indicated_nm
        input_rad_s = chassis.speed_mps * chassis.rad_per_m
        stopping = (controls.brake_pct or controls.parking_brake) and input_rad_s < self._idle_rad_s
        held_open = controls.clutch or stopping or not chassis.gear
        chassis.converting = converter_open and not held_open and not self.shifting
        if held_open or chassis.converting or chassis.engine_rad_s < STALL_SHARE * self._idle_rad_s:
            chassis.locked, self.clutch_nm = False, 0.0
        if self.shifting:
            return self._shift(controls, input_rad_s)
        if chassis.locked or held_open or chassis.converting:
            return demand_nm, math.inf

        # Slipping: take up the load, but never so much that the engine stalls.
        spare = (chassis.engine_rad_s / self._idle_rad_s - STALL_SHARE) / (1 - STALL_SHARE)
        size, launch_rad_s, pull_nm = self._p.size, LAUNCH_RPM * RPM, engine.indicated_nm
        if self._p.haul_rated_kg:  # like a converter, it lets the engine reach its peak torque
            launch_rad_s = HAUL_LAUNCH_RPM * RPM
            pull_nm *= min(1.0, (chassis.engine_rad_s - self._idle_rad_s) / launch_rad_s)
        limit_nm = max(size * CREEP_CLUTCH_NM, pull_nm) * min(1.0, max(0.0, spare))
        self.clutch_nm = min(self.clutch_nm + size * CLUTCH_RATE_NM_PER_S * STEP_S, limit_nm)
        target_rad_s = max(input_rad_s, self._idle_rad_s + launch_rad_s)
        return demand_nm, self.clutch_nm + engine.follow_nm(target_rad_s, chassis.engine_rad_s)

    def _shift(self, controls: Controls, input_rad_s: float) -> tuple[float, float]:
        chassis, engine = self._chassis, self._engine
        self.shift_s += STEP_S
        progress = self.shift_s / self._p.shift_time_s
        if progress < UNLOAD_SHARE:
            losses_nm = engine.friction_nm + engine.parasitic_nm
            left = 1 - progress / UNLOAD_SHARE
            ceiling_nm = losses_nm + (self._unload_from_nm - losses_nm) * left
            return ceiling_nm, ceiling_nm
        chassis.locked, self.clutch_nm = False, 0.0
        if chassis.gear != controls.gear:
            chassis.select(controls.gear)
        self.shifting = progress < 1
        matching_nm = engine.follow_nm(input_rad_s, chassis.engine_rad_s)
        return 3 * matching_nm, matching_nm  # overdriven, to beat the engine's lag
