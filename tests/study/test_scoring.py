import pytest

from truckagent.design import Bounds
from truckagent.study import driven, numerical, paper
from truckagent.study.fleet import trucks_for
from truckagent.study.outcome import Answer, Effort, Outcome, TrueMotion
from truckagent.study.scoring import RMSE, is_less, mostly, sign_test, summarise


def outcome(error_pct, truck=0, half_kg=400.0, effort=None, true_kg=20_000.0):
    if error_pct is None:
        return Outcome(truck, true_kg, Answer(), effort)
    mass_kg = true_kg * (1 + error_pct / 100)
    return Outcome(truck, true_kg, Answer(mass_kg, (mass_kg - half_kg, mass_kg + half_kg)), effort)


def on_trucks(*errors_pct):
    return [outcome(error_pct, truck) for truck, error_pct in enumerate(errors_pct)]


def test_figures_match_a_sum_by_hand():
    row = summarise(
        [
            outcome(1, effort=Effort(True, 10, 30, 0.0, 0.9)),
            outcome(-7, effort=Effort(True, 12, 40, 0.3, 0.8)),
            outcome(None, effort=Effort(False, 38, 110, 0.1, 0.7)),
        ]
    )
    assert row == pytest.approx(
        {"runs": 3, "declined": 1, "rmse_pct": 5, "nmse": 0.0025, "bias_pct": -3, "worst_pct": 7}
        | {"half_width_pct": 2, "coverage_pct": 50, "met_pct": 200 / 3, "time_s": 20}
        | {"distance_m": 60, "outside_mps": 0.3, "peak_mps2": 0.9}
    )


def test_runs_that_all_decline_have_no_error():
    row = summarise(on_trucks(None, None))
    assert (row["declined"], row["rmse_pct"], row["coverage_pct"]) == (2, None, None)


# From a table of the binomial distribution, one-sided at 5 %.
@pytest.mark.parametrize(
    ("wins", "losses", "expected"),
    [(0, 0, None), (4, 0, None), (5, 0, True), (14, 6, None), (15, 5, True), (5, 15, False)],
)
def test_sign_test(wins, losses, expected):
    assert sign_test(wins, losses) is expected


def test_a_verdict_follows_the_results():
    small, large = on_trucks(1, -1, 1, 1, 1), on_trucks(2, 2, -2, 2, None)
    assert is_less("", RMSE, small, large).verdict == "reproduced"
    assert is_less("", RMSE, large, small).verdict == "not reproduced"
    assert is_less("", RMSE, small, small).verdict == "not shown"
    assert is_less("", RMSE, large, small, "truckagent").verdict == "does not hold"


def test_many_runs_on_one_truck_are_one_vote():
    assert is_less("", RMSE, [outcome(1)] * 50, [outcome(2)] * 50).holds is None


def test_a_majority_does_not_hide_a_disaster():
    claim = is_less("", RMSE, on_trucks(*[1] * 19, 40), on_trucks(*[2] * 20))
    assert claim.holds is None
    assert "19 of 20" in claim.evidence


@pytest.mark.parametrize(("misses", "expected"), [(0, True), (1, True), (3, None), (4, False)])
def test_a_share_of_runs(misses, expected):
    assert mostly("", [False] * misses + [True] * (100 - misses), 0.99).holds is expected


@pytest.mark.parametrize(("time_s", "verdict"), [(9, "reproduced"), (15, "not reproduced")])
def test_a_section_says_when_a_claim_fails(time_s, verdict):
    results = driven.Results()
    for truck in range(5):
        for mass_kg, objective in paper.CASES:
            effort = Effort(True, time_s if objective == "time" else 12, 30, 0, 0.9)
            results.add(objective, {driven.OURS: outcome(1, truck, 400, effort, mass_kg)})
    (claim,) = (claim for claim in driven.designs(results).claims if "quicker" in claim.text)
    assert claim.verdict == verdict


def test_the_printed_figures_agree_with_each_other():
    for (mass_kg, _), printed in paper.ON_THE_TRUCK.items():
        assert (printed.rmse_kg / mass_kg) ** 2 == pytest.approx(printed.nmse, rel=0.005)


def test_an_excursion_counts_only_once_inside_and_until_the_end():
    speeds_mps = [1.0] * 100 + [1.8] * 100 + [1.5] * 100 + [9.0] * 100
    trace = TrueMotion(10.0, speeds_mps, [5 + row / 50 for row in range(400)])
    effort = trace.effort(True, 12.5, Bounds(1.7, 6.4, -0.4, 0.9))
    assert (effort.time_s, effort.distance_m) == (2.5, 5)
    assert (effort.outside_mps, effort.peak_mps2) == pytest.approx((0.2, 0.8))


def test_trucks_grow_with_the_runs():
    assert [trucks_for(runs) for runs in (1, 5, 25, 100)] == [1, 5, 5, 20]


def test_the_sweep_varies_only_the_top_speed():
    assert len({setting.bounds._replace(speed_max_mps=0) for setting in numerical.SWEEP}) == 1
    assert numerical.SWEEP[-1].bounds == paper.LARGE.setting.bounds
