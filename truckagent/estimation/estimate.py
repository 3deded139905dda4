"""A mass with its interval, and the verdict on it."""

import math
from dataclasses import dataclass
from typing import Any, Literal

from scipy.special import stdtrit

from truckagent.estimation.evidence import Tally
from truckagent.estimation.sensors import SensorModel

# A run stops the first time that its interval is narrow enough, which favours lucky intervals.
_STOPPING_ALLOWANCE = 1.05
_CROWDED = 0.85  # a floor above this share of the target leaves no room for noise
MIN_VALID_S = 7.0  # less shows too little of the noise, and hardly a swing each way
_MIN_FREEDOM = 3.0
_SHARED_FREEDOM = 60.0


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
        }


def judge(tally: Tally, sensors: SensorModel, target: Target) -> Estimate:
    mass_kg, variance, own = tally.solve()
    shared = variance - own + sensors.unmodelled_sd**2
    own *= _STOPPING_ALLOWANCE**2
    freedom = (own + shared) ** 2 / (own**2 / tally.freedom + shared**2 / _SHARED_FREEDOM)
    level = (1 + target.confidence) / 2
    spread = float(stdtrit(max(freedom, _MIN_FREEDOM), level)) * math.sqrt(own + shared)
    error = math.expm1(spread)
    floor = math.expm1(float(stdtrit(_SHARED_FREEDOM, level)) * math.sqrt(shared))

    advice = []
    if error > target.relative_error:
        if floor >= _CROWDED * target.relative_error:
            advice.append(sensors.remedy.format(floor=f"±{100 * floor:.1f} %"))
        if floor < target.relative_error or own > shared / 4:
            advice.append("more excitation is needed: speed up and slow down firmly in one gear")
        if tally.unseen_weight > tally.weight / 2 and sensors.unseen_grade_pct:
            advice.append("no accelerometer shows the grade")
    elif tally.duration_s < MIN_VALID_S:
        advice.append(f"at least {MIN_VALID_S:g} s of driving are needed to trust the interval")
    return Estimate(
        status="rough" if advice else "valid",
        confidence=target.confidence,
        reason="; ".join(advice) or None,
        mass_kg=mass_kg,
        interval_kg=(mass_kg * math.exp(-spread), mass_kg * math.exp(spread)),
        relative_error=error,
        error_floor=floor,
        excitation=tally.excitation,
        used_s=tally.duration_s,
    )
