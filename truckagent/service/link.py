"""The CAN interface, kept open by one thread and written by another.

Any interface may block in any call, and the control loop must not. The writer sends only what the
loop has just handed it, so a hung loop still goes silent. A port that never blocks is read, and
given its commands, by the loop itself: waking a thread would cost more than the work.
"""

import contextlib
import logging
import math
import queue
import threading
import time
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

import can

from truckagent.config import Can
from truckagent.frame import Frame
from truckagent.j1939.interest import Interest
from truckagent.safety.gate import Delivery
from truckagent.service import clock
from truckagent.service.interfaces import SELF_REPORTING, open_bus
from truckagent.service.ports import Counts, Port, Raw, port_of

log = logging.getLogger(__name__)

REOPEN_PAUSE_S = 0.5
SEND_DEADLINE_S = 0.1
_READ_TIMEOUT_S = 0.1
# The thread reads too, for when the loop is held up: a socket holds 110 ms of a full bus. Being off
# the loop's beat, it also finds the frames that show the distance to the interface's clock.
_SPARE_READ_S = 0.067
_SILENCE_S = 3.0
_SEND_FAILING_S = 2.0
_HANDOVER_S = 0.003
_LOOK_AGAIN_S = 0.001
_STUCK_S = 0.05  # a hundred frames' time at 250 kbit/s
_ECHO_S = 1.0
_ON_TIME_S = 0.03
_MAX_UNREAD_FRAMES = 20_000
_MAX_UNSENT_BATCHES = 32
_as_frame = partial(tuple.__new__, Frame)  # twice as quick as calling Frame


class LinkEvent(Enum):
    OPENED = auto()
    LOST = auto()
    BUS_OFF = auto()
    SEND_FAILED = auto()


class _Batch(NamedTuple):
    frames: Sequence[Frame]
    run_over: threading.Event | None  # for commands
    done: threading.Event


class _Connection:
    """One opening of the interface. A thread stuck in an old one holds up no new one."""

    def __init__(self, port: Port) -> None:
        self.port, self.bus = port, port.bus
        self.batches: queue.SimpleQueue[_Batch | None] = queue.SimpleQueue()
        self.reading = threading.Lock()
        self.arrivals = clock.ArrivalClock()
        self.read_s = clock.now_s()
        self.heard_s = self.sent_s = -math.inf
        self.sending_since_s: float | None = None
        self.failing_since_s: float | None = None
        self.send_error = ""
        self.was_commanding = False
        self.read_error: Exception | None = None
        self.alarms: queue.SimpleQueue[None] = queue.SimpleQueue()  # each wakes the reader

    def is_backed_up(self) -> bool:
        return self.port.awaits_confirmation() or self.port.holds_frames()

    def can_send_at_once(self) -> bool:
        return self.port.never_blocks and not self.is_backed_up()


class Link:
    """Every method is for the control loop's thread, and returns within a few milliseconds."""

    def __init__(self, keys: Can) -> None:
        self.name = f"{keys.interface} {keys.channel}"
        self.problem: str | None = "not opened yet"
        self.counts = Counts()
        self._keys = keys
        self._interest: Interest | None = None
        self._connection: _Connection | None = None
        self._inbox: deque[Raw] = deque(maxlen=_MAX_UNREAD_FRAMES)
        self._events: deque[LinkEvent] = deque()
        self._unechoed: deque[Frame] = deque()
        self._unechoed_ids: set[int] = set()
        self._last_batch = _Batch((), None, threading.Event())  # that went to the writer
        self._last_batch.done.set()
        self._run_over = threading.Event()
        self._run_over.set()
        self._mishaps = self._mishaps_told = 0  # each may have cost a frame of ours
        self._was_unheard = False
        self._stamp_us, self._ticked_s = 0, 0.0
        self._closing = threading.Event()
        self._reader = threading.Thread(target=self._keep_open, name="can-reader", daemon=True)

    @property
    def is_open(self) -> bool:
        return self._connection is not None

    def open(self, interest: Interest | None = None) -> None:
        self._interest = interest
        self._reader.start()

    def close(self) -> None:
        """Blocks for a second at most, first letting what was handed over go out."""
        self._last_batch.done.wait(0.5)
        self._closing.set()
        if connection := self._connection:
            connection.alarms.put(None)
            self._reader.join(0.5)

    def take_events(self) -> list[LinkEvent]:
        connection = self._connection
        since_s = connection and connection.sending_since_s
        if connection and since_s and clock.now_s() - since_s > SEND_DEADLINE_S:
            self._note_send_failure(connection, "the interface does not take the frame")
        return [self._events.popleft() for _ in range(len(self._events))]

    def take_frames(self) -> list[Frame]:
        """Other nodes' frames since the last call, their times rising, to the microsecond."""
        if (connection := self._connection) and connection.port.never_blocks:
            self._poll(connection)
        frames, take = [], self._inbox.popleft
        ticked_s, stamp_us, unechoed_ids = self._ticked_s, self._stamp_us, self._unechoed_ids
        for _ in range(len(self._inbox)):
            arrival_s, can_id, data = take()
            if can_id in unechoed_ids and self._is_echo(can_id, data):
                self.counts.echoes += 1
                continue
            # A frame that just missed a tick is dated after it, so that a replay sees what we saw.
            if 0 <= ticked_s - arrival_s < _ON_TIME_S:
                arrival_s = ticked_s + 1e-6
            arrival_us = int(arrival_s * 1e6 + 0.5)
            stamp_us = arrival_us if arrival_us > stamp_us else stamp_us + 1
            frames.append(_as_frame((stamp_us / 1e6, can_id, data)))
        self._stamp_us = stamp_us
        if connection and frames:
            connection.heard_s = frames[-1].time_s
        return frames

    def note_tick(self, now_s: float) -> None:
        self._ticked_s = now_s
        while self._unechoed and now_s - self._unechoed[0].time_s > _ECHO_S:
            self._unechoed.popleft()

    def send(self, frames: Sequence[Frame], *, perishable: bool) -> bool:
        """False if they cannot be sent.

        `perishable` frames are commands. They wait until the interface has sent all before them,
        and are dropped once they are late, or once frames that are not perishable end their run.
        """
        if not perishable:
            self._run_over.set()
        elif self._run_over.is_set():
            self._run_over, self._mishaps_told = threading.Event(), self._mishaps
        connection = self._connection
        if connection is None:
            self._mishaps += 1
            return False
        # Releases may use the room that commands leave.
        if connection.batches.qsize() >= _MAX_UNSENT_BATCHES // (2 if perishable else 1):
            self._note_send_failure(connection, "frames are piling up")
            return False
        self._unechoed += frames
        self._unechoed_ids.update(frame.can_id for frame in frames)
        writer_is_idle = self._last_batch.done.is_set()
        if perishable and writer_is_idle and connection.can_send_at_once():
            try:
                self._transmit(connection, _Batch(frames, self._run_over, self._last_batch.done))
            except Exception as error:  # each interface raises its own kind
                self._note_send_failure(connection, _describe(error))
            return True
        self._last_batch = _Batch(frames, self._run_over if perishable else None, threading.Event())
        connection.batches.put(self._last_batch)
        self._last_batch.done.wait(_HANDOVER_S)  # or the writer would queue for the GIL
        return True

    def take_delivery(self) -> Delivery:
        """What has become of the frames handed over so far. Each failure is told once."""
        connection = self._connection
        if connection is None:
            return Delivery.FAILED
        if not self._last_batch.done.is_set():
            return Delivery.WAITING
        # Looked at before the mishaps, since it is a mishap that may have emptied the queue.
        delivery = self._delivery_by(connection)
        told, self._mishaps_told = self._mishaps_told, self._mishaps
        return delivery if told == self._mishaps_told else Delivery.FAILED

    def _delivery_by(self, connection: _Connection) -> Delivery:
        overdue = clock.now_s() - connection.sent_s > SEND_DEADLINE_S
        if connection.port.holds_frames():
            return Delivery.WAITING
        if connection.port.awaits_confirmation():
            return Delivery.FAILED if overdue else Delivery.WAITING
        # An adapter may queue or drop frames without a word. Only a live bus can have taken them.
        if connection.heard_s < connection.sent_s and self._keys.interface != "virtual":
            self._was_unheard |= overdue
            return Delivery.WAITING
        was_unheard, self._was_unheard = self._was_unheard, False
        return Delivery.FAILED if was_unheard else Delivery.TAKEN

    def _is_echo(self, can_id: int, data: bytes) -> bool:
        # `is_rx` cannot tell: SocketCAN clears it for every local program's frames.
        for sent in self._unechoed:
            if sent.can_id == can_id and sent.data == data:
                self._unechoed.remove(sent)
                return True
        return False

    def _note_send_failure(self, connection: _Connection, cause: str) -> None:
        self.counts.send_errors += 1
        if connection.failing_since_s is None:
            connection.failing_since_s = clock.now_s()
            log.warning("cannot send on %s: %s", self.name, cause)
        connection.send_error = cause
        self._report(LinkEvent.SEND_FAILED)

    def _report(self, trouble: LinkEvent) -> None:
        self._mishaps += 1
        if trouble not in self._events.copy():  # one of each kind, since failures repeat
            self._events.append(trouble)

    def _write(self, connection: _Connection) -> None:
        while (batch := connection.batches.get()) is not None:
            connection.sending_since_s = clock.now_s()
            try:
                if batch.run_over:
                    self._await_turn(connection, batch)
                elif connection.was_commanding:
                    self._discard_commands(connection)
                self._transmit(connection, batch)
            except Exception as error:  # each interface raises its own kind
                self._note_send_failure(connection, _describe(error))
            connection.sending_since_s = None
            batch.done.set()

    def _transmit(self, connection: _Connection, batch: _Batch) -> None:
        connection.was_commanding |= batch.run_over is not None
        for frame in batch.frames:
            if not self._is_current(connection, batch):
                break
            connection.port.send(frame)
            connection.sent_s, connection.failing_since_s = clock.now_s(), None
            self.counts.sent += 1

    def _is_current(self, connection: _Connection, batch: _Batch) -> bool:
        """False for the commands of a run that is over. Raises if a frame has missed its chance."""
        if connection is not self._connection:
            raise ConnectionError("the interface was closed")
        if batch.run_over and batch.run_over.is_set():
            return False
        if batch.run_over and clock.now_s() - batch.frames[0].time_s > SEND_DEADLINE_S:
            raise TimeoutError("a command was too late to go")
        return True

    def _await_turn(self, connection: _Connection, batch: _Batch) -> None:
        """Wait for the last tick's commands to go, so that no queue holds more than one tick's."""
        while connection.is_backed_up() and self._is_current(connection, batch):
            self._poll(connection)
            if connection.is_backed_up():
                time.sleep(_LOOK_AGAIN_S)

    def _discard_commands(self, connection: _Connection) -> None:
        connection.was_commanding = False
        try:
            connection.port.discard_unsent(reset=self._must_reset(connection))
        except NotImplementedError:
            pass
        except Exception as error:  # the release must still follow
            log.warning("cannot empty the queue of %s: %s", self.name, _describe(error))

    def _must_reset(self, connection: _Connection) -> bool:
        """Wait to see whether a command is stuck. A release would only queue behind it anyway."""
        while self._keys.reset_stuck_link and connection.is_backed_up():
            if clock.now_s() - connection.sent_s > _STUCK_S:
                return True
            time.sleep(_LOOK_AGAIN_S)
            self._poll(connection)
        return False

    def _keep_open(self) -> None:
        while not self._closing.is_set():
            tried_s = clock.now_s()
            try:
                self._serve(open_bus(self._keys))
            except Exception as error:  # each interface raises its own kind
                if _describe(error) != self.problem and not self._closing.is_set():
                    log.warning("%s is down, reopening: %s", self.name, _describe(error))
                self.problem = _describe(error)
            # Reopen at once after a connection that lasted, since a release may be waiting.
            self._closing.wait(tried_s + REOPEN_PAUSE_S - clock.now_s())

    def _serve(self, bus: can.BusABC) -> None:
        connection = None
        try:
            connection = _Connection(port_of(bus, self._keys, self.counts, self._interest))
            self._read(connection, 0)  # SocketCAN opens a link that is down, and says so only now
            threading.Thread(
                target=self._write, args=(connection,), name="can-writer", daemon=True
            ).start()
            self._connection, self.problem = connection, None
            self._events.append(LinkEvent.OPENED)
            log.info("%s is open", self.name)
            self._watch(connection)
        except Exception as error:
            if connection and self._connection is connection:
                log.warning("%s was lost: %s", self.name, _describe(error))
                self.problem = _describe(error)
                self._mishaps += 1
                self._events.append(LinkEvent.LOST)
            raise
        finally:
            self._connection = None
            if connection:
                connection.batches.put(None)
            with contextlib.suppress(Exception):
                bus.shutdown()

    def _watch(self, connection: _Connection) -> None:
        counts, seen, seen_s = self.counts, self.counts.arrived, math.inf
        while not self._closing.is_set():
            if connection.port.never_blocks:
                with contextlib.suppress(queue.Empty):
                    connection.alarms.get(timeout=_SPARE_READ_S)
                self._poll(connection)
            else:
                self._read(connection, _READ_TIMEOUT_S)
            if connection.read_error:
                raise connection.read_error
            now_s, failing_since_s = connection.read_s, connection.failing_since_s
            if counts.arrived != seen:
                seen, seen_s = counts.arrived, now_s
            elif now_s - seen_s > _SILENCE_S and self._keys.interface not in SELF_REPORTING:
                raise ConnectionError(f"no frame for {_SILENCE_S:g} s")
            if failing_since_s is not None and now_s - failing_since_s > _SEND_FAILING_S:
                raise ConnectionError(f"cannot send: {connection.send_error}")

    def _poll(self, connection: _Connection) -> None:
        """For any thread, on a port that never blocks."""
        with connection.reading:
            try:
                self._read(connection, 0)
            except Exception as error:  # the reader's thread reopens it
                self._mishaps += 1
                connection.read_error = connection.read_error or error
                connection.alarms.put(None)

    def _read(self, connection: _Connection, wait_s: float) -> None:
        port, interest = connection.port, self._interest
        frames = port.read(wait_s)
        asked_s, connection.read_s = connection.read_s, clock.now_s()
        if port.went_bus_off:
            port.went_bus_off = False
            self._report(LinkEvent.BUS_OFF)
        if not frames:
            return
        self.counts.j1939_frames += len(frames)
        last_s = frames[-1][0]
        read_s = connection.read_s
        arrival_s = connection.arrivals.arrival_s(last_s, read_s, read_s - asked_s)
        # Date each frame by its distance from the last, unless the interface's clock went back.
        wanted = [
            (arrival_s + (stamp_s - last_s) if stamp_s < last_s else arrival_s, can_id, data)
            for stamp_s, can_id, data in frames
            if interest is None or interest[can_id]
        ]
        self.counts.lost += max(0, len(self._inbox) + len(wanted) - _MAX_UNREAD_FRAMES)
        self._inbox += wanted


def _describe(error: Exception) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0][:200]
