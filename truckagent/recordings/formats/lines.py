"""What the text formats share: one frame a line, and every other line accounted for."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import pairwise

import numpy as np

from truckagent.errors import InputError
from truckagent.files.textfile import StreamedFile
from truckagent.frame import STANDARD_FLAG
from truckagent.recordings.formats.batch import (
    MAX_ID,
    MAX_STANDARD_ID,
    Batch,
    Record,
)
from truckagent.recordings.formats.tally import NOT_J1939, Kind, ReadCounts

# time, identifier, channel and data; or else what kind of line it is
Parsed = tuple[float, int, str, bytes] | Kind

HEX = "[0-9A-Fa-f]"
SECONDS = r"-?\d{1,12}(?:\.\d{1,12})?"
MAX_IDLE_LINES = 200_000
_RECORDS = (*NOT_J1939, Kind.EVENT)  # what a working logger may write for hours on end
_COMMENT_MARKS = ("#", "//", ";", "```")
_REQUEST_FORMAT = 0xEA
J1939_22_FORMATS = (0x25, 0x4D, 0x4E)  # the multi-PG container and the FD transport protocol


class LineFormat(ABC):
    """One pass over one file. `head` is its first lines, from which the dialect is learnt."""

    name: str
    states_length = True
    timed = True
    origin_s = 0.0  # the Unix time from which the stamps count, if the header says
    fixed_width = True  # a byte that has lost a digit cannot pass for another

    def __init__(self, head: Sequence[str]) -> None:
        self.announced = False  # a header names this format
        self._full_ids: set[int] = set()

    @abstractmethod
    def parse(self, line: str) -> Parsed:
        """Read one stripped line. Never raises."""

    def batches(self, file: StreamedFile, tally: ReadCounts) -> Iterator[Batch]:
        line_number, tally.origin_s = 1, self.origin_s
        last_useful = 0  # a line's number, to within a piece of the file
        for text in file.text():
            others = sum(tally.counts[kind] for kind in _RECORDS)
            if text.endswith("\n"):
                batch = self.parse_text(text, line_number, tally)
                line_number += text.count("\n")
            else:
                batch = self._parse_unfinished(text.strip(), tally)
            if len(batch.time_s) or sum(tally.counts[kind] for kind in _RECORDS) > others:
                last_useful = line_number
            elif line_number - last_useful > MAX_IDLE_LINES:
                raise InputError(
                    f"{file.path}: more than {MAX_IDLE_LINES:,} lines in a row hold no frame, "
                    f"from about line {last_useful:,}; the file is damaged"
                )
            yield batch if self.states_length else self._without_cut_frames(batch, tally)

    def parse_text(self, text: str, line_number: int, tally: ReadCounts) -> Batch:
        return self.parse_lines(enumerate(text.split("\n"), line_number), tally)[1]

    def parse_lines(
        self, numbered: Iterable[tuple[int, str]], tally: ReadCounts
    ) -> tuple[list[int], Batch]:
        """The frames among these lines, and the numbers of the lines that held them."""
        numbers: list[int] = []
        records: list[Record] = []
        for number, line in numbered:
            if not (line := line.strip()):
                continue
            parsed = self.parse(line)
            if isinstance(parsed, tuple):
                numbers.append(number)
                records.append((parsed[0], parsed[1], tally.channel_index(parsed[2]), parsed[3]))
            elif parsed is not Kind.UNREADABLE:
                tally.add(parsed)
            elif line.startswith(_COMMENT_MARKS):
                tally.add(Kind.COMMENT)
            else:
                tally.add_unreadable(number, line)
        return numbers, Batch.of(records)

    def _parse_unfinished(self, line: str, tally: ReadCounts) -> Batch:
        """A last line without a newline counts only if nothing can be missing from it."""
        parsed = self.parse(line) if line else None
        if isinstance(parsed, tuple):
            time_s, can_id, channel, data = parsed
            whole = len(data) == (3 if can_id >> 16 & 0xFF == _REQUEST_FORMAT else 8)
            if self.fixed_width and (whole or self.states_length):
                return Batch.of([(time_s, can_id, tally.channel_index(channel), data)])
            tally.cut_off()
        elif parsed is Kind.UNREADABLE and line.startswith(_COMMENT_MARKS):
            tally.add(Kind.COMMENT)
        elif parsed is Kind.UNREADABLE:
            tally.cut_off()
        elif parsed:
            tally.add(parsed)
        return Batch.blank(0)

    def _without_cut_frames(self, batch: Batch, tally: ReadCounts) -> Batch:
        """With no length on the line, a cut shows only as a message shorter than its usual 8."""
        lengths = np.fromiter(map(len, batch.data.tolist()), np.int64, len(batch.data))
        if len(self._full_ids) > 20_000:
            self._full_ids.clear()
        self._full_ids.update(batch.can_id[lengths == 8].tolist())
        cut = [
            index
            for index in np.flatnonzero(lengths < 8).tolist()
            if (can_id := int(batch.can_id[index])) in self._full_ids
            and can_id <= MAX_ID
            and _has_fixed_length(can_id)
        ]
        if not cut:
            return batch
        first = f"{batch.can_id[cut[0]]:08X} at {batch.time_s[cut[0]]:.3f} s"
        tally.add(Kind.UNREADABLE, len(cut), f"the data of {first} is cut short")
        return batch.take(np.delete(np.arange(len(lengths)), cut))


def _has_fixed_length(can_id: int) -> bool:
    """False for requests, which some nodes pad, and for proprietary and diagnostic messages."""
    return can_id >> 16 & 0xFF not in (_REQUEST_FORMAT, 0xDA, 0xDB, 0xEF, 0xFF)


def frame(time_s: float, can_id: int, channel: str, data: bytes, extended: bool) -> Parsed:
    if can_id >> 31 == 1:  # SocketCAN's flags, left in the identifier: extended, remote, error
        if can_id >> 29 & 3:
            return Kind.ERROR if can_id >> 29 & 1 else Kind.REMOTE
        can_id, extended = can_id & MAX_ID, True
    if len(data) > 8:
        return fd_frame(can_id)
    if not 0 <= can_id <= (MAX_ID if extended else MAX_STANDARD_ID):
        return Kind.UNREADABLE if extended else Kind.STANDARD
    return time_s, can_id if extended else can_id + STANDARD_FLAG, channel, data


def fd_frame(can_id: int) -> Kind:
    return Kind.J1939_22 if can_id >> 16 & 0x3FF in J1939_22_FORMATS else Kind.FD


def local_time_s(*fields: int) -> float:
    """From the year down to microseconds, as a logger's header has them; 0 if they are no date."""
    year, month, day, hour, minute, second, micro = fields
    try:
        return datetime(year, month, day, hour, minute, second, micro).timestamp()
    except (ValueError, OverflowError, OSError):
        return 0.0


def hex_bytes(tokens: Sequence[str], length: int) -> bytes | None:
    """The first `length` tokens, if all are there and each is two hex digits."""
    try:
        data = bytes.fromhex(" ".join(tokens[:length]))
    except ValueError:
        return None
    return data if len(data) == length <= len(tokens) else None


def rises_and_falls(stamps: Sequence[float]) -> tuple[int, int]:
    return sum(b > a for a, b in pairwise(stamps)), sum(b < a for a, b in pairwise(stamps))
