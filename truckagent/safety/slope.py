"""Whether the truck could be slowed here. Throttle is added only where it can be taken back."""

import math

from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.realtime.observer import Observer

SETTLE_S = 1.2  # air brakes let go in half a second, and then the slope must be measured
_LEAST_BRAKING_MPS2 = 0.03  # 0.3 % of grade
_FIRST_DOUBT_MPS2 = 0.15  # the first acceleration comes from under half a second of speeds
_SMOOTHING_S = 0.4
# A dip in the road or a surge in a tank passes. Meanwhile the truck gets no throttle.
_PATIENCE_S, _MOST_GAIN_MPS = 2.5, 0.5


class SlopeMonitor:
    """`warned_s` is when the driver or the truck last did something that hides the slope."""

    def __init__(self, truck: Observer, braking_n: float, warned_s: float) -> None:
        self._truck, self._settled_s = truck, warned_s + SETTLE_S
        # The acceleration under the hardest braking that we may command.
        self._braked_mps2 = truck.most_accel_mps2(braking_n)
        self._doubt_mps2 = _FIRST_DOUBT_MPS2
        self._held_s, self._held_mps = truck.now_s, truck.tracker.speed_mps

    @property
    def _is_settled(self) -> bool:
        return self._truck.now_s >= self._settled_s

    @property
    def may_drive(self) -> bool:
        return self._is_settled and self._braked_mps2 + self._doubt_mps2 < -_LEAST_BRAKING_MPS2

    def refusal(self) -> Fault | None:
        """Only if it is beyond doubt. Otherwise the run begins without throttle, and finds out."""
        return self._fault() if self._is_settled and self._braked_mps2 > self._doubt_mps2 else None

    def fault(self, braking_n: float) -> Fault | None:
        """Call it every tick."""
        truck = self._truck
        kept = math.exp(-truck.step_s / _SMOOTHING_S)
        self._doubt_mps2 *= kept
        self._braked_mps2 += (1 - kept) * (truck.most_accel_mps2(braking_n) - self._braked_mps2)
        # Until the pull has died away, a light truck cannot be told from a heavy one downhill.
        if self.may_drive or truck.traction_mps2 > 0:
            self._held_s, self._held_mps = truck.now_s, truck.tracker.speed_mps
        if self._braked_mps2 < -_LEAST_BRAKING_MPS2:
            return None
        running_away = truck.tracker.speed_mps - self._held_mps > _MOST_GAIN_MPS
        return self._fault() if running_away or truck.now_s - self._held_s > _PATIENCE_S else None

    def _fault(self) -> Fault:
        told = f"{self._braked_mps2:+.2f} m/s² under full braking, at the heaviest possible mass"
        return Fault(Reason.STEEP_SLOPE, told)
