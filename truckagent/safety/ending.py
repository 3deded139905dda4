"""When a run that has no fault ends: it has enough, or its time or road is used up."""

import math

from truckagent.config import Experiment
from truckagent.safety.envelope import COAST_S, Envelope
from truckagent.safety.states import Reason
from truckagent.vehicle.realtime.observer import Observer
from truckagent.vehicle.realtime.powertrain import TICK_S

_LONGEST_FINISH_S = 6.0  # to reach a speed fit for release: about one swing across the window


class Ending:
    def __init__(self, experiment: Experiment, truck: Observer, envelope: Envelope) -> None:
        self._experiment, self._truck, self._envelope = experiment, truck, envelope
        self._enough_at_s = self._fit_at_s = math.inf
        # A quick engine that is let go under power rings the driveline. Stealth's gears do not.
        self._fade_s = 0.0 if experiment.reference_mps else truck.powertrain.ramp_s
        self.drive_share = 1.0  # of the demand, which fades before a normal end
        self.is_near = False  # so the truck should stay where it can be let go

    def verdict(self, enough: Reason | None) -> Reason | None:
        """The reason to let go now, if any. `enough` says why driving on would be of no use."""
        truck, experiment = self._truck, self._experiment
        time_left_s = experiment.max_time_s - truck.elapsed_s
        road_left_m = experiment.max_distance_m - truck.distance_m
        road_left_s = road_left_m / max(truck.tracker.speed_mps, 1)
        self._enough_at_s = min(self._enough_at_s, truck.elapsed_s) if enough else math.inf
        self.is_near = enough is not None or min(time_left_s, road_left_s) < COAST_S
        overdue = truck.elapsed_s - self._enough_at_s > _LONGEST_FINISH_S
        limit = Reason.DISTANCE_LIMIT if road_left_s < 2 * TICK_S else None
        limit = Reason.TIME_LIMIT if time_left_s < TICK_S else limit
        envelope = self._envelope
        if envelope.reference_mps and not envelope.is_inside:  # the grade or the wind has won
            return Reason.OUT_OF_REACH
        if enough and (overdue or limit) and envelope.would_overrun():
            return Reason.STEEP_SLOPE
        if not (enough and envelope.is_inside):
            self._fit_at_s = math.inf
        elif overdue or envelope.may_release():
            self._fit_at_s = min(self._fit_at_s, truck.elapsed_s)
        fading_s = self._fit_at_s + self._fade_s - truck.elapsed_s
        if self._fade_s:
            self.drive_share = min(min(fading_s, time_left_s, road_left_s) / self._fade_s, 1.0)
        return enough if fading_s <= 0 or (limit and enough and envelope.is_inside) else limit
