"""The ledger's tables, and what can be read from them when they are damaged."""

import contextlib
import json
import sqlite3
import time
import uuid
from pathlib import Path
from typing import Any, NamedTuple

from truckagent.errors import InputError

Json = dict[str, Any]

FORMAT_VERSION = 2
MAX_ROWS = 20_000  # of each table: two years of a tipper's loads, in about 20 MB
TABLES = ("loads", "tickets")
_FORMAT_1 = (
    "CREATE TABLE ledger (identity TEXT NOT NULL, revision INTEGER NOT NULL)",
    "CREATE TABLE loads (place INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, "
    "record TEXT NOT NULL, revision INTEGER UNIQUE)",
    "CREATE TABLE tickets (place INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, "
    "record TEXT NOT NULL)",
)
# In format 1 a ticket had no revision, and a load had none until it was finished.
_FORMAT_2 = (
    "ALTER TABLE loads ADD COLUMN finished INTEGER NOT NULL DEFAULT 1",
    "UPDATE loads SET finished = 0, revision = place + (SELECT revision FROM ledger) "
    "WHERE revision IS NULL",
    "UPDATE ledger SET revision = max(revision, (SELECT ifnull(max(revision), 0) FROM loads))",
    "CREATE INDEX unfinished ON loads (id) WHERE finished = 0",
    "CREATE TABLE retracted (id TEXT PRIMARY KEY, record TEXT NOT NULL, revision INTEGER UNIQUE)",
    "ALTER TABLE tickets ADD COLUMN revision INTEGER",
    "CREATE UNIQUE INDEX ticket_revisions ON tickets (revision)",
    "PRAGMA user_version = 2",
)


class Damaged(Exception):
    """What SQLite accepts, and is no ledger all the same."""


class Remains(NamedTuple):
    loads: list[Json]
    tickets: list[Json]
    revision: int


def connect(path: Path, mode: str, patience_s: float) -> contextlib.closing[sqlite3.Connection]:
    address = f"{path.absolute().as_uri()}?mode={mode}"
    database = sqlite3.connect(address, patience_s, isolation_level=None, uri=True)
    database.text_factory = lambda raw: raw.decode(errors="replace")
    return contextlib.closing(database)


def version_of(database: sqlite3.Connection, path: Path) -> int:
    """0 for an empty file. Raises InputError."""
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: its format is {version}; a newer truckagent wrote it")
    return version


def upgrade(database: sqlite3.Connection, version: int, revision: int = 0) -> None:
    """Within the caller's transaction. A new ledger's revisions begin above `revision`."""
    if version < 1:
        for statement in _FORMAT_1:
            database.execute(statement)
        # From the date, so that they also lie above those of a ledger that was lost whole.
        first = max(revision, int(time.time()))
        database.execute("INSERT INTO ledger VALUES (?, ?)", (uuid.uuid4().hex, first))
    if version < 2:
        for statement in _FORMAT_2:
            database.execute(statement)


def parsed(record: Any) -> Json:
    """Raises Damaged."""
    with contextlib.suppress(ValueError, TypeError):
        if isinstance(content := json.loads(record), dict) and "id" in content:
            return content
    raise Damaged("a record is not JSON")


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    broken = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
    # SQLITE_ERROR is a table or column that is gone. A damaged schema may not even be text.
    return broken or code == sqlite3.SQLITE_ERROR or isinstance(error, Damaged | UnicodeError)


def check(database: sqlite3.Connection) -> None:
    """Reads every page, all within SQLite, so that it holds up no other thread. Raises Damaged."""
    if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise Damaged(verdict.splitlines()[-1])
    for table in TABLES:
        if database.execute(f"SELECT 1 FROM {table} WHERE NOT json_valid(record)").fetchone():
            raise Damaged("a record is not JSON")


def remains_of(path: Path) -> Remains:
    """Every record of a damaged file that can still be read."""
    with connect(path, "ro", 0) as database:

        def rows(query: str, *values: int) -> list[Any]:
            try:
                return database.execute(query, values).fetchall()
            except (sqlite3.DatabaseError, UnicodeError):
                return []

        def numbers(*queries: str) -> list[int]:
            return [row[0] for query in queries for row in rows(query) if type(row[0]) is int]

        rows("PRAGMA writable_schema = ON")  # or a file that was cut short is refused whole
        rows("BEGIN")
        found: dict[str, list[Json]] = {table: [] for table in TABLES}
        for table, records in found.items():
            ends = numbers(f"SELECT min(place) FROM {table}", f"SELECT max(place) FROM {table}")
            known = min(ends, default=0)
            # One at a time, since a scan ends at the first bad page.
            for place in range(max(known - MAX_ROWS, 0), known + MAX_ROWS + 1):
                for (record,) in rows(f"SELECT record FROM {table} WHERE place = ?", place):
                    with contextlib.suppress(Damaged):
                        records.append(parsed(record))
        revisions = numbers("SELECT revision FROM ledger", "SELECT max(revision) FROM loads")
    return Remains(found["loads"], found["tickets"], max(revisions, default=0) % (1 << 53))
