"""An ideal truck that follows plans, redesigned every so often."""

from dataclasses import replace

import numpy as np

from truckagent.design.plan import Situation
from truckagent.design.road.table import Reach, TableSpec


def make_spec(**changes):
    reaches = (Reach(15_500, -0.4, 0.9), Reach(31_800, -0.3, 0.6))
    return replace(TableSpec("time", 1.7, 6.4, 0.979, reaches, 436.2, 1.0, 40.0, 250.0), **changes)


def at_start(spec, **changes):
    reach = spec.reaches[0]
    situation = Situation(
        mass_kg=reach.mass_kg,
        speed_mps=spec.speed_min_mps,
        accel_mps2=0.0,
        request_mps2=0.0,
        held_s=0.0,
        elapsed_s=0.0,
        travelled_m=0.0,
        samples=0,
        accel_sum_mps2=0.0,
        accel_square_sum=0.0,
        needed_excitation=spec.excitation,
        speed_min_mps=spec.speed_min_mps,
        speed_max_mps=spec.speed_max_mps,
        accel_min_mps2=reach.accel_min_mps2,
        accel_max_mps2=reach.accel_max_mps2,
        release_speed_min_mps=spec.speed_min_mps,
    )
    return replace(situation, **changes)


def requests_of(plan):
    return [s.request_mps2 for s in plan.segments for _ in range(round(100 * s.duration_s))]


def follow(situation, requests, pole):
    """The situation afterwards, and rows of time, distance, speed, acceleration and request."""
    now, rows = dict(vars(situation)), []
    for request in requests:
        accel = now["accel_mps2"] = pole * now["accel_mps2"] + (1 - pole) * request
        now["travelled_m"] += 0.01 * now["speed_mps"] + 0.00005 * accel
        now["speed_mps"] += 0.01 * accel
        now["elapsed_s"] += 0.01
        now["held_s"] = 0.01 + (now["held_s"] if request == now["request_mps2"] else 0.0)
        now["request_mps2"] = request
        now["samples"] += 1
        now["accel_sum_mps2"] += accel
        now["accel_square_sum"] += accel**2
        rows.append((now["elapsed_s"], now["travelled_m"], now["speed_mps"], accel, request))
    return Situation(**now), np.array(rows)


def gathered(situation):
    return situation.accel_square_sum - situation.accel_sum_mps2**2 / situation.samples


def run(planner, situation, pole, every=100, gain=1.0):
    """Follow plans to the end. The truck answers `gain` times the request."""
    queue, history = [], []
    while True:
        plan = planner(situation)
        queue = requests_of(plan) if plan else queue
        batch, queue = queue[:every], queue[every:]
        felt = replace(situation, request_mps2=gain * situation.request_mps2)
        situation, rows = follow(felt, [gain * request for request in batch], pole)
        situation = replace(situation, request_mps2=batch[-1])
        history.append(rows)
        if not queue:
            return situation, np.vstack(history)
