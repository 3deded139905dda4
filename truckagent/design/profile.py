"""A profile at 100 Hz, and the check that every returned one has passed."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from truckagent.design.plan import SAMPLE_S, Segment
from truckagent.design.problem import Problem
from truckagent.design.route import Bounds
from truckagent.design.theorems import excitation_bound, least_time_bound_s

__all__ = ["Profile"]

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]

TOLERANCE = 1e-9  # on every bound, in its own unit


@dataclass(frozen=True, eq=False)
class Profile:
    """One value for each 10 ms sample, from the first sample after the start."""

    request_mps2: Floats
    accel_mps2: Floats
    speed_mps: Floats
    travelled_m: Floats
    excitation: float
    coast_mps: float  # where the speed settles if the truck is released at the end

    @property
    def samples(self) -> int:
        return len(self.request_mps2)

    @property
    def time_s(self) -> Floats:
        return np.arange(1, self.samples + 1) / round(1 / SAMPLE_S)

    @property
    def duration_s(self) -> float:
        return round(self.samples * SAMPLE_S, 2)

    @property
    def distance_m(self) -> float:
        return float(self.travelled_m[-1])

    @property
    def segments(self) -> tuple[Segment, ...]:
        """The runs of equal request."""
        ends = [*np.flatnonzero(np.diff(self.request_mps2)).tolist(), self.samples - 1]
        return tuple(
            Segment(
                float(self.request_mps2[end]),
                round((end - before) * SAMPLE_S, 2),
                float(self.speed_mps[end]),
            )
            for before, end in zip([-1, *ends], ends, strict=False)
        )

    def to_csv(self) -> str:
        """The numbers are written in full, so the file reads back exactly."""
        columns = self.request_mps2, self.accel_mps2, self.speed_mps, self.travelled_m
        return "time_s,request_mps2,accel_mps2,speed_mps,distance_m\n" + "".join(
            f"{time_s:.2f},{','.join(map(repr, values))}\n"
            for time_s, *values in np.column_stack([self.time_s, *columns]).tolist()
        )


def low_pass(values: Floats, pole: float) -> Floats:
    """`y(k) = p y(k-1) + (1-p) x(k)` from rest. Quicker than importing scipy.signal."""
    steps = ((1 - pole) * values).tolist()
    return np.fromiter(accumulate(steps, lambda y, x: pole * y + x), float, len(steps))


class Model:
    """A problem's truck and bounds, in the form that the solvers use."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.pole = problem.pole
        self.lag_s = SAMPLE_S * problem.pole / (1 - problem.pole)
        route = problem.route
        self.by_time = route is None or route.by_time
        starts = np.array(route.starts if route else [0.0])
        rows = np.array(problem.rows())
        farthest = (
            problem.max_samples * SAMPLE_S
            if self.by_time
            else min(problem.distance_limit_m, problem.max_samples * SAMPLE_S * rows[:, 1].max())
        )
        matters = np.r_[True, np.diff(rows, axis=0).any(axis=1)] & (starts <= farthest + 1e-6)
        self.starts: Floats = starts[matters]
        self.rows: Floats = rows[matters]
        self.varies = len(self.rows) > 1
        self.by_distance = self.varies and not self.by_time
        self.start_mps = float(self.rows[0, 0])
        least, most = self.rows.min(axis=0).tolist(), self.rows.max(axis=0).tolist()
        self.loosest = Bounds(least[0], most[1], min(0.0, least[2]), max(0.0, most[3]))
        self._spans = _span_table(self.rows)

    def most_excitation(self, samples: int) -> float:
        """A closed form that no profile of this length exceeds."""
        return excitation_bound(self.loosest, samples, self.start_mps, self.problem.paper)

    def least_time_s(self) -> float:
        """A closed form that no profile which meets the target undercuts."""
        target, paper = self.problem.target, self.problem.paper
        return least_time_bound_s(self.loosest, target, paper=paper, start_mps=self.start_mps)

    def row_at(self, position: Floats) -> Ints:
        return np.maximum(np.searchsorted(self.starts, position, side="right") - 1, 0)

    def tightest(self, first: Ints, last: Ints) -> Floats:
        """The four bounds that hold over each span of rows, ends included, stacked first."""
        level = np.frexp(last - first + 1)[1] - 1
        offset = level * len(self.rows)
        bounds: Floats = np.minimum(
            self._spans.take(offset + first, axis=1),
            self._spans.take(offset + last + 1 - (1 << level), axis=1),
        )
        bounds[::2] *= -1
        return bounds

    def rows_touched(self, profile: Profile) -> tuple[Ints, Ints]:
        """The first and last row of each sample: one that crosses into a row obeys both."""
        position = profile.time_s if self.by_time else profile.travelled_m
        before = np.r_[0.0, position[:-1]]
        first = self.row_at(np.minimum(before, position) + self.by_time * TOLERANCE)
        return first, self.row_at(np.maximum(before, position) + TOLERANCE)

    def simulate(self, request_mps2: Floats) -> Profile:
        accel_mps2 = low_pass(request_mps2, self.pole)
        speed_mps = self.start_mps + SAMPLE_S * np.cumsum(accel_mps2)
        travelled_m = SAMPLE_S * np.cumsum(speed_mps - SAMPLE_S * accel_mps2 / 2)
        counted = self.counted(accel_mps2)
        coast_mps = float(speed_mps[-1] + self.lag_s * accel_mps2[-1])
        excitation = float(counted @ counted)
        return Profile(request_mps2, accel_mps2, speed_mps, travelled_m, excitation, coast_mps)

    def counted(self, accel_mps2: Floats) -> Floats:
        """The part of the acceleration whose squares sum to the excitation."""
        return accel_mps2 if self.problem.paper else accel_mps2 - accel_mps2.mean()

    def overstep(self, profile: Profile) -> Floats:
        """By how much each sample passes its bounds; the last answers for the coast too."""
        slowest, fastest, brake, drive = self.tightest(*self.rows_touched(profile))
        over: Floats = np.maximum(slowest - profile.speed_mps, profile.speed_mps - fastest)
        for values in (profile.request_mps2, profile.accel_mps2):
            over = np.maximum(over, np.maximum(brake - values, values - drive))
        if not self.problem.paper:
            coast_mps = profile.coast_mps
            over[-1] = max(over[-1], slowest[-1] - coast_mps, coast_mps - fastest[-1])
        return over

    def keeps_bounds(self, profile: Profile) -> bool:
        return bool(self.overstep(profile).max() <= TOLERANCE)

    def accepts(self, profile: Profile) -> bool:
        """Whether the profile keeps every bound and limit, and meets the target."""
        problem = self.problem
        return (
            profile.excitation >= max(problem.target, TOLERANCE)
            and profile.samples <= problem.max_samples
            and profile.distance_m <= problem.distance_limit_m
            and self.keeps_bounds(profile)
            and (
                not problem.min_segment_s
                or min(s.duration_s for s in profile.segments) >= problem.min_segment_s - TOLERANCE
            )
        )


def _span_table(rows: Floats) -> Floats:
    """The least of each bound over 1, 2, 4, ... rows from each row on; lower bounds negated."""
    levels = [(rows * [-1, 1, -1, 1]).T]
    while (half := 2 ** (len(levels) - 1)) * 2 <= len(rows):
        level = levels[-1].copy()
        level[:, :-half] = np.minimum(level[:, :-half], level[:, half:])
        levels.append(level)
    return np.hstack(levels)
