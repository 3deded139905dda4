"""Solving a table. One search serves every excitation at once."""

import math
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import replace

import numpy as np

from truckagent.design.desk.search import Search, choose_grid
from truckagent.design.plan import SAMPLE_S, Plan
from truckagent.design.problem import Problem
from truckagent.design.profile import Model, Profile
from truckagent.design.road.table import Reach, Table, TableSpec

SHARES = (
    0.1,
    0.2,
    0.35,
    0.5,
    0.65,
    0.8,
    1.0,
    1.2,
    1.45,
    1.75,
    2.1,
    2.5,
    3.0,
)  # of the typical need
PRICES = (0.002, 0.08, 0.2, 0.45)  # as shares of the most excitation a metre could yield
FINENESS = 0.7  # redesign refits every entry, so only its shape matters
TIE_S_PER_M = 0.003
REMEMBERED = 256

_solved: dict[Problem, tuple[Plan, ...]] = {}


def build_table(
    spec: TableSpec, progress: Callable[[int, int], None] = lambda *_: None, workers: int = 1
) -> Table:
    """Solve the table, calling `progress(done, total)` on the way. Raises InputError."""
    problems = [_problem(spec, reach) for reach in spec.reaches]
    plans = {problem: _solved[problem] for problem in problems if problem in _solved}
    pending = [problem for problem in dict.fromkeys(problems) if problem not in plans]
    total = len(plans) + len(pending)
    progress(len(plans), total)
    if min(workers, len(pending)) > 1:
        # Forking is unsafe in a process that has threads.
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(min(workers, len(pending)), context) as pool:
            jobs = {pool.submit(_solve, problem): problem for problem in pending}
            for job in as_completed(jobs):
                plans[jobs[job]] = job.result()
                progress(len(plans), total)
    else:
        for problem in pending:
            plans[problem] = _solve(problem)
            progress(len(plans), total)
    if len(_solved) > REMEMBERED:
        _solved.clear()
    _solved.update(plans)
    return Table(spec, tuple(plans[problem] for problem in problems))


def _problem(spec: TableSpec, reach: Reach) -> Problem:
    return Problem(
        objective=spec.objective,
        speed_mps=(spec.speed_min_mps, spec.speed_max_mps),
        accel_mps2=(reach.accel_min_mps2, reach.accel_max_mps2),
        pole=spec.pole,
        excitation=spec.excitation,
        max_time_s=spec.max_time_s,
        max_distance_m=spec.max_distance_m,
        route=spec.route,
        min_segment_s=min(spec.min_segment_s, spec.max_time_s),
    )


def _solve(problem: Problem) -> tuple[Plan, ...]:
    """The best profile for each level of excitation that fits, and the most exciting one."""
    model = Model(problem)
    grid = replace(choose_grid(model, problem.max_samples, FINENESS), releasable=True)
    crawl_mps, _, brake, drive = model.loosest
    most_per_metre = max(-brake * drive, 1e-3) / SAMPLE_S / (crawl_mps + 0.05)
    levels = [share * problem.target for share in SHARES]
    enough = math.inf if problem.objective == "accuracy" else levels[-1]
    best: dict[float, tuple[float, Profile]] = {}
    for index, price in enumerate(PRICES):
        search = Search(model, grid, price * most_per_metre)
        ends = search.run(
            problem.max_samples,
            problem.distance_limit_m,
            1e-6,
            enough,
            hurry=problem.objective == "time",
        )
        if not len(ends.label):
            continue
        cost = ends.samples * SAMPLE_S + TIE_S_PER_M * ends.distance_m
        if problem.objective == "distance":
            cost = ends.distance_m + TIE_S_PER_M * ends.samples * SAMPLE_S
        wishes = {level: np.where(ends.excitation >= level, cost, np.inf) for level in levels}
        wishes[math.inf] = -ends.excitation
        for level, costs in wishes.items():
            end = int(costs.argmin())
            if costs[end] < (best[level][0] if level in best else math.inf):
                requests = search.requests(ends.samples[end], ends.label[end])
                best[level] = costs[end], model.simulate(requests)
        road_is_ample = search.farthest_m < 0.97 * problem.distance_limit_m
        if index > 0 and problem.objective != "distance" and road_is_ample:
            break
    plans = {
        Plan(profile.segments, profile.duration_s, profile.distance_m, profile.excitation, "table")
        for _, profile in best.values()
        if model.keeps_bounds(profile)
    }
    return tuple(sorted(plans, key=lambda plan: (plan.excitation, plan.distance_m)))
