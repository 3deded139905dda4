"""Profiles precomputed over mass and excitation. Importing this loads no solver."""

from dataclasses import dataclass

from truckagent.design.plan import Plan
from truckagent.design.route import Route


@dataclass(frozen=True)
class Reach:
    """The accelerations that the truck can be asked for at one mass."""

    mass_kg: float
    accel_min_mps2: float
    accel_max_mps2: float


@dataclass(frozen=True)
class TableSpec:
    """Everything that a table depends on. A table is outdated when its spec differs."""

    objective: str  # "time", "distance" or "accuracy"
    speed_min_mps: float
    speed_max_mps: float
    pole: float
    reaches: tuple[Reach, ...]
    excitation: float  # the typical need; the table spans around it
    min_segment_s: float
    max_time_s: float
    max_distance_m: float
    route: Route | None = None


@dataclass(frozen=True)
class Table:
    spec: TableSpec
    plans: tuple[tuple[Plan, ...], ...]  # for each reach, by rising excitation
