"""When the truck stood or went unseen, and how likely each stop is to have changed the load."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from truckagent.estimation.loads.habits import LEAST_CHANCE, Habits, length_class
from truckagent.estimation.samples import STEP_S, Rejection, Samples

ROLLING_MPS = 0.3
_STANDING = 50  # samples at rest that make a stop; less may be one bad frame
UNSEEN_S = 5.0  # out of sight for this long, the truck may have stopped and tipped
_TOP_MPS = 70.0  # anything faster is a garbled frame
# The chance of a change grows from the first figure to the second over `loading_stop_s`.
_CHANCE = (0.1, 0.35)
_HINTED_CHANCE = 0.8
_VOUCHED_CHANCE = 0.001  # a word can be wrong, so driving still checks it
_AXLES_READ_S = 4.0  # before driving off; nothing is loaded or tipped in less
_SAME_AXLES = 0.2  # of the chance is left: the axles that are weighed may not be all
_HINT_SLACK_S = 2.0
_APPROACH_S = 20.0
_KEPT = 32  # stops and hints since the last driving that told something

HintKind = Literal["power take-off", "axle weights", "trailer", "same axle weights", "unchanged"]
STOOD = "the truck stood or was out of sight, and may have been loaded or unloaded"
_HINTED: dict[HintKind, str] = {
    "power take-off": "the power take-off ran, so the truck may have been loaded or unloaded",
    "axle weights": "the axle weights changed, so the truck may have been loaded or unloaded",
    "trailer": "a trailer was coupled or dropped",
}


@dataclass(frozen=True)
class Hint:
    """Something that speaks for a change of load, or against. It is never proof."""

    kind: HintKind
    from_s: float
    until_s: float

    @property
    def means_change(self) -> bool:
        return self.kind in _HINTED


@dataclass(frozen=True)
class OwnWeight:
    """The whole truck's mass, as its own sensors give it."""

    time_s: float
    mass_kg: float


@dataclass(frozen=True)
class Stop:
    """One stop, or several with nothing weighed between them, dated by the likeliest."""

    from_s: float
    until_s: float
    odometer_m: float
    earliest_s: float  # when the first of them began
    latest_s: float  # when the last of them ended
    stood_s: float = 0.0
    chance: float = 0.0  # that the load changed
    why: str = STOOD
    forced: bool = False  # the user wants nothing from before it
    length: int | None = None  # its class in `Habits`, unless a hint rated it

    @property
    def is_vouched_for(self) -> bool:
        return 0 < self.chance < LEAST_CHANCE * _SAME_AXLES

    @classmethod
    def at(cls, time_s: float, odometer_m: float) -> "Stop":
        return cls(time_s, time_s, odometer_m, time_s, time_s)

    def lasting(self, until_s: float) -> "Stop":
        return replace(self, until_s=until_s, latest_s=until_s, stood_s=until_s - self.from_s)

    def joined(self, later: "Stop") -> "Stop":
        likelier = max(self, later, key=lambda stop: (stop.chance, stop.until_s - stop.from_s))
        either = 1 - (1 - self.chance) * (1 - later.chance)
        return replace(
            likelier,
            earliest_s=self.earliest_s,
            latest_s=later.latest_s,
            stood_s=self.stood_s + later.stood_s,
            # A queue is many stops, and no likelier to change the load than a loading bay.
            chance=max(min(either, 0.5) * (either > LEAST_CHANCE), self.chance, later.chance),
            forced=self.forced or later.forced,
        )


@dataclass
class Journey:
    """The truck's motion, and the stops since driving last told something of the mass."""

    began_s: float | None = None
    moved_s: float | None = None  # when the truck was last seen rolling
    odometer_m: float = 0.0
    stops: list[Stop] = field(default_factory=list)
    hints: list[Hint] = field(default_factory=list)
    stopped: bool = False  # the last of `stops` is still going on
    rested: int = 0  # samples seen at rest since `moved_s`
    own_weights: tuple[OwnWeight, ...] = ()

    def follow(self, samples: Samples) -> None:
        """Samples that are all rolling, or all not, with no gap that could hide a stop."""
        time_s = samples.time_s
        if not is_rolling(samples[:1])[0]:
            seen = int(np.count_nonzero(np.isfinite(samples.speed_mps)))
            self.rested = min(self.rested + seen, _STANDING)
            self.wait(float(time_s[-1]))
            return
        if self.stopped:
            self.stops[-1] = self.stops[-1].lasting(float(time_s[0]))
        if self.began_s is None:
            self.began_s = float(time_s[0])
        self.moved_s, self.stopped, self.rested = float(time_s[-1]), False, 0
        self.odometer_m += STEP_S * float(samples.speed_mps[samples.speed_mps < _TOP_MPS].sum())

    def wait(self, now_s: float) -> None:
        """The truck has not been seen to move up to `now_s`."""
        if self.stopped or self.moved_s is None:
            return
        if self.rested >= _STANDING or now_s - self.moved_s >= UNSEEN_S:
            self._note(Stop.at(self.moved_s, self.odometer_m))
            self.stopped = True

    def force(self, why: str) -> None:
        if self.stopped:
            self.stops[-1] = replace(self.stops[-1], why=why, forced=True)
        elif self.moved_s is not None:
            self._note(replace(Stop.at(self.moved_s, self.odometer_m), why=why, forced=True))

    def unforce(self) -> None:
        """Takes back each `force` that no driving has yet followed up."""
        going_on = self.stops[-1] if self.stopped else None
        self.stops = [
            replace(stop, why=STOOD, forced=False)
            for stop in self.stops
            if not stop.forced or stop.latest_s > stop.earliest_s or stop is going_on
        ]

    def _note(self, stop: Stop) -> None:
        if len(self.stops) >= _KEPT:
            self.stops[:2] = [self.stops[0].joined(self.stops[1])]
        self.stops.append(stop)

    def hint(self, hint: Hint | OwnWeight) -> None:
        if isinstance(hint, OwnWeight):
            self.own_weights = (*self.own_weights[1 - _KEPT :], hint)
            return
        for place, known in enumerate(self.hints):
            if known.kind == hint.kind and hint.from_s - known.until_s < _HINT_SLACK_S:
                self.hints[place] = replace(known, until_s=max(known.until_s, hint.until_s))
                return
        self.hints = [*self.hints[1 - _KEPT :], hint]

    def stop_before(self, time_s: float, loading_stop_s: float, habits: Habits) -> Stop | None:
        """All stops that began before then, as one. One that still goes on counts up to then."""
        joined = None
        for stop in self.stops:
            if stop.from_s < time_s:
                rated = self._rated(stop, time_s, loading_stop_s, habits)
                joined = joined.joined(rated) if joined else rated
        return joined

    def _rated(self, stop: Stop, now_s: float, loading_stop_s: float, habits: Habits) -> Stop:
        for hint in self.hints:
            if not hint.means_change:
                continue
            during = (
                hint.from_s <= stop.latest_s + _HINT_SLACK_S and hint.until_s >= stop.earliest_s
            )
            # One that runs on the road too, as a mixer's does, says nothing of this stop.
            always = hint.kind == "power take-off" and hint.from_s < stop.earliest_s - _APPROACH_S
            if during and not always:
                why = stop.why if stop.forced else _HINTED[hint.kind]
                return replace(stop, chance=_HINTED_CHANCE, why=why)
        if stop.forced:
            return replace(stop, chance=_CHANCE[1])
        going_on = self.stopped and stop is self.stops[-1] and stop.latest_s == stop.from_s
        until_s = now_s if going_on else stop.latest_s
        if self._covered("unchanged", stop.earliest_s, until_s):
            return replace(stop, chance=_VOUCHED_CHANCE)
        share = stop.stood_s / loading_stop_s
        length = length_class(share)
        chance = habits.chance(length, _CHANCE[0] + min(share, 1.0) * (_CHANCE[1] - _CHANCE[0]))
        if self._covered("same axle weights", until_s, max(until_s - _AXLES_READ_S, stop.from_s)):
            return replace(stop, chance=_SAME_AXLES * chance)
        return replace(stop, chance=chance, length=length)

    def _covered(self, kind: HintKind, from_s: float, until_s: float) -> bool:
        return any(
            hint.kind == kind and hint.from_s <= from_s and hint.until_s >= until_s
            for hint in self.hints
        )

    def own_weight_kg(self, from_s: float, until_s: float) -> float | None:
        told = [one.mass_kg for one in self.own_weights if from_s <= one.time_s <= until_s]
        return told[-1] if told else None

    def hinted_between(self, from_s: float, until_s: float) -> bool:
        return any(
            hint.means_change and hint.from_s < until_s and hint.until_s > from_s
            for hint in self.hints
        )

    def forget_before(self, time_s: float) -> None:
        self.stops = [stop for stop in self.stops if stop.from_s >= time_s]
        self.hints = [hint for hint in self.hints if hint.until_s >= time_s]


def is_rolling(samples: Samples) -> np.ndarray:
    # With no speed at all, as in a table without that column, usable samples mean motion.
    blind = np.isnan(samples.speed_mps) & (samples.rejected == Rejection.ACCEPTED)
    rolling: np.ndarray = (np.abs(samples.speed_mps) > ROLLING_MPS) | blind
    return rolling


def cuts(samples: Samples) -> list[int]:
    """The rows at which motion begins or ends, or a gap could hide a stop."""
    gaps = np.diff(samples.time_s, prepend=-math.inf) >= UNSEEN_S
    gaps[1:] |= np.diff(is_rolling(samples))
    return [*np.flatnonzero(gaps).tolist(), len(samples)]
