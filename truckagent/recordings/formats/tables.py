"""Several signal tables as one."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from truckagent.files.folders import by_name
from truckagent.recordings.formats.table import SignalTable, TableBlock
from truckagent.recordings.formats.tally import Kind, ReadCounts
from truckagent.recordings.formats.timeline import RESET_GAP_S

_COMPARED_ROWS = 50


class JoinedTables(SignalTable):
    """In order of time. Tables that begin at the same time with other rows follow by name."""

    def __init__(self, paths: Sequence[Path]) -> None:
        heads = {
            path: np.stack(next(SignalTable(path).blocks()))[:2, :_COMPARED_ROWS].copy()
            for path in paths
        }
        self._heads = sorted(heads.items(), key=lambda one: (one[1][0, 0], by_name(one[0])))
        super().__init__(self._heads[0][0])

    def blocks(self) -> Iterator[TableBlock]:
        tally = self._tally = ReadCounts("row", "cell")
        last_s, shift_s, before = -math.inf, 0.0, np.full((2, 1), np.nan)
        for path, head in self._heads:
            if head[0, 0] == before[0, 0] and not np.array_equal(head, before, equal_nan=True):
                shift_s = last_s + RESET_GAP_S - head[0, 0]
                tally.add(Kind.CLOCK_RESET, detail=f"first in {path.name}")
            table, before = SignalTable(path), head
            for block in table.blocks():
                self.force_sd_pct = max(self.force_sd_pct, table.force_sd_pct)
                new = block.time_s + shift_s > last_s
                tally.add(Kind.REPEATED_TIME, int(np.count_nonzero(~new)))
                tally.counts["rows"] -= int(np.count_nonzero(~new))
                if new.any():
                    last_s = block.time_s[-1] + shift_s
                    yield TableBlock(block.time_s[new] + shift_s, *(one[new] for one in block[1:]))
            tally.absorb(table._tally, path.name)
