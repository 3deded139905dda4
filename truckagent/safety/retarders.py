"""Whether the retarders' reported torque dies away under power, as the pedal switches them off.

A few percent pass the torque check, and are no danger. But they go into the mass with every pull.
"""

import math

from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.checks.retarders import REPORTABLE_PCT
from truckagent.vehicle.realtime.observer import Observer

_DEAD_TIME_S = 0.5  # the longest, of one that brakes with oil
_STILL_S = 2 * _DEAD_TIME_S
# One step of SPN 520 may be drag that comes with speed, or the last of the oil. It counts as stuck
# only if it did not change when the retarder was asked to brake.
_FAINT_PCT = 1.0


class _Retarder:
    def __init__(self, pct: float) -> None:
        self.pct, self.lowest_pct = pct, math.inf  # in this pull
        self.resting_pct = pct * (pct < REPORTABLE_PCT)  # it may report a little drag all day
        self.still_s = 0.0  # under power; brief pulls add up
        self.faint_pct = _FAINT_PCT


class RetarderMonitor:
    def __init__(self, truck: Observer) -> None:
        self._truck, self._coasted_s = truck, truck.now_s
        self._retarders = [_Retarder(pct) for pct in truck.measured.retarder_pcts]

    def fault(self, pulling: bool) -> Fault | None:
        """Call it every tick."""
        truck, in_use = self._truck, self._truck.retarders_in_use
        if not pulling:
            self._coasted_s = truck.now_s
        has_heard = truck.now_s - self._coasted_s > _DEAD_TIME_S
        for slot, one in enumerate(self._retarders):
            pct = truck.measured.retarder_pcts[slot]
            if pct != one.pct:
                one.pct, one.still_s, one.faint_pct = pct, 0.0, _FAINT_PCT
            elif truck.retarders[slot] in in_use:
                one.faint_pct = 0.0
            elif pulling and pct > one.resting_pct + one.faint_pct:
                one.still_s += truck.step_s
            one.lowest_pct = min(one.lowest_pct, pct) if has_heard else math.inf
            if one.still_s > _STILL_S:
                return Fault(Reason.FROZEN_SIGNAL, self._named(slot))
            if pct - one.lowest_pct >= REPORTABLE_PCT:  # as when it comes late
                told = f"retarder rising to {pct:.0f} % under power, by {self._named(slot)}"
                return Fault(Reason.TORQUE_MISMATCH, told)
        return None

    def _named(self, slot: int) -> str:
        return self._truck.readings.named(("retarder_torque_pct", self._truck.retarders[slot]))
