"""Quality, speed and memory of profile design. Exits with 1 if a target is missed."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import json
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np

CASES = {  # limits, the time allowed for least distance, and the best values known
    "small": ((1.1, 3.3), (-0.3, 0.9), 30, (23.53, 49.52, 18.70, 36.81)),
    "large": ((1.1, 6.4), (-0.23, 0.9), 23, (16.13, 41.20, 16.55, 38.50)),
    "track": ((1.7, 6.4), (-0.4, 0.9), 16, (13.35, 41.96, 12.20, 37.19)),
}


class Reference(NamedTuple):
    case: str
    paper: bool
    objective: str

    def __str__(self):
        return f"{self.case}, {'paper' if self.paper else 'ours'}, least {self.objective}"

    @property
    def best_known(self):
        return CASES[self.case][3][2 * (not self.paper) + (self.objective == "distance")]

    def options(self, scale=1):
        speed, accel, max_time_s, _ = CASES[self.case]
        options = ["--objective", self.objective, "--speed", *speed, "--accel", *accel]
        options += ["--excitation", scale * (600 if self.paper else 436.2)]
        options += ["--max-time", scale * max_time_s] * (self.objective == "distance")
        return [*map(str, options), *["--paper"] * self.paper]

    def value(self, result):
        return result["time_s" if self.objective == "time" else "distance_m"]


REFERENCES = [
    Reference(case, paper, objective)
    for case in CASES
    for paper in (True, False)
    for objective in ("time", "distance")
]


def run_command(options):
    """The result, the seconds and the peak megabytes of one whole process."""
    began_s = time.perf_counter()
    command = [sys.executable, "-m", "truckagent", "design", "--json", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        result = json.load(process.stdout)
        _, _, usage = os.wait4(process.pid, 0)
    return result, time.perf_counter() - began_s, usage.ru_maxrss / 1024


def report(line, met):
    print(line if met else f"{line}  MISSED", flush=True)
    return met


def references():
    for reference in REFERENCES:
        result, seconds, _ = run_command(reference.options())
        excess = reference.value(result) / reference.best_known - 1
        yield report(
            f"{reference!s:30} {result['time_s']:6.2f} s {result['distance_m']:6.2f} m  "
            f"{100 * excess:+5.1f} % on the best known, in {seconds:.1f} s",
            excess <= 0.01 and seconds <= 5,
        )


def scaling():
    for reference in Reference("track", True, "time"), Reference("track", False, "distance"):
        _, once_s, _ = run_command(reference.options())
        result, tenfold_s, megabytes = run_command(reference.options(scale=10))
        yield report(
            f"{reference!s:30} ten times the excitation: {tenfold_s / once_s:.1f} times the time, "
            f"{megabytes:.0f} MB",
            result["status"] == "feasible" and tenfold_s <= 15 * once_s and megabytes < 1000,
        )


def live():
    from dataclasses import replace

    from truckagent.design.noise import KINDS
    from truckagent.design.road.redesign import redesign
    from truckagent.design.road.table import AccelRange, TableSpec
    from truckagent.design.road.tabulate import at_start, build_table

    masses_kg = np.geomspace(10_000, 60_000, 6).tolist()
    reaches = tuple(
        AccelRange(kg, -0.4 + 0.03 * i, 0.9 - 0.1 * i) for i, kg in enumerate(masses_kg)
    )
    rng = np.random.default_rng(0)
    for objective in "time", "distance", "accuracy":
        spec = TableSpec(objective, 1.7, 6.4, 0.979, reaches, 1.0, 40.0, 250.0)
        began_s = time.perf_counter()
        table = build_table(spec)
        table_s, times_ms, failures = time.perf_counter() - began_s, [], 0
        for _ in range(300):
            reach, elapsed_s = reaches[rng.integers(6)], rng.uniform(0, 30)
            request = (reach.accel_min_mps2, reach.accel_max_mps2)[rng.integers(2)]
            past_s = np.arange(0.05, elapsed_s, 0.1)
            noise = list(KINDS.values())[rng.integers(len(KINDS))]
            situation = replace(
                at_start(spec, reach, noise, 10 ** rng.uniform(3.5, 5.5)),
                speed_mps=rng.uniform(1.7, 6.4),
                accel_mps2=request * rng.uniform(-0.3, 1.1),
                request_mps2=request,
                held_s=rng.uniform(0, 3),
                elapsed_s=elapsed_s,
                travelled_m=3.5 * elapsed_s,
                release_speed_min_mps=2.0,
                least_s=7.5,
                past_accel_mps2=tuple(0.5 * np.sin(1.4 * past_s)),
                past_speed_mps=tuple(3.5 - 0.36 * np.cos(1.4 * past_s)),
                ahead_s=tuple(rng.uniform(1, 3, 8).tolist()),
            )
            began_s = time.perf_counter()
            failures += redesign(table, situation) is None
            times_ms.append(1000 * (time.perf_counter() - began_s))
        median_ms, worst_ms = np.percentile(times_ms, [50, 99])
        yield report(
            f"objective {objective:9} table of six masses {table_s:.1f} s; redesign median "
            f"{median_ms:.0f} ms, 99th percentile {worst_ms:.0f} ms, {failures} without a plan",
            table_s <= 120 and worst_ms <= 100 and not failures,
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (references, scaling, live)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    outcomes = [met for name, part in parts.items() if only in (None, name) for met in part()]
    sys.exit(not all(outcomes))
