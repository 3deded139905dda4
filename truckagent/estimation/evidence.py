"""What windows of samples say about the mass, and how they add up.

Errors of the calibration are shared by all windows, so they do not average out. They are
estimated along with the logarithm of the mass, each with a unit prior, in an information filter.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from truckagent.estimation.samples import Floats

MIN_MASS_KG = 1_000.0
MAX_MASS_KG = 1_000_000.0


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

    def surprise(self, evidence: Evidence) -> tuple[float, float]:
        """How far a window is from what the tally predicts, and the σ of that difference."""
        row = np.concatenate([[1.0], evidence.shared])
        solved = np.linalg.solve(self.information, row)
        difference = math.log(evidence.mass_kg) - float(solved @ self.weighted)
        return difference, math.sqrt(evidence.variance + float(solved @ row))

    def plus(self, evidence: Evidence) -> "Tally":
        row = np.concatenate([[1.0], evidence.shared])
        weight = 1 / evidence.variance
        information, weighted = self.information, self.weighted
        if not len(weighted):
            information, weighted = np.diag([0.0] + [1.0] * len(evidence.shared)), 0 * row
        difference, sd = self.surprise(evidence) if self.windows else (0.0, 1.0)
        return Tally(
            information + weight * np.outer(row, row),
            weighted + weight * row * math.log(evidence.mass_kg),
            self.windows + 1,
            self.scatter + (difference / sd) ** 2,
            self.weight + weight,
            self.weight_doubt + weight**2 / evidence.freedom,
            self.excitation + evidence.excitation,
            self.duration_s + evidence.duration_s,
            self.unseen_weight + (0.0 if evidence.grade_seen else weight),
        )

    def solve(self) -> tuple[float, float, float]:
        """The mass, its relative variance, and the part of that which more driving removes."""
        first = np.linalg.solve(self.information, np.eye(len(self.weighted))[0])
        variance = float(first[0])
        own = min(max(variance - float(first[1:] @ first[1:]), 1 / self.weight), variance)
        # Windows that disagree more than their noise allows have an error that we did not model.
        excess = max(self.scatter / max(self.windows - 1, 1) - 1, 0.0) * (1 - 1 / self.windows)
        return math.exp(first @ self.weighted), variance + excess * own, (1 + excess) * own

    @property
    def freedom(self) -> float:
        return self.weight**2 / self.weight_doubt

    def to_json(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_json(cls, saved: Any) -> "Tally":
        """Raises ValueError."""
        try:
            values: dict[str, Any] = {
                name: type(default)(saved[name])
                for name, default in vars(cls()).items()
                if not isinstance(default, np.ndarray)
            }
            if values["windows"] == 0:
                return cls()
            arrays = [np.array(saved[name], dtype=float) for name in ("information", "weighted")]
            tally = cls(arrays[0], arrays[1], **values)
            mass_kg, _, own = tally.solve()
            sound = MIN_MASS_KG / 2 < mass_kg < 2 * MAX_MASS_KG and tally.freedom > 0
            sound = sound and own > 0 and math.isfinite(sum(values.values()))
        except (KeyError, TypeError, IndexError, ArithmeticError) as error:
            raise ValueError(f"malformed tally: {error!r}") from error
        if not sound:
            raise ValueError("malformed tally: its figures are impossible")
        return tally
