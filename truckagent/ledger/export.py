"""The tickets in a file: a weighbridge's own export, or just times and masses."""

import contextlib
import math
import re
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from truckagent.errors import InputError
from truckagent.files.csvfile import Row
from truckagent.ledger.entry import MAX_TEXT
from truckagent.ledger.headings import TicketColumn
from truckagent.ledger.records import is_date, iso_time
from truckagent.ledger.sheet import Sheet, cell
from truckagent.ledger.times import (
    EXAMPLE,
    ORDERS,
    Order,
    chosen_s,
    has_clock,
    moments_s,
    names_zone,
)
from truckagent.ledger.weights import Mass, Weights

MARGIN_S = 3600.0  # a ticket may be from just before the logger woke, or just after
_DAY_S = 86_400.0
_NEAR_S = 14 * _DAY_S  # swapping day and month moves a date by 27 days or more
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_SPREADSHEET_DAYS = (36_000, 80_000)  # 1998 to 2119
# 2027-04-03 or 3-Apr-27; 3.4.27 before or after a time; 20270403; 3 April 2027
_DATE = re.compile(
    r"\d[-/]\w+[-/]\d|\d\.\d+\.\d+\W+\d|:.* \d+\.\d+\.\d|(?<![\d.,])\d{8}(\d{6})?(?!\d)"
    r"|[A-Za-z]{3}.*\b20\d\d"
)
_NO_MERE_NUMBER = re.compile(
    r"\d[:h]\d|\d[-/]\d|\.\d+\.\d|\d{8}[T ]\d|\d [A-Za-z]{3}\w* \d|^20\d{12}$"
)
_SIDES = ("", "in", "out", "gross", "tare")


class Entry(NamedTuple):
    time_s: float
    mass: Mass
    time_in_s: float | None  # it was weighed then or at `time_s`, and the file does not say which
    reference: str
    line: int


class _When(NamedTuple):
    text: str
    column: TicketColumn
    zone: str


class _Weighing(NamedTuple):
    row: Row
    mass: Mass
    times: list[_When]  # one, or in and out
    after: _When | None = None  # the time in, for a weight out that shares its date


class TicketFile:
    """Construction checks all that needs no recording. Raises InputError."""

    def __init__(
        self,
        path: Path,
        vehicle: str | None = None,
        columns: Sequence[str] = (),
        unit: str | None = None,
    ) -> None:
        self._sheet = sheet = Sheet(path, vehicle, columns)
        weights = Weights(sheet, unit)
        self._clocks = self._clock_columns()
        self._zone = ""  # the computer's, once a time has been read in it
        self._weighings = [one for row in sheet.rows for one in self._read(row, weights.of(row))]
        self._serial = next((one for one in sheet.all("ticket") if one != weights.gross), None)

    @property
    def notes(self) -> list[str]:
        """On what was left out or assumed, once the tickets have been asked for."""
        zone = f"{self._sheet.table.path.name}: times were read as local time ({self._zone})"
        return self._sheet.notes + [zone] * bool(self._zone)

    def tickets(self, start_s: float) -> list[Entry]:
        """In order, on the clock of a recording that starts then."""
        return self._entries(start_s, start_s - MARGIN_S, start_s + _NEAR_S)

    def tickets_until(self, now_s: float) -> list[Entry]:
        """In order, for a truck at work. Each needs its date."""
        return self._entries(None, now_s - _NEAR_S, now_s + MARGIN_S)

    def _clock_columns(self) -> dict[str, tuple[TicketColumn | None, TicketColumn]]:
        """For each time that a row gives: the column of its date, if that is apart, and its own."""
        sheet, clocks = self._sheet, {}
        if (seconds := sheet.one("time_s")) and "time" not in sheet.chosen:
            return {"": (None, seconds)}
        dates = {side: sheet.one(f"date_{side}".rstrip("_")) for side in _SIDES}
        shared = next(filter(None, dates.values()), None)
        for side in ("",) if "time" in sheet.chosen else _SIDES:
            role = f"time_{side}".rstrip("_")
            zoned = [one for one in sheet.all(role) if one.unit]
            # The same time twice, one with its zone, is no doubt if that one has its date.
            dated = [one for one in zoned if all(_has_date(cell(row, one)) for row in sheet.rows)]
            if clock := dated[0] if dated else sheet.one(role):
                clocks[side] = dates[side] or shared, clock
            elif (date := dates[side]) and any(has_clock(cell(row, date)) for row in sheet.rows):
                clocks[side] = None, date
        if not clocks and shared:
            if timed := [c for c in sheet.columns if any(map(has_clock, sheet.cells(c)))]:
                raise sheet.question("time", timed)
            clocks[""] = None, shared
        if not clocks:
            raise sheet.question("time", sheet.columns)
        return clocks

    def _when(self, row: Row, side: str) -> _When | None:
        date_column, column = self._clocks[side]
        date, text = cell(row, date_column), cell(row, column)
        if not re.search(r"\d", text):
            return None
        if date and not _has_date(text):
            text = f"{_plain_date(date)} {_plain_clock(text)}"
        zone = column.unit or (date_column.unit if date_column else "")
        return _When(text, column, zone or cell(row, self._sheet.one("zone")))

    def _read(self, row: Row, masses: dict[str, Mass]) -> Iterator[_Weighing]:
        sheet = self._sheet
        times = {side: when for side in self._clocks if (when := self._when(row, side))}
        both_ways = {"in", "out"} <= times.keys() and times["in"].text != times["out"].text
        if both_ways and {"in", "out"} <= masses.keys():
            yield _Weighing(row, masses["in"], [times["in"]])
            yield _Weighing(row, masses["out"], [times["out"]], times["in"])
            return
        weighed = {side: mass for side, mass in masses.items() if side != "tare"}
        if not weighed:
            sheet.skip(row, "as having no gross mass")
            return
        if not times:
            column = next(iter(self._clocks.values()))[1]
            text = cell(row, column)
            expected = "expected a number" if column.role == "time_s" else EXAMPLE
            problem = f"{expected}, got {text!r:.40}" if text else "it is empty"
            raise sheet.table.error(row, f"{column.name}: {problem}")
        side = "gross" if "gross" in weighed else max(weighed, key=lambda side: weighed[side].kg)
        if side in times:
            yield _Weighing(row, weighed[side], [times[side]])
        elif both_ways:
            yield _Weighing(row, weighed[side], [times["in"], times["out"]])
        else:
            yield _Weighing(row, weighed[side], [next(iter(times.values()))])
        # A tare without a time of its own may be one that the weighbridge has on file.
        timed = {"tare", "gross"} <= times.keys() and times["tare"].text != times["gross"].text
        if timed and "tare" in masses:
            yield _Weighing(row, masses["tare"], [times["tare"]])

    def _entries(self, start_s: float | None, from_s: float, until_s: float) -> list[Entry]:
        """Day and month are in one order throughout: the one that puts tickets into that span."""
        readings, problems = [], []
        for order in self._possible_orders(until_s):
            try:
                readings.append(
                    [self._entry(one, order, start_s, from_s, until_s) for one in self._weighings]
                )
            except InputError as error:
                problems.append(error)
        if not readings:
            raise problems[0]
        near = [{one for one in all_ if from_s <= one.time_s <= until_s} for all_ in readings]
        if not (near[0] <= near[-1] or near[-1] <= near[0]):
            raise InputError(
                f"{self._sheet.table.path}: line {min(one.line for one in near[0] ^ near[-1])}: "
                "the dates fit with the day first and with the month first; "
                "write them as 2027-03-01"
            )
        entries = readings[-1] if len(near[-1]) > len(near[0]) else readings[0]
        return _distinct(sorted(entries, key=lambda one: (one.time_s, one.line)))

    def _possible_orders(self, around_s: float) -> list[Order]:
        """Other trucks' rows count too: one day above 12 settles it."""
        rows, sides = self._sheet.every_row, self._clocks
        texts = {when.text for row in rows for side in sides if (when := self._when(row, side))}
        read: Counter[Order] = Counter()
        for text in texts:
            for order in ORDERS:
                with contextlib.suppress(ValueError):
                    read[order] += bool(moments_s(text, around_s, order))
        return [order for order in ORDERS if read[order] == max(read.values(), default=0)]

    def _entry(
        self, one: _Weighing, order: Order, start_s: float | None, from_s: float, until_s: float
    ) -> Entry:
        times_s = []
        for when in (*([one.after] if one.after else []), *one.times):
            try:
                times_s.append(self._time_s(one.row, when, order, start_s, from_s, until_s))
            except ValueError as error:
                raise self._sheet.table.error(one.row, f"{when.column.name}: {error}") from error
        if times_s[-1] < times_s[0] - _DAY_S / 2:  # in before midnight, out after it
            times_s[-1] += _DAY_S
        time_in_s, time_s = (min(times_s), max(times_s)) if one.times[1:] else (None, times_s[-1])
        serial = "".join(filter(str.isprintable, cell(one.row, self._serial)))[: MAX_TEXT - 8]
        reference = serial or iso_time(time_s) or ""
        return Entry(time_s, one.mass, time_in_s, reference, one.row.line)

    def _time_s(
        self,
        row: Row,
        when: _When,
        order: Order,
        start_s: float | None,
        from_s: float,
        until_s: float,
    ) -> float:
        text, column, dated = when.text, when.column, start_s is None or is_date(start_s)
        if not _NO_MERE_NUMBER.search(text):
            number = self._sheet.table.number(row, column.place)
            if dated and (is_date(number) or is_date(number / 1000)):
                return number if is_date(number) else number / 1000
            if column.role == "time_s" and start_s is not None and math.isfinite(number):
                return start_s + number
            if column.role == "time_s":
                raise ValueError("a truck at work needs dates and times, not seconds")
            if not _SPREADSHEET_DAYS[0] < number < _SPREADSHEET_DAYS[1] or number % 1 == 0:
                raise ValueError(f"{EXAMPLE}; for seconds, name the column time_s")
            text = str(_SPREADSHEET_EPOCH + timedelta(seconds=round(_DAY_S * number)))
        if not dated:
            raise ValueError("the recording has no dates; give time_s, in seconds from its start")
        moments = moments_s(text, until_s if start_s is None else start_s, order, when.zone)
        if not when.zone and not names_zone(text):
            self._zone = time.localtime(moments[0]).tm_zone
        if _has_date(text):
            return chosen_s(text, moments, from_s, until_s)
        if start_s is None:
            raise ValueError(f"a truck at work needs the date too, got {text!r:.40}")
        return min(moment for moment in moments if moment >= from_s)  # the first such time of day


def split_at(entries: Sequence[Entry], start_s: float) -> tuple[list[Entry], list[Entry]]:
    """Those too old for the load that began then, and the rest. The last before it may be its."""
    before = sum(entry.time_s < start_s for entry in entries)
    before -= bool(before and entries[before - 1].time_s >= start_s - MARGIN_S)
    return list(entries[:before]), list(entries[before:])


def _has_date(text: str) -> bool:
    return _DATE.search(text) is not None


def _plain_date(text: str) -> str:
    """A spreadsheet may write a date as a count of days, or add midnight to it."""
    if re.fullmatch(r"[3-7]\d{4}([.,]0*)?", text):
        return str((_SPREADSHEET_EPOCH + timedelta(days=int(text[:5]))).date())
    return re.sub(r"[T ]\d\d?:\d\d.*", "", text)


def _plain_clock(text: str) -> str:
    """Beside a date, 905 is a time of day, and so is a spreadsheet's fraction of one."""
    if re.fullmatch(r"0[.,]\d{3,}", text):
        return str(timedelta(seconds=min(round(_DAY_S * float(text.replace(",", "."))), 86_399)))
    if found := re.fullmatch(r"(\d\d?)\.?(\d\d)(?:\.?(\d\d))?", text):
        return ":".join(found.groups("00"))
    return text


def _distinct(entries: list[Entry]) -> list[Entry]:
    """A row that is there twice is one ticket. Two weighings under one serial number are two."""
    distinct: dict[tuple[float, float], Entry] = {}
    used: Counter[str] = Counter()
    for entry in entries:
        if (key := (entry.time_s, entry.mass.kg)) not in distinct:
            used[entry.reference] += 1
            again = entry.reference and used[entry.reference] > 1
            suffix = f"/{used[entry.reference]}" if again else ""
            distinct[key] = entry._replace(reference=entry.reference + suffix)
    return list(distinct.values())
