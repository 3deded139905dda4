"""Recursive generalised total least squares for force = mass × acceleration + offset.

Both force and acceleration are noisy; the offset's column is not, so it is removed by centring.
The noise covariances come from second differences, which a slow signal hardly enters.
"""

import numpy as np

from truckagent.estimation.samples import Floats

_LAG = 10  # samples: a slow sensor repeats its reading, which would hide its noise at lag 1


class RecursiveTls:
    def __init__(self) -> None:
        self.count = 0
        self.mean = np.zeros(2)  # acceleration, force
        self.scatter = np.zeros((2, 2))
        self._noise_sum = np.zeros(2)
        self._noise_count = 0
        self._tail = np.empty((0, 2))

    def update(self, accel_mps2: Floats, force_n: Floats, after_gap: bool = False) -> None:
        """Take in one sample or many, in constant memory."""
        rows = np.column_stack([accel_mps2, force_n])
        mean, count = rows.mean(axis=0), self.count + len(rows)
        shift = mean - self.mean
        self.scatter += (rows - mean).T @ (rows - mean)
        self.scatter += np.outer(shift, shift) * self.count * len(rows) / count
        self.mean += shift * len(rows) / count
        self.count = count

        recent = rows if after_gap else np.concatenate([self._tail, rows])
        if len(recent) > 2 * _LAG:
            second = recent[2 * _LAG :] - 2 * recent[_LAG:-_LAG] + recent[: -2 * _LAG]
            self._noise_sum += np.sum(second**2, axis=0) / 6
            self._noise_count += len(second)
        self._tail = recent[-2 * _LAG :]

    @property
    def noise_variances(self) -> Floats:
        return np.maximum(self._noise_sum / max(self._noise_count, 1), 1e-12)

    def solve(self) -> tuple[float, float]:
        """Mass in kg and offset in N."""
        noise_sd = np.sqrt(self.noise_variances)
        _, directions = np.linalg.eigh(self.scatter / np.outer(noise_sd, noise_sd))
        normal = directions[:, 0] / noise_sd
        mass_kg = float(-normal[0] / normal[1]) if normal[1] else 0.0
        return mass_kg, float(self.mean[1] - mass_kg * self.mean[0])
