"""Ranges and rates of a recording's signals, by sender."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from truckagent.j1939.catalog import Signal
from truckagent.j1939.signals import SignalBus, Track
from truckagent.recordings.formats import FrameLog
from truckagent.recordings.formats.framelog import frames_of
from truckagent.recordings.formats.timeline import GAP_S
from truckagent.vehicle.signals.needs import SPEED_SIGNALS
from truckagent.vehicle.signals.resample import bridge_s

Json = dict[str, Any]
Key = tuple[str, int]  # a signal and its sender

# Some nodes send zero for "unknown" in these.
_NEVER_ZERO = ("engine_reference_nm", "engine_inertia_kgm2", "retarder_reference_nm")


@dataclass
class Range:
    seen: int = 0
    valid: int = 0
    low: float = math.inf
    high: float = -math.inf
    last: float = math.nan

    def add(self, values: NDArray[np.float64]) -> None:
        self.seen += len(values)
        values = values[np.isfinite(values)]
        if len(values):
            self.valid += len(values)
            self.low, self.high = min(self.low, values.min()), max(self.high, values.max())
            self.last = values[-1]

    def as_json(self) -> Json:
        values = {"min": self.low, "max": self.high, "last": self.last}
        return {"count": self.seen, "valid": self.valid} | {
            key: round(float(value), 6) if self.valid else None for key, value in values.items()
        }


class Pace:
    """The usual time between messages, from a histogram of powers of two."""

    _BINS = 40
    _ONE_SECOND_BIN = 20

    def __init__(self) -> None:
        self.first_s = self.last_s = math.nan
        self._longest_s = 0.0
        self._counts, self._sums_s = np.zeros((2, self._BINS))

    def add(self, times_s: NDArray[np.float64]) -> None:
        if math.isnan(self.first_s):
            self.first_s, steps_s = float(times_s[0]), np.diff(times_s)
        else:
            steps_s = np.diff(times_s, prepend=self.last_s)
        self.last_s = float(times_s[-1])
        self._longest_s = float(steps_s.max(initial=self._longest_s))
        powers = np.frexp(np.maximum(steps_s, 1e-9))[1]
        bins = np.clip(powers + self._ONE_SECOND_BIN, 0, self._BINS - 1)
        self._counts += np.bincount(bins, minlength=self._BINS)
        self._sums_s += np.bincount(bins, steps_s, self._BINS)

    def as_json(self, timed: bool = True) -> Json:
        if not timed or not self._sums_s.any():
            return {"period_s": None, "longest_silence_s": None}
        # A mean, since loggers stamp frames in bursts; but not over the gaps.
        usual = int(np.searchsorted(self._counts.cumsum(), 0.75 * self._counts.sum()))
        kept = slice(max(self._ONE_SECOND_BIN, usual + 1) + 1)
        return {
            "period_s": round(float(self._sums_s[kept].sum() / self._counts[kept].sum()), 6),
            "longest_silence_s": round(self._longest_s, 6),
        }


class Survey:
    """Gathered a batch at a time."""

    def __init__(self) -> None:
        self.bus, self.span = SignalBus(), Pace()
        self.alive_s = 0.0  # without the recording's gaps
        self.ranges: dict[Key, Range] = defaultdict(Range)
        self.paces: dict[Track, Pace] = defaultdict(Pace)
        self.axles: dict[tuple[int, int], Range] = defaultdict(Range)
        self.axle_groups: dict[tuple[int, int], Range] = defaultdict(Range)
        self._covered_s: dict[Key, float] = defaultdict(float)

    def gather(self, times_s: NDArray[np.float64]) -> None:
        """Once the bus has had the frames of these times."""
        steps_s = np.diff(times_s, prepend=self.span.last_s)
        self.alive_s += float(steps_s[steps_s <= GAP_S].sum())
        self.span.add(times_s)
        held: dict[Track, list[Signal]] = defaultdict(list)
        for name, signal in self.bus.signals.items():
            for track in self.bus.tracks(name):
                held[track].append(signal)
        for track, signals in held.items():
            # The bus keeps the last frame of each track, which we have already counted.
            start = int(track in self.paces)
            if len(track.times_s) > start:
                self.paces[track].add(np.array(track.times_s[start:]))
                self._gather_values(track, signals, start)
        self.bus.forget_before()

    def _gather_values(self, track: Track, signals: list[Signal], start: int) -> None:
        decoded = {signal.name: signal.values(track.payloads[start:]) for signal in signals}
        steps_s = np.diff(track.times_s, prepend=-np.inf)[start:]
        usual_s = float(np.median(steps_s)) if len(steps_s) > 3 else signals[0].period_s
        steps_s[steps_s > bridge_s(usual_s)] = 0.0
        for name, values in decoded.items():
            if name in _NEVER_ZERO:
                values[values == 0] = np.nan
            self.ranges[name, track.source].add(values)
            self._covered_s[name, track.source] += float(steps_s[np.isfinite(values)].sum())
        for kind, ranges in (("axle", self.axles), ("axle_group", self.axle_groups)):
            if {f"{kind}_location", f"{kind}_weight_kg"} <= decoded.keys():
                locations = np.nan_to_num(decoded[f"{kind}_location"], nan=0xFF)
                for location in np.unique(locations):
                    weights_kg = decoded[f"{kind}_weight_kg"][locations == location]
                    ranges[track.source, int(location)].add(weights_kg)

    def senders(self, *names: str) -> list[int]:
        """Those that gave a real value for any of these signals."""
        return sorted({key[1] for key, one in self.ranges.items() if key[0] in names and one.valid})

    def heard(self) -> dict[str, list[int]]:
        """By signal. A speed that stays at zero while another varies is a placeholder."""
        heard: dict[str, list[int]] = defaultdict(list)
        speeds = [one for (name, _), one in self.ranges.items() if name in SPEED_SIGNALS]
        moves = any(one.high > one.low for one in speeds)
        for (name, address), one in self.ranges.items():
            if one.valid and not (moves and name in SPEED_SIGNALS and one.high == one.low == 0):
                heard[name].append(address)
        return heard

    def blank(self) -> dict[str, list[int]]:
        """By signal, the senders of its message that never gave a real value."""
        blank: dict[str, list[int]] = defaultdict(list)
        for (name, address), one in self.ranges.items():
            blank[name] += [] if one.valid else [address]
        return blank

    def coverage(self, key: Key) -> float:
        """The share of the time for which it has a value that an estimate can use."""
        return min(self._covered_s[key] / self.alive_s, 1.0) if self.alive_s else 0.0

    def summary(self, name: str, address: int) -> Json:
        return self.ranges.get((name, address), Range()).as_json()


def survey_of(log: FrameLog, is_enough: Callable[[Survey], bool] | None = None) -> Survey:
    survey = Survey()
    for batch in log.batches():
        for frame in frames_of(batch, survey.bus.pgns):
            survey.bus.receive(frame)
        survey.gather(batch.time_s)
        if is_enough and is_enough(survey):
            break
    return survey
