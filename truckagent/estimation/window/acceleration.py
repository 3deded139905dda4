"""Acceleration plus the pull of the grade, from the accelerometer and the wheel speed together.

The accelerometer sees the grade but its gain is off by the cab's pitch. The wheel speed has the
right scale but no grade. Their difference is a smooth road profile plus noise, so it gives the
gain, the grade and most of the accelerometer's noise.
"""

from dataclasses import dataclass

import numpy as np

from truckagent.estimation.samples import Floats
from truckagent.estimation.sensors import SensorModel
from truckagent.estimation.window import noise
from truckagent.estimation.window.points import MEAN_GAIN, Points

# Dips, hills and long slopes, and the share of the expected grade that is allowed for in each
# even where the accelerometer shows none.
_GRADE_SHARES = {15.0: 0.02, 50.0: 0.08, 200.0: 0.25}
# What is shorter than a truck may be a hump that it climbs, or only its frame pitching.
_HUMP_M = 5.0
_LEVEL_MPS2 = 0.001
_MIN_NOISE_MPS2 = 0.003
_PITCH_LAG_S = 0.01  # the pitch's share of the reading, times the time that it needs to settle
_HUM_FREE = 0.6  # of the noise from reading to reading; the rest may be hum, which averages out
_PLAUSIBLE_GAIN = (0.6, 1.6)
_GAIN_PRIOR_WEIGHT = 4  # so the calibrated gain gives way if the data clearly deny it
# One hump can mimic any gain. Evidence from fewer points than this may move the gain only by
# what a load's height explains.
_LONG_EVIDENCE, _GAIN_LEEWAY = 30, 0.02
_CONFLICT_SDS = 3.5
_SHAKE_SPAN = 10  # samples: averages out the engine's hum, but not a frame that shakes at 2 Hz


@dataclass(frozen=True)
class Comparison:
    """The accelerometer against the wheel speed."""

    reading_mps2: Floats
    wheel_mps2: Floats
    jerk_mps3: Floats
    precision: Floats  # of their difference
    own_noise: Floats  # covariance of the accelerometer's error
    grade: Floats  # covariance of the grade
    humps: Floats  # and of the humps, which count among the accelerometer's errors
    gain: float  # from this window alone
    gain_variance: float
    prior_gain: float
    prior_variance: float

    @property
    def is_plausible(self) -> bool:
        return _PLAUSIBLE_GAIN[0] < self.gain < _PLAUSIBLE_GAIN[1]

    def lag_s(self) -> float:
        """How much later than the wheel speed the accelerometer is."""
        weighted = self.precision @ self.jerk_mps3
        residual = self.reading_mps2 - self.gain * self.wheel_mps2
        return (
            -float(weighted @ residual) / max(float(weighted @ self.jerk_mps3), 1e-12) / self.gain
        )


@dataclass(frozen=True)
class Acceleration:
    accel_mps2: Floats
    grade_mps2: Floats
    humps_mps2: Floats  # left out of it; the force will show whether they were real
    covariance: Floats  # of its error if the gain were exact
    # What one σ of the gain adds: the part found in this window, and the calibration's part.
    own_gain_error_mps2: Floats
    prior_gain_error_mps2: Floats


def timing_covariance(points: Points, push_mps2: Floats, timing_sd_s: float) -> Floats:
    """What an unknown delay and an unknown smoothing between two signals do to their difference.

    `push_mps2` has a value for each sample. It is taken from the force, which has the least noise.
    """
    rate, bend = points.slope(push_mps2), points.bend(push_mps2)
    smoothing_s2 = 0.005 + timing_sd_s**2
    return timing_sd_s**2 * np.outer(rate, rate) + smoothing_s2**2 * np.outer(bend, bend)


def shaking_mps2(points: Points, signed_mps2: Floats, push_mps2: Floats) -> float:
    """The frame's vibration at a few hertz: what the force does not explain from step to step."""
    rest = (signed_mps2 - push_mps2)[: len(push_mps2) // _SHAKE_SPAN * _SHAKE_SPAN]
    averages = rest.reshape(-1, _SHAKE_SPAN).mean(axis=1)
    return float(np.median(np.abs(averages[2:] - averages[:-2])))


def _noise_sds_mps2(
    points: Points, signed_mps2: Floats, wheel_mps2: Floats, push_mps2: Floats
) -> tuple[float, float]:
    """Each sensor's noise in a point, by a three-cornered hat with the force as third corner."""
    stride = points.samples.accel_stride
    white_mps2 = np.median(np.abs(np.diff(signed_mps2[::stride]))) * (stride * MEAN_GAIN) ** 0.5
    full = ~points.is_short
    signals = [
        points.mean(push_mps2),
        points.slope(push_mps2),
        points.mean(signed_mps2),
        wheel_mps2,
    ]
    # Second differences are free of grade and drift.
    bends = np.diff(np.column_stack(signals)[full], 2, axis=0)
    bends = bends[points.time_s[full][2:] - points.time_s[full][:-2] < 1.6]
    rest = bends[:, 2:] - bends[:, :2] @ np.linalg.lstsq(bends[:, :2], bends[:, 2:])[0]
    moments = rest.T @ rest / max(len(rest) - 2, 1)
    own = np.maximum(np.diag(moments) - max(moments[0, 1], 0.0), np.diag(moments) / 4)
    # A second difference multiplies the variance of white points by 4.7, of differenced by 10.
    sds_mps2 = np.maximum(np.sqrt(own / (4.7, 10.0)), _MIN_NOISE_MPS2)
    return max(float(sds_mps2[0]), _HUM_FREE * float(white_mps2)), float(sds_mps2[1])


def compare(
    points: Points, sign: int, sensors: SensorModel, prior: tuple[float, float], mass_kg: float
) -> Comparison:
    """`prior` is the gain to expect, and its σ. The mass need only be roughly right."""
    samples = points.samples
    signed_mps2, push_mps2 = sign * samples.accel_mps2, samples.force_n / mass_kg
    reading_mps2, jerk_mps3 = points.mean(signed_mps2), points.slope(push_mps2)
    wheel_mps2 = points.slope(samples.speed_mps)
    reading_sd, wheel_sd = _noise_sds_mps2(points, signed_mps2, wheel_mps2, push_mps2)
    weight = min(2 + len(points) / 4, 12)
    sources = [
        noise.Source(points.white, reading_sd, weight),
        noise.Source(points.differenced, wheel_sd, weight),
        noise.Source(noise.smooth(points.distance_m, _HUMP_M), _LEVEL_MPS2),
        *(
            noise.Source(
                noise.smooth(points.distance_m, length_m),
                np.hypot(share * sensors.grade_mps2, _LEVEL_MPS2),
            )
            for length_m, share in _GRADE_SHARES.items()
        ),
        noise.Source(np.diag(jerk_mps3**2), _PITCH_LAG_S, 2),
        # With a free gain, a short window would take a change of grade for pitch.
        noise.Source(np.outer(wheel_mps2, wheel_mps2), prior[1], _GAIN_PRIOR_WEIGHT),
    ]
    # In a shift's short window the frame's shaking and pitching no longer average out.
    in_shift_mps2 = shaking_mps2(points, signed_mps2, push_mps2) / 2 * points.is_short
    in_shift = np.diag(in_shift_mps2**2)
    timing = timing_covariance(points, push_mps2, sensors.timing_sd_s)
    fit = noise.fit_noise(reading_mps2 - prior[0] * wheel_mps2, None, sources, in_shift + timing)
    precision = noise.precision_of(fit.covariance - fit.part(-1))
    weighted = precision @ wheel_mps2
    # Noise in the wheel speed is not excitation, and would pull the gain toward zero.
    information = float(weighted @ wheel_mps2 - np.sum(precision * fit.part(1)))
    gain, gain_variance = 1.0, 1e6
    if information > 25:
        gain, gain_variance = float(weighted @ reading_mps2) / information, 1 / information
    prior_variance = max(float(fit.variances[-1]), prior[1] ** 2)
    telling = weighted**2 / np.diag(precision)
    if telling.sum() ** 2 < _LONG_EVIDENCE * (telling @ telling):
        prior_variance = min(prior_variance, prior[1] ** 2 + _GAIN_LEEWAY**2)
    return Comparison(
        reading_mps2,
        wheel_mps2,
        jerk_mps3,
        precision,
        fit.part(0, 2, -2) + in_shift,
        fit.part(*range(3, 3 + len(_GRADE_SHARES))),
        fit.part(2),
        gain,
        gain_variance * noise.overfit(len(points)),
        prior[0],
        prior_variance,
    )


def fuse(comparison: Comparison) -> Acceleration:
    prior_gain, prior_variance = comparison.prior_gain, comparison.prior_variance
    both_variance = comparison.gain_variance + prior_variance
    trust, apart = comparison.gain_variance / both_variance, comparison.gain - prior_gain
    own_gain_sd = (1 - trust) * comparison.gain_variance**0.5
    if apart**2 > _CONFLICT_SDS**2 * both_variance:
        # One of the two sensors is wrong. Stay with the accelerometer and its prior, under an
        # interval that reaches what the wheels say.
        accel_mps2 = comparison.reading_mps2 / prior_gain
        return Acceleration(
            accel_mps2=accel_mps2,
            grade_mps2=0 * accel_mps2,
            humps_mps2=0 * accel_mps2,
            covariance=comparison.own_noise - comparison.humps,
            own_gain_error_mps2=accel_mps2 * abs(np.log(comparison.gain / prior_gain)) / 2.5,
            prior_gain_error_mps2=accel_mps2 * prior_variance**0.5,
        )
    gain = prior_gain + (1 - trust) * apart

    own_noise, wheel_mps2 = comparison.own_noise, comparison.wheel_mps2
    weighted = comparison.precision @ (comparison.reading_mps2 - gain * wheel_mps2)
    explained = own_noise @ comparison.precision
    per_gain_mps2 = explained @ wheel_mps2 - wheel_mps2
    return Acceleration(
        accel_mps2=comparison.reading_mps2 - (gain - 1) * wheel_mps2 - own_noise @ weighted,
        grade_mps2=comparison.grade @ weighted,
        humps_mps2=comparison.humps @ weighted,
        covariance=own_noise - explained @ own_noise,
        own_gain_error_mps2=per_gain_mps2 * own_gain_sd,
        prior_gain_error_mps2=per_gain_mps2 * trust * prior_variance**0.5,
    )
