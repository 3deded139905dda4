"""Coloured noise as a sum of known shapes, whose sizes are fitted by Empirical Bayes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from truckagent.estimation.samples import Floats

_MAX_ROUNDS = 10
_SETTLED = 0.08  # relative change of a variance; the interval then moves by under 4 %
_SEARCH_ROUNDS = (0, 2, 5)  # the variances need a few rounds to follow what was found
_SWINGS_HZ = np.array([0.08, 0.13, 0.2, 0.3, 0.45, 0.7])  # the pace of any manoeuvre
_LIKENING_ROUNDS = 60
_WINDOW_LAG_S = 0.2  # a first-order lag that smooths as a one-second Hann window does
DRIFT_MEMORY_S = 2.0  # a gust
PATCH_M = 4.0  # soft and firm ground alternate over a few metres
ROUGH_AT_MPS = 4.0  # the speed for which a rough road's noise is stated


@dataclass(frozen=True)
class Source:
    """One kind of noise. The prior counts as `weight` observations of size `sd`."""

    shape: Floats  # correlation between points
    sd: float
    weight: float = 1.0


def drifting(time_s: Floats, memory_s: float = DRIFT_MEMORY_S) -> Floats:
    """Exponentially correlated noise, after the points' window has smoothed it."""
    apart_s = np.abs(time_s[:, None] - time_s)
    slow, quick = (
        lag_s * np.exp(-np.minimum(apart_s / lag_s, 40)) for lag_s in (memory_s, _WINDOW_LAG_S)
    )
    shape: Floats = (slow - quick) / (memory_s - _WINDOW_LAG_S)
    return shape


def patchy(distance_m: Floats, duration_s: float) -> Floats:
    """The same along the road: the slower the truck, the less it changes in a second."""
    speed_mps = max(float(distance_m[-1]) / duration_s, 0.5)
    return drifting(distance_m / speed_mps, max(PATCH_M / speed_mps, 1.5 * _WINDOW_LAG_S))


def smooth(along: Floats, scale: float) -> Floats:
    """A grade or a wind that changes smoothly over about this distance or time (Matérn 5/2)."""
    apart = np.minimum(5**0.5 * np.abs(along[:, None] - along) / scale, 40.0)
    shape: Floats = (1 + apart + apart * apart / 3) * np.exp(-apart)
    return shape


def likened(covariance: Floats, shapes: Floats, time_s: Floats) -> Floats:
    """The variance of each shape in the sum whose spectrum is most like that of `covariance`."""
    taper = np.hanning(len(time_s) + 2)[1:-1]
    waves = np.exp(2j * np.pi * _SWINGS_HZ[:, None] * time_s)
    waves = taper * (waves - (waves @ taper)[:, None] / taper.sum())
    probes = np.stack([waves.real, waves.imag])
    wanted, *spectra = (np.sum(probes @ one * probes, axis=(0, 2)) for one in (covariance, *shapes))
    wanted = np.maximum(wanted, 1e-14)  # rounding may take a smooth shape's below zero
    each, variances = np.array(spectra), np.full(len(shapes), float(np.diag(covariance).mean()))
    for _ in range(_LIKENING_ROUNDS):  # multiplicative steps, which keep every variance positive
        total = variances @ each
        variances *= (each @ (wanted / total**2)) / (each @ (1 / total))
    return variances


@dataclass(frozen=True)
class Noise:
    shapes: Floats
    variances: Floats
    freedom: Floats  # degrees of freedom behind each variance
    covariance: Floats  # of all the noise, fitted or known

    def part(self, *sources: int) -> Floats:
        chosen = list(sources)
        part: Floats = np.tensordot(self.variances[chosen], self.shapes[chosen], 1)
        return part

    def shares(self, weights: Floats) -> Floats:
        """What each source adds to the variance of a weighted sum."""
        shares: Floats = self.variances * (self.shapes @ weights @ weights)
        return shares

    def cautious_shares(self, weights: Floats) -> Floats:
        """The same, but the less a variance is known, the more the weights suffer for its error."""
        shares: Floats = self.shares(weights) * (1 + 2 / (self.freedom + 1))
        return shares

    def freedom_of(self, weights: Floats, variance: float) -> float:
        """The degrees of freedom of that sum's whole variance (Satterthwaite)."""
        return variance**2 / max(float(np.sum(self.shares(weights) ** 2 / self.freedom)), 1e-300)


def overfit(count: int) -> float:
    """Weights that rest on fitted variances do worse than promised: about one point a source."""
    return 1 + 6 / count


def blind_to(precision: Floats, column: Floats) -> Floats:
    weighted = precision @ column
    blind: Floats = precision - np.outer(weighted, weighted / max(float(column @ weighted), 1e-12))
    return blind


def precision_of(covariance: Floats) -> Floats:
    """The inverse, blind to a constant offset. Raises LinAlgError."""
    return blind_to(np.asarray(np.linalg.inv(covariance), np.float64), np.ones(len(covariance)))


def fit_noise(
    observed: Floats,
    regressor: Floats | None,
    sources: Sequence[Source],
    known: Floats,
    search: Callable[[Floats], Floats] | None = None,
    suspected: Floats | None = None,
) -> Noise:
    """Fit the noise in observed = slope × regressor + offset + noise, by restricted likelihood.

    `known` is the part of the covariance that needs no fitting. `search` is given the precision
    of all the rest, and returns the covariance of the rare events that it finds. `suspected`
    stands in for its first answer.
    """
    count = len(observed)
    shapes = np.stack([source.shape for source in sources])
    flat = shapes.reshape(len(sources), -1)
    weight = np.array([source.weight for source in sources])
    prior = weight * np.array([source.sd for source in sources]) ** 2
    observed = observed - observed.mean()
    regressor = 0 * observed if regressor is None else regressor - regressor.mean()
    rest = observed - regressor * (regressor @ observed) / max(float(regressor @ regressor), 1e-12)
    # From above: a source that starts too small stays too small.
    fitted = prior / weight + (np.median(np.abs(np.diff(rest))) ** 2 / 2 if search else rest.var())
    events = 0.0 if suspected is None else suspected
    for number in range(_MAX_ROUNDS):
        variances = fitted
        steady = known + (variances @ flat).reshape(count, count)
        if search and number in _SEARCH_ROUNDS and (number or suspected is None):
            events = search(blind_to(precision_of(steady), regressor))
        covariance = steady + events
        residual_maker = blind_to(precision_of(covariance), regressor)
        weighted = residual_maker @ observed
        freedom = variances * (flat @ residual_maker.ravel()) + weight
        fitted = (variances**2 * (shapes @ weighted @ weighted) + prior) / freedom
        searched = not search or number >= _SEARCH_ROUNDS[-1]
        if searched and np.abs(fitted / variances - 1).max() < _SETTLED:
            break
    return Noise(shapes, variances, freedom, covariance)
