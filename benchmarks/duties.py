"""Every load of simulated work, weighed as it is hauled. Exits with 1 if an aim is missed.

A shift has eight loads of five minutes' driving. Tickets are for the first four, and the figures
are for the last four. On the motorway there are three loads of 15 minutes, and all count.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from _shifts import Repeated, recorded, weighed_drives
from pydantic import ValidationError

from truckagent.config import Config
from truckagent.errors import TruckagentError
from truckagent.fitting import calibrate, calibration_text, read_drive
from truckagent.recordings.replay import replay_frames
from truckagent.simulation.duties import draw_tare_kg

PLACE_S = 3.0  # how far outside its loading stop a change may be dated
SLIP_ROADS_S = (130.0, 40.0)  # the longest that joining and leaving the motorway take
MOVING_MPS = 0.3
LEAST_HOLDING = LEAST_FOUND = 0.98


class Row(NamedTuple):
    shift: str
    given: str  # tickets, tare, drives or sister
    rmse: float = math.inf
    interval: float = math.inf
    valid: float = 0.0  # the least share of the driving time
    first_counted: int = 4  # with tickets, all the loads before this have one
    tare_off_kg: tuple[float, float] = (0.0, 0.0)  # as told, on even and on odd seeds
    tare_sd_pct: float | None = None
    cruise_alone: bool = False
    unticketed: int = 0  # loads that are driven between the tickets and those that count


ROWS = {
    "town-tickets": Row("town", "tickets", 0.015, 0.039, valid=0.5),
    "town-tare": Row("town", "tare", 0.025, 0.07),
    "weighed-tare": Row("town", "tare", 0.025, 0.07, tare_sd_pct=1.0),
    "town-drives": Row("town", "drives", 0.025, 0.045, valid=0.5),
    "forest": Row("forest", "tickets", 0.03, 0.075),
    "motorway": Row("motorway", "drives", 0.04, 0.10, first_counted=0),
    "fms": Row("town-fms", "tickets", 0.045, 0.12),
    # Each load by itself and without its slip roads, which tell more than the cruise.
    "cruise": Row("motorway", "drives", 0.04, 0.10, first_counted=0, cruise_alone=True),
    "twenty": Row("town-long", "tickets", 0.015, 0.025, valid=0.5, first_counted=20),
    "never-empty": Row("deliveries", "tare"),
    # Never empty either, but as steady as if it were: the same 3 t always stay aboard.
    "3t-aboard": Row("town", "tare", tare_off_kg=(-3000.0, -3000.0)),
    "wrong-tare": Row("town", "tare", tare_off_kg=(1000.0, -1000.0)),
    "sister": Row("town", "sister", first_counted=0),
    "own-weights": Row("town-scales", "tickets", 0.015, 0.039, valid=0.5),
    # A bin round is one load that grows, so each stretch is judged by the mass then on offer.
    "bins": Row("bins", "drives", 0.04, first_counted=10),
    "500-loads": Row("town-long", "tickets", unticketed=500),
}


class Weighed(NamedTuple):
    error: float  # NaN, like the next, for a load that got no mass
    interval: float
    holds: bool
    empty: bool
    found: bool
    valid: bool


def judge(shift, number, estimate, found=True):
    mass_kg, empty = shift.mass_kg[number], bool(shift.empty[number])
    if not estimate or not estimate.mass_kg:
        return Weighed(math.nan, math.nan, False, empty, False, False)
    low_kg, high_kg = estimate.interval_kg
    error, holds = estimate.mass_kg / mass_kg - 1, bool(low_kg <= mass_kg <= high_kg)
    return Weighed(error, estimate.relative_error, holds, empty, found, estimate.status == "valid")


def judge_listed(shift, number, loads):
    """A true load, by the listed one that covers most of it."""
    from_s, until_s = shift.spans_s[number]

    def shared_s(load):
        return min(load.until_s, until_s) - max(load.from_s, from_s)

    load = max(loads, key=shared_s, default=None)
    if not load or shared_s(load) <= 0:
        return judge(shift, number, None)
    # Found: it reaches into neither of its neighbours, and is the only one in its span.
    before_s = shift.spans_s[number - 1][1] if number else -math.inf
    after_s = shift.spans_s[number + 1][0] if number + 1 < len(shift.spans_s) else math.inf
    apart = before_s - PLACE_S <= load.from_s and load.until_s <= after_s + PLACE_S
    whole = sum(shared_s(other) > PLACE_S for other in loads) == 1
    return judge(shift, number, load.estimate, apart and whole)


@cache
def calibration_of(seed, folder, sister):
    drives = weighed_drives(seed, folder, sister)
    read = [read_drive(f"{kg:.0f}.log", drive.frames(), kg) for drive, kg in drives]
    return calibrate(read).calibration


def weigh(row, seed, folder, scratch):
    """The loads that count, and the mass on offer every 10 s while they were driven."""
    shift, vehicle, calibration = recorded(row.shift, seed, folder), {}, None
    if row.given == "drives":
        calibration = calibration_of(seed, folder, False)
    elif row.given == "sister":
        vehicle["sister"] = scratch / "sister.toml"
        vehicle["sister"].write_text(calibration_text(calibration_of(seed, folder, True)))
    elif row.given == "tare":
        vehicle["tare_kg"] = draw_tare_kg(seed) + row.tare_off_kg[seed % 2]
        vehicle["tare_sd_pct"] = row.tare_sd_pct
    config = Config.model_validate({"vehicle": vehicle})
    first = row.first_counted + row.unticketed
    if row.unticketed:
        shift = Repeated(shift, row.first_counted, first + 16)
    due = list(range(row.first_counted)) if row.given == "tickets" else []
    counted, looks, latest = range(first, len(shift.spans_s)), [], {}

    def look(samples, estimator):
        now_s = samples.time_s[-1]
        while due and now_s > shift.spans_s[due[0]][1]:
            estimator.add_ticket(*shift.tickets[due.pop(0)].tolist())
        number = int(np.searchsorted(shift.spans_s[:, 0], now_s)) - 1
        if number >= first and samples.speed_mps[-1] > MOVING_MPS:
            latest[number] = judge(shift, number, estimator.estimate())
            looks.append(latest[number])

    def loads_in(*span_s):
        return replay_frames(shift.frames(*span_s), calibration, config, observer=look).loads

    if row.cruise_alone:
        cruises_s = shift.spans_s + np.array([SLIP_ROADS_S[0], -SLIP_ROADS_S[1]])
        return [judge_listed(shift, one, loads_in(*cruises_s[one])) for one in counted], looks
    loads = loads_in()
    if row.shift == "bins":
        return list(latest.values()), looks
    return [judge_listed(shift, number, loads) for number in counted], looks


def weigh_truck(names, folder, seed):
    """A row that the product refuses is None."""
    results = dict.fromkeys(names)
    for name in names:
        try:
            with TemporaryDirectory() as scratch:
                results[name] = weigh(ROWS[name], seed, folder, Path(scratch))
        except (TruckagentError, ValidationError) as error:
            print(f"truck {seed} {name}: {error}", file=sys.stderr, flush=True)
            continue
        errors = (
            f"{100 * one.error:+.1f}±{100 * one.interval:.1f}{'e' * one.empty}"
            for one in results[name][0]
        )
        print(f"truck {seed} {name}:", *errors, file=sys.stderr, flush=True)
    return results


def report(name, results):
    """Prints a row of the table, with a mark on each aim missed. Returns whether any was."""
    row, refused = ROWS[name], results.count(None)
    loads, looks = ([one for truck in results if truck for one in truck[part]] for part in (0, 1))
    weighed = [one for one in loads if not math.isnan(one.error)]

    def mean(values):
        return np.mean(values) if values else math.nan

    rmse = math.sqrt(mean([one.error**2 for one in weighed]))
    interval = np.median([one.interval for one in weighed] or math.nan)
    laden, empty = (mean([one.holds for one in weighed if one.empty == kind]) for kind in (0, 1))
    found, valid = mean([one.found for one in loads]), mean([one.valid for one in looks])
    valid_holds = mean([one.holds for one in looks if one.valid])
    cells = [
        (rmse, not rmse <= row.rmse),
        (mean([one.error for one in weighed]), False),
        (interval, not interval <= row.interval),
        (laden, laden < LEAST_HOLDING),
        (empty, empty < LEAST_HOLDING),
        (found, found < LEAST_FOUND),
        (valid, valid < row.valid),
        (valid_holds, valid_holds < LEAST_HOLDING),
    ]
    figures = "".join(f"{100 * share:11.1f}{'!' if missed else ' '}" for share, missed in cells)
    note = f" {refused} refused!" if refused else ""
    print(f"{name:<13}{len(weighed):4} of {len(loads):<4}{figures.replace('nan', '  -')}{note}")
    return bool(refused) or any(missed for _, missed in cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trucks", type=int, default=12)
    parser.add_argument(
        "--first-seed", type=int, default=600, help="lower ones were seen in tuning"
    )
    parser.add_argument(
        "--rows",
        nargs="+",
        choices=ROWS,
        default=[name for name, row in ROWS.items() if not row.unticketed],
        help="default: all but 500-loads, which takes minutes for each truck",
    )
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--cache", metavar="DIR", help="empty it after changing the simulator")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.trucks)
    with ProcessPoolExecutor(options.jobs) as pool:
        each = pool.map if options.jobs > 1 else map
        trucks = list(each(partial(weigh_truck, options.rows, options.cache), seeds))
    heads = ("RMSE", "bias", "interval", "holds laden", "holds empty", "found")
    heads += ("valid time", "valid holds")
    print(f"{'in %':<13}{'weighed':^12}" + "".join(f"{head:>11} " for head in heads))
    missed = [report(name, [truck[name] for truck in trucks]) for name in options.rows]
    print("! marks a missed aim" if any(missed) else "every aim is met")
    return any(missed)


if __name__ == "__main__":
    sys.exit(main())
