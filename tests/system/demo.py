"""demo.py LABEL COMMAND...: runs a command that ends in `truckagent demo`, and judges it."""

import json
import subprocess
import sys
import time

TARGET = 0.02


def main(label, *command):
    began_s = time.monotonic()
    done = subprocess.run([*command, "--json"], capture_output=True, text=True, timeout=300)
    took_s = time.monotonic() - began_s
    if done.returncode != 0:
        sys.exit(f"{done.stderr}{done.stdout}The demo from {label} exited with {done.returncode}")
    result = json.loads(done.stdout)
    mass_kg, true_mass_kg = result["mass_kg"], result["true_mass_kg"]
    if result["status"] != "valid" or abs(mass_kg / true_mass_kg - 1) > TARGET:
        sys.exit(f"The demo from {label} missed its target: {result}")
    print(f"The demo from {label}: {mass_kg:,.0f} kg of {true_mass_kg:,.0f}, in {took_s:.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
