"""The daemon's running estimate, and what of it may outlive a restart."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from truckagent.config import Config
from truckagent.estimation import Estimate, MassEstimator
from truckagent.estimation.causes import Cause
from truckagent.estimation.loads.stops import UNSEEN_S, OwnWeight
from truckagent.estimation.loads.tickets import SAME_VISIT_S, Ticket, is_inside, is_steady
from truckagent.estimation.memory import Memory
from truckagent.estimation.stored import Positions, driving_of
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.dates import Calendar, Period
from truckagent.vehicle.feed import Feed
from truckagent.vehicle.payload import payload_of
from truckagent.vehicle.vouching import Vouching

_IDLE_REFRESH_S = 2.0
_SAVED_HYPOTHESES = 3  # each is a matrix, and the state is written every few seconds
_OWN_WEIGHT_FRESH_S = 30.0  # the slowest come every 10 s
_KEPT_PERIODS = 200  # boots; the loads that are still listed seldom span more
_OVERLOOKED = "the computer was suspended or held up, and the truck may have been loaded meanwhile"


def model_key(config: Config, calibration: Calibration | None) -> str:
    """A run's result can be repeated only under the same key."""
    truck = calibration.fingerprint if calibration else "uncalibrated"
    return f"{truck} {config.estimation.estimator} {config.estimation.filter}"


class LastKnown(NamedTuple):
    estimate: Estimate
    told_s: float | None  # None after a reboot, whose length no clock is trusted to tell

    def age_s(self, now_s: float) -> float | None:
        return None if self.told_s is None else max(now_s - self.told_s, 0.0)


class JobRunner:
    """Does the estimator's slow work: here at once, and in the daemon on a thread."""

    def submit(self, job: Callable[[], None]) -> None:
        job()

    def is_busy(self) -> bool:
        return False

    def pause(self) -> None:
        """For a job to call between its parts, so that each has a gap between ticks to itself."""

    def wait(self) -> None:
        """Until the last job is done. This and `is_busy` raise what it raised."""

    def close(self) -> None:
        """No job will follow."""


class Weighing:
    def __init__(self, config: Config, calibration: Calibration | None) -> None:
        self._feed = feed = Feed(config, calibration)
        self.bus, self.sampler, self._estimator = feed.bus, feed.sampler, feed.estimator
        self.jobs = JobRunner()
        self._estimator.pause = lambda: self.jobs.pause()  # the daemon brings its own runner
        self.estimate: Estimate = self.estimator.estimate()
        self.epoch_s = 0.0  # the wall clock's time at our time 0. It only dates loads.
        self.clock = "system"  # which clock that is: docs/reference/loads.md has the names
        self._periods: list[Period] = []  # the settings of the clock before this one
        self.series = ""  # with its number, it names a load for good
        self.tickets: tuple[Ticket, ...] = ()  # as they stand with the estimate
        self.changed_s = -math.inf  # when the load last may have begun to change,
        self._left_s = -math.inf  # and when the truck last drove off
        self._ticket: tuple[float | None, float] = None, math.inf  # the present load's, until when
        self._vehicle = config.vehicle
        self._origin = calibration and calibration.origin
        self._model = model_key(config, calibration)
        self.memory = self.estimator.memory()  # as of the estimate
        self._closed, self._before_run = self.estimator.loads, self.memory
        self._worked_s = math.inf
        self.vouching = Vouching()
        self._last: LastKnown | None = None  # the latest estimate that had a mass
        self._saved_layout: dict[str, Any] = {}
        self._refreshed_s = self.estimated_until_s = -math.inf
        self._due = self._added = self._worked_ahead = False
        self.previous_mass_kg: float | None = None  # from before a stop, restart or change

    @property
    def estimator(self) -> MassEstimator:
        """It waits for the job in hand, so nothing that happens between commands may use it."""
        self.jobs.wait()
        return self._estimator

    @property
    def finished_loads(self) -> int:
        return self._estimator.loads.finished

    def work(self, now_s: float, in_run: bool) -> None:
        """One step a tick: sample, or start the fit, or take up its result."""
        self.withdraw_if_overlooked(now_s)
        if self.jobs.is_busy():
            return
        self._worked_s = now_s
        if not in_run:
            self.heed_the_word(now_s)
        if self._worked_ahead:
            self.refresh(now_s)
            if not in_run:
                self._finish_earlier_load()
        elif in_run and (job := self.sampler.preparation(now_s)):
            self.jobs.submit(job)
        elif samples := self._feed.take(now_s):
            self._due = in_run or now_s - self._refreshed_s >= _IDLE_REFRESH_S
            self._added = True
            self.jobs.submit(lambda: self._estimator.add(samples))
        elif self._due or (self._added and self._has_news()):
            self._worked_ahead = True
            self.jobs.submit(self._work_ahead)

    def _has_news(self) -> bool:
        """Whether a window has closed, or the truck has stopped, since the last estimate."""
        loads, stops = self._estimator.loads, self._estimator.journey.stops
        return loads is not self._closed or len(stops) > len(self.memory.journey.stops)

    def _work_ahead(self) -> None:
        while self._estimator.work_ahead():
            pass

    def catch_up(self) -> None:
        """Do now the slow part of `begin_run`."""
        self.jobs.wait()
        self._work_ahead()

    def _finish_earlier_load(self) -> None:
        """As soon as the next is weighed well. An open window may else last for many minutes."""
        ended = self.memory.loads.finished > self.estimator.loads.finished
        if ended and self.estimate.status == "valid":
            self.estimator.close_window()

    def withdraw_if_overlooked(self, now_s: float) -> bool:
        """Whether a mass was withdrawn because time passed unwatched, as in a suspend."""
        if now_s - self._worked_s < UNSEEN_S:
            return False
        self._worked_ahead = False  # the gap must be sampled before the next estimate
        if self._worked_s > self.changed_s:
            self.changed_s, self._ticket = self._worked_s, (None, math.inf)
        if self.estimate.mass_kg is None:
            return False
        self.previous_mass_kg = self.estimate.mass_kg
        self.estimate = Estimate("none", self.estimate.confidence, _OVERLOOKED)
        self._due = True
        return True

    def refresh(self, now_s: float) -> None:
        estimator = self.estimator
        if now_s - self._worked_s >= UNSEEN_S:
            estimator.pass_time(now_s)
        self._note_stops()
        before, finished = self.estimate, self.memory.loads.finished
        self.estimate, self.memory = estimator.estimate(), estimator.memory()
        self.tickets = estimator.reviewed_tickets()
        self._ticket = self._present_ticket()
        if self.estimate.mass_kg:
            self._last = LastKnown(self.estimate, self.memory.loads.told_s)
        elif estimator.distrust:
            self._last = None
        if before.mass_kg and self.estimate.mass_kg is None:
            self.previous_mass_kg = before.mass_kg
        elif self.memory.loads.finished > finished and self.estimate.mass_kg:
            self.previous_mass_kg = self.memory.earlier_loads[-1].estimate.mass_kg
        self._closed, self._refreshed_s = estimator.loads, now_s
        self._due = self._added = self._worked_ahead = False
        self.estimated_until_s = self.sampler.sampled_until_s

    def _note_stops(self) -> None:
        """The journey forgets them once they are weighed."""
        journey = self.estimator.journey
        stops = [stop for stop in journey.stops if not stop.forced]
        began_s = [stop.from_s for stop in stops] + [
            hint.from_s for hint in journey.hints if hint.means_change
        ]
        self.changed_s = max([self.changed_s, *began_s])
        self._left_s = max(
            [self._left_s, journey.began_s or -math.inf, *(s.until_s for s in stops)]
        )

    def _present_ticket(self) -> tuple[float | None, float]:
        """The ticket of what is on the truck, and until when it may be taken for that.

        Either driving has shown that it is this load's, or the truck has had no chance to change.
        """
        estimator, loads = self.estimator, self.memory.loads
        tickets = [one for one in self.tickets if one.counts or one.state == "waiting"]
        stands = estimator.journey.stopped or estimator.journey.moved_s is None
        if not tickets or (loads.hypotheses and loads.draining and not stands):
            return None, math.inf
        load = estimator.unfinished_loads()[-1] if loads.hypotheses else None
        for ticket in reversed(tickets):
            if load and ticket.load not in (None, load.number):
                continue
            shown = load and ticket.counts and (is_steady(load) or is_inside(ticket.mass_kg, load))
            if shown and self.estimate.mass_kg and estimator.is_borne_out():
                return ticket.mass_kg, math.inf
            until_s = ticket.time_s + SAME_VISIT_S
            unchanged = ticket.time_s >= self.changed_s and not ticket.on_site_s
            if unchanged and (stands or self._left_s <= until_s):
                return ticket.mass_kg, until_s if stands else math.inf
        return None, math.inf

    def payload(self, now_s: float) -> dict[str, Any]:
        (ticket_kg, until_s), estimate = self._ticket, self.estimate
        ticket_kg = ticket_kg if now_s <= until_s else None
        return payload_of(self._vehicle, estimate.mass_kg, estimate.interval_kg, ticket_kg)

    def calendar(self) -> Calendar:
        return Calendar([*self._periods, Period(math.inf, self.epoch_s, self.clock)])

    def set_clock(self, now_s: float, epoch_s: float, clock: str) -> None:
        """It dates anew all since the boot, unless that same clock has done so before."""
        if clock == self.clock:
            self._periods.append(Period(now_s, self.epoch_s, clock))
        self.epoch_s, self.clock, self._due = epoch_s, clock, True

    def begin_run(self, now_s: float, fresh: bool) -> Callable[[], dict[str, Any]]:
        """Give the run a window of its own. What a replay must start from is written out later."""
        # A run weighs for itself, and nobody's word sets its first pull.
        self.vouching.forget(self.estimator.journey)
        if fresh:
            self.estimator.start_afresh("a fresh start was asked for")
        self.estimator.close_window()
        self.sampler.scrutiny.discredited = None
        self.refresh(now_s)
        self._before_run = memory = self.memory
        if not (self._vehicle.tare_kg or memory.journey.own_weights):  # else they give the level
            memory = replace(memory, earlier_loads=memory.earlier_loads[-1:])
        tally = self.estimator.current_tally()
        from_s = max(self.sampler.sampled_until_s, now_s - 60)
        return lambda: {
            "model": self._model,
            "tally": tally.to_json(),
            "memory": memory.to_json(),
            "from_s": from_s,
        }

    def end_run(self, now_s: float) -> None:
        """A fresh start that has led to no mass gives the earlier one back."""
        journey = self.estimator.journey
        if self.estimate.mass_kg is None and any(stop.forced for stop in journey.stops):
            journey.unforce()
            self.refresh(now_s)

    def discredit_run(self, why: str) -> None:
        """Forget what it showed, and learn nothing more from the same signals."""
        self.estimator.recall(self._before_run)
        self._last = None
        self.sampler.scrutiny.discredited = why

    def heed_the_word(self, now_s: float) -> None:
        has_mass = self.estimate.mass_kg is not None
        self._due |= self.vouching.pass_on(self.estimator.journey, now_s, has_mass)

    @property
    def own_weight(self) -> OwnWeight | None:
        """The whole truck's mass, as its own sensors last gave it."""
        return self._feed.hints.own_weight

    def fresh_own_weight(self, now_s: float) -> OwnWeight | None:
        """Some come only at rest: the last before driving off holds until the next stop."""
        weight, until_s = self.own_weight, self._left_s if self._left_s > self.changed_s else now_s
        if weight and weight.time_s >= self.changed_s:
            now_s = until_s
        return weight if weight and now_s - weight.time_s < _OWN_WEIGHT_FRESH_S else None

    @property
    def last_known(self) -> LastKnown | None:
        """Only while there is no present mass."""
        return self._last if self.estimate.mass_kg is None else None

    @property
    def is_calibrated(self) -> bool:
        calibration = self.sampler.calibration
        return calibration is not None and not calibration.of_a_sister

    def progress(self) -> dict[str, Any]:
        """What limited the latest mass or, before any, what the configuration leaves to do."""
        limited_by: str | None = None if self.is_calibrated else Cause.CALIBRATION.what
        step: str | None = "one ticket"
        given = "calibration" if self.is_calibrated else "sister"
        level_from: tuple[str, ...] = (given,) if self.sampler.calibration else ()
        if self._last:
            last = self._last.estimate
            limited_by, step, level_from = last.limited_by, last.next_step, last.level_from
        elif self.is_calibrated:
            step = "drive a load"
        elif self._vehicle.tare_kg and not level_from:
            step = "drive it empty, or give one ticket"
        tickets = (one for one in self.tickets if one.counts or one.state == "waiting")
        if self.estimate.mass_kg is None and any(one.time_s >= self.changed_s for one in tickets):
            step = "drive on, to learn from the ticket"
        return {"limited_by": limited_by, "next_step": step, "level_from": list(level_from)}

    def age_s(self, now_s: float) -> float | None:
        if self.estimate.mass_kg is None:
            return None
        return max(now_s - self.memory.loads.told_s, 0.0)

    def save(self, now_s: float) -> dict[str, Any]:
        if self.estimator.loads is not self._closed:
            self.refresh(now_s)
        memory, moved_s = self.memory, self.memory.journey.moved_s
        return {
            "model": self._model,
            "origin": self._origin,
            "layout": None if self._origin else self._layout(),
            "memory": memory.pruned(_SAVED_HYPOTHESES).to_json(),
            # Once the truck has stopped, how long for decides nothing: a parked state stays as is.
            "still_s": UNSEEN_S if moved_s is None else min(now_s - moved_s, UNSEEN_S),
            "epoch_s": self.epoch_s,
            "clock": self.clock,
            "periods": self._periods[-_KEPT_PERIODS:],
            "series": self.series,
            "last_mass_kg": self.estimate.mass_kg or self.previous_mass_kg,
        }

    def _layout(self) -> dict[str, Any]:
        """For `calibrate --learned`. It outlasts a restart with the ignition off."""
        if self.sampler.layout.speed:
            self._saved_layout = asdict(self.sampler.discovered)
        return self._saved_layout

    def restore(self, state: Any, now_s: float, down_s: float | None) -> None:
        """Any but the briefest time away counts as a stop. Raises ValueError."""
        try:
            model, epoch_s = state["model"], float(state.get("epoch_s", self.epoch_s))
            still_s, last_mass_kg = float(state["still_s"]), float(state["last_mass_kg"] or 0)
            prior = self.estimator.sensors.prior
            memory = Memory.from_json(state["memory"], prior) if "memory" in state else None
            tally = None if memory else driving_of(state["tally"], Positions(prior))
            periods = [Period(float(a), float(b), str(c)) for a, b, c in state.get("periods", ())]
            last = Period(math.inf, epoch_s, str(state.get("clock", "system")))
        except (KeyError, TypeError, AttributeError, OverflowError) as error:
            raise ValueError(f"malformed state: {error!r}") from error
        if not math.isfinite(still_s + last_mass_kg + epoch_s):
            raise ValueError("malformed state: a value is not finite")
        truck, _, method = str(model).partition(" ")
        our_truck, _, our_method = self._model.partition(" ")
        if truck != our_truck and state.get("origin", "") != self._origin:
            return
        self.previous_mass_kg, self._saved_layout = last_mass_kg or None, state.get("layout") or {}
        certain = down_s is not None and down_s >= 0
        unseen_s = max(still_s, 0.0) + (down_s or 0.0) if certain else math.inf
        if tally:  # format 1
            self.estimator.resume(tally, now_s - min(unseen_s, UNSEEN_S))
        elif memory:
            by_s, moved_s = epoch_s - self.epoch_s, memory.journey.moved_s
            if moved_s is not None and unseen_s < UNSEEN_S:
                by_s = now_s - unseen_s - moved_s
            elif moved_s is not None:  # a wrong wall clock must not rule a stop out
                by_s = min(by_s, now_s - UNSEEN_S - moved_s)
            if not (certain and unseen_s < UNSEEN_S):  # nor put a ticket into the future
                by_s = min([by_s, *(now_s - one.time_s - 0.01 for one in memory.tickets)])
            self.estimator.recall(memory.shifted(by_s))
            self._resume_dates([*periods, last], by_s, now_s, same_boot=certain)
            if not certain:  # it may have run out long ago
                self.vouching.forget(self.estimator.journey)
            if last_weighed := self.estimator.last_weighed():
                told_s = self.estimator.loads.told_s if certain else None
                self._last = LastKnown(last_weighed, told_s)
            if not (certain and memory.journey.stops):
                self.changed_s = now_s
            self.series = str(state.get("series", self.series))
        if method != our_method:  # loads and tickets stay, but the mass is the new one's to give
            self.estimator.start_afresh("the estimator or its filter was changed")
        self.estimator.pass_time(now_s)
        self.refresh(now_s)

    def _resume_dates(
        self, periods: list[Period], by_s: float, now_s: float, same_boot: bool
    ) -> None:
        """What happened before keeps its dates, whatever this boot's clock says."""
        *self._periods, last = (
            Period(min(one.until_s + by_s, now_s), one.epoch_s - by_s, one.clock) for one in periods
        )
        if same_boot and last.clock != "bus" and abs(last.epoch_s - self.epoch_s) < UNSEEN_S:
            self.clock = last.clock
            return
        self._periods.append(last)
        if not same_boot and last.epoch_s > self.epoch_s + SAME_VISIT_S:
            self.clock = "unset"  # it shows a time before the last load
