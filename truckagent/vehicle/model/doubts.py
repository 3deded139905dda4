"""The force's independent doubts, each as its effect at one σ.

Saved tallies hold them by position, so new ones go last.
"""

import numpy as np

from truckagent.estimation.causes import Cause
from truckagent.estimation.samples import Floats
from truckagent.vehicle.model.force import COLD_LOSS_SD, PARAMETER_COUNT, Belief, Force
from truckagent.vehicle.signals.channels import Channels
from truckagent.vehicle.signals.layout import Layout

# Gears differ in efficiency by their meshes: a direct one is up to 2 % better than the rest.
_ALL_OTHER_GEARS_SD, _ONE_GEAR_SD, _DIRECT_GEAR_SD = 0.004, 0.006, 0.012
_DIRECT_BELOW = 1.12  # gear ratio; an overdrive counts too, since the axle's ratio may be a guess
_ALSO_CALIBRATED = 0.5  # of that doubt is left in a gear that was driven, but not the most
# Gears are told apart by their ratio, in bands as wide as the steps of a 12-speed gearbox.
_BAND = 0.25
_LOG_RATIOS = np.log(3.5) + _BAND * np.arange(15)  # up to 116 rad/m

DOUBTS = (
    *[Cause.CALIBRATION] * PARAMETER_COUNT,
    Cause.GEARS,
    Cause.COLD,
    *[Cause.GEARS] * len(_LOG_RATIOS),
)


def force_doubts_n(channels: Channels, layout: Layout, force: Force, belief: Belief) -> Floats:
    """A column for each of DOUBTS."""
    geared_n = np.abs(force.engine_n)  # a loss drags whichever way the torque flows
    other_gear = np.where(channels.calibrated_gear, _ALSO_CALIBRATED, 1.0)
    if layout.ratios_rad_per_m:
        other_gear[channels.calibrated_rad_per_m == layout.ratios_rad_per_m[0]] = 0.0
    is_direct = channels.measured_ratio_rad_per_m < _DIRECT_BELOW * channels.axle_rad_per_m
    one_gear_sd = np.where(is_direct, _DIRECT_GEAR_SD, _ONE_GEAR_SD)
    log_ratio = np.log(np.maximum(channels.measured_ratio_rad_per_m, 1e-3))
    apart = np.clip(log_ratio, *_LOG_RATIOS[[0, -1]])[:, None] - _LOG_RATIOS
    # Quarter cosines, whose squares add up to 1 at every ratio.
    bands = np.where(np.abs(apart) < _BAND, np.cos(np.pi / 2 * apart / _BAND), 0.0)
    return np.column_stack(
        [
            force.per_parameter @ belief.spread,
            _ALL_OTHER_GEARS_SD * other_gear * geared_n,
            COLD_LOSS_SD * channels.auxiliaries.coldness * geared_n,
            (one_gear_sd * other_gear * geared_n)[:, None] * bands,
        ]
    )
