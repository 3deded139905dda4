"""Loads and tickets as the JSON that the ledger, the commands and the fleet all use."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from truckagent.config import Config, VehicleSettings
from truckagent.ledger.units import KG_PER_UNIT
from truckagent.vehicle.payload import payload_of

if TYPE_CHECKING:
    from truckagent.estimation import MassEstimator
    from truckagent.estimation.loads.hypotheses import Load
    from truckagent.estimation.loads.tickets import Ticket
    from truckagent.vehicle.dates import Calendar

Json = dict[str, Any]

_DATED_S = (1e9, 1e10)  # a clock outside 2001 to 2286 counts from something else
_DRIFT_TICKETS = 3  # the latest; laden or empty, they must all agree
_DRIFT = 0.03  # a fresh calibration seldom misses by 2 %
_EARLY_TICKETS = (4, 6, 10, 16)  # a change is looked for after each of these counts
_COMPARED = 30
_LIKE_MASS = math.log(1.35)  # an uncalibrated truck's error differs between laden and empty
_SCATTERS = 2.5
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
        self,
        config: Config,
        calendar: "Calendar",
        prefix: str = "",
        start_s: float | None = None,
        *,
        calibrated: bool = False,
    ) -> None:
        self._calibrated = calibrated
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
            "calibrated": self._calibrated,
            "held": interval_kg and interval_kg[0] <= ticket.mass_kg <= interval_kg[1],
        }


def voided(ticket: Json, state: str, reason: str | None) -> Json:
    """A ticket's record, once it says nothing of its load."""
    verdict = {"state": state, "reason": reason, "doubt": None, "can_insist": False}
    return ticket | dict.fromkeys(_WEIGHTS) | verdict


def with_payload(load: Json, vehicle: VehicleSettings) -> Json:
    masses = (load[key] for key in ("mass_kg", "interval_kg", "ticket_kg", "start_mass_kg"))
    return load | payload_of(vehicle, *masses)


def reread(tickets: Sequence["Ticket"], estimator: "MassEstimator") -> dict[int, float]:
    """By the ticket's number: its load over its mass, by what driving has taught up to now.

    A truck that learns itself reads otherwise from load to load, and that is no drift.
    """
    if not estimator.loads.hypotheses:
        return {}
    belief = estimator.loads.leader.driving.of_the_truck
    return {
        one.number: math.exp(one.reading.log_mass(belief).mean) / one.mass_kg
        for one in tickets[-_COMPARED:]
        if one.reading
    }


def track_record(tickets: Sequence[Json], ratios: Mapping[int, float] | None = None) -> Json:
    """How the estimates compared with their tickets, one for each load.

    Without a calibration, only `ratios` from `reread` can show a drift.
    """
    by_load = {ticket["load"]: ticket for ticket in tickets if ticket["state"] == "learned"}
    misses = [ticket["relative_miss"] for ticket in by_load.values()]
    count = len(misses)
    return {
        "compared": count,
        "held": sum(ticket["held"] for ticket in by_load.values()),
        "mean_miss": round(sum(misses) / count, 5) if count else None,
        "rms_miss": round((sum(miss**2 for miss in misses) / count) ** 0.5, 5) if count else None,
        "drift": _disputed(tickets) or _drift(list(by_load.values()), ratios or {}),
    }


def _disputed(tickets: Sequence[Json]) -> float | None:
    """A drift so large that its tickets were questioned, and so taught nothing."""
    if not any(one.get("doubt") == "drift" for one in tickets):
        return None
    by_load = {one["load"]: one["relative_miss"] for one in tickets if one.get("can_insist")}
    return _agreed(list(by_load.values())[-_DRIFT_TICKETS:], _DRIFT)


def _drift(tickets: list[Json], ratios: Mapping[int, float]) -> float | None:
    """How far the latest loads read from the calibration, or else from the earliest loads."""
    latest = tickets[-_DRIFT_TICKETS:]
    if len(latest) < _DRIFT_TICKETS:
        return None
    if latest[-1].get("calibrated", True):
        return _agreed([one.get("uncorrected_miss") or 0.0 for one in latest], _DRIFT)
    read = [(one["ticket_kg"], ratios[one["number"]]) for one in tickets if one["number"] in ratios]
    for early in (read[:n] for n in _EARLY_TICKETS if n + _DRIFT_TICKETS <= len(read)):
        scatter, changes = _changes(early, early), _changes(read[-_DRIFT_TICKETS:], early)
        if len(scatter) >= _DRIFT_TICKETS and len(changes) == _DRIFT_TICKETS:
            rms = math.sqrt(sum(change**2 for change in scatter) / len(scatter))
            if drift := _agreed(changes, _SCATTERS * rms):
                return drift
    return None


def _changes(loads: list[tuple[float, float]], early: list[tuple[float, float]]) -> list[float]:
    """Of each mass and ratio: how much higher it read than the other early loads of its kind."""
    changes = []
    for load in loads:
        others = (one for one in early if one is not load)
        if alike := [ratio for kg, ratio in others if abs(math.log(kg / load[0])) < _LIKE_MASS]:
            changes.append(load[1] * len(alike) / sum(alike) - 1)
    return changes


def _agreed(changes: list[float], least_mean: float) -> float | None:
    mean = sum(changes) / len(changes)
    agree = min(changes) > _DRIFT or max(changes) < -_DRIFT
    return round(mean, 3) if agree and abs(mean) > least_mean else None
