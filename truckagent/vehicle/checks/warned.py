"""Which samples the truck's warning signals rule out."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from truckagent.estimation.samples import Floats, Rejection
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.signals.channels import RADPS_PER_RPM, Channels
from truckagent.vehicle.signals.layout import Layout
from truckagent.vehicle.signals.resample import every_sender
from truckagent.vehicle.warning_signals import (
    OPEN_CONVERTER,
    WARNING_SIGNALS,
    WarningSignal,
)

Mask = NDArray[np.bool_]

# A converter multiplies the torque only below about 90 % of the engine's speed.
_COUPLED_SHARE = 0.06
_MEAN_SAMPLES = 30  # a period of the driveline's shuffle
_STEADY_SAMPLES, _STEADY_SHARE = 50, 0.03  # a gear's ratio keeps within this for half a second


def _said(bus: SignalBus, warning: WarningSignal, time_s: Floats) -> Mask:
    """Any sender counts, from the frame before it said so to the frame after."""
    mask = np.zeros(len(time_s), dtype=bool)
    # Most of the time nobody says so, and then there is nothing to put on the grid.
    payloads = list({payload for track in bus.tracks(warning.name) for payload in track.payloads})
    if payloads and warning.warns(bus.signals[warning.name].values(payloads)).any():
        for series in every_sender(bus, warning.name):
            flags = np.interp(time_s, series.times_s, warning.warns(series.values), left=0.0)
            mask |= (flags > 0) & series.heard_within(time_s + 0.3, 1.5)
    return mask


def _gearbox_input_radps(bus: SignalBus, time_s: Floats) -> Floats:
    """As measured, or else from the output shaft and the gear. Zero means "not measured"."""
    speeds_rpm = [shaft.linear(time_s) for shaft in every_sender(bus, "input_shaft_rpm")]
    speeds_rpm += [
        shaft.linear(time_s) * gear.nearest(time_s)
        for shaft in every_sender(bus, "output_shaft_rpm")
        for gear in every_sender(bus, "gear_ratio")
    ]
    input_rpm: Floats = np.full(len(time_s), np.nan)
    for speed_rpm in reversed(speeds_rpm):
        input_rpm = np.where(speed_rpm > 0, speed_rpm, input_rpm)
    return input_rpm * RADPS_PER_RPM


def _recent(values: Floats, count: int) -> Floats:
    """A row for each sample: itself and those just before it."""
    return sliding_window_view(np.pad(values, (count - 1, 0), mode="edge"), count)


def _turns_with_gearbox(bus: SignalBus, layout: Layout, channels: Channels) -> Mask:
    input_radps = _gearbox_input_radps(bus, channels.time_s)
    slip_radps = _recent(channels.engine_radps - input_radps, _MEAN_SAMPLES).mean(axis=1)
    # With no shaft speed, only a ratio to the road that is steady, and a known gear's, shows it.
    ratios = _recent(channels.measured_ratio_rad_per_m, _STEADY_SAMPLES)
    in_gear = np.ptp(ratios, axis=1) < _STEADY_SHARE * channels.measured_ratio_rad_per_m
    if layout.ratios_rad_per_m:
        in_gear &= channels.calibrated_gear
    coupled = np.abs(slip_radps) < _COUPLED_SHARE * channels.engine_radps
    together: Mask = np.where(np.isnan(slip_radps), in_gear, coupled)
    return together


def warned(bus: SignalBus, layout: Layout, channels: Channels, cause: Rejection) -> Mask:
    """Where a warning signal gives this cause."""
    mask = np.zeros(len(channels.time_s), dtype=bool)
    for warning in WARNING_SIGNALS:
        if warning.rejects_as is cause:
            mask |= _said(bus, warning, channels.time_s)
    if OPEN_CONVERTER.rejects_as is cause:
        said_open = _said(bus, OPEN_CONVERTER, channels.time_s)
        if said_open.any():
            mask |= said_open & ~_turns_with_gearbox(bus, layout, channels)
    return mask
