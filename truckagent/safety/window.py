"""The speeds and accelerations allowed at each moment of a run."""

from truckagent.config import Experiment
from truckagent.design.route import Bounds, Route

_LOOK_AHEAD_STEP_S = 0.25
_LOOK_AHEAD_STEPS = 60  # 15 s: enough to cross the default window at 0.3 m/s²
_REACTION_S = 1.0  # dead time and lag of a slow engine
_SURE_SHARE = 0.7  # of the acceleration in reach, when making ready for a limit ahead
_ABOVE_IDLE_MPS = 0.1  # keeps the idle governor out of it


class Window:
    def __init__(
        self, experiment: Experiment, route: Route | None, gear_range_mps: tuple[float, float]
    ) -> None:
        self._route = route
        self._gear_range_mps = (gear_range_mps[0] + _ABOVE_IDLE_MPS, gear_range_mps[1])
        self._constant = Bounds(
            experiment.speed_min_mps,
            experiment.speed_max_mps,
            experiment.accel_min_mps2,
            experiment.accel_max_mps2,
        )
        self.usable = self._in_gear(self._constant)

    def allowed(self, time_s: float, distance_m: float) -> Bounds:
        if self._route is None:
            return self._constant
        return self._route.bounds_at(time_s, distance_m).within(self._constant)

    def _in_gear(self, bounds: Bounds) -> Bounds:
        """Cut to what the engine can do in this gear. The upper limit always wins."""
        highest_mps = min(bounds.speed_max_mps, self._gear_range_mps[1])
        lowest_mps = min(max(bounds.speed_min_mps, self._gear_range_mps[0]), highest_mps)
        return bounds._replace(speed_min_mps=lowest_mps, speed_max_mps=highest_mps)

    def to_hold(
        self, time_s: float, distance_m: float, speed_mps: float, reach_mps2: tuple[float, float]
    ) -> Bounds:
        """What to keep to now, so that the limits ahead can be met too."""
        lowest_mps, highest_mps, softest_mps2, hardest_mps2 = self.allowed(time_s, distance_m)
        slack_down_mps = slack_up_mps = 0.0
        for step in range(1, _LOOK_AHEAD_STEPS if self._route else 0):
            ahead_s = step * _LOOK_AHEAD_STEP_S
            there = self.allowed(time_s + ahead_s, distance_m + (speed_mps + 0.3) * ahead_s)
            if ahead_s <= _REACTION_S:
                softest_mps2 = max(softest_mps2, there.accel_min_mps2)
                hardest_mps2 = min(hardest_mps2, there.accel_max_mps2)
            else:
                sure_s = _SURE_SHARE * _LOOK_AHEAD_STEP_S
                slack_down_mps -= sure_s * max(there.accel_min_mps2, reach_mps2[0])
                slack_up_mps += sure_s * min(there.accel_max_mps2, reach_mps2[1])
            highest_mps = min(highest_mps, there.speed_max_mps + slack_down_mps)
            lowest_mps = max(lowest_mps, there.speed_min_mps - slack_up_mps)
        return self._in_gear(Bounds(lowest_mps, highest_mps, softest_mps2, hardest_mps2))
