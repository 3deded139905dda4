"""Whether the truck moves as it may, and as it was told to."""

import math
from collections import deque

from truckagent.config import Config
from truckagent.control.actuation import GOVERNOR_BAND_RPM, Expectation
from truckagent.control.powertrain import Operating, Powertrain, Torques
from truckagent.control.readings import Readings
from truckagent.control.states import Reason
from truckagent.control.watch import Fault, named
from truckagent.design.route import Bounds
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.channels import RADPS_PER_RPM
from truckagent.vehicle.needs import SPEED_SIGNALS

STOPPED_MPS = 0.3
_DISAGREE_MPS, _DISAGREE_SHARE = 0.5, 0.05
_OTHER_SPEED_AGE_S = 0.25
_DROPOUT_MPS = 1.5  # below it a real truck's SPN 84 was seen to read zero
_SLIP_RPM, _SLIP_SHARE = 100.0, 0.04
_FROZEN_SPAN_S, _FROZEN_ENGINE_RATIO = 2.0, 1.25
_BACKWARD_MPS2, _BACKWARD_PATIENCE_S = 0.2, 0.5
_SLOPE_SPAN_S = 0.5
_ACCELEROMETER_LAG_S = 0.1
_ENGINE_PATIENCE_S = 0.5
_RETARDER_PATIENCE_S = 1.0
_ENGINE_TOLERANCE = (5.0, 0.35)  # in % of the reference torque, and as a share of the command
_RETARDER_TOLERANCE = (12.0, 0.6)


def speeds_disagree(speeds_mps: list[float]) -> Fault | None:
    lowest_mps, highest_mps = min(speeds_mps), max(speeds_mps)
    if highest_mps - lowest_mps > _DISAGREE_MPS + _DISAGREE_SHARE * highest_mps:
        return Fault(Reason.SPEEDS_DISAGREE, f"{lowest_mps:.2f} against {highest_mps:.2f} m/s")
    return None


def _slipping(readings: Readings, now_s: float) -> Fault | None:
    """An open converter multiplies the torque. A gearbox that says zero does not measure it."""
    engine_rpm = readings.engine_rpm()
    for shaft_rpm in readings.fresh("input_shaft_rpm", now_s).values():
        if shaft_rpm and abs(engine_rpm - shaft_rpm) > _SLIP_RPM + _SLIP_SHARE * engine_rpm:
            told = f"engine at {engine_rpm:.0f} rpm, input shaft at {shaft_rpm:.0f}"
            return Fault(Reason.DRIVELINE_OPEN, told)
    return None


def driveline_objections(
    bus: SignalBus, calibration: Calibration, ratio_rad_per_m: float, now_s: float
) -> list[str]:
    """What speaks against starting, for a truck that is rolling with this ratio."""
    readings, source, unmet = Readings(bus, calibration), calibration.speed, []
    if fault := _slipping(readings, now_s):
        unmet.append(str(fault))
    # Speeds have no sign, so without ETC2 only the ratio tells a forward gear from reverse.
    known = ratio_rad_per_m in calibration.driveline.ratios_rad_per_m
    if not known and not bus.fresh("current_gear", now_s):
        unmet.append("this is not a calibrated gear, and nothing says it is forward (SPN 523)")
    since_s = now_s - _FROZEN_SPAN_S
    speeds = {value for _, value in readings.since(source.signal, source.address, since_s)}
    engine = readings.since("engine_speed_rpm", calibration.engine.address, since_s)
    engine_rpms = [value for _, value in engine] or [0.0]
    others_kmh = [
        speed_kmh
        for name in SPEED_SIGNALS
        for address, speed_kmh in bus.fresh(name, now_s).items()
        if (name, address) != (source.signal, source.address)
    ]
    signal = named(bus.signals[source.signal], source.address)
    if len(speeds) == 1 and max(engine_rpms) > _FROZEN_ENGINE_RATIO * min(engine_rpms):
        unmet.append(f"{signal} is frozen: the engine speed has changed, and it has not")
    elif len(speeds) == 1 and others_kmh and not any(others_kmh):
        unmet.append(f"{signal} is frozen: it does not vary, and every other speed is zero")
    return unmet


def _off_by_pct(measured: float, *expected: float, tolerance: tuple[float, float]) -> float:
    """How far the torque lies outside the band around what may be expected; negative if low."""
    lowest, highest = min(expected), max(expected)
    lowest -= max(tolerance[0], tolerance[1] * lowest)
    highest += max(tolerance[0], tolerance[1] * highest)
    return measured - min(max(measured, lowest), highest)


class Plausibility:
    def __init__(
        self,
        config: Config,
        calibration: Calibration,
        readings: Readings,
        powertrain: Powertrain,
        speeds: list[tuple[str, int]],
        now_s: float,
        accel_mps2: float,
    ) -> None:
        self._readings, self._powertrain, self._speeds = readings, powertrain, speeds
        experiment, self._safety = config.experiment, config.safety
        hardest_mps2 = max(experiment.accel_max_mps2, -experiment.accel_min_mps2)
        self._accel_limit_mps2 = hardest_mps2 + config.safety.accel_margin_mps2
        self._recent: deque[tuple[float, float]] = deque()
        self._sensor = sensor = calibration.accelerometer
        self._felt_mps2, self._bias_mps2 = accel_mps2, 0.0
        if sensor and (read := readings.since(sensor.signal, sensor.address, now_s - 0.4)):
            self._bias_mps2 = sensor.sign * sum(value for _, value in read) / len(read) - accel_mps2
        self._gear_is_told = bool(readings.fresh("current_gear", now_s))
        self._forward_s = now_s
        self._followed_s = [now_s] * (1 + len(calibration.retarder))

    def motion_fault(
        self, now_s: float, step_s: float, at: Operating, allowed: Bounds, inside: bool
    ) -> Fault | None:
        if fault := _slipping(self._readings, now_s):
            return fault
        measured_s, speed_mps = self._readings.speed()
        speeds_mps = [
            other_mps
            for at_s, other_mps in (self._readings.speed_from(*source) for source in self._speeds)
            if now_s - at_s < _OTHER_SPEED_AGE_S and (other_mps or speed_mps > _DROPOUT_MPS)
        ]
        by_engine_mps = at.engine_rpm * RADPS_PER_RPM / self._powertrain.ratio_rad_per_m
        if fault := speeds_disagree([speed_mps, by_engine_mps, *speeds_mps]):
            return fault

        margin_mps = self._safety.speed_margin_mps
        lowest_mps = max(allowed.speed_min_mps - margin_mps if inside else 0.0, STOPPED_MPS)
        if not lowest_mps <= speed_mps <= allowed.speed_max_mps + margin_mps:
            return Fault(Reason.SPEED_LIMIT, f"{speed_mps:.2f} m/s")

        if not self._recent or measured_s > self._recent[-1][0]:
            self._recent.append((measured_s, speed_mps))
        while len(self._recent) > 1 and measured_s - self._recent[1][0] >= _SLOPE_SPAN_S:
            self._recent.popleft()
        then_s, then_mps = self._recent[0]
        slope_mps2 = (speed_mps - then_mps) / max(measured_s - then_s, _SLOPE_SPAN_S)
        if sensor := self._sensor:
            reading_mps2 = sensor.sign * self._readings.stamped(sensor.signal, sensor.address)[1]
            share = -math.expm1(-step_s / _ACCELEROMETER_LAG_S)
            self._felt_mps2 += share * (reading_mps2 - self._bias_mps2 - self._felt_mps2)
        worst_mps2 = max(slope_mps2, self._felt_mps2, key=abs) if sensor else slope_mps2
        if abs(worst_mps2) > self._accel_limit_mps2:
            return Fault(Reason.ACCEL_LIMIT, f"{worst_mps2:+.2f} m/s²")
        if self._gear_is_told or not sensor or min(slope_mps2, -self._felt_mps2) < _BACKWARD_MPS2:
            self._forward_s = now_s
        if now_s - self._forward_s > _BACKWARD_PATIENCE_S:
            return Fault(Reason.DRIVELINE_OPEN, "speeding up backward, by the accelerometer")
        return None

    def torque_fault(
        self, now_s: float, expected: Expectation, measured: Torques, at: Operating
    ) -> Fault | None:
        near_idle = at.engine_rpm < self._powertrain.idle_rpm + GOVERNOR_BAND_RPM
        lagged, settled = expected.lagged, expected.settled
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
