"""Signals that keep coming but have stopped changing, as from a gateway that repeats old data.

A steady truck and a coarse signal do not change either. So one signal is frozen only if another
shows that it should have moved, and all of them only if lifting the pedal moves none.
"""

import math
from collections import deque
from dataclasses import dataclass
from itertools import compress, count, islice, pairwise

from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.realtime.observer import Observer
from truckagent.vehicle.realtime.readings import Readings, Source
from truckagent.vehicle.signals.channels import KMH_PER_MPS

# A real engine's speed changes within 0.09 s, however steady the truck.
_RESTLESS_GAP_S, _RESTLESS_SPAN_S = 0.11, 1.5
_HOLD_S = 0.12  # just over a period of the slowest speed
_LIFT_S = 0.3
_ANSWER_S = 0.6  # an engine answers a lift well within this, and the release still comes within 1 s
_UNANSWERED_S = 1.4  # a pedal has passed its free play and its dead time by then
_DRIVER_S = 2.5  # what a person adds: a missed cue, and a slow reaction to the next

_LONGEST_LOOP = 100  # values: one to two seconds
_REPEATS = 40  # by chance, even among three values, less than once in 10^12

_STEPS_SPAN_S = 5.0  # of the past, to learn a signal's step from
_SPEED_STEP_MPS, _ACCEL_STEP_MPS2 = 1 / KMH_PER_MPS, 0.2  # the coarsest, until a finer one is seen
# By how much more than a step the witness must have moved: to stop adding pedal, and to let go.
_DOUBTED, _FROZEN = 0.05, 0.25  # m/s, or m/s²
_SPEED_STILL_S, _ACCEL_STILL_S = 0.4, 1.0  # four periods; a real VDC2 is slow to follow


class Stillness:
    """Whether the whole bus has stopped changing, or repeats itself."""

    def __init__(self, readings: Readings, now_s: float, driver: bool = False) -> None:
        self._readings, self._patience_s = readings, _DRIVER_S if driver else 0.0
        # An accelerometer may be on a bus of its own, so its life says nothing of this one.
        sources = readings.sources
        self._sources = [sources.speed, sources.engine_speed, sources.torque]
        self._values, self._repetition = self._read(), Repetition(readings, now_s)
        self._changed_s = self._unasked_s = self._now_s = now_s
        self._lift_s = self._end_s = math.inf
        self._is_judged = False

    @property
    def is_suspect(self) -> bool:
        return self._lift_s < math.inf

    @property
    def must_lift(self) -> bool:
        return self._now_s >= self._lift_s

    def fault(self, now_s: float, asked: bool = False, pulling: bool = False) -> Fault | None:
        """`asked`: for any pedal. `pulling`: so that a lift would have to show."""
        self._now_s, values = now_s, self._read()
        if values != self._values:
            self._values, self._changed_s, self._is_judged = values, now_s, False
            self._lift_s = self._end_s = math.inf
        if not asked:
            self._unasked_s = now_s
        if now_s - self._changed_s > _HOLD_S and self._lift_s == math.inf:
            self._suspect(pulling)
        if now_s < self._end_s:
            return self._repetition.fault()
        return Fault(Reason.FROZEN_SIGNAL, ", ".join(map(self._readings.named, self._sources)))

    def _suspect(self, pulling: bool) -> None:
        unanswered_s = self._now_s - max(self._changed_s, self._unasked_s)
        patience_s, was_judged, self._is_judged = self._patience_s, self._is_judged, True
        if not was_judged and self._was_restless():
            self._lift_s, patience_s = self._changed_s + _LIFT_S, 0.0
        elif pulling:
            self._lift_s = max(self._changed_s + _LIFT_S, self._now_s)
        elif unanswered_s > _UNANSWERED_S + patience_s:
            self._lift_s = self._now_s
        self._end_s = self._lift_s + _ANSWER_S + patience_s

    def _read(self) -> list[float]:
        return [self._readings.stamped(*source)[1] for source in self._sources]

    def _was_restless(self) -> bool:
        since_s = self._changed_s - _RESTLESS_SPAN_S
        changes_s = [
            time_s
            for source in self._sources
            for (_, before), (time_s, value) in pairwise(self._readings.since(*source, since_s))
            if value != before
        ]
        times_s = sorted([since_s, *changes_s, self._changed_s])
        return all(later - earlier <= _RESTLESS_GAP_S for earlier, later in pairwise(times_s))


class Repetition:
    """Whether the engine speed goes round one series of values, as from a buffer that loops."""

    def __init__(self, readings: Readings, now_s: float) -> None:
        self._readings, self._read_s = readings, now_s
        self._rpms: deque[float] = deque(maxlen=_LONGEST_LOOP)  # the latest first
        self._repeats: dict[int, int] = {}  # by the length of a loop, for how many values it fits

    def fault(self) -> Fault | None:
        source, rpms = self._readings.sources.engine_speed, self._rpms
        for time_s, rpm in self._readings.since(*source, self._read_s):
            self._read_s = math.nextafter(time_s, math.inf)
            if rpm not in islice(rpms, 1):
                lengths = compress(count(1), map(rpm.__eq__, rpms))  # back to each equal value
                self._repeats = {length: self._repeats.get(length, 0) + 1 for length in lengths}
                rpms.appendleft(rpm)
        for length, repeats in self._repeats.items():
            # A coarse signal that is steady goes to and fro between two values.
            if repeats >= _REPEATS and len(set(islice(rpms, length))) > 2:
                return Fault(Reason.FROZEN_SIGNAL, f"{self._readings.named(source)} repeats itself")
        return None


@dataclass
class _Watched:
    source: Source
    scale: float  # from the signal's unit to its witnesses'
    step: float
    patience_s: float
    value: float = math.nan
    changed_s: float = math.nan
    witnesses: tuple[float, ...] = ()  # as they were when it last changed

    def excess(self, now_s: float, value: float, witnesses: tuple[float, ...]) -> float:
        """By how much more than a step every witness has moved while the signal has not."""
        if value != self.value:
            self.step = min(self.step, abs(value - self.value) * self.scale)  # never the first NaN
            self.value, self.changed_s, self.witnesses = value, now_s, witnesses
        if now_s - self.changed_s <= _HOLD_S:
            return 0.0
        moves = (abs(now - then) for now, then in zip(witnesses, self.witnesses, strict=True))
        return min(moves) - self.step


class FrozenMonitor:
    """Whether one signal has stopped changing. The road and the engine witness for each other."""

    def __init__(self, truck: Observer) -> None:
        self._truck, sources = truck, truck.readings.sources
        wheels = [sources.speed]
        if sources.speed[0] == "front_left_speed_kmh":
            wheels.append(("front_right_speed_kmh", sources.speed[1]))
        self._wheels = [self._watch(one, 1 / KMH_PER_MPS, _SPEED_STEP_MPS) for one in wheels]
        self._engine = self._watch(sources.engine_speed, truck.mps_per_rpm, _SPEED_STEP_MPS)
        self._sensor = sources.accelerometer and self._watch(
            sources.accelerometer, 1.0, _ACCEL_STEP_MPS2, _ACCEL_STILL_S
        )
        self.is_suspect = False

    def _watch(
        self, source: Source, scale: float, step: float, patience_s: float = _SPEED_STILL_S
    ) -> _Watched:
        finest = self._truck.readings.finest_step(*source, self._truck.now_s - _STEPS_SPAN_S)
        return _Watched(source, scale, min(step, finest * scale), patience_s)

    def fault(self) -> Fault | None:
        """Call it every tick."""
        truck, readings = self._truck, self._truck.readings
        by_engine: tuple[float, ...] = (truck.speed_by_engine_mps,)
        witnessed = [(wheel, by_engine) for wheel in self._wheels]
        witnessed.append((self._engine, (readings.speed()[1],)))
        if self._sensor:
            # One that sees gravity follows the force, and one that does not follows the speed.
            moves_mps2 = (truck.tracker.force_n / truck.heavy_kg, truck.tracker.accel_mps2)
            witnessed.append((self._sensor, moves_mps2))
        self.is_suspect = False
        for watched, witnesses in witnessed:
            excess = watched.excess(truck.now_s, readings.stamped(*watched.source)[1], witnesses)
            if excess > _FROZEN and truck.now_s - watched.changed_s > watched.patience_s:
                return Fault(Reason.FROZEN_SIGNAL, readings.named(watched.source))
            self.is_suspect |= excess > _DOUBTED and watched is not self._sensor
        return None

    @property
    def speed_step_mps(self) -> float:
        return self._wheels[0].step
