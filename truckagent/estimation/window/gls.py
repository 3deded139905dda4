"""The default estimator: generalised least squares of the acceleration on the force.

The force is the regressor, since it is what the driver or the run chose, and has far less noise.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from truckagent.estimation.adaptation import WindowSensors
from truckagent.estimation.belief import Belief, Factor, Floats, table_sds
from truckagent.estimation.causes import Cause
from truckagent.estimation.factors.driving import MAX_MASS_KG, MIN_MASS_KG, Evidence, Reading
from truckagent.estimation.sensors import SensorModel
from truckagent.estimation.unknowns import unknown
from truckagent.estimation.window import noise
from truckagent.estimation.window.disturbances import fit_disturbances
from truckagent.estimation.window.linear import Linear
from truckagent.estimation.window.motion import has_accelerometer, has_speed
from truckagent.estimation.window.points import HOP, HOP_S, Points
from truckagent.estimation.window.ratio import uncalibrated_share, with_measured_ratio

MIN_POINTS = 8  # four and a half seconds: one reversal, with steady driving to either side
MIN_SWING_MPS2 = 0.04  # a standard deviation below this is steady driving
MAX_RELATIVE_SD = 0.25  # beyond it the errors are no longer near enough to linear
# Near that limit a window passes mostly when its noise flatters it. At this σ, simulated cruising
# scatters with twice the variance that the fit finds.
_FLATTERED_SD = 0.2
_WINDOW_FLOOR = 0.001  # so that no window alone counts as exact
_MOST_ATTENUATION = 0.5  # with more noise than this in the force, the truck was hardly excited
_GOOD_GUESS = 0.15  # near enough for the priors; a tank at resonance throws the first one off
_NOISY_FORCE = 0.08  # a share of noise in it, at which it is trusted by half
_INSTRUMENT_SD = 0.015  # the grade is measured too, and the weights are fitted on the same points
_ANSWER_LAGS_S = (0.0, 1.5, 4.0)  # of a driver or a cruise control, behind the grade
_TRUST = 0.7  # in the shape of one window, since the noise was fitted on the same points
_FAINT = 1.0  # information, against that of the table's prior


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


def no_pause() -> None:
    """For a caller that has no control loop to make way for."""


def estimate_gls(
    points: Points,
    sensors: SensorModel,
    built: Belief,
    belief: Belief,
    pause: Callable[[], None] = no_pause,
) -> Evidence | None:
    """See `Linear.of` for the two beliefs. `pause` is called after each slow part."""
    guess_kg = _first_guess_kg(points, sensors) if len(points) >= MIN_POINTS else None
    if guess_kg is None:
        return None
    points, ratio_change = with_measured_ratio(points)

    def weigh(mass_kg: float) -> tuple[float, Evidence] | None:
        window = Linear.of(points, sensors, built, belief, mass_kg)
        pause()
        weighed = _weigh(window, sensors, mass_kg)
        pause()
        return weighed

    weighed = weigh(guess_kg)
    if weighed and abs(np.log((mass_kg := weighed[0]) / guess_kg)) > _GOOD_GUESS:
        weighed = weigh(mass_kg)
    return replace(weighed[1], ratio_change=ratio_change) if weighed else None


def _instrument(
    window: Linear, push_mps2: Floats, precision: Floats, in_force: Floats
) -> tuple[Floats, float]:
    """The matrix that takes the force to an instrumental variable, and the trust in the force.

    At a held speed the force answers the wind and the fan, and so is no longer independent of the
    noise. Its answer to the hills is. The rest of it is weighted down as far as it may be noise.
    """
    time_s, grade_mps2 = window.points.time_s, window.motion.acceleration.grade_mps2
    hills = np.column_stack([np.interp(time_s - s, time_s, grade_mps2) for s in _ANSWER_LAGS_S])
    shown = hills.T @ precision
    onto_hills = hills @ np.linalg.solve(shown @ hills + np.eye(len(shown)), shown)
    rest_mps2 = push_mps2 - onto_hills @ push_mps2
    noisy = np.sum(precision * in_force) / max(float(rest_mps2 @ precision @ rest_mps2), 1e-9)
    trust = 1 / (1 + float(noisy / _NOISY_FORCE) ** 2)
    return onto_hills + trust * (np.eye(len(time_s)) - onto_hills), trust


def _of_the_truck(about: Belief, jacobian: Floats, residual: Floats, precision: Floats) -> Factor:
    """What the shape of the residual shows, with a precision that is blind to the mass."""
    sds = table_sds(about.names)
    scaled = jacobian * sds
    shown = scaled.T @ precision * _TRUST
    sizes, axes = np.linalg.eigh(shown @ scaled)
    # What a window shows faintly is mostly the noise in its columns, and must not add up.
    kept = np.maximum(sizes, 0.0) / (np.maximum(sizes, 0.0) + _FAINT)
    axes_kept = axes * kept
    information = (axes_kept * sizes) @ axes.T / np.outer(sds, sds)
    weighted = axes_kept @ (axes.T @ (shown @ residual)) / sds
    return Factor(about.names, information, weighted + information @ about.mean)


def _weigh(window: Linear, sensors: SensorModel, guess_kg: float) -> tuple[float, Evidence] | None:
    points, motion, about = window.points, window.motion, window.about
    acceleration, push_mps2 = motion.acceleration, window.force_n / guess_kg
    jacobian, _ = window.derivatives(guess_kg)
    shared = jacobian @ about.covariance @ jacobian.T
    disturbances = fit_disturbances(window, sensors, guess_kg, shared)

    precision = noise.precision_of(disturbances.covariance)
    to_instrument, trust = _instrument(window, push_mps2, precision, disturbances.in_force)
    if trust < 0.5:  # noise that was fitted along the force would lead back to its biased slope
        disturbances = fit_disturbances(
            window, sensors, guess_kg, shared, to_instrument @ push_mps2
        )
        precision = noise.precision_of(disturbances.covariance)
        to_instrument, trust = _instrument(window, push_mps2, precision, disturbances.in_force)
    weighing = precision @ to_instrument
    weighted, accel_mps2 = weighing @ push_mps2, window.accel_mps2 - disturbances.swing_mps2
    cross, information = float(weighted @ accel_mps2), float(weighted @ push_mps2)
    if cross * MAX_RELATIVE_SD <= math.sqrt(max(float(weighted @ to_instrument @ push_mps2), 0.0)):
        return None
    # Noise in the force passes for excitation that the truck did not answer: it would weigh more.
    attenuation = float(np.sum(weighing * disturbances.in_force)) / information
    slope_kg = guess_kg * information / cross

    weights = weighted / cross  # from an error in m/s² to a relative error of the mass
    causes = disturbances.by_cause(weights) * disturbances.overfit
    variance = float(causes.sum())
    freedom = disturbances.fit.freedom_of(weights, variance / disturbances.overfit)
    # The sensors' noise was fitted too, each on about half of the points.
    sensing = float(weights @ acceleration.covariance @ weights)
    freedom = 1 / (1 / freedom + (sensing / variance) ** 2 / (len(points) / 2))
    gain_variance = float(weights @ acceleration.own_gain_error_mps2) ** 2
    causes[list(Cause).index(Cause.ACCELEROMETER)] += gain_variance
    gain_freedom = max(len(points) / 3, 4)
    total = variance + gain_variance + _WINDOW_FLOOR**2
    if attenuation > _MOST_ATTENUATION or total > MAX_RELATIVE_SD**2:
        return None
    # Noise in the acceleration is Gaussian in 1 / mass, so windows that read light count for more.
    # Wind that a cruise control answers is in the force, and favours heavy ones alike. Its share is
    # not known, so what rests on the hills is corrected neither way.
    by_force_share = trust * float(push_mps2 @ precision @ push_mps2) / information
    mass_kg = slope_kg * (1 - attenuation) * math.exp(1.5 * variance * by_force_share)
    if not MIN_MASS_KG < mass_kg < MAX_MASS_KG:
        return None
    jacobian, by_mass = window.derivatives(slope_kg)
    in_sds = {
        "accelerometer_gain": -float(weights @ acceleration.prior_gain_error_mps2),
        "regression_bias": -0.5 * attenuation / (1 - attenuation),  # it rests on assumed shares
        "regression_bias:hills": _INSTRUMENT_SD * (1 - trust),
    }
    if sensors.calibrated and (share := uncalibrated_share(points)):
        # What the calibration already counts as unmodelled is a part of it.
        counted = min(sensors.unmodelled_sd / unknown("uncalibrated_gears").sd, 1.0)
        in_sds["uncalibrated_gears"] = share * math.sqrt(1 - counted**2)
    blind = noise.blind_to(precision, by_mass) * trust / disturbances.overfit
    noises_n = guess_kg * disturbances.white_mps2, guess_kg * disturbances.drift_mps2
    stated = total * (1 + (total / _FLATTERED_SD**2) ** 2)
    return mass_kg, Evidence(
        reading=Reading.at(about, mass_kg, stated, weights @ jacobian, in_sds),
        freedom=total**2 / (variance**2 / freedom + gain_variance**2 / gain_freedom),
        excitation=HOP * len(points) * float(motion.accel_mps2.var()),
        duration_s=HOP_S * len(points),
        has_speed=has_speed(points.samples),
        truck=_of_the_truck(about, jacobian, accel_mps2 - window.force_n / slope_kg, blind),
        causes=causes / causes.sum(),
        noise=disturbances.seen,
        sensors=WindowSensors((*noises_n, disturbances.transient_s), mass_kg, motion.gain),
        tank_share=disturbances.tank.share if disturbances.tank else 0.0,
    )
