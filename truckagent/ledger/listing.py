"""Loads and tickets for people: a table, the same as CSV, and words for both."""

import csv
import io
from collections.abc import Sequence
from datetime import datetime

from truckagent.ledger.records import Json, is_date

LIMIT_WORDS = {"over": "OVER", "under": "under", "close": "too close to tell", None: ""}
_CSV_COLUMNS = (
    *("id", "from_s", "until_s", "from_time", "until_time", "distance_m", "status", "mass_kg"),
    *("low_kg", "high_kg", "confidence", "start_mass_kg", "ticket_kg", "payload_kg", "limit"),
    *("finished", "reason", "vehicle", "tare_kg", "legal_limit_kg"),
)
Table = tuple[list[str], list[list[str]]]


def when(time_s: float) -> str:
    """In local time, or as time into the recording."""
    if is_date(time_s):
        return datetime.fromtimestamp(time_s).strftime("%Y-%m-%d %H:%M")
    minutes, seconds = divmod(round(abs(time_s)), 60)
    return f"{'-' * (time_s <= -1)}{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def kg(mass_kg: float | None) -> str:
    return "" if mass_kg is None else f"{mass_kg:z,.0f}"


def load_table(loads: Sequence[Json]) -> Table:
    """Without the columns that no load has a value in."""
    headings = ["load", "from", "until", "km", "mass (kg)", "interval (kg)", "status"]
    headings += ["at first (kg)", "ticket (kg)", "payload (kg)", "limit"]
    rows = []
    for load in loads:
        since, until = when(load["from_s"]), when(load["until_s"])
        rows.append(
            [
                load["id"],
                since,
                until[11:] if len(until) > 11 and since[:10] == until[:10] else until,
                f"{load['distance_m'] / 1000:.1f}",
                kg(load["mass_kg"]),
                " to ".join(map(kg, load["interval_kg"] or ())),
                load["status"],
                *(kg(load[key]) for key in ("start_mass_kg", "ticket_kg", "payload_kg")),
                LIMIT_WORDS[load["limit"]],
            ]
        )
    return _without_empty_columns(headings, rows)


def ticket_table(tickets: Sequence[Json]) -> Table:
    headings = [
        "ticket",
        "reference",
        "time",
        "mass (kg)",
        "load",
        "estimate (kg)",
        "miss",
        "in interval",
        "state",
    ]
    rows = [
        [
            str(ticket["number"]),
            ", ".join(one for one in ticket.get("references", ()) if one != ticket["time"]),
            when(ticket["time_s"]),
            f"{ticket['ticket_kg']:,.10g}",
            ticket["load"] or "",
            kg(ticket["estimate_kg"]),
            "" if ticket["relative_miss"] is None else f"{100 * ticket['relative_miss']:+z.1f} %",
            {True: "yes", False: "no", None: ""}[ticket["held"]],
            describe_state(ticket),
        ]
        for ticket in tickets
    ]
    return _without_empty_columns(headings, rows)


def _without_empty_columns(headings: list[str], rows: list[list[str]]) -> Table:
    used = [column for column in range(len(headings)) if any(row[column] for row in rows)]
    return [headings[column] for column in used], [[row[column] for column in used] for row in rows]


def describe_state(ticket: Json) -> str:
    return ": ".join(filter(None, (ticket["state"], ticket["reason"])))


def describe_track_record(record: Json) -> str:
    if not record["compared"]:
        return "No estimate has been compared with a ticket yet."
    return (
        f"The interval held the ticket for {record['held']} of {record['compared']} loads. "
        f"Estimates missed by {100 * record['mean_miss']:+z.1f} % on average, "
        f"and by {100 * record['rms_miss']:.1f} % RMS."
    ) + (f" {describe_drift(record['drift'])}." if record.get("drift") else "")


def describe_drift(drift: float) -> str:
    return (
        f"The tickets show that the truck has drifted to read {100 * abs(drift):.1f} % "
        f"{'high' if drift > 0 else 'low'}: have its torque signal checked, and calibrate it"
    )


def as_text(table: Table) -> str:
    headings, rows = table
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    right = [heading.endswith("(kg)") or heading in ("km", "miss") for heading in headings]
    return "\n".join(
        "  ".join(
            cell.rjust(width) if is_right else cell.ljust(width)
            for cell, width, is_right in zip(row, widths, right, strict=True)
        ).rstrip()
        for row in (headings, *rows)
    )


def as_csv(loads: Sequence[Json]) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, _CSV_COLUMNS, lineterminator="\n")
    writer.writeheader()
    for load in loads:
        low_kg, high_kg = load["interval_kg"] or (None, None)
        finished = str(load["finished"]).lower()
        row = load | {"low_kg": low_kg, "high_kg": high_kg, "finished": finished}
        writer.writerow({column: _no_formula(row.get(column)) for column in _CSV_COLUMNS})
    return text.getvalue()


def _no_formula(cell: object) -> object:
    """A spreadsheet would calculate text that begins so."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
