"""Merges the channels of a recording so that each message comes from one of them."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from truckagent.analysis.logs.batch import Batch
from truckagent.analysis.logs.tally import Kind, Tally

_TAKE_OVER_S = 2.0  # longer than a multi-packet transfer, which must not change channel
_TAKE_OVER_FRAMES = 3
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

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._owners: dict[int, _Owner] = {}
        self._kept: set[tuple[int, bytes]] = set()
        self._unmatched: list[tuple[int, bytes]] = []

    def merge(self, batch: Batch) -> Batch:
        if len(self._tally.channels) < 2:
            return batch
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
        self._count(set(_contents(kept)), _contents(batch.take(~keep)))
        return kept

    def finish(self) -> None:
        self._count(set(), [])

    def _assign_new(self, keys: list[int], channels: list[int]) -> None:
        if len(self._owners) > _MAX_MESSAGES:
            self._owners.clear()
        # A node is busiest on its own bus: a gateway forwards fewer messages, and less often.
        activity = Counter(zip((key & 0xFF for key in keys), channels, strict=True))
        new = {pair for pair in zip(keys, channels, strict=True) if pair[0] not in self._owners}
        for key, channel in sorted(new, key=lambda p: (-activity[p[0] & 0xFF, p[1]], p[1])):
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


def _contents(batch: Batch) -> list[tuple[int, bytes]]:
    return list(zip((batch.can_id & 0x3FFFFFF).tolist(), batch.data.tolist(), strict=True))
