"""Channels that keep their own time: written in turns, or stamped by separate clocks."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from truckagent.recordings.formats.batch import Batch, regrouped
from truckagent.recordings.formats.tally import ReadCounts
from truckagent.recordings.formats.timeline import REORDER_S

_JUDGED_FRAMES = 2000
_MIN_CHANGES = 20  # of channel, each way, before an offset is believed
_LATENCY_S = 0.03  # adapters on one clock deliver within this of each other
_JITTER_S = 0.005


class Turns:
    """Finds a logger that writes a stretch of one channel, then the same stretch of the next."""

    def __init__(self) -> None:
        self._last = Batch.blank(0)
        self._messages: dict[int, set[int]] = defaultdict(set)
        self._steps_back: list[tuple[int, int]] = []  # from one channel to another
        self._returned = False  # a channel went on where it had left off
        self._reached_s: dict[int, float] = {}

    def watch(self, batch: Batch) -> None:
        for channel in np.unique(batch.channel).tolist():
            if len(self._messages[channel]) < _JUDGED_FRAMES:
                self._messages[channel].update(batch.can_id[batch.channel == channel].tolist())
        both = Batch.join([self._last, batch])
        self._last = both.take(slice(-1, None))
        for row in np.flatnonzero(np.diff(both.channel)).tolist():
            left, entered = both.channel[row : row + 2].tolist()
            left_s, entered_s = both.time_s[row : row + 2].tolist()
            if entered_s < left_s - REORDER_S and len(self._steps_back) < _MIN_CHANGES:
                self._steps_back.append((left, entered))
            if self._steps_back and entered_s >= self._reached_s.get(entered, np.inf):
                self._returned = True
            self._reached_s[left] = left_s

    @property
    def channels(self) -> list[int]:
        """Those that take turns, if any do. Joined logs differ: they repeat the same messages."""
        apart = any(
            2 * len(self._messages[one] & self._messages[other]) < len(self._messages[other])
            for one, other in self._steps_back
        )
        return sorted(self._messages) if apart or self._returned else []


def on_one_clock(batches: Iterable[Batch], tally: ReadCounts) -> Iterator[Batch]:
    """A file holds frames in order of arrival, which shows what each channel's clock is off by."""
    offsets_s: dict[int, float] = {}
    reference = None
    for batch in regrouped(batches, _JUDGED_FRAMES):
        if len(tally.channels) > 1:
            names = list(tally.channels)
            present = np.unique(batch.channel).tolist()
            if reference is None and len(present) > 1:
                reference = min(present, key=names.__getitem__)
            for channel in present:
                if reference is None or channel == reference:
                    continue
                bounds_s = _offset_bounds_s(batch, reference, channel)
                known_s = offsets_s.get(channel)
                leeway_s = _LATENCY_S if known_s is None else _JITTER_S / 5
                if bounds_s and not (
                    min(bounds_s) - leeway_s <= (known_s or 0.0) <= max(bounds_s) + leeway_s
                ):
                    offset_s = offsets_s[channel] = sum(bounds_s) / 2
                    evidence = "the order of their frames"
                    tally.note_offset(names[channel], names[reference], offset_s, evidence)
            for channel, offset_s in offsets_s.items():
                batch = batch._replace(time_s=batch.time_s - offset_s * (batch.channel == channel))
        yield batch


def _offset_bounds_s(batch: Batch, reference: int, channel: int) -> tuple[float, float] | None:
    """The offsets that put both channels' frames in order, if there are any."""
    rows = (batch.channel == reference) | (batch.channel == channel)
    changes = np.diff((batch.channel[rows] == channel).astype(np.int8))
    steps_s = np.diff(batch.time_s[rows])
    into_s, back_s = steps_s[changes > 0], steps_s[changes < 0]
    if min(len(into_s), len(back_s)) < _MIN_CHANGES:
        return None
    # Not the very least step: a few stamps may be wild.
    low_s, high_s = -float(np.quantile(back_s, 0.03)), float(np.quantile(into_s, 0.03))
    return (low_s, high_s) if high_s - low_s > -_JITTER_S else None
