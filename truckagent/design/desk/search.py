"""Dynamic programming that finds a profile's shape.

All bang-bang profiles are grown forward together, a few samples at a step. Each carries its exact
state, so none is infeasible through interpolation, and a route is met where the truck really is.
Of those that fall in one cell of (request, acceleration, speed), only the best survives: the one
with the most excitation, less a price for each metre.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from truckagent.design.plan import SAMPLE_S
from truckagent.design.profile import TOLERANCE, Floats, Ints, Model

SETTLED_SHARE = 0.08  # of the request: a smaller gap to it counts as settled
MAX_PHASES = 48
LEAST_DENSITY = 0.15
MAX_STEPS = 6000  # the step grows to keep to this, as far as the window allows
FULL_WORK = 1500  # steps, beyond which the cells grow instead of the work


@dataclass(frozen=True)
class Grid:
    step: int  # samples
    speed_cells: int
    distance_cells: int
    labels: int  # the cells widen while more profiles than this survive
    hold: int  # steps for which a new request is held
    strongest_mps2: float  # a stronger request would cross the window within one hold
    releasable: bool = False  # keep the coast speed in the window all the way


def choose_grid(model: Model, samples: int, fineness: float, *, final: bool = False) -> Grid:
    """A grid for profiles of about this length, fine enough for the lag and the window.

    A `final` one also resolves what polish cannot mend: very quick swings, and the many turns of
    a narrow window, each a little early.
    """
    window_mps = float((model.rows[:, 1] - model.rows[:, 0]).min())
    strongest = float(np.abs(model.rows[:, 2:]).max())
    crossing_s = window_mps / strongest + math.sqrt(2 * model.lag_s * window_mps / strongest)
    hold_s = model.problem.min_segment_s
    step_s = min(max(model.lag_s / 6, hold_s / 10), crossing_s / 12, samples * SAMPLE_S / 120)
    if final:
        step_s = min(step_s, max(crossing_s / 60, window_mps / strongest / 25))
    else:
        step_s = max(step_s, min(0.025, crossing_s / 20, samples * SAMPLE_S / 120))
    step_s = max(step_s / fineness, min(samples * SAMPLE_S / MAX_STEPS, crossing_s / 4))
    step = max(1, round(step_s / SAMPLE_S))
    held = max(1, math.ceil(hold_s / SAMPLE_S - 1e-6))
    if held > 1:
        step = min(
            range(math.ceil(0.7 * step), math.floor(1.3 * step) + 1), key=lambda n: -held % n
        )
    hold = math.ceil(held / step)
    thrift = min(1.0, max(0.3, math.sqrt(FULL_WORK * step / samples)))
    return Grid(
        step,
        round((50 if model.by_distance else 100) * fineness * thrift),
        round(8 * fineness * thrift) if model.by_distance else 1,
        round((4500 if model.by_distance else 3000) * fineness**2 * thrift),
        hold,
        0.999 * float((model.rows[:, 1] - model.rows[:, 0]).max()) / (hold * step * SAMPLE_S),
    )


class Ends(NamedTuple):
    """The states at which a profile may stop."""

    samples: Ints
    label: Ints
    excitation: Floats
    distance_m: Floats
    turns: Ints


class _Labels(NamedTuple):
    accel: Floats
    speed: Floats
    distance: Floats
    squares: Floats
    request: Floats
    wait: Ints  # steps until the request may change
    turns: Ints


@dataclass
class Search:
    """One pass at one price of distance, in excitation for a metre."""

    model: Model
    grid: Grid
    price: float
    samples: int = 0  # how far the longest profile got
    farthest_m: float = 0.0
    best_excitation: float = 0.0
    work: int = 0  # profiles grown, over all steps
    _density: float = 1.0  # the share of the grid's cells in use
    _choices: list[tuple[NDArray[Any], int]] = field(default_factory=list)
    _ends: list[Ends] = field(default_factory=list)

    def run(
        self, max_samples: int, max_distance_m: float, least: float, enough: float, *, hurry: bool
    ) -> Ends:
        """Collect the ends with at least `least` excitation, or near the most if that is inf.

        Once one has `enough`, longer ones are given up: longer in time if `hurry`, else in road.
        """
        zero, none = np.zeros(1), np.zeros(1, np.intp)
        labels = _Labels(zero, zero + self.model.start_mps, zero, zero, zero + np.nan, none, none)
        self._cells = np.empty(0)
        while self.samples + self.grid.step <= max_samples:
            labels, may_end = self._advance(labels, max_distance_m)
            if not len(may_end):
                break
            self.samples += self.grid.step
            self.work += len(may_end)
            crowding = len(may_end) / self.grid.labels
            self._density = min(1.0, max(LEAST_DENSITY, self._density * crowding**-0.3))
            self.farthest_m = max(self.farthest_m, float(labels.distance.max()))
            excitation = labels.squares
            if not self.model.problem.paper:
                gain = (labels.speed - self.model.start_mps) / SAMPLE_S
                excitation = excitation - gain**2 / self.samples
            excitation = np.where(may_end, excitation, -1.0)
            most = float(excitation.max())
            self.best_excitation = max(self.best_excitation, most)
            self._record(labels, excitation, least if least < math.inf else None)
            if self._hopeless(max_samples, least):
                break
            if most >= enough and hurry:
                max_samples = min(max_samples, self.samples + 2 * self.grid.step + 5)
            elif most >= enough:
                shortest_m = float(labels.distance[excitation >= enough].min())
                max_distance_m = min(max_distance_m, 1.01 * shortest_m)
        empty = Ends(none[:0], none[:0], zero[:0], zero[:0], none[:0])
        return Ends(*map(np.concatenate, zip(empty, *self._ends, strict=True)))

    def requests(self, samples: int, label: int) -> Floats:
        """The requests that lead to one of the ends."""
        levels = []
        for chosen, parents in reversed(self._choices[: samples // self.grid.step]):
            level, label = divmod(int(chosen[label]), parents)
            levels.append(level)
        accel, speed, distance = np.zeros(1), np.full(1, self.model.start_mps), np.zeros(1)
        requests = []
        bounds = self._bounds(0, speed, distance)
        for index, level in enumerate(reversed(levels)):
            if self.model.varies:
                bounds = self._bounds(index * self.grid.step, speed, distance)
            requests.append(self._levels(bounds)[level])
            if self.model.by_distance:
                accel, speed, distance, _ = self._move(accel, speed, distance, requests[-1])
        return np.repeat(np.concatenate(requests), self.grid.step)

    def _hopeless(self, max_samples: int, least: float) -> bool:
        """Whether even twice the pace so far would fall short, under bounds that stay the same."""
        steady = not self.model.varies and self.samples > FULL_WORK * self.grid.step
        return steady and 2 * self.best_excitation * max_samples / self.samples < least < math.inf

    def _record(self, labels: _Labels, excitation: Floats, least: float | None) -> None:
        if least is None:
            least = 0.97 * self.best_excitation
            while self._ends and self._ends[0].excitation.max() < least:
                del self._ends[0]
        index = np.flatnonzero(excitation >= least)
        if len(index):
            samples = np.full(len(index), self.samples)
            found = excitation[index], labels.distance[index], labels.turns[index]
            self._ends.append(Ends(samples, index, *found))

    def _bounds(self, samples: int, speed: Floats, distance: Floats) -> Floats:
        """What holds throughout the next step."""
        model, step_s = self.model, self.grid.step * SAMPLE_S
        if not model.varies:
            return model.rows.T
        if model.by_time:
            first = np.array([samples * SAMPLE_S + TOLERANCE])
            last = first + step_s
        else:
            first = distance
            last = distance + step_s * (speed + step_s * max(0.0, model.rows[:, 3].max())) + 1e-6
        return model.tightest(model.row_at(first), model.row_at(last))

    def _levels(self, bounds: Floats) -> Floats:
        strongest = self.grid.strongest_mps2
        levels = np.array([[-strongest], [strongest], [0.0]])
        # Coasting only helps in waiting for a route to open, which turning to and fro also does
        # unless requests have to be held.
        count = 3 if self.model.varies and self.grid.hold > 1 else 2
        allowed: Floats = np.minimum(np.maximum(levels[:count], bounds[2]), bounds[3])
        return allowed

    def _move(
        self, accel: Floats, speed: Floats, distance: Floats, request: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Acceleration, speed, distance and added squares after one step."""
        pole, count, lag_s = self.model.pole, self.grid.step, self.model.lag_s
        step_s, decay = count * SAMPLE_S, pole**count
        gap_share = pole * (1 - decay) / (1 - pole)
        gap = accel - request
        gain = SAMPLE_S * gap_share * gap + step_s * request
        rolled = distance + step_s * (speed + lag_s * accel)
        squares = gap * (2 * gap_share * request + pole**2 * (1 - decay**2) / (1 - pole**2) * gap)
        return (
            request + decay * gap,
            speed + gain,
            rolled + step_s * (step_s + SAMPLE_S) / 2 * request - (lag_s + SAMPLE_S / 2) * gain,
            squares + count * request**2,
        )

    def _advance(self, old: _Labels, max_distance_m: float) -> tuple[_Labels, NDArray[np.bool_]]:
        """The next step's survivors, and which of them may stop there."""
        model, grid, parents = self.model, self.grid, len(old.speed)
        bounds = self._bounds(self.samples, old.speed, old.distance)
        request = self._levels(bounds)
        accel, speed, distance, squares = self._move(old.accel, old.speed, old.distance, request)
        allowed = self._allowed(old, accel, speed, bounds) & (distance <= max_distance_m)
        if grid.hold > 1:
            allowed &= (old.wait == 0) | (old.request == request)
        index = np.flatnonzero(allowed)
        if not len(index):
            return old, np.zeros(0, bool)
        level = index // parents
        parent = index - level * parents
        accel, speed, distance = accel.take(index), speed.take(index), distance.take(index)
        squares = squares.take(index) + old.squares.take(parent)
        if model.by_distance:
            bounds, request = bounds.take(parent, axis=1), request.take(index)
        else:
            request = request.take(level)
        turned = request != old.request.take(parent)
        wait = np.zeros(len(index), np.intp)
        if grid.hold > 1:
            wait = np.where(turned, grid.hold - 1, np.maximum(old.wait.take(parent) - 1, 0))
        new = _Labels(
            accel, speed, distance, squares, request, wait, old.turns.take(parent) + turned
        )

        coast = speed + model.lag_s * accel
        outside = (coast < bounds[0] - TOLERANCE / 2) | (coast > bounds[1] + TOLERANCE / 2)
        cell = self._cell(new, level, coast) * 3 + self._zone(accel, coast, outside, bounds)
        kept = self._best_in_each(cell, self._score(new, coast, bounds))
        self._choices.append((index[kept].astype(np.min_scalar_type(3 * parents)), parents))
        may_end = (wait == 0) if model.problem.paper else (wait == 0) & ~outside
        return _Labels._make(values.take(kept) for values in new), may_end.take(kept)

    def _allowed(
        self, old: _Labels, accel: Floats, speed: Floats, bounds: Floats
    ) -> NDArray[np.bool_]:
        slowest, fastest = bounds[0] - TOLERANCE / 2, bounds[1] + TOLERANCE / 2
        allowed: NDArray[np.bool_] = (speed >= slowest) & (speed <= fastest)
        if self.grid.releasable:
            coast = speed + self.model.lag_s * accel
            allowed &= (coast >= slowest) & (coast <= fastest)
        elif self.grid.step > 1:
            # The speed peaks within the step where the acceleration changes sign. The chord of
            # the acceleration lies outside its curve, so this errs on the safe side.
            level, parent = np.nonzero(old.accel * accel < 0)
            before, half_s = old.accel[parent], self.grid.step * SAMPLE_S / 2
            peak = old.speed[parent] + half_s * before**2 / (before - accel[level, parent])
            row = parent if self.model.by_distance else 0
            allowed[level, parent] &= (peak >= slowest[row]) & (peak <= fastest[row])
        if self.model.varies:
            allowed &= (old.speed >= slowest) & (old.speed <= fastest)
            first = accel if self.grid.step == 1 else old.accel
            allowed &= (first >= bounds[2] - TOLERANCE / 2) & (first <= bounds[3] + TOLERANCE / 2)
        return allowed

    def _cell(self, new: _Labels, level: Ints, coast: Floats) -> Ints:
        """Cells are small enough that a held request leaves its cell at every step.

        Otherwise newcomers could displace a profile for ever before it got across.
        """
        model, grid, request = self.model, self.grid, new.request
        span = float((model.rows[:, 3] - model.rows[:, 2]).max())
        size = np.maximum(np.abs(request), 0.02 * span)
        # The gap to the request shrinks by the same factor at each step.
        fade = grid.step * -math.log(max(model.pole, 0.01))
        gap = np.log(np.maximum(np.abs(new.accel - request) / (SETTLED_SHARE * size), 1.0))
        settling = np.ceil(gap / fade).astype(np.intp)
        phase = settling
        if settling.max() > MAX_PHASES:  # a slow truck: count only the phases that occur
            phase = (np.cumsum(np.bincount(settling) > 0) - 1)[settling] + (settling > 0)
        if grid.hold > 1:
            phase = np.where(new.wait > 0, phase.max() + new.wait, phase)
        phase = phase * 3 + level

        speed_cells = math.ceil(grid.speed_cells * self._density)
        share = _share(new.speed)
        # Finer at low speed, where a short road is won.
        across = speed_cells / 2 * (share + np.sqrt(share))
        settled = (settling == 0) & (new.wait == 0)
        stride = np.minimum(size * grid.step * SAMPLE_S, np.ptp(coast) / speed_cells + 1e-9)
        along = ((coast - coast.min()) / (0.999 * stride)).astype(np.intp)
        coarse = (phase + 3) * (speed_cells + 1) + across.astype(np.intp)
        cell = np.where(settled, coarse.max() + 1 + along * 3 + level, coarse)
        if model.by_distance:
            distance_cells = math.ceil(grid.distance_cells * math.sqrt(self._density))
            stretch = (_share(new.distance) * distance_cells).astype(np.intp)
            cell = cell * distance_cells + stretch
        return cell

    def _zone(
        self, accel: Floats, coast: Floats, outside: NDArray[np.bool_], bounds: Floats
    ) -> Ints:
        """0 if safe to release, 1 if a prompt reversal keeps the window, 2 if nothing does.

        The zones do not compete, since the bolder state always looks better for a while.
        """
        zone = outside.astype(np.intp)
        index = np.flatnonzero(outside)
        if len(index):
            slowest, fastest, brake, drive = bounds[:, index] if self.model.by_distance else bounds
            accel = accel[index]
            back = np.maximum(np.where(accel > 0, -brake, drive), 1e-9)
            turn_s = np.log1p(np.abs(accel) / back) * SAMPLE_S / -math.log(self.model.pole)
            peak = coast[index] - np.sign(accel) * back * turn_s
            zone[index] += (peak < slowest) | (peak > fastest)
        return zone

    def _score(self, new: _Labels, coast: Floats, bounds: Floats) -> Floats:
        """Excitation less the price of distance, with what the state itself is worth taken out.

        At full requests a² = (max + min) a - max min, so speed gained has been paid for in
        excitation and will be paid back. The lag's cost is charged at the turn, all at once.
        """
        pole, lag_s, request = self.model.pole, self.model.lag_s, new.request
        gap = new.accel - request
        to_come = gap * (2 * lag_s / SAMPLE_S * request + pole**2 / (1 - pole**2) * gap)
        worth = (bounds[2] + bounds[3]) / SAMPLE_S
        if self.model.by_distance:
            worth = worth.mean()
        road = new.distance + lag_s * new.speed
        score: Floats = new.squares + to_come - worth * coast - self.price * road
        return score

    def _best_in_each(self, cell: Ints, score: Floats) -> Ints:
        if (size := int(cell.max()) + 1) > len(self._cells):
            self._cells = np.empty(2 * size)
        cells = self._cells
        cells[cell] = -np.inf
        np.maximum.at(cells, cell, score)
        best = np.flatnonzero(score == cells.take(cell))
        cell = cell.take(best)
        cells[cell] = best  # one of each tie
        kept: Ints = best[cells.take(cell) == best]
        return kept


def _share(values: Floats) -> Floats:
    """From 0 at the least to just under 1 at the greatest."""
    least = values.min()
    share: Floats = (values - least) / (values.max() - least + 1e-9)
    return share
