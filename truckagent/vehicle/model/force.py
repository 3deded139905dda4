"""The force equation: from broadcast torques to the force that accelerates the weighbridge mass.

    net   = gain × torque - friction - losses - engine-side retarders - inertia × dω/dt
    force = ratio × net × (efficiency, or 1 / drag efficiency when net < 0)
            - axle × driveline retarders - wheel mass × dv/dt - air drag × v²

Each term is an unknown times what is listed for it here, so these are its derivatives too.
Rolling resistance is left to the estimator's offset, and the grade to the accelerometer.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from truckagent.estimation.belief import Belief, Floats, Names
from truckagent.estimation.samples import STEP_S
from truckagent.estimation.unknowns import SCALE
from truckagent.vehicle.signals.channels import RADPS_PER_RPM, Channels, Number
from truckagent.vehicle.signals.layout import MAX_RETARDERS, Layout

_PIVOT_RPM = 1200.0  # where `gain` and `loss_nm` hold
_MAP_STEP_PCT = 25
_ONSET_PCT = 2.0  # a retarder counts as fully on from here
_BOOST_S = (1.0, 0.45)  # a turbocharger's usual time constant, and a quick one's
BOOST_SAMPLES = 250
_BOOST_WEIGHTS = [np.exp(-STEP_S * np.arange(BOOST_SAMPLES) / lag_s) for lag_s in _BOOST_S]
_DIRECT_BELOW = 1.12  # gear ratio; an overdrive counts too, since the axle's ratio may be a guess
_DIRECT_SHARE = 0.08  # under half the step to the next gear
_USUAL_AXLE_RAD_PER_M = 7.0
# Gears are told apart by their ratio, in bands as wide as the steps of a 12-speed gearbox.
_BAND = 0.25
_LOG_RATIOS = np.log(3.5) + _BAND * np.arange(15)  # up to 116 rad/m
_SLOWEST_MPS = 2.0  # below it a yaw rate is too coarse to give the path's curvature


def engine_terms_nm(
    reference_nm: float, torque_pct: Number, friction_pct: Number, engine_rpm: Number
) -> dict[str, Number | float]:
    """In steady running."""
    torque_nm, krpm = reference_nm * torque_pct / 100, (engine_rpm - _PIVOT_RPM) / 1000
    return {
        "gain": torque_nm,
        "curvature": torque_nm * abs(torque_pct) / 100,
        "torque_slope": torque_nm * krpm,
        "torque_bow": torque_nm * krpm * krpm,
        "friction_gain": -reference_nm * friction_pct / 100,
        "loss_nm": -1.0,
        "loss_nm_per_krpm": -krpm,
    }


def retarder_terms_nm(address: int, reference_nm: float, torque_pct: Number) -> dict[str, Number]:
    on = (torque_pct + _ONSET_PCT - abs(torque_pct - _ONSET_PCT)) / (2 * _ONSET_PCT)
    return {
        f"retarder_gain:{address}": -reference_nm * torque_pct / 100,
        f"retarder_onset_nm:{address}": -on,
    }


def total(belief: Belief, terms: Mapping[str, Any]) -> Any:
    """Of numbers in the control loop, and of arrays everywhere else."""
    return sum([belief.value(name) * term for name, term in terms.items()])


def through_driveline(belief: Belief, net_nm: Number) -> Number:
    """Torque at the wheels over torque at the engine, but for the ratio."""
    driving, dragged = belief.value("efficiency"), 1 / belief.value("drag_efficiency")
    return dragged + (driving - dragged) * (net_nm > 0)


def gear_terms(ratio_rad_per_m: Floats, axle_rad_per_m: Floats | float) -> dict[str, Floats]:
    """The share of the torque that is lost."""
    is_direct = np.abs(ratio_rad_per_m - axle_rad_per_m) < _DIRECT_SHARE * axle_rad_per_m
    axle_rad_per_m = np.nan_to_num(axle_rad_per_m, nan=_USUAL_AXLE_RAD_PER_M)
    meshes = 1 + (ratio_rad_per_m < _DIRECT_BELOW * axle_rad_per_m)
    log_ratio = np.clip(np.log(np.maximum(ratio_rad_per_m, 1e-3)), *_LOG_RATIOS[[0, -1]])
    apart = np.abs(log_ratio - _LOG_RATIOS[:, None]) / _BAND
    # Quarter cosines, whose squares add up to 1 at every ratio.
    bands = np.cos(np.pi / 2 * apart, where=apart < 1, out=np.zeros_like(apart)) * meshes
    of_each = {f"gear_loss:{number}": band for number, band in enumerate(bands)}
    return {"gearbox_loss": np.ones(len(log_ratio)), "direct_gear_loss": 1.0 * is_direct, **of_each}


def _unboosted_pct(torque_pct: Floats, weights: Floats) -> Floats:
    """By how much the torque has lately risen."""
    known = np.isfinite(torque_pct)
    lately, weight = (
        np.convolve(signal, weights)[: len(known)]
        for signal in (np.where(known, torque_pct, 0.0), known)
    )
    risen_pct: Floats = np.maximum(torque_pct - lately / np.maximum(weight, 1.0), 0.0)
    return risen_pct


def _bend_terms(channels: Channels) -> dict[str, Floats]:
    """Accelerations, which the estimator adds: they do not depend on the mass."""
    yaw_radps = channels.yaw_radps
    lateral_mps2 = yaw_radps * channels.speed_mps
    per_m = np.abs(yaw_radps) / np.maximum(channels.speed_mps, _SLOWEST_MPS)
    return {
        "tyre_drag": -(lateral_mps2**2),
        "scrub": -per_m,
        "tight_scrub": -(per_m**2),
        "sensor_askew": lateral_mps2,
        "sensor_ahead_m": -(yaw_radps**2),
    }


@dataclass(frozen=True)
class Force:
    force_n: Floats
    unknowns: Names
    columns: Floats  # one for each of them: see `unknowns.Term`
    per_percent_n: Floats  # a column for the engine and each retarder
    engine_n: Floats  # the part that comes through the gearbox
    driven_n: Floats  # that and the driveline retarders: all that the driven tyres carry


def resultant_force(channels: Channels, layout: Layout, belief: Belief) -> Force:
    """At the mean of the belief."""
    reference_nm = layout.reference_nm or math.exp(belief.value(SCALE))
    engine_rpm, axle = channels.engine_radps / RADPS_PER_RPM, np.nan_to_num(channels.axle_rad_per_m)
    at_engine_nm = engine_terms_nm(
        reference_nm, channels.torque_pct, channels.friction_pct, engine_rpm
    )
    usual_nm, quick_nm = (
        reference_nm * _unboosted_pct(channels.torque_pct, one) / 100 for one in _BOOST_WEIGHTS
    )
    at_engine_nm |= {"turbo_lag": -usual_nm, "turbo_slowness": quick_nm - usual_nm}
    for load_pct in range(_MAP_STEP_PCT, 101, _MAP_STEP_PCT):
        near = np.maximum(1 - np.abs(channels.torque_pct - load_pct) / _MAP_STEP_PCT, 0.0)
        at_engine_nm[f"torque_bump:{load_pct}"] = near * at_engine_nm["gain"]
    retarders_n: dict[str, Floats] = {}
    for retarder, torque_pct in zip(layout.retarders, channels.retarder_pct.T, strict=True):
        terms_nm = retarder_terms_nm(retarder.address, retarder.reference_nm or 0.0, torque_pct)
        if retarder.place == "driveline":
            retarders_n |= {name: axle * term for name, term in terms_nm.items()}
        else:
            at_engine_nm |= terms_nm
    net_nm = total(belief, at_engine_nm) - belief.value("inertia_kgm2") * channels.engine_radps2

    losses = gear_terms(channels.measured_ratio_rad_per_m, channels.axle_rad_per_m)
    losses["cold_loss"] = channels.auxiliaries.coldness
    driving, kept = net_nm > 0, 1 - total(belief, losses)
    lever = channels.ratio_rad_per_m * np.where(driving, kept, 1 / kept)
    n_per_nm = lever * through_driveline(belief, net_nm)
    engine_n, air_n = net_nm * n_per_nm, -(channels.speed_mps**2)
    driven_n = engine_n + total(belief, retarders_n)
    air = dict.fromkeys(("air_drag_kg_per_m", "load_air_drag"), air_n)
    force_n = driven_n + total(belief, air)
    force_n -= belief.value("wheel_mass_kg") * channels.wheel_accel_mps2

    lost_n = -np.abs(engine_n) / kept  # a loss drags whichever way the torque flows
    columns = {
        **{name: term * n_per_nm for name, term in at_engine_nm.items()},
        **retarders_n,
        **{name: term * lost_n for name, term in losses.items()},
        "efficiency": lever * net_nm * driving,
        "drag_efficiency": -lever * net_nm * ~driving / belief.value("drag_efficiency") ** 2,
        "inertia_kgm2": n_per_nm * channels.ratio_rad_per_m,
        "wheel_mass_kg": np.ones(len(net_nm)),
        **air,
        **_bend_terms(channels),
    }

    per_percent_n = np.zeros((len(net_nm), 1 + MAX_RETARDERS))
    per_percent_n[:, 0] = n_per_nm * belief.value("gain") * reference_nm / 100
    for slot, one in enumerate(layout.retarders, 1):
        gain_nm = belief.value(f"retarder_gain:{one.address}") * (one.reference_nm or 0.0) / 100
        per_percent_n[:, slot] = gain_nm * (axle if one.place == "driveline" else n_per_nm)
    table = np.array(list(columns.values())).T
    return Force(force_n, tuple(columns), table, per_percent_n, engine_n, driven_n)
