"""The ratio of engine to road speed, measured over a whole window.

It turns torque into force, and grows by up to 3 % as the drive tyres wear. From moment to moment
it also holds the tyres' slip and the sensors' delays, which add no force and are fitted out here.
"""

from dataclasses import replace

import numpy as np

from truckagent.estimation.points import Points
from truckagent.estimation.samples import Engine

_GEAR_STEP = 0.05  # under half the step between two gears of a splitter box
_SPEED_SD_MPS = 0.01  # in a point
_RATIO_SD = 0.002  # what is left of the driveline's shuffle
_SLIP_SD = 0.02  # at the window's typical force; gravel slips about this much
_LOOSE_SLIP = 0.008  # more than asphalt gives
_DELAY_SD_S = 0.03
_WIND_UP_M_PER_N = 3e-6  # shafts, tyres and backlash give by about 3 cm for 10 kN


def with_measured_ratio(points: Points) -> tuple[Points, float | None]:
    """Also gives the relative change since calibration, if a calibrated gear was driven."""
    samples, engine = points.samples, points.engine
    if engine is None or samples.engine is None:
        return points, None
    closed = np.flatnonzero(engine[Engine.RATIO_RAD_PER_M] > 0)
    if not len(closed):
        return points, None
    speed_mps, driven_n = points.speed_mps[closed], engine[Engine.DRIVEN_N, closed]
    measured = np.log(engine[Engine.SPEED_RADPS, closed] / speed_mps)
    order = np.sort(measured)
    borders = order[1:][np.diff(order) > _GEAR_STEP]
    in_gear = borders.searchsorted(measured, "right")[:, None] == np.arange(len(borders) + 1)
    slip = _SLIP_SD * driven_n / max(float(driven_n.std()), 1.0)
    delay = _DELAY_SD_S * points.slope(samples.speed_mps)[closed] / speed_mps
    winding_n = points.slope(samples.engine[:, Engine.DRIVEN_N])[closed]
    winding = _WIND_UP_M_PER_N * winding_n / speed_mps
    columns = np.column_stack([in_gear, slip, delay, winding])
    weighted = columns.T / (_RATIO_SD**2 + (_SPEED_SD_MPS / speed_mps) ** 2)
    prior = np.diag([0.0] * in_gear.shape[1] + [1.0] * 3)
    solved = np.linalg.solve(weighted @ columns + prior, weighted @ measured)
    gears, slip_share = solved[:-3], _SLIP_SD * solved[-3]

    used = samples.engine[:, Engine.RATIO_RAD_PER_M]
    apart = gears - np.log(np.maximum(used, 1e-3))[:, None]
    nearest = apart[np.arange(len(used)), np.abs(apart).argmin(axis=1)]
    # A gearbox without steps has no gear to be near, and keeps the ratio of the moment.
    correction = np.where(np.abs(nearest) < _GEAR_STEP, np.expm1(nearest), 0.0)
    force_n = samples.force_n + correction * samples.engine[:, Engine.DRIVEN_N]
    changes = used * (1 + correction) / samples.engine[:, Engine.CALIBRATED_RAD_PER_M] - 1
    changes = changes[np.isfinite(changes) & (used > 0)]
    # On a loose surface the calibrated ratio may hold slip as well, and the two do not compare.
    comparable = len(changes) > len(used) / 10 and slip_share < _LOOSE_SLIP
    change = float(np.median(changes)) if comparable else None
    return replace(points, samples=replace(samples, force_n=force_n)), change
