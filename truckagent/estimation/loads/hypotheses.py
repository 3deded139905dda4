"""One hypothesis about the driving so far: where the load last changed, and its mass since."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist, fmean
from typing import Annotated

from pydantic import PlainSerializer, PlainValidator

from truckagent.estimation.belief import Normal
from truckagent.estimation.factors.driving import Driving, Evidence, Reading
from truckagent.estimation.loads.habits import Habits
from truckagent.estimation.loads.stops import Stop
from truckagent.estimation.result.estimate import Estimate
from truckagent.estimation.stored import driving_of

# What a stop does to the logarithm of the mass, if anything, as a mean and σ of either sign.
# A part load is more than a pallet, and a whole load makes a truck 1.3 to 4 times as heavy.
_PALLET, _PART_LOAD, _WHOLE_LOAD = (0.0, 0.05), (0.25, 0.14), (0.8, 0.3)
_PART_LOADS = 0.3  # of the changes that are not small
# Windows stray further than a Gaussian allows, so one alone must not make a new load.
_FREEDOM = 6.0
_T_PEAK = math.lgamma(3.5) - math.lgamma(3.0) - math.log(_FREEDOM * math.pi) / 2
_WINDOW_SD = 0.004
_OUTLIER_SDS = 3.5
_SHOWN_SDS = 2.0  # however likely a change was, driving must show it


SavedDriving = Annotated[
    Driving, PlainValidator(lambda saved: driving_of(saved)), PlainSerializer(Driving.to_json)
]


@dataclass(frozen=True)
class Load:
    """What was on the truck from one change to the next."""

    began: Stop
    ended: Stop
    estimate: Estimate  # its own, as last weighed: no ticket for it has gone into this
    reading: Reading
    start_mass_kg: float | None = None  # if it drained, or changed by too little to be another
    number: int = 0
    own_weight_kg: float | None = None  # what the truck itself last broadcast
    uncorrected_kg: float | None = None  # from the calibration and driving alone

    @property
    def from_s(self) -> float:
        return self.began.until_s

    @property
    def until_s(self) -> float:
        return self.ended.from_s

    @property
    def distance_m(self) -> float:
        return self.ended.odometer_m - self.began.odometer_m

    @property
    def why(self) -> str:
        return self.ended.why


@dataclass(frozen=True)
class Change:
    """A change that a hypothesis supposes, whose size is still being weighed."""

    before: Load
    before_kg: float  # as `Driving.mass_kg`, so that tickets do not enter the comparison
    before_variance: float
    small_share: float = Habits().small_share


@dataclass(frozen=True)
class Hypothesis:
    driving: SavedDriving
    began: Stop
    log_fit: float = 0.0  # of all windows under it, but for the size of `change`
    since: int = 0  # its mass rests on nothing from before the stop of this number
    ended: tuple[Load, ...] = ()  # loads that are finished if it is right
    change: Change | None = None
    start_mass_kg: float | None = None
    own_weight_kg: float | None = None
    was_small: float = 0.0

    @cached_property
    def _densities(self) -> tuple[float, float]:
        """Of its change's size, as a small one and as a large one."""
        assert self.change
        step = math.log(self.driving.mass_kg / self.change.before_kg)
        doubt, share = (
            self.driving.own_variance + self.change.before_variance,
            self.change.small_share,
        )
        pallet, part, whole = (
            fmean(NormalDist(mean, math.sqrt(sd**2 + doubt)).pdf(one) for one in (step, -step))
            for mean, sd in (_PALLET, _PART_LOAD, _WHOLE_LOAD)
        )
        large = _PART_LOADS * part + (1 - _PART_LOADS) * whole
        return share * pallet, max((1 - share) * large, 1e-300)

    @cached_property
    def log_weight(self) -> float:
        return self.log_fit + (math.log(sum(self._densities)) if self.change else 0.0)

    @property
    def small(self) -> float:
        """The chance that its last change was a small one."""
        return self._densities[0] / sum(self._densities) if self.change else self.was_small

    def history(self, min_change_kg: float) -> tuple[Load, ...]:
        """The finished loads. A small or doubtful change is followed, but makes no new load."""
        change = self.change
        if change is None:
            return self.ended
        sd_kg = self.driving.mass_kg * math.sqrt(self.driving.own_variance + change.before_variance)
        if abs(self.driving.mass_kg - change.before_kg) < max(min_change_kg, _SHOWN_SDS * sd_kg):
            return self.ended
        return (*self.ended, change.before)

    def settled(self, min_change_kg: float) -> "Hypothesis":
        """With its change taken at the size that it now has."""
        if self.change is None:
            return self
        ended, before = self.history(min_change_kg), self.change.before
        settled = replace(
            self, log_fit=self.log_weight, ended=ended, change=None, was_small=self.small
        )
        if len(ended) > len(self.ended):
            return settled
        start_mass_kg = before.start_mass_kg or before.estimate.mass_kg
        return replace(settled, began=before.began, start_mass_kg=start_mass_kg)

    def after(self, driven_s: float) -> "Hypothesis":
        driving = self.driving
        return replace(self, driving=driving.drained(driven_s)) if driving.drains else self

    def unless_gaining(self) -> "Hypothesis":
        """Less likely, as far as driving shows its mass to be growing."""
        if not self.driving.drains:
            return self
        losing = NormalDist(*self.driving.belief["drain"]).cdf(0.0)
        return replace(self, log_fit=self.log_fit + math.log(min(max(2 * losing, 1e-9), 1.0)))

    def plus(
        self, evidence: Evidence, surprise: Normal, scatter: float, log_prior: float
    ) -> "Hypothesis":
        """`surprise` is the driving's, and `scatter` how much wider windows have lately strayed."""
        sd = math.hypot(surprise.sd, _WINDOW_SD) * math.sqrt(scatter)
        sds, expected_sd = abs(surprise.mean) / sd, surprise.sd
        log_fit = _T_PEAK - math.log(sd) - (_FREEDOM + 1) / 2 * math.log1p(sds**2 / _FREEDOM)
        if sds > _OUTLIER_SDS:  # it counts as if its noise were large enough to explain it
            extra = (surprise.mean / _OUTLIER_SDS) ** 2 - sd**2
            reading = replace(evidence.reading, variance=evidence.reading.variance + extra)
            truck = evidence.truck ** (evidence.reading.variance / reading.variance)
            evidence = replace(evidence, reading=reading, truck=truck)
            expected_sd = math.sqrt(expected_sd**2 + extra)
        driving = self.driving.plus(evidence, surprise.mean / expected_sd)
        return replace(self, driving=driving, log_fit=self.log_fit + log_prior + log_fit)


def squared_sds(surprise: Normal) -> float:
    return surprise.mean**2 / (surprise.sd**2 + _WINDOW_SD**2)
