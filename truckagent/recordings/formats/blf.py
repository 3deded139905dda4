"""Vector BLF.

python-can's reader is not used: it says nothing of a file that is cut off, and never returns from
an object that claims a size of zero.
"""

import struct
import zlib
from collections.abc import Iterable, Iterator

from truckagent.errors import InputError
from truckagent.files.textfile import StreamedFile
from truckagent.frame import STANDARD_FLAG
from truckagent.recordings.formats.batch import (
    MAX_ID,
    MAX_STANDARD_ID,
    Batch,
    Record,
)
from truckagent.recordings.formats.lines import fd_frame, local_time_s
from truckagent.recordings.formats.tally import Kind, ReadCounts

MARK = b"LOGG"
_OBJECT_MARK = b"LOBJ"
_OBJECT = struct.Struct("<4xH2xLL")  # header size, object size, type
_START = struct.Struct("<40x2H2x5H")  # year, month, day, hour, minute, second, millisecond
_STAMP = struct.Struct("<16xL4xQ")  # unit, ticks: in the same place in both header versions
_CLASSIC = struct.Struct("<HBBL8s")  # channel, flags, length code, identifier, data
_FD = struct.Struct("<HBBL5xB6x8s")  # the same, with FD flags before the data
_FD64 = struct.Struct("<B1xB1xL4xL24x")  # channel, length, identifier, flags; the data follows
_CONTAINER, _CONTAINER_HEADER_BYTES = 10, 32
_CLASSIC_TYPES, _FD_TYPE, _FD64_TYPE, _ERROR_TYPES = (1, 86), 100, 101, (2, 73, 104)
_EXTENDED_FLAG = 0x80000000
_MAX_OBJECT_BYTES = 32 << 20
_BATCH_OBJECTS = 4096


def read(file: StreamedFile, tally: ReadCounts) -> Iterator[Batch]:
    tally.piece = "object"
    if len(file.head) >= _START.size:
        *start, milli = _START.unpack_from(file.head)
        tally.origin_s = local_time_s(*start, 1000 * milli)
    records: list[Record] = []
    for count, (kind, body) in enumerate(_objects(_unpacked(file, tally), tally), 1):
        try:
            parsed = _parse(kind, body, tally)
        except struct.error:
            parsed = Kind.UNREADABLE
        if isinstance(parsed, Kind):
            tally.add(parsed)
        else:
            records.append(parsed)
        if count % _BATCH_OBJECTS == 0:
            yield Batch.of(records)
            records = []
    yield Batch.of(records)


def _unpacked(file: StreamedFile, tally: ReadCounts) -> Iterator[bytes]:
    """The containers' content, in which an object may straddle two containers."""
    packed_bytes = unpacked_bytes = 0
    for kind, body in _objects(file.pieces(), tally, in_file=True):
        if kind != _CONTAINER:
            yield body
            continue
        content = body[_CONTAINER_HEADER_BYTES:]
        if body[_OBJECT.size : _OBJECT.size + 2] != b"\0\0":
            unpacker = zlib.decompressobj()
            try:
                content = unpacker.decompress(content, _MAX_OBJECT_BYTES)
            except zlib.error as error:
                raise InputError(f"{file.path}: the BLF data is damaged: {error}") from error
            if unpacker.unconsumed_tail:
                raise InputError(f"{file.path}: the BLF data is damaged: a container is too large")
        packed_bytes, unpacked_bytes = packed_bytes + len(body), unpacked_bytes + len(content)
        file.check_unpacked(unpacked_bytes, packed_bytes)
        yield content


def _objects(
    pieces: Iterable[bytes], tally: ReadCounts, in_file: bool = False
) -> Iterator[tuple[int, bytes]]:
    """Each object's type and bytes. After damage, reading resumes at the next object."""
    buffer, skipped, has_header = b"", 0, in_file
    for piece in pieces:
        buffer += piece
        at = 0
        while True:
            start = buffer.find(_OBJECT_MARK, at)
            if start < 0:
                start = max(at, len(buffer) - len(_OBJECT_MARK) + 1)
            skipped += start - at
            at = start
            if at + _OBJECT.size > len(buffer):
                break
            _, size, kind = _OBJECT.unpack_from(buffer, at)
            if not _OBJECT.size <= size <= _MAX_OBJECT_BYTES:
                at, skipped = at + _OBJECT.size, skipped + _OBJECT.size
                continue
            if at + size > len(buffer):
                break
            if skipped >= 8 and not has_header:  # less is padding
                tally.add(Kind.UNREADABLE)
            yield kind, buffer[at : at + size]
            at, skipped, has_header = at + size, 0, False
        buffer = buffer[at:]
    if buffer.strip(b"\0") or (skipped >= 8 and not has_header):
        tally.cut_off()
        if in_file and len(buffer) > _CONTAINER_HEADER_BYTES:
            kind = _OBJECT.unpack_from(buffer)[2]
            if kind == _CONTAINER:
                yield kind, buffer  # its first objects are whole


def _parse(kind: int, body: bytes, tally: ReadCounts) -> Record | Kind:
    start = _OBJECT.unpack_from(body)[0]
    if kind in _CLASSIC_TYPES:
        channel, flags, length, can_id, data = _CLASSIC.unpack_from(body, start)
        is_fd, is_remote = False, flags & 0x80
    elif kind == _FD_TYPE:
        channel, flags, length, can_id, fd_flags, data = _FD.unpack_from(body, start)
        is_fd, is_remote = fd_flags & 1, flags & 0x80
    elif kind == _FD64_TYPE:
        channel, length, can_id, flags = _FD64.unpack_from(body, start)
        data = body[start + _FD64.size :][:8]
        is_fd, is_remote = flags & 0x1000, flags & 0x10
    else:
        return Kind.ERROR if kind in _ERROR_TYPES else Kind.EVENT
    if is_fd or is_remote:
        return fd_frame(can_id) if is_fd else Kind.REMOTE
    can_id = (
        can_id & MAX_ID if can_id & _EXTENDED_FLAG else can_id & MAX_STANDARD_ID | STANDARD_FLAG
    )
    if len(data) < min(length, 8):
        return Kind.UNREADABLE
    unit, ticks = _STAMP.unpack_from(body)
    time_s = ticks / (1e5 if unit == 1 else 1e9)
    return time_s, can_id, tally.channel_index(str(channel)), data[:length]
