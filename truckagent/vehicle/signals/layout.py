"""Which sender each signal is taken from, and what its percentages stand for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.signals.needs import ACCELEROMETER_SIGNALS, SPEED_SIGNALS

Place = Literal["engine", "driveline"]

MAX_RETARDERS = 4
_DRIVELINE_RETARDER_ADDRESS = 16
_ENGINE_RETARDER_ADDRESSES = (15, 41)
_PLACES: dict[float, Place] = {
    0: "engine",
    1: "engine",
    2: "engine",
    3: "driveline",
    4: "driveline",
}
_TRAILER = 5
_SILENT_S = 1.0
_SUM_SHARE = 0.01  # a gateway may round the sum of the reference torques


@dataclass(frozen=True)
class Source:
    signal: str
    address: int
    delay_s: float = 0.0


@dataclass(frozen=True)
class RetarderLayout:
    address: int
    place: Place | None
    reference_nm: float | None
    delay_s: float = 0.0


@dataclass(frozen=True)
class Layout:
    engine: int | None = None
    reference_nm: float | None = None
    inertia_kgm2: float | None = None  # as broadcast
    friction_broadcast: bool = False
    friction_curve_pct: tuple[float, ...] | None = None
    torque_step_pct: float = 1.0
    engine_speed_delay_s: float = 0.0
    speed: Source | None = None
    accelerometer: Source | None = None
    retarders: tuple[RetarderLayout, ...] = ()
    summing_retarders: tuple[int, ...] = ()  # senders that only add up the others
    ratios_rad_per_m: tuple[float, ...] = ()
    axle_rad_per_m: float | None = None

    @cached_property
    def longest_delay_s(self) -> float:
        delayed = (self.speed, self.accelerometer, *self.retarders)
        return max(0.0, self.engine_speed_delay_s, *(one.delay_s for one in delayed if one))


def _choose(
    bus: SignalBus, names: tuple[str, ...], now_s: float, current: Source | None
) -> Source | None:
    """Stay with a sender while it lives and varies; some nodes send a constant in its place."""
    candidates = [
        Source(name, track.source)
        for name in names
        for track in sorted(bus.tracks(name), key=lambda track: track.source)
        if now_s - track.times_s[-1] < _SILENT_S
    ]
    first_alive = None
    for source in sorted(candidates, key=lambda source: source != current):
        track = bus.track(source.signal, source.address)
        assert track is not None
        values = bus.signals[source.signal].values(track.payloads)
        values = values[np.isfinite(values)]
        if len(values) and np.ptp(values) > 0:
            return source
        if len(values) and first_alive is None:
            first_alive = source
    return first_alive or current


def _retarder(bus: SignalBus, address: int) -> RetarderLayout:
    location = bus.latest("retarder_location", address)
    place = None if location is None else _PLACES.get(location)
    if place is None and location != _TRAILER:
        if address == _DRIVELINE_RETARDER_ADDRESS:
            place = "driveline"
        elif address in _ENGINE_RETARDER_ADDRESSES:
            place = "engine"
    return RetarderLayout(address, place, bus.latest("retarder_reference_nm", address) or None)


def _is_sum(one: RetarderLayout, retarders: list[RetarderLayout]) -> bool:
    """Its reference torque is that of the others together. Two real ones may be twins."""
    others_nm = [
        other.reference_nm or 0.0 for other in retarders if other is not one and other.place
    ]
    if not one.reference_nm or (one.place and len(others_nm) < 2):
        return False
    if one.address in (_DRIVELINE_RETARDER_ADDRESS, *_ENGINE_RETARDER_ADDRESSES):
        return False
    return abs(sum(others_nm) / one.reference_nm - 1) < _SUM_SHARE


def discover_layout(bus: SignalBus, now_s: float, known: Layout) -> Layout:
    """Bring `known` up to date with what the bus itself reveals."""
    engine_before = None if known.engine is None else Source("engine_torque_pct", known.engine)
    torque = _choose(bus, ("engine_torque_pct",), now_s, engine_before)
    retarders = [
        track.source
        for track in bus.tracks("retarder_torque_pct")
        if track.value(bus.signals["retarder_torque_pct"]) is not None
    ]
    addresses = dict.fromkeys([*(one.address for one in known.retarders), *retarders])
    found = [_retarder(bus, one) for one in addresses if one not in known.summing_retarders]
    sums = [one.address for one in found if _is_sum(one, found)]
    layout = replace(
        known,
        summing_retarders=(*known.summing_retarders, *sums),
        speed=_choose(bus, SPEED_SIGNALS, now_s, known.speed),
        accelerometer=_choose(bus, ACCELEROMETER_SIGNALS, now_s, known.accelerometer),
        retarders=tuple(one for one in found if one.address not in sums)[:MAX_RETARDERS],
    )
    if torque is None:
        return layout
    engine = torque.address
    track = bus.track("torque_fraction_pct", engine)
    assert track is not None
    fractions = bus.signals["torque_fraction_pct"].values(track.payloads)
    # A mapped torque has a resolution of its own.
    step_pct = min(max(bus.signals["engine_torque_pct"].scale, 0.001), 5.0)
    step_pct = known.torque_step_pct if step_pct == 1 else round(step_pct, 4)
    has_friction = bus.latest("friction_torque_pct", engine) is not None
    return replace(
        layout,
        engine=engine,
        reference_nm=bus.latest("engine_reference_nm", engine) or known.reference_nm,
        inertia_kgm2=bus.latest("engine_inertia_kgm2", engine) or known.inertia_kgm2,
        friction_broadcast=known.friction_broadcast or has_friction,
        torque_step_pct=0.125 if (fractions > 0).any() else step_pct,
    )
