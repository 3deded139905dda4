"""The CAN interface, kept open by one thread and written by another.

Any interface may block in any call, and the control loop must not. The writer sends only what the
loop has just handed it, so a hung loop still goes silent.
"""

import contextlib
import logging
import queue
import threading
from collections import deque
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import can

from truckagent.config import Can
from truckagent.frame import Frame
from truckagent.service import clock
from truckagent.service.interfaces import SELF_REPORTING, has_hung_up, open_bus, receive

log = logging.getLogger(__name__)

REOPEN_PAUSE_S = 0.5
SEND_DEADLINE_S = 0.1
_READ_TIMEOUT_S = 0.1
_SILENCE_S = 3.0
_SEND_FAILING_S = 2.0
_HANDOVER_S = 0.003
_SEND_TIMEOUT_S = 0.01  # not 0, which some interfaces take for "for ever" and others always miss
_ECHO_S = 1.0
_ON_TIME_S = 0.03
_MAX_UNREAD_FRAMES = 20_000
_MAX_UNSENT_BATCHES = 32
_BUS_OFF_BIT = 0x40  # in the identifier of a SocketCAN error frame


class LinkEvent(Enum):
    OPENED = auto()
    LOST = auto()
    BUS_OFF = auto()
    SEND_FAILED = auto()


class _Batch(NamedTuple):
    frames: Sequence[Frame]
    deadline_s: float
    done: threading.Event


class _Connection:
    """One opening of the interface. A thread stuck in an old one holds up no new one."""

    def __init__(self, bus: can.BusABC) -> None:
        self.bus = bus
        self.batches: queue.SimpleQueue[_Batch | None] = queue.SimpleQueue()
        self.sending_since_s: float | None = None
        self.failing_since_s: float | None = None
        self.send_error = ""


class Link:
    """Every method is for the control loop's thread, and returns within a few milliseconds."""

    def __init__(self, keys: Can) -> None:
        self.name = f"{keys.interface} {keys.channel}"
        self.problem: str | None = "not opened yet"
        self.received = self.sent = self.lost = self.ignored = 0
        self.error_frames = self.send_errors = 0
        self._keys = keys
        self._connection: _Connection | None = None
        self._inbox: deque[Frame] = deque(maxlen=_MAX_UNREAD_FRAMES)
        self._events: deque[LinkEvent] = deque()
        self._unechoed: deque[Frame] = deque()
        self._unechoed_ids: set[int] = set()
        self._last_batch: _Batch | None = None
        self._stamp_s = self._ticked_s = 0.0
        self._closing = threading.Event()
        self._reader = threading.Thread(target=self._keep_open, name="can-reader", daemon=True)

    @property
    def is_open(self) -> bool:
        return self._connection is not None

    def open(self) -> None:
        self._reader.start()

    def close(self) -> None:
        """Blocks for a second at most, first letting what was handed over go out."""
        if self._last_batch is not None:
            self._last_batch.done.wait(0.5)
        self._closing.set()
        if self._connection is not None:
            self._reader.join(0.5)

    def take_events(self) -> list[LinkEvent]:
        connection = self._connection
        since_s = connection and connection.sending_since_s
        if connection and since_s and clock.now_s() - since_s > SEND_DEADLINE_S:
            self._note_send_failure(connection, "the interface does not take the frame")
        return [self._events.popleft() for _ in range(len(self._events))]

    def take_frames(self) -> list[Frame]:
        """Other nodes' frames since the last call, their times rising, to the microsecond."""
        frames = []
        for _ in range(len(self._inbox)):
            arrival_s, can_id, data = self._inbox.popleft()
            if can_id in self._unechoed_ids and self._is_echo(can_id, data):
                continue
            # A frame that just missed a tick is dated after it, so that a replay sees what we saw.
            if 0 <= self._ticked_s - arrival_s < _ON_TIME_S:
                arrival_s = self._ticked_s + 1e-6
            self._stamp_s = round(max(arrival_s, self._stamp_s + 1e-6), 6)
            frames.append(Frame(self._stamp_s, can_id, data))
        self.received += len(frames)
        return frames

    def note_tick(self, now_s: float) -> None:
        self._ticked_s = now_s
        while self._unechoed and now_s - self._unechoed[0].time_s > _ECHO_S:
            self._unechoed.popleft()

    def send(self, frames: Sequence[Frame], *, perishable: bool) -> bool:
        """False if they cannot be sent. `perishable` frames are dropped rather than sent late."""
        connection = self._connection
        if connection is None:
            return False
        # Releases may use the room that commands leave.
        if connection.batches.qsize() >= _MAX_UNSENT_BATCHES // (2 if perishable else 1):
            self._note_send_failure(connection, "frames are piling up")
            return False
        deadline_s = frames[0].time_s + SEND_DEADLINE_S if perishable else float("inf")
        self._unechoed += frames
        self._unechoed_ids.update(frame.can_id for frame in frames)
        self._last_batch = _Batch(frames, deadline_s, threading.Event())
        connection.batches.put(self._last_batch)
        self._last_batch.done.wait(_HANDOVER_S)  # or the writer would queue for the GIL
        return True

    def _is_echo(self, can_id: int, data: bytes) -> bool:
        # `is_rx` cannot tell: SocketCAN clears it for every local program's frames.
        for sent in self._unechoed:
            if sent.can_id == can_id and sent.data == data:
                self._unechoed.remove(sent)
                return True
        return False

    def _note_send_failure(self, connection: _Connection, cause: str) -> None:
        self.send_errors += 1
        if connection.failing_since_s is None:
            connection.failing_since_s = clock.now_s()
            log.warning("cannot send on %s: %s", self.name, cause)
        connection.send_error = cause
        self._report(LinkEvent.SEND_FAILED)

    def _report(self, trouble: LinkEvent) -> None:
        if trouble not in self._events.copy():  # trouble comes in floods
            self._events.append(trouble)

    def _write(self, connection: _Connection) -> None:
        while (batch := connection.batches.get()) is not None:
            try:
                for frame in batch.frames:
                    connection.sending_since_s = started_s = clock.now_s()
                    if connection is not self._connection or started_s > batch.deadline_s:
                        raise TimeoutError("a command was too late to go")
                    message = can.Message(arbitration_id=frame.can_id, data=frame.data)
                    connection.bus.send(message, timeout=_SEND_TIMEOUT_S)
                    self.sent += 1
                connection.failing_since_s = None
            except Exception as error:  # each interface has its own
                self._note_send_failure(connection, _describe(error))
            connection.sending_since_s = None
            batch.done.set()

    def _keep_open(self) -> None:
        while not self._closing.is_set():
            try:
                self._serve(open_bus(self._keys))
            except Exception as error:  # each interface has its own
                if _describe(error) != self.problem and not self._closing.is_set():
                    log.warning("%s is down, reopening: %s", self.name, _describe(error))
                self.problem = _describe(error)
            self._closing.wait(REOPEN_PAUSE_S)

    def _serve(self, bus: can.BusABC) -> None:
        connection = _Connection(bus)
        try:
            first = bus.recv(0)  # SocketCAN opens a link that is down, and says so only now
            threading.Thread(
                target=self._write, args=(connection,), name="can-writer", daemon=True
            ).start()
            self._connection, self.problem = connection, None
            self._events.append(LinkEvent.OPENED)
            log.info("%s is open", self.name)
            self._read(connection, first)
        except Exception as error:
            if self._connection is connection:
                log.warning("%s was lost: %s", self.name, _describe(error))
                self.problem = _describe(error)
                self._events.append(LinkEvent.LOST)
            raise
        finally:
            self._connection = None
            connection.batches.put(None)
            with contextlib.suppress(Exception):
                bus.shutdown()

    def _read(self, connection: _Connection, message: can.Message | None) -> None:
        arrivals, heard = clock.ArrivalClock(), False
        asked_s = heard_s = read_s = clock.now_s()
        while not self._closing.is_set():
            if message is not None:
                heard, heard_s = True, read_s
                self._keep(message, arrivals.arrival_s(message.timestamp, read_s, read_s - asked_s))
            elif self._keys.interface not in SELF_REPORTING:
                if heard and read_s - heard_s > _SILENCE_S:
                    raise ConnectionError(f"no frame for {_SILENCE_S:g} s")
                if has_hung_up(connection.bus):
                    raise ConnectionError("the server closed the connection")
            failing_since_s = connection.failing_since_s
            if failing_since_s is not None and read_s - failing_since_s > _SEND_FAILING_S:
                raise ConnectionError(f"cannot send: {connection.send_error}")
            asked_s = read_s
            message = receive(connection.bus, self._keys, _READ_TIMEOUT_S)
            read_s = clock.now_s()

    def _keep(self, message: can.Message, arrival_s: float) -> None:
        if message.is_error_frame:
            self.error_frames += 1
            if message.arbitration_id & _BUS_OFF_BIT:
                self._report(LinkEvent.BUS_OFF)
        elif not message.is_extended_id or message.is_remote_frame or len(message.data) > 8:
            self.ignored += 1
        else:
            self.lost += len(self._inbox) == _MAX_UNREAD_FRAMES
            self._inbox.append(Frame(arrival_s, message.arbitration_id, bytes(message.data)))


def _describe(error: Exception) -> str:
    return (str(error).splitlines() or [type(error).__name__])[0][:200]
