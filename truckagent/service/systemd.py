"""Speaking to systemd: sd_notify and the journal. Neither may ever hold up the control loop."""

import contextlib
import logging
import logging.handlers
import math
import os
import queue
import socket
import sys
import threading
from collections.abc import Iterator

_SYSLOG_LEVELS = {"DEBUG": 7, "INFO": 6, "WARNING": 4, "ERROR": 3, "CRITICAL": 2}
_MAX_UNWRITTEN_RECORDS = 1000


class Notifier:
    """Does nothing unless systemd asked to be told."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self.is_wanted = bool(address)
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._feed_every_s = int(watchdog_us) / 4e6 if ours and watchdog_us.isdigit() else None
        self._fed_s = -math.inf
        self._status = ""

    def ready(self) -> None:
        self._send("READY=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def status(self, line: str) -> None:
        if line != self._status:
            self._status = line
            self._send("STATUS=" + " ".join(line.split()))

    def feed_watchdog(self, now_s: float) -> None:
        if self._feed_every_s is not None and now_s - self._fed_s >= self._feed_every_s:
            self._fed_s = now_s
            self._send("WATCHDOG=1")

    def _send(self, message: str) -> None:
        if not self.is_wanted:
            return
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as out:
            out.sendto(message.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)


class JournalFormatter(logging.Formatter):
    """The journal takes each line's level from its prefix, and adds the time itself."""

    def format(self, record: logging.LogRecord) -> str:
        prefix = f"<{_SYSLOG_LEVELS.get(record.levelname, 6)}>"
        return "\n".join(prefix + line for line in super().format(record).splitlines())


def _logs_to_journal() -> bool:
    stream = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


class _DroppingHandler(logging.Handler):
    def __init__(self, lines: queue.Queue[str | None]) -> None:
        super().__init__()
        self._lines = lines

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(self.format(record))


def _write_lines(lines: queue.Queue[str | None]) -> None:
    while (line := lines.get()) is not None:
        with contextlib.suppress(OSError):  # a full disk or a closed pipe
            os.write(sys.stderr.fileno(), f"{line}\n".encode(errors="backslashreplace"))


@contextlib.contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Through a thread, because writing blocks when nobody reads."""
    lines: queue.Queue[str | None] = queue.Queue(_MAX_UNWRITTEN_RECORDS)
    handler = _DroppingHandler(lines)
    plain = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%H:%M:%S")
    handler.setFormatter(JournalFormatter() if _logs_to_journal() else plain)
    writer = threading.Thread(target=_write_lines, args=(lines,), name="log", daemon=True)
    writer.start()
    logging.getLogger().addHandler(handler)
    logging.getLogger("truckagent").setLevel(logging.INFO)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        with contextlib.suppress(queue.Full):
            lines.put_nowait(None)
        writer.join(1.0)
