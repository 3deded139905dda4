"""What the planner and a live run say to each other. Loads no NumPy and no solver."""

from collections.abc import Iterable
from dataclasses import dataclass

from truckagent.design.noise import PlanningNoise

__all__ = ["SAMPLE_S", "Plan", "Segment", "Situation"]

SAMPLE_S = 0.01
TRACE_STEP_S = 0.1  # fine enough for the estimator's one-second averages


@dataclass(frozen=True)
class Segment:
    """One request, held.

    The truck lags, so speed keeps its old direction for a moment after a reversal: a short
    braking segment can end faster than it began.
    """

    request_mps2: float
    duration_s: float
    end_speed_mps: float


@dataclass(frozen=True)
class Plan:
    """The rest of a run. Duration and distance count from now; `segments` is never empty."""

    segments: tuple[Segment, ...]
    duration_s: float
    distance_m: float
    excitation: float  # the paper's measure of it: the centred sum of squares at 100 Hz
    source: str  # "table", "redesign" or "fallback"
    noise: str = "white"  # of a table's entry: the kind that it is best for


@dataclass(frozen=True)
class Situation:
    """The state of a live run."""

    mass_kg: float
    speed_mps: float
    accel_mps2: float
    request_mps2: float  # the request in force
    held_s: float  # for how long it has been
    elapsed_s: float  # since the run began: the route and the limits count from there
    travelled_m: float
    speed_min_mps: float
    speed_max_mps: float
    accel_min_mps2: float  # within reach now; may be tighter than the table's
    accel_max_mps2: float
    release_speed_min_mps: float  # a wish: end no slower, so that coasting stays in the window
    coast_mps2: float  # with no fuel and no retarder
    noise: PlanningNoise
    # Information is the inverse of the relative variance of the mass.
    needed_information: float
    information: float = 0.0  # so far, as the estimator has it; 0 before its first estimate
    least_s: float = 0.0  # the run cannot end before this
    past_accel_mps2: tuple[float, ...] = ()  # since the run began, every TRACE_STEP_S
    past_speed_mps: tuple[float, ...] = ()
    ahead_s: tuple[float, ...] = ()  # the plan in force, as `by_direction` gives it
    reference_mps: float = 0.0  # of stealth,
    lost_m: float = 0.0  # and how far the truck is behind one that had held it


def by_direction(held: Iterable[tuple[float, float]], present_mps2: float) -> list[float]:
    """From requests and their durations, the time up and down in turn, the present way first."""
    durations_s, down = [0.0], present_mps2 < 0
    for request_mps2, duration_s in held:
        if request_mps2 and (request_mps2 < 0) != down:
            durations_s.append(0.0)
            down = not down
        durations_s[-1] += duration_s
    return durations_s
