import errno
import json
import os
import random
import signal
import subprocess
import sys
import threading
import time

import can
import pytest

from truckagent.frame import Frame
from truckagent.service import clock
from truckagent.service import state as state_module
from truckagent.service.disk import Disk, settled
from truckagent.service.recorder import Recorder
from truckagent.service.state import StateFile


def loaded(folder, vehicle="truck"):
    calls = []
    StateFile(folder, vehicle).load(lambda state, down_s: calls.append((state, down_s)))
    return calls


def test_state_comes_back_with_the_time_away_whatever_the_wall_clock_did(tmp_path, monkeypatch):
    StateFile(tmp_path, "truck").prepare({"mass_kg": 1.5})()
    later_s = clock.since_boot_s() + 600
    monkeypatch.setattr(clock, "since_boot_s", lambda: later_s)
    monkeypatch.setattr(time, "time", lambda: 0.0)
    assert loaded(tmp_path) == [({"mass_kg": 1.5}, pytest.approx(600, abs=10))]


def test_after_a_reboot_the_time_away_is_unknown(tmp_path, monkeypatch):
    StateFile(tmp_path, "truck").prepare({})()
    monkeypatch.setattr(state_module, "_boot_id", lambda: "another")
    assert loaded(tmp_path) == [({}, None)]


def test_another_trucks_state_is_kept_aside_until_it_comes_back(tmp_path):
    StateFile(tmp_path, "truck").prepare({"of": "truck"})()
    assert loaded(tmp_path, "../bus") == []
    StateFile(tmp_path, "../bus").prepare({"of": "bus"})()
    assert [state for state, _ in loaded(tmp_path)] == [{"of": "truck"}]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["state.___bus.json", "state.json"]
    assert [state for state, _ in loaded(tmp_path, "../bus")] == [{"of": "bus"}]


@pytest.mark.parametrize(
    ("content", "label"),
    [
        (b"", "corrupt"),
        (b"\0" * 99, "corrupt"),
        (b"[]", "corrupt"),
        (b'{"format_version": 1, "vehicle": "tru', "corrupt"),
        (b'{"format_version": 1, "vehicle": "truck"}', "corrupt"),
        (b'{"format_version": 1, "vehicle": "truck", "agent": {}, "since_boot_s": NaN}', "corrupt"),
        (b'{"format_version": 4}', "unsupported"),
    ],
)
def test_an_unusable_state_is_set_aside(tmp_path, content, label):
    (tmp_path / "state.json").write_bytes(content)
    assert loaded(tmp_path) == []
    assert {p.name: p.read_bytes() for p in tmp_path.iterdir()} == {f"state.json.{label}": content}


# Forks a saver for each line read, so that a hundred kills cost one start of Python.
SAVERS = """
import itertools, os, pathlib, sys
from truckagent.service.state import StateFile
file = StateFile(pathlib.Path(sys.argv[1]), "truck")
for _ in sys.stdin:
    if os.fork() == 0:
        print(os.getpid(), flush=True)
        for count in itertools.count():
            file.prepare({"values": [count] * 5000})()
    os.wait()
    print("dead", flush=True)
"""


def test_sigkill_at_100_random_moments_leaves_readable_state(tmp_path):
    StateFile(tmp_path, "truck").prepare({"values": [0] * 5000})()
    moments, counts = random.Random(0), set()
    command = [sys.executable, "-c", SAVERS, str(tmp_path)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as savers:
        for _ in range(100):
            os.write(savers.stdin.fileno(), b"\n")
            pid = int(savers.stdout.readline())
            time.sleep(moments.uniform(0, 0.03))
            os.kill(pid, signal.SIGKILL)
            savers.stdout.readline()
            ((state, _),) = loaded(tmp_path)
            assert state["values"] == state["values"][:1] * 5000
            counts.add(state["values"][0])
    assert len(counts) > 1
    assert [path.name for path in tmp_path.iterdir()] == ["state.json"]


@pytest.fixture
async def disk():
    disk = Disk()
    disk.open()
    yield disk
    await disk.close()


def full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


async def test_a_full_disk_keeps_the_old_state_and_is_shown_until_it_mends(
    tmp_path, disk, monkeypatch
):
    file = StateFile(tmp_path, "truck")
    file.prepare({"n": 1})()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert not await settled(disk.submit("saving", file.prepare({"n": 2})), 10)
    assert "No space" in disk.problems["saving"]
    assert loaded(tmp_path)[0][0] == {"n": 1}
    assert await settled(disk.submit("saving", file.prepare({"n": 3})), 10)
    assert disk.problems == {}


async def record(recorder, before_s=0, during_s=1, meanwhile=lambda: None):
    for tick in range(100 * (before_s + during_s)):
        if tick == 100 * before_s:
            recorder.begin()
        recorder.add([Frame(tick / 100, 0x0CF00400, tick.to_bytes(8))], tick / 100)
    meanwhile()
    return await recorder.finish({"mass_kg": 1.0}, {"from_s": 2.0})


async def test_a_run_is_a_candump_log_with_what_came_before_it(tmp_path, disk):
    path = await record(Recorder(tmp_path, 1, "can 0/ä", disk), before_s=20, during_s=3)
    summary = json.loads(path.with_suffix(".json").read_text())
    offset_s = summary.pop("clock_offset_s")
    assert summary == {"format_version": 1, "result": {"mass_kg": 1.0}, "replay": {"from_s": 2.0}}
    with can.LogReader(path) as reader:
        messages = list(reader)
    ticks = [int.from_bytes(message.data) for message in messages]
    assert ticks == list(range(ticks[0], 2300))
    assert 1150 < ticks[0] <= 1400
    assert [round(100 * (message.timestamp - offset_s)) for message in messages] == ticks


async def test_our_frames_take_their_place_among_frames_that_came_late(tmp_path, disk):
    recorder = Recorder(tmp_path, 1, "can0", disk)
    recorder.begin()
    recorder.note_sent([Frame(5.0, 2, b"")])
    recorder.add([], 5.0)
    recorder.note_sent([Frame(5.02, 4, b"")])
    recorder.add([Frame(4.9, 1, b""), Frame(5.01, 3, b"")], 5.02)
    with can.LogReader(await recorder.finish({}, {})) as reader:
        assert [message.arbitration_id for message in reader] == [1, 2, 3, 4]


async def test_the_oldest_runs_make_room_and_other_files_stay(tmp_path, disk, monkeypatch):
    (tmp_path / "notes.log").write_text("mine" * 9000)
    for year in (2030, 2020, 2010, 2000):
        monkeypatch.setattr(time, "gmtime", lambda y=year: (y, 1, 1, 0, 0, 0, 0, 1, 0))
        await record(Recorder(tmp_path, 0.012, "can0", disk))
    names = sorted(path.name[:10] for path in tmp_path.iterdir())
    assert names == ["notes.log", "run-000003", "run-000003", "run-000004", "run-000004"]


async def test_a_run_larger_than_the_quota_is_not_kept(tmp_path, disk):
    assert await record(Recorder(tmp_path, 0.012, "can0", disk), during_s=9) is None
    assert list(tmp_path.iterdir()) == []
    assert "recordings_quota_mb" in disk.problems["recording a run"]


async def test_a_hung_disk_leaves_no_log_with_a_hole(tmp_path, disk):
    hung = threading.Event()
    disk.submit("hanging", hung.wait)

    def recover():
        hung.set()
        while not disk.submit("probing", lambda: None).result():
            time.sleep(0.01)

    recorder = Recorder(tmp_path, 10, "can0", disk)
    assert await record(recorder, during_s=60, meanwhile=recover) is None
    assert list(tmp_path.iterdir()) == []
