"""Accuracy through a signal map, on a ±2 % grade: an add-on sensor, and an electric truck."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.recordings import maker
from truckagent.fitting import calibrate
from truckagent.fitting.files import read_weighed
from truckagent.recordings.formats import RecordingFiles
from truckagent.recordings.replay import replay_file
from truckagent.vehicle.binding import signal_map_for

RUNS, RUN_S, CALIBRATION_S = 40, 18, 120
WEIGHED_KG = (14_000, 40_000)


def diesel(mass_kg, duration_s, seed):
    kind = "calibration" if duration_s == CALIBRATION_S else "manoeuvre"
    return maker.diesel(mass_kg, kind, duration_s, seed)


def with_sensor(*drive):
    return maker.with_add_on_sensor(diesel(*drive))


def rmse(name, drive, folder, tables):
    signals = maker.signal_map(folder, **tables) if tables else None

    def source(*arguments):
        (folder / "drive.log").write_text(maker.candump(drive(*arguments)))
        return RecordingFiles((folder / "drive.log",), signals)

    drives = [read_weighed(source(kg, CALIBRATION_S, kg), kg)[0] for kg in WEIGHED_KG]
    calibration = calibrate(drives).calibration
    if signals:
        calibration = calibration.model_copy(
            update={"signals": list(signal_map_for(signals, None))}
        )
    errors, held, valid = [], 0, 0
    for seed, mass_kg in enumerate(np.linspace(12_000, 44_000, RUNS).tolist(), 1000):
        estimate = replay_file(source(mass_kg, RUN_S, seed), calibration).estimate
        low_kg, high_kg = estimate.interval_kg or (0, 0)
        errors.append((estimate.mass_kg or 0) / mass_kg - 1)
        held += low_kg <= mass_kg <= high_kg
        valid += estimate.status == "valid"
    value = float(np.sqrt(np.mean(np.square(errors))))
    print(
        f"{name}: RMSE {value:.2%}; of {RUNS}, {valid} valid and {held} hold the truth", flush=True
    )
    return value


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        standard = rmse("diesel with VDC2", diesel, folder, {})
        sensor = rmse("add-on sensor", with_sensor, folder, {"accelerometer": 'signal = "Ax"'})
        electric = rmse("electric", maker.electric, folder, maker.ELECTRIC)
    checks = [
        ("add-on over VDC2", sensor / standard, 1.2),
        ("electric over diesel", electric / standard, 1.2),
    ]
    for name, ratio, most in checks:
        print(f"{'ok  ' if ratio <= most else 'MISS'} {name}: {ratio:.3g} (at most {most:g})")
    return any(ratio > most for _, ratio, most in checks)


if __name__ == "__main__":
    sys.exit(main())
