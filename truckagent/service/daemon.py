"""The daemon: the agent, its 10 ms loop, and everything beside that loop."""

import asyncio
import logging
import math
from collections.abc import Awaitable
from concurrent.futures import Future
from typing import Any

from truckagent import __version__
from truckagent.agent import Agent
from truckagent.config import Config
from truckagent.control.events import RedesignWanted, RunEnded, RunStarted
from truckagent.errors import TruckagentError
from truckagent.frame import Frame
from truckagent.guidance.run import spec_for
from truckagent.j1939.claim import CLAIM_PGN
from truckagent.j1939.identifier import pgn_of
from truckagent.j1939.interest import Interest
from truckagent.paths import default_socket, default_state_dir
from truckagent.safety.gate import Delivery
from truckagent.safety.states import Reason, State
from truckagent.service import clock
from truckagent.service.books import Books, Filed
from truckagent.service.disk import Disk, settled
from truckagent.service.learning import LearningThread
from truckagent.service.link import Link, LinkEvent
from truckagent.service.mapped import MappedBuses
from truckagent.service.planner import Planner
from truckagent.service.recorder import Recorder
from truckagent.service.server import ControlServer, Json
from truckagent.service.state import StateFile
from truckagent.service.systemd import Notifier
from truckagent.service.tables import TableStore
from truckagent.vehicle.binding import signal_map_for
from truckagent.vehicle.model.priors import load_truck

__all__ = ["Daemon"]

log = logging.getLogger(__name__)

SAVE_EVERY_S = 5.0
_SAVING = "saving the state"
_TICKET_PATIENCE_S = 4.0  # a client waits for 5 s
_CHORES_EVERY_S = 1.0
_RECORD_EVERY_S = 0.1  # a few hundred frames at once cost half as much each
_CLAIM_AGAIN_AFTER_S = 1.0
RELEASE_PATIENCE_S = 5.0  # at exit; systemd waits for 10 s
_RELEASE_OVERDUE_S = 0.5
_TROUBLE = {
    LinkEvent.LOST: Reason.SEND_ERROR,
    LinkEvent.SEND_FAILED: Reason.SEND_ERROR,
    LinkEvent.BUS_OFF: Reason.BUS_OFF,
}


class Daemon:
    """Construction raises InputError for a bad calibration, route or DBC. It runs once."""

    def __init__(self, config: Config) -> None:
        calibration = load_truck(config.vehicle)
        self.agent = Agent(config, calibration)
        self.socket = config.service.socket or default_socket()
        self.ready = asyncio.Event()  # set once the socket listens
        self._mode = config.actuation.mode
        self._link = Link(config.can)
        pgns = self.agent.pgns if config.can.filter else None
        self._interest = Interest(pgns, config.j1939.address)
        signals = signal_map_for(config.vehicle.signals, calibration)
        self._mapped = MappedBuses(config.can, signals) if signals else None
        self._disk = Disk()
        self._notifier = Notifier()
        folder = config.service.state_dir or default_state_dir()
        self._state = StateFile.of(folder, calibration)
        self._books = Books(self.agent.weighing, config, folder)
        self._planner: Planner | None = None
        self._recorder: Recorder | None = None
        if spec := spec_for(config, calibration):
            store = TableStore.of(config, spec)
            self._planner = Planner(self.agent, store)
            if quota_mb := config.service.recordings_quota_mb:
                channel = str(config.can.channel)
                self._recorder = Recorder(folder / "runs", quota_mb, channel, self._disk)
        self._stopping = self._bus_is_up = False
        self._failure: BaseException | None = None
        self._ending: asyncio.Future[Json] | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._unrecorded: list[Frame] = []
        self._claim_again_s = math.inf
        self._releasing_since_s, self._release_is_overdue = math.inf, False
        self._chores_s = self._saved_s = self._recorded_s = -math.inf
        self._saved: Json | None = None
        self._began_s = clock.now_s()

    async def run(self) -> None:
        """Until `stop`. However it ends, the truck is released first."""
        server = ControlServer(self.socket, self)
        await server.open()
        self._state.load(lambda state, down: self.agent.restore_state(state, clock.now_s(), down))
        self.agent.weighing.jobs = learning = LearningThread()
        self._disk.open()
        if self._mapped:
            self._mapped.open(self._interest)
        self._link.open(self._interest)
        planning = self._spawn(self._planner.run()) if self._planner else None
        log.info("truckagent %s, mode %s, listening on %s", __version__, self._mode, self.socket)
        self._notifier.ready()
        self.ready.set()
        try:
            await clock.keep_the_beat(self._beat)
        except Exception as error:
            self.fail(error)
        finally:
            self._stopping = True
            self._release(Reason.SHUTDOWN)
            self._notifier.stopping()
            await self._wind_down(planning)
            await server.close()
            learning.close()
        if self.agent.owes_release:
            cause = "" if self._failure is None else f" by an internal error ({self._failure!r})"
            message = f"stopped{cause} before the bus ({self._link.name}) had taken the release"
            log.error("%s; see that the truck has let go", message)
            if self._failure is not None:
                raise TruckagentError(message) from self._failure
        if self._failure is not None:
            message = f"stopped by an internal error, after releasing the truck: {self._failure!r}"
            raise TruckagentError(message) from self._failure

    def stop(self) -> None:
        """Releases at once, and has `run` return soon. Call it in the event loop's thread."""
        self._stopping = True
        self._release(Reason.SHUTDOWN)

    def fail(self, error: BaseException) -> None:
        """An internal error: nothing that we hold can be trusted any more."""
        self._stopping = True
        if self._failure is None:
            self._failure = error
            self._release(Reason.INTERNAL_ERROR)
            log.critical("internal error", exc_info=error)

    def status(self) -> Json:
        link = self._link
        # The link reports a loss before it closes, so the agent learns of any that this shows.
        is_open, problem = link.is_open, link.problem
        self._receive()
        now_s = clock.now_s()
        return self.agent.status(now_s) | {
            **self._books.status(now_s),
            "version": __version__,
            "uptime_s": round(now_s - self._began_s, 3),
            "bus": {
                "name": link.name,
                "open": is_open,
                "problem": problem,
                "received": link.counts.received,
                "sent": link.counts.sent,
                "lost": link.counts.lost,
                "ignored": link.counts.ignored,
                "error_frames": link.counts.error_frames,
                "send_errors": link.counts.send_errors,
            },
            "other_buses": self._mapped.status() if self._mapped else [],
            "planner": self._planner.status() if self._planner else None,
            "disk_problems": [f"{job}: {why}" for job, why in dict(self._disk.problems).items()],
        }

    def start(
        self, fresh: bool = False, forward: bool = False, only_guided: bool = False
    ) -> tuple[list[str], Awaitable[Json] | None]:
        """The unmet conditions or, when there are none, the run's end to wait for."""
        if self._stopping:
            return ["the daemon is shutting down"], None
        if only_guided and self._mode != "guide":
            return [f'only a guided run was asked for, and actuation.mode is "{self._mode}"'], None
        self._get_ready_to_start()
        self._handle_events()  # the last run's end must not be taken for this one's
        link, now_s = self._link, round(clock.now_s(), 6)
        failing = self._bus_is_up and self._claim_again_s < math.inf
        if failing and not self.agent.owes_release:
            unmet = [f"sending on the bus ({link.name}) has just failed"]
        else:
            unmet = self.agent.start(now_s, fresh, forward)
        if unmet and not self._bus_is_up:
            unmet.insert(0, f"the bus ({link.name}) is down: {link.problem}")
        if unmet:
            log.info("start refused: %s", "; ".join(unmet))
            return unmet, None
        return self._begun(now_s)

    def calibrate(self, drive: int) -> tuple[list[str], Awaitable[Json] | None]:
        """As `start`, for a coached drive."""
        if self._stopping:
            return ["the daemon is shutting down"], None
        if self._mode == "guide" and self._recorder is None:
            return ["service.recordings_quota_mb is 0, so the drive would not be recorded"], None
        self._receive()
        self._handle_events()
        unmet = self.agent.start_calibration(now_s := round(clock.now_s(), 6), drive)
        return (unmet, None) if unmet else self._begun(now_s)

    def _get_ready_to_start(self) -> None:
        """Slow work goes before the start is dated, so that it cannot delay the first command."""
        if self.agent.supervisor.is_idle:
            self.agent.weighing.catch_up()
        self._receive()

    def _begun(self, now_s: float) -> tuple[list[str], Awaitable[Json]]:
        self._link.note_tick(now_s)
        self._ending = ending = asyncio.get_running_loop().create_future()
        self._handle_events()
        return [], ending

    def abort(self) -> Json:
        was_running = self.agent.busy or self.agent.is_advising
        self._release(Reason.ABORT)
        return {"aborted": was_running}

    def loads(self) -> Json:
        return self._books.listing(refresh=not self.agent.busy)

    def unchanged(self, for_s: float) -> Json:
        if self.agent.busy or self._stopping:
            return {"error": "a run or a shutdown is under way", "busy": True}
        weighing, now_s = self.agent.weighing, clock.now_s()
        weighing.vouching.by_request(now_s, for_s)
        weighing.heed_the_word(now_s)
        weighing.refresh(now_s)
        log.info("told that the load is unchanged, for %g s", for_s)
        return weighing.estimate.to_json() | {"for_s": for_s}

    async def ticket(self, request: Json) -> Json:
        """It is answered once it is on disk."""
        until_s = clock.now_s() + _TICKET_PATIENCE_S
        filed: Filed = []
        if not self.agent.busy and (search := self._books.search(request, filed)):
            await settled(self._disk.submit("reading the ledger", search), _TICKET_PATIENCE_S / 2)
        if self.agent.busy or self._stopping:
            return {"error": "a run or a shutdown is under way; give it afterward", "busy": True}
        self._books.follow_the_wall_clock()
        try:
            ticket = self._books.enter(request, now_s := clock.now_s(), list(filed))
        except ValueError as error:
            return {"error": str(error)}
        log.info("ticket %s, %g kg: %s", ticket["number"], ticket["ticket_kg"], ticket["state"])
        saving = self._save(now_s, urgent=True)
        return ticket | {"saved": saving is not None and await settled(saving, until_s - now_s)}

    def _beat(self) -> float | None:
        if self._stopping:
            return None
        now_s = self._tick()
        self.agent.work(now_s)
        self._handle_events()
        self._notifier.feed_watchdog(now_s)
        if now_s - self._chores_s >= _CHORES_EVERY_S:
            self._do_chores(now_s)
        return now_s

    def _receive(self) -> None:
        frames = self._link.take_frames()
        if self._mapped:
            frames = self._mapped.with_mapped(frames)
        for frame in frames:
            self.agent.receive(frame)
        self._unrecorded += frames
        for event in self._link.take_events():
            now_s = clock.now_s()
            if event is LinkEvent.OPENED:
                self._bus_is_up, self._claim_again_s = True, math.inf
                self.agent.bus_reopened(now_s)
            else:
                self._bus_is_up &= event is not LinkEvent.LOST
                self._release(_TROUBLE[event])
                # The claim may be among what was lost.
                self._claim_again_s = min(self._claim_again_s, now_s + _CLAIM_AGAIN_AFTER_S)
        if not self._bus_is_up:  # no claim stands on a bus that is down, so no run can start
            self.agent.bus_reopened(clock.now_s())

    def _tick(self) -> float:
        self._receive()
        if self.agent.node.trigger.has_edge:
            self._get_ready_to_start()
        now_s = round(clock.now_s(), 6)
        if now_s >= self._claim_again_s:
            self._claim_again_s = math.inf
            self.agent.bus_reopened(now_s)
        frames = self.agent.tick(now_s, self._delivery(now_s))
        if self.agent.owes_release:  # on a reopened bus, the claim must come first
            frames.sort(key=lambda frame: pgn_of(frame.can_id) != CLAIM_PGN)
        self._send(frames, perishable=self.agent.in_control or self.agent.is_advising)
        self._link.note_tick(now_s)
        if self._mapped:
            self._mapped.note_tick(now_s)
        if now_s - self._recorded_s >= _RECORD_EVERY_S:
            self._record(now_s)
        return now_s

    def _delivery(self, now_s: float) -> Delivery:
        """Only a release waits for it. The log tells of one that waits for long."""
        if not self.agent.owes_release:
            if self._release_is_overdue:
                log.info("the bus has taken the release")
            self._releasing_since_s, self._release_is_overdue = math.inf, False
            return Delivery.TAKEN
        self._releasing_since_s = min(self._releasing_since_s, now_s)
        if now_s - self._releasing_since_s > _RELEASE_OVERDUE_S and not self._release_is_overdue:
            self._release_is_overdue = True
            log.error("the bus has not taken the release; it is offered until it does")
        return self._link.take_delivery()

    def _send(self, frames: list[Frame], *, perishable: bool) -> None:
        if frames and self._link.send(frames, perishable=perishable) and self._recorder:
            self._recorder.note_sent(frames)

    def _release(self, reason: Reason) -> None:
        try:
            self._send(self.agent.stop(clock.now_s(), reason), perishable=False)
        except Exception as error:  # then falling silent is all that is left
            self.fail(error)

    def _record(self, now_s: float) -> None:
        frames, self._unrecorded, self._recorded_s = self._unrecorded, [], now_s
        if self._recorder:
            self._recorder.add(frames, now_s)

    def _handle_events(self) -> None:
        for event in self.agent.take_events():
            if isinstance(event, RedesignWanted) and self._planner:
                self._planner.request(event)
            elif isinstance(event, RunStarted):
                log.info("run started")
                if self._recorder:
                    self._recorder.begin()
            elif isinstance(event, RunEnded):
                self._end_run(event)

    def _end_run(self, event: RunEnded) -> None:
        result, now_s = event.result, clock.now_s()
        level = logging.INFO if event.succeeded else logging.WARNING
        log.log(level, "run ended: %s; %s", result["end_detail"], _mass_line(result))
        self._record(now_s)
        recording = self._recorder.finish(result, event.replay) if self._recorder else None
        ending, self._ending = self._ending, None
        self._save(now_s)

        async def report() -> None:
            path = await recording if recording else None
            if ending is not None:
                extra = {"succeeded": event.succeeded, "recording": path and str(path)}
                ending.set_result(result | extra)

        self._spawn(report())

    def _do_chores(self, now_s: float) -> None:
        self._chores_s = now_s
        if self._planner:
            self._planner.check_for_hang(now_s)
        self._books.follow_the_wall_clock()
        if now_s - self._saved_s >= SAVE_EVERY_S and not self.agent.in_control:
            self._save(now_s)
        if self._notifier.is_wanted:
            self._notifier.status(_status_line(self.status()))

    def _save(self, now_s: float, urgent: bool = False) -> Future[bool] | None:
        self._saved_s = now_s
        if self._failure is not None:
            return None
        state = self.agent.save_state(now_s)
        urgent |= _SAVING in self._disk.problems
        if state == self._saved and not urgent:  # spare the flash
            return None
        self._saved = state
        writes = [self._state.prepare(state), self._books.prepare(now_s, urgent)]
        return self._disk.submit(_SAVING, lambda: [write() for write in writes if write])

    async def _wind_down(self, planning: asyncio.Task[None] | None) -> None:
        try:
            self._handle_events()
            self._save(clock.now_s(), urgent=True)
        except Exception as error:
            self.fail(error)
        await self._finish_releasing()
        if planning is not None:
            planning.cancel()
        await asyncio.gather(
            asyncio.to_thread(self._link.close), *self._tasks, return_exceptions=True
        )
        if self._mapped:
            await asyncio.to_thread(self._mapped.close)
        await self._disk.close()

    async def _finish_releasing(self) -> None:
        until_s = clock.now_s() + RELEASE_PATIENCE_S
        while self.agent.state is State.RELEASING and clock.now_s() < until_s:
            await asyncio.sleep(clock.TICK_S)
            now_s, had_failed = clock.now_s(), self._failure is not None
            self._notifier.feed_watchdog(now_s)
            try:
                if had_failed:  # of the agent, only the supervisor is still trusted
                    self._link.take_frames()
                    frames = self.agent.supervisor.repeat_release(now_s, self._delivery(now_s))
                    self._send(frames, perishable=False)
                else:
                    self._tick()
                    self._handle_events()
            except Exception as error:
                self.fail(error)
                if had_failed:
                    return

    def _spawn(self, work: Awaitable[None]) -> asyncio.Task[None]:
        async def guarded() -> None:
            try:
                await work
            except Exception as error:
                self.fail(error)

        task = asyncio.create_task(guarded())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task


def _mass_line(estimate: dict[str, Any]) -> str:
    if estimate["mass_kg"] is None:
        return f"no mass: {estimate['reason']}"
    return f"{estimate['mass_kg']:.0f} kg, {estimate['status']}"


def _status_line(status: Json) -> str:
    parts = [status["state"], _mass_line(status), *status["disk_problems"]]
    if not status["bus"]["open"]:
        parts.insert(1, f"{status['bus']['name']} is down: {status['bus']['problem']}")
    if status["planner"] and status["planner"]["table_problem"]:
        parts.append(status["planner"]["table_problem"])
    return "; ".join(parts)
