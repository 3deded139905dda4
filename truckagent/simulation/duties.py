"""Kinds of work: their roads, their pace and their loads. The sizes are engineering judgement."""

import math
import random
from dataclasses import dataclass

from truckagent.simulation.parameters import HAUL_TARE_SHARE
from truckagent.simulation.road import Bend, Road

Range = tuple[float, float]

LAP_M = 30_000.0  # the bends repeat after this
TARE_KG = (12_000.0, 17_500.0)
TARE_SPREAD_KG = 300.0  # fuel, mud and what stays in the body, either way
FULL_KG = (34_000.0, 44_000.0)
LEAST_CHANGE_KG = 1500.0
BINS_KG = (60.0, 300.0)  # emptied at one stop


@dataclass(frozen=True)
class Duty:
    pace_mps: Range
    grade_pct: Range  # the steepest that a road can reach
    hill_m: Range  # wavelengths
    radius_m: Range
    turn_deg: Range
    straight_m: Range
    driving_s: float = 300.0  # in motion, with each load
    between_stops_s: Range = (math.inf, math.inf)  # in traffic
    loading_s: Range = (25.0, 90.0)
    loads: int = 8
    effects: tuple[str, ...] = ()  # of the day, beyond those of every duty
    cruise: bool = False
    collects: bool = False  # the load grows at every stop
    empties: bool = True  # otherwise some of the load always stays aboard

    def road(self, seed: int) -> Road:
        rng = random.Random(f"duty road {seed}")

        def spread(low: float, high: float) -> float:
            return math.exp(rng.uniform(math.log(low), math.log(high)))

        lengths_m = [spread(*self.hill_m) for _ in range(4)]
        # Long hills are the steeper ones, or the road would be a washboard.
        per_root_m = rng.uniform(*self.grade_pct) / sum(map(math.sqrt, lengths_m))
        waves = tuple(
            (per_root_m * math.sqrt(length_m), length_m, rng.uniform(0, math.tau))
            for length_m in lengths_m
        )
        bends: list[Bend] = []
        at_m = 0.0
        while True:
            at_m += spread(*self.straight_m)
            radius_m = spread(*self.radius_m)
            length_m = radius_m * math.radians(rng.uniform(*self.turn_deg)) / Bend.MEAN_OVER_PEAK
            if at_m + length_m > LAP_M:
                return Road(0.0, waves, tuple(bends))
            bends.append(Bend(at_m, length_m, rng.choice((1, -1)) / radius_m))
            at_m += length_m

    def masses_kg(self, tare_kg: float, count: int, seed: int) -> list[tuple[float, bool]]:
        """Each load's whole mass, and whether the truck is empty."""
        rng = random.Random(f"duty loads {seed}")

        def empty_kg() -> float:
            return tare_kg + rng.uniform(-TARE_SPREAD_KG, TARE_SPREAD_KG)

        def laden_kg(before_kg: float) -> float:
            while True:
                full_kg = rng.uniform(*FULL_KG)
                part_kg = rng.uniform(tare_kg + LEAST_CHANGE_KG, FULL_KG[0])
                mass_kg = full_kg if rng.random() < (0.6 if self.empties else 0.25) else part_kg
                if abs(mass_kg - before_kg) >= LEAST_CHANGE_KG:
                    return mass_kg

        begins_empty = self.collects or (self.empties and rng.random() < 0.7)
        loads = [(empty_kg(), True) if begins_empty else (laden_kg(0.0), False)]
        while len(loads) < count:
            before_kg, was_empty = loads[-1]
            if self.collects and before_kg < tare_kg + 10_000:  # a full body is tipped
                loads.append((before_kg + rng.uniform(*BINS_KG), False))
            elif self.collects or (self.empties and not was_empty and rng.random() < 0.85):
                loads.append((empty_kg(), True))
            else:
                loads.append((laden_kg(before_kg), False))
        return loads


_STREETS = ((2.0, 5.0), (150.0, 1500.0), (11.0, 70.0), (30.0, 100.0), (30.0, 300.0))
DUTIES = {
    "town": Duty((7.0, 15.0), *_STREETS, between_stops_s=(30.0, 130.0)),
    "deliveries": Duty((7.0, 15.0), *_STREETS, between_stops_s=(30.0, 130.0), empties=False),
    "forest": Duty(
        pace_mps=(6.0, 13.0),
        grade_pct=(5.0, 9.0),
        hill_m=(100.0, 1200.0),
        radius_m=(18.0, 120.0),
        turn_deg=(20.0, 90.0),
        straight_m=(20.0, 200.0),
        between_stops_s=(120.0, 500.0),
        effects=("gravel",),
    ),
    "motorway": Duty(
        pace_mps=(21.5, 24.5),
        grade_pct=(1.5, 4.0),
        hill_m=(600.0, 6000.0),
        radius_m=(600.0, 3000.0),
        turn_deg=(8.0, 35.0),
        straight_m=(300.0, 2500.0),
        driving_s=900.0,
        loads=3,
        cruise=True,
    ),
    "bins": Duty(
        (4.0, 8.0), *_STREETS, driving_s=18.0, loading_s=(10.0, 25.0), loads=30, collects=True
    ),
}


def shuttle_masses_kg(
    rated_kg: float, tare_kg: float | None, count: int, seed: int
) -> list[tuple[float, bool]]:
    """A haul truck's: full from the shovel and empty back, with some of it stuck in the body."""
    between = random.Random(f"shuttle {seed}").uniform
    tare_kg = tare_kg or HAUL_TARE_SHARE * rated_kg
    return [
        (tare_kg * between(0.99, 1.02), True)
        if number % 2
        else (rated_kg * between(0.88, 1), False)
        for number in range(count)
    ]


def draw_tare_kg(seed: int) -> float:
    return round(random.Random(f"tare {seed}").uniform(*TARE_KG), -1)
