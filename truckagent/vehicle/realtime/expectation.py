"""What torque to expect of the commands sent so far."""

import math
from collections import deque

from truckagent.vehicle.realtime.powertrain import TICK_S, Demand, Operating, Powertrain, Torques


class Expectation:
    """`settled` is where the torques are heading, and `lagged` where they should be by now."""

    def __init__(self, powertrain: Powertrain, measured: Torques) -> None:
        self._powertrain = powertrain
        self._queue = deque([measured], maxlen=1 + round(powertrain.pedal.dead_time_s / TICK_S))
        self.settled = measured
        self.lagged = measured

    def step(self, commanded: Demand, operating: Operating, step_s: float) -> None:
        self.settled = self._powertrain.torques_for(commanded, operating)
        self._queue.append(self.settled)
        due, was = self._queue[0], self.lagged
        engine = -math.expm1(-step_s / self._powertrain.engine_lag_s)
        slowest_s = self._powertrain.retarder_lag_s + self._powertrain.retarder_dead_time_s
        retarder = -math.expm1(-step_s / slowest_s)
        self.lagged = Torques(
            was.engine_pct + engine * (due.engine_pct - was.engine_pct),
            [
                before + retarder * (target - before)
                for before, target in zip(was.retarder_pcts, due.retarder_pcts, strict=True)
            ],
        )
