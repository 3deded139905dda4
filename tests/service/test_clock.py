import asyncio
import math
import socket

import pytest
from hypothesis import given
from hypothesis import strategies as st

from truckagent.service.clock import (
    ArrivalClock,
    keep_the_beat,
    next_due_s,
    now_s,
    punctual_event_loop,
)


@given(st.floats(0, 100))
def test_after_any_stall_the_next_tick_is_on_the_grid_and_not_at_once(late_s):
    due_s = next_due_s(50.0, 50.0 + late_s)
    assert 0.005 - 1e-9 <= due_s - (50.0 + late_s) <= 0.015 + 1e-9
    assert due_s * 100 == pytest.approx(round(due_s * 100))


def test_the_beat_is_never_early_and_leaves_room_for_sockets():
    async def beats_until_readable(ours, theirs):
        times_s, readable = [], asyncio.Event()
        asyncio.get_running_loop().add_reader(ours, readable.set)

        def tick():
            times_s.append(now_s())
            if len(times_s) == 5:
                theirs.send(b"x")
            return None if readable.is_set() else times_s[-1]

        began_s = now_s()
        await keep_the_beat(tick)
        return [time_s - began_s for time_s in times_s]

    ours, theirs = socket.socketpair()
    with ours, theirs, asyncio.Runner(loop_factory=punctual_event_loop) as runner:
        elapsed_s = runner.run(beats_until_readable(ours, theirs))
    assert len(elapsed_s) == 6
    assert all(one_s >= 0.01 * number - 1e-5 for number, one_s in enumerate(elapsed_s))


def ages_s(timestamps_s, reads_s):
    arrivals, previous_s, ages = ArrivalClock(), reads_s[0], []
    for timestamp_s, read_s in zip(timestamps_s, reads_s, strict=True):
        ages.append(read_s - arrivals.arrival_s(timestamp_s, read_s, read_s - previous_s))
        previous_s = read_s
    return ages


def test_a_backlog_keeps_its_age():
    sent_s = [k / 100 for k in range(1100)]
    reads_s = [t if t < 1 else 11 + t / 1e4 for t in sent_s]
    ages = ages_s([1.7e9 + t for t in sent_s], reads_s)
    assert ages == pytest.approx([r - t for r, t in zip(reads_s, sent_s, strict=True)], abs=1e-5)
    assert ages[100] > 9.9


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t: t + 3600 * (t > 2),
        lambda t: t - 3600 * (t > 2),
        lambda t: t % 0.65535,
        lambda t: 0.0,
        lambda t: math.nan,
        lambda t: float(int(t)),
        lambda t: t * 1.01,
        lambda t: t * 0.99,
    ],
    ids=["set on", "set back", "wrapping", "none", "nan", "coarse", "fast", "slow"],
)
def test_a_poor_clock_makes_no_fresh_frame_old(stamp):
    reads_s = [k / 100 for k in range(6000)]
    ages = ages_s([stamp(t) for t in reads_s], reads_s)
    assert 0 <= min(ages) <= max(ages) < 0.011


def test_a_clock_set_back_during_a_silence_is_forgiven_within_a_second():
    reads_s = [k / 100 for k in range(100)] + [900 + k / 100 for k in range(200)]
    ages = ages_s([t - 60 * (t > 1) for t in reads_s], reads_s)
    assert max(ages[205:]) < 1e-6
