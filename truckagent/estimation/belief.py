"""One Gaussian over named unknowns, and the factors that update it.

    belief = prior.given(driving, tickets)
    belief["gain"].sd

A factor holds no prior. So evidence is withdrawn by leaving its factor out, and a calibration can
be edited under what has been learned.
"""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from truckagent.estimation.unknowns import EACH_LOAD, unknown

Floats = NDArray[np.float64]
Names = tuple[str, ...]


class Normal(NamedTuple):
    mean: float
    sd: float


@lru_cache(maxsize=256)
def places(names: Names, among: Names) -> NDArray[np.intp]:
    return np.array([among.index(name) for name in names], dtype=np.intp)


@lru_cache(maxsize=256)
def union(*several: Names) -> Names:
    return tuple(dict.fromkeys(name for names in several for name in names))


@lru_cache(maxsize=256)
def _table(names: Names) -> Floats:
    """A row each of means, σ and drifts."""
    return np.array([[one.mean, one.sd, one.drift] for one in map(unknown, names)]).reshape(-1, 3).T


def table_sds(names: Names) -> Floats:
    return np.array(_table(names)[1])


@lru_cache(maxsize=256)
def _shared(names: Names, among: Names) -> Names:
    return tuple(name for name in names if name in among)


def _solve(matrix: Floats, right: Floats) -> Floats:
    return np.asarray(np.linalg.solve(matrix, right), np.float64)


@dataclass(frozen=True, eq=False)
class Factor:
    """A piece of evidence, linearised: exp(-x' information x / 2 + x' weighted)."""

    names: Names = ()
    information: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    weighted: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        # Exactly symmetric, so that the half which is saved gives the same results.
        object.__setattr__(self, "information", (self.information + self.information.T) / 2)

    @classmethod
    def observing(cls, names: Names, rows: Floats, values: Floats, precision: Floats) -> "Factor":
        """rows @ unknowns was seen to be `values`, under noise of this precision."""
        shown = rows.T @ precision
        return cls(names, shown @ rows, shown @ values)

    @classmethod
    def of_sum(cls, terms: Mapping[str, float], value: float, variance: float) -> "Factor":
        """One weighted sum of unknowns was seen."""
        row = np.array(list(terms.values()))
        return cls(tuple(terms), np.outer(row, row / variance), row * (value / variance))

    def over(self, names: Names) -> "Factor":
        """With room for more unknowns, of which it says nothing."""
        if names == self.names:
            return self
        at = places(self.names, names)
        information, weighted = np.zeros((len(names), len(names))), np.zeros(len(names))
        information[at[:, None], at], weighted[at] = self.information, self.weighted
        return Factor(names, information, weighted)

    def __mul__(self, other: "Factor") -> "Factor":
        names = union(self.names, other.names)
        one, other = self.over(names), other.over(names)
        return Factor(names, one.information + other.information, one.weighted + other.weighted)

    def __pow__(self, share: float) -> "Factor":
        """Trusted only by this share."""
        return Factor(self.names, share * self.information, share * self.weighted)

    def without(self, names: Sequence[str], prior: "Belief") -> "Factor":
        """What it says of the other unknowns, once these are integrated out under the prior."""
        gone = tuple(name for name in names if name in self.names)
        if not gone:
            return self
        kept = tuple(name for name in self.names if name not in gone)
        out, at, known = places(gone, self.names), places(kept, self.names), prior.over(gone)
        cross, own = self.information[at[:, None], out], self.information[out[:, None], out]
        left = _solve(np.eye(len(gone)) + known.covariance @ own, known.covariance)
        mean = known.mean + left @ (self.weighted[out] - own @ known.mean)
        information = self.information[at[:, None], at] - cross @ left @ cross.T
        return Factor(kept, information, self.weighted[at] - cross @ mean)

    def drifted(self) -> "Factor":
        """What it still says one load later, when each lasting unknown has taken a random step."""
        _, sds, shares = _table(self.names)
        steps = sds * np.sqrt(shares * (shares < EACH_LOAD))
        cross = self.information * steps
        taken = cross @ np.linalg.inv(np.eye(len(steps)) + steps[:, None] * cross)
        information = self.information - taken @ cross.T
        weighted = self.weighted - taken @ (steps * self.weighted)
        return Factor(self.names, information, weighted)

    def moved(self, name: str, rate: str, by: float) -> "Factor":
        """Once the unknown `name` has grown by `by` times the unknown `rate`."""
        whole = self.over(union(self.names, (name, rate)))
        back = np.eye(len(whole.names))
        back[whole.names.index(name), whole.names.index(rate)] = -by
        return Factor(whole.names, back.T @ whole.information @ back, back.T @ whole.weighted)

    def to_json(self) -> dict[str, Any]:
        """As text, the matrix would take milliseconds from the control loop at every save."""
        half = self.information[np.triu_indices(len(self.names))].astype("<f8")
        packed = base64.b64encode(half.tobytes()).decode()
        return {
            "names": list(self.names),
            "information": packed,
            "weighted": self.weighted.tolist(),
        }


@dataclass(frozen=True, eq=False)
class Belief:
    """Of any unknown that it does not name, it believes what the table says."""

    names: Names = ()
    mean: Floats = field(default_factory=lambda: np.zeros(0))
    covariance: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def __getitem__(self, name: str) -> Normal:
        return self.of_sum((name,), np.ones(1))

    def value(self, name: str) -> float:
        return self._values[name] if name in self._values else unknown(name).mean

    @cached_property
    def _values(self) -> dict[str, float]:
        return dict(zip(self.names, self.mean.tolist(), strict=True))

    def of_sum(self, names: Names, weights: Floats) -> Normal:
        part = self.over(names)
        variance = max(float(weights @ part.covariance @ weights), 0.0)
        return Normal(float(weights @ part.mean), variance**0.5)

    def over(self, names: Names) -> "Belief":
        """The marginal belief about just these."""
        if names == self.names:
            return self
        if (part := self._parts.get(names)) is None:
            known = _shared(names, self.names)
            at, ours = places(known, names), places(known, self.names)
            mean, sds, _ = _table(names)
            mean, covariance = mean.copy(), np.diag(sds**2)
            mean[at] = self.mean[ours]
            covariance[at[:, None], at] = self.covariance[ours[:, None], ours]
            if len(self._parts) > 64:
                self._parts.clear()
            part = self._parts[names] = Belief(names, mean, covariance)
        return part

    @cached_property
    def _parts(self) -> dict[Names, "Belief"]:
        return {}

    def assuming(self, normals: Mapping[str, Normal]) -> "Belief":
        """With these in place of what it believed of them."""
        whole = self.over(union(self.names, tuple(normals)))
        mean, covariance = whole.mean.copy(), whole.covariance.copy()
        for at, normal in zip(places(tuple(normals), whole.names), normals.values(), strict=True):
            covariance[at, :] = covariance[:, at] = 0.0
            mean[at], covariance[at, at] = normal.mean, normal.sd**2
        return Belief(whole.names, mean, covariance)

    def widened(self, sds: Mapping[str, float]) -> "Belief":
        """With an independent error of this σ added to each."""
        whole = self.over(union(self.names, tuple(sds)))
        extra = np.array([sds.get(name, 0.0) for name in whole.names])
        return Belief(whole.names, whole.mean, whole.covariance + np.diag(extra**2))

    def given(self, *factors: Factor) -> "Belief":
        names = union(self.names, *(factor.names for factor in factors))
        prior, whole = self.over(names), reduce(mul, factors or [Factor()]).over(names)
        # In this form the prior need have no inverse, and a calibration's hardly has one.
        widening = np.eye(len(names)) + prior.covariance @ whole.information
        covariance = _solve(widening, prior.covariance)
        covariance = (covariance + covariance.T) / 2
        mean = prior.mean + covariance @ (whole.weighted - whole.information @ prior.mean)
        return Belief(names, mean, covariance)

    @cached_property
    def sds(self) -> Floats:
        return np.asarray(np.sqrt(np.maximum(np.diag(self.covariance), 0.0)), np.float64)

    @cached_property
    def correlation(self) -> Floats:
        sds = np.where(self.sds > 0, self.sds, np.inf)
        correlation: Floats = self.covariance / np.outer(sds, sds)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    @cached_property
    def root(self) -> Floats:
        """The unknowns are `mean + root @ z`, with z standard normal."""
        scales, axes = np.linalg.eigh(self.correlation)
        root: Floats = self.sds[:, None] * ((axes * np.sqrt(np.maximum(scales, 0.0))) @ axes.T)
        return root
