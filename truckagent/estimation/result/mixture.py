"""One estimate from several, of which it is not known which is right."""

import math
from dataclasses import replace
from statistics import NormalDist

from truckagent.confidence import normal_quantile
from truckagent.estimation.result.estimate import Estimate, Target

_MAY_HAVE_CHANGED = "the load may have changed a little: more driving will tell"


def _normal(estimate: Estimate) -> NormalDist:
    """The Gaussian, in the logarithm of the mass, that has its interval."""
    assert estimate.mass_kg and estimate.relative_error
    sd = math.log1p(estimate.relative_error) / normal_quantile(estimate.confidence)
    return NormalDist(math.log(estimate.mass_kg), sd)


def moved(estimate: Estimate, factor: float, more_variance: float) -> Estimate:
    """As a part for `mixed`: this many times as heavy, and no surer."""
    normal = _normal(estimate)
    sd = math.sqrt(normal.variance + max(more_variance, 0.0))
    error = math.expm1(normal_quantile(estimate.confidence) * sd)
    return replace(estimate, mass_kg=factor * math.exp(normal.mean), relative_error=error)


def mixed(parts: list[tuple[float, Estimate]], target: Target) -> Estimate:
    """The median and tails of the mixture with these shares. All else is the first part's."""
    tail, best = (1 - target.confidence) / 2, parts[0][1]
    normals = [(share, _normal(one)) for share, one in parts if one.mass_kg and one.relative_error]
    total = sum(share for share, _ in normals)

    def quantile_kg(level: float) -> float:
        ends = [normal.inv_cdf(level) for _, normal in normals]
        low, high = min(ends), max(ends)
        while high - low > 1e-6:
            middle = (low + high) / 2
            below = sum(share * normal.cdf(middle) for share, normal in normals) < level * total
            low, high = (middle, high) if below else (low, middle)
        return math.exp(high)

    low_kg, mass_kg, high_kg = map(quantile_kg, (tail, 0.5, 1 - tail))
    error = max(high_kg / mass_kg - 1, 1 - low_kg / mass_kg)
    whole = replace(best, mass_kg=mass_kg, interval_kg=(low_kg, high_kg), relative_error=error)
    if best.status == "valid" and error > target.relative_error:
        return replace(whole, status="rough", reason=_MAY_HAVE_CHANGED)
    return whole
