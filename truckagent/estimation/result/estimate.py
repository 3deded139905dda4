"""A mass with its interval, and the verdict on it."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np

from truckagent.estimation.belief import Belief, places
from truckagent.estimation.causes import Cause
from truckagent.estimation.factors.driving import Driving, NoiseSeen
from truckagent.estimation.result import advice
from truckagent.estimation.sensors import SensorModel

# A run stops the first time that its interval is narrow enough, which favours lucky intervals.
# Luck matters less as the noise becomes known: beyond these degrees of freedom the allowance fades.
_STOPPING_ALLOWANCE, _LUCKY_FREEDOM = 0.05, 60.0
_CROWDED = 0.85  # a floor above this share of the target leaves no room for noise
_MIN_FREEDOM = 3.0  # the noise's priors alone are worth this many points
_SHARED_FREEDOM = 60.0  # a calibration's doubts rest on hundreds of points, but on a model too


@dataclass(frozen=True)
class Target:
    relative_error: float = 0.039
    confidence: float = 0.99


@dataclass(frozen=True)
class Estimate:
    status: Literal["valid", "rough", "none"]
    confidence: float
    reason: str | None
    mass_kg: float | None = None
    interval_kg: tuple[float, float] | None = None
    relative_error: float | None = None  # the interval's larger side, over the mass
    error_floor: float | None = None  # what would be left of it after endless driving
    excitation: float = 0.0
    used_s: float = 0.0
    findings: tuple[str, ...] = ()  # what was noticed of the truck, whatever the status
    noise: NoiseSeen | None = None
    limited_by: str | None = None  # the largest part of the interval, whatever the status,
    next_step: str | None = None  # and what would shrink it
    level_from: tuple[str, ...] = ()  # "calibration" or "sister", "tickets", "tare", "own weights"

    def to_json(self) -> dict[str, Any]:
        interval_kg = self.interval_kg
        return {
            "status": self.status,
            "mass_kg": self.mass_kg and round(self.mass_kg, 1),
            "interval_kg": interval_kg and [round(bound_kg, 1) for bound_kg in interval_kg],
            "confidence": self.confidence,
            "reason": self.reason,
            "relative_error": self.relative_error and round(self.relative_error, 5),
            "error_floor": self.error_floor and round(self.error_floor, 5),
            "excitation": round(self.excitation, 1),
            "used_s": round(self.used_s, 1),
            "findings": list(self.findings),
            "limited_by": self.limited_by,
            "next_step": self.next_step,
            "level_from": list(self.level_from),
        }


@lru_cache(maxsize=8)  # every estimate asks for its floor's
def student_t(freedom: float, confidence: float) -> float:
    """The two-sided quantile. SciPy has it, but would add a third to the daemon's memory."""
    # With t = √ν tan θ the density is cos θ to the power ν - 1, on a finite range.
    edges = np.linspace(0, min(math.pi / 2, 8 / freedom**0.5), 2001)
    within = np.cumsum(np.cos((edges[1:] + edges[:-1]) / 2) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(confidence * within[-1], within, edges[1:]))


def _variances(driving: Driving, belief: Belief) -> tuple[float, float]:
    """Of the mass's logarithm: the part that more driving would remove, and the rest."""
    factor, at = driving.factor, places(advice.TRUE_MASS, belief.names)
    row = factor.information[factor.names.index("log_mass")]
    with_mass = belief.covariance[at].sum(axis=0)
    follows = float(with_mass[places(factor.names, belief.names)] @ row)  # the load's own driving
    variance = float(with_mass[at].sum())
    own = min(follows**2 * driving.own_variance, variance)
    return own * driving.totals.overdispersion, variance - own


def judge(
    driving: Driving, belief: Belief, sensors: SensorModel, target: Target, ticket: str | None
) -> Estimate:
    """`belief` holds the driving and all else. `ticket` is the one to ask for, if any can help."""
    totals, mass_kg = driving.totals, math.exp(belief.of_sum(advice.TRUE_MASS, np.ones(2)).mean)
    own, shared = _variances(driving, belief)
    own *= (1 + _STOPPING_ALLOWANCE * min(_LUCKY_FREEDOM / totals.freedom, 1.0)) ** 2
    freedom = (own + shared) ** 2 / (own**2 / totals.freedom + shared**2 / _SHARED_FREEDOM)
    spread = student_t(max(freedom, _MIN_FREEDOM), target.confidence) * math.sqrt(own + shared)
    error = math.expm1(spread)
    floor = math.expm1(student_t(_SHARED_FREEDOM, target.confidence) * math.sqrt(shared))

    parts = advice.variance_by_cause(driving, belief, sensors, own, shared)
    largest, reason = parts.most_common(1)[0][0], None
    remedy = sensors.remedy.format(floor=f"±{100 * floor:.1f} %", ticket=ticket)
    if error > target.relative_error:
        in_reach = floor < _CROWDED * target.relative_error
        reason = advice.advice(parts, totals, remedy, in_reach)
    elif totals.duration_s < sensors.min_valid_s:
        reason = f"at least {sensors.min_valid_s:g} s of driving are needed to trust the interval"
    return Estimate(
        status="rough" if reason else "valid",
        confidence=target.confidence,
        reason=reason,
        mass_kg=mass_kg,
        interval_kg=(mass_kg * math.exp(-spread), mass_kg * math.exp(spread)),
        relative_error=error,
        error_floor=floor,
        excitation=totals.excitation,
        used_s=totals.duration_s,
        findings=advice.findings(totals),
        noise=driving.noise,
        limited_by=largest.what,
        next_step=ticket
        if ticket and largest.is_lasting and largest is not Cause.COLD
        else advice.remedy_for(largest, totals, remedy),
    )
