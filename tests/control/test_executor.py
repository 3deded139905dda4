from itertools import pairwise

import pytest

from truckagent.control.executor import Executor, Lag
from truckagent.design.plan import Segment
from truckagent.design.route import Bounds

BOUNDS = Bounds(1.7, 6.4, -0.4, 0.9)
POLE = 0.979


def driven(segments, duration_s, gain=1.0, speed_mps=2.0):
    """Against the paper's model of the truck. Returns the requests and the speeds."""
    executor, accel_mps2, requests, speeds = Executor(0.0, 1.0), 0.0, [], []
    executor.follow(segments, 0.0)
    for tick in range(round(100 * duration_s)):
        request = executor.step(tick / 100, speed_mps, accel_mps2, BOUNDS, Lag(0.02, 0.47))
        accel_mps2 = POLE * accel_mps2 + (1 - POLE) * gain * request
        speed_mps += accel_mps2 / 100
        requests.append(request)
        speeds.append(speed_mps)
    return requests, speeds


def test_a_segment_ends_at_its_time():
    requests, _ = driven([Segment(0.5, 2.0, 6.0), Segment(-0.2, 2.0, 1.8)], 3)
    assert requests == [0.5] * 200 + [-0.2] * 100


def test_a_segment_ends_early_at_its_speed_when_the_truck_is_livelier_than_planned():
    requests, speeds = driven([Segment(0.5, 4.0, 3.8), Segment(-0.2, 2.0, 3.0)], 4, gain=1.6)
    assert speeds[requests.index(-0.2)] == pytest.approx(3.8, abs=0.2)


@pytest.mark.parametrize("gain", [0.5, 1.0, 1.5])
@pytest.mark.parametrize("request_mps2", [5.0, -5.0])
def test_a_reckless_plan_stays_inside_the_limits(gain, request_mps2):
    requests, speeds = driven([Segment(request_mps2, 99, 20 * request_mps2)], 60, gain)
    assert 1.7 <= min(speeds) < 2.0
    assert 6.4 - 0.5 * gain < max(speeds) <= 6.4
    assert (min(requests), max(requests)) == (-0.4, 0.9)


def test_a_plan_cannot_make_it_chatter():
    requests, _ = driven([Segment(0.4 * (-1) ** k, 0.1, 4.0) for k in range(99)], 5, speed_mps=4)
    reversals = sum(a * b < 0 for a, b in pairwise(requests))
    assert 2 <= reversals <= 5
