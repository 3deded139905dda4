"""Where the truck can be held during a run, and where it can be let go."""

from truckagent.config import Experiment
from truckagent.design.route import Bounds, Route
from truckagent.safety.window import Window
from truckagent.vehicle.realtime.observer import Observer

COAST_S = 3.0  # after the release, the truck must stay in the window for this long by itself
_SURVEY_S = 0.1  # reach and limits change slowly, and cost too much to work out every tick
_LEAST_REACH_MPS2 = 0.1  # the planner needs some range to plan in
# Of the window, so that a narrow one still has speeds to aim for before the release.
_MOST_FALL_SHARE, _MOST_RISE_SHARE = 0.6, 0.85
_HOME_MPS, _HOME_MPS2 = 0.08, 0.1  # neither shows on a speedometer
# A fault lets go at once, and the driveline then overshoots the coast by this share of the step.
# Where the coast is steep, as when empty at a high engine speed, the pull is eased to allow for it.
_RING_SHARE, _LEAST_PULL_MPS2 = 0.45, 0.3


class Envelope:
    def __init__(
        self, experiment: Experiment, route: Route | None, truck: Observer, limit_mps2: float
    ) -> None:
        self._truck, self.reference_mps = truck, experiment.reference_mps
        self.window = Window(experiment, route, truck.powertrain.speed_range_mps)
        self.reached_window = False
        self._limit_mps2 = limit_mps2
        usable, powertrain = self.window.usable, truck.powertrain
        middle = powertrain.typical((usable.speed_min_mps + usable.speed_max_mps) / 2)
        self.braking_n, self._pulling_n = powertrain.force_range_n(middle)
        self._survey()

    @property
    def allowed(self) -> Bounds:
        return self.window.allowed(self._truck.elapsed_s, self._truck.distance_m)

    def step(self) -> None:
        self.reached_window |= self._truck.tracker.speed_mps >= self.allowed.speed_min_mps
        if self._truck.now_s - self._surveyed_s >= _SURVEY_S:
            self._survey()

    def to_hold(self, ending: bool) -> Bounds:
        """What the controller must keep to. Near the end, only speeds fit for release."""
        if not ending or self.reference_mps:
            return self._bounds
        lowest_mps = max(self._bounds.speed_min_mps, self.release_range_mps[0])
        return self._bounds._replace(
            speed_min_mps=lowest_mps, speed_max_mps=self.release_range_mps[1]
        )

    @property
    def is_inside(self) -> bool:
        allowed = self.allowed
        return allowed.speed_min_mps <= self._truck.tracker.speed_mps <= allowed.speed_max_mps

    def _carried_mps(self) -> float:
        """The speed once the torque of the moment has died away."""
        lag, tracker = self._truck.lag, self._truck.tracker
        settling_s = lag.time_constant_s + (lag.dead_time_s if tracker.accel_mps2 < 0 else 0.0)
        return tracker.speed_mps + (tracker.accel_mps2 - self.coast_mps2) * settling_s

    def would_overrun(self) -> bool:
        """Whether the slope would carry the truck over the top of the window, if let go here."""
        reached_mps = self._carried_mps() + self.coast_mps2 * COAST_S
        return self.coast_mps2 > 0 and reached_mps > self._bounds.speed_max_mps

    def may_release(self) -> bool:
        """Whether the coast from here stays in the window. Stealth hands back at its reference."""
        if self.reference_mps:
            tracker = self._truck.tracker
            off_mps = abs(tracker.speed_mps - self.reference_mps)
            return off_mps <= _HOME_MPS and abs(tracker.accel_mps2) <= _HOME_MPS2
        return self.release_range_mps[0] <= self._carried_mps() and not self.would_overrun()

    def _survey(self) -> None:
        """The reach, the limits ahead, and the speeds fit for release."""
        truck = self._truck
        tracker, powertrain, operating = truck.tracker, truck.powertrain, truck.operating
        self._surveyed_s = truck.now_s
        usable = self.window.usable
        coasting = powertrain.torques_for(powertrain.coasting(operating), operating)
        self.coast_mps2 = tracker.accel_for_mps2(powertrain.force_n(coasting, operating))
        pull_mps2 = self.coast_mps2 + (self._limit_mps2 + self.coast_mps2) / _RING_SHARE
        pull_mps2 = max(pull_mps2, _LEAST_PULL_MPS2)
        softest_mps2, hardest_mps2 = map(tracker.accel_for_mps2, (self.braking_n, self._pulling_n))
        self.reach_mps2 = (
            max(min(softest_mps2, -_LEAST_REACH_MPS2), usable.accel_min_mps2),
            min(max(hardest_mps2, _LEAST_REACH_MPS2), usable.accel_max_mps2, pull_mps2),
        )
        # A lower limit ahead is made ready for with no more braking than is sure.
        sure_mps2 = (min(truck.most_accel_mps2(self.braking_n), 0.0), self.reach_mps2[1])
        held = self.window.to_hold(truck.elapsed_s, truck.distance_m, tracker.speed_mps, sure_mps2)
        self._bounds = held._replace(accel_max_mps2=min(held.accel_max_mps2, pull_mps2))
        lowest_mps, highest_mps = self.allowed.speed_min_mps, self._bounds.speed_max_mps
        width_mps, drift_mps = highest_mps - self._bounds.speed_min_mps, self.coast_mps2 * COAST_S
        self.release_range_mps = (
            lowest_mps + min(max(-drift_mps, 0.0), _MOST_FALL_SHARE * width_mps),
            highest_mps - min(max(drift_mps, 0.0), _MOST_RISE_SHARE * width_mps),
        )
