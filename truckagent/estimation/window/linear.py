"""One window, linearised in the unknowns. Weighing and calibrating both start from this."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from truckagent.estimation.belief import Belief, Floats, Names, table_sds
from truckagent.estimation.sensors import SensorModel
from truckagent.estimation.unknowns import Term, unknown
from truckagent.estimation.window.motion import (
    Motion,
    accelerometer_sign,
    has_accelerometer,
    motion_of,
)
from truckagent.estimation.window.points import Points


@cache
def _of_term(names: Names, *terms: Term) -> NDArray[np.bool_]:
    return np.array([unknown(name).term in terms for name in names], dtype=bool)


@dataclass(frozen=True)
class Linear:
    """accel_mps2 = force_n / mass + jacobian(mass) @ (unknowns - about.mean) + offset + noise."""

    points: Points
    motion: Motion
    about: Belief  # over the samples' unknowns, and then "grade_scale"
    columns: Floats  # the samples' own, at the points
    force_n: Floats
    accel_mps2: Floats

    @classmethod
    def of(
        cls, points: Points, sensors: SensorModel, built: Belief, belief: Belief, mass_kg: float
    ) -> "Linear":
        """The samples' force was made with the mean of `built`. The mass need only be near."""
        samples, names = points.samples, points.samples.names
        about = belief.over((*names, "grade_scale"))
        # The force is far from linear in this one, so every window keeps to the same value.
        kept = np.array([name == "log_reference_torque" for name in about.names])
        mean = np.where(kept, built.over(about.names).mean, about.mean)
        values, moved = mean[:-1], mean[:-1] - built.over(names).mean

        misread = _of_term(names, Term.READING)
        if misread.any() and has_accelerometer(samples):
            misread_mps2 = samples.force_error_n[:, misread] @ values[misread]
            read_mps2 = samples.accel_mps2 - accelerometer_sign(points, sensors) * misread_mps2
            points = replace(points, samples=replace(samples, accel_mps2=read_mps2))
        motion = motion_of(points, replace(sensors, grade_gain=1 / mean[-1]), mass_kg)
        columns = points.mean(samples.force_error_n) * ~(misread & (not motion.grade_seen))

        force_n = points.mean(samples.force_n) + columns @ (moved * _of_term(names, Term.FORCE))
        if (turning := _of_term(names, Term.INERTIA)).any():
            force_n -= columns @ (moved * turning) * points.slope(samples.speed_mps)
        accel_mps2 = motion.accel_mps2 - columns @ (values * _of_term(names, Term.ACCELERATION))
        return cls(points, motion, replace(about, mean=mean), columns, force_n, accel_mps2)

    def jacobian(self, mass_kg: float) -> Floats:
        names, grade_mps2 = self.about.names[:-1], self.motion.acceleration.grade_mps2
        columns = self.columns / np.where(_of_term(names, Term.FORCE, Term.INERTIA), mass_kg, 1.0)
        if (turning := _of_term(names, Term.INERTIA)).any():
            # Measured acceleration in a derivative would let a fit cancel its noise, and be biased.
            foreseen_mps2 = self.force_n / mass_kg - grade_mps2
            foreseen_mps2 += np.mean(
                self.points.slope(self.points.samples.speed_mps) - foreseen_mps2
            )
            columns[:, turning] *= -foreseen_mps2[:, None]
        return np.column_stack([columns, -grade_mps2])

    @property
    def bends_mps2(self) -> Floats:
        """How much the bends may do at each point, before anything is learned of them."""
        names = self.about.names[:-1]
        sds = table_sds(names) * _of_term(names, Term.ACCELERATION, Term.READING)
        return np.asarray(np.linalg.norm(self.columns * sds, axis=1), np.float64)
