"""Whether the truck moves as it may."""

import math
from collections import deque

from truckagent.config import Config
from truckagent.design.route import Bounds
from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.channels import RADPS_PER_RPM
from truckagent.vehicle.realtime.observer import STOPPED_MPS, Observer
from truckagent.vehicle.realtime.readings import Readings

# Healthy speeds differ by their delays, which the first allows for, and by tyre wear.
_DISAGREE_MPS, _DISAGREE_SHARE = 0.5, 0.05
_OTHER_SPEED_AGE_S = 0.25  # two and a half periods of CCVS1
_DROPOUT_MPS = 1.5  # below it a real truck's SPN 84 was seen to read zero
_SLIP_RPM, _SLIP_SHARE = 100.0, 0.04  # room for the delay between EEC1 and ETC1
_BACKWARD_MPS2, _BACKWARD_PATIENCE_S = 0.2, 0.5  # two steps of VDC2, for longer than a bump
_SLOPE_SPAN_S = 0.5  # five periods of the slowest speed
_ACCELEROMETER_LAG_S = 0.1  # ten readings
_BIAS_SPAN_S = 0.4


def speeds_disagree(speeds_mps: list[float]) -> Fault | None:
    lowest_mps, highest_mps = min(speeds_mps), max(speeds_mps)
    if highest_mps - lowest_mps > _DISAGREE_MPS + _DISAGREE_SHARE * highest_mps:
        return Fault(Reason.SPEEDS_DISAGREE, f"{lowest_mps:.2f} against {highest_mps:.2f} m/s")
    return None


def slipping(readings: Readings, now_s: float) -> Fault | None:
    """An open converter multiplies the torque. A shaft speed of zero means it is not measured."""
    engine_rpm = readings.engine_rpm()
    for shaft_rpm in readings.fresh("input_shaft_rpm", now_s).values():
        if shaft_rpm and abs(engine_rpm - shaft_rpm) > _SLIP_RPM + _SLIP_SHARE * engine_rpm:
            told = f"engine at {engine_rpm:.0f} rpm, input shaft at {shaft_rpm:.0f}"
            return Fault(Reason.DRIVELINE_OPEN, told)
    return None


class MotionMonitor:
    def __init__(
        self,
        config: Config,
        calibration: Calibration,
        truck: Observer,
        other_speeds: list[tuple[str, int]],
    ) -> None:
        self._truck, self._other_speeds = truck, other_speeds
        experiment, self._safety = config.experiment, config.safety
        hardest_mps2 = max(experiment.accel_max_mps2, -experiment.accel_min_mps2)
        self._accel_limit_mps2 = hardest_mps2 + config.safety.accel_margin_mps2
        self._recent: deque[tuple[float, float]] = deque()
        self._sensor = sensor = calibration.accelerometer
        readings, now_s, accel_mps2 = truck.readings, truck.now_s, truck.tracker.accel_mps2
        self._felt_mps2, self._bias_mps2 = accel_mps2, 0.0
        if sensor and (read := readings.since(sensor.signal, sensor.address, now_s - _BIAS_SPAN_S)):
            self._bias_mps2 = sensor.sign * sum(value for _, value in read) / len(read) - accel_mps2
        self._gear_is_told = bool(readings.fresh("current_gear", now_s))
        self._forward_s = now_s

    def fault(self, allowed: Bounds, reached_window: bool) -> Fault | None:
        """Call it every tick."""
        return (
            slipping(self._truck.readings, self._truck.now_s)
            or self._disagreement()
            or self._speed_fault(allowed, reached_window)
            or self._acceleration_fault()
        )

    def _disagreement(self) -> Fault | None:
        truck, readings = self._truck, self._truck.readings
        speed_mps = readings.speed()[1]
        others_mps = [
            other_mps
            for time_s, other_mps in (readings.speed_from(*one) for one in self._other_speeds)
            if truck.now_s - time_s < _OTHER_SPEED_AGE_S and (other_mps or speed_mps > _DROPOUT_MPS)
        ]
        engine_radps = truck.operating.engine_rpm * RADPS_PER_RPM
        by_engine_mps = engine_radps / truck.powertrain.ratio_rad_per_m
        return speeds_disagree([speed_mps, by_engine_mps, *others_mps])

    def _speed_fault(self, allowed: Bounds, reached_window: bool) -> Fault | None:
        speed_mps, margin_mps = self._truck.readings.speed()[1], self._safety.speed_margin_mps
        lowest_mps = max(allowed.speed_min_mps - margin_mps if reached_window else 0.0, STOPPED_MPS)
        if not lowest_mps <= speed_mps <= allowed.speed_max_mps + margin_mps:
            return Fault(Reason.SPEED_LIMIT, f"{speed_mps:.2f} m/s")
        return None

    def _acceleration_fault(self) -> Fault | None:
        truck = self._truck
        measured_s, speed_mps = truck.readings.speed()
        if not self._recent or measured_s > self._recent[-1][0]:
            self._recent.append((measured_s, speed_mps))
        while len(self._recent) > 1 and measured_s - self._recent[1][0] >= _SLOPE_SPAN_S:
            self._recent.popleft()
        then_s, then_mps = self._recent[0]
        slope_mps2 = (speed_mps - then_mps) / max(measured_s - then_s, _SLOPE_SPAN_S)
        if sensor := self._sensor:
            reading_mps2 = sensor.sign * truck.readings.stamped(sensor.signal, sensor.address)[1]
            share = -math.expm1(-truck.step_s / _ACCELEROMETER_LAG_S)
            self._felt_mps2 += share * (reading_mps2 - self._bias_mps2 - self._felt_mps2)
        worst_mps2 = max(slope_mps2, self._felt_mps2, key=abs) if sensor else slope_mps2
        if abs(worst_mps2) > self._accel_limit_mps2:
            return Fault(Reason.ACCEL_LIMIT, f"{worst_mps2:+.2f} m/s²")
        if self._gear_is_told or not sensor or min(slope_mps2, -self._felt_mps2) < _BACKWARD_MPS2:
            self._forward_s = truck.now_s
        if truck.now_s - self._forward_s > _BACKWARD_PATIENCE_S:
            return Fault(Reason.DRIVELINE_OPEN, "speeding up backward, by the accelerometer")
        return None
