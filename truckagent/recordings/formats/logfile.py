"""One file of CAN frames: its format, and its J1939 frames in time order."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from truckagent.errors import InputError
from truckagent.files.textfile import StreamedFile
from truckagent.frame import STANDARD_FLAG
from truckagent.j1939.catalog import catalog
from truckagent.recordings.formats import blf, mf4, pcap, text
from truckagent.recordings.formats.batch import Batch, interleaved
from truckagent.recordings.formats.channels import ChannelMerger
from truckagent.recordings.formats.clocks import Turns, on_one_clock
from truckagent.recordings.formats.decoded_csv import DecodedCsv
from truckagent.recordings.formats.naming import Lookup
from truckagent.recordings.formats.tally import NOT_J1939, Kind, NoFramesError, ReadCounts
from truckagent.recordings.formats.timeline import Columns, Timeline
from truckagent.recordings.formats.translated import Translation
from truckagent.vehicle.mapping.model import SignalMap
from truckagent.vehicle.signals.needs import SPEED_SIGNALS

Reader = Callable[[StreamedFile, ReadCounts], Iterator[Batch]]

_GIVE_UP_AFTER = 200_000  # frames or lines, none of them J1939
_MAX_CHANNELS = 1000
_MAX_TURNS = 8  # channels; each costs a pass over the file
_LOOK_AHEAD_FRAMES = 8000
_SAME_ENGINE_RPM = 100  # more than an engine gains or loses between two frames


@dataclass(frozen=True)
class LogFile:
    path: Path
    format: str
    read: Reader
    timed: bool = True  # if not, the times only keep the frames in order
    learnt: dict[str, list[int]] = field(default_factory=dict)  # what took a whole pass to find

    @classmethod
    def recognise(cls, file: StreamedFile, lookup: Lookup) -> "LogFile | None":
        for name, marks, read in (
            ("BLF", (blf.MARK,), blf.read),
            ("MF4", mf4.MARKS, partial(mf4.read, lookup)),
            ("pcap", pcap.MARKS, pcap.read),
            ("pcapng", (pcap.NG_MARK,), pcap.read),
        ):
            if file.head.startswith(marks):
                return cls(file.path, name, read)
        if reader := text.recognise(file.first_lines()):
            return cls(file.path, reader.name, reader.read, reader.timed)
        if table := DecodedCsv.recognise(file.path, lookup):
            return cls(file.path, "decoded CSV", table.read)
        return None


class FilePass:
    """One reading of one file. `channel` keeps only that one."""

    def __init__(self, log: LogFile, channel: str | None, signals: SignalMap) -> None:
        self.log, self._channel, self._signals = log, channel, signals
        self.tally = ReadCounts()

    def batches(self) -> Iterator[Batch]:
        """Never empty, with time never decreasing."""
        timeline = Timeline(self.log.path, self.tally, runs_on=_engine_runs_on)
        found = False
        for columns in timeline.ordered(self._merged()):
            found = True
            yield Batch(*columns)
        if not found:
            raise self._no_frames(self.tally)

    def _merged(self) -> Iterator[Batch]:
        merger = ChannelMerger(self.tally)
        yield from map(merger.merge, self._in_step())
        merger.finish()

    def _in_step(self) -> Iterator[Batch]:
        """With the channels on one clock, and side by side in time."""
        stream, head = self._on_one_clock(self.tally), list[Batch]()
        for batch in stream:
            head.append(batch)
            if sum(len(one.time_s) for one in head) >= _LOOK_AHEAD_FRAMES:
                break
        turns = Turns()
        turns.watch(Batch.join(head))
        channels = turns.channels
        may_have_turns = self._channel is None and not self.tally.is_decoded
        if not channels and may_have_turns and _lacks_a_bus(Batch.join(head)):
            channels = self._turns_in_whole_file()
        rest = chain((head.pop(0) for _ in range(len(head))), stream)
        if channels := channels[:_MAX_TURNS]:
            self.tally.remark("turns", "the channels are written in turns; merged by time")
            others = [
                self._only(self._on_one_clock(self.tally.scratch()), [c]) for c in channels[1:]
            ]
            return interleaved(Batch, [self._only(rest, channels[1:], invert=True), *others])
        return self._watched(rest)

    def _turns_in_whole_file(self) -> list[int]:
        if "turns" not in self.log.learnt:
            turns, scratch = Turns(), ReadCounts()
            for batch in self._on_one_clock(scratch):
                turns.watch(batch)
            self.log.learnt["turns"] = turns.channels
        return self.log.learnt["turns"]

    def _only(
        self, batches: Iterator[Batch], channels: list[int], invert: bool = False
    ) -> Iterator[Batch]:
        chosen = (one.take(np.isin(one.channel, channels, invert=invert)) for one in batches)
        timeline = Timeline(self.log.path, self.tally if invert else self.tally.scratch())
        return (Batch(*columns) for columns in timeline.repaired(chosen))

    def _watched(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """A channel that begins too far into the file to be merged is at least named."""
        known: set[int] = set()
        last_s = -np.inf
        for batch in batches:
            if len(known) < len(self.tally.channels):
                for channel, row in zip(*np.unique(batch.channel, return_index=True), strict=True):
                    back_s = (batch.time_s[row - 1] if row else last_s) - batch.time_s[row]
                    if channel not in known and back_s > 1:
                        self.tally.remark(
                            "late channel",
                            f"channel {list(self.tally.channels)[channel]} begins late in the "
                            f"file, {back_s:,.0f} s back in time, and is read as a later drive; "
                            "if it is of the same one, put each channel in a file of its own",
                            spoils=True,
                        )
                    known.add(channel)
            last_s = batch.time_s[-1]
            yield batch

    def _on_one_clock(self, tally: ReadCounts) -> Iterator[Batch]:
        return on_one_clock(self._chosen(tally), tally)

    def _chosen(self, tally: ReadCounts) -> Iterator[Batch]:
        file = StreamedFile(self.log.path)
        translation = Translation(self._signals, tally) if self._signals else None
        named = {self._channel, *(name for one in self._signals for name in one.channel)}
        for batch in self.log.read(file, tally):
            if len(tally.channels) > _MAX_CHANNELS:
                raise InputError(f"{file.path}: more than {_MAX_CHANNELS} channels; it is damaged")
            batch = translation.apply(batch) if translation else batch
            standard = batch.can_id >= STANDARD_FLAG
            if standard.any():
                tally.add(Kind.STANDARD, int(np.count_nonzero(standard)))
                batch = batch.take(~standard)
            if len(tally.used_channels) < len(tally.channels):
                tally.used_channels.update(np.unique(batch.channel).tolist())
            if not tally.used_channels and sum(tally.counts.values()) > _GIVE_UP_AFTER:
                raise self._no_frames(tally)
            if self._channel is not None:
                chosen = batch.channel == tally.channels.get(self._channel, -1)
                others = [index for name, index in tally.channels.items() if name in named]
                chosen |= batch.mapped() & np.isin(batch.channel, others)
                tally.add(Kind.OTHER_CHANNEL, int(np.count_nonzero(~chosen)))
                batch = batch.take(chosen)
            yield batch
        if file.truncated:
            tally.cut_off()

    def _no_frames(self, tally: ReadCounts) -> InputError:
        path, counts = self.log.path, tally.counts
        if counts[Kind.OTHER_CHANNEL]:
            return NoFramesError(
                f"{path}: no J1939 frames on channel {self._channel!r}; "
                f"the channels are {', '.join(map(repr, tally.channel_names())):.200}"
            )
        cause = f"this {self.log.format} file holds no CAN frames"
        if counts[Kind.J1939_22] or counts[Kind.ERROR] > counts[Kind.STANDARD] + counts[Kind.FD]:
            cause = "no J1939 frame that can be read"
        elif any(counts[kind] for kind in NOT_J1939):
            cause = "not a J1939 recording: found no classic data frame with a 29-bit identifier"
            cause += ", nor any that the signal map names" if self._signals else ""
        return NoFramesError("; ".join((f"{path}: {cause}", *tally.notes())))


def _lacks_a_bus(head: Batch) -> bool:
    """Whether a long file begins without the engine or the front wheels, whose turn may come."""
    present, signals = set(head.pgns().tolist()), catalog().signals
    has_speed = any(signals[name].pgn in present for name in SPEED_SIGNALS[:2])
    has_both = has_speed and signals["engine_torque_pct"].pgn in present
    return len(head.time_s) >= _LOOK_AHEAD_FRAMES and not has_both


def _engine_runs_on(before: Columns, after: Columns) -> bool:
    """False if the engine's speed jumps from one stretch to the next, as between joined logs."""
    signal = catalog().signals["engine_speed_rpm"]
    ends: list[float] = []
    for batch, end in ((Batch(*before), -1), (Batch(*after), 0)):
        payloads = [data for data in batch.data[batch.pgns() == signal.pgn] if len(data) == 8]
        ends += signal.values(payloads)[[end]].tolist() if payloads else []
    return not (len(ends) == 2 and abs(ends[0] - ends[1]) > _SAME_ENGINE_RPM)
