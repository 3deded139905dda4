import asyncio
import threading
import time
import uuid

import can
import pytest

from tests.service.socketcand import Socketcand
from tests.service.waiting import until
from truckagent.config import Can
from truckagent.errors import InputError
from truckagent.frame import Frame
from truckagent.j1939.interest import Interest
from truckagent.safety.gate import Delivery
from truckagent.service import clock
from truckagent.service import link as link_module
from truckagent.service.interfaces import check_interface
from truckagent.service.link import Link, LinkEvent


@pytest.fixture
def peer():
    with can.Bus(interface="virtual", channel=f"link-{uuid.uuid4()}") as bus:
        yield bus


@pytest.fixture
def opened():
    links = []

    def open_link(**keys):
        links.append(Link(Can(**keys)))
        links[-1].open()
        return links[-1]

    yield open_link
    for link in links:
        link.close()


@pytest.fixture
async def link(peer, opened):
    link = opened(interface="virtual", channel=peer.channel_id)
    await event(link, LinkEvent.OPENED)
    return link


async def event(link, wanted):
    await until(lambda: wanted in link.take_events())


async def frames_until(link, last_id):
    frames = []
    await until(lambda: frames.extend(link.take_frames()) or last_id in [f.can_id for f in frames])
    return frames


def now(can_id, data=b"\x01"):
    return [Frame(clock.now_s(), can_id, data)]


async def test_only_j1939_data_frames_come_through(link, peer):
    before_s = clock.now_s()
    peer.send(can.Message(arbitration_id=0x123, is_extended_id=False))
    peer.send(can.Message(arbitration_id=0x0CF00400, is_remote_frame=True))
    peer.send(can.Message(arbitration_id=0x0CF00400, is_fd=True, data=bytes(12)))
    peer.send(can.Message(arbitration_id=0x04, is_error_frame=True))
    peer.send(can.Message(arbitration_id=0x0CF00401, data=b"\x07"))
    (frame,) = await frames_until(link, 0x0CF00401)
    assert frame.data == b"\x07"
    assert before_s - 1e-6 <= frame.time_s <= clock.now_s()
    assert (link.counts.ignored, link.counts.error_frames, link.take_events()) == (3, 1, [])


async def test_bus_off_is_reported(link, peer):
    peer.send(can.Message(arbitration_id=0x40, is_error_frame=True))
    assert await until(link.take_events) == [LinkEvent.BUS_OFF]


async def test_an_echo_is_dropped_but_not_a_second_copy_from_another_node(peer, opened):
    options = {"receive_own_messages": True}
    link = opened(interface="virtual", channel=peer.channel_id, options=options)
    await event(link, LinkEvent.OPENED)
    assert link.send(now(0x0CFF1080), perishable=False)
    peer.send(peer.recv(5))
    peer.send(can.Message(arbitration_id=1))
    assert [f.can_id for f in await frames_until(link, 1)] == [0x0CFF1080, 1]


async def test_a_blocked_send_is_a_failure_and_the_release_outlives_the_commands(
    link, peer, monkeypatch
):
    bus, unblocked = link._connection.bus, threading.Event()
    send = bus.send
    monkeypatch.setattr(bus, "send", lambda *a, **k: unblocked.wait(10) and send(*a, **k))
    link.send(now(1), perishable=False)
    link.send(now(2), perishable=True)
    await event(link, LinkEvent.SEND_FAILED)
    link.send(now(3), perishable=False)
    await asyncio.sleep(link_module.SEND_DEADLINE_S)
    unblocked.set()
    assert [peer.recv(5).arbitration_id for _ in range(2)] == [1, 3]


async def test_commands_wait_for_an_empty_queue_and_end_with_their_run(link, peer):
    port = link._connection.port
    link.send(now(1), perishable=True)
    assert peer.recv(5).arbitration_id == 1
    port.holds_frames = lambda: True
    link.send(now(2), perishable=True)
    link.send(now(3), perishable=False)
    assert peer.recv(5).arbitration_id == 3
    assert link.take_delivery() is Delivery.WAITING
    del port.holds_frames
    await until(lambda: link.take_delivery() is Delivery.TAKEN)
    assert peer.recv(0) is None


@pytest.mark.parametrize(("allowed", "stuck"), [(True, True), (True, False), (False, True)])
async def test_only_a_stuck_link_is_reset_and_only_if_allowed(peer, opened, allowed, stuck):
    link = opened(interface="virtual", channel=peer.channel_id, reset_stuck_link=allowed)
    await event(link, LinkEvent.OPENED)
    port, resets = link._connection.port, []
    link.send(now(1), perishable=True)
    assert peer.recv(5)
    port.holds_frames, port.discard_unsent = lambda: stuck, lambda reset: resets.append(reset)
    for _ in range(2):
        link.send(now(2), perishable=False)
        assert peer.recv(5)
    assert resets == [allowed and stuck]


async def test_a_frame_that_the_adapter_never_confirms_is_given_up(link):
    link._connection.port.awaits_confirmation = lambda: True
    link.send(now(1), perishable=False)
    await until(lambda: link.take_delivery() is Delivery.FAILED)


async def test_frames_of_no_interest_are_counted_and_left_out(peer):
    link = Link(Can(interface="virtual", channel=peer.channel_id))
    link.open(Interest([0xF004], 0x80))
    try:
        await event(link, LinkEvent.OPENED)
        for can_id in (0x18FF0001, 0x18FF0080, 0x0CF00400):
            peer.send(can.Message(arbitration_id=can_id))
        assert [f.can_id for f in await frames_until(link, 0x0CF00400)] == [0x18FF0080, 0x0CF00400]
        assert link.counts.received == 3
    finally:
        link.close()


async def test_an_interface_that_keeps_refusing_is_reopened(link, monkeypatch):
    def refuse(*_, **__):
        raise can.CanOperationError("Transmit buffer full")

    monkeypatch.setattr(link_module, "_SEND_FAILING_S", 0.1)
    monkeypatch.setattr(link._connection.bus, "send", refuse)
    link.send(now(1), perishable=False)
    events = []
    await until(lambda: events.extend(link.take_events()) or LinkEvent.OPENED in events)
    assert events == [LinkEvent.SEND_FAILED, LinkEvent.LOST, LinkEvent.OPENED]


async def test_an_open_that_hangs_holds_nobody_up(opened, monkeypatch):
    monkeypatch.setattr(link_module, "open_bus", lambda _: time.sleep(3600))
    link = opened()
    assert not link.send(now(1), perishable=False)
    link.close()
    assert (link.is_open, link.problem) == (False, "not opened yet")


async def test_frames_that_nobody_takes_are_bounded_and_counted(peer, opened, monkeypatch):
    monkeypatch.setattr(link_module, "_MAX_UNREAD_FRAMES", 5)
    link = opened(interface="virtual", channel=peer.channel_id)
    await event(link, LinkEvent.OPENED)
    for can_id in range(8):
        peer.send(can.Message(arbitration_id=can_id))
    await until(lambda: link.counts.lost == 3)
    assert [f.can_id for f in await frames_until(link, 7)][-5:] == [3, 4, 5, 6, 7]


async def test_socketcand_is_waited_for_and_reopened(opened):
    server = await Socketcand().open()
    server.close()
    link = opened(**server.can_keys)
    for can_id in (0x18FF0001, 0x18FF0002):
        await asyncio.sleep(0.1)
        assert not link.is_open
        await server.open()
        await until(lambda: server.clients)
        server.send(now(can_id))
        await frames_until(link, can_id)
        link.send(now(can_id + 0x100), perishable=False)
        await until(lambda sent=can_id + 0x100: sent in [f.can_id for f in server.heard])
        server.close()
        await event(link, LinkEvent.LOST)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"interface": "socketcann"}, "can.interface: .*did you mean socketcan"),
        ({"interface": "socketcand"}, "can.options.host: socketcand requires"),
        ({"options": {"channel": "can1"}}, "can.options.channel: expected it as can.channel"),
    ],
)
def test_a_mistake_that_no_reopening_mends_is_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=f"a.toml: {message}"):
        check_interface(Can(**keys), tmp_path / "a.toml")
