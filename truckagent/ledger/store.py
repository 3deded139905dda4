"""The ledger: an SQLite file that the daemon writes and anyone in its group may read."""

import contextlib
import json
import logging
import sqlite3
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from truckagent.errors import InputError

log = logging.getLogger(__name__)

Json = dict[str, Any]

FORMAT_VERSION = 1
MAX_ROWS = 20_000  # of each table: two years of a tipper's loads, in about 20 MB
_DATES = ("from_s", "until_s", "from_time", "until_time", "time_s", "time")
_SCHEMA = f"""
BEGIN;
CREATE TABLE ledger (identity TEXT NOT NULL, revision INTEGER NOT NULL);
INSERT INTO ledger VALUES ('{{identity}}', 0);
CREATE TABLE loads (
    place INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, record TEXT NOT NULL,
    revision INTEGER UNIQUE  -- null until the load is finished
);
CREATE TABLE tickets (place INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, record TEXT NOT NULL);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class News(NamedTuple):
    loads: list[Json]
    waiting: int  # these and those beyond them
    identity: str
    revision: int  # of the last of these


class Ledger:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "ledger.sqlite"

    def write(self, series: str, loads: Sequence[Json], tickets: Sequence[Json]) -> None:
        """All or nothing, and harmless to repeat. A damaged file is set aside, never deleted."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._write(series, loads, tickets)
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode & 0xFF not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise
            aside = self.path.with_name(f"{self.path.name}.corrupt-{uuid.uuid4().hex[:6]}")
            self.path.replace(aside)
            log.warning("%s is unusable (%s); set aside as %s", self.path, error, aside.name)
            self._write(series, loads, tickets)

    def _write(self, series: str, loads: Sequence[Json], tickets: Sequence[Json]) -> None:
        with contextlib.closing(sqlite3.connect(self.path)) as database:
            # Not WAL, whose readers must be able to write. EXTRA also syncs the journal's removal.
            database.execute("PRAGMA synchronous = EXTRA")
            if not self._version(database):
                database.executescript(_SCHEMA.format(identity=uuid.uuid4().hex))
            with database:
                _close_or_drop_unfinished(database, series, {load["id"] for load in loads})
                for load in loads:
                    _put_load(database, load)
                for ticket in tickets:
                    _put_ticket(database, ticket)
                for table in ("loads", "tickets"):
                    newest = f"(SELECT max(place) FROM {table})"
                    database.execute(f"DELETE FROM {table} WHERE place <= {newest} - {MAX_ROWS}")

    def read(self) -> tuple[list[Json], list[Json]]:
        """Loads and tickets, oldest first. Raises InputError."""
        loads, tickets = self._select(
            "SELECT record FROM loads ORDER BY place", "SELECT record FROM tickets ORDER BY place"
        )
        return [json.loads(row[0]) for row in loads], [json.loads(row[0]) for row in tickets]

    def news(self, identity: str, revision: int, most: int) -> News:
        """The finished loads that changed after that revision. Of another ledger, all are news."""
        newer = (
            "FROM loads, ledger WHERE loads.revision > CASE WHEN identity = :identity "
            "AND ledger.revision >= :revision THEN :revision ELSE 0 END"
        )
        rows, count = self._select(
            f"SELECT identity, loads.revision, record {newer} ORDER BY loads.revision LIMIT :most",
            f"SELECT count(*) {newer}",
            identity=identity,
            revision=revision,
            most=most,
        )
        if not rows:
            return News([], 0, identity, revision)
        return News([json.loads(row[2]) for row in rows], count[0][0], *rows[-1][:2])

    def _select(self, *queries: str, **values: object) -> list[list[Any]]:
        with self._reading() as database:
            return [database.execute(q, values).fetchall() if database else [] for q in queries]

    @contextlib.contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection | None]:
        try:
            if not self.path.exists():
                yield None
                return
            # It falls back to reading only, but can roll back a cut-off write where it may.
            address = f"{self.path.absolute().as_uri()}?mode=rw"
            with contextlib.closing(sqlite3.connect(address, uri=True)) as database:
                database.execute("BEGIN")
                yield database if self._version(database) else None
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"{self.path}: cannot read the ledger: {error}") from error

    def _version(self, database: sqlite3.Connection) -> int:
        version: int = database.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise InputError(f"{self.path}: its format is {version}; a newer truckagent wrote it")
        return version


def _close_or_drop_unfinished(database: sqlite3.Connection, series: str, ids: set[str]) -> None:
    """Another series ended with a lost state or a new calibration. Ours may have thought again."""
    for load_id, record in database.execute(
        "SELECT id, record FROM loads WHERE revision IS NULL"
    ).fetchall():
        if not load_id.startswith(f"{series}-"):
            _put_load(database, json.loads(record) | {"finished": True})
        elif load_id not in ids:
            database.execute("DELETE FROM loads WHERE id = ?", (load_id,))


def _as_first_dated(record: Json, stored: Json) -> Json:
    """The computer's clock may have been set since."""
    return record | {key: stored[key] for key in _DATES if key in stored}


def _put_load(database: sqlite3.Connection, load: Json) -> None:
    row = database.execute("SELECT record FROM loads WHERE id = ?", (load["id"],)).fetchone()
    stored = json.loads(row[0]) if row else None
    if stored and stored["finished"]:
        # Only a ticket changes a finished load. Another tare is for the loads to come.
        if stored["ticket_kg"] == load["ticket_kg"] or not load["finished"]:
            return
        load = _as_first_dated(load, stored)
    elif stored == load:
        return
    revision = None
    if load["finished"]:
        database.execute("UPDATE ledger SET revision = revision + 1")
        revision = database.execute("SELECT revision FROM ledger").fetchone()[0]
    database.execute(
        "INSERT INTO loads (id, record, revision) VALUES (?, ?, ?) "
        "ON CONFLICT (id) DO UPDATE SET record = excluded.record, revision = excluded.revision",
        (load["id"], json.dumps(load, allow_nan=False), revision),
    )


def _put_ticket(database: sqlite3.Connection, ticket: Json) -> None:
    row = database.execute("SELECT record FROM tickets WHERE id = ?", (ticket["id"],)).fetchone()
    record = json.dumps(_as_first_dated(ticket, json.loads(row[0]) if row else {}), allow_nan=False)
    if not row or row[0] != record:
        database.execute(
            "INSERT INTO tickets (id, record) VALUES (?, ?) "
            "ON CONFLICT (id) DO UPDATE SET record = excluded.record",
            (ticket["id"], record),
        )
