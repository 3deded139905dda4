"""The paper's zero-phase Wiener filter, fitted by Empirical Bayes (its section III-A).

The signal is x(k) = ξ x(k-1) + v(k), seen through white noise. With D the bidiagonal matrix
that undoes that recursion, both the likelihood and the filter are tridiagonal solves: O(N).
"""

import math
from dataclasses import dataclass

import numpy as np

from truckagent.estimation.samples import Floats

MIN_SAMPLES = 10
# The search runs over log(1 - ξ) and log κ.
_LOWEST = np.array([math.log(1e-4), math.log(1e-6)])
_HIGHEST = np.array([math.log(0.9), math.log(1e4)])
_PROBE = 0.05
_NEWTON_STEPS = 12


def _solve(diagonal: Floats, beside: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The pivots and the solution of a tridiagonal system."""
    from scipy.linalg.lapack import dptsv  # here, so that the daemon can do without SciPy

    pivots, _, solved, _ = dptsv(diagonal, beside, right)
    return pivots, solved


@dataclass(frozen=True)
class WienerFilter:
    pole: float  # ξ
    noise_ratio: float  # κ, the variance of v over that of the noise
    noise_variance: float

    @property
    def beta(self) -> float:
        """The pole of c / (1 - β q⁻¹), which run forward and backward is this filter."""
        half_sum = (self.noise_ratio + 1 + self.pole**2) / (2 * self.pole)
        return half_sum - math.sqrt(half_sum**2 - 1)

    @property
    def c(self) -> float:
        total = self.noise_ratio + 1 + self.pole**2
        return math.sqrt((1 + self.beta**2) * self.noise_ratio / total)

    def smooth(self, signal: Floats) -> Floats:
        """The solve is that forward and backward sweep, with exact ends."""
        if len(signal) < 2:
            return signal.copy()
        diagonal = np.full(len(signal), self.noise_ratio + 1 + self.pole**2)
        diagonal[[0, -1]] = self.noise_ratio + 1
        beside = np.full(len(signal) - 1, -self.pole)
        mean = signal.mean()
        smoothed: Floats = _solve(diagonal, beside, self.noise_ratio * (signal - mean))[1] + mean
        return smoothed


def _quadratic_and_log_det(signal: Floats, pole: float, noise_ratio: float) -> tuple[float, float]:
    innovations = signal.copy()
    innovations[1:] -= pole * signal[:-1]
    diagonal = np.full(len(signal), noise_ratio + 1 + pole**2)
    diagonal[0] = noise_ratio + 1
    pivots, solved = _solve(diagonal, np.full(len(signal) - 1, -pole), innovations)
    return max(float(innovations @ solved), 1e-300), float(np.log(pivots).sum())


def negative_log_likelihood(signal: Floats, pole: float, noise_ratio: float) -> float:
    """The paper's condensed form, with the noise variance profiled out."""
    count = len(signal)
    quadratic, log_det = _quadratic_and_log_det(signal, pole, noise_ratio)
    return count - count * math.log(count) + count * math.log(quadratic) + log_det


def fit_wiener(signal: Floats) -> WienerFilter:
    """Maximise the marginal likelihood of the signal less its mean."""
    if len(signal) < MIN_SAMPLES:
        raise ValueError(f"need at least {MIN_SAMPLES} samples, got {len(signal)}")
    centred = signal - signal.mean()

    def cost(at: Floats) -> float:
        return negative_log_likelihood(centred, 1 - math.exp(at[0]), math.exp(at[1]))

    starts = [np.log([gap, ratio]) for gap in (0.003, 0.1) for ratio in (0.003, 0.1, 3.0)]
    best, at = min(((cost(start), start) for start in starts), key=lambda pair: pair[0])
    # Newton's method by hand, since scipy.optimize would add 20 MB to the daemon.
    probes = _PROBE * np.eye(2)
    for _ in range(_NEWTON_STEPS):
        ahead = np.array([cost(at + probe) for probe in probes])
        behind = np.array([cost(at - probe) for probe in probes])
        slope = (ahead - behind) / (2 * _PROBE)
        curvature = np.maximum(np.abs(ahead + behind - 2 * best) / _PROBE**2, 1e-6)
        step = np.clip(-slope / curvature, -2, 2)
        gain = 0.0
        for share in (1.0, 0.4, 0.1):
            trial = np.clip(at + share * step, _LOWEST, _HIGHEST)
            if (gain := best - cost(trial)) > 0:
                best, at = best - gain, trial
                break
        if gain < 0.02:
            break
    pole, noise_ratio = 1 - math.exp(at[0]), math.exp(at[1])
    quadratic, _ = _quadratic_and_log_det(centred, pole, noise_ratio)
    return WienerFilter(pole, noise_ratio, quadratic / len(signal))
