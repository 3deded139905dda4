"""The latest signals as plain numbers, for the control loop."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.signals.channels import KMH_PER_MPS, friction_on_curve_pct
from truckagent.vehicle.signals.resample import Series

Source = tuple[str, int]  # a signal, and the address of its sender


class Sources(NamedTuple):
    """Where the calibration takes the truck's motion from."""

    speed: Source
    engine_speed: Source
    torque: Source
    accelerometer: Source | None


def gearbox_input_rpms(bus: SignalBus, now_s: float) -> dict[Source, float]:
    """As measured, or else from the output shaft and the gear. Zero means "not measured"."""
    measured = bus.fresh("input_shaft_rpm", now_s).items()
    return {("input_shaft_rpm", source): rpm for source, rpm in measured if rpm} or {
        ("output_shaft_rpm", source): rpm * ratio
        for source, rpm in bus.fresh("output_shaft_rpm", now_s).items()
        if rpm and (ratio := bus.latest("gear_ratio", source))
    }


class Readings:
    """Each is the last real value, or NaN. `safety` checks that it is fresh."""

    def __init__(self, bus: SignalBus, calibration: Calibration) -> None:
        self._bus, self.stamped = bus, bus.stamped
        self._calibration = calibration
        self._engine = calibration.engine.address
        speed, sensor = calibration.speed, calibration.accelerometer
        self._speed_frame: tuple[float, bytes] | None = None
        self._speed, self._delay_s = (-math.inf, math.nan), speed.delay_s
        self.sources = Sources(
            (speed.signal, speed.address),
            ("engine_speed_rpm", self._engine),
            ("engine_torque_pct", self._engine),
            (sensor.signal, sensor.address) if sensor else None,
        )

    def named(self, source: Source) -> str:
        return self._bus.named(*source)

    def since(self, name: str, address: int, time_s: float) -> list[tuple[float, float]]:
        track, signal = self._bus.track(name, address), self._bus.signals[name]
        if track is None:
            return []
        rows = range(bisect_left(track.times_s, time_s), len(track.times_s))
        found = ((track.times_s[row], track.value(signal, row)) for row in rows)
        return [(at_s, value) for at_s, value in found if value is not None]

    def finest_step(self, name: str, address: int, time_s: float) -> float:
        """The least change from one value to the next since then. Infinite if there was none."""
        series = Series.of(self._bus, name, address)
        steps = np.abs(np.diff(series.values[series.times_s >= time_s]))
        return float(steps[steps > 0].min(initial=math.inf))

    def speed(self) -> tuple[float, float]:
        """When the road speed was measured, and its value in m/s."""
        track = self._bus.track(*self.sources.speed)
        latest = (track.times_s[-1], track.payloads[-1]) if track else None
        if latest is None or latest != self._speed_frame:  # every monitor asks in every tick
            time_s, speed_mps = self.speed_from(*self.sources.speed)
            self._speed_frame, self._speed = latest, (time_s - self._delay_s, speed_mps)
        return self._speed

    def speed_from(self, name: str, address: int) -> tuple[float, float]:
        """Time, and value in m/s. One front wheel alone is off in every bend."""
        time_s, speed_kmh = self.stamped(name, address)
        if name == "front_left_speed_kmh":
            right_kmh = self._bus.latest("front_right_speed_kmh", address)
            speed_kmh = speed_kmh if right_kmh is None else (speed_kmh + right_kmh) / 2
        return time_s, speed_kmh / KMH_PER_MPS

    def fresh(self, name: str, now_s: float) -> dict[int, float]:
        return self._bus.fresh(name, now_s)

    def gearbox_input_rpms(self, now_s: float) -> dict[Source, float]:
        return gearbox_input_rpms(self._bus, now_s)

    def engine_rpm(self) -> float:
        return self.stamped("engine_speed_rpm", self._engine)[1]

    def torque_pct(self) -> float:
        fraction_pct = self._bus.latest("torque_fraction_pct", self._engine) or 0.0
        return self.stamped("engine_torque_pct", self._engine)[1] + fraction_pct

    def friction_pct(self, engine_rpm: float) -> float:
        """On the curve, which is smooth, unless the broadcast value is well off it."""
        engine = self._calibration.engine
        curve_pct = friction_on_curve_pct(engine.friction_pct, engine_rpm)
        if not engine.friction_broadcast:
            return curve_pct
        told_pct = self.stamped("friction_torque_pct", self._engine)[1]
        told_pct += self._bus.latest("parasitic_torque_pct", self._engine) or 0.0
        return min(max(curve_pct, told_pct - 1), told_pct + 1)

    def retarder_pcts(self) -> list[float]:
        return [
            abs(self.stamped("retarder_torque_pct", retarder.address)[1])
            for retarder in self._calibration.retarder
        ]
