"""Dates for the estimator's times, on a computer whose clock may be wrong after each boot."""

import math
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from truckagent.j1939.signals import SignalBus

_FIELDS = tuple(f"date_{name}" for name in ("year", "month", "day", "hour", "minute", "second"))
_HEARD_WITHIN_S = 5.0  # TD comes once a second
_BEHIND_S = 600.0  # a dashboard's clock is set by hand, and may be minutes off
_WIDEST_ZONE_S = 14 * 3600


class Period(NamedTuple):
    """A stretch of the estimator's time that one setting of one clock dates."""

    until_s: float
    epoch_s: float  # that clock's time at the estimator's time 0
    clock: str


class Calendar:
    """The periods are in order, and the last has no end."""

    def __init__(self, periods: Sequence[Period]) -> None:
        self._periods = periods

    def period(self, time_s: float) -> Period:
        return next(period for period in self._periods if time_s < period.until_s)

    def date_s(self, time_s: float) -> float:
        return time_s + self.period(time_s).epoch_s

    def time_s(self, date_s: float) -> float:
        """The estimator's time at that date. One when the computer was off gives its restart."""
        starts_s = [-math.inf, *(period.until_s for period in self._periods[:-1])]
        candidates = []
        for start_s, period in zip(starts_s, self._periods, strict=True):
            exact_s = date_s - period.epoch_s
            time_s = min(max(exact_s, start_s), period.until_s)
            candidates.append((abs(time_s - exact_s), period.clock == "unset", -time_s))
        return -min(candidates)[-1]


def bus_epoch_s(bus: SignalBus, now_s: float, system_epoch_s: float) -> float | None:
    """The truck's date at our time 0, if it shows that the computer's clock has not been set.

    A computer without a real-time clock wakes in the past, never in the future.
    """
    for epoch_s, zone_s in _truck_clocks(bus, now_s):
        behind_s = epoch_s - system_epoch_s
        # Some trucks send local time, which is no reason to doubt the computer.
        if zone_s is None:
            zone_s = min(1800 * round(behind_s / 1800), _WIDEST_ZONE_S)
            is_zone = abs(behind_s - zone_s) < _BEHIND_S / 5
        else:
            is_zone = abs(behind_s - zone_s) < _BEHIND_S
        if behind_s > _BEHIND_S and not is_zone:
            return epoch_s
    return None


def _truck_clocks(bus: SignalBus, now_s: float) -> Iterator[tuple[float, float | None]]:
    """Of each sender of TD: its date at our time 0, and its zone if it names one."""
    for track in bus.tracks("date_year"):
        values = [track.value(bus.signals[name]) for name in _FIELDS]
        if None in values or now_s - track.times_s[-1] > _HEARD_WITHIN_S:
            continue
        year, month, day, hour, minute, second = (value or 0.0 for value in values)
        try:
            # The day counts in quarters: 0.25 to 1.0 are the first.
            date = datetime(
                int(year), int(month), math.ceil(day), int(hour), int(minute), tzinfo=UTC
            )
        except ValueError:
            continue
        hours = track.value(bus.signals["date_offset_hour"])
        minutes = track.value(bus.signals["date_offset_minute"]) or 0.0
        zone_s = 3600 * hours + 60 * minutes if hours is not None and abs(hours) < 24 else None
        yield date.timestamp() + second - track.times_s[-1], zone_s
