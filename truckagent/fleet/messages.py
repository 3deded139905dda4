"""What the fleet is told, and what it may say."""

import hashlib
import json
import time
from typing import Any, NamedTuple

from truckagent.ledger.entry import checked_ticket
from truckagent.ledger.records import Json, iso_time
from truckagent.ledger.times import one_moment_s
from truckagent.vehicle.unchanged import DEFAULT_FOR_S, checked_for_s

MAX_TICKET_BYTES = 1024
_MASS_KEYS = (
    *("status", "mass_kg", "interval_kg", "confidence", "reason", "age_s", "previous_mass_kg"),
    *("ticket_kg", "gross_kg", "basis", "payload_kg", "payload_interval_kg", "limit"),
)
_TICKET_KEYS = {"id", "mass_kg", "mass", "unit", "vehicle", "time", "load"}
_OLDEST_TICKET_S = 14 * 86_400
_CLOCK_STEP_S = 5.0  # more than a correction: a restart without a real-time clock
_OLDEST_WORD_S = 30.0  # and the two clocks may differ by as much
_VSS_MAX_KG = 65_535  # a uint16
_NAMED_REFUSALS = 3  # few, since it may be their size that the broker refuses


class TicketMessage(NamedTuple):
    """A message on the `ticket` or `unchanged` topic."""

    text: str
    received_s: float
    retained: bool = False
    waited: bool = False  # at the broker, for who knows how long


def mass_message(status: Json | None, why_none: str = "") -> Json:
    """Retained, so it says when it was true. Only a valid mass goes by the standards' names."""
    status = status or {"status": "none", "reason": why_none}
    whole_kg = round(status["mass_kg"]) if status["status"] == "valid" else None
    fits_vss = whole_kg is not None and whole_kg <= _VSS_MAX_KG
    return {key: status.get(key) for key in _MASS_KEYS} | {
        "time": iso_time(time.time()),
        "vss": {"Vehicle.CurrentOverallWeight": whole_kg if fits_vss else None},
        "rfms": {"grossCombinationVehicleWeight": whole_kg},
    }


def uplink_message(
    protocol: str, session_began: str | None, not_subscribed: str | None, refused: dict[str, str]
) -> Json:
    return {
        "protocol": protocol,
        "session_began": session_began,
        "subscription_refused": not_subscribed,
        "loads_refused": len(refused),
        "refused": {load_id: refused[load_id] for load_id in sorted(refused)[:_NAMED_REFUSALS]},
    }


def ticket_request(delivery: TicketMessage, now_s: float) -> Json:
    """The daemon's request for it, under a reference that a repeat shares. Raises ValueError."""
    if delivery.retained:
        raise ValueError("a retained ticket would come again with every connection; send it plain")
    ticket = _parsed(delivery.text)
    if "withdraw" in ticket:
        if not isinstance(ticket["withdraw"], str):  # a number may be the office's or the truck's
            raise ValueError('withdraw: expected a ticket\'s id as text, such as "4711"')
        checked_ticket(ticket)
        return ticket
    for key in ticket.keys() - _TICKET_KEYS:
        known = "id, vehicle, mass_kg or mass and unit, and time or load"
        raise ValueError(f"a ticket has {known}; got {key!r:.40}")
    reference, content = _id_of(ticket), json.dumps(ticket, sort_keys=True)
    if ticket.pop("id", None) is not None and reference is None:
        raise ValueError("id: expected text of at most 64 characters, or a whole number")
    received_s = delivery.received_s
    if "time" in ticket:
        if not isinstance(text := ticket.pop("time"), str):
            raise ValueError(f"time: expected text such as 2027-03-01T14:05:00Z, got {text!r:.40}")
        ticket["time_s"] = one_moment_s(text, received_s - _OLDEST_TICKET_S, received_s + 600)
        content += str(ticket["time_s"])  # "08:05" is another ticket tomorrow
    elif "load" not in ticket:
        if delivery.waited:
            raise ValueError(
                "it waited at the broker, and the load may have changed meanwhile; "
                "send it with its time or load"
            )
        if now_s < received_s - _CLOCK_STEP_S:
            raise ValueError("the truck's clock went back since it came; send it with its load")
        ticket["age_s"] = max(now_s - received_s, 0.0)  # the daemon may have been away
        content += str(received_s)
    reference = reference or f"mqtt-{hashlib.sha256(content.encode()).hexdigest()[:16]}"
    ticket |= {"reference": reference, "source": "office"}
    checked_ticket(ticket)
    return ticket


def unchanged_for_s(delivery: TicketMessage, now_s: float) -> float:
    """How long the word that the load is unchanged holds. Raises ValueError."""
    if delivery.retained or delivery.waited or abs(now_s - delivery.received_s) > _CLOCK_STEP_S:
        raise ValueError("it was retained or has waited, and may no longer be true")
    try:
        word = json.loads(delivery.text)
    except (ValueError, RecursionError):
        word = None
    if not isinstance(word, dict) or word.keys() - {"for_s", "time"}:
        raise ValueError('expected JSON such as {"for_s": 120, "time": "2027-03-01T14:05:00Z"}')
    if "time" in word:
        sent_s = one_moment_s(str(word["time"]), now_s - _OLDEST_WORD_S, now_s + _OLDEST_WORD_S)
        if abs(now_s - sent_s) > _OLDEST_WORD_S:
            raise ValueError(f"time: it is over {_OLDEST_WORD_S:g} s from the truck's clock")
    return checked_for_s(word.get("for_s", DEFAULT_FOR_S))


def refusal(delivery: TicketMessage, why: str) -> Json:
    """The answer to a ticket that was not entered, by which the office can tell which it was."""
    try:
        reference = _id_of(_parsed(delivery.text))
    except ValueError:
        reference = None
    return {
        "error": why,
        "references": [reference] if reference else [],
        "sent": delivery.text[:120],
    }


def _parsed(text: str) -> Json:
    if len(text.encode()) > MAX_TICKET_BYTES:
        raise ValueError(f"a ticket is at most {MAX_TICKET_BYTES} bytes")
    try:
        ticket: Any = json.loads(text)
    except (ValueError, RecursionError):
        ticket = None
    if isinstance(ticket, int | float):
        return {"mass_kg": ticket}
    if not isinstance(ticket, dict):
        raise ValueError('expected JSON such as {"mass_kg": 38200}')
    return {key: value for key, value in ticket.items() if value is not None}


def _id_of(ticket: Json) -> str | None:
    given = ticket.get("id")
    return str(given) if type(given) in (str, int) and 0 < len(str(given)) <= 64 else None
