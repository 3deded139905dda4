"""What a reader met besides good data, and how that is told to the user."""

from enum import StrEnum

from truckagent.errors import InputError

DATED_S = 1e8  # a later stamp counts from 1970, an earlier one from the start or from midnight


class NoFramesError(InputError):
    """A file in a format that we read holds nothing of use."""


class Kind(StrEnum):
    """The keys of `counts`."""

    COMMENT = "comments"
    EVENT = "other_events"
    STANDARD = "standard_frames"
    ERROR = "error_frames"
    REMOTE = "remote_frames"
    FD = "fd_frames"
    J1939_22 = "j1939_22_frames"  # counted as FD frames too
    UNREADABLE = "unreadable"
    CUT_OFF = "cut_off"
    DUPLICATE = "duplicates"
    OTHER_BUS = "other_bus_frames"
    OTHER_CHANNEL = "other_channel_frames"
    OTHER_FILE = "other_file_frames"
    RESTORED = "restored_frames"
    WRAP = "clock_wraps"
    REORDERED = "reordered"
    WILD_TIME = "wild_times"
    CLOCK_RESET = "clock_resets"
    GAP = "gaps"
    REPEATED_TIME = "repeated_times"
    REJECTED = "rejected_rows"
    EMPTY_CELL = "empty_cells"
    FILLED = "filled_gaps"
    SHORT = "padded_frames"


NOT_J1939 = (Kind.STANDARD, Kind.ERROR, Kind.REMOTE, Kind.FD, Kind.J1939_22)
_NOTES = {
    Kind.J1939_22: "this bus speaks J1939-22 on CAN FD, which truckagent does not read; "
    "record a classic J1939 bus, such as the FMS port",
    Kind.RESTORED: "frames were logged only on change; {n} repeat{s} put back",
    Kind.FILLED: "{n} gap{s} that the export seems to have filled in, left out",
    Kind.SHORT: "{n} short frame{s}, read as far as they go",
    Kind.WRAP: "{n} wrap{s} of the logger's clock undone",
    Kind.OTHER_FILE: "{n} frame{s} left out because an earlier file has the same message at the "
    "same time with other data; are the files of one truck and one clock?",
    Kind.CUT_OFF: "the file is cut off; it was read up to the last whole {item}",
    Kind.UNREADABLE: "{n} unreadable {piece}{s} left out",
    Kind.CLOCK_RESET: "{n} clock reset{s} or joined recording{s}, continued after a gap",
    Kind.GAP: "{n} gap{s} in time",
    Kind.WILD_TIME: "{n} {item}{s} with a wild time stamp left out",
    Kind.REORDERED: "{n} {item}{s} slightly out of order, sorted by time",
    Kind.REPEATED_TIME: "{n} row{s} left out for repeating the time before",
    Kind.DUPLICATE: "{n} frame{s} recorded twice, read once",
    Kind.OTHER_BUS: "{n} frame{s} left out because another channel carries the same message, "
    "perhaps from another bus; --channel chooses one bus",
    Kind.OTHER_CHANNEL: "{n} frame{s} on other channels left out",
    Kind.ERROR: "{n} error frame{s} left out",
    Kind.STANDARD: "{n} frame{s} with an 11-bit identifier left out",
    Kind.REMOTE: "{n} remote frame{s} left out",
    Kind.FD: "{n} CAN FD frame{s} left out",
    Kind.REJECTED: "{n} row{s} marked as rejected left out",
    Kind.EMPTY_CELL: "{n} empty cell{s}",
    Kind.EVENT: "{n} logger event{s} skipped",
    Kind.COMMENT: "{n} comment or header line{s} skipped",
}


class ReadCounts:
    """Counts for one pass over a recording. `item` and `piece` are nouns for the notes."""

    def __init__(self, item: str = "frame", piece: str = "line") -> None:
        self.item, self.piece = item, piece
        self.counts: dict[str, int] = {f"{item}s": 0} | {kind.value: 0 for kind in Kind}
        self.details: dict[Kind, str] = {}
        self.channels: dict[str, int] = {}
        self.used_channels: set[int] = set()  # those with 29-bit frames
        self.origin_s = 0.0  # the Unix time from which the stamps count, if the file says
        self.is_decoded = False  # it holds values, not frames
        self.mapped_from: set[tuple[int, str]] = set()  # identifiers that a map names, by channel
        self._remarks: dict[str, tuple[str, bool]] = {}

    def scratch(self) -> "ReadCounts":
        """For another pass over the same file, whose counts are not wanted."""
        other = ReadCounts(self.item, self.piece)
        other.channels = self.channels
        return other

    def absorb(self, other: "ReadCounts", file_name: str) -> None:
        for key, count in other.counts.items():
            self.counts[key] += count
        for kind, detail in other.details.items():
            self.details.setdefault(kind, f"{file_name}: {detail}")
        if other.counts[Kind.CUT_OFF]:
            self.details.setdefault(Kind.CUT_OFF, file_name)
        self.mapped_from |= other.mapped_from
        self._remarks = other._remarks | self._remarks
        self.used_channels.update(map(self.channel_index, other.channel_names()))

    def remark(self, subject: str, text: str, spoils: bool = False) -> None:
        """One note for each subject. `spoils` if it may cost the estimate."""
        self._remarks.setdefault(subject, (text, spoils))

    def note_offset(self, channel: str, reference: str, ahead_s: float, evidence: str) -> None:
        self.remark(
            f"clock of {channel}",
            f"the clock of channel {channel} is {abs(ahead_s):,.2f} s "
            f"{'ahead of' if ahead_s > 0 else 'behind'} that of {reference}, by {evidence}; "
            "it was set right",
        )

    def channel_names(self) -> list[str]:
        return [name for name, index in self.channels.items() if index in self.used_channels]

    def add(self, kind: Kind, count: int = 1, detail: str = "") -> None:
        """Count something. The first `detail` given for a kind goes into its note."""
        self.counts[kind] += count
        if kind is Kind.J1939_22:
            self.counts[Kind.FD] += count
        if detail and count:
            self.details.setdefault(kind, detail)

    def add_unreadable(self, line_number: int, line: str) -> None:
        self.add(Kind.UNREADABLE, detail=f"first at line {line_number}: {line.strip()[:70]!r}")

    def cut_off(self) -> None:
        self.counts[Kind.CUT_OFF] = 1

    def channel_index(self, name: str) -> int:
        return self.channels.setdefault(name, len(self.channels))

    def notes(self) -> list[str]:
        remarks = [text for text, _ in self._remarks.values()]
        return remarks + [self._note(kind) for kind in _NOTES if self.counts[kind]]

    def troubles(self) -> list[str]:
        """The notes on what may have cost the estimate."""
        kinds = [Kind.J1939_22, Kind.CLOCK_RESET, Kind.OTHER_FILE, Kind.RESTORED, Kind.FILLED]
        kinds.append(Kind.SHORT)
        kinds += filter(self._is_common, (Kind.ERROR, Kind.UNREADABLE, Kind.WILD_TIME, Kind.FD))
        remarks = [text for text, spoils in self._remarks.values() if spoils]
        return remarks + [self._note(kind) for kind in kinds if self.counts[kind]]

    def _is_common(self, kind: Kind) -> bool:
        return 10 * self.counts[kind] > self.counts[f"{self.item}s"]

    def _note(self, kind: Kind) -> str:
        count = self.counts[kind]
        plural = "" if count == 1 else "s"
        note = _NOTES[kind].format(n=f"{count:,}", s=plural, item=self.item, piece=self.piece)
        if kind is Kind.ERROR and self._is_common(kind):
            note += ": check the bit rate (250 or 500 kbit/s), the wiring and the termination"
        return f"{note} ({self.details[kind]})" if kind in self.details else note
