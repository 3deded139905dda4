"""What the paper prints, and its design problems (arXiv:2511.18154)."""

import math
from dataclasses import dataclass, replace

from truckagent.design import Bounds, Problem, Route
from truckagent.design.plan import SAMPLE_S

EXCITATION = 600.0
RELATIVE_ERROR = 0.039
CONFIDENCE = 0.99
MASSES_KG = (15_500.0, 31_800.0)
OBJECTIVES = ("time", "distance")
CASES = tuple((mass_kg, objective) for mass_kg in MASSES_KG for objective in OBJECTIVES)
RUNS = 5

_NEAR_THE_TOP_MPS = 0.1
_AT_THE_TOP_S = 0.1


@dataclass(frozen=True)
class TruckResult:
    rmse_kg: float
    nmse: float
    time_s: float
    distance_m: float


# Its text gives the two distances at 15.5 t in the order that contradicts its own conclusion.
ON_THE_TRUCK = {
    (15_500.0, "time"): TruckResult(936, 3.65e-3, 10, 44.6),
    (15_500.0, "distance"): TruckResult(130, 7.02e-5, 15, 32.7),
    (31_800.0, "time"): TruckResult(733, 5.32e-4, 12, 57.6),
    (31_800.0, "distance"): TruckResult(315, 9.84e-5, 19, 42.0),
}


@dataclass(frozen=True)
class Setting:
    """Limits, and the time that the least-distance design is allowed."""

    bounds: Bounds
    allowed_s: float

    def least_time(self) -> Problem:
        """Of the profiles that tie for least time, the designer returns the shortest."""
        return Problem(
            speed_mps=self.bounds[:2], accel_mps2=self.bounds[2:], excitation=EXCITATION, paper=True
        )

    def top_first(self) -> Problem:
        """The paper's least-time profiles begin by rising to the top speed. A route asks that."""
        problem, bounds = self.least_time(), self.bounds
        slowest_mps, fastest_mps, brake, drive = bounds
        lag_s = SAMPLE_S * problem.pole / (1 - problem.pole)
        turning_s = lag_s * math.log(1 - drive / brake)
        peak_s = round((fastest_mps - slowest_mps - brake * turning_s) / drive + turning_s, 1)
        at_the_top = bounds._replace(speed_min_mps=fastest_mps - _NEAR_THE_TOP_MPS)
        starts_s = (0.0, peak_s, peak_s + _AT_THE_TOP_S)
        return replace(problem, route=Route(starts_s, (bounds, at_the_top, bounds), by_time=True))

    def least_distance(self) -> Problem:
        return replace(self.least_time(), objective="distance", max_time_s=self.allowed_s)

    def as_published(self, objective: str) -> Problem:
        return self.top_first() if objective == "time" else self.least_distance()


@dataclass(frozen=True)
class Example:
    name: str
    setting: Setting
    least_time_s: float
    least_time_m: float | None = None
    least_distance_m: float | None = None


TRACK = Setting(Bounds(1.7, 6.4, -0.4, 0.9), 16.0)
SMALL = Example("small range", Setting(Bounds(1.1, 3.3, -0.3, 0.9), 30.0), 23, 52.3, 46.3)
LARGE = Example("large range", Setting(Bounds(1.1, 6.4, -0.23, 0.9), 23.0), 17, 77.8, 53.6)
EXAMPLES = (SMALL, LARGE, Example("test track", TRACK, 13))
