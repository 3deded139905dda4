"""What windows of samples say about the mass, and how they add up.

Errors of the calibration are shared by all windows, so they do not average out. They are
estimated along with the logarithm of the mass, each with a unit prior, in an information filter.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from truckagent.estimation.causes import Cause
from truckagent.estimation.samples import Floats

MIN_MASS_KG = 1_000.0
MAX_MASS_KG = 1_000_000.0
_SINCE_VERSION_2 = ("speedless_weight", "tank_weight", "tank_share", "ratio_weight", "ratio_change")


@dataclass(frozen=True)
class NoiseSeen:
    """The noise in acceleration - force / mass, as a planner needs it. Each is a σ in one point."""

    white_mps2: float
    differenced_mps2: float  # from a noisy wheel speed
    drift_mps2: float
    drift_s: float  # the memory of the drift
    wander_mps2: float  # per √s: the random walk that stands for things switching
    # Saved loads hold this too, so the later parts have defaults.
    transient_s: float = 0.01  # times the jerk
    # Along a rough road. The first two then hold for `noise.ROUGH_AT_MPS`.
    patches_mps2: float = 0.0
    tank_size: float = 0.0  # the mass that swings, or well may, over the rest
    tank_hz: float = 0.0  # 0 until it is found


@dataclass(frozen=True)
class Evidence:
    """One window's result. Errors are relative to the mass."""

    mass_kg: float
    variance: float  # of the error that belongs to this window alone
    freedom: float
    shared: Floats  # the error for one σ of each shared source
    excitation: float  # Σ(a - ā)² at 100 Hz
    duration_s: float
    grade_seen: bool
    has_speed: bool = True
    causes: Floats = field(default_factory=lambda: np.eye(len(Cause))[0])  # shares of `variance`
    noise: NoiseSeen | None = None
    tank_share: float = 0.0  # of the mass, that was found to swing
    ratio_change: float | None = None  # of engine over road speed, since calibration


@dataclass(frozen=True)
class Tally:
    """The sum of any number of windows, in constant memory.

    One with no windows may still hold information on the shared errors, learned from other loads.
    """

    information: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    weighted: Floats = field(default_factory=lambda: np.zeros(0))
    windows: int = 0
    scatter: float = 0.0  # χ² of each window against those before it
    weight: float = 0.0
    weight_doubt: float = 0.0  # Σ weight² / degrees of freedom
    excitation: float = 0.0
    duration_s: float = 0.0
    unseen_weight: float = 0.0  # of the windows that had no view of the grade
    # For the advice. Each is a sum over the windows, by weight.
    causes: Floats = field(default_factory=lambda: np.zeros(len(Cause)))
    speedless_weight: float = 0.0
    tank_weight: float = 0.0
    tank_share: float = 0.0
    ratio_weight: float = 0.0
    ratio_change: float = 0.0
    noise: NoiseSeen | None = None  # the latest window's; not saved

    def widened(self, evidence: Evidence) -> "Tally":
        """With unit priors for the shared errors that a tally from an earlier release lacks."""
        size = 1 + len(evidence.shared)
        if len(self.weighted) >= size:
            return self
        information, had = np.diag([0.0] + [1.0] * (size - 1)), len(self.weighted)
        information[:had, :had] = self.information
        return replace(
            self, information=information, weighted=np.pad(self.weighted, (0, size - had))
        )

    def surprise(self, evidence: Evidence) -> tuple[float, float]:
        """How far a window is from what the tally predicts, and the σ of that difference."""
        row = np.concatenate([[1.0], evidence.shared])
        whole = self.widened(evidence)
        solved = np.linalg.solve(whole.information, row)
        difference = math.log(evidence.mass_kg) - float(solved @ whole.weighted)
        return difference, math.sqrt(evidence.variance + float(solved @ row))

    def plus(self, evidence: Evidence) -> "Tally":
        row = np.concatenate([[1.0], evidence.shared])
        weight = 1 / evidence.variance
        whole = self.widened(evidence)
        difference, sd = self.surprise(evidence) if self.windows else (0.0, 1.0)
        return replace(
            self,
            information=whole.information + weight * np.outer(row, row),
            weighted=whole.weighted + weight * row * math.log(evidence.mass_kg),
            windows=self.windows + 1,
            scatter=self.scatter + (difference / sd) ** 2,
            weight=self.weight + weight,
            weight_doubt=self.weight_doubt + weight**2 / evidence.freedom,
            excitation=self.excitation + evidence.excitation,
            duration_s=self.duration_s + evidence.duration_s,
            unseen_weight=self.unseen_weight + weight * (not evidence.grade_seen),
            causes=self.causes + weight * evidence.causes,
            speedless_weight=self.speedless_weight + weight * (not evidence.has_speed),
            tank_weight=self.tank_weight + weight * (evidence.tank_share > 0),
            tank_share=self.tank_share + weight * evidence.tank_share,
            ratio_weight=self.ratio_weight + weight * (evidence.ratio_change is not None),
            ratio_change=self.ratio_change + weight * (evidence.ratio_change or 0.0),
            noise=evidence.noise,
        )

    def shared_parts(self) -> Floats:
        """What each shared error adds to the mass's relative variance."""
        first: Floats = np.linalg.solve(self.information, np.eye(len(self.weighted))[0])
        return first[1:] ** 2

    def solve(self) -> tuple[float, float, float]:
        """The mass, its relative variance, and the part of that which more driving removes."""
        first = np.linalg.solve(self.information, np.eye(len(self.weighted))[0])
        variance = float(first[0])
        own = min(max(variance - float(first[1:] @ first[1:]), 1 / self.weight), variance)
        # Windows that disagree more than their noise allows have an error that we did not model.
        # Up to one σ of that χ² is chance.
        others = max(self.windows - 1, 1)
        excess = max(self.scatter / others - 1 - math.sqrt(2 / others), 0.0)
        return math.exp(first @ self.weighted), variance + excess * own, (1 + excess) * own

    @property
    def freedom(self) -> float:
        return self.weight**2 / self.weight_doubt

    def to_json(self) -> dict[str, Any]:
        saved = {name: value for name, value in vars(self).items() if name != "noise"}
        return {name: np.asarray(value).tolist() for name, value in saved.items()}

    @classmethod
    def from_json(cls, saved: Any) -> "Tally":
        """Raises ValueError."""
        try:
            values: dict[str, Any] = {
                name: type(default)(saved.get(name, 0) if name in _SINCE_VERSION_2 else saved[name])
                for name, default in vars(cls()).items()
                if isinstance(default, int | float)
            }
            if values["windows"] == 0:
                return cls()
            arrays = [np.array(saved[name], dtype=float) for name in ("information", "weighted")]
            causes = np.array(saved.get("causes", [values["weight"]]), dtype=float).reshape(-1)
            causes = np.pad(causes, (0, len(Cause) - len(causes)))
            tally = cls(arrays[0], arrays[1], causes=causes, **values)
            mass_kg, _, own = tally.solve()
            sound = MIN_MASS_KG / 2 < mass_kg < 2 * MAX_MASS_KG and tally.freedom > 0
            sound = sound and own > 0 and math.isfinite(sum(values.values()) + causes.sum())
        except (AttributeError, KeyError, TypeError, IndexError, ArithmeticError) as error:
            raise ValueError(f"malformed tally: {error!r}") from error
        if not sound:
            raise ValueError("malformed tally: its figures are impossible")
        return tally
