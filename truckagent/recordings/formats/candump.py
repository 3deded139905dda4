"""The log and screen forms of can-utils' candump."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from truckagent.recordings.formats.batch import MAX_ID, Batch
from truckagent.recordings.formats.lines import (
    HEX,
    SECONDS,
    LineFormat,
    Parsed,
    fd_frame,
    frame,
    rises_and_falls,
)
from truckagent.recordings.formats.tally import Kind, ReadCounts

_ERROR_FLAG = 0x20000000
_OTHER_FLAGS = 0x60000000  # than the one for an extended identifier
_ID = f"({HEX}{{7,8}}|{HEX}{{3}})"
_LOG_LINE = re.compile(
    rf"\(\s*({SECONDS})\)\s+(\S+)\s+{_ID}#(#|[Rr]\d?)?({HEX}*)(?:_{HEX})?(?:\s+[RTrt])?"
)
_FULL_LOG_LINE = re.compile(
    rf"\((\d{{1,12}})\.(\d{{1,9}})\) +([!-~]+) +({HEX}{{8}})#({HEX}{{16}})(?: [RT])? *", re.ASCII
)
_SCREEN_LINE = re.compile(
    rf"(?:\(\s*(?:({SECONDS})|(\d{{4}}-\d\d-\d\d \d\d:\d\d:\d\d\.\d+))\)\s+)?"
    rf"([^\s(]+)\s+(?:[RT]X\s+[B-]\s+[E-]\s+)?{_ID}\s+(?:\[(\d\d?)\]|\{{({HEX})\}})"
    rf"((?: +{HEX}{HEX}\b)*)(?:\s+(remote request|ERRORFRAME|'.*))?"
)
# With -e, candump explains an error frame on the lines below it.
_EXPLANATION = re.compile(r"[a-z]+(-[a-z]+)+(\{.*\})?")
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_STAMP = re.compile(rf"\s*\(\s*({SECONDS})\)")
# Hex digits become their values; every other character stays apart from those.
_NIBBLES = bytes(
    int(chr(code), 16) if re.match(HEX, chr(code)) else code if code > 15 else 128 + code
    for code in range(256)
)
_MAX_LAYOUTS = 12
_MIN_LINES_PER_LAYOUT = 16
_UNTIMED_STEP_S = 0.001


def _are_steps(head: Sequence[str]) -> bool:
    """Whether each stamp is the time since the line before, as with candump -td."""
    matches = (_STAMP.match(_COLOUR.sub("", line)) for line in head)
    stamps = [float(match[1]) for match in matches if match]
    if (
        len(stamps) < 6
        or not any(stamps)
        or min(stamps) < -0.1
        or sorted(stamps)[len(stamps) // 2] > 0.5
    ):
        return False
    third = len(stamps) // 3
    climbs = sorted(stamps[-third:])[third // 4] > sorted(stamps[:third])[3 * third // 4]
    rises, falls = rises_and_falls(stamps)
    return not climbs and (4 * falls > rises or (rises <= 1 and stamps[-1] == stamps[1]))


class CandumpLog(LineFormat):
    """`(1543509533.001145) can0 0CF00400#207D87481400F087`, which python-can writes too."""

    name = "candump log"
    states_length = False

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        self._clock_s = 0.0 if _are_steps(head) else None

    def parse(self, line: str) -> Parsed:
        if not (match := _LOG_LINE.fullmatch(line)):
            return Kind.EVENT if line.startswith("DROPCOUNT") else Kind.UNREADABLE
        stamp, channel, identifier, mark, digits = match.groups()
        time_s, can_id = float(stamp), int(identifier, 16)
        if self._clock_s is not None:
            time_s = self._clock_s = self._clock_s + time_s
        if can_id >> 29 == _ERROR_FLAG >> 29:
            return Kind.ERROR
        if mark:
            return fd_frame(can_id) if mark == "#" else Kind.REMOTE
        if len(digits) % 2 or len(digits) > 16:
            return Kind.UNREADABLE
        return frame(time_s, can_id, channel, bytes.fromhex(digits), len(identifier) > 3)

    def parse_text(self, text: str, line_number: int, tally: ReadCounts) -> Batch:
        """Nearly all lines share a few layouts, and those are read as matrices of characters."""
        if self._clock_s is not None:
            return super().parse_text(text, line_number, tally)
        raw = text.encode("ascii", errors="replace")
        codes = np.frombuffer(raw.translate(_NIBBLES), np.uint8)
        ends = np.flatnonzero(codes == _NIBBLES[ord("\n")])
        starts = np.concatenate(([0], ends[:-1] + 1))
        widths = ends - starts
        batch = Batch.blank(len(ends))
        done = np.zeros(len(ends), bool)
        untried = np.ones(len(ends), bool)
        for _ in range(_MAX_LAYOUTS):
            frequency = np.bincount(widths[untried], minlength=1)
            if frequency.max() < _MIN_LINES_PER_LAYOUT:
                break
            lines = np.flatnonzero(untried & (widths == frequency.argmax()))
            model = lines[len(lines) // 2]
            layout = _FULL_LOG_LINE.fullmatch(text[starts[model] : ends[model]])
            if not layout or int(layout[4], 16) & _OTHER_FLAGS:
                untried[model if layout else lines] = False
                continue
            rows = sliding_window_view(codes, layout.end())[starts[lines]]
            fits = _fit(rows, rows[len(lines) // 2], layout)
            if not fits.all():
                lines, rows = lines[fits], rows[fits]
            batch.time_s[lines], batch.can_id[lines], batch.data[lines] = _decode(rows, layout)
            batch.channel[lines] = tally.channel_index(layout[3])
            done[lines], untried[lines] = True, False
        odd = np.flatnonzero(~done)
        places = zip(odd.tolist(), starts[odd].tolist(), ends[odd].tolist(), strict=True)
        numbers, others = self.parse_lines(
            ((line_number + line, text[start:end]) for line, start, end in places), tally
        )
        lines = np.array(numbers, np.int64) - line_number
        for column, values in zip(batch, others, strict=True):
            column[lines] = values
        done[lines] = True
        return batch if done.all() else batch.take(done)


def _fit(
    rows: NDArray[np.uint8], model: NDArray[np.uint8], layout: re.Match[str]
) -> NDArray[np.bool_]:
    """Which rows have digits where the model has, and its very characters everywhere else."""
    lowest, leeway = model.copy(), np.zeros_like(model)
    for group, highest in ((1, 9), (2, 9), (4, 15), (5, 15)):
        lowest[slice(*layout.span(group))], leeway[slice(*layout.span(group))] = 0, highest
    lowest[layout.start(4)], leeway[layout.start(4)] = model[layout.start(4)] & 8, MAX_ID >> 28
    fits = np.ones(len(rows), bool)
    fits[np.flatnonzero(rows - lowest > leeway) // len(model)] = False  # below `lowest` wraps
    return fits


def _decode(
    rows: NDArray[np.uint8], layout: re.Match[str]
) -> tuple[NDArray[np.float64], NDArray[np.integer], NDArray[np.void]]:
    whole, fraction, identifier, data = (rows[:, slice(*layout.span(g))] for g in (1, 2, 4, 5))
    seconds, ticks = (d @ 10.0 ** np.arange(d.shape[1])[::-1] for d in (whole, fraction))
    per_second = 10.0 ** fraction.shape[1]
    # With microseconds the sum is exact, so one rounding gives the same number as float().
    time_s = (seconds * per_second + ticks) / per_second
    can_id, payload = (d[:, 0::2] << 4 | d[:, 1::2] for d in (identifier, data))
    return time_s, can_id.view(">u4")[:, 0] & MAX_ID, payload.view("V8")[:, 0]


class CandumpScreen(LineFormat):
    """`(000.001145)  can0  0CF00400   [8]  20 7D 87 48 14 00 F0 87`, with any -t or none."""

    name = "candump screen"

    def __init__(self, head: Sequence[str]) -> None:
        super().__init__(head)
        matches = (_SCREEN_LINE.fullmatch(_COLOUR.sub("", line).strip()) for line in head)
        self.timed = any(match and (match[1] or match[2]) for match in matches)
        self._are_steps = _are_steps(head)
        self._clock_s = 0.0

    def parse(self, line: str) -> Parsed:
        if "\x1b" in line:
            line = _COLOUR.sub("", line).strip()
        if not (match := _SCREEN_LINE.fullmatch(line)):
            if _EXPLANATION.fullmatch(line):
                return Kind.COMMENT
            return Kind.EVENT if line.startswith("DROPCOUNT") else Kind.UNREADABLE
        stamp, date, channel, identifier, length, long_code, digits, remark = match.groups()
        if not self.timed:
            self._clock_s += _UNTIMED_STEP_S
        elif stamp:
            self._clock_s = float(stamp) + (self._clock_s if self._are_steps else 0.0)
        else:
            try:
                self._clock_s = datetime.fromisoformat(date or "").replace(tzinfo=UTC).timestamp()
            except ValueError:
                return Kind.UNREADABLE
        can_id, data = int(identifier, 16), bytes.fromhex(digits)
        if can_id >> 29 == _ERROR_FLAG >> 29:
            return Kind.ERROR
        if remark == "remote request":
            return Kind.REMOTE
        if len(data) != (int(length) if length else min(8, int(long_code, 16))):
            return Kind.UNREADABLE
        if length and len(length) == 2:
            return fd_frame(can_id)
        return frame(self._clock_s, can_id, channel, data, len(identifier) > 3)
