"""Frames by the thousand, as columns: what every format's reader produces."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from truckagent.j1939.mapped import PREFIX

MAX_ID = 0x1FFFFFFF
MAX_STANDARD_ID = 0x7FF
Record = tuple[float, int, int, bytes]


class Batch(NamedTuple):
    time_s: NDArray[np.float64]
    can_id: NDArray[np.int64]
    channel: NDArray[np.int64]  # from ReadCounts.channel_index
    data: NDArray[np.object_]  # of bytes

    @classmethod
    def blank(cls, size: int) -> "Batch":
        can_id, channel = np.zeros((2, size), np.int64)
        return cls(np.zeros(size), can_id, channel, np.empty(size, object))

    @classmethod
    def of(cls, records: Sequence[Record]) -> "Batch":
        batch = cls.blank(len(records))
        if records:
            for column, values in zip(batch, zip(*records, strict=True), strict=True):
                column[:] = values
        return batch

    def take(self, index: NDArray[Any] | slice) -> "Batch":
        return Batch(self.time_s[index], self.can_id[index], self.channel[index], self.data[index])

    @classmethod
    def join(cls, parts: Iterable["Batch"]) -> "Batch":
        return cls(*map(np.concatenate, zip(cls.blank(0), *parts, strict=True)))

    def in_time_order(self) -> "Batch":
        return self.take(np.argsort(self.time_s, kind="stable"))

    def pgns(self) -> NDArray[np.int64]:
        pgn = self.can_id >> 8 & 0x3FFFF
        pgn[pgn & 0xFF00 < 0xF000] &= 0x3FF00
        return pgn

    def mapped(self) -> NDArray[np.bool_]:
        """Which frames carry a signal map's values."""
        rows: NDArray[np.bool_] = self.can_id >> 24 == PREFIX
        return rows

    def contents(self) -> list[tuple[int, bytes]]:
        """Identifiers and data. Without the priority, which a gateway may change."""
        return list(zip((self.can_id & 0x3FFFFFF).tolist(), self.data.tolist(), strict=True))


class Values(NamedTuple):
    """Decoded values, likewise."""

    time_s: NDArray[np.float64]
    column: NDArray[np.int64]  # which signal each is of
    value: NDArray[np.float64]

    @classmethod
    def of_rows(
        cls, time_s: NDArray[np.float64], columns: Sequence[int], rows: NDArray[np.float64]
    ) -> "Values":
        return cls(time_s.repeat(len(columns)), np.tile(columns, len(time_s)), rows.ravel())

    def take(self, index: NDArray[Any] | slice) -> "Values":
        return Values(self.time_s[index], self.column[index], self.value[index])

    @classmethod
    def join(cls, parts: Iterable["Values"]) -> "Values":
        blank = np.empty(0), np.empty(0, np.int64), np.empty(0)
        return cls(*map(np.concatenate, zip(blank, *parts, strict=True)))

    def in_time_order(self) -> "Values":
        return self.take(np.argsort(self.time_s, kind="stable"))


Block = TypeVar("Block", Batch, Values)


def regrouped(batches: Iterable[Batch], least: int) -> Iterator[Batch]:
    """Batches of `least` frames or more, but for the last. None is empty."""
    parts: list[Batch] = []
    count = 0
    for batch in batches:
        if len(batch.time_s):
            parts.append(batch)
            count += len(batch.time_s)
        if count >= least:
            batch, parts, count = Batch.join(parts) if len(parts) > 1 else batch, [], 0
            yield batch
    if parts:
        yield Batch.join(parts)


def interleaved(kind: type[Block], streams: Iterable[Iterator[Block]]) -> Iterator[Block]:
    """Streams that each run forward, merged by time."""
    waiting = dict.fromkeys(streams, kind.join([]))
    while True:
        for stream in list(waiting):
            while stream in waiting and not len(waiting[stream].time_s):
                if (batch := next(stream, None)) is None:
                    del waiting[stream]
                else:
                    waiting[stream] = batch
                    yield kind.join([])  # lets the caller give up on a file with nothing of use
        if len(waiting) < 2:
            break
        reached = {s: np.fmax.accumulate(np.nan_to_num(b.time_s)) for s, b in waiting.items()}
        until_s = min(times[-1] for times in reached.values())
        parts = []
        for stream, batch in waiting.items():
            count = int(np.searchsorted(reached[stream], until_s, side="right"))
            parts.append(batch.take(slice(count)))
            waiting[stream] = batch.take(slice(count, None))
        yield kind.join(parts).in_time_order()
    for stream, batch in waiting.items():
        yield batch
        yield from stream
