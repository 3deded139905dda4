"""Samples with a planted mass, made without the simulator."""

import numpy as np
from scipy.signal import lfilter

from truckagent.estimation import MassEstimator, Method, Samples, SensorModel

TRUSTING = SensorModel(
    calibrated=True, gain=1.0, gain_sd=0.03, timing_sd_s=0.02, unmodelled_sd=0.001
)


def planted(
    mass_kg=25_000.0,
    duration_s=16.0,
    seed=0,
    *,
    start_s=0.0,
    swing=1.0,
    gain=1.0,
    grade_pct=0.0,
    accel_noise_mps2=0.1,
    drift_n=0.0,
    accelerometer=True,
):
    rng = np.random.default_rng(seed)
    time_s = np.arange(round(100 * duration_s)) / 100

    def noise(sd):
        return sd * rng.standard_normal(len(time_s))

    request = swing * np.where(time_s % 9.75 < 3, 0.9, -0.4)
    accel = lfilter([0.021], [1, -0.979], request)
    speed = 2 + (np.cumsum(accel) - accel / 2) / 100
    phase = 2 * np.pi * (np.cumsum(speed) / 100 / rng.uniform(60, 200) + rng.random())
    pull = 9.81 * grade_pct / 100 * np.sin(phase)
    drift = lfilter([0.1], [1, -0.995], noise(drift_n))
    force = mass_kg * (accel + pull) + 1800 + noise(500) + drift
    reading = gain * accel + pull + 0.1 + noise(accel_noise_mps2)
    if not accelerometer:
        reading[:] = np.nan
    return Samples.of(start_s + time_s, force, reading, speed + noise(0.02))


def weigh(samples, sensors=TRUSTING, **method):
    estimator = MassEstimator(sensors, method=Method(**method))
    estimator.add(samples)
    return estimator.estimate()
