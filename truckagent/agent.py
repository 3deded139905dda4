"""The onboard logic in one piece: frames and time in, frames and events out. No I/O, no clock."""

import math
from typing import Any

from truckagent.config import Config
from truckagent.control.events import Event, RedesignWanted, RunEnded, RunStarted
from truckagent.control.gate import Gate
from truckagent.control.pilot import Pilot
from truckagent.control.plausibility import STOPPED_MPS, driveline_objections
from truckagent.control.run import Run
from truckagent.control.states import COMPLETED, Reason, State, Step
from truckagent.control.watch import Fault, lacking_signals, objections
from truckagent.design.plan import Plan
from truckagent.design.route import read_route
from truckagent.design.table import Table
from truckagent.frame import Frame
from truckagent.j1939 import node
from truckagent.j1939.claim import CLAIM_PGN
from truckagent.j1939.commands import make_commander
from truckagent.j1939.identifier import pgn_of, source_of
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.channels import KMH_PER_MPS
from truckagent.vehicle.needs import SPEED_SIGNALS, missing_needs
from truckagent.vehicle.weighing import Weighing

RIVAL_QUIET_S = 0.5
ADDRESS_QUIET_S = 5.0
_SHARED_ADDRESS = Fault(Reason.ADDRESS_LOST, "another node sends from it")
_HOUSEKEEPING_S = 0.5
_FAULTS = (
    Reason.STALE_SIGNAL,
    Reason.SPEEDS_DISAGREE,
    Reason.SPEED_LIMIT,
    Reason.ACCEL_LIMIT,
    Reason.TORQUE_MISMATCH,
    Reason.ADDRESS_LOST,
    Reason.SEND_ERROR,
    Reason.BUS_OFF,
    Reason.NON_FINITE,
    Reason.INTERNAL_ERROR,
    Reason.LOOP_STALLED,
)


class Agent:
    """Call `receive` for each frame, and every 10 ms `tick`, send its frames, then `work`."""

    def __init__(self, config: Config, calibration: Calibration | None) -> None:
        self.config, self.calibration = config, calibration
        commanding = config.actuation.mode != "off"
        self._route = read_route(config.experiment.route) if config.experiment.route else None
        self.weighing = Weighing(config, calibration)
        self._bus = self.weighing.bus
        self._node = node.Node(config, active=commanding or config.publish.enabled)
        retarders = [retarder.address for retarder in calibration.retarder] if calibration else []
        engine = calibration.engine.address if calibration else 0
        self._commander = make_commander(config, retarders, engine)
        self._gate = Gate(config.safety, self._commander, commanding)
        self._table: Table | None = None
        self._why_no_table = "there is no profile table yet"
        self._events: list[Event] = []
        self._requests = 0
        self._rival_s = self._shared_s = self._housekept_s = -math.inf
        self._rival = Fault(Reason.RIVAL)
        self._unreported: tuple[Run, float, Fault] | None = None
        self._replay: dict[str, Any] = {}
        self._last_run: dict[str, Any] | None = None
        self._last_run_failed = False
        self._trigger_refused: list[str] = []
        self._just_stopped = False
        self.run: Run | None = None

    @property
    def in_control(self) -> bool:
        return self._gate.armed

    @property
    def state(self) -> State:
        return self._gate.state

    def receive(self, frame: Frame) -> None:
        self._bus.receive(frame)
        pgn, source = pgn_of(frame.can_id), source_of(frame.can_id)
        if pgn in self._node.PGNS:
            self._node.receive(frame)
        # Not every node claims its address, and its release would cancel our command.
        if source == self.config.j1939.address and pgn != CLAIM_PGN:
            self._shared_s = frame.time_s
        if pgn in self._commander.pgns and self._commander.is_rival(frame):
            self._rival_s, self._rival = frame.time_s, Fault(Reason.RIVAL, f"address {source}")

    def tick(self, now_s: float) -> list[Frame]:
        """The frames to send now."""
        was_idle = self.state in (State.READY, State.OFF) and not self._just_stopped
        self._just_stopped = False
        if self.run:
            frames = self._drive(self.run, now_s)
        else:
            frames = self._gate.repeat_release(now_s, self._own_address(now_s))
        frames += self._node.tick(now_s)
        # A request that comes during a run, or with an abort, is dropped and never kept for later.
        if self._node.take_run_request() and was_idle:
            self._trigger_refused = self.start(now_s)
        return frames

    def work(self, now_s: float) -> None:
        """What can wait until the commands are out."""
        self._report()
        self.weighing.work(now_s, self.in_control)
        if self.run and self.state is not State.FINISHING:
            estimate = self.weighing.estimate
            if situation := self.run.wants_redesign(now_s, estimate, self._requests + 1):
                self._requests += 1
                self._events.append(RedesignWanted(self._requests, situation))
        if now_s - self._housekept_s >= _HOUSEKEEPING_S:
            self._housekept_s = now_s
            self._ask_for_configuration()
            self._publish(now_s)

    def take_events(self) -> list[Event]:
        self._report()
        events, self._events = self._events, []
        return events

    def set_table(self, table: Table | None, why_missing: str = "") -> None:
        self._table, self._why_no_table = table, why_missing or self._why_no_table

    def offer_plan(self, request_id: int, plan: Plan | None, now_s: float) -> None:
        if self.run:
            self.run.offer(request_id, plan, now_s)

    def bus_reopened(self, now_s: float) -> None:
        self._node.restart(now_s)

    def start(self, now_s: float, fresh: bool = False) -> list[str]:
        """Every unmet condition. If there is none, the run has begun."""
        self._report()
        if self.state not in (State.READY, State.OFF):
            return ["a run is under way"]
        unmet, pilot = self._objections(now_s)
        address = self._node.address
        if unmet or pilot is None or self._table is None or address is None:
            return unmet or ["not ready"]
        self._replay = self.weighing.begin_run(now_s, fresh)
        self.run = Run(self.config.experiment, self._table.spec, pilot, self.weighing.estimate)
        self._events.append(RunStarted(now_s))
        self._trigger_refused = []
        if self.run.enough(self.weighing.estimate):
            self._end(now_s, Fault(Reason.TARGET_MET, "by earlier driving"))
        else:
            self._gate.arm(now_s, address)
        return []

    def stop(self, now_s: float, reason: Reason) -> list[Frame]:
        """End the run, if there is one. Send the frames at once."""
        self._just_stopped = True
        if reason is Reason.INTERNAL_ERROR and self.state is State.RELEASING:
            # The error may have cost the first release, and no tick will follow.
            return self._gate.repeat_release(now_s, self._own_address(now_s))
        return self._end(now_s, Fault(reason))

    def status(self, now_s: float) -> dict[str, Any]:
        self._report()
        run, passed, weighing = self.run, self._gate.passed, self.weighing
        age_s, previous_kg = weighing.age_s(now_s), weighing.previous_mass_kg
        return weighing.estimate.to_json() | {
            "age_s": age_s and round(age_s, 1),
            "previous_mass_kg": previous_kg and round(previous_kg, 1),
            "target_relative_error": self.config.experiment.relative_error,
            "state": self.state.value,
            "calibrated": self.calibration is not None,
            "speed_mps": self._speed_mps(now_s),
            "pedal_pct": round(passed.drive_pct, 1),
            "lever_pct": round(max(passed.brake_pcts, default=0.0), 1),
            "progress": round(self._progress(), 3),
            "elapsed_s": round(run.pilot.elapsed_s, 2) if run else None,
            "distance_m": round(run.pilot.distance_m, 2) if run else None,
            "address": self._node.address,
            "last_run": self._last_run,
            "trigger_refused": self._trigger_refused,
            "missing_signals": [need.name for need in missing_needs(self._bus, now_s)],
            "short_frames": self._bus.short_frames,
        }

    def save_state(self, now_s: float) -> dict[str, Any]:
        return self.weighing.save(now_s)

    def restore_state(self, state: dict[str, Any], now_s: float, down_s: float | None) -> None:
        """`down_s` is the time since it was saved, if that is certain. Raises ValueError."""
        self.weighing.restore(state, now_s, down_s)

    def _objections(self, now_s: float) -> tuple[list[str], Pilot | None]:
        calibration, unmet = self.calibration, []
        if self.state is State.OFF:
            unmet.append('actuation.mode is "off"')
        elif not self._node.at_preferred_address:
            unmet.append(f"J1939 address {self.config.j1939.address} is not ours")
        elif self._own_address(now_s) is None:
            unmet.append(f"another node sends from J1939 address {self.config.j1939.address}")
        if calibration is None:
            unmet.append("the truck is not calibrated: set vehicle.calibration")
        elif calibration.pedal is None:
            unmet.append("the calibration has no pedal map")
        elif self._table is None and self.state is not State.OFF:
            unmet.append(self._why_no_table)
        if now_s - self._rival_s < RIVAL_QUIET_S:
            unmet.append(str(self._rival))
        unmet += objections(self._bus, calibration, now_s, self.config.safety)
        if not (calibration and calibration.pedal and self._has_all_signals(now_s)):
            return unmet + self._speed_objections(now_s), None
        pilot = Pilot(self.config, calibration, self._route, self._bus, now_s)
        unmet += pilot.objections()
        if pilot.tracker.speed_mps > 2 * STOPPED_MPS:
            ratio_rad_per_m = pilot.powertrain.ratio_rad_per_m
            unmet += driveline_objections(self._bus, calibration, ratio_rad_per_m, now_s)
        return unmet, pilot

    def _speed_objections(self, now_s: float) -> list[str]:
        """What can be said of the speed when there is no pilot to judge it."""
        speed_mps = self._speed_mps(now_s)
        if speed_mps is None:
            return []
        if speed_mps > self.config.experiment.speed_max_mps:
            return [f"the truck is too fast: {speed_mps:.1f} m/s"]
        return [] if speed_mps > 2 * STOPPED_MPS else ["the truck is not rolling forward"]

    def _has_all_signals(self, now_s: float) -> bool:
        return not (self.calibration and lacking_signals(self._bus, self.calibration, now_s))

    def _own_address(self, now_s: float) -> int | None:
        return None if now_s - self._shared_s < ADDRESS_QUIET_S else self._node.address

    def _drive(self, run: Run, now_s: float) -> list[Frame]:
        gate = self._gate
        # First, since after a stall every signal looks stale too.
        if reason := gate.objection(now_s, gate.passed):
            return self._end(now_s, Fault(reason))
        if not self._node.at_preferred_address:
            return self._end(now_s, Fault(Reason.ADDRESS_LOST))
        if self._own_address(now_s) is None:
            return self._end(now_s, _SHARED_ADDRESS)
        demand = run.pilot.step(now_s, gate.passed)
        if isinstance(demand, Fault):
            return self._end(now_s, demand)
        if self._rival_s > run.pilot.began_s - RIVAL_QUIET_S:
            return self._end(now_s, self._rival)
        run.count()
        if run.pilot.inside:
            gate.advance(Step.IN_WINDOW)
        enough = run.enough(self.weighing.estimate)
        gate.advance(Step.ENOUGH if enough else Step.NOT_ENOUGH)
        outcome = run.verdict(enough) or gate.command(now_s, demand)
        return self._end(now_s, Fault(outcome)) if isinstance(outcome, Reason) else outcome

    def _end(self, now_s: float, fault: Fault) -> list[Frame]:
        """The report is left for later, so that nothing can fail on the way to the release."""
        if self.run:
            self._unreported, self.run = (self.run, now_s, fault), None
        return self._gate.release(now_s, fault.reason)

    def _report(self) -> None:
        if self._unreported is None:
            return
        (run, now_s, fault), self._unreported = self._unreported, None
        estimate = self.weighing.estimate
        completed = fault.reason in COMPLETED
        time_s, distance_m = run.pilot.elapsed_s, run.pilot.distance_m
        self._last_run = estimate.to_json() | {
            "end_reason": fault.reason.name.lower(),
            "end_detail": str(fault),
            "completed": completed,
            "time_s": round(time_s, 2),
            "distance_m": round(distance_m, 2) if math.isfinite(distance_m) else None,
            "redesigns": run.redesigns,
        }
        self._last_run_failed = fault.reason in _FAULTS
        until_s = max(self.weighing.estimated_until_s, self._replay["from_s"])
        succeeded = completed and estimate.mass_kg is not None
        replay = self._replay | {"until_s": until_s, "settings": self._settings()} | run.course()
        self._events.append(RunEnded(now_s, self._last_run, succeeded, replay))
        self._housekept_s = -math.inf

    def _settings(self) -> dict[str, Any]:
        return {
            "experiment": self.config.experiment.model_dump(exclude={"route", "table"}),
            "estimation": self.config.estimation.model_dump(),
        }

    def _progress(self) -> float:
        estimate = self.weighing.estimate
        return self.run.progress(estimate) if self.run else float(estimate.status == "valid")

    def _speed_mps(self, now_s: float) -> float | None:
        chosen = self.weighing.sampler.layout.speed
        for name in [chosen.signal] if chosen else SPEED_SIGNALS:
            for address, speed_kmh in self._bus.fresh(name, now_s).items():
                if chosen is None or address == chosen.address:
                    return round(speed_kmh / KMH_PER_MPS, 3)
        return None

    def _ask_for_configuration(self) -> None:
        for sent, wanted in (
            ("engine_torque_pct", "engine_reference_nm"),
            ("retarder_torque_pct", "retarder_reference_nm"),
        ):
            for track in self._bus.tracks(sent):
                if self._bus.track(wanted, track.source) is None:
                    self._node.want(self._bus.signals[wanted].pgn, track.source)

    def _publish(self, now_s: float) -> None:
        if not self.config.publish.enabled:
            return
        lacking = any(need.essential for need in missing_needs(self._bus, now_s))
        conditions = {
            node.Fault.UNCALIBRATED: self.calibration is None,
            node.Fault.SIGNAL_MISSING: lacking or not self._has_all_signals(now_s),
            node.Fault.RUN_FAULT: self._last_run_failed,
        }
        estimate = self.weighing.estimate
        self._node.publish(
            estimate.mass_kg,
            estimate.interval_kg,
            estimate.status,
            self.weighing.age_s(now_s),
            frozenset(fault for fault, active in conditions.items() if active),
        )
