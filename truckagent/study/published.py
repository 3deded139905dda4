"""The paper's estimator as published: nothing corrected, and noise taken to be white."""

import math

import numpy as np

from truckagent.estimation import Samples
from truckagent.estimation.paper.filters import filtered
from truckagent.estimation.paper.wiener import MIN_SAMPLES
from truckagent.estimation.samples import Floats, Rejection
from truckagent.study import paper
from truckagent.study.outcome import Answer

_CHI_SQUARE = -2 * math.log1p(-paper.CONFIDENCE)  # two degrees of freedom: mass and offset


def _usable(samples: Samples, sign: int) -> tuple[Samples, Floats]:
    """Where the force model holds, with the Wiener-filtered accelerometer."""
    samples = samples[(samples.rejected == Rejection.ACCEPTED) & np.isfinite(samples.accel_mps2)]
    raw_mps2 = sign * samples.accel_mps2
    if len(samples) < MIN_SAMPLES:
        return samples, raw_mps2
    return samples, filtered(samples, raw_mps2, samples.accel_stride, "wiener")


def target_reached_s(samples: Samples, sign: int) -> float | None:
    """When the plain sum of squares reaches the paper's 600, if it does."""
    if np.nansum(samples.accel_mps2**2) < paper.EXCITATION:
        return None  # filtering only takes away, and fitting the filter takes time
    samples, accel_mps2 = _usable(samples, sign)
    row = int(np.searchsorted(np.cumsum(accel_mps2**2), paper.EXCITATION))
    return float(samples.time_s[row]) if row < len(samples) else None


def estimate_as_published(samples: Samples, sign: int) -> Answer:
    """Least squares with an offset. `sign` is the way round that the accelerometer is mounted."""
    samples, accel_mps2 = _usable(samples, sign)
    if len(samples) < MIN_SAMPLES or not np.ptp(accel_mps2):
        return Answer()
    x, y = accel_mps2 - accel_mps2.mean(), samples.force_n - samples.force_n.mean()
    mass_kg = float(x @ y / (x @ x))
    noise_variance = float(np.sum((y - mass_kg * x) ** 2)) / (len(samples) - 2)
    half_kg = math.sqrt(_CHI_SQUARE * noise_variance / float(accel_mps2 @ accel_mps2))
    return Answer(mass_kg, (mass_kg - half_kg, mass_kg + half_kg))
