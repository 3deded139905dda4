"""A signal's frames put on a time grid. Nothing is made up across a dropout."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from truckagent.estimation.samples import Floats
from truckagent.j1939.signals import MIN_STALE_S, SignalBus

_BRIDGED_PERIODS = 3.5
_LONGEST_BRIDGE_S = 1.0


def bridge_s(period_s: float) -> float:
    """The longest dropout that is interpolated across."""
    return min(max(MIN_STALE_S, _BRIDGED_PERIODS * period_s), _LONGEST_BRIDGE_S)


@dataclass(frozen=True)
class Series:
    """The real values of one signal from one sender."""

    times_s: Floats
    values: Floats
    period_s: float

    @classmethod
    def of(cls, bus: SignalBus, name: str, address: int | None) -> "Series":
        track = None if address is None else bus.track(name, address)
        if track is None:
            return cls(np.empty(0), np.empty(0), 0.0)
        signal = bus.signals[name]
        times_s, values = track.history(signal)
        gaps_s = np.sort(times_s[1:] - times_s[:-1])
        period_s = float(gaps_s[len(gaps_s) // 2]) if len(gaps_s) > 2 else signal.period_s
        real = np.isfinite(values)
        if not real.all():
            times_s, values = times_s[real], values[real]
        return cls(times_s, values, period_s)

    def __bool__(self) -> bool:
        return len(self.times_s) > 0

    def _where_covered(self, grid_s: Floats, values: Floats) -> Floats:
        times_s, longest_s = self.times_s, bridge_s(self.period_s)
        spanned = len(grid_s) and times_s[0] <= grid_s.min() and grid_s.max() < times_s[-1]
        if spanned and (times_s[1:] - times_s[:-1]).max() <= longest_s:  # as nearly always
            return values
        after = times_s.searchsorted(grid_s, side="right")
        times_s = np.concatenate([[-np.inf], times_s, [np.inf]])
        since_s = grid_s - times_s[after]
        # The last frame holds for a period, since the next may just not be due yet.
        last = (after == len(self.times_s)) & (since_s <= min(self.period_s, _LONGEST_BRIDGE_S))
        return np.where((times_s[after + 1] - times_s[after] <= longest_s) | last, values, np.nan)

    def linear(self, grid_s: Floats) -> Floats:
        if not self:
            return np.full(len(grid_s), np.nan)
        return self._where_covered(grid_s, np.interp(grid_s, self.times_s, self.values))

    def nearest(self, grid_s: Floats) -> Floats:
        """Keeps steps sharp and noise white."""
        if not self:
            return np.full(len(grid_s), np.nan)
        midpoints_s = (self.times_s[1:] + self.times_s[:-1]) / 2
        return self._where_covered(grid_s, self.values[midpoints_s.searchsorted(grid_s)])

    def held(self, grid_s: Floats, span_s: float) -> Floats:
        """The latest value, for a signal so slow that its next frame cannot be waited for."""
        values = np.concatenate([[np.nan], self.values])[self.times_s.searchsorted(grid_s)]
        return np.where(self.heard_within(grid_s, span_s), values, np.nan)

    def heard_within(self, grid_s: Floats, span_s: float) -> NDArray[np.bool_]:
        times_s = np.concatenate([[-np.inf], self.times_s])
        heard: NDArray[np.bool_] = grid_s - times_s[self.times_s.searchsorted(grid_s)] < span_s
        return heard


def every_sender(bus: SignalBus, name: str) -> list[Series]:
    signal = bus.signals[name]
    # Many nodes send a message only for its other signals, and those need not be decoded.
    tracks = (
        track
        for track in bus.tracks(name)
        if track.value(signal) is not None
        or track.payloads.count(track.payloads[-1]) < len(track.payloads)
    )
    found = (Series.of(bus, name, track.source) for track in tracks)
    return [series for series in found if series]
