"""A weighed drive for calibration: sweeps through the window until all that a fit needs is seen."""

from collections import defaultdict
from itertools import cycle
from typing import Any

from truckagent.config import Config
from truckagent.design.route import Bounds
from truckagent.guidance.habits import SETTLED_S, Action
from truckagent.guidance.prompter import LONGEST_FINISH_S, SHORTEST_CUE_S, Prompter, Wish
from truckagent.safety.cues import CueSupervision
from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.sampler import Sampler

LONGEST_DRIVE_S = 300.0
_NEEDED_S = {
    "light pedal": 15.0,
    "firm pedal": 10.0,
    "coasting": 15.0,
    "low speed": 10.0,
    "high speed": 10.0,
    "retarder": 12.0,
    "a second retarder level": 4.0,
    "driving time": 180.0,  # half as much again as by hand, since cued swings are gentler
}
_OF_RETARDERS = ("retarder", "a second retarder level")
_LEVEL_PCT = 10.0  # lever positions closer than this count as one
_FLOORED_PCT = 70.0  # a truck this weak has no firmer pedal to show
_LONGEST_CUE_S = 4.0
_NEAR_MPS = 0.15  # this close to an end of the gear's range counts as reaching it
# Each sweep: its pulls, as shares of a run's, and then its ways down. A way down is what the
# pedal or the lever adds to coasting, as a share of a run's pull.
_SWEEPS = (
    ((0.7, 0.35), (0.0, -0.5)),
    ((1.1,), (-0.3, 0.0)),
    ((0.5, 0.3), (0.0, 0.2, -1.2)),
    ((1.4,), (0.0, -0.8)),
    ((0.9, 0.45), (-0.2, -1.0)),
    ((1.25,), (0.0,)),
)


class CalibrationDrive(Prompter):
    longest_pause_s = 300.0  # for turning round at the ends of a short track

    def __init__(
        self,
        config: Config,
        sampler: Sampler,
        supervision: CueSupervision,
        now_s: float,
        number: int,
    ) -> None:
        super().__init__(config, sampler, None, supervision, now_s)
        self._number = number
        self._seen_s: dict[str, float] = dict.fromkeys(_NEEDED_S, 0.0)
        self._levels_s: dict[int, float] = defaultdict(float)
        self._sweeps = cycle(_SWEEPS)
        self._pulls: list[float] = []
        self._ways_down: list[float] = [0.0]  # the first coast shows the engine's drag, or its idle
        self._up, self._leg, self._leg_s = False, Wish("lift"), now_s

    def begin(self) -> Fault | None:
        return self.step(self.began_s)

    def summary(self) -> dict[str, Any]:
        return {"redesigns": 0, "calibrating": self.coverage()}

    def course(self) -> dict[str, Any]:
        return {"guided": True}

    def _shares(self) -> dict[str, float]:
        return {
            name: min(self._seen_s[name] / needed_s, 1.0)
            for name, needed_s in _NEEDED_S.items()
            if self.cab.has_retarder or name not in _OF_RETARDERS
        }

    def coverage(self) -> dict[str, Any]:
        shares = self._shares()
        return {
            "drive": self._number,
            "covered": [name for name, share in shares.items() if share == 1],
            "lacking": [name for name, share in shares.items() if share < 1],
        }

    def progress(self) -> float:
        return max(min(self._shares().values()), self.elapsed_s / LONGEST_DRIVE_S)

    def verdict(self) -> Reason | None:
        if min(self._shares().values()) == 1:
            return Reason.TARGET_MET
        out_of_time = self.elapsed_s > LONGEST_DRIVE_S - LONGEST_FINISH_S - 1
        return Reason.TIME_LIMIT if out_of_time else None

    def note(self, step_s: float) -> None:
        """What the truck did counts, not what was cued."""
        cab, (lowest_mps, highest_mps, *_) = self.cab, self.bounds
        if self.paused or not cab.in_gear:
            return
        share = (cab.speed_mps - lowest_mps) / max(highest_mps - lowest_mps, 0.1)
        firm = cab.accel_mps2 > 0.75 * self.push_mps2 or (cab.pedal_pct or 0) > _FLOORED_PCT
        retarding = cab.retarder_pct > 0 and not cab.pushing
        happening = {
            "light pedal": cab.pushing and not firm,
            "firm pedal": cab.pushing and firm,
            "coasting": not cab.pushing and not retarding,
            "low speed": share < 1 / 3,
            "high speed": share > 2 / 3,
            "retarder": retarding,
            "driving time": True,
        }
        for name, happens in happening.items():
            self._seen_s[name] += step_s * happens
        if retarding:
            self._levels_s[round((cab.lever_pct or cab.retarder_pct) / _LEVEL_PCT)] += step_s
            others_s = sorted(self._levels_s.values())[:-1]
            self._seen_s["a second retarder level"] = sum(others_s)

    def wish(self) -> Wish:
        held_s, left_s = self.now_s - self._leg_s, self._turn_in_s()
        creeps_up = self._leg.action == "accelerate" and self._top_in_s() <= 0
        # Only the top of the window may cut a cue short.
        if left_s <= 0 and (held_s >= SHORTEST_CUE_S or self._up):
            self._up = not self._up
            self._next_leg(begins_sweep=self._up)
        elif creeps_up or (held_s >= self._leg_lasts_s() and left_s > SETTLED_S):
            self._next_leg()
        return self._leg

    def upcoming(self) -> tuple[Action, float]:
        turn_s = self._turn_in_s()
        change_s = self._leg_lasts_s() - (self.now_s - self._leg_s)
        if change_s < turn_s - SETTLED_S:
            return self._leg_for(self._up).action, change_s
        return self._leg_for(False).action if self._up else "accelerate", turn_s

    def _leg_lasts_s(self) -> float:
        more = self._pulls if self._up else self._ways_down
        return SHORTEST_CUE_S + 1 if more else _LONGEST_CUE_S

    def _next_leg(self, begins_sweep: bool = False) -> None:
        self.habits.prepare(begins_sweep)
        if begins_sweep:
            self._pulls, self._ways_down = map(list, next(self._sweeps))
        self._leg, self._leg_s = self._leg_for(self._up), self.now_s
        del (self._pulls if self._up else self._ways_down)[:1]

    def _leg_for(self, up: bool) -> Wish:
        """A sweep that has run out of levels goes on at a middling one."""
        habits, push_mps2 = self.habits, self.push_mps2
        if up:
            pull_mps2 = next(iter(self._pulls), 0.5) * push_mps2
            pct = habits.pedal.pct_for(pull_mps2 - habits.coast_mps2)
            has_died_away = self.cab.accel_mps2 < pull_mps2 / 2 and not habits.is_held_back
            if has_died_away and not self._pulls:
                pct = min(max(pct, self._leg.pct + 5), habits.pedal.most_pct)
            return Wish("accelerate", pct)
        adds_mps2 = next(iter(self._ways_down), -0.6) * push_mps2
        if adds_mps2 > 0:
            return Wish("accelerate", habits.pedal.pct_for(adds_mps2), "Just touch the pedal")
        if adds_mps2 < 0 and self.cab.has_retarder:
            return Wish("retard", habits.lever.pct_for(adds_mps2))
        return Wish("lift")

    def _room(self) -> Bounds:
        rate_mps2 = self.habits.present_mps2
        return self.room(max(rate_mps2, self.cab.accel_mps2, 0.05), min(rate_mps2, -0.05))

    def _top_in_s(self) -> float:
        room, heading_mps = self._room(), self.habits.heading_mps(self.now_s, self.cab)
        return (room.speed_max_mps - _NEAR_MPS - heading_mps) / room.accel_max_mps2

    def _turn_in_s(self) -> float:
        if self._up:
            return self._top_in_s()
        room, heading_mps = self._room(), self.habits.heading_mps(self.now_s, self.cab)
        return (room.speed_min_mps + _NEAR_MPS - heading_mps) / room.accel_min_mps2
