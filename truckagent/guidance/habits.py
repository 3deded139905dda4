"""What this driver and this truck make of a cue, learned as they go."""

import math
from dataclasses import dataclass, replace
from typing import Literal

from truckagent.guidance.cab import FIT_S, Cab

Action = Literal["accelerate", "lift", "retard"]

USUAL_REACTION_S, SLOW_REACTION_S = 0.6, 1.0
LAG_S = 0.4  # from the foot to the road: a turbo diesel's dead time and lag
SETTLED_S = LAG_S + FIT_S  # and until the fitted acceleration shows it
USUAL_COAST_MPS2 = -0.3
_FIRST_LEVER_PCT = 30.0
_MOVED_PCT = 1.5  # more than a foot trembles
_LEAST_ADDED_MPS2 = 0.05
_PROGRESSIVE = 0.5  # with its free play, a pedal's torque may grow with the square of its travel
_LEAST_PCT, _STEP_PCT = 10.0, 5.0
_MOST_CHANGE = 1.5  # from one cue to the next, which may then double the torque
_SWING_S = 2.0  # after a tank has held the truck back, it has swung forward by then
_TRUST = 0.7  # the weight of the latest push; a foot does not repeat a position exactly


@dataclass
class Control:
    """A pedal or lever, by what one position of it adds to coasting."""

    at_pct: float
    adds_mps2: float
    most_pct: float
    tried: bool = False

    def effect_mps2(self, pct: float) -> float:
        return self.adds_mps2 * pct / self.at_pct

    def pct_for(self, adds_mps2: float) -> float:
        """In steps that a person can tell apart. More than was tried is rounded down."""
        factor = adds_mps2 / self.adds_mps2
        tried = self.at_pct / _STEP_PCT
        steps = round(tried * min(factor, 1.0))
        if factor > 1:
            enough = math.floor(tried * factor**_PROGRESSIVE)
            steps = max(min(enough, round(tried * _MOST_CHANGE)), steps)
        return min(max(_STEP_PCT * steps, _LEAST_PCT), self.most_pct)

    def learn(self, pct: float, adds_mps2: float) -> None:
        expected_mps2 = self.effect_mps2(pct)
        surprise = max(adds_mps2 / expected_mps2, 0.2)
        self.adds_mps2 = expected_mps2 * surprise ** (_TRUST if self.tried else 1.0)
        self.at_pct, self.tried = pct, True


class Habits:
    def __init__(self, pedal: Control, most_lever_pct: float) -> None:
        self.pedal, self._pedal_at_low_speed = pedal, replace(pedal, adds_mps2=0.0)
        self._opens_sweep = False  # the cue in force began at the bottom of a swing
        self.lever = Control(_FIRST_LEVER_PCT, USUAL_COAST_MPS2, most_lever_pct)
        self.coast_mps2 = USUAL_COAST_MPS2
        self.reaction_s = USUAL_REACTION_S
        self.action: Action = "lift"
        self.pct = 0.0
        self.cued_s = -math.inf
        self.followed_s = math.inf  # since when the driver does as cued
        self.seen_mps2: float | None = None  # what that gives, once it has settled
        self.is_held_back = False  # lately, so that the pull says too little of the pedal
        self._held_back_s = -math.inf
        self._last_pull_pct = self._peak_mps2 = 0.0  # until the foot has come off
        self._turned = False  # the cue asks for the pedal to be pressed or let go
        self._pedal_was_pct: float | None = None  # or else to be moved, from here

    def expected_mps2(self, action: Action, pct: float) -> float:
        control = self.pedal if action == "accelerate" else self.lever
        return self.coast_mps2 + control.effect_mps2(pct)

    @property
    def present_mps2(self) -> float:
        """What the cue in force gives, or is expected to."""
        if self.seen_mps2 is None:
            return self.expected_mps2(self.action, self.pct)
        return self.seen_mps2

    def cue(self, now_s: float, action: Action, pct: float, cab: Cab) -> None:
        self.learn()
        self.is_held_back, self._held_back_s = False, -math.inf
        self._turned = cab.pushing != (action == "accelerate")
        self._pedal_was_pct = cab.pedal_pct if cab.pushing and not self._turned else None
        if action == "accelerate":
            self._last_pull_pct, self._peak_mps2 = pct, -math.inf
        self.action, self.pct, self.cued_s, self.followed_s = action, pct, now_s, math.inf

    def prepare(self, opens_sweep: bool) -> None:
        """Call it before a cue is sized. Many pedals give less as the engine speeds up, so what the
        end of one sweep has shown must not size the first pull of the next."""
        self.learn()
        if self._opens_sweep:
            self._pedal_at_low_speed = replace(self.pedal)
        self._opens_sweep = opens_sweep
        if opens_sweep:
            both = (self._pedal_at_low_speed, self.pedal)
            self.pedal = replace(max(both, key=lambda pedal: pedal.effect_mps2(1.0)))

    def learn(self) -> None:
        seen_mps2, self.seen_mps2 = self.seen_mps2, None
        if seen_mps2 is None or not self.pct:
            return
        if not self.is_held_back or seen_mps2 > self.expected_mps2(self.action, self.pct):
            control = self.pedal if self.action == "accelerate" else self.lever
            control.learn(self.pct, seen_mps2 - self.coast_mps2)

    def watch(self, now_s: float, cab: Cab, undisturbed: bool, held_back: bool) -> None:
        if held_back and self.action == "accelerate":
            self._held_back_s = now_s
        self.is_held_back = now_s - self._held_back_s < _SWING_S
        was_pct, turned = self._pedal_was_pct, self._turned
        if was_pct is not None and abs((cab.pedal_pct or 0.0) - was_pct) < _MOVED_PCT:
            return
        self._pedal_was_pct = None
        if self._last_pull_pct and undisturbed:
            self._see_pull_out(cab)
        if cab.pushing != (self.action == "accelerate"):
            self.followed_s = math.inf
            return
        if self.followed_s == math.inf:
            self.followed_s = now_s
            if not turned and was_pct is None:  # the answer to this cue may not show
                self.followed_s = max(now_s, self.cued_s + self.reaction_s)
            if turned and undisturbed:
                taken_s = min(now_s - self.cued_s, SLOW_REACTION_S)
                self.reaction_s += (taken_s - self.reaction_s) / 2
        if not undisturbed or now_s - self.followed_s < SETTLED_S:
            return
        seen_mps2 = cab.accel_mps2 if self.seen_mps2 is None else self.seen_mps2
        if self.action == "accelerate":
            # Boost builds up and governors cut in: keep the strongest pull that was seen.
            self.seen_mps2 = seen_mps2 + max(cab.accel_mps2 - seen_mps2, 0.0) / 3
        elif cab.speed_mps > 1.3 * cab.gear_range_mps[0]:  # below, the idle governor pulls
            self.seen_mps2 = seen_mps2 + (cab.accel_mps2 - seen_mps2) / 6
            if self.action == "lift" and not cab.lever_pct:
                self._learn_coast(self.seen_mps2)

    def _learn_coast(self, coast_mps2: float) -> None:
        """Update the coasting, but keep the total pull that the pedal was seen to give."""
        for pedal in (self.pedal, self._pedal_at_low_speed):
            if pedal.tried:
                adds_mps2 = pedal.adds_mps2 + self.coast_mps2 - coast_mps2
                pedal.adds_mps2 = max(adds_mps2, _LEAST_ADDED_MPS2)
        self.coast_mps2 = coast_mps2

    def _see_pull_out(self, cab: Cab) -> None:
        """Learn from the cue that is ending, even if a strong pull was cut short."""
        if cab.pushing:
            self._peak_mps2 = max(self._peak_mps2, cab.accel_mps2)
        elif self.action != "accelerate":
            pct, self._last_pull_pct = self._last_pull_pct, 0.0
            if self._peak_mps2 > self.expected_mps2("accelerate", pct):
                self.pedal.learn(pct, self._peak_mps2 - self.coast_mps2)

    def heading_mps(self, now_s: float, cab: Cab) -> float:
        """The speed at which the truck would turn, if the opposite cue came now."""
        held_s = min(now_s - self.cued_s, self.reaction_s)
        cued_mps2 = self.present_mps2
        if self.action == "accelerate":
            cued_mps2 = max(cued_mps2, cab.accel_mps2)
        return (
            cab.speed_mps + cab.accel_mps2 * (LAG_S + self.reaction_s - held_s) + cued_mps2 * held_s
        )
