"""pcap and pcapng, as tcpdump and Wireshark capture SocketCAN.

dpkt's reader is not used: it gives every packet of a pcapng file the link type and clock of the
first interface, and does not say which interface a packet came from.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from truckagent.errors import InputError
from truckagent.files.textfile import StreamedFile
from truckagent.recordings.formats.batch import MAX_ID, Batch, Record
from truckagent.recordings.formats.lines import fd_frame, frame
from truckagent.recordings.formats.tally import Kind, ReadCounts

# Byte order, and ticks a second.
_VARIANTS = {
    b"\xd4\xc3\xb2\xa1": ("<", 10**6),
    b"\xa1\xb2\xc3\xd4": (">", 10**6),
    b"\x4d\x3c\xb2\xa1": ("<", 10**9),
    b"\xa1\xb2\x3c\x4d": (">", 10**9),
}
MARKS = tuple(_VARIANTS)
NG_MARK = b"\x0a\x0d\x0d\x0a"
_SOCKETCAN, _COOKED, _COOKED_2 = 227, 113, 276  # link types
_COOKED_CAN, _COOKED_FD = b"\0\x0c", b"\0\x0d"
_INTERFACE_BLOCK, _PACKET_BLOCK = 1, 6
_NAME_OPTION, _RESOLUTION_OPTION, _OFFSET_OPTION = 2, 9, 14
_EXTENDED, _REMOTE, _ERROR = 1 << 31, 1 << 30, 1 << 29
_FD_FLAG, _XL_FLAG, _FD_BYTES = 0x04, 0x80, 72
_MAX_BLOCK_BYTES = 16 << 20
_MAX_INTERFACES = 1000
_BATCH_PACKETS = 4096


class _Interface(NamedTuple):
    name: str
    link_type: int
    order: str  # of the machine that captured
    per_second: int
    offset_s: int = 0


_Packet = tuple[_Interface, int, bytes]  # with its time in ticks


class _Bytes:
    def __init__(self, file: StreamedFile) -> None:
        self._pieces, self._buffer, self._at = file.pieces(), b"", 0

    def ended(self) -> bool:
        if self._at == len(self._buffer):
            self._buffer, self._at = next(self._pieces, b""), 0
        return not self._buffer

    def take(self, count: int) -> bytes:
        """Raises EOFError if the file is cut off, or `count` shows it to be damaged."""
        if not 0 <= count <= _MAX_BLOCK_BYTES:
            raise EOFError
        while self._at + count > len(self._buffer):
            if not (piece := next(self._pieces, b"")):
                raise EOFError
            self._buffer, self._at = self._buffer[self._at :] + piece, 0
        self._at += count
        return self._buffer[self._at - count : self._at]


def read(file: StreamedFile, tally: ReadCounts) -> Iterator[Batch]:
    tally.piece = "packet"
    packets = (_ng_packets if file.head.startswith(NG_MARK) else _packets)(_Bytes(file))
    records: list[Record] = []
    link_types = set()
    try:
        for count, (interface, ticks, packet) in enumerate(packets, 1):
            link_types.add(interface.link_type)
            parsed = _parse(interface, ticks, packet, tally)
            if isinstance(parsed, Kind):
                tally.add(parsed)
            else:
                records.append(parsed)
            if count % _BATCH_PACKETS == 0:
                yield Batch.of(records)
                records = []
    except (EOFError, struct.error, IndexError):
        tally.cut_off()
    if link_types and not link_types & {_SOCKETCAN, _COOKED, _COOKED_2}:
        raise InputError(
            f"{file.path}: a capture of link type {min(link_types)}, not of a CAN interface"
        )
    yield Batch.of(records)


def _packets(content: _Bytes) -> Iterator[_Packet]:
    header = content.take(24)
    order, per_second = _VARIANTS[header[:4]]
    link_type = struct.unpack_from(order + "L", header, 20)[0] & 0xFFFF
    interface, record = _Interface("0", link_type, order, per_second), struct.Struct(order + "3L4x")
    while not content.ended():
        seconds, ticks, length = record.unpack(content.take(record.size))
        yield interface, seconds * per_second + ticks, content.take(length or -1)


def _ng_packets(content: _Bytes) -> Iterator[_Packet]:
    order, interfaces = "<", list[_Interface]()
    while not content.ended():
        start = content.take(12)
        if start.startswith(NG_MARK):
            order, interfaces = "<" if start[8] == 0x4D else ">", []
        kind, length = struct.unpack_from(order + "LL", start)
        body = (start[8:] + content.take(length - 12))[:-4]
        if kind == _INTERFACE_BLOCK and len(interfaces) < _MAX_INTERFACES:
            interfaces.append(_interface(body, order, str(len(interfaces))))
        elif kind == _PACKET_BLOCK:
            index, high, low, size = struct.unpack_from(order + "4L", body)
            yield interfaces[index], high << 32 | low, body[20 : 20 + size]


def _interface(body: bytes, order: str, name: str) -> _Interface:
    interface, at = _Interface(name, struct.unpack_from(order + "H", body)[0], order, 10**6), 8
    while at + 4 <= len(body):
        code, length = struct.unpack_from(order + "HH", body, at)
        value = body[at + 4 : at + 4 + length]
        if code == _NAME_OPTION:
            interface = interface._replace(name=value.decode(errors="replace").strip("\0"))
        elif code == _RESOLUTION_OPTION:
            interface = interface._replace(
                per_second=(2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
            )
        elif code == _OFFSET_OPTION:
            interface = interface._replace(offset_s=struct.unpack(order + "q", value)[0])
        at += 4 + (length + 3) // 4 * 4
    return interface


def _parse(interface: _Interface, ticks: int, packet: bytes, tally: ReadCounts) -> Record | Kind:
    name, order, protocol = interface.name, interface.order, b""
    if interface.link_type == _SOCKETCAN:
        order, protocol = ">", _COOKED_CAN
    elif interface.link_type == _COOKED:
        protocol, packet = packet[14:16], packet[16:]
    elif interface.link_type == _COOKED_2:
        protocol, name, packet = packet[:2], str(int.from_bytes(packet[4:8])), packet[20:]
    if protocol not in (_COOKED_CAN, _COOKED_FD):
        return Kind.EVENT
    if len(packet) < 8:
        return Kind.UNREADABLE
    identifier, length, flags = struct.unpack_from(order + "LBB", packet)
    if identifier & (_ERROR | _REMOTE):
        return Kind.ERROR if identifier & _ERROR else Kind.REMOTE
    # Old captures leave rubbish in the byte that later became the flags.
    is_fd = flags & _FD_FLAG and flags < 8 and packet[6:8] == b"\0\0"
    if is_fd or protocol == _COOKED_FD or len(packet) == _FD_BYTES or length > 8:
        return Kind.FD if length & _XL_FLAG else fd_frame(identifier & MAX_ID)
    if len(packet) < 8 + length:
        return Kind.UNREADABLE
    time_s = ticks / interface.per_second + interface.offset_s
    parsed = frame(
        time_s, identifier & MAX_ID, name, packet[8 : 8 + length], identifier >= _EXTENDED
    )
    if isinstance(parsed, Kind):
        return parsed
    return time_s, parsed[1], tally.channel_index(name), parsed[3]
