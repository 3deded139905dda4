"""What a truck with no calibration learns of its sensors: their noise, and the cab's pitch.

These set the weights of each window's fit, so they cannot be unknowns of the belief. They are
fitted by Empirical Bayes over the windows instead, as `calibrate` fits them over its drives.
"""

import math
from dataclasses import dataclass, replace

from truckagent.estimation.belief import Belief, Normal
from truckagent.estimation.sensors import SensorModel

_NOISE_MEMORY_S = 100.0  # a few windows, so that no one of them decides
_GAIN_MEMORY_S = 1500.0  # a few loads, so that it sees the truck both empty and laden
_QUIETEST = (60.0, 50.0, 0.01)  # about what calibrations find
_WINDOW_GAIN_SD = 0.005  # bends and humps move a window's gain by more than its own σ says
_LEAST_GAIN_SD, _GAIN_PER_KG_SD = 0.004, 1.5e-6  # pitch grows by up to 0.15 % a tonne
_FELT_SD, _FELT_OFF = 0.1, 0.3  # enough to tell all of the grade from none, with room to spare


def _has_felt_what_it_read(prior: Normal, learned: Normal) -> bool:
    """Whether the force has felt the hills that the accelerometer read, by the driving alone."""
    if not (prior.sd and learned.sd):
        return False
    information = learned.sd**-2 - prior.sd**-2
    weighted = (learned.mean - 1) / learned.sd**2 - (prior.mean - 1) / prior.sd**2
    return information > _FELT_SD**-2 and abs(weighted) < _FELT_OFF * information


@dataclass(frozen=True)
class WindowSensors:
    """As one window's fit found them."""

    noise: tuple[float, float, float]  # as in `Adaptation`
    mass_kg: float
    gain: tuple[float, float] | None  # the accelerometer's, and its variance


@dataclass(frozen=True)
class Adaptation:
    # `force_noise_n`, `force_drift_n` and `transient_s`
    noise: tuple[float, float, float] = (
        SensorModel.force_noise_n,
        SensorModel.force_drift_n,
        SensorModel.transient_s,
    )
    # Weighted sums for a line through the gains: of 1, mass, mass², gain and gain × mass.
    gain_sums: tuple[float, float, float, float, float] = (0.0, 0.0, 0.0, 0.0, 0.0)

    def plus(self, found: WindowSensors, driven_s: float) -> "Adaptation":
        share, kept = -math.expm1(-driven_s / _NOISE_MEMORY_S), math.exp(-driven_s / _GAIN_MEMORY_S)
        white_n, drift_n, transient_s = (
            max(old * (new / old) ** share, least)  # a geometric mean: a few windows are far worse
            for old, new, least in zip(self.noise, found.noise, _QUIETEST, strict=True)
        )
        if found.gain is None:
            return replace(self, noise=(white_n, drift_n, transient_s))
        (gain, variance), mass_kg = found.gain, found.mass_kg
        terms = (1.0, mass_kg, mass_kg**2, gain, gain * mass_kg)
        a, b, c, d, e = (
            kept * old + term / (variance + _WINDOW_GAIN_SD**2)
            for old, term in zip(self.gain_sums, terms, strict=True)
        )
        return Adaptation((white_n, drift_n, transient_s), (a, b, c, d, e))

    def applied_to(self, sensors: SensorModel, truck: Belief) -> SensorModel:
        if sensors.calibrated:
            return sensors
        (white_n, drift_n, transient_s), before = self.noise, sensors.prior
        sensors = replace(
            sensors, force_noise_n=white_n, force_drift_n=drift_n, transient_s=transient_s
        )
        if _has_felt_what_it_read(before["grade_scale"], truck["grade_scale"]):
            sensors = replace(sensors, sees_gravity="yes")
        weight, by_mass, by_square, by_gain, by_both = self.gain_sums
        if weight < (sensors.gain_sd / 3) ** -2:
            return sensors
        mean_kg, gain = by_mass / weight, by_gain / weight
        spread = max(by_square - by_mass * mean_kg, 0.0) + _GAIN_PER_KG_SD**-2
        return replace(
            sensors,
            gain=gain,
            gain_sd=math.hypot(weight**-0.5, _LEAST_GAIN_SD),
            gain_per_kg=(by_both - by_mass * gain) / spread,
            gain_per_kg_sd=spread**-0.5,
            weighed_kg=(mean_kg,),
        )
