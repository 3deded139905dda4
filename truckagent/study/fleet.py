"""The drawn trucks, each known to the agent only through its calibration."""

import math
import random
from dataclasses import asdict, dataclass

from truckagent.config import Config, Experiment
from truckagent.control.planning import table_spec
from truckagent.design.road.table import Table
from truckagent.design.road.tabulate import build_table
from truckagent.errors import TruckagentError
from truckagent.simulation import TruckParameters, draw_truck
from truckagent.simulation.day import Day, day_named
from truckagent.study.trial import calibrate_simulated
from truckagent.vehicle.calibration import Calibration

WEIGHED_KG = (12_000.0, 40_000.0)  # neither is a mass that the study asks about
_FEWEST_TRUCKS = 5  # the fewest on which a sign test can decide
_RUNS_A_TRUCK = 5


def trucks_for(runs: int) -> int:
    return min(runs, max(_FEWEST_TRUCKS, math.ceil(runs / _RUNS_A_TRUCK)))


def seed_for(*parts: object) -> int:
    """Depends on nothing but its parts: not on the process, nor on what else was drawn."""
    return random.Random(" ".join(map(str, parts))).randrange(10**6)


@dataclass(frozen=True)
class Aim:
    """The only settings in which a study's runs differ from the defaults."""

    objective: str
    relative_error: float = Experiment().relative_error

    @property
    def config(self) -> Config:
        return Config.model_validate({"actuation": {"mode": "pedal"}, "experiment": asdict(self)})


@dataclass(frozen=True)
class Member:
    seed: int  # for draw_truck, or `simulate --truck-seed`
    parameters: TruckParameters
    calibration: Calibration
    tables: dict[Aim, Table]
    day: Day


def make_member(seed: int, aims: tuple[Aim, ...], day_name: str) -> Member:
    parameters, day = draw_truck(seed), day_named(day_name, seed)
    try:
        calibration = calibrate_simulated(parameters, WEIGHED_KG, seed, day=day).calibration
        tables = {aim: build_table(table_spec(aim.config, calibration)) for aim in aims}
    except TruckagentError as error:
        raise TruckagentError(f"simulated truck {seed} could not be prepared: {error}") from error
    return Member(seed, parameters, calibration, tables, day)
