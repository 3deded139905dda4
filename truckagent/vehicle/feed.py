"""From the bus to the estimator. The daemon and a replay both go this way, to get one answer."""

import math
from collections import defaultdict
from dataclasses import replace

from truckagent.config import Config
from truckagent.estimation import MassEstimator, Method, Samples, Target
from truckagent.estimation.memory import shifted
from truckagent.estimation.samples import Rejection
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.calibration import Calibration, calibrated_layout
from truckagent.vehicle.checks.mismatch import (
    Mismatch,
    expected_signals,
    mismatches,
    with_second_best,
)
from truckagent.vehicle.model.sensors import sensor_model
from truckagent.vehicle.payload import possible_kg
from truckagent.vehicle.sampler import Sampler
from truckagent.vehicle.signals.hints import HintReader
from truckagent.vehicle.signals.needs import SPEED_SIGNALS

_ROLL_CALL_S = 0.5
_WAKING_S = 1.5  # the slowest of the signals that a calibration expects has come by then


def target_of(config: Config) -> Target:
    return Target(config.experiment.relative_error, config.experiment.confidence)


def method_of(config: Config) -> Method:
    estimation = config.estimation
    return Method(
        estimation.estimator, estimation.filter, estimation.loading_stop_s, estimation.min_change_kg
    )


class Feed:
    """The estimator's clock is `ahead_s` ahead of that of the frames."""

    def __init__(self, config: Config, calibration: Calibration | None, ahead_s: float = 0) -> None:
        self._ahead_s = ahead_s
        vehicle, self._grade_pct = config.vehicle, config.estimation.unseen_grade_pct
        self.bus = SignalBus()
        self.sampler = Sampler(self.bus, calibration, vehicle.reference_torque_nm)
        sensors = sensor_model(calibration, self._grade_pct)
        self.estimator = estimator = MassEstimator(sensors, target_of(config), method_of(config))
        estimator.tare_kg, estimator.tare_sd = vehicle.tare_kg, (vehicle.tare_sd_pct or 0) / 100
        estimator.possible_kg = possible_kg(vehicle)
        self.hints = HintReader(self.bus, config.j1939.address)
        self.came_late: list[Mismatch] = []  # driving was weighed without these, and then they came
        self._mismatches: list[Mismatch] = []
        self._accepted = 0  # samples, up to when those were found
        self._heard: dict[str, set[int]] = defaultdict(set)
        self._moved: dict[str, set[int]] = defaultdict(set)
        self._awake_s, self._roll_call_s = math.inf, -math.inf

    def take(self, now_s: float, is_last: bool = False) -> Samples | None:
        """The samples that are due. The estimator has had the hints for them, but not them."""
        if now_s >= self._roll_call_s and not self._has_answered(now_s) and not is_last:
            return None
        if is_last or self.sampler.is_due(now_s):  # sampling makes the bus forget
            for hint in self.hints.read(now_s):
                self.estimator.hint(shifted(hint, self._ahead_s))
        samples = self.sampler.flush(now_s) if is_last else self.sampler.take(now_s)
        if samples and self._ahead_s:
            return replace(samples, time_s=samples.time_s + self._ahead_s)
        return samples

    def _has_answered(self, now_s: float) -> bool:
        """Goes on with the second best for signals that do not come. False while waiting."""
        calibration = self.sampler.calibration
        if calibration is None:
            return True
        for name in {name for one in expected_signals(calibration) for name in one.choices}:
            for track in self.bus.tracks(name):
                if (value := track.value(self.bus.signals[name])) is not None:
                    self._heard[name].add(track.source)
                    self._awake_s = min(self._awake_s, track.times_s[0])
                if value and name in SPEED_SIGNALS:
                    self._moved[name].add(track.source)
        # A speed that stays at zero while another does not is a placeholder.
        speeds = {name: self._moved.get(name, ()) for name in SPEED_SIGNALS if self._moved}
        found = mismatches(calibration, {**self._heard, **speeds})
        if found and self._awake_s <= now_s < self._awake_s + _WAKING_S:
            return False
        self._roll_call_s = math.inf if self._moved and not found else now_s + _ROLL_CALL_S
        if found != self._mismatches and self._heard:
            self._make_do(with_second_best(calibration, found), found)
        return True

    def _make_do(self, calibration: Calibration, found: list[Mismatch]) -> None:
        estimator, sensors = self.estimator, sensor_model(calibration, self._grade_pct)
        accepted = estimator.counts[Rejection.ACCEPTED]
        if accepted > self._accepted:
            self.came_late += [
                one for one in self._mismatches if one not in (*found, *self.came_late)
            ]
        # Its doubt goes with each window, so that it ends when the real signal comes.
        own_sd = estimator.sensors.unmodelled_sd
        extra_sd = math.sqrt(max(sensors.unmodelled_sd**2 - own_sd**2, 0.0))
        sensors = replace(sensors, unmodelled_sd=own_sd, stand_in_sd=extra_sd)
        self._mismatches, self._accepted = found, accepted
        self.sampler.layout = calibrated_layout(calibration)
        estimator.use(sensors)
