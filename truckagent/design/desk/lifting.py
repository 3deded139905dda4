"""The `sdp` method: the lifted relaxation of the paper's Appendix B, solved by SCS.

With x = (requests scaled to ±1, 1), every quantity is a quadratic form in x, and so linear in
X = x xᵀ. Dropping the rank of X leaves a semidefinite program. SCS is only approximate, so the
bound is not its objective: it is rebuilt from its multipliers with an eigenvalue check, and holds
however early SCS stopped.
"""

import math
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from truckagent.design.desk.blocks import Blocks
from truckagent.design.plan import SAMPLE_S
from truckagent.design.profile import Floats, Model, low_pass
from truckagent.errors import InputError

RANK_STEPS = 4
DRAWS = 4000
DRAWS_KEPT = 2


def require_scs() -> Any:
    try:
        import scs
    except ImportError as error:
        raise InputError("the sdp method needs SCS: pip install '.[sdp]' in a clone") from error
    return scs


class Lifted:
    """The relaxation for profiles of exactly `count` blocks."""

    def __init__(self, model: Model, blocks: Blocks, count: int) -> None:
        self.model, self.size, self.window = model, blocks.samples, blocks.bounds[:2, :count]
        problem, size = model.problem, blocks.samples
        slowest, fastest, brake, drive = blocks.bounds[:, :count]
        self.request = np.c_[np.diag((drive - brake) / 2), (drive + brake) / 2]
        one = np.eye(count + 1)[-1]
        held = self.request.repeat(size, axis=0)
        accel = np.column_stack([low_pass(column, model.pole) for column in held.T])
        speed = model.start_mps * one + SAMPLE_S * accel.cumsum(axis=0)
        distance = SAMPLE_S * (speed - SAMPLE_S * accel / 2).sum(axis=0)
        counted = accel if problem.paper else accel - accel.mean(axis=0)
        self.excitation = counted.T @ counted
        self.distance = _product(distance, one)

        ends = slice(size - 1, None, size)
        boxes = [(self.request, brake, drive), (speed[ends], slowest, fastest)]
        if model.varies:  # otherwise the bounds on the requests imply it
            boxes.append((accel[ends], brake, drive))
        if not problem.paper:
            boxes.append((speed[-1:] + model.lag_s * accel[-1:], slowest[-1:], fastest[-1:]))
        # Each form is at most 0: (value - least)(value - most).
        self.forms = [
            _product(value - least * one, value - most * one)
            for box in boxes
            for value, least, most in zip(*box, strict=True)
        ]
        self.unit = np.outer(one, one)
        if problem.max_distance_m:
            self.forms.append(self.distance - problem.max_distance_m * self.unit)
        self.target = problem.target * self.unit - self.excitation

    def most_excitation(self, deadline_s: float) -> float:
        return -self._solve(-self.excitation, self.forms, deadline_s)[0]

    def least_distance_m(self, deadline_s: float) -> float:
        return self._solve(self.distance, [*self.forms, self.target], deadline_s)[0]

    def roundings(self, deadline_s: float) -> Iterator[Floats]:
        """Requests near the relaxation's solution: random draws, then its rank pressed to one."""
        cost, forms = -self.excitation, self.forms
        if self.model.problem.objective == "distance":
            cost, forms = self.distance, [*forms, self.target]
        _, lifted = self._solve(cost, forms, deadline_s)
        if lifted is None:
            return
        mean = lifted[:-1, -1]
        sizes, axes = np.linalg.eigh(lifted[:-1, :-1] - np.outer(mean, mean))
        noise = np.random.default_rng(0).standard_normal((DRAWS, len(mean)))
        spread = noise * np.sqrt(np.maximum(sizes, 0)) @ axes.T
        draws = self._repaired(np.c_[np.sign(mean + spread), np.ones(DRAWS)])
        merit = np.sum(draws @ self.excitation * draws, axis=1)
        if self.model.problem.objective == "distance":
            met = np.minimum(merit / self.model.problem.target, 1.0)
            merit = met**2 / np.sum(draws @ self.distance * draws, axis=1)
        _, distinct = np.unique(-merit.round(9), return_index=True)
        for draw in distinct[:DRAWS_KEPT]:
            yield (self.request @ draws[draw]).repeat(self.size)
        for step in range(RANK_STEPS):
            leading = np.linalg.eigh(lifted)[1][:, -1]
            others = np.eye(len(leading)) - np.outer(leading, leading)
            pressed = _scaled([cost])[0] + 0.03 * 3**step * others
            lifted = self._solve(pressed, forms, deadline_s)[1]
            if lifted is None:
                return
        yield (self.request @ np.clip(lifted[:, -1], -1, 1)).repeat(self.size)

    def _repaired(self, draws: Floats) -> Floats:
        """With each request cut back as far as it takes to keep the coast speed in the window."""
        coast_mps, span_s = np.full(len(draws), self.model.start_mps), self.size * SAMPLE_S
        for index, (slowest, fastest) in enumerate(self.window.T):
            half, middle = self.request[index, [index, -1]]
            wanted_mps = coast_mps + span_s * (middle + half * draws[:, index])
            change = (np.clip(wanted_mps, slowest, fastest) - coast_mps) / span_s
            draws[:, index] = np.clip((change - middle) / max(half, 1e-12), -1, 1)
            coast_mps += span_s * (middle + half * draws[:, index])
        return draws

    def _solve(
        self, cost: Floats, forms: list[Floats], deadline_s: float
    ) -> tuple[float, Floats | None]:
        """A certain lower bound on the cost, and the minimiser if one was found."""
        order, scale = len(cost), float(np.linalg.norm(cost)) + 1e-300
        upper = np.triu_indices(order)
        weights = np.where(upper[0] == upper[1], 1.0, math.sqrt(2))
        stack = np.concatenate([self.unit[None], _scaled(forms)])
        # SCS gets the dual, which has a variable for each constraint instead of each entry of X.
        packed = sparse.csc_matrix((stack[:, upper[0], upper[1]] * weights).T)
        signs = sparse.eye(len(forms), len(stack), 1)
        result = require_scs().solve(
            {
                "A": -sparse.vstack([signs, packed], format="csc"),
                "b": np.r_[np.zeros(len(forms)), cost[upper] * weights / scale],
                "c": np.eye(len(stack))[0],
            },
            {"l": len(forms), "s": [order]},
            verbose=False,
            eps_abs=2e-5,
            eps_rel=2e-5,
            max_iters=4000,
            time_limit_secs=max(0.05, deadline_s - time.monotonic()),
        )
        multipliers = np.nan_to_num(result["x"])
        multipliers[1:] = np.maximum(multipliers[1:], 0)
        slack = np.linalg.eigvalsh(cost / scale + np.tensordot(multipliers, stack, 1))[0]
        bound = scale * float(order * min(0.0, slack) - multipliers[0])  # since |x|² ≤ order
        entries = result["y"][len(forms) :] / weights
        if not np.isfinite(entries).all():
            return bound, None
        lifted = np.zeros((order, order))
        lifted[upper] = lifted[upper[::-1]] = entries
        return bound, lifted


def relaxed_bound(model: Model, blocks: Blocks, to_beat: float, deadline_s: float) -> float:
    """A cost that no profile on the grid undercuts, whatever its length."""
    problem, loosest = model.problem, model.loosest
    hopes = []  # closed forms, which stand in for the lengths that there is no time to solve
    for count in range(1, blocks.count + 1):
        most = model.most_excitation(count * blocks.samples)
        time_s = count * blocks.span_s
        hope = {"time": time_s, "distance": time_s * loosest[0], "accuracy": -most}
        if most >= problem.target:
            hopes.append((hope[problem.objective], count))
    bound = to_beat
    for hope_cost, count in sorted(hopes):
        if hope_cost >= bound or time.monotonic() > deadline_s:
            return min(bound, hope_cost)
        lifted = Lifted(model, blocks, count)
        most = lifted.most_excitation(deadline_s)
        if most < problem.target:
            continue
        cost = -most if problem.objective == "accuracy" else hope_cost
        if problem.objective == "distance":
            cost = lifted.least_distance_m(deadline_s)
        bound = min(bound, max(cost, hope_cost))
    return bound


def _product(one: Floats, other: Floats) -> Floats:
    return (np.outer(one, other) + np.outer(other, one)) / 2


def _scaled(forms: list[Floats]) -> Floats:
    return np.array([form / (np.linalg.norm(form) + 1e-300) for form in forms])
