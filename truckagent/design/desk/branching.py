"""The `global` method: branch and bound in HiGHS.

Squaring the lag's equation and summing gives, exactly,

    Σa² = Σu² - p/(1-p) a(N)² - p/(1-p)² Σ(a(k) - a(k-1))²

so the only term that is not concave is u². Binaries choose the band in which each block's request
lies, and u² is replaced by the band's chord; the concave terms are replaced by tangents. Both can
only overstate the excitation, so the optimum of the MILP bounds every profile on the grid. Each
band carries its own copy of the state, which keeps the relaxation from mixing an endless rise with
an endless fall.
"""

import time
from typing import NamedTuple

import highspy
import numpy as np

from truckagent.design.desk.blocks import Blocks
from truckagent.design.linear import INF, Program, solution_of
from truckagent.design.plan import SAMPLE_S
from truckagent.design.profile import Floats, Ints, Model

BANDS = (2, 4)  # the finer is tried if the coarser leaves a gap and some time
TANGENTS = 9


class _Copies(NamedTuple):
    """Columns of a state that is multiplied by the share of the flow that passes through it."""

    share: Ints
    accel: Ints
    speed: Ints


def branch_and_bound(
    model: Model, blocks: Blocks, to_beat: float, time_limit_s: float
) -> tuple[float, Floats | None]:
    """A cost that no profile on the grid undercuts, and the relaxation's best requests."""
    deadline_s = time.monotonic() + time_limit_s
    bound, requests = -INF, None
    for bands in BANDS:
        if bound < to_beat and (left_s := deadline_s - time.monotonic()) > 0:
            better, found = _solve(model, blocks, bands, to_beat, left_s)
            bound, requests = max(bound, better), requests if found is None else found
    return bound, requests


def _solve(
    model: Model, blocks: Blocks, bands: int, to_beat: float, time_limit_s: float
) -> tuple[float, Floats | None]:
    problem, pole, lag_s = model.problem, model.pole, model.lag_s
    count, size, span_s = blocks.count, blocks.samples, blocks.span_s
    # One copy for each block, band before and band now; one more to stop after each band.
    block, _, band = np.indices((count, bands, bands)).reshape(3, -1)
    last = np.arange(count).repeat(bands)
    brake, drive = blocks.bounds[2:, block]
    least, most = (brake + (drive - brake) * (band + edge) / bands for edge in (0, 1))
    samples = size * (1 + last)
    program = Program()
    held, stopped = _copies(program, len(block)), _copies(program, len(last))
    request = program.columns(len(block), -INF, INF)
    _within(program, held.share, least, most, (request, 1))
    before = np.c_[np.full(2, model.start_mps), blocks.bounds[:2]]
    _within(program, held.share, *before[:, block], (held.speed, 1))
    _within(program, stopped.share, *blocks.bounds[:2, last], (stopped.speed, 1))
    _within(program, held.share, *(model.loosest[2:] * (block > 0)[:, None]).T, (held.accel, 1))
    _within(program, stopped.share, *model.loosest[2:], (stopped.accel, 1))
    if not problem.paper:
        coast = (stopped.speed, 1.0), (stopped.accel, lag_s)
        _within(program, stopped.share, *blocks.bounds[:2, last], *coast)

    may_stop = [model.most_excitation(count) >= problem.target for count in samples.tolist()]
    program.rows(0, np.array(may_stop, float), (stopped.share, 1))

    decay = pole**size
    carried_s = lag_s * (1 - decay)
    after = (
        [(held.share, 1.0)],
        [(held.accel, decay), (request, 1 - decay)],
        [(held.speed, 1.0), (held.accel, carried_s), (request, span_s - carried_s)],
    )
    into = [np.arange(len(block)).reshape(count, bands, bands)[:, k].ravel() for k in range(bands)]
    nothing = program.columns(1, 0, 0).repeat(bands)
    for part, terms in enumerate(after):
        arriving = [(columns[copies], weight) for columns, weight in terms for copies in into]
        leaving = [(np.r_[held[part][bands**2 + k :: bands], nothing], -1) for k in range(bands)]
        program.rows(0, 0, *arriving, *leaving, (stopped[part], -1))
    chosen = program.columns(len(last), 0, 1, integer=True)
    program.rows(0, 0, (chosen, -1), *((held.share[copies], 1) for copies in into))
    program.row(1, 1, (held.share[:bands], 1))
    program.row(0, 0, (held.share[bands : bands**2], 1))

    low, high = model.loosest[2:]
    gains = model.loosest[0] - model.start_mps, model.loosest[1] - model.start_mps
    turn = _square(program, held.share, (least - high, most - low), (request, 1), (held.accel, -1))
    final = _square(program, stopped.share, (low, high), (stopped.accel, 1))
    excitation = [
        (request, size * (least + most)),
        (held.share, -size * least * most),
        (turn, -pole * (1 - decay**2) / (1 - pole**2)),
        (final, -pole / (1 - pole)),
    ]
    if not problem.paper:
        gain = (stopped.speed, 1.0), (stopped.share, -model.start_mps)
        mean = _square(program, stopped.share, gains, *gain, tangents=3 * TANGENTS)
        excitation.append((mean, -1 / SAMPLE_S**2 / samples))
    late_s = lag_s + SAMPLE_S / 2
    distance = [
        (held.speed, span_s),
        (held.accel, span_s * lag_s - late_s * carried_s),
        (request, span_s * (span_s + SAMPLE_S) / 2 - late_s * (span_s - carried_s)),
    ]
    program.row(problem.target, INF, *excitation)
    program.row(-INF, problem.distance_limit_m, *distance)
    spent = {"time": [(held.share, span_s)], "distance": distance, "accuracy": excitation}
    cost = program.columns(1, -INF, to_beat, 1.0)
    program.row(
        0, 0, *spent[problem.objective], (cost, 1 if problem.objective == "accuracy" else -1)
    )

    highs = program.solver(time_limit=time_limit_s, mip_rel_gap=1e-3)
    highs.run()
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return to_beat, None
    trusted = status in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit)
    bound = min(to_beat, highs.getInfo().mip_dual_bound) if trusted else -INF
    if (solution := solution_of(highs)) is None:
        return bound, None
    used = round(solution[held.share].sum())
    return bound, solution[request].reshape(count, -1).sum(axis=1)[:used].repeat(size)


def _copies(program: Program, count: int) -> _Copies:
    share = program.columns(count, 0, 1)
    return _Copies(share, program.columns(count, -INF, INF), program.columns(count, -INF, INF))


def _within(
    program: Program,
    share: Ints,
    least: Floats | float,
    most: Floats | float,
    *terms: tuple[Ints, float],
) -> None:
    program.rows(0, INF, *terms, (share, -least))
    program.rows(-INF, 0, *terms, (share, -most))


def _square(
    program: Program,
    share: Ints,
    extent: tuple[Floats | float, Floats | float],
    *terms: tuple[Ints, float],
    tangents: int = TANGENTS,
) -> Ints:
    """Columns that lie above tangents to the square of the terms' sum."""
    square = program.columns(len(share), 0, INF)
    for point in np.linspace(*extent, tangents):
        slopes = ((columns, -2 * point * weight) for columns, weight in terms)
        program.rows(0, INF, (square, 1), (share, point**2), *slopes)
    return square
