"""What the reports on a shift and on a fleet share: the verdict, and a load's cells."""

from collections.abc import Sequence
from datetime import datetime

from truckagent.fleet.totals import HauledLoad
from truckagent.ledger.listing import kg, when
from truckagent.ledger.records import Json, is_date
from truckagent.reports.page import ReportPage, Tone

LIMIT_TONES: dict[str | None, Tone] = {"over": "bad", "close": "warn", "under": "good"}


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def add_verdict(
    page: ReportPage, loads: Sequence[Json], totals: Json, facts: dict[str, str]
) -> None:
    dated = [load for load in loads if is_date(load["from_s"])] or loads
    facts = {
        "From": _with_zone(min(load["from_s"] for load in dated)),
        "Until": _with_zone(max(load["until_s"] for load in dated)),
        "Distance": f"{totals['distance_km']:,.1f} km",
        **_payload_facts(totals),
        **facts,
    }
    judged = totals["over"] + totals["close"] + totals["under"]
    details = ["No legal limit is set."]
    if judged:
        limits = f"{totals['over']:,} over the limit, {totals['close']:,} too close to tell, "
        rest = f", {len(loads) - judged:,} not judged" if judged < len(loads) else ""
        details = [f"{limits}{totals['under']:,} under{rest}."]
    details += _payload_details(totals)
    if undated := len(loads) - len(dated):
        details.append(f"The truck's clock was not set for {counted(undated, 'load')}.")
    worst = next((limit for limit in ("over", "close") if totals[limit]), None)
    tone = LIMIT_TONES.get(worst or ("under" if judged == len(loads) else None), "plain")
    hauled = f", {facts['Payload']} hauled" if "Payload" in facts else ""
    page.verdict(counted(len(loads), "load") + hauled, *details, tone=tone, facts=facts)


def _with_zone(time_s: float) -> str:
    if not is_date(time_s):
        return when(time_s)
    return f"{when(time_s)} {datetime.fromtimestamp(time_s).astimezone():%Z}"


def _payload_facts(totals: Json) -> dict[str, str]:
    if totals["payload_kg"] is None:
        return {}
    return {
        "Laden": f"{totals['laden']:,}",
        "Empty": f"{totals['empty']:,}",
        "Payload": f"{totals['payload_kg'] / 1000:,.1f} t",
        "Haulage": f"{totals['haulage_tkm']:,.0f} t km",
    }


def _payload_details(totals: Json) -> list[str]:
    if totals["payload_kg"] is None:
        return ["No tare is set, so there is no payload."]
    details = []
    low_t, high_t = (bound_kg / 1000 for bound_kg in totals["payload_interval_kg"])
    if low_t < high_t:
        ticketed_t = totals["ticketed_payload_kg"] / 1000
        share = f"{ticketed_t:,.1f} t of it is" if ticketed_t else "none of it is"
        details.append(
            f"The payload lies between {low_t:,.1f} and {high_t:,.1f} t; {share} ticketed."
        )
    for key, why in (("unclear", "weighed too roughly to tell"), ("no_tare", "with no tare")):
        if totals[key]:
            details.append(f"It leaves out {counted(totals[key], 'load')} {why}.")
    return details


def time_cell(load: Json, before: Json | None = None) -> str:
    """With its date, unless that is the date of the load before."""
    since, until = when(load["from_s"]), when(load["until_s"])
    if not (is_date(load["from_s"]) and is_date(load["until_s"])):
        return f"{since}\nto {until}"
    times = f"{since[11:]}–{until[11:]}"
    if before and when(before["from_s"])[:10] == since[:10] == until[:10]:
        return times
    days = (f"{datetime.fromisoformat(time):%d %b %Y}" for time in (since, until))
    return f"{times}\n{' to '.join(dict.fromkeys(days))}"


def gross_cell(load: Json, haul: HauledLoad) -> str:
    if haul.gross_kg is None:
        return "–"
    if not haul.interval_kg:
        return f"{kg(haul.gross_kg)}\nticket"
    low_kg, high_kg = haul.interval_kg
    drained = haul.gross_kg != round(load["mass_kg"])
    side_kg = max(high_kg - haul.gross_kg, haul.gross_kg - low_kg)
    return f"{kg(haul.gross_kg)}\n±{kg(side_kg)}{' at first' * drained}"


def interval_words(loads: Sequence[Json]) -> str:
    levels = sorted({load["confidence"] for load in loads if load["confidence"]})
    at = f" at {' or '.join(f'{100 * level:g}' for level in levels[:3])} %" if levels else ""
    return f"A gross mass is its ticket's, or else an estimate with its interval{at}."
