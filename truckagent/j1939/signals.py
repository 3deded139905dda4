"""What each node has said lately, kept by PGN and sender and decoded on demand."""

import math
import struct
from bisect import bisect_left
from collections import ChainMap
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import replace

import numpy as np
from cantools.database.can import Message
from numpy.typing import NDArray

from truckagent.frame import Frame
from truckagent.j1939.catalog import Signal, catalog
from truckagent.j1939.identifier import pgn_of, source_of
from truckagent.j1939.mapped import PREFIX, VALUE_BYTES, read_mapped
from truckagent.j1939.transport import CONTROL_PGN, DATA_PGN, Reassembler

MIN_STALE_S = 0.1
STALE_PERIODS = 3
_SLOWEST_PERIOD_S = 0.25  # a sender slower than this does not earn a longer time-out
_LOOK_BACK = 40  # frames
_MAX_KNOWN_IDS = 20_000


class Track:
    """One message from one sender. Never empty."""

    __slots__ = ("forgotten", "message", "payloads", "source", "times_s")

    def __init__(self, message: Message, source: int) -> None:
        self.message = message
        self.source = source
        self.times_s: list[float] = []
        self.payloads: list[bytes] = []
        self.forgotten = 0  # frames that came before those

    def value(self, signal: Signal, index: int = -1) -> float | None:
        """The signal in the latest frame, however old; None unless it is a real value."""
        bits = int.from_bytes(self.payloads[index], "little") >> signal.start_bit
        raw = bits & (1 << signal.bits) - 1  # `Signal.value`, written out: a run does 50 a tick
        return raw * signal.scale + signal.offset if raw <= signal.max_raw else None

    def history(self, signal: Signal) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Times and values of the frames still kept; NaN where there was no real value."""
        return np.fromiter(self.times_s, float, len(self.times_s)), signal.values(self.payloads)

    def period_s(self) -> float:
        """As measured, or as the DBC has it until enough frames have come."""
        recent = self.times_s[-21:]
        if len(recent) < 4:
            return (self.message.cycle_time or 0) / 1000
        return (recent[-1] - recent[0]) / (len(recent) - 1)

    def stale_after_s(self) -> float:
        nominal_s = (self.message.cycle_time or 0) / 1000
        period_s = max(nominal_s, min(self.period_s(), _SLOWEST_PERIOD_S))
        return max(MIN_STALE_S, STALE_PERIODS * period_s)


class MappedTrack(Track):
    """One signal from a signal map. Each payload is its value."""

    __slots__ = ()

    def value(self, signal: Signal, index: int = -1) -> float | None:
        value: float = struct.unpack("<f", self.payloads[index])[0]
        return value if math.isfinite(value) else None


class SignalBus:
    """Feed it every frame, and call `forget_before` now and then to bound its memory."""

    def __init__(self) -> None:
        self.signals = catalog().signals
        self.short_frames = 0
        self._messages = catalog().messages
        self.pgns = frozenset({*self._messages, CONTROL_PGN, DATA_PGN})
        self._tracks: dict[int, dict[int, Track]] = {pgn: {} for pgn in self._messages}
        self._senders: dict[str, Mapping[int, Track]] = {
            name: self._tracks[signal.pgn] for name, signal in self.signals.items()
        }
        self._mapped: dict[int, Track] = {}  # by identifier
        self._gathered: dict[tuple[str, ...], tuple[tuple[str, Track], ...]] = {}
        self._by_id: dict[int, Track | None] = {}
        self.transport = Reassembler()

    def receive(self, frame: Frame) -> None:
        time_s, can_id, data = frame
        if (track := self._by_id.get(can_id)) and len(data) == 8:
            track.times_s.append(time_s)
            track.payloads.append(data)
        elif track is None and can_id in self._by_id:
            return
        elif (track := self._mapped.get(can_id)) and len(data) == 8:
            track.times_s.append(time_s)
            track.payloads.append(data[:VALUE_BYTES])
        else:
            self._receive_unusual(frame)

    def _receive_unusual(self, frame: Frame) -> None:
        if frame.can_id >> 24 == PREFIX:
            self._receive_mapped(frame)
            return
        pgn = pgn_of(frame.can_id)
        message = self._messages.get(pgn)
        if pgn in (CONTROL_PGN, DATA_PGN):
            transfer = self.transport.feed(frame)
            if transfer and transfer.pgn in self._messages:
                self._store(transfer.pgn, transfer.source, transfer.time_s, transfer.data)
        elif message is None:
            self._remember(frame.can_id, None)
        elif len(frame.data) < message.length:
            self.short_frames += 1
        else:
            track = self._store(pgn, source_of(frame.can_id), frame.time_s, frame.data)
            if message.length <= 8:
                self._remember(frame.can_id, track)

    def _receive_mapped(self, frame: Frame) -> None:
        if track := self._mapped.get(frame.can_id) or self._new_mapped_track(frame):
            track.times_s.append(frame.time_s)
            track.payloads.append(frame.data[:VALUE_BYTES].ljust(VALUE_BYTES, b"\xff"))

    def _new_mapped_track(self, frame: Frame) -> Track | None:
        spn, step, replaces = read_mapped(frame.can_id, frame.data) or (None, 0.0, False)
        signal = next((one for one in catalog().signals.values() if one.spn == spn), None)
        if signal is None:
            return None
        # Negative keys are no PGNs, and `forget_before` finds these tracks with the rest.
        own, source = self._tracks.setdefault(-1 - signal.spn, {}), source_of(frame.can_id)
        own[source] = self._mapped[frame.can_id] = MappedTrack(self._messages[signal.pgn], source)
        self._senders[signal.name] = own if replaces else ChainMap(own, self._tracks[signal.pgn])
        self._gathered.clear()
        if replaces:
            mapped = replace(signal, message=f"mapped {signal.message}", scale=step)
            self.signals = self.signals | {signal.name: mapped}
        return own[source]

    def _remember(self, can_id: int, track: Track | None) -> None:
        if len(self._by_id) >= _MAX_KNOWN_IDS:
            self._by_id.clear()
        self._by_id[can_id] = track

    def _store(self, pgn: int, source: int, time_s: float, data: bytes) -> Track:
        message = self._messages[pgn]
        if (track := self._tracks[pgn].get(source)) is None:
            track = self._tracks[pgn][source] = Track(message, source)
            self._gathered.clear()
        # EC1's length varies by engine: what a short one lacks reads as "not available".
        length = max(8, message.length)
        track.times_s.append(time_s)
        track.payloads.append(bytes(data[:length]).ljust(length, b"\xff"))
        return track

    def tracks(self, name: str) -> Iterable[Track]:
        """Every sender of the message that holds this signal, in order of appearance."""
        return self._senders[name].values()

    def tracks_of(self, names: tuple[str, ...]) -> tuple[tuple[str, Track], ...]:
        """`tracks` of each name in turn, cheaply enough for every tick."""
        if (found := self._gathered.get(names)) is None:
            found = tuple((name, track) for name in names for track in self.tracks(name))
            self._gathered[names] = found
        return found

    def track(self, name: str, source: int) -> Track | None:
        return self._senders[name].get(source)

    def named(self, name: str, source: int) -> str:
        signal = self.signals[name]
        return f"{signal.message} SPN {signal.spn} from address {source}"

    def latest(self, name: str, source: int) -> float | None:
        """However old: for constants such as reference torques."""
        track = self._senders[name].get(source)
        return track.value(self.signals[name]) if track else None

    def stamped(self, name: str, source: int) -> tuple[float, float]:
        """The time and value of the last real one of late, or else NaN."""
        track, signal, index = self._senders[name].get(source), self.signals[name], -1
        while track and -index <= _LOOK_BACK and -index <= len(track.times_s):
            if (value := track.value(signal, index)) is not None:
                return track.times_s[index], value
            index -= 1
        return -math.inf, math.nan

    def fresh(self, name: str, now_s: float) -> dict[int, float]:
        """By sender, the real values that are not stale."""
        signal, values = self.signals[name], {}
        for source, track in self._senders[name].items():
            age_s = now_s - track.times_s[-1]
            is_fresh = age_s <= MIN_STALE_S or age_s <= track.stale_after_s()
            if is_fresh and (value := track.value(signal)) is not None:
                values[source] = value
        return values

    def snapshot(self) -> "SignalBus":
        """What has come so far, for another thread to read. It must not be given frames."""
        twins: dict[Track, Track] = {}
        for senders in self._tracks.values():
            for track in senders.values():
                twin = twins[track] = type(track)(track.message, track.source)
                twin.times_s, twin.payloads = track.times_s[:], track.payloads[:]
        bus = copy(self)
        bus._tracks, bus._gathered = {}, {}
        bus._senders = {
            name: {source: twins[track] for source, track in senders.items()}
            for name, senders in self._senders.items()
        }
        return bus

    def forget_before(self, time_s: float = math.inf) -> None:
        """Drop older frames, but for the last one before that time."""
        for senders in self._tracks.values():
            for track in senders.values():
                stale = bisect_left(track.times_s, time_s) - 1
                if stale > 0:
                    del track.times_s[:stale], track.payloads[:stale]
                    track.forgotten += stale
