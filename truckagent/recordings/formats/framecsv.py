"""Raw frames in a table whose header names the columns."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from truckagent.errors import InputError
from truckagent.files.csvfile import plain_name
from truckagent.files.textfile import StreamedFile
from truckagent.recordings.formats.batch import MAX_STANDARD_ID, Batch
from truckagent.recordings.formats.columns import positions
from truckagent.recordings.formats.lines import HEX, LineFormat, Parsed, fd_frame, frame
from truckagent.recordings.formats.stamps import Cells, Floats, Stamps
from truckagent.recordings.formats.tally import Kind, ReadCounts


class _Layout(NamedTuple):
    name: str
    columns: frozenset[str]  # that tell it from the others
    id_base: int | None = None  # of an identifier without 0x; None if the rows must show it


_LAYOUTS = (
    _Layout("CANedge CSV", frozenset(("timestampepoch", "id", "databytes")), 16),
    _Layout("cabana CSV", frozenset(("time", "addr", "bus", "data")), 10),
    _Layout("frame CSV", frozenset()),
)
_BASE = r"(_?(hex|dec|h))?"
# Of each role's names, the first that is there counts.
_ROLES = {
    "id": (rf"(can|arb|arbitration|frame|msg|message)_?id{_BASE}", rf"(id|identifier|addr){_BASE}"),
    "data": (rf"((can|raw|frame)_?)?(data(_?(bytes|field))?|payload|bytes){_BASE}",),
    "length": (r"data_?len(gth)?", r"len(gth)?|dlc"),
    "channel": (r"(bus_?|can_?)?(channel|chn?)|bus|interface|iface",),
    "extended": (r"ide|xtd|(is_)?ext(ended)?(_id)?",),
    "remote": (r"rtr|(is_)?remote(_frame)?",),
    "error": (r"(is_)?err(or)?(_frame)?",),
    "fd": (r"edl|fdf|(is_)?fd",),
}
_BYTE = re.compile(r"(d|b|db|data|byte|data_?byte)_?\d")
_HEADERLESS = re.compile(
    rf"(?:\d+[.,]\d+|\d{{13,19}})([,;\t]) ?(?:0x)?{HEX}{{7,8}}\1 ?(8\1 ?)?"
    rf"(?:{HEX}{HEX}(?: |\1)?){{8}}"
)
_ID = re.compile(rf"(0x)?({HEX}{{1,10}}|-\d{{10}})[xh]?", re.IGNORECASE | re.ASCII)
_BETWEEN_BYTES = re.compile(r"[\s,;:|\[\]-]+")
_FLAGS = ("extended", "remote", "error", "fd")
_TRUE = frozenset(("1", "true", "yes", "x"))
_SLOWEST_STEP_S = 0.1  # between the frames of a J1939 bus, on average


class FrameCsv(LineFormat):
    """`0.010526,0CF00400,207D87481400F087`, in any order, or with a column for each byte."""

    name = "frame CSV"
    states_length = False

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        self._separator, self._header = ",", list[str]()
        if head and head[0].startswith("# Logger"):
            return  # a CLX000's, whose stamps have a form of their own
        for index, line in enumerate(head[:50]):
            self._separator = max(" ,;\t|", key=lambda mark: line.count(mark) * (mark != " "))
            if self._take_header(self._cells(line)):
                self.announced = self._learn(list(map(self._cells, head[index + 1 :][:200])))
                return
        if match := next(filter(None, map(_HEADERLESS.match, head[:50])), None):
            self._separator = match[1]
            self._take_header(["time", "id", *["dlc"] * bool(match[2]), "data"])
            self._learn([self._cells(one) for one in head[:200]])

    def _take_header(self, cells: list[str]) -> bool:
        names = self._names = list(map(plain_name, cells[:100]))
        self._stamps, self._roles = Stamps(names), positions(_ROLES, names)
        self._bytes = [k for k, name in enumerate(names) if _BYTE.fullmatch(name)]
        if self._stamps.column and "id" in self._roles and ("data" in self._roles or self._bytes):
            self._header = cells
        return bool(self._header)

    def _learn(self, rows: Cells) -> bool:
        """Whether the times can be read, if there are any."""
        layout = next(one for one in _LAYOUTS if one.columns <= set(self._names))
        self.name, self.states_length = layout.name, "length" in self._roles
        self._stamps.learn(rows, _numbers)
        whole = [row for row in rows if len(row) > self._roles["id"] and row != self._header]
        ids = [row[self._roles["id"]] for row in whole if _ID.fullmatch(row[self._roles["id"]])]
        # Nearly every J1939 identifier has a letter in hex, and nine digits in decimal.
        is_decimal = all(one.lstrip("-").isdecimal() for one in ids) and any(
            len(one) > 8 for one in ids
        )
        stated = 10 if self._names[self._roles["id"]].endswith("dec") else None
        self._id_base = layout.id_base or stated or (10 if is_decimal else 16)
        cells = [cell for row in whole for cell in self._data_cells(row) if len(cell) <= 3]
        is_decimal = all(map(str.isdecimal, cells)) and any(len(one) == 3 for one in cells)
        self._base = 10 if is_decimal else 16
        self.fixed_width = self._base == 16 and all(len(cell) == 2 for cell in cells)
        times_s = self._stamps.times_s(whole, _numbers)
        times_s = times_s[np.isfinite(times_s)]
        is_whole = self._stamps.is_plain and len(times_s) > 20 and not (times_s % 1).any()
        self._lacks_unit = is_whole and np.ptp(times_s / len(times_s)) > _SLOWEST_STEP_S
        return len(times_s) > 0 or not whole

    def batches(self, file: StreamedFile, tally: ReadCounts) -> Iterator[Batch]:
        if self._lacks_unit:
            raise InputError(
                f"{file.path}: the time stamps are whole numbers and state no unit; "
                "name their column time_ms or time_us"
            )
        if self._stamps.doubt:
            tally.remark("date", self._stamps.doubt)
        return super().batches(file, tally)

    def _cells(self, line: str) -> list[str]:
        cells = line.split(self._separator.strip(" ") or None)
        if '"' in line:
            try:
                cells = next(csv.reader([line], delimiter=self._separator, skipinitialspace=True))
            except csv.Error:
                return []
        return [cell.strip() for cell in cells]

    def parse(self, line: str) -> Parsed:
        if not self._header:
            return Kind.UNREADABLE
        cells = self._cells(line)
        if cells == self._header or not any(cells):
            return Kind.COMMENT
        field = {role: cells[k] for role, k in self._roles.items() if k < len(cells)}
        time_s = self._stamps.time_s(cells, _number)
        match = _ID.fullmatch(field.get("id", ""))
        if not (match and math.isfinite(time_s)):
            return Kind.UNREADABLE
        flags = {role for role in _FLAGS if field.get(role, "").lower() in _TRUE}
        try:
            can_id = int(match[2], 16 if match[1] else self._id_base)
            can_id += (can_id < 0) << 32  # the extended flag, printed as a sign
            if flags & {"error", "remote"}:
                return Kind.ERROR if "error" in flags else Kind.REMOTE
            if "fd" in flags:
                return fd_frame(can_id)
            data = self._data(cells, int(field["length"]) if field.get("length") else None)
        except ValueError:
            return Kind.UNREADABLE
        extended = "extended" in flags or can_id > MAX_STANDARD_ID
        return frame(time_s, can_id, field.get("channel", "1"), data, extended)

    def _data_cells(self, cells: list[str]) -> list[str]:
        if "data" not in self._roles:
            return [cells[k] for k in self._bytes if k < len(cells) and cells[k]]
        first = self._roles["data"]
        # A last column may run on, with a cell for each byte.
        text = " ".join(cells[first : None if first == len(self._header) - 1 else first + 1])
        return [one for one in _BETWEEN_BYTES.split(text) if one]

    def _data(self, cells: list[str], length: int | None) -> bytes:
        """Raises ValueError."""
        parts = self._data_cells(cells)
        if len(parts) == 1 and self._base == 16 and len(parts[0]) > 1:
            data = bytes.fromhex(parts[0].lower().removeprefix("0x"))
        else:
            data = bytes([int(one, 16 if "x" in one.lower() else self._base) for one in parts])
        if length is None or len(data) == length or len(data) > 8:
            return data
        if len(data) < 8 or length < 0:  # some tools pad to 8; a length code above 8 means 8
            raise ValueError("the data is not of its stated length")
        return data[:length]


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def _numbers(rows: Cells, position: int) -> Floats:
    return np.array([_number(row[position]) if position < len(row) else math.nan for row in rows])
