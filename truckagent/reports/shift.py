"""The shift report: one truck's loads and tickets."""

from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise

import numpy as np
from matplotlib import dates

from truckagent.fleet.totals import distance_km, haul_of, totals_of
from truckagent.ledger.listing import describe_state, describe_track_record, kg, when
from truckagent.ledger.records import Json, is_date
from truckagent.reports.page import ReportPage
from truckagent.reports.summary import (
    LIMIT_TONES,
    add_verdict,
    gross_cell,
    interval_words,
    time_cell,
)
from truckagent.reports.svg import CROWD, plot_dots


def shift_page(source: str, listing: Json) -> ReportPage:
    loads, page = listing["loads"], ReportPage("Shift report", source)
    totals = totals_of(loads)
    if loads:
        facts = {"Tare": _span(loads, "tare_kg"), "Limit": _span(loads, "legal_limit_kg")}
        add_verdict(page, loads, totals, {name: text for name, text in facts.items() if text})
    else:
        page.verdict("no load was weighed", tone="warn")
    if listing.get("notes"):
        page.bullets(listing["notes"])
    if loads:
        _chart(page, [load for load in loads if is_date(load["from_s"])] or loads)
        _loads(page, loads, totals)
    if listing["tickets"] or listing["track_record"]["compared"]:
        page.section("Tickets", describe_track_record(listing["track_record"]))
    if listing["tickets"]:
        _tickets(page, listing["tickets"])
    return page


def _span(loads: Sequence[Json], key: str) -> str:
    """They are settings, which may have been changed meanwhile."""
    masses_kg = sorted({load[key] for load in loads if load[key]})
    ends_kg = dict.fromkeys(masses_kg[:1] + masses_kg[-1:])
    return f"{' to '.join(map(kg, ends_kg))} kg" if masses_kg else ""


def _short(load_id: str | None) -> str:
    """Without its series, for which a phone has no room."""
    return (load_id or "").rpartition("-")[2]


def _loads(page: ReportPage, loads: Sequence[Json], totals: Json) -> None:
    hauls = [haul_of(load) for load in loads]
    columns = {
        "load": [_short(load["id"]) + "*" * (not load["finished"]) for load in loads],
        "time": [time_cell(load, before) for before, load in pairwise([None, *loads]) if load],
        "km": [f"{distance_km(load):,.1f}" for load in loads],
        "gross (kg)": [gross_cell(*pair) for pair in zip(loads, hauls, strict=True)],
    }
    total = ["total", "", f"{totals['distance_km']:,.1f}", ""]
    caption = interval_words(loads)
    if totals["payload_kg"] is not None:
        columns["payload (kg)"] = [kg(haul.payload_kg or None) or haul.kind for haul in hauls]
        total.append(kg(totals["payload_kg"]))
    if any(load["limit"] for load in loads):
        columns["limit"] = [(load["limit"] or "").replace("over", "OVER") for load in loads]
        total.append("")
        caption += " Close: the limit lies within the interval."
    if not all(load["finished"] for load in loads):
        caption += " * It may still be on the truck."
    tones = [LIMIT_TONES.get(load["limit"], "plain") for load in loads]
    rows = zip(*columns.values(), strict=True)
    page.table(
        list(columns), rows, caption, total=total, tones=tones, left=("load", "time", "limit")
    )


def _tickets(page: ReportPage, tickets: Sequence[Json]) -> None:
    rows = []
    for ticket in tickets:
        compared = ticket["state"] in ("learned", "noted") and ticket["relative_miss"] is not None
        miss = f"\n{100 * ticket['relative_miss']:+z.1f} %" if compared else ""
        rows.append(
            [
                f"{ticket['number']}" + f"\nload {_short(ticket['load'])}" * bool(ticket["load"]),
                _moment(ticket["time_s"]),
                f"{ticket['ticket_kg']:,.{0 if ticket['ticket_kg'] >= 1000 else 1}f}",
                kg(ticket["estimate_kg"]) + miss,
                describe_state(ticket).replace(": ", "\n", 1)
                + "\noutside the interval" * (compared and not ticket["held"]),
            ]
        )
    headings = ["ticket", "time", "gross (kg)", "estimate (kg)", "state"]
    page.table(headings, rows, left=("ticket", "time", "state"))


def _moment(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s):%H:%M%n%d %b %Y}" if is_date(time_s) else when(time_s)


def _chart(page: ReportPage, loads: Sequence[Json]) -> None:
    def values(*keys: str) -> np.ndarray:
        return np.array([[load[key] for key in keys] for load in loads], dtype=float)

    def apart(ends: np.ndarray) -> np.ndarray:
        """One line with gaps, since an artist for each load takes 10 ms."""
        return np.column_stack(
            [np.broadcast_to(ends, (len(loads), 2)), [np.nan] * len(loads)]
        ).ravel()

    times, dated = values("from_s", "until_s"), is_date(loads[0]["from_s"])
    if dated:
        local = [datetime.fromtimestamp(time_s) for time_s in times.clip(1e9, 1e10).flat]
        times = dates.date2num(local).reshape(-1, 2)  # type: ignore[no-untyped-call]
    else:
        times /= 60
    masses_t = values("start_mass_kg", "mass_kg") / 1000
    masses_t = np.where(np.isnan(masses_t), masses_t[:, 1:], masses_t)
    tickets_t, limits_t = values("ticket_kg", "legal_limit_kg").T / 1000
    with page.chart("Gross mass", "" if dated else "time (min)", "mass (t)", height_in=2.2) as axes:
        if len(loads) > CROWD:
            plot_dots(axes, times.mean(axis=1), masses_t.max(axis=1), "C0", "estimate")
        else:
            bounds_kg = np.array([load["interval_kg"] or [np.nan] * 2 for load in loads])
            low_t, high_t = (
                apart(masses_t * bound_kg[:, None] / values("mass_kg")) for bound_kg in bounds_kg.T
            )
            style = {"color": "C0", "alpha": 0.25, "lw": 0, "label": "interval"}
            axes.fill_between(apart(times), low_t, high_t, **style)  # type: ignore[arg-type]
            axes.plot(apart(times), apart(masses_t), color="C0", label="estimate")
        if (has := np.isfinite(tickets_t)).any():
            plot_dots(axes, times.mean(axis=1)[has], tickets_t[has], "C2", "ticket")
        if np.isfinite(limits_t).any():
            axes.plot(times.ravel(), limits_t.repeat(2), "--", color="C1", label="limit")
        if dated:
            locator = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
            formatter = dates.ConciseDateFormatter(locator, show_offset=False)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_formatter(formatter)
        axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
