"""Whether the engine and the retarders do as they were told."""

from copy import copy

from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.checks.retarders import REPORTABLE_PCT
from truckagent.vehicle.realtime.observer import Observer
from truckagent.vehicle.realtime.readings import Source

# Longer than an engine needs to answer, a retarder to fill, and a turbocharger to spool up.
_ENGINE_PATIENCE_S, _RETARDER_PATIENCE_S, _TURBO_PATIENCE_S = 0.5, 1.0, 1.5
UNBOOSTED_SHARE = 0.4  # of full load: what any engine gives at once
# In % of the reference torque, and as a share of the command: what a map fitted to two drives
# by hand may be off by. A retarder's map rests on far fewer samples.
ENGINE_TOLERANCE = (5.0, 0.35)
RETARDER_TOLERANCE = (12.0, 0.6)
_PULL_LEEWAY_MPS2 = 0.1  # so that a pull at the limit is not held short by the two trackers' noise
_USUAL_S = 3.0  # the usual resistance is averaged over half a period of a slow surge


def off_by_pct(measured: float, *expected: float, tolerance: tuple[float, float]) -> float:
    """How far the torque lies outside the band around what may be expected; negative if low."""
    lowest, highest = min(expected), max(expected)
    lowest -= max(tolerance[0], tolerance[1] * lowest)
    highest += max(tolerance[0], tolerance[1] * highest)
    return measured - min(max(measured, lowest), highest)


class TorqueMonitor:
    def __init__(self, truck: Observer) -> None:
        self._truck = truck
        # When each last followed its command.
        self._engine_s = truck.now_s
        self._retarders_s = dict.fromkeys(truck.retarders, truck.now_s)
        # For how long each has braked by our reckoning since it last reported any torque. Brief
        # applications add up.
        self._unreported_s = dict.fromkeys(truck.retarders, 0.0)

    @property
    def silent_retarders(self) -> list[int]:
        """Those that owe us a report. They may be braking all the same."""
        return [address for address, span_s in self._unreported_s.items() if span_s]

    def fault(self) -> Fault | None:
        """Call it every tick."""
        return self._engine_fault() or self._retarder_fault()

    def _engine_fault(self) -> Fault | None:
        truck = self._truck
        measured_pct, lagged_pct = truck.measured.engine_pct, truck.expected.lagged.engine_pct
        settled_pct = truck.expected.settled.engine_pct
        off_pct = off_by_pct(measured_pct, lagged_pct, settled_pct, tolerance=ENGINE_TOLERANCE)
        if not off_pct or (off_pct > 0 and truck.near_idle):
            self._engine_s = truck.now_s
        if truck.now_s - self._engine_s > self._engine_patience_s(off_pct):
            told = f"engine at {measured_pct:.0f} %, expected {lagged_pct:.0f} %"
            return self._mismatch(told, truck.readings.sources.torque)
        return None

    def _engine_patience_s(self, off_pct: float) -> float:
        truck = self._truck
        if off_pct < 0:
            full_load_pct = truck.powertrain.torque_at_pedal_pct(100.0, truck.operating)
            if truck.measured.engine_pct >= UNBOOSTED_SHARE * full_load_pct:
                return _TURBO_PATIENCE_S
        return _ENGINE_PATIENCE_S

    def _retarder_fault(self) -> Fault | None:
        truck, expected = self._truck, self._truck.expected
        for slot, address in enumerate(truck.retarders):
            measured_pct = truck.measured.retarder_pcts[slot]
            expected_pcts = (
                expected.lagged.retarder_pcts[slot],
                expected.settled.retarder_pcts[slot],
            )
            off_pct = off_by_pct(measured_pct, *expected_pcts, tolerance=RETARDER_TOLERANCE)
            if not off_pct or (off_pct < 0 and truck.near_idle):
                self._retarders_s[address] = truck.now_s
            if measured_pct:
                self._unreported_s[address] = 0.0
            elif min(expected_pcts) >= REPORTABLE_PCT and not truck.near_idle:
                self._unreported_s[address] += truck.step_s
            astray_s = max(truck.now_s - self._retarders_s[address], self._unreported_s[address])
            if astray_s > _RETARDER_PATIENCE_S:
                told = f"retarder at {measured_pct:.0f} %, expected {expected_pcts[0]:.0f} %"
                return self._mismatch(told, ("retarder_torque_pct", address))
        return None

    def _mismatch(self, told: str, source: Source) -> Fault:
        return Fault(Reason.TORQUE_MISMATCH, f"{told}, by {self._truck.readings.named(source)}")


class PullMonitor:
    """Learns the truck's answer to the commands themselves.

    The pedal is sized by the answer to the reported torque, and a late one makes it seem heavy.
    """

    def __init__(self, truck: Observer, most_mps2: float) -> None:
        self._truck, self._most_mps2 = truck, most_mps2 + _PULL_LEEWAY_MPS2
        self._tracker = copy(truck.tracker)
        self._usual_rest_mps2 = self._tracker.rest_mps2
        self.is_ahead = False  # the pedal so far will pull as hard as is allowed

    def step(self, speed_is_doubted: bool) -> None:
        """Call it every tick. A late speed too would make the truck seem heavy."""
        self._tracker.may_be_heavier = not speed_is_doubted
        truck, force_n = self._truck, self._truck.powertrain.force_n
        lagged_n = force_n(truck.expected.lagged, truck.operating)
        self._tracker.step(truck.now_s, lagged_n, *truck.readings.speed())
        settled_n = force_n(truck.expected.settled, truck.operating)
        # A resistance that is new may be a tank's, and gone by the time that the pull comes.
        new_mps2 = self._usual_rest_mps2 - self._tracker.rest_mps2
        self._usual_rest_mps2 -= new_mps2 * truck.step_s / _USUAL_S
        pull_mps2 = self._tracker.accel_for_mps2(settled_n) + max(new_mps2, 0.0)
        self.is_ahead = pull_mps2 > self._most_mps2
