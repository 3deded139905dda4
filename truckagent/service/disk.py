"""Disk writes, done in order beside the control loop."""

import asyncio
import contextlib
import logging
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future

log = logging.getLogger(__name__)

_MAX_WAITING_JOBS = 100


class Disk:
    """A full, failing or hung disk costs the job and nothing else.

    Not an executor: Python would wait at exit for a thread that hangs on a dead card.
    """

    def __init__(self) -> None:
        self.problems: dict[str, str] = {}  # by kind of job, until one of that kind succeeds
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="disk", daemon=True)

    def open(self) -> None:
        self._thread.start()

    async def close(self) -> None:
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
        try:
            job()
        except Exception as error:  # the thread must outlive any one job
            self._note(kind, str(error))
            return False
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
