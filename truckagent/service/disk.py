"""Disk writes, done in order beside the control loop."""

import asyncio
import contextlib
import logging
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future

log = logging.getLogger(__name__)

_MAX_WAITING_JOBS = 100
HUNG_AFTER_S = 10.0  # a worn SD card stalls for a few seconds, and recovers
_HUNG = "writing to the disk"


class Disk:
    """A full, failing or hung disk costs the job and nothing else.

    Not an executor: Python would wait at exit for a thread that hangs on a dead card.
    """

    def __init__(self) -> None:
        self.problems: dict[str, str] = {}  # by kind of job, until one of that kind succeeds
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="disk", daemon=True)
        self._busy: tuple[str, float] | None = None  # with which kind of job, and since when
        self._watch: asyncio.TimerHandle | None = None

    def open(self) -> None:
        """Call it in the event loop."""
        self._thread.start()
        self._watch_for_hang()

    def _watch_for_hang(self) -> None:
        busy = self._busy
        if busy and (waited_s := time.monotonic() - busy[1]) >= HUNG_AFTER_S:
            self._note(_HUNG, f"it hangs; {busy[0]} began {waited_s:.0f} s ago")
        else:
            self.problems.pop(_HUNG, None)
        self._watch = asyncio.get_running_loop().call_later(HUNG_AFTER_S / 10, self._watch_for_hang)

    async def close(self) -> None:
        if self._watch:
            self._watch.cancel()
        await settled(self.submit("closing", lambda: None))
        self._jobs.put(None)

    def submit(self, kind: str, job: Callable[[], object]) -> Future[bool]:
        """The future says whether it worked."""
        done: Future[bool] = Future()
        done.set_running_or_notify_cancel()  # a waiter that gives up must not cancel the job
        if self._jobs.qsize() >= _MAX_WAITING_JOBS:
            self._note(kind, "the disk does not keep up")
            done.set_result(False)
        else:
            self._jobs.put(lambda: done.set_result(self._attempt(kind, job)))
        return done

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            job()

    def _attempt(self, kind: str, job: Callable[[], object]) -> bool:
        self._busy = kind, time.monotonic()
        try:
            job()
        except Exception as error:  # the thread must outlive any one job
            self._note(kind, str(error))
            return False
        finally:
            self._busy = None
        self.problems.pop(kind, None)
        return True

    def _note(self, kind: str, cause: str) -> None:
        if kind not in self.problems:
            log.error("%s failed: %s", kind, cause)
        self.problems[kind] = cause


async def settled(done: Future[bool], timeout_s: float = 2.0) -> bool:
    """Whether the job worked, and in time."""
    with contextlib.suppress(TimeoutError):
        return await asyncio.wait_for(asyncio.wrap_future(done), timeout_s)
    return False
