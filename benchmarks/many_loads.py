"""Saved state and memory over 5,000 loads, each with a ticket. Exits with 1 if either grows.

The loads are planted samples of a few seconds, so that it takes minutes and not days.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import json
import resource
import sys

from tests.estimation.drives import Day
from tests.estimation.test_level import SHIFT_KG, TARE_KG, off_by

MOST_GROWTH = 1.1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loads", type=int, default=5000)
    loads, day, sizes = parser.parse_args().loads, Day(), []
    day.estimator.tare_kg = TARE_KG
    for number in range(1, loads + 1):
        mass_kg = SHIFT_KG[number % len(SHIFT_KG)]
        day.drive(mass_kg, 8, off_by(0.02))
        day.estimator.add_ticket(day.now_s, mass_kg)
        day.stand(2)
        if number in (loads // 10, loads):
            state_kb = len(json.dumps(day.estimator.memory().to_json())) / 1000
            peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            found = day.estimator.loads.finished + 1
            print(f"{found} of {number} loads: {state_kb:.0f} kB saved, {peak_mb:.0f} MB at most")
            sizes.append((state_kb, peak_mb))
    return any(late > MOST_GROWTH * early for early, late in zip(*sizes, strict=True))


if __name__ == "__main__":
    sys.exit(main())
