"""The force that accelerates the weighbridge mass, from broadcast torques.

    net   = gain × torque - friction - losses - engine-side retarders - inertia × dω/dt
    force = ratio × net × (efficiency, or 1 / drag efficiency when net < 0)
            - axle × driveline retarders - wheel mass × dv/dt - air drag × v²

Rolling resistance is left to the estimator's offset, and the grade to the accelerometer.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from truckagent.estimation.samples import Floats
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.signals.channels import RADPS_PER_RPM, Channels
from truckagent.vehicle.signals.layout import MAX_RETARDERS, Layout

LOSS_PIVOT_RPM = 1200.0
ONSET_PCT = 2.0  # a retarder counts as fully on from here
COLD_LOSS, COLD_LOSS_SD = 0.03, 0.011  # a cold driveline is 2 to 4 % less efficient
_TYPICAL_INERTIA_KGM2_PER_NM = 3.5 / 2500


class Parameter(IntEnum):
    GAIN = 0
    CURVATURE = 1
    FRICTION_GAIN = 2
    LOSS = 3
    LOSS_SLOPE = 4
    INERTIA = 5
    EFFICIENCY = 6
    DRAG_EFFICIENCY = 7
    WHEEL_MASS = 8
    AIR_DRAG = 9
    RETARDERS = 10  # from here, a gain and an onset for each


PARAMETER_COUNT = Parameter.RETARDERS + 2 * MAX_RETARDERS


@dataclass(frozen=True)
class Belief:
    """Parameters and their doubt: `values + spread @ z` with z standard normal."""

    values: Floats
    spread: Floats


def broadcast_belief(layout: Layout) -> Belief:
    """What can be said of a truck from its bus alone."""
    reference_nm = layout.reference_nm or 0.0
    if layout.inertia_kgm2:
        inertia = (layout.inertia_kgm2, 0.2 * layout.inertia_kgm2)
    else:
        typical_kgm2 = min(max(_TYPICAL_INERTIA_KGM2_PER_NM * reference_nm, 1.0), 4.0)
        inertia = (typical_kgm2, 0.35 * typical_kgm2)
    pairs = [
        (1.0, 0.05),
        (0.0, 0.04),
        (1.0, 0.15 if layout.friction_broadcast else 0.4),
        (0.0, 0.015 * reference_nm),
        (0.0, 0.01 * reference_nm),
        inertia,
        (0.93, 0.03),
        (0.92, 0.04),
        (560.0, 150.0),  # 10 to 16 wheels, each worth about 45 kg
        (3.5, 1.5),
        *[(1.0, 0.12), (0.0, 40.0)] * MAX_RETARDERS,
    ]
    values, sds = np.array(pairs).T
    return Belief(values, np.diag(sds))


def calibrated_belief(calibration: Calibration) -> Belief:
    fitted = calibration.fitted()
    count = len(fitted)
    scales, axes = np.linalg.eigh(np.array(calibration.uncertainty.correlation))
    # The symmetric root is unique, so a saved tally means the same on every machine.
    root = (axes * np.sqrt(np.maximum(scales, 0.0))) @ axes.T
    values, spread = np.zeros(PARAMETER_COUNT), np.zeros((PARAMETER_COUNT, PARAMETER_COUNT))
    values[:count] = [one.value for one in fitted]
    spread[:count, :count] = np.array([one.sd for one in fitted])[:, None] * root
    return Belief(values, spread)


@dataclass(frozen=True)
class Force:
    force_n: Floats
    per_parameter: Floats  # its derivative, a column for each parameter
    per_percent_n: Floats  # a column for the engine and each retarder
    engine_n: Floats  # the part that comes through the gearbox
    driven_n: Floats  # that and the driveline retarders: all that the driven tyres carry


def resultant_force(channels: Channels, layout: Layout, values: Floats) -> Force:
    count = len(channels.time_s)
    reference_nm = layout.reference_nm or 0.0
    share = channels.torque_pct / 100
    at_engine_nm = np.zeros((PARAMETER_COUNT, count))
    at_engine_nm[Parameter.GAIN] = reference_nm * share
    at_engine_nm[Parameter.CURVATURE] = reference_nm * share * np.abs(share)
    at_engine_nm[Parameter.FRICTION_GAIN] = -reference_nm * channels.friction_pct / 100
    at_engine_nm[Parameter.LOSS] = -1.0
    engine_rpm = channels.engine_radps / RADPS_PER_RPM
    at_engine_nm[Parameter.LOSS_SLOPE] = (LOSS_PIVOT_RPM - engine_rpm) / 1000
    at_engine_nm[Parameter.INERTIA] = -channels.engine_radps2
    at_road_n = np.zeros((PARAMETER_COUNT, count))
    at_road_n[Parameter.WHEEL_MASS] = -channels.wheel_accel_mps2
    at_road_n[Parameter.AIR_DRAG] = -(channels.speed_mps**2)

    axle_rad_per_m = np.nan_to_num(channels.axle_rad_per_m)
    for slot, retarder in enumerate(layout.retarders):
        torque_pct = channels.retarder_pct[:, slot]
        rows = slice(Parameter.RETARDERS + 2 * slot, Parameter.RETARDERS + 2 * slot + 2)
        braking_nm = -np.stack(
            [
                (retarder.reference_nm or 0.0) * torque_pct / 100,
                np.minimum(torque_pct / ONSET_PCT, 1),
            ]
        )
        if retarder.place == "driveline":
            at_road_n[rows] = axle_rad_per_m * braking_nm
        else:
            at_engine_nm[rows] = braking_nm

    net_nm, ratio = values @ at_engine_nm, channels.ratio_rad_per_m
    driving, drag_efficiency = net_nm > 0, values[Parameter.DRAG_EFFICIENCY]
    n_per_nm = ratio * np.where(driving, values[Parameter.EFFICIENCY], 1 / drag_efficiency)
    kept = 1 - COLD_LOSS * channels.auxiliaries.coldness
    through = np.where(driving, kept, 1 / kept)
    n_per_nm *= through
    ratio = ratio * through
    per_parameter = at_engine_nm * n_per_nm + at_road_n
    force_n = values @ per_parameter
    per_parameter[Parameter.EFFICIENCY] = ratio * net_nm * driving
    per_parameter[Parameter.DRAG_EFFICIENCY] = -ratio * net_nm * ~driving / drag_efficiency**2

    per_percent_n = np.zeros((count, 1 + MAX_RETARDERS))
    per_percent_n[:, 0] = n_per_nm * values[Parameter.GAIN] * reference_nm / 100
    for slot, retarder in enumerate(layout.retarders):
        lever = axle_rad_per_m if retarder.place == "driveline" else n_per_nm
        gain = values[Parameter.RETARDERS + 2 * slot]
        per_percent_n[:, 1 + slot] = lever * gain * (retarder.reference_nm or 0.0) / 100
    engine_n = net_nm * n_per_nm
    retarders_n = values[Parameter.RETARDERS :] @ at_road_n[Parameter.RETARDERS :]
    return Force(force_n, per_parameter.T, per_percent_n, engine_n, engine_n + retarders_n)
