"""Frames in, 100 Hz samples out, a little behind the clock so that signals can be aligned."""

import math

import numpy as np

from truckagent.estimation.samples import RATE_HZ, STEP_S, Engine, Samples
from truckagent.estimation.window.points import HOP
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.calibration import Calibration, calibrated_layout
from truckagent.vehicle.checks.scrutiny import Scrutiny
from truckagent.vehicle.checks.validity import reject
from truckagent.vehicle.model.doubts import force_doubts_n
from truckagent.vehicle.model.force import (
    Belief,
    broadcast_belief,
    calibrated_belief,
    resultant_force,
)
from truckagent.vehicle.signals.channels import Channels, align
from truckagent.vehicle.signals.layout import MAX_RETARDERS, Layout, discover_layout
from truckagent.vehicle.signals.standstill import with_true_motion

_LATENCY_S = 0.27  # the slowest signal's next frame has come by then
_CONTEXT = 170  # samples: averages and hold-offs reach this far back
_HISTORY_S = 2.5  # the context and the longest delay; each signal's frame before that is kept too
_CONFIGURATION_WAIT_S = 5.6  # EC1 and RC come every 5 s
_LONGEST_BLOCK_S = 30.0


def make_samples(bus: SignalBus, layout: Layout, channels: Channels, belief: Belief) -> Samples:
    force = resultant_force(channels, layout, belief.values)
    level = np.zeros_like(force.per_percent_n)
    level[:, : channels.torque_level.shape[1]] = channels.torque_level
    told_loss_pct = channels.friction_pct - channels.usual_friction_pct
    engine = {
        Engine.SPEED_RADPS: channels.engine_radps,
        Engine.RATIO_RAD_PER_M: channels.ratio_rad_per_m,
        Engine.CALIBRATED_RAD_PER_M: channels.calibrated_rad_per_m,
        Engine.DRIVEN_N: force.driven_n,
        Engine.FAN: channels.auxiliaries.fan,
        Engine.COMPRESSOR: channels.auxiliaries.compressor,
        Engine.AIR_KPA: channels.auxiliaries.air_kpa,
        Engine.PTO: channels.auxiliaries.pto,
        Engine.TOLD_LOSS_NM: (layout.reference_nm or 0.0) * told_loss_pct / 100,
        Engine.GEARED_N: force.engine_n,
    }
    return Samples(
        time_s=channels.time_s,
        force_n=force.force_n,
        accel_mps2=channels.accel_mps2,
        speed_mps=channels.speed_mps,
        rejected=reject(bus, layout, channels),
        force_error_n=force_doubts_n(channels, layout, force, belief),
        torque_level=level,
        torque_step_n=force.per_percent_n * [layout.torque_step_pct, *[1.0] * MAX_RETARDERS],
        accel_stride=channels.accel_stride,
        engine=np.column_stack([engine[column] for column in Engine]),
    )


class Sampler:
    def __init__(self, bus: SignalBus, calibration: Calibration | None) -> None:
        self.bus = bus
        self.calibration = calibration
        self.layout = calibrated_layout(calibration) if calibration else Layout()
        self._belief = calibrated_belief(calibration) if calibration else None
        self.scrutiny = Scrutiny(bus, calibration)
        self._next: int | None = None  # index of the first sample not yet given out
        self._wait_until_s = -math.inf

    @property
    def sampled_until_s(self) -> float:
        return -math.inf if self._next is None else self._next * STEP_S

    def begin(self, now_s: float) -> None:
        """Sample from here on, skipping whatever came before."""
        if self._next is None and self.calibration is None:
            self._wait_until_s = now_s + _CONFIGURATION_WAIT_S
        self._next = math.ceil(now_s * RATE_HZ)

    def take(self, now_s: float) -> Samples | None:
        """The whole half seconds that are complete by now, if there are new ones."""
        if now_s < self._wait_until_s:
            return None
        ripe_s = now_s - _LATENCY_S - self.layout.longest_delay_s
        return self._take_to(math.floor(ripe_s * RATE_HZ / HOP) * HOP, now_s)

    def flush(self, now_s: float) -> Samples | None:
        """All the rest, when no more frames will come."""
        return self._take_to(math.floor(now_s * RATE_HZ), now_s)

    def _take_to(self, stop: int, now_s: float) -> Samples | None:
        if self._next is None:
            self.begin(now_s)
            return None
        if stop <= self._next:
            return None
        start = max(self._next, stop - round(_LONGEST_BLOCK_S * RATE_HZ))
        if self.calibration is None:
            self.layout = discover_layout(self.bus, now_s, self.layout)
        time_s = np.arange(start - _CONTEXT, stop, dtype=np.float64) * STEP_S
        channels = align(self.bus, self.layout, time_s)
        belief = self._belief or broadcast_belief(self.layout)
        samples = with_true_motion(self.bus, make_samples(self.bus, self.layout, channels, belief))
        samples = self.scrutiny.screen(samples, self.layout, channels, _CONTEXT)
        self._next = stop
        self.bus.forget_before(stop * STEP_S - _HISTORY_S)
        return samples[_CONTEXT:]
