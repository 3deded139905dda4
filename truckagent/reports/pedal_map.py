"""Acceleration by pedal and speed, for one mass and gear, as Autoware's `accel_map.csv`."""

from dataclasses import dataclass

import numpy as np

from truckagent.config import Config
from truckagent.estimation.samples import Floats
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.realtime.powertrain import GOVERNOR_BAND_RPM, Demand, Powertrain

_GRAVITY_MPS2 = 9.81
_SPEEDS = 11
# Autoware refuses a map whose columns do not rise strictly, as in a pedal's dead travel.
_LEAST_RISE_MPS2 = 0.0001


@dataclass(frozen=True)
class PedalMap:
    pedals: Floats  # 0 to 1
    speeds_mps: Floats
    accel_mps2: Floats  # a row for each pedal

    def csv(self) -> str:
        """Its reader takes no comment, and the first cell for a name."""
        rows = [["default", *(f"{speed_mps:.3f}" for speed_mps in self.speeds_mps)]]
        for pedal, row in zip(self.pedals, self.accel_mps2, strict=True):
            rows.append([f"{pedal:g}", *(f"{accel_mps2:z.4f}" for accel_mps2 in row)])
        return "".join(",".join(row) + "\n" for row in rows)


def pedal_map(
    calibration: Calibration, mass_kg: float, ratio_rad_per_m: float, rolling_pct: float
) -> PedalMap:
    """On a level road in still air, once the engine's lag has passed."""
    gear = Powertrain(Config(), calibration, ratio_rad_per_m)
    # Near idle the governor adds its own torque. Autoware holds the end columns beyond them.
    idle_mps, top_mps = gear.speed_range_mps
    lowest_mps = min(idle_mps * (1 + GOVERNOR_BAND_RPM / gear.idle_rpm), 0.9 * top_mps)
    speeds_mps = np.linspace(lowest_mps, top_mps, _SPEEDS)
    points = [gear.typical(speed_mps) for speed_mps in speeds_mps]
    force_n = np.array(
        [
            [gear.force_n(gear.torques_for(Demand(pedal_pct), at), at) for at in points]
            for pedal_pct in gear.pedal.input_pct
        ]
    )
    force_n -= calibration.driveline.air_drag_kg_per_m.value * speeds_mps**2
    force_n -= rolling_pct / 100 * _GRAVITY_MPS2 * mass_kg
    accel_mps2 = np.round(force_n / (mass_kg + gear.rotating_mass_kg), 4)
    ramp_mps2 = _LEAST_RISE_MPS2 * np.arange(len(accel_mps2))[:, None]
    rising_mps2 = np.maximum.accumulate(accel_mps2 - ramp_mps2) + ramp_mps2
    return PedalMap(np.array(gear.pedal.input_pct) / 100, speeds_mps, rising_mps2)
