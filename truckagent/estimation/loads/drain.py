"""Tallies through time: what outlasts a load, and a mass that changes as the truck drives."""

from dataclasses import dataclass, replace

import numpy as np

from truckagent.estimation.factors.driving import Evidence, Tally
from truckagent.estimation.samples import Floats

# The share of each shared error's variance that is drawn anew with each load. What was learned
# halves in about 14 loads, and no error is ever known to better than a fifth of its first doubt.
_FORGOTTEN = 0.05


def carried(tally: Tally, scatter: float = 1.0) -> Tally:
    """A tally for another load, which keeps what this one showed of the shared errors.

    Windows at one mass compare gears and torque levels, whatever that mass was. `scatter` is how
    much more they disagreed than their noise allows, as a ratio of variances.
    """
    information, weighted = tally.information, tally.weighted
    unit = np.eye(len(weighted) - 1)
    row = information[0, 1:] / information[0, 0]
    learned = information[1:, 1:] - np.outer(row, information[0, 1:]) - unit
    covariance = np.linalg.inv(unit + learned / scatter)
    mean = covariance @ (weighted[1:] - row * weighted[0]) / scatter
    kept = np.linalg.inv((1 - _FORGOTTEN) * covariance + _FORGOTTEN * unit)
    kept = (kept + kept.T) / 2
    mean *= (1 - _FORGOTTEN) ** 0.5
    empty = np.zeros_like(information)
    empty[1:, 1:] = kept
    return Tally(empty, np.concatenate([[0.0], kept @ mean]))


def padded(row: Floats | tuple[float, ...], length: int) -> Floats:
    """A row that was saved before the later shared errors existed."""
    whole = np.zeros(length)
    whole[: len(row)] = row[:length]
    return whole


@dataclass(frozen=True)
class Trend:
    """The sums that give a tally one more unknown, with a unit prior: a steady gain or loss.

    `reach` is how far one σ of it has moved the logarithm of the mass since it began.
    """

    reach: float = 0.0
    cross: tuple[float, ...] = ()
    square: float = 0.0
    weighted: float = 0.0

    def advanced(self, by: float) -> "Trend":
        return replace(self, reach=self.reach + by)

    def plus(self, evidence: Evidence) -> "Trend":
        row, weight = np.concatenate([[1.0], evidence.shared]), self.reach / evidence.variance
        return Trend(
            self.reach,
            tuple((padded(self.cross, len(row)) + weight * row).tolist()),
            self.square + weight * self.reach,
            self.weighted + weight * float(np.log(evidence.mass_kg)),
        )

    def applied(self, tally: Tally) -> Tally:
        """The tally of the mass as it is at `reach`, with the rate marginalised."""
        information, reach = tally.information, self.reach
        since_start = padded(self.cross, len(tally.weighted))
        cross = since_start - reach * information[0]
        square = 1 + self.square - 2 * reach * since_start[0] + reach**2 * information[0, 0]
        weighted = self.weighted - reach * tally.weighted[0]
        return replace(
            tally,
            information=information - np.outer(cross, cross) / square,
            weighted=tally.weighted - cross * weighted / square,
        )
