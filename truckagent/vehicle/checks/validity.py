"""When the force model holds: driveline closed or fully open, brakes off, nothing slipping."""

import numpy as np
from numpy.typing import NDArray

from truckagent.estimation.samples import RATE_HZ, Floats, Rejection, most_slip_mps
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.checks.retarders import unknown_retarder
from truckagent.vehicle.checks.warned import warned
from truckagent.vehicle.signals.channels import RADPS_PER_RPM, Channels
from truckagent.vehicle.signals.layout import Layout
from truckagent.vehicle.signals.needs import BRAKE_SIGNALS
from truckagent.vehicle.signals.resample import every_sender

Mask = NDArray[np.bool_]

MIN_SPEED_MPS = 0.8  # below it wheel-speed sensors drop out
MIN_ENGINE_RPM = 300
SETTLE_S = 0.5  # air brakes and clutches take this long to let go,
_TRAILER_SETTLE_S = 1.0  # and a trailer's brakes longer
_SHUFFLE_SAMPLES = 50  # two periods, at the 4 Hz of a low gear
_UNDER_POWER_PCT = 2.0


def _lingering(mask: Mask, for_s: float = SETTLE_S) -> Mask:
    if not mask.any():
        return mask
    return np.convolve(mask, np.ones(round(for_s * RATE_HZ)))[: len(mask)] > 0


def _brakes_watched(bus: SignalBus, time_s: Floats) -> Mask:
    watched = np.zeros(len(time_s), dtype=bool)
    for name in BRAKE_SIGNALS:
        for series in every_sender(bus, name):
            watched |= series.heard_within(time_s, max(0.35, min(3 * series.period_s, 1.0)))
        if watched.all():
            break
    return watched


def _lasting(difference_mps: Floats) -> Floats:
    """Its size once the driveline's shuffle is averaged out, which winds up but does not slip."""
    weights = np.hanning(_SHUFFLE_SAMPLES + 2)[1:-1]
    mean_mps = np.convolve(np.nan_to_num(difference_mps), weights / weights.sum())
    return np.abs(mean_mps[: len(difference_mps)])


def _slipping(bus: SignalBus, channels: Channels) -> Mask:
    speed_mps, engine_radps = channels.speed_mps, channels.engine_radps
    allowed_mps = most_slip_mps(speed_mps)
    ratio = np.maximum(channels.measured_ratio_rad_per_m, 1e-3)
    slipping: Mask = _lasting(engine_radps / ratio - speed_mps) > allowed_mps
    for shaft in every_sender(bus, "input_shaft_rpm"):
        # An open torque converter multiplies the torque by a factor that we do not know.
        shaft_radps = shaft.linear(channels.time_s) * RADPS_PER_RPM
        slipping |= (np.abs(engine_radps - shaft_radps) / ratio > allowed_mps) & (shaft_radps > 0)
    return slipping


def reject(bus: SignalBus, layout: Layout, channels: Channels) -> NDArray[np.uint8]:
    time_s, speed_mps = channels.time_s, channels.speed_mps
    off_power = channels.torque_pct - channels.friction_pct < _UNDER_POWER_PCT
    rest = channels.friction_pct + channels.engine_radps2 + channels.wheel_accel_mps2
    rest += channels.retarder_pct.sum(axis=1) + channels.ratio_rad_per_m
    stalled = channels.engine_radps < MIN_ENGINE_RPM * RADPS_PER_RPM
    shifting = _lingering(warned(bus, layout, channels, Rejection.SHIFTING) | stalled)
    slipping = _lingering(
        warned(bus, layout, channels, Rejection.SLIPPING) | _slipping(bus, channels)
    )
    closed = ~channels.driveline_open
    causes = {
        Rejection.NO_TORQUE: np.isnan(channels.torque_pct),
        Rejection.NO_SPEED: np.isnan(speed_mps + channels.engine_radps),
        Rejection.STANDING: speed_mps < MIN_SPEED_MPS,
        Rejection.BRAKING: _lingering(
            warned(bus, layout, channels, Rejection.BRAKING), _TRAILER_SETTLE_S
        ),
        Rejection.SHIFTING: shifting & closed,
        Rejection.SLIPPING: slipping & closed,
        Rejection.RETARDER_UNKNOWN: _lingering(unknown_retarder(bus, layout, channels)),
        Rejection.MAYBE_BRAKING: (off_power | ~closed) & ~_brakes_watched(bus, time_s),
        Rejection.STALE: np.isnan(rest) | channels.accel_dropped,
    }
    rejected = np.zeros(len(time_s), dtype=np.uint8)
    for cause, applies in reversed(causes.items()):
        rejected[applies] = cause
    return rejected
