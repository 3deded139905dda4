"""What is asked of a profile."""

import math
from dataclasses import dataclass

from truckagent.confidence import normal_quantile
from truckagent.design.plan import SAMPLE_S
from truckagent.design.route import Bounds, Route
from truckagent.errors import InputError

__all__ = ["Problem", "excitation_for", "relative_error_for"]

OBJECTIVES = ("time", "distance", "accuracy")
TRACK = Bounds(1.7, 6.4, -0.4, 0.9)
PAPER_POLE = 0.979
PAPER_EXCITATION = 600.0
RELATIVE_ERROR = 0.039
CONFIDENCE = 0.99
NOISE_RATIO = 0.1  # the paper's force-noise variance over mass squared, in (m/s²)²
MAX_HORIZON_S = 600.0
MAX_POLE = 0.9999


def _chi_square(confidence: float, paper: bool) -> float:
    if not 0 < confidence < 1 - 1e-12:
        raise InputError(f"confidence must lie between 0 and 1, as in 0.99, got {confidence:g}")
    if paper:
        return -2 * math.log1p(-confidence)
    return normal_quantile(confidence) ** 2


def excitation_for(
    relative_error: float, confidence: float = CONFIDENCE, *, paper: bool = False
) -> float:
    """The excitation that gives this accuracy under the paper's white noise."""
    if not 1e-9 < relative_error < 1:
        raise InputError(
            f"relative error must lie between 0 and 1, as in 0.039, got {relative_error:g}"
        )
    return NOISE_RATIO * _chi_square(confidence, paper) / relative_error**2


def relative_error_for(
    excitation: float, confidence: float = CONFIDENCE, *, paper: bool = False
) -> float:
    """The inverse of `excitation_for`."""
    return math.sqrt(NOISE_RATIO * _chi_square(confidence, paper) / excitation)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """An objective, a target and limits. Raises InputError if they contradict each other.

    `speed_mps` and `accel_mps2` default to the paper's track case or, with a route, to the route's
    own bounds. Given together with a route, both apply. The truck starts at the lowest speed
    allowed, with no acceleration.
    """

    objective: str = "time"
    speed_mps: tuple[float, float] | None = None
    accel_mps2: tuple[float, float] | None = None
    pole: float = PAPER_POLE
    excitation: float | None = None  # the target; for "accuracy", an optional least value
    max_time_s: float | None = None
    max_distance_m: float | None = None
    route: Route | None = None
    paper: bool = False  # count the plain sum of squares, and end anywhere in the window
    min_segment_s: float = 0.0

    def __post_init__(self) -> None:
        fault = self._number_fault() or self._bounds_fault()
        if fault:
            raise InputError(fault)

    @property
    def target(self) -> float:
        """The least excitation that will do."""
        if self.excitation is not None:
            return self.excitation
        if self.objective == "accuracy":
            return 0.0
        return PAPER_EXCITATION if self.paper else excitation_for(RELATIVE_ERROR)

    @property
    def max_samples(self) -> int:
        return math.floor((self.max_time_s or MAX_HORIZON_S) / SAMPLE_S + 1e-6)

    @property
    def distance_limit_m(self) -> float:
        return self.max_distance_m or math.inf

    def rows(self) -> list[Bounds]:
        """The bounds in force, one for each row of the route."""
        if self.route is None:
            return [self._given(TRACK)]
        return [self._given(row).within(row) for row in self.route.rows]

    def _given(self, default: Bounds) -> Bounds:
        return Bounds(*(self.speed_mps or default[:2]), *(self.accel_mps2 or default[2:]))

    def _number_fault(self) -> str | None:
        if self.objective not in OBJECTIVES:
            return f"objective must be time, distance or accuracy, got {self.objective!r}"
        if not 0 <= self.pole <= MAX_POLE:
            return f"pole must lie between 0 and {MAX_POLE}, got {self.pole:g}"
        for name, value in (
            ("excitation", self.excitation),
            ("max time", self.max_time_s),
            ("max distance", self.max_distance_m),
        ):
            if value is not None and not 0 < value < math.inf:
                return f"{name} must be a finite number above 0, got {value:g}"
        if self.max_time_s is not None and not SAMPLE_S <= self.max_time_s <= MAX_HORIZON_S:
            return (
                f"max time must lie between {SAMPLE_S:g} s and the longest horizon, "
                f"{MAX_HORIZON_S:g} s, got {self.max_time_s:g}"
            )
        longest_s = self.max_time_s or MAX_HORIZON_S
        if not 0 <= self.min_segment_s <= longest_s:
            return f"min segment must lie between 0 and {longest_s:g} s, got {self.min_segment_s:g}"
        if self.objective == "accuracy" and not (self.max_time_s or self.max_distance_m):
            return "the accuracy objective needs a max time or a max distance"
        return None

    def _bounds_fault(self) -> str | None:
        given = self._given(TRACK)
        if fault := given.fault():
            return fault
        if not given.accel_min_mps2 <= 0 < given.accel_max_mps2:
            return (
                "the acceleration bounds must run from 0 or below to above 0, "
                f"got {given.accel_min_mps2:g} to {given.accel_max_mps2:g}"
            )
        for index, row in enumerate(self.rows()):
            if fault := row.fault():
                return f"route row {index + 1} and the constant limits leave no room: {fault}"
        return None
