"""The time of a table's rows, however its columns give it."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime
from functools import lru_cache
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from truckagent.files.csvfile import CsvFile, Row
from truckagent.recordings.formats.columns import QuantityColumn, candidates
from truckagent.recordings.formats.rows import column_numbers
from truckagent.recordings.formats.tally import DATED_S, Kind, ReadCounts

Floats = NDArray[np.float64]
Cells = Sequence[list[str]]
Numbers = Callable[[Cells, int], Floats]  # those in one column; NaN for a cell that holds none

_HEAD_ROWS = 200
_DAY_S = 86_400
_DAYS_TO_1970 = 25_569  # spreadsheets count days from 30 December 1899
_SERIAL_DAYS = (36_526, 73_050)  # the years 2000 to 2099
_SERIAL_STEP = 2 / _DAY_S  # as seconds, such steps would be 40 kHz
# A time in parts: the name of each, and its worth in seconds. All but the seconds are optional.
_PARTS = {
    r"h|hh|hrs?|hours?|stunde": 3600.0,
    r"mi|mins?|minutes?": 60.0,
    r"(.*stamp_)?(secs?|seconds?)|s|ss|sekunde": 1.0,
    r"ms|msecs?|millis(ec(ond)?s?)?": 1e-3,
    r"us|usecs?|micros(ec(ond)?s?)?": 1e-6,
    r"ns|(.*_)?(nsecs?|nanos(ec(ond)?s?)?)": 1e-9,
}
_DATE_PARTS = (r"years?|yyyy|yy|yr|jahr", r"months?|mon|monat", r"days?|dd|tag")
_CLOCK_NAME = re.compile(r"^(gps|gnss|utc|rtc|local|td)_(?=year|month|day|hour|min|sec)")
_DATE = r"date|day|datum"
_STAMP = re.compile(
    r"(?:(?P<date>\d{1,4}[-./ ]\w{1,9}[-./ ]\d{1,4}),?[ T_]+|(?P<days>\d{1,4}) days?,? )?"
    r"(?:(?P<hour>\d{1,3}):)?(?P<minute>[0-5]?\d):(?P<second>[0-5]\d(?:[.,]\d+)?)"
    r"(?::(?P<milli>\d{3}))? ?(?:(?P<half>[ap])\.?m\.?)? ?(?:z|utc|gmt)?"
    r"(?:,? (?P<later_date>\d{1,4}[-./ ]\w{1,9}[-./ ]\d{1,4}))?",
    re.IGNORECASE | re.ASCII,
)
_DAY = re.compile(r"(\d{1,4})[-./ ](\d\d?|[a-z]{3,9})[-./ ](\d{1,4})(?![\d:])", re.I | re.ASCII)
_COMPACT_DAY = re.compile(r"^(\d{4})(\d\d)(\d\d)$")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


class Stamps:
    """One file's. A date with no zone is taken as UTC."""

    def __init__(self, names: Sequence[str]) -> None:
        """From the plain names of the columns. `column` is None if they give no time."""

        def find(pattern: str) -> int | None:
            return next((k for k, name in enumerate(names) if re.fullmatch(pattern, name)), None)

        names = [_CLOCK_NAME.sub("", name) for name in names]
        whole = candidates("time_s", names)
        names = [
            name if name != "mm" else "minute" if names[k - 1] in ("h", "hh") else "month"
            for k, name in enumerate(names)
        ]
        parts = {k: worth for name, worth in _PARTS.items() if (k := find(name)) is not None}
        if 60 not in parts.values():  # then h is a height
            parts = {k: worth for k, worth in parts.items() if worth < 60}
        seconds = next((k for k, worth in parts.items() if worth == 1), None)
        self.column = whole[0] if whole else None
        self._parts: dict[int, float] = {}
        if seconds is not None and len(parts) > 1 and all(c.position in parts for c in whole):
            self.column = QuantityColumn(seconds, names[seconds], 1.0, True)
            self._parts = {k: worth for k, worth in parts.items() if k != seconds}
        elif self.column and not self.column.states_unit:
            self._parts = {k: worth for k, worth in parts.items() if worth < 1}
        in_parts = [k for name in _DATE_PARTS if (k := find(name)) is not None]
        day = find(_DATE)
        self._date = in_parts if len(in_parts) == 3 else [] if day is None else [day]
        if self.column is None and day is not None:
            self.column, self._date = QuantityColumn(day, names[day], 1.0, False), []
        self._scale = self.column.scale if self.column else 1.0
        self._offset_s, self._month_first, self.is_dated = 0.0, False, False
        self.doubt = ""  # what had to be assumed

    @property
    def is_plain(self) -> bool:
        """Whether the time is one column of seconds."""
        return self._scale == 1 and not self.is_dated and not self._parts

    def learn(self, rows: Cells, read: Numbers) -> None:
        """From the first rows."""
        assert self.column
        cells = [_cell(row, self.column.position) for row in rows]
        numbers = read(rows, self.column.position)
        numbers = numbers[np.isfinite(numbers)]
        in_parts = 3600 in self._parts.values()
        self.is_dated = in_parts or sum(":" in cell for cell in cells) > len(numbers)
        if self.is_dated:
            self._learn_order(
                [self._day(row) or cell for row, cell in zip(rows, cells, strict=True)]
            )
        elif len(numbers):
            usual, span = float(np.median(numbers)), float(np.ptp(numbers / len(numbers)))
            if not self.column.states_unit or usual * self._scale >= 1000 * DATED_S:
                # Unix time, in the only unit that makes it a date of our age.
                scales = (one for one in (1e-9, 1e-6, 1e-3) if usual * one >= 9 * DATED_S)
                self._scale = next(scales, self._scale)
            in_days = _SERIAL_DAYS[0] < usual < _SERIAL_DAYS[1] and 0 < span < _SERIAL_STEP
            if in_days and not self.column.states_unit:
                self._scale, self._offset_s = _DAY_S, -_DAYS_TO_1970 * _DAY_S
        if self._parts and not in_parts and (numbers % 1).any():
            self._parts = {k: worth for k, worth in self._parts.items() if worth > 1}
        if not in_parts and any(re.search(r":\d\d[.,]\d*[1-9]", cell) for cell in cells):
            self._parts = {}  # the fraction is there already

    def _learn_order(self, cells: list[str]) -> None:
        days = [day for day in map(_DAY.search, cells) if day and len(day[1]) < 3]
        pairs = {(int(day[1]), int(day[2])) for day in days if day[2].isdecimal()}
        if any(max(pair) > 12 for pair in pairs):
            self._month_first = any(second > 12 for _, second in pairs)
        elif any(first != second for first, second in pairs) and "." not in days[0][0]:
            self._month_first = days[0].string.lower().endswith("m")
            first = "month" if self._month_first else "day"
            self.doubt = f"the date {days[0][0]} is read with the {first} first"

    def times_s(self, rows: Cells, read: Numbers) -> Floats:
        """NaN where a row has no readable time."""
        assert self.column
        position = self.column.position
        with np.errstate(all="ignore"):
            if self.is_dated and 3600 not in self._parts.values():
                times_s = np.array([self._clock_s(_cell(row, position)) for row in rows])
            else:
                times_s = read(rows, position) * self._scale + self._offset_s
            for position, worth in self._parts.items():
                times_s += worth * read(rows, position)
        if self.is_dated and self._date:
            days_s = np.array([_day_s(self._day(row), self._month_first) for row in rows])
            times_s += np.where(times_s < DATED_S, np.nan_to_num(days_s), 0.0)
        return np.where(np.isfinite(times_s), times_s, np.nan)

    def time_s(self, row: list[str], number: Callable[[str], float]) -> float:
        """Of one row."""
        assert self.column
        if self._parts or self._date:
            times_s = self.times_s([row], lambda _, k: np.array([number(_cell(row, k))]))
            return float(times_s[0])
        cell = _cell(row, self.column.position)
        return self._clock_s(cell) if self.is_dated else number(cell) * self._scale + self._offset_s

    def _day(self, row: Sequence[str]) -> str:
        parts = [_cell(row, k).removesuffix(".0").removesuffix(",0") for k in self._date]
        if len(parts) == 3 and len(parts[0]) <= 2:
            parts[0] = "20" + parts[0].zfill(2)
        return _COMPACT_DAY.sub(r"\1-\2-\3", "-".join(parts))

    def _clock_s(self, cell: str) -> float:
        if match := _STAMP.fullmatch(cell):
            day, days, hour, minute, second, milli, half, later_day = match.groups("")
            day = day or later_day
            if day and not hour:  # a date is followed by hours and minutes
                hour, minute, second = minute, second[:2], "0"
            hours = int(hour or 0)
            if half and hours <= 12:
                hours = hours % 12 + 12 * (half in "pP")
            hours += 24 * int(days or 0)
            time_s = 3600 * hours + 60 * int(minute) + float(second.replace(",", "."))
            return time_s + int(milli or 0) / 1000 + (_day_s(day, self._month_first) if day else 0)
        try:
            moment = datetime.fromisoformat(cell)
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        except (ValueError, OverflowError):
            return math.nan


def _cell(row: Sequence[str], position: int) -> str:
    return row[position].strip() if position < len(row) else ""


@lru_cache(maxsize=16)
def _day_s(text: str, month_first: bool) -> float:
    """Its midnight, or NaN. The other order is tried if this one makes no date."""
    if not (match := _DAY.match(text)):
        return math.nan
    first, middle, last = match.groups()
    name = middle[:3].lower()
    month = _MONTHS.index(name) + 1 if name in _MONTHS else int(middle) if middle.isdecimal() else 0
    year = int(last) + 2000 * (len(last) <= 2)
    orders = [(year, month, int(first)), (year, int(first), month)]
    if len(first) > 2:
        orders = [(int(first), month, int(last))]
    for fields in reversed(orders) if month_first and name not in _MONTHS else orders:
        try:
            return (date(*fields) - date(1970, 1, 1)).total_seconds()
        except ValueError:
            continue
    return math.nan


def stamps_of(table: CsvFile) -> Stamps:
    stamps, rows = Stamps(table.names), list(islice(table.rows(), _HEAD_ROWS))
    stamps.learn([row.cells for row in rows], lambda _, k: column_numbers(table, rows, k)[0])
    return stamps


def times_of(table: CsvFile, stamps: Stamps, rows: Sequence[Row], tally: ReadCounts) -> Floats:
    """NaN where a row has no time. It is an error if most have something else in its place."""
    assert stamps.column
    position, name, *_ = stamps.column
    times_s = stamps.times_s(
        [row.cells for row in rows], lambda _, column: column_numbers(table, rows, column)[0]
    )
    timeless = [rows[k] for k in np.flatnonzero(np.isnan(times_s)).tolist()]
    bad = [row for row in timeless if _cell(row.cells, position)]
    tally.add(Kind.EMPTY_CELL, len(timeless) - len(bad))
    if bad:
        problems = column_numbers(table, bad[:1], position)[1]
        cause = f"{name}: expected a time, got {_cell(bad[0].cells, position)!r:.60}"
        error = problems[0] if problems and not stamps.is_dated else table.error(bad[0], cause)
        if 2 * len(bad) > max(len(rows), 2):
            raise error
        first = str(error).removeprefix(f"{table.path}: ")
        tally.add(Kind.UNREADABLE, len(bad), f"first at {first}")
    return times_s
