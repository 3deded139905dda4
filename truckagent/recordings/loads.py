"""The loads of a recording, as the daemon would have found and learned them."""

import math
from collections import deque
from dataclasses import replace

from truckagent.config import Config
from truckagent.estimation import MassEstimator, Samples
from truckagent.estimation.tickets import Ticket
from truckagent.ledger.entry import MARGIN_S, TicketFile
from truckagent.ledger.records import Json, Records, track_record
from truckagent.recordings.formats import Paths, SignalTable, open_recording
from truckagent.recordings.formats.framelog import FrameLog
from truckagent.recordings.replay import Replay, replay_recording
from truckagent.recordings.sources import source_for
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.dates import Calendar, Period

_OUTSIDE = "its time lies outside the recording: are both on the same clock, and in the same zone?"


class TicketClerk:
    """A replay's observer, which enters each ticket when its time has come."""

    def __init__(self, file: TicketFile | None, recording: FrameLog | SignalTable) -> None:
        self._file, self._recording = file, recording
        self._due: deque[tuple[float, float]] | None = None
        self._entered: dict[int, Ticket] = {}  # the estimator keeps only the recent ones
        self._outside: list[tuple[float, float]] = []

    @property
    def origin_s(self) -> float:
        """Some formats count from a date in their header. Known once reading has begun."""
        return self._recording.origin_s if isinstance(self._recording, FrameLog) else 0.0

    def __call__(self, samples: Samples, estimator: MassEstimator) -> None:
        if self._due is None:
            start_s = float(samples.time_s[0])
            dated = self._file.tickets(self.origin_s + start_s) if self._file else []
            self._due = deque((time_s - self.origin_s, mass_kg) for time_s, mass_kg in dated)
            while self._due and self._due[0][0] < start_s - MARGIN_S:
                self._outside.append(self._due.popleft())
        self._enter(float(samples.time_s[-1]), estimator)

    def _enter(self, until_s: float, estimator: MassEstimator) -> None:
        while self._due and self._due[0][0] <= until_s:
            self._entered |= {ticket.number: ticket for ticket in estimator.tickets}
            estimator.add_ticket(*self._due.popleft())

    def tickets(self, replay: Replay) -> list[Ticket]:
        """All of them, in order of time, once the replay has ended."""
        self._enter(replay.end_s + MARGIN_S, replay.estimator)
        self._entered |= {ticket.number: ticket for ticket in replay.estimator.reviewed_tickets()}
        outside = [*self._outside, *(self._due or ())]
        tickets = [Ticket(0, at_s, kg, state="questioned", why=_OUTSIDE) for at_s, kg in outside]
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
    records = Records(config, calendar, start_s=replay.start_s)
    listed = records.tickets(entered)
    return {
        "loads": records.loads(replay.loads, entered, len(replay.loads) - 1),
        "tickets": listed,
        "track_record": track_record(listed),
        "notes": replay.notes if replay.loads else [replay.estimate.reason, *replay.notes],
    }
