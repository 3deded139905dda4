"""Tables of numbers as people save them, streamed.

    table = CsvFile(path, is_header=lambda names: "speed_min_mps" in names)
    column = table.column("speed_min_mps")      # InputError if it is missing or there twice
    for row in table.rows():
        speed_mps = table.number(row, column)   # NaN if empty; InputError if not a number
        if speed_mps < 0:
            raise table.error(row, f"speed_min_mps must not be negative, got {speed_mps:g}")

The encoding, gzip, delimiter and decimal mark are detected. Title rows, blank rows, `#` comments
and repeated headers are skipped. `table.names` holds the header in plain form, in which
"Speed min (m/s)" is `speed_min_mps`, as is "Speed min" above "m/s" in a row of units.
"""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from truckagent.errors import InputError
from truckagent.files.textfile import StreamedFile

__all__ = ["CsvFile", "NoHeaderError", "Row", "plain_name"]

MAX_TITLE_ROWS = 100
MAX_EMPTY_ROWS = 1_100_000  # in a row; a spreadsheet may save all its 1,048,576
_DELIMITERS = ",;\t| "
_UNITS = (
    (re.compile(r"(?<![a-z])(m ?/ ?s(ec)?(\^?2|/s|s)|m[ _*·]?s\^?[-−]2|m_s_?2)(?![a-z])"), "mps2"),
    (re.compile(r"(?<![a-z])(m ?/ ?s(ec)?|m[ _*·]?s\^?[-−]1|m_s)(?![a-z])"), "mps"),
    (re.compile(r"(?<![a-z])(km ?[/_] ?hr?|kph|kmph)(?![a-z])"), "kmh"),
    (re.compile(r"(?<![a-z])(μs)(?![a-z])"), "us"),
)
_UNIT_NAMES = frozenset(("s", "sec", "ms", "m", "km", "mps", "kmh", "mph", "mps2", "n", "kn"))
_NO_VALUE = frozenset(("", "-", "--", "na", "n/a", "nan", "null", "none", "#n/a"))
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")  # noqa: RUF001
_WITH_UNIT = re.compile(r"(.*\d) ?([^\W\d].*)")
_COMMA_DECIMAL = re.compile(r"[-+]?(\d*|\d{1,3}(\.\d{3})+)(,\d*)?([eE][-+]?\d+)?")
_POINT_DECIMAL = re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?([eE][-+]?\d+)?")


class NoHeaderError(InputError):
    """No row near the top of the file names the wanted columns."""


class Row(NamedTuple):
    line: int
    cells: list[str]


def plain_name(text: str) -> str:
    """A column's name without its case, spacing, punctuation or way of writing the unit."""
    text = unicodedata.normalize("NFKC", text).casefold()
    for pattern, unit in _UNITS:
        text = pattern.sub(unit, text)
    return "_".join(re.findall(r"[^\W_]+", text))


class CsvFile:
    """A delimited table. `is_header` gets the plain names of each early row until it accepts one.

    `expected` says in the error message what the header should have held.
    """

    def __init__(
        self,
        path: Path,
        is_header: Callable[[Sequence[str]], bool],
        expected: str = "the expected columns",
    ) -> None:
        self.path = path
        self.file = StreamedFile(path)
        self.ends_in_newline = True  # known by the time the last row is handed out
        lines = self.file.first_lines()
        if not self._find_header(lines, is_header):
            first = next(line.strip() for line in lines if line.strip())
            raise NoHeaderError(f"{path}: no header row with {expected}; it begins {first[:80]!r}")
        self.decimal_mark = self._find_decimal_mark()

    def column(self, name: str) -> int:
        """Where the column of this plain name is."""
        if self.names.count(name) != 1:
            problem = "more than one column" if name in self.names else "no column"
            raise InputError(
                f"{self.path}: line {self.header_line}: {problem} {name}; "
                f"the header has {', '.join(filter(None, self.names)):.300}"
            )
        return self.names.index(name)

    def rows(self) -> Iterator[Row]:
        """The rows below the header. A row may have fewer cells than the header."""
        reader = csv.reader(self._lines(), delimiter=self.delimiter, skipinitialspace=True)
        width, line = len(self.names), self.header_line
        last_used = line
        try:
            for cells in reader:
                first, line = line + 1, self.header_line + reader.line_num
                is_blank = not (cells and (cells[0].strip() or "".join(cells).strip()))
                if is_blank or cells in self.header_rows:
                    if line - last_used > MAX_EMPTY_ROWS:
                        cause = f"more than {MAX_EMPTY_ROWS:,} empty rows follow"
                        raise self.error(Row(last_used, []), cause)
                    continue
                row, last_used = tuple.__new__(Row, (first, cells)), line  # Row() is slower
                if line > first and any(map(self._holds_a_row, cells)):
                    raise self.error(row, "a quote opens here and is not closed")
                if len(cells) > width and "".join(cells[width:]).strip():
                    raise self.error(
                        row,
                        f"{len(cells)} cells under a header of {width}; "
                        f"a value that holds {self.delimiter!r} needs quotes",
                    )
                yield row
        except csv.Error as error:
            raise self.error(Row(line + 1, []), "a quote opens here and is not closed") from error

    def number(self, row: Row, column: int) -> float:
        """The finite number in a cell, or NaN where it is empty or says "n/a"."""
        cell = row.cells[column] if column < len(row.cells) else ""
        text = _plain_number(cell)
        if text.casefold() in _NO_VALUE:
            return math.nan
        name = self.names[column]
        with_unit = _WITH_UNIT.fullmatch(text)
        if with_unit and name.endswith("_" + plain_name(with_unit[2])):
            text = with_unit[1]
        as_point, as_comma = _readings(text)
        if self.decimal_mark is None and "," in text and None not in (as_point, as_comma):
            raise self.error(
                row, f"{name}: {cell!r} may be {as_point:g} or {as_comma:g}; use a decimal point"
            )
        value, other = (as_comma, as_point) if self.decimal_mark == "," else (as_point, as_comma)
        value = other if value is None else value
        if value is None or not math.isfinite(value):
            raise self.error(row, f"{name}: expected a number, got {cell!r:.60}")
        return value

    def error(self, row: Row, cause: str) -> InputError:
        return InputError(f"{self.path}: line {row.line}: {cause}")

    def _holds_a_row(self, cell: str) -> bool:
        return cell.partition("\n")[2].count(self.delimiter) >= max(1, len(self.names) - 2)

    def _lines(self) -> Iterator[str]:
        skip = self.header_line
        for text in self.file.text():
            self.ends_in_newline = text.endswith("\n")
            lines = text.removesuffix("\n").split("\n")
            for line in lines[skip:]:
                is_comment = line.startswith(("# ", "##", "//", "```")) or (
                    line.startswith("#") and self.delimiter not in line
                )
                yield "\n" if is_comment else line.rstrip(" ") + "\n"
            skip = max(0, skip - len(lines))

    def _find_header(self, lines: list[str], is_header: Callable[[Sequence[str]], bool]) -> bool:
        for index, line in enumerate(lines[:MAX_TITLE_ROWS]):
            below = lines[index + 1] if index + 1 < len(lines) else ""
            for delimiter in sorted(_DELIMITERS, key=lambda d: (d == " ", -line.count(d))):
                cells, units = _split(line, delimiter), _split(below, delimiter)
                names = [plain_name(cell) for cell in cells]
                if delimiter == " " and (len(units) != len(cells) or not any(map(_numeric, units))):
                    continue  # the words of a title
                choices = [(names, [cells])]
                if any(units) and not any(map(_numeric, units)):
                    # The row below holds the units, or the names of which these are the groups.
                    if len(units) > 1 and is_header([plain_name(cell) for cell in units]):
                        continue
                    if len(units) > 1 and _UNIT_NAMES.intersection(map(plain_name, units)):
                        choices.insert(0, (_with_units(names, units), [cells, units]))
                for names, rows in choices:
                    if is_header(names):
                        self.delimiter, self.names, self.header_rows = delimiter, names, rows
                        self.header_line = index + len(rows)
                        return True
        return False

    def _find_decimal_mark(self) -> str | None:
        """The mark that the first rows bear out, or None if they could go either way."""
        points = commas = 0
        for row in islice(self.rows(), 200):
            for cell in row.cells[:50]:
                as_point, as_comma = _readings(_plain_number(cell))
                points += as_point is not None and as_comma is None
                commas += as_comma is not None and as_point is None
        if points == commas:
            return None
        return "," if commas > points else "."


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.rstrip(" ")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []


def _with_units(names: list[str], units: list[str]) -> list[str]:
    joined = list(names)
    for index, unit in enumerate(map(plain_name, units[: len(names)])):
        if unit and not names[index].endswith(f"_{unit}"):
            joined[index] = f"{names[index]}_{unit}".lstrip("_")
    return joined


def _numeric(cell: str) -> bool:
    return re.match(r"[-+(]?[.,]?\d", _plain_number(cell)) is not None


def _plain_number(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip().replace("−", "-")
    if len(text) > 2 and text[0] == "(" and text[-1] == ")":
        text = "-" + text[1:-1]
    elif text.endswith("-"):
        text = "-" + text[:-1]
    return _SPACED_THOUSANDS.sub("", text)


def _readings(text: str) -> tuple[float | None, float | None]:
    """The value with a decimal point and with a decimal comma, where each makes sense."""
    as_point = text.replace(",", "") if _POINT_DECIMAL.fullmatch(text) else ""
    grouped_zero = re.match(r"[-+]?0\d*\.", text)
    is_comma = _COMMA_DECIMAL.fullmatch(text) and not grouped_zero
    as_comma = text.replace(".", "").replace(",", ".") if is_comma else ""
    return _float(as_point), _float(as_comma)


def _float(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
