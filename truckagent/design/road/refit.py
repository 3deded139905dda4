"""Fitting the durations of a live plan to the present state, by quadratic programs in OSQP."""

from collections.abc import Sequence
from itertools import chain, cycle

import numpy as np
import osqp
from scipy import sparse

from truckagent.design.criterion import Floats
from truckagent.design.plan import SAMPLE_S
from truckagent.design.road.course import Swing
from truckagent.design.road.outlook import Outlook

STEPS = 4
MAX_FITTED = 12  # later swings keep their durations until a later redesign
FIRST_STRIDE_S = 0.5
_PROBE_S = 0.05


def refit(
    outlook: Outlook, swings: list[Swing], steps: int = STEPS, most_fitted: int = MAX_FITTED
) -> list[Swing]:
    """Better durations for the same swings, or the swings as they were."""
    course, stride_s, slopes = outlook.course, FIRST_STRIDE_S, None
    ending, until_s = outlook.ending_of(swings), swings[-1].end.time_s
    for _ in range(steps):
        if slopes is None:
            begun = sum(
                s.end.time_s - s.duration_s < course.start.time_s + ending.time_s for s in swings
            )
            slopes = _slopes(outlook, swings, min(max(begun, 1), most_fitted), ending.cost)
        changes_s = _step(outlook, swings, slopes, stride_s)
        if changes_s is None or np.abs(changes_s).max() < SAMPLE_S:
            break
        # The step is only a proposal: driving it again enforces every bound exactly.
        durations_s = course.durations_of(swings, changes_s.tolist())
        fitted = course.drive(chain(durations_s, cycle(durations_s[-3:-1][::-1] or [1.0])), until_s)
        if fitted and (new := outlook.ending_of(fitted)).cost < ending.cost - 1e-4:
            swings, ending, slopes = fitted, new, None
        else:
            stride_s /= 2.5
    return swings


def _slopes(outlook: Outlook, swings: Sequence[Swing], count: int, cost: float) -> Floats:
    """The cost of each second added to each of the first swings."""
    requests_mps2, durations_s = np.array([swing[:2] for swing in swings]).T
    probes_s = durations_s + _PROBE_S * np.eye(count, len(swings))
    until_s = float(durations_s.sum())
    costs = [outlook.ending(requests_mps2, probe_s, until_s).cost for probe_s in probes_s]
    slopes: Floats = (np.array(costs) - cost) / _PROBE_S
    return slopes


def _sparse(dense: Floats) -> sparse.csc_matrix:
    """SciPy's own conversion goes by way of another format, and takes longer than the solve."""
    columns, rows = dense.T.nonzero()
    starts = columns.searchsorted(np.arange(dense.shape[1] + 1))
    return sparse.csc_matrix((dense[rows, columns], rows, starts), dense.shape)


def _step(
    outlook: Outlook, swings: Sequence[Swing], slopes: Floats, stride_s: float
) -> Floats | None:
    """The changes that minimise the linearised cost plus a penalty on their size.

    No swing gets shorter than it may be, and none turns beyond its limit of speed.
    """
    count, steepest = len(slopes), float(np.abs(slopes).max())
    if not steepest > 0:
        return None
    fitted = swings[:count]
    requests_mps2 = np.array([swing.request_mps2 for swing in fitted])
    rooms_mps = np.array([s.limit_mps - outlook.course.coast_mps(s.end) for s in fitted])
    signs = np.sign(requests_mps2)
    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        _sparse(np.eye(count) / stride_s),
        slopes / steepest,
        _sparse(np.vstack([np.eye(count), np.tril(np.outer(signs, requests_mps2))])),
        np.array([min(s.shortest_s - s.duration_s, 0.0) for s in fitted] + [-np.inf] * count),
        np.concatenate([np.full(count, np.inf), np.maximum(signs * rooms_mps, 0)]),
        verbose=False,
        eps_abs=1e-3,
        eps_rel=1e-5,
        max_iter=600,
        adaptive_rho_interval=25,  # by default it follows the clock, and results would vary
    )
    changes_s: Floats = solver.solve(raise_error=False).x
    return changes_s if np.all(np.abs(changes_s) < 1e3) else None
