"""Dropouts filled in at every place in a decoded drive, and what the search costs real drives."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import sys
import tempfile
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.recordings.exports import as_csv, decoded, on_grid, without
from tests.trucks import demo_calibration, demo_drive, holds
from truckagent.recordings.formats import open_recording, table
from truckagent.recordings.replay import replay_file

DRIVES = ((27_000, 12), (42_000, 16))  # kg and s; the heavy one needs its retarder
DROPPED = ("EEC1", "ActualEnginePercentTorque", "EngineSpeed", "EEC3", "ERC1", "HRW", "VDC2")


def misses(path, step_s):
    missed = 0
    for (mass_kg, duration_s), fill in product(DRIVES, ("held", "line")):
        signals, estimates = decoded(demo_drive(mass_kg, duration_s=duration_s, seed=7)), []
        for part, length_s in product(DROPPED, range(1, 6)):
            # Each length starts elsewhere, so that together they cover the steps between.
            for from_s in np.arange(length_s * step_s / 5, duration_s - length_s / 2, step_s):
                columns = on_grid(without(signals, part, from_s, from_s + length_s), fill)
                path.write_text(as_csv(columns))
                estimates.append(estimate := replay_file(path, demo_calibration()).estimate)
                if estimate.mass_kg and not holds(estimate, mass_kg):
                    missed += 1
                    print(f"MISS {part} from {from_s:.1f} s for {length_s} s: {estimate}")
        none = sum(one.mass_kg is None for one in estimates)
        print(f"{mass_kg} kg, {fill}: {len(estimates)} dropouts, {none} give no mass")
    return missed


def lost_share(path):
    kept = np.hstack(list(open_recording(path).blocks()))
    with patch.object(table, "without_gaps", lambda blocks, *_: blocks):
        whole = np.hstack(list(open_recording(path).blocks()))
    return (np.isnan(kept) & ~np.isnan(whole)).any(axis=0)[np.isfinite(whole[1])].mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--step-s", type=float, default=2.0, help="between dropouts of one length")
    with tempfile.TemporaryDirectory() as folder:
        failed = misses(Path(folder, "export.csv"), parser.parse_args().step_s) > 0
    if real := os.environ.get("TRUCKAGENT_REAL_LOGS"):
        shares = [lost_share(path) for path in Path(real, "tables").glob("*.csv*")]
        print(f"{len(shares)} real tables lose at most {max(shares):.2%} of their rows (under 2 %)")
        failed |= max(shares) >= 0.02
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
