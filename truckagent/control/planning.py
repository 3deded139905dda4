"""What to ask of the designer: the table for a truck, and the excitation that a run still needs."""

import math

from truckagent.config import Config
from truckagent.design.road.table import Reach, TableSpec
from truckagent.design.route import read_route
from truckagent.errors import InputError
from truckagent.estimation import Estimate
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.realtime.powertrain import Powertrain

# The estimator needs a swing each way, and seven seconds, before it calls a mass valid.
MIN_EXCITATION = 250.0
_MAX_TYPICAL_EXCITATION = 2500.0
# A first guess, from simulated trucks, at 99 %. The measured noise replaces it within seconds.
_TYPICAL_ERROR_AT_600 = 0.014
_TYPICAL_FLOOR = 0.011
_AIM = 0.95  # of the target, so that the plan does not end just short of it
_ROLLING_MPS2 = 0.08
_REACH_STEP_MPS2 = 0.05
_LEAST_REACH_MPS2 = 0.1
_TABLE_MASSES = 6


def typical_excitation(relative_error: float) -> float:
    room = max(relative_error**2 - _TYPICAL_FLOOR**2, (relative_error / 2) ** 2)
    excitation = 600 * _TYPICAL_ERROR_AT_600**2 / room
    return float(round(min(max(excitation, 1.2 * MIN_EXCITATION), _MAX_TYPICAL_EXCITATION), -1))


def needed_excitation(estimate: Estimate, relative_error: float) -> float:
    """In all, if the noise goes on as it has been."""
    if estimate.relative_error is None or estimate.error_floor is None:
        return typical_excitation(relative_error)
    own = max(estimate.relative_error**2 - estimate.error_floor**2, 0.0)
    room = max((_AIM * relative_error) ** 2 - estimate.error_floor**2, (relative_error / 3) ** 2)
    # Early intervals are wide for want of degrees of freedom, and promise too long a run.
    most = max(3 * estimate.excitation, typical_excitation(relative_error))
    return min(estimate.excitation * own / room, most)


def _planned_gear(config: Config, calibration: Calibration) -> Powertrain:
    """Of the calibrated gears, the one that covers most of the speed window."""
    experiment = config.experiment

    def covered_mps(gear: Powertrain) -> float:
        lowest_mps, highest_mps = gear.speed_range_mps
        return min(highest_mps, experiment.speed_max_mps) - max(
            lowest_mps, experiment.speed_min_mps
        )

    ratios = calibration.driveline.ratios_rad_per_m
    return max((Powertrain(config, calibration, ratio) for ratio in ratios), key=covered_mps)


def table_spec(config: Config, calibration: Calibration) -> TableSpec:
    """Raises InputError."""
    if calibration.pedal is None:
        raise InputError(
            f"{config.vehicle.calibration}: pedal: no pedal map, so no run can be planned; "
            "calibrate again from a drive by hand with the pedal (SPN 91) on the bus"
        )
    experiment, vehicle = config.experiment, config.vehicle
    gear = _planned_gear(config, calibration)
    middle = gear.typical((experiment.speed_min_mps + experiment.speed_max_mps) / 2)
    braking_n, driving_n = gear.force_range_n(middle)

    def within(reach_mps2: float, limit_mps2: float) -> float:
        stepped_mps2 = math.floor(reach_mps2 / _REACH_STEP_MPS2) * _REACH_STEP_MPS2
        return min(max(round(stepped_mps2, 2), _LEAST_REACH_MPS2), limit_mps2)

    reaches = []
    for row in range(_TABLE_MASSES):
        span = vehicle.mass_max_kg / vehicle.mass_min_kg
        mass_kg = float(round(vehicle.mass_min_kg * span ** (row / (_TABLE_MASSES - 1))))
        moved_kg = mass_kg + gear.rotating_mass_kg
        rolling_n = _ROLLING_MPS2 * mass_kg
        reaches.append(
            Reach(
                mass_kg,
                -within((rolling_n - braking_n) / moved_kg, -experiment.accel_min_mps2),
                within((driving_n - rolling_n) / moved_kg, experiment.accel_max_mps2),
            )
        )
    return TableSpec(
        objective=experiment.objective,
        speed_min_mps=experiment.speed_min_mps,
        speed_max_mps=experiment.speed_max_mps,
        pole=round(calibration.pedal.pole, 3),
        reaches=tuple(reaches),
        excitation=typical_excitation(experiment.relative_error),
        min_segment_s=experiment.min_segment_s,
        max_time_s=experiment.max_time_s,
        max_distance_m=experiment.max_distance_m,
        route=read_route(experiment.route) if experiment.route else None,
    )
