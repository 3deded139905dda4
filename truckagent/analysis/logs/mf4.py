"""ASAM MDF 4 bus logging, through asammdf."""

import contextlib
import io
import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from truckagent.analysis.logs.batch import MAX_ID, MAX_STANDARD_ID, Batch
from truckagent.analysis.logs.tally import Kind, Tally
from truckagent.errors import InputError
from truckagent.textfile import StreamedFile

MARKS = (b"MDF     ", b"UnFinMF ")
_DATA_FRAME = "CAN_DataFrame"
_OTHER_FRAMES = {"CAN_ErrorFrame": Kind.ERROR, "CAN_RemoteFrame": Kind.REMOTE}
_BATCH_RECORDS = 16_384


def read(file: StreamedFile, tally: Tally) -> Iterator[Batch]:
    try:
        from asammdf import MDF
    except ImportError as error:
        raise InputError(
            f"{file.path}: reading MF4 needs the mf4 extra: pip install 'truckagent[mf4]'"
        ) from error
    tally.piece = "record"
    logging.getLogger("asammdf").setLevel(logging.CRITICAL)
    with tempfile.TemporaryDirectory(prefix="truckagent-") as folder:
        # asammdf goes by the suffix, needs to seek, and repairs unfinished files by writing.
        copy = Path(folder, "recording.mf4")
        with _as_input_error(file.path):
            with copy.open("wb") as target:
                target.writelines(file.pieces())
            mdf = MDF(copy, temporary_folder=folder, process_bus_logging=False)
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


@contextlib.contextmanager
def _as_input_error(path: Path) -> Iterator[None]:
    """asammdf meets damage with any kind of exception, and prints some on standard output."""
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error!s:.100}"
        raise InputError(f"{path}: cannot read this MF4 file; is it cut off? ({cause})") from None


def _group_batches(path: Path, mdf: Any, index: int, tally: Tally) -> Iterator[Batch]:
    total = mdf.groups[index].channel_group.cycles_nr
    for offset in range(0, total, _BATCH_RECORDS):
        with _as_input_error(path):
            signal = mdf.get(
                _DATA_FRAME, index, record_offset=offset, record_count=_BATCH_RECORDS, raw=True
            )
            if len(signal) < min(_BATCH_RECORDS, total - offset):
                tally.cut_off()
            if not len(signal):
                return
            batch = _batch(signal.timestamps, signal.samples, tally)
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
