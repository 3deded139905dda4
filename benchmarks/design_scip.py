"""How long SCIP takes to come within 1 % of our designs. Exits with 1 if under 20 times as long.

Both solve the same 100 Hz problem. SCIP is told the number of samples, which we have to find, and
only its solving is timed, against our whole process.
"""

import argparse
import math
import sys

from design import CASES, REFERENCES, report, run_command
from pyscipopt import Model, quicksum

POLE, SAMPLE_S, RATIO = 0.979, 0.01, 20


def scip_seconds(reference, ours, limit_s):
    """None if it has not got there within the limit."""
    (slowest, fastest), (brake, drive), _, _ = CASES[reference.case]
    least_time = reference.objective == "time"
    samples = math.floor(ours["time_s"] / SAMPLE_S * (1.01 if least_time else 1) + 1e-6)
    model = Model()
    model.hideOutput()
    accel = [0.0, *(model.addVar(lb=brake, ub=drive) for _ in range(samples))]
    speed = [slowest, *(model.addVar(lb=slowest, ub=fastest) for _ in range(samples))]
    for k in range(1, samples + 1):
        request = model.addVar(lb=brake, ub=drive)
        model.addCons(accel[k] == POLE * accel[k - 1] + (1 - POLE) * request)
        model.addCons(speed[k] == speed[k - 1] + SAMPLE_S * accel[k])
    excitation = quicksum(value * value for value in accel[1:])
    if not reference.paper:
        excitation -= ((speed[-1] - slowest) / SAMPLE_S) ** 2 / samples
        coast = speed[-1] + accel[-1] * SAMPLE_S * POLE / (1 - POLE)
        model.addCons(coast >= slowest)
        model.addCons(coast <= fastest)
    if least_time:
        gathered = model.addVar(ub=samples * max(-brake, drive) ** 2)
        model.addCons(excitation >= gathered)
        model.setObjective(-gathered)
        goal = -ours["target_excitation"]
    else:
        model.addCons(excitation >= ours["target_excitation"])
        model.setObjective(SAMPLE_S * (quicksum(speed[1:]) - (speed[-1] - slowest) / 2))
        goal = 1.01 * ours["distance_m"]
    model.setParams({"limits/time": limit_s, "limits/primal": goal, "limits/memory": 2000})
    model.optimize()
    return model.getSolvingTime() if model.getNSols() and model.getObjVal() <= goal else None


def compare(reference, cap_s):
    ours, our_s, _ = run_command(reference.options())
    limit_s = min(cap_s, RATIO * our_s)
    scip_s = scip_seconds(reference, ours, limit_s)
    outcome = f"not there after {limit_s:.0f} s" if scip_s is None else f"there in {scip_s:.1f} s"
    ratio = f"over {limit_s / our_s:.0f}" if scip_s is None else f"{scip_s / our_s:.1f}"
    line = f"{reference!s:30} ours {our_s:.1f} s; SCIP {outcome}: {ratio} times as long"
    if scip_s is None and limit_s < RATIO * our_s:
        line += " (capped, so undecided)"
    return report(line, scip_s is None or scip_s >= RATIO * our_s)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=[*CASES, "all"], default="track")
    parser.add_argument("--cap-s", type=float, default=math.inf, help="most seconds for each run")
    arguments = parser.parse_args()
    chosen = [reference for reference in REFERENCES if arguments.case in (reference.case, "all")]
    outcomes = [compare(reference, arguments.cap_s) for reference in chosen]
    sys.exit(not all(outcomes))
