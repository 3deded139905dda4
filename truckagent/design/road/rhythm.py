"""One swing up and one down, described so that it carries over to another load or slope."""

from collections.abc import Iterator
from itertools import cycle
from typing import NamedTuple, Self

from truckagent.design.plan import Plan


class Rhythm(NamedTuple):
    """`climb` is 0 for a cycle that ends at its starting speed, and 1 for equal halves.

    Equal halves tell the most, but pulling is stronger than braking, so they use up the window.
    """

    period_s: float
    climb: float

    def halves_s(
        self, brake_mps2: float, push_mps2: float, shortest_s: float
    ) -> tuple[float, float]:
        """The time up and the time down. The period grows if one would be too short."""
        level = _level_share(brake_mps2, push_mps2)
        share = level + self.climb * (0.5 - level)
        period_s = max(self.period_s, shortest_s / min(share, 1 - share))
        return share * period_s, (1 - share) * period_s

    @classmethod
    def of(cls, plan: Plan) -> Self:
        """The mean rhythm of a table's entry."""
        requests_mps2 = [segment.request_mps2 for segment in plan.segments]
        up_s = sum(segment.duration_s for segment in plan.segments if segment.request_mps2 > 0)
        level = _level_share(min(requests_mps2), max(requests_mps2))
        climb = (up_s / plan.duration_s - level) / (0.5 - level) if level != 0.5 else 0.0
        period_s = 2 * plan.duration_s / max(len(plan.segments), 2)
        return cls(round(period_s, 1), round(min(max(climb, 0.0), 1.0), 1))


def _level_share(brake_mps2: float, push_mps2: float) -> float:
    """The share of the time spent pulling that keeps the speed, short of the extremes."""
    return min(max(-brake_mps2 / max(push_mps2 - brake_mps2, 1e-9), 0.1), 0.9)


def from_now(
    halves_s: list[tuple[float, float]], request_mps2: float, held_s: float
) -> Iterator[float]:
    """The swings' durations, the one in force first. The last cycle repeats for ever."""
    durations_s = [half_s for halves in halves_s for half_s in halves]
    if request_mps2 < 0:
        durations_s.insert(0, halves_s[0][1])
    yield max(0.0, durations_s[0] - held_s) if request_mps2 else durations_s[0]
    yield from durations_s[1:]
    yield from cycle(halves_s[-1])
