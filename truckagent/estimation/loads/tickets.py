"""Weighbridge tickets: which load each belongs to, and whether it can be right."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from truckagent.estimation.factors.driving import MAX_MASS_KG, MIN_MASS_KG, Reading
from truckagent.estimation.factors.weighings import Weighed
from truckagent.estimation.loads.hypotheses import Load
from truckagent.estimation.loads.stops import Stop

SAME_VISIT_S = 600.0  # a truck is seldom on a weighbridge, or in its queue, for longer
_TEACHING = 30  # the latest tickets; driving keeps the shape of the truck for longer
_TICKET_SD = 0.002  # a scale's steps, fuel, and whether the driver was aboard
_KEPT_TICKETS = 80
_KEPT_REFERENCES = 8
_DRIFT_SD = 0.03  # what an interval leaves out, and only a ticket can show
_BELIEVED_SDS = 3.0
_NEVER_BELIEVED = 0.25  # a payload is at least this far below its gross, in the logarithm
_BEYOND_INSISTING = math.log(1.5)  # outside the interval; a torque signal errs by a tenth
_TOO_ROUGH = 0.4  # an interval this wide cannot check a ticket,
_TOO_NOISY = 0.05  # unless it is wide only for want of one, as behind an FMS gateway
_DISPUTING = 3  # questioned tickets in a row that are no longer taken for slips
_STEADY = 0.015  # a load that changed by more on the way teaches nothing

# "noted": it fits its load, but cannot teach. "replaced" is only ever shown: see `as_shown`.
State = Literal["waiting", "learned", "noted", "questioned", "withdrawn", "replaced"]


class Doubt(NamedTuple):
    code: str  # for programs, which put it into their own words
    text: str


# Slips in giving a mass, each with the factor that undoes it.
_SLIPS = {
    Doubt("pounds", "is it in pounds?"): 0.45359237,
    Doubt("digit_missing", "is a digit missing?"): 10.0,
    Doubt("digit_extra", "has it a digit too many?"): 0.1,
}


@dataclass(frozen=True)
class Origin:
    """How a ticket was given."""

    unit: str = "kg"
    source: str | None = None
    references: tuple[str, ...] = ()  # what its givers call it


@dataclass(frozen=True)
class Ticket:
    number: int
    time_s: float
    mass_kg: float
    insisted: bool = False  # to be learned although it is far from the estimate
    state: State = "waiting"
    why: str | None = None
    final: bool = False  # no more driving can change its state
    load: int | None = None
    estimate_kg: float | None = None  # the load's own, from before this ticket
    interval_kg: tuple[float, float] | None = None
    reading: Reading | None = None
    origin: Origin = Origin()
    doubt: str | None = None  # the code that goes with `why`
    can_insist: bool = False
    on_site_s: float = 0.0  # it was weighed at `time_s` or this long before: in or out
    uncorrected_kg: float | None = None  # the load's mass as it would read with no ticket at all

    @property
    def counts(self) -> bool:
        return self.state in ("learned", "noted")

    def is_like(self, other: "Ticket") -> bool:
        """Whether both give the same mass for the same load."""
        same_load = self.load == other.load and (
            self.load is not None or abs(self.time_s - other.time_s) <= SAME_VISIT_S
        )
        return same_load and same_mass(self.mass_kg, other.mass_kg)

    def refused(self, doubt: Doubt) -> "Ticket":
        return replace(self, state="questioned", why=doubt.text, doubt=doubt.code, final=True)

    def withdrawn(self) -> "Ticket":
        return replace(self, state="withdrawn", why=None, doubt=None, can_insist=False, final=True)

    def repeated(self, insist: bool, references: tuple[str, ...]) -> "Ticket":
        """Given again, perhaps under another name. Insisting opens its case anew."""
        names = tuple(dict.fromkeys((*self.origin.references, *references)))[:_KEPT_REFERENCES]
        origin = replace(self.origin, references=names)
        refused = self.state == "questioned" and self.load is None  # the limits may have changed
        if refused or (insist and self.state in ("waiting", "questioned")):
            given = self.number, self.time_s, self.mass_kg, insist or self.insisted
            return Ticket(*given, origin=origin, on_site_s=self.on_site_s)
        return replace(self, origin=origin)


def same_mass(one_kg: float, other_kg: float) -> bool:
    return abs(one_kg - other_kg) < 1  # as after a conversion from whole pounds


def counting(tickets: Sequence[Ticket]) -> dict[int, Ticket]:
    """One for each load: a later ticket corrects an earlier one."""
    return {ticket.load: ticket for ticket in tickets if ticket.counts and ticket.load}


def disputing(tickets: Sequence[Ticket]) -> Ticket | None:
    """The latest load's ticket, with new words, if it and those before it are questioned alike.

    They are too near to be payloads, and slips would not agree: the truck has changed.
    """
    by_load = {one.load: one for one in tickets if one.can_insist and one.load} | counting(tickets)
    latest = [by_load[load] for load in sorted(by_load)[-_DISPUTING:]]
    misses = [
        miss
        for one in latest
        if one.estimate_kg and not one.counts
        if abs(miss := math.log(one.mass_kg / one.estimate_kg)) < _NEVER_BELIEVED
    ]
    if len(misses) < _DISPUTING or min(misses) < 0 < max(misses):
        return None
    off = math.expm1(sum(misses) / len(misses))
    why = (
        f"the last {_DISPUTING} tickets lie {100 * abs(off):.0f} % "
        f"{'above' if off > 0 else 'below'} what was weighed: if they are right, insist on them"
    )
    return replace(latest[-1], why=why, doubt="drift")


def as_shown(tickets: Sequence[Ticket]) -> list[Ticket]:
    """With the corrected ones marked. Each counts again if the later one is withdrawn."""
    latest = counting(tickets)
    if last := disputing(tickets):
        tickets = [last if one.number == last.number else one for one in tickets]
    return [
        replace(one, state="replaced", why=f"ticket {later.number} is for the same load")
        if one.counts and (later := latest.get(one.load or 0, one)) is not one
        else one
        for one in tickets
    ]


def weighed_by(tickets: Sequence[Ticket]) -> tuple[Weighed, ...]:
    weighed = [
        Weighed(load, ticket.reading, ticket.mass_kg, _TICKET_SD)
        for load, ticket in sorted(counting(tickets).items())
        if ticket.state == "learned" and ticket.reading
    ]
    return tuple(weighed[-_TEACHING:])


def reviewed(
    ticket: Ticket,
    loads: Sequence[Load],
    finished: int,
    unweighed: Stop | None,
    tare_kg: float | None,
    possible_kg: tuple[float, float],
) -> Ticket:
    """Against these loads, of which those up to number `finished` can no longer change.

    At a stop where the load changed, nothing says whether the ticket came before or after. It
    belongs to the load that it fits.
    """
    if ticket.final:
        return ticket
    weighed = [load for load in loads if load.estimate.mass_kg]
    near = [load for load in weighed if _spans(load, ticket, load is loads[-1])]
    if doubt := _impossible(ticket, near, tare_kg, possible_kg):
        return ticket.refused(doubt)
    if not near and loads and ticket.time_s < loads[0].from_s:
        why = "it is older than the loads that can still be learned from"
        return ticket.refused(Doubt("too_old", why))
    if not near:
        return replace(ticket, why="no driving has weighed this load yet")
    load = min(near, key=lambda load: _misfit(ticket.mass_kg, load))
    doubt, misfit = _doubt(ticket, load, weighed, tare_kg), _misfit(ticket.mass_kg, load)
    can_insist = misfit <= _spread(load) + _BEYOND_INSISTING and not (doubt and _slip(ticket, load))
    if ticket.insisted and can_insist:
        doubt = None
    if unweighed and ticket.time_s >= unweighed.earliest_s and (doubt or misfit > _believed(load)):
        code, text = doubt or ("far_off", "it does not fit")
        why = f"{text}{'.' * (text[-1] != '?')} If the load has changed, driving will show it"
        return replace(ticket, why=why, doubt=code)
    ticket = replace(
        ticket,
        final=all(one.number <= finished for one in near)
        or (load.number <= finished and not doubt),
        load=load.number,
        estimate_kg=load.estimate.mass_kg,
        interval_kg=load.estimate.interval_kg,
    )
    if doubt:
        return replace(
            ticket, state="questioned", why=doubt.text, doubt=doubt.code, can_insist=can_insist
        )
    if _spread(load) > _TOO_ROUGH and load.reading.variance > _TOO_NOISY**2 and not ticket.insisted:
        return replace(ticket, state="noted", why="this load is weighed too roughly to check it")
    if not is_steady(load):
        return replace(ticket, state="noted", why="this load changed on the way")
    ticket = replace(
        ticket, state="learned", why=None, reading=load.reading, uncorrected_kg=load.uncorrected_kg
    )
    if ticket.insisted or is_inside(ticket.mass_kg, load):
        return ticket
    why = f"{_difference(ticket.mass_kg, load)}, outside its interval: check for a typing error"
    return replace(ticket, why=why, doubt="outside_interval")


def is_steady(load: Load) -> bool:
    first_kg, last_kg = _ends_kg(load)
    return abs(math.log(first_kg / last_kg)) <= _STEADY


def is_inside(mass_kg: float, load: Load) -> bool:
    interval_kg = load.estimate.interval_kg
    return interval_kg is not None and interval_kg[0] <= mass_kg <= interval_kg[1]


def _impossible(
    ticket: Ticket, near: Sequence[Load], tare_kg: float | None, possible_kg: tuple[float, float]
) -> Doubt | None:
    mass_kg = ticket.mass_kg
    low_kg, high_kg = max(possible_kg[0], MIN_MASS_KG), min(possible_kg[1], MAX_MASS_KG)
    if low_kg <= mass_kg <= high_kg:
        return None
    if mass_kg < MIN_MASS_KG / 4:
        meant = f"if that is tonnes, give {1000 * mass_kg:.0f}"
        return Doubt("tonnes", f"no truck weighs {mass_kg:g} kg: {meant}")
    if not MIN_MASS_KG <= mass_kg <= MAX_MASS_KG:
        text = f"no truck weighs {mass_kg:,.0f} kg"
    elif mass_kg > high_kg:
        text = f"this truck cannot weigh over {high_kg:,.0f} kg (vehicle.mass_max_kg)"
    elif tare_kg:
        text = f"it is far below the tare of {tare_kg:,.0f} kg"
    else:
        text = f"this truck cannot weigh under {low_kg:,.0f} kg (vehicle.mass_min_kg)"
    guesses = [_slip(ticket, load) for load in near]
    if tare_kg and any(_fits(mass_kg + tare_kg, load) for load in near):
        guesses.append(Doubt("payload", "is it the payload? Give the gross"))
    guesses.append(_first_slip(ticket, lambda meant_kg: low_kg <= meant_kg <= high_kg))
    if guess := next(filter(None, guesses), None):
        return Doubt(guess.code, f"{text}: {guess.text}")
    return Doubt("too_light" if mass_kg < low_kg else "too_heavy", text)


def _first_slip(ticket: Ticket, fits: Callable[[float], bool]) -> Doubt | None:
    for slip, factor in _SLIPS.items():
        if fits(factor * ticket.mass_kg) and (slip.code != "pounds" or ticket.origin.unit == "kg"):
            return slip
    return None


def _slip(ticket: Ticket, load: Load) -> Doubt | None:
    return _first_slip(ticket, lambda meant_kg: _fits(meant_kg, load))


def _spans(load: Load, ticket: Ticket, is_last: bool) -> bool:
    begun = load.number == 1 or ticket.time_s >= load.began.earliest_s
    return begun and (is_last or ticket.time_s - ticket.on_site_s <= load.ended.latest_s)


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


def _fits(mass_kg: float, load: Load) -> bool:
    return _misfit(mass_kg, load) <= _believed(load) / 2


def _difference(mass_kg: float, load: Load) -> str:
    estimate_kg = _ends_kg(load)[1]
    return (
        f"it is {100 * abs(mass_kg / estimate_kg - 1):.0f} % "
        f"{'above' if mass_kg > estimate_kg else 'below'} the {estimate_kg:,.0f} kg weighed"
    )


def _doubt(
    ticket: Ticket, load: Load, loads: Sequence[Load], tare_kg: float | None
) -> Doubt | None:
    mass_kg = ticket.mass_kg
    if _fits(mass_kg, load):
        return None
    misfit, believed, differs = _misfit(mass_kg, load), _believed(load), _difference(mass_kg, load)
    if tare_kg and _misfit(mass_kg + tare_kg, load) < min(misfit, believed) / 2:
        return Doubt("payload", f"{differs}, and looks like the payload: give the gross")
    for other in loads:
        step = other.number - load.number
        if abs(step) == 1 and _misfit(mass_kg, other) < min(misfit / 3, _spread(other)):
            side = "after" if step > 0 else "before"
            return Doubt("other_load", f"{differs}, and fits the load {side} it")
    if misfit <= believed:
        return None
    if slip := _slip(ticket, load):
        return Doubt(slip.code, f"{differs}: {slip.text}")
    lighter = mass_kg < _ends_kg(load)[1]
    return Doubt("far_off", f"{differs}: is it {'the payload, or ' * lighter}another load's?")


def one_to_forget(tickets: Sequence[Ticket], oldest_load: int) -> int | None:
    """The number of the reviewed ticket that must make room for another, if one must.

    Never one that teaches, or that counts for a load still listed.
    """
    if len(tickets) < _KEPT_TICKETS:
        return None
    teaching = {one.load for one in weighed_by(tickets)}
    needed = {
        ticket.number
        for load, ticket in counting(tickets).items()
        if load in teaching or load >= oldest_load
    }
    spare = [ticket for ticket in tickets if ticket.number not in needed]
    spare.sort(key=lambda ticket: (not ticket.final, ticket.state == "waiting"))
    return spare[0].number if spare else None
