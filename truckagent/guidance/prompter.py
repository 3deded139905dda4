"""What every guided drive shares: the cue in force, its pauses, and the room kept for a person."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from truckagent.config import Config
from truckagent.design.route import Bounds, Route
from truckagent.guidance.cab import Cab
from truckagent.guidance.habits import (
    LAG_S,
    SLOW_REACTION_S,
    USUAL_COAST_MPS2,
    Action,
    Control,
    Habits,
)
from truckagent.safety.cues import CueSupervision
from truckagent.safety.states import COMPLETED, Fault, Reason
from truckagent.safety.window import Window
from truckagent.vehicle.model.typical import USUAL_NM
from truckagent.vehicle.realtime.powertrain import Demand
from truckagent.vehicle.sampler import Sampler

LOOK_S = 0.05
SHORTEST_CUE_S = 2.0  # twice a slow reaction
_PATIENCE_S = 0.4  # beyond the driver's usual reaction, before a cue is given again
_MISSED_S = 1.9  # what a missed cue adds: that patience and a slow reaction, and a reserve
_TOLERANCE_MPS = 0.4  # past the window, and only after a missed cue
_OPEN_S = 2.5  # longer than a shift
_NARROWEST_MPS = 0.9
_POOR_GEAR = 0.6  # of the window, or of the gear's own span if that is less
_AMPLE_MPS = 4.0  # a gear's own span counts as at least this, so a crawler gear is poor
LONGEST_FINISH_S = 4.0
_LONGEST_DOUBT_S = 7.0  # by then an unexplained force has passed, or has ended the run
_SURGED_SHARE = 0.7  # of the pull; with the coast beneath it, that is a fifth less force
_PARTING_S = 1.5  # the least time for which the last cue stands: a slow reaction, and a glance
_USUAL_RAD_PER_M = 30.0  # until the bus has said: a gear for 2 to 6 m/s
_FIRST_MASS = 1.6  # times `mass_min_kg`: in a low gear, rotating parts add about half
_ANY_TRUCK_MPS2 = (-0.2, 0.3)  # accelerations that every truck can make
_FREE_PLAY_PCT = 8.0
_ROLLS_MPS2 = (0.15, 0.0)  # coasting above the first cues "Let it roll", until below the second
_FIRST_PEDAL_PCT = (15.0, 50.0)
_PAUSES = {
    Reason.PARKING_BRAKE: "Paused: release the parking brake",
    Reason.DRIVER_BRAKE: "Paused while you brake",
    Reason.FOUNDATION_BRAKES: "Paused while the brakes are on",
    Reason.CRUISE_CONTROL: "Paused: switch cruise control off",
}


@dataclass(frozen=True)
class Wish:
    action: Action
    pct: float = 0.0  # of the pedal, or of the lever
    text: str | None = None


_WAIT = Wish("lift", text="Lift off for a moment")
_ROLL = Wish("lift", text="Let it roll")


class Prompter(ABC):
    """Call `step` every tick. A subclass says what it wishes for, and when it has enough."""

    longest_pause_s = 45.0  # all pauses together
    left_well = True  # the driver has the truck throughout

    def __init__(
        self,
        config: Config,
        sampler: Sampler,
        route: Route | None,
        supervision: CueSupervision,
        now_s: float,
    ) -> None:
        self._config, self._route, self._sampler = config, route, sampler
        self._supervision = supervision
        self.cab = Cab(sampler, config.safety)
        self.cab.look(now_s)
        self.began_s = self.now_s = self._sure_s = now_s
        self._in_gear_s = self._lifted_s = self._parted_s = -math.inf
        self.elapsed_s = self.paused_s = self.distance_m = 0.0
        self.paused = False
        self.cues = 0
        self._ending: tuple[float, Reason] | None = None
        self._wish = self._shown = Wish("lift")
        self._said_s, self._again = now_s, False
        self._see_window()
        self.habits = Habits(self._first_pedal(), config.safety.max_brake_pct)

    @abstractmethod
    def wish(self) -> Wish:
        """The cue for now, if nothing is in the way."""

    @abstractmethod
    def upcoming(self) -> tuple[Action, float]:
        """The next action, and the time until it is due."""

    @abstractmethod
    def verdict(self) -> Reason | None:
        """Why the drive should end, if it should."""

    @abstractmethod
    def progress(self) -> float: ...

    @abstractmethod
    def note(self, step_s: float) -> None:
        """Take in what the truck has done since the last look."""

    @property
    def finishing(self) -> bool:
        return self._ending is not None

    def finishing_for(self, reason: Reason) -> bool:
        return self._ending is not None and self._ending[1] is reason

    def cue(self) -> dict[str, Any]:
        shown = self._shown
        next_action, next_in_s = self.upcoming()
        foreseen = not (self.paused or self.finishing)
        return {
            "action": shown.action,
            "pedal_pct": round(shown.pct) if shown.action == "accelerate" else 0,
            "lever_pct": round(shown.pct) if shown.action == "retard" else 0,
            "next_action": next_action if foreseen else None,
            "next_in_s": round(max(next_in_s, 0.0), 1) if foreseen else None,
            "text": shown.text,
            "paused": self.paused,
            "number": self.cues,
        }

    def step(self, now_s: float) -> Fault | None:
        """Why the drive has ended, if it has."""
        step_s, cab = now_s - self.now_s, self.cab
        if self.cues and step_s < LOOK_S - 1e-4:
            return None
        self.now_s = now_s
        if fault := self._supervision.step(now_s, self._cued, self.elapsed_s, self.distance_m):
            return fault
        cab.look(now_s)
        self._see_window()
        self.distance_m += cab.speed_mps * step_s
        hindrance = self._hindrance()
        self.paused = hindrance is not None
        self.paused_s += step_s * self.paused
        self.elapsed_s += step_s * (not self.paused)
        self.habits.watch(
            now_s, cab, cab.in_gear and not self.paused, self._supervision.is_held_back
        )
        if not self._supervision.is_in_doubt:
            self._sure_s = now_s
        self.note(step_s)
        if verdict := self.verdict():
            self._ending = (self._ending[0] if self._ending else now_s, verdict)
            return self._finish(verdict, now_s - self._ending[0])
        self._ending = None
        if hindrance and self.paused_s > self.longest_pause_s:
            return self._paused_too_long(hindrance[0])
        self._show(self._guarded(hindrance[1] if hindrance else self.wish()))
        return None

    def _finish(self, verdict: Reason, waited_s: float) -> Fault | None:
        in_doubt = self._supervision.is_in_doubt
        # A cue that just vanished would leave the foot where it is.
        let_go = self._wish.action != "accelerate" and not self.cab.pushing
        if in_doubt and verdict is Reason.TARGET_MET:
            if self.now_s - self._sure_s > _LONGEST_DOUBT_S:
                return Fault(Reason.TIME_LIMIT, "with a signal still in doubt")
        elif (let_go and not in_doubt) or waited_s > LONGEST_FINISH_S:
            return Fault(verdict)
        self._show(Wish("lift", text="That is enough: lift off"))
        return None

    def _paused_too_long(self, reason: Reason) -> Fault:
        told, last = f"paused for over {self.longest_pause_s:g} s", self._supervision.last_pause
        # No slope can be measured while one pause follows another.
        if reason is Reason.STEEP_SLOPE and last and last.detail:
            return Fault(last.reason, f"{told}, {last.detail}")
        return Fault(reason, told)

    def part(self, now_s: float, fault: Fault) -> None:
        """Give the last cue, whatever has ended the drive."""
        self._ending, self._parted_s, self.paused = (now_s, fault.reason), now_s, False
        text = "That is enough: lift off" if fault.reason in COMPLETED else None
        if fault.reason in (Reason.SPEED_LIMIT, Reason.STEEP_SLOPE):
            text = f"Lift off and slow down: {fault.reason.value}"
        self._shown = Wish("lift", text=text or f"Lift off: {fault.reason.value}")
        self.cues += (self._wish.action, self._wish.text) != ("lift", self._shown.text)
        self._said_s = now_s

    def is_parting(self, now_s: float) -> bool:
        """Whether the last cue still stands. It is repeated while the foot may be down."""
        lasted_s = now_s - self._parted_s
        if now_s - self._said_s < _PARTING_S:
            return True
        if lasted_s > LONGEST_FINISH_S or not (self.cab.look(now_s) or self.cab.pushing):
            return False
        self.cues, self._said_s = self.cues + 1, now_s
        return True

    @property
    def _cued(self) -> Demand:
        action, pct = self._wish.action, self._wish.pct
        return Demand(pct * (action == "accelerate"), (pct * (action == "retard"),))

    @property
    def push_mps2(self) -> float:
        """The strongest pull for which the window holds the shortest cue and a missed one."""
        width_mps = self.bounds.speed_max_mps - self.bounds.speed_min_mps
        lasts_s = SHORTEST_CUE_S + SLOW_REACTION_S + _MISSED_S + LAG_S
        most_mps2 = min(self.bounds.accel_max_mps2, (width_mps + _TOLERANCE_MPS) / (1.25 * lasts_s))
        # Cues that keep time with a tank build up its surge.
        return most_mps2 * (_SURGED_SHARE if self._supervision.has_surged else 1.0)

    def room(self, up_mps2: float, down_mps2: float) -> Bounds:
        """Where `heading_mps` may go at these rates: the window, less room for a missed cue."""
        late_s, bounds = SLOW_REACTION_S - self.habits.reaction_s, self.bounds

        def margin_mps(rate_mps2: float) -> float:
            return rate_mps2 * late_s + max(rate_mps2 * _MISSED_S - _TOLERANCE_MPS, 0.0)

        highest_mps = min(
            self.allowed.speed_max_mps - margin_mps(max(up_mps2, 0.0)), bounds.speed_max_mps
        )
        lowest_mps = bounds.speed_min_mps
        # No margin is needed at the bottom if the idle governor keeps the truck in the window.
        if self.cab.gear_range_mps[0] < self.allowed.speed_min_mps - _TOLERANCE_MPS / 2:
            lowest_mps += margin_mps(max(-down_mps2, 0.0))
        # The upper limit wins, but the truck must still get going.
        highest_mps = max(highest_mps, (2 * bounds.speed_min_mps + bounds.speed_max_mps) / 3)
        lowest_mps = max(min(lowest_mps, highest_mps - 1.0), bounds.speed_min_mps)
        return Bounds(lowest_mps, highest_mps, down_mps2, up_mps2)

    def _see_window(self) -> None:
        experiment, cab = self._config.experiment, self.cab
        where = (self.elapsed_s, self.distance_m, cab.speed_mps, _ANY_TRUCK_MPS2)
        self.allowed = Window(experiment, self._route, (0.0, math.inf)).to_hold(*where)
        self.bounds = Window(experiment, self._route, cab.gear_range_mps).to_hold(*where)

    def _first_pedal(self) -> Control:
        """As if the truck were nearly empty. Without a map, as if its pedal were linear."""
        calibration, ratio = self._sampler.calibration, self.cab.ratio_rad_per_m
        reference_nm = self._sampler.layout.reference_nm or USUAL_NM
        adds_mps2 = self.push_mps2 - USUAL_COAST_MPS2
        force_n = adds_mps2 * _FIRST_MASS * self._config.vehicle.mass_min_kg
        torque_pct = 100 * force_n / (reference_nm * (ratio or _USUAL_RAD_PER_M))
        pct = torque_pct + _FREE_PLAY_PCT
        if calibration and (pedal := calibration.pedal):
            middle = pedal.torque_pct[len(pedal.torque_pct) // 2]
            pct = float(np.interp(torque_pct, middle, pedal.input_pct))
        pct = min(max(pct, _FIRST_PEDAL_PCT[0]), _FIRST_PEDAL_PCT[1])
        return Control(pct, adds_mps2, self._config.safety.max_drive_pct)

    def _hindrance(self) -> tuple[Reason, Wish] | None:
        cab, supervision = self.cab, self._supervision
        if cab.in_gear and (supervision.stretch or not cab.rolling):
            self._in_gear_s = self.now_s
        if self._wish.action == "accelerate" and not supervision.may_drive:
            self._lifted_s = self.now_s
        for reason, pause in _PAUSES.items():
            if reason in cab.warnings:
                return reason, Wish("lift", text=pause)
        if cab.in_reverse(self.now_s):
            return Reason.DRIVELINE_OPEN, Wish("lift", text="Paused: engage a forward gear")
        if self.now_s - self._lifted_s < SHORTEST_CUE_S:
            return Reason.STEEP_SLOPE, _WAIT
        if not cab.rolling:
            pct = self.habits.pedal.pct_for(self.push_mps2)
            return Reason.DRIVELINE_OPEN, Wish("accelerate", pct, "Drive off, in a forward gear")
        if self.now_s - self._in_gear_s > _OPEN_S:
            return Reason.DRIVELINE_OPEN, Wish("lift", text="Paused: engage a forward gear")
        if (text := self._wrong_gear()) and self._width_mps() < _NARROWEST_MPS:
            return Reason.DRIVELINE_OPEN, Wish("lift", text=text)
        if not supervision.may_drive and self._wish.action != "retard":
            return Reason.STEEP_SLOPE, _WAIT
        return None

    def _width_mps(self) -> float:
        experiment, (lowest_mps, highest_mps) = self._config.experiment, self.cab.gear_range_mps
        return min(highest_mps, experiment.speed_max_mps) - max(
            lowest_mps, experiment.speed_min_mps
        )

    def _wrong_gear(self) -> str | None:
        experiment, (lowest_mps, highest_mps) = self._config.experiment, self.cab.gear_range_mps
        window_mps = experiment.speed_max_mps - experiment.speed_min_mps
        most_mps = min(window_mps, max(highest_mps - lowest_mps, _AMPLE_MPS))
        if experiment.reference_mps or self._width_mps() >= _POOR_GEAR * most_mps:
            return None
        if self.cab.speed_mps > experiment.speed_max_mps:
            return "Too fast: slow down, and shift down"
        too_high = lowest_mps > experiment.speed_min_mps
        return f"Wrong gear: shift {'down' if too_high else 'up'}"

    def _guarded(self, wish: Wish) -> Wish:
        """The wish, as far as the supervision permits it."""
        cab, supervision, before = self.cab, self._supervision, self._wish
        if cab.speed_mps > self.allowed.speed_max_mps and not self.paused:
            pct = self.habits.lever.pct_for(self.bounds.accel_min_mps2) * cab.has_retarder
            pct = max(pct, before.pct) if before.action == "retard" else pct
            return Wish("retard" if pct else "lift", pct, "Too fast: slow down")
        if wish.action == "accelerate":
            if not supervision.may_drive or cab.speed_mps > self.allowed.speed_max_mps:
                return _WAIT
            stretch = supervision.stretch
            if stretch and stretch.envelope.coast_mps2 > _ROLLS_MPS2[before == _ROLL]:
                return _ROLL
            wish = replace(wish, pct=min(wish.pct, supervision.most_pedal_pct))
            if supervision.is_suspect and wish.pct > self._cued.drive_pct:
                return before
        return wish if self.paused else replace(wish, text=self._wrong_gear() or wish.text)

    def _show(self, wish: Wish) -> None:
        habits, now_s, shown, repeats = self.habits, self.now_s, self._shown, False
        if (wish.action, wish.pct) != (self._wish.action, self._wish.pct) or not self.cues:
            habits.cue(now_s, wish.action, wish.pct, self.cab)
            shown, self._said_s, self._again = wish, now_s, False
        elif habits.followed_s < math.inf or (self.paused and wish != _WAIT):
            lasted = now_s - self._said_s >= SHORTEST_CUE_S and wish.action != "accelerate"
            if lasted or not self._again:
                shown = wish
        elif now_s - self._said_s > max(habits.reaction_s + _PATIENCE_S, SLOW_REACTION_S + 0.1):
            shown, self._said_s, self._again, repeats = self._repeated(wish), now_s, True, True
        if habits.followed_s < math.inf and shown.action == "accelerate":
            shown = replace(shown, text=wish.text)
        changes = (shown.action, shown.pct) != (self._shown.action, self._shown.pct)
        self.cues += changes or repeats or not self.cues
        self._wish, self._shown = wish, shown

    def _repeated(self, wish: Wish) -> Wish:
        """A cue that was missed comes again, in a form that is noticed as new if there is one."""
        if wish.action == "accelerate":
            pct = wish.pct - 1 if self._shown.pct == wish.pct else wish.pct
            return Wish("accelerate", pct, wish.text or "Press the pedal")
        pct = wish.pct or self.habits.lever.pct_for(0.0) * self.cab.has_retarder
        return Wish("retard" if pct else "lift", pct, wish.text or "Foot off the pedal")
