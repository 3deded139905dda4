"""Loads and tickets on simulated working days. Exits with 1 if a target is missed.

Each drawn truck hauls loads of 12 to 50 t over rolling roads, with one or two traffic stops each,
and nothing on the bus hints at a change. A third of the changes are of 2 to 4 t. The stops that
change the load last 5 to 60 s. The mass on offer is looked at every 10 s of driving.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import random
import sys
from collections import Counter
from dataclasses import replace

import numpy as np

from truckagent.recordings.replay import replay_frames
from truckagent.simulation import Road, SimulatedTruck, draw_day, draw_truck
from truckagent.study.shift import Haul, Shift
from truckagent.study.trial import calibrate_simulated

LOADS_KG = (12_000, 50_000)
TICKETS, LATER_LOADS = 5, 4
PLACE_S = 3.0  # how near to the true stop a change must be dated


def draw_hauls(seed, count):
    rng, hauls = random.Random(f"hauls {seed}"), []
    mass_kg = rng.uniform(*LOADS_KG)
    while len(hauls) < count:
        hauls.append(Haul(mass_kg, rng.randint(1, 2), rng.uniform(5, 60)))
        small, before_kg = rng.random() < 1 / 3, mass_kg
        while abs(mass_kg - before_kg) < 2_000 or not LOADS_KG[0] <= mass_kg <= LOADS_KG[1]:
            step_kg = rng.choice((-1, 1)) * rng.uniform(2_000, 4_000)
            mass_kg = before_kg + step_kg if small else rng.uniform(*LOADS_KG)
    return hauls


def shift_of(seed, hauls, day):
    truck = SimulatedTruck(draw_truck(seed), hauls[0].mass_kg, Road.rolling(seed), seed, day=day)
    return Shift(truck, hauls, seed)


def calibration_of(seed, day):
    return calibrate_simulated(draw_truck(seed), (15_000, 40_000), seed, day=day).calibration


def holds(estimate, mass_kg):
    return estimate.interval_kg[0] <= mass_kg <= estimate.interval_kg[1]


def haul_at(shift, time_s):
    return sum(time_s > until_s for _, until_s in shift.spans_s[: len(shift.hauls) - 1])


def follow(seed, count):
    """Counts of what became of one calibrated truck's loads, and the errors of those found."""
    day, counts = draw_day(seed), Counter()
    shift = shift_of(seed, draw_hauls(seed, count), day)

    def look(samples, estimator):
        if samples.speed_mps[-1] > 0.3:
            estimate = estimator.estimate()
            truth_kg = shift.hauls[haul_at(shift, samples.time_s[-1])].mass_kg
            counts["looks"] += 1
            counts[estimate.status] += 1
            counts["wrong"] += estimate.status != "none" and not holds(estimate, truth_kg)

    loads = replay_frames(shift, calibration_of(seed, day), observer=look).loads
    return score(shift, loads, counts)


def score(shift, loads, counts):
    """A load is found if one begins at its stop, and split if another begins within it."""
    errors = []
    for haul, (from_s, until_s) in zip(shift.hauls, shift.spans_s, strict=True):
        begun = [load for load in loads if from_s - PLACE_S <= load.from_s < until_s]
        found = bool(begun) and begun[0].from_s < from_s + PLACE_S
        counts.update(loads=1, found=found, split=len(begun) > found)
        if found:
            errors.append(begun[0].estimate.mass_kg / haul.mass_kg - 1)
            counts["listed right"] += holds(begun[0].estimate, haul.mass_kg)
    return counts, errors


def learn(seed):
    """Errors and holds of the loads after five tickets, with no calibration and torque 4 % off."""
    day = replace(draw_day(seed), torque_drift=0.04 * (-1) ** seed)
    shift = shift_of(seed, draw_hauls(seed, TICKETS + LATER_LOADS), day)

    def give_tickets(samples, estimator):
        given = len(estimator.tickets)
        if given < min(TICKETS, len(shift.spans_s)):
            estimator.add_ticket(
                np.mean(shift.spans_s[given]), round(shift.hauls[given].mass_kg, -1)
            )

    replay = replay_frames(shift, observer=give_tickets)
    results = []
    for haul, span_s in list(zip(shift.hauls, shift.spans_s, strict=True))[TICKETS:]:
        estimate = next(one for one in replay.loads if one.until_s >= np.mean(span_s)).estimate
        error = estimate.mass_kg / haul.mass_kg - 1
        results.append((error, holds(estimate, haul.mass_kg), estimate.relative_error))
    learned = sum(one.state == "learned" for one in replay.estimator.reviewed_tickets())
    return results, learned


def drain(seed):
    """Whether the mass on offer held the truth, at each look at a truck that sheds 10 kg/s."""
    day, held = draw_day(seed), []
    shift = shift_of(seed, [Haul(40_000, 6, drain_kg_per_s=10.0)], day)

    def look(samples, estimator):
        if (estimate := estimator.estimate()).mass_kg:
            held.append(holds(estimate, shift.truck.mass_kg))

    return held, len(replay_frames(shift, calibration_of(seed, day), observer=look).loads)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trucks", type=int, default=20, help="of ten loads each")
    parser.add_argument("--ticket-trucks", type=int, default=10)
    parser.add_argument("--drain-trucks", type=int, default=4)
    parser.add_argument("--first-seed", type=int, default=1000)
    options, missed = parser.parse_args(), []

    def seeds(count):
        for seed in range(options.first_seed, options.first_seed + count):
            print(f"truck {seed}", end="\r", file=sys.stderr, flush=True)
            yield seed

    def report(name, share, least=0.0, most=1.0):
        met = least <= share <= most
        missed.extend([name] * (not met))
        print(f"  {name:<58}{100 * share:6.1f} %{'' if met else '  MISSED'}", flush=True)

    if followed := [follow(seed, 10) for seed in seeds(options.trucks)]:
        counts = sum((counts for counts, _ in followed), Counter())
        errors = np.concatenate([errors for _, errors in followed])
        print(f"{counts['loads']} loads, calibrated")
        report("found", counts["found"] / counts["loads"], least=0.98)
        report("split", counts["split"] / counts["loads"], most=0.02)
        offered = counts["looks"] - counts["none"]
        report(
            "of the time with a mass on offer, it holds the truth",
            1 - counts["wrong"] / offered,
            0.98,
        )
        report("driving time with a mass on offer", offered / counts["looks"])
        report("driving time with a valid one", counts["valid"] / counts["looks"])
        report("listed loads: RMSE", np.sqrt(np.mean(errors**2)))
        report("listed loads: the interval holds", counts["listed right"] / counts["found"])
    if taught := [learn(seed) for seed in seeds(options.ticket_trucks)]:
        errors, held, widths = np.concatenate([results for results, _ in taught]).T
        print(
            f"{len(errors)} loads after {TICKETS} tickets, with no calibration and torque 4 % off"
        )
        report("tickets learned", np.mean([learned for _, learned in taught]) / TICKETS)
        report("RMSE", np.sqrt(np.mean(errors**2)), most=0.02)
        report("the interval holds", held.mean(), least=0.95)  # of so few, one may miss by right
        report("median half-width", np.median(widths))
    if drained := [drain(seed) for seed in seeds(options.drain_trucks)]:
        print(f"{len(drained)} loads that shed 10 kg/s, listed as {sum(n for _, n in drained)}")
        report("the mass on offer holds the truth", np.concatenate([h for h, _ in drained]).mean())
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
