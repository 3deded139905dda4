"""A drive cut into windows of points, under the model as fitted so far."""

from dataclasses import dataclass, replace

import numpy as np

from truckagent.estimation.belief import Belief
from truckagent.estimation.samples import RATE_HZ, Engine, Rejection
from truckagent.estimation.window.gls import MIN_POINTS
from truckagent.estimation.window.points import Points
from truckagent.estimation.window.ratio import with_measured_ratio
from truckagent.fitting.drives import WeighedDrive
from truckagent.vehicle.sampler import make_samples
from truckagent.vehicle.signals.channels import align
from truckagent.vehicle.signals.layout import Layout

_WINDOW_S = 40
_MIN_GEAR_S = 3.0


@dataclass(frozen=True)
class Window:
    drive: int
    mass_kg: float
    points: Points


def cut_windows(drives: list[WeighedDrive], layout: Layout, belief: Belief) -> list[Window]:
    windows = []
    for number, drive in enumerate(drives):
        channels = align(drive.bus, layout, drive.time_s)
        samples = make_samples(drive.bus, layout, channels, belief)
        samples = samples[samples.rejected == Rejection.ACCEPTED]
        measured = np.isfinite(samples.accel_mps2)
        if measured.mean() > 0.5:
            samples = samples[measured]
        else:
            samples = replace(samples, accel_mps2=np.full(len(samples), np.nan))
        count = max(1, round(len(samples) / (_WINDOW_S * RATE_HZ)))
        for rows in np.array_split(np.arange(len(samples)), count):
            points = Points.of(samples[rows[0] : rows[-1] + 1])
            if len(points) >= MIN_POINTS:
                windows.append(Window(number, drive.mass_kg, with_measured_ratio(points)[0]))
    return windows


def gears_driven(windows: list[Window]) -> tuple[float, ...]:
    """The ratios, free of slip, at which time piles up. The most driven comes first."""
    engines = [window.points.samples.engine for window in windows]
    ratios = np.concatenate([one[:, Engine.RATIO_RAD_PER_M] for one in engines if one is not None])
    left = np.sort(np.log(ratios[ratios > 0]))
    gears: list[float] = []
    while len(left):
        near = left.searchsorted(left + 0.015) - left.searchsorted(left - 0.015)
        if gears and near.max() < _MIN_GEAR_S * RATE_HZ:
            break
        centre = left[np.argmax(near)]
        gears.append(float(np.exp(left[np.abs(left - centre) < 0.03].mean())))
        left = left[np.abs(left - centre) > 0.08]
    return tuple(gears)
