"""What driving says of the load's mass and of the truck, and how windows of it add up."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from truckagent.estimation.adaptation import WindowSensors
from truckagent.estimation.belief import Belief, Factor, Floats, Names, Normal, table_sds, union
from truckagent.estimation.causes import Cause
from truckagent.estimation.unknowns import EACH_LOAD, unknown

MIN_MASS_KG = 1_000.0
MAX_MASS_KG = 1_000_000.0
_NEGLIGIBLE = 3e-5  # of the mass, for one σ of an unknown
_LONG_LOAD = 20  # windows, after which the unknowns drift as they do from load to load
_ANY_MASS = Belief().assuming({"log_mass": Normal(0.0, 1e6)})  # or loads would add up to a level


@dataclass(frozen=True)
class NoiseSeen:
    """The noise in acceleration - force / mass, as a planner needs it. Each is a σ in one point."""

    white_mps2: float
    differenced_mps2: float  # from a noisy wheel speed
    drift_mps2: float
    drift_s: float  # the memory of the drift
    wander_mps2: float  # per √s: the random walk that stands for things switching
    # Saved loads hold this too, so the later parts have defaults.
    transient_s: float = 0.01  # times the jerk
    # Along a rough road. The first two then hold for `noise.ROUGH_AT_MPS`.
    patches_mps2: float = 0.0
    tank_size: float = 0.0  # the mass that swings, or well may, over the rest
    tank_hz: float = 0.0  # 0 until it is found


@dataclass(frozen=True)
class Reading:
    """A mass as a function of the truck: log mass = intercept + slopes · unknowns + noise."""

    intercept: float
    variance: float  # of the noise
    names: Names
    slopes: tuple[float, ...]

    @classmethod
    def at(
        cls,
        about: Belief,
        mass_kg: float,
        variance: float,
        slopes: Floats,
        more: Mapping[str, float],
    ) -> "Reading":
        """The mass found at the mean of `about`. `more` has slopes by unknowns that were zero."""
        intercept = math.log(mass_kg) - float(slopes @ about.mean)
        return cls(intercept, variance, (*about.names, *more), (*slopes.tolist(), *more.values()))

    def scaled(self, name: str, built_with: float, slope: float = 1.0) -> "Reading":
        """If the whole force goes with the exponential of this unknown, times `slope`."""
        names, slopes = (*self.names, name), (*self.slopes, slope)
        return Reading(self.intercept - slope * built_with, self.variance, names, slopes)

    @cached_property
    def _row(self) -> tuple[Names, Floats]:
        return ("log_mass", *self.names), np.concatenate([[1.0], np.negative(self.slopes)])

    def factor(self) -> Factor:
        names, row = self._row
        return Factor(
            names, np.outer(row, row / self.variance), row * self.intercept / self.variance
        )

    def log_mass(self, belief: Belief) -> Normal:
        mean, sd = belief.of_sum(self.names, np.array(self.slopes))
        return Normal(self.intercept + mean, math.sqrt(self.variance + sd**2))

    def excess(self, belief: Belief) -> Normal:
        """By how much it reads more than the belief's mass, in the logarithm."""
        mean, sd = belief.of_sum(*self._row)
        return Normal(self.intercept - mean, math.sqrt(self.variance + sd**2))


@dataclass(frozen=True)
class Evidence:
    """One window's result."""

    reading: Reading
    freedom: float  # behind the reading's variance
    excitation: float  # Σ(a - ā)² at 100 Hz
    duration_s: float
    has_speed: bool = True
    truck: Factor = field(default_factory=Factor)  # what it shows whatever the mass is
    causes: Floats = field(default_factory=lambda: np.eye(len(Cause))[0])  # shares of the variance
    noise: NoiseSeen | None = None
    sensors: WindowSensors | None = None
    tank_share: float = 0.0  # of the mass, that was found to swing
    ratio_change: float | None = None  # of engine over road speed, since calibration


@dataclass(frozen=True)
class Totals:
    """Sums over a load's windows. From `causes` on they are weighted, and serve the advice."""

    windows: int = 0
    scatter: float = 0.0  # χ² of each window against those before it
    weight: float = 0.0
    weight_doubt: float = 0.0  # Σ weight² / degrees of freedom
    excitation: float = 0.0
    duration_s: float = 0.0
    causes: tuple[float, ...] = ()
    speedless_weight: float = 0.0
    tank_weight: float = 0.0
    tank_share: float = 0.0
    ratio_weight: float = 0.0
    ratio_change: float = 0.0

    def plus(self, evidence: Evidence, sds_off: float) -> "Totals":
        weight, causes = 1 / evidence.reading.variance, evidence.causes.copy()
        causes[: len(self.causes)] += np.array(self.causes) / weight
        return Totals(
            windows=self.windows + 1,
            scatter=self.scatter + sds_off**2,
            weight=self.weight + weight,
            weight_doubt=self.weight_doubt + weight**2 / evidence.freedom,
            excitation=self.excitation + evidence.excitation,
            duration_s=self.duration_s + evidence.duration_s,
            causes=tuple((weight * causes).tolist()),
            speedless_weight=self.speedless_weight + weight * (not evidence.has_speed),
            tank_weight=self.tank_weight + weight * (evidence.tank_share > 0),
            tank_share=self.tank_share + weight * evidence.tank_share,
            ratio_weight=self.ratio_weight + weight * (evidence.ratio_change is not None),
            ratio_change=self.ratio_change + weight * (evidence.ratio_change or 0.0),
        )

    @property
    def freedom(self) -> float:
        return self.weight**2 / self.weight_doubt

    @property
    def overdispersion(self) -> float:
        """How much more the windows disagree than their noise allows. One σ of that is chance."""
        others = max(self.windows - 1, 1)
        return max(self.scatter / others - math.sqrt(2 / others), 1.0)


@dataclass(frozen=True)
class Driving:
    """Any number of one load's windows, with what earlier loads showed of the truck."""

    factor: Factor = field(default_factory=Factor)
    totals: Totals = Totals()
    prior: Belief = field(default_factory=Belief)  # not saved, since it may be edited
    noise: NoiseSeen | None = None  # the latest window's; not saved

    @property
    def windows(self) -> int:
        return self.totals.windows

    @cached_property
    def belief(self) -> Belief:
        """From driving alone."""
        return self.prior.over(self.factor.names).given(self.factor)

    @cached_property
    def mass_kg(self) -> float:
        return math.exp(self.belief.mean[self.factor.names.index("log_mass")])

    def surprise(self, evidence: Evidence) -> Normal:
        """How far a window's mass is from what was to be expected, and the σ of that."""
        prior = self.prior.over(union(self.factor.names, evidence.reading.names))
        return evidence.reading.excess(prior.given(self.factor, evidence.truck))

    def plus(self, evidence: Evidence, sds_off: float = 0.0) -> "Driving":
        factor = self.factor * evidence.truck * evidence.reading.factor()
        if self.windows % _LONG_LOAD == _LONG_LOAD - 1:
            factor = factor.drifted()
        return Driving(factor, self.totals.plus(evidence, sds_off), self.prior, evidence.noise)

    @cached_property
    def _lasting(self) -> Factor:
        """Over the mass, and the unknowns that outlast this load."""
        own = [name for name in self.factor.names if unknown(name).drift == EACH_LOAD]
        return self.factor.without([name for name in own if name != "log_mass"], self.prior)

    @cached_property
    def own_variance(self) -> float:
        """Of the logarithm of the mass, if the truck were known."""
        at = self._lasting.names.index("log_mass")
        return 1 / float(self._lasting.information[at, at])

    @cached_property
    def reading(self) -> Reading:
        """Its windows as one. With `for_next_load` it is all that they say."""
        factor, totals = self._lasting, self.totals
        at = factor.names.index("log_mass")
        weight = float(factor.information[at, at])
        slopes, means = -factor.information[at] / weight, self.prior.over(factor.names).mean
        slopes[at] = 0.0
        kept = np.abs(slopes) * table_sds(factor.names) > _NEGLIGIBLE
        shortened = np.array([float(f"{slope:.5g}") for slope in slopes]) * kept
        return Reading(
            float(factor.weighted[at] / weight + (slopes - shortened) @ means),
            max(totals.scatter / max(totals.windows - 1, 1), 1.0) / weight,
            tuple(name for name, keep in zip(factor.names, kept, strict=True) if keep),
            tuple(shortened[kept].tolist()),
        )

    def for_next_load(self, scatter: float = 1.0) -> "Driving":
        """Windows at one mass compare gears and torque levels, whatever that mass was.

        `scatter` is how much more they disagreed than their noise allows, as a ratio of variances.
        """
        truck = self._lasting.without(["log_mass"], _ANY_MASS) ** (1 / scatter)
        return Driving(truck.drifted(), prior=self.prior)

    @cached_property
    def of_the_truck(self) -> Belief:
        """What may be expected of the truck, whatever load comes next."""
        return self.prior.given(self.for_next_load().factor)

    def drained(self, driven_s: float) -> "Driving":
        """Later, if the mass changes at the unknown rate "drain"."""
        return replace(self, factor=self.factor.moved("log_mass", "drain", driven_s / self.mass_kg))

    def to_json(self) -> dict[str, Any]:
        """`stored.driving_of` reads it."""
        return asdict(self.totals) | self.factor.to_json()

    @property
    def drains(self) -> bool:
        return "drain" in self.factor.names

    def steady(self) -> "Driving":
        """With the mass staying as it is now."""
        return replace(self, factor=self.factor.without(["drain"], self.prior))
