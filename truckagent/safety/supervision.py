"""The checks on one run, in the order in which they are made each tick."""

import math
from dataclasses import replace

from truckagent.config import Config
from truckagent.design.route import Bounds, Route
from truckagent.j1939.signals import SignalBus
from truckagent.safety.acceleration import AccelerationMonitor
from truckagent.safety.bystanders import Relay
from truckagent.safety.ending import Ending
from truckagent.safety.envelope import Envelope
from truckagent.safety.signals import SignalMonitor, last_warning_s, says_forward
from truckagent.safety.slope import SlopeMonitor
from truckagent.safety.speeds import SpeedMonitor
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
        safety = config.safety
        self.truck = truck = Observer(config, calibration, bus, now_s)
        self.envelope = Envelope(config.experiment, route, truck)
        self.ending = Ending(config.experiment, truck, self.envelope)
        self.signals = SignalMonitor(bus, calibration, now_s, safety)
        self.slope = SlopeMonitor(truck, self.envelope.braking_n, last_warning_s(bus, safety))
        self.torque = TorqueMonitor(truck)
        self.relay = Relay(truck, calibration.engine.address)
        self._speeds = SpeedMonitor(truck, self.signals.speeds, safety.speed_margin_mps)
        self._acceleration = AccelerationMonitor(config, truck, says_forward(bus, now_s))

    @property
    def bounds(self) -> Bounds:
        """What the controller must keep to now."""
        return self.envelope.to_hold(self.ending.is_near)

    def step(self, now_s: float, commanded: Demand) -> Fault | None:
        truck, envelope = self.truck, self.envelope
        if fault := self.signals.fault(now_s, truck.retarders_in_use):
            return fault
        truck.step(now_s, commanded)
        if not math.isfinite(truck.tracker.speed_mps + truck.tracker.accel_mps2):
            return Fault(Reason.NON_FINITE, "speed or acceleration")
        envelope.step()
        return (
            self._speeds.fault(envelope.allowed, envelope.reached_window)
            or self._acceleration.fault()
            or self.torque.fault()
            or self.slope.fault(envelope.braking_n)
        )

    def permitted(self, demand: Demand) -> Demand:
        return demand if self.slope.may_drive else replace(demand, drive_pct=0.0)
