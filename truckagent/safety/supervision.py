"""The checks on one run, in the order in which they are made each tick."""

import math

from truckagent.config import Config
from truckagent.design.route import Bounds, Route
from truckagent.j1939.signals import SignalBus
from truckagent.safety.ending import Ending
from truckagent.safety.envelope import Envelope
from truckagent.safety.motion import MotionMonitor
from truckagent.safety.signals import SignalMonitor
from truckagent.safety.states import Fault, Reason
from truckagent.safety.torque import TorqueMonitor
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.realtime.observer import Observer
from truckagent.vehicle.realtime.powertrain import Demand


class Supervision:
    """Make one only when every calibrated signal is fresh."""

    def __init__(
        self,
        config: Config,
        calibration: Calibration,
        route: Route | None,
        bus: SignalBus,
        now_s: float,
    ) -> None:
        self.truck = truck = Observer(config, calibration, bus, now_s)
        self.envelope = Envelope(config.experiment, route, truck)
        self.ending = Ending(config.experiment, truck, self.envelope)
        self.signals = SignalMonitor(bus, calibration, now_s, config.safety)
        self._motion = MotionMonitor(config, calibration, truck, self.signals.speeds)
        self._torque = TorqueMonitor(truck)

    @property
    def bounds(self) -> Bounds:
        """What the controller must keep to now."""
        return self.envelope.to_hold(self.ending.is_near)

    def step(self, now_s: float, commanded: Demand) -> Fault | None:
        if fault := self.signals.fault(now_s):
            return fault
        truck, envelope = self.truck, self.envelope
        truck.step(now_s, commanded)
        if not math.isfinite(truck.tracker.speed_mps + truck.tracker.accel_mps2):
            return Fault(Reason.NON_FINITE, "speed or acceleration")
        envelope.step()
        return self._motion.fault(envelope.allowed, envelope.reached_window) or self._torque.fault()
