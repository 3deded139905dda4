"""A table of decoded signals, for those who already have the force."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from truckagent.errors import InputError
from truckagent.files.csvfile import CsvFile, Row
from truckagent.recordings.formats.batch import Values
from truckagent.recordings.formats.columns import (
    QUANTITIES,
    QuantityColumn,
    candidates,
    describe_units,
    is_header,
)
from truckagent.recordings.formats.gaps import Watched, without_gaps
from truckagent.recordings.formats.rows import BLOCK_ROWS, column_numbers, row_blocks
from truckagent.recordings.formats.stamps import Stamps, stamps_of, times_of
from truckagent.recordings.formats.tally import Kind, ReadCounts
from truckagent.recordings.formats.timeline import GAP_S, Timeline

_MAX_STEP_S = 2.0
_DOUBT = "force_sd_pct"
_NOT_REJECTED = frozenset(("", "0", "0.0", "false", "no", "nan"))
_UNIT_NAMES = {"time_s": "s", "force_n": "N", "accel_mps2": "m/s²", "speed_mps": "m/s"}


class TableBlock(NamedTuple):
    time_s: NDArray[np.float64]
    force_n: NDArray[np.float64]
    accel_mps2: NDArray[np.float64]
    speed_mps: NDArray[np.float64]


class SignalTable:
    """Rows in SI units, streamed, with time always increasing. What is missing is NaN.

    Each call of `blocks()` reads the file afresh; `counts` and `notes()` describe the latest.
    """

    format = "signal table"

    def __init__(self, path: Path) -> None:
        self.path = path
        self._csv = CsvFile(path, is_header, "time_s, force_n, accel_mps2 and speed_mps")
        self._columns = self._choose_columns()
        self._stamps = stamps_of(self._csv)
        self.columns = {quantity: column.name for quantity, column in self._columns.items()}
        self._rejected = self._csv.column("rejected") if "rejected" in self._csv.names else None
        self._doubt = self._csv.column(_DOUBT) if _DOUBT in self._csv.names else None
        self.force_sd_pct = 0.0  # as last stated in the rows read so far
        self._tally = ReadCounts("row", "cell")
        first = next(self._parsed(ReadCounts("row", "cell")))
        self._step_s = self._check_time(first.time_s)
        self._check_speed_unit(first)

    @property
    def counts(self) -> dict[str, int]:
        return self._tally.counts

    def notes(self) -> list[str]:
        assumed = [
            f"the column {column.name} states no unit, and is read as {_UNIT_NAMES[quantity]}"
            for quantity, column in self._columns.items()
            if not column.states_unit and (quantity != "time_s" or self._stamps.is_plain)
        ]
        return assumed + list(filter(None, [self._stamps.doubt])) + self._tally.notes()

    def blocks(self) -> Iterator[TableBlock]:
        tally = self._tally = ReadCounts("row", "cell")
        watched = {
            k: Watched(self.columns[quantity], is_speed=quantity == "speed_mps")
            for k, quantity in enumerate(QUANTITIES[1:])
            if quantity in self.columns
        }
        for values in without_gaps(self._ordered(tally), watched, tally):
            time_s, signals = values.time_s[::3], values.value.reshape(-1, 3)
            for start in range(0, len(time_s), BLOCK_ROWS):
                rows = slice(start, start + BLOCK_ROWS)
                yield TableBlock(time_s[rows].copy(), *signals[rows].T.copy())

    def _ordered(self, tally: ReadCounts) -> Iterator[Values]:
        timeline = Timeline(
            self.path, tally, max(GAP_S, 3 * self._step_s), may_wrap_each_second=False
        )
        last_s = -math.inf
        for columns in timeline.ordered(self._parsed(tally)):
            is_new = np.diff(columns[0], prepend=last_s) > 0
            last_s = columns[0][-1]
            count = int(np.count_nonzero(is_new))
            tally.add(Kind.REPEATED_TIME, len(is_new) - count)
            tally.counts["rows"] += count
            yield Values.of_rows(columns[0][is_new], range(3), np.column_stack(columns[1:])[is_new])
        if not tally.counts["rows"]:
            raise InputError("; ".join((f"{self.path}: no usable rows", *tally.notes())))

    def _choose_columns(self) -> dict[str, QuantityColumn]:
        place = f"{self.path}: line {self._csv.header_line}"
        chosen = {}
        for quantity in QUANTITIES:
            found = candidates(quantity, self._csv.names)
            # The same quantity in several units is no puzzle.
            if len({column.scale for column in found}) < len(found):
                raise InputError(
                    f"{place}: {' and '.join(column.name for column in found):.200} could each be "
                    f"{quantity}; give that name to one column only"
                )
            if found:
                chosen[quantity] = found[0]
        if time := Stamps(self._csv.names).column:
            chosen["time_s"] = time
        for choices in (("time_s",), ("force_n",), ("accel_mps2", "speed_mps")):
            if not chosen.keys() & choices:
                raise InputError(
                    f"{place}: a signal table needs one of the columns "
                    f"{', '.join(map(describe_units, choices))}; "
                    f"the header has {', '.join(filter(None, self._csv.names)):.300}"
                )
        return chosen

    def _parsed(self, tally: ReadCounts) -> Iterator[TableBlock]:
        used = [column.position for column in self._columns.values()]
        return (self._block(rows, tally) for rows in row_blocks(self._csv, used, tally))

    def _block(self, rows: list[Row], tally: ReadCounts) -> TableBlock:
        if self._doubt is not None:
            stated = (self._csv.number(row, self._doubt) for row in reversed(rows))
            self.force_sd_pct = next(filter(math.isfinite, stated), self.force_sd_pct)
        time_s = times_of(self._csv, self._stamps, rows, tally)
        used = ~np.isnan(time_s)
        rows = [row for row, has_time in zip(rows, used.tolist(), strict=True) if has_time]
        accepted = np.array([not self._is_rejected(row) for row in rows], bool)
        tally.add(Kind.REJECTED, int(np.count_nonzero(~accepted)))
        rejected = [row for row, good in zip(rows, accepted.tolist(), strict=True) if not good]
        rows = [row for row, good in zip(rows, accepted.tolist(), strict=True) if good]
        signals = np.full((3, len(accepted)), np.nan)
        for signal, quantity in zip(signals, QUANTITIES[1:], strict=True):
            if quantity in self._columns:
                signal[accepted] = self._values(rows, quantity, tally)
        if "speed_mps" in self._columns:  # it still tells driving from a stop
            speed = self._columns["speed_mps"]
            signals[-1, ~accepted] = (
                column_numbers(self._csv, rejected, speed.position)[0] * speed.scale
            )
        return TableBlock(time_s[used], *signals)

    def _is_rejected(self, row: Row) -> bool:
        if self._rejected is None or self._rejected >= len(row.cells):
            return False
        return row.cells[self._rejected].strip().casefold() not in _NOT_REJECTED

    def _values(self, rows: list[Row], quantity: str, tally: ReadCounts) -> NDArray[np.float64]:
        column = self._columns[quantity]
        values, problems = column_numbers(self._csv, rows, column.position)
        if 2 * len(problems) > len(rows):
            raise problems[0]
        if problems:
            first = str(problems[0]).removeprefix(f"{self.path}: ")
            tally.add(Kind.UNREADABLE, len(problems), f"first at {first}")
        tally.add(Kind.EMPTY_CELL, int(np.count_nonzero(np.isnan(values))) - len(problems))
        values *= column.scale
        return values

    def _check_time(self, time_s: NDArray[np.float64]) -> float:
        """The usual step between rows."""
        step_s = float(np.median(np.diff(time_s))) if len(time_s) > 2 else GAP_S
        name = self.columns["time_s"]
        if step_s < 0:
            raise InputError(f"{self.path}: {name} runs backwards; sort the rows, oldest first")
        if step_s == 0:
            raise InputError(f"{self.path}: most rows repeat the {name} before; add decimals to it")
        if step_s > _MAX_STEP_S:
            raise InputError(
                f"{self.path}: the rows are {step_s:g} s apart, too far to follow a truck's "
                f"acceleration; if {name} is in milliseconds, name it time_ms"
            )
        return step_s

    def _check_speed_unit(self, block: TableBlock) -> None:
        """A speed without a unit is often km/h, which shows against the acceleration."""
        column = self._columns.get("speed_mps")
        stride = max(1, round(0.5 / max(self._step_s, 1e-6)))
        known = np.isfinite(block.speed_mps + block.accel_mps2)
        if column is None or column.states_unit or np.count_nonzero(known) < 10 * stride:
            return
        gained = np.diff(np.cumsum(block.accel_mps2[known] * self._step_s)[::stride])
        changed = np.diff(block.speed_mps[known][::stride])
        (spread, shared), (_, other_spread) = np.cov(gained, changed)
        if shared**2 > 0.6 * spread * other_spread and shared > 1.8 * spread > 1e-6:
            raise InputError(
                f"{self.path}: {column.name} changes {shared / spread:.1f} times as fast as the "
                f"acceleration implies; put the units in the names: {describe_units('speed_mps')}"
                f", {describe_units('accel_mps2')}"
            )
