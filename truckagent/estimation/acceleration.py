"""Acceleration plus the pull of the grade, from the accelerometer and the wheel speed together.

The accelerometer sees the grade but its gain is off by the cab's pitch. The wheel speed has the
right scale but no grade. Their difference is a smooth road profile plus noise, so it gives the
gain, the grade and most of the accelerometer's noise.
"""

from dataclasses import dataclass

import numpy as np

from truckagent.estimation import noise
from truckagent.estimation.filters import fit_window
from truckagent.estimation.points import NOISE_GAIN, Points
from truckagent.estimation.samples import Floats
from truckagent.estimation.sensors import SensorModel

# Shares of the expected grade that are allowed for even where the accelerometer shows none.
_GRADE_SHARES = (0.02, 0.08, 0.25)
_LEVEL_MPS2 = 0.001
_MIN_NOISE_MPS2 = 0.003
_WHEEL_NOISE_MPS2 = 0.01
_PITCH_LAG_S = 0.02
_PLAUSIBLE_GAIN = (0.6, 1.6)
_GAIN_PRIOR_WEIGHT = 4  # so the calibrated gain gives way if the data clearly deny it


@dataclass(frozen=True)
class Comparison:
    """The accelerometer against the wheel speed."""

    reading_mps2: Floats
    wheel_mps2: Floats
    jerk_mps3: Floats
    noise: noise.Noise
    own_noise: Floats  # covariance of the accelerometer's error
    gain: float  # from this window alone
    gain_variance: float
    prior_gain: float
    prior_variance: float

    @property
    def is_plausible(self) -> bool:
        return _PLAUSIBLE_GAIN[0] < self.gain < _PLAUSIBLE_GAIN[1]

    def lag_s(self) -> float:
        """How much later than the wheel speed the accelerometer is."""
        weighted = self.noise.precision @ self.jerk_mps3
        residual = self.reading_mps2 - self.gain * self.wheel_mps2
        return (
            -float(weighted @ residual) / max(float(weighted @ self.jerk_mps3), 1e-12) / self.gain
        )


@dataclass(frozen=True)
class Acceleration:
    accel_mps2: Floats
    grade_mps2: Floats
    covariance: Floats  # of its error if the gain were exact
    # What one σ of the gain adds: the part found in this window, and the calibration's part.
    own_gain_error_mps2: Floats
    prior_gain_error_mps2: Floats


def timing_covariance(rate: Floats, bend: Floats, timing_sd_s: float) -> Floats:
    """What an unknown delay and an unknown smoothing between two signals do to their difference."""
    smoothing_s2 = 0.005 + timing_sd_s**2
    return timing_sd_s**2 * np.outer(rate, rate) + smoothing_s2**2 * np.outer(bend, bend)


def compare(
    points: Points, sign: int, sensors: SensorModel, prior: tuple[float, float]
) -> Comparison:
    """`prior` is the gain to expect, and its σ."""
    samples = points.samples
    signed_mps2 = sign * samples.accel_mps2
    reading_mps2, jerk_mps3 = points.mean(signed_mps2), points.slope(signed_mps2)
    wheel_mps2 = points.slope(samples.speed_mps)
    wiener = fit_window(samples, signed_mps2, samples.accel_stride)
    white_variance = wiener.noise_variance * samples.accel_stride * NOISE_GAIN if wiener else 0.0
    time_s = points.time_s
    grade_sds_mps2 = np.hypot(sensors.grade_mps2 * np.array(_GRADE_SHARES), _LEVEL_MPS2)
    sources = [
        noise.Source(noise.white(time_s), max(white_variance**0.5, _MIN_NOISE_MPS2), 4),
        noise.Source(noise.differenced(time_s), _WHEEL_NOISE_MPS2),
        *map(noise.Source, noise.grades(points.distance_m), grade_sds_mps2),
        # With a free gain, a short window would take a change of grade for pitch.
        noise.Source(np.outer(wheel_mps2, wheel_mps2), prior[1], _GAIN_PRIOR_WEIGHT),
    ]
    transients = np.diag((_PITCH_LAG_S * jerk_mps3) ** 2)
    timing = timing_covariance(jerk_mps3, points.bend(signed_mps2), sensors.timing_sd_s)
    fit = noise.fit_noise(reading_mps2 - prior[0] * wheel_mps2, None, sources, transients + timing)
    prior_variance = max(float(fit.variances[-1]), prior[1] ** 2)
    fit = fit.without_last()
    weighted = fit.precision @ wheel_mps2
    # Noise in the wheel speed is not excitation, and would pull the gain toward zero.
    information = float(weighted @ wheel_mps2 - np.sum(fit.precision * fit.part(1)))
    gain, gain_variance = 1.0, 1e6
    if information > 25:
        gain, gain_variance = float(weighted @ reading_mps2) / information, 1 / information
    return Comparison(
        reading_mps2,
        wheel_mps2,
        jerk_mps3,
        fit,
        fit.part(0) + transients,
        gain,
        gain_variance,
        prior[0],
        prior_variance,
    )


def fuse(comparison: Comparison) -> Acceleration:
    prior_gain, prior_variance = comparison.prior_gain, comparison.prior_variance
    trust = comparison.gain_variance / (comparison.gain_variance + prior_variance)
    gain = trust * prior_gain + (1 - trust) * comparison.gain

    fit, own_noise, wheel_mps2 = comparison.noise, comparison.own_noise, comparison.wheel_mps2
    weighted = fit.precision @ (comparison.reading_mps2 - gain * wheel_mps2)
    explained = own_noise @ fit.precision
    per_gain_mps2 = explained @ wheel_mps2 - wheel_mps2
    return Acceleration(
        accel_mps2=comparison.reading_mps2 - (gain - 1) * wheel_mps2 - own_noise @ weighted,
        grade_mps2=fit.part(2, 3, 4) @ weighted,
        covariance=own_noise - explained @ own_noise,
        own_gain_error_mps2=per_gain_mps2 * (1 - trust) * comparison.gain_variance**0.5,
        prior_gain_error_mps2=per_gain_mps2 * trust * prior_variance**0.5,
    )
