"""CSV files and an uplink's cursor, as release 2a14da0 wrote them from simulated driving.

tests/study/test_study.py holds the study's JSON against that release's.
"""

import csv
import gzip
import json
import shutil
from pathlib import Path

import pytest

from tests.released.test_offered import answer, printed_by
from truckagent.fleet.outbox import Outbox
from truckagent.fleet.progress import progress_path

FOLDER = Path(__file__).parent / "2"
LEDGER = FOLDER.with_name("1") / "ledger.sqlite"


def rows(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def assert_same_columns_first(new, old):
    assert list(new[0])[: len(old[0])] == list(old[0])


def test_samples_open_whole_and_keep_their_columns(tmp_path):
    released, again = FOLDER / "samples.csv.gz", tmp_path / "again.csv"
    estimate = answer("estimate", released, "--csv", again)
    assert (estimate["used_s"], estimate["rejected_s"]) == (19.5, {})
    assert estimate["mass_kg"] == pytest.approx(27_998, rel=0.007)
    assert_same_columns_first(rows(again), rows(released))


def test_a_profile_keeps_its_columns_and_its_length(tmp_path):
    printed_by("design", "--excitation", 100, "--csv", tmp_path / "profile.csv")
    new, old = rows(tmp_path / "profile.csv"), rows(FOLDER / "profile.csv.gz")
    assert_same_columns_first(new, old)
    assert len(new) == pytest.approx(len(old), rel=0.02)


def test_the_same_ledger_gives_the_same_cells(tmp_path):
    shutil.copy(LEDGER, tmp_path)
    (tmp_path / "agent.toml").write_text('service = { state_dir = ".", socket = "s" }\n')
    printed_by("loads", "--config", tmp_path / "agent.toml", "--csv", tmp_path / "loads.csv")
    new, old = rows(tmp_path / "loads.csv"), rows(FOLDER / "loads.csv")
    assert_same_columns_first(new, old)
    assert [{key: row[key] for key in old[0]} for row in new] == old


class TakingBroker:
    connected = True

    def __init__(self):
        self.loads = []

    async def publish(self, topic, load, **_):
        self.loads.append(load["id"])

    async def announce(self, *_, **__):
        pass


async def test_an_uplink_goes_on_after_the_one_load_that_it_had_sent(tmp_path):
    shutil.copy(LEDGER, tmp_path)
    cursor, broker = progress_path(tmp_path), TakingBroker()
    cursor.parent.mkdir()
    shutil.copy(FOLDER / "sent.json", cursor)
    await Outbox(tmp_path, "truck").send(broker)
    assert broker.loads == ["34224fc6-2"]
    assert json.loads(cursor.read_text())["revision"] > 1
