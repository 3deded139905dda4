"""The default method: search for shapes at several prices of distance, then polish the best."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from truckagent.design.desk.polish import Polisher
from truckagent.design.desk.search import Ends, Grid, Search, choose_grid
from truckagent.design.plan import SAMPLE_S
from truckagent.design.profile import Floats, Model, Profile

TIE_SAMPLES = 5  # least-time profiles this close to the fastest compete on distance
NEAR_MISS = 0.97  # of the target: polish may make up the rest
TIE_PRICE = 0.002
PRICES = (0.05, 0.15, 0.35, 0.7)  # as shares of the most excitation a metre could yield
COARSE, FINE = 0.75, 1.25  # grids: for comparing prices, and for the last pass
SHORTLIST = 4
WORTH_POLISHING = 0.025  # how far behind the best a shape may look
WORTH_CLIMBING = 0.005  # the same once polished
PRICE_OF_TIDINESS = 1e-3  # of the objective
SEARCH_BUDGET = 25_000_000  # profiles grown; only the last pass runs beyond it
POLISH_BUDGET = 25_000  # blocks; only the first shape is polished beyond it


class Shape(NamedTuple):
    promise: float  # the logarithm of the objective that polish should reach
    turns: int
    profile: Profile


class Optimiser:
    def __init__(self, model: Model, fineness: float = 1.0) -> None:
        self.model, self.problem, self.fineness = model, model.problem, fineness
        self.polisher = Polisher(model)
        slowest_mps, fastest_mps, _, _ = model.loosest
        self.crawl_mps = slowest_mps + 0.05 * min(1.0, fastest_mps - slowest_mps)
        self.grid = choose_grid(model, self._expected_samples(), COARSE * fineness)
        self.work = 0
        self.found: list[Profile] = []  # all acceptable
        self.shapes: list[Shape] = []
        self.searches: list[tuple[int, float, float]] = []  # samples, distance, excitation reached

    def solve(self) -> Profile | None:
        self._explore()
        if not self.problem.min_segment_s:  # polish would cut segments short
            for shape in self._shortlist(self.shapes):
                self.refine(shape.profile)
        return self.settle()

    def settle(self) -> Profile | None:
        """The best profile, once those that tie on time have been shortened."""
        if self.problem.objective == "time" and self.found and not self.problem.min_segment_s:
            self._break_tie()
        best, shorten = self.best(), self.problem.objective != "accuracy"
        tidied = best and self.polisher.tidy(best, shorten=shorten)
        if best and tidied and self.model.accepts(tidied):
            costs = [self.polisher.cost(profile, shorten=shorten) for profile in (tidied, best)]
            return tidied if costs[0] < costs[1] + PRICE_OF_TIDINESS else best
        return best

    def reach(self) -> tuple[float, float, float]:
        """The most excitation, time and distance that one pass gets to."""
        self._search(self.grid, self._first_price())
        samples, farthest_m, excitation = self.searches[-1]
        return excitation, samples * SAMPLE_S, farthest_m

    def best(self) -> Profile | None:
        found = self.found
        if self.problem.objective == "accuracy":
            return max(found, key=lambda profile: profile.excitation, default=None)
        if self.problem.objective == "time":
            found = [profile for profile in found if profile.samples <= self._tied_samples()]
        return min(found, key=lambda profile: profile.distance_m, default=None)

    def refine(self, profile: Profile) -> None:
        """Polish a profile, trying other lengths too."""
        if self.problem.objective == "time":
            self._hasten(profile)
        else:
            self._climb(profile, self.problem.max_samples, self.problem.objective == "distance")

    def offer(self, profile: Profile | None) -> None:
        if profile and self.model.accepts(profile):
            self.found.append(profile)

    def _expected_samples(self) -> int:
        problem, model = self.problem, self.model
        crawl_mps = model.rows[:, 0].min() + 0.2
        if problem.objective == "accuracy":
            expected_s = problem.distance_limit_m / crawl_mps
        else:
            expected_s = 1.2 * model.least_time_s()
            expected_s += 2 * model.lag_s
            if problem.objective == "distance":
                expected_s *= 1 + 1 / crawl_mps
        return max(1, round(min(problem.max_samples, expected_s / SAMPLE_S)))

    def _first_price(self) -> float:
        _, _, brake, drive = self.model.loosest
        return TIE_PRICE * max(-brake * drive, 1e-3) / SAMPLE_S / (self.crawl_mps + 0.5)

    def _explore(self) -> None:
        problem = self.problem
        promises = {TIE_PRICE: self._search(self.grid, self._first_price())}
        samples, farthest_m, excitation = self.searches[0]
        road_binds = farthest_m > 0.97 * problem.distance_limit_m
        road_matters = road_binds or self.model.by_distance
        far_short = not road_binds and excitation < problem.target / 2
        if far_short and self.work > SEARCH_BUDGET / 10:
            return
        if excitation <= 0:
            self._search(self._finer(), self._first_price())
            return
        if not road_matters and (problem.objective == "accuracy" or not self.shapes):
            self._search(self._finer(), self._first_price())
            return
        most_per_metre = excitation / (samples * SAMPLE_S) / self.crawl_mps
        only_ties = problem.objective == "time" and not road_matters
        for share in PRICES:
            promises[share] = self._search(self.grid, share * most_per_metre)
            if only_ties and promises[share] > min(promises.values()) + 0.01:
                break
        while not only_ties and share < 20 and promises[share] <= min(promises.values()) < math.inf:
            share *= 1.5
            promises[share] = self._search(self.grid, share * most_per_metre) + 1e-4
        # A higher price pays until the target slips out of reach, so look just above the best.
        best = min(promises, key=lambda share: (round(promises[share], 3), -share))
        if not only_ties and best > TIE_PRICE:
            between = math.sqrt(best * min((s for s in promises if s > best), default=2 * best))
            if self._search(self.grid, between * most_per_metre) < promises[best]:
                best = between
        self._search(self._finer(), best * most_per_metre)

    def _finer(self) -> Grid:
        return choose_grid(self.model, self._expected_samples(), FINE * self.fineness, final=True)

    def _search(self, grid: Grid, price: float) -> float:
        """One pass. Keeps its best shapes, and returns the promise of the very best."""
        if grid is self.grid and self.work > SEARCH_BUDGET:
            return math.inf
        problem = self.problem
        accuracy, hurry = problem.objective == "accuracy", problem.objective == "time"
        enough = math.inf if accuracy else problem.target
        max_samples, max_distance_m = problem.max_samples, problem.distance_limit_m
        if self.found and hurry:
            max_samples = min(max_samples, round(1.02 * self._tied_samples()) + grid.step)
        elif self.found and not accuracy:
            max_distance_m = min(max_distance_m, 1.03 * min(p.distance_m for p in self.found))
        search = Search(self.model, grid, price)
        ends = search.run(max_samples, max_distance_m, NEAR_MISS * enough, enough, hurry=hurry)
        self.work += search.work
        self.searches.append((search.samples, search.farthest_m, search.best_excitation))
        if not len(ends.label) or search.best_excitation <= 0:
            return math.inf

        def profile(end: int) -> Profile:
            return self.model.simulate(search.requests(ends.samples[end], ends.label[end]))

        promise = self._promise(ends)
        met = np.flatnonzero(ends.excitation >= problem.target * (1 + 1e-9))
        if len(met):
            cost = promise if accuracy else ends.distance_m + hurry * 1e6 * ends.samples
            self.offer(profile(met[cost[met].argmin()]))
            if hurry:
                met = met[ends.samples[met] <= ends.samples[met].min() + TIE_SAMPLES + grid.step]
                end = met[ends.distance_m[met].argmin()]
                self.shapes.append(Shape(promise[end], ends.turns[end], profile(end)))
        close = np.flatnonzero(promise < promise.min() + WORTH_POLISHING)
        close = close[np.argsort(promise[close], kind="stable")]
        _, firsts = np.unique(ends.turns[close], return_index=True)
        for end in close[np.sort(firsts)[:SHORTLIST]]:
            self.shapes.append(Shape(promise[end], ends.turns[end], profile(end)))
        return float(promise.min())

    def _promise(self, ends: Ends) -> Floats:
        """A missing share of excitation costs more than a spare one saves."""
        gained = np.log(np.maximum(ends.excitation, 1e-300))
        if self.problem.objective == "accuracy":
            return -gained
        missing = math.log(self.problem.target) - gained
        spent = ends.samples if self.problem.objective == "time" else ends.distance_m + 1e-12
        promise: Floats = np.log(spent) + np.where(missing > 0, 2.0, 0.5) * missing
        return promise

    def _shortlist(self, shapes: list[Shape]) -> Iterator[Shape]:
        """The most promising shapes that differ, for as long as the budget lasts."""
        chosen: list[Shape] = []
        spent = self.polisher.blocks_solved
        for shape in sorted(shapes, key=lambda shape: shape.promise):
            if chosen and (
                len(chosen) == SHORTLIST
                or (self.found and shape.promise > chosen[0].promise + WORTH_POLISHING)
                or self.polisher.blocks_solved > spent + POLISH_BUDGET / 2
            ):
                return
            if not any(_alike(shape, other) for other in chosen):
                chosen.append(shape)
                yield shape

    def _polish(self, profile: Profile, samples: int, shorten: bool) -> Profile | None:
        polished = self.polisher.polish(profile, samples, shorten=shorten)
        self.offer(polished)
        return polished

    def _hasten(self, profile: Profile) -> None:
        """Find the fewest samples in which this shape meets the target."""
        target, too_few = self.problem.target, 0
        enough = min((p.samples for p in self.found), default=self.problem.max_samples + 1)
        samples, spent = min(profile.samples, enough - 1), self.polisher.blocks_solved
        while too_few < samples < enough and self.polisher.blocks_solved < spent + POLISH_BUDGET:
            polished = self._polish(profile, samples, False)
            if polished and self.model.accepts(polished):
                enough = samples
            else:
                too_few = samples
            if polished and polished.distance_m <= self.problem.distance_limit_m:
                profile = polished
                samples = math.ceil(samples * target / max(polished.excitation, target / 2))
            else:
                samples = (too_few + min(enough, too_few + 4 * self.grid.step)) // 2
                if samples > profile.samples + 4 * self.grid.step:
                    return
            samples = min(max(samples, too_few + 1), enough - 1)

    def _climb(self, profile: Profile, max_samples: int, shorten: bool) -> None:
        """Polish at the lengths around a profile's own, moving on while that pays."""
        spent = self.polisher.blocks_solved
        tried: set[int] = set()
        best_cost = math.inf

        def improves(samples: int) -> bool:
            nonlocal profile, best_cost
            samples = min(max(samples, 1), max_samples)
            if samples in tried or self.polisher.blocks_solved > spent + POLISH_BUDGET / 2:
                return False
            tried.add(samples)
            polished = self._polish(profile, samples, shorten)
            cost = self.polisher.cost(polished, shorten=shorten) if polished else math.inf
            if polished is None or cost > best_cost - 1e-4:
                return False
            profile, best_cost = polished, cost
            return True

        rival_cost = min(
            (self.polisher.cost(p, shorten=shorten) for p in self.found), default=math.inf
        )
        if improves(profile.samples) and rival_cost + WORTH_CLIMBING < best_cost < rival_cost + 0.1:
            return
        for stride in (self.grid.step, -self.grid.step):
            moved = False
            while improves(profile.samples + stride):
                stride, moved = 2 * stride, True
            while abs(stride := int(stride / 2)) >= self.grid.step / 3:
                improves(profile.samples + stride)
            if moved:
                break

    def _tied_samples(self) -> int:
        fewest = min((profile.samples for profile in self.found), default=0)
        return min(fewest + TIE_SAMPLES, self.problem.max_samples)

    def _break_tie(self) -> None:
        samples = self._tied_samples()
        fastest = min(self.found, key=lambda profile: profile.samples)
        rivals = [
            shape._replace(promise=math.log(shape.profile.distance_m + 1e-12))
            for shape in self.shapes
            if shape.promise < math.log(samples + self.grid.step) + 0.003
        ]
        spent = self.polisher.blocks_solved
        self._polish(fastest, samples, True)
        tried: list[Shape] = []
        for shape in sorted(rivals, key=lambda shape: shape.promise):
            best = self.best()
            if best is None or shape.profile.distance_m > 1.02 * best.distance_m:
                break
            if self.polisher.blocks_solved > spent + POLISH_BUDGET / 2:
                break
            if not any(_alike(shape, other) for other in tried):
                tried.append(shape)
                self._polish(shape.profile, samples, True)
        if (best := self.best()) and best.samples > fastest.samples:
            self._polish(best, fastest.samples, True)


def _alike(one: Shape, other: Shape) -> bool:
    """Whether polish would take both to the same profile."""
    first, second = one.profile, other.profile
    common = min(first.samples, second.samples)
    differing = np.count_nonzero(first.request_mps2[:common] != second.request_mps2[:common])
    differing += abs(first.samples - second.samples)
    return bool(one.turns == other.turns and differing < 0.04 * common)
