"""A replay's 100 Hz samples with the running estimate, and the same as CSV."""

import csv
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TextIO

import numpy as np

from truckagent.confidence import normal_quantile
from truckagent.errors import InputError
from truckagent.estimation import Estimate, MassEstimator, Samples, SensorModel
from truckagent.estimation.samples import Floats, Rejection
from truckagent.estimation.window.points import HOP
from truckagent.files.atomic import replacing
from truckagent.recordings.replay import RunContext

# Samples, the estimate once the last of them is in, and what is known of their sensors.
Listener = Callable[[Samples, Estimate, SensorModel], None]

COLUMNS = (
    *("time_s", "force_n", "accel_mps2", "speed_mps", "rejected"),
    *("mass_kg", "mass_low_kg", "mass_high_kg", "excitation_m2ps4", "status", "force_sd_pct"),
)
# Each estimate is a fit of its own, so hours of driving get one for each of the replay's blocks.
_CLOSELY_FOLLOWED_S = 45.0
_REASONS = {int(cause): cause.text for cause in Rejection} | {Rejection.ACCEPTED: ""}


class Follower:
    """A replay's observer. It tells its listeners the estimate, at first twice a second.

    For that it keeps an estimator of its own: smaller blocks in the replay itself would change
    when an uncalibrated truck's signals are chosen, and so the result.
    """

    def __init__(self, listeners: Sequence[Listener], run: RunContext | None) -> None:
        self._listeners, self._run = listeners, run
        self._own: MassEstimator | None = None
        self._closely_until_s = math.inf

    def __call__(self, samples: Samples, estimator: MassEstimator) -> None:
        if self._own is None:
            self._own = MassEstimator(estimator.sensors, estimator.target, estimator.method)
            if self._run:
                self._run.hand_to(self._own)
            else:
                self._closely_until_s = samples.time_s[0] + _CLOSELY_FOLLOWED_S
        if samples.time_s[0] > self._closely_until_s:
            self._tell(samples, estimator)
            return
        hops = samples.index // HOP
        for hop in np.unique(hops):
            self._own.add(piece := samples[hops == hop])
            self._tell(piece, self._own)

    def _tell(self, samples: Samples, estimator: MassEstimator) -> None:
        estimate, sensors = estimator.estimate(), estimator.sensors
        if sensors.accel_sign < 0:
            samples = replace(samples, accel_mps2=-samples.accel_mps2)
            sensors = replace(sensors, accel_sign=1)
        for listener in self._listeners:
            listener(samples, estimate, sensors)


def _cells(values: Floats, decimals: int) -> list[str]:
    return [f"{value:z.{decimals}f}" if math.isfinite(value) else "" for value in values.tolist()]


def _estimate_cells(estimate: Estimate | None) -> list[str]:
    if estimate is None or estimate.interval_kg is None:
        return ["", "", "", "", "none", ""]
    figures = (estimate.mass_kg, *estimate.interval_kg, estimate.excitation)
    # So that reading the file back does not forget how little the force is known.
    sd = math.log1p(estimate.error_floor or 0) / normal_quantile(estimate.confidence)
    return [*(f"{figure:.1f}" for figure in figures), estimate.status, f"{100 * sd:.2f}"]


class _Rows:
    def __init__(self, file: TextIO) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._writer.writerow(COLUMNS)
        self._known = _estimate_cells(None)

    def __call__(self, samples: Samples, estimate: Estimate, _: SensorModel) -> None:
        *earlier, last = zip(
            _cells(samples.time_s, 2),
            _cells(samples.force_n, 1),
            _cells(samples.accel_mps2, 4),
            _cells(samples.speed_mps, 4),
            map(_REASONS.__getitem__, samples.rejected.tolist()),
            strict=True,
        )
        # No row holds an estimate that was made from later rows.
        self._writer.writerows((*row, *self._known) for row in earlier)
        self._known = _estimate_cells(estimate)
        self._writer.writerow((*last, *self._known))


@contextmanager
def csv_export(path: Path) -> Iterator[Listener]:
    """A file already there is replaced only by a complete one. Raises InputError."""
    try:
        with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            yield _Rows(file)
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}") from error
