"""What the bus hints about the load: a power take-off, its own weights, a trailer's nodes."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from truckagent.estimation.loads.stops import Hint, OwnWeight
from truckagent.j1939.catalog import catalog
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.signals.needs import SPEED_SIGNALS
from truckagent.vehicle.signals.resample import every_sender

# SPN 976 is the engine's governor for a power take-off: all but off and the two standby states.
_PTO_AT_WORK = {"pto_engaged": [1], "pto_state": [1, 2, *range(5, 20)]}
_TRAILER_ADDRESSES = range(168, 208)  # J1939-81 keeps eight for each of five trailers
_TRAILER_SILENCE_S = 15.0  # a trailer sends its axle weights about once a second
_AXLE_CHANGE_KG = 700.0  # on one axle; more than a slope moves onto it
_AXLE_SMOOTHING_S = 2.0
_SETTLING_S = 2.0  # braking and pulling move tonnes between axles, so they are read only at rest
_ROLLING_KMH = 1.0
_AXLES = (("axle_weight_kg", "axle_location"), ("axle_group_weight_kg", "axle_group_location"))
_WHOLE_TRUCK = ("gross_weight_kg", "combination_weight_kg")  # the finer one first
_WEIGHT_EVERY_S, _WEIGHT_HOLDS_S = 5.0, 25.0  # the slowest of them come every 10 s


@dataclass
class _Axle:
    heard_s: float
    smooth_kg: float
    settled_kg: float
    settled_s: float  # when it was last near that weight
    has_changed: bool = False  # until then it may be a constant


class HintReader:
    """Call `read` before the bus forgets the frames since the last call."""

    def __init__(self, bus: SignalBus, own_address: int | None = None) -> None:
        self._bus, self._own_address = bus, own_address
        self.own_weight: OwnWeight | None = None  # the latest
        self._has_whole = False
        self._read_s = -math.inf
        self._axles: dict[tuple[str, int, float], _Axle] = {}
        self._trailer: tuple[bool, float] | None = None  # whether one is heard, and when last
        self._one_signal_each = {signal.pgn: name for name, signal in catalog().signals.items()}

    def read(self, now_s: float) -> list[Hint | OwnWeight]:
        hints: list[Hint | OwnWeight] = [*self._power_take_off(), *self._trailer_nodes(now_s)]
        for one in [
            *self._whole_truck(),
            *(h for pair in _AXLES for h in self._axle_weights(*pair)),
        ]:
            if isinstance(one, OwnWeight):
                if self.own_weight and one.time_s < self.own_weight.time_s + _WEIGHT_EVERY_S:
                    continue
                self.own_weight = one
            hints.append(one)
        self._read_s = now_s
        return hints

    def _power_take_off(self) -> Iterator[Hint]:
        for name, at_work in _PTO_AT_WORK.items():
            for track in self._bus.tracks(name):
                times_s, states = track.history(self._bus.signals[name])
                for time_s in times_s[np.isin(states, at_work) & (times_s > self._read_s)].tolist():
                    yield Hint("power take-off", time_s, time_s)

    def _whole_truck(self) -> Iterator[OwnWeight]:
        for name in _WHOLE_TRUCK:
            for track in self._bus.tracks(name):
                times_s, weights_kg = track.history(self._bus.signals[name])
                if track.source != self._own_address and (real := weights_kg > 0).any():
                    self._has_whole = True
                    news = real & (times_s > self._read_s)
                    yield from map(OwnWeight, times_s[news].tolist(), weights_kg[news].tolist())
                    return

    def _axle_weights(self, weight: str, location: str) -> Iterator[Hint | OwnWeight]:
        signals, tracks = self._bus.signals, self._bus.tracks(weight)
        speeds = [one for name in SPEED_SIGNALS if tracks for one in every_sender(self._bus, name)]
        rolling_s = np.concatenate(
            [[], *(one.times_s[one.values > _ROLLING_KMH] for one in speeds)]
        )
        frames = [
            (track.times_s[row], row, track)
            for track in tracks
            for row in range(bisect_right(track.times_s, self._read_s), len(track.times_s))
        ]
        for time_s, row, track in sorted(frames, key=lambda frame: frame[:2]):
            weight_kg = track.value(signals[weight], row)
            if weight_kg is None or (np.abs(rolling_s - time_s) < _SETTLING_S).any():
                continue
            place = weight, track.source, track.value(signals[location], row) or 0.0
            axle = self._axles.setdefault(place, _Axle(time_s, weight_kg, weight_kg, time_s))
            share = -math.expm1((axle.heard_s - time_s) / _AXLE_SMOOTHING_S)
            axle.smooth_kg += share * (weight_kg - axle.smooth_kg)
            axle.heard_s, change_kg = time_s, abs(axle.smooth_kg - axle.settled_kg)
            if change_kg > _AXLE_CHANGE_KG:
                yield Hint("axle weights", axle.settled_s, time_s)
                axle.settled_kg, axle.settled_s, axle.has_changed = axle.smooth_kg, time_s, True
            elif change_kg < _AXLE_CHANGE_KG / 2:
                axle.settled_s = time_s
            alike = [one for (kind, *_), one in self._axles.items() if kind == weight]
            alike = [one for one in alike if time_s - one.heard_s < _WEIGHT_HOLDS_S]
            if axle.has_changed and all(one.settled_s == one.heard_s for one in alike):
                yield Hint("same axle weights", time_s, time_s)
            # Those of the last stop are all there, or else it is too early to add them up.
            if not self._has_whole and len(alike) == sum(
                kind == weight for kind, *_ in self._axles
            ):
                yield OwnWeight(time_s, sum(one.smooth_kg for one in alike))

    def _trailer_nodes(self, now_s: float) -> Iterator[Hint]:
        heard_s = max(
            (
                track.times_s[-1]
                for name in self._one_signal_each.values()
                for track in self._bus.tracks(name)
                if track.source in _TRAILER_ADDRESSES
            ),
            default=-math.inf,
        )
        coupled = now_s - heard_s < _TRAILER_SILENCE_S
        if self._trailer and self._trailer[0] != coupled:
            yield Hint("trailer", self._trailer[1], now_s)
        self._trailer = coupled, heard_s if coupled else now_s
