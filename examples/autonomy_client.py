"""What an autonomous truck's planner asks of truckagent, over the control socket."""

import argparse
import json
import socket
import time

PERIOD_S = 0.1  # shorter than advice lasts
BAND_MPS = 0.7  # the planner's own limit, whatever it is advised


def ask(path, command, **keys):
    with socket.socket(socket.AF_UNIX) as link:
        link.settimeout(1.0)
        link.connect(path)
        link.sendall(json.dumps({"command": command, **keys}).encode() + b"\n")
        return json.loads(link.makefile().readline())


def plan(status, speed_mps):
    """The reference to hold, for how long, and the mass for the feed-forward."""
    advice = status.get("advice") or {}
    offset_mps = min(max(advice.get("speed_offset_mps", 0.0), -BAND_MPS), BAND_MPS)
    last_known = status.get("last_known") or {}
    return {
        "speed_mps": round(speed_mps + offset_mps, 3),
        "accel_mps2": advice.get("accel_offset_mps2", 0.0),
        "expires_in_s": advice.get("expires_in_s"),
        "mass_kg": status.get("mass_kg") or last_known.get("mass_kg"),
        # The last known mass is from before a stop, where the load may have changed.
        "mass_is": "last_known" if last_known else status.get("status", "none"),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("socket")
    parser.add_argument("--speed-mps", type=float, default=12.0, help="the planned speed")
    parser.add_argument("--unchanged", action="store_true", help="no stop is for loading")
    parser.add_argument("--steps", type=int, default=600)
    options = parser.parse_args()
    for step in range(options.steps):
        try:
            if options.unchanged and step % 10 == 0:  # renewed, so that it lapses if we die
                ask(options.socket, "unchanged", for_s=3)
            status = ask(options.socket, "status")
        except (OSError, ValueError):  # without truckagent, drive as planned
            status = {}
        print(json.dumps(plan(status, options.speed_mps)), flush=True)
        time.sleep(PERIOD_S)


if __name__ == "__main__":
    main()
