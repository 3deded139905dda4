"""A run's pursuit of its target, whoever drives: when to redesign, and when there is enough."""

import math
from collections.abc import Callable
from typing import Any

from truckagent.config import Experiment
from truckagent.control.executor import Executor
from truckagent.control.planning import need_of, noise_of
from truckagent.control.stealth import Stealth
from truckagent.design.plan import TRACE_STEP_S, Plan, Situation
from truckagent.design.route import Bounds
from truckagent.design.stealth import USUAL_KG
from truckagent.estimation import Estimate
from truckagent.safety.states import Reason
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.model.sensors import min_valid_s
from truckagent.vehicle.realtime.powertrain import TICK_S

PLAN_DEADLINE_S = 0.3  # by then the truck has left the state that the plan was made for
_REDESIGN_EVERY_S = 1.0
_FAIR_TRIAL_S = (10.0, 25.0)  # before giving up on a target: at least, at most
_NEAR_THE_FLOOR = 1.2
_HOPELESS = 1.4  # an error floor this many times the target cannot meet it
# The noise's variance falls faster than 1 / time at first, since its size is being learned too.
_FORECAST_FROM_S, _NOISE_FALLS, _FORECAST_DOUBT = 20.0, 1.4, 1.05
_THREE_CYCLES_S = 20.0  # of stealth; with fewer, one gust or switching can decide the mass
_HIGH_FLOOR = 0.9  # of the target; a higher floor is to blame, and not the engine
_COURSE_STEP_S = 0.05
_COURSE_COLUMNS = (
    "time_s",
    "request_mps2",
    "planned_mps2",
    *Bounds._fields,
    "needed_excitation",
)
_MOST_GROWTH = 3.0  # early intervals are wide for want of data, and promise too long a run
_POINT_S = 0.5  # the estimator's first and last points are each this far inside a run


class Pursuit:
    def __init__(
        self,
        experiment: Experiment,
        calibration: Calibration | None,
        executor: Executor,
        estimate: Callable[[], Estimate],
    ) -> None:
        self._experiment, self._calibration = experiment, calibration
        self._executor, self._estimate = executor, estimate
        self._trusted_s = _THREE_CYCLES_S if experiment.objective == "stealth" else 0.0
        self._least_s = max(min_valid_s(calibration), self._trusted_s)
        self._used_before_s = estimate().used_s
        self._past: list[tuple[float, float]] = []  # acceleration and speed
        self._samples = self._sum_mps2 = self._square_sum = 0.0
        self._counted_s = 0.0
        self._pending: tuple[int, float] | None = None
        self._asked_s, self._least_noise = -math.inf, math.inf
        self._course: list[list[float]] = []
        self.redesigns = 0
        self.needed = self._progress = 0.0
        self.plan: Plan | None = None

    @property
    def excitation(self) -> float:
        return self._square_sum - self._sum_mps2**2 / max(self._samples, 1.0)

    def follow(self, plan: Plan, from_s: float) -> None:
        self.plan = plan
        self._executor.follow(plan.segments, from_s)

    def count(self, elapsed_s: float, accel_mps2: float, speed_mps: float) -> None:
        samples, self._counted_s = (elapsed_s - self._counted_s) / TICK_S, elapsed_s
        self._samples += samples
        self._sum_mps2 += samples * accel_mps2
        self._square_sum += samples * accel_mps2**2
        while elapsed_s >= (len(self._past) + 0.5) * TRACE_STEP_S:
            self._past.append((accel_mps2, speed_mps))

    def note(self, since_start_s: float, planned_mps2: float, allowed: Bounds) -> None:
        if since_start_s >= len(self._course) * _COURSE_STEP_S:
            needed = max(self.needed, self.excitation)
            row = (since_start_s, self._executor.request_mps2, planned_mps2, *allowed, needed)
            self._course.append([round(value, 3) for value in row])

    def summary(self, stealth: Stealth | None) -> dict[str, Any]:
        """The keys that it adds to a run's result."""
        if stealth is None:
            return {"redesigns": self.redesigns}
        return {
            "redesigns": self.redesigns,
            "reference_mps": round(stealth.reference_mps, 3),
            "cost": stealth.departure.cost(self._estimate().mass_kg or USUAL_KG),
        }

    def course(self, began_s: float) -> dict[str, Any]:
        """What was asked of the truck, which its recording does not show."""
        return {"began_s": began_s, "columns": _COURSE_COLUMNS, "course": self._course}

    def situation(
        self,
        now_s: float,
        elapsed_s: float,
        usable: Bounds,
        *,
        likely_kg: float,
        speed_mps: float,
        accel_mps2: float,
        travelled_m: float,
        release_speed_min_mps: float,
        coast_mps2: float,
    ) -> Situation:
        """`likely_kg` stands in until there is an estimate."""
        estimate, executor = self._estimate(), self._executor
        need = need_of(estimate, self._experiment)
        if need.gathered:
            self.needed = self.excitation * min(need.wanted / need.gathered, _MOST_GROWTH)
        mass_kg = estimate.mass_kg or likely_kg
        return Situation(
            mass_kg=mass_kg,
            speed_mps=speed_mps,
            accel_mps2=accel_mps2,
            request_mps2=executor.request_mps2,
            held_s=executor.held_s(now_s),
            elapsed_s=elapsed_s,
            travelled_m=travelled_m,
            speed_min_mps=usable.speed_min_mps,
            speed_max_mps=usable.speed_max_mps,
            accel_min_mps2=usable.accel_min_mps2,
            accel_max_mps2=usable.accel_max_mps2,
            release_speed_min_mps=release_speed_min_mps,
            coast_mps2=coast_mps2,
            noise=noise_of(estimate, self._calibration, mass_kg),
            needed_information=need.wanted,
            information=need.gathered,
            least_s=self._least_s + _POINT_S - self._used_before_s,
            past_accel_mps2=tuple(accel_mps2 for accel_mps2, _ in self._past),
            past_speed_mps=tuple(speed_mps for _, speed_mps in self._past),
            ahead_s=executor.ahead_s(now_s),
        )

    def asks(self, now_s: float, elapsed_s: float, request_id: int) -> bool:
        """Whether a redesign is due. If so, `offer` expects the answer to this request."""
        if elapsed_s - self._asked_s < _REDESIGN_EVERY_S:
            return False
        self._asked_s, self._pending = elapsed_s, (request_id, now_s)
        return True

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
            self.redesigns += 1
            self.follow(plan, asked_s)

    def progress(self, elapsed_s: float) -> float:
        """From 0 to 1, and never back."""
        experiment, estimate = self._experiment, self._estimate()
        if experiment.objective == "accuracy":
            return elapsed_s / experiment.max_time_s
        if estimate.status == "valid":
            return 1.0
        # The variance falls as information comes in. Until there is one, only time has passed.
        known = (experiment.relative_error / (estimate.relative_error or math.inf)) ** 2
        waited = min(elapsed_s / self._least_s, 1.0)
        self._progress = max(self._progress, 0.95 * waited * min(max(known, 0.4), 1.0))
        return self._progress

    def enough(self, elapsed_s: float) -> Reason | None:
        """Why driving on would be of no use, if so."""
        if self._experiment.objective == "accuracy":
            return None
        estimate = self._estimate()
        if estimate.status == "valid":
            return Reason.TARGET_MET if estimate.used_s >= self._trusted_s else None
        error, floor = estimate.relative_error, estimate.error_floor
        if error is None or floor is None or floor < self._experiment.relative_error:
            return self._forecast(elapsed_s, error, floor)
        # The floor shifts a little with the way the truck is driven.
        hopeless = floor > _HOPELESS * self._experiment.relative_error
        trial_s = _FAIR_TRIAL_S[0 if hopeless and error < _NEAR_THE_FLOOR * floor else 1]
        return Reason.TARGET_UNSUPPORTED if elapsed_s >= trial_s else None

    def _forecast(
        self, elapsed_s: float, error: float | None, floor: float | None
    ) -> Reason | None:
        """Stealth cannot swing harder, so it gives up once even its time limit would not do."""
        experiment, before_s = self._experiment, self._used_before_s
        if experiment.objective != "stealth":
            return None
        if error is not None and floor is not None:  # the least so far: a gust widens it briefly
            self._least_noise = min(self._least_noise, error**2 - floor**2)
        if elapsed_s < _FORECAST_FROM_S:
            return None
        left = ((before_s + elapsed_s) / (before_s + experiment.max_time_s)) ** _NOISE_FALLS
        floor, target = floor or 0.0, experiment.relative_error
        if floor**2 + self._least_noise * left <= (_FORECAST_DOUBT * target) ** 2:
            return None
        return Reason.TARGET_UNSUPPORTED if floor > _HIGH_FLOOR * target else Reason.OUT_OF_REACH
