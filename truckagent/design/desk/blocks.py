"""The coarse grid on which the `global` and `sdp` methods prove their bounds."""

import math
from dataclasses import dataclass

import numpy as np

from truckagent.design.plan import SAMPLE_S
from truckagent.design.profile import Floats, Model, Profile
from truckagent.errors import InputError

GRIDS_S = (0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0)


@dataclass(frozen=True)
class Blocks:
    """Profiles that hold each request for `samples` and last up to `count` such blocks."""

    samples: int
    count: int
    bounds: Floats  # four rows: speed at the end of each block, and its request, least and most

    @property
    def span_s(self) -> float:
        return round(self.samples * SAMPLE_S, 2)


def cost_of(model: Model, profile: Profile) -> float:
    """The objective as something to minimise."""
    return {
        "time": profile.duration_s,
        "distance": profile.distance_m,
        "accuracy": -profile.excitation,
    }[model.problem.objective]


def make_blocks(
    model: Model, known: Profile | None, grid_s: float | None, usual: int, most: int
) -> Blocks:
    """Enough blocks for any profile that could beat the known one."""
    problem, slowest_mps = model.problem, model.loosest.speed_min_mps
    road_m, samples = problem.distance_limit_m, problem.max_samples
    if known and problem.objective == "time":
        samples = known.samples
    if known and problem.objective == "distance":
        road_m = known.distance_m
    if slowest_mps > 0:
        samples = math.floor(min(samples, road_m / slowest_mps / SAMPLE_S + 1))
    if grid_s is None:
        grid_s = next(size for size in GRIDS_S if samples * SAMPLE_S <= usual * size)
    size = round(grid_s / SAMPLE_S)
    count = min(problem.max_samples, samples + size - 1) // size
    if not 1 <= count <= most:
        raise InputError(
            f"a grid of {grid_s:g} s cuts {samples * SAMPLE_S:g} s into {count} blocks; "
            f"this method takes 1 to {most}"
        )
    ends_s = size * SAMPLE_S * np.arange(1, count + 1)
    if model.by_time:
        last = model.row_at(ends_s - 1e-9)
        bounds = model.tightest(model.row_at(ends_s - (size - 1) * SAMPLE_S - 1e-9), last)
        bounds[:2] = model.rows[last, :2].T
        return Blocks(size, count, bounds)
    # Where the truck will be is unknown, so any row within its reach may be the one in force.
    firsts = model.row_at(ends_s * slowest_mps - 1e-9)
    lasts = model.row_at(ends_s * model.loosest.speed_max_mps + 1e-9)
    reached = [model.rows[first : last + 1] for first, last in zip(firsts, lasts, strict=True)]
    bounds = np.array([rows.max(axis=0) for rows in reached]).T
    bounds[::2] = np.array([rows.min(axis=0) for rows in reached]).T[::2]
    return Blocks(size, count, bounds)
