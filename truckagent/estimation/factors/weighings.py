"""Loads whose mass is known from elsewhere, as one factor: they give the truck its level.

A weighing shows the sum of a load's errors. Part of it is the unknowns', by the load's reading.
The rest is a Gaussian process over loads: a drift of the engine's torque, an error that goes with
the mass, and one of each load's own. Their sizes are learned too, so misses widen the interval.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from truckagent.estimation.belief import Belief, Factor, Floats, places, union
from truckagent.estimation.factors.driving import Reading

# Sizes with their chances before any ticket. An engine's torque model drifts by 2 to 4 %.
_DRIFT_SDS = {0.003: 0.4, 0.02: 0.35, 0.04: 0.25}
_DRIFT_LOADS = {10.0: 0.03, 80.0: 0.3, 600.0: 0.67}  # how long it lasts
_UNMODELLED_SDS = (0.003, 0.005, 0.009, 0.016, 0.03, 0.06)
_UNMODELLED_DOUBT = 0.6  # σ of the logarithm of the size that the calibration states
_LIKE_MASS = 0.5  # loads within this, in the logarithm, share half of that error
_LEAST_SD = 1e-5


@dataclass(frozen=True)
class Weighed:
    """One load: its true log mass is ln `mass_kg` + Σ weight × unknown over `errors`, ± `sd`."""

    load: int
    reading: Reading
    mass_kg: float
    sd: float
    errors: tuple[tuple[str, float], ...] = ()


class Weighings:
    """`belief` is what is known of the truck without them. It only helps to size the errors."""

    def __init__(self, weighed: Sequence[Weighed], belief: Belief, unmodelled_sd: float) -> None:
        self._unmodelled_sd, self._count = max(unmodelled_sd, _LEAST_SD), len(weighed)
        if not weighed:
            return
        self._names = union(*(one.reading.names + tuple(dict(one.errors)) for one in weighed))
        self._rows = np.zeros((len(weighed), len(self._names)))
        for row, one in zip(self._rows, weighed, strict=True):
            row[places(one.reading.names, self._names)] = one.reading.slopes
            for name, weight in one.errors:
                row[self._names.index(name)] -= weight
        # Each is rows @ unknowns + the Gaussian process + noise.
        self._seen = np.array([math.log(one.mass_kg) - one.reading.intercept for one in weighed])
        self._loads = np.array([one.load for one in weighed], dtype=float)
        self._log_masses = np.array([one.reading.log_mass(belief).mean for one in weighed])

        shapes = self._shapes(self._loads[:, None], self._log_masses[:, None])
        same_load = self._loads[:, None] == self._loads
        shapes[-1] += same_load / 2
        noise = same_load * np.array([one.reading.variance for one in weighed])
        noise = (noise + noise.T) / 2 + np.diag([one.sd**2 for one in weighed])
        known = belief.over(self._names)
        errors = self._seen - self._rows @ known.mean
        sizes, log_priors = _candidates(unmodelled_sd)
        covariances = np.tensordot(sizes, shapes, 1)
        covariances += noise + self._rows @ known.covariance @ self._rows.T
        misfits = np.linalg.solve(covariances, errors[None, :, None])[..., 0] @ errors
        logs = log_priors - (misfits + np.linalg.slogdet(covariances)[1]) / 2
        self.variances = np.exp(logs - np.logaddexp.reduce(logs)) @ sizes  # of each kind of error
        self._precision = np.linalg.inv(np.tensordot(self.variances, shapes, 1) + noise)
        self._factor = Factor.observing(self._names, self._rows, self._seen, self._precision)

    def _shapes(self, load: Floats | float, log_mass: Floats | float) -> Floats:
        """Each kind of error's correlation with the weighed loads'."""
        apart = np.abs(load - self._loads)
        alike = np.exp(-(((log_mass - self._log_masses) / _LIKE_MASS) ** 2) / 2) / 2
        # Wear is smooth (Matérn 3/2). What is sudden is left to the quickest drift.
        drifts = [(1 + 3**0.5 * apart / n) * np.exp(-(3**0.5) * apart / n) for n in _DRIFT_LOADS]
        return np.array([*drifts, alike * drifts[-1]])

    def factor(self, load: int, mass_kg: float) -> Factor:
        """Over the truck, and "unmodelled" of the load with this number and about this mass."""
        if not self._count:
            return Factor.of_sum({"unmodelled": 1.0}, 0.0, self._unmodelled_sd**2)
        covariance = self.variances @ self._shapes(load, math.log(mass_kg))
        weights = self._precision @ covariance
        # unmodelled = weights · (seen - rows @ unknowns), and a part that no weighing shows.
        terms = dict(zip(self._names, (weights @ self._rows).tolist(), strict=True))
        left = float(self.variances.sum() - weights @ covariance)
        value = float(weights @ self._seen)
        return self._factor * Factor.of_sum(terms | {"unmodelled": 1.0}, value, left)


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
