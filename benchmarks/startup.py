"""From starting `truckagent run` to its READY=1, beside a Python that only imports NumPy."""

import argparse
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from truckagent.resources import SIMULATED_CALIBRATION

LIMIT_S = 3.0
# No bus and no table: readiness must wait for neither.
CONFIG = f"""
can.channel = "no-such-can"
service = {{ socket = "control.sock", state_dir = "state" }}
vehicle.calibration = "{SIMULATED_CALIBRATION}"
actuation.mode = "pedal"
experiment.speed_max_mps = 6.1
"""


def timed_s(*arguments: str) -> float:
    began_s = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began_s


def start_once() -> tuple[float, float]:
    """Seconds until it is ready, and seconds that `abort` then takes."""
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        config = Path(folder, "agent.toml")
        config.write_text(CONFIG)
        systemd.bind(f"{folder}/notify")
        systemd.settimeout(30)
        command = [sys.executable, "-m", "truckagent", "run", "--config", str(config)]
        environment = os.environ | {"NOTIFY_SOCKET": f"{folder}/notify"}
        began_s = time.perf_counter()
        with subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL) as daemon:
            try:
                while systemd.recv(4096) != b"READY=1":
                    pass
                ready_s = time.perf_counter() - began_s
                return ready_s, timed_s("-m", "truckagent", "abort", "--config", str(config))
            finally:
                daemon.terminate()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    rows = [
        (*start_once(), timed_s("-c", "import numpy")) for _ in range(parser.parse_args().repeats)
    ]
    ready_s, abort_s, numpy_s = map(statistics.median, zip(*rows, strict=True))
    worst_s = max(row[0] for row in rows)
    print(f"ready after     {ready_s:.2f} s median, {worst_s:.2f} s at worst (limit {LIMIT_S:g} s)")
    print(f"importing NumPy {numpy_s:.2f} s, so ready in {ready_s / numpy_s:.1f} times that")
    print(f"abort takes     {abort_s:.2f} s as a whole process")
    return int(worst_s > LIMIT_S)


if __name__ == "__main__":
    sys.exit(main())
