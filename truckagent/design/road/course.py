"""The road ahead of a live run, and swings up and down along it, in closed form.

Everything here steers the coast speed `w = v + lag a`, at which the truck would settle if
released. The request drives it directly, `w(k) = w(k-1) + Ts u(k)`, and the speed is a low-pass of
it. So a plan that keeps `w` in the window keeps the speed there too, whenever it is aborted.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, cycle, repeat, zip_longest
from typing import NamedTuple

from truckagent.design.plan import SAMPLE_S, Plan, Segment, Situation, by_direction
from truckagent.design.road.rhythm import Rhythm, from_now
from truckagent.design.road.table import TableSpec
from truckagent.design.route import Bounds

SETTLING_LAGS = 2.0  # the coast speed keeps a bound this many time constants ahead of need
MAX_STRETCHES = 16  # finer routes are merged, to the tightest of their rows
SAME_MPS2 = 0.03  # requests this close count as one, for the shortest segment
LEAST_ROOM = 0.6  # of the shortest full swing, or of the window: with less, a swing is left out
CATCH_UP_S = 8.0  # stealth makes up for the road that it has lost over about two cycles


class PlanState(NamedTuple):
    """The truck at a moment of the plan. Time and distance count from the run's start."""

    time_s: float
    distance_m: float
    speed_mps: float
    accel_mps2: float
    samples: float = 0.0  # these three count from the plan's start
    accel_sum: float = 0.0
    square_sum: float = 0.0

    @property
    def excitation(self) -> float:
        return self.square_sum - self.accel_sum**2 / self.samples if self.samples > 0 else 0.0


class Swing(NamedTuple):
    request_mps2: float
    duration_s: float
    shortest_s: float
    limit_mps: float  # the coast speed that this swing may not pass
    end: PlanState
    goes_on: bool = False  # the next swing finishes this one, at another request


class PlannedCourse:
    def __init__(self, spec: TableSpec, situation: Situation) -> None:
        if situation.reference_mps:  # the band moves with the reference
            spec = replace(
                spec, speed_min_mps=situation.speed_min_mps, speed_max_mps=situation.speed_max_mps
            )
        self.spec, self.situation = spec, situation
        self.lag_s = SAMPLE_S * spec.pole / (1 - spec.pole)
        self.start = PlanState(
            situation.elapsed_s,
            situation.travelled_m,
            situation.speed_mps,
            situation.accel_mps2,
        )
        self.by_time = spec.route is not None and spec.route.by_time
        self.stretches = self._stretches()

    def coast_mps(self, state: PlanState) -> float:
        return state.speed_mps + self.lag_s * state.accel_mps2

    def position(self, state: PlanState) -> float:
        return state.time_s if self.by_time else state.distance_m

    def bounds_at(self, state: PlanState) -> Bounds:
        position = self.position(state)
        return next(bounds for _, stop, bounds in self.stretches if position < stop)

    def after(self, state: PlanState, request_mps2: float, duration_s: float) -> PlanState:
        """The state once a request has been held. Exact at whole samples."""
        pole, count = self.spec.pole, duration_s / SAMPLE_S
        gap, decay = state.accel_mps2 - request_mps2, pole**count
        gap_sum = gap * pole * (1 - decay) / (1 - pole)
        accel_sum = count * request_mps2 + gap_sum
        square_sum = request_mps2 * (accel_sum + gap_sum)
        square_sum += (gap * pole) ** 2 * (1 - decay**2) / (1 - pole**2)
        mean_coast_mps = self.coast_mps(state) + request_mps2 * (duration_s + SAMPLE_S) / 2
        gain_mps = SAMPLE_S * accel_sum
        return PlanState(
            state.time_s + duration_s,
            state.distance_m + mean_coast_mps * duration_s - (self.lag_s + SAMPLE_S / 2) * gain_mps,
            state.speed_mps + gain_mps,
            request_mps2 + gap * decay,
            state.samples + count,
            state.accel_sum + accel_sum,
            state.square_sum + square_sum,
        )

    def fits(self, state: PlanState) -> bool:
        return (
            state.time_s <= self.spec.max_time_s + 1e-9
            and state.distance_m <= self.spec.max_distance_m + 1e-9
        )

    def owed_s(self) -> float:
        """How much longer the request in force must be held."""
        if self.situation.request_mps2 == 0:
            return 0.0
        return max(0.0, -_whole(self.situation.held_s - self.spec.min_segment_s))

    def halves_s(self, rhythm: Rhythm) -> tuple[float, float]:
        now = self.situation
        return rhythm.halves_s(now.accel_min_mps2, now.accel_max_mps2, self.spec.min_segment_s)

    def swing_mps(self, halves_s: tuple[float, float]) -> float:
        """The speed that a cycle gains on its way up."""
        return self.situation.accel_max_mps2 * halves_s[0]

    def gain_mps(self, halves_s: tuple[float, float]) -> float:
        """And what is left of that at its end."""
        return self.swing_mps(halves_s) + self.situation.accel_min_mps2 * halves_s[1]

    def room_mps(self, direction: float) -> float:
        """From the present coast speed to the top of the window, or to its bottom."""
        bounds, coast_mps = self.bounds_at(self.start), self.coast_mps(self.start)
        return (
            bounds.speed_max_mps - coast_mps if direction > 0 else coast_mps - bounds.speed_min_mps
        )

    def in_turn(self, cycles_s: Sequence[tuple[float, float]]) -> Iterator[float]:
        """What `drive` takes to drive these cycles from now on. The last repeats for ever."""
        now = self.situation
        if now.reference_mps:
            return self._centred(chain(cycles_s, repeat(cycles_s[-1])))
        return from_now([*cycles_s], now.request_mps2, now.held_s)

    def _centred(self, cycles_s: Iterable[tuple[float, float]]) -> Iterator[float]:
        """Each turns as far above the reference as below it."""
        now, coast_mps, time_s = self.situation, self.coast_mps(self.start), 0.0
        most_mps = (now.speed_max_mps - now.speed_min_mps) / 4
        catch_up_mps = min(max(now.lost_m / CATCH_UP_S, -most_mps), most_mps)
        rates_mps2 = [now.accel_max_mps2, now.accel_min_mps2][:: -1 if now.request_mps2 < 0 else 1]
        shortest_s = self.owed_s() if now.request_mps2 else self.spec.min_segment_s
        for halves_s in cycles_s:
            for rate_mps2 in rates_mps2:
                turn_mps = now.reference_mps + catch_up_mps * (time_s < CATCH_UP_S)
                turn_mps += math.copysign(self.swing_mps(halves_s) / 2, rate_mps2)
                duration_s = max((turn_mps - coast_mps) / rate_mps2, shortest_s)
                yield duration_s
                coast_mps += rate_mps2 * duration_s
                time_s, shortest_s = time_s + duration_s, self.spec.min_segment_s

    def drive(self, durations_s: Iterable[float], until_s: float = math.inf) -> list[Swing]:
        """Swing for each duration in turn, as far as the bounds allow.

        The first is in the direction of the request in force. It stops where time or road run
        out, or after the swing that passes `until_s`.
        """
        swings: list[Swing] = []
        state, blocked = self.start, False
        signs = cycle((-1, 1) if self.situation.request_mps2 < 0 else (1, -1))
        for sign, duration_s in zip(signs, durations_s, strict=False):
            rate = max(self._rate(state, state, sign), 1e-9)
            target_mps = self.coast_mps(state) + sign * rate * max(duration_s, 0.0)
            while True:
                swing = self._swing(state, sign, target_mps, swings)
                if swing is None and not blocked:
                    blocked = True
                    break
                swing, blocked = swing or self._pause(state), False
                if not self.fits(swing.end):
                    last = self._cut(state, swing)
                    return [*swings, last] if last.duration_s >= last.shortest_s - 1e-9 else swings
                swings.append(swing)
                state = swing.end
                if not swing.goes_on:
                    break
            if state.time_s >= until_s:
                break
        return swings

    def durations_of(self, swings: Sequence[Swing], changes_s: Sequence[float]) -> list[float]:
        """What `drive` takes to give these swings again, the first ones changed."""
        held = zip_longest((swing.duration_s for swing in swings), changes_s, fillvalue=0.0)
        requests_mps2 = (swing.request_mps2 for swing in swings)
        return by_direction(
            zip(requests_mps2, map(sum, held), strict=True), self.situation.request_mps2
        )

    def plan(self, swings: Sequence[Swing], source: str) -> Plan:
        segments: list[Segment] = []
        for swing in swings or [self._held(self.start, 0.0, SAMPLE_S)]:
            duration_s, end = swing.duration_s, swing.end
            if segments and segments[-1].request_mps2 == swing.request_mps2:
                duration_s += segments.pop().duration_s
            segments.append(Segment(swing.request_mps2, round(duration_s, 2), end.speed_mps))
        return Plan(
            tuple(segments),
            round(end.time_s - self.start.time_s, 2),
            end.distance_m - self.start.distance_m,
            end.excitation,
            source,
        )

    def _swing(
        self, state: PlanState, sign: int, target_mps: float, before: Sequence[Swing]
    ) -> Swing | None:
        """Toward a coast speed, as far as the bounds allow. None if there is no room."""
        rate = self._rate(state, state, sign)
        swing = self._swing_at(state, sign, rate, target_mps, before)
        if len(self.stretches) == 1:
            return swing
        while swing and (weaker := self._rate(state, swing.end, sign)) < rate:
            if early := self._before_weaker(state, swing, weaker):
                return early
            rate = weaker
            swing = self._swing_at(state, sign, rate, target_mps, before)
        return swing and self._before_stronger(state, swing, rate)

    def _swing_at(
        self, state: PlanState, sign: int, rate: float, target_mps: float, before: Sequence[Swing]
    ) -> Swing | None:
        """The same, with a request of this size at most."""
        if rate <= 0:
            return None
        present = sign * (before[-1].request_mps2 if before else self.situation.request_mps2)
        coast_mps, limit_mps = self.coast_mps(state), self._limit(state, sign, rate)
        room_mps = sign * (limit_mps - coast_mps)
        wanted_mps = min(max(0.0, sign * (target_mps - coast_mps)) + rate * SAMPLE_S / 2, room_mps)
        shortest_s = self.spec.min_segment_s
        # Room for one request, and then for a stronger one.
        ample = wanted_mps > (present * self.owed_s() + rate * shortest_s)
        if 0 < present <= rate + SAME_MPS2 and (
            present >= rate - SAME_MPS2 or not (before or ample)
        ):
            shortest_s = 0.0 if before else self.owed_s()
            # Turn early rather than weaken the request for the rest of its least duration.
            rate = rate if present >= rate - SAME_MPS2 else present
            shortest_s = min(shortest_s, _whole(room_mps / rate))
            if max(shortest_s, _whole(wanted_mps / rate)) <= 0:
                return None
        elif 0 < present < rate and not before and self.owed_s() > 0:
            end = self.after(state, sign * present, self.owed_s())
            return Swing(sign * present, self.owed_s(), self.owed_s(), limit_mps, end, True)
        shortest_s = max(SAMPLE_S, -_whole(-shortest_s))
        bounds = self.bounds_at(state)
        usual_mps = min(rate * shortest_s, bounds.speed_max_mps - bounds.speed_min_mps)
        if room_mps < max(LEAST_ROOM * usual_mps, rate * SAMPLE_S) - 1e-6:
            return None
        duration_s = max(shortest_s, _whole(wanted_mps / rate))
        if rate * duration_s > room_mps + 1e-6:
            # A gentler swing gets there later, when a narrowing route may leave it less room.
            limit_mps = sign * min(
                sign * limit_mps, sign * self._limit(state, sign, room_mps / duration_s)
            )
            rate = math.floor(1e6 * sign * (limit_mps - coast_mps) / duration_s + 1e-3) / 1e6
            if rate <= 0:
                return None
        end = self.after(state, sign * rate, duration_s)
        return Swing(sign * rate, duration_s, shortest_s, limit_mps, end)

    def _before_weaker(self, state: PlanState, swing: Swing, weaker: float) -> Swing | None:
        """The part of a swing before the route allows only a weaker request, if both parts last."""
        rate, sign = abs(swing.request_mps2), 1 if swing.request_mps2 > 0 else -1
        count = _first(
            0,
            round(swing.duration_s / SAMPLE_S),
            lambda n: self._rate(state, self._resized(state, swing, n).end, sign, 3.0) < rate,
        )
        latest_s = swing.duration_s - self.spec.min_segment_s * max(weaker, 0.0) / rate
        count = min(count, math.floor(latest_s / SAMPLE_S))
        if weaker >= rate or count * SAMPLE_S < swing.shortest_s + SAMPLE_S / 2:
            return None
        return self._resized(state, swing, count)._replace(goes_on=True)

    def _before_stronger(self, state: PlanState, swing: Swing, rate: float) -> Swing:
        """The part of a swing before the route allows a stronger request, if both parts last."""
        sign = 1 if swing.request_mps2 > 0 else -1
        stronger = self._rate(swing.end, swing.end, sign)
        if stronger <= rate or swing.goes_on:
            return swing
        count = _first(
            round(swing.shortest_s / SAMPLE_S),
            round(swing.duration_s / SAMPLE_S),
            lambda n: self._rate(self._resized(state, swing, n).end, swing.end, sign) >= stronger,
        )
        if (swing.duration_s - count * SAMPLE_S) * rate < self.spec.min_segment_s * stronger + 1e-6:
            return swing
        return self._resized(state, swing, count)._replace(goes_on=True)

    def _held(self, state: PlanState, request_mps2: float, duration_s: float) -> Swing:
        end = self.after(state, request_mps2, duration_s)
        return Swing(request_mps2, duration_s, duration_s, self.coast_mps(end), end)

    def _pause(self, state: PlanState) -> Swing:
        return self._held(state, 0.0, max(0.5, round(self.spec.min_segment_s, 2)))

    def _resized(self, state: PlanState, swing: Swing, count: int) -> Swing:
        end = self.after(state, swing.request_mps2, count * SAMPLE_S)
        return swing._replace(duration_s=count * SAMPLE_S, end=end)

    def _cut(self, state: PlanState, swing: Swing) -> Swing:
        too_many = _first(
            1,
            round(swing.duration_s / SAMPLE_S),
            lambda n: not self.fits(self.after(state, swing.request_mps2, n * SAMPLE_S)),
        )
        return self._resized(state, swing, too_many - 1)

    def _lead(self, speed_mps: float, lags: float = SETTLING_LAGS) -> float:
        """Some time constants of driving, in the route's unit."""
        lead_s = lags * self.lag_s + SAMPLE_S
        return lead_s if self.by_time else lead_s * speed_mps

    def _rate(self, state: PlanState, end: PlanState, sign: int, lags: float = 1.0) -> float:
        """The size of the strongest request allowed all the way from one state to another."""
        first = self.position(state)
        last = self.position(end) + self._lead(max(end.speed_mps, self.coast_mps(end)), lags)
        return min(
            bounds.accel_max_mps2 if sign > 0 else -bounds.accel_min_mps2
            for start, stop, bounds in self.stretches
            if stop > first and start <= max(first, last)
        )

    def _limit(self, state: PlanState, sign: int, rate: float) -> float:
        """The farthest coast speed from which every bound ahead can still be kept."""
        here, coast_mps = self.position(state), self.coast_mps(state)
        limit_mps, back_rate = sign * math.inf, math.inf

        def level(speed_mps: float) -> float:
            """What changes in proportion to position under a constant request."""
            return sign * (speed_mps if self.by_time else speed_mps * abs(speed_mps) / 2)

        for start, stop, bounds in self.stretches:
            if stop <= here:
                continue
            bound_mps = bounds.speed_max_mps if sign > 0 else bounds.speed_min_mps
            back = -bounds.accel_min_mps2 if sign > 0 else bounds.accel_max_mps2
            back_rate = max(0.0, min(back_rate, back))
            room = level(bound_mps) - level(coast_mps)
            gap = max(0.0, start - here - self._lead(bound_mps + 0.5))
            reached = max(room / rate, (room + back_rate * gap) / (rate + back_rate))
            if reached >= stop - here:
                continue  # that stretch is behind us by then
            turn = sign * (level(coast_mps) + rate * reached)
            turn_mps = turn if self.by_time else math.copysign(math.sqrt(2 * abs(turn)), turn)
            limit_mps = sign * min(sign * limit_mps, sign * turn_mps)
        return limit_mps

    def _stretches(self) -> list[tuple[float, float, Bounds]]:
        """Start, stop and bounds of each part of the road that is left."""
        spec, now = self.spec, self.situation
        common = Bounds(
            max(spec.speed_min_mps, now.speed_min_mps),
            min(spec.speed_max_mps, now.speed_max_mps),
            now.accel_min_mps2,
            now.accel_max_mps2,
        )
        if spec.route is None:
            return [(-math.inf, math.inf, common)]
        here = self.position(self.start)
        farthest = max(here, spec.max_time_s if self.by_time else spec.max_distance_m)
        starts, rows = spec.route.starts, spec.route.rows
        first = max(0, bisect_right(starts, here) - 1)
        last = max(first + 1, bisect_right(starts, farthest))
        size = math.ceil((last - first) / MAX_STRETCHES)
        edges = [-math.inf, *starts[first + size : last : size], math.inf]
        stretches = []
        for index, row in enumerate(range(first, last, size)):
            lows, highs, brakes, drives = zip(*rows[row : min(row + size, last)], strict=True)
            tightest = Bounds(max(lows), min(highs), max(brakes), min(drives))
            stretches.append((edges[index], edges[index + 1], tightest.within(common)))
        return stretches


def _whole(duration_s: float) -> float:
    """Rounded down to whole samples."""
    return SAMPLE_S * math.floor(min(max(duration_s, -1e6), 1e6) / SAMPLE_S + 1e-6)


def _first(low: int, high: int, holds: Callable[[int], bool]) -> int:
    """The least count in a range from which on something holds, or else the range's end."""
    return min(high, low + bisect_left(range(low, high), True, key=holds))
