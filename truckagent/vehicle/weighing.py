"""The daemon's running estimate, and what of it may outlive a restart."""

import math
from dataclasses import replace
from typing import Any

from truckagent.config import Config
from truckagent.estimation import Estimate, MassEstimator, Method, Target
from truckagent.estimation.evidence import Tally
from truckagent.estimation.memory import Memory
from truckagent.estimation.stops import UNSEEN_S
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.hints import HintReader
from truckagent.vehicle.payload import payload_of
from truckagent.vehicle.sampler import Sampler
from truckagent.vehicle.sensors import sensor_model

_IDLE_REFRESH_S = 2.0
_SAVED_ACCOUNTS = 3  # each is a matrix, and the state is written every few seconds
_OVERLOOKED = "the computer was suspended or held up, and the truck may have been loaded meanwhile"


def target_of(config: Config) -> Target:
    return Target(config.experiment.relative_error, config.experiment.confidence)


def method_of(config: Config) -> Method:
    estimation = config.estimation
    return Method(
        estimation.estimator, estimation.filter, estimation.loading_stop_s, estimation.min_change_kg
    )


def make_estimator(config: Config, calibration: Calibration | None) -> MassEstimator:
    sensors = sensor_model(calibration, config.estimation.unseen_grade_pct)
    estimator = MassEstimator(sensors, target_of(config), method_of(config))
    estimator.tare_kg = config.vehicle.tare_kg
    return estimator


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
        self.epoch_s = 0.0  # the wall clock's time at our time 0. It only dates loads.
        self.series = ""  # with its number, it names a load for good
        self.ticket_kg: float | None = None  # of the present load
        self._vehicle = config.vehicle
        self._hints = HintReader(self.bus)
        self._model = model_key(config, calibration)
        self.memory = self.estimator.memory()  # as of the estimate
        self._closed, self._before_run = self.estimator.loads, self.memory
        self._worked_s = math.inf
        self._refreshed_s = self.estimated_until_s = -math.inf
        self._due = False
        self.previous_mass_kg: float | None = None  # from before a stop, restart or change

    def work(self, now_s: float, in_run: bool) -> None:
        """Sampling and each part of estimating get a tick of their own, to keep ticks short."""
        self.withdraw_if_overlooked(now_s)
        self._worked_s, estimator = now_s, self.estimator
        if samples := self.sampler.take(now_s):
            for hint in self._hints.read(now_s):
                estimator.hint(hint)
            estimator.add(samples)
            self._due = in_run or now_s - self._refreshed_s >= _IDLE_REFRESH_S
            self._due |= estimator.loads is not self._closed
            self._due |= len(estimator.journey.stops) > len(self.memory.journey.stops)
        elif self._due and not estimator.work_ahead():
            self.refresh(now_s)

    def withdraw_if_overlooked(self, now_s: float) -> bool:
        """Whether a mass was withdrawn because time passed unwatched, as in a suspend."""
        if now_s - self._worked_s < UNSEEN_S or self.estimate.mass_kg is None:
            return False
        self.previous_mass_kg = self.estimate.mass_kg
        self.estimate = Estimate("none", self.estimate.confidence, _OVERLOOKED)
        self._due = True
        return True

    def refresh(self, now_s: float) -> None:
        estimator = self.estimator
        if now_s - self._worked_s >= UNSEEN_S:
            estimator.pass_time(now_s)
        before, finished = self.estimate, self.memory.loads.finished
        self.estimate, self.memory = estimator.estimate(), estimator.memory()
        self.ticket_kg = self._present_ticket_kg()
        if before.mass_kg and self.estimate.mass_kg is None:
            self.previous_mass_kg = before.mass_kg
        elif self.memory.loads.finished > finished and self.estimate.mass_kg:
            self.previous_mass_kg = self.memory.earlier_loads[-1].estimate.mass_kg
        self._closed, self._refreshed_s, self._due = estimator.loads, now_s, False
        self.estimated_until_s = self.sampler.sampled_until_s

    def _present_ticket_kg(self) -> float | None:
        tickets = [ticket for ticket in self.estimator.reviewed_tickets() if ticket.counts]
        if not tickets or not self.estimator.is_borne_out():
            return None
        number = self.estimator.unfinished_loads()[-1].number
        return next((one.mass_kg for one in reversed(tickets) if one.load == number), None)

    def payload(self) -> dict[str, Any]:
        estimate = self.estimate
        ticket_kg = self.ticket_kg if estimate.mass_kg else None
        payload = payload_of(self._vehicle, estimate.mass_kg, estimate.interval_kg)
        return payload | {"ticket_kg": ticket_kg}

    def begin_run(self, now_s: float, fresh: bool) -> dict[str, Any]:
        """Give the run a window of its own. Returns what a replay must start from."""
        if fresh:
            self.estimator.start_afresh("a fresh start was asked for")
        self.estimator.close_window()
        self.sampler.scrutiny.discredited = None
        self.refresh(now_s)
        self._before_run = self.memory
        return {
            "model": self._model,
            "tally": self.estimator.current_tally().to_json(),
            "memory": replace(self.memory, earlier_loads=self.memory.earlier_loads[-1:]).to_json(),
            "from_s": max(self.sampler.sampled_until_s, now_s - 60),
        }

    def discredit_run(self, why: str) -> None:
        """Forget what it showed, and learn nothing more from the same signals."""
        self.estimator.recall(self._before_run)
        self.sampler.scrutiny.discredited = why

    def age_s(self, now_s: float) -> float | None:
        if self.estimate.mass_kg is None:
            return None
        return max(now_s - self.memory.loads.told_s, 0.0)

    def save(self, now_s: float) -> dict[str, Any]:
        if self.estimator.loads is not self._closed:
            self.refresh(now_s)
        memory, moved_s = self.memory, self.memory.journey.moved_s
        return {
            "model": self._model,
            "memory": memory.pruned(_SAVED_ACCOUNTS).to_json(),
            # Once the truck has stopped, how long for decides nothing: a parked state stays as is.
            "still_s": UNSEEN_S if moved_s is None else min(now_s - moved_s, UNSEEN_S),
            "epoch_s": self.epoch_s,
            "series": self.series,
            "last_mass_kg": self.estimate.mass_kg or self.previous_mass_kg,
        }

    def restore(self, state: Any, now_s: float, down_s: float | None) -> None:
        """Any but the briefest time away counts as a stop. Raises ValueError."""
        try:
            model, epoch_s = state["model"], float(state.get("epoch_s", self.epoch_s))
            still_s, last_mass_kg = float(state["still_s"]), float(state["last_mass_kg"] or 0)
            memory = Memory.from_json(state["memory"]) if "memory" in state else None
            tally = Tally.from_json(state["tally"]) if memory is None else Tally()
        except (KeyError, TypeError, AttributeError, OverflowError) as error:
            raise ValueError(f"malformed state: {error!r}") from error
        if not math.isfinite(still_s + last_mass_kg + epoch_s):
            raise ValueError("malformed state: a value is not finite")
        if model != self._model:
            return
        self.previous_mass_kg = last_mass_kg or None
        certain = down_s is not None and down_s >= 0
        unseen_s = max(still_s, 0.0) + (down_s or 0.0) if certain else math.inf
        if memory is None:  # the first release saved one tally
            self.estimator.resume(tally, now_s - min(unseen_s, UNSEEN_S))
        else:
            by_s, moved_s = epoch_s - self.epoch_s, memory.journey.moved_s
            if moved_s is not None and unseen_s < UNSEEN_S:
                by_s = now_s - unseen_s - moved_s
            elif moved_s is not None:  # a wrong wall clock must not rule a stop out
                by_s = min(by_s, now_s - UNSEEN_S - moved_s)
            self.estimator.recall(memory.shifted(by_s))
            self.series = str(state.get("series", self.series))
        self.estimator.pass_time(now_s)
        self.refresh(now_s)
