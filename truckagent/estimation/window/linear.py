"""One window, linearised in the unknowns. Weighing and calibrating both start from this."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from truckagent.estimation.belief import Belief, Floats, Names, table_sds
from truckagent.estimation.samples import Engine
from truckagent.estimation.sensors import SensorModel
from truckagent.estimation.unknowns import Term, unknown
from truckagent.estimation.window.motion import (
    Motion,
    accelerometer_sign,
    has_accelerometer,
    motion_of,
)
from truckagent.estimation.window.points import Points

_LIGHT_LOAD_N = 300.0  # below it the torque changes sides within a point


@cache
def _of_term(names: Names, *terms: Term) -> NDArray[np.bool_]:
    return np.array([unknown(name).term in terms for name in names], dtype=bool)


def without_the_bends(points: Points, sign: int, belief: Belief) -> Points:
    """With what the accelerometer is believed to read of them taken off."""
    samples = points.samples
    values = belief.over(samples.names).mean * _of_term(samples.names, Term.READING)
    if not values.any():
        return points
    read_mps2 = samples.accel_mps2 - sign * (samples.force_error_n @ values)
    return replace(points, samples=replace(samples, accel_mps2=read_mps2))


@dataclass(frozen=True)
class Linear:
    """accel_mps2 = force_n / mass + derivatives @ (unknowns - about.mean) + offset + noise."""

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
        values = about.mean[:-1]
        moved = values - built.over(names).mean

        if has_accelerometer(samples):
            points = without_the_bends(points, accelerometer_sign(points, sensors), about)
        motion = motion_of(points, replace(sensors, grade_gain=1 / about.mean[-1]), mass_kg)
        unread = _of_term(names, Term.READING) & (not motion.grade_seen)
        columns = points.mean(samples.force_error_n) * ~unread

        force_n = points.mean(samples.force_n) + columns @ (
            moved * _of_term(names, Term.FORCE, Term.GEARED)
        )
        if (turning := _of_term(names, Term.INERTIA)).any():
            force_n -= columns @ (moved * turning) * points.slope(samples.speed_mps)
        accel_mps2 = motion.accel_mps2 - columns @ (values * _of_term(names, Term.ACCELERATION))
        return cls(points, motion, about, columns, force_n, accel_mps2)

    def derivatives(self, mass_kg: float) -> tuple[Floats, Floats]:
        """By the unknowns, and by the logarithm of 1 / mass.

        The force holds the inertia times the measured acceleration. In a derivative that would
        let a fit cancel its noise, and be biased, so the foreseen acceleration takes its place.
        """
        names, grade_mps2 = self.about.names[:-1], self.motion.acceleration.grade_mps2
        turning, geared = _of_term(names, Term.INERTIA), _of_term(names, Term.GEARED)
        columns, force_n, engine = self.columns.copy(), self.force_n, self.points.engine
        if turning.any() and engine is not None:
            measured_mps2 = self.points.slope(self.points.samples.speed_mps)
            unforeseen_mps2 = measured_mps2 - (force_n / mass_kg - grade_mps2)
            unforeseen_mps2 -= unforeseen_mps2.mean()
            unforeseen_n = columns * (self.about.mean[:-1] * turning) * unforeseen_mps2[:, None]
            force_n, geared_n = force_n + unforeseen_n.sum(axis=1), engine[Engine.GEARED_N]
            share = unforeseen_n[:, names.index("inertia_kgm2")] * geared_n
            columns[:, geared] *= (1 + share / (geared_n**2 + _LIGHT_LOAD_N**2))[:, None]
            columns[:, turning] *= (unforeseen_mps2 - measured_mps2)[:, None]
        columns[:, turning | geared | _of_term(names, Term.FORCE)] /= mass_kg
        return np.column_stack([columns, -grade_mps2]), force_n / mass_kg

    @property
    def bends_mps2(self) -> Floats:
        """How much the bends may do at each point, before anything is learned of them."""
        names = self.about.names[:-1]
        sds = table_sds(names) * _of_term(names, Term.ACCELERATION, Term.READING)
        return np.asarray(np.linalg.norm(self.columns * sds, axis=1), np.float64)
