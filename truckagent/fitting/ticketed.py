"""Weighed drives, cut from a recording of ordinary work by its weighbridge tickets."""

from truckagent.config import Config
from truckagent.errors import InputError, TruckagentError
from truckagent.estimation.loads.tickets import weighed_by
from truckagent.fitting.drives import WeighedDrive, read_drive
from truckagent.frame import Frame
from truckagent.ledger.export import TicketFile
from truckagent.recordings.formats import RecordingFiles, SignalTable, open_recording
from truckagent.recordings.loads import TicketClerk
from truckagent.recordings.replay import replay_recording
from truckagent.recordings.sources import source_for

# They are held whole, and fitted five times over.
_MOST_LOADS, _LONGEST_S = 10, 600.0
_LIVELY_SD = 0.05  # a load that is weighed more roughly shows too little of the truck


def ticketed_drives(
    files: RecordingFiles, tickets: TicketFile, channel: str | None = None
) -> tuple[list[WeighedDrive], list[str]]:
    """The latest loads whose ticket is believed, and notes. Raises TruckagentError."""
    recording = open_recording(source_for(files, None), channel)
    if isinstance(recording, SignalTable):
        raise InputError(f"{recording.path}: expected CAN frames; a table needs no calibration")
    clerk = TicketClerk(tickets, recording)
    replay = replay_recording(recording, files, None, Config(), clerk)
    entered = clerk.tickets(replay)
    notes = [*tickets.notes, *(f"ticket {one.number}: {one.why}" for one in entered if one.why)]
    weighed = [one for one in weighed_by(entered) if one.reading.variance < _LIVELY_SD**2]
    if not (weighed := weighed[-_MOST_LOADS:]):
        why = "; ".join(notes[-3:]) or "the driving is too steady"
        raise TruckagentError(f"{files.name}: no load has a ticket that can be learned from: {why}")
    loads = [replay.loads[one.load - 1] for one in weighed]
    spans_s = [
        (one.began.latest_s, min(one.ended.earliest_s, one.from_s + _LONGEST_S)) for one in loads
    ]
    frames: list[list[Frame]] = [[] for _ in loads]
    at = 0
    for frame in recording:
        at += frame.time_s > spans_s[at][1]
        if at == len(loads):
            break
        if frame.time_s >= spans_s[at][0]:
            frames[at].append(frame)
    return [
        read_drive(f"{files.name}, load {one.load}", held, one.mass_kg)
        for one, held in zip(weighed, frames, strict=True)
    ], notes
