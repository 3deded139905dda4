"""The cut-off switch, on an adapter whose queue keeps what the bus did not acknowledge."""

import asyncio
import contextlib
import threading

import can
import pytest
from can.interfaces.virtual import VirtualBus

from tests.service.rig import PEDAL_ID
from tests.service.waiting import until
from truckagent.errors import TruckagentError
from truckagent.service import daemon as daemon_module
from truckagent.service import link as link_module
from truckagent.service.client import ask

ENGINE_ID, RETARDER_ID = 0x0C000080, 0x0C000F80


class Adapter:
    """Like the kernel's, its queue outlives the program's opening of it."""

    def __init__(self, channel):
        self.room, self.when_full, self.can_flush = 11, "refuse", False
        self.is_cut, self.hears_while_cut = False, False
        self.queue, self.openings = [], []
        self._channel, self._lock = channel, threading.Lock()

    def open(self, _keys):
        adapter = self

        class Bus(VirtualBus):
            def send(self, message, timeout=None):
                with adapter._lock:
                    if not adapter.is_cut:
                        super().send(message)
                    elif len(adapter.queue) < adapter.room:
                        adapter.queue.append(message)
                    elif adapter.when_full == "refuse":
                        raise can.CanOperationError("No buffer space available", 105)

            def _recv_internal(self, timeout):
                message, filtered = super()._recv_internal(timeout)
                return None if adapter.is_cut and not adapter.hears_while_cut else message, filtered

            def flush_tx_buffer(self):
                if not adapter.can_flush:
                    raise NotImplementedError
                adapter.queue.clear()

        self.openings.append(Bus(self._channel))
        return self.openings[-1]

    def reconnect(self):
        with self._lock, VirtualBus(self._channel) as wire:
            for message in self.queue:
                wire.send(message)
            self.queue, self.is_cut = [], False


@pytest.fixture
def adapter(rig, monkeypatch):
    adapter = Adapter(rig.bus.can_keys["channel"])
    # As "virtual" it would be trusted to have no queue.
    rig.bus.can_keys = rig.bus.can_keys | {"interface": "pcan"}
    monkeypatch.setattr(link_module, "open_bus", adapter.open)
    monkeypatch.setattr(link_module, "_SEND_FAILING_S", 0.3)
    return adapter


def modes(frames):
    """By identifier, each of our frames' mode: 0 is a release."""
    found = {}
    for frame in frames:
        if frame.can_id in (PEDAL_ID, ENGINE_ID, RETARDER_ID):
            at = 2 if frame.can_id == PEDAL_ID else 0
            found.setdefault(frame.can_id, []).append(frame.data[at] & 3)
    return found


async def cut(rig, adapter, mode="pedal"):
    daemon = await rig.embed(mode)
    await rig.start()
    adapter.is_cut = True
    return daemon


async def the_last_word_is_a_release(rig):
    await asyncio.sleep(0.3)
    last = {can_id: sent[-1] for can_id, sent in modes(rig.bus.heard).items()}
    assert set(last.values()) == {0}, last


@pytest.mark.parametrize("mode", ["pedal", "tsc1"])
@pytest.mark.parametrize("when_full", ["refuse", "drop"])
async def test_after_a_cut_the_last_word_is_a_release(rig, adapter, mode, when_full):
    adapter.room, adapter.when_full = 5, when_full
    await cut(rig, adapter, mode)
    await rig.status_when(lambda s: s["state"] == "releasing")
    await asyncio.sleep(0.5)
    if when_full == "refuse":
        await until(lambda: len(adapter.openings) > 1)
        await rig.status_when(lambda s: s["bus"]["open"])
    await ask(rig.socket, "abort")
    state, unmet = (await rig.status())["state"], (await ask(rig.socket, "start"))["unmet"]
    adapter.reconnect()
    await the_last_word_is_a_release(rig)
    assert state == "releasing"
    assert "until the bus has taken its release" in str(unmet)
    await rig.status_when(lambda s: s["state"] == "ready")


@pytest.mark.parametrize("ending", ["shutdown", "internal error"])
async def test_the_daemon_stays_until_the_release_is_taken(rig, adapter, ending):
    adapter.room, adapter.hears_while_cut = 3, True
    daemon = await cut(rig, adapter)
    await until(lambda: len(adapter.queue) == adapter.room)
    daemon.stop() if ending == "shutdown" else daemon.fail(ZeroDivisionError())
    await asyncio.sleep(0.5)
    adapter.reconnect()
    with contextlib.suppress(TruckagentError):
        await asyncio.wait_for(rig.running, 3)
    await the_last_word_is_a_release(rig)


async def test_a_release_that_is_never_taken_is_logged_and_holds_no_exit_up(
    rig, adapter, monkeypatch, caplog
):
    monkeypatch.setattr(daemon_module, "RELEASE_PATIENCE_S", 0.2)
    (await cut(rig, adapter)).stop()
    await asyncio.wait_for(rig.running, 3)
    assert "stopped before the bus" in caplog.text


async def test_an_adapter_that_can_discard_sends_no_stale_command(rig, adapter):
    adapter.can_flush = True
    await cut(rig, adapter)
    await rig.status_when(lambda s: s["state"] == "releasing")
    before = len(rig.bus.heard)
    adapter.reconnect()
    await the_last_word_is_a_release(rig)
    assert set(modes(rig.bus.heard[before:])[PEDAL_ID]) == {0}


async def test_abort_does_not_say_released_before_it_is_so(rig, adapter):
    await cut(rig, adapter)
    code, said, error = await rig.cli("abort")
    assert (code, "is released" in said) == (1, False)
    assert "has not taken the release" in error
