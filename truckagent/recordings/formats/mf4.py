"""ASAM MDF 4 bus logging, through asammdf."""

import contextlib
import gc
import io
import logging
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from truckagent.errors import InputError
from truckagent.files.textfile import StreamedFile
from truckagent.recordings.formats.batch import MAX_ID, MAX_STANDARD_ID, Batch
from truckagent.recordings.formats.tally import Kind, Tally

MARKS = (b"MDF     ", b"UnFinMF ")
_DATA_FRAME = "CAN_DataFrame"
_OTHER_FRAMES = {"CAN_ErrorFrame": Kind.ERROR, "CAN_RemoteFrame": Kind.REMOTE}
_BATCH_RECORDS = 16_384
Result = TypeVar("Result")


def read(file: StreamedFile, tally: Tally) -> Iterator[Batch]:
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
            streams = []
            for index, group in enumerate(mdf.groups):
                names = {channel.name for channel in group.channels}
                if _DATA_FRAME in names:
                    streams.append(_group_batches(file.path, mdf, index, tally))
                for name in names & _OTHER_FRAMES.keys():
                    tally.add(_OTHER_FRAMES[name], group.channel_group.cycles_nr)
            if not streams:
                raise InputError(
                    f"{file.path}: this MDF file holds no raw CAN frames; "
                    "export decoded signals as a CSV signal table"
                )
            yield from _interleaved(streams)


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


def _group_batches(path: Path, mdf: Any, index: int, tally: Tally) -> Iterator[Batch]:
    def fetch(offset: int, count: int) -> Batch:
        signal = mdf.get(_DATA_FRAME, index, record_offset=offset, record_count=count, raw=True)
        if len(signal) < count:
            tally.cut_off()
        return _batch(signal.timestamps, signal.samples, tally) if len(signal) else Batch.blank(0)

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


def _batch(times_s: Any, samples: Any, tally: Tally) -> Batch:
    field = {name.rpartition(".")[2]: samples[name] for name in samples.dtype.names}
    identifier = field["ID"].astype(np.int64)
    can_id = identifier & MAX_ID
    # Writers mark 29 bits in a field of its own, or in the identifier's top bit.
    extended = (field.get("IDE", 0) != 0) | (identifier > MAX_STANDARD_ID)
    lengths = field["DataLength"] if "DataLength" in field else np.minimum(field["DLC"], 8)
    payloads = field["DataBytes"].reshape(len(can_id), -1)
    is_fd = (field.get("EDL", 0) != 0) | (lengths > 8)
    payloads = np.ascontiguousarray(payloads).view(np.uint8)
    whole = lengths <= payloads.shape[1]
    tally.add(Kind.FD, int(np.count_nonzero(is_fd)))
    tally.add(Kind.STANDARD, int(np.count_nonzero(~is_fd & ~extended)))
    tally.add(Kind.UNREADABLE, int(np.count_nonzero(~is_fd & extended & ~whole)))
    kept = np.flatnonzero(~is_fd & extended & whole)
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


def _interleaved(streams: list[Iterator[Batch]]) -> Iterator[Batch]:
    """Loggers keep a group for each channel, or even each identifier: merge them by time."""
    waiting = dict.fromkeys(streams, Batch.blank(0))
    while True:
        for stream in list(waiting):
            while stream in waiting and not len(waiting[stream].time_s):
                if (batch := next(stream, None)) is None:
                    del waiting[stream]
                else:
                    waiting[stream] = batch
                    yield Batch.blank(0)  # lets the caller give up on a file of 11-bit frames
        if len(waiting) < 2:
            break
        reached = {s: np.fmax.accumulate(np.nan_to_num(b.time_s)) for s, b in waiting.items()}
        until_s = min(times[-1] for times in reached.values())
        parts = []
        for stream, batch in waiting.items():
            count = int(np.searchsorted(reached[stream], until_s, side="right"))
            parts.append(batch.take(slice(count)))
            waiting[stream] = batch.take(slice(count, None))
        merged = Batch(*map(np.concatenate, zip(*parts, strict=True)))
        yield merged.take(np.argsort(merged.time_s, kind="stable"))
    for stream, batch in waiting.items():
        yield batch
        yield from stream
