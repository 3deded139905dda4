"""What the planner and a live run say to each other. Loads no NumPy and no solver."""

from dataclasses import dataclass

__all__ = ["SAMPLE_S", "Plan", "Segment", "Situation"]

SAMPLE_S = 0.01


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
    excitation: float  # the centred sum at the plan's end, the part already gathered included
    source: str  # "table", "redesign", "fallback" or "finish"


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
    samples: int  # 100 Hz sums gathered so far
    accel_sum_mps2: float
    accel_square_sum: float
    needed_excitation: float  # the centred sum wanted, the gathered part included
    speed_min_mps: float
    speed_max_mps: float
    accel_min_mps2: float  # within reach now; may be tighter than the table's
    accel_max_mps2: float
    release_speed_min_mps: float  # a wish: end no slower, so that coasting stays in the window
