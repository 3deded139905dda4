"""Whatever on the bus says that the truck must be let go, or not be taken at all."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median

from truckagent.config import Safety
from truckagent.j1939.catalog import Signal
from truckagent.j1939.signals import MIN_STALE_S, STALE_PERIODS, MappedTrack, SignalBus, Track
from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.realtime.readings import gearbox_input_rpms
from truckagent.vehicle.signals.needs import LEVER_SIGNALS, SPEED_SIGNALS
from truckagent.vehicle.warning_signals import (
    AT_REST,
    OPEN_CONVERTER,
    PRESSED_PCT,
    WARNING_SIGNALS,
    WarningSignal,
)

STILL_SAID_S = 3.0  # a warning forbids a start this long, since some nodes send once a second
LONGEST_STALE_S = 0.75  # three periods of the slowest calibrated signal (EEC3, 250 ms)
SLOWEST_WARNING_S = 0.275  # four times a second, with room for jitter
SLOWEST_CALIBRATED_S = 0.55  # twice a second, with room for jitter
# A real truck's retarder has gaps of half a second, and more while it is not in use.
RETARDER_STALE_S, UNUSED_STALE_S = 0.6, 1.0
DRIVERS_CONTROLS = (Reason.DRIVER_ACCELERATOR, Reason.DRIVER_LEVER)
# Speeds have no sign. Each of these says "forward" by a value in its range.
_FORWARD = {
    "current_gear": (1, math.inf),
    "selected_gear": (1, math.inf),
    "forward_switch": (1, 1),
    "tachograph_reverse": (0, 0),
}
# Half the step of a splitter, for three frames: some gearboxes measure their ratio.
_RATIO_SHARE, _RATIO_PATIENCE_S = 0.08, 0.25
_PERIOD_FRAMES = (4, 21)  # to measure a period from: at least, at most
_ERROR_BYTE, _ERROR_FLAG = 0xFE, 2  # J1939-71
_WARNINGS = {warning.name: warning for warning in WARNING_SIGNALS}
_WARNING_NAMES = tuple(_WARNINGS)


def calibrated_signals(calibration: Calibration) -> list[tuple[str, int]]:
    """The signals, with their senders, that the calibration was made from."""
    engine = calibration.engine
    names = ["engine_torque_pct", "engine_speed_rpm"]
    if engine.friction_broadcast:
        names.append("friction_torque_pct")
    sensors = (calibration.speed, calibration.accelerometer)
    return [
        *((name, engine.address) for name in names),
        *((sensor.signal, sensor.address) for sensor in sensors if sensor),
        *(("retarder_torque_pct", retarder.address) for retarder in calibration.retarder),
    ]


def _raw(signal: Signal, payload: bytes) -> int:
    return (int.from_bytes(payload, "little") >> signal.start_bit) % (1 << signal.bits)


def _says_error(signal: Signal, payload: bytes) -> bool:
    return _raw(signal, payload) == (_ERROR_FLAG if signal.bits == 2 else _ERROR_BYTE)


def _is_retarder(track: Track) -> bool:
    return track.message.name == "ERC1"


def _is_idle(bus: SignalBus, track: Track) -> bool:
    """Whether it is a retarder that last said it was not braking."""
    return _is_retarder(track) and not bus.latest("retarder_torque_pct", track.source)


def _stale_after_s(
    bus: SignalBus, name: str, source: int, now_s: float, slowest_s: float
) -> float | None:
    """The time-out of a signal that is there and comes often enough to rely on."""
    track, signal = bus.track(name, source), bus.signals[name]
    if track is None or track.value(signal) is None or len(track.times_s) < _PERIOD_FRAMES[0]:
        return None
    # The median, so that a gap just before the start does not lengthen the time-out.
    period_s = median(b - a for a, b in pairwise(track.times_s[-_PERIOD_FRAMES[1] :]))
    least_s = RETARDER_STALE_S if _is_retarder(track) else MIN_STALE_S
    limit_s = min(max(STALE_PERIODS * max(period_s, signal.period_s), least_s), LONGEST_STALE_S)
    is_fresh = now_s - track.times_s[-1] <= (UNUSED_STALE_S if _is_idle(bus, track) else limit_s)
    return limit_s if period_s <= slowest_s and is_fresh else None


def _steady(bus: SignalBus, name: str, now_s: float) -> dict[int, float]:
    """By sender, the time-outs of those that may be relied on for a warning."""
    return {
        track.source: limit_s
        for track in bus.tracks(name)
        if (limit_s := _stale_after_s(bus, name, track.source, now_s, SLOWEST_WARNING_S))
    }


def _heeded(
    bus: SignalBus, safety: Safety, expected: Collection[Reason] = ()
) -> Iterator[tuple[Signal, Track, WarningSignal]]:
    for name, track in bus.tracks_of(_WARNING_NAMES):
        reason = Reason[_WARNINGS[name].ends_run_as]
        if not (
            reason in expected
            or (name in LEVER_SIGNALS and track.source in safety.ignore_lever_from)
            or (reason is Reason.POWER_TAKE_OFF and safety.ignore_pto)
        ):
            yield bus.signals[name], track, _WARNINGS[name]


def _fault(bus: SignalBus, warning: WarningSignal, source: int) -> Fault:
    return Fault(Reason[warning.ends_run_as], bus.named(warning.name, source))


def _open_converters(bus: SignalBus) -> set[int]:
    senders = (track.source for track in bus.tracks(OPEN_CONVERTER.name))
    return {source for source in senders if bus.latest(OPEN_CONVERTER.name, source) == 0}


def is_steady(bus: SignalBus, name: str, now_s: float) -> bool:
    return bool(_steady(bus, name, now_s))


def standing_warnings(bus: SignalBus, now_s: float, safety: Safety) -> list[Fault]:
    """The warnings that the bus gives now, one for each reason."""
    said: dict[Reason, Fault] = {}
    for signal, track, warning in _heeded(bus, safety):
        value = track.value(signal)
        if value is not None and warning.warns(value) and now_s - track.times_s[-1] <= STILL_SAID_S:
            fault = _fault(bus, warning, track.source)
            said.setdefault(fault.reason, fault)
    return list(said.values())


def open_converter(bus: SignalBus, now_s: float) -> Fault | None:
    """A gearbox with no converter may always say "open". Its shafts' speeds then decide."""
    sources = _open_converters(bus) & _steady(bus, "driveline_engaged", now_s).keys()
    if sources and not gearbox_input_rpms(bus, now_s):
        return _fault(bus, OPEN_CONVERTER, min(sources))
    return None


def unheard_warnings(bus: SignalBus, mapped: Collection[str], now_s: float) -> list[str]:
    """Whoever maps a warning counts on it, so its bus must be alive."""
    return [
        f"the mapped signal {name} is missing or stale"
        for name in mapped
        if name in _WARNINGS
        and not any(
            isinstance(track, MappedTrack)
            and now_s - track.times_s[-1] <= STILL_SAID_S
            and track.value(bus.signals[name]) is not None
            for track in bus.tracks(name)
        )
    ]


def last_warning_s(bus: SignalBus, safety: Safety, expected: Collection[Reason] = ()) -> float:
    """The time of the latest warning among the frames still kept."""
    times_s = [-math.inf]
    for signal, track, warning in _heeded(bus, safety, expected):
        frame_times_s, values = track.history(signal)
        times_s += frame_times_s[warning.warns(values)].tolist()
    return max(times_s)


def says_forward(bus: SignalBus, now_s: float) -> bool:
    return any(
        lowest <= value <= highest
        for name, (lowest, highest) in _FORWARD.items()
        for value in bus.fresh(name, now_s).values()
    )


def lacking_signals(bus: SignalBus, calibration: Calibration, now_s: float) -> list[str]:
    return [
        f"{bus.named(name, address)} is missing, stale or too slow"
        for name, address in calibrated_signals(calibration)
        if not _stale_after_s(bus, name, address, now_s, SLOWEST_CALIBRATED_S)
    ]


@dataclass
class _Relied:
    signal: Signal
    track: Track
    stale_after_s: float
    real_s: float  # when it last held a real value
    warns: bool
    unused_s: float = -math.inf  # when we could last do without it


class SignalMonitor:
    """Made when a run starts. A warning signal that came steadily then must go on coming.

    `expected` are the reasons that are no warning in this run.
    """

    def __init__(
        self,
        bus: SignalBus,
        calibration: Calibration,
        now_s: float,
        safety: Safety,
        expected: Collection[Reason] = (),
    ) -> None:
        self._bus, self._safety, self._expected = bus, safety, expected
        self._gears = bus.fresh("current_gear", now_s)
        self._ratios = bus.fresh("gear_ratio", now_s)
        self._in_ratio_s = dict.fromkeys(self._ratios, now_s)
        self._always_open = _open_converters(bus)
        self._relied: list[_Relied] = []
        self._rests_pct: dict[tuple[str, Track], float] = {}
        for name, source in calibrated_signals(calibration):
            limit_s = _stale_after_s(bus, name, source, now_s, SLOWEST_CALIBRATED_S)
            self._rely_on(name, source, limit_s, warns=False)
        for signal, track, warning in _heeded(bus, safety, expected):
            limit_s = _stale_after_s(bus, signal.name, track.source, now_s, SLOWEST_WARNING_S)
            if isinstance(track, MappedTrack):
                self._rely_on(signal.name, track.source, limit_s or STILL_SAID_S, warns=True)
            elif warning.must_keep_coming:
                self._rely_on(signal.name, track.source, limit_s, warns=True)
            self._rests_pct[signal.name, track] = track.value(signal) or 0.0
        self._listen()
        self._retarders = {one.track for one in self._relied if _is_retarder(one.track)}
        self._seen = {track: track.forgotten + len(track.times_s) for track in self._tracks}
        # The road speeds besides the calibrated one, without those that read zero while rolling.
        self.speeds = [
            (name, source)
            for name in SPEED_SIGNALS
            for source, speed_kmh in bus.fresh(name, now_s).items()
            if speed_kmh and (name, source) != (calibration.speed.signal, calibration.speed.address)
        ]

    def _rely_on(self, name: str, source: int, limit_s: float | None, warns: bool) -> None:
        if limit_s and (track := self._bus.track(name, source)):
            signal = self._bus.signals[name]
            self._relied.append(_Relied(signal, track, limit_s, track.times_s[-1], warns))

    def _listen(self) -> None:
        """To every sender so far."""
        self._senders = self._bus.tracks_of(_WARNING_NAMES)
        self._heeded = []
        for signal, track, warning in _heeded(self._bus, self._safety, self._expected):
            rest_pct = min(self._rests_pct.get((signal.name, track), 0.0), AT_REST[1])
            moved = replace(warning, quiet=(0, rest_pct + PRESSED_PCT))
            self._heeded.append((signal, track, moved if warning.quiet == AT_REST else warning))
        self._tracks = {one[1] for one in self._heeded} | {one.track for one in self._relied}

    def _news(self) -> dict[Track, range]:
        """Every frame since the last look, so that one brief warning is not missed."""
        news = {}
        for track in self._tracks:
            first, stop = self._seen.get(track, 0) - track.forgotten, len(track.times_s)
            if first != stop:
                news[track], self._seen[track] = range(max(first, 0), stop), track.forgotten + stop
        return news

    def fault(
        self, now_s: float, retarders_in_use: Collection[int], echo_pct: float = 0.0
    ) -> Fault | None:
        """Call it every tick. A remote accelerator up to `echo_pct` is our own, passed on."""
        bus = self._bus
        if bus.tracks_of(_WARNING_NAMES) is not self._senders:
            self._listen()
        news = self._news()
        for signal, track, warning in self._heeded:
            for row in news.get(track, ()):
                value = track.value(signal, row)
                if value is not None and warning.warns(value):
                    is_ours = signal.name == "remote_pedal_pct" and value <= echo_pct
                    if not is_ours:
                        return _fault(bus, warning, track.source)
        if fault := self._gear_fault(now_s):
            return fault
        if opened := _open_converters(bus) - self._always_open:
            return _fault(bus, OPEN_CONVERTER, min(opened))
        return self._stale(now_s, news, retarders_in_use)

    def _gear_fault(self, now_s: float) -> Fault | None:
        bus = self._bus
        for source, gear in self._gears.items():
            if bus.latest("current_gear", source) not in (gear, None):
                return Fault(Reason.SHIFT, f"no longer in gear {gear:g}")
        for source, ratio in self._ratios.items():
            apart = abs((bus.latest("gear_ratio", source) or ratio) - ratio)
            if not apart > _RATIO_SHARE * ratio > 0:
                self._in_ratio_s[source] = now_s
            elif now_s - self._in_ratio_s[source] > _RATIO_PATIENCE_S:
                # In the same gear it is no shift: the bus has changed its scale.
                is_shift = bus.latest("current_gear", source) is None
                told = f"{bus.named('gear_ratio', source)} is no longer {ratio:g}"
                return Fault(Reason.SHIFT if is_shift else Reason.SPEEDS_DISAGREE, told)
        return None

    def _stale(
        self, now_s: float, news: dict[Track, range], retarders_in_use: Collection[int]
    ) -> Fault | None:
        bus = self._bus
        spare = (track for track in self._retarders if track.source not in retarders_in_use)
        unused = [track for track in spare if _is_idle(bus, track)]
        for relied in self._relied:
            signal, track = relied.signal, relied.track
            for row in news.get(track, ()):
                if track.value(signal, row) is not None:
                    relied.real_s = track.times_s[row]
                elif relied.warns and _says_error(signal, track.payloads[row]):
                    told = f"{bus.named(signal.name, track.source)} says error"
                    return Fault(Reason.STALE_SIGNAL, told)
            if track in unused:
                relied.unused_s = now_s
            silent_s, limit_s = now_s - relied.real_s, relied.stale_after_s
            if silent_s > limit_s and (
                now_s - relied.unused_s > limit_s or silent_s > UNUSED_STALE_S
            ):
                return Fault(Reason.STALE_SIGNAL, bus.named(signal.name, track.source))
        return None
