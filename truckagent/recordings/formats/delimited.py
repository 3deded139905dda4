"""The text formats of python-can, SavvyCAN and CSS Electronics' CLX000 loggers."""

import base64
import re
from collections.abc import Sequence

from truckagent.recordings.formats.batch import MAX_STANDARD_ID
from truckagent.recordings.formats.lines import (
    HEX,
    SECONDS,
    LineFormat,
    Parsed,
    fd_frame,
    frame,
    hex_bytes,
    local_time_s,
)
from truckagent.recordings.formats.tally import Kind

_DAY_S = 86_400


class PythonCanCsv(LineFormat):
    """`1543509533.001145,0xcf00400,1,0,0,8,IH2HSBQA8Ic=`"""

    name = "python-can CSV"
    _HEADER = "timestamp,arbitration_id,extended,remote,error,dlc,data"
    _LINE = re.compile(
        rf"(-?\d+(?:\.\d+)?(?:e-\d+)?),0x({HEX}{{1,8}}),([01]),([01]),([01]),(\d\d?),([\w+/=]*)"
    )

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        self.announced = self._HEADER in head[:50]

    def parse(self, line: str) -> Parsed:
        if not (match := self._LINE.fullmatch(line)):
            return Kind.COMMENT if line == self._HEADER else Kind.UNREADABLE
        stamp, identifier, extended, remote, error, length, encoded = match.groups()
        if "1" in (error, remote):
            return Kind.ERROR if error == "1" else Kind.REMOTE
        try:
            data = base64.b64decode(encoded, validate=True)
        except ValueError:
            return Kind.UNREADABLE
        if len(data) not in (int(length), max(8, len(data)) if int(length) > 8 else -1):
            return Kind.UNREADABLE
        return frame(float(stamp), int(identifier, 16), "0", data, extended == "1")


class PythonCanText(LineFormat):
    """`Timestamp: 12.001145  ID: 0cf00400  X Rx  DL:  8  20 7d ... 87  Channel: can0`"""

    name = "python-can text"
    _LINE = re.compile(
        rf"Timestamp:\s+({SECONDS})\s+ID:\s+({HEX}{{3,8}})\s+([XS])"
        r"\s([A-Zx ]*)DLC?:\s+(\d\d?)(.*)"
    )

    def parse(self, line: str) -> Parsed:
        if not (match := self._LINE.fullmatch(line)):
            is_banner = line.startswith(("Connected to ", "Can Logger (Started"))
            return Kind.COMMENT if is_banner else Kind.UNREADABLE
        stamp, identifier, width, flags, length, rest = match.groups()
        for flag, kind in (
            ("E", Kind.ERROR),
            ("R", Kind.REMOTE),
            ("F", fd_frame(int(identifier, 16))),
        ):
            if flag in flags.split():
                return kind
        if (data := hex_bytes(rest.split(), int(length))) is None:
            return Kind.UNREADABLE
        channel = rest.partition("Channel: ")[2] or "0"
        return frame(float(stamp), int(identifier, 16), channel, data, width == "X")


class SavvyCan(LineFormat):
    """`1001145,0CF00400,true,Rx,0,8,20,7D,87,48,14,00,F0,87,` in microseconds."""

    name = "SavvyCAN CSV"
    _HEADER = re.compile(r"time ?stamp,id,extended,(dir,)?bus,len", re.IGNORECASE)
    _LINE = re.compile(
        rf"(-?\d{{1,18}}(\.\d+)?),(?:0x)?({HEX}{{1,8}}),(true|false|1|0),"
        r"(?:[RT]x,)?(\d+),(\d\d?)(,.*)?",
        re.IGNORECASE,
    )

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        self.announced = any(map(self._HEADER.match, head[:50]))
        # Without the header, 1 and 0 could be anything: a row of a signal table, for one.
        self._truths = ("true", "1") if self.announced else ("true",)
        self._falsehoods = ("false", "0") if self.announced else ("false",)

    def parse(self, line: str) -> Parsed:
        if not (match := self._LINE.fullmatch(line)):
            return Kind.COMMENT if self._HEADER.match(line) else Kind.UNREADABLE
        stamp, fraction, identifier, extended, channel, length, rest = match.groups()
        data = hex_bytes((rest or "").split(",")[1:], int(length))
        if data is None or extended.lower() not in self._truths + self._falsehoods:
            return Kind.UNREADABLE
        time_s = float(stamp) / (1 if fraction else 1e6)
        return frame(time_s, int(identifier, 16), channel, data, extended.lower() in self._truths)


class Clx000(LineFormat):
    """`11T082554604;1;cf00400;f4dede3028fff0ff`. Times count from midnight of the first day."""

    name = "CLX000"
    states_length = False
    _HEADER = re.compile(r"Timestamp(\W)(?:Lost\1)?(?:Type\1)?ID\1(?:Length\1)?Data\b")
    _BARE_LINE = re.compile(rf"[\dT:./ -]{{9,}}([;,\t])[0189]\1{HEX}{{1,8}}\1{HEX}*")
    _STAMP = re.compile(r"[\dT:.,/_ -]+", re.ASCII)
    _NOT_DIGIT = re.compile(r"\D")
    _ID = re.compile(f"{HEX}{{1,8}}")

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        header = next(filter(None, map(self._HEADER.match, head[:50])), None)
        example = header or next(filter(None, map(self._BARE_LINE.fullmatch, head)), None)
        self.announced = header is not None and head[0].startswith("# Logger")
        self._separator = example[1] if example else ";"
        default = ["Timestamp", "Type", "ID", "Data"]
        self._columns = header.string.strip().split(self._separator) if header else default
        self._digits = 0  # how many a stamp has in this file
        self._first_day = self._last_day = 0
        self._clock_s: float | None = None
        # The logger's own stamps have a fixed width, which tells them from plain seconds.
        if example is None or (header and not self.announced and not self._has_dates(head)):
            self._columns = []
        self.origin_s = self._origin_s(head)

    def _origin_s(self, head: Sequence[str]) -> float:
        """Midnight of the first day, as far as the stamps tell it: enough to order files."""
        stamps = (line.partition(self._separator)[0] for line in head[:50])
        digits = self._NOT_DIGIT.sub("", next(filter(self._STAMP.fullmatch, stamps), ""))
        if len(digits) == 17:
            return local_time_s(int(digits[:4]), int(digits[4:6]), int(digits[6:8]), 0, 0, 0, 0)
        return _DAY_S * int(digits[-11:-9]) if len(digits) in (11, 13, 15) else 0.0

    def _has_dates(self, head: Sequence[str]) -> bool:
        return any(re.match(r"[\d/.-]+T\d|\d\d:\d\d:", line) for line in head[:50])

    def parse(self, line: str) -> Parsed:
        cells = line.split(self._separator)
        if len(cells) != len(self._columns) or not self._STAMP.fullmatch(cells[0]):
            return Kind.COMMENT if self._HEADER.match(line) else Kind.UNREADABLE
        field = dict(zip(self._columns, cells, strict=True))
        try:
            data = bytes.fromhex(field["Data"])
            length = int(field.get("Length", len(data)))
        except (ValueError, KeyError):
            return Kind.UNREADABLE
        kind = field.get("Type")
        if length != len(data) or kind not in (None, "0", "1", "8", "9"):
            return Kind.UNREADABLE
        if not self._ID.fullmatch(field["ID"]) or (time_s := self._time_s(cells[0])) is None:
            return Kind.UNREADABLE
        can_id = int(field["ID"], 16)
        extended = kind in ("1", "9") if kind else can_id > MAX_STANDARD_ID
        return frame(time_s, can_id, "1", data, extended)

    def _time_s(self, stamp: str) -> float | None:
        """The logger may be set to leave out any leading part of YYYYMMDDhhmmssmmm."""
        digits = self._NOT_DIGIT.sub("", stamp)
        if len(digits) not in (3, 5, 7, 9, 11, 13, 15, 17) or self._digits not in (0, len(digits)):
            return None
        self._digits = len(digits)
        full = digits.zfill(11)[-11:]
        day, hour, minute, milli = int(full[:2]), int(full[2:4]), int(full[4:6]), int(full[6:])
        if day > 31 or hour > 23 or minute > 59 or milli > 60_999:
            return None
        time_s = (hour * 3_600_000 + minute * 60_000 + milli) / 1000
        if len(digits) >= 11:
            self._first_day = self._first_day or day
            self._last_day = max(self._last_day, day)
            new_month = day < self._first_day and self._last_day >= 28
            return time_s + _DAY_S * (day - self._first_day + new_month * self._last_day)
        period_s = {3: 1, 5: 60, 7: 3600, 9: _DAY_S}[len(digits)]
        if self._clock_s is not None:
            time_s += period_s * round((self._clock_s - time_s) / period_s)
        self._clock_s = time_s
        return time_s
