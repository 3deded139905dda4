"""The running estimate: samples to windows, and windows to the load that is on the truck."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from truckagent.estimation.belief import Belief, Normal
from truckagent.estimation.factors.driving import Driving, Evidence
from truckagent.estimation.level import Level
from truckagent.estimation.loads.hypotheses import Hypothesis, Load
from truckagent.estimation.loads.stops import Hint, Journey, OwnWeight, Stop, cuts, is_rolling
from truckagent.estimation.loads.tickets import (
    Ticket,
    disputing,
    one_to_forget,
    reviewed,
    weighed_by,
)
from truckagent.estimation.loads.tracker import Judge, Loads, Window
from truckagent.estimation.memory import Memory
from truckagent.estimation.paper.classic import estimate_classic
from truckagent.estimation.result.estimate import Estimate, Target, judge
from truckagent.estimation.samples import RATE_HZ, STEP_S, Distrust, Rejection, Samples
from truckagent.estimation.sensors import SensorModel
from truckagent.estimation.unknowns import SCALE
from truckagent.estimation.window.gls import MIN_POINTS, estimate_gls, no_pause
from truckagent.estimation.window.points import HOP, HOP_S, Points

_WINDOW = 60 * RATE_HZ  # accepted samples; a full window sheds its older part
_CUT_BETWEEN = (35 * RATE_HZ, 50 * RATE_HZ)
_SHIFT_GAP = 2 * RATE_HZ  # a shorter gap may be a gear shift, whose two sides belong together
_LONGEST_GAP_S = 30.0  # after longer the offset is another
_EARLIER_LOADS = 50
_WEIGHED_S = 15.0  # before driving off; axle weights are read at rest, and some come every 10 s
_TELLING_MPS2 = 0.1  # a change of force, over the mass, that steady driving does not reach
_TELLING_HOPS = 4
_TICKETS_REMEDY = "the tickets so far support no better than {floor}: enter {ticket}"
_ROUGH_REMEDY = "without a ticket it is known no better than {floor}: enter {ticket}"


@dataclass(frozen=True)
class Method:
    estimator: str = "fused"
    filter: str = "wiener"
    loading_stop_s: float = 20.0
    min_change_kg: float = 1000.0


@dataclass(frozen=True)
class _View:
    """How things stand with the open window counted."""

    loads: Loads
    finished: list[Load]
    weighed_s: float  # stops before this have been followed by telling driving


class MassEstimator:
    """Give it samples in time order. How they are split into calls does not change the result."""

    def __init__(
        self, sensors: SensorModel, target: Target | None = None, method: Method | None = None
    ) -> None:
        self.sensors = sensors
        self.target = target or Target()
        self.method = method or Method()
        self.distrust: Distrust | None = None
        self.counts: Counter[Rejection] = Counter()
        self.earlier_loads: list[Load] = []  # the last few that are finished
        self.tickets: tuple[Ticket, ...] = ()  # see `reviewed_tickets` for how each stands
        self.tare_kg: float | None = None
        self.tare_sd = 0.0  # relative; 0 if it is not stated
        self.possible_kg = (0.0, math.inf)  # no ticket outside these is believed
        self.pause: Callable[[], None] = no_pause  # is called between the parts of a fit
        self.journey = Journey()
        self.loads = Loads(self.method.min_change_kg)  # without the open window
        self._window: list[Samples] = []
        self._window_length = 0
        self._window_began_m = 0.0
        self._accepted_s = -math.inf
        self._recent_counts: Counter[Rejection] = Counter()  # since the last stop
        self._weighed: tuple[Samples, Evidence | None] | None = None  # the open window
        self._viewed: _View | None = None
        self._assumed: Mapping[str, Normal] = {}
        self.prior = sensors.prior
        self._now_s = -math.inf
        self._levels: tuple[object, dict[object, Level]] = None, {}

    @property
    def moved_s(self) -> float:
        """When the truck was last seen rolling."""
        return -math.inf if self.journey.moved_s is None else self.journey.moved_s

    @property
    def used_until_s(self) -> float:
        """The end of the last driving that told something of the mass."""
        loads = self._view().loads
        return loads.told_s if loads.hypotheses else -math.inf

    @property
    def tally(self) -> Driving:
        """What the present mass rests on, but for the open window."""
        return Driving() if self.journey.stops else _best_driving(self.loads)

    def add(self, samples: Samples) -> None:
        if len(samples) and samples.distrust != self.distrust:
            self.distrust, self._viewed = samples.distrust, None
        is_news = self._window and samples.unknowns != self._window[-1].unknowns
        if len(samples) and (is_news or samples.assumed != self._assumed):
            self.close_window()
            self._assume(samples.assumed)
        for start, stop in pairwise(cuts(samples)):
            part = samples[start:stop]
            self.pass_time(float(part.time_s[0]))
            if self.journey.stopped and is_rolling(part[:1])[0]:
                self._recent_counts.clear()
            self.journey.follow(part)
            self._take(part)
            self.pass_time(float(part.time_s[-1]))

    def use(self, sensors: SensorModel) -> None:
        """From the next samples on."""
        self.close_window()
        self.sensors = sensors
        self._assume(self._assumed)

    def _assume(self, assumed: Mapping[str, Normal]) -> None:
        self._assumed, self.prior = assumed, self.sensors.prior.assuming(assumed)
        self.loads, self._viewed = self.loads.under(self.prior), None

    def hint(self, hint: Hint | OwnWeight) -> None:
        """Give it before the samples of its time."""
        self.journey.hint(hint)

    def pass_time(self, now_s: float) -> None:
        """The truck has not been seen to move up to `now_s`."""
        self._now_s = now_s
        self.journey.wait(now_s)
        if self.journey.stopped:
            self.close_window()

    def start_afresh(self, why: str) -> None:
        """Offer no mass that rests on the driving so far."""
        self.close_window()
        self.journey.force(why)
        self._recent_counts.clear()

    def close_window(self) -> None:
        """Add the open window to its load for good."""
        if self._window:
            self._keep(self._view())
            self._window, self._window_length = [], 0

    def resume(self, tally: Driving, now_s: float) -> None:
        """Carry on from what `current_tally` gave, in place of everything so far."""
        hypotheses = (Hypothesis(tally, Stop.at(now_s, 0.0)),) if tally.windows else ()
        loads = Loads(self.method.min_change_kg, hypotheses, middle_s=now_s, told_s=now_s)
        self.recall(Memory(loads, Journey(now_s, now_s)))

    def memory(self) -> Memory:
        """All that is known, as if the open window ended here."""
        view = self._view()
        journey = replace(self.journey)
        journey.forget_before(view.weighed_s)
        earlier = (*self.earlier_loads, *view.finished)[-_EARLIER_LOADS:]
        return Memory(view.loads, journey, earlier, self.tickets, dict(self._assumed))

    def recall(self, memory: Memory) -> None:
        """Carry on from a memory, in place of everything so far."""
        self._window, self._window_length, self._viewed = [], 0, None
        self.loads = replace(memory.loads, min_change_kg=self.method.min_change_kg)
        journey = memory.journey
        self.journey = replace(journey, stops=[*journey.stops], hints=[*journey.hints])
        self.earlier_loads, self.tickets = list(memory.earlier_loads), memory.tickets
        self._assume(memory.assumed)

    def work_ahead(self) -> bool:
        """Do a part of what `estimate` needs, for a caller in a hurry. False if none is left."""
        if self._window and self._weighed is None:
            self._weighed_window()
            return True
        left = self._viewed is None
        self._view()
        return left

    def estimate(self) -> Estimate:
        """The present mass. After a stop there is none until driving has shown one."""
        loads, stop = self._view().loads, self._unweighed_stop()
        if stop or not loads.hypotheses:
            return self._trusted(Estimate("none", self.target.confidence, self._why_none(stop)))
        hinted = self.journey.hinted_between(loads.told_s, math.inf)
        judge = self._judge(self.reviewed_tickets(), self._view())
        return self._trusted(loads.estimate(self.moved_s, hinted, judge))

    def last_weighed(self) -> Estimate | None:
        """The latest load, whatever stops have come since, and with what its own ticket taught."""
        view = self._view()
        loads = self._unfinished(view, self._judge(self.reviewed_tickets(), view))
        return loads[-1].estimate if loads else None

    def current_tally(self) -> Driving:
        """What the present mass rests on, with the open window."""
        return Driving() if self._unweighed_stop() else _best_driving(self._view().loads)

    def learned(self) -> Belief | None:
        """All that is believed of the truck and its last load. None before any driving."""
        view = self._view()
        if not view.loads.hypotheses:
            return None
        level = self._level(self.reviewed_tickets(), view)
        return level.given(view.loads.leader.driving, view.loads.finished + 1)

    def unfinished_loads(self) -> list[Load]:
        """The loads after `earlier_loads`, as they stand. The last is the one last weighed."""
        view = self._view()
        return [*view.finished, *self._unfinished(view, self._own_judge(view))]

    def _unfinished(self, view: _View, judge: Judge) -> list[Load]:
        """As if the driving ended where the truck last rolled."""
        return view.loads.unfinished(Stop.at(self.moved_s, self.journey.odometer_m), judge)

    def recent_loads(self) -> list[Load]:
        return [*self.earlier_loads, *self.unfinished_loads()]

    def add_ticket(self, time_s: float, mass_kg: float, insist: bool = False) -> int:
        """The truck weighed this on a weighbridge at that time. Returns the ticket's number."""
        return self.enter_ticket(Ticket(0, time_s, mass_kg, insist))

    def enter_ticket(self, ticket: Ticket) -> int:
        """Returns the number that it is given."""
        number = self.tickets[-1].number + 1 if self.tickets else 1
        oldest_load = self.earlier_loads[0].number if self.earlier_loads else 0
        spare = one_to_forget(self.reviewed_tickets(), oldest_load)
        ticket = self._screened(replace(ticket, number=number))
        self.tickets = (*(one for one in self.tickets if one.number != spare), ticket)
        self._file_tickets()
        return number

    def repeat_ticket(self, number: int, insist: bool, references: tuple[str, ...]) -> None:
        """That ticket was given again."""
        self.tickets = tuple(
            self._screened(one.repeated(insist, references)) if one.number == number else one
            for one in self.tickets
        )
        self._file_tickets()

    def _screened(self, ticket: Ticket) -> Ticket:
        """Refused at once if it cannot be right, while the open window can help to say why."""
        (verdict,) = self.review([ticket])
        return verdict if verdict.final and verdict.load is None else ticket

    def withdraw_ticket(self, number: int) -> int:
        """Forget what it taught. Raises ValueError."""
        if all(ticket.number != number for ticket in self.tickets):
            raise ValueError(f"there is no ticket {number} among those that still teach or wait")
        self.tickets = tuple(
            one.withdrawn() if one.number == number else one for one in self.tickets
        )
        self._viewed = None
        return number

    def reviewed_tickets(self) -> tuple[Ticket, ...]:
        """The tickets as they stand against the loads so far."""
        return self.review(self.tickets)

    def review(self, tickets: Sequence[Ticket]) -> tuple[Ticket, ...]:
        if all(ticket.final for ticket in tickets):
            return tuple(tickets)
        loads, stop, finished = self.recent_loads(), self._unweighed_stop(), self.loads.finished
        truck = self.tare_kg, self.possible_kg
        return tuple(reviewed(one, loads, finished, stop, *truck) for one in tickets)

    def _file_tickets(self) -> None:
        self.tickets, self._viewed = self._filed(self._closed()), None

    def _filed(self, view: _View) -> tuple[Ticket, ...]:
        """The tickets, with the verdicts that no more driving can change."""
        if all(ticket.final for ticket in self.tickets):
            return self.tickets
        finished, judge = view.loads.finished, self._judge(self.tickets, view)
        loads = [*self.earlier_loads, *view.finished, *self._unfinished(view, judge)]
        truck = self.tare_kg, self.possible_kg
        verdicts = (reviewed(one, loads, finished, None, *truck) for one in self.tickets)
        return tuple(
            new if new.final else old for new, old in zip(verdicts, self.tickets, strict=True)
        )

    def is_borne_out(self) -> bool:
        """Whether the load last weighed is known to be the one on the truck."""
        loads = self._view().loads
        return not self._unweighed_stop() and (loads.borne_out or loads.unchanged < 0.5)

    def adapted_sensors(self) -> SensorModel:
        return self.loads.adaptation.applied_to(self.sensors, self._truck())

    def _truck(self) -> Belief:
        """From the calibration and the closed windows. No ticket leaves a trace in a window."""
        return self.loads.leader.driving.of_the_truck if self.loads.hypotheses else self.prior

    def _level(self, tickets: Sequence[Ticket], view: _View) -> Level:
        """Kept until the next window is closed, since it takes milliseconds."""
        if self._levels[0] is not self.loads or len(self._levels[1]) > 8:
            self._levels = self.loads, {}
        weighed, known = weighed_by(tickets), self._levels[1]
        key = weighed, tuple(view.finished), self.sensors, self.tare_kg, self.tare_sd
        if key not in known:
            loads = [*self.earlier_loads, *view.finished]
            known[key] = Level(weighed, loads, self._truck(), *key[2:])
        return known[key]

    def _judge(self, tickets: Sequence[Ticket], view: _View) -> Judge:
        load, dispute = view.loads.finished + 1, disputing(tickets)

        def judged(driving: Driving) -> Estimate:
            level, sensors = self._level(tickets, view), self.sensors
            if set(level.sources) - {"calibration"}:
                sensors = replace(
                    sensors, remedy=_TICKETS_REMEDY if level.tickets else _ROUGH_REMEDY
                )
            belief = level.given(driving, load)
            ticket = level.next_ticket(math.exp(belief["log_mass"].mean), load)
            estimate = judge(driving, belief, sensors, self.target, ticket)
            if dispute:
                step = "check the questioned tickets, and insist on those that are right"
                estimate = replace(estimate, status="rough", reason=dispute.why, next_step=step)
            return replace(estimate, level_from=level.sources)

        return Judge(self.target, judged)

    def _own_judge(self, view: _View) -> Judge:
        """A load's own estimate has learned from the tickets of finished loads alone."""
        tickets = self._filed(view) if view.finished else self.tickets
        judge = self._judge(tickets, view)
        return Judge(self.target, lambda driving: self._trusted(judge(driving)))

    def _trusted(self, estimate: Estimate) -> Estimate:
        if self.distrust is None:
            return estimate
        if self.distrust.voids or estimate.status == "none":
            return Estimate("none", self.target.confidence, self.distrust.why)
        return replace(estimate, status="rough", reason=self.distrust.why)

    def _unweighed_stop(self) -> Stop | None:
        view, journey = self._view(), replace(self.journey)
        journey.forget_before(view.weighed_s)
        now_s = max([self._now_s, *(stop.from_s for stop in journey.stops)]) + STEP_S
        stop = journey.stop_before(now_s, self.method.loading_stop_s, self.loads.habits)
        return stop if view.loads.hypotheses and stop and not stop.is_vouched_for else None

    def _view(self) -> _View:
        if self._viewed is None:
            self._viewed = self._with(*self._weighed_window()) if self._window else self._closed()
        return self._viewed

    def _closed(self) -> _View:
        return _View(self.loads, [], -math.inf)

    def _weighed_window(self) -> tuple[Samples, Evidence | None]:
        if self._weighed is None:
            window = Samples.join(self._window)
            self._weighed = window, self._weigh(window)
        return self._weighed

    def _with(self, samples: Samples, evidence: Evidence | None) -> _View:
        if evidence is None:
            return self._closed()
        journey, began_s = self.journey, float(samples.time_s[0])
        start = Stop.at(began_s, self._window_began_m)
        if not self.loads.hypotheses and journey.began_s is not None:
            start = Stop.at(journey.began_s, 0.0)
        stop = journey.stop_before(began_s, self.method.loading_stop_s, self.loads.habits)
        window = Window(
            evidence,
            *_telling_times_s(samples, math.exp(evidence.reading.log_mass(self.prior).mean)),
            start,
            stop,
            journey.hinted_between(began_s, float(samples.time_s[-1])),
            journey.own_weight_kg(
                stop.until_s - _WEIGHED_S if stop else began_s, samples.time_s[-1]
            ),
            float(samples.speed_mps.mean()),
        )
        judge = self._own_judge(self._closed())
        return _View(*self.loads.plus(window, self.prior, judge), began_s)

    def _keep(self, view: _View) -> None:
        self.loads, self._viewed = view.loads, None
        self.earlier_loads = [*self.earlier_loads, *view.finished][-_EARLIER_LOADS:]
        self.journey.forget_before(view.weighed_s)
        self._file_tickets()

    def _take(self, samples: Samples) -> None:
        rejected = samples.rejected
        if not is_rolling(samples[:1])[0]:  # a table does not say that the brakes hold the truck
            rejected = np.where(rejected == Rejection.ACCEPTED, Rejection.STANDING, rejected)
        counted = {Rejection(code): int(n) for code, n in enumerate(np.bincount(rejected)) if n}
        self.counts.update(counted)
        self._recent_counts.update(counted)
        accepted = samples[rejected == Rejection.ACCEPTED]
        if not len(accepted):
            return
        # A window has the same sensors throughout, and no long gap.
        before = self._window[-1][-1:] if self._window else accepted[:1]
        breaks = np.diff(_sensors_of(accepted), prepend=_sensors_of(before)) != 0
        breaks |= np.diff(accepted.time_s, prepend=self._accepted_s) > _LONGEST_GAP_S
        start = 0
        for row in np.flatnonzero(breaks).tolist():
            self._extend(accepted[start:row])
            self.close_window()
            start = row
        self._extend(accepted[start:])

    def _extend(self, accepted: Samples) -> None:
        if not len(accepted):
            return
        if not self._window:
            self._window_began_m = self.journey.odometer_m
        self._window.append(accepted)
        self._weighed = self._viewed = None
        self._window_length += len(accepted)
        self._accepted_s = float(accepted.time_s[-1])
        while self._window_length > _WINDOW:
            window = Samples.join(self._window)
            cut = _quietest_row(window)
            self._keep(self._with(window[:cut], self._weigh(window[:cut])))
            self._window, self._window_length = [window[cut:]], len(window) - cut
            kept_m = STEP_S * float(np.nansum(window.speed_mps[cut:]))
            self._window_began_m = max(self.journey.odometer_m - kept_m, self._window_began_m)

    def _weigh(self, window: Samples) -> Evidence | None:
        # Many times tie on the grid, and which way must not depend on the clock's rounding.
        window = replace(window, time_s=STEP_S * (window.index - window.index[0]))
        points, method, prior = Points.of(window), self.method, self.prior
        sensors = self.adapted_sensors()
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                if method.estimator == "fused":
                    evidence = estimate_gls(points, sensors, prior, self._truck(), self.pause)
                else:
                    evidence = estimate_classic(
                        points, sensors, prior, method.estimator, method.filter
                    )
        except (np.linalg.LinAlgError, ArithmeticError):
            return None  # signals so odd that they defeat the arithmetic say nothing of the mass
        if evidence and sensors.stand_in_sd:
            reading = evidence.reading.scaled("stand_in", 0.0, sensors.stand_in_sd)
            evidence = replace(evidence, reading=reading)
        if evidence and SCALE in prior.names and prior[SCALE].sd:
            return replace(evidence, reading=evidence.reading.scaled(SCALE, prior.value(SCALE)))
        return evidence

    def _why_none(self, stop: Stop | None) -> str:
        counts = +(self._recent_counts if stop else self.counts)
        usable_s = counts.pop(Rejection.ACCEPTED, 0) * STEP_S
        if stop and (self.journey.stopped or not usable_s + counts.total()):
            return stop.why
        too_short = usable_s < (MIN_POINTS + 1) * HOP_S  # for any excitation to have helped
        if counts and counts.total() * STEP_S > (1 if too_short else 4) * usable_s:
            commonest = counts.most_common(1)[0][0]
            why = "the truck never moves" if commonest is Rejection.STANDING else commonest.text
            if stop and commonest is Rejection.STANDING:
                why = "it has only crept"
        elif usable_s:
            why = "too little excitation: speed up and slow down firmly in one gear"
        else:
            why = "no driving has been seen yet"
        return f"{stop.why}; since then, {why}" if stop else why


def _best_driving(loads: Loads) -> Driving:
    return loads.offered()[0][1].driving if loads.hypotheses else Driving()


def _telling_times_s(window: Samples, mass_kg: float) -> tuple[float, float]:
    """The middle and the end of the part of a window in which the force changed."""
    hops = len(window) // HOP
    force_n = window.force_n[: hops * HOP].reshape(hops, HOP).mean(axis=1)
    time_s = window.time_s[HOP - 1 :: HOP][_TELLING_HOPS:hops]
    swing_mps2 = np.abs(force_n[_TELLING_HOPS:] - force_n[:-_TELLING_HOPS]) / mass_kg
    if not swing_mps2.any():
        return float(window.time_s.mean()), float(window.time_s[-1])
    telling = swing_mps2 >= min(_TELLING_MPS2, swing_mps2.max() / 2)
    return float(np.average(time_s, weights=swing_mps2**2)), float(time_s[telling][-1])


def _sensors_of(samples: Samples) -> np.ndarray:
    """For each sample, a number for the sensors that it has."""
    sensors: np.ndarray = np.isfinite(samples.accel_mps2) + 2 * np.isfinite(samples.speed_mps)
    return sensors


def _quietest_row(window: Samples) -> int:
    """Where to cut: at a gap, or else where the force is steady, so as not to halve a manoeuvre."""
    index, force_n = window.index, window.force_n
    first = _CUT_BETWEEN[0]
    rows = first + np.flatnonzero(np.diff(index[first - 1 : _CUT_BETWEEN[1]] // HOP))
    gaps = index[rows] - index[rows - 1]
    if gaps.max() > _SHIFT_GAP:
        return int(rows[np.argmax(gaps)])
    reach = 8 * RATE_HZ
    return int(min(rows, key=lambda row: force_n[row - reach : row + reach].std()))
