"""Rare, large disturbances: found one by one, each by its Bayes factor against the noise.

An event that is found gets so much variance that it no longer weighs on the mass. One that may
have gone unseen, say a step just as the force reversed, keeps its variance times its probability.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from truckagent.estimation.causes import Cause
from truckagent.estimation.samples import Floats

_MOST_EVENTS = 14  # a minute holds three switchings on average; the rest is for shifts and knocks
_NEARBY = 6  # candidates to either side that stand for the same event
# An event that is rare and large leaves a 99 % interval more often than its variance suggests.
# That fades as a window grows long enough for several, whose sum is nearer to a Gaussian.
_TAIL, _RARE_POINTS = 3.0, 24
_STANDS_OUT = 8.0  # squared σ: about the size at which a step outweighs its small prior chance
_NEGLIGIBLE = 1e-5
_AGAIN = 0.01  # the chance of a second event beside a found one, however sure the first was
_ROOM = 3.0  # on the variance of an event that was found, so that none of it is left in the fit


@dataclass(frozen=True)
class Candidates:
    """One kind of event. Neighbouring columns differ a little in time or frequency."""

    cause: Cause
    shapes: Floats  # a column for each: its effect on the points, at a typical size
    chance: Floats  # the prior probability of each
    mean: float = 0.0  # of its size, in units of the typical one
    sd: float = 1.0
    is_gridded: bool = True  # the real event may lie between two columns

    @property
    def is_step(self) -> bool:
        """Such events come and go throughout, whatever the force does."""
        return self.is_gridded and self.cause is not Cause.TANK


@dataclass(frozen=True)
class Event:
    kind: Candidates
    column: int
    size: float


@dataclass(frozen=True)
class Events:
    found: list[Event]
    factors: Floats  # their covariance is factors @ factors.T
    # The same for those that may have gone unseen. It is kept out of the fit of the other noise,
    # which it would soak up.
    unseen: Floats
    causes: list[Cause]  # of each column of both
    unseen_sizes: Floats  # for each kind, the σ of all that may have gone unseen


def _beyond_noise(kind: Candidates, energy: Floats) -> float:
    """Steps too small to stand out anywhere are in the fitted noise, and must not count twice."""
    usual = max(float(np.median(energy)), 0.0)
    return usual / (usual + _STANDS_OUT) if kind.is_step else 1.0


def find_events(observed: Floats, precision: Floats, kinds: Sequence[Candidates]) -> Events:
    """`precision` is that of the other noise, blind to whatever else is being fitted."""
    shapes = np.concatenate([kind.shapes for kind in kinds], axis=1)
    counts = [len(kind.chance) for kind in kinds]
    kind_of, firsts = np.repeat(np.arange(len(kinds)), counts), np.cumsum([0, *counts])
    log_prior = np.log(np.concatenate([kind.chance for kind in kinds]))
    mean, variance = np.repeat([(kind.mean, kind.sd**2) for kind in kinds], counts, axis=0).T
    precision, weighted = precision.copy(), precision @ shapes
    energy, match = np.einsum("ij,ij->j", shapes, weighted), observed @ weighted
    beyond_noise = np.repeat([*map(_beyond_noise, kinds, np.split(energy, firsts[1:-1]))], counts)
    found: list[Event] = []
    columns: list[Floats] = []
    causes: list[Cause] = []
    spread = np.zeros(len(log_prior))  # variance left on the candidates themselves

    while True:
        widening = 1 + variance * np.maximum(energy, 0.0)
        pull = match - mean * energy
        size = mean + variance * pull / widening
        square = size**2 + variance / widening
        log_odds = log_prior + mean * (match - mean * energy / 2)
        log_odds += (variance * pull**2 / widening - np.log(widening)) / 2
        best = int(log_odds.argmax())
        kind, first, stop = kinds[kind_of[best]], firsts[kind_of[best]], firsts[kind_of[best] + 1]
        reach = _NEARBY if kind.is_gridded else 0
        near = slice(max(best - reach, first), min(best + reach + 1, stop))
        shares = np.exp(log_odds[near] - log_odds[best])
        if log_odds[best] + np.log(shares.sum()) < 0 or len(found) == _MOST_EVENTS:
            break
        found.append(Event(kind, int(best - first), float(size[best])))
        spread[near] += shares / shares.sum() * square[near]
        log_prior[near] = np.minimum(log_prior[near], np.log(_AGAIN))
        middle = shapes[:, best]
        new = [middle * (_ROOM * square[best]) ** 0.5]
        if kind.is_gridded:
            before, after = shapes[:, max(best - 1, first)], shapes[:, min(best + 1, stop - 1)]
            new += [size[best] * (after - before) / 3, size[best] * (after - 2 * middle + before)]
        for column in new:
            seen = precision @ column
            seen /= (1 + max(float(column @ seen), 0.0)) ** 0.5
            overlap = seen @ shapes
            precision -= np.outer(seen, seen)
            energy -= overlap**2
            match -= (seen @ observed) * overlap
        columns += new
        causes += [kind.cause] * len(new)

    tail = 1 + (_TAIL - 1) * min(_RARE_POINTS / len(observed), 1.0)
    unseen = np.minimum(tail * np.exp(np.minimum(log_odds, 0.0)), 1.0) * square * beyond_noise
    near_found, maybe = np.flatnonzero(spread > _NEGLIGIBLE), np.flatnonzero(unseen > _NEGLIGIBLE)
    return Events(
        found,
        np.column_stack([*columns, shapes[:, near_found] * spread[near_found] ** 0.5]),
        shapes[:, maybe] * unseen[maybe] ** 0.5,
        causes + [kinds[one].cause for one in kind_of[np.concatenate([near_found, maybe])]],
        np.sqrt(np.add.reduceat(unseen, firsts[:-1])),
    )
