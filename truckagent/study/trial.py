"""The agent against the simulated truck, as fast as they can go."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from truckagent.agent import Agent
from truckagent.config import Config
from truckagent.control.events import RedesignWanted, RunEnded
from truckagent.design.plan import Plan, Situation
from truckagent.design.road.redesign import redesign
from truckagent.design.road.table import Table
from truckagent.design.road.tabulate import build_table
from truckagent.errors import TruckagentError
from truckagent.fitting import CalibrationFit, calibrate, read_drive
from truckagent.frame import Frame
from truckagent.guidance.run import spec_for
from truckagent.safety.envelope import COAST_S
from truckagent.simulation import Road, SimulatedTruck, TruckParameters, record_drive
from truckagent.simulation.day import CALM, Day
from truckagent.vehicle.calibration import Calibration

Planner = Callable[[Table, Situation], Plan | None]

PLANNER_LATENCY_S = 0.05
CALIBRATION_DRIVE_S = 120.0
_LEAD_IN_S = 1.5
_LEARNING_S = 3.0  # until then a heavy truck lags its plan on purpose


def calibrate_simulated(
    parameters: TruckParameters,
    masses_kg: tuple[float, ...],
    seed: int,
    hilly: bool = True,
    day: Day = CALM,
) -> CalibrationFit:
    """As an engineer would: from nothing but the frames of weighed drives by hand."""
    drives = []
    for number, mass_kg in enumerate(masses_kg):
        drive_seed = 1000 * (seed + 1) + number
        road = Road.rolling(drive_seed) if hilly else Road.flat()
        frames = record_drive(
            parameters,
            mass_kg,
            "calibration",
            CALIBRATION_DRIVE_S,
            road,
            drive_seed,
            day.at_calibration(),
        )
        drives.append(read_drive(f"simulated-{mass_kg:.0f}-kg.log", frames, mass_kg))
    return calibrate(drives)


class Rig:
    """They exchange nothing but frames. Redesigns are answered after a typical delay."""

    def __init__(
        self,
        truck: SimulatedTruck,
        config: Config,
        calibration: Calibration | None,
        table: Table | None = None,
        planner: Planner = redesign,
    ) -> None:
        self.truck, self.agent, self._planner = truck, Agent(config, calibration), planner
        if table is None and (spec := spec_for(config, calibration)):
            table = build_table(spec)
        self._table = table
        self.agent.set_table(table)
        self.sent: list[Frame] = []  # by the agent in the last step
        self.heard: list[Frame] = []
        self.ended: list[RunEnded] = []
        self._answer: tuple[float, int, Plan | None] | None = None

    @property
    def now_s(self) -> float:
        return self.truck.time_s

    def step(self) -> None:
        agent = self.agent
        self.heard = self.truck.step(self.sent)
        for frame in self.heard:
            agent.receive(frame)
        now_s = self.now_s
        if self._answer and now_s >= self._answer[0]:
            agent.offer_plan(*self._answer[1:], now_s)
            self._answer = None
        self.sent = agent.tick(now_s)
        agent.work(now_s)
        for event in agent.take_events():
            if isinstance(event, RunEnded):
                self.ended.append(event)
            elif isinstance(event, RedesignWanted) and self._table:
                plan = self._planner(self._table, event.situation)
                self._answer = (now_s + PLANNER_LATENCY_S, event.request_id, plan)

    def wait(self, duration_s: float) -> None:
        for _ in range(round(100 * duration_s)):
            self.step()


@dataclass
class Trial:
    """One run, judged by the simulator's truth."""

    true_mass_kg: float
    result: dict[str, Any] = field(default_factory=dict)
    outside_mps: float = 0.0  # the worst excursion from the window, the coast included
    tracking_rms_mps2: float = 0.0  # against the request after the design's lag

    @property
    def error(self) -> float:
        """Relative; 1 if there was no estimate."""
        return float((self.result["mass_kg"] or 0.0) / self.true_mass_kg - 1)

    @property
    def covered(self) -> bool:
        low_kg, high_kg = self.result["interval_kg"] or (0.0, 0.0)
        return bool(low_kg <= self.true_mass_kg <= high_kg)


def run_trial(rig: Rig, each_step: Callable[[Rig], None] | None = None) -> Trial:
    """Let the truck creep, start a run, and follow it to the end of the coast."""
    truck, agent = rig.truck, rig.agent
    for _ in range(round(100 * _LEAD_IN_S)):
        rig.step()
        if each_step:
            each_step(rig)
    runs_before = len(rig.ended)
    if unmet := agent.start(rig.now_s, forward=True):
        raise TruckagentError(f"the simulated run was refused: {'; '.join(unmet)}")
    trial, began_s, began_m = Trial(truck.mass_kg), rig.now_s, truck.distance_m
    window = agent.run.supervision.envelope.window if agent.run else None
    inside, squares, ticks = False, 0.0, 0
    while len(rig.ended) == runs_before or rig.now_s < rig.ended[-1].time_s + COAST_S:
        rig.step()
        if each_step:
            each_step(rig)
        if agent.run and agent.run.truck.elapsed_s > _LEARNING_S:
            squares += (truck.accel_mps2 - agent.run.follower.actuator.planned_mps2) ** 2
            ticks += 1
        if window:
            lowest_mps, highest_mps, *_ = window.allowed(
                rig.now_s - began_s, truck.distance_m - began_m
            )
            outside_mps = max(lowest_mps - truck.speed_mps, truck.speed_mps - highest_mps)
            inside |= outside_mps <= 0
            trial.outside_mps = max(trial.outside_mps, outside_mps * inside)
    trial.result, trial.tracking_rms_mps2 = rig.ended[-1].result, (squares / max(ticks, 1)) ** 0.5
    return trial
