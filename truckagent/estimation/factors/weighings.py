"""What weighbridge tickets teach: a correction to the calibration, and how far to trust it.

A ticket shows the sum of a load's errors. Part of it is the shared errors, each known by its row.
The rest is a Gaussian process over loads: a drift of the engine's torque, an error that goes with
the mass, and one of each load's own. Their sizes are learned too, so misses widen the interval.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from truckagent.estimation.factors.driving import Tally
from truckagent.estimation.loads.drain import padded
from truckagent.estimation.loads.hypotheses import Reading
from truckagent.estimation.samples import Floats
from truckagent.estimation.sensors import SensorModel

# Sizes with their chances before any ticket. An engine's torque model drifts by 2 to 4 %.
_DRIFT_SDS = {0.003: 0.4, 0.02: 0.35, 0.04: 0.25}
_DRIFT_LOADS = {10.0: 0.05, 80.0: 0.3, 600.0: 0.65}  # how long it lasts
_UNMODELLED_SDS = (0.003, 0.005, 0.009, 0.016, 0.03, 0.06)
_UNMODELLED_DOUBT = 0.6  # σ of the logarithm of the size that the calibration states
_LIKE_MASS = 0.5  # loads within this, in the logarithm, share half of that error
_TICKET_SD = 0.002  # a scale's steps, fuel, and whether the driver was aboard
_REMEDY = "the tickets so far support no better than {floor}: enter more, both laden and empty"


class Lesson(NamedTuple):
    load: int
    mass_kg: float
    reading: Reading


class Teaching:
    def __init__(self, lessons: Sequence[Lesson], unmodelled_sd: float) -> None:
        self._loads = np.array([lesson.load for lesson in lessons], dtype=float)
        self._log_masses = np.log([lesson.mass_kg for lesson in lessons])
        self._errors = np.array([one.reading.log_mass for one in lessons]) - self._log_masses
        width = max(len(lesson.reading.row) for lesson in lessons)
        self._rows = np.array([padded(lesson.reading.row, width) for lesson in lessons])
        noise = np.diag([lesson.reading.variance + _TICKET_SD**2 for lesson in lessons])
        shapes = self._shapes(self._loads[:, None], self._log_masses[:, None])
        shapes[-1] += np.eye(len(lessons)) / 2

        sizes, log_priors = _candidates(unmodelled_sd)
        covariances = np.tensordot(sizes, shapes, 1) + noise + self._rows @ self._rows.T
        misfits = np.linalg.solve(covariances, self._errors[None, :, None])[..., 0] @ self._errors
        logs = log_priors - (misfits + np.linalg.slogdet(covariances)[1]) / 2
        self._sizes = np.exp(logs - np.logaddexp.reduce(logs)) @ sizes
        self._precision = np.linalg.inv(np.tensordot(self._sizes, shapes, 1) + noise)

    def _shapes(self, load: Floats | float, log_mass: Floats | float) -> Floats:
        """Each kind of error's correlation with the tickets'."""
        apart = np.abs(load - self._loads)
        alike = np.exp(-(((log_mass - self._log_masses) / _LIKE_MASS) ** 2) / 2) / 2
        drifts = [np.exp(-apart / loads) for loads in _DRIFT_LOADS]
        return np.array([*drifts, alike * drifts[-1]])

    def taught(self, tally: Tally, sensors: SensorModel, load: int) -> tuple[Tally, SensorModel]:
        """The tally of this load's mass as a weighbridge would show it, and what is left over."""
        information, size = tally.information, len(tally.weighted)
        rows = np.zeros((len(self._rows), size))
        rows[:, 1 : 1 + self._rows.shape[1]] = self._rows[:, : size - 1]
        covariance = self._sizes @ self._shapes(load, tally.weighted[0] / information[0, 0])
        weights = self._precision @ covariance
        # The tally's mass is the true one + weights · (errors - rows · shared errors).
        change = np.eye(size)
        change[0] -= weights @ rows
        shown = rows.T @ self._precision
        weighted = tally.weighted - information[0] * (weights @ self._errors)
        taught = replace(
            tally,
            information=change.T @ information @ change + shown @ rows,
            weighted=change.T @ weighted + shown @ self._errors,
        )
        left_sd = math.sqrt(self._sizes.sum() - weights @ covariance)
        return taught, replace(sensors, unmodelled_sd=left_sd, remedy=_REMEDY)


teaching_of = lru_cache(maxsize=4)(Teaching)


@lru_cache(maxsize=4)
def _candidates(unmodelled_sd: float) -> tuple[Floats, Floats]:
    """For each candidate, the variance of each kind of error, and the logarithm of its chance."""
    stated = max(unmodelled_sd, _UNMODELLED_SDS[0])
    sizes, chances = [], []
    for drift_sd, loads, sd in itertools.product(_DRIFT_SDS, _DRIFT_LOADS, _UNMODELLED_SDS):
        sizes.append([*(drift_sd**2 * (one == loads) for one in _DRIFT_LOADS), sd**2])
        near = math.exp(-((math.log(sd / stated) / _UNMODELLED_DOUBT) ** 2) / 2)
        chances.append(_DRIFT_SDS[drift_sd] * _DRIFT_LOADS[loads] * (near + 1e-3))
    return np.array(sizes), np.log(chances)
