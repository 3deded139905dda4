"""Tells the text formats apart by trying each on the first lines."""

from collections.abc import Iterator, Sequence

from truckagent.files.textfile import StreamedFile
from truckagent.recordings.formats.asc import Asc
from truckagent.recordings.formats.batch import Batch
from truckagent.recordings.formats.candump import CandumpLog, CandumpScreen
from truckagent.recordings.formats.delimited import Clx000, PythonCanCsv, PythonCanText, SavvyCan
from truckagent.recordings.formats.framecsv import FrameCsv
from truckagent.recordings.formats.lines import LineFormat
from truckagent.recordings.formats.tally import NOT_J1939, ReadCounts
from truckagent.recordings.formats.trc import Trc
from truckagent.recordings.formats.vendors import Busmaster, CanKing, Memorator

FORMATS: tuple[type[LineFormat], ...] = (
    CandumpLog,
    CandumpScreen,
    Asc,
    Trc,
    PythonCanCsv,
    PythonCanText,
    SavvyCan,
    Clx000,
    Busmaster,
    CanKing,
    Memorator,
    FrameCsv,
)
_HEAD_LINES = 600


class TextReader:
    def __init__(self, format: type[LineFormat], head: Sequence[str]) -> None:
        self._format = format
        trial = format(head)
        self.name, self.timed, self.announced = trial.name, trial.timed, trial.announced
        parsed = map(trial.parse, map(str.strip, head))
        self.frames_in_head = sum(isinstance(p, tuple) or p in NOT_J1939 for p in parsed)

    def read(self, file: StreamedFile, tally: ReadCounts) -> Iterator[Batch]:
        return self._format(_head(file.first_lines())).batches(file, tally)


def _head(lines: Sequence[str]) -> list[str]:
    head = [line for line in lines if line.strip()]
    return head[:_HEAD_LINES] + head[_HEAD_LINES:][-_HEAD_LINES // 10 :]


def recognise(lines: Sequence[str]) -> TextReader | None:
    """The reader for a file that begins with these lines, if it is a CAN log."""
    head = _head(lines)
    candidates = []
    for format in FORMATS:
        reader = TextReader(format, head)
        if 2 * reader.frames_in_head > len(head):
            return reader
        candidates.append(reader)
    best = max(candidates, key=lambda reader: (reader.announced, reader.frames_in_head))
    return best if best.announced or 50 * best.frames_in_head > len(head) else None
