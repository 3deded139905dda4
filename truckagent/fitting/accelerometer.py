"""The accelerometer's sign, delay and gain by load, from the wheel speed alone."""

from dataclasses import dataclass, replace

import numpy as np

from truckagent.estimation.belief import Belief
from truckagent.estimation.sensors import SensorModel
from truckagent.estimation.window.acceleration import Comparison, compare
from truckagent.estimation.window.linear import without_the_bends
from truckagent.estimation.window.motion import has_accelerometer
from truckagent.fitting.drives import WeighedDrive
from truckagent.fitting.windows import Window, cut_windows
from truckagent.vehicle.signals.layout import Layout

_GAIN_FLOOR = 0.0015  # what one drive cannot tell of the gain on another day
_GAIN_PER_KG_PRIOR_SD = 2e-6
_LONGEST_DELAY_S = 0.4
_ROUNDS = 3


@dataclass(frozen=True)
class AccelerometerFit:
    layout: Layout
    sensors: SensorModel
    drive_gains: dict[int, tuple[float, float]]  # gain and σ for each drive that showed one


def _sign(windows: list[Window]) -> int:
    agreement = sum(
        np.diff(points.mean(points.samples.accel_mps2))
        @ np.diff(points.slope(points.samples.speed_mps))
        for points in (window.points for window in windows)
    )
    return -1 if agreement < 0 else 1


def _drive_gain(comparisons: list[Comparison]) -> tuple[float, float]:
    gains = np.array([one.gain for one in comparisons])
    weights = 1 / np.array([one.gain_variance for one in comparisons])
    gain = float(weights @ gains / weights.sum())
    scatter = float(weights @ (gains - gain) ** 2) / max(len(gains) - 1, 1)
    return gain, float(np.hypot((max(scatter, 1.0) / weights.sum()) ** 0.5, _GAIN_FLOOR))


def fit_accelerometer(
    drives: list[WeighedDrive], layout: Layout, belief: Belief
) -> AccelerometerFit | None:
    """None if there is no accelerometer, or its readings do not follow the wheels."""
    for _ in range(_ROUNDS):
        windows = [
            window
            for window in cut_windows(drives, layout, belief)
            if has_accelerometer(window.points.samples)
        ]
        sign = _sign(windows)
        windows = [replace(w, points=without_the_bends(w.points, sign, belief)) for w in windows]
        compared = [
            (window, compare(window.points, sign, SensorModel(), (1.0, 0.2), window.mass_kg))
            for window in windows
        ]
        compared = [(w, one) for w, one in compared if one.is_plausible and one.gain_variance < 1]
        if not compared or layout.accelerometer is None:
            return None
        lag_s = float(np.median([one.lag_s() for _, one in compared]))
        delay_s = np.clip(layout.accelerometer.delay_s + lag_s, -_LONGEST_DELAY_S, _LONGEST_DELAY_S)
        layout = replace(
            layout, accelerometer=replace(layout.accelerometer, delay_s=float(delay_s))
        )

    drive_gains = {
        number: _drive_gain([one for window, one in compared if window.drive == number])
        for number in {window.drive for window, _ in compared}
    }
    weighed_kg = tuple(drive.mass_kg for drive in drives)
    gains, sds = np.array(list(drive_gains.values())).T
    from_mean_kg = np.array([weighed_kg[number] for number in drive_gains]) - np.mean(weighed_kg)
    # A line in the load, its slope in units of its prior.
    rows = np.column_stack([1 / sds, _GAIN_PER_KG_PRIOR_SD * from_mean_kg / sds])
    covariance = np.linalg.inv(rows.T @ rows + np.diag([0.0, 1.0]))
    line = covariance @ rows.T @ (gains / sds)
    misfit = max(float(np.mean((gains / sds - rows @ line) ** 2)), 1.0)
    sensors = SensorModel(
        calibrated=True,
        accel_sign=sign,
        gain=float(line[0]),
        gain_sd=float(misfit * covariance[0, 0]) ** 0.5,
        gain_per_kg=float(line[1]) * _GAIN_PER_KG_PRIOR_SD,
        gain_per_kg_sd=float(misfit * covariance[1, 1]) ** 0.5 * _GAIN_PER_KG_PRIOR_SD,
        weighed_kg=weighed_kg,
    )
    return AccelerometerFit(layout, sensors, drive_gains)
