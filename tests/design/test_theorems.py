import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from truckagent.design import Bounds, theorems

TRACK = Bounds(1.7, 6.4, -0.4, 0.9)
bounds = st.builds(
    lambda slowest, window, brake, push: Bounds(slowest, slowest + window, -brake, push),
    *[st.floats(0.2, 3)] * 4,
)


def simulate(limits, accel):
    speed = limits.speed_min_mps + 0.01 * np.cumsum(accel)
    return speed, 0.01 * np.sum(speed - 0.005 * np.asarray(accel))


def small_swings_then_a_rise(limits, excitation):
    """Theorem 2's family with the smallest swings there are; for the track's accelerations."""
    rise = [0.9] * round((limits.speed_max_mps - limits.speed_min_mps) / 0.009)
    swing = [0.9] * 4 + [-0.4] * 9
    return swing * round((excitation - 0.81 * len(rise)) / np.sum(np.square(swing))) + rise


@given(bounds, st.floats(1, 2000))
def test_theorem_1_keeps_the_bounds_and_needs_every_period(limits, excitation):
    profile = theorems.periodic_profile(limits, excitation)
    accel = np.array(profile.accelerations_mps2())
    speed, _ = simulate(limits, accel)
    assert limits.speed_min_mps - 1e-9 <= speed.min()
    assert speed.max() == pytest.approx(limits.speed_max_mps)
    assert limits.accel_min_mps2 - 1e-8 <= accel.min() < accel.max() <= limits.accel_max_mps2 + 1e-8
    assert (1 - 1 / profile.periods) * (accel @ accel) < excitation <= accel @ accel + 1e-9
    assert profile.duration_s == pytest.approx(len(accel) / 100)


def test_theorem_2_is_the_limit_of_small_swings_and_least_at_the_critical_speed():
    distances = {}
    for fastest in (2.5, 3.0, 3.825, 4.8, 6.4):
        limits = TRACK._replace(speed_max_mps=fastest)
        accel = small_swings_then_a_rise(limits, 3000)
        limit_m = theorems.limit_distance_m(limits, np.sum(np.square(accel)))
        _, distance_m = simulate(limits, accel)
        assert limit_m <= distance_m <= 1.012 * limit_m
        distances[fastest] = distance_m - 0.01 * 1.7 / 0.36 * np.sum(np.square(accel))
    assert min(distances, key=distances.get) == pytest.approx(theorems.critical_speed_mps(TRACK))


def test_theorem_3_is_the_gap_between_the_two_profiles_and_grows_with_the_window():
    gaps = []
    for fastest in (2.42, 3.14, 3.5):  # whole numbers of samples, up and down
        limits = TRACK._replace(speed_max_mps=fastest)
        periodic = theorems.periodic_profile(limits, 2000).accelerations_mps2()
        excitation = np.sum(np.square(periodic))
        gap_m = simulate(limits, periodic)[1] - theorems.limit_distance_m(limits, excitation)
        assert theorems.distance_gap_m(limits, excitation) == pytest.approx(gap_m)
        gaps.append(gap_m / excitation)
    assert gaps == sorted(gaps)


@given(bounds, st.floats(0, 0.99), st.integers(0, 1000), st.booleans())
def test_no_profile_undercuts_the_bounds(limits, pole, seed, paper):
    rng, lag_s = np.random.default_rng(seed), 0.01 * pole / (1 - pole)
    coast, request, accel = limits.speed_min_mps, limits.accel_max_mps2, [0.0]
    for turn in rng.random(rng.integers(20, 600)) < 0.01:
        if turn or not limits[0] <= coast + 0.01 * request <= limits[1]:
            request = limits.accel_min_mps2 + limits.accel_max_mps2 - request
        applied = request if limits[0] <= coast + 0.01 * request <= limits[1] else 0.0
        coast += 0.01 * applied
        accel.append(pole * accel[-1] + (1 - pole) * applied)
    accel = np.array(accel[1:])
    speed, distance_m = simulate(limits, accel)
    assert speed[-1] + lag_s * accel[-1] == pytest.approx(coast)
    excitation = accel @ accel if paper else len(accel) * accel.var()
    assert theorems.least_time_bound_s(limits, excitation, paper=paper) <= len(accel) / 100 + 1e-9
    assert theorems.least_distance_bound_m(limits, excitation) <= distance_m + 1e-9


def test_theorem_2_alone_is_no_bound_above_the_critical_speed():
    accel = small_swings_then_a_rise(TRACK._replace(speed_max_mps=3.825), 600)
    excitation, (_, distance_m) = np.sum(np.square(accel)), simulate(TRACK, accel)
    assert distance_m < theorems.limit_distance_m(TRACK, excitation)
    assert 0.98 * distance_m < theorems.least_distance_bound_m(TRACK, excitation) <= distance_m
