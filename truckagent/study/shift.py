"""A simulated shift: loads carried along a route with traffic stops, and changed at some."""

import math
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from truckagent.frame import Frame
from truckagent.simulation import (
    ON_DUTY,
    Day,
    SimulatedTruck,
    TruckParameters,
    behind_fms,
    draw_day,
    draw_truck,
    make_driver,
)
from truckagent.simulation.drivers import GLANCE_TICKS
from truckagent.simulation.duties import DUTIES, Duty, draw_tare_kg, shuttle_masses_kg
from truckagent.simulation.haulier import Haulier

_PTO_NM = 150.0
_WEIGHBRIDGE_STEP_KG = 20  # its scale interval, and about its error


@dataclass(frozen=True)
class Haul:
    """One load, and the stop at which it comes on."""

    mass_kg: float
    traffic_stops: int = 1  # on the way, with no change of load; a duty has its own
    tip_s: float = 10.0
    pto: bool = False  # a power take-off runs during that stop
    drain_kg_per_s: float = 0.0
    parked: bool = False  # that stop is on the parking brake
    drag_gain: float = 1.0  # above 1 for a load that stands high
    empty: bool = False


class Shift:
    """Drives `truck`, which starts with the first haul's mass. It ends at a standstill."""

    def __init__(
        self, truck: SimulatedTruck, hauls: Sequence[Haul], seed: int = 0, duty: Duty | None = None
    ) -> None:
        self.truck, self.hauls, self._seed, self._duty = truck, hauls, seed, duty
        self.spans_s: list[tuple[float, float]] = []  # of the hauls that have been driven

    def __iter__(self) -> Iterator[Frame]:
        for frames in self.steps():
            yield from frames

    def steps(self) -> Iterator[list[Frame]]:
        """The frames of each 10 ms."""
        truck, controls = self.truck, self.truck.controls
        for number, haul in enumerate(self.hauls):
            if number:
                yield from self._change_to(haul)
            controls.brake_pct, controls.drain_kg_per_s = 0.0, haul.drain_kg_per_s
            controls.parking_brake = False
            truck.vehicle.chassis.set_drag(haul.drag_gain)
            began_s, seed = truck.time_s, 1000 * self._seed + number
            yield from self._work(self._duty, seed) if self._duty else self._route(haul, seed)
            self.spans_s.append((began_s, truck.time_s))

    def tickets(self) -> list[tuple[float, float]]:
        """For each haul driven so far, a time within it and what a weighbridge would print."""
        rng, step_kg = random.Random(f"weighbridge {self._seed}"), _WEIGHBRIDGE_STEP_KG
        return [
            (round(sum(span_s) / 2), step_kg * round(haul.mass_kg / step_kg + rng.gauss()))
            for haul, span_s in zip(self.hauls, self.spans_s, strict=False)
        ]

    def _route(self, haul: Haul, seed: int) -> Iterator[list[Frame]]:
        truck = self.truck
        truck.driver = make_driver("route", seed)
        for _ in range(haul.traffic_stops + 1):
            while truck.speed_mps < 3:
                yield truck.step()
            while truck.speed_mps > 0:
                yield truck.step()

    def _work(self, duty: Duty, seed: int) -> Iterator[list[Frame]]:
        truck = self.truck
        if not duty.collects:  # each load leaves for another place
            truck.vehicle.chassis.off_wind_rad = random.Random(f"way {seed}").uniform(0, math.tau)
        for _ in Haulier(truck, duty, seed).haul():
            for _ in range(GLANCE_TICKS):
                yield truck.step()

    def _change_to(self, haul: Haul) -> Iterator[list[Frame]]:
        truck, controls = self.truck, self.truck.controls
        truck.driver, controls.drain_kg_per_s = None, 0.0
        truck.set_mass(haul.mass_kg)
        if not self._duty:
            controls.gear = max(1, truck.parameters.test_gear - 1)
        if haul.parked:
            controls.parking_brake, controls.brake_pct = True, 0.0
        controls.pto_nm = _PTO_NM * haul.pto
        for _ in range(round(100 * haul.tip_s)):
            yield truck.step()
        controls.pto_nm = 0.0


def duty_shift(
    name: str,
    seed: int,
    loads: int | None = None,
    fms: bool = False,
    truck: TruckParameters | None = None,
    day: Day | None = None,
    tare_kg: float | None = None,
) -> Shift:
    """A shift of one of DUTIES. The seed draws all that is not given.

    The drawn truck sends no weight of its own, unless the day has `scales`.
    """
    if name not in DUTIES:
        raise ValueError(f"name must be one of {', '.join(DUTIES)}, got {name!r}")
    duty, rng = DUTIES[name], random.Random(f"shift {seed}")
    truck = truck or draw_truck(seed, cvw_gain=None)
    day = day or draw_day(seed, (*ON_DUTY, *duty.effects))
    # Habits: on many trucks nothing on the bus tells a loading stop from a red light.
    tips, parks_share = rng.random() < 0.5, rng.choice((0.0, 0.5, 1.0))
    if rated_kg := truck.haul_rated_kg:
        masses_kg = shuttle_masses_kg(rated_kg, tare_kg, loads or duty.loads, seed)
    else:
        masses_kg = duty.masses_kg(tare_kg or draw_tare_kg(seed), loads or duty.loads, seed)
    hauls = [
        Haul(
            mass_kg,
            tip_s=rng.uniform(*duty.loading_s),
            pto=duty.collects or (tips and empty),
            parked=rng.random() < parks_share,
            drag_gain=1.0 if empty or duty.collects else max(1.0, rng.uniform(0.7, 1.4)),
            empty=empty,
        )
        for mass_kg, empty in masses_kg
    ]
    seen = behind_fms(truck, seed) if fms else truck
    driven = SimulatedTruck(seen, hauls[0].mass_kg, duty.road(seed), seed, day=day)
    return Shift(driven, hauls, seed, duty)
