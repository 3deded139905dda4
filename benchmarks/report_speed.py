"""How the time of `loads --report` grows with the ledger: the whole command, best of three."""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.ledger.records import ticket_for, weighed
from truckagent.ledger.store import Ledger

FEW, MANY, TRUCKS = 2_000, 20_000, 4
WORST_RATIO = 12


def fill(folder, count, seed):
    """Empty and laden by turns, and every other laden load with a ticket."""
    rng, series, loads, tickets = random.Random(seed), f"{seed:08x}", [], []
    for number in range(1, count + 1):
        true_kg = rng.gauss(38_500, 1_000) if number % 2 else 15_000
        ticket_kg = round(true_kg, -1) if number % 4 == 1 else None
        loads.append(weighed(number, true_kg * rng.gauss(1, 0.008), ticket_kg, series))
        tickets += [ticket_for(loads[-1], len(tickets) + 1)] if ticket_kg else []
    Ledger(folder).write(series, loads, tickets)


def best_s(folder, *arguments):
    command = [sys.executable, "-m", "truckagent", "loads", *arguments, "--report", "r.html"]
    times_s = []
    for _ in range(3):
        began_s = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        times_s.append(time.perf_counter() - began_s)
    return min(times_s)


def main(root):
    times_s = {"shift": [], "fleet": []}
    for count in (FEW, MANY):
        folder = root / str(count)
        fill(folder / "state", count, 0)
        (folder / "c.toml").write_text('[service]\nstate_dir = "state"\nsocket = "none"\n')
        for truck in range(TRUCKS):
            fill(folder / "fleet" / f"t{truck}", count // TRUCKS, truck)
        times_s["shift"].append(best_s(folder, "--config", "c.toml"))
        times_s["fleet"].append(best_s(folder, "fleet"))
    for name, (few_s, many_s) in times_s.items():
        ratio = many_s / few_s
        print(f"{name}: {FEW} loads {few_s:.1f} s, {MANY} loads {many_s:.1f} s: {ratio:.1f} times")
    return any(many_s > WORST_RATIO * few_s for few_s, many_s in times_s.values())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        sys.exit(main(Path(name)))
