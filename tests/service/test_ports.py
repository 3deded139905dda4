"""Reading socketcand, and choosing what to hear. The guest's checks try SocketCAN itself."""

import socket
from itertools import islice, pairwise
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.safety.scenes import calibration
from truckagent.agent import Agent
from truckagent.config import Can, Config
from truckagent.j1939.interest import Interest
from truckagent.recordings.formats import open_recording
from truckagent.service.ports import Counts, Port, SocketcandPort

STREAM = (
    b"< frame 0CF00400 1700000000.000100 F07D859B0FFFFF85 >"
    b"< frame 123 1700000000.000200 11 >< echo >"
    b"< frame 18EAFFFE 1700000000.000300 00 ee 00 >\n"
    b"< frame 18FF0001 1700000000.000400  >"
    b"< frame 18FF0002 1700000000.000500 112233445566778899 >< frame 18FF0003 1.0 123 >"
    b"< error 040 1700000000.000600 >"
)


class Chunks:
    def __init__(self, *chunks):
        self.chunks = list(chunks)

    def recv(self, _size, flags):
        assert flags == socket.MSG_DONTWAIT
        if not self.chunks:
            raise BlockingIOError
        return self.chunks.pop(0)

    def setsockopt(self, *_):
        pass


def socketcand(*chunks, filters=None):
    counts = Counts()
    return SocketcandPort(SimpleNamespace(filters=filters), Can(), counts, Chunks(*chunks)), counts


@given(st.sets(st.integers(1, len(STREAM) - 1), max_size=6))
def test_socketcand_reads_the_same_however_the_stream_is_cut(cuts):
    edges = [0, *sorted(cuts), len(STREAM)]
    port, counts = socketcand(*(STREAM[a:b] for a, b in pairwise(edges)))
    assert [frame for _ in edges for frame in port.read(0)] == [
        (1700000000.0001, 0x0CF00400, bytes.fromhex("F07D859B0FFFFF85")),
        (1700000000.0003, 0x18EAFFFE, b"\x00\xee\x00"),
        (1700000000.0004, 0x18FF0001, b""),
    ]
    assert (counts.ignored, counts.error_frames, port.went_bus_off) == (3, 1, True)


def test_socketcand_keeps_the_users_filters_and_notices_a_hang_up():
    port, _ = socketcand(STREAM, b"", filters=[{"can_id": 0xFE, "can_mask": 0xFF}])
    assert [can_id for _, can_id, _ in port.read(0)] == [0x18EAFFFE]
    with pytest.raises(ConnectionError):
        port.read(0)


@pytest.mark.parametrize(("interface", "flushed"), [("kvaser", True), ("vector", False)])
def test_only_a_flush_that_discards_is_used(interface, flushed):
    calls = []
    bus = SimpleNamespace(flush_tx_buffer=lambda: calls.append(1))
    Port(bus, Can(interface=interface), Counts()).discard_unsent(reset=False)
    assert bool(calls) == flushed


@pytest.mark.parametrize(
    ("can_id", "wanted"),
    [
        (0x0CF00400, True),
        (0x1CF004F9, True),  # any priority, any sender
        (0x0CF00500, False),
        (0x0DF00400, False),  # the other data page
        (0x0C000F27, True),  # a command to somebody else
        (0x0C010F27, False),
        (0x18FF9980, True),  # anything from our address
    ],
)
def test_what_is_of_interest(can_id, wanted):
    assert Interest([0xF004, 0x0000], 0x80)[can_id] == wanted
    assert Interest(None, 0x80)[can_id]


@pytest.mark.parametrize("name", ["kenworth-drive.log.gz", "highway-cruise.log.gz"])
def test_on_real_traffic_the_filter_changes_nothing_that_the_agent_says(real_logs, name):
    config = Config.model_validate({"actuation": {"mode": "tsc1"}, "j1939": {"address": 39}})
    whole, filtered = Agent(config, calibration()), Agent(config, calibration())
    interest, due_s, left_out = Interest(filtered.pgns, 39), 0.0, 0
    for frame in islice(open_recording(real_logs / name), 10_000):
        whole.receive(frame)
        if interest[frame.can_id]:
            filtered.receive(frame)
        else:
            left_out += 1
        if (now_s := frame.time_s) >= due_s:
            due_s = now_s + 0.2
            said = [
                (agent.tick(now_s), agent.work(now_s), agent.status(now_s), agent.start(now_s))
                for agent in (whole, filtered)
            ]
            assert said[0] == said[1]
    assert left_out > 1000
