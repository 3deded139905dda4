"""One commanded run from start to end."""

from collections.abc import Callable
from typing import Any

from truckagent.control.follower import PlanFollower
from truckagent.control.planning import coasting_n
from truckagent.control.pursuit import Pursuit
from truckagent.design.plan import Situation
from truckagent.design.road.fallback import fallback_plan
from truckagent.design.road.table import TableSpec
from truckagent.design.route import Bounds
from truckagent.estimation import Estimate
from truckagent.safety.states import Reason
from truckagent.safety.supervision import Supervision
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.realtime.powertrain import Demand

_NO_PULL_MPS2 = 0.001  # above 0, so that the swing up still counts as one


class CommandedRun:
    def __init__(
        self,
        calibration: Calibration,
        spec: TableSpec,
        supervision: Supervision,
        estimate: Callable[[], Estimate],
    ) -> None:
        self.supervision, self.truck = supervision, supervision.truck
        config = supervision.config
        self.follower = PlanFollower(config, self.truck)
        self.pursuit = Pursuit(config.experiment, calibration, self.follower.executor, estimate)
        self.pursuit.follow(fallback_plan(spec, self.situation()), self.truck.began_s)

    @property
    def elapsed_s(self) -> float:
        return self.truck.elapsed_s

    @property
    def distance_m(self) -> float:
        return self.truck.distance_m

    @property
    def left_well(self) -> bool:
        """Whether the truck was let go inside the window, or was never taken over at all."""
        return self.supervision.envelope.is_inside or not self.elapsed_s

    def demand(self, bounds: Bounds) -> Demand:
        supervision, tracker = self.supervision, self.truck.tracker
        if self.follower.stealth:  # its ramps must begin and end where the truck can follow
            down_mps2, up_mps2 = supervision.envelope.reach_mps2
            up_mps2 = (
                min(up_mps2, bounds.accel_max_mps2) if supervision.may_drive else _NO_PULL_MPS2
            )
            down_mps2 = max(down_mps2, bounds.accel_min_mps2)
            bounds = bounds._replace(accel_min_mps2=down_mps2, accel_max_mps2=up_mps2)
        demand = self.follower.demand(bounds, supervision.ending.is_near)
        self.pursuit.count(self.elapsed_s, tracker.accel_mps2, tracker.speed_mps)
        planned_mps2 = self.follower.actuator.planned_mps2
        self.pursuit.note(self.elapsed_s, planned_mps2, self.supervision.envelope.allowed)
        return demand

    def summary(self) -> dict[str, Any]:
        return self.pursuit.summary(self.follower.stealth)

    def course(self) -> dict[str, Any]:
        return self.pursuit.course(self.truck.began_s)

    def situation(self) -> Situation:
        truck, tracker, envelope = self.truck, self.truck.tracker, self.supervision.envelope
        lowest_mps, highest_mps, *_ = envelope.window.usable
        coasting = coasting_n(truck.powertrain, (lowest_mps + highest_mps) / 2)
        now = self.pursuit.situation(
            truck.began_s + truck.elapsed_s,
            truck.elapsed_s,
            Bounds(lowest_mps, highest_mps, *envelope.reach_mps2),
            likely_kg=max(tracker.moved_mass_kg - truck.powertrain.rotating_mass_kg, 1000.0),
            speed_mps=tracker.speed_mps,
            accel_mps2=tracker.accel_mps2,
            travelled_m=truck.distance_m,
            release_speed_min_mps=envelope.release_range_mps[0],
            coast_mps2=tracker.accel_for_mps2(coasting),
        )
        return self.follower.stealth.situated(now) if self.follower.stealth else now

    def wants_redesign(self, now_s: float, request_id: int) -> Situation | None:
        return self.situation() if self.pursuit.asks(now_s, self.elapsed_s, request_id) else None

    def progress(self) -> float:
        return self.pursuit.progress(self.elapsed_s)

    def enough(self) -> Reason | None:
        return self.pursuit.enough(self.elapsed_s)
