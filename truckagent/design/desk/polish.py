"""Convex-concave steps that make a profile exact at 100 Hz.

Excitation is convex in the requests, so its tangent never overstates it, and each step is a linear
program. Samples are lumped into blocks that are short only where something happens (a turn, a peak
of speed, a change of bounds), which keeps the programs small however long the profile is.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from truckagent.design.linear import INF, Program, add_motion
from truckagent.design.profile import TOLERANCE, Ints, Model, Profile, low_pass

MARGIN = 1e-7  # kept from each limit, for the solver's own tolerance
PENALTY = 300.0  # on missing the target or the road's end, relative to the objective
MAX_STEPS = 10
SMALL_GAIN = 1e-4
LEEWAYS_M = (0.03, 0.3, 3.0)
AROUND_TURNS = np.array([-24, -9, -3, -1, 0, 1, 3, 9, 24])
NEXT_TO = np.arange(2)
AROUND_PEAKS = np.array([-6, -2, -1, 0, 1, 2, 6])


class Polisher:
    """Polishes profiles for one model, and counts the work so that callers can ration it."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.blocks_solved = 0

    def cost(self, profile: Profile, *, shorten: bool) -> float:
        """What the steps minimise, in relative terms."""
        problem = self.model.problem
        excess = max(0.0, profile.distance_m / problem.distance_limit_m - 1)
        if not shorten:
            return PENALTY * excess - float(np.log(profile.excitation + 1e-12))
        shortfall = max(0.0, 1 - profile.excitation / problem.target)
        return PENALTY * shortfall + float(np.log(abs(profile.distance_m) + 1e-12))

    def tidy(self, profile: Profile, *, shorten: bool) -> Profile | None:
        """The same without the dips and pauses with which an optimum hugs a speed limit."""
        requests = profile.request_mps2.copy()
        kept = np.ones(profile.samples, bool)
        edges = np.r_[0, np.flatnonzero(np.diff(requests)) + 1, profile.samples]
        for before, after in pairwise(np.flatnonzero(np.diff(edges) > 2)):
            level, first, last = requests[edges[before]], edges[before + 1], edges[after]
            if (
                level
                and level == requests[last]
                and (shares := requests[first:last] / level).min() > -0.1
            ):
                requests[first:last] = level
                kept[first + math.ceil(shares.sum()) : last] = False  # about the same gain in speed
        if np.array_equal(requests, profile.request_mps2):
            return None
        start = self.model.simulate(requests[kept])
        return self.polish(start, start.samples, shorten=shorten, turns_only=True)

    def polish(
        self, start: Profile, samples: int, *, shorten: bool, turns_only: bool = False
    ) -> Profile | None:
        """The best profile of this length near `start` that keeps the bounds, if one is found.

        Best is shortest with the target met if `shorten`, else most exciting within the road.
        """
        model = self.model
        requests = start.request_mps2[:samples]
        profile = model.simulate(np.pad(requests, (0, samples - len(requests)), mode="edge"))
        best = profile if model.keeps_bounds(profile) else None
        best_cost = self.cost(profile, shorten=shorten) if best else INF
        watched = np.zeros(0, np.intp)
        for _ in range(MAX_STEPS):
            stepped = self._step(profile, watched, shorten, turns_only)
            if stepped is None:
                break
            profile = stepped
            over = model.overstep(profile) > TOLERANCE
            if over.any():  # between the ends of blocks
                edges = np.flatnonzero(np.diff(over, prepend=False, append=False))
                watched = np.r_[watched, _spread((edges[::2] + edges[1::2] + 1) // 2, AROUND_PEAKS)]
                continue
            cost = self.cost(profile, shorten=shorten)
            gain = best_cost - cost
            if gain > 0:
                best, best_cost = profile, cost
            if gain < SMALL_GAIN:
                break
        return best

    def _step(
        self, profile: Profile, watched: Ints, shorten: bool, turns_only: bool
    ) -> Profile | None:
        model, problem = self.model, self.model.problem
        first, last = self._rows_allowed(profile)
        bounds = model.tightest(first, last)
        edges = self._edges(profile, watched, first, last)
        counts, ends = np.diff(edges), edges[1:] - 1
        slowest, fastest, brake, drive = bounds[:, ends]
        self.blocks_solved += (size := len(counts))

        slope = 2 * low_pass(model.counted(profile.accel_mps2)[::-1], model.pole)[::-1]
        tangent = np.add.reduceat(slope, edges[:-1])  # excitation ≥ tangent · request - present
        # Costs are scaled so that a unit of excitation is worth about one.
        per_metre = max(profile.excitation, 1e-6) / max(profile.distance_m, 1e-6)
        nearest, farthest = np.full(size + 1, -INF), np.full(size + 1, INF)
        if model.by_distance:
            nearest[:-1] = np.r_[-INF, model.starts[1:] + MARGIN][first[ends]]
            farthest[1:] = np.r_[model.starts[1:] - MARGIN, INF][last[ends]]
        nearest[0] = farthest[0] = 0.0

        program = Program()
        least, most = brake, drive
        if turns_only:
            turning = np.isin(ends, _spread(np.flatnonzero(np.diff(profile.request_mps2)), NEXT_TO))
            least, most = np.where(turning, [brake, drive], profile.request_mps2[ends])
        request = program.columns(size, least, most, 0.0 if shorten else -tangent)
        accel = program.columns(size + 1, np.r_[0, brake], np.r_[0, drive])
        speed = program.columns(
            size + 1,
            np.r_[model.start_mps, slowest + MARGIN],
            np.r_[model.start_mps, fastest - MARGIN],
        )
        road_cost = np.r_[np.zeros(size), per_metre * shorten]
        distance = program.columns(size + 1, nearest, farthest, road_cost)
        add_motion(program, model, counts, request, (accel, speed, distance))
        if not problem.paper:
            coast = (speed[-1:], 1), (accel[-1:], model.lag_s)
            program.row(slowest[-1] + MARGIN, fastest[-1] - MARGIN, *coast)
        if shorten:
            wanted = problem.target * (1 + MARGIN) + profile.excitation
            program.row(wanted, INF, (request, tangent), (program.columns(1, 0, INF, PENALTY), 1))
        elif problem.max_distance_m:
            excess = program.columns(1, 0, INF, PENALTY * per_metre)
            program.row(-INF, problem.max_distance_m - MARGIN, (distance[-1:], 1), (excess, -1))

        solution = program.solve(
            presolve="off", primal_feasibility_tolerance=1e-9, simplex_iteration_limit=50_000
        )
        if solution is None:
            return None
        levels = solution[request]
        levels = np.where(levels < brake + 1e-10, brake, levels)
        levels = np.where(levels > drive - 1e-10, drive, levels)
        return model.simulate(np.repeat(levels, counts))

    def _rows_allowed(self, profile: Profile) -> tuple[Ints, Ints]:
        """The rows in which each sample may lie after the step, and whose bounds it must keep.

        A sample gets leeway along the road wherever it already keeps the neighbouring bounds.
        """
        model = self.model
        first, last = model.rows_touched(profile)
        if not model.by_distance:
            return first, last
        speed, travelled_m = profile.speed_mps, profile.travelled_m
        least = np.minimum(profile.request_mps2, profile.accel_mps2) + TOLERANCE
        most = np.maximum(profile.request_mps2, profile.accel_mps2) - TOLERANCE

        def kept(first: Ints, last: Ints) -> NDArray[np.bool_]:
            slowest, fastest, brake, drive = model.tightest(first, last)
            inside = [slowest <= speed, speed <= fastest, brake <= least, most <= drive]
            return np.asarray(np.all(inside, axis=0))

        for leeway_m in LEEWAYS_M:
            wider = np.minimum(first, model.row_at(travelled_m - leeway_m))
            first = np.where(kept(wider, last), wider, first)
            wider = np.maximum(last, model.row_at(travelled_m + leeway_m))
            last = np.where(kept(first, wider), wider, last)
        return first, last

    def _edges(self, profile: Profile, watched: Ints, first: Ints, last: Ints) -> Ints:
        """The sample counts at which blocks begin and end."""
        samples, accel = profile.samples, profile.accel_mps2
        turns = np.r_[0, np.flatnonzero(np.diff(profile.request_mps2)) + 1, samples]
        peaks = np.flatnonzero(accel[:-1] * accel[1:] < 0) + 1
        slowest, fastest, _, _ = self.model.tightest(first[peaks], last[peaks])
        speed = profile.speed_mps[peaks]
        peaks = peaks[np.minimum(speed - slowest, fastest - speed) < 0.1]
        changes = np.flatnonzero(np.diff(first) | np.diff(last)) + 1
        edges = np.r_[
            _spread(turns, AROUND_TURNS),
            _spread(peaks, AROUND_PEAKS),
            _spread(changes, np.arange(2)),
            watched,
        ]
        return np.unique(np.clip(edges, 0, samples))


def _spread(centres: Ints, offsets: Ints) -> Ints:
    return (centres[:, None] + offsets).ravel()
