"""Which load is on the truck: rival accounts of the driving, weighed against each other.

This is Bayesian online change-point detection (Adams and MacKay, 2007). Each stop adds an account
in which the load changed there, and each window one in which it began or ceased to drain.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from truckagent.estimation.factors.driving import Evidence, Tally
from truckagent.estimation.loads.drain import Trend, carried
from truckagent.estimation.loads.hypotheses import Account, Change, Load, Reading
from truckagent.estimation.loads.stops import Stop
from truckagent.estimation.result.estimate import MIN_VALID_S, Estimate, Target

Judge = Callable[[Tally], Estimate]

_ACCOUNTS = 8
_NEGLIGIBLE = 1e-6
_UNSEEN_CHANGE = 1e-4  # chances for each window: a jump with no stop,
_DRAIN_BEGINS = 0.005  # a drain that nothing hints at,
_HINTED_DRAIN_BEGINS = 0.2  # one while the power take-off runs or the axle weights move,
_DRAIN_ALTERS = 0.05  # and its end, or another rate
_CERTAIN = 0.995  # a load is finished at once,
_LIKELY = 0.6  # or when no more can be learned of it: a load missed is as bad as one split
_CLEAR_PLACE = 0.7  # of that certainty must lie on one stop
# Driving bears a mass out once it has raised the odds of no change this much, and to this chance.
_BORNE_OUT = (2.5, 0.6)
_FAIR_RIVAL = 0.1  # of the best account's weight
_SCATTER_MEMORY = 12  # windows
_LONGEST_DRAIN_S = 600.0  # a rate is not carried further than this beyond its evidence
_MAY_HAVE_CHANGED = "the load may have changed a little: more driving will tell"


@dataclass(frozen=True)
class Window:
    """Evidence, and what happened since the window before."""

    evidence: Evidence
    middle_s: float  # of the driving that told something,
    told_s: float  # and its end
    start: Stop  # the place where it began
    stop: Stop | None = None
    hinted: bool = False


@dataclass(frozen=True)
class Loads:
    """Immutable, so that a window that is still open can be tried without being kept."""

    min_change_kg: float
    accounts: tuple[Account, ...] = ()
    finished: int = 0
    stops: int = 0
    barrier: int = 0  # nothing from before this stop is offered again
    chance: float = 0.0  # of a change at the last stop, before any driving
    scatter: float = 1.0  # χ² a window, lately
    middle_s: float = 0.0
    told_s: float = 0.0

    @cached_property
    def weights(self) -> list[float]:
        logs = np.array([account.log_weight for account in self.accounts])
        return list(np.exp(logs - np.logaddexp.reduce(logs)).tolist())

    def plus(self, window: Window, judge: Judge) -> tuple["Loads", list[Load]]:
        """With the loads that this window shows to be finished."""
        evidence, stop = window.evidence, window.stop
        dated = replace(self, middle_s=window.middle_s, told_s=window.told_s)
        if not self.accounts or len(self.accounts[0].tally.weighted) > len(evidence.shared) + 1:
            first = Account(Tally().plus(evidence), window.start, since=self.stops)
            return replace(dated, accounts=(first,)), []
        scatter = max(self.scatter, 1.0)
        driven_s = max(window.middle_s - self.middle_s - (stop.stood_s if stop else 0.0), 0.0)
        change = stop or replace(window.start, chance=_UNSEEN_CHANGE, why="the mass jumped")
        stops = self.stops + bool(stop)
        unchanged = math.log1p(-change.chance)
        moved = [
            account.after(min(driven_s, _LONGEST_DRAIN_S))
            for account in (*self.accounts, *self._drains(window.hinted, judge))
        ]
        accounts = [account.plus(evidence, scatter, unchanged) for account in moved]
        accounts.append(self._changed(change, stops, evidence, judge))
        best = max(range(len(accounts)), key=lambda place: accounts[place].log_weight)
        if best < len(moved):
            difference, sd = moved[best].misfit(evidence)
            squared = min((difference / sd) ** 2, 9 * scatter)
            dated = replace(
                dated, scatter=self.scatter + (squared - self.scatter) / _SCATTER_MEMORY
            )
        loads = replace(
            dated,
            accounts=tuple(accounts),
            stops=stops,
            barrier=stops if change.forced else self.barrier,
            chance=stop.chance if stop else self.chance,
        )
        return loads.pruned(_ACCOUNTS)._finish()

    def _changed(self, stop: Stop, since: int, evidence: Evidence, judge: Judge) -> Account:
        parent = self._leader
        *ended, before = self._concluded(stop, judge)
        log_total = float(np.logaddexp.reduce([one.log_weight for one in self.accounts]))
        return Account(
            carried(parent.present, max(self.scatter, 1.0)).plus(evidence),
            began=stop,
            log_fit=log_total + math.log(stop.chance),
            since=since,
            ended=tuple(ended),
            change=Change(before, parent.mass_kg, parent.own_variance),
        )

    def _drains(self, hinted: bool, judge: Judge) -> list[Account]:
        """Accounts in which the best one's mass begins or ceases to move."""
        best = self.accounts[int(np.argmax(self.weights))].settled(self.min_change_kg)
        chance = _HINTED_DRAIN_BEGINS if hinted else _DRAIN_BEGINS
        steady = replace(
            best,
            tally=best.present,
            trend=None,
            log_fit=best.log_fit + math.log(_DRAIN_ALTERS if best.trend else chance),
            start_mass_kg=best.start_mass_kg or judge(best.present).mass_kg,
        )
        return [replace(steady, trend=Trend()), *([steady] if best.trend else [])]

    def pruned(self, count: int) -> "Loads":
        """The likeliest accounts, and always one of the driving since the last stop alone."""
        ranked = sorted(zip(self.weights, self.accounts, strict=True), key=lambda pair: -pair[0])
        latest = next(account for _, account in ranked if account.since == self.stops)
        others = [one for weight, one in ranked if one is not latest and weight > _NEGLIGIBLE]
        return replace(self, accounts=(*others[: count - 1], latest))

    def _by_history(self, depth: int | None) -> dict[tuple[float, ...], list[int]]:
        groups = defaultdict(list)
        for place, account in enumerate(self.accounts):
            history = account.history(self.min_change_kg)[:depth]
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
        kept = [self.accounts[place] for place in places]
        kept = [one if one.ended else one.settled(self.min_change_kg) for one in kept]
        if all(account.since != self.stops for account in kept):
            return self, []
        load = replace(kept[0].ended[0], number=self.finished + 1)
        accounts = tuple(replace(account, ended=account.ended[1:]) for account in kept)
        loads, more = replace(self, accounts=accounts, finished=load.number)._finish()
        return loads, [load, *more]

    @cached_property
    def _leader(self) -> Account:
        """The plainest account that fits about as well as any."""
        groups = self._by_history(None)
        length = max(
            count
            for count in range(max(map(len, groups)) + 1)
            if sum(self._weight_of(groups[key]) for key in groups if len(key) >= count) >= _LIKELY
        )
        places = max((groups[key] for key in groups if len(key) == length), key=self._weight_of)
        least = _FAIR_RIVAL * max(self.weights[place] for place in places)
        fair = [self.accounts[place] for place in places if self.weights[place] >= least]
        plainest = min(
            fair,
            key=lambda one: (bool(one.trend), one.since, bool(one.start_mass_kg), -one.log_fit),
        )
        return plainest.settled(self.min_change_kg)

    def _concluded(self, end: Stop, judge: Judge) -> list[Load]:
        leader = self._leader
        tally = leader.present
        load = Load(leader.began, end, judge(tally), Reading.of(tally), leader.start_mass_kg)
        return [*leader.ended, load]

    def unfinished(self, end: Stop, judge: Judge) -> list[Load]:
        """The loads that are not yet finished, as they would stand if the driving ended here."""
        loads = self._concluded(end, judge) if self.accounts else []
        return [replace(load, number=self.finished + n) for n, load in enumerate(loads, 1)]

    @cached_property
    def unchanged(self) -> float:
        """The chance that the last stop left the load as it was."""
        return self._weight_of([n for n, one in enumerate(self.accounts) if one.since < self.stops])

    @cached_property
    def borne_out(self) -> bool:
        """Whether driving since the last stop has shown the mass from before it."""
        driven_s = max(one.tally.duration_s for one in self.accounts if one.since == self.stops)
        gain, least = _BORNE_OUT
        raised = self.unchanged * self.chance >= gain * (1 - self.unchanged) * (1 - self.chance)
        return raised and self.unchanged >= least and driven_s >= MIN_VALID_S

    def offered(self) -> list[tuple[float, Account]]:
        """The accounts that the present mass may rest on, best first, with their shares."""
        first = self.barrier if self.borne_out else self.stops
        accounts = [account for account in self.accounts if account.since >= first]
        accounts.sort(key=lambda account: -account.log_weight)
        weights = [math.exp(one.log_weight - accounts[0].log_weight) for one in accounts]
        return [(weight / sum(weights), one) for weight, one in zip(weights, accounts, strict=True)]

    @property
    def draining(self) -> bool:
        return sum(share for share, account in self.offered() if account.trend) > 0.5

    def estimate(self, now_s: float, hinted: bool, judge: Judge, target: Target) -> Estimate:
        """The present mass, with an interval that holds whichever account is right."""
        # A drain that nothing has shown is not carried forward, or no cruise would leave a mass.
        until_s = now_s if hinted or self.draining else self.told_s
        ahead_s = min(max(until_s - self.middle_s, 0.0), _LONGEST_DRAIN_S)
        tail = (1 - target.confidence) / 2
        parts = [
            (share, judge(account.after(ahead_s).present))
            for share, account in self.offered()
            if share > tail / 5
        ]
        return parts[0][1] if len(parts) == 1 else _mixed(parts, target)


def _mixed(parts: list[tuple[float, Estimate]], target: Target) -> Estimate:
    """The median and tails of a mixture, with each part a Gaussian that has its interval."""
    tail, best = (1 - target.confidence) / 2, parts[0][1]
    sds = -NormalDist().inv_cdf(tail)
    normals = [
        (share, NormalDist(math.log(one.mass_kg), math.log1p(one.relative_error) / sds))
        for share, one in parts
        if one.mass_kg and one.relative_error
    ]
    total = sum(share for share, _ in normals)

    def quantile_kg(level: float) -> float:
        ends = [normal.inv_cdf(level) for _, normal in normals]
        low, high = min(ends), max(ends)
        while high - low > 1e-6:
            middle = (low + high) / 2
            below = sum(share * normal.cdf(middle) for share, normal in normals) < level * total
            low, high = (middle, high) if below else (low, middle)
        return math.exp(high)

    low_kg, mass_kg, high_kg = map(quantile_kg, (tail, 0.5, 1 - tail))
    error = max(high_kg / mass_kg - 1, 1 - low_kg / mass_kg)
    mixed = replace(best, mass_kg=mass_kg, interval_kg=(low_kg, high_kg), relative_error=error)
    if best.status == "valid" and error > target.relative_error:
        return replace(mixed, status="rough", reason=_MAY_HAVE_CHANGED)
    return mixed
