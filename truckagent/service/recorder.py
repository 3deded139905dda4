"""Each run as a candump log with its result beside it, within a quota."""

import asyncio
import errno
import json
import math
import os
import re
import time
from binascii import hexlify
from collections import deque
from collections.abc import Awaitable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from truckagent.files.atomic import write_atomically
from truckagent.frame import Frame
from truckagent.service import clock
from truckagent.service.disk import Disk, settled

FORMAT_VERSION = 1
# EC1 and RC come every 5 s, and a transfer that had begun is of no use.
LEAD_IN_S = 8.0
_FLUSH_EVERY_S = 0.5
_MAX_BACKLOG_S = 1.0
_JOB = "recording a run"
_OUR_FILES = re.compile(r"run-(\d+)-\d{8}T\d{6}Z\.(?:log|json)")


class _Files:
    """One run's two files. Used on the disk's thread alone."""

    def __init__(self, folder: Path, quota_bytes: float) -> None:
        self._folder = folder
        self._quota_bytes = quota_bytes
        self._began = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        self._chunks = 0
        self._failure: OSError | None = None
        self._older: deque[list[Path]] = deque()
        self._used_bytes = 0
        self.log_path: Path | None = None

    def append(self, number: int, chunks: Sequence[bytes]) -> None:
        """After any failure nothing more is written: a log with a hole would replay wrongly."""
        try:
            if self._failure is not None:
                raise self._failure
            if number != self._chunks:
                raise OSError(errno.EIO, "part of the run was lost")
            self._chunks += 1
            self.log_path = self.log_path or self._choose_name()
            self._make_room(sum(map(len, chunks)))
            with self.log_path.open("ab") as file:
                file.write(b"".join(chunks))
        except OSError as error:
            self._failure = error
            if self.log_path is not None:  # the saved state needs the room more
                self.log_path.unlink(missing_ok=True)
            raise

    def finish(self, number: int, chunks: Sequence[bytes], summary: dict[str, Any]) -> None:
        text = json.dumps(summary, allow_nan=False) + "\n"
        self._used_bytes += len(text)
        self.append(number, chunks)
        assert self.log_path is not None
        with self.log_path.open("ab") as file:
            os.fsync(file.fileno())
        write_atomically(self.log_path.with_suffix(".json"), text)

    def _choose_name(self) -> Path:
        # Numbered, because the wall clock may jump and the oldest must go first.
        self._folder.mkdir(parents=True, exist_ok=True)
        runs: dict[int, list[Path]] = {}
        for path in self._folder.iterdir():
            if ours := _OUR_FILES.fullmatch(path.name):
                runs.setdefault(int(ours[1]), []).append(path)
                self._used_bytes += path.stat().st_size
        self._older += (runs[number] for number in sorted(runs))
        return self._folder / f"run-{max(runs, default=0) + 1:06d}-{self._began}.log"

    def _make_room(self, size: int) -> None:
        self._used_bytes += size
        while self._used_bytes > self._quota_bytes:
            if not self._older:
                raise OSError(errno.EDQUOT, "it is larger than service.recordings_quota_mb")
            for path in self._older.popleft():
                if path.exists():
                    self._used_bytes -= path.stat().st_size
                    path.unlink()


class Recorder:
    """Lines are made a few ticks at a time: a thread making thousands would hold the GIL."""

    def __init__(self, folder: Path, quota_mb: float, channel: str, disk: Disk) -> None:
        self._new_files = partial(_Files, folder, quota_mb * 1e6)
        self._channel = re.sub(r"[^\w.-]", "_", channel, flags=re.ASCII)[:15] or "can0"
        self._disk = disk
        self._offset_s = round(time.time() - clock.now_s())
        self._recent: deque[tuple[float, bytes]] = deque()
        self._sent: deque[Frame] = deque()
        self._unwritten: list[bytes] = []
        self._files: _Files | None = None
        self._flushes = 0
        self._flushed_s = 0.0

    def note_sent(self, frames: Sequence[Frame]) -> None:
        self._sent += frames

    def add(self, received: Sequence[Frame], now_s: float) -> None:
        """Our own frames wait for their place: older ones may still be on their way."""
        self._write(
            received, max(now_s - _MAX_BACKLOG_S, received[-1].time_s if received else 0), now_s
        )

    def _write(self, received: Sequence[Frame], sent_until_s: float, now_s: float) -> None:
        frames = list(received)
        while self._sent and self._sent[0].time_s <= sent_until_s:
            frames.append(self._sent.popleft())
        offset_s = self._offset_s
        lines = [
            b"(%.6f) %08x#%b\n" % (time_s + offset_s, can_id, hexlify(data))
            for time_s, can_id, data in sorted(frames)
        ]
        # All lines at once, which is quicker.
        chunk = b"".join(lines).upper().replace(b" ", b" %b " % self._channel.encode())
        self._recent.append((now_s, chunk))
        while now_s - self._recent[0][0] > LEAD_IN_S:
            self._recent.popleft()
        if self._files is None:
            return
        self._unwritten.append(chunk)
        if now_s - self._flushed_s >= _FLUSH_EVERY_S:
            self._flushed_s = now_s
            self._disk.submit(_JOB, partial(self._files.append, *self._take_unwritten()))

    def begin(self) -> None:
        self._files, self._flushes = self._new_files(), 0
        self._unwritten = [chunk for _, chunk in self._recent]

    def finish(self, result: dict[str, Any], replay: dict[str, Any]) -> Awaitable[Path | None]:
        """Gives the log's path once both files are there, or None if they are not."""
        assert self._files is not None
        self._write((), math.inf, self._recent[-1][0])
        files, self._files = self._files, None
        summary = {
            "format_version": FORMAT_VERSION,
            "clock_offset_s": self._offset_s,
            "result": result,
            "replay": replay,
        }
        written = self._disk.submit(_JOB, partial(files.finish, *self._take_unwritten(), summary))

        async def log_path() -> Path | None:
            return files.log_path if await settled(written) else None

        return asyncio.ensure_future(log_path())

    def _take_unwritten(self) -> tuple[int, list[bytes]]:
        chunks, self._unwritten = self._unwritten, []
        self._flushes += 1
        return self._flushes - 1, chunks
