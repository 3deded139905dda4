"""Which acceleration to request: each segment until its time, its speed or a limit is reached."""

import math
from collections import deque
from collections.abc import Iterable

from truckagent.design.plan import Segment, by_direction
from truckagent.design.route import Bounds
from truckagent.vehicle.realtime.observer import Lag

_EDGE_MPS = 0.05  # kept clear of each limit
_STEADY_MPS2 = 0.05  # a smaller request leads neither toward a limit nor away from it
_SPEED_TOLERANCE_MPS = 0.15  # a segment ends early once it is this far past its end speed


class Executor:
    def __init__(self, now_s: float, min_segment_s: float) -> None:
        self._min_segment_s = min_segment_s
        self._segments: deque[Segment] = deque()
        self._segment_from_s = now_s
        self._direction_from_s = -math.inf
        self.request_mps2 = 0.0

    def held_s(self, now_s: float) -> float:
        """How long the request has had its present sign."""
        return min(now_s - self._direction_from_s, 1e3)

    def ahead_s(self, now_s: float) -> tuple[float, ...]:
        """What is left of the plan, as times up and down in turn."""
        held = [(segment.request_mps2, segment.duration_s) for segment in self._segments]
        if not held:
            return ()
        held[0] = held[0][0], max(held[0][1] - (now_s - self._segment_from_s), 0.0)
        return tuple(by_direction(held, self.request_mps2))

    def follow(self, segments: Iterable[Segment], from_s: float) -> None:
        self._segments, self._segment_from_s = deque(segments), from_s

    def hold(self, now_s: float, request_mps2: float) -> None:
        """This request is in force from now, whatever was planned. The plan goes on from it."""
        while self._segments and self._segments[0].request_mps2 * request_mps2 <= 0:
            self._segments.popleft()
        self._segment_from_s = self._direction_from_s = now_s
        self.request_mps2 = request_mps2

    def step(
        self, now_s: float, speed_mps: float, accel_mps2: float, bounds: Bounds, lag: Lag
    ) -> float:
        # Where the speed would come to rest if the request went to zero now.
        resting_mps = speed_mps + accel_mps2 * lag.time_constant_s
        too_fast = max(resting_mps, speed_mps) + max(
            accel_mps2, self.request_mps2, 0.0
        ) * lag.dead_time_s >= (bounds.speed_max_mps - _EDGE_MPS)
        too_slow = min(resting_mps, speed_mps) + min(
            accel_mps2, self.request_mps2, 0.0
        ) * lag.dead_time_s <= (bounds.speed_min_mps + _EDGE_MPS)

        if too_fast or too_slow:
            wanted_mps2 = self._turn(now_s, -1 if too_fast else 1, bounds)
            if speed_mps > bounds.speed_max_mps or speed_mps < bounds.speed_min_mps:
                wanted_mps2 = bounds.accel_min_mps2 if too_fast else bounds.accel_max_mps2
        else:
            wanted_mps2 = self._planned(now_s, speed_mps, bounds)
            reverses = wanted_mps2 * self.request_mps2 < 0
            if reverses and self.held_s(now_s) < 0.9 * self._min_segment_s:
                wanted_mps2, self._segment_from_s = self.request_mps2, now_s
        wanted_mps2 = min(max(wanted_mps2, bounds.accel_min_mps2), bounds.accel_max_mps2)
        if (wanted_mps2 > 0) != (self.request_mps2 > 0) or not self.request_mps2:
            self._direction_from_s = now_s
        self.request_mps2 = wanted_mps2
        return wanted_mps2

    def _next(self, now_s: float) -> None:
        self._segments.popleft()
        self._segment_from_s = now_s

    def _turn(self, now_s: float, direction: int, bounds: Bounds) -> float:
        """A limit ends every segment up to the next one that leads away from it."""
        while self._segments and direction * self._segments[0].request_mps2 < _STEADY_MPS2:
            self._next(now_s)
        if self._segments:
            return self._segments[0].request_mps2
        return bounds.accel_max_mps2 if direction > 0 else bounds.accel_min_mps2

    def _planned(self, now_s: float, speed_mps: float, bounds: Bounds) -> float:
        while self._segments:
            segment = self._segments[0]
            spent_s = now_s - self._segment_from_s
            beyond_mps = math.copysign(1, segment.request_mps2) * (
                speed_mps - segment.end_speed_mps
            )
            # Early in a segment the speed still carries on from the one before.
            arrived = beyond_mps >= _SPEED_TOLERANCE_MPS and spent_s >= segment.duration_s / 2
            if spent_s < segment.duration_s and not arrived:
                return segment.request_mps2
            self._next(now_s)
        # Out of plan: keep swinging across the window until a new one comes.
        return bounds.accel_min_mps2 if self.request_mps2 < 0 else bounds.accel_max_mps2
