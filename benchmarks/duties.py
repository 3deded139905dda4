"""Every load of simulated work, weighed as it is hauled. Exits with 1 if an aim is missed.

A shift has eight loads of five minutes' driving. Tickets are for the first four, and the figures
are for the last four. On the motorway there are three loads of 15 minutes, and all count. The row
`cruise` weighs each of those alone and without its slip roads, which tell more than the cruise.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import math
import sys
from array import array
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from truckagent.config import Config
from truckagent.files.atomic import replacing
from truckagent.frame import Frame
from truckagent.recordings.replay import replay_frames
from truckagent.simulation import ON_DUTY, draw_day, draw_truck
from truckagent.simulation.duties import draw_tare_kg
from truckagent.study.shift import duty_shift
from truckagent.study.trial import calibrate_simulated

TICKETS = 4
LADEN_DRIVE_KG = 38_000
PLACE_S = 3.0  # how far outside its loading stop a change may be dated
SLIP_ROADS_S = (130.0, 40.0)  # the longest that joining and leaving the motorway take
LEAST_HOLDING = LEAST_FOUND = 0.98
CHECKED_FRAMES = 20_000  # of a cached shift, against the simulator as it is now


class Row(NamedTuple):
    duty: str
    given: str  # tickets, tare or drives
    rmse: float
    interval: float
    valid: float = 0.0  # the least share of the driving time
    first_counted: int = TICKETS
    fms: bool = False
    cruise_alone: bool = False


ROWS = {
    "town-tickets": Row("town", "tickets", 0.015, 0.039, valid=0.5),
    "town-tare": Row("town", "tare", 0.025, 0.07),
    "town-drives": Row("town", "drives", 0.025, 0.045, valid=0.5),
    "forest": Row("forest", "tickets", 0.03, 0.075),
    "motorway": Row("motorway", "drives", 0.04, 0.10, first_counted=0),
    "cruise": Row("motorway", "drives", 0.04, 0.10, first_counted=0, cruise_alone=True),
    "fms": Row("town", "tickets", 0.045, 0.12, fms=True),
}


@dataclass(frozen=True)
class Recorded:
    """A shift's frames in columns, and the truth about each load."""

    time_us: np.ndarray
    can_id: np.ndarray
    data: np.ndarray  # eight bytes a frame
    mass_kg: np.ndarray
    empty: np.ndarray
    spans_s: np.ndarray
    tickets: np.ndarray  # time and mass, for every load

    @classmethod
    def of(cls, shift):
        time_s, can_id, data = array("d"), array("I"), bytearray()
        for frame in shift:
            time_s.append(frame[0])
            can_id.append(frame[1])
            data += frame[2]
        return cls(
            np.rint(np.array(time_s) * 1e6).astype(np.int64),
            np.array(can_id),
            np.frombuffer(data, "V8"),
            np.array([haul.mass_kg for haul in shift.hauls]),
            np.array([haul.empty for haul in shift.hauls]),
            np.array(shift.spans_s),
            np.array(shift.tickets(), float),
        )

    def frames(self, from_s=0.0, until_s=math.inf):
        first, stop = np.searchsorted(self.time_us, (from_s * 1e6, until_s * 1e6))
        for start in range(first, stop, 50_000):
            part = slice(start, min(start + 50_000, stop))
            columns = (self.time_us[part] / 1e6, self.can_id[part], self.data[part])
            rows = zip(*(column.tolist() for column in columns), strict=True)
            yield from map(partial(tuple.__new__, Frame), rows)


def recorded(duty, seed, fms=False, folder=None):
    """From the cache if it has a shift that begins as this one does."""
    if not folder:
        return Recorded.of(duty_shift(duty, seed, fms=fms))
    path = Path(folder) / f"{duty}{'-fms' * fms}-{seed}.npz"
    if path.exists():
        with np.load(path) as saved:
            kept = Recorded(**{**saved, "time_us": np.cumsum(saved["time_us"], dtype=np.int64)})
        fresh = list(islice(duty_shift(duty, seed, fms=fms), CHECKED_FRAMES))
        if fresh == list(islice(kept.frames(), CHECKED_FRAMES)):
            return kept
    shift = recorded(duty, seed, fms)
    path.parent.mkdir(parents=True, exist_ok=True)
    steps_us = np.diff(shift.time_us, prepend=0).astype(np.int32)
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **vars(shift) | {"time_us": steps_us})
    return shift


@cache
def calibration_of(seed):
    masses_kg, day = (draw_tare_kg(seed), LADEN_DRIVE_KG), draw_day(seed, ON_DUTY)
    truck = draw_truck(seed, cvw_gain=None)
    return calibrate_simulated(truck, masses_kg, seed, day=day).calibration


class Weighed(NamedTuple):
    error: float  # NaN, like the next, for a load that got no mass
    interval: float
    holds: bool
    empty: bool
    found: bool


def judge(shift, number, loads):
    """A true load, by the listed one that covers most of it."""
    from_s, until_s = shift.spans_s[number]
    mass_kg, empty = shift.mass_kg[number], bool(shift.empty[number])

    def shared_s(load):
        return min(load.until_s, until_s) - max(load.from_s, from_s)

    load = max(loads, key=shared_s, default=None)
    if not load or shared_s(load) <= 0 or not load.estimate.mass_kg:
        return Weighed(math.nan, math.nan, False, empty, False)
    # Found: it reaches into neither of its neighbours, and is the only one in its span.
    before_s = shift.spans_s[number - 1][1] if number else -math.inf
    after_s = shift.spans_s[number + 1][0] if number + 1 < len(shift.spans_s) else math.inf
    apart = before_s - PLACE_S <= load.from_s and load.until_s <= after_s + PLACE_S
    whole = sum(shared_s(other) > PLACE_S for other in loads) == 1
    estimate = load.estimate
    holds = estimate.interval_kg[0] <= mass_kg <= estimate.interval_kg[1]
    error = estimate.mass_kg / mass_kg - 1
    return Weighed(error, estimate.relative_error, holds, empty, apart and whole)


def weigh(row, seed, shift):
    """The loads that count, and whether the mass was valid at each look while they were driven."""
    calibration = calibration_of(seed) if row.given == "drives" else None
    vehicle = {"tare_kg": draw_tare_kg(seed)} if row.given == "tare" else {}
    config = Config.model_validate({"vehicle": vehicle})
    due = list(range(TICKETS)) if row.given == "tickets" else []
    counted, valid = range(row.first_counted, len(shift.spans_s)), []

    def look(samples, estimator):
        now_s = samples.time_s[-1]
        while due and now_s > shift.spans_s[due[0]][1]:
            estimator.add_ticket(*shift.tickets[due.pop(0)].tolist())
        if now_s > shift.spans_s[row.first_counted][0] and samples.speed_mps[-1] > 0.3:
            valid.append(estimator.estimate().status == "valid")

    def loads_in(*span_s):
        return replay_frames(shift.frames(*span_s), calibration, config, observer=look).loads

    if row.cruise_alone:
        cruises_s = shift.spans_s + np.array([SLIP_ROADS_S[0], -SLIP_ROADS_S[1]])
        return [judge(shift, number, loads_in(*cruises_s[number])) for number in counted], valid
    loads = loads_in()
    return [judge(shift, number, loads) for number in counted], valid


def weigh_truck(names, folder, seed):
    shift_of, results = cache(recorded), {}
    for name in names:
        row = ROWS[name]
        results[name] = weigh(row, seed, shift_of(row.duty, seed, row.fms, folder))
        errors = (f"{100 * one.error:+.1f}±{100 * one.interval:.1f}" for one in results[name][0])
        print(f"truck {seed} {name}:", *errors, file=sys.stderr, flush=True)
    return results


def report(name, results):
    """Prints a row of the table, with a mark on each aim missed. Returns whether any was."""
    row, loads = ROWS[name], [one for weighed, _ in results for one in weighed]
    weighed = [one for one in loads if not math.isnan(one.error)]

    def mean(values):
        return np.mean(values) if values else math.nan

    rmse = math.sqrt(mean([one.error**2 for one in weighed]))
    interval = np.median([one.interval for one in weighed] or math.nan)
    laden, empty = (mean([one.holds for one in weighed if one.empty == kind]) for kind in (0, 1))
    found = mean([one.found for one in loads])
    valid = mean([look for _, looks in results for look in looks])
    cells = [
        (rmse, not rmse <= row.rmse),
        (mean([one.error for one in weighed]), False),
        (interval, not interval <= row.interval),
        (laden, laden < LEAST_HOLDING),
        (empty, empty < LEAST_HOLDING),
        (found, found < LEAST_FOUND),
        (valid, valid < row.valid),
    ]
    figures = "".join(f"{100 * share:11.1f}{'!' if missed else ' '}" for share, missed in cells)
    print(f"{name:<13}{len(weighed):4} of {len(loads):<4}{figures.replace('nan', '  -')}")
    return any(missed for _, missed in cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trucks", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--cache", metavar="DIR", help="empty it after changing the simulator")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.trucks)
    with ProcessPoolExecutor(options.jobs) as pool:
        each = pool.map if options.jobs > 1 else map
        trucks = list(each(partial(weigh_truck, options.rows, options.cache), seeds))
    heads = ("RMSE", "bias", "interval", "holds laden", "holds empty", "found", "valid time")
    print(f"{'in %':<13}{'weighed':^12}" + "".join(f"{head:>11} " for head in heads))
    missed = [report(name, [truck[name] for truck in trucks]) for name in options.rows]
    print("! marks a missed aim" if any(missed) else "every aim is met")
    return any(missed)


if __name__ == "__main__":
    sys.exit(main())
