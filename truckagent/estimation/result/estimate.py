"""A mass with its interval, and the verdict on it."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from truckagent.estimation.factors.driving import NoiseSeen, Tally
from truckagent.estimation.result.advice import advice, findings
from truckagent.estimation.sensors import SensorModel

# A run stops the first time that its interval is narrow enough, which favours lucky intervals.
_STOPPING_ALLOWANCE = 1.05
_CROWDED = 0.85  # a floor above this share of the target leaves no room for noise
MIN_VALID_S = SensorModel.min_valid_s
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
        }


def student_t(freedom: float, confidence: float) -> float:
    """The two-sided quantile. SciPy has it, but would add a third to the daemon's memory."""
    # With t = √ν tan θ the density is cos θ to the power ν - 1, on a finite range.
    edges = np.linspace(0, min(math.pi / 2, 8 / freedom**0.5), 2001)
    within = np.cumsum(np.cos((edges[1:] + edges[:-1]) / 2) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(confidence * within[-1], within, edges[1:]))


def judge(tally: Tally, sensors: SensorModel, target: Target) -> Estimate:
    mass_kg, variance, own = tally.solve()
    shared = variance - own + sensors.unmodelled_sd**2
    own *= _STOPPING_ALLOWANCE**2
    freedom = (own + shared) ** 2 / (own**2 / tally.freedom + shared**2 / _SHARED_FREEDOM)
    spread = student_t(max(freedom, _MIN_FREEDOM), target.confidence) * math.sqrt(own + shared)
    error = math.expm1(spread)
    floor = math.expm1(student_t(_SHARED_FREEDOM, target.confidence) * math.sqrt(shared))

    reason = None
    if error > target.relative_error:
        in_reach = floor < _CROWDED * target.relative_error
        reason = advice(tally, sensors, own, floor, in_reach)
    elif tally.duration_s < sensors.min_valid_s:
        reason = f"at least {sensors.min_valid_s:g} s of driving are needed to trust the interval"
    return Estimate(
        status="rough" if reason else "valid",
        confidence=target.confidence,
        reason=reason,
        mass_kg=mass_kg,
        interval_kg=(mass_kg * math.exp(-spread), mass_kg * math.exp(spread)),
        relative_error=error,
        error_floor=floor,
        excitation=tally.excitation,
        used_s=tally.duration_s,
        findings=findings(tally),
        noise=tally.noise,
    )
