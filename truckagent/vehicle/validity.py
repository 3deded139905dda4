"""When the force model holds: driveline closed, friction brakes off, nothing slipping."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from truckagent.estimation.samples import RATE_HZ, Floats, Rejection
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.channels import RADPS_PER_RPM, Channels
from truckagent.vehicle.layout import Layout
from truckagent.vehicle.needs import BRAKE_SIGNALS
from truckagent.vehicle.resample import every_sender

Mask = NDArray[np.bool_]

MIN_SPEED_MPS = 0.8  # below it wheel-speed sensors drop out
MIN_ENGINE_RPM = 300
PRESSED_PCT = 1.0
SETTLE_S = 0.5  # air brakes and clutches take this long to let go
_SLIP_MPS, _SLIP_SHARE = 0.3, 0.04
CLUTCH_SLIP_PCT = 4.0
_UNDER_POWER_PCT = 2.0

_Rule = tuple[str, Callable[[Floats], Mask]]
_BRAKING: tuple[_Rule, ...] = (
    ("brake_switch", lambda value: value > 0),
    ("ebs_brake_switch", lambda value: value > 0),
    ("brake_pedal_pct", lambda value: value > PRESSED_PCT),
    ("foundation_brakes", lambda value: value > 0),
    ("parking_brake", lambda value: value > 0),
)
_SHIFTING: tuple[_Rule, ...] = (
    ("clutch_switch", lambda value: value > 0),
    ("shift_in_progress", lambda value: value > 0),
    ("driveline_engaged", lambda value: value < 1),
    ("current_gear", lambda value: value < 1),
)
_SLIPPING: tuple[_Rule, ...] = (
    ("abs_active", lambda value: value > 0),
    ("traction_engine_active", lambda value: value > 0),
    ("traction_brake_active", lambda value: value > 0),
    ("clutch_slip_pct", lambda value: value > CLUTCH_SLIP_PCT),
)


def _lingering(mask: Mask) -> Mask:
    if not mask.any():
        return mask
    return np.convolve(mask, np.ones(round(SETTLE_S * RATE_HZ)))[: len(mask)] > 0


def _reported(bus: SignalBus, rules: tuple[_Rule, ...], time_s: Floats) -> Mask:
    """Any sender counts, from the frame before it said so to the frame after."""
    mask = np.zeros(len(time_s), dtype=bool)
    for name, applies in rules:
        # Most of the time nobody says so, and then there is nothing to put on the grid.
        payloads = list({payload for track in bus.tracks(name) for payload in track.payloads})
        if not applies(bus.signals[name].values(payloads)).any():
            continue
        for series in every_sender(bus, name):
            flags = np.interp(time_s, series.times_s, applies(series.values), left=0.0)
            mask |= (flags > 0) & series.heard_within(time_s + 0.3, 1.5)
    return mask


def _brakes_watched(bus: SignalBus, time_s: Floats) -> Mask:
    watched = np.zeros(len(time_s), dtype=bool)
    for name in BRAKE_SIGNALS:
        for series in every_sender(bus, name):
            watched |= series.heard_within(time_s, max(0.35, min(3 * series.period_s, 1.0)))
        if watched.all():
            break
    return watched


def _slipping(bus: SignalBus, channels: Channels) -> Mask:
    speed_mps, engine_radps = channels.speed_mps, channels.engine_radps
    allowed_mps = _SLIP_MPS + _SLIP_SHARE * speed_mps
    ratio = np.maximum(channels.measured_ratio_rad_per_m, 1e-3)
    slipping: Mask = np.abs(engine_radps / ratio - speed_mps) > allowed_mps
    for shaft in every_sender(bus, "input_shaft_rpm"):
        # An open torque converter multiplies the torque by a factor that we do not know.
        shaft_radps = shaft.linear(channels.time_s) * RADPS_PER_RPM
        slipping |= (np.abs(engine_radps - shaft_radps) / ratio > allowed_mps) & (shaft_radps > 0)
    return slipping


def _unknown_retarder(bus: SignalBus, layout: Layout, channels: Channels) -> Mask:
    mask = np.zeros(len(channels.time_s), dtype=bool)
    for retarder, torque_pct in zip(layout.retarders, channels.retarder_pct.T, strict=True):
        if retarder.place is None or retarder.reference_nm is None:
            mask |= torque_pct > 0
        elif retarder.place == "driveline":
            mask |= (torque_pct > 0) & np.isnan(channels.axle_rad_per_m)
    known = {retarder.address for retarder in layout.retarders}
    signal = bus.signals["retarder_torque_pct"]
    for track in bus.tracks(signal.name):
        if track.source not in known:
            times_s, torque_pct = track.history(signal)
            on = np.abs(torque_pct) > 0
            mask |= np.interp(channels.time_s, times_s, on, left=0.0, right=0.0) > 0
    return mask


def reject(
    bus: SignalBus, layout: Layout, channels: Channels, other_truck: bool = False
) -> NDArray[np.uint8]:
    time_s, speed_mps = channels.time_s, channels.speed_mps
    off_power = channels.torque_pct - channels.friction_pct < _UNDER_POWER_PCT
    rest = channels.friction_pct + channels.engine_radps2 + channels.wheel_accel_mps2
    rest += channels.retarder_pct.sum(axis=1) + channels.ratio_rad_per_m
    stalled = channels.engine_radps < MIN_ENGINE_RPM * RADPS_PER_RPM
    causes = {
        Rejection.NO_TORQUE: np.isnan(channels.torque_pct),
        Rejection.NO_SPEED: np.isnan(speed_mps + channels.engine_radps),
        Rejection.NO_REFERENCE_TORQUE: np.full(len(time_s), layout.reference_nm is None),
        Rejection.OTHER_TRUCK: np.full(len(time_s), other_truck),
        Rejection.STANDING: speed_mps < MIN_SPEED_MPS,
        Rejection.BRAKING: _lingering(_reported(bus, _BRAKING, time_s)),
        Rejection.SHIFTING: _lingering(_reported(bus, _SHIFTING, time_s) | stalled),
        Rejection.SLIPPING: _lingering(
            _reported(bus, _SLIPPING, time_s) | _slipping(bus, channels)
        ),
        Rejection.RETARDER_UNKNOWN: _lingering(_unknown_retarder(bus, layout, channels)),
        Rejection.MAYBE_BRAKING: off_power & ~_brakes_watched(bus, time_s),
        Rejection.STALE: np.isnan(rest) | channels.accel_dropped,
    }
    rejected = np.zeros(len(time_s), dtype=np.uint8)
    for cause, applies in reversed(causes.items()):
        rejected[applies] = cause
    return rejected
