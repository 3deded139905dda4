"""A recording of CAN frames, whatever its format and however many its files."""

from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from truckagent.errors import InputError
from truckagent.frame import Frame
from truckagent.recordings.formats.batch import Batch
from truckagent.recordings.formats.lag import ChannelLag, find_lag, without_lag
from truckagent.recordings.formats.logfile import FilePass, LogFile
from truckagent.recordings.formats.naming import Lookup
from truckagent.recordings.formats.repairs import Repairs
from truckagent.recordings.formats.tally import DATED_S, Kind, NoFramesError, ReadCounts
from truckagent.recordings.formats.translated import MapCheck
from truckagent.recordings.formats.trip import Part, Trip


class FrameLog:
    """The 29-bit data frames of a recording, streamed, with time never decreasing.

    Each iteration reads the files afresh; `counts` and `notes()` describe the latest.
    """

    def __init__(
        self,
        path: Path,
        files: Sequence[LogFile],
        channel: str | None = None,
        need_time: bool = True,
        skipped: Sequence[str] = (),
        lookup: Lookup | None = None,
    ) -> None:
        self.path = path  # the first that was given
        self.logs = files
        self.files = [file.path for file in files]
        self.format = ", ".join(dict.fromkeys(file.format for file in files))
        self.timed = all(file.timed for file in files)  # if not, times only keep the order
        self.lookup = lookup or Lookup()
        self._passes = [partial(FilePass, file, channel, self.lookup.signals) for file in files]
        self._need_time, self._skipped = need_time, list(skipped)
        self._parts: list[Part] = []
        self._lag: ChannelLag | None = None
        self._lag_is_known = False
        self._tally = ReadCounts()

    @property
    def counts(self) -> dict[str, int]:
        return self._tally.counts

    @property
    def channels(self) -> list[str]:
        """The channels that carry 29-bit frames, named as in the files."""
        return self._tally.channel_names()

    @property
    def origin_s(self) -> float:
        """Added to a frame's time, it gives Unix time, if the files have dates. Known once read."""
        return self._tally.origin_s

    def notes(self) -> list[str]:
        notes = self._tally.notes()
        if count := len(self._skipped):
            files = "1 file" if count == 1 else f"{count:,} files, the first being"
            notes.append(f"left out {files}: {self._skipped[0]}")
        return notes

    def troubles(self) -> list[str]:
        """The notes on what may have cost the estimate."""
        return self._tally.troubles()

    def __iter__(self) -> Iterator[Frame]:
        return self.frames()

    def frames(self, pgns: Collection[int] | None = None) -> Iterator[Frame]:
        """All frames, or only those of some PGNs, which is quicker than skipping the rest."""
        return chain.from_iterable(frames_of(batch, pgns) for batch in self.batches())

    def batches(self) -> Iterator[Batch]:
        """The same frames as columns, a few thousand at a time."""
        batches, tally = self._unrepaired()
        batches = self._in_step(batches, tally)
        self._tally, has_broadcast = tally, False
        repairs, check = Repairs(tally), MapCheck(self.lookup, tally)
        for batch in repairs.apply(batches):
            if repairs.too_coarse_s:
                self._refuse_coarse_times(repairs.too_coarse_s)
            if batch.time_s[0] >= DATED_S:
                tally.origin_s = 0.0
            if not has_broadcast:
                page_and_format = batch.can_id >> 16 & 0x3FF
                has_broadcast = bool(((page_and_format >= 0xF0) & (page_and_format < 0xFF)).any())
                has_broadcast |= bool(batch.mapped().any())
            yield check.passing(batch)
        check.finish(self.path, strict=self._need_time)
        if not has_broadcast and not tally.counts[Kind.J1939_22]:
            tally.remark(
                "broadcast",
                "no frame is a standard J1939 broadcast: this does not look like a J1939 bus",
                spoils=True,
            )

    def _in_step(self, batches: Iterator[Batch], tally: ReadCounts) -> Iterator[Batch]:
        first = next(batches)
        if not self._lag_is_known and self.timed:
            self._lag_is_known = True
            if (
                len(tally.used_channels) > 1
                or len({c for p in self._parts for c in p.channels}) > 1
            ):
                self._lag = find_lag(self._unrepaired()[0])
        batches = chain([first], batches)
        if lag := self._lag:
            yield from without_lag(batches, lag)
            names = list(tally.channels)
            tally.note_offset(
                names[lag.channel],
                names[lag.engine_channel],
                lag.ahead_s,
                "the engine's and the wheels' speeds",
            )
        else:
            yield from batches

    def _unrepaired(self) -> tuple[Iterator[Batch], ReadCounts]:
        if len(self._passes) == 1:
            reading = self._passes[0]()
            return reading.batches(), reading.tally
        if not self._parts:
            empty = []
            for open in self._passes:
                try:
                    self._parts.append(Part.probe(open))
                except NoFramesError as error:
                    empty.append(str(error))
            if not self._parts:
                raise InputError(empty[0])
            self._skipped += empty
        tally = ReadCounts()
        return Trip(self._parts, tally).batches(), tally

    def _refuse_coarse_times(self, step_s: float) -> None:
        if self._need_time:
            steps = f", in steps of {step_s:g} s" if step_s < np.inf else ", and never change"
            raise InputError(
                f"{self.path}: the time stamps are too coarse{steps}; "
                "record with a resolution of 10 ms or finer"
            )
        self.timed = False


def frames_of(batch: Batch, pgns: Collection[int] | None) -> Iterator[Frame]:
    if pgns is not None:
        batch = batch.take(np.isin(batch.pgns(), list(pgns)) | batch.mapped())
    fields = zip(batch.time_s.tolist(), batch.can_id.tolist(), batch.data.tolist(), strict=True)
    # Frame(...) would run Python code for every frame, and double the cost of reading.
    return map(tuple.__new__, repeat(Frame), fields)
