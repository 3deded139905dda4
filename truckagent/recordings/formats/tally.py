"""What a reader met besides good data, and how that is told to the user."""

from enum import StrEnum


class Kind(StrEnum):
    """The keys of `counts`."""

    COMMENT = "comments"
    EVENT = "other_events"
    STANDARD = "standard_frames"
    ERROR = "error_frames"
    REMOTE = "remote_frames"
    FD = "fd_frames"
    UNREADABLE = "unreadable"
    CUT_OFF = "cut_off"
    DUPLICATE = "duplicates"
    OTHER_BUS = "other_bus_frames"
    OTHER_CHANNEL = "other_channel_frames"
    REORDERED = "reordered"
    WILD_TIME = "wild_times"
    CLOCK_RESET = "clock_resets"
    GAP = "gaps"
    REPEATED_TIME = "repeated_times"
    REJECTED = "rejected_rows"
    EMPTY_CELL = "empty_cells"


NOT_J1939 = (Kind.STANDARD, Kind.ERROR, Kind.REMOTE, Kind.FD)
_NOTES = {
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


class Tally:
    """Counts for one pass over a recording. `item` and `piece` are nouns for the notes."""

    def __init__(self, item: str = "frame", piece: str = "line") -> None:
        self.item, self.piece = item, piece
        self.counts: dict[str, int] = {f"{item}s": 0} | {kind.value: 0 for kind in Kind}
        self.details: dict[Kind, str] = {}
        self.remarks: list[str] = []
        self.channels: dict[str, int] = {}

    def add(self, kind: Kind, count: int = 1, detail: str = "") -> None:
        """Count something. The first `detail` given for a kind goes into its note."""
        self.counts[kind] += count
        if detail and count:
            self.details.setdefault(kind, detail)

    def add_unreadable(self, line_number: int, line: str) -> None:
        self.add(Kind.UNREADABLE, detail=f"first at line {line_number}: {line.strip()[:70]!r}")

    def cut_off(self) -> None:
        self.counts[Kind.CUT_OFF] = 1

    def channel_index(self, name: str) -> int:
        return self.channels.setdefault(name, len(self.channels))

    def notes(self) -> list[str]:
        notes = list(self.remarks)
        for kind, template in _NOTES.items():
            if count := self.counts[kind]:
                plural = "" if count == 1 else "s"
                note = template.format(n=f"{count:,}", s=plural, item=self.item, piece=self.piece)
                notes.append(f"{note} ({self.details[kind]})" if kind in self.details else note)
        return notes
