"""Messages longer than one frame: BAM and RTS/CTS, put together by listening alone."""

from dataclasses import dataclass, field
from typing import NamedTuple

from truckagent.frame import Frame
from truckagent.j1939.identifier import GLOBAL_ADDRESS, destination_of, pgn_of, source_of

CONTROL_PGN = 0xEC00
DATA_PGN = 0xEB00

RTS, CTS, END_ACKNOWLEDGEMENT, BAM, ABORT = 16, 17, 19, 32, 255
PACKET_BYTES = 7
BROADCAST_TIMEOUT_S = 0.75  # T1
CONNECTION_TIMEOUT_S = 1.25  # T2 and T3
_MAX_OPEN_TRANSFERS = 64


class Transfer(NamedTuple):
    time_s: float
    pgn: int
    source: int
    data: bytes


def packets_for(size: int) -> int:
    return -(-size // PACKET_BYTES)


def carried_pgn(control: bytes) -> int:
    return int.from_bytes(control[5:8], "little")


def announced_size(control: bytes) -> int | None:
    """The size in a BAM or RTS, or None if the announcement contradicts itself."""
    size = int.from_bytes(control[1:3], "little")
    return size if size > 8 and control[3] == packets_for(size) else None


@dataclass
class _PartialMessage:
    pgn: int
    size: int
    heard_s: float
    data: bytearray = field(default_factory=bytearray)


class Reassembler:
    """Gives a payload only if every packet came whole, in order and in time."""

    def __init__(self) -> None:
        self.dropped = 0
        # Data frames do not name their PGN, so a pair of nodes has one transfer at a time.
        self._open: dict[tuple[int, int], _PartialMessage] = {}

    def feed(self, frame: Frame) -> Transfer | None:
        pgn = pgn_of(frame.can_id)
        if pgn == DATA_PGN:
            return self._on_data(frame)
        if pgn == CONTROL_PGN and len(frame.data) == 8:
            self._on_control(frame)
        return None

    def _on_control(self, frame: Frame) -> None:
        source, destination = source_of(frame.can_id), destination_of(frame.can_id)
        kind, pgn = frame.data[0], carried_pgn(frame.data)
        if kind in (BAM, RTS):
            self._drop((source, destination))
            size = announced_size(frame.data)
            if size is None or (kind == BAM) != (destination == GLOBAL_ADDRESS):
                self.dropped += 1
                return
            if len(self._open) >= _MAX_OPEN_TRANSFERS:
                self._drop(min(self._open, key=lambda pair: self._open[pair].heard_s))
            self._open[source, destination] = _PartialMessage(pgn, size, frame.time_s)
        elif kind == CTS:
            transfer = self._open.get((destination, source))
            if transfer is not None and transfer.pgn == pgn:
                transfer.heard_s = frame.time_s
                count, next_packet = frame.data[1:3]
                if count and next_packet:  # the receiver may ask for packets again
                    del transfer.data[(next_packet - 1) * PACKET_BYTES :]
        elif kind == ABORT and destination != GLOBAL_ADDRESS:
            for pair in ((source, destination), (destination, source)):
                if pair in self._open and self._open[pair].pgn == pgn:
                    self._drop(pair)

    def _on_data(self, frame: Frame) -> Transfer | None:
        source, destination = pair = source_of(frame.can_id), destination_of(frame.can_id)
        transfer = self._open.get(pair)
        if transfer is None:
            return None
        timeout_s = BROADCAST_TIMEOUT_S if destination == GLOBAL_ADDRESS else CONNECTION_TIMEOUT_S
        wanted = min(PACKET_BYTES, transfer.size - len(transfer.data))
        if (
            len(frame.data) <= wanted
            or frame.data[0] != len(transfer.data) // PACKET_BYTES + 1
            or frame.time_s - transfer.heard_s > timeout_s
        ):
            self._drop(pair)
            return None
        transfer.data += frame.data[1 : 1 + wanted]
        transfer.heard_s = frame.time_s
        if len(transfer.data) < transfer.size:
            return None
        del self._open[pair]
        return Transfer(frame.time_s, transfer.pgn, source, bytes(transfer.data))

    def _drop(self, pair: tuple[int, int]) -> None:
        if self._open.pop(pair, None) is not None:
            self.dropped += 1
