"""The signals that the force is built from, aligned in time on the 100 Hz grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from truckagent.estimation.samples import STEP_S, Floats
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.signals.auxiliaries import Auxiliaries, read_auxiliaries
from truckagent.vehicle.signals.bends import at_the_rear_axle_mps, yaw_rate_radps
from truckagent.vehicle.signals.layout import Layout, Source
from truckagent.vehicle.signals.needs import KMH_PER_MPS as KMH_PER_MPS
from truckagent.vehicle.signals.resample import Series, every_sender
from truckagent.vehicle.signals.shifts import driveline_open

Number = TypeVar("Number", float, Floats)

RADPS_PER_RPM = math.pi / 30
TYPICAL_FRICTION_PCT = (4.0, 3.5, 0.0)
_FRICTION_STEP_PCT = 1.0
RATE_REACH_S = 0.03  # rates of change are taken over twice this
_RATIO_SAMPLES = 60
_CALIBRATED_GEAR_SHARE = 0.06  # tyre wear and slip together; under half the step between two gears
_PULLING_GEAR_SHARE, _PULLING_PCT = 0.09, 15.0  # a hard pull on gravel slips more, and only upward


@dataclass(frozen=True)
class Channels:
    """NaN marks a missing value."""

    time_s: Floats
    torque_pct: Floats  # indicated
    friction_pct: Floats
    usual_friction_pct: Floats  # on the engine's curve
    engine_radps: Floats
    engine_radps2: Floats
    speed_mps: Floats
    wheel_accel_mps2: Floats
    yaw_radps: Floats  # 0 where the truck does not tell
    accel_mps2: Floats
    accel_dropped: NDArray[np.bool_]  # missing, though it was there a moment ago
    accel_stride: int
    retarder_pct: Floats  # positive; a column for each retarder of the layout
    torque_level: Floats  # the engine's and the retarders' readings, without interpolation
    measured_ratio_rad_per_m: Floats  # engine over road speed, averaged over the recent past
    calibrated_rad_per_m: Floats  # what that was at calibration; NaN in any other gear
    axle_rad_per_m: Floats
    driveline_open: NDArray[np.bool_]
    auxiliaries: Auxiliaries

    @property
    def ratio_rad_per_m(self) -> Floats:
        """From the engine's torque to force."""
        return np.where(self.driveline_open, 0.0, self.measured_ratio_rad_per_m)

    @property
    def calibrated_gear(self) -> NDArray[np.bool_]:
        return np.isfinite(self.calibrated_rad_per_m)


def friction_on_curve_pct(curve_pct: Sequence[float], engine_rpm: Number) -> Number:
    krpm = engine_rpm / 1000
    return curve_pct[0] + curve_pct[1] * krpm + curve_pct[2] * krpm * krpm


def _friction_pct(bus: SignalBus, layout: Layout, time_s: Floats, engine_rpm: Floats) -> Floats:
    curve_pct = friction_on_curve_pct(layout.friction_curve_pct or TYPICAL_FRICTION_PCT, engine_rpm)
    if not layout.friction_broadcast:
        return curve_pct
    # Every node that knows of a loss reports its own, and they add up.
    parasitic_pct = [one.linear(time_s) for one in every_sender(bus, "parasitic_torque_pct")]
    told_pct = Series.of(bus, "friction_torque_pct", layout.engine).linear(time_s)
    told_pct += np.nansum(parasitic_pct, axis=0)
    if layout.friction_curve_pct is None:
        return told_pct
    # The curve fills in between the coarse steps. A cold engine or a fan still shows.
    rounding_pct = _FRICTION_STEP_PCT / 2 * (1 + np.isfinite(parasitic_pct).sum(axis=0))
    return np.clip(curve_pct, told_pct - rounding_pct, told_pct + rounding_pct)


def _with_rate(series: Series, grid_s: Floats) -> tuple[Floats, Floats]:
    reach = round(RATE_REACH_S / STEP_S)
    ends_s = STEP_S * np.arange(1, reach + 1)
    wide = series.linear(np.concatenate([grid_s[0] - ends_s[::-1], grid_s, grid_s[-1] + ends_s]))
    return wide[reach:-reach], (wide[2 * reach :] - wide[: -2 * reach]) / (2 * RATE_REACH_S)


def _speed(bus: SignalBus, source: Source | None, time_s: Floats) -> tuple[Floats, Floats]:
    if source is None:
        return np.full(len(time_s), np.nan), np.full(len(time_s), np.nan)
    wheels = [Series.of(bus, source.signal, source.address)]
    if source.signal == "front_left_speed_kmh":
        right = Series.of(bus, "front_right_speed_kmh", source.address)
        wheels += [right] if right else []
    both = np.mean([_with_rate(wheel, time_s + source.delay_s) for wheel in wheels], axis=0)
    return both[0] / KMH_PER_MPS, both[1] / KMH_PER_MPS


def _recent_ratio(shaft_radps: Floats, speed_mps: Floats) -> Floats:
    known = np.isfinite(shaft_radps + speed_mps)
    box = np.ones(_RATIO_SAMPLES)
    turned, rolled = (
        np.convolve(np.where(known, signal, 0.0), box)[: len(signal)]
        for signal in (shaft_radps, speed_mps)
    )
    return np.where(known & (rolled > 1.0), turned / np.maximum(rolled, 1.0), np.nan)


def _calibrated_gear(layout: Layout, measured_rad_per_m: Floats, torque_pct: Floats) -> Floats:
    calibrated = np.full(len(torque_pct), np.nan)
    most = np.where(torque_pct > _PULLING_PCT, _PULLING_GEAR_SHARE, _CALIBRATED_GEAR_SHARE)
    # Where two would do, the higher ratio needs less slip, and so it comes last.
    for gear_rad_per_m in sorted(layout.ratios_rad_per_m):
        above = measured_rad_per_m / gear_rad_per_m - 1
        calibrated[(above > -_CALIBRATED_GEAR_SHARE) & (above < most)] = gear_rad_per_m
    return calibrated


def measured_axle_rad_per_m(
    bus: SignalBus, time_s: Floats, speed_mps: Floats, ratio_rad_per_m: Floats
) -> Floats:
    for shaft in every_sender(bus, "output_shaft_rpm"):
        return _recent_ratio(shaft.linear(time_s) * RADPS_PER_RPM, speed_mps)
    for gear in every_sender(bus, "gear_ratio"):
        gear_ratio = gear.nearest(time_s)
        return ratio_rad_per_m / np.where(gear_ratio > 0, gear_ratio, np.nan)
    return np.full(len(time_s), np.nan)


def _torque(bus: SignalBus, engine: int | None) -> Series:
    whole = Series.of(bus, "engine_torque_pct", engine)
    fraction = Series.of(bus, "torque_fraction_pct", engine)
    if not whole or not fraction:
        return whole
    extra_pct = np.interp(whole.times_s, fraction.times_s, fraction.values)
    extra_pct[~np.isin(whole.times_s, fraction.times_s)] = 0.0
    return Series(whole.times_s, whole.values + extra_pct, whole.period_s)


def align(bus: SignalBus, layout: Layout, time_s: Floats) -> Channels:
    torque = _torque(bus, layout.engine)
    torque_pct = torque.linear(time_s)
    engine_rpm, engine_rpm_per_s = _with_rate(
        Series.of(bus, "engine_speed_rpm", layout.engine), time_s + layout.engine_speed_delay_s
    )
    speed_mps, wheel_accel_mps2 = _speed(bus, layout.speed, time_s)
    yaw_radps = yaw_rate_radps(bus, time_s)
    if layout.speed and layout.speed.signal.startswith("front"):
        speed_mps = at_the_rear_axle_mps(speed_mps, yaw_radps)

    sensor = layout.accelerometer or Source("vdc2_accel_mps2", -1)
    accel = Series.of(bus, sensor.signal, sensor.address)
    accel_mps2 = accel.nearest(time_s + sensor.delay_s)
    if sensor.signal == "accs_accel_mps2":
        quality = Series.of(bus, "accs_quality", sensor.address).nearest(time_s + sensor.delay_s)
        accel_mps2[quality == 2] = np.nan

    retarder_pct = np.empty((len(time_s), len(layout.retarders)))
    levels = [torque.nearest(time_s)]
    for column, retarder in enumerate(layout.retarders):
        series = Series.of(bus, "retarder_torque_pct", retarder.address)
        retarder_pct[:, column] = np.abs(series.linear(time_s + retarder.delay_s))
        levels.append(series.nearest(time_s + retarder.delay_s))

    measured = _recent_ratio(engine_rpm * RADPS_PER_RPM, speed_mps)
    if layout.axle_rad_per_m is not None:
        axle = np.full(len(time_s), layout.axle_rad_per_m)
    else:
        axle = measured_axle_rad_per_m(bus, time_s, speed_mps, measured)

    friction_pct = _friction_pct(bus, layout, time_s, engine_rpm)
    curve_pct = layout.friction_curve_pct
    return Channels(
        time_s=time_s,
        torque_pct=torque_pct,
        friction_pct=friction_pct,
        usual_friction_pct=friction_on_curve_pct(curve_pct, engine_rpm)
        if curve_pct
        else friction_pct,
        engine_radps=engine_rpm * RADPS_PER_RPM,
        engine_radps2=engine_rpm_per_s * RADPS_PER_RPM,
        speed_mps=speed_mps,
        wheel_accel_mps2=wheel_accel_mps2,
        yaw_radps=yaw_radps,
        accel_mps2=accel_mps2,
        accel_dropped=np.isnan(accel_mps2) & accel.heard_within(time_s, 1.0),
        accel_stride=max(1, round(accel.period_s / STEP_S)),
        retarder_pct=retarder_pct,
        torque_level=np.nan_to_num(np.stack(levels, axis=1)),
        measured_ratio_rad_per_m=measured,
        calibrated_rad_per_m=_calibrated_gear(layout, measured, torque_pct),
        axle_rad_per_m=axle,
        driveline_open=driveline_open(bus, time_s),
        auxiliaries=read_auxiliaries(bus, layout.engine, time_s),
    )
