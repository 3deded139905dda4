import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from tests.estimation.drives import standing
from tests.estimation.planted import TRUSTING, planted, weigh
from truckagent.estimation import MassEstimator, Samples
from truckagent.estimation.stored import driving_of


def test_how_samples_are_split_into_calls_does_not_matter():
    samples = Samples.join([planted(duration_s=90), standing(90, 8), planted(start_s=98, seed=1)])
    piecemeal = MassEstimator(TRUSTING)
    for start in range(0, len(samples), 137):
        piecemeal.add(samples[start : start + 137])
    assert piecemeal.estimate() == weigh(samples)


def test_memory_is_bounded():
    estimator, sizes = MassEstimator(TRUSTING), []
    for minute in range(12):
        estimator.add(planted(duration_s=60, start_s=60 * minute, seed=minute))
        sizes.append(len(pickle.dumps(estimator)))
    assert max(sizes) < 300_000  # one minute of samples
    assert estimator.estimate().used_s > 700


def test_a_shared_error_does_not_average_out():
    samples = planted(duration_s=300)
    doubted = replace(samples, force_error_n=0.03 * samples.force_n[:, None])
    estimate = weigh(doubted)
    assert estimate.relative_error == pytest.approx(np.expm1(2.66 * 0.03), rel=0.05)
    assert estimate.status == "rough"


def test_a_gap_in_the_data_counts_as_a_stop():
    later = planted(duration_s=2, start_s=100, swing=0.0)
    assert weigh(Samples.join([planted(), later])).status == "none"


@pytest.mark.parametrize("then_s", [16, 120])
def test_a_jump_in_mass_starts_afresh(then_s):
    loaded = planted(40_000, then_s, start_s=68, seed=1)
    estimate = weigh(Samples.join([planted(15_000, 60), standing(60, 8), loaded]))
    assert estimate.mass_kg == pytest.approx(40_000, rel=0.01)


def test_a_tally_survives_json():
    estimator = MassEstimator(TRUSTING)
    estimator.add(planted(duration_s=100))
    tally = estimator.current_tally()
    read = driving_of(json.loads(json.dumps(tally.to_json())))
    assert (read.totals, read.factor.names) == (tally.totals, tally.factor.names)
    assert (read.factor.information == tally.factor.information).all()
    assert (read.factor.weighted == tally.factor.weighted).all()


@pytest.mark.parametrize(
    "damage",
    [{"weight": 0}, {"weighted": [1]}, {"information": "x"}, {"windows": None}, {"scatter": "nan"}],
)
def test_a_damaged_tally_is_refused(damage):
    estimator = MassEstimator(TRUSTING)
    estimator.add(planted())
    with pytest.raises(ValueError):
        driving_of(estimator.current_tally().to_json() | damage)
