"""Whether the truck moves as its torque says it must. What holds it back is not pushed against."""

import math
from collections import deque
from copy import copy
from typing import NamedTuple

from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.realtime.observer import Observer
from truckagent.vehicle.realtime.readings import Source
from truckagent.vehicle.realtime.tracker import Tracker

_LOOK_S = 0.045  # every fifth tick
# Shuffle and bumps average out over the longer span, but the shorter one tells sooner.
_BRIEF_S, _BRIEF_MPS2 = 0.2, 0.6
_SPAN_S, _DOUBTED_MPS2 = 0.5, 0.35
# A surge in a half-full tank holds a truck back by up to 1.5 m/s², for half a period of 2 to 5 s.
_SURGE_MPS2, _SURGE_S = 1.7, 2.5
# A large surge is slow, and takes longer than this to build up so far. An obstacle comes at once.
_SUDDEN_MPS2, _SUDDEN_S = 1.3, 0.5
# Judged from the crest of a surge, most of a period falls short. But by then it is receding.
_RECEDING_SHARE, _RECEDING_S = 0.7, 4.5
# A slow surge has only fallen this far by then. It peaks later than a brake that bites and fades.
_LATE_RECEDING_SHARE = 0.85
# The slowest surge has a period of 7 s. It is told from a dragging brake by how late it peaks.
_SLOW_SHARE, _SLOWER = 0.7, 1.35
_LARGE_MPS2 = 0.85  # as large a swing forward, on a pull of 0.9, passes the usual limit of 1.7
# Soft ground gives 0.5 m/s², and an accelerometer may be mounted 2° off.
_RESISTANCE_MPS2, _RESISTANCE_LAG_S = 0.85, 1.5


class _Look(NamedTuple):
    time_s: float
    speed_mps: float
    impulse_ns: float  # the force, summed since the start
    tracker: Tracker  # what was expected of the truck then


class ForceMonitor:
    def __init__(self, truck: Observer) -> None:
        self._truck = truck
        self._impulse_ns = self._resistance_mps2 = 0.0
        self._looks: deque[_Look] = deque()
        # The tracker learns any force within a second, so one from before the shortfall judges.
        self._before: Tracker | None = None
        self._explained_s, self._worst_mps2 = truck.now_s, 0.0
        self._early_mps2 = 0.0  # the worst, as long as it counted as sudden
        self.is_suspect = self.has_surged = False

    @property
    def undisturbed(self) -> Tracker:
        """The tracker from before whatever may be holding the truck back now."""
        return self._before or (self._looks[0].tracker if self._looks else self._truck.tracker)

    def fault(self, speed_step_mps: float) -> Fault | None:
        """Call it every tick."""
        truck, looks = self._truck, self._looks
        self._impulse_ns += truck.tracker.force_n * truck.step_s
        share = -math.expm1(-truck.step_s / _RESISTANCE_LAG_S)
        self._resistance_mps2 += share * (truck.resistance_mps2 - self._resistance_mps2)
        if self._resistance_mps2 > _RESISTANCE_MPS2:
            return self._fault(self._resistance_mps2, truck.readings.sources.accelerometer)
        time_s, speed_mps = truck.readings.speed()
        if looks and time_s - looks[-1].time_s < _LOOK_S:
            return None
        impulse_ns = self._impulse_ns - truck.tracker.force_n * (truck.now_s - time_s)
        looks.append(_Look(time_s, speed_mps, impulse_ns, copy(truck.tracker)))
        while len(looks) > 1 and time_s - looks[1].time_s >= _SPAN_S:
            looks.popleft()
        shortfall_mps2 = self._shortfall_mps2(_SPAN_S, speed_step_mps)
        if shortfall_mps2 <= _DOUBTED_MPS2:
            self._before, self._explained_s, self._worst_mps2 = None, truck.now_s, 0.0
            self.is_suspect = self._shortfall_mps2(_BRIEF_S, speed_step_mps) > _BRIEF_MPS2
            return None
        self._before, self.is_suspect = self.undisturbed, True
        self.has_surged |= shortfall_mps2 > _LARGE_MPS2
        self._worst_mps2 = max(self._worst_mps2, shortfall_mps2)
        lasted_s = truck.now_s - self._explained_s
        most_mps2 = _SURGE_MPS2
        if lasted_s <= _SUDDEN_S:
            most_mps2, self._early_mps2 = _SUDDEN_MPS2, self._worst_mps2
        share = _LATE_RECEDING_SHARE if self._early_mps2 < self._worst_mps2 else _RECEDING_SHARE
        patience_s = _RECEDING_S if shortfall_mps2 < share * self._worst_mps2 else _SURGE_S
        if self._early_mps2 < _SLOW_SHARE * self._worst_mps2:
            patience_s *= _SLOWER
        if shortfall_mps2 > most_mps2 or lasted_s > patience_s:
            return self._fault(shortfall_mps2, None)
        return None

    def _shortfall_mps2(self, span_s: float, speed_step_mps: float) -> float:
        """Below the least acceleration that the force could give, with any mass still possible."""
        now = self._looks[-1]
        old = (look for look in reversed(self._looks) if now.time_s - look.time_s >= span_s)
        if (then := next(old, None)) is None:
            return 0.0
        span_s, tracker = now.time_s - then.time_s, self._before or then.tracker
        force_n = (now.impulse_ns - then.impulse_ns) / span_s
        least_mps2 = tracker.accel_range_mps2(force_n, self._truck.heavy_kg)[0]
        return least_mps2 - (now.speed_mps + speed_step_mps - then.speed_mps) / span_s

    def _fault(self, accel_mps2: float, sensor: Source | None) -> Fault:
        readings = self._truck.readings
        motion, torque = map(
            readings.named, (sensor or readings.sources.speed, readings.sources.torque)
        )
        told = f"{motion} shows {accel_mps2:.2f} m/s² less than {torque} must give"
        return Fault(Reason.UNEXPLAINED_FORCE, told)
