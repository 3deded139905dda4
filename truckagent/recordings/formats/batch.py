"""Frames by the thousand, as columns: what every format's reader produces."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MAX_ID = 0x1FFFFFFF
MAX_STANDARD_ID = 0x7FF
Record = tuple[float, int, int, bytes]


class Batch(NamedTuple):
    time_s: NDArray[np.float64]
    can_id: NDArray[np.int64]
    channel: NDArray[np.int64]  # from Tally.channel_index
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
