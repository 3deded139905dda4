"""`estimate` against a bare decode and a longer log; the Wiener fit against the dense one."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import can
import cantools
import numpy as np
from scipy.linalg import cho_factor, cho_solve, toeplitz
from scipy.signal import lfilter

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.recordings.exports import as_csv, decoded, on_grid
from truckagent import resources
from truckagent.estimation.paper import wiener
from truckagent.j1939.identifier import pgn_of
from truckagent.recordings.formats import open_recording
from truckagent.recordings.replay import replay_file
from truckagent.vehicle.calibration import load_calibration

SHORT_S, LONG_S = 300, 3000
TRUCKAGENT = [sys.executable, "-m", "truckagent"]


def best_s(job, repeats=3):
    times_s = []
    for _ in range(repeats):
        began_s = time.process_time()
        job()
        times_s.append(time.process_time() - began_s)
    return min(times_s)


def merely_decode(log):
    database = cantools.database.load_file(resources.DBC)
    by_pgn = {pgn_of(message.frame_id): message for message in database.messages}
    with can.LogReader(log) as reader:
        for frame in reader:
            if message := by_pgn.get(pgn_of(frame.arbitration_id)):
                message.decode(frame.data, decode_choices=False)


def peak_mb(log):
    """Of the whole process."""
    command = [*TRUCKAGENT, "estimate", log, "--calibration", resources.SIMULATED_CALIBRATION]
    # A small launcher, since a child of this process would start from this one's peak.
    launcher = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return int(subprocess.check_output([sys.executable, "-c", launcher, *command])) / 1024


def dense_quadratic_and_log_det(signal, pole, noise_ratio):
    lower = np.tril(toeplitz(pole ** np.arange(len(signal))))
    factor = cho_factor(noise_ratio * lower @ lower.T + np.eye(len(signal)))
    return signal @ cho_solve(factor, signal), 2 * np.log(np.diag(factor[0])).sum()


def wiener_speed_up():
    rng = np.random.default_rng(0)
    signal = lfilter([0.05], [1, -0.99], rng.standard_normal(1500)) + 0.1 * rng.standard_normal(
        1500
    )
    ours_s = best_s(lambda: [wiener.fit_wiener(signal) for _ in range(20)]) / 20
    with patch.object(wiener, "_quadratic_and_log_det", dense_quadratic_and_log_det):
        return best_s(lambda: wiener.fit_wiener(signal), repeats=1) / ours_s


def main():
    calibration = load_calibration(resources.SIMULATED_CALIBRATION)
    with tempfile.TemporaryDirectory() as folder:
        short, long = (Path(folder, f"{duration_s}.log") for duration_s in (SHORT_S, LONG_S))
        for log in (short, long):
            record = [*TRUCKAGENT, "simulate", "--log", log, "--duration-s", log.stem]
            subprocess.run(record, check=True, capture_output=True)
        short_s, long_s = (
            best_s(lambda log=log: replay_file(log, calibration)) for log in (short, long)
        )
        decode_s = best_s(lambda: merely_decode(short))
        short_mb, long_mb = peak_mb(short), peak_mb(long)
        tables = [log.with_suffix(".csv") for log in (short, long)]
        for log, table in zip((short, long), tables, strict=True):
            table.write_text(as_csv(on_grid(decoded(open_recording(log)))))
        table_s = best_s(lambda: replay_file(tables[0], calibration))
        table_mb = list(map(peak_mb, tables))
    print(f"{SHORT_S} s: estimate {short_s:.2f} s, {short_mb:.0f} MB, decode {decode_s:.2f} s")
    print(f"as a decoded table: {table_s / decode_s:.2f} times the decode of its frames")
    checks = [
        ("estimate over LogReader and cantools", short_s / decode_s, 1.0),
        ("time for ten times the log", long_s / short_s, 11.0),
        ("memory for ten times the log", long_mb / short_mb, 1.2),
        ("memory for ten times the table", table_mb[1] / table_mb[0], 1.2),
        ("Empirical Bayes fit over the dense one, N = 1500", 1 / wiener_speed_up(), 0.01),
    ]
    for name, ratio, most in checks:
        print(f"{'ok  ' if ratio <= most else 'MISS'} {name}: {ratio:.3g} (at most {most:g})")
    return any(ratio > most for _, ratio, most in checks)


if __name__ == "__main__":
    sys.exit(main())
