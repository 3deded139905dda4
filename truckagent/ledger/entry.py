"""Tickets as people and programs give them: typed, in a file or in a message."""

import math
import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from truckagent.files.csvfile import CsvFile, Row, plain_name
from truckagent.ledger.records import is_date
from truckagent.ledger.units import KG_PER_UNIT, in_kg

_MASSES = {
    f"{name}{unit}": kg
    for unit, kg in (
        ("_kg", 1.0),
        ("_t", 1000.0),
        ("_tonnes", 1000.0),
        ("_lb", 0.45359237),
        ("", 1.0),
    )
    for name in ("mass", "gross", "gross_mass", "gross_weight", "weight", "ticket")
}
_TIMES = ("time_s", "time", "date_time", "datetime", "timestamp", "time_utc", "date")
_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]\.?m\.?)?"
_MOMENT = re.compile(rf"(.*?)(?:^|[T ,]+){_CLOCK} ?(z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?", re.I)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EXAMPLE = "expected a date and time such as 2027-03-01 14:05"
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_REQUEST: dict[str, Any] = {
    **dict.fromkeys(("mass_kg", "mass", "time_s", "age_s"), int | float),
    **dict.fromkeys(("unit", "load", "reference", "vehicle", "source"), str),
    "insist": bool,
}
_CHOICES = {"unit": tuple(KG_PER_UNIT), "source": ("cab", "office", "file", "command")}
MAX_TEXT = 64
MARGIN_S = 3600.0  # a ticket may be from just before the logger woke, or just after


def typed_mass_kg(text: str) -> float:
    """38200, "38,200 kg" or "38.2 t". Raises ValueError."""
    match = re.fullmatch(r"([\d.,' ]*\d)\s*(kg|t)?", text.strip(), re.I)
    digits, tonnes = (match[1], (match[2] or "").lower() == "t") if match else ("", False)
    if not tonnes and re.fullmatch(r"[1-9]\d{0,2}([,' ]\d{3})+(\.\d+)?", digits):
        digits = re.sub("[,' ]", "", digits)
    try:
        mass_kg = float(digits.replace(",", ".")) * (1000 if tonnes else 1)
    except ValueError:
        mass_kg = math.nan
    if not 0 < mass_kg < math.inf:
        raise ValueError(f"expected the gross mass in kg, such as 38200, got {text!r:.40}")
    return mass_kg


def moments_s(text: str, around_s: float) -> list[float]:
    """Every Unix time that the text may mean. Local time, unless it says. Raises ValueError."""
    text = " ".join(text.split())
    match = _MOMENT.fullmatch(text)
    if not match:
        raise ValueError(f"{_EXAMPLE}, got {text!r:.40}")
    day, hour, minute, second, half, zone = match.groups()
    hours = int(hour) % 12 + 12 * (half[0] in "pP") if half else int(hour)
    zone = "Z" if zone and zone[0].isalpha() else zone or ""
    seconds = float((second or "0").replace(",", "."))
    moments = set()
    for year, month, date in _dates(day, datetime.fromtimestamp(around_s)):
        try:
            moment = datetime.fromisoformat(
                f"{year:04}-{month:02}-{date:02}T{hours:02}:{minute}{zone}"
            )
            moments.add(moment.timestamp() + seconds)
        except (ValueError, OverflowError):
            continue
    if not moments or seconds >= 61:
        raise ValueError(f"{_EXAMPLE}, got {text!r:.40}")
    return sorted(moments)


def _dates(text: str, around: datetime) -> list[tuple[int, int, int]]:
    if not text:
        days = (around + timedelta(days=step) for step in (-1, 0, 1))
        return [(day.year, day.month, day.day) for day in days]
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    named = [place for place, name in enumerate(_MONTHS, 1) if name in text.lower()]
    if len(numbers) + len(named) != 3 or len(named) > 1:
        return []
    year = int(numbers.pop(0 if len(numbers[0]) == 4 else -1))
    first, second = *named, *map(int, numbers)
    orders = [(first, second)]
    if not named and not re.match(r"\d{4}", text):
        orders.append((second, first))
    return [(year + 2000 * (year < 100), *order) for order in orders]


def one_moment_s(text: str, from_s: float, until_s: float) -> float:
    """The reading that lies in that span, such as of 03/04/2027. Raises ValueError."""
    moments = moments_s(text, until_s)
    inside = [moment for moment in moments if from_s <= moment <= until_s]
    if len(inside) > 1:
        raise ValueError(f"{text!r:.40} may mean two times; write it as 2027-03-01 14:05")
    return inside[0] if inside else min(moments, key=lambda moment: abs(moment - until_s))


def checked_ticket(keys: Mapping[str, Any]) -> None:
    """The keys of a ticket request to the daemon. Raises ValueError."""
    kinds = {"withdraw": int | str} if "withdraw" in keys else _REQUEST
    for key, value in keys.items():
        fits = key in kinds and isinstance(value, kinds[key])
        if not fits or isinstance(value, bool) != (key == "insist"):
            raise ValueError(f"a ticket does not take {key:.40} = {value!r:.40}")
        if isinstance(value, str) and not (0 < len(value) <= MAX_TEXT and value.isprintable()):
            raise ValueError(f"{key}: expected 1 to {MAX_TEXT} characters, got {value!r:.40}")
        if key in _CHOICES and value not in _CHOICES[key]:
            raise ValueError(f"{key}: expected {', '.join(_CHOICES[key])}, got {value!r:.40}")
        least = 0 if key == "age_s" else 1e-3
        if kinds[key] == int | float and not least <= value < 1e15:
            raise ValueError(f"{key}: expected a positive number, got {value!r:.40}")
    masses = keys.keys() & {"mass_kg", "mass", "unit", "withdraw"}
    if masses not in ({"mass_kg"}, {"mass", "unit"}, {"withdraw"}):
        raise ValueError("a ticket needs mass_kg, the gross mass, or else mass and unit")
    if len(keys.keys() & {"load", "time_s", "age_s"}) > 1:
        raise ValueError("a ticket names its load or its time, not both")


def requested_kg(request: Mapping[str, Any]) -> float:
    """The mass of a checked request."""
    return in_kg(request.get("mass_kg") or request["mass"], request.get("unit", "kg"))


def same_vehicle(one: str, other: str) -> bool:
    """A plate is written with spaces, with hyphens or with neither."""
    return plain_name(one).replace("_", "") == plain_name(other).replace("_", "")


def _grouped_kg(row: Row, column: int) -> float | None:
    """In kg, "38,200" and "38.200" are thousands: no scale shows grams."""
    cell = row.cells[column].strip() if column < len(row.cells) else ""
    grouped = re.fullmatch(r"([1-9]\d{0,2})[.,](\d{3})(?: ?kg)?", cell, re.I)
    return float(grouped[1] + grouped[2]) if grouped else None


class TicketFile:
    """`time_s,mass_kg` or `time,mass_kg`. Construction checks all that needs no recording."""

    def __init__(self, path: Path) -> None:
        def is_header(names: Sequence[str]) -> bool:
            return bool(_MASSES.keys() & names and set(_TIMES).intersection(names))

        self._table = table = CsvFile(path, is_header, "time_s or time, and mass_kg")
        mass = next(name for name in _MASSES if name in table.names)
        self._name = next(name for name in _TIMES if name in table.names)
        self._columns = [table.column(self._name)]
        if self._name == "time" and "date" in table.names:
            self._columns.insert(0, table.column("date"))
        self._rows: list[tuple[Row, float]] = []
        column, unit_kg = table.column(mass), _MASSES[mass]
        for row in table.rows():
            text = self._text(row)
            if re.match(r"(grand |sub)?totals?\b|sum\b", " ".join(row.cells).strip(), re.I):
                continue
            unit = plain_name("".join(row.cells[column : column + 1]))
            if not self._rows and unit and f"mass_{unit}" in _MASSES:  # a row of units
                unit_kg = _MASSES[f"mass_{unit}"]
                continue
            mass_kg = _grouped_kg(row, column) if unit_kg == 1 else None
            mass_kg = mass_kg or table.number(row, column) * unit_kg
            if not mass_kg > 0 or not text:
                lacking = (
                    f"{mass}: expected the gross mass" if text else f"{self._name}: it is empty"
                )
                raise table.error(row, lacking)
            self._rows.append((row, mass_kg))

    def tickets(self, start_s: float) -> list[tuple[float, float]]:
        """Times on the clock of a recording that starts then, and masses."""
        return sorted((self._time_s(row, start_s), mass_kg) for row, mass_kg in self._rows)

    def _text(self, row: Row) -> str:
        cells = (row.cells[column] for column in self._columns if column < len(row.cells))
        return " ".join(cells).strip()

    def _time_s(self, row: Row, start_s: float) -> float:
        table, text = self._table, self._text(row)
        if not re.search(r"\d:\d|\d[-/]\d|\.\d+\.\d", text):
            number = table.number(row, self._columns[-1])
            if math.isnan(number):
                raise table.error(row, f"{self._name}: it is empty")
            if is_date(number) and is_date(start_s):
                return number
            if self._name == "time_s":
                return start_s + number
            if is_date(start_s) and 36_000 < number < 80_000:  # a spreadsheet's count of days
                return (_SPREADSHEET_EPOCH + timedelta(seconds=round(86_400 * number))).timestamp()
            raise table.error(row, f"{self._name}: {_EXAMPLE}; for seconds, name the column time_s")
        if not is_date(start_s):
            raise table.error(
                row, "the recording has no dates; give time_s, in seconds from its start"
            )
        try:
            # With no date it is the first such time of day; else the reading soonest after.
            moments = moments_s(text, start_s)
        except ValueError as error:
            raise table.error(row, f"{self._name}: {error}") from error
        return min(moments, key=lambda moment: (moment < start_s - MARGIN_S, abs(moment - start_s)))
