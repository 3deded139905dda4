"""The default estimator: generalised least squares of the acceleration on the force.

The force is the regressor, since it is what the driver or the run chose, and has far less noise.
"""

from dataclasses import replace

import numpy as np

from truckagent.estimation.causes import Cause
from truckagent.estimation.factors.driving import MAX_MASS_KG, MIN_MASS_KG, Evidence
from truckagent.estimation.sensors import SensorModel
from truckagent.estimation.window import noise
from truckagent.estimation.window.disturbances import fit_disturbances
from truckagent.estimation.window.motion import has_accelerometer, has_speed, motion_of
from truckagent.estimation.window.points import HOP, HOP_S, Points
from truckagent.estimation.window.ratio import with_measured_ratio

MIN_POINTS = 8  # four and a half seconds: one reversal, with steady driving to either side
MIN_SWING_MPS2 = 0.04  # a standard deviation below this is steady driving
MAX_RELATIVE_SD = 0.25  # beyond it the errors are no longer near enough to linear
_WINDOW_FLOOR = 0.001  # so that no window alone counts as exact
_MOST_ATTENUATION = 0.5  # with more noise than this in the force, the truck was hardly excited
_GOOD_GUESS = 0.15  # near enough for the priors; a tank at resonance throws the first one off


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
    points, ratio_change = with_measured_ratio(points)
    evidence = _weigh(points, sensors, guess_kg)
    if evidence and abs(np.log(evidence.mass_kg / guess_kg)) > _GOOD_GUESS:
        evidence = _weigh(points, sensors, evidence.mass_kg)
    return evidence and replace(evidence, ratio_change=ratio_change)


def _weigh(points: Points, sensors: SensorModel, guess_kg: float) -> Evidence | None:
    samples, motion = points.samples, motion_of(points, sensors, guess_kg)
    acceleration = motion.acceleration
    push_mps2 = points.mean(samples.force_n) / guess_kg
    grade_doubt_mps2 = sensors.grade_gain_sd * acceleration.grade_mps2
    force_doubts_mps2 = points.mean(samples.force_error_n) / guess_kg
    doubts_mps2 = np.column_stack([grade_doubt_mps2, force_doubts_mps2])
    disturbances = fit_disturbances(points, motion, sensors, guess_kg, doubts_mps2)

    # The calibration's doubts steer the weights too, but for what looks just like another mass.
    weighted = noise.precision_of(disturbances.covariance) @ push_mps2
    unlike = doubts_mps2 - np.outer(push_mps2, weighted @ doubts_mps2 / (weighted @ push_mps2))
    precision = noise.precision_of(disturbances.covariance + unlike @ unlike.T)
    weighted = precision @ push_mps2
    cross = float(weighted @ (motion.accel_mps2 - disturbances.swing_mps2))
    information = float(weighted @ push_mps2)
    if cross < MAX_RELATIVE_SD**-2:
        return None
    # Noise in the force passes for excitation that the truck did not answer: it would weigh more.
    attenuation = float(np.sum(precision * disturbances.in_force)) / information
    mass_kg = guess_kg * information * (1 - attenuation) / cross

    weights = weighted / cross  # from an error in m/s² to a relative error of the mass
    causes = disturbances.by_cause(weights) * noise.overfit(len(points))
    variance = float(causes.sum())
    freedom = disturbances.fit.freedom_of(weights, variance / noise.overfit(len(points)))
    # The sensors' noise was fitted too, each on about half of the points.
    sensing = float(weights @ acceleration.covariance @ weights)
    freedom = 1 / (1 / freedom + (sensing / variance) ** 2 / (len(points) / 2))
    gain_variance = float(weights @ acceleration.own_gain_error_mps2) ** 2
    causes[list(Cause).index(Cause.ACCELEROMETER)] += gain_variance
    gain_freedom = max(len(points) / 3, 4)
    total = variance + gain_variance + _WINDOW_FLOOR**2
    too_weak = attenuation > _MOST_ATTENUATION or total > MAX_RELATIVE_SD**2
    if too_weak or not MIN_MASS_KG < mass_kg < MAX_MASS_KG:
        return None
    shared = [
        weights @ acceleration.prior_gain_error_mps2,
        weights @ grade_doubt_mps2,
        0.5 * attenuation / (1 - attenuation),  # it rests on assumed shares
        *(weights @ force_doubts_mps2),
    ]
    return Evidence(
        mass_kg=mass_kg,
        variance=total,
        freedom=total**2 / (variance**2 / freedom + gain_variance**2 / gain_freedom),
        shared=np.array(shared),
        excitation=HOP * len(points) * float(motion.accel_mps2.var()),
        duration_s=HOP_S * len(points),
        grade_seen=motion.grade_seen,
        has_speed=has_speed(samples),
        causes=causes / causes.sum(),
        noise=disturbances.seen,
        tank_share=disturbances.tank.share if disturbances.tank else 0.0,
    )
