"""Trucks' ledgers and saved messages as one list, with each load once, as it last stood."""

import os
import re
from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path

from truckagent.errors import InputError
from truckagent.files.folders import files_in
from truckagent.fleet.saved_messages import holds_messages, read_messages
from truckagent.fleet.usable import usable, usable_of_ledger
from truckagent.ledger.records import Json
from truckagent.ledger.schema import MAX_ROWS
from truckagent.ledger.store import Ledger

_SERIES = re.compile(r"[\da-f]{8}(?=-t?\d+$)")  # drawn at random, so no two trucks share one
_NO_NAMES = ("ledger", "state", "truckagent", "lib", "var")


def files_of_loads(paths: Sequence[Path]) -> list[Path]:
    """The ledgers and saved messages among `paths`; none if they are a recording.

    Raises InputError.
    """
    found = {path: _files_in(path) for path in paths}
    if not any(found.values()):
        return []
    for path, files in found.items():
        if not path.exists():
            raise InputError(f"{path}: cannot read it: No such file or directory")
        if not files and (path.is_dir() or path.stat().st_size):  # a quiet day leaves it empty
            raise InputError(f"{path}: expected a ledger or saved messages, like the others named")
    return list({file.resolve(): file for files in found.values() for file in files}.values())


def gather(files: Sequence[Path]) -> tuple[list[Json], list[Json], list[str]]:
    """Loads and tickets, oldest first and each with its `vehicle`; and notes. Raises InputError."""
    notes: list[str] = []
    found = [(record, path) for path in files for record in _records_in(path, notes)]
    if notes and not found:
        raise InputError(notes[0])
    names = _names_of(files)
    owners = {_series(one): one["vehicle"] for one, _ in found if one.get("vehicle")}
    newest: dict[tuple[object, ...], Json] = {}
    for record, path in found:
        if series := _series(record):
            record["vehicle"] = record.get("vehicle") or owners.setdefault(series, names[path])
            key: tuple[object, ...] = (record["id"],)
        else:
            record["vehicle"] = record.get("vehicle") or names[path]
            # Each recording numbers its loads from 1.
            time_s = None if "-" in record["id"] else record.get("from_s", record.get("time_s"))
            key = record["vehicle"], record["id"], time_s
        if key not in newest or _recency(record) >= _recency(newest[key]):
            newest[key] = record
    loads = (one for one in newest.values() if "state" not in one and not one.get("retracted"))
    tickets = (one for one in newest.values() if "state" in one)
    return sorted(loads, key=itemgetter("from_s")), sorted(tickets, key=itemgetter("time_s")), notes


def _is_ledger(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return file.read(13) == b"SQLite format" or path.suffix == ".sqlite"
    except OSError:
        return path.suffix == ".sqlite"


def _files_in(path: Path) -> list[Path]:
    if not os.path.isdir(path):  # noqa: PTH112, since Path.is_dir raises for some names
        return [path] if _is_ledger(path) or holds_messages(path) else []
    inside = files_in(path)
    ledgers = [file for file in inside if file.suffix == ".sqlite"]
    messages = [file for file in inside if ".sqlite" not in file.name and holds_messages(file)]
    if messages and not ledgers and len(messages) < len(inside):
        from truckagent.recordings.formats import open_recording  # it takes a second to load

        try:
            open_recording(path)
        except InputError:
            return messages
        return []  # a recording, with what `loads --json` said of it
    return ledgers + messages


def _names_of(files: Sequence[Path]) -> dict[Path, str]:
    """For records that name no vehicle: `t1.sqlite` and `t1/state/ledger.sqlite` are t1's."""

    def name(path: Path) -> str:
        stem = Path(path.name.removesuffix(".gz")).stem
        names = (stem, *(folder.name for folder in path.absolute().parents))
        return next(one for one in names if one not in _NO_NAMES)

    return {path: name(path) or str(path) for path in files}


def _series(record: Json) -> str | None:
    found = _SERIES.match(record["id"])
    return found[0] if found else None


def _recency(record: Json) -> tuple[bool, int]:
    """Among those without a revision, the later in the files wins."""
    return record.get("finished", True), record.get("revision") or 0


def _records_in(path: Path, notes: list[str]) -> list[Json]:
    if _is_ledger(path):
        return usable_of_ledger(_of_ledger(path, notes), path, notes)
    found = (
        (record | {"vehicle": record.get("vehicle") or vehicle}, f"line {line}")
        for record, vehicle, line in read_messages(path, notes)
    )
    return usable(found, path, notes)


def _of_ledger(path: Path, notes: list[str]) -> list[Json]:
    """It is somebody's copy, so a damaged one is read as far as it can be, and left as it is."""
    ledger = Ledger(path.parent, path.name)
    loads, tickets = ledger.read(mend=False)
    notes += ledger.notes
    if not loads:
        notes.append(f"{path}: found no loads there")
    if ledger.notes:
        return [*loads, *tickets]
    news = ledger.news("", 0, 3 * MAX_ROWS)  # with revisions, and the loads that were retracted
    return list({one["id"]: one for one in (*loads, *tickets, *news.loads, *news.tickets)}.values())
