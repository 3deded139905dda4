"""An eight-hour shift in 100 files, against one of them and against a bare decode."""

import json
import random
import subprocess
import sys
import tempfile
from pathlib import Path

from estimate_speed import TRUCKAGENT, best_s, merely_decode

from truckagent import resources
from truckagent.simulation import TruckParameters, record_drive

FILES, FILE_S = 100, 288
# A small launcher, since a child of this process would start from this one's peak.
LAUNCHER = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True);"
    "usage = resource.getrusage(resource.RUSAGE_CHILDREN);"
    "print(usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime)"
)


def write_shift(folder):
    """One simulated drive, repeated under names in no order."""
    frames = record_drive(TruckParameters(), 27_000, "ordinary", FILE_S, seed=1000)
    lines = [
        (second, f".{micro:06}) can0 {frame.can_id:08X}#{frame.data.hex()}\n")
        for frame in frames
        for second, micro in [divmod(round(frame.time_s * 1e6), 10**6)]
        if second < FILE_S
    ]
    for number, name in enumerate(random.Random(0).sample(range(FILES), FILES)):
        start_s = 1_750_000_000 + number * FILE_S
        Path(folder, f"{name}.log").write_text(
            "".join(f"({start_s + s}{rest}" for s, rest in lines)
        )


def measured(log):
    """Seconds of recording, peak MB and CPU seconds of the whole process."""
    options = ["--calibration", resources.SIMULATED_CALIBRATION, "--json"]
    command = [sys.executable, "-c", LAUNCHER, *TRUCKAGENT, "estimate", log, *options]
    result, _, usage = subprocess.check_output(command, text=True).strip().rpartition("\n")
    return json.loads(result)["duration_s"], *map(float, usage.split())


def main():
    with tempfile.TemporaryDirectory() as folder:
        write_shift(folder)
        one = Path(folder, "0.log")
        decode_s = FILES * best_s(lambda: merely_decode(one))  # the files are alike
        _, one_mb, _ = measured(one)
        duration_s, all_mb, all_s = measured(folder)
    print(f"{duration_s:.0f} s: {all_s:.0f} s and {all_mb:.0f} MB; decode {decode_s:.0f} s")
    checks = [
        ("memory for 100 files over one", all_mb / one_mb, 1.2),
        ("estimate over LogReader and cantools", all_s / decode_s, 1.0),
    ]
    for name, ratio, most in checks:
        print(f"{'ok  ' if ratio <= most else 'MISS'} {name}: {ratio:.3g} (at most {most:g})")
    return any(ratio > most for _, ratio, most in checks)


if __name__ == "__main__":
    sys.exit(main())
