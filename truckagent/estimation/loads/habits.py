"""What has lately happened to this truck's load, at its stops and between them."""

from bisect import bisect_right
from dataclasses import dataclass, replace

LEAST_CHANCE = 0.02  # of a change at a stop, whatever the habits are
# Stops are told apart by their length, in `loading_stop_s`: from a junction to a bay.
_LENGTHS = (0.75, 1.5, 2.25, 4.5)
_CLASSES = len(_LENGTHS) + 1
# The prior is weak, since most trucks change their load at nearly all stops of a length, or none.
_PRIOR_STOPS, _REMEMBERED_STOPS = 0.5, 60.0
# The share of its changes that are small, for a delivery truck and for one that hauls whole loads.
_DELIVERING, _HAULING = 0.69, 0.01
_OTHER_WORK = 0.005  # the chance, at each stop, that it turns to the other kind
# The chance, in each window, that a drain begins unhinted: if it never does, and if always.
_DRAIN_BEGINS, _REMEMBERED_WINDOWS = (0.001, 0.05), 20.0
_QUICK_STOPS_ODDS = 10.0  # so that a truck whose work is not yet known may be on a round


def length_class(loading_stops: float) -> int:
    return bisect_right(_LENGTHS, loading_stops)


@dataclass(frozen=True)
class Habits:
    stops: tuple[float, ...] = (0.0,) * _CLASSES  # of each length,
    changes: tuple[float, ...] = stops  # and how many of them changed the load
    delivers: float = 0.5  # the chance of that kind of work
    drained: float = 0.08  # the share of recent driving

    def __post_init__(self) -> None:
        """A saved state may have fewer classes, whose last took in all longer stops."""
        for name in ("stops", "changes"):
            counts = getattr(self, name) or (0.0,)
            object.__setattr__(self, name, (*counts, *counts[-1:] * _CLASSES)[:_CLASSES])

    @property
    def drain_begins(self) -> float:
        return _DRAIN_BEGINS[0] + self.drained * (_DRAIN_BEGINS[1] - _DRAIN_BEGINS[0])

    @property
    def round_begins(self) -> float:
        """The same where stops come quickly, and each may add a little, as on a bin round."""
        return min(_QUICK_STOPS_ODDS * self.drain_begins, _DRAIN_BEGINS[1])

    def after_window(self, draining: float) -> "Habits":
        return replace(self, drained=self.drained + (draining - self.drained) / _REMEMBERED_WINDOWS)

    @property
    def small_share(self) -> float:
        return _HAULING + self.delivers * (_DELIVERING - _HAULING)

    def chance(self, length: int, at_first: float) -> float:
        """A stop is no likelier to change the load than longer ones, so those count for it too."""
        least = min(
            (_PRIOR_STOPS * at_first + sum(self.changes[length:end]))
            / (_PRIOR_STOPS + sum(self.stops[length:end]))
            for end in range(length + 1, len(self.stops) + 1)
        )
        # A change must still be shown by driving, so no habit makes one likelier than not.
        return min(max(least, LEAST_CHANCE), 0.5)

    def after(self, length: int | None, small: float, large: float) -> "Habits":
        """One more stop, and the chances, as driving has shown, that it made such a change."""
        stops, changes, share = list(self.stops), list(self.changes), self.small_share
        if length is not None and 0 <= length < _CLASSES:
            kept = 1 - 1 / _REMEMBERED_STOPS
            stops[length] = kept * stops[length] + 1
            changes[length] = kept * changes[length] + small + large
        likelier = 1 + (_DELIVERING - share) * (small / share - large / (1 - share))
        delivers = _OTHER_WORK + (1 - 2 * _OTHER_WORK) * min(self.delivers * likelier, 1.0)
        return Habits(tuple(stops), tuple(changes), delivers, self.drained)
