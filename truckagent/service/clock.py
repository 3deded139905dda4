"""The daemon's clock, the control loop's beat, and when a frame really arrived."""

import asyncio
import math
import select
import selectors
import time
from collections.abc import Callable

TICK_S = 0.01
_BOOT_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def since_boot_s() -> float:
    return time.clock_gettime(_BOOT_CLOCK)


_SUSPENDED_BEFORE_S = since_boot_s() - time.monotonic()


def now_s() -> float:
    """`time.monotonic()`, but counting a suspension: the truck may be loaded during one."""
    return time.clock_gettime(_BOOT_CLOCK) - _SUSPENDED_BEFORE_S


def next_due_s(due_s: float, ticked_s: float) -> float:
    """The next beat of the same grid, at least half a tick on: missed beats are never made up."""
    return due_s + TICK_S * max(1, math.ceil((ticked_s - due_s) / TICK_S + 0.5))


async def keep_the_beat(tick: Callable[[], float | None]) -> None:
    """Calls `tick` every 10 ms. It returns the time that it went by, or None to end the beat."""
    loop = asyncio.get_running_loop()
    over = loop.create_future()

    # A callback: waking a task would take the event loop two turns.
    def beat(due_s: float) -> None:
        if over.done():  # cancelled
            return
        try:
            ticked_s = tick()
        except Exception as error:
            over.set_exception(error)
            return
        if ticked_s is None:
            over.set_result(None)
        else:
            due_s = next_due_s(due_s, ticked_s)
            loop.call_later(due_s - now_s(), beat, due_s)

    loop.call_soon(beat, now_s())
    await over


class _PunctualSelector(selectors.DefaultSelector):
    """epoll rounds its time-out up to the millisecond. `select` on its descriptor does not."""

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout == 0 or select.select([self.fileno()], [], [], timeout)[0]:
            return super().select(0)
        return []


def punctual_event_loop() -> asyncio.AbstractEventLoop:
    """An event loop with fine time-outs. On the default one, a beat is up to 1 ms late."""
    return asyncio.SelectorEventLoop(_PunctualSelector())


class ArrivalClock:
    """Turns an interface's timestamps, on whatever clock, into ours.

    The frame that came quickest lately shows the distance between the two clocks. One that took
    longer waited in some queue, and is that much older than it looks. "Lately" counts only time
    spent waiting for frames, so neither our own stall nor a burst after it is forgiven, while a
    drifting or reset clock is.
    """

    _MEMORY_S = 0.5
    _MAX_WAIT_S = 0.02
    _MAX_DISORDER_S = 0.02

    def __init__(self) -> None:
        self._least_s = self._least_before_s = math.inf
        self._waited_s = self._age_s = 0.0
        self._timestamp_s = -math.inf

    def arrival_s(self, timestamp_s: float, read_s: float, waited_s: float) -> float:
        """`read_s` is when we got the frame, after waiting `waited_s` for it."""
        if not math.isfinite(timestamp_s):
            return read_s
        if timestamp_s == self._timestamp_s:  # a coarse clock, or none at all
            return read_s - self._age_s
        if timestamp_s < self._timestamp_s - self._MAX_DISORDER_S:  # it was set back, or wrapped
            self._least_s = self._least_before_s = math.inf
        self._timestamp_s = timestamp_s
        self._waited_s += min(waited_s, self._MAX_WAIT_S)
        if self._waited_s > self._MEMORY_S:
            self._least_before_s, self._least_s, self._waited_s = self._least_s, math.inf, 0.0
        distance_s = read_s - timestamp_s
        self._least_s = min(self._least_s, distance_s)
        self._age_s = distance_s - min(self._least_s, self._least_before_s)
        return read_s - self._age_s
