"""One run, judged by the simulator's truth."""

from dataclasses import dataclass, field

from truckagent.design.route import Bounds
from truckagent.estimation import Estimate
from truckagent.simulation import SimulatedTruck


@dataclass(frozen=True)
class Answer:
    """What an estimator said. Without a mass it declined."""

    mass_kg: float | None = None
    interval_kg: tuple[float, float] | None = None

    @classmethod
    def of(cls, estimate: Estimate) -> "Answer":
        return cls(estimate.mass_kg, estimate.interval_kg)


@dataclass(frozen=True)
class Effort:
    """What the driving took."""

    met: bool  # its own target
    time_s: float
    distance_m: float
    outside_mps: float  # the worst excursion from the speed window
    peak_mps2: float  # the greatest mean acceleration over a second


@dataclass(frozen=True)
class Outcome:
    truck: int
    true_kg: float
    answer: Answer
    effort: Effort | None = None

    @property
    def error(self) -> float | None:
        """Relative."""
        return None if self.answer.mass_kg is None else self.answer.mass_kg / self.true_kg - 1

    @property
    def covered(self) -> bool:
        interval_kg = self.answer.interval_kg
        return interval_kg is not None and interval_kg[0] <= self.true_kg <= interval_kg[1]


@dataclass
class TrueMotion:
    """The true motion at 100 Hz, from the moment that a run starts."""

    began_s: float = 0.0
    speeds_mps: list[float] = field(default_factory=list)
    distances_m: list[float] = field(default_factory=list)

    def note(self, truck: SimulatedTruck) -> None:
        if not self.speeds_mps:
            self.began_s = truck.time_s
        self.speeds_mps.append(truck.speed_mps)
        self.distances_m.append(truck.distance_m)

    def effort(self, met: bool, until_s: float, window: Bounds) -> Effort:
        last = min(max(round(100 * (until_s - self.began_s)), 0), len(self.speeds_mps) - 1)
        speeds_mps = self.speeds_mps[: last + 1]
        inside, outside_mps = False, 0.0
        for speed_mps in speeds_mps:
            beyond_mps = max(window.speed_min_mps - speed_mps, speed_mps - window.speed_max_mps)
            inside |= beyond_mps <= 0  # a truck may start by creeping below the window
            outside_mps = max(outside_mps, beyond_mps * inside)
        gains_mps = (after - was for was, after in zip(speeds_mps, speeds_mps[100:], strict=False))
        distance_m = self.distances_m[last] - self.distances_m[0]
        return Effort(met, last / 100, distance_m, outside_mps, max(gains_mps, default=0.0))
