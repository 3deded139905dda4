"""A simulated shift: loads carried along a route with traffic stops, and changed at some."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from truckagent.frame import Frame
from truckagent.simulation import SimulatedTruck, make_driver

_PTO_NM = 150.0


@dataclass(frozen=True)
class Haul:
    mass_kg: float
    traffic_stops: int = 1  # on the way, with no change of load
    tip_s: float = 10.0  # the stop at which this load comes on
    pto: bool = False  # a power take-off runs during that stop
    drain_kg_per_s: float = 0.0


class Shift:
    """Drives `truck`, which starts with the first haul's mass. It ends at a standstill."""

    def __init__(self, truck: SimulatedTruck, hauls: Sequence[Haul], seed: int = 0) -> None:
        self.truck, self.hauls, self._seed = truck, hauls, seed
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
            truck.driver = make_driver("route", 1000 * self._seed + number)
            controls.brake_pct, controls.drain_kg_per_s = 0.0, haul.drain_kg_per_s
            began_s = truck.time_s
            for _ in range(haul.traffic_stops + 1):
                while truck.speed_mps < 3:
                    yield truck.step()
                while truck.speed_mps > 0:
                    yield truck.step()
            self.spans_s.append((began_s, truck.time_s))

    def _change_to(self, haul: Haul) -> Iterator[list[Frame]]:
        truck, controls = self.truck, self.truck.controls
        truck.driver, controls.drain_kg_per_s = None, 0.0
        truck.set_mass(haul.mass_kg)
        controls.gear = max(1, truck.parameters.test_gear - 1)
        controls.pto_nm = _PTO_NM * haul.pto
        for _ in range(round(100 * haul.tip_s)):
            yield truck.step()
        controls.pto_nm = 0.0
