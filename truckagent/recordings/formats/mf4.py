"""ASAM MDF 4 bus logging, through asammdf."""

import contextlib
import gc
import io
import logging
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from truckagent.errors import InputError
from truckagent.files.textfile import StreamedFile
from truckagent.frame import STANDARD_FLAG
from truckagent.recordings.formats.batch import (
    MAX_ID,
    MAX_STANDARD_ID,
    Batch,
    Values,
    interleaved,
)
from truckagent.recordings.formats.decoded import as_frames, ranges_of
from truckagent.recordings.formats.lines import J1939_22_FORMATS
from truckagent.recordings.formats.naming import Lookup, Title, choose_columns
from truckagent.recordings.formats.tally import Kind, NoFramesError, ReadCounts

MARKS = (b"MDF     ", b"UnFinMF ")
_DATA_FRAME = "CAN_DataFrame"
_OTHER_FRAMES = {"CAN_ErrorFrame": Kind.ERROR, "CAN_RemoteFrame": Kind.REMOTE}
_VIRTUAL = 6  # a channel type
_BATCH_RECORDS = 16_384
Result = TypeVar("Result")


def read(lookup: Lookup, file: StreamedFile, tally: ReadCounts) -> Iterator[Batch]:
    try:
        from asammdf import MDF
    except ImportError as error:
        raise InputError(
            f"{file.path}: reading MF4 needs the mf4 extra: in a clone, pip install '.[mf4]'"
        ) from error
    tally.piece = "record"
    logging.getLogger("asammdf").setLevel(logging.CRITICAL)
    # asammdf needs to seek, and repairs an unfinished file by writing to it.
    with tempfile.TemporaryFile() as copy:
        try:
            copy.writelines(file.pieces())
            copy.seek(0)
        except OSError as error:
            raise InputError(f"{file.path}: cannot make a temporary copy: {error}") from error
        mdf = _guarded(file.path, partial(MDF, copy, process_bus_logging=False))
        mdf.configure(read_fragment_size=1 << 22)
        with contextlib.closing(mdf):
            tally.origin_s = _guarded(file.path, lambda: float(mdf.header.start_time.timestamp()))
            streams = []
            for index, group in enumerate(mdf.groups):
                names = {channel.name for channel in group.channels}
                if _DATA_FRAME in names:
                    streams.append(_group_batches(file.path, mdf, index, tally))
                for name in names & _OTHER_FRAMES.keys():
                    tally.add(_OTHER_FRAMES[name], group.channel_group.cycles_nr)
            if streams:  # loggers keep a group for each channel, or even each identifier
                yield from interleaved(Batch, streams)
            else:
                yield from _decoded(file.path, mdf, lookup, tally)


def _guarded(path: Path, action: Callable[[], Result]) -> Result:
    """asammdf meets damage with any exception, and its half-made objects complain as they go."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                return action()
        except Exception as error:
            cause = f"{type(error).__name__}: {error!s:.100}"
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise InputError(f"{path}: cannot read this MF4 file; is it cut off? ({cause})")


def _group_batches(path: Path, mdf: Any, index: int, tally: ReadCounts) -> Iterator[Batch]:
    def fetch(offset: int, count: int) -> Batch:
        signal = mdf.get(_DATA_FRAME, index, record_offset=offset, record_count=count, raw=True)
        if len(signal) < count:
            tally.cut_off()
        if not len(signal):
            return Batch.blank(0)
        return _batch(signal.timestamps, _fields(mdf.groups[index], signal.samples, offset), tally)

    total = mdf.groups[index].channel_group.cycles_nr
    for offset in range(0, total, _BATCH_RECORDS):
        count = min(_BATCH_RECORDS, total - offset)
        try:
            batch = _guarded(path, partial(fetch, offset, count))
        except InputError:
            if offset + count < total:
                raise
            # A logger that loses power leaves its last frame without the data.
            tally.cut_off()
            if count == 1:
                return
            batch = _guarded(path, partial(fetch, offset, count - 1))
        yield batch


def _decoded(path: Path, mdf: Any, lookup: Lookup, tally: ReadCounts) -> Iterator[Batch]:
    places = [
        (group_index, index, channel)
        for group_index, group in enumerate(mdf.groups)
        for index, channel in enumerate(group.channels)
        if group.channel_group.cycles_nr and index != mdf.masters_db.get(group_index)
    ]
    titles = [
        Title(one.name, one.unit or (one.conversion.unit if one.conversion else ""))
        for *_, one in places
    ]

    def fetch(position: int, offset: int) -> Values:
        group, index, _ = places[position]
        signal = mdf.get(
            group=group,
            index=index,
            record_offset=offset,
            record_count=_BATCH_RECORDS,
            raw=True,
        ).physical(ignore_value2text_conversions=True)
        times_s, values = (one.astype(np.float64) for one in (signal.timestamps, signal.samples))
        return Values.of_rows(times_s, [position], values.reshape(len(times_s)))

    def stream(position: int) -> Iterator[Values]:
        total = mdf.groups[places[position][0]].channel_group.cycles_nr
        for offset in range(0, total, _BATCH_RECORDS):
            yield _guarded(path, partial(fetch, position, offset))

    def merged(positions: Iterable[int]) -> Iterator[Values]:
        return interleaved(Values, map(stream, positions))

    chosen = titles and choose_columns(path, titles, lookup, lambda some: ranges_of(merged(some)))
    if not chosen:
        raise NoFramesError(
            f"{path}: this MDF file holds no CAN frames and no signal with a J1939 name; name its "
            f"signals with --signals. It has {', '.join(one.name for one in titles) or 'none':.200}"
        )
    return as_frames(merged(chosen), chosen, lookup, tally)


def _fields(group: Any, samples: Any, offset: int) -> dict[str, Any]:
    field = {name.rpartition(".")[2]: samples[name] for name in samples.dtype.names}
    for channel in group.channels:
        # A virtual channel takes no room in the record: it is a formula of the record's number.
        # asammdf leaves that formula out within a structure.
        if channel.channel_type == _VIRTUAL:
            values = np.arange(offset, offset + len(samples))
            values = channel.conversion.convert(values) if channel.conversion else values
            field[channel.name.rpartition(".")[2]] = np.rint(values).astype(np.int64)
    return field


def _batch(times_s: Any, field: dict[str, Any], tally: ReadCounts) -> Batch:
    identifier = field["ID"].astype(np.int64)
    # Writers mark 29 bits in a field of its own, or in the identifier's top bit.
    extended = (field.get("IDE", 0) != 0) | (identifier > MAX_STANDARD_ID)
    can_id = np.where(extended, identifier & MAX_ID, identifier + STANDARD_FLAG)
    lengths = field["DataLength"] if "DataLength" in field else np.minimum(field["DLC"], 8)
    payloads = field["DataBytes"].reshape(len(can_id), -1)
    is_fd = (field.get("EDL", 0) != 0) | (lengths > 8)
    is_j1939_22 = is_fd & np.isin(can_id >> 16 & 0x3FF, J1939_22_FORMATS)
    payloads = np.ascontiguousarray(payloads).view(np.uint8)
    whole = lengths <= payloads.shape[1]
    tally.add(Kind.J1939_22, int(np.count_nonzero(is_j1939_22)))
    tally.add(Kind.FD, int(np.count_nonzero(is_fd & ~is_j1939_22)))
    tally.add(Kind.UNREADABLE, int(np.count_nonzero(~is_fd & ~whole)))
    kept = np.flatnonzero(~is_fd & whole)
    channels = field.get("BusChannel", np.ones(len(can_id), int))
    fields = (column[kept].tolist() for column in (times_s, can_id, channels, lengths))
    return Batch.of(
        [
            (time_s, identifier, tally.channel_index(str(channel)), data[:length].tobytes())
            for time_s, identifier, channel, length, data in zip(
                *fields, payloads[kept], strict=True
            )
        ]
    )
