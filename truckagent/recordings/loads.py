"""The loads of a recording, as the daemon would have found and learned them."""

import math
from collections import deque
from dataclasses import replace

from truckagent.config import Config
from truckagent.estimation import MassEstimator, Samples
from truckagent.estimation.loads.tickets import Doubt, Origin, Ticket, counting
from truckagent.ledger.export import MARGIN_S, Entry, TicketFile, split_at
from truckagent.ledger.records import Json, Records, reread, track_record
from truckagent.recordings.formats import Paths, SignalTable, open_recording
from truckagent.recordings.formats.framelog import FrameLog
from truckagent.recordings.replay import Replay, replay_recording
from truckagent.recordings.sources import source_for
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.dates import Calendar, Period

_CLOCKS_DIFFER_S = 60.0  # a ticket is printed to the minute
_OUTSIDE = Doubt(
    "outside_recording",
    "its time lies outside the recording: are both on the same clock, and in the same zone?",
)


class TicketClerk:
    """A replay's observer, which enters each ticket when its time has come."""

    def __init__(self, file: TicketFile | None, recording: FrameLog | SignalTable) -> None:
        self._file, self._recording = file, recording
        self._due: deque[Ticket] | None = None
        self._entered: dict[int, Ticket] = {}  # the estimator keeps only the recent ones
        self._outside: list[Ticket] = []

    @property
    def origin_s(self) -> float:
        """Some formats count from a date in their header. Known once reading has begun."""
        return self._recording.origin_s if isinstance(self._recording, FrameLog) else 0.0

    def __call__(self, samples: Samples, estimator: MassEstimator) -> None:
        if self._due is None:
            start_s = self.origin_s + float(samples.time_s[0])
            older, due = split_at(self._file.tickets(start_s) if self._file else [], start_s)
            self._outside, self._due = list(map(self._ticket, older)), deque(map(self._ticket, due))
        self._enter(float(samples.time_s[-1]), estimator)

    def _ticket(self, entry: Entry) -> Ticket:
        origin = Origin(entry.mass.unit, "file", (entry.reference,) if entry.reference else ())
        on_site_s = entry.time_s - (entry.time_in_s or entry.time_s)
        time_s = entry.time_s - self.origin_s
        return Ticket(0, time_s, entry.mass.kg, origin=origin, on_site_s=on_site_s)

    def _enter(self, until_s: float, estimator: MassEstimator) -> None:
        while self._due and self._due[0].time_s <= until_s:
            self._entered |= {ticket.number: ticket for ticket in estimator.reviewed_tickets()}
            estimator.enter_ticket(self._due.popleft())

    def tickets(self, replay: Replay) -> list[Ticket]:
        """All of them, in order of time, once the replay has ended."""
        estimator = replay.estimator
        self._enter(replay.end_s + _CLOCKS_DIFFER_S, estimator)
        # The next ticket may be the last load's, if that has none. Later ones are other loads'.
        if self._due and len(replay.loads) not in counting(estimator.reviewed_tickets()):
            self._enter(min(self._due[0].time_s, replay.end_s + MARGIN_S), estimator)
        self._entered |= {ticket.number: ticket for ticket in estimator.reviewed_tickets()}
        tickets = [ticket.refused(_OUTSIDE) for ticket in (*self._outside, *(self._due or ()))]
        tickets = sorted([*tickets, *self._entered.values()], key=lambda ticket: ticket.time_s)
        return [replace(ticket, number=number) for number, ticket in enumerate(tickets, 1)]


def find_loads(
    recording: Paths,
    calibration: Calibration | None,
    config: Config,
    tickets: TicketFile | None = None,
    channel: str | None = None,
) -> Json:
    """Raises InputError."""
    opened = open_recording(source_for(recording, calibration), channel)
    clerk = TicketClerk(tickets, opened)
    replay = replay_recording(opened, recording, calibration, config, clerk)
    entered = clerk.tickets(replay)
    calendar = Calendar([Period(math.inf, clerk.origin_s, "recording")])
    calibrated = calibration is not None and not calibration.of_a_sister
    records = Records(config, calendar, start_s=replay.start_s, calibrated=calibrated)
    listed = records.tickets(entered)
    notes = [*replay.notes, *(tickets.notes if tickets else ())]
    return {
        "loads": records.loads(replay.loads, entered, len(replay.loads) - 1),
        "tickets": listed,
        "track_record": track_record(listed, reread(entered, replay.estimator)),
        "notes": notes if replay.loads else [replay.estimate.reason, *notes],
    }
