"""Whether this is the truck that was calibrated."""

from collections import defaultdict, deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from truckagent.estimation.samples import RATE_HZ, Floats
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.identity import Identity, told_differences
from truckagent.vehicle.signals.channels import Channels, measured_axle_rad_per_m
from truckagent.vehicle.signals.resample import every_sender

_TELLING = ("engine_reference_nm", "vin", "component_id", "industry_group")
_REFERENCE_SHARE = 0.005
_TYRE_SHARE = 0.05  # wear changes a ratio by up to 3 %, and slip adds to that
_GEARBOX_SHARE = 0.005  # SPN 526 is a count of teeth
# Bends and slip make a ratio differ for a while. On another truck it hardly ever agrees.
_AGREEING_SHARE = 0.1
_LEAST_SAMPLES, _MOST_SAMPLES = 4 * RATE_HZ, 30 * RATE_HZ


def _first_sender(bus: SignalBus, name: str, time_s: Floats) -> Floats:
    for series in every_sender(bus, name):
        return series.nearest(time_s)
    return np.full(len(time_s), np.nan)


def measured_ratios(bus: SignalBus, channels: Channels) -> Floats:
    """Four rows: the gear's number and its told ratio; engine, and axle, over road speed."""
    time_s, rad_per_m = channels.time_s, channels.measured_ratio_rad_per_m
    return np.stack(
        [
            _first_sender(bus, "current_gear", time_s),
            _first_sender(bus, "gear_ratio", time_s),
            rad_per_m,
            measured_axle_rad_per_m(bus, time_s, channels.speed_mps, rad_per_m),
        ]
    )


def _comparisons(known: Identity, ratios: Floats) -> Iterator[tuple[str, Floats, float, float]]:
    """What is compared, its measured values, its known value, and by what share they may differ."""
    numbers, gearbox_ratios, rad_per_m, axle_rad_per_m = ratios
    if known.axle_rad_per_m:
        yield "the axle's ratio in rad/m", axle_rad_per_m, known.axle_rad_per_m, _TYRE_SHARE
    for gear in known.gear:
        rows, name = numbers == gear.number, f"gear {gear.number}"
        yield f"the ratio in rad/m in {name}", rad_per_m[rows], gear.rad_per_m, _TYRE_SHARE
        if gear.gearbox_ratio:
            what = f"the gearbox's ratio in {name}"
            yield what, gearbox_ratios[rows], gear.gearbox_ratio, _GEARBOX_SHARE


class Recognition:
    def __init__(self, bus: SignalBus, calibration: Calibration) -> None:
        self._bus, self._engine, self._known = bus, calibration.engine, calibration.identity
        self._seen: dict[str, deque[float]] = defaultdict(lambda: deque(maxlen=_MOST_SAMPLES))
        self._other_ratios: dict[str, str] = {}
        self._heard: list[bytes] | None = None
        self._told: list[str] = []

    def compare_ratios(self, channels: Channels, rows: NDArray[np.bool_]) -> None:
        """`rows` are new samples in which the driveline is closed."""
        if not (self._known and rows.any()):
            return
        ratios = measured_ratios(self._bus, channels)[:, rows]
        for what, measured, known, share in _comparisons(self._known, ratios):
            if not (news := measured[measured > 0].tolist()):
                continue
            self._seen[what].extend(news)
            seen = np.array(self._seen[what])
            agreeing = np.mean(np.abs(seen / known - 1) < share)
            self._other_ratios.pop(what, None)
            if len(seen) >= _LEAST_SAMPLES and agreeing < _AGREEING_SHARE:
                self._other_ratios[what] = f"{what} is {np.median(seen):.4g}, not {known:.4g}"

    def other_truck(self) -> str | None:
        """What differs, if anything does. Cheap enough to ask in every tick."""
        heard = [track.payloads[-1] for _, track in self._bus.tracks_of(_TELLING)]
        if heard != self._heard:
            self._heard, self._told = heard, list(self._told_differences())
        return "; ".join([*self._told, *self._other_ratios.values()]) or None

    def _told_differences(self) -> Iterator[str]:
        engine = self._engine
        told_nm, known_nm = (
            self._bus.latest("engine_reference_nm", engine.address),
            engine.reference_torque_nm,
        )
        if (
            engine.reference_broadcast
            and told_nm
            and abs(told_nm / known_nm - 1) > _REFERENCE_SHARE
        ):
            yield f"the engine has another reference torque: {told_nm:g} N m, not {known_nm:g}"
        if self._known:
            yield from told_differences(self._bus, engine.address, self._known)
