"""Undoes what loggers do to a stream in time order: doubling, rounding, trimming, thinning."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from truckagent.j1939.catalog import catalog
from truckagent.j1939.identifier import pgn_of
from truckagent.j1939.mapped import PREFIX
from truckagent.recordings.formats.batch import Batch, regrouped
from truckagent.recordings.formats.tally import Kind, ReadCounts
from truckagent.recordings.formats.timeline import GAP_S

COARSEST_S = 0.125  # beyond it the order of frames dates them worse than the force model needs
_JUDGED_FRAMES = 2000
_FEWEST_FRAMES = 500
_TWIN_S = 0.004  # no J1939 message repeats sooner than 10 ms
_FEWEST_TWINS = 8
_FEWEST_SHORT = 4
_FINE_S = 0.012
_CONTEXT_FRAMES = 200
_LONGEST_HELD_PERIOD_S = 1.0
# These never rest for long while the engine runs, so their silence is a dropout.
_LONGEST_HOLD_S = {"EEC1": 2.0, "VDC2": 5.0, "ACCS": 5.0}

Indices = NDArray[np.intp]


def _successions(batch: Batch) -> tuple[Indices, Indices]:
    """The rows of each frame and of the next one with its identifier."""
    order = np.argsort(batch.can_id, kind="stable")
    same = np.diff(batch.can_id[order]) == 0
    return order[:-1][same], order[1:][same]


class Repairs:
    """One pass. `too_coarse_s` is the stamps' step once it is found to be beyond repair."""

    def __init__(self, tally: ReadCounts) -> None:
        self._tally = tally
        self._context = Batch.blank(0)
        self._holding = _Holding(tally)
        self._step_s = 0.0  # of coarse stamps
        self._doubled = False  # the whole bus
        self._doubled_ids = np.empty(0, np.int64)
        self._short_ids: set[int] = set()
        self.too_coarse_s = 0.0

    def apply(self, batches: Iterable[Batch]) -> Iterator[Batch]:
        for batch in _whole_stamps(regrouped(batches, _JUDGED_FRAMES)):
            pairs = _successions(batch)
            steps_s = batch.time_s[pairs[1]] - batch.time_s[pairs[0]]
            crowded = np.count_nonzero(steps_s < _TWIN_S) >= _FEWEST_TWINS
            suspect = crowded or self._step_s or self._doubled or len(self._doubled_ids)
            if suspect and not self._tally.is_decoded:
                batch = self._spread(self._single(batch))
                pairs = _successions(batch)
            if not len(batch.time_s):
                continue
            self._tally.counts["frames"] += len(batch.time_s)
            yield self._holding.filled(
                batch if self._tally.is_decoded else self._padded(batch), *pairs
            )

    def _padded(self, batch: Batch) -> Batch:
        """A message that is short again and again was sent so. It lacks the rest."""
        lengths = np.fromiter(map(len, batch.data.tolist()), np.int64, len(batch.data))
        for can_id in np.unique(batch.can_id[lengths < 8]).tolist():
            message = catalog().messages.get(pgn_of(can_id))
            if not message or message.length != 8 or can_id >> 24 == PREFIX:
                continue
            rows = np.flatnonzero((batch.can_id == can_id) & (lengths < 8))
            is_rule = len(rows) >= _FEWEST_SHORT or can_id in self._short_ids
            if is_rule and lengths[rows].min() > 0:
                self._short_ids.add(can_id)
                padded = b"".join(data.ljust(8, b"\xff") for data in batch.data[rows])
                batch.data[rows] = np.frombuffer(padded, "V8")
                detail = f"{message.name} has {lengths[rows[0]]} bytes"
                self._tally.add(Kind.SHORT, len(rows), detail)
        return batch

    def _single(self, batch: Batch) -> Batch:
        """Without second copies, where a message or the whole bus comes twice as a rule."""
        both, known = Batch.join([self._context, batch]), len(self._context.time_s)
        self._context = both.take(np.arange(len(both.time_s))[-_CONTEXT_FRAMES:])
        earlier, later = _successions(both)
        same = both.data[later] == both.data[earlier]
        twin = same & (both.time_s[later] - both.time_s[earlier] < _TWIN_S) & (later >= known)
        # A quick sender that repeats itself for longer than that is no echo.
        begins = ~twin | (earlier != np.roll(later, 1))
        first = np.maximum.accumulate(np.where(begins, np.arange(len(twin)), 0))
        began = np.where(twin[first], earlier[first], later[first])
        twin &= both.time_s[later] - both.time_s[began] < _TWIN_S
        if _stamp_step_s(both) > _FINE_S:
            twin &= later - earlier == 1  # a true repeat shares the stamp too
        twins = later[twin] - known
        # Data that never changes cannot show whether it comes twice.
        if len(batch.time_s) >= _FEWEST_FRAMES or not self._doubled:
            self._doubled = len(twins) >= max(_FEWEST_TWINS, 0.4 * len(batch.time_s))
            self._doubled &= not same.all()
        if not self._doubled:
            ids, message, sent = np.unique(both.can_id, return_inverse=True, return_counts=True)
            doubled, changes = (
                np.bincount(message[later[rows]], minlength=len(sent)) for rows in (twin, ~same)
            )
            as_a_rule = (doubled >= np.maximum(_FEWEST_TWINS, 0.35 * sent)) & (changes > 0)
            if len(batch.time_s) < _JUDGED_FRAMES:
                as_a_rule |= np.isin(ids, self._doubled_ids)
            self._doubled_ids = ids[as_a_rule]
            twins = twins[as_a_rule[message[later[twin]]]]
        self._tally.add(Kind.DUPLICATE, len(twins))
        return batch.take(np.delete(np.arange(len(batch.time_s)), twins))

    def _spread(self, batch: Batch) -> Batch:
        """Frames that share a coarse stamp, spaced evenly over it in their order."""
        count, step_s = len(batch.time_s), _stamp_step_s(batch)
        if not self._step_s:
            earlier, later = _successions(batch)
            shared = np.count_nonzero(batch.time_s[earlier] == batch.time_s[later])
            if count < _FEWEST_FRAMES or step_s <= _FINE_S or shared < 0.1 * count:
                return batch
            if step_s > COARSEST_S:
                self.too_coarse_s = step_s
                return batch
            self._step_s = step_s
            self._tally.remark(
                "coarse",
                f"the time stamps are coarse, in steps of {1000 * step_s:.0f} ms; "
                "frames were spaced evenly within each",
                spoils=True,
            )
        stamps_s, first, sharing = np.unique(batch.time_s, return_index=True, return_counts=True)
        widths_s = np.minimum(np.diff(stamps_s, append=np.inf), self._step_s)
        place = (np.arange(count) - np.repeat(first, sharing)) / np.repeat(sharing, sharing)
        return batch._replace(time_s=batch.time_s + place * np.repeat(widths_s, sharing))


def _stamp_step_s(batch: Batch) -> float:
    steps_s = np.diff(batch.time_s)
    steps_s = steps_s[steps_s > 0]
    return float(np.median(steps_s)) if len(steps_s) else np.inf


def _whole_stamps(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Cut only where the stamp changes, as far as it ever does."""
    rest = Batch.blank(0)
    for batch in batches:
        batch = Batch.join([rest, batch])
        cut = int(batch.time_s.searchsorted(batch.time_s[-1])) or len(batch.time_s)
        rest = batch.take(np.arange(cut, len(batch.time_s)))
        yield batch.take(slice(cut))
    if len(rest.time_s):
        yield rest


@dataclass
class _Held:
    period_s: float
    longest_s: float
    last: Batch  # one frame, as recorded
    filled_to_s: float = -np.inf


class _Holding:
    """Puts back the repeats that a logger left out because the data had not changed."""

    def __init__(self, tally: ReadCounts) -> None:
        self._tally = tally
        self._messages = {
            pgn: message
            for pgn, message in catalog().messages.items()
            if 0 < (message.cycle_time or 0) / 1000 <= _LONGEST_HELD_PERIOD_S
        }
        self._held: dict[int, _Held] = {}
        self._end_s = -np.inf

    def filled(self, batch: Batch, earlier: Indices, later: Indices) -> Batch:
        if not self._is_on_change(batch, earlier, later):
            self._held.clear()
            return batch
        for can_id in np.unique(batch.can_id).tolist():
            if can_id not in self._held and (message := self._messages.get(_pgn_behind(can_id))):
                longest_s = _LONGEST_HOLD_S.get(message.name, np.inf)
                period_s = (message.cycle_time or 0) / 1000
                self._held[can_id] = _Held(period_s, longest_s, Batch.blank(0))
        heard_s = np.concatenate([[self._end_s], batch.time_s])
        repeats = Batch.join(
            _repeats(held, batch.take(batch.can_id == can_id), heard_s[-1])
            for can_id, held in self._held.items()
        )
        # Nothing is held while the whole bus is silent, or before what is already given out.
        after = heard_s.searchsorted(repeats.time_s).clip(1, len(heard_s) - 1)
        alive = heard_s[after] - heard_s[after - 1] <= GAP_S
        repeats = repeats.take(alive & (repeats.time_s >= self._end_s))
        self._end_s = heard_s[-1]
        self._tally.add(Kind.RESTORED, len(repeats.time_s))
        return Batch.join([batch, repeats]).in_time_order()

    def _is_on_change(self, batch: Batch, earlier: Indices, later: Indices) -> bool:
        """No message ever repeats at its own pace, and some rest while the others go on."""
        if len(batch.time_s) < _FEWEST_FRAMES and not self._held:
            return False
        ids, message = np.unique(batch.can_id, return_inverse=True)
        known = (self._messages.get(pgn_of(can_id)) for can_id in ids.tolist())
        periods_s = np.array([(one.cycle_time or 0) / 1000 if one else np.nan for one in known])
        prompt = batch.time_s[later] - batch.time_s[earlier] < 2.5 * periods_s[message[later]]
        repeated = np.count_nonzero(batch.data[earlier[prompt]] == batch.data[later[prompt]])
        if repeated > 0.002 * len(batch.time_s):
            return False
        steps_s = np.diff(batch.time_s)
        due = steps_s[steps_s < 0.25].sum() / np.maximum(periods_s, 0.05)
        return bool(self._held or np.count_nonzero(np.bincount(message) < 0.4 * due) >= 2)


def _pgn_behind(can_id: int) -> int:
    """Its PGN or, for a mapped value, that of the standard signal."""
    spn = can_id >> 8 & 0xFFFF if can_id >> 24 == PREFIX else None
    return next((one.pgn for one in catalog().signals.values() if one.spn == spn), pgn_of(can_id))


def _repeats(held: _Held, sent: Batch, end_s: float) -> Batch:
    sent = Batch.join([held.last, sent])
    gaps_s = np.diff(sent.time_s)
    if len(gaps_s) >= 20:
        quickest_s = float(np.median(gaps_s[gaps_s <= 1.5 * np.quantile(gaps_s, 0.1)]))
        held.period_s = min(max(quickest_s, _TWIN_S), 5 * held.period_s, _LONGEST_HELD_PERIOD_S)
    rests_s = np.minimum(np.diff(sent.time_s, append=end_s + held.period_s / 2), held.longest_s)
    skipped = np.floor(np.maximum(held.filled_to_s - sent.time_s, 0) / held.period_s + 1e-6)
    counts = (np.rint(rests_s / held.period_s) - 1 - skipped).clip(0, 10_000).astype(np.intp)
    rows = np.repeat(np.arange(len(counts)), counts)
    nth = 1 + skipped[rows] + np.arange(len(rows)) - np.repeat(counts.cumsum() - counts, counts)
    repeats = sent.take(rows)._replace(time_s=sent.time_s[rows] + nth * held.period_s)
    held.last, held.filled_to_s = sent.take(slice(-1, None)), end_s
    return repeats
