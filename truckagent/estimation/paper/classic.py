"""The paper's estimators at 100 Hz, with intervals that allow for what they leave out."""

import numpy as np

from truckagent.estimation.belief import Belief
from truckagent.estimation.factors.driving import MAX_MASS_KG, MIN_MASS_KG, Evidence, Reading
from truckagent.estimation.paper.filters import filtered, wheel_accel_mps2
from truckagent.estimation.paper.rtls import RecursiveTls
from truckagent.estimation.samples import STEP_S, Floats, Samples
from truckagent.estimation.sensors import SensorModel
from truckagent.estimation.unknowns import Term, unknown
from truckagent.estimation.window import noise
from truckagent.estimation.window.gls import (
    MAX_RELATIVE_SD,
    MIN_POINTS,
    MIN_SWING_MPS2,
)
from truckagent.estimation.window.motion import accelerometer_sign, has_accelerometer, has_speed
from truckagent.estimation.window.points import HOP, Points, rounding_errors_n

_IGNORED_OFFSET_MPS2 = 0.2  # rolling resistance and sensor bias, which `simple` takes for zero
_WHEEL_STRIDE = 10
_HILL_M = 50.0


def _other_columns(model: str, samples: Samples) -> Floats:
    """The regressors beside acceleration."""
    if model == "simple":
        return np.empty((len(samples), 0))
    speed = np.nan_to_num(samples.speed_mps) / 10
    powers = (0, 1, 2, 4) if model == "extended" else (0,)
    return np.stack([speed**power for power in powers], axis=1)


def _without(signal: Floats, columns: Floats) -> Floats:
    rest: Floats = signal - columns @ np.linalg.lstsq(columns, signal, rcond=1e-9)[0]
    return rest


def _total_least_squares_kg(samples: Samples, accel_mps2: Floats) -> float:
    solver = RecursiveTls()
    for stretch in samples.stretches():
        solver.update(accel_mps2[stretch], samples.force_n[stretch], after_gap=True)
    return solver.solve()[0]


def estimate_classic(
    points: Points, sensors: SensorModel, built: Belief, model: str, filter_name: str
) -> Evidence | None:
    if len(points) < MIN_POINTS:
        return None
    samples = points.samples
    measured = has_accelerometer(samples)
    if measured:
        raw_mps2 = accelerometer_sign(points, sensors) * samples.accel_mps2
    else:
        raw_mps2 = wheel_accel_mps2(samples)
    stride = samples.accel_stride if measured else _WHEEL_STRIDE
    accel_mps2 = filtered(samples, raw_mps2, stride, filter_name)

    others = _other_columns(model, samples)
    x, y = _without(accel_mps2, others), _without(samples.force_n, others)
    if points.mean(raw_mps2).std() < MIN_SWING_MPS2 or x @ y <= 0:
        return None
    slope_kg = float(x @ y / (x @ x))
    if model == "rtls":
        slope_kg = _total_least_squares_kg(samples, accel_mps2)
    gain, gain_sd = sensors.gain_at(slope_kg) if measured else (1.0, 0.0)
    if not MIN_MASS_KG < slope_kg * gain < MAX_MASS_KG:
        return None

    # Averaged into points the regressor has little noise and no lag: a check on the bias.
    slow_x = points.mean(_without(raw_mps2, others))
    slow_y = points.mean(y)
    if slow_x @ slow_y <= 0:
        return None
    bounds_kg = np.array([slow_x @ slow_y / (slow_x @ slow_x), slow_y @ slow_y / (slow_x @ slow_y)])
    bias = float(np.abs(np.log(bounds_kg / slope_kg)).max())

    weights = x / (x @ y)  # from an error in N to a relative error of the mass
    point_weights = HOP * points.mean(weights) * slope_kg
    grade_seen = measured and sensors.sees_gravity != "no"
    grade_mps2 = 0.002 + (0 if grade_seen else sensors.grade_mps2)
    sources = [
        noise.Source(points.white, sensors.force_noise_n / slope_kg + 1e-3, 3),
        noise.Source(noise.drifting(points.time_s), sensors.force_drift_n / slope_kg + 1e-3, 2),
        noise.Source(noise.smooth(points.distance_m, _HILL_M), grade_mps2, 3),
    ]
    fit = noise.fit_noise(slow_y / slope_kg, slow_x, sources, np.zeros((len(points),) * 2))
    point_weights -= point_weights.mean()
    variance = float(fit.shares(point_weights).sum())
    freedom = fit.freedom_of(point_weights, variance)
    variance *= noise.overfit(len(points))
    variance += float(np.sum((weights @ rounding_errors_n(samples)) ** 2))
    if variance > MAX_RELATIVE_SD**2 or bias > 1:
        return None
    to_force_n = {Term.FORCE: 1.0, Term.GEARED: 1.0, Term.INERTIA: -accel_mps2}
    slopes = [
        weights @ (column * to_force_n.get(unknown(name).term, slope_kg))
        for name, column in zip(samples.names, samples.force_error_n.T, strict=True)
    ]
    ignored = _IGNORED_OFFSET_MPS2 * slope_kg * float(weights.sum())
    in_sds = {
        "accelerometer_gain": -gain_sd / gain,
        "regression_bias": -bias / 2,
        "regression_bias:offset": -ignored,
    }
    about = built.over(samples.names)
    return Evidence(
        reading=Reading.at(about, slope_kg * gain, variance, np.array(slopes), in_sds),
        freedom=freedom,
        excitation=len(samples) * float(accel_mps2.var()),
        duration_s=len(samples) * STEP_S,
        has_speed=has_speed(samples),
    )
