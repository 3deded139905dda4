"""The ledger: an SQLite file that the daemon writes and anyone in its group may read."""

import contextlib
import json
import logging
import math
import os
import shutil
import sqlite3
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from truckagent.errors import InputError
from truckagent.files.atomic import replacing
from truckagent.ledger import schema
from truckagent.ledger.schema import MAX_ROWS, Damaged, Json, connect, parsed

log = logging.getLogger(__name__)

Result = TypeVar("Result")

_WRITER_WAITS_S = 0.5  # our own readers are done sooner, and a ticket's answer waits for 4 s
_READER_WAITS_S = 5.0
_CHECK_EVERY_S = 600.0
_FAILURES = (sqlite3.Error, Damaged, UnicodeError)
_DATES = ("from_s", "until_s", "from_time", "until_time", "time_s", "time")
_WEIGHTS = (
    *("mass_kg", "interval_kg", "ticket_kg", "gross_kg", "basis"),
    *("payload_kg", "payload_interval_kg", "limit"),
)


class News(NamedTuple):
    loads: list[Json]  # each with its `revision`
    waiting: int  # these loads and those beyond them
    identity: str
    revision: int  # of the last of these loads and tickets
    tickets: list[Json]


class Ledger:
    """Whoever finds the file damaged sets it aside, and puts what is left of it in its place."""

    def __init__(self, folder: Path, name: str = "ledger.sqlite") -> None:
        self.path = folder / name
        self.notes: list[str] = []  # on damage that was found
        self._checked_s, self._written_ns = -math.inf, 0

    def write(self, series: str, loads: Sequence[Json], tickets: Sequence[Json]) -> None:
        """All or nothing, and harmless to repeat."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        if self.path.exists() and self.path.stat().st_mtime_ns != self._written_ns:
            self._checked_s = -math.inf  # another program has been at it
        try:
            self._write_past_readers(series, loads, tickets)
        except _FAILURES as error:
            if not schema.is_damage(error):
                raise
            self._set_aside(error)
            self._write_past_readers(series, loads, tickets)
        self._written_ns = self.path.stat().st_mtime_ns

    def _write_past_readers(
        self, series: str, loads: Sequence[Json], tickets: Sequence[Json]
    ) -> None:
        try:
            self._write(self.path, series, loads, tickets)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or self._journal.exists():
                raise
            # The reader keeps the file that it has open, and a copy takes over the name. WAL
            # would also do, but then a reader needs write access, and the ledger is three files.
            with self._successor() as draft:
                shutil.copyfile(self.path, draft)
                self._write(draft, series, loads, tickets)

    def _write(
        self, path: Path, series: str, loads: Sequence[Json], tickets: Sequence[Json]
    ) -> None:
        with connect(path, "rwc", _WRITER_WAITS_S) as database, database:
            database.execute("PRAGMA synchronous = EXTRA")  # also syncs the journal's removal
            database.execute("BEGIN EXCLUSIVE")
            schema.upgrade(database, schema.version_of(database, self.path))
            if time.monotonic() - self._checked_s >= _CHECK_EVERY_S:
                schema.check(database)  # a write touches too few pages to come upon damage
                self._checked_s = time.monotonic()
            _settle_unfinished(database, series, {load["id"] for load in loads})
            _put(database, loads, tickets)

    def read(self, mend: bool = True) -> tuple[list[Json], list[Json]]:
        """Loads and tickets, oldest first. Raises InputError.

        Without `mend`, or without the right to, a damaged file is read as far as it can be.
        """

        def everything(database: sqlite3.Connection) -> tuple[list[Json], list[Json]]:
            schema.check(database)
            # Fetched first and parsed afterward, to hold the lock briefly.
            queries = (f"SELECT record FROM {table} ORDER BY place" for table in schema.TABLES)
            loads, tickets = (database.execute(query).fetchall() for query in queries)
            database.rollback()
            return [parsed(row[0]) for row in loads], [parsed(row[0]) for row in tickets]

        try:
            return self._query(everything, mend) or ([], [])
        except Damaged as error:
            loads, tickets, _ = schema.remains_of(self.path)
            if not loads and not tickets:
                raise InputError(f"{self.path}: cannot read the ledger: {error}") from error
            self.notes.append(f"{self.path} is damaged ({error}), so loads may be missing")
            return loads, tickets

    def news(self, identity: str, revision: int, most: int) -> News:
        """What changed after that revision. Of another ledger, all is news. Raises InputError."""

        def newer(database: sqlite3.Connection) -> News:
            ours, latest = _identity_and_revision(database)
            after = revision if ours == identity and revision <= latest else 0
            tables, where = _revised_tables(database), "revision > ? ORDER BY revision LIMIT ?"
            loads, tickets = (_revised(database, table, where, after, most) for table in tables)
            last = max(sorted(one["revision"] for one in loads + tickets)[:most], default=after)
            query = f"SELECT count(*) FROM {tables[0]} WHERE revision > ?"
            waiting = database.execute(query, (after,)).fetchone()[0]
            loads = [load for load in loads if load["revision"] <= last]
            tickets = [ticket for ticket in tickets if ticket["revision"] <= last]
            return News(loads, waiting, ours, last, tickets)

        return self._answer(newer) or News([], 0, identity, revision, [])

    def load(self, load_id: str) -> Json | None:
        """That load, as `news` would give it. Raises InputError."""
        found = self._answer(
            lambda base: _revised(base, _revised_tables(base)[0], "id = ?", load_id)
        )
        return found[0] if found else None

    def tickets_named(self, name: str) -> list[Json]:
        """Those with this id or reference, oldest first. Raises InputError."""
        query = "SELECT record FROM tickets WHERE instr(record, ?) ORDER BY place"
        found = self._answer(
            lambda base: [parsed(row[0]) for row in base.execute(query, (json.dumps(name),))]
        )
        return [one for one in found or [] if name in (one["id"], *one.get("references", ()))]

    def _answer(self, ask: Callable[[sqlite3.Connection], Result]) -> Result | None:
        try:
            return self._query(ask, mend=True)
        except Damaged as error:
            cause = f"it is damaged ({error}); the daemon will set it aside"
            raise InputError(f"{self.path}: cannot read the ledger: {cause}") from error

    def _query(self, ask: Callable[[sqlite3.Connection], Result], mend: bool) -> Result | None:
        """None if there is no ledger yet. Raises InputError, and Damaged if the file stays."""
        try:
            with self._reading() as database:
                return ask(database) if database else None
        except (*_FAILURES, OSError) as error:
            if not schema.is_damage(error):
                raise InputError(f"{self.path}: cannot read the ledger: {error}") from error
            if mend:
                with contextlib.suppress(OSError, sqlite3.Error):
                    self._set_aside(error)
                    return self._query(ask, mend=False)
            raise Damaged(str(error)) from error

    @contextlib.contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection | None]:
        if not self.path.exists():
            yield None
            return
        with contextlib.ExitStack() as stack:

            def opened(path: Path) -> sqlite3.Connection | None:
                # "rw" falls back to reading only, but can undo a cut-off write where it may.
                database = stack.enter_context(connect(path, "rw", _READER_WAITS_S))
                database.execute("BEGIN")
                return database if schema.version_of(database, self.path) else None

            try:
                database = opened(self.path)
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode == sqlite3.SQLITE_BUSY or not self._journal.exists():
                    raise
                # Undoing a write that a power cut ended needs write access, so do it in a copy.
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                for path in (self._journal, self.path):
                    shutil.copyfile(path, folder / path.name)
                database = opened(folder / self.path.name)
            yield database

    @property
    def _journal(self) -> Path:
        return self.path.with_name(f"{self.path.name}-journal")

    @contextlib.contextmanager
    def _successor(self) -> Iterator[Path]:
        """A draft that takes the file's place, with its owner: root may be the one who reads."""
        old = self.path.stat()
        with replacing(self.path) as draft:
            draft.write_bytes(b"")
            with contextlib.suppress(PermissionError):
                os.chown(draft, old.st_uid, old.st_gid)
            if draft.stat().st_uid != old.st_uid and not os.access(self.path, os.W_OK):
                raise PermissionError("the daemon could not write a file of ours")
            draft.chmod(old.st_mode)
            yield draft
            with draft.open("rb") as file:
                os.fsync(file.fileno())

    def _set_aside(self, cause: Exception) -> None:
        aside = self.path.with_name(f"{self.path.name}.corrupt-{uuid.uuid4().hex[:6]}")
        with self._successor() as draft, connect(draft, "rw", 0) as database, database:
            shutil.copy(self.path, aside)
            loads, tickets, revision = schema.remains_of(aside)
            database.execute("BEGIN")
            schema.upgrade(database, 0, revision)
            _put(database, [load for load in loads if "finished" in load], tickets)
            self._journal.unlink(missing_ok=True)  # it belongs to the damaged file
        self.notes.append(
            f"{self.path} was damaged ({cause}); it is set aside as {aside.name}, "
            f"and {len(loads)} loads were saved from it"
        )
        log.warning("%s", self.notes[-1])


def _identity_and_revision(database: sqlite3.Connection) -> tuple[str, int]:
    row = database.execute("SELECT identity, revision FROM ledger").fetchone()
    if not row or not isinstance(row[1], int):
        raise Damaged("it has lost its revision")
    return str(row[0]), row[1]


def _revised_tables(database: sqlite3.Connection) -> tuple[str, str]:
    """Where loads and tickets are, with their revisions. A reader cannot upgrade format 1."""
    if database.execute("PRAGMA user_version").fetchone()[0] == 1:
        return "loads", "(SELECT record, NULL AS revision FROM tickets)"
    return "(SELECT id, record, revision FROM loads UNION ALL SELECT * FROM retracted)", "tickets"


def _revised(database: sqlite3.Connection, table: str, where: str, *values: Any) -> list[Json]:
    query = f"SELECT record, revision FROM {table} WHERE {where}"
    return [parsed(row[0]) | {"revision": row[1]} for row in database.execute(query, values)]


def _next_revision(database: sqlite3.Connection) -> int:
    database.execute("UPDATE ledger SET revision = revision + 1")
    return _identity_and_revision(database)[1]


def _settle_unfinished(database: sqlite3.Connection, series: str, listed: set[str]) -> None:
    """Deals with the unfinished loads that the daemon no longer lists.

    One of an earlier series is finished as it stands: the state that knew it is gone. One of this
    series has turned out to be part of the load before it, and the fleet must be told so.
    """
    query = "SELECT id, record FROM loads WHERE finished = 0"
    for load_id, record in database.execute(query).fetchall():
        if not load_id.startswith(f"{series}-"):
            _put_load(database, parsed(record) | {"finished": True})
        elif load_id not in listed:
            void = parsed(record) | dict.fromkeys(_WEIGHTS) | {"status": "none", "retracted": True}
            database.execute("DELETE FROM loads WHERE id = ?", (load_id,))
            database.execute(
                "INSERT OR REPLACE INTO retracted VALUES (?, ?, ?)",
                (load_id, json.dumps(void), _next_revision(database)),
            )


def _put(database: sqlite3.Connection, loads: Sequence[Json], tickets: Sequence[Json]) -> None:
    for load in loads:
        _put_load(database, load)
    for ticket in tickets:
        _put_ticket(database, ticket)
    for table in (*schema.TABLES, "retracted"):
        newest = f"(SELECT max(rowid) FROM {table})"
        database.execute(f"DELETE FROM {table} WHERE rowid <= {newest} - {MAX_ROWS}")


def _with_first_dates(record: Json, stored: Json) -> Json:
    """A restart shifts the daemon's times a little. Only a better clock may change a date."""
    if record.get("clock") != stored.get("clock") and "clock" in stored:
        return record
    return record | {key: stored[key] for key in _DATES if key in stored}


def _put_load(database: sqlite3.Connection, load: Json) -> None:
    row = database.execute("SELECT record FROM loads WHERE id = ?", (load["id"],)).fetchone()
    stored = parsed(row[0]) if row else {}
    if stored.get("finished"):
        # Only a ticket or a date changes a finished load. Another tare is for the loads to come.
        load = _with_first_dates(load, stored)
        same = all(load.get(key) == stored.get(key) for key in ("ticket_kg", *_DATES))
        if same or not load["finished"]:
            return
    record = json.dumps(load, allow_nan=False)
    if row and row[0] == record:
        return
    database.execute("DELETE FROM retracted WHERE id = ?", (load["id"],))
    database.execute(
        "INSERT INTO loads (id, record, revision, finished) VALUES (?, ?, ?, ?) ON CONFLICT (id) "
        "DO UPDATE SET record = excluded.record, revision = excluded.revision, "
        "finished = excluded.finished",
        (load["id"], record, _next_revision(database), bool(load["finished"])),
    )


def _put_ticket(database: sqlite3.Connection, ticket: Json) -> None:
    row = database.execute("SELECT record FROM tickets WHERE id = ?", (ticket["id"],)).fetchone()
    record = json.dumps(_with_first_dates(ticket, parsed(row[0]) if row else {}), allow_nan=False)
    if not row or row[0] != record:
        database.execute(
            "INSERT INTO tickets (id, record, revision) VALUES (?, ?, ?) "
            "ON CONFLICT (id) DO UPDATE SET record = excluded.record, revision = excluded.revision",
            (ticket["id"], record, _next_revision(database)),
        )
