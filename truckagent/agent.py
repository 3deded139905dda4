"""The onboard logic in one piece: frames and time in, frames and events out. No I/O, no clock."""

import math
from typing import Any

from truckagent.config import Actuation, Config
from truckagent.control.events import Event, RedesignWanted, RunEnded, RunStarted
from truckagent.control.reporting import mass_status, replay_settings, run_result, trouble_codes
from truckagent.control.run import Run
from truckagent.design.plan import Plan
from truckagent.design.road.table import Table
from truckagent.design.route import read_route
from truckagent.estimation import Estimate
from truckagent.frame import Frame
from truckagent.guidance.calibrating import CalibrationDrive
from truckagent.guidance.run import GuidedRun, truck_to_guide
from truckagent.j1939.identifier import pgn_of
from truckagent.j1939.node import Node
from truckagent.safety.cues import CueSupervision
from truckagent.safety.gate import Delivery
from truckagent.safety.states import DEFECTS, DISCREDITING, Fault, Reason, State
from truckagent.safety.supervisor import Supervisor
from truckagent.vehicle.binding import signal_map_for
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.checks.scrutiny import RequestListener
from truckagent.vehicle.queries import messages_to_request, road_speed_mps
from truckagent.vehicle.weighing import Weighing

_HOUSEKEEPING_S = 0.5

Guided = GuidedRun | CalibrationDrive


class Agent:
    """Call `receive` for each frame, and every 10 ms `tick`, send its frames, then `work`."""

    def __init__(self, config: Config, calibration: Calibration | None) -> None:
        self.config, self.calibration = config, calibration
        self._guides = config.actuation.mode == "guide"
        if self._guides:  # to all that could send a command, guiding is being off
            config = config.model_copy(update={"actuation": Actuation()})
        commanding = config.actuation.mode != "off"
        self._route = route = (
            read_route(config.experiment.route) if config.experiment.route else None
        )
        self.weighing = Weighing(config, calibration)
        self._bus = self.weighing.bus
        self._node = Node(config, active=commanding or config.publish.enabled)
        self._scrutiny = scrutiny = self.weighing.sampler.scrutiny
        self._brake_requests = RequestListener(config, scrutiny)
        mapped = [one.target for one in signal_map_for(config.vehicle.signals, calibration)]
        self.supervisor = Supervisor(
            config, calibration, route, self._bus, self._node, scrutiny, mapped
        )
        self._gate = self.supervisor.gate
        self._table: Table | None = None
        self._why_no_table = "there is no profile table yet"
        self._events: list[Event] = []
        self._requests = 0
        self._housekept_s = self._opened_s = -math.inf
        self._unreported: tuple[Run | Guided, float, Fault] | None = None
        self._replay: dict[str, Any] = {}
        self._last_run: dict[str, Any] | None = None
        self._last_run_failed = False
        self._trigger_refused: list[str] = []
        self.run: Run | None = None
        self.guided: Guided | None = None
        self._parting: Guided | None = None  # has ended, and still tells the driver to lift

    @property
    def busy(self) -> bool:
        """Whether a run is under way, commanded or guided."""
        return self.in_control or self.guided is not None

    @property
    def in_control(self) -> bool:
        return self._gate.armed

    @property
    def state(self) -> State:
        if self.guided:
            return State.FINISHING if self.guided.finishing else State.EXCITING
        if self._parting:
            return State.RELEASING
        return State.READY if self._guides else self._gate.state

    @property
    def owes_release(self) -> bool:
        """Whether the bus has yet to take the frames that let the truck go."""
        return self._gate.state is State.RELEASING

    def cue(self) -> dict[str, Any] | None:
        prompter = self.guided or self._parting
        return prompter.cue() if prompter else None

    @property
    def pgns(self) -> frozenset[int]:
        """All that `receive` has a use for, but for frames from our own address."""
        return self._bus.pgns | self._node.PGNS | self.supervisor.pgns

    def receive(self, frame: Frame) -> None:
        self._bus.receive(frame)
        pgn = pgn_of(frame.can_id)
        if pgn in self._node.PGNS:
            self._node.receive(frame)
        if pgn in self.supervisor.pgns:
            self._brake_requests.hear(frame)
        self.supervisor.peers.hear(frame)

    def tick(self, now_s: float, delivery: Delivery = Delivery.TAKEN) -> list[Frame]:
        """The frames to send now. `delivery` tells what became of the earlier ones."""
        trigger_counts = self.supervisor.begin_tick()
        if self.run:
            frames = self._drive(self.run, now_s)
        else:
            frames = self.supervisor.repeat_release(now_s, delivery)
        if self.guided and (ending := self._other_truck(self.guided) or self.guided.step(now_s)):
            self._close_run(now_s, ending)
        if self._parting and not self._parting.is_parting(now_s):
            self._parting = None
        if self.weighing.withdraw_if_overlooked(now_s):
            self._publish(now_s)
        frames += self._node.tick(now_s)
        self.supervisor.peers.sent(frames)
        if self._node.take_run_request() and trigger_counts:
            self._trigger_refused = self.start(now_s, forward=self._node.trigger_says_forward)
        return frames

    def work(self, now_s: float) -> None:
        """What can wait until the commands are out."""
        self._report()
        self.weighing.work(now_s, self.busy)
        planning = self._planned() if self.state is not State.FINISHING else None
        if planning and (situation := planning.wants_redesign(now_s, self._requests + 1)):
            self._requests += 1
            self._events.append(RedesignWanted(self._requests, situation))
        if now_s - self._housekept_s >= _HOUSEKEEPING_S:
            self._housekept_s = now_s
            layout = self.weighing.sampler.layout
            for pgn, address in messages_to_request(self._bus, layout, self._opened_s):
                self._node.want(pgn, address)
            self._publish(now_s)

    def take_events(self) -> list[Event]:
        self._report()
        events, self._events = self._events, []
        return events

    def set_table(self, table: Table | None, why_missing: str = "") -> None:
        self._table, self._why_no_table = table, why_missing or self._why_no_table

    def offer_plan(self, request_id: int, plan: Plan | None, now_s: float) -> None:
        if run := self._planned():
            run.pursuit.offer(request_id, plan, now_s)

    def bus_reopened(self, now_s: float) -> None:
        self._node.restart(now_s)
        self._opened_s = now_s

    def start(self, now_s: float, fresh: bool = False, forward: bool = False) -> list[str]:
        """Every unmet condition. If there is none, the run has begun."""
        self._report()
        if self._guides:
            return self._start_guided(now_s, fresh, drive=None)
        why_no_table = None if self._table else self._why_no_table
        admitted = self.supervisor.admit(now_s, why_no_table, self._speed_mps(now_s), forward)
        if isinstance(admitted, list):
            return admitted
        assert self._table
        assert self.calibration
        self._replay = self.weighing.begin_run(now_s, fresh)
        self.run = Run(self.config, self.calibration, self._table.spec, admitted, self._estimate)
        self._events.append(RunStarted(now_s))
        self._trigger_refused = []
        if self.run.enough():
            self._close_run(now_s, Fault(Reason.TARGET_MET, "by earlier driving"))
        else:
            self.supervisor.arm(admitted)
        return []

    def start_calibration(self, now_s: float, drive: int) -> list[str]:
        """As `start`, for a coached drive with this number."""
        self._report()
        if not self._guides:
            return [f'actuation.mode is "{self.config.actuation.mode}", not "guide"']
        return self._start_guided(now_s, False, drive)

    def _planned(self) -> Run | GuidedRun | None:
        return self.guided if isinstance(self.guided, GuidedRun) else self.run

    def _admit_guided(self, now_s: float, weighs: bool) -> CueSupervision | list[str]:
        if self.guided:
            return ["a run is under way"]
        truck = truck_to_guide(self.config, self.weighing.sampler, now_s)
        if isinstance(truck, list):
            return truck
        return self.supervisor.admit_guided(now_s, truck, self._speed_mps(now_s), weighs)

    def _other_truck(self, run: Guided) -> Fault | None:
        return self.supervisor.other_truck() if isinstance(run, GuidedRun) else None

    def _start_guided(self, now_s: float, fresh: bool, drive: int | None) -> list[str]:
        """A run, or the coached drive with this number."""
        config, sampler = self.config, self.weighing.sampler
        admitted = self._admit_guided(now_s, weighs=drive is None)
        if isinstance(admitted, list):
            return admitted
        run: Guided
        if drive is None:
            run = GuidedRun(config, sampler, self._route, admitted, now_s, self._estimate)
        else:
            run = CalibrationDrive(config, sampler, admitted, now_s, drive)
        self._replay = self.weighing.begin_run(now_s, fresh)
        self.guided, self._parting, self._trigger_refused = run, None, []
        self._events.append(RunStarted(now_s))
        if ending := run.begin():
            self._close_run(now_s, ending)
        return []

    def stop(self, now_s: float, reason: Reason) -> list[Frame]:
        """End the run, if there is one. Send the frames at once."""
        self._close_run(now_s, Fault(reason))
        frames = self.supervisor.stop(now_s, reason)
        self.supervisor.peers.sent(frames)
        return frames

    def status(self, now_s: float) -> dict[str, Any]:
        self._report()
        run, commanded, weighing = self.run or self.guided, self._gate.commanded, self.weighing
        if weighing.withdraw_if_overlooked(now_s):
            self._publish(now_s)
        progress = run.progress() if run else float(weighing.estimate.status == "valid")
        return mass_status(weighing, now_s) | {
            "target_relative_error": self.config.experiment.relative_error,
            "state": self.state.value,
            "mode": self.config.actuation.mode,
            "cue": self.cue(),
            "calibrating": run.coverage() if isinstance(run, CalibrationDrive) else None,
            "speed_mps": self._speed_mps(now_s),
            "pedal_pct": round(commanded.drive_pct, 1),
            "lever_pct": round(max(commanded.brake_pcts, default=0.0), 1),
            "progress": round(progress, 3),
            "elapsed_s": round(run.elapsed_s, 2) if run else None,
            "distance_m": round(run.distance_m, 2) if run else None,
            "address": self._node.address,
            "last_run": self._last_run,
            "trigger_refused": self._trigger_refused,
        }

    def save_state(self, now_s: float) -> dict[str, Any]:
        return self.weighing.save(now_s)

    def restore_state(self, state: dict[str, Any], now_s: float, down_s: float | None) -> None:
        """`down_s` is the time since it was saved, if that is certain. Raises ValueError."""
        self.weighing.restore(state, now_s, down_s)

    def _estimate(self) -> Estimate:
        return self.weighing.estimate

    def _drive(self, run: Run, now_s: float) -> list[Frame]:
        outcome = self.supervisor.drive(now_s, run.supervision, run)
        if not isinstance(outcome, Fault):
            for frame in outcome:
                self._brake_requests.hear(frame)
            return outcome
        self._close_run(now_s, outcome)
        return self._gate.release(now_s, outcome.reason)

    def _close_run(self, now_s: float, fault: Fault) -> None:
        """The report is left for later, so that nothing can fail on the way to the release."""
        if run := self.run or self.guided:
            self._unreported, self.run, self.guided = (run, now_s, fault), None, None
            if not isinstance(run, Run) and run.cues:
                run.part(now_s, fault)
                self._parting = run

    def _report(self) -> None:
        if self._unreported is None:
            return
        (run, now_s, fault), self._unreported = self._unreported, None
        until_s = max(self.weighing.estimated_until_s, self._replay["from_s"])
        if fault.reason in DISCREDITING:
            self.weighing.discredit_run(f"the last run ended because {fault}")
            until_s = self._replay["from_s"]
        if distrust := self._scrutiny.distrust():  # the samples that show it come later
            self.weighing.estimator.distrust = distrust
            self.weighing.refresh(now_s)
        self._last_run = result = run_result(self.weighing, run, fault, now_s)
        self._last_run_failed = fault.reason in DEFECTS
        succeeded = result["completed"] and result["mass_kg"] is not None
        replay = self._replay | {"until_s": until_s, "settings": replay_settings(self.config)}
        self._events.append(RunEnded(now_s, result, succeeded, replay | run.course()))
        self.weighing.end_run(now_s)
        self._housekept_s = -math.inf

    def _speed_mps(self, now_s: float) -> float | None:
        return road_speed_mps(self._bus, self.weighing.sampler.layout, now_s)

    def _publish(self, now_s: float) -> None:
        if self.config.publish.enabled:
            estimate, age_s = self.weighing.estimate, self.weighing.age_s(now_s)
            codes = trouble_codes(self.weighing, self._last_run_failed, now_s)
            self._node.publish(
                estimate.mass_kg, estimate.interval_kg, estimate.status, age_s, codes
            )
