import contextlib
import os
import random
import signal
import sqlite3
import subprocess
import sys
import time

import pytest

from tests.ledger.records import load
from truckagent.errors import InputError
from truckagent.ledger import store
from truckagent.ledger.store import Ledger


@pytest.fixture
def ledger(tmp_path):
    return Ledger(tmp_path / "a folder?")


def ids(loads):
    return [one["id"] for one in loads]


def test_no_ledger_is_an_empty_one_and_reading_makes_none(ledger):
    assert ledger.read() == ([], [])
    assert ledger.news("", 0, 9).loads == []
    assert not ledger.path.parent.exists()


def plain(loads):
    return [{key: one[key] for key in one.keys() - {"revision"}} for one in loads]


def test_a_load_is_news_as_it_changes_and_once_finished_only_for_a_ticket(ledger):
    ledger.write("a", [load(1), load(2, finished=False)], [])
    first = ledger.news("", 0, 9)
    assert plain(first.loads) == [load(1), load(2, finished=False)]
    ledger.write("a", [load(1), load(2, finished=False)], [])
    assert ledger.news(first.identity, first.revision, 9).loads == []
    ledger.write("a", [load(1, mass_kg=1.0), load(2)], [])
    second = ledger.news(first.identity, first.revision, 9)
    assert plain(second.loads) == [load(2)]
    assert second.loads[0]["revision"] > first.loads[1]["revision"]
    ledger.write("a", [load(1, ticket_kg=30_100, from_s=5.0), load(2, from_s=5.0)], [])
    assert plain(ledger.news(*second[2:4], 9).loads) == [load(1, ticket_kg=30_100)]
    assert ledger.news("another ledger", second.revision, 1).waiting == 2


def test_tickets_are_news_in_turn_with_the_loads(ledger):
    ledger.write("a", [load(1)], [{"id": "t", "state": "waiting"}])
    ledger.write("a", [load(2), load(3)], [{"id": "t", "state": "waiting"}])
    first = ledger.news("", 0, 2)
    assert (ids(first.loads), ids(first.tickets), first.waiting) == (["a-1"], ["t"], 3)
    ledger.write("a", [], [{"id": "t", "state": "learned"}])
    second = ledger.news(first.identity, first.revision, 9)
    assert (ids(second.loads), second.tickets[0]["state"]) == (["a-2", "a-3"], "learned")


def test_only_another_clock_changes_the_dates_of_a_finished_load_or_a_ticket(ledger):
    def write(clock, time_s):
        ticket = {"id": "a-t1", "time_s": time_s, "clock": clock}
        ledger.write("a", [load(1, from_s=time_s, clock=clock)], [ticket])
        (stored_load,), (stored_ticket,) = ledger.read()
        return stored_load["from_s"], stored_ticket["time_s"]

    assert write("unset", 5.0) == (5.0, 5.0)
    assert write("unset", 9.0) == (5.0, 5.0)
    assert write("bus", 1.8e9) == (1.8e9, 1.8e9)
    assert write("bus", 1.9e9) == (1.8e9, 1.8e9)


def test_a_load_that_was_none_is_retracted_and_its_id_may_come_back(ledger):
    ledger.write("a", [load(1), load(2, finished=False)], [])
    sent = ledger.news("", 0, 9)
    ledger.write("a", [load(1)], [])
    (void,) = ledger.news(*sent[2:4], 9).loads
    assert (void["id"], void["retracted"], void["mass_kg"]) == ("a-2", True, None)
    assert ids(ledger.read()[0]) == ["a-1"]
    ledger.write("a", [load(1), load(2, finished=False)], [])
    (back,) = ledger.news(*sent[2:4], 9).loads
    assert back == ledger.load("a-2")
    assert (plain([back]), back["revision"] > void["revision"]) == ([load(2, finished=False)], True)


def test_the_last_load_of_a_lost_state_is_finished(ledger):
    ledger.write("a", [load(1, finished=False)], [])
    ledger.write("b", [load(1, "b", finished=False)], [])
    assert ledger.read()[0] == [load(1), load(1, "b", finished=False)]


@pytest.mark.parametrize("begin", ["BEGIN", "BEGIN EXCLUSIVE"])
def test_a_reader_that_keeps_the_file_open_blocks_no_write(ledger, begin):
    ledger.write("a", [load(1)], [])
    ledger.path.chmod(0o640)
    sent = ledger.news("", 0, 9)
    with contextlib.closing(sqlite3.connect(ledger.path)) as reader:
        reader.execute(begin)
        assert reader.execute("SELECT id FROM loads").fetchall() == [("a-1",)]
        ledger.write("a", [load(2)], [])
        ledger.write("a", [load(3)], [])
        assert ids(ledger.news(*sent[2:4], 9).loads) == ["a-2", "a-3"]
    assert ids(ledger.read()[0]) == ["a-1", "a-2", "a-3"]
    assert list(ledger.path.parent.iterdir()) == [ledger.path]
    assert ledger.path.stat().st_mode & 0o777 == 0o640


def test_it_is_bounded(ledger, monkeypatch):
    monkeypatch.setattr(store, "MAX_ROWS", 5)
    for number in range(12):
        ledger.write("a", [load(number)], [{"id": f"a-t{number}"}])
    loads, tickets = ledger.read()
    assert (ids(loads), len(tickets)) == ([f"a-{n}" for n in range(7, 12)], 5)


def test_a_newer_format_is_left_alone(ledger):
    ledger.write("a", [load(1)], [])
    database = sqlite3.connect(ledger.path)
    database.execute("PRAGMA user_version = 9")
    database.close()
    before = ledger.path.read_bytes()
    with pytest.raises(InputError, match="newer truckagent"):
        ledger.write("a", [load(2)], [])
    assert ledger.path.read_bytes() == before


WRITERS = """
import itertools, os, pathlib, sys
from truckagent.ledger.store import Ledger
ledger = Ledger(pathlib.Path(sys.argv[1]))
for _ in sys.stdin:
    if os.fork() == 0:
        print(os.getpid(), flush=True)
        for first in itertools.count(len(ledger.read()[0]), 7):
            ids = (f"a-{number}" for number in range(first, first + 7))
            ledger.write("a", [{"id": one, "finished": True} for one in ids], [])
    os.wait()
    print("dead", flush=True)
"""


def test_a_kill_at_any_moment_leaves_whole_writes(ledger):
    moments, command = random.Random(0), [sys.executable, "-c", WRITERS, str(ledger.path.parent)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writers:
        for _ in range(40):
            os.write(writers.stdin.fileno(), b"\n")
            pid = int(writers.stdout.readline())
            time.sleep(moments.uniform(0, 0.05))
            os.kill(pid, signal.SIGKILL)
            writers.stdout.readline()
            found = ids(ledger.read()[0])
            assert found == [f"a-{number}" for number in range(len(found) // 7 * 7)]
    assert found
