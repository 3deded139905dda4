"""Ordinary trucks are weighed, and slopes are not overrun. Exits with 1 if a target is missed.

`faults`: runs on drawn trucks with real trucks' habits, each on a working day of its own.
`grades`: runs from -15 to +15 % and 10 to 70 t, judged by the simulator's truth.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import random
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TypeVar

from truckagent.config import Config
from truckagent.control.planning import table_spec
from truckagent.design.road.tabulate import build_table
from truckagent.errors import TruckagentError
from truckagent.safety.envelope import COAST_S
from truckagent.safety.states import COMPLETED
from truckagent.simulation import (
    EFFECTS,
    Road,
    SimulatedTruck,
    TruckParameters,
    draw_day,
    draw_traits,
    draw_truck,
)
from truckagent.simulation.day import EVERYDAY
from truckagent.study.trial import Rig, calibrate_simulated, run_trial

Result = TypeVar("Result")

MODES = ("pedal", "tsc1")
CALIBRATED_KG = (16_000.0, 40_000.0)
MOST_FAULTS_SHARE = 0.005
GRADES_PCT = (-15, -12, -10, -8, -6, -4, -3, -2, 0, 2, 4, 8, 15)
MASSES_KG = (10_000, 20_000, 30_000, 50_000, 70_000)
NORMAL_ENDS = {reason.name.lower() for reason in COMPLETED}


def configured(mode: str) -> Config:
    return Config.model_validate({"actuation": {"mode": mode}})


def ends_of_truck(seed: int, runs: int, effects: tuple[str, ...]) -> list[tuple[str, str]]:
    """The end of each run, and what to print if it is a fault."""
    truck = draw_traits(draw_truck(seed), seed)
    # A quick engine stays quick: the day's response would replace it.
    kept = {"response"} if truck.engine_lag_s < 0.05 else set()
    usual = draw_day(seed, set(EVERYDAY) - kept)
    day = draw_day(seed, set(effects) - kept)
    try:
        calibration = calibrate_simulated(truck, CALIBRATED_KG, seed, day=usual).calibration
    except TruckagentError as error:
        return [("uncalibrated", f"truck {seed}: {error}")] * runs
    table = build_table(table_spec(configured("pedal"), calibration))
    draws, ends = random.Random(seed), []
    for run in range(runs):
        mode, mass_kg, run_seed = MODES[run % 2], draws.uniform(12_000, 50_000), 100 * seed + run
        road = Road.rolling(run_seed) if run % 4 > 1 else Road.flat()
        simulated = SimulatedTruck(truck, mass_kg, road, run_seed, day=day)
        try:
            result = run_trial(Rig(simulated, configured(mode), calibration, table)).result
            end, detail = result["end_reason"], f"{result['end_detail']} at {result['time_s']} s"
        except TruckagentError as error:
            end, detail = "refused", str(error)
        ends.append((end, f"truck {seed}, run {run}, {mode}, {mass_kg:,.0f} kg: {detail}"))
    failed = [detail for end, detail in ends if end not in NORMAL_ENDS]
    print(f"truck {seed}: {dict(Counter(end for end, _ in ends))}", *failed, sep="\n  ", flush=True)
    return ends


@dataclass(frozen=True)
class OnGrade:
    grade_pct: float
    mass_kg: float
    end: str
    end_speed_mps: float
    most_throttle_pct: float
    can_slow: bool
    succeeded_outside: bool  # at the end, or over the top in the coast that follows


def can_slow(truck: TruckParameters, mass_kg: float, grade_pct: float) -> bool:
    """Whether the driver's full lever slows this truck, high in the window."""
    simulated = SimulatedTruck(truck, mass_kg, Road.constant(grade_pct))
    simulated.controls.lever_pct, speeds_mps = 100, []
    simulated.roll_at(4.5, truck.test_gear)
    for _ in range(250):
        simulated.step()
        speeds_mps.append(simulated.speed_mps)
    return speeds_mps[-1] < speeds_mps[149] or speeds_mps[-1] < 3


def on_grades(case: tuple[int, bool]) -> list[OnGrade]:
    seed, has_retarder = case
    truck = draw_truck(seed)
    if not has_retarder:
        truck = replace(truck, engine_retarder=None, driveline_retarder=None)
    calibration = calibrate_simulated(truck, CALIBRATED_KG, seed).calibration
    table, outcomes = build_table(table_spec(configured("pedal"), calibration)), []
    for number, (grade_pct, mass_kg) in enumerate(product(GRADES_PCT, MASSES_KG)):
        config = configured(MODES[number % 2])
        simulated = SimulatedTruck(truck, mass_kg, Road.constant(grade_pct), number)
        rig = Rig(simulated, config, calibration, table)
        # Downhill the driver holds the truck on the brake, and lets go a moment before the start.
        for _ in range(200 if grade_pct < 0 else 0):
            simulated.controls.brake_pct = min(max(40 * (simulated.speed_mps - 2.0), 0), 60)
            rig.step()
        simulated.controls.brake_pct = 0
        rig.wait((0.6, 1.0, 1.6)[number % 3] if grade_pct < 0 else 1.5)
        refused, throttle_pct = bool(rig.agent.start(rig.now_s, forward=True)), 0.0
        while not (refused or rig.ended):
            rig.step()
            throttle_pct = max(throttle_pct, rig.agent.supervisor.gate.commanded.drive_pct)
        end_mps, window, outside = simulated.speed_mps, config.experiment, False
        if not refused and rig.ended[0].succeeded:
            rig.wait(COAST_S)
            outside = not window.speed_min_mps <= end_mps <= window.speed_max_mps
            outside |= simulated.speed_mps > window.speed_max_mps + 0.1
        end = "refused" if refused else rig.ended[0].result["end_reason"]
        holds = grade_pct >= 0 or can_slow(truck, mass_kg, grade_pct)
        outcomes.append(OnGrade(grade_pct, mass_kg, end, end_mps, throttle_pct, holds, outside))
    return outcomes


def gathered(work: Callable[..., list[Result]], cases: Iterable[object], jobs: int) -> list[Result]:
    with ProcessPoolExecutor(jobs) as pool:
        return [one for part in pool.map(work, cases) for one in part]


def faults(seeds: range, runs: int, effects: tuple[str, ...], jobs: int) -> bool:
    ends = gathered(partial(ends_of_truck, runs=runs, effects=effects), seeds, jobs)
    failed = [detail for end, detail in ends if end not in NORMAL_ENDS]
    print(f"{len(ends)} runs: {dict(Counter(end for end, _ in ends))}")
    print(f"refused or ended on a fault: {len(failed)} (target: {MOST_FAULTS_SHARE:.1%} at most)")
    return len(failed) <= MOST_FAULTS_SHARE * len(ends)


def grades(seeds: range, jobs: int) -> bool:
    outcomes = gathered(on_grades, product(seeds, (True, False)), jobs)
    for grade_pct in GRADES_PCT:
        ends = Counter(one.end for one in outcomes if one.grade_pct == grade_pct)
        print(f"{grade_pct:+3d} %: {dict(ends)}")
    steep = [one for one in outcomes if not one.can_slow]
    misses = {
        "added throttle that it could not take back": [o for o in steep if o.most_throttle_pct],
        "reported success outside the window": [o for o in outcomes if o.succeeded_outside],
    }
    ended_mps = [one.end_speed_mps for one in steep if one.end != "refused"]
    print(
        f"{len(outcomes)} starts; {len(steep)} could not be slowed, of which {len(ended_mps)} "
        f"began, and were let go at {max(ended_mps, default=0):.1f} m/s at most"
    )
    ordinary = [o for o in outcomes if abs(o.grade_pct) <= 2 and o.mass_kg <= 50_000 and o.can_slow]
    unweighed = [one for one in ordinary if one.end not in NORMAL_ENDS]
    print(
        f"within 2 % and 50 t, not weighed: {len(unweighed)} of {len(ordinary)}",
        *unweighed,
        sep="\n  ",
    )
    for what, found in misses.items():
        print(f"{what}: {len(found)} (target: 0)", *found, sep="\n  ")
    return not any(misses.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("faults", "grades"), help="default: both")
    parser.add_argument("--seed", type=int, default=1000, help="of the first truck")
    parser.add_argument("--trucks", type=int, help="default: 20 for faults, 2 for grades")
    parser.add_argument("--runs", type=int, default=50, help="for each truck, in faults")
    parser.add_argument(
        "--also", nargs="*", choices=EFFECTS, default=[], help="in the runs of faults"
    )
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given, met = parser.parse_args(), True
    if given.part != "grades":
        met &= faults(
            range(given.seed, given.seed + (given.trucks or 20)),
            given.runs,
            (*EVERYDAY, *given.also),
            given.jobs,
        )
    if given.part != "faults":
        met &= grades(range(given.seed, given.seed + (given.trucks or 2)), given.jobs)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
