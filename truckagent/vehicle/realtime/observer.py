"""The truck from tick to tick of one run: its speed, its torques, and what they should be."""

from typing import NamedTuple

import numpy as np

from truckagent.config import Config
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.realtime.expectation import Expectation
from truckagent.vehicle.realtime.powertrain import (
    GOVERNOR_BAND_RPM,
    Demand,
    Operating,
    Powertrain,
    Torques,
)
from truckagent.vehicle.realtime.readings import Readings
from truckagent.vehicle.realtime.tracker import Tracker
from truckagent.vehicle.signals.channels import KMH_PER_MPS, RADPS_PER_RPM

STOPPED_MPS = 0.3  # about 1 km/h, below which wheel-speed sensors read nothing
_RECENT_S = 0.45  # at least four frames of a 10 Hz speed
# Under half the step between two gears of a splitter box, and wide enough for so short a look.
_NEAREST_GEAR_SHARE = 0.06
_SIGNAL_DELAY_S = 0.08  # torque reaches us late, and the driveline must wind up
_BIAS_SPAN_S = 1.5  # three shakes of the frame
_STEEPEST_MPS2 = 0.3  # a 3 % climb


class Lag(NamedTuple):
    """Until a change of request has taken full effect."""

    dead_time_s: float
    time_constant_s: float


def _recent_motion(readings: Readings, calibration: Calibration, now_s: float) -> tuple[float, ...]:
    """Mean engine torque in %, acceleration, and engine over road speed, over the last moment."""
    since_s, speed, engine = now_s - _RECENT_S, calibration.speed, calibration.engine.address
    series = [
        np.array(readings.since(name, address, since_s) or [readings.stamped(name, address)]).T
        for name, address in (
            ("engine_torque_pct", engine),
            ("engine_speed_rpm", engine),
            (speed.signal, speed.address),
        )
    ]
    (_, torque_pct), (engine_s, engine_rpm), (times_s, speeds_kmh) = series
    speeds_mps, centred_s = speeds_kmh / KMH_PER_MPS, times_s - times_s.mean()
    accel_mps2 = centred_s @ speeds_mps / (centred_s @ centred_s + 1e-3)
    paired_rpm = np.interp(times_s - speed.delay_s, engine_s, engine_rpm)
    ratio = RADPS_PER_RPM * paired_rpm.mean() / max(speeds_mps.mean(), STOPPED_MPS)
    return float(torque_pct.mean()), float(accel_mps2), max(float(ratio), 1.0)


def _bias_mps2(readings: Readings, calibration: Calibration, now_s: float) -> float:
    """What the accelerometer has lately read beyond the change of speed: grade and offset."""
    sensor, speed, since_s = calibration.accelerometer, calibration.speed, now_s - _BIAS_SPAN_S
    read = readings.since(sensor.signal, sensor.address, since_s) if sensor else []
    speeds = readings.since(speed.signal, speed.address, since_s)
    if not (sensor and read and speeds):
        return 0.0
    (first_s, first_kmh), (last_s, last_kmh) = speeds[0], speeds[-1]
    accel_mps2 = (last_kmh - first_kmh) / KMH_PER_MPS / max(last_s - first_s, _RECENT_S)
    return sensor.sign * sum(value for _, value in read) / len(read) - accel_mps2


class Observer:
    """Make one only when every calibrated signal is fresh."""

    def __init__(
        self, config: Config, calibration: Calibration, bus: SignalBus, now_s: float
    ) -> None:
        self.readings = readings = Readings(bus, calibration)
        torque_pct, accel_mps2, ratio = _recent_motion(readings, calibration, now_s)
        gears = calibration.driveline.ratios_rad_per_m
        gear = next((gear for gear in gears if abs(ratio / gear - 1) < _NEAREST_GEAR_SHARE), None)
        self.in_calibrated_gear = gear is not None
        self.powertrain = powertrain = Powertrain(config, calibration, gear or ratio)
        self.mps_per_rpm = RADPS_PER_RPM / powertrain.ratio_rad_per_m
        self._calibration = calibration
        self._read()
        lightest_kg = min(config.vehicle.mass_min_kg, *(d.mass_kg for d in calibration.drive))
        self._light_kg = light_kg = lightest_kg + powertrain.rotating_mass_kg
        heaviest_kg = max(config.vehicle.mass_max_kg, *(d.mass_kg for d in calibration.drive))
        self.heavy_kg = heaviest_kg + powertrain.rotating_mass_kg
        self._sensor, self._bias_mps2 = (
            calibration.accelerometer,
            _bias_mps2(readings, calibration, now_s),
        )
        self.retarders = [retarder.address for retarder in calibration.retarder]
        torques = Torques(torque_pct, self.measured.retarder_pcts)
        force_n = powertrain.force_n(torques, self.operating)
        # The brakes may only just have let go, so cap the deceleration at what the force and a
        # climb would explain.
        accel_mps2 = max(accel_mps2, min(force_n / light_kg, 0.0) - _STEEPEST_MPS2)
        self.tracker = Tracker(now_s, readings.speed()[1], accel_mps2, force_n, light_kg)
        self.expected = Expectation(powertrain, self.measured)
        self.began_s = self.now_s = now_s
        self.step_s = self.distance_m = 0.0

    @property
    def elapsed_s(self) -> float:
        return self.now_s - self.began_s

    @property
    def lag(self) -> Lag:
        powertrain = self.powertrain
        dead_time_s, lag_s = powertrain.pedal.dead_time_s, powertrain.engine_lag_s
        if any(self.expected.settled.retarder_pcts):
            dead_time_s = max(dead_time_s, powertrain.retarder_dead_time_s)
            lag_s = max(lag_s, powertrain.retarder_lag_s)
        return Lag(dead_time_s + powertrain.ramp_s / 2 + _SIGNAL_DELAY_S, lag_s)

    @property
    def near_idle(self) -> bool:
        return self.operating.engine_rpm < self.powertrain.idle_rpm + GOVERNOR_BAND_RPM

    @property
    def speed_by_engine_mps(self) -> float:
        return self.operating.engine_rpm * self.mps_per_rpm

    @property
    def traction_mps2(self) -> float:
        """The force at the driven tyres, over the mass."""
        return self.tracker.force_n / self.tracker.moved_mass_kg

    @property
    def felt_mps2(self) -> float | None:
        """By the accelerometer, if there is one."""
        if not (sensor := self._sensor):
            return None
        return (
            sensor.sign * self.readings.stamped(sensor.signal, sensor.address)[1] - self._bias_mps2
        )

    @property
    def resistance_mps2(self) -> float:
        """The least that acts beside the powertrain and the grade, by an accelerometer that sees
        gravity. Zero without one."""
        if not (sensor := self._sensor) or sensor.sees_gravity != "yes":
            return 0.0
        read_mps2 = sensor.sign * self.readings.stamped(sensor.signal, sensor.address)[1]
        force_n = self.tracker.force_n
        return min(force_n / self.heavy_kg, force_n / self._light_kg) - read_mps2

    @property
    def retarders_in_use(self) -> list[int]:
        asked_pcts = self.expected.settled.retarder_pcts
        return [address for address, pct in zip(self.retarders, asked_pcts, strict=True) if pct]

    def recent_ratio_share(self) -> float:
        """Engine over road speed in the last moment, as a share of the gear's ratio."""
        ratio = _recent_motion(self.readings, self._calibration, self.now_s)[2]
        return ratio / self.powertrain.ratio_rad_per_m

    def most_accel_mps2(self, force_n: float) -> float:
        return self.tracker.accel_range_mps2(force_n, self.heavy_kg)[1]

    def step(self, now_s: float, commanded: Demand) -> None:
        """`commanded` is what the gate let through last."""
        self.step_s, self.now_s = now_s - self.now_s, now_s
        self._read()
        force_n = self.powertrain.force_n(self.measured, self.operating)
        self.tracker.step(now_s, force_n, *self.readings.speed())
        self.distance_m += self.tracker.speed_mps * self.step_s
        self.expected.step(commanded, self.operating, self.step_s)

    def _read(self) -> None:
        engine_rpm = self.readings.engine_rpm()
        self.operating = Operating(engine_rpm, self.readings.friction_pct(engine_rpm))
        self.measured = Torques(self.readings.torque_pct(), self.readings.retarder_pcts())
