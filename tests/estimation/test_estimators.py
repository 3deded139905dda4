from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh

from tests.estimation.planted import TRUSTING, planted, weigh
from tests.trucks import holds
from truckagent.estimation import Samples
from truckagent.estimation.paper.rtls import RecursiveTls
from truckagent.estimation.window.points import Points, rounding_errors_n


@pytest.mark.parametrize("estimator", ["fused", "offset", "extended", "rtls"])
@pytest.mark.parametrize("mass_kg", [12_000, 50_000])
def test_finds_a_planted_mass(estimator, mass_kg):
    estimate = weigh(planted(mass_kg, 30, accel_noise_mps2=0.05), estimator=estimator)
    assert estimate.mass_kg == pytest.approx(mass_kg, rel=0.006)


def test_raw_least_squares_is_the_textbook_line_and_is_pulled_toward_zero():
    samples = planted(accel_noise_mps2=0.2)
    estimate = weigh(samples, estimator="offset", filter="raw")
    assert estimate.mass_kg == pytest.approx(np.polyfit(samples.accel_mps2, samples.force_n, 1)[0])
    assert estimate.mass_kg < 0.92 * 25_000


@pytest.mark.parametrize("estimator", ["simple", "offset", "extended", "rtls"])
@pytest.mark.parametrize("name", ["raw", "lowpass", "wiener"])
def test_biased_estimators_own_up_to_it(estimator, name):
    samples = planted(accel_noise_mps2=0.2, gain=1.04)
    assert holds(weigh(samples, estimator=estimator, filter=name), 25_000)


@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"gain": 1.05, "grade_pct": 2},
        {"drift_n": 600, "accel_noise_mps2": 0.3},
        {"accelerometer": False, "grade_pct": 2},
    ],
    ids=["clean", "pitch and grade", "coloured noise", "unseen grade"],
)
def test_the_interval_holds_the_truth(conditions):
    estimates = [weigh(planted(seed=seed, **conditions)) for seed in range(100)]
    assert sum(holds(estimate, 25_000) for estimate in estimates) >= 98


def test_pitch_and_grade_together_cost_little_accuracy():
    masses_kg = [weigh(planted(seed=seed, gain=1.05, grade_pct=2)).mass_kg for seed in range(30)]
    assert np.sqrt(np.mean((np.array(masses_kg) / 25_000 - 1) ** 2)) < 0.015


def test_unseen_grade_widens_the_interval_unless_the_road_is_known_to_be_level():
    samples = planted(accelerometer=False)
    doubting, level = weigh(samples), weigh(samples, replace(TRUSTING, unseen_grade_pct=0.0))
    assert doubting.relative_error > 1.2 * level.relative_error


@pytest.mark.parametrize("estimator", ["fused", "simple", "offset", "extended", "rtls"])
def test_steady_driving_is_declined(estimator):
    estimate = weigh(planted(duration_s=60, swing=0.0), estimator=estimator)
    assert (estimate.status, estimate.mass_kg, estimate.interval_kg) == ("none", None, None)
    assert "excitation" in estimate.reason


def test_a_force_unrelated_to_the_motion_is_declined():
    samples = planted()
    noise_n = 1e5 * np.random.default_rng(1).standard_normal(len(samples))
    assert weigh(replace(samples, force_n=noise_n)).status == "none"


def test_a_knock_that_no_signal_explains_is_left_out():
    samples = planted(duration_s=40)
    clean = weigh(samples)
    samples.force_n[200:230] += 30_000
    knocked = weigh(samples)
    assert knocked.mass_kg == pytest.approx(clean.mass_kg, rel=0.005)
    assert knocked.relative_error < 1.5 * clean.relative_error


def test_recursive_total_least_squares_equals_the_batch_solution():
    samples = planted(accel_noise_mps2=0.3)
    accel, force = samples.accel_mps2, samples.force_n
    solver = RecursiveTls()
    for rows in np.split(np.arange(len(samples)), [1, 2, 7, 500, 501]):
        solver.update(accel[rows], force[rows])

    data = np.column_stack([np.ones(len(accel)), accel, force / 1e4])
    second = data[20:] - 2 * data[10:-10] + data[:-20]
    noise = np.diag(np.mean(second**2, axis=0) / 6)  # none in the offset's column
    normal = eigh(noise, data.T @ data)[1][:, -1]
    batch = -1e4 * normal[[1, 0]] / normal[2]
    np.testing.assert_allclose(solver.solve(), batch, rtol=1e-8)
    assert batch[0] == pytest.approx(25_000, rel=0.03)


def test_points_are_exact_on_a_parabola():
    time_s = np.arange(300) / 100
    points = Points.of(Samples.of(time_s, time_s, time_s, time_s))
    centre_s = points.time_s - 0.005
    np.testing.assert_allclose(points.mean(time_s), centre_s)
    np.testing.assert_allclose(points.slope(time_s**2), 2 * centre_s)
    np.testing.assert_allclose(points.bend(time_s**2), 2)


def test_a_held_torque_level_is_one_unknown_however_often_it_returns():
    level = np.repeat([20.0, 0.0, 20.0, 5.0], 400)[:, None]
    samples = replace(planted(), torque_level=level, torque_step_n=np.full_like(level, 1200.0))
    errors_n = rounding_errors_n(samples)
    expected = 1200 / 12**0.5 * np.column_stack([level[:, 0] == 20, level[:, 0] == 5])
    np.testing.assert_allclose(errors_n, expected)
