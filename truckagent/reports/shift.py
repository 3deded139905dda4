"""The shift report: the loads of a day on one page."""

from collections.abc import Sequence

from truckagent.ledger.listing import describe_track_record, load_table, ticket_table, when
from truckagent.ledger.records import Json
from truckagent.reports.page import Page, Tone


def shift_page(source: str, listing: Json) -> Page:
    loads, page = listing["loads"], Page("Shift report", source)
    if loads:
        _summary(page, loads)
        _chart(page, loads)
        confidence = f"Intervals are at {100 * loads[-1]['confidence']:g} %. "
        page.table(*load_table(loads), confidence + "Payload and limit go by the ticket, if any.")
    else:
        page.verdict("no load was weighed", tone="warn")
    if listing["tickets"]:
        page.section("Tickets", describe_track_record(listing["track_record"]))
        page.table(*ticket_table(listing["tickets"]))
    if listing.get("notes"):
        page.bullets(listing["notes"])
    return page


def _summary(page: Page, loads: Sequence[Json]) -> None:
    limits = [load["limit"] for load in loads]
    facts = {
        "From": when(loads[0]["from_s"]),
        "Until": when(loads[-1]["until_s"]),
        "Distance": f"{sum(load['distance_m'] for load in loads) / 1000:,.1f} km",
    }
    if any(load["payload_kg"] is not None for load in loads):
        # An empty run's payload is only the error of its estimate.
        laden = [one for one in loads if one["payload_kg"] and one["payload_interval_kg"][0] > 0]
        work = sum(load["payload_kg"] * load["distance_m"] for load in laden) / 1e6
        facts["Laden"] = str(len(laden))
        facts["Payload"] = f"{sum(load['payload_kg'] for load in laden) / 1000:,.1f} t"
        facts["Haulage"] = f"{work:,.0f} t km"
    details = []
    if any(limits):
        over, close = limits.count("over"), limits.count("close")
        details = [
            f"{over} over the limit, {close} too close to tell, {limits.count('under')} under."
        ]
    tone: Tone = "good" if any(limits) else "plain"
    tone = "bad" if "over" in limits else "warn" if "close" in limits else tone
    page.verdict(f"{len(loads)} load{'s' * (len(loads) != 1)}", *details, tone=tone, facts=facts)


def _chart(page: Page, loads: Sequence[Json]) -> None:
    start_s, span_s = loads[0]["from_s"], loads[-1]["until_s"] - loads[0]["from_s"]
    unit, unit_s = ("h", 3600) if span_s > 7200 else ("min", 60)
    with page.chart("Gross mass", f"time ({unit})", "mass (t)", height_in=2.2) as axes:
        for load in (load for load in loads if load["mass_kg"]):
            times = [(load[key] - start_s) / unit_s for key in ("from_s", "until_s")]
            low_t, high_t = (bound_kg / 1000 for bound_kg in load["interval_kg"])
            axes.fill_between(times, low_t, high_t, color="C0", alpha=0.25, lw=0, label="interval")
            masses_t = [(load["start_mass_kg"] or load["mass_kg"]) / 1000, load["mass_kg"] / 1000]
            axes.plot(times, masses_t, color="C0", label="estimate")
            if load["ticket_kg"]:
                axes.plot(sum(times) / 2, load["ticket_kg"] / 1000, "o", color="C2", label="ticket")
        if limit_kg := loads[-1]["legal_limit_kg"]:
            axes.axhline(limit_kg / 1000, color="C1", linestyle="--", label="limit")
        axes.set_ylim(bottom=0)
