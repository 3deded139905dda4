from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, t

from tests.estimation.planted import TRUSTING, planted, weigh
from tests.estimation.workday import CALIBRATED, MASS_KG, workday
from tests.trucks import holds
from truckagent.estimation.causes import Cause
from truckagent.estimation.estimator import MassEstimator
from truckagent.estimation.result.estimate import Target, student_t
from truckagent.estimation.window.events import Candidates, find_events
from truckagent.estimation.window.gls import estimate_gls
from truckagent.estimation.window.noise import drifting, likened
from truckagent.estimation.window.points import Points


def weighed(*arguments, **day):
    return weigh(workday(*arguments, **day), CALIBRATED)


def rmse(estimates):
    return np.sqrt(np.mean([(one.mass_kg / MASS_KG - 1) ** 2 for one in estimates]))


def from_(onset_s, rise_s=0.01):
    return lambda time_s: min(max((time_s - onset_s) / rise_s, 0.0), 1.0)


@pytest.mark.parametrize("freedom", [3, 4.5, 12, 60, 5000])
@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.99, 0.9999])
def test_students_quantile_equals_scipys(freedom, confidence):
    assert student_t(freedom, confidence) == pytest.approx(
        t.ppf((1 + confidence) / 2, freedom), 1e-3
    )


@pytest.mark.parametrize("size", [0.2, 0.5, 0.8, 1.1, 1.4, 2.0])
def test_an_event_is_found_just_when_the_dense_likelihoods_favour_it(size):
    shape, chance = np.repeat([0.0, 1.0], 10), 0.01
    observed = size * shape
    with_it = multivariate_normal(0.3 * shape, np.eye(20) + 0.64 * np.outer(shape, shape))
    odds = chance * with_it.pdf(observed) / multivariate_normal(np.zeros(20)).pdf(observed)
    kind = Candidates(Cause.SWITCHING, shape[:, None], np.array([chance]), 0.3, 0.8, False)
    assert len(find_events(observed, np.eye(20), [kind]).found) == (odds > 1)


def test_an_announced_step_is_found_once_and_leaves_room_for_others():
    steps = np.tril(np.ones((40, 40)))[:, 1:]
    chance = np.full(39, 0.01)
    chance[8:14] = 0.3  # the bus has told of one, about here
    kind = Candidates(Cause.SWITCHING, steps, chance)
    found = find_events(steps[:, 10] - steps[:, 30], 400 * np.eye(40), [kind]).found
    assert sorted(event.column for event in found) == [10, 30]


@pytest.mark.parametrize(
    ("cause", "size", "least", "most"),
    [(Cause.SWITCHING, 0.1, 0, 0.02), (Cause.SWITCHING, 10, 0.9, 1), (Cause.TANK, 0.1, 0.99, 1)],
)
def test_a_step_that_is_lost_in_the_noise_is_not_counted_beside_it(cause, size, least, most):
    """Of three candidates the middle one lies along the force, where the fit is blind."""
    shapes = size * np.kron(np.eye(3), np.ones((8, 1)))
    precision = np.diag(np.repeat([1.0, 0.0, 1.0], 8))
    events = find_events(np.zeros(24), precision, [Candidates(cause, shapes, np.full(3, 0.01))])
    by_its_chance = 3 * 0.01 * size**2  # a rare event counts threefold in so short a window
    assert least <= np.sum(events.unseen[8] ** 2) / by_its_chance <= most + 1e-9


def test_noise_of_known_shapes_is_likened_to_just_those():
    points = Points.of(planted(duration_s=20))
    shapes = np.stack([points.white, points.differenced, drifting(points.time_s)])
    found = likened(np.tensordot([1.0, 4.0, 9.0], shapes, 1), shapes, points.time_s)
    assert np.sqrt(found) == pytest.approx([1, 2, 3], abs=0.4)


def test_the_points_noise_is_what_their_weights_make_of_white_noise():
    points = Points.of(planted(duration_s=3.37))
    for shape, weights in ((points.white, points.mean), (points.differenced, points.slope)):
        dense = weights(np.eye(337))
        np.testing.assert_allclose(shape, dense @ dense.T / (dense[0] @ dense[0]), atol=1e-12)


@pytest.mark.parametrize("told", [False, True])
@pytest.mark.parametrize(
    "load",
    [
        lambda at_s: {"compressor": from_(at_s)},
        lambda at_s: {"fan": from_(at_s, 2.0)},
        lambda at_s: {"fan": lambda time_s: 1 - from_(at_s, 2.0)(time_s)},
    ],
    ids=["compressor on", "fan on", "fan off"],
)
def test_whenever_something_switches_the_mass_stays_right(load, told):
    moments_s = np.linspace(0.5, 12, 20)
    estimates = [weighed(seed, 13, told=told, **load(at_s)) for seed, at_s in enumerate(moments_s)]
    assert all(one.status == "valid" and holds(one, MASS_KG) for one in estimates)
    assert rmse(estimates) < 0.007
    assert not any(one.findings for one in estimates)


def test_a_fan_is_found_on_a_truck_that_was_calibrated_without_one():
    calm = replace(CALIBRATED, switching=0.05)
    estimate = weigh(workday(duration_s=20, cycle_s=10, fan=lambda _: 1.0), calm)
    assert estimate.mass_kg == pytest.approx(MASS_KG, rel=0.01)


def test_signals_that_say_nothing_switched_take_that_doubt_out_of_the_interval():
    def doubt(told):
        evidence = estimate_gls(
            Points.of(workday(told=told)), CALIBRATED, CALIBRATED.prior, CALIBRATED.prior
        )
        return evidence.reading.variance * evidence.causes[list(Cause).index(Cause.SWITCHING)]

    assert doubt(True) < 0.8 * doubt(False)


@pytest.mark.parametrize("duration_s", [10, 20])
def test_a_tank_too_small_and_slow_to_be_sure_of_widens_the_interval(duration_s):
    estimate = weighed(0, duration_s, tank=(0.1, 0.15))
    assert holds(estimate, MASS_KG)
    assert "tank" in estimate.reason


@pytest.mark.parametrize("hertz", [0.2, 0.25, 0.37, 0.5])
@pytest.mark.parametrize("share", [0.1, 0.3])
def test_a_tank_is_fitted_and_named(share, hertz):
    estimate = weighed(0, 20, tank=(share, hertz))
    assert holds(estimate, MASS_KG)
    assert estimate.mass_kg == pytest.approx(MASS_KG, rel=0.04)
    (finding,) = estimate.findings
    assert "tank" in finding
    assert float(finding.split()[1]) == pytest.approx(100 * share, abs=4)


@pytest.mark.parametrize(("wear", "said"), [(0.026, "+2.6 %"), (-0.02, "-2.0 %")])
def test_changed_tyres_are_allowed_for_and_mentioned(wear, said):
    estimate = weighed(wear=wear)
    assert estimate.mass_kg == pytest.approx(MASS_KG, rel=0.005)
    assert said in estimate.findings[0]


@pytest.mark.parametrize("change", [{"wear": 0.03}, {"slip": 0.06}], ids=["wear", "slip"])
def test_a_driveline_retarders_lever_changes_with_wear_but_not_with_slip(change):
    mass_kg = weighed(behind_the_gearbox=True, **change).mass_kg
    assert mass_kg == pytest.approx(weighed().mass_kg, rel=0.002)


@pytest.mark.parametrize("slip", [0.035, 0.07, 0.1])
@pytest.mark.parametrize("cycle_s", [3.25, 6.5])
def test_slipping_tyres_add_no_force_even_where_the_slip_is_as_large_as_a_gear(slip, cycle_s):
    estimate = weighed(slip=slip, cycle_s=cycle_s)
    assert estimate.mass_kg == pytest.approx(MASS_KG, rel=0.005)
    assert not estimate.findings


@pytest.mark.parametrize("shaking", [{"shake_mps2": 0.5}, {"hop_mps": 0.1}], ids=["frame", "wheel"])
def test_one_shaking_sensor_leaves_the_other_to_weigh_by(shaking):
    estimates = [weighed(seed, **shaking) for seed in range(15)]
    assert all(holds(one, MASS_KG) for one in estimates)
    assert rmse(estimates) < 0.01


@pytest.mark.parametrize("seed", range(5))
def test_a_hump_is_not_taken_for_the_accelerometers_gain(seed):
    """One push that carries the truck down a slope: the wheels gain more than the force gives."""
    samples = planted(duration_s=9, seed=seed)
    push_mps2 = (samples.force_n - 1800) / 25_000
    downhill_mps2 = 0.4 * np.convolve(push_mps2, np.hanning(51) / 25, "same")
    samples = replace(samples, speed_mps=samples.speed_mps + np.cumsum(downhill_mps2) / 100)
    assert holds(weigh(samples), 25_000)


@pytest.mark.parametrize(
    ("estimate", "largest", "remedy"),
    [
        (lambda: weighed(0, 8, shake_mps2=1.5, hop_mps=0.4), "vibration", "smoother"),
        (lambda: weighed(cold_sd=0.02), "cold oil", "warm"),
        (lambda: weigh(workday(), replace(CALIBRATED, unmodelled_sd=0.02)), "force", "calibrate"),
        (lambda: weigh(replace(planted(), speed_mps=np.full(1600, np.nan))), "scale", "the speed"),
    ],
)
def test_a_rough_result_names_its_largest_part_and_what_would_shrink_it(estimate, largest, remedy):
    found = estimate()
    named, advised = found.reason.split(";")[0].split(": ", 1)
    assert (found.status, largest in named, remedy in advised) == ("rough", True, True)


def test_with_a_tank_slow_swings_are_advised_and_do_better():
    def weighed_in_wind(cycle_s):
        estimator = MassEstimator(replace(CALIBRATED, force_drift_n=1500.0), Target(0.02))
        estimator.add(workday(0, 20, cycle_s=cycle_s, tank=(0.25, 0.3)))
        return estimator.estimate()

    slow, short = weighed_in_wind(10), weighed_in_wind(2.5)
    assert "the largest part of the interval" in slow.reason
    assert "wind" in slow.reason
    assert "slow swings" in slow.reason
    assert "shorter" not in slow.reason
    assert slow.relative_error < short.relative_error


def test_a_table_that_has_the_speed_is_not_told_to_add_it():
    sensors = replace(TRUSTING, force_noise_n=4000.0)
    estimate = weigh(planted(duration_s=8, swing=0.3, accelerometer=False), sensors)
    assert estimate.status == "rough"
    assert "add the speed" not in estimate.reason
