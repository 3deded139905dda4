"""The daemon's loads and tickets: what it tells of them, and what goes into the ledger."""

import math
import secrets
import time
from collections.abc import Callable
from pathlib import Path

from truckagent.config import Vehicle
from truckagent.ledger.records import Json, Records, track_record
from truckagent.ledger.store import Ledger
from truckagent.service import clock
from truckagent.vehicle.weighing import Weighing

_UNFINISHED_EVERY_S = 60.0  # the present load's row alone is not worth more wear of the flash
_CLOCK_SET_S = 2.0
_AHEAD_S = 600.0  # another computer's clock may be this far ahead of ours


class Books:
    def __init__(self, weighing: Weighing, vehicle: Vehicle, folder: Path) -> None:
        self._weighing, self._vehicle, self._ledger = weighing, vehicle, Ledger(folder)
        self._listing: Json = {"loads": [], "tickets": [], "track_record": track_record([])}
        self._listed: object = None
        self._written: object = None
        self._written_s = -math.inf
        weighing.series = secrets.token_hex(4)  # unless a saved state has one
        self.follow_the_wall_clock()

    def follow_the_wall_clock(self) -> None:
        epoch_s = time.time() - clock.now_s()
        if abs(epoch_s - self._weighing.epoch_s) > _CLOCK_SET_S:
            self._weighing.epoch_s = round(epoch_s, 2)

    def listing(self, refresh: bool = True) -> Json:
        """The recent loads and tickets."""
        weighing = self._weighing
        if refresh and self._listed is not weighing.memory:
            estimator, epoch_s, self._listed = weighing.estimator, weighing.epoch_s, weighing.memory
            records = Records(self._vehicle, epoch_s, epoch_s, f"{weighing.series}-")
            loads, tickets = estimator.recent_loads(), estimator.reviewed_tickets()
            listed = [records.ticket(ticket) for ticket in tickets]
            self._listing = {
                "loads": records.loads(loads, tickets, estimator.loads.finished),
                "tickets": listed,
                "track_record": track_record(listed),
            }
        return self._listing

    def prepare(self, now_s: float, urgent: bool) -> Callable[[], None] | None:
        """The write that is due, if any. It must follow that of the state that it came from.

        Then the ledger is never ahead of the state, and no id is given to two loads.
        """
        estimator = self._weighing.estimator
        mark = estimator.loads.finished, estimator.tickets, estimator.journey.stopped
        if not urgent and mark == self._written and now_s - self._written_s < _UNFINISHED_EVERY_S:
            return None
        self._written, self._written_s = mark, now_s
        listing, series = self.listing(), self._weighing.series
        return lambda: self._ledger.write(series, listing["loads"], listing["tickets"])

    def enter(self, request: Json, now_s: float) -> Json:
        """Add or withdraw a ticket, and tell how it stands. Raises ValueError."""
        weighing = self._weighing
        if "withdraw" in request:
            number = weighing.estimator.withdraw_ticket(request["withdraw"])
        else:
            time_s, insist = self._time_s(request, now_s), request.get("insist", False)
            number = weighing.estimator.add_ticket(time_s, float(request["mass_kg"]), insist)
        weighing.refresh(now_s)
        tickets: list[Json] = self.listing()["tickets"]
        return next(ticket for ticket in tickets if ticket["number"] == number)

    def _time_s(self, request: Json, now_s: float) -> float:
        weighing = self._weighing
        if "load" in request:
            for load in weighing.estimator.recent_loads():
                if request["load"] == f"{weighing.series}-{load.number}":
                    return (load.from_s + load.until_s) / 2
            raise ValueError(f"load: {request['load']!r:.60} is not among the recent loads")
        if "time_s" not in request:
            return now_s
        time_s = float(request["time_s"]) - weighing.epoch_s
        began_s = weighing.estimator.journey.began_s
        if time_s > now_s + _AHEAD_S:
            raise ValueError("time: it lies in the future, by this computer's clock")
        if time_s < (now_s if began_s is None else began_s) - 86_400:
            raise ValueError("time: it lies before the first load that is on record")
        return min(time_s, now_s)
