"""The grade along the road."""

import math
import random
from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Road:
    """A mean grade plus sine waves over distance. Uphill is positive."""

    mean_grade_pct: float = 0.0
    waves: tuple[tuple[float, float, float], ...] = ()  # amplitude %, wavelength m, phase rad

    @classmethod
    def flat(cls) -> Self:
        return cls()

    @classmethod
    def constant(cls, grade_pct: float) -> Self:
        return cls(grade_pct)

    @classmethod
    def rolling(cls, seed: int, amplitude_pct: float = 2.0) -> Self:
        """Within ±amplitude_pct, and short enough to change during one manoeuvre."""
        rng = random.Random(f"road {seed}")
        short = (0.6 * amplitude_pct, rng.uniform(80, 200), rng.uniform(0, math.tau))
        long = (0.4 * amplitude_pct, rng.uniform(200, 600), rng.uniform(0, math.tau))
        return cls(0.0, (short, long))

    def grade_pct(self, distance_m: float) -> float:
        grade_pct = self.mean_grade_pct
        for amplitude_pct, wavelength_m, phase_rad in self.waves:
            grade_pct += amplitude_pct * math.sin(math.tau * distance_m / wavelength_m + phase_rad)
        return grade_pct


FLAT = Road.flat()
