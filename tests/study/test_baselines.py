from itertools import groupby

import numpy as np
import pytest

from truckagent.design.plan import Segment
from truckagent.estimation import Samples
from truckagent.simulation import SimulatedTruck
from truckagent.study import paper, runs
from truckagent.study.fixed import drive_fixed
from truckagent.study.fleet import Aim
from truckagent.study.published import estimate_as_published, target_reached_s


def drive(member, true_kg, assumed_kg, segments, duration_s):
    """The trace, and the pedal and lever in effect at each step."""
    held = []
    truck = SimulatedTruck(
        member.parameters, true_kg, driver=lambda t: held.append((t.pedal_pct, t.lever_pct))
    )
    trace = drive_fixed(
        truck,
        Aim("time").config,
        member.calibration,
        segments,
        assumed_kg,
        lambda _: truck.time_s > 1.5 + duration_s,
    )
    assert truck.bad_frames == truck.timeouts == 0
    return trace, held


def test_the_percentages_are_those_of_the_assumed_mass(member):
    rise = [Segment(0.5, 6.0, 6.4)]
    right, held_right = drive(member, 15_500, 15_500, rise, 4)
    wrong, held_wrong = drive(member, 31_800, 15_500, rise, 4)
    assert set(held_right) == set(held_wrong)
    assert len({pedal for pedal, _ in held_right if pedal}) == 1
    gains_mps = [trace.speeds_mps[400] - trace.speeds_mps[300] for trace in (right, wrong)]
    assert gains_mps[0] == pytest.approx(0.5, abs=0.1)
    assert gains_mps[1] < 0.65 * gains_mps[0]


def test_the_speed_limit_ends_a_segment_and_the_plan_repeats(member):
    endless = [Segment(0.9, 30.0, 8.0), Segment(-1.0, 2.0, 1.7)]
    trace, held = drive(member, 15_500, 31_800, endless, 9)
    first_off = next(row for row, (pedal, _) in enumerate(held[160:], 10) if not pedal)
    assert trace.speeds_mps[first_off] == pytest.approx(6.4, abs=0.3)
    phases = [on for on, _ in groupby(pedal > 0 for pedal, _ in held)]
    assert phases[:4] == [False, True, False, True]


def swings(gain):
    time_s = np.arange(2000) / 100
    accel_mps2 = 0.2 + 0.8 * np.sin(2 * np.pi * time_s / 5)
    noise_n = np.random.default_rng(0).normal(0, 500, len(time_s))
    return Samples.of(time_s, 20_000 * accel_mps2 + 1500 + noise_n, gain * accel_mps2)


@pytest.mark.parametrize("gain", [1.0, 1.05, -1.05])
def test_the_published_estimator_takes_the_accelerometer_at_face_value(gain):
    answer = estimate_as_published(swings(gain), int(np.sign(gain)))
    assert answer.mass_kg == pytest.approx(20_000 / abs(gain), rel=0.003)
    square_sum = 2000 * (0.2**2 + 0.8**2 / 2) * gain**2
    half_kg = (9.21 * 500**2 / square_sum) ** 0.5
    assert answer.interval_kg[1] - answer.mass_kg == pytest.approx(half_kg, rel=0.05)


def test_the_published_estimator_declines_an_empty_stretch():
    assert estimate_as_published(swings(1.0)[:0], 1).mass_kg is None


def test_the_target_is_the_plain_sum_of_squares():
    samples = swings(1.0)
    row = np.argmax(np.cumsum(samples.accel_mps2**2) >= 600)
    assert target_reached_s(samples, 1) == pytest.approx(row / 100, abs=0.02)
    assert target_reached_s(samples[: row - 5], 1) is None


def test_the_other_estimators_get_the_very_samples_that_the_agent_used(member):
    subject = runs.Subject(member, 31_800.0, 7)
    outcome, samples = runs._by_default(subject, Aim("time"))
    again = subject.weigh(samples, "fused")
    assert again.answer.mass_kg == pytest.approx(outcome.answer.mass_kg, abs=0.5)


def test_the_published_least_time_plan_rises_to_the_top_first(solve):
    quick, short = (solve(paper.TRACK.as_published(name)) for name in paper.OBJECTIVES)
    assert quick.speed_mps[:700].max() > 6.3
    assert quick.duration_s <= short.duration_s + 0.05
    assert quick.distance_m > short.distance_m + 10
    assert min(quick.accel_mps2 @ quick.accel_mps2, short.accel_mps2 @ short.accel_mps2) >= 600
