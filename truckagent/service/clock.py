"""The daemon's clock, the control loop's beat, and when a frame really arrived."""

import asyncio
import math
import time

TICK_S = 0.01
# asyncio rounds its sleeps up to the millisecond, so the last stretch is slept by hand.
_FINE_SLEEP_S = 0.0015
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


async def sleep_nearly_until(due_s: float) -> None:
    await asyncio.sleep(max(0.0, due_s - _FINE_SLEEP_S - now_s()))


def block_until(due_s: float) -> None:
    if (left_s := due_s - now_s()) > 0:
        time.sleep(min(left_s, _FINE_SLEEP_S))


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
