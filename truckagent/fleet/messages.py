"""What the fleet is told, and the one thing that it may say."""

import json
import time
from typing import Any

from truckagent.ledger.entry import checked_ticket
from truckagent.ledger.records import Json, iso_time
from truckagent.ledger.times import one_moment_s

MAX_TICKET_BYTES = 1024
_MASS_KEYS = (
    *("status", "mass_kg", "interval_kg", "confidence", "reason", "age_s", "previous_mass_kg"),
    *("ticket_kg", "payload_kg", "payload_interval_kg", "limit"),
)
_OLDEST_TICKET_S = 14 * 86_400


def mass_message(status: Json | None, why_none: str = "") -> Json:
    """Retained, so it says when it was true. Only a valid mass goes by the standards' names."""
    status = status or {"status": "none", "reason": why_none}
    whole_kg = round(status["mass_kg"]) if status["status"] == "valid" else None
    return {key: status.get(key) for key in _MASS_KEYS} | {
        "time": iso_time(time.time()),
        "vss": {"Vehicle.CurrentOverallWeight": whole_kg},
        "rfms": {"grossCombinationVehicleWeight": whole_kg},
    }


def ticket_request(payload: bytes, retained: bool, received_s: float) -> Json:
    """The daemon's request for a message on the `ticket` topic. Raises ValueError."""
    if retained:
        raise ValueError("a retained ticket would come again with every connection; send it plain")
    if len(payload) > MAX_TICKET_BYTES:
        raise ValueError(f"a ticket is at most {MAX_TICKET_BYTES} bytes, got {len(payload)}")
    try:
        ticket: Any = json.loads(payload)
    except (ValueError, RecursionError):
        ticket = None
    if isinstance(ticket, int | float):
        ticket = {"mass_kg": ticket}
    if not isinstance(ticket, dict):
        raise ValueError('expected JSON such as {"mass_kg": 38200}')
    for key in ticket.keys() - {"mass_kg", "time", "load"}:
        raise ValueError(f"a ticket has mass_kg, and time or load; got {key!r:.40}")
    if "time" in ticket:
        if not isinstance(text := ticket.pop("time"), str):
            raise ValueError(f"time: expected text such as 2027-03-01T14:05:00Z, got {text!r:.40}")
        ticket["time_s"] = one_moment_s(text, received_s - _OLDEST_TICKET_S, received_s + 600)
    elif "load" not in ticket:
        ticket["time_s"] = received_s  # the daemon may be away for a while
    checked_ticket(ticket)
    return ticket
