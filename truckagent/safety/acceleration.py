"""Whether the acceleration keeps to its hard limits, by the wheels and by the accelerometer."""

import math
from collections import deque
from statistics import fmean

from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.realtime.observer import Observer
from truckagent.vehicle.realtime.readings import Source

_SLOPE_SPAN_S = 0.5  # five periods of the slowest speed
_BRIEF_SPAN_S = 0.2
_FELT_LAG_S, _JOLT_LAG_S = 0.1, 0.05  # ten readings, and five
# A frame shakes at 1.5 Hz or more, by up to this much, and the wheels show none of it.
_SHAKE_MPS2, _SHAKE_S = 1.2, 0.35
# How much it has been shaking is judged from a span that ends before any fault began.
_ROUGHNESS_AGES_S, _ROUGHNESS_SDS = (0.5, 3.0), 3.0
# Three steps of VDC2, gained too quickly for a change of grade.
_AHEAD_MPS2, _AHEAD_SPAN_S = 0.3, 0.7
_BACKWARD_MPS2, _BACKWARD_PATIENCE_S = 0.2, 0.5  # two steps of VDC2, for longer than a bump


class AccelerationMonitor:
    def __init__(self, limit_mps2: float, truck: Observer, direction_is_told: bool) -> None:
        self._truck, self._direction_is_told = truck, direction_is_told
        self._limit_mps2 = limit_mps2
        self._speeds, self._wheels_mps2 = deque([truck.readings.speed()]), 0.0
        self._felt_mps2 = self._jolt_mps2 = truck.tracker.accel_mps2
        self._unexplained: deque[tuple[float, float]] = deque()
        self._within_s = self._forward_s = truck.now_s
        self._lately: deque[tuple[float, float]] = deque()
        self._ahead_s = -math.inf

    @property
    def is_ahead(self) -> bool:
        """Whether it has lately pulled harder than the wheels said. Late ones draw more pedal."""
        return self._truck.now_s - self._ahead_s < _AHEAD_SPAN_S

    def fault(self) -> Fault | None:
        """Call it every tick."""
        if (reading := self._truck.readings.speed())[0] > self._speeds[-1][0]:
            self._speeds.append(reading)
            self._wheels_mps2 = self._slope_mps2(_SLOPE_SPAN_S)
        if abs(self._wheels_mps2) > self._limit_mps2:
            return self._beyond(self._wheels_mps2, self._truck.readings.sources.speed)
        sensor, felt_mps2 = self._truck.readings.sources.accelerometer, self._truck.felt_mps2
        if sensor is None or felt_mps2 is None:
            return None
        return self._felt_fault(felt_mps2, sensor) or self._backward_fault(self._wheels_mps2)

    def _beyond(self, accel_mps2: float, source: Source) -> Fault:
        told = f"{accel_mps2:+.2f} m/s² by {self._truck.readings.named(source)}"
        return Fault(Reason.ACCEL_LIMIT, told)

    def _slope_mps2(self, span_s: float) -> float:
        """From the latest speed that is at least this old."""
        now_s, speed_mps = self._speeds[-1]
        then_s, then_mps = next(
            (one for one in reversed(self._speeds) if now_s - one[0] >= span_s), self._speeds[0]
        )
        return (speed_mps - then_mps) / max(now_s - then_s, span_s)

    def _felt_fault(self, reading_mps2: float, sensor: Source) -> Fault | None:
        """Beyond the limit counts if the wheels bear it out, or if no shaking could explain it."""
        now_s, step_s = self._truck.now_s, self._truck.step_s
        self._felt_mps2 -= math.expm1(-step_s / _FELT_LAG_S) * (reading_mps2 - self._felt_mps2)
        self._jolt_mps2 -= math.expm1(-step_s / _JOLT_LAG_S) * (reading_mps2 - self._jolt_mps2)
        self._unexplained.append((now_s, self._felt_mps2 - self._truck.tracker.accel_mps2))
        self._lately.append(self._unexplained[-1])
        while self._lately[0][0] < now_s - _AHEAD_SPAN_S:
            self._lately.popleft()
        ahead_mps2 = self._lately[-1][1] - self._lately[0][1] - _AHEAD_MPS2
        if ahead_mps2 > 0 and ahead_mps2 > self._roughness_mps2():
            self._ahead_s = now_s
        beyond_mps2 = abs(self._felt_mps2) - self._limit_mps2
        if beyond_mps2 <= 0 or beyond_mps2 <= (rough_mps2 := self._roughness_mps2()):
            self._within_s = now_s
            return None
        if abs(self._jolt_mps2) > self._limit_mps2 + rough_mps2 + _SHAKE_MPS2:
            return self._beyond(self._jolt_mps2, sensor)
        alike_mps2 = math.copysign(1, self._felt_mps2) * self._slope_mps2(_BRIEF_SPAN_S)
        if alike_mps2 > self._limit_mps2 or now_s - self._within_s > _SHAKE_S:
            return self._beyond(self._felt_mps2, sensor)
        return None

    def _roughness_mps2(self) -> float:
        now_s, (least_s, most_s) = self._truck.now_s, _ROUGHNESS_AGES_S
        earlier = [mps2 for at_s, mps2 in self._unexplained if least_s <= now_s - at_s < most_s]
        earlier = earlier or [0.0]
        # `statistics.pstdev` works in exact fractions, and would take a millisecond.
        spread_mps2 = math.dist(earlier, [fmean(earlier)] * len(earlier)) / math.sqrt(len(earlier))
        return min(_ROUGHNESS_SDS * spread_mps2, _SHAKE_MPS2)

    def _backward_fault(self, slope_mps2: float) -> Fault | None:
        """ACCS is signed by direction, so it can contradict the operator. VDC2 is not."""
        now_s = self._truck.now_s
        if self._direction_is_told or min(slope_mps2, -self._felt_mps2) < _BACKWARD_MPS2:
            self._forward_s = now_s
        if now_s - self._forward_s > _BACKWARD_PATIENCE_S:
            return Fault(Reason.DRIVELINE_OPEN, "speeding up backward, by the accelerometer")
        return None
