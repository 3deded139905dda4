"""A drift is a change. An error that an uncalibrated truck always had is none."""

import random

import pytest

from truckagent.ledger.records import track_record


def drifts(misses, calibrated=False):
    """After each ticket. The loads are empty and laden in turn."""
    tickets = [
        {"number": n, "load": f"a-{n}", "state": "learned", "relative_miss": 0.0, "held": True}
        | {"ticket_kg": (15_000, 38_000)[n % 2], "uncorrected_miss": miss, "calibrated": calibrated}
        for n, miss in enumerate(misses)
    ]
    ratios = {n: 1 + miss for n, miss in enumerate(misses)}
    return [track_record(tickets[: n + 1], ratios)["drift"] for n in range(len(tickets))]


def test_a_constant_error_is_a_drift_only_from_a_calibration():
    assert drifts([0.12, 0.05] * 10) == [None] * 20
    assert drifts([0.05] * 4, calibrated=True) == [None, None, 0.05, 0.05]


@pytest.mark.parametrize("step", [0.05, -0.05])
def test_a_step_is_told_after_three_tickets_and_stays_told(step):
    before = [0.12, 0.05] * 2
    found = drifts([*before, *((1 + miss) * (1 + step) - 1 for miss in before * 3)])
    assert found == [None] * 6 + [step] * 10


def test_scatter_is_seldom_taken_for_a_drift():
    rng = random.Random(0)
    found = [one for _ in range(100) for one in drifts([rng.gauss(0.3, 0.04) for _ in range(20)])]
    assert sum(map(bool, found)) < 0.01 * len(found)
