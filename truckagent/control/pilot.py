"""Driving one run: signals and a plan in, a demand or a fault out."""

import math

import numpy as np

from truckagent.config import Config
from truckagent.control.actuation import Actuator, Expectation
from truckagent.control.executor import Executor, Lag
from truckagent.control.gate import Demand
from truckagent.control.plausibility import STOPPED_MPS, Plausibility, speeds_disagree
from truckagent.control.powertrain import Operating, Powertrain, Torques
from truckagent.control.readings import Readings
from truckagent.control.states import Reason
from truckagent.control.tracker import Tracker
from truckagent.control.watch import Fault, Watch
from truckagent.control.window import Window
from truckagent.design.route import Route
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.channels import KMH_PER_MPS, RADPS_PER_RPM

COAST_S = 3.0  # after the release, the truck must stay in the window for this long by itself
_RECENT_S = 0.45
_SAME_GEAR = 0.06
_NARROWEST_WINDOW_MPS = 0.9
_SIGNAL_DELAY_S = 0.08  # torque reaches us late, and the driveline must wind up
_SURVEY_S = 0.1
_STEEPEST_MPS2 = 0.3
_LEAST_REACH_MPS2 = 0.1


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


class Pilot:
    """Make one only when every calibrated signal is fresh, and heed `objections` before use."""

    def __init__(
        self,
        config: Config,
        calibration: Calibration,
        route: Route | None,
        bus: SignalBus,
        now_s: float,
    ) -> None:
        self._readings = readings = Readings(bus, calibration)
        torque_pct, accel_mps2, ratio = _recent_motion(readings, calibration, now_s)
        gears = calibration.driveline.ratios_rad_per_m
        ratio = next((gear for gear in gears if abs(ratio / gear - 1) < _SAME_GEAR), ratio)
        self.powertrain = powertrain = Powertrain(config, calibration, ratio)
        self.window = Window(config.experiment, route, powertrain.speed_range_mps)
        self._read()
        lightest_kg = min(config.vehicle.mass_min_kg, *(d.mass_kg for d in calibration.drive))
        light_kg = lightest_kg + powertrain.rotating_mass_kg
        force_n = powertrain.force_n(Torques(torque_pct, self._measured.retarder_pcts), self._at)
        # The brakes may only just have let go: believe no more than force and grade explain.
        accel_mps2 = max(accel_mps2, min(force_n / light_kg, 0.0) - _STEEPEST_MPS2)
        self.tracker = Tracker(now_s, readings.speed()[1], accel_mps2, force_n, light_kg)
        self.executor = Executor(now_s, config.experiment.min_segment_s)
        self.actuator = Actuator(config.actuation, powertrain, accel_mps2)
        self._expected = Expectation(powertrain, self._measured)
        self._watch = Watch(bus, calibration, now_s, config.safety)
        self._plausibility = Plausibility(
            config, calibration, readings, powertrain, self._watch.speeds, now_s, accel_mps2
        )
        self.began_s = self._now_s = now_s
        self.distance_m = 0.0
        self.inside = False  # has been in the speed window
        self.ending = False  # stay where the truck can be let go
        self._survey()

    @property
    def elapsed_s(self) -> float:
        return self._now_s - self.began_s

    def objections(self) -> list[str]:
        speed_mps, allowed = self.tracker.speed_mps, self.window.allowed(0.0, 0.0)
        if not speed_mps > 2 * STOPPED_MPS:
            return ["the truck is not rolling forward"]
        unmet = []
        if speed_mps > allowed.speed_max_mps:
            unmet.append(
                f"the truck is too fast: {speed_mps:.1f} m/s, "
                f"and the window ends at {allowed.speed_max_mps:g}"
            )
        usable = self.window.in_gear(self.window.constant)
        if usable.speed_max_mps - usable.speed_min_mps < _NARROWEST_WINDOW_MPS:
            lowest_mps, highest_mps = self.powertrain.speed_range_mps
            unmet.append(
                f"this gear spans {lowest_mps:.1f} to {highest_mps:.1f} m/s, "
                "too little of the speed window"
            )
        others_mps = [self._readings.speed_from(*source)[1] for source in self._watch.speeds]
        if fault := speeds_disagree([speed_mps, *others_mps]):
            unmet.append(str(fault))
        return unmet

    def _read(self) -> None:
        engine_rpm = self._readings.engine_rpm()
        self._at = Operating(engine_rpm, self._readings.friction_pct(engine_rpm))
        self._measured = Torques(self._readings.torque_pct(), self._readings.retarder_pcts())

    def _survey(self) -> None:
        """What changes slowly: the reach, the limits ahead, and the speeds fit for release."""
        tracker, powertrain, at = self.tracker, self.powertrain, self._at
        self._surveyed_s = self._now_s
        usable = self.window.in_gear(self.window.constant)
        middle = powertrain.typical((usable.speed_min_mps + usable.speed_max_mps) / 2)
        softest_mps2, hardest_mps2 = map(tracker.accel_for_mps2, powertrain.force_range_n(middle))
        self.reach_mps2 = (
            max(min(softest_mps2, -_LEAST_REACH_MPS2), usable.accel_min_mps2),
            min(max(hardest_mps2, _LEAST_REACH_MPS2), usable.accel_max_mps2),
        )
        self.bounds = self.window.to_hold(
            self.elapsed_s, self.distance_m, tracker.speed_mps, self.reach_mps2
        )
        drag_n = powertrain.force_n(powertrain.torques_for(powertrain.coasting(at), at), at)
        self._coast_mps2 = tracker.accel_for_mps2(drag_n)
        lowest_mps = self.window.allowed(self.elapsed_s, self.distance_m).speed_min_mps
        highest_mps = self.bounds.speed_max_mps
        # A narrow window may hold no such speed: then settle for its better part.
        most_mps = 0.6 * (highest_mps - self.bounds.speed_min_mps)
        drift_mps = min(max(self._coast_mps2 * COAST_S, -most_mps), most_mps)
        self.release_range_mps = (lowest_mps - min(drift_mps, 0), highest_mps - max(drift_mps, 0))

    def _lag(self) -> Lag:
        powertrain = self.powertrain
        dead_time_s, lag_s = powertrain.pedal.dead_time_s, powertrain.engine_lag_s
        if any(self._expected.settled.retarder_pcts):
            dead_time_s = max(dead_time_s, powertrain.retarder_dead_time_s)
            lag_s = max(lag_s, powertrain.retarder_lag_s)
        return Lag(dead_time_s + _SIGNAL_DELAY_S, lag_s)

    def may_release(self) -> bool:
        """Whether the coast from here stays in the window."""
        lag, accel_mps2 = self._lag(), self.tracker.accel_mps2
        settling_s = lag.time_constant_s + (lag.dead_time_s if accel_mps2 < 0 else 0.0)
        carried_mps = self.tracker.speed_mps + (accel_mps2 - self._coast_mps2) * settling_s
        return self.release_range_mps[0] <= carried_mps and (
            self._coast_mps2 <= 0 or carried_mps <= self.release_range_mps[1]
        )

    def step(self, now_s: float, passed: Demand) -> Demand | Fault:
        """`passed` is what the gate let through last."""
        if fault := self._watch.fault(now_s):
            return fault
        step_s, self._now_s = now_s - self._now_s, now_s
        self._read()
        at, measured, tracker = self._at, self._measured, self.tracker
        tracker.step(now_s, self.powertrain.force_n(measured, at), *self._readings.speed())
        if not math.isfinite(tracker.speed_mps + tracker.accel_mps2):
            return Fault(Reason.NON_FINITE, "speed or acceleration")
        self.distance_m += tracker.speed_mps * step_s
        self._expected.step(passed, at, step_s)
        allowed = self.window.allowed(self.elapsed_s, self.distance_m)
        self.inside |= tracker.speed_mps >= allowed.speed_min_mps
        fault = self._plausibility.motion_fault(now_s, step_s, at, allowed, self.inside)
        if fault := fault or self._plausibility.torque_fault(now_s, self._expected, measured, at):
            return fault

        if now_s - self._surveyed_s >= _SURVEY_S:
            self._survey()
        bounds = self.bounds
        if self.ending:
            lowest_mps = max(bounds.speed_min_mps, self.release_range_mps[0])
            bounds = bounds._replace(
                speed_min_mps=lowest_mps, speed_max_mps=self.release_range_mps[1]
            )
        request_mps2 = self.executor.step(
            now_s, tracker.speed_mps, tracker.accel_mps2, bounds, self._lag()
        )
        self.actuator.learn(self._expected, measured, at, step_s)
        return self.actuator.step(now_s, step_s, request_mps2, tracker, at)
