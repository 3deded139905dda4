"""A ledger after a failing card or a power cut, for those who may write it and who may not."""

import json
import os
import random
import shutil
import sqlite3
import subprocess
import sys

import pytest

from tests.ledger.records import load
from truckagent.errors import InputError
from truckagent.ledger.store import Ledger

PAGE = 4096
LOADS = [load(number, reason="x" * 500) for number in range(100)]


@pytest.fixture
def ledger(tmp_path):
    Ledger(tmp_path / "state").write("a", LOADS, [{"id": "a-t1"}])
    return Ledger(tmp_path / "state")


def zeroed_page(content):
    start = content.index(b'{"id": "a-50"') // PAGE * PAGE
    return content[:start] + bytes(PAGE) + content[start + PAGE :]


DAMAGE = {  # and how many loads it leaves at least
    "zeroed page": (zeroed_page, 93),
    "broken record": (lambda content: content.replace(b'{"id": "a-50"', b'\xff"id": "a-50"'), 99),
    "cut short": (lambda content: content[: -2 * PAGE - 100], 75),
    "rubbish": (lambda _: b"rubbish" * 999, 0),
}
FINDERS = {
    "loads": lambda ledger: ledger.read(),
    "uplink": lambda ledger: ledger.news("", 0, 200),
    "daemon": lambda ledger: ledger.write("a", LOADS[-1:], []),
}


@pytest.mark.parametrize("finder", FINDERS)
@pytest.mark.parametrize("kind", DAMAGE)
def test_whoever_finds_damage_sets_the_file_aside_and_saves_the_rest(ledger, kind, finder):
    sent = ledger.news("", 0, 200)
    damage, left = DAMAGE[kind]
    ledger.path.write_bytes(damaged := damage(ledger.path.read_bytes()))
    FINDERS[finder](ledger)
    (aside,) = ledger.path.parent.glob("*.corrupt-*")
    assert aside.read_bytes() == damaged
    loads = Ledger(ledger.path.parent).read()[0]
    assert len(loads) >= left
    assert loads == [one for one in LOADS if one in loads]
    again = ledger.news(*sent[2:4], 200).loads
    assert len(again) == len(loads)
    assert not left or again[0]["revision"] > sent.revision


def test_any_damage_ends_in_a_ledger_that_works(ledger):
    whole, chance = ledger.path.read_bytes(), random.Random(0)
    for trial in range(12):
        content = bytearray(whole)
        start = chance.randrange(100, PAGE if trial < 4 else len(whole) - 300)
        content[start : start + 300] = chance.randbytes(300)
        ledger.path.write_bytes(content)
        Ledger(ledger.path.parent).write("a", [load(100)], [])
        assert ledger.read()[0][-1] == load(100)


def test_a_file_that_is_only_lent_is_read_as_far_as_it_can_be_and_left_alone(ledger):
    ledger.path.write_bytes(damaged := zeroed_page(ledger.path.read_bytes()))
    assert 93 <= len(ledger.read(mend=False)[0]) < 100
    assert "is damaged" in ledger.notes[0]
    assert ledger.path.read_bytes() == damaged
    ledger.path.write_bytes(b"rubbish" * 999)
    with pytest.raises(InputError, match=r"ledger\.sqlite: cannot read"):
        ledger.read(mend=False)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root reads with another's rights")
def test_what_root_mends_stays_the_daemons(ledger):
    ledger.path.write_bytes(zeroed_page(ledger.path.read_bytes()))
    os.chown(ledger.path, 1234, 1235)
    ledger.read()
    assert (ledger.path.stat().st_uid, ledger.path.stat().st_gid) == (1234, 1235)


READER = """
import json, pathlib, sys
from truckagent.ledger.store import Ledger
print(json.dumps(Ledger(pathlib.Path(sys.argv[1])).read()[0]))
"""


def read_without_write_access(folder):
    for path in (*folder.iterdir(), folder):
        path.chmod(0o555)
    command = [sys.executable, "-c", READER, folder]
    if os.geteuid() == 0:  # root heeds a file's mode only without this capability
        command = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-all", *command]
    try:
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    finally:
        folder.chmod(0o755)


def test_one_who_may_only_read_sees_the_ledger_as_it_was_before_a_power_cut(ledger, tmp_path):
    writer = sqlite3.connect(ledger.path)
    writer.execute("PRAGMA cache_size = 1")  # so that half of the write reaches the file
    writer.execute("UPDATE loads SET record = 'half written ' || record")
    cut = shutil.copytree(ledger.path.parent, tmp_path / "cut")
    writer.close()
    assert b"half written" in (cut / "ledger.sqlite").read_bytes()
    assert read_without_write_access(cut) == LOADS
    assert (cut / "ledger.sqlite-journal").exists()


def test_one_who_may_only_read_gets_what_is_left_of_a_damaged_ledger(ledger):
    ledger.path.write_bytes(zeroed_page(ledger.path.read_bytes()))
    assert 93 <= len(read_without_write_access(ledger.path.parent)) < 100
    assert list(ledger.path.parent.iterdir()) == [ledger.path]
