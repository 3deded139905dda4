"""What a report keeps of a replay, in bounded memory."""

from collections import defaultdict
from itertools import pairwise

import numpy as np

from truckagent.estimation import Estimate, Samples, SensorModel
from truckagent.estimation.samples import STEP_S, Rejection
from truckagent.estimation.window.gls import MIN_POINTS
from truckagent.estimation.window.motion import motion_of
from truckagent.estimation.window.points import Points
from truckagent.reports.thinning import Curve, Rows, Stretches

_WINDOW_S = 30.0
_WINDOW_GAP_S = 5.0  # the estimator's windows end at such a pause too
_TOP_MPS = 100.0
_TYPICAL_MASS_KG = 25_000.0


class History:
    """A listener for `Follower`. Call `close_window` at the end."""

    def __init__(self) -> None:
        self.sensors = SensorModel()
        self.distance_m = 0.0
        self.speed_mps, self.force_n = Curve(), Curve()
        self.left_out: dict[Rejection, Stretches] = defaultdict(Stretches)
        self.estimates = Rows(7)  # time, mass, low, high, relative error, its floor, excitation
        self.points = Rows(5)  # time, acceleration, force, and the window's means of those two
        self.liveliest: Samples | None = None
        self._liveliest_swing_n = -1.0
        self._window: list[Samples] = []
        self._mass_kg = _TYPICAL_MASS_KG

    def __call__(self, samples: Samples, estimate: Estimate, sensors: SensorModel) -> None:
        self.sensors = sensors
        self.distance_m += STEP_S * float(
            samples.speed_mps[abs(samples.speed_mps) < _TOP_MPS].sum()
        )
        self._mass_kg = estimate.mass_kg or self._mass_kg
        figures = [
            *(estimate.mass_kg, *(estimate.interval_kg or (None, None))),
            *(estimate.relative_error, estimate.error_floor, estimate.excitation),
        ]
        self.estimates.add(np.array([[samples.time_s[-1], *figures]], dtype=float))
        self.speed_mps.add(samples.time_s, samples.speed_mps)
        changes = np.flatnonzero(np.diff(samples.rejected)) + 1
        for start, stop in pairwise([0, *changes.tolist(), len(samples)]):
            if cause := Rejection(samples.rejected[start]):
                self.left_out[cause].add(float(samples.time_s[start]), (stop - start) * STEP_S)
            else:
                self._accept(samples[start:stop])

    def _accept(self, samples: Samples) -> None:
        self.force_n.add(samples.time_s, samples.force_n)
        if self._window and (
            samples.time_s[0] - self._window[-1].time_s[-1] > _WINDOW_GAP_S
            or samples.time_s[0] - self._window[0].time_s[0] > _WINDOW_S
        ):
            self.close_window()
        self._window.append(samples)

    def close_window(self) -> None:
        if not self._window:
            return
        window, self._window = Samples.join(self._window), []
        points = Points.of(window)
        if len(points) < MIN_POINTS:
            return
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                accel_mps2 = motion_of(points, self.sensors, self._mass_kg).accel_mps2
                force_n = points.mean(points.samples.force_n)
                swing_n = float(force_n.std()) * len(points) ** 0.5
        except (np.linalg.LinAlgError, ArithmeticError):
            return  # the estimator makes nothing of such a window either
        if not np.isfinite(accel_mps2).all():
            return
        means = np.tile([accel_mps2.mean(), force_n.mean()], (len(points), 1))
        self.points.add(np.column_stack([points.time_s, accel_mps2, force_n, means]))
        if swing_n > self._liveliest_swing_n:
            self.liveliest, self._liveliest_swing_n = points.samples, swing_n
