"""What the planner expects of a profile, against what the estimator then makes of it."""

import pytest

from tests.design.information import information_of
from tests.estimation.planted import weigh
from tests.estimation.workday import CALIBRATED, MASS_KG, workday
from truckagent.control.planning import noise_of
from truckagent.estimation.window.gls import estimate_gls
from truckagent.estimation.window.points import Points

DAYS = {
    "plain": {},
    "shaking": {"shake_mps2": 0.5, "hop_mps": 0.05},
    "tank": {"tank": (0.2, 0.3)},
}


@pytest.mark.parametrize("cycle_s", [3.25, 6.5, 10])
@pytest.mark.parametrize("day", DAYS)
def test_the_criterion_foretells_the_estimators_error(day, cycle_s):
    samples = workday(0, 20, cycle_s=cycle_s, **DAYS[day])
    noise = noise_of(weigh(samples, CALIBRATED), None, MASS_KG)
    push_mps2, speed_mps = (
        signal.reshape(-1, 10).mean(axis=1)
        for signal in (samples.force_n / MASS_KG, samples.speed_mps)
    )
    found = (
        estimate_gls(
            Points.of(samples), CALIBRATED, CALIBRATED.prior, CALIBRATED.prior
        ).reading.variance
        ** 0.5
    )
    assert information_of(push_mps2, speed_mps, noise) ** -0.5 == pytest.approx(found, rel=0.35)
