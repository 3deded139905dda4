"""The daemon's loads and tickets: what it tells of them, and what goes into the ledger."""

import contextlib
import math
import secrets
import time
import zlib
from collections.abc import Callable
from pathlib import Path

from truckagent.config import Config
from truckagent.errors import InputError
from truckagent.estimation.loads.tickets import SAME_VISIT_S, Origin, Ticket, as_shown, same_mass
from truckagent.ledger.entry import requested_kg, same_vehicle
from truckagent.ledger.records import (
    Json,
    Records,
    is_date,
    reread,
    track_record,
    voided,
    with_payload,
)
from truckagent.ledger.store import Ledger
from truckagent.service import clock
from truckagent.vehicle.dates import bus_epoch_s
from truckagent.vehicle.weighing import Weighing

_UNFINISHED_EVERY_S = 60.0  # the present load's row alone is not worth more wear of the flash
_CLOCK_SET_S = 2.0
_AHEAD_S = 600.0  # another computer's clock may be this far ahead of ours
_DAY_S = 86_400.0
_SYNCHRONIZED = Path("/run/systemd/timesync/synchronized")
_AMENDED = 100

Filed = list[tuple[Json, Json | None]]  # tickets from the ledger, each with its load


class Books:
    def __init__(self, weighing: Weighing, config: Config, folder: Path) -> None:
        self._weighing, self._config, self._ledger = weighing, config, Ledger(folder)
        self._listing: Json = {"loads": [], "tickets": [], "track_record": track_record([])}
        self._listed: object = None
        self._written: object = None
        self._written_s = -math.inf
        self._amended: dict[str, Json] = {}  # by id
        weighing.series = secrets.token_hex(4)  # unless a saved state has one
        weighing.epoch_s = self._system_epoch_s = round(time.time() - clock.now_s(), 2)

    def follow_the_wall_clock(self) -> None:
        """A better clock dates this boot's loads anew, and leaves those of earlier boots alone."""
        weighing, now_s = self._weighing, clock.now_s()
        epoch_s = round(time.time() - now_s, 2)
        if abs(epoch_s - self._system_epoch_s) > _CLOCK_SET_S:
            self._system_epoch_s = epoch_s
            weighing.set_clock(now_s, epoch_s, "set")
        elif weighing.clock in ("system", "unset"):
            from_bus_s = bus_epoch_s(weighing.bus, now_s, epoch_s)
            if from_bus_s and self._config.service.date_from_bus and not _SYNCHRONIZED.exists():
                weighing.set_clock(now_s, round(from_bus_s, 2), "bus")
            elif not is_date(now_s + epoch_s):
                weighing.clock = "unset"

    def _records(self) -> Records:
        weighing, prefix = self._weighing, f"{self._weighing.series}-"
        return Records(self._config, weighing.calendar(), prefix, calibrated=weighing.is_calibrated)

    def listing(self, refresh: bool = True) -> Json:
        """The recent loads and tickets."""
        weighing = self._weighing
        if refresh and self._listed is not weighing.memory:
            estimator, records, self._listed = weighing.estimator, self._records(), weighing.memory
            loads, tickets = estimator.recent_loads(), estimator.reviewed_tickets()
            listed = records.tickets(tickets)
            self._listing = {
                "loads": records.loads(loads, tickets, estimator.loads.finished),
                "tickets": listed,
                "track_record": track_record(listed, reread(tickets, estimator)),
            }
        return self._listing

    def status(self, now_s: float) -> Json:
        """It costs no estimate, so it may be asked for during a run."""
        weighing = self._weighing
        tickets = as_shown(weighing.tickets)
        last = [ticket for ticket in tickets if ticket.state != "withdrawn"][-1:]
        states = [(one.number, one.state, one.doubt, one.load) for one in tickets]
        return {
            "last_ticket": self._records().tickets(last)[0] if last else None,
            "tickets_revision": f"{zlib.crc32(f'{weighing.series}{states}'.encode()):08x}",
            "drift": self._listing["track_record"]["drift"],
            "vehicle": self._config.vehicle_name,
            "time_s": round(now_s + weighing.epoch_s, 2),
            "clock": weighing.clock,
        }

    def prepare(self, now_s: float, urgent: bool) -> Callable[[], None] | None:
        """The write that is due, if any. It must follow that of the state that it came from.

        Then the ledger is never ahead of the state, and no id is given to two loads.
        """
        listing, series = self.listing(), self._weighing.series
        mark = (
            [[one[key] for key in ("finished", "status", "limit")] for one in listing["loads"]],
            [(one["id"], one["state"], one["load"]) for one in listing["tickets"]],
            self._weighing.estimator.journey.stopped,
            self._weighing.clock,
        )
        if not urgent and mark == self._written and now_s - self._written_s < _UNFINISHED_EVERY_S:
            return None
        self._written, self._written_s = mark, now_s
        amended = self._amended.values()
        loads = [*(one for one in amended if "finished" in one), *listing["loads"]]
        tickets = [*(one for one in amended if "finished" not in one), *listing["tickets"]]
        return lambda: self._ledger.write(series, loads, tickets)

    def search(self, request: Json, found: Filed) -> Callable[[], None] | None:
        """If the request names a ticket that only the ledger may still know, the job to find it."""
        name = request.get("withdraw", request.get("reference"))
        if name is None or self._named(name):
            return None
        names = [f"{self._weighing.series}-t{name}"] * isinstance(name, int) + [str(name)]

        def job() -> None:
            with contextlib.suppress(InputError):  # the next write reports it, or mends it
                tickets = next(filter(None, map(self._ledger.tickets_named, names)), [])
                found.extend(
                    (one, one["load"] and self._ledger.load(one["load"])) for one in tickets
                )

        return job

    def enter(self, request: Json, now_s: float, filed: Filed) -> Json:
        """Add or withdraw a ticket, and tell how it stands. Raises ValueError."""
        weighing = self._weighing
        weighing.refresh(now_s)
        before: list[Json] = self.listing()["tickets"]
        states = {one["id"]: one["state"] for one in (*(one for one, _ in filed), *before)}
        if "withdraw" in request:
            ticket = self._withdraw(request["withdraw"], filed)
            repeated = states[ticket["id"]] == "withdrawn"
        else:
            ticket = self._add(request, now_s, filed)
            repeated = ticket["id"] in states
        weighing.refresh(now_s)
        after: dict[str, Json] = {one["id"]: one for one in self.listing()["tickets"]}
        for one in before:
            if one["id"] not in after and one["state"] == "waiting":
                why = "it was dropped, since too many tickets were waiting"
                self._amend(voided(one, "questioned", why))
        return after.get(ticket["id"], ticket) | {"repeated": repeated}

    def _named(self, name: int | str) -> list[Json]:
        """The recent tickets of this number, id or reference."""
        tickets: list[Json] = self.listing()["tickets"]
        return [one for one in tickets if name in (one["number"], one["id"], *one["references"])]

    def _withdraw(self, name: int | str, filed: Filed) -> Json:
        estimator = self._weighing.estimator
        by_number = [pair for pair in filed if pair[0]["number"] == name]
        if recent := self._named(name) or (not by_number and self._named(str(name))):
            tickets = estimator.reviewed_tickets()
            named = next(one for one in tickets if one.number == recent[-1]["number"])
            for ticket in tickets:  # or the same mass, given again at a later stop, would stay
                if named.state != "withdrawn" and ticket.is_like(named):
                    estimator.withdraw_ticket(ticket.number)
            return recent[-1]
        if not filed:
            raise ValueError(f"there is no ticket {name!r:.70}")
        record, load = filed[-1]
        if load and record["state"] in ("learned", "noted"):
            del load["revision"]
            # Against the tare and the limit of its own day.
            then = {key: load.get(key) for key in ("tare_kg", "legal_limit_kg")}
            vehicle = self._config.vehicle.model_copy(update=then)
            self._amend(with_payload(load | {"ticket_kg": None}, vehicle))
        return self._amend(voided(record, "withdrawn", None))

    def _amend(self, record: Json) -> Json:
        """A record that only the ledger has. Every write repeats it, since one may fail."""
        others = [pair for pair in self._amended.items() if pair[0] != record["id"]]
        self._amended = dict(others[-_AMENDED:]) | {record["id"]: record}
        return record

    def _add(self, request: Json, now_s: float, filed: Filed) -> Json:
        estimator = self._weighing.estimator
        self._check_vehicle(request.get("vehicle"))
        mass_kg, insist = requested_kg(request), request.get("insist", False)
        references = (request["reference"],) if "reference" in request else ()
        known = [*self._named(references[0]), *(one for one, _ in filed)] if references else []
        record = next((one for one in known if same_mass(one["ticket_kg"], mass_kg)), None)
        if record:
            same = [one for one in estimator.tickets if self._id(one.number) == record["id"]]
        else:
            origin = Origin(request.get("unit", "kg"), request.get("source"), references)
            time_s = self._time_s(request, now_s)
            on_site_s = request["time_s"] - request["time_in_s"] if "time_in_s" in request else 0
            ticket = Ticket(0, time_s, mass_kg, insist, origin=origin, on_site_s=on_site_s)
            self._check_reference(ticket, known)
            if not (same := self._given_before(ticket)):
                return {"id": self._id(estimator.enter_ticket(ticket))}
        for one in same:
            estimator.repeat_ticket(one.number, insist, references)
        return record or {"id": self._id(same[0].number)}

    def _id(self, number: int) -> str:
        return f"{self._weighing.series}-t{number}"

    def _check_vehicle(self, name: str | None) -> None:
        ours = [one for one in (self._config.vehicle.name, self._config.mqtt.vehicle) if one]
        if name and ours and not any(same_vehicle(name, one) for one in ours):
            raise ValueError(
                f"vehicle: the ticket is for {name!r}, and this truck is {ours[0]!r} (vehicle.name)"
            )

    def _check_reference(self, ticket: Ticket, known: list[Json]) -> None:
        """Serial numbers come round again, but not within a day."""
        date_s = self._weighing.calendar().date_s(ticket.time_s)
        for one in known:
            if one["state"] != "withdrawn" and abs(one["time_s"] - date_s) < _DAY_S:
                raise ValueError(
                    f"reference: {ticket.origin.references[0]!r} is ticket {one['number']}, of "
                    f"{one['ticket_kg']:,.0f} kg; to correct it, withdraw it first"
                )

    def _given_before(self, ticket: Ticket) -> list[Ticket]:
        """The ticket that already says the same of the same load, if there is one."""
        weighing, estimator = self._weighing, self._weighing.estimator
        (ticket,) = estimator.review([ticket])
        same = [
            one
            for one in as_shown(estimator.reviewed_tickets())
            if one.state not in ("withdrawn", "replaced") and one.is_like(ticket)
        ]
        if ticket.time_s >= weighing.changed_s and not estimator.is_borne_out():
            # After a stop, the same mass is news: it says that the load has not changed.
            since_s = max(weighing.changed_s, ticket.time_s - SAME_VISIT_S)
            same = [one for one in same if one.time_s >= since_s]
        return same[-1:]

    def _time_s(self, request: Json, now_s: float) -> float:
        weighing = self._weighing
        if "load" in request:
            for load in weighing.estimator.recent_loads():
                if request["load"] == f"{weighing.series}-{load.number}":
                    return (load.from_s + load.until_s) / 2
            raise ValueError(f"load: {request['load']!r:.60} is not among the recent loads")
        calendar, age_s = weighing.calendar(), request.get("age_s", 0)
        if "time_s" not in request and calendar.period(now_s - age_s) == calendar.period(now_s):
            time_s = now_s - float(age_s)
        else:
            time_s = calendar.time_s(request.get("time_s") or now_s + weighing.epoch_s - age_s)
        began_s = weighing.estimator.journey.began_s
        if time_s > now_s + _AHEAD_S:
            raise ValueError("time: it lies in the future, by this computer's clock")
        if time_s < (now_s if began_s is None else began_s) - _DAY_S:
            raise ValueError("time: it lies before the first load that is on record")
        return min(time_s, now_s)
