"""Loads and tickets as the JSON that the ledger, the commands and the fleet all use."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from truckagent.config import Config, VehicleSettings
from truckagent.ledger.units import KG_PER_UNIT
from truckagent.vehicle.payload import payload_of

if TYPE_CHECKING:
    from truckagent.estimation.loads.hypotheses import Load
    from truckagent.estimation.loads.tickets import Ticket
    from truckagent.vehicle.dates import Calendar

Json = dict[str, Any]

_DATED_S = (1e9, 1e10)  # a clock outside 2001 to 2286 counts from something else
_DRIFT_TICKETS = 3  # the latest; laden or empty, they must all agree
_DRIFT = 0.03  # a fresh calibration seldom misses by 2 %
_WEIGHTS = ("gross_kg", "payload_kg", "limit")  # what a ticket by itself says


def is_date(epoch_s: float) -> bool:
    return _DATED_S[0] < epoch_s < _DATED_S[1]


def iso_time(epoch_s: float) -> str | None:
    if not is_date(epoch_s):
        return None
    return datetime.fromtimestamp(round(epoch_s), UTC).isoformat().replace("+00:00", "Z")


class Records:
    """`from_s` and the like are dates or, given `start_s`, count from that estimator's time."""

    def __init__(
        self, config: Config, calendar: "Calendar", prefix: str = "", start_s: float | None = None
    ) -> None:
        self._config, self._calendar = config, calendar
        self._prefix, self._start_s = prefix, start_s

    def loads(
        self, loads: Sequence["Load"], tickets: Sequence["Ticket"], finished: int
    ) -> list[Json]:
        tickets_kg = {ticket.load: ticket.mass_kg for ticket in tickets if ticket.counts}
        return [
            self._load(one, tickets_kg.get(one.number), one.number <= finished) for one in loads
        ]

    def tickets(self, tickets: Sequence["Ticket"]) -> list[Json]:
        from truckagent.estimation.loads.tickets import (
            as_shown,  # readers of the ledger load no NumPy
        )

        return [self._ticket(ticket) for ticket in as_shown(tickets)]

    def _seconds(self, time_s: float) -> float:
        start_s = self._start_s
        return round(self._calendar.date_s(time_s) if start_s is None else time_s - start_s, 2)

    def _load(self, load: "Load", ticket_kg: float | None, finished: bool) -> Json:
        record = {
            "id": f"{self._prefix}{load.number}",
            "vehicle": self._config.vehicle_name,
            **load.estimate.to_json(),
            "from_s": self._seconds(load.from_s),
            "until_s": self._seconds(load.until_s),
            "from_time": iso_time(self._calendar.date_s(load.from_s)),
            "until_time": iso_time(self._calendar.date_s(load.until_s)),
            "clock": self._calendar.period(load.until_s).clock,
            "distance_m": round(max(load.distance_m, 0.0), 1),
            "start_mass_kg": load.start_mass_kg and round(load.start_mass_kg, 1),
            "finished": finished,
            "ticket_kg": ticket_kg,
        }
        return with_payload(record, self._config.vehicle)

    def _ticket(self, ticket: "Ticket") -> Json:
        estimate_kg, interval_kg, origin = ticket.estimate_kg, ticket.interval_kg, ticket.origin
        believed_kg = None if ticket.state in ("questioned", "withdrawn") else ticket.mass_kg
        payload = payload_of(self._config.vehicle, None, None, believed_kg)
        return {
            "id": f"{self._prefix}t{ticket.number}",
            "number": ticket.number,
            "references": list(origin.references),
            "vehicle": self._config.vehicle_name,
            "source": origin.source,
            "time_s": self._seconds(ticket.time_s),
            "time": iso_time(self._calendar.date_s(ticket.time_s)),
            "clock": self._calendar.period(ticket.time_s).clock,
            "ticket_kg": ticket.mass_kg,
            "mass": round(ticket.mass_kg / KG_PER_UNIT[origin.unit], 3 * (origin.unit != "lb")),
            "unit": origin.unit,
            **{key: payload[key] for key in _WEIGHTS},
            "state": ticket.state,
            "reason": ticket.why,
            "doubt": ticket.doubt,
            "can_insist": ticket.can_insist,
            "load": ticket.load and f"{self._prefix}{ticket.load}",
            "estimate_kg": estimate_kg and round(estimate_kg, 1),
            "interval_kg": interval_kg and [round(bound_kg, 1) for bound_kg in interval_kg],
            "relative_miss": estimate_kg and round(estimate_kg / ticket.mass_kg - 1, 5),
            "uncorrected_miss": ticket.uncorrected_kg
            and round(ticket.uncorrected_kg / ticket.mass_kg - 1, 5),
            "held": interval_kg and interval_kg[0] <= ticket.mass_kg <= interval_kg[1],
        }


def voided(ticket: Json, state: str, reason: str | None) -> Json:
    """A ticket's record, once it says nothing of its load."""
    verdict = {"state": state, "reason": reason, "doubt": None, "can_insist": False}
    return ticket | dict.fromkeys(_WEIGHTS) | verdict


def with_payload(load: Json, vehicle: VehicleSettings) -> Json:
    masses = (load[key] for key in ("mass_kg", "interval_kg", "ticket_kg", "start_mass_kg"))
    return load | payload_of(vehicle, *masses)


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
        "drift": _drift([ticket.get("uncorrected_miss") or 0.0 for ticket in by_load.values()]),
    }


def _drift(misses: list[float]) -> float | None:
    """By how much the truck would misread without its tickets, if they agree that it would."""
    latest = misses[-_DRIFT_TICKETS:]
    if len(latest) < _DRIFT_TICKETS or not (min(latest) > _DRIFT or max(latest) < -_DRIFT):
        return None
    return round(sum(latest) / len(latest), 3)
