"""An ideal truck that follows plans, redesigned every so often."""

from dataclasses import replace

import numpy as np

from tests.design.information import information_of
from truckagent.design.noise import KINDS
from truckagent.design.plan import Situation, by_direction
from truckagent.design.road import tabulate
from truckagent.design.road.table import AccelRange, TableSpec

NEED = 15_000.0


def make_spec(**changes):
    reaches = (AccelRange(15_500, -0.4, 0.9), AccelRange(31_800, -0.3, 0.6))
    return replace(TableSpec("time", 1.7, 6.4, 0.979, reaches, 1.0, 40.0, 250.0), **changes)


def at_start(spec, **changes):
    return replace(tabulate.at_start(spec, spec.reaches[0], KINDS["working"], NEED), **changes)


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
        now["held_s"] = 0.01 + (now["held_s"] if request * now["request_mps2"] > 0 else 0.0)
        now["request_mps2"] = request
        if round(100 * now["elapsed_s"]) % 10 == 5:
            now["past_accel_mps2"] += (accel,)
            now["past_speed_mps"] += (now["speed_mps"],)
        rows.append((now["elapsed_s"], now["travelled_m"], now["speed_mps"], accel, request))
    return Situation(**now), np.array(rows)


def gathered(situation):
    return information_of(situation.past_accel_mps2, situation.past_speed_mps, situation.noise)


def run(planner, situation, pole, every=100):
    """Follow plans until the need is met or they end."""
    queue, history, ticks = [], [], 0
    while gathered(situation) < situation.needed_information:
        if ticks % every == 0:
            ahead_s = by_direction(((u, 0.01) for u in queue), situation.request_mps2)
            plan = planner(replace(situation, ahead_s=tuple(ahead_s) if queue else ()))
            queue = requests_of(plan) if plan else queue
        if not queue:
            break
        situation, rows = follow(situation, queue[:10], pole)
        queue, ticks = queue[10:], ticks + 10
        history.append(rows)
        if len(rows) < 10:
            break
    return situation, np.vstack(history)
