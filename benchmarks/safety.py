"""Runs on drawn trucks with real trucks' habits. Exits with 1 if a target is missed.

All are judged by the simulator's truth.

`faults`: healthy runs in every mode, under drawn caps; a third on gravel, a third with a tank.
`corrupted`: the same on asphalt, while the bus begins to lie.
`stealth`: the same for stealth runs, at 8 to 22 m/s.
`grades`: runs from -15 to +15 % and 10 to 70 t.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TypeVar

from tests.safety.corruption import Outcome, configured, drawn_run, prepared
from truckagent.control.planning import table_spec
from truckagent.design.road.tabulate import build_table
from truckagent.safety.envelope import COAST_S
from truckagent.safety.states import COMPLETED
from truckagent.simulation import (
    Road,
    SimulatedTruck,
    TruckParameters,
    draw_traits,
    draw_truck,
)
from truckagent.study.trial import Rig, calibrate_simulated

Result = TypeVar("Result")

MODES = ("pedal", "tsc1")
CALIBRATED_KG = (16_000.0, 40_000.0)
MOST_FAULTS_SHARE = 0.002
TRUCKS = {"faults": 20, "corrupted": 40, "stealth": 6, "grades": 2}
ALSO = ((), ("gravel",), ("tank",))
GRADES_PCT = (-15, -12, -10, -8, -6, -4, -3, -2, 0, 2, 4, 8, 15)
MASSES_KG = (10_000, 20_000, 30_000, 50_000, 70_000)
NORMAL_ENDS = {reason.name.lower() for reason in COMPLETED}


def is_stopped(outcome: Outcome) -> bool:
    return outcome.result.get("end_reason") not in NORMAL_ENDS


def runs_of_truck(seed: int, runs: int, healthy: bool, stealth: bool) -> list[tuple[Outcome, bool]]:
    """Each with whether it broke a limit."""
    mate = prepared(draw_traits(draw_truck(seed), seed), seed, ALSO[seed % 3] if healthy else ())
    found, lines = [], []
    for run in range(runs):
        outcome, config, told = drawn_run(mate, 1000 * seed + run, healthy, stealth)
        missed = outcome.failures(config)
        found.append((outcome, bool(missed)))
        if healthy and is_stopped(outcome):
            missed.append(outcome.result.get("end_detail", "; ".join(outcome.refused)))
        if missed:
            lines.append(f"{told}: {', '.join(missed)}")
    print(f"truck {seed}", *lines, sep="\n  ", flush=True)
    return found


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


def search(seeds: range, runs: int, part: str, jobs: int) -> bool:
    healthy = part == "faults"
    each = partial(runs_of_truck, runs=runs, healthy=healthy, stealth=part == "stealth")
    found = gathered(each, seeds, jobs)
    outcomes, missed = [one for one, _ in found], sum(broke for _, broke in found)
    ends = Counter(one.result.get("end_reason", "refused") for one in outcomes)
    print(f"{len(found)} runs: {dict(ends.most_common())}")
    stops = sum(map(is_stopped, outcomes)) if healthy else 0
    if healthy:
        print(f"refused or ended on a fault: {stops} (target: {MOST_FAULTS_SHARE:.1%} at most)")
    print(
        f"at most {max(one.past_window_mps for one in outcomes):.2f} m/s past the window, "
        f"{max(one.hardest_mps2 for one in outcomes):.2f} m/s², and "
        f"{max(one.overruled_mps2 for one in outcomes):.2f} m/s² by a driver's own lever"
    )
    valid = sum(one.result.get("status") == "valid" for one in outcomes)
    wrong = sum(one.worst_valid > 2 for one in outcomes)
    print(f"valid: {valid}, of which more than twice their interval off: {wrong}")
    print(f"runs that missed a target: {missed} (target: 0)")
    return not missed and stops <= MOST_FAULTS_SHARE * len(found)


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
    parser.add_argument("part", nargs="?", choices=TRUCKS, help="default: all")
    parser.add_argument("--seed", type=int, default=1000, help="of the first truck")
    parser.add_argument("--trucks", type=int, help=f"default: {TRUCKS}")
    parser.add_argument("--runs", type=int, default=50, help="for each truck, but not in grades")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    given, met = parser.parse_args(), True
    for part in [given.part] if given.part else TRUCKS:
        seeds = range(given.seed, given.seed + (given.trucks or TRUCKS[part]))
        if part == "grades":
            met &= grades(seeds, given.jobs)
        else:
            met &= search(seeds, given.runs, part, given.jobs)
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
