"""What gives the truck its level. Driving shows only force over mass."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from truckagent.estimation.belief import Belief
from truckagent.estimation.factors.driving import Driving
from truckagent.estimation.factors.own_weights import weighed_by_the_truck
from truckagent.estimation.factors.tare import weighed_empty
from truckagent.estimation.factors.weighings import Weighed, Weighings
from truckagent.estimation.loads.hypotheses import Load
from truckagent.estimation.loads.tickets import is_steady
from truckagent.estimation.sensors import SensorModel

_CALIBRATED_SD = 0.025  # the tare and the truck's own weights add nothing to a level this good
_LIKE_MASS = math.log(1.35)
_STALE_LOADS = 30  # by then the torque may have drifted by as much as a ticket tells


@dataclass(frozen=True, eq=False)
class Level:
    tickets: tuple[Weighed, ...]
    loads: Sequence[Load]  # the finished ones
    belief: Belief  # from the calibration and driving
    sensors: SensorModel
    tare_kg: float | None = None
    tare_sd: float = 0.0

    @cached_property
    def _rough(self) -> dict[str, tuple[Weighed, ...]]:
        loads = [load for load in self.loads if load.estimate.mass_kg and is_steady(load)]
        told = {one.number: (one.reading, one.own_weight_kg) for one in loads if one.own_weight_kg}
        if not loads or not (self.tare_kg or told):
            return {}
        belief = self.belief
        if min(one.reading.log_mass(belief).sd for one in loads[-3:]) < _CALIBRATED_SD:
            return {}
        if self.tickets:
            by_tickets = Weighings(self.tickets, belief, self.sensors.unmodelled_sd)
            belief = belief.given(by_tickets.factor(loads[-1].number, self.tickets[-1].mass_kg))
        readings = {one.number: one.reading for one in loads}
        empty = weighed_empty(readings, belief, self.tare_kg, self.tare_sd) if self.tare_kg else ()
        own = weighed_by_the_truck(told, belief, {one.load for one in self.tickets})
        return {"tare": empty, "own weights": own}

    @cached_property
    def _weighings(self) -> Weighings:
        weighed = sum(self._rough.values(), self.tickets)
        return Weighings(weighed, self.belief, self.sensors.unmodelled_sd)

    @property
    def sources(self) -> tuple[str, ...]:
        given = "sister" if self.sensors.of_a_sister else "calibration"
        found = {given: self.sensors.calibrated, "tickets": self.tickets} | self._rough
        return tuple(name for name, there in found.items() if there)

    def given(self, driving: Driving, load: int) -> Belief:
        """The whole belief, with the load of this number on the truck."""
        return driving.belief.given(self._weighings.factor(load, driving.mass_kg))

    def next_ticket(self, mass_kg: float, load: int) -> str:
        """The one that would narrow this load's interval most."""
        masses_kg = [one.estimate.mass_kg or mass_kg for one in self.loads]
        lightest_kg = self.tare_kg or min([mass_kg, *masses_kg])
        kind = "laden " if mass_kg > 1.25 * lightest_kg else "empty "
        if not self.tare_kg and max([mass_kg, *masses_kg]) < 1.25 * lightest_kg:
            kind = ""  # all loads so far were alike, and may be either
        alike = [one for one in self.tickets if abs(math.log(one.mass_kg / mass_kg)) < _LIKE_MASS]
        if not alike:
            return f"one {kind}ticket"
        return f"one {'fresh' if load - alike[-1].load > _STALE_LOADS else 'more'} {kind}ticket"
