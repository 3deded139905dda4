"""The text formats of BUSMASTER and Kvaser."""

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
_ANY_SECONDS = SECONDS.replace(r"\.", "[.,]")  # with a decimal comma too


def _bytes(tokens: Sequence[str], length: int, base: int) -> bytes | None:
    if base == 16:
        return hex_bytes(tokens, length)
    try:
        return bytes(map(int, tokens[:length])) if len(tokens) >= length else None
    except ValueError:
        return None


class Busmaster(LineFormat):
    """`09:25:06:1260 Rx 1 0xCF00400 x 8 20 7D 87 48 14 00 F0 87`, in tenths of a millisecond."""

    name = "BUSMASTER"
    _LINE = re.compile(
        r"(\d{1,6}):(\d\d?):(\d\d?):(\d{1,4})\s+[RT]x\s+(\d{1,3})\s+"
        rf"(?:0x({HEX}{{1,8}})|(\d{{1,10}}))\s+([sx])(r|-fd)?\s+(\d\d?)((?:\s.*)?)",
        re.IGNORECASE | re.ASCII,
    )
    _ERROR = re.compile(r"\d+:\d+:\d+:\d+\s.*\bERR", re.ASCII)
    _START = re.compile(
        r"\*\*\*START DATE AND TIME (\d+):(\d+):(\d{4}) (\d+):(\d+):(\d+):(\d{1,3})\*"
    )

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        self.announced = any(line.startswith("***BUSMASTER") for line in head[:50])
        self._are_steps, self._clock_s = False, 0.0
        if start := next(filter(None, map(self._START.match, head[:50])), None):
            day, month, year, *clock, milli = (int(part[:9]) for part in start.groups())
            if "***SYSTEM MODE***" in map(str.strip, head[:50]):
                clock, milli = [0, 0, 0], 0  # stamps are the time of day
            self.origin_s = local_time_s(year, month, day, *clock, 1000 * milli)

    def parse(self, line: str) -> Parsed:
        if line.startswith("***"):
            if line.endswith(" MODE***"):
                self._are_steps = line == "***RELATIVE MODE***"
            return Kind.COMMENT
        if not (match := self._LINE.fullmatch(line)):
            return Kind.ERROR if self._ERROR.match(line) else Kind.UNREADABLE
        hours, minutes, seconds, ticks = map(int, match.groups()[:4])
        channel, in_hex, in_decimal, width, kind, length, rest = match.groups()[4:]
        time_s = (((hours * 60 + minutes) * 60 + seconds) * 10_000 + ticks) / 10_000
        if self._are_steps:
            time_s += self._clock_s
        elif self._clock_s - time_s > _DAY_S / 2:
            time_s += _DAY_S * round((self._clock_s - time_s) / _DAY_S)
        self._clock_s, self.fixed_width = time_s, bool(in_hex)
        can_id = int(in_hex, 16) if in_hex else int(in_decimal)
        if kind:
            return Kind.REMOTE if kind in "rR" else fd_frame(can_id)
        if (data := _bytes(rest.split(), int(length), 16 if in_hex else 10)) is None:
            return Kind.UNREADABLE
        return frame(time_s, can_id, channel, data, width in "xX")


class CanKing(LineFormat):
    """Kvaser's ` 0    0CF00400 X    8  20  7D  87  48  14  00  F0  87    154.266550 R`"""

    name = "Kvaser text"
    _LINE = re.compile(
        rf"(\d\d?)\s+({HEX}{{1,10}})\s+(?:([A-Z][A-Z ]{{0,7}}?)\s+)?(\d\d?)"
        rf"((?:\s+{HEX}{{1,3}})*)\s+(-?\d{{1,12}}[.,]\d{{1,12}})\s+[RT]",
        re.ASCII,
    )

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        self.announced = any(line.lstrip().startswith("Chn Identifier") for line in head[:50])
        # The file does not say which base it is in, but a hex byte always has two digits.
        matches = filter(None, (self._LINE.fullmatch(line.strip()) for line in head))
        cells = [cell for match in matches for cell in match[5].split()]
        decimal = all(map(str.isdecimal, cells)) and any(len(cell) != 2 for cell in cells)
        self._base = 10 if decimal else 16

    def parse(self, line: str) -> Parsed:
        if not (match := self._LINE.fullmatch(line)):
            if line.startswith(("Chn Identifier", "Logging st")):
                return Kind.COMMENT
            return Kind.ERROR if "ErrorFrame" in line else Kind.UNREADABLE
        channel, identifier, flags, length, cells, stamp = match.groups("")
        if self._base == 10 and not identifier.isdecimal():
            return Kind.UNREADABLE
        can_id = int(identifier, self._base)
        if "R" in flags or "F" in flags:
            return Kind.REMOTE if "R" in flags else fd_frame(can_id)
        data = _bytes(cells.split(), min(8, int(length)), self._base)
        if data is None:
            return Kind.UNREADABLE
        return frame(float(stamp.replace(",", ".")), can_id, channel, data, "X" in flags)


class Memorator(LineFormat):
    """Kvaser's converted logs: `0.010526  1  CF00400x  Rx  8  20 7D 87 48 14 00 F0 87  17`"""

    name = "Kvaser Memorator text"
    _LINE = re.compile(
        rf"({_ANY_SECONDS})\s+(\d\d?)\s+({HEX}{{1,10}})\s?([xX]?)"
        r"\s+([RT]x[A-Za-z# ]*?)\s+(\d\d?)((?:\s.*)?)",
        re.ASCII,
    )
    _STAMPED = re.compile(rf"{_ANY_SECONDS}\s")
    _SETTING = re.compile(r"\s*Format of (data|id) field:\s+DEC")

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        self.announced = any("Kvaser Memorator Log" in line for line in head[:50])
        decimal = {match[1] for match in map(self._SETTING.match, head[:50]) if match}
        self._id_base, self._base = (10 if field in decimal else 16 for field in ("id", "data"))
        self.fixed_width = self._base == 16
        self._in_header = self.announced

    def parse(self, line: str) -> Parsed:
        if not self.announced:
            return Kind.UNREADABLE
        if not (match := self._LINE.fullmatch(line)):
            if not self._STAMPED.match(line):
                return (
                    Kind.COMMENT
                    if self._in_header or line.startswith("DateTime:")
                    else Kind.UNREADABLE
                )
            if "ErrorFrame" in line:
                return Kind.ERROR
            return Kind.UNREADABLE if re.search(r"\b[RT]x\b", line) else Kind.EVENT
        self._in_header = False
        stamp, channel, identifier, mark, flags, length, rest = match.groups()
        if self._id_base == 10 and not identifier.isdecimal():
            return Kind.UNREADABLE
        can_id, others = int(identifier, self._id_base), flags[2:]
        if flags.startswith("TxRq"):
            return Kind.EVENT
        if "F" in others or "R" in others:
            return fd_frame(can_id) if "F" in others else Kind.REMOTE
        if (data := _bytes(rest.split(), min(8, int(length)), self._base)) is None:
            return Kind.UNREADABLE
        extended = bool(mark) or can_id > MAX_STANDARD_ID
        return frame(float(stamp.replace(",", ".")), can_id, channel, data, extended)
