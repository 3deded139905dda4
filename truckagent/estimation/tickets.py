"""Weighbridge tickets: which load each belongs to, and whether it can be right."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from truckagent.estimation.accounts import Load, Reading
from truckagent.estimation.evidence import MAX_MASS_KG, MIN_MASS_KG
from truckagent.estimation.lessons import Lesson
from truckagent.estimation.stops import Stop

_KEPT_LESSONS = 30
_KEPT_TICKETS = 80
_DRIFT_SD = 0.03  # what an interval leaves out, and only a ticket can show
_BELIEVED_SDS = 3.0
_NEVER_BELIEVED = 0.25  # a payload is at least this far below its gross, in the logarithm
_TOO_ROUGH = 0.4  # an interval this wide cannot check a ticket
_STEADY = 0.015  # a load that changed by more on the way teaches nothing
_KG_PER_LB = 0.45359237

# "noted": it fits its load, but cannot teach.
State = Literal["waiting", "learned", "noted", "questioned", "withdrawn"]


@dataclass(frozen=True)
class Ticket:
    number: int
    time_s: float
    mass_kg: float
    insisted: bool = False  # to be learned, however far from the estimate
    state: State = "waiting"
    why: str | None = None
    final: bool = False  # no more driving can change its state
    load: int | None = None
    estimate_kg: float | None = None  # the load's own, from before this ticket
    interval_kg: tuple[float, float] | None = None
    reading: Reading | None = None

    @property
    def counts(self) -> bool:
        return self.state in ("learned", "noted")


def lessons_of(tickets: Sequence[Ticket]) -> tuple[Lesson, ...]:
    """One for each load: a later ticket corrects an earlier one."""
    by_load = {
        ticket.load: Lesson(ticket.load, ticket.mass_kg, ticket.reading)
        for ticket in tickets
        if ticket.state == "learned" and ticket.load and ticket.reading
    }
    return tuple(by_load[load] for load in sorted(by_load)[-_KEPT_LESSONS:])


def reviewed(
    ticket: Ticket,
    loads: Sequence[Load],
    finished: int,
    unweighed: Stop | None,
    tare_kg: float | None,
) -> Ticket:
    """Against these loads, of which those up to number `finished` can no longer change.

    At a stop where the load changed, nothing says whether the ticket came before or after. It
    belongs to the load that it fits.
    """
    if ticket.final:
        return ticket
    if why := _impossible(ticket.mass_kg, tare_kg):
        return replace(ticket, state="questioned", why=why, final=True)
    weighed = [load for load in loads if load.estimate.mass_kg]
    near = [load for load in weighed if _spans(load, ticket.time_s, load is loads[-1])]
    if not near and loads and ticket.time_s < loads[0].from_s:
        why = "it is older than the loads that can still be learned from"
        return replace(ticket, state="questioned", why=why, final=True)
    if not near:
        return replace(ticket, why="no driving has weighed this load yet")
    load = min(near, key=lambda load: _misfit(ticket.mass_kg, load))
    doubt = None if ticket.insisted else _doubt(ticket.mass_kg, load, weighed, tare_kg)
    may_be_next = unweighed and ticket.time_s >= unweighed.earliest_s
    if may_be_next and (doubt or _misfit(ticket.mass_kg, load) > _believed(load)):
        why = f"{doubt or 'it does not fit'}. If the load has changed, driving will show it"
        return replace(ticket, why=why)
    ticket = replace(
        ticket,
        final=all(one.number <= finished for one in near)
        or (load.number <= finished and not doubt),
        load=load.number,
        estimate_kg=load.estimate.mass_kg,
        interval_kg=load.estimate.interval_kg,
    )
    if doubt:
        return replace(ticket, state="questioned", why=doubt)
    if _spread(load) > _TOO_ROUGH and not ticket.insisted:
        return replace(ticket, state="noted", why="this load is weighed too roughly to check it")
    first_kg, last_kg = _ends_kg(load)
    if abs(math.log(first_kg / last_kg)) > _STEADY:
        return replace(ticket, state="noted", why="this load changed on the way")
    return replace(ticket, state="learned", why=None, reading=load.reading)


def _impossible(mass_kg: float, tare_kg: float | None) -> str | None:
    if mass_kg < MIN_MASS_KG:
        meant = f": if that is tonnes, give {1000 * mass_kg:.0f}" if mass_kg < 250 else ""
        return f"no truck weighs {mass_kg:g} kg{meant}"
    if mass_kg > MAX_MASS_KG:
        return f"no truck weighs {mass_kg:g} kg"
    if tare_kg and mass_kg < 0.5 * tare_kg:
        return f"it is far below the tare of {tare_kg:,.0f} kg: give the gross, not the payload"
    return None


def _spans(load: Load, time_s: float, is_last: bool) -> bool:
    begun = load.number == 1 or time_s >= load.began.earliest_s
    return begun and (is_last or time_s <= load.ended.latest_s)


def _ends_kg(load: Load) -> tuple[float, float]:
    last_kg = load.estimate.mass_kg or math.nan
    return load.start_mass_kg or last_kg, last_kg


def _misfit(mass_kg: float, load: Load) -> float:
    low_kg, high_kg = sorted(_ends_kg(load))
    return max(math.log(low_kg / mass_kg), math.log(mass_kg / high_kg), 0.0)


def _spread(load: Load) -> float:
    return math.log1p(load.estimate.relative_error or 0.0)


def _believed(load: Load) -> float:
    """How far from the estimate a true ticket can lie."""
    sd = math.hypot(_spread(load) / 2.6, _DRIFT_SD)
    return min(_BELIEVED_SDS * sd, max(_NEVER_BELIEVED, _spread(load)))


def _doubt(mass_kg: float, load: Load, loads: Sequence[Load], tare_kg: float | None) -> str | None:
    misfit, believed = _misfit(mass_kg, load), _believed(load)
    if misfit <= believed / 2:
        return None
    estimate_kg = _ends_kg(load)[1]
    differs = (
        f"it is {100 * abs(mass_kg / estimate_kg - 1):.0f} % "
        f"{'above' if mass_kg > estimate_kg else 'below'} the {estimate_kg:,.0f} kg weighed"
    )
    if tare_kg and _misfit(mass_kg + tare_kg, load) < min(misfit, believed) / 2:
        return f"{differs}, and looks like the payload: give the gross"
    for other in loads:
        step = other.number - load.number
        if abs(step) == 1 and _misfit(mass_kg, other) < min(misfit / 3, _spread(other)):
            return f"{differs}, and fits the load {'after' if step > 0 else 'before'} it"
    if misfit <= believed:
        return None
    if _misfit(mass_kg * _KG_PER_LB, load) < believed / 2:
        return f"{differs}: is it in pounds?"
    return f"{differs}: is it {'the payload, or ' * (mass_kg < estimate_kg)}another load's?"


def with_ticket(tickets: Sequence[Ticket], ticket: Ticket) -> tuple[Ticket, ...]:
    """Room is made first among those that teach nothing."""
    kept = list(tickets)
    if len(kept) >= _KEPT_TICKETS:
        teaching = {lesson.load for lesson in lessons_of(kept)}
        spent = [one for one in kept if one.final and not (one.counts and one.load in teaching)]
        waiting = [one for one in kept if not one.final]
        kept.remove((spent or waiting or kept)[0])
    return (*kept, ticket)
