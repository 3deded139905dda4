"""What to ask of the designer: the table for a truck, and a run's need and noise."""

import math
from dataclasses import asdict, replace
from typing import NamedTuple

from truckagent.confidence import normal_quantile
from truckagent.config import Config, Experiment
from truckagent.design.noise import KINDS, Delays, PlanningNoise
from truckagent.design.plan import SAMPLE_S
from truckagent.design.road.table import AccelRange, TableSpec
from truckagent.design.route import read_route
from truckagent.design.stealth import RAMP_DELAY_S
from truckagent.errors import InputError
from truckagent.estimation import Estimate
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.realtime.powertrain import Powertrain

_AIM = 0.95  # of the target, so that the plan does not end just short of it
_TYPICAL_FLOOR = 0.015  # of a calibration, at 99 %, until the first estimate has its own
# What sensors and switching loads add to the noise that a calibration saw.
_LEAST_NOISE = replace(KINDS["calm"], wander_mps2=0.007)
_ROLLING_MPS2 = 0.08
_REACH_STEP_MPS2 = 0.05
_LEAST_REACH_MPS2 = 0.1
_TABLE_MASSES = 6


class InformationNeed(NamedTuple):
    """Information is the inverse of the mass's relative variance, the calibration's part aside."""

    gathered: float
    wanted: float


def need_of(estimate: Estimate, experiment: Experiment) -> InformationNeed:
    quantile, target = (
        normal_quantile(experiment.confidence),
        experiment.relative_error,
    )
    floor = _TYPICAL_FLOOR if estimate.error_floor is None else estimate.error_floor
    room = max((_AIM * target) ** 2 - floor**2, (target / 3) ** 2)
    if estimate.relative_error is None:
        return InformationNeed(0.0, quantile**2 / room)
    return InformationNeed(
        quantile**2 / max(estimate.relative_error**2 - floor**2, 1e-9), quantile**2 / room
    )


def noise_of(estimate: Estimate, calibration: Calibration | None, mass_kg: float) -> PlanningNoise:
    """As the estimator sees it now or, before its first estimate, as the calibration did."""
    if estimate.noise:
        return replace(_LEAST_NOISE, **asdict(estimate.noise))
    if calibration is None:
        return _LEAST_NOISE
    noise = calibration.uncertainty
    return replace(
        _LEAST_NOISE,
        white_mps2=math.hypot(_LEAST_NOISE.white_mps2, noise.force_noise_n / mass_kg),
        drift_mps2=math.hypot(_LEAST_NOISE.drift_mps2, noise.force_drift_n / mass_kg),
        tank_size=KINDS["tank"].tank_size if noise.tank else 0.0,
    )


def coasting_n(gear: Powertrain, speed_mps: float) -> float:
    """The force with no fuel and no retarder."""
    operating = gear.typical(speed_mps)
    return gear.force_n(gear.torques_for(gear.coasting(operating), operating), operating)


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


def at_usual_speed(config: Config) -> Config:
    """One table serves stealth at every speed, since its cycles are fitted to the truck's reach."""
    return config.around((config.experiment.speed_min_mps + config.experiment.speed_max_mps) / 2)


def table_spec(config: Config, calibration: Calibration) -> TableSpec:
    """Raises InputError."""
    if calibration.pedal is None:
        raise InputError(
            f"{config.vehicle.calibration}: pedal: no pedal map, so no run can be planned; "
            "calibrate again from a drive by hand with the pedal (SPN 91) on the bus"
        )
    config = at_usual_speed(config)
    experiment, vehicle = config.experiment, config.vehicle
    gear = _planned_gear(config, calibration)
    middle_mps = (experiment.speed_min_mps + experiment.speed_max_mps) / 2
    braking_n, driving_n = gear.force_range_n(gear.typical(middle_mps))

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
            AccelRange(
                mass_kg,
                -within((rolling_n - braking_n) / moved_kg, -experiment.accel_min_mps2),
                within((driving_n - rolling_n) / moved_kg, experiment.accel_max_mps2),
                round((coasting_n(gear, middle_mps) - rolling_n) / moved_kg, 2),
            )
        )
    shaping_s = gear.ramp_s / 2  # the mean delay of the ramps that soften each step
    shaping_s += RAMP_DELAY_S if experiment.reference_mps else 0.0
    return TableSpec(
        objective=experiment.objective,
        speed_min_mps=experiment.speed_min_mps,
        speed_max_mps=experiment.speed_max_mps,
        pole=round(math.exp(-SAMPLE_S / (gear.engine_lag_s + shaping_s)), 3),
        reaches=tuple(reaches),
        min_segment_s=experiment.min_segment_s,
        max_time_s=experiment.max_time_s,
        max_distance_m=experiment.max_distance_m,
        route=read_route(experiment.route) if experiment.route else None,
        delays=Delays(
            calibration.pedal.dead_time_s,
            gear.retarder_dead_time_s,
            round(gear.retarder_lag_s + shaping_s, 3),
        ),
    )
