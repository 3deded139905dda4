"""Tells the text formats apart by trying each on the first lines."""

from collections.abc import Iterator, Sequence

from truckagent.analysis.logs.asc import Asc
from truckagent.analysis.logs.batch import Batch
from truckagent.analysis.logs.candump import CandumpLog, CandumpScreen
from truckagent.analysis.logs.delimited import Clx000, PythonCanCsv, PythonCanText, SavvyCan
from truckagent.analysis.logs.lines import LineFormat
from truckagent.analysis.logs.tally import NOT_J1939, Tally
from truckagent.analysis.logs.trc import Trc
from truckagent.textfile import StreamedFile

FORMATS: tuple[type[LineFormat], ...] = (
    CandumpLog,
    CandumpScreen,
    Asc,
    Trc,
    PythonCanCsv,
    PythonCanText,
    SavvyCan,
    Clx000,
)
_HEAD_LINES = 600


class TextReader:
    def __init__(self, format: type[LineFormat], head: Sequence[str]) -> None:
        self._format, self._head = format, head
        trial = format(head)
        self.name, self.timed, self.announced = format.name, trial.timed, trial.announced
        parsed = map(trial.parse, map(str.strip, head))
        self.frames_in_head = sum(isinstance(p, tuple) or p in NOT_J1939 for p in parsed)

    def read(self, file: StreamedFile, tally: Tally) -> Iterator[Batch]:
        return self._format(self._head).batches(file, tally)


def recognise(lines: Sequence[str]) -> TextReader | None:
    """The reader for a file that begins with these lines, if it is a CAN log."""
    head = [line for line in lines if line.strip()]
    head = head[:_HEAD_LINES] + head[_HEAD_LINES:][-_HEAD_LINES // 10 :]
    candidates = []
    for format in FORMATS:
        reader = TextReader(format, head)
        if 2 * reader.frames_in_head > len(head):
            return reader
        candidates.append(reader)
    best = max(candidates, key=lambda reader: (reader.announced, reader.frames_in_head))
    return best if best.announced or 50 * best.frames_in_head > len(head) else None
