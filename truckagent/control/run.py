"""One run from start to end: when to redesign, and when there is enough."""

import math
from typing import Any

from truckagent.config import Experiment
from truckagent.control.gate import TICK_S
from truckagent.control.pilot import COAST_S, Pilot
from truckagent.control.planning import MIN_EXCITATION, needed_excitation
from truckagent.control.states import Reason
from truckagent.design.fallback import fallback_plan
from truckagent.design.plan import Plan, Situation
from truckagent.design.route import Bounds
from truckagent.design.table import TableSpec
from truckagent.estimation import Estimate
from truckagent.estimation.estimate import MIN_VALID_S

PLAN_DEADLINE_S = 0.3  # a later answer was made for a truck that has moved on
_REDESIGN_EVERY_S = 1.0
_WORTH_REDESIGN = 0.1  # relative change of the need or the reach
_LONGEST_FINISH_S = 6.0
_FAIR_TRIAL_S = (10.0, 25.0)  # before giving up on a target: at least, at most
_NEAR_THE_FLOOR = 1.2
_HOPELESS = 1.4  # the floor over the target
_COURSE_STEP_S = 0.05
_COURSE_COLUMNS = (
    "time_s",
    "request_mps2",
    "planned_mps2",
    *Bounds._fields,
    "needed_excitation",
)
# Excitation planned at a time. Drifting errors cancel between reversals, so the estimator gains
# more from several short swings than from the one long swing that is quickest on paper.
_HORIZON = 150.0
_LAST_BIT = 40.0  # of excitation: what to plan for when the target is all but met


class Run:
    def __init__(
        self, experiment: Experiment, spec: TableSpec, pilot: Pilot, estimate: Estimate
    ) -> None:
        self._experiment, self.pilot = experiment, pilot
        self._excitation_before = estimate.excitation
        self._samples = self._sum_mps2 = self._square_sum = 0.0
        self._counted_s = 0.0
        self._enough_at_s = math.inf
        self._pending: tuple[int, float] | None = None
        self._asked: Situation | None = None
        self._course: list[list[float]] = []
        self.redesigns = 0
        self.needed = self._progress = 0.0
        self.plan = fallback_plan(spec, self.situation(estimate))
        pilot.executor.follow(self.plan.segments, pilot.began_s)

    @property
    def excitation(self) -> float:
        return self._square_sum - self._sum_mps2**2 / max(self._samples, 1.0)

    def count(self) -> None:
        """Add the tick that the pilot just made."""
        samples = (self.pilot.elapsed_s - self._counted_s) / TICK_S
        self._counted_s, accel_mps2 = self.pilot.elapsed_s, self.pilot.tracker.accel_mps2
        self._samples += samples
        self._sum_mps2 += samples * accel_mps2
        self._square_sum += samples * accel_mps2**2
        if self._counted_s >= len(self._course) * _COURSE_STEP_S:
            self._course.append(self._course_row())

    def _course_row(self) -> list[float]:
        pilot = self.pilot
        row = (
            pilot.elapsed_s,
            pilot.executor.request_mps2,
            pilot.actuator.planned_mps2,
            *pilot.window.allowed(pilot.elapsed_s, pilot.distance_m),
            max(self.needed, self.excitation),
        )
        return [round(value, 3) for value in row]

    def course(self) -> dict[str, Any]:
        """What was asked of the truck, which its recording does not show."""
        return {"began_s": self.pilot.began_s, "columns": _COURSE_COLUMNS, "course": self._course}

    def situation(self, estimate: Estimate) -> Situation:
        pilot, executor, tracker = self.pilot, self.pilot.executor, self.pilot.tracker
        missing = needed_excitation(estimate, self._experiment.relative_error)
        self.needed = max(missing - self._excitation_before, MIN_EXCITATION)
        usable = pilot.window.in_gear(pilot.window.constant)
        tracked_kg = max(tracker.moved_mass_kg - pilot.powertrain.rotating_mass_kg, 1000.0)
        return Situation(
            mass_kg=estimate.mass_kg or tracked_kg,
            speed_mps=tracker.speed_mps,
            accel_mps2=tracker.accel_mps2,
            request_mps2=executor.request_mps2,
            held_s=executor.held_s(pilot.began_s + pilot.elapsed_s),
            elapsed_s=pilot.elapsed_s,
            travelled_m=pilot.distance_m,
            samples=round(self._samples),
            accel_sum_mps2=self._sum_mps2,
            accel_square_sum=self._square_sum,
            needed_excitation=self.excitation
            + min(max(self.needed - self.excitation, _LAST_BIT), _HORIZON),
            speed_min_mps=usable.speed_min_mps,
            speed_max_mps=usable.speed_max_mps,
            accel_min_mps2=pilot.reach_mps2[0],
            accel_max_mps2=pilot.reach_mps2[1],
            release_speed_min_mps=pilot.release_range_mps[0],
        )

    def wants_redesign(self, now_s: float, estimate: Estimate, request_id: int) -> Situation | None:
        asked = self._asked
        if asked and self.pilot.elapsed_s - asked.elapsed_s < _REDESIGN_EVERY_S:
            return None
        now = self.situation(estimate)
        if asked and not self.pilot.executor.departed:
            changes = (
                now.needed_excitation / asked.needed_excitation,
                now.accel_min_mps2 / asked.accel_min_mps2,
                now.accel_max_mps2 / asked.accel_max_mps2,
                now.mass_kg / asked.mass_kg,
            )
            if max(abs(change - 1) for change in changes) < _WORTH_REDESIGN:
                return None
        self._asked, self._pending = now, (request_id, now_s)
        return now

    def offer(self, request_id: int, plan: Plan | None, now_s: float) -> None:
        """A late, failed or unsound answer leaves the present plan in force."""
        if self._pending is None or self._pending[0] != request_id:
            return
        asked_s, self._pending = self._pending[1], None
        if plan is None or not plan.segments or now_s - asked_s > PLAN_DEADLINE_S:
            return
        if all(
            math.isfinite(s.request_mps2 + s.duration_s + s.end_speed_mps) for s in plan.segments
        ):
            self.plan, self.redesigns = plan, self.redesigns + 1
            self.pilot.executor.follow(plan.segments, asked_s)

    def progress(self, estimate: Estimate) -> float:
        """From 0 to 1, and never back."""
        experiment, elapsed_s = self._experiment, self.pilot.elapsed_s
        if experiment.objective == "accuracy":
            return elapsed_s / experiment.max_time_s
        if estimate.status == "valid":
            return 1.0
        # The variance falls as information comes in. Until there is one, only time has passed.
        known = (experiment.relative_error / (estimate.relative_error or math.inf)) ** 2
        waited = min(elapsed_s / MIN_VALID_S, 1.0)
        self._progress = max(self._progress, 0.95 * waited * min(max(known, 0.4), 1.0))
        return self._progress

    def enough(self, estimate: Estimate) -> Reason | None:
        """Why driving on would be of no use, if so."""
        if self._experiment.objective == "accuracy":
            return None
        if estimate.status == "valid":
            return Reason.TARGET_MET
        error, floor = estimate.relative_error, estimate.error_floor
        if error is None or floor is None or floor < self._experiment.relative_error:
            return None
        # The floor shifts a little with the way the truck is driven.
        hopeless = floor > _HOPELESS * self._experiment.relative_error
        trial_s = _FAIR_TRIAL_S[0 if hopeless and error < _NEAR_THE_FLOOR * floor else 1]
        return Reason.TARGET_UNSUPPORTED if self.pilot.elapsed_s >= trial_s else None

    def verdict(self, enough: Reason | None) -> Reason | None:
        """The reason to let go now, if any. Near the end it keeps the pilot ready for that."""
        pilot, experiment = self.pilot, self._experiment
        time_left_s = experiment.max_time_s - pilot.elapsed_s
        road_left_s = (experiment.max_distance_m - pilot.distance_m) / max(
            pilot.tracker.speed_mps, 1
        )
        self._enough_at_s = min(self._enough_at_s, pilot.elapsed_s) if enough else math.inf
        pilot.ending = enough is not None or min(time_left_s, road_left_s) < COAST_S
        overdue = pilot.elapsed_s - self._enough_at_s > _LONGEST_FINISH_S
        if enough and (pilot.may_release() or overdue):
            return enough
        if time_left_s < TICK_S:
            return enough or Reason.TIME_LIMIT
        if road_left_s < 2 * TICK_S:
            return enough or Reason.DISTANCE_LIMIT
        return None
