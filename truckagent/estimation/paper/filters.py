"""The acceleration of a window of samples: raw, causally low-passed or Wiener-filtered."""

import numpy as np

from truckagent.estimation.paper.wiener import MIN_SAMPLES, WienerFilter, fit_wiener
from truckagent.estimation.samples import STEP_S, Floats, Samples

LOWPASS_POLE = 0.96  # the paper's filter for comparison
_FIT_SAMPLES = 1500


def wheel_accel_mps2(samples: Samples) -> Floats:
    accel_mps2 = np.zeros(len(samples))
    for stretch in samples.stretches():
        if stretch.stop - stretch.start > 1:
            accel_mps2[stretch] = np.gradient(samples.speed_mps[stretch], STEP_S)
    return accel_mps2


def fit_window(samples: Samples, accel_mps2: Floats, stride: int) -> WienerFilter | None:
    """Fit to the end of the longest stretch, using each reading once."""
    longest = max(samples.stretches(), key=lambda stretch: stretch.stop - stretch.start)
    readings = accel_mps2[longest][-_FIT_SAMPLES:][::stride]
    return fit_wiener(readings) if len(readings) >= MIN_SAMPLES else None


def lowpass(signal: Floats, pole: float = LOWPASS_POLE) -> Floats:
    from scipy.linalg import solve_banded  # here, so that the daemon can do without SciPy

    bands = np.stack([np.ones(len(signal)), np.full(len(signal), -pole)])
    driven = (1 - pole) * signal
    driven[0] = signal[0]
    return np.asarray(solve_banded((1, 0), bands, driven, check_finite=False), np.float64)


def filtered(samples: Samples, accel_mps2: Floats, stride: int, name: str) -> Floats:
    """`accel_mps2` through the named filter, one gapless stretch at a time."""
    result = accel_mps2.copy()
    wiener = fit_window(samples, accel_mps2, stride) if name == "wiener" else None
    for stretch in samples.stretches():
        signal = accel_mps2[stretch]
        if name == "lowpass":
            result[stretch] = lowpass(signal)
        elif wiener:
            rows = np.arange(len(signal))
            result[stretch] = np.interp(rows, rows[::stride], wiener.smooth(signal[::stride]))
    return result
