"""The level from the tare, the truck's own weights, and tickets where no scale is known."""

import json
import math
from dataclasses import replace

import pytest

from tests.estimation.drives import Day
from tests.trucks import holds
from truckagent.estimation.belief import Normal
from truckagent.estimation.loads.habits import Habits
from truckagent.estimation.loads.stops import OwnWeight
from truckagent.estimation.memory import Memory

TARE_KG = 15_000
SHIFT_KG = (15_100, 36_000, 14_900, 27_000, 15_200, 39_000, 15_000, 31_000)


def off_by(error):
    def change(samples):
        force_n = (1 + error) * samples.force_n
        return replace(samples, force_n=force_n, force_error_n=0.06 * force_n[:, None])

    return change


def hauled(masses_kg, error, tare_kg=None, own_weight=None):
    day = Day()
    day.estimator.tare_kg = tare_kg
    for mass_kg in masses_kg:
        if own_weight:
            day.estimator.hint(OwnWeight(day.now_s + 5, own_weight(mass_kg)))
        day.drive(mass_kg, 30, off_by(error)).stand()
    estimates = [load.estimate for load in day.loads]
    assert all(holds(one, kg) for one, kg in zip(estimates, masses_kg, strict=True))
    return estimates


@pytest.mark.parametrize("error", [-0.06, 0.05])
def test_the_tare_is_a_rough_ticket(error):
    without, last = hauled(SHIFT_KG, error)[-1], hauled(SHIFT_KG, error, TARE_KG)[-1]
    assert without.relative_error > 0.16 and last.relative_error < 0.08
    assert last.mass_kg == pytest.approx(31_000, rel=0.015)
    assert (last.level_from, last.next_step) == (("calibration", "tare"), "one laden ticket")


@pytest.mark.parametrize(
    ("tare_kg", "error"), [(14_000, 0), (16_000, 0), (14_000, -0.06), (16_000, 0.06)]
)
def test_a_tare_that_is_a_tonne_wrong_leaves_the_truth_inside(tare_kg, error):
    """Also where the torque signal errs the same way, so that nothing can show it."""
    assert "tare" in hauled(SHIFT_KG, error, tare_kg)[-1].level_from


@pytest.mark.parametrize("error", [-0.04, 0.04])
@pytest.mark.parametrize(
    "masses_kg", [(19_000, 36_000, 22_000, 30_000, 17_500, 39_000), (18_000, 36_000) * 3]
)
def test_a_truck_that_is_never_empty_is_not_taken_for_it(masses_kg, error):
    assert hauled(masses_kg, error, TARE_KG)[-1].relative_error > 0.1


def test_a_part_load_among_empty_trips_does_not_move_the_level():
    masses_kg = (15_000, 36_000, 16_300, 30_000, 15_000, 39_000, 16_500, 28_000)
    assert hauled(masses_kg, 0.03, TARE_KG)[-1].mass_kg == pytest.approx(28_000, rel=0.01)


def test_the_trucks_own_weights_are_one_more_sensor():
    last = hauled(SHIFT_KG, 0.08, own_weight=lambda mass_kg: 0.99 * mass_kg + 300)[-1]
    assert "own weights" in last.level_from
    assert last.relative_error < 0.14
    assert last.mass_kg == pytest.approx(31_000, rel=0.05)


@pytest.mark.parametrize(
    "own_weight",
    [lambda _: 40_000, lambda kg: 0.75 * kg, lambda kg: 1.2 * kg, lambda kg: kg - 9_000],
    ids=["constant", "low", "high", "an axle missing"],
)
def test_own_weights_that_are_wrong_leave_the_truth_inside(own_weight):
    assert hauled(SHIFT_KG, 0.0, own_weight=own_weight)[-1].relative_error > 0.14


def guessed(samples):
    assumed = {"log_reference_torque": Normal(math.log(2200), 0.35)}
    return replace(samples, force_n=samples.force_n * 2200 / 3300, assumed=assumed)


@pytest.mark.parametrize(
    ("masses_kg", "is_narrow"),
    [(SHIFT_KG, True), ((20_000, 36_000, 20_300, 30_000, 39_000), False)],
)
def test_with_no_reference_torque_the_tare_counts_once_it_keeps_recurring(masses_kg, is_narrow):
    day = Day()
    day.estimator.tare_kg = TARE_KG
    for mass_kg in masses_kg:
        estimate = day.stand().drive(mass_kg, 30, guessed).estimate
        assert holds(estimate, mass_kg)
    assert (estimate.relative_error < 0.1) == is_narrow


def test_with_no_reference_torque_one_ticket_gives_the_scale():
    day = Day().drive(30_000, 30, guessed)
    assert holds(day.estimate, 30_000) and day.estimate.relative_error > 1
    assert "vehicle.reference_torque_nm" in day.estimate.reason
    day.estimator.add_ticket(day.now_s, 30_000)
    estimate = day.stand().drive(16_000, 30, guessed).estimate
    assert (estimate.status, holds(estimate, 16_000)) == ("valid", True)


def test_the_next_step_is_the_ticket_that_is_lacking():
    day = Day().drive(15_000, 30, off_by(0.0))
    assert day.estimate.next_step == "one ticket"
    day.estimator.add_ticket(day.now_s, 15_000)
    assert day.stand().drive(38_000, 30, off_by(0.0)).estimate.next_step == "one laden ticket"


@pytest.mark.parametrize(("loading_s", "narrower"), [(60, 0.4), (8, 0.9)])
def test_habits_keep_the_mass_through_traffic_and_a_quick_tip_is_still_found(loading_s, narrower):
    """Loaded as quickly as it waits in traffic, it can learn only that its changes are large."""
    new, old = Day(), Day()
    for mass_kg in (15_000, 38_000) * 3:
        for stop_s in (8, 8, 8, loading_s):
            old.drive(mass_kg).stand(stop_s)
    for day in (new, old):
        day.drive(38_000, 40).stand(8).drive(38_000, 10, swing=0.12)
    assert old.estimate.relative_error < narrower * new.estimate.relative_error
    assert old.stand(3).estimate.status == "none"
    assert holds(old.drive(15_000, 10).estimate, 15_000)


def test_long_stops_without_a_change_vouch_for_shorter_ones_but_not_for_longer():
    habits = Habits()
    for _ in range(10):
        habits = habits.after(1, small=0.0, large=0.0)
    assert [habits.chance(length, 0.42) for length in range(3)] == pytest.approx(
        [0.021, 0.021, 0.42], abs=0.002
    )


def test_habits_that_were_saved_in_three_classes_go_on():
    day = Day().drive(15_000).stand(8).drive(15_000)
    saved = day.estimator.memory().to_json()
    saved["loads"]["habits"] = {"stops": [1, 0, 4], "changes": [0, 0, 1]}
    day.estimator.recall(Memory.from_json(saved, day.estimator.prior))
    assert day.estimator.loads.habits.chance(4, 0.25) == pytest.approx(0.25)
    assert holds(day.stand(100).drive(38_000).stand(100).drive(15_000).estimate, 15_000)


def test_a_drain_is_expected_of_a_truck_that_often_drains():
    never = always = Habits()
    for _ in range(100):
        never, always = never.after_window(0.0), always.after_window(1.0)
    assert never.drain_begins < Habits().drain_begins / 4
    assert always.drain_begins > 8 * Habits().drain_begins


def test_what_is_remembered_stops_growing():
    day, sizes = Day(), []
    day.estimator.tare_kg = TARE_KG
    for number in range(180):
        day.drive(SHIFT_KG[number % 8], 8, off_by(0.02))
        day.estimator.add_ticket(day.now_s, SHIFT_KG[number % 8])
        day.stand(2)
        if number in (119, 179):
            sizes.append(len(json.dumps(day.estimator.memory().to_json())))
    assert sizes[1] < 1.03 * sizes[0]
