"""Whether the engine and the retarders do as they were told."""

from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.realtime.observer import Observer
from truckagent.vehicle.realtime.powertrain import GOVERNOR_BAND_RPM

# Longer than a turbo needs to spool, and than a retarder needs to fill.
_ENGINE_PATIENCE_S = 0.5
_RETARDER_PATIENCE_S = 1.0
# In % of the reference torque, and as a share of the command: what a map fitted to two drives
# by hand may be off by. A retarder's map rests on far fewer samples.
_ENGINE_TOLERANCE = (5.0, 0.35)
_RETARDER_TOLERANCE = (12.0, 0.6)


def _off_by_pct(measured: float, *expected: float, tolerance: tuple[float, float]) -> float:
    """How far the torque lies outside the band around what may be expected; negative if low."""
    lowest, highest = min(expected), max(expected)
    lowest -= max(tolerance[0], tolerance[1] * lowest)
    highest += max(tolerance[0], tolerance[1] * highest)
    return measured - min(max(measured, lowest), highest)


class TorqueMonitor:
    def __init__(self, truck: Observer) -> None:
        self._truck = truck
        # When the engine, and then each retarder, last followed its command.
        self._followed_s = [truck.now_s] * (1 + len(truck.measured.retarder_pcts))

    def fault(self) -> Fault | None:
        """Call it every tick."""
        truck = self._truck
        now_s, measured = truck.now_s, truck.measured
        near_idle = truck.operating.engine_rpm < truck.powertrain.idle_rpm + GOVERNOR_BAND_RPM
        lagged, settled = truck.expected.lagged, truck.expected.settled
        off_pct = _off_by_pct(
            measured.engine_pct, lagged.engine_pct, settled.engine_pct, tolerance=_ENGINE_TOLERANCE
        )
        if not off_pct or (off_pct > 0 and near_idle):
            self._followed_s[0] = now_s
        if now_s - self._followed_s[0] > _ENGINE_PATIENCE_S:
            told = f"engine at {measured.engine_pct:.0f} %, expected {lagged.engine_pct:.0f} %"
            return Fault(Reason.TORQUE_MISMATCH, told)
        retarders = zip(
            measured.retarder_pcts, lagged.retarder_pcts, settled.retarder_pcts, strict=True
        )
        for slot, (measured_pct, *expected_pcts) in enumerate(retarders, start=1):
            off_pct = _off_by_pct(measured_pct, *expected_pcts, tolerance=_RETARDER_TOLERANCE)
            if not off_pct or (off_pct < 0 and near_idle):
                self._followed_s[slot] = now_s
            if now_s - self._followed_s[slot] > _RETARDER_PATIENCE_S:
                told = f"retarder at {measured_pct:.0f} %, expected {expected_pcts[0]:.0f} %"
                return Fault(Reason.TORQUE_MISMATCH, told)
        return None
