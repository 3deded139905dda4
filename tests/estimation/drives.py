"""Planted drives with stops between them."""

from dataclasses import replace

import numpy as np

from tests.estimation.planted import TRUSTING, planted
from truckagent.estimation import MassEstimator
from truckagent.estimation.samples import Rejection


def standing(start_s, duration_s):
    samples = planted(duration_s=duration_s, start_s=start_s, swing=0.0)
    rejected = np.full(len(samples), Rejection.STANDING, np.uint8)
    return replace(samples, speed_mps=np.zeros(len(samples)), rejected=rejected)


class Day:
    """Feeds an estimator one stretch after another."""

    def __init__(self, sensors=TRUSTING, seed=0):
        self.estimator, self.now_s, self._seed = MassEstimator(sensors), 0.0, 1000 * seed

    def drive(self, mass_kg, duration_s=20, change=lambda samples: samples, **how):
        self._seed += 1
        return self._add(
            change(planted(mass_kg, duration_s, self._seed, start_s=self.now_s, **how))
        )

    def stand(self, duration_s=10):
        return self._add(standing(self.now_s, duration_s))

    def _add(self, samples):
        self.estimator.add(samples)
        self.now_s += len(samples) / 100
        return self

    @property
    def estimate(self):
        return self.estimator.estimate()

    @property
    def loads(self):
        return [*self.estimator.earlier_loads, *self.estimator.unfinished_loads()]
