"""The onboard logic in one piece: frames and time in, frames and events out. No I/O, no clock."""

import math
from typing import Any

from truckagent.config import Actuation, Config
from truckagent.control.reporting import mass_status, trouble_codes
from truckagent.control.run import CommandedRun
from truckagent.design.route import read_route
from truckagent.frame import Frame
from truckagent.j1939.identifier import pgn_of
from truckagent.j1939.interest import Interest
from truckagent.j1939.node import Node
from truckagent.runs import Guided, Runs
from truckagent.safety.gate import Delivery
from truckagent.safety.states import State
from truckagent.safety.supervisor import Supervisor
from truckagent.vehicle.binding import signal_map_for
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.checks.scrutiny import RequestListener
from truckagent.vehicle.queries import WeightRequests, messages_to_request, road_speed_mps
from truckagent.vehicle.unchanged import says_unchanged
from truckagent.vehicle.weighing import Weighing

_HOUSEKEEPING_S = 0.5


class Agent:
    """Call `receive` for each frame, and every 10 ms `tick`, send its frames, then `work`."""

    def __init__(self, config: Config, calibration: Calibration | None) -> None:
        self.config, self.calibration = config, calibration
        # Whatever could send a command then sees the mode as off.
        if config.actuation.mode in ("guide", "advise"):
            config = config.model_copy(update={"actuation": Actuation()})
        route = read_route(config.experiment.route) if config.experiment.route else None
        mapped = [one.target for one in signal_map_for(config.vehicle.signals, calibration)]
        self.weighing = weighing = Weighing(config, calibration)
        self._bus, scrutiny = weighing.bus, weighing.sampler.scrutiny
        self.node = Node(config, active=config.actuation.mode != "off" or config.publish.enabled)
        self._brake_requests = RequestListener(config, scrutiny)
        self.supervisor = Supervisor(
            config, calibration, route, self._bus, self.node, scrutiny, mapped
        )
        self._runs = runs = Runs(self.config, route, weighing, self.supervisor)
        self._weight_requests = WeightRequests(self._bus)
        self._unchanged_pgns = set() if config.unchanged.source is None else {config.unchanged.pgn}
        self._other_pgns = self.node.PGNS | self.supervisor.pgns | self._unchanged_pgns
        self._beyond_signals = Interest(self._other_pgns, config.j1939.address)
        self._housekept_s = self._opened_s = -math.inf
        self._published_result: object = None

        self.start, self.start_calibration = runs.start, runs.start_calibration
        self.stop, self.cue, self.take_events = runs.stop, runs.cue, runs.take_events
        self.set_table, self.offer_plan = runs.set_table, runs.offer_plan
        self.save_state, self.restore_state = weighing.save, weighing.restore

    @property
    def run(self) -> CommandedRun | None:
        return self._runs.commanded

    @property
    def guided(self) -> Guided | None:
        return self._runs.guided

    @property
    def state(self) -> State:
        return self._runs.state

    @property
    def busy(self) -> bool:
        """Whether a run is under way, commanded or guided."""
        return self.in_control or self.guided is not None

    @property
    def in_control(self) -> bool:
        return self.supervisor.gate.armed

    @property
    def is_advising(self) -> bool:
        return self._runs.adviser is not None and self._runs.adviser.pursuit is not None

    @property
    def owes_release(self) -> bool:
        """Whether the bus has yet to take the frames that let the truck go."""
        return self.supervisor.gate.state is State.RELEASING

    @property
    def pgns(self) -> frozenset[int]:
        """All that `receive` has a use for, but for frames from our own address."""
        return self._bus.pgns | self._other_pgns

    def receive(self, frame: Frame) -> None:
        self._bus.receive(frame)
        if not self._beyond_signals[frame.can_id]:
            return
        pgn = pgn_of(frame.can_id)
        if pgn in self.node.PGNS:
            self.node.receive(frame)
        if pgn in self.supervisor.pgns:
            self._brake_requests.hear(frame)
        if pgn in self._unchanged_pgns and says_unchanged(frame, self.config.unchanged.source):
            self.weighing.vouching.by_frame(frame.time_s)
        self.supervisor.peers.hear(frame)

    def tick(self, now_s: float, delivery: Delivery = Delivery.TAKEN) -> list[Frame]:
        """The frames to send now. `delivery` tells what became of the earlier ones."""
        trigger_counts = self.supervisor.begin_tick()
        frames = self._runs.tick(now_s, delivery)
        if self.in_control:
            for frame in frames:
                self._brake_requests.hear(frame)
        if self.weighing.withdraw_if_overlooked(now_s):
            self._publish(now_s)
        if adviser := self._runs.adviser:
            self.node.publisher.advise(adviser.advice(now_s), now_s)
        frames += self.node.tick(now_s)
        self.supervisor.peers.sent(frames)
        if self.node.trigger.take() and trigger_counts:
            self._runs.trigger_refused = self.start(now_s, forward=self.node.trigger.says_forward)
        return frames

    def work(self, now_s: float) -> None:
        """What can wait until the commands are out."""
        self._runs.report()
        self.weighing.work(now_s, self.busy)
        self._runs.ask_for_redesign(now_s)
        result = self._runs.last_result
        if now_s - self._housekept_s >= _HOUSEKEEPING_S or result is not self._published_result:
            self._housekept_s, self._published_result = now_s, result
            layout = self.weighing.sampler.layout
            for pgn, address in messages_to_request(self._bus, layout, self._opened_s):
                self.node.want(pgn, address)
            speed_mps = road_speed_mps(self._bus, layout, now_s)
            for pgn in self._weight_requests.due(speed_mps, self.node.address, now_s):
                self.node.ask_everyone(pgn)
            self._publish(now_s)

    def bus_reopened(self, now_s: float) -> None:
        self.node.restart(now_s)
        self._opened_s = now_s

    def status(self, now_s: float) -> dict[str, Any]:
        self._runs.report()
        if self.weighing.withdraw_if_overlooked(now_s):
            self._publish(now_s)
        status = mass_status(self.weighing, now_s) | self._runs.status(now_s)
        return status | {"address": self.node.address}

    def _publish(self, now_s: float) -> None:
        if self.config.publish.enabled:
            estimate, age_s = self.weighing.estimate, self.weighing.age_s(now_s)
            status: str = estimate.status
            if self.config.publish.last_known and (last := self.weighing.last_known):
                estimate, age_s, status = last.estimate, last.age_s(now_s), "last_known"
            codes = trouble_codes(self.weighing, self._runs.last_failed, now_s)
            publish = self.node.publisher.update
            publish(estimate.mass_kg, estimate.interval_kg, status, age_s, codes)
