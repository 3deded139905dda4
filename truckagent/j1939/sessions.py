"""The sending side of the transport protocol: answering RTS, and sending by BAM."""

from collections import deque
from dataclasses import dataclass

from truckagent.frame import Frame
from truckagent.j1939 import transport
from truckagent.j1939.identifier import GLOBAL_ADDRESS, source_of
from truckagent.j1939.outgoing import Outgoing, pgn_bytes

_PRIORITY = 7
_MAX_SENDERS = 8
_BROADCAST_GAP_S = 0.05
_BUSY, _TIMED_OUT, _BAD_SEQUENCE, _DUPLICATE, _OTHER = 1, 3, 7, 8, 250


def _control(to: int, pgn: int, *head: int) -> Outgoing:
    data = bytes(head).ljust(5, b"\xff") + pgn_bytes(pgn)
    return Outgoing(transport.CONTROL_PGN, data, to, _PRIORITY)


def _sized(kind: int, to: int, pgn: int, size: int) -> Outgoing:
    return _control(to, pgn, kind, size & 0xFF, size >> 8, transport.packets_for(size))


@dataclass
class _Incoming:
    pgn: int
    size: int
    burst: int
    deadline_s: float = 0.0
    received: int = 0
    cleared: int = 0


class TransferResponder:
    """Keeps transfers to our address going. The Reassembler collects what they carry."""

    def __init__(self) -> None:
        self._open: dict[int, _Incoming] = {}

    def on_control(self, frame: Frame) -> list[Outgoing]:
        if len(frame.data) != 8:
            return []
        sender, pgn = source_of(frame.can_id), transport.carried_pgn(frame.data)
        if frame.data[0] == transport.ABORT:
            if sender in self._open and self._open[sender].pgn == pgn:
                del self._open[sender]
            return []
        if frame.data[0] != transport.RTS:
            return []
        self._open.pop(sender, None)
        size = transport.announced_size(frame.data)
        if size is None or len(self._open) >= _MAX_SENDERS:
            return [_control(sender, pgn, transport.ABORT, _OTHER if size is None else _BUSY)]
        self._open[sender] = _Incoming(pgn, size, burst=max(frame.data[4], 1))
        return [self._clear_to_send(sender, frame.time_s)]

    def on_data(self, frame: Frame) -> list[Outgoing]:
        sender = source_of(frame.can_id)
        incoming = self._open.get(sender)
        if incoming is None or not frame.data:
            return []
        if frame.data[0] != incoming.received + 1:
            repeated = 0 < frame.data[0] <= incoming.received
            return [self._abort(sender, _DUPLICATE if repeated else _BAD_SEQUENCE)]
        left = incoming.size - incoming.received * transport.PACKET_BYTES
        if len(frame.data) <= min(left, transport.PACKET_BYTES):
            return [self._abort(sender, _OTHER)]
        incoming.received += 1
        incoming.deadline_s = frame.time_s + transport.BROADCAST_TIMEOUT_S
        if left <= transport.PACKET_BYTES:
            del self._open[sender]
            return [_sized(transport.END_ACKNOWLEDGEMENT, sender, incoming.pgn, incoming.size)]
        if incoming.received == incoming.cleared:
            return [self._clear_to_send(sender, frame.time_s)]
        return []

    def tick(self, now_s: float) -> list[Outgoing]:
        late = [sender for sender, incoming in self._open.items() if now_s > incoming.deadline_s]
        return [self._abort(sender, _TIMED_OUT) for sender in late]

    def _clear_to_send(self, sender: int, now_s: float) -> Outgoing:
        incoming = self._open[sender]
        count = min(incoming.burst, transport.packets_for(incoming.size) - incoming.received)
        incoming.cleared = incoming.received + count
        incoming.deadline_s = now_s + transport.CONNECTION_TIMEOUT_S
        return _control(sender, incoming.pgn, transport.CTS, count, incoming.received + 1)

    def _abort(self, sender: int, reason: int) -> Outgoing:
        return _control(sender, self._open.pop(sender).pgn, transport.ABORT, reason)


class Broadcaster:
    """Sends one message of any length at a time, its frames 50 ms apart."""

    def __init__(self) -> None:
        self._waiting: deque[Outgoing] = deque()
        self._sent_s = float("-inf")

    @property
    def busy(self) -> bool:
        return bool(self._waiting)

    def send(self, pgn: int, data: bytes) -> None:
        if len(data) <= 8:
            self._waiting.append(Outgoing(pgn, data.ljust(8, b"\xff")))
            return
        self._waiting.append(_sized(transport.BAM, GLOBAL_ADDRESS, pgn, len(data)))
        for number, start in enumerate(range(0, len(data), transport.PACKET_BYTES), 1):
            packet = bytes([number]) + data[start : start + transport.PACKET_BYTES]
            self._waiting.append(
                Outgoing(transport.DATA_PGN, packet.ljust(8, b"\xff"), priority=_PRIORITY)
            )

    def tick(self, now_s: float) -> list[Outgoing]:
        if not self._waiting or now_s - self._sent_s < _BROADCAST_GAP_S:
            return []
        self._sent_s = now_s
        return [self._waiting.popleft()]
