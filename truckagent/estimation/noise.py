"""Coloured noise as a sum of known shapes, whose sizes are fitted by Empirical Bayes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from truckagent.estimation.points import HOP_S
from truckagent.estimation.samples import Floats

_MAX_ROUNDS = 15
_SETTLED = 0.06
_OVERFIT_POINTS = 6
# Dips, hills and long slopes.
GRADE_LENGTHS_M = (15.0, 50.0, 200.0)


@dataclass(frozen=True)
class Source:
    """One kind of noise. The prior counts as `weight` observations of size `sd`."""

    shape: Floats  # correlation between points
    sd: float
    weight: float = 1.0


def _neighbours(time_s: Floats, correlation: float) -> Floats:
    beside = correlation * (np.diff(time_s) < 1.5 * HOP_S)
    shape: Floats = np.eye(len(time_s)) + np.diag(beside, 1) + np.diag(beside, -1)
    return shape


def white(time_s: Floats) -> Floats:
    """White noise in the samples, after the overlapping windows."""
    return _neighbours(time_s, 1 / 6)


def differenced(time_s: Floats) -> Floats:
    """White noise in a speed, seen in the acceleration."""
    return _neighbours(time_s, -0.5)


def drifting(time_s: Floats, memory_s: float = 2.0) -> Floats:
    return np.exp(-np.abs(time_s[:, None] - time_s) / memory_s)


def grades(distance_m: Floats) -> list[Floats]:
    """A smooth road profile (Matérn 5/2) for each of GRADE_LENGTHS_M."""
    apart_m = np.abs(distance_m[:, None] - distance_m)
    scaled = [5**0.5 * apart_m / length_m for length_m in GRADE_LENGTHS_M]
    return [(1 + x + x * x / 3) * np.exp(-x) for x in scaled]


@dataclass(frozen=True)
class Noise:
    shapes: Floats
    variances: Floats
    freedom: Floats  # degrees of freedom behind each variance
    covariance: Floats
    precision: Floats  # its inverse, blind to a constant offset

    def part(self, *sources: int) -> Floats:
        chosen = list(sources)
        part: Floats = np.tensordot(self.variances[chosen], self.shapes[chosen], 1)
        return part

    def without_last(self) -> "Noise":
        covariance = self.covariance - self.part(-1)
        precision = _blind_to(_inverse(covariance), np.ones(len(covariance)))
        return Noise(
            self.shapes[:-1], self.variances[:-1], self.freedom[:-1], covariance, precision
        )

    def of_sum(self, weights: Floats) -> tuple[float, float]:
        """The variance of a weighted sum, and its degrees of freedom (Satterthwaite)."""
        shares = self.variances * (self.shapes @ weights @ weights)
        variance = float(weights @ self.covariance @ weights)
        freedom = variance**2 / max(float(np.sum(shares**2 / self.freedom)), 1e-300)
        # Weights that rest on fitted variances do worse than those variances promise.
        return variance * (1 + _OVERFIT_POINTS / len(weights)), freedom


def _inverse(covariance: Floats) -> Floats:
    factor, failed = dpotrf(covariance, lower=1)
    if failed:
        raise np.linalg.LinAlgError("the noise covariance is not positive definite")
    root = dtrtri(factor, lower=1)[0]
    inverse: Floats = root.T @ root
    return inverse


def _blind_to(precision: Floats, column: Floats) -> Floats:
    weighted = precision @ column
    blind: Floats = precision - np.outer(weighted, weighted / max(float(column @ weighted), 1e-12))
    return blind


def fit_noise(
    observed: Floats, regressor: Floats | None, sources: Sequence[Source], known: Floats
) -> Noise:
    """Fit the noise in observed = slope × regressor + offset + noise, by restricted likelihood.

    `known` is the part of the covariance that needs no fitting.
    """
    count = len(observed)
    shapes = np.stack([source.shape for source in sources])
    flat = shapes.reshape(len(sources), -1)
    weight = np.array([source.weight for source in sources])
    prior = weight * np.array([source.sd for source in sources]) ** 2
    ones = np.ones(count)
    observed = observed - observed.mean()
    regressor = 0 * ones if regressor is None else regressor - regressor.mean()
    slope = regressor @ observed / max(float(regressor @ regressor), 1e-12)
    # From above: a source that starts too small stays too small.
    fitted = prior / weight + np.var(observed - slope * regressor)
    for _ in range(_MAX_ROUNDS):
        variances = fitted
        covariance = known + (variances @ flat).reshape(count, count)
        precision = _blind_to(_inverse(covariance), ones)
        residual_maker = _blind_to(precision, regressor)
        weighted = residual_maker @ observed
        freedom = variances * (flat @ residual_maker.ravel()) + weight
        fitted = (variances**2 * (shapes @ weighted @ weighted) + prior) / freedom
        if np.abs(fitted / variances - 1).max() < _SETTLED:
            break
    return Noise(shapes, variances, freedom, covariance, precision)
