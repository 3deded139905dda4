"""Decoded signals in CSV: a column for each signal, or a row for each value."""

import contextlib
import math
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from truckagent.errors import InputError
from truckagent.files.csvfile import CsvFile, NoHeaderError, Row
from truckagent.files.textfile import StreamedFile
from truckagent.recordings.formats.batch import Batch, Values, interleaved
from truckagent.recordings.formats.columns import candidates, positions
from truckagent.recordings.formats.decoded import as_frames, ranges_of
from truckagent.recordings.formats.naming import Lookup, Title, choose_columns, may_be_ours
from truckagent.recordings.formats.rows import column_numbers, row_blocks
from truckagent.recordings.formats.stamps import Stamps, stamps_of, times_of
from truckagent.recordings.formats.tally import Kind, NoFramesError, ReadCounts
from truckagent.recordings.formats.timeline import REORDER_S, Timeline
from truckagent.recordings.formats.words import meaning
from truckagent.vehicle.mapping.model import MappedSignal
from truckagent.vehicle.mapping.targets import targets, unit_conversion

Floats = NDArray[np.float64]

_BLOCK_ROWS = 512  # more would live long enough to set off full garbage collections
_MAX_SIGNALS = 20_000
_FEWEST_STEPS, _MAX_STEP_S = 20, 2.0
_WITH_UNIT = re.compile(r"\s*([-+\d.,]{1,30})\s*(\D.*)")
# The columns of a table with one value a row. Of each role's names, the first that is there counts.
_ROLES = {
    "value": (r"(physical|phys|scaled|decoded|eng)_?(value|val)?", r"(signal_?)?val(ue)?|reading"),
    "signal": (
        r"(signal|sig|parameter|param|variable|metric|spn)(_?name)?(?<!^spn)",
        r"name|field|key|tag|channel(_?name)?|sensor|label",
        r"spn|pid|path|topic|(signal|param(eter)?)_?id",
    ),
    "unit": (r"units?",),
    "message": (r"(message|msg|frame|pgn?)_?name|message|msg|measurement",),
    "sender": (r"sa|src|sender|source(_?addr(ess)?)?",),
    "node": (r"(can|arbitration|frame|msg|message)_?id", r"ecu|node|transmitter"),
    "bus": (r"bus(_?channel)?|interface",),
}


def _roles(names: Sequence[str]) -> dict[str, int]:
    """Empty unless the table has one value a row."""
    roles = positions(_ROLES, names)
    return roles if {"signal", "value"} <= roles.keys() else {}


class DecodedCsv:
    """A column for each signal. What takes a pass over the file to learn is learnt once."""

    def __init__(self, table: CsvFile, lookup: Lookup) -> None:
        self._table, self._lookup = table, lookup
        self._stamps = stamps_of(table)
        self._in_turns = False  # the rows are sorted by signal, not by time

    @staticmethod
    def recognise(path: Path, lookup: Lookup) -> "DecodedCsv | None":
        named = any(one.encoding is None and one.key in lookup.given for one in lookup.signals)

        def names_signals(names: Sequence[str]) -> bool:
            return len(names) > 1 and any(may_be_ours(one, lookup) for one in names)

        def is_header(names: Sequence[str]) -> bool:
            is_timed = len(names) > 1 and Stamps(names).column is not None
            return is_timed and (named or bool(_roles(names)) or names_signals(names))

        def lacks_only_time(names: Sequence[str]) -> bool:
            return names_signals(names) and not any(name[:1].isdigit() for name in names)

        try:
            table = CsvFile(path, is_header)
        except NoHeaderError:
            with contextlib.suppress(NoHeaderError):
                line = CsvFile(path, lacks_only_time).header_line
                raise InputError(
                    f"{path}: line {line}: no column gives the time; expected a header row with "
                    "time, timestamp or time_ms, or with hour, minute and second"
                ) from None
            return None
        if candidates("force_n", table.names):
            return None
        if _roles(table.names) and not any(may_be_ours(one, lookup) for one in table.names):
            return _OneValueARow(table, lookup)
        found = DecodedCsv(table, lookup)
        return found if choose_columns(path, found._titles(), lookup, lambda _: {}) else None

    def read(self, file: StreamedFile, tally: ReadCounts) -> Iterator[Batch]:
        tally.piece = "cell"
        if self._stamps.doubt:
            tally.remark("date", self._stamps.doubt)
        yield from as_frames(self._values(self._chosen, tally), self._chosen, self._lookup, tally)

    @cached_property
    def _chosen(self) -> dict[int, MappedSignal]:
        def ranges(columns: Sequence[int]) -> Mapping[int, tuple[float, float]]:
            return ranges_of(self._values(dict.fromkeys(columns), ReadCounts()))

        titles, path = self._titles(), self._table.path
        if chosen := titles and choose_columns(path, titles, self._lookup, ranges):
            return chosen
        raise NoFramesError(
            f"{path}: this table holds no signal with a J1939 name; name its signals with "
            f"--signals. It has {', '.join(title.name for title in titles) or 'none':.200}"
        )

    def _titles(self) -> list[Title]:
        names, *below = self._table.header_rows
        units = [*(below[0] if below else ()), *[""] * len(names)]
        return list(map(Title.of, names, units))

    def _values(
        self, wanted: Mapping[int, MappedSignal | None], tally: ReadCounts
    ) -> Iterator[Values]:
        def parsed() -> Iterator[tuple[Floats, Floats]]:
            for rows, times_s in self._blocks(wanted, tally):
                columns = [self._numbers(rows, k, signal, tally) for k, signal in wanted.items()]
                yield times_s, np.column_stack(columns)

        for times_s, rows in Timeline(self._table.path, tally).repaired(parsed()):
            yield Values.of_rows(times_s, list(wanted), rows)

    def _blocks(
        self,
        used: Collection[int],
        tally: ReadCounts,
        is_wanted: Callable[[Row], bool] | None = None,
    ) -> Iterator[tuple[list[Row], Floats]]:
        """The rows that have a time, and their times."""
        for block in row_blocks(self._table, used, tally, _BLOCK_ROWS):
            block = list(filter(is_wanted, block)) if is_wanted else block
            times_s = times_of(self._table, self._stamps, block, tally)
            timed = ~np.isnan(times_s)
            self._check_steps(np.diff(times_s[timed]), tally)
            yield list(compress(block, timed.tolist())), times_s[timed]

    def _check_steps(self, steps_s: Floats, tally: ReadCounts) -> None:
        if np.count_nonzero(steps_s) < _FEWEST_STEPS:
            if len(steps_s) > 5 * _FEWEST_STEPS and np.count_nonzero(steps_s >= 1) > 1:
                hint = "many rows share each time; add decimals to it"
                tally.remark("step", hint, spoils=True)
            return
        if (step_s := np.median(steps_s[steps_s != 0])) < 0:
            raise InputError(
                f"{self._table.path}: time runs backwards; sort the rows, oldest first"
            )
        if step_s > _MAX_STEP_S and not self._in_turns:
            hint = "if the time is in milliseconds, name its column time_ms"
            tally.remark("step", f"the rows are {step_s:g} s apart; {hint}", spoils=True)

    def _numbers(
        self, rows: list[Row], position: int, signal: MappedSignal | None, tally: ReadCounts
    ) -> Floats:
        """NaN for no value, and infinity for one that says "not available"."""
        standard = targets()[signal.key] if signal else None
        is_switch = not standard or standard.bits <= 2
        is_gear = bool(signal and signal.key.endswith("gear"))

        def otherwise(cell: str) -> float | None:
            if signal and standard and standard.unit and (match := _WITH_UNIT.fullmatch(cell)):
                with contextlib.suppress(ValueError, InputError):
                    stated, usual = (
                        unit_conversion(signal.key, unit or "") for unit in (match[2], signal.unit)
                    )
                    if stated.is_torque == usual.is_torque:
                        number = self._table.number(Row(0, [match[1]]), 0)
                        return number * stated.factor / usual.factor
            value = meaning(cell, is_switch)
            return value if is_switch or is_gear or value == math.inf else None

        values, problems = column_numbers(self._table, rows, position, otherwise)
        if problems:
            first = str(problems[0]).removeprefix(f"{self._table.path}: ")
            tally.add(Kind.UNREADABLE, len(problems), f"first at {first}")
        return values


class _OneValueARow(DecodedCsv):
    def __init__(self, table: CsvFile, lookup: Lookup) -> None:
        super().__init__(table, lookup)
        self._roles = _roles(table.names)
        self._naming = [position for role, position in self._roles.items() if role != "value"]
        self._columns: dict[tuple[str, ...], int] = {}  # by the cells that name a signal

    def _key(self, row: Row) -> tuple[str, ...]:
        cells = row.cells
        return tuple([cells[k] if k < len(cells) else "" for k in self._naming])

    def _titles(self) -> list[Title]:
        titles: dict[Title, int] = {}
        reached_s: dict[int, float] = {}
        latest_s = -math.inf
        for rows, times_s in self._blocks((), ReadCounts()):
            for key, time_s in zip(map(self._key, rows), times_s.tolist(), strict=True):
                if (column := self._columns.get(key)) is None:
                    column = self._columns[key] = titles.setdefault(self._title(key), len(titles))
                if time_s < latest_s - REORDER_S and time_s > reached_s.get(column, -math.inf):
                    self._in_turns = True
                reached_s[column] = latest_s = time_s
            if len(self._columns) > _MAX_SIGNALS:
                raise self._table.error(rows[-1], f"more than {_MAX_SIGNALS:,} different signals")
        return list(titles)

    def _title(self, key: tuple[str, ...]) -> Title:
        cell = dict(zip([role for role in self._roles if role != "value"], key, strict=True))
        name, sender = cell["signal"].strip(), cell.get("sender", "").strip()
        if sender.isdecimal() and len(sender) <= 3:
            sender = f"0x{int(sender):02X}"
        parts = [cell.get(role, "").strip() for role in ("bus", "node", "message")]
        parts.append(sender and f"SA{sender}")
        name = f"SPN{name}" if name.isdecimal() else name
        return Title.of(".".join([*filter(None, parts), name]), cell.get("unit", ""))

    def _values(
        self, wanted: Mapping[int, MappedSignal | None], tally: ReadCounts
    ) -> Iterator[Values]:
        if self._in_turns:
            return interleaved(Values, [self._stream({k: wanted[k]}, tally) for k in wanted])
        return self._stream(wanted, tally)

    def _stream(
        self, wanted: Mapping[int, MappedSignal | None], tally: ReadCounts
    ) -> Iterator[Values]:
        def parsed() -> Iterator[Values]:
            keys = {key for key, column in self._columns.items() if column in wanted}
            used = [self._roles["value"]]
            for rows, times_s in self._blocks(used, tally, lambda row: self._key(row) in keys):
                columns = np.array([self._columns[self._key(row)] for row in rows], np.int64)
                values = np.empty(len(rows))
                for column in np.unique(columns).tolist():
                    some = [rows[k] for k in np.flatnonzero(columns == column).tolist()]
                    numbers = self._numbers(some, self._roles["value"], wanted[column], tally)
                    values[columns == column] = numbers
                yield Values(times_s, columns, values)

        return (Values(*one) for one in Timeline(self._table.path, tally).repaired(parsed()))
