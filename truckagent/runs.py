"""The life of a run, commanded or guided: its start, its ticks, its end and its report."""

from collections.abc import Callable
from typing import Any

from truckagent.config import Config
from truckagent.control.events import Event, RedesignWanted, RunEnded, RunStarted
from truckagent.control.reporting import replay_settings, run_result
from truckagent.control.run import CommandedRun
from truckagent.design.plan import Plan
from truckagent.design.road.table import Table
from truckagent.design.route import Route
from truckagent.estimation import Estimate
from truckagent.frame import Frame
from truckagent.guidance.adviser import Adviser
from truckagent.guidance.calibrating import CalibrationDrive
from truckagent.guidance.run import GuidedRun, guided_spec, truck_to_guide
from truckagent.safety.gate import Delivery
from truckagent.safety.states import DEFECTS, DISCREDITING, Fault, Reason, State
from truckagent.safety.supervisor import Supervisor
from truckagent.vehicle.queries import road_speed_mps
from truckagent.vehicle.weighing import Weighing

Guided = GuidedRun | CalibrationDrive


class Runs:
    """At most one at a time. Whether it may start or go on is the supervisor's to say."""

    def __init__(
        self, config: Config, route: Route | None, weighing: Weighing, supervisor: Supervisor
    ) -> None:
        self._config, self._route = config, route
        self._weighing, self._supervisor, self._gate = weighing, supervisor, supervisor.gate
        self._guides = config.actuation.mode == "guide"
        self._table: Table | None = None
        self._why_no_table = "there is no profile table yet"
        self._events: list[Event] = []
        self._requests = 0
        self._replay: Callable[[], dict[str, Any]] = dict
        self._unreported: tuple[CommandedRun | Guided, float, Fault] | None = None
        self._parting: Guided | None = None  # has ended, and still tells the driver to lift
        self.commanded: CommandedRun | None = None
        self.guided: Guided | None = None
        self.adviser: Adviser | None = None
        if config.actuation.mode == "advise":
            self.adviser = Adviser(
                config, guided_spec(config), weighing.sampler, self._estimate, supervisor.mapped
            )
        self.last_result: dict[str, Any] | None = None
        self.last_failed = False
        self.trigger_refused: list[str] = []

    @property
    def state(self) -> State:
        if self.guided:
            return State.FINISHING if self.guided.finishing else State.EXCITING
        if self._parting:
            return State.RELEASING
        return State.READY if self._guides else self._gate.state

    def cue(self) -> dict[str, Any] | None:
        prompter = self.guided or self._parting
        return prompter.cue() if prompter else None

    def set_table(self, table: Table | None, why_missing: str = "") -> None:
        self._table, self._why_no_table = table, why_missing or self._why_no_table

    def start(self, now_s: float, fresh: bool = False, forward: bool = False) -> list[str]:
        """Every unmet condition. If there is none, the run has begun."""
        self.report()
        if self.adviser:
            return ['actuation.mode is "advise", which needs no start: it advises by itself']
        if self._guides:
            return self._start_guided(now_s, fresh, drive=None)
        table, calibration = self._table, self._weighing.sampler.calibration
        why_no_table = None if table else self._why_no_table
        admitted = self._supervisor.admit(now_s, why_no_table, self._speed_mps(now_s), forward)
        if isinstance(admitted, list):
            return admitted
        assert table
        assert calibration
        self._begin(now_s, fresh)
        run = CommandedRun(calibration, table.spec, admitted, self._estimate)
        self.commanded = run
        if run.enough():
            self._close(now_s, Fault(Reason.TARGET_MET, "by earlier driving"))
        else:
            self._supervisor.arm(admitted)
        return []

    def start_calibration(self, now_s: float, drive: int) -> list[str]:
        """As `start`, for a coached drive with this number."""
        self.report()
        if not self._guides:
            return [f'actuation.mode is "{self._config.actuation.mode}", not "guide"']
        if self._config.experiment.objective == "stealth":  # its window is for the road
            return ['a coached drive needs a track: experiment.objective must not be "stealth"']
        return self._start_guided(now_s, False, drive)

    def _start_guided(self, now_s: float, fresh: bool, drive: int | None) -> list[str]:
        if self.guided:
            return ["a run is under way"]
        config, sampler = self._config, self._weighing.sampler
        truck = truck_to_guide(config, sampler, now_s)
        if isinstance(truck, list):
            return truck
        admitted = self._supervisor.admit_guided(
            now_s, truck, self._speed_mps(now_s), weighs=drive is None
        )
        if isinstance(admitted, list):
            return admitted
        run: Guided
        if drive is None:
            run = GuidedRun(config, sampler, self._route, admitted, now_s, self._estimate)
        else:
            run = CalibrationDrive(config, sampler, admitted, now_s, drive)
        self._begin(now_s, fresh)
        self.guided, self._parting = run, None
        if ending := run.begin():
            self._close(now_s, ending)
        return []

    def _begin(self, now_s: float, fresh: bool) -> None:
        self._replay, self.trigger_refused = self._weighing.begin_run(now_s, fresh), []
        self._events.append(RunStarted(now_s))

    def tick(self, now_s: float, delivery: Delivery) -> list[Frame]:
        """This tick's commands or release."""
        if self.adviser:
            self.adviser.step(now_s)
        if run := self.guided:
            other_truck = self._supervisor.other_truck() if isinstance(run, GuidedRun) else None
            if ending := other_truck or run.step(now_s):
                self._close(now_s, ending)
        if self._parting and not self._parting.is_parting(now_s):
            self._parting = None
        if self.commanded is None:
            return self._supervisor.repeat_release(now_s, delivery)
        outcome = self._supervisor.drive(now_s, self.commanded.supervision, self.commanded)
        if not isinstance(outcome, Fault):
            return outcome
        self._close(now_s, outcome)
        return self._gate.release(now_s, outcome.reason)

    def stop(self, now_s: float, reason: Reason) -> list[Frame]:
        """End the run, if there is one. Send the frames at once."""
        self._close(now_s, Fault(reason))
        if self.adviser:
            self.adviser.stop(now_s, reason)
        frames = self._supervisor.stop(now_s, reason)
        self._supervisor.peers.sent(frames)
        return frames

    def ask_for_redesign(self, now_s: float) -> None:
        """If one is due. The request is an event, and `offer_plan` takes the answer."""
        run = self._planned() if self.state is not State.FINISHING else None
        if run and (situation := run.wants_redesign(now_s, self._requests + 1)):
            self._requests += 1
            self._events.append(RedesignWanted(self._requests, situation))

    def offer_plan(self, request_id: int, plan: Plan | None, now_s: float) -> None:
        if (run := self._planned()) and run.pursuit:
            run.pursuit.offer(request_id, plan, now_s)

    def take_events(self) -> list[Event]:
        self.report()
        events, self._events = self._events, []
        return events

    def status(self, now_s: float) -> dict[str, Any]:
        run, demand = self.commanded or self.guided, self._gate.commanded
        progress = run.progress() if run else float(self._estimate().status == "valid")
        advice = self.adviser and self.adviser.advice(now_s)
        return {
            "target_relative_error": self._config.experiment.relative_error,
            "state": self.state.value,
            "mode": self._config.actuation.mode,
            "cue": self.cue(),
            "advice": advice and {key: round(one, 3) for key, one in advice._asdict().items()},
            "advice_withheld": self.adviser and self.adviser.withheld,
            "calibrating": run.coverage() if isinstance(run, CalibrationDrive) else None,
            "speed_mps": self._speed_mps(now_s),
            "pedal_pct": round(demand.drive_pct, 1),
            "lever_pct": round(max(demand.brake_pcts, default=0.0), 1),
            "progress": round(progress, 3),
            "elapsed_s": round(run.elapsed_s, 2) if run else None,
            "distance_m": round(run.distance_m, 2) if run else None,
            "last_run": self.last_result,
            "trigger_refused": self.trigger_refused,
        }

    def _close(self, now_s: float, fault: Fault) -> None:
        """The report is left for later, so that nothing can fail on the way to the release."""
        if run := self.commanded or self.guided:
            self._unreported, self.commanded, self.guided = (run, now_s, fault), None, None
            if not isinstance(run, CommandedRun) and run.cues:
                run.part(now_s, fault)
                self._parting = run

    def report(self) -> None:
        """Make the result of a run that has just ended, if there is one."""
        if self._unreported is None:
            return
        (run, now_s, fault), self._unreported, weighing = self._unreported, None, self._weighing
        replay = self._replay()
        until_s = max(weighing.estimated_until_s, replay["from_s"])
        if fault.reason in DISCREDITING:
            weighing.discredit_run(f"the last run ended because {fault}")
            until_s = replay["from_s"]
        if distrust := weighing.sampler.scrutiny.distrust():  # the samples that show it come later
            weighing.estimator.distrust = distrust
            weighing.refresh(now_s)
        self.last_result = result = run_result(weighing, run, fault, now_s)
        self.last_failed = fault.reason in DEFECTS
        succeeded = result["completed"] and result["mass_kg"] is not None
        replay |= {"until_s": until_s, "settings": replay_settings(self._config)}
        self._events.append(RunEnded(now_s, result, succeeded, replay | run.course()))
        weighing.end_run(now_s)

    def _planned(self) -> CommandedRun | GuidedRun | Adviser | None:
        return self.guided if isinstance(self.guided, GuidedRun) else self.commanded or self.adviser

    def _estimate(self) -> Estimate:
        return self._weighing.estimate

    def _speed_mps(self, now_s: float) -> float | None:
        return road_speed_mps(self._weighing.bus, self._weighing.sampler.layout, now_s)
