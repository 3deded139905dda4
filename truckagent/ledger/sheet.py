"""A weighbridge's export as a table: its columns, and one vehicle's rows."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from truckagent.errors import InputError
from truckagent.files.csvfile import CsvFile, Row, plain_name
from truckagent.ledger.entry import plain_vehicle, same_vehicle
from truckagent.ledger.headings import WEIGHTS, TicketColumn, chosen_columns, columns_of
from truckagent.ledger.times import has_clock
from truckagent.ledger.units import is_unit

MAX_ROWS = 200_000  # a busy weighbridge's year; the file is read whole
_TOTAL = re.compile(r"\b(sub-?)?totals?\b|\b(sum|summe|gesamt|average|count)\b", re.I)
_VOID = re.compile(r"void|cancel|delet|storn|annul", re.I)
_NOT_GROSS = re.compile(r"(net|tare)( ?(weight|wt|mass))?", re.I)
_OFFSET = re.compile(r"(?:utc|gmt) ?[-+][\d:]+", re.I)
_YES = ("y", "yes", "true", "1", "x", "ja")
_LIKE_A_PLATE = re.compile(r"(?=.*\d)(?=.*[a-z])[a-z\d -]{2,12}", re.I)
_EXPECTED = (
    "a time and a gross mass, such as time,mass_kg (name others with --ticket-column ROLE=HEADING)"
)


def cell(row: Row, column: TicketColumn | None) -> str:
    return row.cells[column.place].strip() if column and column.place < len(row.cells) else ""


class Sheet:
    """Where it is in doubt it raises InputError, which names the option that settles it."""

    def __init__(self, path: Path, vehicle: str | None, options: Sequence[str]) -> None:
        self.chosen = chosen = chosen_columns(options)

        def is_header(names: Sequence[str]) -> bool:
            roles = {column.role or "" for column in columns_of(names, chosen)}
            dated = any(role.startswith(("time", "date")) for role in roles)
            weighs = bool(roles & {*WEIGHTS, "ticket"})
            # A title such as "Ticket date,2027-03-01" has values among its words.
            return dated and weighs and not any(re.fullmatch(r"[\d_]{4,}", one) for one in names)

        self.table = table = CsvFile(path, is_header, _EXPECTED)
        for name in filter(None, chosen.values()):
            table.column(name)
        self.columns = columns_of(table.names, chosen)
        self._skipped: dict[str, list[int]] = defaultdict(list)
        self._notes: list[str] = []
        rows = list(islice(table.rows(), MAX_ROWS + 1))
        if len(rows) > MAX_ROWS:
            raise InputError(f"{path}: more than {MAX_ROWS:,} rows; export fewer days")
        if rows and any(is_unit(cell(rows[0], column)) for column in self.all(*WEIGHTS)):
            units = rows.pop(0)
            self.columns = [
                column._replace(unit=column.unit or plain_name(cell(units, column)))
                if column.role in WEIGHTS
                else column
                for column in self.columns
            ]
        # With a row for each weight, a column may say G, T or N.
        self._kinds = [
            column
            for column in self.columns
            if {"G"} < {cell(row, column) for row in rows} - {""} <= set("GTN")
        ]
        self.every_row = [row for row in rows if self._is_a_ticket(row)]
        self.columns = [self._by_content(column) for column in self.columns]
        self.rows = self._rows_of(vehicle)

    def all(self, *roles: str) -> list[TicketColumn]:
        return [column for column in self.columns if column.role in roles]

    def one(self, role: str) -> TicketColumn | None:
        columns = self.all(role)
        if len(columns) > 1:
            raise self.question(role, columns)
        return columns[0] if columns else None

    def question(self, role: str, columns: Sequence[TicketColumn], why: str = "") -> InputError:
        return InputError(
            f"{self.table.path}: line {self.table.header_line}: {why}which column is the "
            f"{role}: {' or '.join(map(self.heading, columns)):.300}? "
            f"Say so with --ticket-column '{role}=HEADING'"
        )

    def heading(self, column: TicketColumn) -> str:
        return self.table.header_rows[0][column.place].strip() or column.name

    def cells(self, column: TicketColumn) -> list[str]:
        """Those of all vehicles that are not empty."""
        return [text for row in self.every_row if (text := cell(row, column))]

    def skip(self, row: Row, why: str) -> None:
        self._skipped[why].append(row.line)

    @property
    def notes(self) -> list[str]:
        skipped = [
            f"left out {why}: line {', '.join(map(str, lines[:5]))}"
            + f" and {len(lines) - 5} more" * (len(lines) > 5)
            for why, lines in self._skipped.items()
        ]
        return [f"{self.table.path.name}: {note}" for note in (*self._notes, *skipped)]

    def _is_a_ticket(self, row: Row) -> bool:
        clocks = [one for one in self.columns if (one.role or "").startswith(("time", "date"))]
        times = [cell(row, column) for column in clocks]
        timed = any(has_clock(text) or re.fullmatch(r"[\d., ]+", text) for text in times)
        filled = [text.strip() for text in row.cells if text.strip()]
        # A customer may be called Total, but a sum has no time of day.
        if any(map(_TOTAL.search, filled if not timed else times)):
            self.skip(row, "as a total")
        elif len(filled) == 1 and (filled[0][0].isalpha() or not re.search(r"\d", filled[0])):
            self.skip(row, "as a remark")
        elif not re.search(r"\w", "".join(filled)):
            pass  # a ruled line
        elif any(map(_NOT_GROSS.fullmatch, filled)) or any(
            cell(row, column) in ("T", "N") for column in self._kinds
        ):
            self.skip(row, "as not a gross mass")
        elif any(_VOID.search(cell(row, one)) for one in self.all("status", "void")) or any(
            cell(row, column).lower() in _YES for column in self.all("void")
        ):
            self.skip(row, "as void")
        else:
            return True
        return False

    def _by_content(self, column: TicketColumn) -> TicketColumn:
        """With what its cells, or the punctuation of its heading, add to its plain name."""
        cells, heading = self.cells(column), self.heading(column)
        if column.role == "unit" and any(re.search(r"\d\d|^\d", text) for text in cells):
            # In America a fleet's trucks are its units.
            return column._replace(role="other" if "vehicle" in self.chosen else "vehicle")
        follows_gross = column.place and self.columns[column.place - 1].role in ("gross", "weight")
        if column.role is None and follows_gross and cells and all(map(is_unit, cells)):
            return column._replace(role="other" if "unit" in self.chosen else "unit")
        if column.role in WEIGHTS and not column.unit and heading.rstrip(")] ").endswith("#"):
            return column._replace(unit="lb")
        if column.unit == "utc" and (offset := _OFFSET.search(heading)):
            return column._replace(unit=offset[0])
        return column

    def _names_in(self, column: TicketColumn) -> Counter[str]:
        """With how often each comes, however it is spelled."""
        names: Counter[str] = Counter()
        spellings: dict[str, str] = {}
        for name in self.cells(column):
            names[spellings.setdefault(plain_vehicle(name), name)] += 1
        return names

    def _rows_of(self, vehicle: str | None) -> list[Row]:
        columns = [column for column in self.all("vehicle") if self._names_in(column)]
        unknown = [] if "vehicle" in self.chosen else [c for c in self.columns if c.role is None]

        def named(row: Row, among: Sequence[TicketColumn]) -> bool:
            return any(same_vehicle(cell(row, column), vehicle or "") for column in among)

        # A short name, such as 7, may be in any column by chance.
        others = (
            self.all("other") if len(vehicle or "") > 4 and "vehicle" not in self.chosen else []
        )
        for among in (columns, unknown, [] if columns else others) if vehicle else ():
            if rows := [row for row in self.every_row if named(row, among)]:
                if count := len(self.every_row) - len(rows):
                    noun = "row that is" if count == 1 else "rows that are"
                    self._notes.append(f"left out {count} {noun} not for {vehicle}")
                return rows
        if not self.every_row:
            self._notes.append("it holds no tickets")
            return []
        if vehicle and not columns and (empty := self.all("vehicle")):
            why = "the vehicles are missing. If all rows are this truck's, give --ticket-column "
            raise self.question("vehicle", empty, f"{why}vehicle=; otherwise, ")
        if not columns:
            for column in unknown:
                names = self._names_in(column)
                if 1 < len(names) < names.total() and all(map(_LIKE_A_PLATE.fullmatch, names)):
                    why = "if no column names vehicles, give --ticket-column vehicle=; otherwise, "
                    raise self.question("vehicle", [column], why)
            if vehicle:
                self._notes.append(f"it names no vehicle, so all its tickets count for {vehicle}")
            return self.every_row
        names = max(map(self._names_in, columns), key=len)
        if vehicle or len(names) > 1:
            listed = ", ".join(sorted(names)[:12]) + " and more" * (len(names) > 12)
            raise InputError(
                f"{self.table.path}: it has tickets for {listed:.400}"
                f"{f', and none for {vehicle}' if vehicle else ''}; "
                "say which is this truck with --vehicle NAME"
            )
        self._notes.append(f"its tickets are for {next(iter(names))}")
        for row in self.every_row:
            if not any(cell(row, column) for column in columns):
                self.skip(row, "as naming no vehicle")
        return [row for row in self.every_row if any(cell(row, column) for column in columns)]
