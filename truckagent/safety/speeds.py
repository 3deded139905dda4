"""Whether the truck's speeds agree with each other, and keep to their hard limits."""

import math
from collections import deque

from truckagent.design.route import Bounds
from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.realtime.observer import STOPPED_MPS, Observer
from truckagent.vehicle.realtime.readings import Readings, Source

# Healthy speeds differ by their delays, which the first allows for, and by tyre wear.
_DISAGREE_MPS, _DISAGREE_SHARE = 0.5, 0.05
_OTHER_SPEED_AGE_S = 0.25  # two and a half periods of CCVS1
DROPOUT_MPS = 1.5  # below it a real truck's SPN 84 was seen to read zero
_SLIP_RPM, _SLIP_SHARE = 100.0, 0.04  # room for the delay between EEC1 and ETC1
# The driveline twists back and forth at 2 Hz or more, so the engine leads and trails in turn.
_SHUFFLE_S = 0.4
_SHUFFLE_MEAN_SHARE, _SHUFFLE_MOST_SHARE = 0.5, 1.5  # of the tolerance
TYRE_SLIP_PER_MPS2 = 0.1  # on gravel, up to 1 m/s² of traction
# A scale that falls by less keeps the truck within 1 m/s of the usual window. The engine is allowed
# more with time, by a hard pull and its shuffle. The two jumps may come a period of CCVS1 apart.
_JUMP_SHARE, _JUMP_MPS2, _JUMP_S = 0.08, 3.0, 0.15
_HARDEST_MPS2 = 10.0  # tyres pass on 1 g at most


def _tolerance_mps(speed_mps: float) -> float:
    return _DISAGREE_MPS + _DISAGREE_SHARE * speed_mps


def speeds_disagree(
    readings: Readings, speeds_mps: dict[Source, float], allowance_mps: float = 0.0
) -> Fault | None:
    lowest_mps, highest_mps = min(speeds_mps.values()), max(speeds_mps.values())
    if highest_mps - lowest_mps <= _tolerance_mps(highest_mps) + allowance_mps:
        return None
    told = (f"{mps:.2f} m/s by {readings.named(source)}" for source, mps in speeds_mps.items())
    return Fault(Reason.SPEEDS_DISAGREE, ", ".join(told))


def slipping(readings: Readings, now_s: float) -> Fault | None:
    """An open converter multiplies the torque."""
    engine_rpm = readings.engine_rpm()
    for source, shaft_rpm in readings.gearbox_input_rpms(now_s).items():
        if abs(engine_rpm - shaft_rpm) > _SLIP_RPM + _SLIP_SHARE * engine_rpm:
            engine, shaft = map(readings.named, (readings.sources.engine_speed, source))
            told = f"engine at {engine_rpm:.0f} rpm by {engine}, input shaft at {shaft_rpm:.0f}"
            return Fault(Reason.DRIVELINE_OPEN, f"{told} by {shaft}")
    return None


class SpeedMonitor:
    """`parting` is what it means if the engine alone parts from the road."""

    def __init__(
        self, truck: Observer, other_speeds: list[Source], margin_mps: float, parting: Reason
    ) -> None:
        self._truck, self._other_speeds, self._margin_mps = truck, other_speeds, margin_mps
        self._parting, self._road = parting, truck.readings.sources.speed
        # By how much the engine led the road lately, and when.
        self._leads_mps, self._leads_s = deque([0.0]), deque([-math.inf])
        self._read_s, self._last_mps = truck.readings.speed()
        self._changed_s = self._engine_changed_s = truck.now_s
        self._engine_mps = truck.speed_by_engine_mps
        self._road_jumped_s = self._engine_jumped_s = -math.inf

    def fault(self, allowed: Bounds, reached_window: bool) -> Fault | None:
        """Call it every tick."""
        truck, readings = self._truck, self._truck.readings
        read_s, speed_mps = readings.speed()
        if fault := (
            self._jump(read_s, speed_mps)
            or slipping(readings, truck.now_s)
            or self._disagreement(speed_mps)
            or self._common_jump()
        ):
            return fault
        lowest_mps = allowed.speed_min_mps - self._margin_mps if reached_window else -math.inf
        if max(lowest_mps, STOPPED_MPS) <= speed_mps <= allowed.speed_max_mps + self._margin_mps:
            return None
        return Fault(Reason.SPEED_LIMIT, f"{speed_mps:.2f} m/s by {readings.named(self._road)}")

    def _jump(self, read_s: float, speed_mps: float) -> Fault | None:
        last_mps, span_s = self._last_mps, read_s - self._read_s
        self._read_s, self._last_mps = read_s, speed_mps
        if speed_mps != last_mps:
            self._changed_s = self._truck.now_s
        if speed_mps and abs(speed_mps - last_mps) > _JUMP_SHARE * last_mps:
            self._road_jumped_s = self._truck.now_s
        # A bump made a real truck's front wheels jump by 0.5 m/s.
        most_mps = _HARDEST_MPS2 * span_s + _tolerance_mps(last_mps)
        if abs(speed_mps - last_mps) <= most_mps or (not speed_mps and last_mps <= DROPOUT_MPS):
            return None
        told = f"{self._truck.readings.named(self._road)} jumped from {last_mps:.2f}"
        return Fault(Reason.SPEEDS_DISAGREE, f"{told} to {speed_mps:.2f} m/s")

    def _common_jump(self) -> Fault | None:
        """Speeds that all change their scale still agree. Only the moment of the change shows."""
        truck, last_mps = self._truck, self._engine_mps
        self._engine_mps = truck.speed_by_engine_mps
        if change_mps := abs(self._engine_mps - last_mps):
            span_s, self._engine_changed_s = truck.now_s - self._engine_changed_s, truck.now_s
            if change_mps > _JUMP_SHARE * last_mps + _JUMP_MPS2 * span_s:
                self._engine_jumped_s = truck.now_s
        if truck.now_s - min(self._road_jumped_s, self._engine_jumped_s) > _JUMP_S:
            return None
        road, engine = map(truck.readings.named, (self._road, truck.readings.sources.engine_speed))
        return Fault(self._parting, f"{road} and {engine} jumped together")

    def _disagreement(self, speed_mps: float) -> Fault | None:
        truck, readings = self._truck, self._truck.readings
        by_engine_mps = truck.speed_by_engine_mps
        allowance_mps = self._allowance_mps(by_engine_mps - speed_mps, speed_mps)
        both_mps = {self._road: speed_mps, readings.sources.engine_speed: by_engine_mps}
        parted = speeds_disagree(readings, both_mps, allowance_mps)
        for source in self._other_speeds:
            time_s, other_mps = readings.speed_from(*source)
            if abs(other_mps - speed_mps) <= _DISAGREE_MPS:
                continue
            dropped_out = not other_mps and speed_mps <= DROPOUT_MPS
            if truck.now_s - time_s < _OTHER_SPEED_AGE_S and not dropped_out:
                # It may go with the road or with the engine, and may be a little old.
                leads_mps = [0.0] if parted else [0.0, *self._leads_mps]
                lowest_mps, highest_mps = speed_mps + min(leads_mps), speed_mps + max(leads_mps)
                nearest_mps = min(max(other_mps, lowest_mps), highest_mps)
                if fault := speeds_disagree(readings, {self._road: nearest_mps, source: other_mps}):
                    return fault
        return parted and Fault(self._parting, parted.detail)

    def _allowance_mps(self, lead_mps: float, speed_mps: float) -> float:
        """By how much more the engine may lead or trail, since tyres slip and shafts twist.

        Both build up smoothly, and twist averages out. A jump or a frozen speed earns nothing.
        """
        now_s, leads_mps = self._truck.now_s, self._leads_mps
        tolerance_mps = _tolerance_mps(speed_mps)
        jumped = abs(lead_mps - leads_mps[-1]) > tolerance_mps
        leads_mps.append(lead_mps)
        self._leads_s.append(now_s)
        while self._leads_s[0] < now_s - _SHUFFLE_S:
            del self._leads_s[0], leads_mps[0]
        if jumped or now_s - self._changed_s > _SHUFFLE_S:
            return 0.0
        slip_mps = TYRE_SLIP_PER_MPS2 * min(abs(self._truck.traction_mps2), 1) * speed_mps
        if abs(sum(leads_mps) / len(leads_mps)) > _SHUFFLE_MEAN_SHARE * tolerance_mps + slip_mps:
            return slip_mps
        return slip_mps + min(max(leads_mps) - min(leads_mps), _SHUFFLE_MOST_SHARE * tolerance_mps)
