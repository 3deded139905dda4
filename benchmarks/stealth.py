"""Weighing on the way, on drawn trucks that were calibrated at work. Exits with 1 on a miss.

`runs`: stealth runs at 8 to 22 m/s and 15 to 45 t, commanded or with `--guided`.
`advice`: loads driven off on a flat road by a controller that takes all, half or none of it.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import random
import sys
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from tests.control.on_the_way import advised_load, configured, stealth_run
from truckagent.design.road.redesign import redesign
from truckagent.fitting import calibrate, calibration_text, read_drive
from truckagent.simulation import ON_DUTY, Road, SimulatedTruck, draw_day, draw_truck
from truckagent.simulation.duties import DUTIES, draw_tare_kg
from truckagent.study.shift import Haul, Shift
from truckagent.vehicle.calibration import load_calibration

# Between towns, so that the work has the gears in it that the runs will use.
WORK = replace(
    DUTIES["town"], pace_mps=(8.0, 23.0), radius_m=(25.0, 600.0), straight_m=(150.0, 1500.0)
)
TICKETS = 4
SPEEDS_MPS = ((8, 12), (12, 17), (17, 22))
MASSES_KG = ((15_000, 30_000), (30_000, 45_000))
CONTROLLERS = {"all": (1.0, 0.0), "half, 1 s late": (0.5, 1.0), "none": (0.0, 0.0)}
redesigns_s = []


def timed_redesign(table, situation):
    began_s = time.process_time()
    plan = redesign(table, situation)
    redesigns_s.append(time.process_time() - began_s)
    return plan


def truck_of(seed, mass_kg, road, run):
    day = draw_day(seed, ON_DUTY)
    return SimulatedTruck(draw_truck(seed, cvw_gain=None), mass_kg, road, run, day=day)


def calibrated_at_work(seed, folder):
    path = folder and Path(folder) / f"work-{seed}.toml"
    if path and path.exists():
        return load_calibration(path)
    hauls = [Haul(kg) for kg, _ in WORK.masses_kg(draw_tare_kg(seed), TICKETS, seed)]
    shift = Shift(truck_of(seed, hauls[0].mass_kg, WORK.road(seed), seed), hauls, seed, WORK)
    frames = list(shift)
    drives = [
        read_drive("work", (one for one in frames if from_s <= one.time_s <= until_s), mass_kg)
        for (from_s, until_s), (_, mass_kg) in zip(shift.spans_s, shift.tickets(), strict=True)
    ]
    calibration = calibrate(drives).calibration
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(calibration_text(calibration))
    return calibration


def cases(options):
    """For each truck, draws from every range of speed and of mass."""
    for seed in range(options.first_seed, options.first_seed + options.trucks):
        calibration, draws = calibrated_at_work(seed, options.cache), random.Random(seed)
        for number, (_, speeds, masses) in enumerate(
            product(range(options.each), SPEEDS_MPS, MASSES_KG)
        ):
            truck = truck_of(seed, draws.uniform(*masses), Road.flat(), 1000 * seed + number)
            yield (speeds, masses), truck, calibration, draws.uniform(*speeds), 1000 * seed + number


def summary(found, within_s):
    errors = [one.error for one in found if one.error is not None]
    in_time = [one.valid_s for one in found if one.valid_s <= within_s]
    holding = sum(one.holds for one in found if one.error is not None)
    print(
        f"valid within {within_s} s: {len(in_time)}/{len(found)}",
        f"median {np.median(in_time):.0f} s" if in_time else "",
        f"truth inside {holding}/{len(errors)}",
        f"RMSE {100 * np.sqrt(np.mean(np.square(errors))):.1f} %" if errors else "",
        sep="; ",
    )
    return len(in_time) / len(found), holding / max(len(errors), 1)


def runs(options):
    found = {}
    for cell, truck, calibration, speed_mps, run in cases(options):
        mode = "guide" if options.guided else ("pedal", "tsc1")[run // 2 % 2]
        one = stealth_run(truck, configured(mode), calibration, speed_mps, run, timed_redesign)
        print(run, mode, one, file=sys.stderr, flush=True)
        found.setdefault(cell, []).append(one)
    for (speeds, masses), some in found.items():
        print(f"{speeds} m/s, {masses} kg: ", end="")
        summary(some, 60)
    every = [one for some in found.values() for one in some]
    valid, holding = summary(every, 60)
    worst = {
        name: max(abs(getattr(one, name)) for one in every)
        for name in ("strayed_mps", "mean_off_mps", "end_off_mps", "extra_work", "jerk_mps3")
    }
    print("at most:", *(f"{name} {value:.3f}" for name, value in worst.items()))
    print("missed:", *(f"{one.end} at {one.time_s:.0f} s," for one in every if one.valid_s > 60))
    slowest_s = np.percentile(redesigns_s, 99)
    print(f"redesign: {1e3 * slowest_s:.0f} ms of CPU at the 99th percentile of {len(redesigns_s)}")
    stealthy = worst["strayed_mps"] <= 0.7 and worst["mean_off_mps"] <= 0.1
    cheap = worst["extra_work"] < 0.02 and slowest_s <= 0.1
    return holding >= 0.98 and (options.guided or (valid >= 0.85 and stealthy and cheap))


def advice(options):
    met = True
    for name in options.controllers:
        found = []
        for _, truck, calibration, speed_mps, run in cases(options):
            found.append(advised_load(truck, calibration, speed_mps, run, *CONTROLLERS[name]))
            print(run, name, found[-1], file=sys.stderr, flush=True)
        print(f"takes {name}: ", end="")
        valid, holding = summary(found, 90)
        met &= holding >= 0.98 and (name != "all" or valid >= 0.85)
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("runs", "advice"), help="default: both")
    parser.add_argument("--trucks", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=100, help="0 to 5 were used in tuning")
    parser.add_argument("--each", type=int, default=1, help="runs for each truck, speed and mass")
    parser.add_argument("--guided", action="store_true")
    parser.add_argument("--controllers", nargs="+", choices=CONTROLLERS, default=[*CONTROLLERS])
    parser.add_argument("--cache", metavar="DIR", help="keeps the calibrations")
    options = parser.parse_args()
    met = [part(options) for part in (runs, advice) if options.part in (None, part.__name__)]
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
