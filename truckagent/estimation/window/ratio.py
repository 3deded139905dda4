"""The ratio of engine to road speed, measured over a whole window.

It turns torque into force, and grows by up to 3 % as the drive tyres wear. From moment to moment
it also holds the tyres' slip and the sensors' delays, which add no force and are fitted out here.
"""

from dataclasses import replace

import numpy as np

from truckagent.estimation.samples import Engine, Floats, Samples
from truckagent.estimation.window.points import HOP_S, Points

_GEAR_STEP = 0.05  # under half the step between two gears of a splitter box
_SPEED_SD_MPS = 0.01  # in a point
_RATIO_SD = 0.002  # what is left of the driveline's shuffle
_SLIP_SD = 0.02  # at the window's typical force; gravel slips about this much
_LOOSE_SLIP = 0.008  # more than asphalt gives
_LEAST_SAMPLES = 400  # in a calibrated gear; one short pull cannot tell slip from wear
_DELAY_SD_S = 0.03
_WIND_UP_M_PER_N = 3e-6  # shafts, tyres and backlash give by about 3 cm for 10 kN


def _fitted(columns: Floats, measured: Floats, variances: Floats, free: int = 0) -> Floats:
    """Weighted least squares. All but the first `free` columns have a unit prior."""
    weighted = columns.T / variances
    prior = np.diag(np.arange(columns.shape[1]) >= free)
    return np.asarray(np.linalg.solve(weighted @ columns + prior, weighted @ measured), np.float64)


def _gears(time_s: Floats, measured: Floats, passing: Floats, variances: Floats) -> Floats:
    """A column for each gear, true at its points.

    On gravel the slip of a hard pull is as large as the step to the next gear. So it is first
    taken out roughly, by the changes from one point to the next.
    """
    steps = np.diff(measured)
    same = (np.diff(time_s) < 1.5 * HOP_S) & (np.abs(steps) < 2 * _GEAR_STEP)
    rough = _fitted(np.diff(passing, axis=0)[same], steps[same], 2 * variances[1:][same])
    steady = measured - passing @ rough
    order = np.sort(steady)
    borders = order[1:][np.diff(order) > _GEAR_STEP]
    in_gear: Floats = borders.searchsorted(steady, "right")[:, None] == np.arange(len(borders) + 1)
    return in_gear


def _levered(samples: Samples, ratio_rad_per_m: Floats, axle_change: float) -> Samples:
    """With the force that this ratio gives. Other tyres change a driveline retarder's lever too."""
    assert samples.engine is not None
    engine = samples.engine.copy()
    retarders_n = (engine[:, Engine.DRIVEN_N] - engine[:, Engine.GEARED_N]) * (1 + axle_change)
    engine[:, Engine.GEARED_N] *= ratio_rad_per_m / np.maximum(
        engine[:, Engine.RATIO_RAD_PER_M], 1e-3
    )
    engine[:, Engine.DRIVEN_N] = engine[:, Engine.GEARED_N] + retarders_n
    engine[:, Engine.RATIO_RAD_PER_M] = ratio_rad_per_m
    extra_n = engine[:, Engine.DRIVEN_N] - samples.engine[:, Engine.DRIVEN_N]
    return replace(samples, force_n=samples.force_n + extra_n, engine=engine)


def with_measured_ratio(points: Points) -> tuple[Points, float | None]:
    """Also gives the relative change since calibration, if a calibrated gear was driven."""
    samples, engine = points.samples, points.engine
    if engine is None or samples.engine is None:
        return points, None
    closed = np.flatnonzero(engine[Engine.RATIO_RAD_PER_M] > 0)
    if not len(closed):
        return points, None
    time_s, speed_mps = points.time_s[closed], points.speed_mps[closed]
    driven_n = engine[Engine.DRIVEN_N, closed]
    measured = np.log(engine[Engine.SPEED_RADPS, closed] / speed_mps)
    slip = _SLIP_SD * driven_n / max(float(driven_n.std()), 1.0)
    delay = _DELAY_SD_S * points.slope(samples.speed_mps)[closed] / speed_mps
    winding_n = points.slope(samples.engine[:, Engine.DRIVEN_N])[closed]
    passing = np.column_stack([slip, delay, _WIND_UP_M_PER_N * winding_n / speed_mps])
    variances = _RATIO_SD**2 + (_SPEED_SD_MPS / speed_mps) ** 2
    in_gear = _gears(time_s, measured, passing, variances)
    solved = _fitted(np.column_stack([in_gear, passing]), measured, variances, in_gear.shape[1])
    if solved[-3] < 0:  # no tyre slips against its force
        passing[:, 0] = 0.0
        solved = _fitted(np.column_stack([in_gear, passing]), measured, variances, in_gear.shape[1])
    gear, slip_share = in_gear @ solved[:-3], _SLIP_SD * solved[-3]

    nearest = ((time_s[1:] + time_s[:-1]) / 2).searchsorted(samples.time_s)
    used = samples.engine[:, Engine.RATIO_RAD_PER_M]
    # A gearbox without steps has no gear to be near, and keeps the ratio of the moment.
    is_geared = np.abs(measured - passing @ solved[-3:] - gear) < _GEAR_STEP
    ratio = np.where(is_geared[nearest] & (used > 0), np.exp(gear[nearest]), used)
    changes = ratio / samples.engine[:, Engine.CALIBRATED_RAD_PER_M] - 1
    changes = changes[np.isfinite(changes) & (used > 0)]
    # On a loose surface some slip is left in the fit, and would pass for wear.
    comparable = len(changes) > max(len(used) / 10, _LEAST_SAMPLES) and slip_share < _LOOSE_SLIP
    change = float(np.median(changes)) if comparable else None
    return replace(points, samples=_levered(samples, ratio, change or 0.0)), change


def uncalibrated_share(points: Points) -> float:
    """Of the time in gear, that was in gears which the calibration does not know."""
    if (engine := points.samples.engine) is None:
        return 0.0
    in_gear = engine[engine[:, Engine.RATIO_RAD_PER_M] > 0, Engine.CALIBRATED_RAD_PER_M]
    return np.count_nonzero(np.isnan(in_gear)) / max(len(in_gear), 1)
