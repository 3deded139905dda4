"""The truck's acceleration in a window, from whichever sensors it has."""

from dataclasses import dataclass, replace

import numpy as np

from truckagent.estimation.samples import Floats, Samples
from truckagent.estimation.sensors import SensorModel
from truckagent.estimation.window.acceleration import Acceleration, compare, fuse, shaking_mps2
from truckagent.estimation.window.points import Points

_SLIP_DELAY_S_PER_MPS2 = 0.1  # on a road that shakes, slipping wheels lead the truck


@dataclass(frozen=True)
class Motion:
    acceleration: Acceleration
    accel_mps2: Floats  # with the pull of the grade at its true size: what force / mass should be
    grade_seen: bool
    shaking_mps2: float
    timing_sd_s: float
    gain: tuple[float, float] | None  # the accelerometer's by the wheels alone, and its variance


def has_accelerometer(samples: Samples) -> bool:
    return bool(np.isfinite(samples.accel_mps2).all())


def has_speed(samples: Samples) -> bool:
    return bool(np.isfinite(samples.speed_mps).all())


def accelerometer_sign(points: Points, sensors: SensorModel) -> int:
    if sensors.accel_sign:
        return sensors.accel_sign
    reading_mps2 = points.mean(points.samples.accel_mps2)
    agreement = np.diff(reading_mps2) @ np.diff(points.mean(points.samples.force_n))
    return -1 if agreement < 0 else 1


def _single_sensor(accel_mps2: Floats, gain_sd: float) -> Acceleration:
    nothing = np.zeros(len(accel_mps2))
    return Acceleration(
        accel_mps2, nothing, nothing, np.diag(nothing), nothing, gain_sd * accel_mps2
    )


def motion_of(points: Points, sensors: SensorModel, mass_kg: float) -> Motion:
    """The mass need only be roughly right."""
    samples, seen, shaking, compared = points.samples, None, 0.0, None
    if has_accelerometer(samples):
        sign = accelerometer_sign(points, sensors)
        shaking = shaking_mps2(points, sign * samples.accel_mps2, samples.force_n / mass_kg)
        timing_sd_s = float(np.hypot(sensors.timing_sd_s, _SLIP_DELAY_S_PER_MPS2 * shaking))
        sensors = replace(sensors, timing_sd_s=timing_sd_s)
        gain, gain_sd = sensors.gain_at(mass_kg)
        if not has_speed(samples):
            seen = _single_sensor(sign * points.mean(samples.accel_mps2) / gain, gain_sd)
        elif sensors.sees_gravity != "no":
            comparison = compare(points, sign, sensors, (gain, gain_sd), mass_kg)
            if comparison.is_plausible:
                seen, compared = fuse(comparison), (comparison.gain, comparison.gain_variance)
    found = seen or _single_sensor(points.slope(samples.speed_mps), 0.0)
    grade_gain = sensors.grade_gain * sensors.gain_at(mass_kg)[0] / sensors.gain  # the same pitch
    accel_mps2 = found.accel_mps2 + (1 / grade_gain - 1) * found.grade_mps2
    return Motion(found, accel_mps2, seen is not None, shaking, sensors.timing_sd_s, compared)
