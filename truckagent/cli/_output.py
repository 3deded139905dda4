"""What every command prints the same way."""

import json
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

JsonOption = Annotated[
    bool, typer.Option("--json", help="Print the result as one JSON object on standard output.")
]
ReportOption = Annotated[
    Path | None,
    typer.Option("--report", metavar="F.html", help="Write a self-contained HTML report."),
]


def print_json(result: Mapping[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False), flush=True)


def report_error(message: str) -> None:
    print(f"truckagent: {message}", file=sys.stderr)


def progress_rows(estimate: Mapping[str, Any]) -> list[tuple[str, str]]:
    """How far the truck has come, with a label for each line."""
    rows = (
        ("level", "from ", ", ".join(estimate.get("level_from") or ())),
        ("interval", "limited by ", estimate.get("limited_by")),
        ("next step", "", estimate.get("next_step")),
    )
    return [(label, start + text) for label, start, text in rows if text]


def describe_estimate(estimate: Mapping[str, Any]) -> str:
    """One line for an estimate in its JSON form."""
    if estimate["mass_kg"] is None:
        return f"no estimate: {estimate['reason']}"
    low_kg, high_kg = estimate["interval_kg"]
    mass_kg = estimate["mass_kg"]
    line = (
        f"{mass_kg:,.0f} kg ±{100 * (high_kg / mass_kg - 1):.1f} % "
        f"({low_kg:,.0f} to {high_kg:,.0f} kg at {100 * estimate['confidence']:g} %), "
        f"{estimate['status']}"
    )
    line = f"{line}: {estimate['reason']}" if estimate["reason"] else line
    return "; ".join([line, *estimate.get("findings", ())])
