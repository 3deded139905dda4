"""A weighing run that the driver drives: the commanded run's planner and stopping rule."""

import math
from collections.abc import Callable
from typing import Any

from truckagent.config import Config
from truckagent.control.executor import Executor
from truckagent.control.planning import at_usual_speed, table_spec
from truckagent.control.pursuit import Pursuit
from truckagent.control.stealth import Stealth
from truckagent.design.plan import SAMPLE_S, Situation
from truckagent.design.road.fallback import fallback_plan
from truckagent.design.road.table import AccelRange, TableSpec
from truckagent.design.route import Bounds, Route, read_route
from truckagent.estimation import Estimate
from truckagent.guidance.cab import Cab
from truckagent.guidance.habits import LAG_S, Action
from truckagent.guidance.prompter import SHORTEST_CUE_S, Prompter, Wish
from truckagent.safety.cues import CueSupervision
from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.model.typical import typical_calibration, with_typical_maps
from truckagent.vehicle.realtime.observer import Lag
from truckagent.vehicle.sampler import Sampler
from truckagent.vehicle.signals.layout import discover_layout

_COASTS_MPS2 = (-0.5, -0.3, -0.15)  # empty, half loaded and full, in a low gear
_WEAK = 0.55  # a response below this share of the aim gets a new, stronger cue
_ENOUGH_DRAG = 0.65  # of the deceleration allowed; if coasting gives this, no lever is cued
_EDGE_MPS = 0.05
_LONGEST_TRIAL_S = 5.0  # a missed cue, its repeat, and the time to settle
_HARSH = 2.0  # times the deceleration allowed; a lever that brakes harder is avoided


def spec_for(config: Config, calibration: Calibration | None) -> TableSpec | None:
    """The table that this configuration drives by, if it drives at all. Raises InputError."""
    if config.actuation.mode in ("guide", "advise"):
        return guided_spec(config)
    if config.actuation.mode == "off" or calibration is None or calibration.of_a_sister:
        return None
    return table_spec(config, calibration) if calibration.pedal else None


def guided_spec(config: Config) -> TableSpec:
    """The table for someone else at the pedal, the same for every truck. Raises InputError."""
    route = config.experiment.route if config.actuation.mode != "advise" else None
    return _spec(at_usual_speed(config), read_route(route) if route else None)


def _spec(config: Config, route: Route | None) -> TableSpec:
    experiment, vehicle = config.experiment, config.vehicle
    middle_kg = (vehicle.mass_min_kg + vehicle.mass_max_kg) / 2
    masses_kg = (vehicle.mass_min_kg, middle_kg, vehicle.mass_max_kg)
    shortest_s = SHORTEST_CUE_S if config.actuation.mode != "advise" else 0.0
    return TableSpec(
        objective=experiment.objective,
        speed_min_mps=experiment.speed_min_mps,
        speed_max_mps=experiment.speed_max_mps,
        pole=round(math.exp(-SAMPLE_S / LAG_S), 3),
        reaches=tuple(
            AccelRange(
                mass_kg, max(coast, experiment.accel_min_mps2), experiment.accel_max_mps2, coast
            )
            for mass_kg, coast in zip(masses_kg, _COASTS_MPS2, strict=True)
        ),
        min_segment_s=max(experiment.min_segment_s, shortest_s),
        max_time_s=experiment.max_time_s,
        max_distance_m=experiment.max_distance_m,
        route=route,
    )


def truck_to_guide(config: Config, sampler: Sampler, now_s: float) -> Calibration | list[str]:
    """The calibration, with typical figures for what it lacks; or why no run can be guided."""
    missing = Cab(sampler, config.safety).look(now_s)
    if sampler.calibration:
        truck: Calibration | None = with_typical_maps(sampler.calibration)
    else:
        layout = discover_layout(sampler.bus, now_s, sampler.layout)
        truck = typical_calibration(config.vehicle, layout)
    if missing or truck is None:
        return [f"the bus has no {name}" for name in missing or ["road speed"]]
    return truck


class GuidedRun(Prompter):
    """It plans for the truck as it will be once the driver has reacted."""

    def __init__(
        self,
        config: Config,
        sampler: Sampler,
        route: Route | None,
        supervision: CueSupervision,
        now_s: float,
        estimate: Callable[[], Estimate],
    ) -> None:
        config = supervision.stretch.config if supervision.stretch else config
        super().__init__(config, sampler, route, supervision, now_s)
        self._spec = spec = _spec(config, route)
        self._executor, self._estimate = Executor(now_s, spec.min_segment_s), estimate
        self.pursuit: Pursuit
        self._stealth = Stealth(config.experiment) if config.experiment.reference_mps else None
        self._swing: Wish | None = None
        self._swing_s, self._pulled = now_s, False

    def begin(self) -> Fault | None:
        """Give the first cue. Call it after `Weighing.begin_run`. Returns as `step` does."""
        experiment, calibration = self._config.experiment, self._sampler.calibration
        self.pursuit = Pursuit(experiment, calibration, self._executor, self._estimate)
        if self.pursuit.enough(0.0):
            return Fault(Reason.TARGET_MET, "by earlier driving")
        return self.step(self.began_s)

    def note(self, step_s: float) -> None:
        if self.paused:
            self._swing = None
            return
        if self._stealth:
            self._stealth.departure.add(step_s, self.cab.speed_mps)
        self.pursuit.count(self.elapsed_s, self.cab.accel_mps2, self.cab.speed_mps)
        self.pursuit.note(self.now_s - self.began_s, self.habits.present_mps2, self.allowed)

    def verdict(self) -> Reason | None:
        experiment = self._config.experiment
        if enough := self.pursuit.enough(self.elapsed_s):
            return enough
        lowest_mps = experiment.speed_min_mps - self._config.safety.speed_margin_mps
        if self._stealth and self.cab.speed_mps < lowest_mps:
            return Reason.OUT_OF_REACH
        if self.elapsed_s >= experiment.max_time_s:
            return Reason.TIME_LIMIT
        reacting_m = self.cab.speed_mps * self.habits.reaction_s * self.cab.pushing
        if self.finishing_for(Reason.DISTANCE_LIMIT) or (
            self.distance_m + reacting_m >= experiment.max_distance_m
        ):
            return Reason.DISTANCE_LIMIT
        return None

    def progress(self) -> float:
        return self.pursuit.progress(self.elapsed_s)

    def summary(self) -> dict[str, Any]:
        return self.pursuit.summary(self._stealth)

    def course(self) -> dict[str, Any]:
        return self.pursuit.course(self.began_s) | {"guided": True}

    def wish(self) -> Wish:
        now_s, executor, swing = self.now_s, self._executor, self._swing
        if swing is None:
            self.pursuit.follow(fallback_plan(self._spec, self.situation()), now_s)
        room, heading_mps = self._room(), self.habits.heading_mps(now_s, self.cab)
        up = executor.step(now_s, heading_mps, 0.0, room, Lag(0.0, 0.0)) > 0
        if swing is None:
            return self._take(up)
        pushing, held_s = swing.action == "accelerate", now_s - self._swing_s
        if pushing and heading_mps >= room.speed_max_mps - _EDGE_MPS:
            return self._take(up=False)  # only the top of the window may cut a cue short
        self._pulled |= pushing and self.habits.seen_mps2 is not None
        if held_s < SHORTEST_CUE_S:
            return swing
        if pushing and not self._pulled and held_s < _LONGEST_TRIAL_S:
            return swing  # wait until the pull shows, so that the pedal's effect is learned
        if self._is_feeble(swing) and (pushing or not up):
            self.habits.learn()
            if self._wish_for(pushing) != swing:
                return self._take(pushing)
        return swing if up == pushing else self._take(up)

    def _take(self, up: bool) -> Wish:
        self.habits.prepare(opens_sweep=up and self.habits.action != "accelerate")
        self._swing, self._swing_s = self._wish_for(up), self.now_s
        self._pulled = False
        # The plan's clock starts with the cue, which may have come later than planned.
        room = self._room()
        self._executor.hold(self.now_s, room.accel_max_mps2 if up else room.accel_min_mps2)
        return self._swing

    def _wish_for(self, up: bool) -> Wish:
        return self._up() if up else self._down()

    def _is_feeble(self, swing: Wish) -> bool:
        seen_mps2 = self.habits.seen_mps2
        if seen_mps2 is None or self.habits.is_held_back:
            return False
        if swing.action == "accelerate":
            return seen_mps2 < _WEAK * self.push_mps2
        return seen_mps2 > _WEAK * self.bounds.accel_min_mps2

    def _up(self) -> Wish:
        habits = self.habits
        return Wish("accelerate", habits.pedal.pct_for(self.push_mps2 - habits.coast_mps2))

    def _down(self) -> Wish:
        habits, wanted_mps2 = self.habits, self.bounds.accel_min_mps2
        if not self.cab.has_retarder or habits.coast_mps2 < _ENOUGH_DRAG * wanted_mps2:
            return Wish("lift")
        pct = habits.lever.pct_for(wanted_mps2 - habits.coast_mps2)
        harsh = habits.expected_mps2("retard", pct) < _HARSH * wanted_mps2
        return Wish("lift") if harsh and habits.coast_mps2 < -0.1 else Wish("retard", pct)

    def _room(self) -> Bounds:
        habits, up, down = self.habits, self._up(), self._down()
        up_mps2 = habits.expected_mps2(up.action, up.pct)
        down_mps2 = habits.expected_mps2(down.action, down.pct)
        if habits.action == "accelerate":
            up_mps2 = max(habits.present_mps2, self.cab.accel_mps2)
        elif habits.action == down.action:
            down_mps2 = habits.present_mps2
        return self.room(max(up_mps2, 0.1), min(down_mps2, -0.1))

    def upcoming(self) -> tuple[Action, float]:
        habits, room, now_s = self.habits, self._room(), self.now_s
        heading_mps, up = habits.heading_mps(now_s, self.cab), habits.action == "accelerate"
        if up:
            limit_s = (room.speed_max_mps - heading_mps) / room.accel_max_mps2
        else:
            limit_s = (room.speed_min_mps - heading_mps) / room.accel_min_mps2
        owed_s = SHORTEST_CUE_S - (now_s - self._swing_s)
        planned_s = next(iter(self._executor.ahead_s(now_s)), limit_s)
        if up:
            return self._down().action, min(max(planned_s, owed_s), limit_s)
        return "accelerate", max(min(planned_s, limit_s), owed_s)

    def situation(self) -> Situation:
        room, vehicle = self._room(), self._config.vehicle
        accel_mps2 = self._executor.request_mps2
        now = self.pursuit.situation(
            self.now_s,
            self.elapsed_s,
            room,
            likely_kg=(vehicle.mass_min_kg + vehicle.mass_max_kg) / 2,
            speed_mps=self.habits.heading_mps(self.now_s, self.cab) - LAG_S * accel_mps2,
            accel_mps2=accel_mps2,
            travelled_m=self.distance_m,
            release_speed_min_mps=room.speed_min_mps,
            coast_mps2=self.habits.coast_mps2,
        )
        return self._stealth.situated(now) if self._stealth else now

    def wants_redesign(self, now_s: float, request_id: int) -> Situation | None:
        if self.paused or self.finishing:
            return None
        return self.situation() if self.pursuit.asks(now_s, self.elapsed_s, request_id) else None
