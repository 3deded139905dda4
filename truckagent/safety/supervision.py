"""The checks on one run, commanded or guided, in the order in which they are made each tick."""

import math
from collections import deque

from truckagent.config import Config
from truckagent.design.route import Bounds, Route
from truckagent.j1939.signals import SignalBus
from truckagent.safety.acceleration import AccelerationMonitor
from truckagent.safety.bystanders import Relay
from truckagent.safety.ending import Ending
from truckagent.safety.envelope import Envelope
from truckagent.safety.force import ForceMonitor
from truckagent.safety.frozen import FrozenMonitor, Stillness
from truckagent.safety.grip import GripMonitor
from truckagent.safety.retarders import RetarderMonitor
from truckagent.safety.scale import DemandMonitor, RatioMonitor
from truckagent.safety.signals import DRIVERS_CONTROLS, SignalMonitor, last_warning_s, says_forward
from truckagent.safety.slope import SlopeMonitor
from truckagent.safety.speeds import SpeedMonitor
from truckagent.safety.states import Fault, Reason
from truckagent.safety.torque import PullMonitor, TorqueMonitor
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.realtime.observer import Observer
from truckagent.vehicle.realtime.powertrain import TICK_S, Demand
from truckagent.vehicle.realtime.readings import Readings
from truckagent.vehicle.warning_signals import RESTING_PCT

_ECHO_TICKS = 100  # a gateway may show our pedal as a remote accelerator, up to a second late
# A pedal that was held back must not return in one step, which rings the driveline. It takes twice
# a planned ramp, since a tank that held the truck back is by then surging forward.
_RETURN_RAMPS = 2


class Supervision:
    """Make one only when every calibrated signal is fresh.

    With a `driver`, the demands are cues to a person: see `cues.CueSupervision`.
    """

    def __init__(
        self,
        config: Config,
        calibration: Calibration,
        route: Route | None,
        bus: SignalBus,
        now_s: float,
        driver: bool = False,
    ) -> None:
        self.config = config = config.around(Readings(bus, calibration).speed()[1])
        safety, expected = config.safety, DRIVERS_CONTROLS if driver else ()
        self.truck = truck = Observer(config, calibration, bus, now_s)
        self.envelope = Envelope(config.experiment, route, truck, config.accel_limit_mps2)
        self.ending = Ending(config.experiment, truck, self.envelope)
        self.signals = SignalMonitor(bus, calibration, now_s, safety, expected)
        warned_s = last_warning_s(bus, safety, expected)
        self.slope = SlopeMonitor(truck, self.envelope.braking_n, warned_s)
        self.torque = TorqueMonitor(truck)
        self.relay = Relay(truck, calibration.engine.address)
        self._stillness = Stillness(truck.readings, now_s, driver)
        self._frozen, self._retarders = FrozenMonitor(truck), RetarderMonitor(truck)
        self._grip = GripMonitor(bus, now_s)
        # A false speed looks just like a shift that nothing announced. It passes for one only where
        # no clutch switch could have told, or the driver has yet to find a calibrated gear.
        stays = truck.in_calibrated_gear and bus.fresh("clutch_switch", now_s)
        may_shift = driver and not (stays or bus.fresh("current_gear", now_s))
        parting = Reason.DRIVELINE_OPEN if may_shift else Reason.SPEEDS_DISAGREE
        self._speeds = SpeedMonitor(truck, self.signals.speeds, safety.speed_margin_mps, parting)
        self._ratio, self._demand = RatioMonitor(truck, parting), DemandMonitor(truck, driver)
        forward = says_forward(bus, now_s)
        self._acceleration = AccelerationMonitor(config.accel_limit_mps2, truck, forward)
        self.force = ForceMonitor(truck)
        self._pull = PullMonitor(truck, config.experiment.accel_max_mps2)
        self._driver, self._sends_pedal = driver, config.actuation.mode == "pedal"
        self._may_be_late = False  # a speed that once stood still may have waited in a queue
        self._drive_pcts = deque([0.0], maxlen=_ECHO_TICKS)
        self._ramp_left_s = 0.0

    @property
    def bounds(self) -> Bounds:
        """What the controller must keep to now."""
        return self.envelope.to_hold(self.ending.is_near)

    @property
    def is_suspect(self) -> bool:
        """Whether a fault may be building. No pedal is added, and no mass believed, meanwhile."""
        return (
            self._stillness.is_suspect
            or self._frozen.is_suspect
            or self._grip.is_suspect
            or self.force.is_suspect
            or self._ratio.is_suspect
        )

    @property
    def _is_doubted(self) -> bool:
        return self.is_suspect or self._acceleration.is_ahead or self._ratio.is_ahead

    @property
    def may_drive(self) -> bool:
        return self.slope.may_drive and not self._stillness.must_lift

    def step(self, now_s: float, commanded: Demand) -> Fault | None:
        truck, envelope, driver = self.truck, self.envelope, self._driver
        self._drive_pcts.append(commanded.drive_pct)
        echo_pct = max(self._drive_pcts) + RESTING_PCT if self._sends_pedal else 0.0
        if fault := self.signals.fault(now_s, truck.retarders_in_use, echo_pct):
            return fault
        truck.step(now_s, commanded)
        if not math.isfinite(truck.tracker.speed_mps + truck.tracker.accel_mps2):
            return Fault(Reason.NON_FINITE, "speed or acceleration")
        envelope.step()
        if not driver:
            self._may_be_late |= self._frozen.is_suspect
            self._pull.step(self._is_doubted or self._may_be_late)
        asked, speed_step_mps = commanded.drive_pct > 0, self._frozen.speed_step_mps
        pulling = asked and truck.traction_mps2 > 0 and not truck.near_idle
        return (
            self._stillness.fault(now_s, asked, pulling)
            or self._frozen.fault()
            or self._retarders.fault(pulling)
            or self._grip.fault(now_s, truck.tracker.speed_mps)
            or self._speeds.fault(envelope.allowed, envelope.reached_window and not driver)
            or self._acceleration.fault()
            or (None if driver else self.torque.fault())
            or self.force.fault(speed_step_mps)
            or self.slope.fault(envelope.braking_n)
            or self._ratio.fault(speed_step_mps, self._grip.yaw_rate_radps)
            or self._demand.fault()
        )

    def permitted(self, demand: Demand) -> Demand:
        """Call it every tick."""
        last_pct, wanted_pct = self._drive_pcts[-1], self.ending.drive_share * demand.drive_pct
        if self._is_doubted or self._pull.is_ahead or not self.may_drive:
            most_pct, self._ramp_left_s = last_pct, _RETURN_RAMPS * self.truck.powertrain.ramp_s
        else:
            most_pct = last_pct + (wanted_pct - last_pct) * TICK_S / max(self._ramp_left_s, TICK_S)
            self._ramp_left_s -= TICK_S
        return Demand(min(wanted_pct, most_pct) if self.may_drive else 0.0, demand.brake_pcts)
