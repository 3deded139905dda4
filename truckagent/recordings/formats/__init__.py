"""Files of CAN frames or of decoded signals. docs/reference/recordings.md lists the formats."""

import os
from pathlib import Path

from truckagent.errors import InputError
from truckagent.files.csvfile import NoHeaderError
from truckagent.files.textfile import StreamedFile
from truckagent.recordings.formats.framelog import FrameLog
from truckagent.recordings.formats.logfile import LogFile
from truckagent.recordings.formats.naming import Lookup
from truckagent.recordings.formats.source import Paths, RecordingFiles
from truckagent.recordings.formats.table import SignalTable, TableBlock
from truckagent.recordings.formats.tables import JoinedTables

__all__ = [
    "FrameLog",
    "Paths",
    "RecordingFiles",
    "SignalTable",
    "TableBlock",
    "open_recording",
    "recordings_in",
]


def open_recording(
    paths: Paths, channel: str | None = None, *, need_time: bool = True
) -> FrameLog | SignalTable:
    """Recognise a recording by its content. Reading it may raise InputError too.

    `channel` keeps one CAN channel, named as in the file. A log without usable time stamps is
    refused unless `need_time` is false. What else lies in a folder is left out, with a note.
    """
    source = RecordingFiles.of(paths)
    given, files = source.paths, source.files()
    logs, tables, skipped = [], [], []
    for path in files:
        try:
            found = _recognise(path, need_time, source.lookup)
        except InputError as error:
            # A logger that is switched off may leave its last file empty.
            if path in given and (len(files) == 1 or not _is_empty(path)):
                raise
            skipped.append(str(error).partition(". The formats")[0])
        else:
            logs += [found] if isinstance(found, LogFile) else []
            tables += [] if isinstance(found, LogFile) else [path]
    if logs:
        if named := [path for path in tables if path in given]:
            raise InputError(f"{named[0]}: a signal table cannot be joined to CAN frames")
        skipped += [f"{path}: a signal table among CAN recordings" for path in tables]
        return FrameLog(given[0], logs, channel, need_time, skipped, source.lookup)
    if not tables:
        cause = f"; {skipped[0]}" if skipped else ""
        raise InputError(f"{given[0]}: found no recording there{cause}")
    if channel is not None:
        raise InputError(f"{tables[0]}: a signal table has no channel {channel!r} to choose")
    if source.lookup.given:
        raise InputError(f"{tables[0]}: a table with the force in it needs no signal map")
    return JoinedTables(tables) if len(tables) > 1 else SignalTable(tables[0])


def recordings_in(paths: Paths) -> list[Path]:
    """The files that no output may replace: those named, and the CAN logs in named folders."""
    source = RecordingFiles.of(paths)

    def is_log(path: Path) -> bool:
        try:
            return LogFile.recognise(StreamedFile(path), source.lookup) is not None
        except InputError:
            return False

    files = source.files()
    logs = [path for path in files if path in source.paths or is_log(path)]
    return logs or files


def _is_empty(path: Path) -> bool:
    return os.path.isfile(path) and not path.stat().st_size  # noqa: PTH113


def _recognise(path: Path, need_time: bool, lookup: Lookup) -> LogFile | SignalTable:
    file = StreamedFile(path)
    if log := LogFile.recognise(file, lookup):
        if need_time and not log.timed:
            raise InputError(
                f"{path}: this candump output has no time stamps, and a mass cannot be estimated "
                "without them; record with candump -l or candump -ta"
            )
        return log
    try:
        return SignalTable(path)
    except NoHeaderError:
        first = next(line.strip() for line in file.first_lines() if line.strip())
        raise InputError(
            f"{path}: found no CAN frames and no signal table; it begins {first[:80]!r}. "
            "The formats are candump, ASC, BLF, TRC, MF4, pcap, python-can, SavvyCAN, BUSMASTER, "
            "Kvaser, CANedge, CLX000, cabana, and CSV with a time column and either id and data, "
            "or signals with their J1939 names, or force_n, accel_mps2 and speed_mps"
        ) from None
