"""From a plan to a demand, tick by tick."""

from truckagent.config import Config
from truckagent.control.actuation import Actuator
from truckagent.control.executor import Executor
from truckagent.control.shaping import Shaper
from truckagent.control.stealth import Stealth
from truckagent.design.route import Bounds
from truckagent.vehicle.realtime.observer import Observer
from truckagent.vehicle.realtime.powertrain import Demand


class PlanFollower:
    def __init__(self, config: Config, truck: Observer) -> None:
        self._truck = truck
        self.executor = Executor(truck.began_s, config.experiment.min_segment_s)
        self.actuator = Actuator(config.actuation, truck.powertrain, truck.tracker.accel_mps2)
        self._shaper = Shaper(truck.powertrain.ramp_s)
        experiment = config.experiment
        self.stealth = (
            Stealth(experiment, truck.tracker.accel_mps2) if experiment.reference_mps else None
        )

    def demand(self, bounds: Bounds, ending: bool = False) -> Demand:
        truck, tracker, stealth = self._truck, self._truck.tracker, self.stealth
        state, lag = (tracker.speed_mps, tracker.accel_mps2), truck.lag
        if stealth:
            request_mps2 = stealth.steer(
                self.executor, truck.now_s, truck.step_s, state, bounds, lag, homing=ending
            )
            stealth.departure.add(truck.step_s, tracker.speed_mps)
        else:
            request_mps2 = self.executor.step(truck.now_s, *state, bounds, lag)
        self.actuator.learn(truck.expected, truck.measured, truck.operating, truck.step_s)
        demand = self.actuator.step(
            truck.now_s, truck.step_s, request_mps2, tracker, truck.operating
        )
        return self._shaper.step(demand)
