"""A recording of CAN frames, whatever its format."""

from collections.abc import Callable, Collection, Iterator
from itertools import chain, repeat

import numpy as np

from truckagent.errors import InputError
from truckagent.files.textfile import StreamedFile
from truckagent.frame import Frame
from truckagent.recordings.formats.batch import Batch
from truckagent.recordings.formats.channels import ChannelMerger
from truckagent.recordings.formats.tally import NOT_J1939, Kind, Tally
from truckagent.recordings.formats.timeline import Timeline

Reader = Callable[[StreamedFile, Tally], Iterator[Batch]]

_GIVE_UP_AFTER = 200_000  # frames or lines, none of them J1939
_MAX_CHANNELS = 1000
_JUDGED_FRAMES = 500


class FrameLog:
    """The 29-bit data frames of a recording, streamed, with time never decreasing.

    Each iteration reads the file afresh; `counts` and `notes()` describe the latest.
    """

    def __init__(
        self,
        file: StreamedFile,
        format: str,
        read: Reader,
        channel: str | None = None,
        timed: bool = True,
        need_time: bool = True,
    ) -> None:
        self.path = file.path
        self.format = format
        self.timed = timed  # if not, the times only keep the frames in order
        self._need_time = need_time
        self._file, self._read, self._channel = file, read, channel
        self._tally = Tally()

    @property
    def counts(self) -> dict[str, int]:
        return self._tally.counts

    @property
    def channels(self) -> list[str]:
        """The channels that carry 29-bit frames, named as in the file."""
        return list(self._tally.channels)

    def notes(self) -> list[str]:
        return self._tally.notes()

    def __iter__(self) -> Iterator[Frame]:
        return self.frames()

    def frames(self, pgns: Collection[int] | None = None) -> Iterator[Frame]:
        """All frames, or only those of some PGNs, which is quicker than skipping the rest."""
        return chain.from_iterable(frames_of(batch, pgns) for batch in self.batches())

    def batches(self) -> Iterator[Batch]:
        """The same frames as columns, a few thousand at a time."""
        tally = self._tally = Tally()
        has_broadcast = False
        for columns in Timeline(self.path, tally).ordered(self._merged(tally)):
            batch = Batch(*columns)
            if tally.counts["frames"] < _JUDGED_FRAMES and _has_coarse_times(batch):
                self._refuse_coarse_times()
            tally.counts["frames"] += len(batch.time_s)
            if not has_broadcast:
                page_and_format = batch.can_id >> 16 & 0x3FF
                has_broadcast = bool(((page_and_format >= 0xF0) & (page_and_format < 0xFF)).any())
            yield batch
        if self._file.truncated:
            tally.cut_off()
        if not tally.counts["frames"]:
            raise self._no_frames(tally)
        if not has_broadcast:
            tally.remarks.append(
                "no frame is a standard J1939 broadcast: this does not look like a J1939 bus"
            )

    def _refuse_coarse_times(self) -> None:
        if self._need_time:
            raise InputError(
                f"{self.path}: the time stamps are too coarse: most frames share theirs with "
                "others of the same message; record with a resolution of 10 ms or finer"
            )
        self.timed = False

    def _merged(self, tally: Tally) -> Iterator[Batch]:
        merger = ChannelMerger(tally)
        for batch in self._read(self._file, tally):
            if len(tally.channels) > _MAX_CHANNELS:
                raise InputError(f"{self.path}: more than {_MAX_CHANNELS} channels; it is damaged")
            if not tally.channels and sum(tally.counts.values()) > _GIVE_UP_AFTER:
                raise self._no_frames(tally)
            if self._channel is None:
                yield merger.merge(batch)
            else:
                chosen = batch.channel == tally.channels.get(self._channel, -1)
                tally.add(Kind.OTHER_CHANNEL, int(np.count_nonzero(~chosen)))
                yield batch.take(chosen)
        merger.finish()

    def _no_frames(self, tally: Tally) -> InputError:
        if tally.counts[Kind.OTHER_CHANNEL]:
            return InputError(
                f"{self.path}: no J1939 frames on channel {self._channel!r}; "
                f"the channels are {', '.join(map(repr, tally.channels)):.200}"
            )
        cause = f"this {self.format} file holds no CAN frames"
        if any(tally.counts[kind] for kind in NOT_J1939):
            cause = "not a J1939 recording: found no classic data frame with a 29-bit identifier"
        return InputError("; ".join((f"{self.path}: {cause}", *tally.notes())))


def _has_coarse_times(batch: Batch) -> bool:
    distinct = set(zip(batch.time_s.tolist(), batch.can_id.tolist(), strict=True))
    return len(batch.time_s) >= _JUDGED_FRAMES and 4 * len(distinct) < len(batch.time_s)


def frames_of(batch: Batch, pgns: Collection[int] | None) -> Iterator[Frame]:
    if pgns is not None:
        pgn = batch.can_id >> 8 & 0x3FFFF
        pgn[pgn & 0xFF00 < 0xF000] &= 0x3FF00
        batch = batch.take(np.isin(pgn, list(pgns)))
    fields = zip(batch.time_s.tolist(), batch.can_id.tolist(), batch.data.tolist(), strict=True)
    # Frame(...) would run Python code for every frame, and double the cost of reading.
    return map(tuple.__new__, repeat(Frame), fields)
