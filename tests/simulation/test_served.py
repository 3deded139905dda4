"""The bus that `simulate --serve` offers, through python-can's own socketcand client."""

import re
import shlex
import socket
import subprocess
import sys
from pathlib import Path

import can
import pytest

from truckagent.simulation.served import ServedBus

ROOT = Path(__file__).parents[2]


def join(bus):
    return can.Bus("can0", "socketcand", host="127.0.0.1", port=bus.port, ignore_config=True)


def settle(bus, member):
    while member.recv(0.05) is None:
        bus.send(can.Message(arbitration_id=1, data=b"\0"))


@pytest.mark.parametrize(("can_id", "extended"), [(0x0CFF1080, True), (5, True), (5, False)])
def test_a_frame_reaches_every_other_member(can_id, extended):
    with ServedBus(0) as bus, join(bus) as first, join(bus) as second:
        settle(bus, second)
        while first.recv(0.05) or second.recv(0.05):
            pass
        first.send(can.Message(arbitration_id=can_id, is_extended_id=extended, data=b"\x01\xf0"))
        for heard in (bus.recv(5), second.recv(5)):
            seen = heard.arbitration_id, heard.is_extended_id, heard.data
            assert seen == (can_id, extended, b"\x01\xf0")
        assert first.recv(0.05) is None


@pytest.mark.parametrize("said", [b"< send zz 1 0 >", b"< send 1 1 100 >", b"\xff>", b"x" * 300])
def test_a_garbled_member_is_dropped(said):
    with ServedBus(0) as bus, socket.create_connection(("127.0.0.1", bus.port), 5) as member:
        member.sendall(said)
        assert member.makefile("rb").read() == b"< hi >"
        assert bus.recv(0) is None


def test_the_manuals_two_processes_find_each_other(tmp_path):
    manual = (ROOT / "docs/reference/simulator.md").read_text().split("## Two processes")[1]
    with socket.create_server(("127.0.0.1", 0)) as free:
        manual = manual.replace("29536", str(free.getsockname()[1]))
    (tmp_path / "try.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.S)[1])
    (tmp_path / "calibration").symlink_to(ROOT / "calibration")
    simulate, run, *_ = (
        [sys.executable, "-m", *shlex.split(line, comments=True)]
        for line in re.findall(r"^\$ (.*)", manual, re.M)
    )
    watch = [*run[:3], "status", *run[4:], "--json"]

    def status():
        return subprocess.run(watch, cwd=tmp_path, capture_output=True).stdout

    processes = [subprocess.Popen(command, cwd=tmp_path) for command in (simulate, run)]
    try:
        while b'"speed_mps": 1.' not in status():
            assert [process.poll() for process in processes] == [None, None]
    finally:
        for process in reversed(processes):
            process.terminate()
        assert [process.wait() for process in processes] == [0, 0]
