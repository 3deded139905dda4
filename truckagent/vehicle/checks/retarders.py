"""Samples in which a retarder's force is not known: it is undescribed, or it reports nothing."""

import math
from collections import defaultdict, deque

import numpy as np
from numpy.typing import NDArray

from truckagent.estimation.samples import RATE_HZ, Floats
from truckagent.frame import Frame
from truckagent.j1939.commands import retarder_request_pct
from truckagent.j1939.identifier import destination_of
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.calibration import Calibration, Retarder
from truckagent.vehicle.realtime.powertrain import GOVERNOR_BAND_RPM
from truckagent.vehicle.signals.channels import RADPS_PER_RPM, Channels
from truckagent.vehicle.signals.layout import Layout
from truckagent.vehicle.signals.needs import LEVER_SIGNALS
from truckagent.vehicle.signals.resample import Series
from truckagent.vehicle.warning_signals import PRESSED_PCT

Mask = NDArray[np.bool_]

REPORTABLE_PCT = 3.0  # SPN 520 has steps of 1 %, and a lever's map may be off by two more
_USUAL_DEAD_TIME_S = 0.2
_OFF_POWER_PCT = 2.0  # the pedal switches a retarder off, wherever its lever stands
_REQUEST_HOLDS_S = 0.15  # three periods of a TSC1 to a retarder
_KEPT_REQUESTS = 64 * RATE_HZ  # more than the sampler's longest block
_REPORT_SPAN_S = (-0.1, 0.25)  # around a sample: a period back, and as far ahead as has come
_FADING_SAMPLES = 70  # a retarder takes this long to empty
_PROOF_SAMPLES = 35  # of silence, beyond its dead time and the look ahead


def _reports_torque(bus: SignalBus, address: int, time_s: Floats) -> Mask:
    series = Series.of(bus, "retarder_torque_pct", address)
    on_s = series.times_s[series.values != 0]
    first, last = (on_s.searchsorted(time_s + offset_s) for offset_s in _REPORT_SPAN_S)
    reports: Mask = last > first
    return reports


def _any_reports_torque(bus: SignalBus, layout: Layout, time_s: Floats) -> Mask:
    mask = np.zeros(len(time_s), dtype=bool)
    for retarder in layout.retarders:
        mask |= _reports_torque(bus, retarder.address, time_s)
    return mask


def unknown_retarder(bus: SignalBus, layout: Layout, channels: Channels) -> Mask:
    """Where a retarder reports a torque that cannot be turned into a force."""
    mask = np.zeros(len(channels.time_s), dtype=bool)
    for retarder, torque_pct in zip(layout.retarders, channels.retarder_pct.T, strict=True):
        if retarder.place is None or retarder.reference_nm is None:
            mask |= torque_pct > 0
        elif retarder.place == "driveline":
            mask |= (torque_pct > 0) & np.isnan(channels.axle_rad_per_m)
    known = {retarder.address for retarder in layout.retarders}
    signal = bus.signals["retarder_torque_pct"]
    for track in bus.tracks(signal.name):
        if track.source not in known:
            times_s, torque_pct = track.history(signal)
            on = np.interp(channels.time_s, times_s, np.abs(torque_pct) > 0, left=0, right=0) > 0
            if track.source in layout.summing_retarders and on.any():
                on &= ~_any_reports_torque(bus, layout, channels.time_s)
            mask |= on
    return mask


def _mapped_pct(retarder: Retarder, lever_pct: Floats, channels: Channels) -> Floats:
    """What its map gives for this lever, at each sample's speed."""
    assert retarder.lever is not None
    shaft_radps = channels.engine_radps
    if retarder.place == "driveline":
        shaft_radps = channels.speed_mps * channels.axle_rad_per_m
    speeds_rpm, torque_pct = retarder.lever.speed_rpm, np.zeros(len(lever_pct))
    for row_pct, is_row in zip(retarder.lever.torque_pct, np.eye(len(speeds_rpm)), strict=True):
        weight = np.interp(shaft_radps / RADPS_PER_RPM, speeds_rpm, is_row)
        torque_pct += weight * np.interp(lever_pct, retarder.lever.input_pct, row_pct)
    return torque_pct


class SilentRetarders:
    """A retarder that is asked to brake and reports nothing may be braking all the same."""

    def __init__(self, bus: SignalBus, calibration: Calibration | None) -> None:
        self._bus, self._calibration = bus, calibration
        # Times and percentages, by retarder; under None, those of a lever frame.
        self._requests: dict[int | None, deque[tuple[float, float]]] = defaultdict(
            lambda: deque(maxlen=_KEPT_REQUESTS)
        )
        self._real_levers: set[tuple[str, int]] = set()
        self._silent_samples: dict[int, int] = {}  # by retarder, since it last reported
        self._counted_from_s: dict[int, float] = defaultdict(lambda: -math.inf)

    @property
    def proven(self) -> list[int]:
        """The addresses of those that have stayed silent for too long to be merely late."""
        return [one for one, count in self._silent_samples.items() if count >= _PROOF_SAMPLES]

    def convict(self, address: int, now_s: float) -> None:
        """Only a report after `now_s` clears it."""
        self._silent_samples[address], self._counted_from_s[address] = _PROOF_SAMPLES, now_s

    def hear_tsc1(self, frame: Frame) -> None:
        destination = destination_of(frame.can_id)
        if (pct := retarder_request_pct(frame.data)) and self._bus.track(
            "retarder_torque_pct", destination
        ):
            self._requests[destination].append((frame.time_s, pct))

    def hear_lever(self, time_s: float, lever_pct: float) -> None:
        if lever_pct:
            self._requests[None].append((time_s, lever_pct))

    def _requested_pct(self, address: int | None, time_s: Floats) -> Floats:
        requests = self._requests[address]
        while requests and requests[0][0] < time_s[0] - 2:
            requests.popleft()
        times_s, pcts = np.array([(-math.inf, 0.0), *sorted(requests)]).T
        rows = times_s.searchsorted(time_s, side="right") - 1
        return np.where(time_s - times_s[rows] < _REQUEST_HOLDS_S, pcts[rows], 0.0)

    def _lever_pct(self, channels: Channels) -> Floats:
        """Some nodes send a switch's setting all day, so a lever counts once seen released."""
        lever_pct = self._requested_pct(None, channels.time_s)
        for name in LEVER_SIGNALS:
            signal = self._bus.signals[name]
            for track in self._bus.tracks(name):
                values = signal.values(track.payloads)
                if (values <= PRESSED_PCT).any():
                    self._real_levers.add((name, track.source))
                if (name, track.source) in self._real_levers and (values > PRESSED_PCT).any():
                    held = Series.of(self._bus, name, track.source).nearest(channels.time_s)
                    lever_pct = np.fmax(lever_pct, held)
        off_power = channels.torque_pct - channels.friction_pct < _OFF_POWER_PCT
        return np.where(off_power & (lever_pct > PRESSED_PCT), lever_pct, 0.0)

    def screen(self, layout: Layout, channels: Channels, counted: Mask) -> Mask:
        """The samples to leave out. `counted` are new, and nothing else rules them out."""
        time_s, lever_pct = channels.time_s, self._lever_pct(channels)
        mapped = [
            one for one in (self._calibration.retarder if self._calibration else ()) if one.lever
        ]
        silent = np.zeros(len(time_s), dtype=bool)
        if not mapped and lever_pct.any():
            silent = _held(lever_pct > 0, _USUAL_DEAD_TIME_S)
            silent &= ~_any_reports_torque(self._bus, layout, time_s)
        for retarder in mapped:
            silent |= self._screen_one(retarder, lever_pct, channels, counted)
        if not silent.any():
            return silent
        return np.convolve(silent, np.ones(_FADING_SAMPLES))[: len(silent)] > 0

    def _screen_one(
        self, retarder: Retarder, lever_pct: Floats, channels: Channels, counted: Mask
    ) -> Mask:
        assert self._calibration and retarder.lever
        address, time_s = retarder.address, channels.time_s
        requested_pct = self._requested_pct(address, time_s)
        if not (lever_pct.any() or requested_pct.any() or self._silent_samples.get(address)):
            return np.zeros(len(time_s), dtype=bool)
        most_pct = _mapped_pct(retarder, np.full(len(time_s), 100.0), channels)
        asked_pct = np.maximum(
            _mapped_pct(retarder, lever_pct, channels) * (lever_pct > 0),
            np.minimum(requested_pct, most_pct),
        )
        reports = _reports_torque(self._bus, address, time_s)
        silent = _held(asked_pct >= REPORTABLE_PCT, retarder.lever.dead_time_s) & ~reports
        engine_rpm = channels.engine_radps / RADPS_PER_RPM
        near_idle = engine_rpm < self._calibration.engine.idle_rpm + GOVERNOR_BAND_RPM
        if self._silent_samples.get(address, _PROOF_SAMPLES) < _PROOF_SAMPLES:
            silent &= ~near_idle  # it has been heard to work
        if len(reported_s := time_s[reports & (time_s > self._counted_from_s[address])]):
            self._silent_samples[address], self._counted_from_s[address] = 0, reported_s[-1]
        counted = counted & (time_s > self._counted_from_s[address])
        if count := int(np.sum(silent & counted & ~near_idle)):
            self._silent_samples[address] = self._silent_samples.get(address, 0) + count
        return silent


def _held(asked: Mask, dead_time_s: float) -> Mask:
    """Where it is asked for, and was so a dead time before."""
    late = round(dead_time_s * RATE_HZ)
    before: Mask = np.pad(asked, (late, 0))[: len(asked)]
    return asked & before
