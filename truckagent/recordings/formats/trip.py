"""Several files as one recording: in any order, overlapping or not, a few open at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from truckagent.files.folders import by_name
from truckagent.recordings.formats.batch import Batch
from truckagent.recordings.formats.logfile import FilePass
from truckagent.recordings.formats.tally import DATED_S, Kind, ReadCounts
from truckagent.recordings.formats.timeline import GAP_S, RESET_GAP_S

_HEAD_FRAMES = 300
_ROUNDING_S = 0.0015  # some formats keep milliseconds
_SAME_START_S = 1.0


@dataclass(frozen=True)
class Part:
    """What is kept of a file until its turn comes."""

    path: Path
    open: Callable[[], FilePass]
    origin_s: float  # added to its stamps
    start_s: float
    head_until_s: float
    head: NDArray[np.int64]  # hashes of its first frames
    head_ids: NDArray[np.int64]
    channels: tuple[str, ...]

    @classmethod
    def probe(cls, open: Callable[[], FilePass]) -> "Part":
        reading = open()
        head = next(reading.batches()).take(slice(_HEAD_FRAMES))
        origin_s = reading.tally.origin_s if head.time_s[0] < DATED_S else 0.0
        start_s, until_s = (origin_s + head.time_s[[0, -1]]).tolist()
        return cls(
            reading.log.path,
            open,
            origin_s,
            start_s,
            until_s,
            _hashes(head),
            np.unique(head.can_id),
            tuple(reading.tally.channel_names()),
        )


def _hashes(batch: Batch) -> NDArray[np.int64]:
    return np.unique(np.array(list(map(hash, batch.contents())), np.int64))


class _OpenFile:
    """A file being read. `waiting` is empty only once it has ended."""

    def __init__(self, part: Part, shift_s: float, trip: ReadCounts) -> None:
        self._trip = trip
        self.part, self.reading, self._shift_s = part, part.open(), part.origin_s + shift_s
        self._stream = self.reading.batches()
        self.given = self.waiting = Batch.blank(0)
        self.ids = part.head_ids
        self.last_s, self.ended = -math.inf, False
        self.read_past(-math.inf)

    def read_past(self, time_s: float) -> None:
        while not self.ended and self.last_s <= time_s:
            if (batch := next(self._stream, None)) is None:
                self.ended = True
            else:
                indices = np.array(list(map(self._trip.channel_index, self.reading.tally.channels)))
                batch = batch._replace(
                    time_s=batch.time_s + self._shift_s, channel=indices[batch.channel]
                )
                self.waiting = Batch.join([self.waiting, batch])
                self.ids = np.union1d(self.ids, batch.can_id)[-20_000:]
                self.last_s = float(batch.time_s[-1])

    def take_before(self, time_s: float) -> Batch:
        count = int(self.waiting.time_s.searchsorted(time_s))
        taken, self.waiting = self.waiting.take(slice(count)), self.waiting.take(slice(count, None))
        kept = slice(-count - 10 * _HEAD_FRAMES, None)
        self.given = Batch.join([self.given, taken]).take(kept)
        return taken

    def near(self) -> Batch:
        return Batch.join([self.given, self.waiting])


class Trip:
    """One pass. Where files overlap, a message is taken from the one that began first."""

    def __init__(self, parts: Sequence[Part], tally: ReadCounts) -> None:
        # Clocks that all start at nought say nothing of the order; the names may.
        self._parts = sorted(
            parts, key=lambda p: (p.start_s * (abs(p.start_s) > _SAME_START_S), by_name(p.path))
        )
        self._tally = tally
        self._last_s = -math.inf

    def batches(self) -> Iterator[Batch]:
        parts, shift_s = self._parts, 0.0
        while parts:
            later: list[Part] = []
            yield from self._on_one_clock(list(parts), shift_s, later)
            if parts := later:
                shift_s = self._last_s + RESET_GAP_S - parts[0].start_s
                self._tally.add(Kind.CLOCK_RESET, detail=f"first in {parts[0].path.name}")

    def _on_one_clock(
        self, parts: list[Part], shift_s: float, later: list[Part]
    ) -> Iterator[Batch]:
        """Those that prove to have started their clock anew are put off until `later`."""
        active: list[_OpenFile] = []
        began = False
        while parts or active:
            next_s = min((part.start_s for part in parts), default=math.inf) + shift_s
            until_s = min((one.last_s for one in active if not one.ended), default=math.inf)
            if parts and next_s <= until_s and all(one.last_s >= next_s - GAP_S for one in active):
                if active and (batch := self._taken(active, next_s)):
                    yield batch
                part = parts.pop(0)
                if any(_is_another_drive(part, one, shift_s) for one in active):
                    later.append(part)
                    continue
                if began and not active:
                    gap_s = part.start_s + shift_s - self._last_s
                    self._tally.add(Kind.GAP, detail=f"{gap_s:,.1f} s before {part.path.name}")
                active.append(_OpenFile(part, shift_s, self._tally))
                began = True
                continue
            until_s = min(until_s, next_s)
            if batch := self._taken(active, until_s):
                yield batch
            for one in list(active):
                one.read_past(until_s if until_s < next_s else -math.inf)
                if one.ended and one.last_s < until_s - GAP_S:
                    self._tally.absorb(one.reading.tally, one.part.path.name)
                    active.remove(one)

    def _taken(self, active: list[_OpenFile], until_s: float) -> Batch | None:
        pieces = []
        for rank, one in enumerate(active):
            piece = one.take_before(until_s)
            for earlier in active[:rank]:
                if len(piece.time_s) and piece.time_s[0] <= earlier.last_s + _ROUNDING_S:
                    piece = self._beyond(piece, earlier)
            pieces.append(piece)
        batch = Batch.join(pieces).in_time_order()
        if not len(batch.time_s):
            return None
        self._last_s = float(batch.time_s[-1])
        return batch

    def _beyond(self, piece: Batch, earlier: _OpenFile) -> Batch:
        """The frames that the earlier file does not stand for."""
        near = earlier.near()
        known = set(near.contents())
        twin = np.array([content in known for content in piece.contents()], bool)
        heard_s = np.concatenate([[-np.inf], near.time_s, [np.inf]])
        after = heard_s.searchsorted(piece.time_s)
        covered = heard_s[after] - heard_s[after - 1] <= GAP_S
        # At its edges, frames with one stamp may have been parted between the files.
        for row in np.flatnonzero(
            ~covered | (piece.time_s > earlier.last_s - _ROUNDING_S)
        ).tolist():
            edge = near.time_s.searchsorted(piece.time_s[row] + np.array([-1, 1]) * _ROUNDING_S)
            same = near.take(slice(*edge)).contents() if edge[0] < edge[1] else ()
            covered[row] = bool(same) and piece.take(slice(row, row + 1)).contents()[0] in same
        covered &= np.isin(piece.can_id, earlier.ids)
        self._tally.add(Kind.DUPLICATE, int(np.count_nonzero(covered & twin)))
        self._tally.add(Kind.OTHER_FILE, int(np.count_nonzero(covered & ~twin)))
        return piece.take(~covered)


def _is_another_drive(part: Part, other: _OpenFile, shift_s: float) -> bool:
    """The same messages at the same time with other data, by a clock that may have been reset."""
    if part.start_s >= DATED_S and abs(part.start_s - other.part.start_s) > _SAME_START_S:
        return False
    until_s = part.head_until_s + shift_s
    other.read_past(until_s + GAP_S)
    if other.last_s <= part.start_s + shift_s + _ROUNDING_S:
        return False
    if np.isin(part.head_ids, other.ids).mean() < 0.5:
        return False  # another bus
    shared_s = min(other.last_s, until_s) - part.start_s - shift_s
    expected = shared_s / max(part.head_until_s - part.start_s, _ROUNDING_S)
    return bool(np.isin(part.head, _hashes(other.near())).mean() < 0.8 * expected - 0.05)
