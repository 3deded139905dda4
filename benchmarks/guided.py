"""Guided runs and guided calibration with simulated drivers. Exits with 1 if a target is missed.

Each drawn truck is calibrated by hand, as in accuracy.py, and weighed on a working day at loads
from 12 to 50 t, each time with another driver. The first few are also calibrated by coached
drives, and both calibrations then weigh the same recordings.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import random
import sys

import numpy as np

from truckagent.config import Config
from truckagent.design.road.tabulate import build_table
from truckagent.fitting import calibrate, read_drive
from truckagent.guidance.calibrating import LONGEST_DRIVE_S
from truckagent.guidance.run import guided_spec
from truckagent.recordings.replay import replay_frames
from truckagent.simulation import Road, SimulatedTruck, draw_day, draw_truck
from truckagent.simulation.cued import CuedDriver, Manner
from truckagent.study.fleet import WEIGHED_KG
from truckagent.study.guided import GuidedTrial, coached_drive, guided_trial
from truckagent.study.trial import Rig, calibrate_simulated
from truckagent.vehicle.calibration import Calibration

CONFIG = Config.model_validate({"actuation": {"mode": "guide"}})
TABLE = build_table(guided_spec(CONFIG))
LOADS_KG = (12_000, 50_000)
AS_GOOD = 1.1  # times the interval by hand


def seated(
    truck: int, number: int, mass_kg: float, calibration: Calibration | None
) -> tuple[Rig, CuedDriver]:
    seed = 100 * truck + number
    simulated = SimulatedTruck(
        draw_truck(truck), mass_kg, Road.rolling(seed), seed, day=draw_day(truck)
    )
    driver = CuedDriver(Manner.draw(seed), seed, CONFIG.experiment.speed_max_mps)
    return Rig(simulated, CONFIG, calibration, TABLE), driver


def run(truck: int, number: int, calibration: Calibration | None) -> GuidedTrial:
    mass_kg = random.Random(f"load {truck} {number}").uniform(*LOADS_KG)
    return guided_trial(*seated(truck, number, mass_kg, calibration))


def coached(truck: int) -> tuple[Calibration, list[GuidedTrial]]:
    drives = [
        coached_drive(*seated(truck, 90 + number, mass_kg, None), number)
        for number, mass_kg in enumerate(WEIGHED_KG, 1)
    ]
    weighed = [read_drive("coached.log", one.heard, one.true_mass_kg) for one in drives]
    return calibrate(weighed).calibration, drives


def weighed_again(trial: GuidedTrial, calibration: Calibration) -> tuple[float, float]:
    """The error, and the stated half-width."""
    result = replay_frames(trial.heard, calibration).to_json()
    return (result["mass_kg"] or 0) / trial.true_mass_kg - 1, result["relative_error"] or 1.0


def check(name: str, figure: str, holds: bool) -> bool:
    print(f"{name:<44}{figure}{'' if holds else '   MISSED'}")
    return holds


def judge_runs(runs: list[GuidedTrial], rough: list[GuidedTrial]) -> list[bool]:
    times_s = [one.result["time_s"] for one in runs]
    quick = sum(one.result["status"] == "valid" and one.result["time_s"] <= 25 for one in runs)
    held, rough_held = (sum(one.covered for one in group) for group in (runs, rough))
    outside_mps = max(one.outside_mps for one in runs + rough)
    sent = sum(one.sent for one in runs + rough)
    print(
        f"median {np.median(times_s):.1f} s and {np.median([len(one.cues) for one in runs]):g} "
        f"cues; RMS error {100 * np.sqrt(np.mean([one.error**2 for one in runs])):.2f} %"
    )
    return [
        check("valid within 25 s", f"{quick} of {len(runs)}", quick >= 0.9 * len(runs)),
        check("intervals that hold", f"{held} of {len(runs)}", held >= 0.98 * len(runs)),
        check("uncalibrated", f"{rough_held} of {len(rough)}", rough_held >= 0.98 * len(rough)),
        check("farthest outside the window", f"{outside_mps:.2f} m/s", outside_mps <= 0.5),
        check("frames sent", str(sent), sent == 0),
    ]


def judge_coaching(drives: list[GuidedTrial], pairs: list[list[tuple[float, float]]]) -> list[bool]:
    errors, widths = 100 * np.array(pairs).T  # a row by hand, and a row coached
    rms, width = np.sqrt(np.mean(errors**2, axis=1)), widths.mean(axis=1)
    held = (np.abs(errors) <= widths).sum(axis=1)
    longest_s = max(one.result["time_s"] for one in drives)
    outside_mps = max(one.outside_mps for one in drives)
    print(f"coached against by hand: RMS error {rms[1]:.2f} against {rms[0]:.2f} %")
    return [
        check("half-width", f"{width[1]:.2f}, {width[0]:.2f} %", width[1] <= AS_GOOD * width[0]),
        check("intervals that hold", f"{held[1]}, {held[0]} of {len(pairs)}", held[1] >= held[0]),
        check("longest coached drive", f"{longest_s:.0f} s", longest_s <= LONGEST_DRIVE_S),
        check("farthest outside the window", f"{outside_mps:.2f} m/s", outside_mps <= 0.5),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--trucks", type=int, default=10)
    parser.add_argument("--runs", type=int, default=6, help="for each truck")
    parser.add_argument("--coached", type=int, default=3, help="trucks")
    args = parser.parse_args()
    runs, rough, drives, pairs = [], [], [], []
    for truck in range(args.first_seed, args.first_seed + args.trucks):
        by_hand = calibrate_simulated(draw_truck(truck), WEIGHED_KG, truck, day=draw_day(truck))
        own = [run(truck, number, by_hand.calibration) for number in range(args.runs)]
        rough.append(run(truck, args.runs, None))
        if truck < args.first_seed + args.coached:
            calibration, its_drives = coached(truck)
            both = (by_hand.calibration, calibration)
            pairs += [[weighed_again(one, each) for each in both] for one in own]
            drives += its_drives
        runs += own
        for one in (*own, rough[-1], *drives):
            one.heard.clear()
        print(truck, *(f"{one.result['time_s']:.0f} s" for one in own), file=sys.stderr)
    verdicts = judge_runs(runs, rough) + (judge_coaching(drives, pairs) if pairs else [])
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
