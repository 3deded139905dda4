"""Accuracy, coverage and run lengths on simulated trucks. Exits with 1 if a target is missed.

Each drawn truck is calibrated from two 120 s drives, then weighed at loads from 12 to 50 t.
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
from truckagent.config import Config
from truckagent.recordings.replay import replay_frames
from truckagent.simulation import Road, SimulatedTruck, TruckParameters, draw_truck, record_drive
from truckagent.study.trial import Rig, Trial, calibrate_simulated, run_trial
from truckagent.vehicle.calibration import load_calibration

LOADS_KG = (12_000, 50_000)


@dataclass(frozen=True)
class Case:
    name: str
    per_truck: int
    hilly: bool = False
    drive: tuple[str, float] | None = None  # by hand, and how long; None for a commanded run
    calibrated: bool = True
    relative_error: float = 0.039
    objective: str = "time"
    tracking: str = "event"


CASES = (
    Case("16 s manoeuvre, flat", 8, drive=("manoeuvre", 18)),
    Case("16 s manoeuvre, ±2 % grade", 8, True, ("manoeuvre", 18)),
    Case("120 s ordinary driving, ±2 % grade", 2, True, ("ordinary", 120)),
    Case("the same, uncalibrated", 2, True, ("ordinary", 120), calibrated=False),
    Case("±3.9 %, least time, flat", 8),
    Case("±3.9 %, least time, ±2 % grade", 8, True),
    Case("±3.9 %, least distance, flat", 4, objective="distance"),
    Case("±3.9 %, least distance, ±2 % grade", 4, True, objective="distance"),
    Case("±2 %, least time, flat", 8, relative_error=0.02),
    Case("±2 %, least time, ±2 % grade", 4, True, relative_error=0.02),
    Case("±3.9 %, least time, flat, feedback", 4, tracking="feedback"),
)
DEMO = Case("demo truck, ±2 %", 1, relative_error=0.02)


def weigh(case, parameters, calibration, mass_kg, seed):
    road = Road.rolling(seed) if case.hilly else Road.flat()
    if case.drive:
        frames = record_drive(parameters, mass_kg, *case.drive, road, seed)
        replay = replay_frames(frames, calibration if case.calibrated else None)
        return Trial(mass_kg, replay.estimate.to_json())
    mode = "tsc1" if seed % 2 and case is not DEMO else "pedal"
    config = Config.model_validate(
        {
            "actuation": {"mode": mode, "tracking": case.tracking},
            "experiment": {"relative_error": case.relative_error, "objective": case.objective},
        }
    )
    return run_trial(Rig(SimulatedTruck(parameters, mass_kg, road, seed), config, calibration))


def one_truck(seed):
    rng, parameters = random.Random(seed), draw_truck(seed)
    weighed_kg = (round(rng.uniform(13_000, 18_000)), round(rng.uniform(30_000, 45_000)))
    calibration = calibrate_simulated(parameters, weighed_kg, seed, hilly=seed % 2 == 1).calibration
    return [
        (case.name, weigh(case, parameters, calibration, rng.uniform(*LOADS_KG), run_seed))
        for number, case in enumerate(CASES)
        for run_seed in range(1000 * seed + 20 * number, 1000 * seed + 20 * number + case.per_truck)
    ]


def one_demo(seeds, seed):
    calibration = load_calibration(resources.SIMULATED_CALIBRATION)
    mass_kg = float(np.linspace(*LOADS_KG, seeds)[seed])
    return [(DEMO.name, weigh(DEMO, TruckParameters(), calibration, mass_kg, seed))]


def column(trials, key):
    return np.array([trial.result.get(key) or np.nan for trial in trials], dtype=float)


def rmse(trials):
    return float(np.sqrt(np.mean([trial.error**2 for trial in trials if trial.result["mass_kg"]])))


def share(trials, holds):
    return float(np.mean([holds(trial) for trial in trials]))


def is_valid(trial):
    return trial.result["status"] == "valid"


def print_table(by_case):
    print("| case | runs | valid | RMSE | median interval | truth inside |", end="")
    print(" time, median / most | distance, median / most | tracking |\n" + "|---" * 9 + "|")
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
                cells.append(f"{np.median(used):.1f} / {used.max():.1f} {unit}")
            cells.append(f"{np.mean([trial.tracking_rms_mps2 for trial in trials]):.3f} m/s²")
        print("| " + " | ".join(map(str, (cells + [""] * 3)[:9])) + " |")


def targets(by_case):
    """Name, measured value, and the most that it may be."""

    def starting(prefix):
        return [trial for name in by_case if name.startswith(prefix) for trial in by_case[name]]

    runs, demo, fine = starting("±"), by_case[DEMO.name], by_case["±2 %, least time, flat"]
    return [
        (
            "demo: share not within 2 %",
            1 - share(demo, lambda t: is_valid(t) and abs(t.error) <= 0.02),
            0.02,
        ),
        ("manoeuvre RMSE, flat", rmse(by_case[CASES[0].name]), 0.01),
        ("manoeuvre RMSE, grade", rmse(by_case[CASES[1].name]), 0.015),
        (
            f"share of {len(runs)} intervals missing the truth",
            1 - share(runs, lambda t: t.covered),
            0.02,
        ),
        ("their median half-width", float(np.nanmedian(column(runs, "relative_error"))), 0.039),
        ("worst excursion from the window, m/s", max(t.outside_mps for t in runs + demo), 0.1),
        ("runs cut short by a fault", sum(not t.result["completed"] for t in runs + demo), 0),
        ("±3.9 %: share not valid", 1 - share(starting("±3.9"), is_valid), 0),
        ("±3.9 %: RMSE", rmse(starting("±3.9")), 0.015),
        (
            "±3.9 %: longest least time, s",
            column(starting("±3.9 %, least time"), "time_s").max(),
            13,
        ),
        (
            "±3.9 %: longest least distance, m",
            column(starting("±3.9 %, least d"), "distance_m").max(),
            42,
        ),
        ("±2 %: RMSE", rmse(starting("±2")), 0.01),
        *(
            (
                f"{name}: share not valid within 20 s",
                1 - share(trials, lambda t: is_valid(t) and t.result["time_s"] <= 20),
                0.1,
            )
            for name, trials in (
                ("±2 %, flat", fine),
                ("±2 %, grade", by_case["±2 %, least time, ±2 % grade"]),
            )
        ),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trucks", type=int, default=25, help="each gives 40 commanded runs")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--demo-seeds", type=int, default=100)
    options = parser.parse_args()
    by_case = defaultdict(list)
    with ProcessPoolExecutor() as pool:
        trucks = pool.map(one_truck, range(options.first_seed, options.first_seed + options.trucks))
        demos = pool.map(partial(one_demo, options.demo_seeds), range(options.demo_seeds))
        for results in (*demos, *trucks):
            for name, trial in results:
                by_case[name].append(trial)
    print_table(by_case)
    checked = targets(by_case)
    for name, measured, most in checked:
        verdict = "ok  " if measured <= most + 1e-9 else "MISS"
        print(f"{verdict} {name}: {measured:.4g} (at most {most:g})")
    return any(measured > most + 1e-9 for _, measured, most in checked)


if __name__ == "__main__":
    sys.exit(main())
