"""Keeping to a reference speed while swinging about it, whoever then works the pedal."""

from dataclasses import replace

from truckagent.config import Experiment
from truckagent.control.executor import Executor
from truckagent.design.plan import Situation
from truckagent.design.route import Bounds
from truckagent.design.stealth import JERK_MPS3, Departure
from truckagent.vehicle.realtime.observer import Lag

_PLANNED_SHARE = 0.85  # of the band; the rest is for gusts, grades and a late engine
_HOMING_PER_S = 0.8  # slow beside the lag of an engine and its ramp
_CATCH_UP_S, _MOST_CATCH_UP_MPS = 3.0, 0.3
_MEAN_OFF_MPS = 0.04  # a mean speed this near the reference is left as it is


class Stealth:
    def __init__(self, experiment: Experiment, accel_mps2: float = 0.0) -> None:
        assert experiment.reference_mps
        self.departure = Departure(experiment.reference_mps)
        self.reference_mps = experiment.reference_mps
        self._room_mps = _PLANNED_SHARE * experiment.band_mps
        self.request_mps2 = accel_mps2  # with its jerk limited

    def narrowed(self, bounds: Bounds) -> Bounds:
        """The upper limit always wins."""
        highest_mps = min(bounds.speed_max_mps, self.reference_mps + self._room_mps)
        lowest_mps = max(bounds.speed_min_mps, self.reference_mps - self._room_mps)
        return bounds._replace(
            speed_min_mps=min(lowest_mps, highest_mps), speed_max_mps=highest_mps
        )

    def situated(self, now: Situation) -> Situation:
        room = self.narrowed(Bounds(now.speed_min_mps, now.speed_max_mps, 0.0, 0.0))
        return replace(
            now,
            speed_min_mps=room.speed_min_mps,
            speed_max_mps=room.speed_max_mps,
            release_speed_min_mps=room.speed_min_mps,
            reference_mps=self.reference_mps,
            lost_m=self.departure.lost_m,
        )

    def steer(
        self,
        executor: Executor,
        now_s: float,
        step_s: float,
        state: tuple[float, float],
        bounds: Bounds,
        lag: Lag,
        *,
        homing: bool,
    ) -> float:
        """The next request, by the plan or back to the reference. `state` is m/s and m/s²."""
        ramp_s = abs(self.request_mps2) / JERK_MPS3  # to take the present request away
        bounds, lag = self.narrowed(bounds), lag._replace(dead_time_s=lag.dead_time_s + ramp_s / 2)
        wanted_mps2 = executor.step(now_s, *state, bounds, lag)
        if homing:
            wanted_mps2 = self._homing_mps2(*state, lag, bounds)
        most_mps2 = JERK_MPS3 * step_s
        self.request_mps2 += min(max(wanted_mps2 - self.request_mps2, -most_mps2), most_mps2)
        return self.request_mps2

    def _homing_mps2(self, speed_mps: float, accel_mps2: float, lag: Lag, bounds: Bounds) -> float:
        """The request that makes up for the road lost, and then holds the reference."""
        lost_m, spare_m = self.departure.lost_m, _MEAN_OFF_MPS * self.departure.elapsed_s
        catch_up_mps = (lost_m - min(max(lost_m, -spare_m), spare_m)) / _CATCH_UP_S
        aim_mps = self.reference_mps
        aim_mps += min(max(catch_up_mps, -_MOST_CATCH_UP_MPS), _MOST_CATCH_UP_MPS)
        aim_mps = min(max(aim_mps, bounds.speed_min_mps), bounds.speed_max_mps)
        resting_mps = speed_mps + accel_mps2 * (lag.dead_time_s + lag.time_constant_s)
        wanted_mps2 = _HOMING_PER_S * (aim_mps - resting_mps)
        return min(max(wanted_mps2, bounds.accel_min_mps2), bounds.accel_max_mps2)
