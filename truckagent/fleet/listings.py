"""What `loads` lists of the daemon's ledger, or of a fleet's files."""

import asyncio
import contextlib
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

from truckagent.config import Config, VehicleSettings
from truckagent.errors import InputError, TruckagentError
from truckagent.fleet import jsonfile
from truckagent.fleet.gather import gather
from truckagent.fleet.progress import Progress, progress_path
from truckagent.fleet.totals import totals_of
from truckagent.fleet.usable import usable_of_ledger
from truckagent.ledger.entry import same_vehicle
from truckagent.ledger.listing import Table, kg
from truckagent.ledger.records import Json, is_date, track_record, voided, with_payload
from truckagent.ledger.store import Ledger
from truckagent.paths import default_socket, default_state_dir
from truckagent.service.client import ask


class Choice(NamedTuple):
    """From when, and by which tare and limit if not by each load's own."""

    since_s: float
    tare_kg: float | None
    limit_kg: float | None

    def applied(self, loads: Sequence[Json], tickets: Sequence[Json], notes: list[str]) -> Json:
        if self.since_s > 0 and (undated := sum(not is_date(one["until_s"]) for one in loads)):
            notes = [*notes, f"loads that have no date, and so are left out: {undated}"]
        tickets = [
            one for one in _replaced_as_such(tickets, loads) if one["time_s"] >= self.since_s
        ]
        loads = [load for load in loads if load["until_s"] >= self.since_s]
        if self.tare_kg or self.limit_kg:
            loads = [with_payload(load, self._vehicle(load)) for load in loads]
        return {"loads": loads, "tickets": tickets, "notes": notes}

    def _vehicle(self, load: Json) -> VehicleSettings:
        return _vehicle(self.tare_kg or load["tare_kg"], self.limit_kg or load["legal_limit_kg"])


def _replaced_as_such(tickets: Sequence[Json], loads: Sequence[Json]) -> Iterator[Json]:
    """A ledger of format 1 still calls a ticket learned when another counts for its load."""
    counting_kg = defaultdict(set)  # two trucks' recordings may have the same ids
    for load in loads:
        if load["ticket_kg"]:
            counting_kg[load["id"]].add(load["ticket_kg"])
    for ticket in tickets:
        masses_kg = counting_kg.get(ticket["load"])
        replaced = masses_kg and ticket["ticket_kg"] not in masses_kg
        counted = ticket["state"] in ("learned", "noted")
        yield voided(ticket, "replaced", None) if replaced and counted else ticket


@cache
def _vehicle(tare_kg: float | None, limit_kg: float | None) -> VehicleSettings:
    return VehicleSettings().model_copy(update={"tare_kg": tare_kg, "legal_limit_kg": limit_kg})


def of_ledger(config: Config, choice: Choice) -> Json:
    """Raises InputError."""
    folder = config.service.state_dir or default_state_dir()
    ledger = Ledger(folder)
    loads, tickets = ledger.read()
    with contextlib.suppress(TruckagentError):  # a running daemon is up to a minute further on
        recent = asyncio.run(ask(config.service.socket or default_socket(), "loads"))
        finished = {load["id"]: load for load in loads if load.get("finished")}
        known = {load["id"]: load for load in (*loads, *recent["loads"])} | finished
        loads = list(known.values())
        tickets = list({ticket["id"]: ticket for ticket in (*tickets, *recent["tickets"])}.values())
    notes = ledger.notes
    loads, tickets = (usable_of_ledger(some, ledger.path, notes) for some in (loads, tickets))
    for load in loads:
        load["vehicle"] = load.get("vehicle") or config.vehicle_name
    refused = jsonfile.read(progress_path(folder), Progress).refused
    for why, count in Counter(why.partition(" (")[0] for why in refused.values()).items():
        notes.append(f"the broker has refused {count} of this truck's loads: {why}")
    if choice.tare_kg or choice.limit_kg:
        vehicle = config.vehicle
        choice = choice._replace(tare_kg=vehicle.tare_kg, limit_kg=vehicle.legal_limit_kg)
    listing = choice.applied(loads, tickets, notes)
    return listing | {"track_record": track_record(listing["tickets"]), "refused": refused}


def of_fleet(files: Sequence[Path], choice: Choice, vehicle: str | None = None) -> Json:
    """Of all trucks, or of the one named. Raises InputError."""
    loads, tickets, notes = gather(files)
    if vehicle:
        known = {load["vehicle"] for load in loads}
        if not (wanted := {name for name in known if same_vehicle(name, vehicle)}):
            raise InputError(
                f"--vehicle: found no {vehicle!r} among {', '.join(sorted(known)):.200}"
            )
        loads, tickets = (
            [one for one in some if one["vehicle"] in wanted] for some in (loads, tickets)
        )
    listing = choice.applied(loads, tickets, notes)
    # A truck with no load in that time is listed all the same.
    groups: dict[str, list[Json]] = {load["vehicle"]: [] for load in loads}
    for load in listing["loads"]:
        groups[load["vehicle"]].append(load)
    names = sorted(groups, key=lambda name: re.sub(r"\d+", lambda n: n[0].zfill(20), name.lower()))
    totals = totals_of(listing["loads"])
    return listing | {
        "track_record": totals["track_record"],
        "vehicles": [{"vehicle": name, **totals_of(groups[name])} for name in names],
        "totals": totals,
    }


def fleet_table(listing: Json) -> Table:
    headings = ["truck", "loads", "laden", "km", "payload (kg)", "over", "close", "tickets", "miss"]
    rows = []
    for one in (*listing["vehicles"], listing["totals"]):
        record, judged = one["track_record"], one["over"] + one["close"] + one["under"]
        rows.append(
            [
                one.get("vehicle", "total"),
                str(one["loads"]),
                "" if one["payload_kg"] is None else str(one["laden"]),
                f"{one['distance_km']:,.1f}",
                kg(one["payload_kg"]),
                *(str(one[limit]) if judged else "" for limit in ("over", "close")),
                str(record["compared"]),
                f"{100 * record['mean_miss']:+z.1f} %" if record["compared"] else "",
            ]
        )
    return headings, rows
