"""What is believed of a truck before it drives: from its bus, its calibration or a sister's."""

import math
from pathlib import Path

import numpy as np

from truckagent.config import VehicleSettings
from truckagent.estimation.belief import Belief, Factor, Normal
from truckagent.estimation.unknowns import SCALE, unknown
from truckagent.vehicle.calibration import Calibration, Fitted, load_calibration
from truckagent.vehicle.model.force import gear_terms
from truckagent.vehicle.signals.layout import Layout

_INERTIA_KGM2_PER_NM = 3.5 / 2500
HEAVY_TRUCK_NM = 3800.0  # about the largest reference torque of a road truck's engine
# A larger engine is a haul truck's. What each further 3,800 N m adds, and to the σ:
_MORE_INERTIA_KGM2 = 2.5
_BEYOND_THE_ROAD = {"wheel_mass_kg": (5000.0, 2000.0), "air_drag_kg_per_m": (9.0, 4.0)}
_DATA_SHEET_SD = 0.06  # it gives the net peak, and the reference torque is indicated
# Formats 1 and 2 lack the torque map's shape and the turbo's lag. Their gain holds both as they
# were in the drives, and these are what is left in driving that is not too unlike those.
_LEFT = {"turbo_lag": 0.012, "turbo_slowness": 0.012, "torque_slope": 0.015, "torque_bow": 0.015}
_LEFT |= {f"torque_bump:{load_pct}": 0.003 for load_pct in (25, 50, 75, 100)}
# Between two trucks of a type: another engine's torque model, wear, tyres, body and sensor's seat.
_SISTERS_DIFFER = 0.5  # of the σ that the table gives
_SISTERS_GAIN_SD, _SISTERS_INERTIA_SD_KGM2 = 0.035, 0.2
_SISTERS_SENSOR_SD, _SISTERS_UNMODELLED_PCT = 0.02, 0.8


def told_by_the_bus(layout: Layout, data_sheet_nm: float | None = None) -> dict[str, Normal]:
    """Where that is more than the table of unknowns says."""
    told = {SCALE: Belief()[SCALE]}
    if known_nm := layout.reference_nm or data_sheet_nm:
        told[SCALE] = Normal(math.log(known_nm), 0.0 if layout.reference_nm else _DATA_SHEET_SD)
    else:  # these are scaled with the engine, which they have nothing to do with
        for name in (
            "wheel_mass_kg",
            *(f"retarder_gain:{one.address}" for one in layout.retarders),
        ):
            row = unknown(name)
            told[name] = Normal(row.mean, math.hypot(row.sd, row.mean * told[SCALE].sd))
    reference_nm = math.exp(told[SCALE].mean)
    typical_kgm2 = min(max(_INERTIA_KGM2_PER_NM * reference_nm, 1.0), 4.0)
    if (size := reference_nm / HEAVY_TRUCK_NM) > 1:
        typical_kgm2 = 4.0 * size + _MORE_INERTIA_KGM2 * (size - 1)
        told |= {
            name: Normal(unknown(name).mean + mean * (size - 1), unknown(name).sd + sd * (size - 1))
            for name, (mean, sd) in _BEYOND_THE_ROAD.items()
        }
    inertia_kgm2 = layout.inertia_kgm2 or typical_kgm2
    return told | {
        "inertia_kgm2": Normal(inertia_kgm2, (0.2 if layout.inertia_kgm2 else 0.35) * inertia_kgm2),
        "friction_gain": Normal(1.0, 0.15 if layout.friction_broadcast else 0.4),
        "loss_nm": Normal(0.0, 0.015 * reference_nm),
        "loss_nm_per_krpm": Normal(0.0, 0.01 * reference_nm),
    }


def calibrated_belief(calibration: Calibration) -> Belief:
    fitted = calibration.fitted()
    values, sds = np.array([(one.value, one.sd) for one in fitted.values()]).T
    scales, axes = np.linalg.eigh(np.array(calibration.uncertainty.correlation))
    correlation = (axes * np.maximum(scales, 0.0)) @ axes.T  # rounding may leave a scale below 0
    belief = Belief(tuple(fitted), values, correlation * np.outer(sds, sds))
    if calibration.format_version > 2:
        return belief
    # Their efficiency is that of the gear driven most, which therefore loses nothing more.
    driveline = calibration.driveline
    terms = gear_terms(np.array(driveline.ratios_rad_per_m[:1]), driveline.axle_rad_per_m)
    gear = Factor.of_sum({name: float(term[0]) for name, term in terms.items()}, 0.0, 1e-8)
    return belief.assuming({name: Normal(0.0, sd) for name, sd in _LEFT.items()}).given(gear)


def as_sister(calibration: Calibration) -> Calibration:
    """For another truck of its type. With no pedal map, it permits no commanded run."""
    belief = calibrated_belief(calibration)
    sds = {name: _SISTERS_DIFFER * unknown(name).sd for name in belief.names}
    sds |= {"gain": _SISTERS_GAIN_SD, "inertia_kgm2": _SISTERS_INERTIA_SD_KGM2, SCALE: 0.0}
    sister = calibration.believing(belief.widened(sds))
    doubt, sensor = sister.uncertainty, sister.accelerometer
    unmodelled_pct = math.hypot(doubt.unmodelled_pct, _SISTERS_UNMODELLED_PCT)
    if sensor:
        gains = {"gain": sensor.gain, "grade_gain": sensor.grade_gain}
        wider = {
            name: Fitted(value=one.value, sd=math.hypot(one.sd, _SISTERS_SENSOR_SD))
            for name, one in gains.items()
        }
        sensor = sensor.model_copy(update=wider)
    changes = {"identity": None, "pedal": None, "accelerometer": sensor, "of_a_sister": True}
    doubt = doubt.model_copy(update={"unmodelled_pct": unmodelled_pct, "switching": 1.0})
    return sister.model_copy(update=changes | {"uncertainty": doubt})


def load_truck(
    vehicle: VehicleSettings, calibration: Path | None = None, sister: Path | None = None
) -> Calibration | None:
    """The files that are given outrank the settings, and its own calibration a sister's."""
    if own := calibration or (None if sister else vehicle.calibration):
        return load_calibration(own)
    sister = sister or vehicle.sister
    return as_sister(load_calibration(sister)) if sister else None
