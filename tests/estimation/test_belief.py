"""The belief and its factors, against dense linear algebra."""

import math

import numpy as np
import pytest

from truckagent.estimation.belief import Belief, Factor, Normal
from truckagent.estimation.factors.driving import Driving, Evidence, Reading
from truckagent.estimation.factors.weighings import Weighed, Weighings
from truckagent.estimation.unknowns import UNKNOWNS, Term


def window(mass_kg, *slopes, sd=0.001):
    names = tuple(f"force_error:{column}" for column in range(len(slopes)))
    return Evidence(Reading(math.log(mass_kg), sd**2, names, slopes), 30.0, 100.0, 30.0)


def test_every_unknown_has_a_unit_a_prior_and_a_reason():
    for name, row in UNKNOWNS.items():
        assert row.unit and row.sd > 0 and 0 <= row.drift <= 1 and len(row.why) > 15, name
        assert isinstance(row.term, Term)


def test_factors_over_different_unknowns_give_the_batch_solution_in_any_order():
    rng, names = np.random.default_rng(0), ("gain", "inertia_kgm2", "gear_loss:3")
    rows, seen = rng.normal(size=(5, 3)), rng.normal(size=5)
    rows[:2, 2] = rows[2:, 0] = 0
    first = Factor.observing(names[:2], rows[:2, :2], seen[:2], 400 * np.eye(2))
    second = Factor.observing(names[:0:-1], rows[2:, :0:-1], seen[2:], 400 * np.eye(3))
    prior = np.diag([0.05**-2, 1.2**-2, 0.006**-2])
    covariance = np.linalg.inv(prior + 400 * rows.T @ rows)
    mean = covariance @ (prior @ [1, 3.5, 0] + 400 * rows.T @ seen)
    for belief in (Belief().given(first, second), Belief().given(second).given(first)):
        assert belief.over(names).mean == pytest.approx(mean)
        assert belief.over(names).covariance == pytest.approx(covariance)


def test_an_unknown_that_is_integrated_out_leaves_the_belief_about_the_others_as_it_was():
    factor = Factor.of_sum({"gain": 2.0, "loss_nm": 0.01}, 2.3, 1e-4)
    prior = Belief().assuming({"loss_nm": Normal(10.0, 20.0)})
    assert prior.given(factor.without(["loss_nm"], prior))["gain"] == pytest.approx(
        prior.given(factor)["gain"]
    )


def test_what_was_learned_is_never_certain_and_fades():
    driving = Driving()
    for _ in range(200):
        driving = driving.plus(window(20_000, 0.0)).plus(window(20_600, -0.03)).for_next_load()
    learned = driving.belief["force_error:0"]
    assert learned.sd > 0.1
    assert learned.mean == pytest.approx(0.97, abs=0.03)
    for _ in range(3000):
        driving = driving.plus(window(20_000, 0.0)).for_next_load()
    assert driving.belief["force_error:0"].sd == pytest.approx(1, abs=0.02)


def test_thousands_of_loads_teach_nothing_of_the_scale():
    reading = Reading(math.log(20_000) - 7.7, 1e-4, ("log_reference_torque",), (1.0,))
    driving = Driving()
    for _ in range(5000):
        driving = driving.plus(Evidence(reading, 30.0, 100.0, 30.0)).for_next_load()
    assert driving.belief["log_reference_torque"] == pytest.approx((7.7, 0.35), rel=0.01)


def test_a_drain_is_least_squares_with_one_more_column():
    rng, driving = np.random.default_rng(0), Driving()
    slopes, reaches = rng.normal(0, 0.02, (6, 2)), [0.0]
    logs = 10 - np.arange(6) / 100 + rng.normal(0, 0.01, 6)
    for log, row in zip(logs, slopes, strict=True):
        driving = driving.plus(window(math.exp(log), *row, sd=0.01))
        reaches.append(reaches[-1] + 15 * 30 / driving.mass_kg)
        driving = driving.drained(30.0)
    rows = np.column_stack([np.ones(6), -slopes, np.array(reaches[:6]) - reaches[6]]) / 0.01
    covariance = np.linalg.inv(rows.T @ rows + np.diag([0, 1, 1, 1]))
    expected = (covariance @ rows.T @ logs / 0.01)[0], covariance[0, 0] ** 0.5
    assert driving.belief["log_mass"] == pytest.approx(expected, rel=1e-5)
    assert driving.steady().belief["log_mass"] == pytest.approx(expected, rel=1e-5)


def test_tickets_give_the_conditional_of_one_dense_gaussian():
    rng = np.random.default_rng(1)
    rows, masses_kg = rng.normal(0, 0.03, (5, 3)), rng.uniform(15e3, 40e3, 5)
    logs = np.log(masses_kg) + rng.normal(0.03, 0.01, 5)
    windows = [window(math.exp(log), *row, sd=0.01) for log, row in zip(logs, rows, strict=True)]
    weighed = [Weighed(n + 1, windows[n].reading, masses_kg[n], 0.002) for n in range(4)]
    weighings = Weighings(weighed, Belief(), 0.01)
    belief = Driving().plus(windows[4]).belief.given(weighings.factor(5, math.exp(logs[4])))
    mean, sd = belief.of_sum(("log_mass", "unmodelled"), np.ones(2))

    *drifts, unmodelled = weighings.variances
    apart = np.abs(np.subtract.outer(np.arange(5), np.arange(5)))
    smooth = [(1 + r) * np.exp(-r) for r in (apart * math.sqrt(3) / n for n in (10, 80, 600))]
    alike = np.exp(-2 * np.subtract.outer(logs, logs) ** 2) * smooth[-1]
    dense = sum(size * shape for size, shape in zip(drifts, smooth, strict=True))
    dense += unmodelled * (alike + np.eye(5)) / 2 + rows @ rows.T
    dense += np.diag([1e-4 + 0.002**2] * 4 + [1e-4])
    weights = np.linalg.solve(dense[:4, :4], dense[4, :4])
    assert mean == pytest.approx(logs[4] - weights @ (logs - np.log(masses_kg))[:4])
    assert sd**2 == pytest.approx(dense[4, 4] - weights @ dense[4, :4], rel=1e-4)
