"""Loads and tickets as the JSON that the ledger, the commands and the fleet all use."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from truckagent.config import Vehicle
from truckagent.vehicle.payload import payload_of

if TYPE_CHECKING:
    from truckagent.estimation.accounts import Load
    from truckagent.estimation.tickets import Ticket

Json = dict[str, Any]

_DATED_S = (1e9, 1e10)  # a clock outside 2001 to 2286 counts from something else


def is_date(epoch_s: float) -> bool:
    return _DATED_S[0] < epoch_s < _DATED_S[1]


def iso_time(epoch_s: float) -> str | None:
    if not is_date(epoch_s):
        return None
    return datetime.fromtimestamp(round(epoch_s), UTC).isoformat().replace("+00:00", "Z")


class Records:
    """Adding `origin_s` to the estimator's times gives `from_s`, and `epoch_s` gives dates."""

    def __init__(self, vehicle: Vehicle, origin_s: float, epoch_s: float, prefix: str = "") -> None:
        self._vehicle, self._prefix = vehicle, prefix
        self._origin_s, self._epoch_s = origin_s, epoch_s

    def loads(
        self, loads: Sequence["Load"], tickets: Sequence["Ticket"], finished: int
    ) -> list[Json]:
        tickets_kg = {ticket.load: ticket.mass_kg for ticket in tickets if ticket.counts}
        return [
            self._load(one, tickets_kg.get(one.number), one.number <= finished) for one in loads
        ]

    def _load(self, load: "Load", ticket_kg: float | None, finished: bool) -> Json:
        record = {
            "id": f"{self._prefix}{load.number}",
            **load.estimate.to_json(),
            "from_s": round(load.from_s + self._origin_s, 2),
            "until_s": round(load.until_s + self._origin_s, 2),
            "from_time": iso_time(load.from_s + self._epoch_s),
            "until_time": iso_time(load.until_s + self._epoch_s),
            "distance_m": round(max(load.distance_m, 0.0), 1),
            "start_mass_kg": load.start_mass_kg and round(load.start_mass_kg, 1),
            "finished": finished,
            "ticket_kg": ticket_kg,
        }
        return with_payload(record, self._vehicle)

    def ticket(self, ticket: "Ticket") -> Json:
        estimate_kg, interval_kg = ticket.estimate_kg, ticket.interval_kg
        return {
            "id": f"{self._prefix}t{ticket.number}",
            "number": ticket.number,
            "time_s": round(ticket.time_s + self._origin_s, 2),
            "time": iso_time(ticket.time_s + self._epoch_s),
            "ticket_kg": ticket.mass_kg,
            "state": ticket.state,
            "reason": ticket.why,
            "load": ticket.load and f"{self._prefix}{ticket.load}",
            "estimate_kg": estimate_kg and round(estimate_kg, 1),
            "interval_kg": interval_kg and [round(bound_kg, 1) for bound_kg in interval_kg],
            "relative_miss": estimate_kg and round(estimate_kg / ticket.mass_kg - 1, 5),
            "held": interval_kg and interval_kg[0] <= ticket.mass_kg <= interval_kg[1],
        }


def with_payload(load: Json, vehicle: Vehicle) -> Json:
    """By its ticket, if it has one. A load that drained is judged by what it was at first."""
    if ticket_kg := load["ticket_kg"]:
        return load | payload_of(vehicle, ticket_kg, (ticket_kg, ticket_kg))
    peak = max((load["start_mass_kg"] or 0.0) / (load["mass_kg"] or 1.0), 1.0)
    return load | payload_of(vehicle, load["mass_kg"], load["interval_kg"], peak)


def track_record(tickets: Sequence[Json]) -> Json:
    """How the estimates compared with their tickets, one for each load."""
    by_load = {ticket["load"]: ticket for ticket in tickets if ticket["state"] == "learned"}
    misses = [ticket["relative_miss"] for ticket in by_load.values()]
    count = len(misses)
    return {
        "compared": count,
        "held": sum(ticket["held"] for ticket in by_load.values()),
        "mean_miss": round(sum(misses) / count, 5) if count else None,
        "rms_miss": round((sum(miss**2 for miss in misses) / count) ** 0.5, 5) if count else None,
    }
