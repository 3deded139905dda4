"""One account of the driving so far: where the load last changed, and what it weighs since."""

import base64
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from truckagent.estimation.factors.driving import Evidence, Tally
from truckagent.estimation.loads.drain import Trend
from truckagent.estimation.loads.stops import Stop
from truckagent.estimation.result.estimate import Estimate

# What a stop does to the logarithm of the mass, if anything: a pallet, a part load, a whole one.
_CHANGES = ((0.35, 0.05), (0.3, 0.2), (0.35, 0.7))  # share, σ
_DRAIN_KG_PER_S = 15.0  # σ; a spreader or a water cart sheds 5 to 30 kg/s
# Windows stray further than a Gaussian allows, so one alone must not make a new load.
_FREEDOM = 6.0
_T_PEAK = math.lgamma(3.5) - math.lgamma(3.0) - math.log(_FREEDOM * math.pi) / 2
_WINDOW_SD = 0.004
_OUTLIER_SDS = 3.5
_SHOWN_SDS = 2.0  # however likely a change was, driving must show it


def _packed(tally: Tally) -> dict[str, Any]:
    """As text, the matrix would take milliseconds from the control loop at every save."""
    half = tally.information[np.triu_indices(len(tally.weighted))].astype("<f8")
    rest = replace(tally, information=np.zeros((0, 0))).to_json()
    return rest | {"information": base64.b64encode(half.tobytes()).decode()}


def _unpacked(saved: Any) -> Tally:
    try:
        size, half = len(saved["weighted"]), base64.b64decode(saved["information"])
    except (KeyError, TypeError) as error:
        raise ValueError(f"malformed tally: {error!r}") from error
    upper = np.zeros((size, size))
    upper[np.triu_indices(size)] = np.frombuffer(half, "<f8")
    return Tally.from_json(saved | {"information": upper + np.triu(upper, 1).T})


SavedTally = Annotated[Tally, PlainValidator(_unpacked), PlainSerializer(_packed)]


@dataclass(frozen=True)
class Reading:
    """A load's windows as one, before any ticket: log mass = truth + row · shared errors."""

    log_mass: float
    variance: float
    row: tuple[float, ...]

    @classmethod
    def of(cls, tally: Tally) -> "Reading":
        weight = float(tally.information[0, 0])
        scatter = max(tally.scatter / max(tally.windows - 1, 1), 1.0)
        row = np.round(tally.information[0, 1:] / weight, 6)
        return cls(float(tally.weighted[0]) / weight, scatter / weight, tuple(row.tolist()))


@dataclass(frozen=True)
class Load:
    """What was on the truck from one change to the next."""

    began: Stop
    ended: Stop
    estimate: Estimate  # its own, as last weighed: no ticket for it has gone into this
    reading: Reading
    start_mass_kg: float | None = None  # if it drained, or changed by too little to be another
    number: int = 0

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
    """A change that an account supposes, whose size is still being weighed."""

    before: Load
    before_kg: float  # as `Account.mass_kg`, so that tickets do not enter the comparison
    before_variance: float


@dataclass(frozen=True)
class Account:
    tally: SavedTally
    began: Stop
    log_fit: float = 0.0  # of all windows under this account, but for the size of `change`
    since: int = 0  # its tally holds nothing from before the stop of this number
    ended: tuple[Load, ...] = ()  # loads that are finished if this account is right
    change: Change | None = None
    trend: Trend | None = None
    start_mass_kg: float | None = None

    @cached_property
    def present(self) -> Tally:
        return self.trend.applied(self.tally) if self.trend else self.tally

    @cached_property
    def mass_kg(self) -> float:
        return math.exp(np.linalg.solve(self.present.information, self.present.weighted)[0])

    @property
    def own_variance(self) -> float:
        return 1 / float(self.present.information[0, 0])

    @cached_property
    def log_weight(self) -> float:
        if self.change is None:
            return self.log_fit
        step = math.log(self.mass_kg / self.change.before_kg)
        doubt = self.own_variance + self.change.before_variance
        density = sum(
            share * math.exp(-(step**2) / (2 * (sd**2 + doubt))) / math.sqrt(sd**2 + doubt)
            for share, sd in _CHANGES
        )
        return self.log_fit + math.log(max(density, 1e-300) / math.sqrt(2 * math.pi))

    def history(self, min_change_kg: float) -> tuple[Load, ...]:
        """The finished loads. A small or doubtful change is followed, but makes no new load."""
        change = self.change
        if change is None:
            return self.ended
        sd_kg = self.mass_kg * math.sqrt(self.own_variance + change.before_variance)
        if abs(self.mass_kg - change.before_kg) < max(min_change_kg, _SHOWN_SDS * sd_kg):
            return self.ended
        return (*self.ended, change.before)

    def settled(self, min_change_kg: float) -> "Account":
        """With its change taken at the size that it now has."""
        if self.change is None:
            return self
        ended, before = self.history(min_change_kg), self.change.before
        settled = replace(self, log_fit=self.log_weight, ended=ended, change=None)
        if len(ended) > len(self.ended):
            return settled
        start_mass_kg = before.start_mass_kg or before.estimate.mass_kg
        return replace(settled, began=before.began, start_mass_kg=start_mass_kg)

    def after(self, driven_s: float) -> "Account":
        if self.trend is None:
            return self
        return replace(self, trend=self.trend.advanced(_DRAIN_KG_PER_S * driven_s / self.mass_kg))

    def misfit(self, evidence: Evidence) -> tuple[float, float]:
        difference, sd = self.present.surprise(evidence)
        return difference, math.hypot(sd, _WINDOW_SD)

    def plus(self, evidence: Evidence, scatter: float, log_prior: float = 0.0) -> "Account":
        difference, sd = self.misfit(evidence)
        sd *= math.sqrt(scatter)
        sds = abs(difference) / sd
        log_fit = _T_PEAK - math.log(sd) - (_FREEDOM + 1) / 2 * math.log1p(sds**2 / _FREEDOM)
        if sds > _OUTLIER_SDS:  # it counts as if its noise were large enough to explain it
            variance = evidence.variance + (difference / _OUTLIER_SDS) ** 2 - sd**2
            evidence = replace(evidence, variance=variance)
        tally = self.tally.plus(evidence)
        if self.trend:
            difference, sd = self.present.surprise(evidence)
            tally = replace(tally, scatter=self.tally.scatter + (difference / sd) ** 2)
        return replace(
            self,
            tally=tally,
            trend=self.trend and self.trend.plus(evidence),
            log_fit=self.log_fit + log_prior + log_fit,
        )
