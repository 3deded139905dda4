"""Which load is on the truck: rival hypotheses about the driving, weighed against each other.

This is Bayesian online change-point detection (Adams and MacKay, 2007). Each stop adds a hypothesis
in which the load changed there, and each window one in which it began or ceased to drain.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from truckagent.estimation.adaptation import Adaptation
from truckagent.estimation.belief import Belief
from truckagent.estimation.factors.driving import Driving, Evidence
from truckagent.estimation.loads.habits import LEAST_CHANCE, Habits
from truckagent.estimation.loads.hypotheses import Change, Hypothesis, Load, squared_sds
from truckagent.estimation.loads.stops import Stop
from truckagent.estimation.result.estimate import Estimate, Target
from truckagent.estimation.result.mixture import mixed, moved

_HYPOTHESES = 8
_NEGLIGIBLE = 1e-6
_UNSEEN_CHANGE = 1e-4  # chances for each window: a jump with no stop,
_HINTED_DRAIN_BEGINS = 0.2  # a drain while the power take-off runs or the axle weights move,
_DRAIN_ALTERS = 0.05  # and its end, or another rate
_BETWEEN_BINS_S = 45.0  # stops that come quicker may each add a little
_GAINS_BELOW_MPS = 10.0  # a bin round, a sweeper or a truck beside a harvester averages far less
_CERTAIN = 0.995  # a load is finished at once,
_LIKELY = 0.6  # or when no more can be learned of it: a load missed is as bad as one split
_CLEAR_PLACE = 0.7  # of that certainty must lie on one stop
# Driving bears a mass out once it has raised the odds of no change this much, and to this chance.
_BORNE_OUT = (2.5, 0.6)
_FAIR_RIVAL = 0.1  # of the best hypothesis's weight
_NEAR_CHANGE = 0.1  # the chance from which a change that is not listed widens its load's interval
_SCATTER_MEMORY = 12  # windows
_LONGEST_DRAIN_S = 600.0  # a rate is not carried further than this beyond its evidence


@dataclass(frozen=True)
class Judge:
    """Turns driving into an estimate, by what tickets and the tare have shown of the level."""

    target: Target
    estimate: Callable[[Driving], Estimate]

    def __call__(self, driving: Driving) -> Estimate:
        return self.estimate(driving)


@dataclass(frozen=True)
class Window:
    """Evidence, and what happened since the window before."""

    evidence: Evidence
    middle_s: float  # of the driving that told something,
    told_s: float  # and its end
    start: Stop  # the place where it began
    stop: Stop | None = None
    hinted: bool = False
    own_weight_kg: float | None = None
    speed_mps: float = math.nan  # its mean

    def told_to(self, one: Hypothesis) -> Hypothesis:
        if self.speed_mps > _GAINS_BELOW_MPS:
            one = one.unless_gaining()
        return replace(one, own_weight_kg=self.own_weight_kg) if self.own_weight_kg else one


@dataclass(frozen=True)
class Loads:
    """Immutable, so that a window that is still open can be tried without being kept."""

    min_change_kg: float
    hypotheses: tuple[Hypothesis, ...] = ()
    finished: int = 0
    stops: int = 0
    barrier: int = 0  # nothing from before this stop is offered again
    chance: float = 0.0  # of a change at the last stop, before any driving
    scatter: float = 1.0  # χ² a window, lately
    middle_s: float = 0.0
    told_s: float = 0.0
    last_stop: Stop | None = None
    habits: Habits = field(default_factory=Habits)  # of the stops before that one
    adaptation: Adaptation = field(default_factory=Adaptation)

    @cached_property
    def weights(self) -> list[float]:
        logs = np.array([one.log_weight for one in self.hypotheses])
        return list(np.exp(logs - np.logaddexp.reduce(logs)).tolist())

    def under(self, prior: Belief) -> "Loads":
        rebased = (
            replace(one, driving=replace(one.driving, prior=prior)) for one in self.hypotheses
        )
        return replace(self, hypotheses=tuple(rebased))

    def plus(self, window: Window, prior: Belief, judge: Judge) -> tuple["Loads", list[Load]]:
        """With the loads that this window shows to be finished."""
        evidence, stop = window.evidence, window.stop
        dated = replace(self, middle_s=window.middle_s, told_s=window.told_s)
        if evidence.sensors:
            adaptation = self.adaptation.plus(evidence.sensors, evidence.duration_s)
            dated = replace(dated, adaptation=adaptation)
        if not self.hypotheses:
            first = Hypothesis(Driving(prior=prior).plus(evidence), window.start, since=self.stops)
            return replace(dated, hypotheses=(window.told_to(first),)), []
        scatter = max(self.scatter, 1.0)
        driven_s = max(window.middle_s - self.middle_s - (stop.stood_s if stop else 0.0), 0.0)
        change = stop or replace(window.start, chance=_UNSEEN_CHANGE, why="the mass jumped")
        stops = self.stops + bool(stop)
        unchanged = draining_on = math.log1p(-change.chance)
        if stop:
            dated = replace(dated, chance=stop.chance, habits=self._habits_now(), last_stop=stop)
        dated = replace(dated, habits=dated.habits.after_window(float(self.draining)))
        begins = _HINTED_DRAIN_BEGINS if window.hinted else dated.habits.drain_begins
        if stop and self.last_stop and stop.earliest_s - self.last_stop.latest_s < _BETWEEN_BINS_S:
            begins = max(begins, dated.habits.round_begins)
            draining_on = max(unchanged, math.log1p(-LEAST_CHANCE))  # the round explains the stop
        carried = [
            one.after(min(driven_s, _LONGEST_DRAIN_S))
            for one in (*self.hypotheses, *self._drains(begins, judge))
        ]
        surprises = [one.driving.surprise(evidence) for one in carried]
        hypotheses = [
            one.plus(evidence, surprise, scatter, draining_on if one.driving.drains else unchanged)
            for one, surprise in zip(carried, surprises, strict=True)
        ]
        hypotheses.append(self._changed(change, stops, dated.habits, evidence, judge))
        best = max(range(len(hypotheses)), key=lambda place: hypotheses[place].log_weight)
        if best < len(carried):
            squared = min(squared_sds(surprises[best]), 9 * scatter)
            dated = replace(
                dated, scatter=self.scatter + (squared - self.scatter) / _SCATTER_MEMORY
            )
        loads = replace(
            dated,
            hypotheses=tuple(map(window.told_to, hypotheses)),
            stops=stops,
            barrier=stops if change.forced else self.barrier,
        )
        return loads.pruned(_HYPOTHESES)._finish()

    def _habits_now(self) -> Habits:
        if self.last_stop is None:
            return self.habits
        pairs = zip(self.weights, self.hypotheses, strict=True)
        small = sum(weight * one.small for weight, one in pairs if one.since == self.stops)
        return self.habits.after(self.last_stop.length, small, max(1 - self.unchanged - small, 0.0))

    def _changed(
        self, stop: Stop, since: int, habits: Habits, evidence: Evidence, judge: Judge
    ) -> Hypothesis:
        parent = self.leader.driving
        *ended, before = self._concluded(stop, judge)
        log_total = float(np.logaddexp.reduce([one.log_weight for one in self.hypotheses]))
        return Hypothesis(
            parent.for_next_load(max(self.scatter, 1.0)).plus(evidence),
            began=stop,
            log_fit=log_total + math.log(stop.chance),
            since=since,
            ended=tuple(ended),
            change=Change(before, parent.mass_kg, parent.own_variance, habits.small_share),
        )

    def _drains(self, chance: float, judge: Judge) -> list[Hypothesis]:
        """Hypotheses in which the best one's mass begins or ceases to move."""
        best = self.hypotheses[int(np.argmax(self.weights))].settled(self.min_change_kg)
        drains = best.driving.drains
        steady = replace(
            best,
            driving=best.driving.steady(),
            log_fit=best.log_fit + math.log(_DRAIN_ALTERS if drains else chance),
            start_mass_kg=best.start_mass_kg or judge(best.driving).mass_kg,
        )
        return [replace(steady, driving=steady.driving.drained(0.0)), *([steady] if drains else [])]

    def pruned(self, count: int) -> "Loads":
        """The likeliest hypotheses, and always one of the driving since the last stop alone."""
        ranked = sorted(zip(self.weights, self.hypotheses, strict=True), key=lambda pair: -pair[0])
        latest = next(one for _, one in ranked if one.since == self.stops)
        others = [one for weight, one in ranked if one is not latest and weight > _NEGLIGIBLE]
        # A steady gain or loss takes many windows to show, and must last that long.
        draining = [one for one in others if one.driving.drains][: count // 4]
        others.sort(key=lambda one: all(one is not kept for kept in draining))
        return replace(self, hypotheses=(*others[: count - 1], latest))

    def _by_history(self, depth: int | None) -> dict[tuple[float, ...], list[int]]:
        groups = defaultdict(list)
        for place, one in enumerate(self.hypotheses):
            history = one.history(self.min_change_kg)[:depth]
            groups[tuple(load.until_s for load in history)].append(place)
        return groups

    def _weight_of(self, places: Sequence[int]) -> float:
        return sum(self.weights[place] for place in places)

    def _finish(self) -> tuple["Loads", list[Load]]:
        groups = self._by_history(1)
        unchanged = self._weight_of(groups.pop((), []))
        places = max(groups.values(), key=self._weight_of, default=[])
        if unchanged > 1 - _CERTAIN or self._weight_of(places) < _CLEAR_PLACE:
            return self, []
        kept = [self.hypotheses[place] for place in places]
        kept = [one if one.ended else one.settled(self.min_change_kg) for one in kept]
        if all(one.since != self.stops for one in kept):
            return self, []
        load = replace(kept[0].ended[0], number=self.finished + 1)
        hypotheses = tuple(replace(one, ended=one.ended[1:]) for one in kept)
        loads, more = replace(self, hypotheses=hypotheses, finished=load.number)._finish()
        return loads, [load, *more]

    @cached_property
    def leader(self) -> Hypothesis:
        """The plainest hypothesis that fits about as well as any."""
        groups = self._by_history(None)
        length = max(
            count
            for count in range(max(map(len, groups)) + 1)
            if sum(self._weight_of(groups[key]) for key in groups if len(key) >= count) >= _LIKELY
        )
        places = max((groups[key] for key in groups if len(key) == length), key=self._weight_of)
        least = _FAIR_RIVAL * max(self.weights[place] for place in places)
        fair = [self.hypotheses[place] for place in places if self.weights[place] >= least]
        best = max(fair, key=lambda one: one.log_weight)
        if best.driving.drains:  # a steady gain is plainer than a string of changes
            fair = [one for one in fair if one.since <= best.since]
        plainest = min(
            fair,
            key=lambda one: (one.driving.drains, one.since, bool(one.start_mass_kg), -one.log_fit),
        )
        return plainest.settled(self.min_change_kg)

    def _concluded(self, end: Stop, judge: Judge) -> list[Load]:
        leader = self.leader
        driving = leader.driving
        estimate = judge(driving)
        if sides := self._either_side(estimate, end):
            estimate = mixed([(1 - sum(one[0] for one in sides), estimate), *sides], judge.target)
        load = Load(leader.began, end, estimate, driving.reading, leader.start_mass_kg)
        load = replace(load, own_weight_kg=leader.own_weight_kg, uncorrected_kg=driving.mass_kg)
        return [*leader.ended, load]

    def _either_side(self, whole: Estimate, end: Stop) -> list[tuple[float, Estimate]]:
        """The masses before and after each change within the load that was nearly listed.

        A load that drains is listed with its last mass, so only those after count for it.
        """
        driving, from_s, sides = self.leader.driving, self.leader.began.until_s, []
        for weight, one in zip(self.weights, self.hypotheses, strict=True):
            if one.change and weight > _NEAR_CHANGE and from_s < one.began.until_s < end.from_s:
                later = weight * (end.from_s - one.began.until_s) / (end.from_s - from_s)
                later = weight if driving.drains else later
                sides += [
                    (weight - later, one.change.before_kg, one.change.before_variance),
                    (later, one.driving.mass_kg, one.driving.own_variance),
                ]
        return [
            (share, moved(whole, mass_kg / driving.mass_kg, variance - driving.own_variance))
            for share, mass_kg, variance in sides
            if whole.mass_kg
        ]

    def unfinished(self, end: Stop, judge: Judge) -> list[Load]:
        """The loads that are not yet finished, as they would stand if the driving ended here."""
        loads = self._concluded(end, judge) if self.hypotheses else []
        return [replace(load, number=self.finished + n) for n, load in enumerate(loads, 1)]

    @cached_property
    def unchanged(self) -> float:
        """The chance that the last stop left the load as it was."""
        return self._weight_of(
            [n for n, one in enumerate(self.hypotheses) if one.since < self.stops]
        )

    @cached_property
    def borne_out(self) -> bool:
        """Whether driving since the last stop has shown the mass from before it."""
        if self.last_stop and self.last_stop.is_vouched_for:
            return True
        gain, least = _BORNE_OUT
        raised = self.unchanged * self.chance >= gain * (1 - self.unchanged) * (1 - self.chance)
        return raised and self.unchanged >= least

    def offered(self) -> list[tuple[float, Hypothesis]]:
        """The hypotheses that the present mass may rest on, best first, with their shares."""
        first = self.barrier if self.borne_out else self.stops
        hypotheses = [one for one in self.hypotheses if one.since >= first]
        hypotheses.sort(key=lambda one: -one.log_weight)
        weights = [math.exp(one.log_weight - hypotheses[0].log_weight) for one in hypotheses]
        return [
            (weight / sum(weights), one) for weight, one in zip(weights, hypotheses, strict=True)
        ]

    @property
    def draining(self) -> bool:
        return sum(share for share, one in self.offered() if one.driving.drains) > 0.5

    def estimate(self, now_s: float, hinted: bool, judge: Judge) -> Estimate:
        """The present mass, with an interval that holds whichever hypothesis is right."""
        # A drain that nothing has shown is not carried forward, or no cruise would leave a mass.
        until_s = now_s if hinted or self.draining else self.told_s
        ahead_s = min(max(until_s - self.middle_s, 0.0), _LONGEST_DRAIN_S)
        tail = (1 - judge.target.confidence) / 2
        parts = [
            (share, judge(one.after(ahead_s).driving))
            for share, one in self.offered()
            if share > tail / 5
        ]
        return parts[0][1] if len(parts) == 1 else mixed(parts, judge.target)
