"""Files of CAN frames or of decoded signals. docs/reference/recordings.md lists the formats."""

from pathlib import Path

from truckagent.errors import InputError
from truckagent.files.csvfile import NoHeaderError
from truckagent.files.textfile import StreamedFile
from truckagent.recordings.formats import blf, mf4, text
from truckagent.recordings.formats.framelog import FrameLog
from truckagent.recordings.formats.table import SignalTable, TableBlock

__all__ = ["FrameLog", "SignalTable", "TableBlock", "open_recording"]


def open_recording(
    path: Path, channel: str | None = None, *, need_time: bool = True
) -> FrameLog | SignalTable:
    """Recognise a recording by its content. Reading it may raise InputError too.

    `channel` keeps one CAN channel, named as in the file. A log without usable time stamps is
    refused unless `need_time` is false.
    """
    file = StreamedFile(path)
    if file.head.startswith(blf.MARK):
        return FrameLog(file, "BLF", blf.read, channel, need_time=need_time)
    if file.head.startswith(mf4.MARKS):
        return FrameLog(file, "MF4", mf4.read, channel, need_time=need_time)
    lines = file.first_lines()
    if reader := text.recognise(lines):
        if need_time and not reader.timed:
            raise InputError(
                f"{path}: this candump output has no time stamps, and a mass cannot be estimated "
                "without them; record with candump -l or candump -ta"
            )
        return FrameLog(file, reader.name, reader.read, channel, reader.timed, need_time)
    try:
        table = SignalTable(path)
    except NoHeaderError:
        first = next(line.strip() for line in lines if line.strip())
        raise InputError(
            f"{path}: found no CAN frames and no signal table; it begins {first[:80]!r}. "
            "The formats are candump, ASC, BLF, TRC, MF4, python-can, SavvyCAN, CLX000, "
            "and CSV with the columns time_s, force_n, accel_mps2 and speed_mps"
        ) from None
    if channel is not None:
        raise InputError(f"{path}: a signal table has no channel {channel!r} to choose")
    return table
