"""Sparse linear programs, with or without integers, for HiGHS."""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from truckagent.design.plan import SAMPLE_S
from truckagent.design.profile import Floats, Ints, Model

INF = np.inf


class Program:
    """A minimisation, built a batch of columns or rows at a time."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []
        self._sides: list[Floats] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._width = self._height = 0

    def columns(
        self,
        count: int,
        lower: ArrayLike,
        upper: ArrayLike,
        cost: ArrayLike = 0.0,
        *,
        integer: bool = False,
    ) -> Ints:
        block = np.empty((4, count))
        block[0], block[1], block[2], block[3] = lower, upper, cost, integer
        self._columns.append(block)
        self._width += count
        return np.arange(self._width - count, self._width)

    def rows(self, lower: ArrayLike, upper: ArrayLike, *terms: tuple[Ints, ArrayLike]) -> None:
        """One row for each index of the terms, which are (columns, coefficients)."""
        count = len(terms[0][0])
        self._add(np.arange(count), count, lower, upper, terms)

    def row(self, lower: float, upper: float, *terms: tuple[Ints, ArrayLike]) -> None:
        """One row that sums all the terms."""
        self._add(np.zeros(1, np.intp), 1, lower, upper, terms)

    def solver(self, **options: Any) -> Any:
        """A HiGHS instance that holds the program, ready to run."""
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        places, place = np.unique(rows * self._width + columns, return_inverse=True)
        sums = np.bincount(place, values)  # a column may appear twice in a row
        kept = np.abs(sums) > 1e-9  # HiGHS drops the rest too, with a warning
        rows, columns = np.divmod(places[kept], self._width)
        lp = highspy.HighsLp()
        lp.num_col_, lp.num_row_ = self._width, self._height
        lp.col_lower_, lp.col_upper_, lp.col_cost_, integer = np.hstack(self._columns)
        lp.row_lower_, lp.row_upper_ = np.hstack(self._sides)
        if integer.any():
            lp.integrality_ = [highspy.HighsVarType(int(flag)) for flag in integer]
        lp.a_matrix_.format_ = highspy.MatrixFormat.kRowwise
        lp.a_matrix_.start_ = np.searchsorted(rows, np.arange(self._height + 1))
        lp.a_matrix_.index_, lp.a_matrix_.value_ = columns.tolist(), sums[kept].astype(float)
        highs = highspy.Highs()
        for name, value in {"output_flag": False, "parallel": "off", **options}.items():
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise ValueError(f"HiGHS {highs.version()} refuses the option {name} = {value!r}")
        highs.passModel(lp)
        return highs

    def solve(self, **options: Any) -> Floats | None:
        """The best solution found, if any is."""
        highs = self.solver(**options)
        highs.run()
        return solution_of(highs)

    def _add(
        self,
        rows: Ints,
        count: int,
        lower: ArrayLike,
        upper: ArrayLike,
        terms: tuple[tuple[Ints, ArrayLike], ...],
    ) -> None:
        for columns, values in terms:
            self._entries.append(
                (
                    np.broadcast_to(self._height + rows, columns.shape),
                    columns,
                    np.broadcast_to(np.asarray(values, float), columns.shape),
                )
            )
        sides = np.empty((2, count))
        sides[0], sides[1] = lower, upper
        self._sides.append(sides)
        self._height += count


def solution_of(highs: Any) -> Floats | None:
    if highs.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return None
    return np.array(highs.getSolution().col_value)


def add_motion(
    program: Program,
    model: Model,
    counts: Ints,
    request: Ints,
    states: tuple[Ints, Ints, Ints],
) -> None:
    """Tie together the acceleration, speed and distance at the ends of blocks of samples.

    Each block holds one request, and the relations are exact for the 100 Hz model. The columns of
    a state are one more than the blocks: the first is the start.
    """
    accel, speed, distance = states
    lag_s, span_s, decay = model.lag_s, counts * SAMPLE_S, model.pole**counts
    carried_s = lag_s * (1 - decay)
    program.rows(0, 0, (accel[1:], -1), (accel[:-1], decay), (request, 1 - decay))
    program.rows(
        0,
        0,
        (speed[1:], -1),
        (speed[:-1], 1),
        (accel[:-1], carried_s),
        (request, span_s - carried_s),
    )
    late_s = lag_s + SAMPLE_S / 2
    program.rows(
        0,
        0,
        (distance[1:], -1),
        (distance[:-1], 1),
        (speed[:-1], span_s),
        (accel[:-1], span_s * lag_s - late_s * carried_s),
        (request, span_s * (span_s + SAMPLE_S) / 2 - late_s * (span_s - carried_s)),
    )
