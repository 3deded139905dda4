"""The daemon's running estimate, and what of it may outlive a restart."""

import math
from typing import Any

from truckagent.config import Config
from truckagent.estimation import Estimate, MassEstimator, Method, Target
from truckagent.estimation.evidence import Tally
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.calibration import Calibration, sensor_model
from truckagent.vehicle.sampler import Sampler

_IDLE_REFRESH_S = 2.0


def target_of(config: Config) -> Target:
    return Target(config.experiment.relative_error, config.experiment.confidence)


def method_of(config: Config) -> Method:
    estimation = config.estimation
    return Method(estimation.estimator, estimation.filter, estimation.loading_stop_s)


def make_estimator(config: Config, calibration: Calibration | None) -> MassEstimator:
    sensors = sensor_model(calibration, config.estimation.unseen_grade_pct)
    return MassEstimator(sensors, target_of(config), method_of(config))


def model_key(config: Config, calibration: Calibration | None) -> str:
    """A saved tally may only be carried on under the same key."""
    truck = calibration.fingerprint if calibration else "uncalibrated"
    return f"{truck} {config.estimation.estimator} {config.estimation.filter}"


class Weighing:
    def __init__(self, config: Config, calibration: Calibration | None) -> None:
        self.bus = SignalBus()
        self.sampler = Sampler(self.bus, calibration)
        self.estimator = make_estimator(config, calibration)
        self.estimate: Estimate = self.estimator.estimate()
        self._model = model_key(config, calibration)
        self._tally = self._closed = self.estimator.tally  # with and without the open window
        self._refreshed_s = self.estimated_until_s = -math.inf
        self._due = False
        self._before_restart_kg: float | None = None

    def work(self, now_s: float, in_run: bool) -> None:
        """Sampling and estimating fall in different ticks, so that each tick stays short."""
        if samples := self.sampler.take(now_s):
            self.estimator.add(samples)
            self._due = in_run or now_s - self._refreshed_s >= _IDLE_REFRESH_S
            self._due |= self.estimator.tally is not self._closed
        elif self._due:
            self.refresh(now_s)

    def refresh(self, now_s: float) -> None:
        estimator = self.estimator
        self.estimate, self._tally = estimator.estimate(), estimator.current_tally()
        self._closed, self._refreshed_s, self._due = estimator.tally, now_s, False
        self.estimated_until_s = self.sampler.sampled_until_s

    def begin_run(self, now_s: float, fresh: bool) -> dict[str, Any]:
        """Give the run a window of its own. Returns what a replay must start from."""
        if fresh:
            self.estimator.start_afresh("a fresh start was asked for")
        self.estimator.close_window()
        self.refresh(now_s)
        from_s = max(self.sampler.sampled_until_s, now_s - 60)
        return {"model": self._model, "tally": self._tally.to_json(), "from_s": from_s}

    def age_s(self, now_s: float) -> float | None:
        if self.estimate.mass_kg is None:
            return None
        return max(now_s - self.estimator.used_until_s, 0.0)

    @property
    def previous_mass_kg(self) -> float | None:
        """From before a stop or restart. The load may have changed since."""
        loads = self.estimator.earlier_loads
        return loads[-1].estimate.mass_kg if loads else self._before_restart_kg

    def save(self, now_s: float) -> dict[str, Any]:
        return {
            "model": self._model,
            "tally": self._tally.to_json(),
            "still_s": min(now_s - self.estimator.moved_s, 1e9),
            "last_mass_kg": self.estimate.mass_kg or self.previous_mass_kg,
        }

    def restore(self, state: Any, now_s: float, down_s: float | None) -> None:
        """Carry on only if too little time has passed for any loading. Raises ValueError."""
        try:
            model, tally = state["model"], Tally.from_json(state["tally"])
            still_s, last_mass_kg = float(state["still_s"]), float(state["last_mass_kg"] or 0)
        except (KeyError, TypeError, OverflowError) as error:
            raise ValueError(f"malformed state: {error!r}") from error
        if not math.isfinite(still_s + last_mass_kg):
            raise ValueError("malformed state: a value is not finite")
        if model != self._model:
            return
        self._before_restart_kg = last_mass_kg or None
        unseen_s = math.inf if down_s is None or down_s < 0 else max(still_s, 0.0) + down_s
        if tally.windows and unseen_s < self.estimator.method.loading_stop_s:
            self.estimator.resume(tally, now_s - unseen_s)
            self.refresh(now_s)
