"""A state of format 2 and a ledger of format 1, after three simulated loads and one ticket."""

import shutil
from pathlib import Path

import pytest

from truckagent.agent import Agent
from truckagent.config import Config
from truckagent.ledger.store import Ledger
from truckagent.service.books import Books
from truckagent.service.state import StateFile


def test_the_loads_and_the_ticket_open_whole_and_are_not_written_twice(tmp_path):
    for name in ("2/state.json", "1/ledger.sqlite"):
        shutil.copy(Path(__file__).parent / name, tmp_path)
    agent, ledger = Agent(Config(), None), Ledger(tmp_path)
    loads, tickets = ledger.read()
    assert [load["mass_kg"] for load in loads] == pytest.approx([16e3, 38e3, 15e3], rel=0.1)
    books = Books(agent.weighing, Config(), tmp_path)
    StateFile(tmp_path, "uncalibrated").load(lambda state, _: agent.restore_state(state, 0.0, None))
    books.prepare(0.0, urgent=True)()
    assert [load["id"] for load in books.listing()["loads"]] == [load["id"] for load in loads]
    assert [ticket["state"] for ticket in books.listing()["tickets"]] == ["learned"]
    assert ledger.read()[0][:2] == loads[:2]
    (rewritten,), (released,) = ledger.read()[1], tickets
    assert released.items() <= rewritten.items()
