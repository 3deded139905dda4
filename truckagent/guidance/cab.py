"""The truck and its driver as the bus shows them now. It needs no calibration."""

import math
from bisect import bisect_left
from statistics import linear_regression

from truckagent.config import Safety
from truckagent.safety.signals import standing_warnings
from truckagent.safety.states import Reason
from truckagent.vehicle.checks.validity import MIN_SPEED_MPS
from truckagent.vehicle.model.typical import USUAL_RPM
from truckagent.vehicle.sampler import Sampler
from truckagent.vehicle.signals.channels import KMH_PER_MPS, RADPS_PER_RPM
from truckagent.vehicle.signals.needs import LEVER_SIGNALS, SPEED_SIGNALS
from truckagent.vehicle.warning_signals import RESTING_PCT

FIT_S = 0.6  # longer than a period of the driveline's shuffle
_SILENT_S = 1.5  # real buses have gaps of half a second
_RATIO_SHARE = 0.15  # of each look, so that the ratio settles within a second of a shift
_REVERSE = {"current_gear": -1, "selected_gear": -1, "tachograph_reverse": 1, "reverse_switch": 1}
_OPEN = {Reason.DRIVER_CLUTCH, Reason.SHIFT, Reason.DRIVELINE_OPEN}


class Cab:
    def __init__(self, sampler: Sampler, safety: Safety) -> None:
        self._sampler, self._bus, self._safety = sampler, sampler.bus, safety
        engine = sampler.calibration.engine if sampler.calibration else None
        self._range_rpm = (engine.idle_rpm, engine.max_rpm) if engine else USUAL_RPM
        self.speed_mps = self.accel_mps2 = self.lever_pct = self.torque_pct = 0.0
        self.retarder_pct = 0.0
        self.pedal_pct: float | None = None
        self._pedal_s = -math.inf
        self.ratio_rad_per_m: float | None = None
        self.warnings: set[Reason] = set()

    @property
    def rolling(self) -> bool:
        return self.speed_mps > MIN_SPEED_MPS

    @property
    def in_gear(self) -> bool:
        return not self.warnings & _OPEN

    def in_reverse(self, now_s: float) -> bool:
        return any(
            sign * value > 0
            for name, sign in _REVERSE.items()
            for value in self._bus.fresh(name, now_s).values()
        )

    @property
    def pushing(self) -> bool:
        if self.pedal_pct is None:
            return self.torque_pct > 0 and self.accel_mps2 > 0
        return self.pedal_pct > RESTING_PCT

    @property
    def has_retarder(self) -> bool:
        return bool(self._sampler.layout.retarders) and self._safety.max_brake_pct > 0

    @property
    def gear_range_mps(self) -> tuple[float, float]:
        if not self.ratio_rad_per_m:
            return 0.0, math.inf
        lowest, highest = (rpm * RADPS_PER_RPM / self.ratio_rad_per_m for rpm in self._range_rpm)
        return lowest, highest

    def look(self, now_s: float) -> list[str]:
        """Read the bus. Returns what is missing from it."""
        layout = self._sampler.layout
        speeds: list[tuple[str, int | None]] = [(name, None) for name in SPEED_SIGNALS]
        if layout.speed:
            speeds = [(layout.speed.signal, layout.speed.address)]
        found = {
            "road speed": next(filter(None, (self._trend(*one, now_s) for one in speeds)), None),
            "engine speed": self._trend("engine_speed_rpm", layout.engine, now_s),
            "engine torque": self._trend("engine_torque_pct", layout.engine, now_s),
        }
        speed, engine, torque = found.values()
        if not (speed and engine and torque):
            return [name for name, trend in found.items() if not trend]
        self.speed_mps, self.accel_mps2 = max(speed[0], 0) / KMH_PER_MPS, speed[1] / KMH_PER_MPS
        self.torque_pct = torque[0]
        self.warnings = {one.reason for one in standing_warnings(self._bus, now_s, self._safety)}
        if pedals := self._bus.fresh("pedal_pct", now_s):
            self.pedal_pct, self._pedal_s = max(pedals.values()), now_s
        elif now_s - self._pedal_s > _SILENT_S:
            self.pedal_pct = None
        retarders = self._bus.fresh("retarder_torque_pct", now_s).values()
        self.retarder_pct = max(map(abs, retarders), default=0.0)
        levers = (self._bus.fresh(name, now_s).items() for name in LEVER_SIGNALS)
        ignored = self._safety.ignore_lever_from
        self.lever_pct = max(
            (pct for senders in levers for source, pct in senders if source not in ignored),
            default=0.0,
        )
        if self.rolling and self.in_gear and engine[0] > 0:
            ratio = engine[0] * RADPS_PER_RPM / self.speed_mps
            known = self.ratio_rad_per_m or ratio
            self.ratio_rad_per_m = known + _RATIO_SHARE * (ratio - known)
        return []

    def _trend(self, name: str, address: int | None, now_s: float) -> tuple[float, float] | None:
        """The value now and its rate, by a line through the latest frames."""
        signal = self._bus.signals[name]
        for track in self._bus.tracks(name):
            times_s = track.times_s
            if address not in (None, track.source) or now_s - times_s[-1] > _SILENT_S:
                continue
            rows = range(bisect_left(times_s, times_s[-1] - FIT_S), len(times_s))
            read = {times_s[row] - now_s: track.value(signal, row) for row in rows}
            real = {at_s: value for at_s, value in read.items() if value is not None}
            if real and max(real) - min(real) > FIT_S / 3:
                rate, value = linear_regression(list(real), list(real.values()))
                return value, rate
            if real:
                return real[max(real)], 0.0
        return None
