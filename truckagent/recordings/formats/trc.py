"""PEAK-System TRC, versions 1.0 to 3.0."""

import re
from collections.abc import Sequence

from truckagent.recordings.formats.lines import (
    HEX,
    SECONDS,
    LineFormat,
    Parsed,
    fd_frame,
    frame,
    hex_bytes,
)
from truckagent.recordings.formats.tally import Kind

# PEAK's letters: Number, Offset in ms, Type, Bus, Identifier, direction, Reserved, length, Data.
# In versions 1.x the direction column also holds the type.
_COLUMNS = {
    "1.0": "NOIlD",
    "1.1": "NOdIlD",
    "1.2": "NOBdIlD",
    "1.3": "NOBdIRlD",
    "2.0": "NOTIdlD",
    "2.1": "NOTBIdRLD",
}
_KINDS = {
    "RR": Kind.REMOTE,
    **dict.fromkeys(("FD", "FB", "FE", "BI", "XL"), Kind.FD),
    **dict.fromkeys(("ER", "Error"), Kind.ERROR),
    **dict.fromkeys(("ST", "EC", "EV", "Warng", "OF", "PE"), Kind.EVENT),
}
_SETTING = re.compile(r";\s*\$(FILEVERSION|COLUMNS)\s*=\s*(\S+)")
_START = re.compile(r";\s*\$STARTTIME\s*=\s*(\d{5}(?:[.,]\d{1,20})?)", re.ASCII)
_DAYS_TO_1970 = 25_569  # PEAK counts days from 30 December 1899
_OFFSET = re.compile(SECONDS)
_ID = re.compile(f"{HEX}{{3,8}}")
_BUS_STATUS_ID = "FFFFFFFF"


class Trc(LineFormat):
    """`7)  1059.9  Rx  0CF00400  8  20 7D 87 48 14 00 F0 87`"""

    name = "TRC"

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        self.announced = any(map(_SETTING.match, head[:50]))
        if start := next(filter(None, map(_START.match, head[:50])), None):
            self.origin_s = (float(start[1].replace(",", ".")) - _DAYS_TO_1970) * 86_400
        self._columns: Sequence[str] = _COLUMNS["1.0"]

    def parse(self, line: str) -> Parsed:
        if line.startswith(";"):
            if setting := _SETTING.match(line):
                stated = setting[2].split(",") if setting[1] == "COLUMNS" else None
                self._columns = stated or _COLUMNS.get(setting[2], _COLUMNS["2.1"])
            return Kind.COMMENT
        tokens = line.split()
        field = dict(zip(self._columns, tokens, strict=False))
        offset, identifier = field.get("O", "").replace(",", "."), field.get("I", "")
        if not _OFFSET.fullmatch(offset) or not field.get("N", "0").rstrip(")").isdecimal():
            return Kind.UNREADABLE
        kind = field.get("T", field.get("d", "DT"))
        if _KINDS.get(kind) is Kind.FD and _ID.fullmatch(identifier):
            return fd_frame(int(identifier, 16))
        if kind in _KINDS or identifier == _BUS_STATUS_ID:
            return _KINDS.get(kind, Kind.EVENT)
        if field.get("D") in ("RTR", "ERROR"):
            return Kind.REMOTE if field["D"] == "RTR" else Kind.ERROR
        length = field.get("l", field.get("L", ""))
        if not (kind in ("DT", "Rx", "Tx") and _ID.fullmatch(identifier)):
            return Kind.UNREADABLE
        if not length.isdecimal() or len(length) > 4:
            return Kind.UNREADABLE
        rest = tokens[len(self._columns) - 1 :]
        if len(rest) > 8 and len(rest) == int(length):
            return Kind.EVENT  # a J1939 transfer that PEAK's software has put together
        data = hex_bytes(rest, min(8, int(length)))
        if data is None:
            return Kind.UNREADABLE
        time_s, channel = float(offset) / 1000, field.get("B", "1")
        return frame(time_s, int(identifier, 16), channel, data, len(identifier) > 4)
