"""`truckagent demo --pit`: an autonomous haul truck is weighed on the way, laden and empty."""

from pathlib import Path
from typing import Any

import numpy as np
import typer

from truckagent.cli._output import describe_estimate, print_json
from truckagent.reports.pit import describe_leg, pit_page
from truckagent.simulation.day import day_named
from truckagent.study.pit import RATED_KG, Moment, PitCycle


def show_pit_cycle(seed: int, day: str, report: Path, as_json: bool) -> bool:
    """Whether both loads were weighed."""
    its_day = day_named(day, seed)
    typer.echo(f"Calibrating a simulated {RATED_KG / 1000:g} t haul truck. Day: {day}.", err=True)
    cycle = PitCycle.prepare(
        seed, its_day, lambda time_s, text: typer.echo(f"{time_s:5.0f} s  {text}", err=True)
    )
    laden, empty = legs = cycle.drive(seed)
    weighed = laden["mass_kg"] and empty["mass_kg"]
    result: dict[str, Any] = {
        "legs": legs,
        "payload_kg": weighed and round(laden["mass_kg"] - empty["mass_kg"], 1),
        "true_payload_kg": laden["true_mass_kg"] - empty["true_mass_kg"],
        "commanded": cycle.commanded,
        "succeeded": all(leg["status"] == "valid" for leg in legs),
        "simulated": True,
        "day": day,
        "report": str(report.absolute()),
    }
    series = dict(zip(Moment._fields, np.array(cycle.moments, float).T, strict=True))
    pit_page(result, series, describe_estimate).write(report)
    if as_json:
        print_json(result)
    else:
        for leg in legs:
            off = f"; the estimate is {100 * leg['error']:+.2f} % off" if leg["mass_kg"] else ""
            print(f"{leg['after'].capitalize():<10} {describe_estimate(leg)}")
            print(f"True mass  {leg['true_mass_kg']:,.0f} kg (simulated){off}")
            print(f"It took    {describe_leg(leg)}")
        print(f"Report     {typer.format_filename(report.absolute())}")
    return bool(result["succeeded"])
