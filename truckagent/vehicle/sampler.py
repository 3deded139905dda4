"""Frames in, 100 Hz samples out, a little behind the clock so that signals can be aligned."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from truckagent.estimation.belief import Belief, Normal
from truckagent.estimation.samples import RATE_HZ, STEP_S, Engine, Samples
from truckagent.estimation.window.points import HOP
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.calibration import Calibration, calibrated_layout
from truckagent.vehicle.checks.scrutiny import Scrutiny
from truckagent.vehicle.checks.validity import reject
from truckagent.vehicle.model.force import BOOST_SAMPLES, resultant_force
from truckagent.vehicle.model.priors import calibrated_belief, told_by_the_bus
from truckagent.vehicle.signals.channels import Channels, align
from truckagent.vehicle.signals.layout import MAX_RETARDERS, Layout, discover_layout
from truckagent.vehicle.signals.standstill import with_true_motion

_LATENCY_S = 0.27  # the slowest signal's next frame has come by then
_CONTEXT = BOOST_SAMPLES + 10  # nothing reaches further back than the turbo's lag
_HISTORY_S = 3.4  # the context and the longest delay; each signal's frame before that is kept too
_MOST_PREPARED = 4 * HOP  # samples; a longer gap is taken whole, since it may count as a stop
_CONFIGURATION_WAIT_S = 5.6  # EC1 and RC come every 5 s
_STEADY_RATIO_MPS = 8.0
_LONGEST_BLOCK_S = 30.0


def make_samples(bus: SignalBus, layout: Layout, channels: Channels, belief: Belief) -> Samples:
    force = resultant_force(channels, layout, belief)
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
        force_error_n=force.columns,
        torque_level=level,
        torque_step_n=force.per_percent_n * [layout.torque_step_pct, *[1.0] * MAX_RETARDERS],
        accel_stride=channels.accel_stride,
        engine=np.column_stack([engine[column] for column in Engine]),
        unknowns=force.unknowns,
    )


class Sampler:
    def __init__(
        self, bus: SignalBus, calibration: Calibration | None, data_sheet_nm: float | None = None
    ) -> None:
        self.bus, self._data_sheet_nm = bus, data_sheet_nm
        self.calibration = calibration
        self.layout = calibrated_layout(calibration) if calibration else Layout()
        self._belief = calibrated_belief(calibration) if calibration else Belief()
        self._assumed: dict[str, Normal] = {}
        self.scrutiny = Scrutiny(bus, calibration)
        self._axle_rad_per_m: float | None = None
        self._next: int | None = None  # index of the first sample not yet given out
        self._wait_until_s = -math.inf
        self._prepared: tuple[int, Layout, Channels, Samples] | None = None  # up to that index

    @property
    def sampled_until_s(self) -> float:
        return -math.inf if self._next is None else self._next * STEP_S

    @property
    def discovered(self) -> Layout:
        """With the axle's ratio as it was last measured, for a calibration to be made from."""
        return replace(
            self.layout, axle_rad_per_m=self.layout.axle_rad_per_m or self._axle_rad_per_m
        )

    def begin(self, now_s: float) -> None:
        """Sample from here on, skipping whatever came before."""
        if self._next is None and self.calibration is None:
            self._wait_until_s = now_s + _CONFIGURATION_WAIT_S
        self._next = math.ceil(now_s * RATE_HZ)

    def take(self, now_s: float) -> Samples | None:
        """The whole half seconds that are complete by now, if there are new ones."""
        if now_s < self._wait_until_s:
            return None
        return self._take_to(self._ripe(now_s), now_s)

    def _ripe(self, now_s: float) -> int:
        ripe_s = now_s - _LATENCY_S - self.layout.longest_delay_s
        return math.floor(ripe_s * RATE_HZ / HOP) * HOP

    def is_due(self, now_s: float) -> bool:
        return (
            self._next is not None
            and now_s >= self._wait_until_s
            and self._ripe(now_s) > self._next
        )

    def preparation(self, now_s: float) -> Callable[[], None] | None:
        """Most of the next `take`, as a job for any thread. It must be done before that `take`."""
        start, stop, layout = self._next, self._ripe(now_s), self.layout
        if self._prepared or not self.calibration or start is None:
            return None
        if not 0 < stop - start <= _MOST_PREPARED:
            return None
        bus = self.bus.snapshot()

        def job() -> None:
            self._prepared = stop, layout, *self._block(bus, start, stop)

        return job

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
            if (told := told_by_the_bus(self.layout, self._data_sheet_nm)) != self._assumed:
                self._assumed, self._belief = told, Belief().assuming(told)
        prepared, self._prepared = self._prepared, None
        if prepared and prepared[1] is self.layout and stop - prepared[0] <= _MOST_PREPARED:
            stop, _, channels, samples = prepared
        else:
            channels, samples = self._block(self.bus, start, stop)
        if self.calibration is None and channels.speed_mps[-1] > _STEADY_RATIO_MPS:
            self._axle_rad_per_m = float(np.nan_to_num(channels.axle_rad_per_m[-1])) or None
        samples = self.scrutiny.screen(samples, self.layout, channels, _CONTEXT)
        self._next = stop
        self.bus.forget_before(stop * STEP_S - _HISTORY_S)
        return replace(samples[_CONTEXT:], assumed=self._assumed)

    def _block(self, bus: SignalBus, start: int, stop: int) -> tuple[Channels, Samples]:
        time_s = np.arange(start - _CONTEXT, stop, dtype=np.float64) * STEP_S
        channels = align(bus, self.layout, time_s)
        samples = make_samples(bus, self.layout, channels, self._belief)
        return channels, with_true_motion(bus, samples)
