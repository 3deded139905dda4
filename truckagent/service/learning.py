"""The estimator's slow work, done beside the control loop."""

import contextlib
import os
import queue
import threading
from collections.abc import Callable

from truckagent.service.clock import TICK_S
from truckagent.vehicle.weighing import JobRunner

# A third of the loop's weight. With much less, other programs would keep this thread off the
# processor while it holds the interpreter.
_NICENESS = 5


class LearningThread(JobRunner):
    """However long a job takes, it holds a tick up only until it hands over the interpreter.

    Not an executor: Python would wait at exit for a job that hangs.
    """

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._idle = threading.Event()
        self._idle.set()
        self._asked = threading.Event()  # the control loop has sent its commands, or is waiting
        self._is_awaited = False
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._work, name="learning", daemon=True)
        self._thread.start()

    def submit(self, job: Callable[[], None]) -> None:
        self.wait()
        self._idle.clear()
        self._jobs.put(job)

    def is_busy(self) -> bool:
        if not self._idle.is_set():
            self._asked.set()
            return True
        self.wait()
        return False

    def pause(self) -> None:
        self._asked.clear()
        if threading.current_thread() is self._thread and not self._is_awaited:
            self._asked.wait(TICK_S)

    def wait(self) -> None:
        if not self._idle.is_set():
            self._is_awaited = True
            self._asked.set()
            self._idle.wait()
            self._is_awaited = False
        if self._error:
            raise self._error

    def close(self) -> None:
        self._jobs.put(None)

    def _work(self) -> None:
        # On one core, this thread must not take over whenever a tick makes a system call.
        with contextlib.suppress(OSError):
            os.nice(_NICENESS)  # on Linux, of this thread alone
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        while (job := self._jobs.get()) is not None:
            try:
                job()
            except Exception as error:  # the control loop raises it, and lets the truck go
                self._error = error
            self._idle.set()
