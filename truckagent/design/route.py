"""Bounds on speed and acceleration that vary with distance or with time."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from truckagent.errors import InputError
from truckagent.files.csvfile import CsvFile, Row

__all__ = ["Bounds", "Route", "read_route"]

MAX_SPEED_MPS = 100.0
MAX_ACCEL_MPS2 = 20.0
MAX_ROWS = 100_000


class Bounds(NamedTuple):
    speed_min_mps: float
    speed_max_mps: float
    accel_min_mps2: float
    accel_max_mps2: float

    def within(self, other: "Bounds") -> "Bounds":
        """What both allow, which may be nothing."""
        return Bounds(
            max(self[0], other[0]),
            min(self[1], other[1]),
            max(self[2], other[2]),
            min(self[3], other[3]),
        )

    def fault(self) -> str | None:
        """Why no truck can be asked to keep these bounds."""
        for name, value, most in zip(
            self._fields, self, (MAX_SPEED_MPS,) * 2 + (MAX_ACCEL_MPS2,) * 2, strict=True
        ):
            if not abs(value) <= most:
                return f"{name} must be a finite number of size {most:g} or less, got {value:g}"
        if self.speed_min_mps < 0:
            return f"speed_min_mps must not be negative, got {self.speed_min_mps:g}"
        for low in (0, 2):
            if self[low + 1] <= self[low]:
                return (
                    f"{self._fields[low + 1]} must exceed {self._fields[low]} ({self[low]:g}), "
                    f"got {self[low + 1]:g}"
                )
        return None


@dataclass(frozen=True)
class Route:
    """Row `i` holds from `starts[i]` on: metres, or seconds if `by_time`. The first starts at 0."""

    starts: tuple[float, ...]
    rows: tuple[Bounds, ...]
    by_time: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "starts", tuple(float(start) for start in self.starts))
        object.__setattr__(self, "rows", tuple(Bounds(*map(float, row)) for row in self.rows))
        if not self.rows or len(self.rows) != len(self.starts):
            raise InputError("a route needs at least one row, and one start for each row")
        for index, row in enumerate(self.rows):
            fault = _start_fault(self.starts, index, self.by_time) or row.fault()
            if fault:
                raise InputError(f"route row {index + 1}: {fault}")

    def bounds_at(self, time_s: float, distance_m: float) -> Bounds:
        position = time_s if self.by_time else distance_m
        return self.rows[max(0, bisect_right(self.starts, position) - 1)]


def read_route(path: Path | str) -> Route:
    """Read a route from CSV. Raises InputError."""
    path = Path(path)
    table = CsvFile(
        path,
        is_header=lambda names: sum(name in names for name in Bounds._fields) >= 2,
        expected="distance_m (or time_s), " + ", ".join(Bounds._fields),
    )
    axis = next((name for name in table.names if name in ("distance_m", "time_s")), "distance_m")
    columns = [table.column(name) for name in (axis, *Bounds._fields)]
    by_time = axis == "time_s"
    starts: list[float] = []
    rows: list[Bounds] = []
    for row in table.rows():
        start, *bounds = (_required(table, row, column) for column in columns)
        starts.append(start)
        rows.append(Bounds(*bounds))
        fault = _start_fault(starts, len(starts) - 1, by_time) or rows[-1].fault()
        if fault:
            raise table.error(row, fault)
        if len(rows) > MAX_ROWS:
            raise table.error(row, f"a route may have at most {MAX_ROWS:,} rows")
    if not rows:
        raise InputError(f"{path}: no rows below the header")
    return Route(tuple(starts), tuple(rows), by_time)


def _required(table: CsvFile, row: Row, column: int) -> float:
    value = table.number(row, column)
    if math.isnan(value):
        raise table.error(row, f"{table.names[column]}: expected a number, got none")
    return value


def _start_fault(starts: Sequence[float], index: int, by_time: bool) -> str | None:
    name, start = "time_s" if by_time else "distance_m", starts[index]
    if index == 0:
        return None if start == 0 else f"the first row must have {name} 0, got {start:g}"
    if not starts[index - 1] < start < math.inf:
        return f"{name} must rise from row to row, got {start:g} after {starts[index - 1]:g}"
    return None
