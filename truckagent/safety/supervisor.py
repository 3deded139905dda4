"""Whether we may command, from the request for a run to its last release.

A run starts only if every row of `conditions.CONDITIONS` holds. In each tick it must then pass
`Supervisor.drive`, and whatever the controller demands goes out through `gate.Gate` alone.
A guided run is admitted here too, and its cues must then pass `cues.CueSupervision`.
"""

from collections.abc import Collection
from typing import Protocol

from truckagent.config import Config
from truckagent.design.route import Bounds, Route
from truckagent.frame import Frame
from truckagent.j1939.commands import make_commander
from truckagent.j1939.node import Node
from truckagent.j1939.signals import SignalBus
from truckagent.safety.conditions import Start, unmet_conditions
from truckagent.safety.cues import CueSupervision
from truckagent.safety.gate import Delivery, Gate
from truckagent.safety.peers import Peers
from truckagent.safety.signals import lacking_signals
from truckagent.safety.states import Fault, Reason, State, Step
from truckagent.safety.supervision import Supervision
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.checks.scrutiny import Scrutiny
from truckagent.vehicle.realtime.powertrain import Demand

_HIGHEST_RPM = 8000.0  # about the most that SPN 898 can hold


class Controller(Protocol):
    """It is not trusted: all it can do is demand, and ask to stop."""

    def demand(self, bounds: Bounds) -> Demand: ...

    def enough(self) -> Reason | None: ...


class Supervisor:
    def __init__(
        self,
        config: Config,
        calibration: Calibration | None,
        route: Route | None,
        bus: SignalBus,
        node: Node,
        scrutiny: Scrutiny,
        mapped: Collection[str] = (),
    ) -> None:
        self._scrutiny, self.mapped = scrutiny, mapped
        self._config, self._calibration, self._route, self._bus = config, calibration, route, bus
        retarders = [retarder.address for retarder in calibration.retarder] if calibration else []
        engine = calibration.engine.address if calibration else 0
        commander = make_commander(config, retarders, engine)
        self.gate = Gate(config.limits, commander, config.actuation.mode != "off")
        max_rpm = calibration.engine.max_rpm if calibration else _HIGHEST_RPM
        self.peers = Peers(config.j1939.address, node, commander, engine, max_rpm)
        self.pgns = commander.pgns  # of rivals' commands
        self._just_stopped = self._release_held_up = False

    @property
    def is_idle(self) -> bool:
        return self.gate.state in (State.READY, State.OFF)

    def begin_tick(self) -> bool:
        """Whether the cab's trigger counts in this tick.

        One that comes during a run, or together with an abort, is dropped and not kept for later.
        """
        stopped, self._just_stopped = self._just_stopped, False
        return self.is_idle and not stopped

    def admit(
        self, now_s: float, why_no_table: str | None, speed_mps: float | None, forward: bool
    ) -> Supervision | list[str]:
        """The checks for a run that may start now, or else every unmet condition."""
        if self._release_held_up:
            return ["a run is under way until the bus has taken its release"]
        if not self.is_idle:
            return ["a run is under way"]
        config, calibration, bus, run = self._config, self._calibration, self._bus, None
        if calibration and calibration.pedal and not lacking_signals(bus, calibration, now_s):
            run = Supervision(config, calibration, self._route, bus, now_s)
        start = Start(
            config,
            calibration,
            bus,
            self.peers,
            now_s,
            why_no_table,
            speed_mps,
            run,
            self.other_truck(),
            forward,
            self.mapped,
        )
        unmet = unmet_conditions(start)
        return run if run and not unmet else unmet

    def admit_guided(
        self, now_s: float, truck: Calibration, speed_mps: float | None, weighs: bool
    ) -> CueSupervision | list[str]:
        """As `admit`. In `truck`, typical figures stand in for what the calibration lacks.

        A drive that does not weigh but calibrates has no route, and may be in another truck.
        """
        config, bus, mapped = self._config, self._bus, self.mapped
        route = self._route if weighs else None
        run = CueSupervision(config, truck, route, bus, now_s, mapped, self._calibration is None)
        start = Start(
            config,
            truck,
            bus,
            self.peers,
            now_s,
            None,
            speed_mps,
            run.stretch,
            self.other_truck() if weighs else None,
            True,
            mapped,
            guided=True,
            is_calibrated=bool(self._calibration and not self._calibration.of_a_sister),
        )
        return unmet_conditions(start) or ([str(run.refusal)] if run.refusal else run)

    def arm(self, run: Supervision) -> None:
        """`run` is what `admit` has just returned."""
        self.gate.arm(run.truck.began_s, self._config.j1939.address)
        self.peers.relay = run.relay

    def drive(self, now_s: float, run: Supervision, controller: Controller) -> list[Frame] | Fault:
        """This tick's command frames, or why the run must end instead."""
        gate = self.gate
        # First, since after a stall every signal looks stale too.
        if reason := gate.objection(now_s, gate.commanded):
            return Fault(reason)
        if fault := (
            self.peers.address_fault(now_s)
            or run.step(now_s, gate.commanded)
            or self.other_truck()  # its answers may come after the start
            or self.peers.rival(run.truck.began_s)
        ):
            if fault.reason is Reason.TORQUE_MISMATCH:
                for address in run.torque.silent_retarders:
                    self._scrutiny.retarders.convict(address, now_s)
            return fault
        demand, enough = controller.demand(run.bounds), controller.enough()
        if run.envelope.reached_window:
            gate.advance(Step.IN_WINDOW)
        gate.advance(Step.ENOUGH if enough else Step.NOT_ENOUGH)
        # No mass is trusted while a fault builds, or a retarder that should brake is silent.
        in_doubt = run.is_suspect or run.torque.silent_retarders
        verdict = run.ending.verdict(None if in_doubt else enough)
        outcome = verdict or gate.command(now_s, run.permitted(demand))
        run.relay.note(now_s, gate.commanded)
        return Fault(outcome) if isinstance(outcome, Reason) else outcome

    def other_truck(self) -> Fault | None:
        recognition = self._scrutiny.recognition
        differences = recognition and recognition.other_truck()
        return Fault(Reason.OTHER_TRUCK, differences) if differences else None

    def stop(self, now_s: float, reason: Reason) -> list[Frame]:
        """A stop from outside the control loop."""
        self._just_stopped = True
        if reason is Reason.INTERNAL_ERROR and self.gate.state is State.RELEASING:
            # The error may have cost the first release, and no tick will follow.
            return self.repeat_release(now_s, Delivery.FAILED)
        return self.gate.release(now_s, reason)

    def repeat_release(self, now_s: float, delivery: Delivery) -> list[Frame]:
        frames = self.gate.repeat_release(now_s, self.peers.own_address(now_s), delivery)
        self._release_held_up = (
            self.gate.state is State.RELEASING and delivery is not Delivery.TAKEN
        )
        return frames
