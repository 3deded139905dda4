"""Whatever on the bus says that the truck must be let go, or not be taken at all."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from truckagent.control.states import Reason
from truckagent.j1939.catalog import Signal
from truckagent.j1939.signals import SignalBus, Track
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.needs import BRAKE_SIGNALS, SPEED_SIGNALS
from truckagent.vehicle.validity import CLUTCH_SLIP_PCT, PRESSED_PCT

_STILL_SAID_S = 1.0  # a warning counts at least this long after its sender fell silent


@dataclass(frozen=True)
class Fault:
    reason: Reason
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.reason.value} ({self.detail})" if self.detail else self.reason.value


def _is_set(value: float) -> bool:
    return value > 0


def _is_pressed(value: float) -> bool:
    return value > PRESSED_PCT


# In order of precedence. Any sender counts.
RULES: tuple[tuple[str, Callable[[float], bool], Reason], ...] = (
    ("brake_switch", _is_set, Reason.DRIVER_BRAKE),
    ("ebs_brake_switch", _is_set, Reason.DRIVER_BRAKE),
    ("brake_pedal_pct", _is_pressed, Reason.DRIVER_BRAKE),
    ("pedal_pct", _is_pressed, Reason.DRIVER_ACCELERATOR),
    ("engine_brake_lever_pct", _is_pressed, Reason.DRIVER_LEVER),
    ("retarder_lever_pct", _is_pressed, Reason.DRIVER_LEVER),
    ("clutch_switch", _is_set, Reason.DRIVER_CLUTCH),
    ("parking_brake", _is_set, Reason.PARKING_BRAKE),
    ("abs_active", _is_set, Reason.ABS),
    ("traction_engine_active", _is_set, Reason.TRACTION_CONTROL),
    ("traction_brake_active", _is_set, Reason.TRACTION_CONTROL),
    ("foundation_brakes", _is_set, Reason.FOUNDATION_BRAKES),
    ("cruise_active", _is_set, Reason.CRUISE_CONTROL),
    ("shift_in_progress", _is_set, Reason.SHIFT),
    ("driveline_engaged", lambda value: value < 1, Reason.DRIVELINE_OPEN),
    ("current_gear", lambda value: value < 1, Reason.DRIVELINE_OPEN),
    ("clutch_slip_pct", lambda value: value > CLUTCH_SLIP_PCT, Reason.DRIVELINE_OPEN),
)


def _named(signal: Signal, address: int) -> str:
    return f"{signal.message} SPN {signal.spn} from address {address}"


def calibrated_signals(calibration: Calibration) -> list[tuple[str, int]]:
    """The signals, with their senders, that the calibration was made from."""
    engine = calibration.engine
    names = ["engine_torque_pct", "engine_speed_rpm"]
    names += ["friction_torque_pct"] * engine.friction_broadcast
    sensors = (calibration.speed, calibration.accelerometer)
    return [
        *((name, engine.address) for name in names),
        *((sensor.signal, sensor.address) for sensor in sensors if sensor),
        *(("retarder_torque_pct", retarder.address) for retarder in calibration.retarder),
    ]


def objections(bus: SignalBus, calibration: Calibration | None, now_s: float) -> list[str]:
    """Everything on the bus that speaks against starting now."""
    unmet = []
    for name, applies, reason in RULES:
        for track in bus.tracks(name):
            value = track.value(bus.signals[name])
            if value is not None and applies(value) and now_s - track.times_s[-1] < _STILL_SAID_S:
                unmet.append(reason.value)
    if not any(bus.fresh(name, now_s) for name in BRAKE_SIGNALS):
        unmet.append("nothing on the bus would reveal the driver's braking (SPN 597, 1121 or 521)")
    if not bus.fresh("pedal_pct", now_s):
        unmet.append("nothing on the bus would reveal the driver's accelerator (SPN 91)")
    for name, address in calibrated_signals(calibration) if calibration else ():
        if address not in bus.fresh(name, now_s):
            unmet.append(f"{_named(bus.signals[name], address)} is missing or stale")
    return list(dict.fromkeys(unmet))


@dataclass
class _Relied:
    signal: Signal
    track: Track
    stale_after_s: float
    real_s: float  # when it last held a real value


class Watch:
    """Made when a run starts. Whatever warning signal was there then must stay there."""

    def __init__(self, bus: SignalBus, calibration: Calibration, now_s: float) -> None:
        self._bus = bus
        self._seen_s: dict[Track, float] = {}
        self._began_s = now_s
        self._gears = bus.fresh("current_gear", now_s)
        warnings = [(name, source) for name, _, _ in RULES for source in bus.fresh(name, now_s)]
        self._relied = [
            _Relied(bus.signals[name], track, track.stale_after_s(), track.times_s[-1])
            for name, address in calibrated_signals(calibration) + warnings
            if (track := bus.track(name, address))
        ]
        # A node that says zero while the truck rolls does not measure speed at all.
        self.speeds = [
            (name, source)
            for name in SPEED_SIGNALS
            for source, speed_kmh in bus.fresh(name, now_s).items()
            if speed_kmh > 0
        ]

    def _news(self, track: Track) -> range:
        """Every frame since the last look, so that one brief warning is not missed."""
        since_s = self._seen_s.get(track, self._began_s)
        if track.times_s[-1] < since_s:
            return range(0)
        return range(bisect_left(track.times_s, since_s), len(track.times_s))

    def _faults(self, now_s: float, news: dict[Track, range]) -> Iterator[Fault]:
        bus = self._bus
        for name, applies, reason in RULES:
            signal = bus.signals[name]
            for track in bus.tracks(name):
                if track not in news:
                    news[track] = self._news(track)
                for row in news[track]:
                    value = track.value(signal, row)
                    if value is not None and applies(value):
                        yield Fault(reason, _named(signal, track.source))
        for source, gear in self._gears.items():
            if bus.latest("current_gear", source) not in (gear, None):
                yield Fault(Reason.SHIFT, f"no longer in gear {gear:g}")
        for relied in self._relied:
            track = relied.track
            if track.times_s[-1] > relied.real_s and track.value(relied.signal) is not None:
                relied.real_s = track.times_s[-1]
            if now_s - relied.real_s > relied.stale_after_s:
                yield Fault(Reason.STALE_SIGNAL, _named(relied.signal, track.source))

    def fault(self, now_s: float) -> Fault | None:
        news: dict[Track, range] = {}
        fault = next(self._faults(now_s, news), None)
        for track, rows in news.items():
            if rows:
                self._seen_s[track] = math.nextafter(track.times_s[-1], math.inf)
        return fault
