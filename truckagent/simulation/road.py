"""The grade and the bends along the road."""

import math
import random
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self


@dataclass(frozen=True)
class Bend:
    """The driver winds the wheel on and off over the first and last parts of it."""

    EASING: ClassVar[float] = 0.3  # of its length, at each end
    MEAN_OVER_PEAK: ClassVar[float] = 1 - EASING

    start_m: float
    length_m: float
    curvature_per_m: float  # at its tightest; left is positive


@dataclass(frozen=True)
class Road:
    """A mean grade plus sine waves over distance. Uphill is positive."""

    mean_grade_pct: float = 0.0
    waves: tuple[tuple[float, float, float], ...] = ()  # amplitude %, wavelength m, phase rad
    bends: tuple[Bend, ...] = ()  # in order; they repeat from the end of the last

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

    @cached_property
    def _ends_m(self) -> list[float]:
        return [bend.start_m + bend.length_m for bend in self.bends]

    def curvature_per_m(self, distance_m: float) -> float:
        if not self.bends:
            return 0.0
        at_m = distance_m % self._ends_m[-1]
        bend = self.bends[bisect_right(self._ends_m, at_m) % len(self.bends)]
        along = (at_m - bend.start_m) / bend.length_m
        if not 0 < along < 1:
            return 0.0
        wound = min(1.0, min(along, 1 - along) / Bend.EASING)
        return bend.curvature_per_m * wound * wound * (3 - 2 * wound)

    def bends_ahead(self, distance_m: float, count: int) -> list[tuple[float, Bend]]:
        """Each with the distance to its start, which is negative once the truck is in it."""
        if not self.bends:
            return []
        lap_m = self._ends_m[-1]
        at_m = distance_m % lap_m
        first = bisect_right(self._ends_m, at_m)
        places = (divmod(index, len(self.bends)) for index in range(first, first + count))
        return [
            (laps * lap_m + self.bends[index].start_m - at_m, self.bends[index])
            for laps, index in places
        ]


FLAT = Road.flat()
