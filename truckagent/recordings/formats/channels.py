"""Merges the channels of a recording so that each message comes from one of them."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from truckagent.recordings.formats.batch import Batch
from truckagent.recordings.formats.tally import Kind, ReadCounts

_TAKE_OVER_S = 2.0  # longer than a multi-packet transfer, which must not change channel
_TAKE_OVER_FRAMES = 3
_ECHO_S = 0.02
_MAX_MESSAGES = 20_000
_TRANSPORT_DATA, _TRANSPORT_CONTROL = 0xEB, 0xEC


@dataclass(slots=True)
class _Owner:
    channel: int
    missed: int = 0  # frames on other channels since the owner's last
    missed_since_s: float = 0.0


class ChannelMerger:
    """A message (PGN and sender) stays with one channel for as long as that carries it.

    That reads a bus recorded twice once, keeps everything from buses that differ, and never
    interleaves two nodes that have the same address on different buses.
    """

    def __init__(self, tally: ReadCounts) -> None:
        self._tally = tally
        self._incumbent: int | None = None  # was read alone before a second channel appeared
        self._owners: dict[int, _Owner] = {}
        self._kept: set[tuple[int, bytes]] = set()
        self._unmatched: list[tuple[int, bytes]] = []
        self._last_packets: dict[int, tuple[float, bytes]] = {}

    def merge(self, batch: Batch) -> Batch:
        if len(self._tally.used_channels) > 1:
            batch = self._from_owners(batch)
        elif len(batch.channel):
            self._incumbent = int(batch.channel[0])
        return self._without_echoed_packets(batch)

    def _without_echoed_packets(self, batch: Batch) -> Batch:
        """Some formats name no channel, and a packet read twice would break its transfer."""
        formats = batch.can_id >> 16 & 0x3FF
        packets = np.flatnonzero((formats == _TRANSPORT_DATA) | (formats == _TRANSPORT_CONTROL))
        echoes = []
        for index in packets.tolist():
            ends, time_s = int(batch.can_id[index]) & 0xFFFF, batch.time_s[index]
            before_s, before = self._last_packets.get(ends, (-math.inf, b""))
            if batch.data[index] == before and abs(time_s - before_s) < _ECHO_S:
                echoes.append(index)
            self._last_packets[ends] = time_s, batch.data[index]
        self._tally.add(Kind.DUPLICATE, len(echoes))
        return batch.take(np.delete(np.arange(len(formats)), echoes)) if echoes else batch

    def _from_owners(self, batch: Batch) -> Batch:
        keys, channels = _message_keys(batch.can_id).tolist(), batch.channel.tolist()
        self._assign_new(keys, channels)
        keep = np.ones(len(keys), bool)
        for index, time_s in enumerate(batch.time_s.tolist()):
            owner = self._owners[keys[index]]
            if channels[index] != owner.channel:
                if not owner.missed:
                    owner.missed_since_s = time_s
                owner.missed += 1
                silent_s = abs(time_s - owner.missed_since_s)
                if owner.missed < _TAKE_OVER_FRAMES or silent_s < _TAKE_OVER_S:
                    keep[index] = False
                    continue
                owner.channel = channels[index]
            owner.missed = 0
        kept = batch.take(keep)
        self._count(set(kept.contents()), batch.take(~keep).contents())
        return kept

    def finish(self) -> None:
        self._count(set(), [])

    def _assign_new(self, keys: list[int], channels: list[int]) -> None:
        if len(self._owners) > _MAX_MESSAGES:
            self._owners.clear()
        # A node is busiest on its own bus: a gateway forwards fewer messages, and less often.
        activity = Counter(zip((key & 0xFF for key in keys), channels, strict=True))
        new = [pair for pair in zip(keys, channels, strict=True) if pair[0] not in self._owners]
        new.sort(key=lambda pair: (pair[1] != self._incumbent, -activity[pair[0] & 0xFF, pair[1]]))
        for key, channel in new:
            self._owners.setdefault(key, _Owner(channel))

    def _count(self, kept: set[tuple[int, bytes]], dropped: list[tuple[int, bytes]]) -> None:
        """A dropped frame is a duplicate if its twin is in this batch, the last or the next."""
        different = sum(content not in kept for content in self._unmatched)
        unmatched = [c for c in dropped if c not in kept and c not in self._kept]
        self._tally.add(Kind.OTHER_BUS, different)
        self._tally.add(
            Kind.DUPLICATE, len(self._unmatched) - different + len(dropped) - len(unmatched)
        )
        self._kept, self._unmatched = kept, unmatched


def _message_keys(can_id: NDArray[np.int64]) -> NDArray[np.int64]:
    keys = can_id & 0x3FFFFFF  # a gateway may change the priority
    keys[keys >> 16 == _TRANSPORT_CONTROL] -= (_TRANSPORT_CONTROL - _TRANSPORT_DATA) << 16
    return keys
