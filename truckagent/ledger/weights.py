"""Which weights of an export are the whole truck's, and in what unit."""

import math
import re
from itertools import pairwise
from typing import NamedTuple

from truckagent.errors import InputError
from truckagent.files.csvfile import Row, plain_name
from truckagent.ledger.headings import WEIGHTS, TicketColumn
from truckagent.ledger.sheet import Sheet, cell
from truckagent.ledger.units import KG_PER_UNIT, UNIT_NAMES, in_kg, is_unit, plain_mass, split_unit

_UNIT_IN_TITLE = re.compile(r"(?:\bin |\bunits?\W+|\()(kgs?|lbs?|pounds|tonnes|tons|t)\b", re.I)
_MOST_TONNES = 1000.0  # a smaller number cannot be kilograms or pounds
_MOST = 1e15  # as the daemon takes it; a smaller slip is questioned there
_ROUNDING = 0.005  # of the gross: a net in tonnes has few decimals
_SERIAL_STEP = 20  # a weighbridge counts in steps of 20 kg, and its tickets in smaller ones
_ADVICE = f"say which with --ticket-unit {', '.join(KG_PER_UNIT)}"


class Mass(NamedTuple):
    value: float
    unit: str

    @property
    def kg(self) -> float:
        return in_kg(*self)


class Weights:
    def __init__(self, sheet: Sheet, unit: str | None) -> None:
        if unit and plain_name(unit) not in UNIT_NAMES:
            raise InputError(f"--ticket-unit: expected {', '.join(KG_PER_UNIT)}, got {unit!r:.20}")
        self._sheet, self._given = sheet, plain_name(unit or "")
        title = " ".join(sheet.table.file.first_lines()[: sheet.table.header_line - 1])
        stated = {unit.lower() for unit in _UNIT_IN_TITLE.findall(title)}
        self._usual = stated.pop() if len(stated) == 1 else ""
        self._tare, self._net = (next(iter(sheet.all(role)), None) for role in ("tare", "net"))
        self._sides = {side: sheet.one(f"weight_{side}") for side in ("in", "out")}
        self.gross = self._gross_column()
        self._usual = self._usual or self._unit_by_arithmetic()

    def of(self, row: Row) -> dict[str, Mass]:
        """By when each was weighed: in, out, gross or tare. Empty for a ticket still open."""
        masses = {
            side: mass
            for side, column in (self._sides | {"tare": self._tare, "gross": self.gross}).items()
            if (side != "tare" or self._needs_tare) and (mass := self._mass(row, column))
        }
        tare, net = masses.get("tare"), not self.gross and self._mass(row, self._net)
        if tare and net and not any(self._sides.values()):
            masses["gross"] = Mass((tare.kg + net.kg) / KG_PER_UNIT[tare.unit], tare.unit)
        if not masses and self.gross and len(self._sheet.all(*WEIGHTS)) < 2:
            raise self._sheet.table.error(row, f"{self.gross.name}: expected the gross mass")
        return masses

    @property
    def _needs_tare(self) -> bool:
        return not self.gross or bool(self._sheet.all("time_tare"))

    def _gross_column(self) -> TicketColumn | None:
        """None if it follows from others."""
        sheet = self._sheet
        sure, vague = sheet.all("gross"), sheet.all("weight")
        if "gross" in sheet.chosen and sure:
            return sure[0]
        if len(sure) > 1 and len({column.unit for column in sure}) == len(sure):
            # The same weight in several units: the finest has lost least to rounding.
            sure = [max(sure, key=lambda column: sum(self._numbers(column)))]
        if len(sure) == 1:
            for column in vague:
                rivals = column.name.startswith("g") or column.unit not in ("", sure[0].unit)
                if self._exceeds(column, sure[0]) and not (rivals and self._adds_up(sure[0])):
                    raise sheet.question("gross", [sure[0], column])
            return sure[0]
        if len(adding_up := [one for one in sure or vague if self._adds_up(one)]) == 1:
            return adding_up[0]
        if not sure and (all(self._sides.values()) or (self._tare and self._net)):
            return None
        numeric = [one for one in sheet.columns if one.role is None and self._numbers(one)]
        if len(vague) == 1 and not sure and not self._may_be_a_rating(vague[0], numeric):
            # Beside a tare, "weight" is as often the net. Our own `mass_kg` never is.
            plain = sheet.heading(vague[0]) == "mass_kg" or vague[0].name.startswith("g")
            if plain or not (self._tare or self._net or any(self._sides.values())):
                return vague[0]
        if not sheet.all(*WEIGHTS) and len(sheet.columns) == 2:
            (column,) = sheet.all("ticket")
            steps = [abs(after - before) for before, after in pairwise(self._numbers(column))]
            if steps and not any(0 < step < _SERIAL_STEP for step in steps):
                return column
        candidates = [*sheet.all(*WEIGHTS), *numeric] or sheet.all("ticket")
        raise sheet.question("gross", candidates, "no heading surely means the whole truck; ")

    def _may_be_a_rating(self, column: TicketColumn, others: list[TicketColumn]) -> bool:
        """A GVW that never changes, beside other numbers, may be the most that is allowed."""
        is_fixed = len(set(self._numbers(column))) == 1
        return column.name.startswith(("gv", "gc", "gt")) and is_fixed and bool(others)

    def _numbers(self, column: TicketColumn | None) -> list[float]:
        """Regardless of their unit, to compare columns by. NaN where there is none."""
        numbers = [plain_mass(split_unit(cell(row, column))[0], "kg") for row in self._sheet.rows]
        return numbers if any(map(math.isfinite, numbers)) else []

    def _exceeds(self, one: TicketColumn, other: TicketColumn) -> bool:
        pairs = zip(self._numbers(one), self._numbers(other), strict=False)
        return any(first > second > 0 for first, second in pairs)

    def _adds_up(
        self, gross: TicketColumn | None, net: TicketColumn | None = None, scale: float = 1
    ) -> bool:
        """Whether it is the tare and the net, in each row that has all three."""
        numbers = map(self._numbers, (gross, self._tare, net or self._net))
        rows = [row for row in zip(*numbers, strict=False) if row[0] > 0 and min(row) >= 0]
        misses = [abs(whole - tare - scale * rest) / whole for whole, tare, rest in rows]
        return any(map(math.isfinite, misses)) and not any(miss > _ROUNDING for miss in misses)

    def _unit_by_arithmetic(self) -> str:
        """In `Gross,Tare,Net (lb)` the last heading speaks for all, if they add up."""
        for net in self._sheet.all("net", "weight"):
            if (unit := net.unit or (self._tare.unit if self._tare else "")) and self._adds_up(
                self.gross, net
            ):
                return unit
            if self._adds_up(self.gross, net, 2000):
                return "lb"
        return ""

    def _mass(self, row: Row, column: TicketColumn | None) -> Mass | None:
        if column is None:
            return None
        table, (digits, own) = self._sheet.table, split_unit(cell(row, column))
        if own and not is_unit(own):
            digits, own = cell(row, column), ""
        beside = plain_name(cell(row, next(iter(self._sheet.all("unit")), None)))
        names = [own, column.unit, self._given, self._usual, beside]
        name = next(filter(None, names), "")
        if name and name not in UNIT_NAMES and not self._given:
            raise table.error(row, f"{column.name}: the unit {name!r:.20} is in doubt; {_ADVICE}")
        unit = UNIT_NAMES.get(name) or UNIT_NAMES[self._given or "kg"]
        if math.isnan(value := plain_mass(digits, unit)):
            value = table.number(Row(row.line, [""] * column.place + [digits]), column.place)
        if value < 0 or value > _MOST:
            raise table.error(row, f"{column.name}: expected the gross mass, got {value:g}")
        if not value > 0:
            return None
        light = value < _MOST_TONNES and column != self._net
        if (light and not name) or (unit in ("t", "short_ton") and value >= _MOST_TONNES):
            cause = f"{column.name}: {value:g} is no truck's mass in {unit}"
            if not (own or column.unit):  # else it is one ticket's slip, and will be questioned
                raise table.error(row, f"{cause}, so its unit is in doubt; {_ADVICE}")
        return Mass(value, unit)
