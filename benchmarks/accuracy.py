"""Accuracy, coverage and run lengths on simulated trucks. Exits with 1 if a target is missed.

Each drawn truck is calibrated from two 120 s drives on the same kind of day, then weighed at
loads from 12 to 50 t. Name groups to run only those: demo, working-day, effects, calm.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import random
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np

from truckagent import resources
from truckagent.cli._demo_rig import WORKING_ERROR
from truckagent.config import Config
from truckagent.errors import TruckagentError
from truckagent.recordings.replay import replay_frames
from truckagent.simulation import (
    EFFECTS,
    Day,
    Road,
    SimulatedTruck,
    TruckParameters,
    draw_day,
    draw_truck,
    record_drive,
)
from truckagent.simulation.day import EVERYDAY, day_named
from truckagent.study.trial import Rig, Trial, calibrate_simulated, run_trial
from truckagent.vehicle.calibration import load_calibration

LOADS_KG = (12_000, 50_000)


@dataclass(frozen=True)
class Case:
    name: str
    per_truck: int
    effects: tuple[str, ...] | None = None  # None: the calm truck
    hilly: bool = True
    drive: tuple[str, float] | None = None  # by hand, and how long; None for a commanded run
    calibrated: bool = True
    calibrated_on: tuple[str, ...] | None = None  # None: the same kind of day
    relative_error: float = 0.039
    objective: str = "time"


TOGETHER = tuple(effect for effect in EFFECTS if effect != "torque_drift")
ON_GRAVEL = (*EVERYDAY, "gravel")
GROUPS = {
    "demo": (Case("±2.5 %, flat", 1, EVERYDAY, hilly=False, relative_error=WORKING_ERROR),),
    "working-day": (
        Case("±3.9 %", 8, EVERYDAY),
        Case("±3.9 %, least distance", 2, EVERYDAY, objective="distance"),
        Case("±2.5 %", 4, EVERYDAY, relative_error=0.025),
        Case("±2 %", 2, EVERYDAY, relative_error=0.02),
        Case("5 min of ordinary driving", 2, EVERYDAY, drive=("ordinary", 300)),
        Case("5 min with stops and starts", 2, EVERYDAY, drive=("route", 300)),
        Case("2 min, uncalibrated", 1, EVERYDAY, drive=("ordinary", 120), calibrated=False),
    ),
    "effects": (
        *(Case(f"{effect} alone", 10, (effect,)) for effect in TOGETHER),
        Case("all together", 10, TOGETHER),
        Case("working day on gravel, calibrated on asphalt", 4, ON_GRAVEL, calibrated_on=EVERYDAY),
    ),
    "calm": (
        Case("16 s manoeuvre, flat", 4, hilly=False, drive=("manoeuvre", 18)),
        Case("16 s manoeuvre", 4, drive=("manoeuvre", 18)),
        Case("±3.9 %, flat", 4, hilly=False),
        Case("±3.9 %", 4),
        Case("±3.9 %, least distance", 2, objective="distance"),
        Case("±2 %, flat", 4, hilly=False, relative_error=0.02),
        Case("±2 %", 2, relative_error=0.02),
    ),
}
TRUCKS = {"demo": 50, "working-day": 25, "effects": 10, "calm": 25}


def weigh(case, parameters, day, calibration, mass_kg, seed):
    road = Road.rolling(seed) if case.hilly else Road.flat()
    if case.drive:
        frames = record_drive(parameters, mass_kg, *case.drive, road, seed, day)
        replay = replay_frames(frames, calibration if case.calibrated else None)
        return Trial(mass_kg, replay.estimate.to_json())
    config = Config.model_validate(
        {
            "actuation": {"mode": "tsc1" if seed % 2 else "pedal"},
            "experiment": {"relative_error": case.relative_error, "objective": case.objective},
        }
    )
    truck = SimulatedTruck(parameters, mass_kg, road, seed, day=day)
    try:
        return run_trial(Rig(truck, config, calibration))
    except TruckagentError as refusal:
        print(f"seed {seed}: {refusal}", file=sys.stderr)
        nothing = dict.fromkeys(("mass_kg", "interval_kg", "time_s"))
        return Trial(mass_kg, nothing | {"status": "none", "completed": False})


def one_demo(seed):
    """The demo's own truck and shipped calibration, at one load."""
    (case,), mass_kg = GROUPS["demo"], random.Random(seed).uniform(*LOADS_KG)
    calibration, day = load_calibration(resources.WORKING_CALIBRATION), day_named("working", 0)
    return [(case.name, weigh(case, TruckParameters(), day, calibration, mass_kg, 2 * seed))]


def one_truck(group, seed):
    if group == "demo":
        return one_demo(seed)
    rng, parameters = random.Random(seed), draw_truck(seed)
    weighed_kg = (round(rng.uniform(13_000, 18_000)), round(rng.uniform(30_000, 45_000)))
    calibrations, trials = {}, []
    for number, case in enumerate(GROUPS[group]):
        day = draw_day(seed, case.effects) if case.effects else Day()
        first = draw_day(seed, case.calibrated_on) if case.calibrated_on else day
        if first not in calibrations:
            hilly = bool(case.effects) or seed % 2 == 1
            calibrations[first] = calibrate_simulated(parameters, weighed_kg, seed, hilly, first)
        for run in range(case.per_truck):
            mass_kg, run_seed = rng.uniform(*LOADS_KG), 1000 * seed + 20 * number + run
            calibration = calibrations[first].calibration
            trials.append((case.name, weigh(case, parameters, day, calibration, mass_kg, run_seed)))
    return trials


def column(trials, key):
    return np.array([trial.result.get(key) or np.nan for trial in trials], dtype=float)


def rmse(trials):
    return float(np.sqrt(np.mean([trial.error**2 for trial in trials if trial.result["mass_kg"]])))


def share(trials, holds):
    return float(np.mean([holds(trial) for trial in trials]))


def is_valid(trial):
    return trial.result["status"] == "valid"


def late(trials, within_s):
    return 1 - share(trials, lambda trial: is_valid(trial) and trial.result["time_s"] <= within_s)


def missing(trials):
    return 1 - share([trial for trial in trials if trial.result["mass_kg"]], lambda t: t.covered)


def print_table(by_case):
    print("| case | runs | valid | RMSE | median interval | truth inside |", end="")
    print(" time, median / most | distance, median / most |\n" + "|---" * 8 + "|")
    for name, trials in by_case.items():
        weighed = [trial for trial in trials if trial.result["mass_kg"]]
        cells = [
            name,
            len(trials),
            sum(map(is_valid, trials)),
            f"{100 * rmse(trials):.2f} %",
            f"±{100 * np.nanmedian(column(trials, 'relative_error')):.1f} %",
            f"{sum(trial.covered for trial in weighed)} of {len(weighed)}",
        ]
        if "time_s" in trials[0].result:
            for key, unit in (("time_s", "s"), ("distance_m", "m")):
                used = column(trials, key)
                cells.append(f"{np.nanmedian(used):.1f} / {np.nanmax(used):.1f} {unit}")
        print("| " + " | ".join(map(str, (cells + [""] * 2)[:8])) + " |")


def targets(group, by_case):
    """Name, measured value, and the most that it may be."""
    every = [trial for trials in by_case.values() for trial in trials]
    runs = [trial for trial in every if "completed" in trial.result]
    yield f"share of {len(every)} intervals missing the truth", missing(every), 0.02
    yield "share of runs cut short", 1 - share(runs, lambda t: t.result["completed"]), 0.005
    if group == "demo":
        yield "share not valid within 25 s", late(every, 25), 0.02
    elif group == "working-day":
        yield "±3.9 %: share not valid within 13 s", late(by_case["±3.9 %"], 13), 0.05
        yield "±3.9 %: RMSE", rmse(by_case["±3.9 %"]), 0.01
        yield "±2.5 %: share not valid within 25 s", late(by_case["±2.5 %"], 25), 0.2
        for name in ("5 min of ordinary driving", "5 min with stops and starts"):
            yield f"{name}: RMSE", rmse(by_case[name]), 0.015
            yield f"{name}: share not valid", 1 - share(by_case[name], is_valid), 0.2
    elif group == "effects":
        yield "gravel: RMSE", rmse(by_case["gravel alone"]), 0.02
        for name, trials in by_case.items():
            yield f"{name}: share missing the truth", missing(trials), 0.02
    else:
        yield "worst excursion from the window, m/s", max(t.outside_mps for t in runs), 0.1
        yield "manoeuvre RMSE, flat", rmse(by_case["16 s manoeuvre, flat"]), 0.01
        yield "manoeuvre RMSE, grade", rmse(by_case["16 s manoeuvre"]), 0.015
        default = by_case["±3.9 %, flat"] + by_case["±3.9 %"]
        yield "±3.9 %: share not valid within 13 s", late(default, 13), 0
        yield "±3.9 %: RMSE", rmse(default), 0.015
        shortest = column(by_case["±3.9 %, least distance"], "distance_m")
        yield "±3.9 %: longest least distance, m", np.nanmax(shortest), 42
        yield "±2 %: RMSE", rmse(by_case["±2 %, flat"] + by_case["±2 %"]), 0.01
        for name in ("±2 %, flat", "±2 %"):
            yield f"{name}: share not valid within 20 s", late(by_case[name], 20), 0.1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", default=list(GROUPS))
    parser.add_argument("--trucks", type=int, help="in each group")
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--workers", type=int)
    options, missed = parser.parse_args(), False
    for group in options.groups:
        seeds = range(options.first_seed, options.first_seed + (options.trucks or TRUCKS[group]))
        by_case = defaultdict(list)
        with ProcessPoolExecutor(options.workers) as pool:
            for trials in pool.map(partial(one_truck, group), seeds):
                for name, trial in trials:
                    by_case[name].append(trial)
        print(f"\n{group}: {len(seeds)} trucks")
        print_table(by_case)
        for name, measured, most in targets(group, by_case):
            is_met = measured <= most + 1e-9
            missed |= not is_met
            print(
                f"{'ok  ' if is_met else 'MISS'} {name}: {measured:.4g} (at most {most:g})",
                flush=True,
            )
    return missed


if __name__ == "__main__":
    sys.exit(main())
