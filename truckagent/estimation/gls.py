"""The default estimator: generalised least squares for mass and offset on fused acceleration."""

import math
from dataclasses import dataclass

import numpy as np

from truckagent.estimation import noise
from truckagent.estimation.acceleration import Acceleration, compare, fuse, timing_covariance
from truckagent.estimation.evidence import MAX_MASS_KG, MIN_MASS_KG, Evidence
from truckagent.estimation.filters import has_accelerometer
from truckagent.estimation.points import HOP, HOP_S, Points, rounding_errors_n
from truckagent.estimation.samples import Floats
from truckagent.estimation.sensors import SensorModel

MIN_POINTS = 8
MIN_SWING_MPS2 = 0.04  # a standard deviation below this is steady driving
MAX_RELATIVE_SD = 0.25
_UNSEEN_GRADE_SHARES = (0.1, 0.5, 1.0)
_SEEN_GRADE_MPS2 = (0.001, 0.002, 0.004)
_SPEED_DRAG_PER_S = 0.002  # resistance that changes with speed in a way we were not told
_TRANSIENT_S = 0.02
_SWING_RATIO_SD = 0.03
_OUTLIER = 4.0
_OUTLIER_ROUNDS = 3
_WINDOW_FLOOR = 0.001


@dataclass(frozen=True)
class Motion:
    """The regressor, and what is known of its errors."""

    acceleration: Acceleration
    jerk_mps3: Floats
    bend_mps4: Floats
    grade_seen: bool
    # Least squares is right when the regressor has no noise of its own, and the reverse
    # regression when it has all of it. This is our place between the two, and its σ.
    reverse_share: tuple[float, float]


def accelerometer_sign(points: Points, sensors: SensorModel) -> int:
    if sensors.accel_sign:
        return sensors.accel_sign
    reading_mps2 = points.mean(points.samples.accel_mps2)
    agreement = np.diff(reading_mps2) @ np.diff(points.mean(points.samples.force_n))
    return -1 if agreement < 0 else 1


def _single_sensor(accel_mps2: Floats, gain_sd: float) -> Acceleration:
    nothing = np.zeros(len(accel_mps2))
    return Acceleration(accel_mps2, nothing, np.diag(nothing), nothing, gain_sd * accel_mps2)


def motion_of(points: Points, sensors: SensorModel, mass_kg: float) -> Motion:
    samples = points.samples
    has_speed = bool(np.isfinite(samples.speed_mps).all())
    if has_accelerometer(samples) and (sensors.sees_gravity != "no" or not has_speed):
        sign = accelerometer_sign(points, sensors)
        signed_mps2 = sign * samples.accel_mps2
        rates = points.slope(signed_mps2), points.bend(signed_mps2)
        gain, gain_sd = sensors.gain_at(mass_kg)
        comparison = compare(points, sign, sensors, (gain, gain_sd)) if has_speed else None
        if comparison is None:
            alone = _single_sensor(points.mean(signed_mps2) / gain, gain_sd)
            return Motion(alone, *rates, grade_seen=True, reverse_share=(0.5, 0.25))
        if comparison.is_plausible:
            return Motion(fuse(comparison), *rates, grade_seen=True, reverse_share=(0.4, 0.3))
    wheel = _single_sensor(points.slope(samples.speed_mps), 0.0)
    jerk_mps3 = points.bend(samples.speed_mps)
    bend_mps4 = points.bend(samples.force_n) / mass_kg
    return Motion(wheel, jerk_mps3, bend_mps4, grade_seen=False, reverse_share=(0.6, 0.25))


def regressor_mps2(motion: Motion, sensors: SensorModel) -> Floats:
    return (
        motion.acceleration.accel_mps2
        + (1 / sensors.grade_gain - 1) * motion.acceleration.grade_mps2
    )


def fit_force_noise(
    points: Points, motion: Motion, sensors: SensorModel, mass_kg: float
) -> noise.Noise:
    """The noise in force / mass - acceleration, with any outliers given no weight."""
    samples, time_s = points.samples, points.time_s
    if motion.grade_seen and (sensors.calibrated or sensors.sees_gravity == "yes"):
        grade_sds, grade_weight = _SEEN_GRADE_MPS2, 1.0
    else:
        # An accelerometer that was never checked may be blind to gravity.
        share = 0.3 if motion.grade_seen else 1.0
        unseen_mps2 = share * sensors.grade_mps2
        scaled = np.hypot(unseen_mps2 * np.array(_UNSEEN_GRADE_SHARES), _SEEN_GRADE_MPS2)
        grade_sds, grade_weight = tuple(scaled), 1.0 if motion.grade_seen else 3.0
    sources = [
        noise.Source(noise.white(time_s), math.hypot(sensors.force_noise_n / mass_kg, 1e-3), 3),
        noise.Source(noise.drifting(time_s), math.hypot(sensors.force_drift_n / mass_kg, 1e-3), 2),
        noise.Source(noise.differenced(time_s), 0.005),
        *(
            noise.Source(shape, sd, grade_weight)
            for shape, sd in zip(noise.grades(points.distance_m), grade_sds, strict=True)
        ),
    ]
    rounding_mps2 = points.mean(rounding_errors_n(samples)) / mass_kg
    speed_mps = np.nan_to_num(points.mean(samples.speed_mps))
    drag_mps2 = _SPEED_DRAG_PER_S * (speed_mps - speed_mps.mean())
    known = (
        motion.acceleration.covariance
        + rounding_mps2 @ rounding_mps2.T
        + np.outer(drag_mps2, drag_mps2)
        + sensors.grade_gain_sd**2
        * np.outer(motion.acceleration.grade_mps2, motion.acceleration.grade_mps2)
        + np.diag((_TRANSIENT_S * motion.jerk_mps3) ** 2)
        + timing_covariance(motion.jerk_mps3, motion.bend_mps4, sensors.timing_sd_s)
    )
    observed_mps2 = points.mean(samples.force_n) / mass_kg
    accel_mps2 = regressor_mps2(motion, sensors)
    # With the slope left free, the fit could call the signal a grade and fit the sensor's noise.
    # So it is tied to the ratio of the swings, or else the quieter force is the regressor.
    ratio = observed_mps2.std() / max(float(accel_mps2.std()), 1e-9) if motion.grade_seen else 1.0
    residual_mps2 = observed_mps2 - ratio * accel_mps2
    if motion.grade_seen:
        sources.append(noise.Source(np.outer(observed_mps2, observed_mps2), _SWING_RATIO_SD, 1e3))
    for _ in range(_OUTLIER_ROUNDS):
        if motion.grade_seen:
            fit = noise.fit_noise(residual_mps2, None, sources, known).without_last()
        else:
            fit = noise.fit_noise(residual_mps2, observed_mps2, sources, known)
        outliers = _outliers(fit, observed_mps2, accel_mps2)
        if not outliers.any():
            break
        known = known + np.diag(outliers)
    return fit


def _outliers(fit: noise.Noise, observed_mps2: Floats, accel_mps2: Floats) -> Floats:
    weighted = fit.precision @ accel_mps2
    slope = float(weighted @ observed_mps2) / max(float(weighted @ accel_mps2), 1e-12)
    residual = observed_mps2 - slope * accel_mps2
    misfit = np.abs(fit.precision @ residual) / np.sqrt(np.diag(fit.precision))
    # Against the median too, since an outlier inflates the very noise that it is judged by.
    limit = max(_OUTLIER * min(1.48 * float(np.median(misfit)), 1.0), 3.0)
    return np.where(misfit > limit, 1.0, 0.0)


def _first_guess_kg(points: Points, sensors: SensorModel) -> float | None:
    """Near enough to scale the priors. None if the truck was not excited."""
    samples = points.samples
    if has_accelerometer(samples) and np.ptp(samples.accel_mps2) > 0:
        swing_mps2 = points.mean(samples.accel_mps2).std() / sensors.gain
    else:
        swing_mps2 = points.slope(samples.speed_mps).std()
    if not swing_mps2 > MIN_SWING_MPS2:
        return None
    mass_kg = float(points.mean(samples.force_n).std() / swing_mps2)
    return mass_kg if MIN_MASS_KG < mass_kg < MAX_MASS_KG else None


def estimate_gls(points: Points, sensors: SensorModel) -> Evidence | None:
    guess_kg = _first_guess_kg(points, sensors) if len(points) >= MIN_POINTS else None
    if guess_kg is None:
        return None
    motion = motion_of(points, sensors, guess_kg)
    fit = fit_force_noise(points, motion, sensors, guess_kg)
    accel_mps2 = regressor_mps2(motion, sensors)
    observed_mps2 = points.mean(points.samples.force_n) / guess_kg

    weighted = fit.precision @ accel_mps2
    cross = float(weighted @ observed_mps2)
    if cross < MAX_RELATIVE_SD**-2:
        return None
    forward = cross / float(weighted @ accel_mps2)
    reverse = float(observed_mps2 @ fit.precision @ observed_mps2) / cross
    gap = float(np.log(reverse / forward))
    mass_kg = guess_kg * forward * float(np.exp(motion.reverse_share[0] * gap))

    weights = weighted / cross  # from an error in m/s² to a relative error of the mass
    variance, freedom = fit.of_sum(weights)
    gain_variance = float(weights @ motion.acceleration.own_gain_error_mps2) ** 2
    gain_freedom = max(len(points) / 3, 4)
    grade_error = float(weights @ motion.acceleration.grade_mps2) * sensors.grade_gain_sd
    variance -= grade_error**2  # it steered the weights, but it is shared with other windows
    total = variance + gain_variance + _WINDOW_FLOOR**2
    if gap > 1 or total > MAX_RELATIVE_SD**2 or not MIN_MASS_KG < mass_kg < MAX_MASS_KG:
        return None
    shared = [
        weights @ motion.acceleration.prior_gain_error_mps2,
        grade_error,
        gap * motion.reverse_share[1],
        *(weights @ points.mean(points.samples.force_error_n) / guess_kg),
    ]
    return Evidence(
        mass_kg=mass_kg,
        variance=total,
        freedom=total**2 / (variance**2 / freedom + gain_variance**2 / gain_freedom),
        shared=np.array(shared),
        excitation=HOP * len(points) * float(accel_mps2.var()),
        duration_s=HOP_S * len(points),
        grade_seen=motion.grade_seen,
    )
