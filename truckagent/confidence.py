"""From a confidence level to standard deviations, for the planner and the estimator alike."""

from statistics import NormalDist


def normal_quantile(confidence: float) -> float:
    """Two-sided: 2.58 for 99 %."""
    return NormalDist().inv_cdf((1 + confidence) / 2)
