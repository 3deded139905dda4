"""Redesign against fixed profiles over a mix of days: the time to the same interval.

Every arm has the same trucks, loads, roads and noise, and the same agent, which fits its
percentages to the load and keeps the window. Exits with 1 if redesign saves less than a quarter
of the time that the best single profile takes. It also prints what hindsight would have saved, by
picking the best profile for each kind of day: adapting to the day can hardly save more.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import random
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from truckagent.config import Config
from truckagent.design.road.fallback import fallback_plan
from truckagent.design.road.redesign import redesign
from truckagent.design.road.rhythm import Rhythm
from truckagent.simulation import Road, SimulatedTruck, draw_truck
from truckagent.simulation.day import day_named
from truckagent.study.trial import Rig, calibrate_simulated, run_trial

# Targets that take longer than the least run, or all arms would tie.
TARGETS = {"calm": 0.02, "working": 0.02, "working,gravel": 0.06, "working,tank": 0.039}
FIXED = {
    "3 s cycles": Rhythm(3.0, 0.5),
    "4.5 s cycles, climbing": Rhythm(4.5, 0.7),
    "4.5 s cycles": Rhythm(4.5, 0.3),
    "7 s cycles": Rhythm(7.0, 0.3),
    "10 s cycles": Rhythm(10.0, 0.3),
    "across the window": Rhythm(16.0, 0.0),  # the optimum for white noise
}
WANTED_SAVING = 0.25


def once(rhythm):
    plans = [partial(fallback_plan, rhythm=rhythm)]
    return lambda table, situation: plans.pop()(table.spec, situation) if plans else None


def one_truck(loads, seed):
    parameters, rng, times_s = draw_truck(seed), random.Random(seed), defaultdict(list)
    for name, target in TARGETS.items():
        day = day_named(name, seed)
        calibration = calibrate_simulated(parameters, (15_000, 38_000), seed, day=day).calibration
        config = Config.model_validate(
            {"actuation": {"mode": "pedal"}, "experiment": {"relative_error": target}}
        )
        for run_seed in range(100 * seed, 100 * seed + loads):
            mass_kg, road = rng.uniform(12_000, 50_000), Road.rolling(run_seed)
            planners = {arm: once(rhythm) for arm, rhythm in FIXED.items()}
            for arm, planner in (planners | {"redesign": redesign}).items():
                truck = SimulatedTruck(parameters, mass_kg, road, run_seed, day=day)
                result = run_trial(Rig(truck, config, calibration, planner=planner)).result
                met = result["status"] == "valid"
                times_s[arm, name].append(result["time_s"] if met else config.experiment.max_time_s)
    return times_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trucks", type=int, default=16)
    parser.add_argument("--loads", type=int, default=1, help="for each truck and day")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    seeds, times_s = (
        range(options.first_seed, options.first_seed + options.trucks),
        defaultdict(list),
    )
    with ProcessPoolExecutor(options.workers) as pool:
        for truck in pool.map(partial(one_truck, options.loads), seeds):
            for key, values in truck.items():
                times_s[key] += values

    print("Mean time in s. A run that missed its target counts as the time limit.")
    days = " | ".join(f"{name}, ±{100 * target:g} %" for name, target in TARGETS.items())
    print(f"| profile | {days} | all |\n" + "|---" * (len(TARGETS) + 2) + "|")
    arms = {arm: np.array([times_s[arm, name] for name in TARGETS]) for arm in (*FIXED, "redesign")}
    for arm, by_day_s in arms.items():
        cells = " | ".join(f"{mean_s:.1f}" for mean_s in (*by_day_s.mean(axis=1), by_day_s.mean()))
        print(f"| {arm} | {cells} |")
    best = min(FIXED, key=lambda arm: arms[arm].mean())
    saved = (arms[best] - arms["redesign"]).ravel() / arms[best].mean()
    hindsight_s = np.min([arms[arm].mean(axis=1) for arm in FIXED], axis=0).mean()
    print(f"hindsight saves {1 - hindsight_s / arms[best].mean():.0%}")
    print(
        f"{'ok  ' if saved.mean() >= WANTED_SAVING else 'MISS'} redesign saves {saved.mean():.0%} "
        f"(standard error {saved.std(ddof=1) / len(saved) ** 0.5:.0%}, {len(saved)} pairs) "
        f"against {best}; wanted {WANTED_SAVING:.0%}"
    )
    return bool(saved.mean() < WANTED_SAVING)


if __name__ == "__main__":
    sys.exit(main())
