"""The fleet report: what each truck hauled, its overloads, and its record against its tickets."""

from collections.abc import Sequence

from truckagent.fleet.totals import haul_of
from truckagent.ledger.listing import describe_track_record, kg
from truckagent.ledger.records import Json
from truckagent.reports.page import ReportPage, Tone
from truckagent.reports.summary import add_verdict, counted, gross_cell, interval_words, time_cell


def fleet_page(listing: Json) -> ReportPage:
    loads, trucks = listing["loads"], listing["vehicles"]
    page = ReportPage("Fleet report", counted(len(trucks), "truck"))
    if loads:
        add_verdict(page, loads, listing["totals"], {})
    else:
        page.verdict("no load was weighed", tone="warn")
    if listing["notes"]:
        page.bullets(listing["notes"])
    _hauled(page, trucks, listing["totals"])
    _against_tickets(page, trucks, listing["totals"])
    if over := [load for load in loads if load["limit"] == "over"]:
        _overloads(page, over)
    return page


def _hauled(page: ReportPage, trucks: Sequence[Json], totals: Json) -> None:
    def row(name: str, one: Json) -> list[str]:
        judged = one["over"] + one["close"] + one["under"]
        left_out = one["unclear"] + one["no_tare"]
        payload = kg(one["payload_kg"]) + f"\n{left_out:,} left out" * bool(left_out)
        return [
            name,
            f"{one['loads']:,}" + f"\n{one['laden']:,} laden" * (one["payload_kg"] is not None),
            f"{one['distance_km']:,.1f}",
            "no tare" if one["payload_kg"] is None and one["loads"] else payload,
            f"{one['over']:,}\n{one['close']:,} close" if judged else "–",
        ]

    tones: list[Tone] = ["bad" if truck["over"] else "plain" for truck in trucks]
    page.section("Hauled")
    page.table(
        ["truck", "loads", "km", "payload (kg)", "over limit"],
        [row(truck["vehicle"], truck) for truck in trucks],
        "Close: the limit lies within the estimate's interval.",
        total=row("total", totals),
        tones=tones,
        left=("truck",),
    )


def _against_tickets(page: ReportPage, trucks: Sequence[Json], totals: Json) -> None:
    def row(name: str, record: Json) -> list[str]:
        if not record["compared"]:
            return [name, "0", "–", "–", "–"]
        misses = f"{100 * record['mean_miss']:+z.1f} %", f"{100 * record['rms_miss']:.1f} %"
        return [name, f"{record['compared']:,}", f"{record['held']:,}", *misses]

    page.section("Against tickets", describe_track_record(totals["track_record"]))
    if totals["track_record"]["compared"]:
        page.table(
            ["truck", "tickets", "in interval", "mean miss", "RMS miss"],
            [row(truck["vehicle"], truck["track_record"]) for truck in trucks],
            "Each estimate was made without its own ticket. A miss above 0 is an estimate that "
            "was too heavy. Tickets that were questioned or withdrawn are left out.",
            left=("truck",),
        )


def _overloads(page: ReportPage, loads: Sequence[Json]) -> None:
    rows = []
    for load in loads:
        haul, limit_kg = haul_of(load), load["legal_limit_kg"]
        excess_kg = haul.gross_kg - limit_kg if haul.gross_kg and limit_kg else None
        cells = time_cell(load), gross_cell(load, haul), kg(limit_kg), kg(excess_kg)
        rows.append([load["vehicle"], *cells])
    page.section("Overloads")
    headings = ["truck", "time", "gross (kg)", "limit (kg)", "over by (kg)"]
    page.table(headings, rows, interval_words(loads), left=("truck", "time"))
