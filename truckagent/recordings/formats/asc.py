"""Vector ASC."""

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
    rises_and_falls,
)
from truckagent.recordings.formats.tally import Kind

_BASE = re.compile(r"\s*base\s+(hex|dec)(?:\s+timestamps\s+(absolute|relative))?", re.IGNORECASE)
_HEADER = re.compile(r"date\s|(no )?internal events|(begin|end)\s+triggerblock", re.IGNORECASE)
_EVENT = re.compile(rf"\s*({SECONDS})\s+(\S.*)")
_ID = re.compile(rf"({HEX}{{1,10}})([xX]?)")
_STATED_ID = re.compile(r"\bID = (\d{1,10})(x?)(?:\s|$)")
_DATE = re.compile(
    r"\s*(?:date|begin triggerblock)\s+\S+\s+(\w{3})\S*\s+(\d\d?)\s+"
    r"(\d\d?):(\d\d):(\d\d)(?:\.(\d{1,3})\d*)?\s+(?:([ap])m\s+)?(\d{4})",
    re.IGNORECASE,
)
_MONTHS = (
    "jan",
    "feb",
    "mar mär mrz",
    "apr",
    "may mai",
    "jun",
    "jul",
    "aug",
    "sep",
    "oct okt",
    "nov",
    "dec dez",
)
_FD_FLAG, _REMOTE_FLAG = 0x1000, 0x10


class Asc(LineFormat):
    """`0.029646 1 CF00400x Rx d 8 20 7D 87 48 14 00 F0 87`"""

    name = "ASC"

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        self.announced = any(map(_BASE.match, head[:50]))
        rises, falls = rises_and_falls([float(m[1]) for m in map(_EVENT.match, head) if m])
        # Some tools write "relative" over times that count from the start.
        self._climbs = rises > 20 + 10 * falls
        self._base, self._are_steps, self._clock_s = 16, False, 0.0
        for date in filter(None, map(_DATE.match, head[:10])):  # the trigger block's is the last
            self.origin_s = _date_s(date)

    def parse(self, line: str) -> Parsed:
        if not (match := _EVENT.fullmatch(line)):
            return self._parse_header(line)
        self._clock_s = float(match[1]) + (self._clock_s if self._are_steps else 0.0)
        tokens = match[2].split()
        try:
            if "ErrorFrame" in tokens[:4]:
                return Kind.ERROR
            if tokens[0] == "CANFD":
                return self._parse_fd(tokens)
            if tokens[1:2] in (["Rx"], ["Tx"]) and tokens[2:3] in (["d"], ["r"]):
                tokens.insert(0, "1")  # some writers leave out the channel
            if not tokens[0].isdecimal():
                return Kind.EVENT
            if tokens[1].startswith(("Statistic", "J1939")) or tokens[2] == "TxRq":
                return Kind.EVENT
            return self._parse_classic(tokens, line)
        except (ValueError, IndexError):
            return Kind.UNREADABLE

    def _parse_header(self, line: str) -> Kind:
        if base := _BASE.match(line):
            self._base = 16 if base[1].lower() == "hex" else 10
            self.fixed_width = self._base == 16
            self._are_steps = (base[2] or "").lower() == "relative" and not self._climbs
        return Kind.COMMENT if base or _HEADER.match(line) else Kind.UNREADABLE

    def _parse_classic(self, tokens: list[str], line: str) -> Parsed:
        channel, identifier, direction, kind = tokens[:4]
        if direction not in ("Rx", "Tx") or kind not in ("d", "r", "D", "R"):
            return Kind.UNREADABLE
        if kind in "rR":
            return Kind.REMOTE
        data = self._data(tokens[5:], min(8, int(tokens[4], self._base)))
        # With a database loaded, the message's name stands where its identifier would.
        if "ID =" in line and (stated := _STATED_ID.search(line)) and not _is_extended(identifier):
            return frame(self._clock_s, int(stated[1]), channel, data, bool(stated[2]))
        return self._frame(identifier, channel, data)

    def _parse_fd(self, tokens: list[str]) -> Parsed:
        """An FD interface logs its classic frames in this form too."""
        _, channel, direction, identifier, *rest = tokens
        if direction == "TxRq":
            return Kind.EVENT
        if not rest[0].isdecimal():
            del rest[0]  # the message's name
        length = int(rest[3])
        data = self._data(rest[4:], length)
        flags = int(rest[6 + length], 16)
        if flags & _FD_FLAG:
            match = _ID.fullmatch(identifier)
            return fd_frame(int(match[1], self._base)) if match else Kind.FD
        return Kind.REMOTE if flags & _REMOTE_FLAG else self._frame(identifier, channel, data)

    def _frame(self, identifier: str, channel: str, data: bytes) -> Parsed:
        if not (match := _ID.fullmatch(identifier)):
            return Kind.UNREADABLE
        can_id = int(match[1], self._base)
        # Converters forget the x. A short name of hex digits, such as EEC1, is no identifier.
        extended = bool(match[2]) or (can_id > MAX_STANDARD_ID and len(identifier) > 5)
        if not extended and can_id > MAX_STANDARD_ID:
            return Kind.UNREADABLE
        return frame(self._clock_s, can_id, channel, data, extended)

    def _data(self, tokens: list[str], length: int) -> bytes:
        data = hex_bytes(tokens, length) if self._base == 16 else bytes(map(int, tokens[:length]))
        if data is None or len(data) != length:
            raise ValueError("the data is shorter than its stated length")
        return data


def _date_s(date: re.Match[str]) -> float:
    name, day, hour, minute, second, milli, half, year = date.groups("")
    month = next((k for k, names in enumerate(_MONTHS, 1) if name.lower() in names), 0)
    # Some writers put "am" after a time of 24 hours.
    hours = int(hour) % 12 + 12 * (half in "pP") if half and int(hour) <= 12 else int(hour)
    fields = int(year), month, int(day), hours, int(minute), int(second), 1000 * int(milli or 0)
    return local_time_s(*fields)


def _is_extended(identifier: str) -> bool:
    return identifier[-1] in "xX" and _ID.fullmatch(identifier) is not None
