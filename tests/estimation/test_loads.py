import json
from dataclasses import replace

import numpy as np
import pytest

from tests.estimation.drives import Day
from tests.estimation.planted import TRUSTING
from tests.trucks import holds
from truckagent.estimation import MassEstimator
from truckagent.estimation.loads.habits import Habits
from truckagent.estimation.loads.stops import Hint
from truckagent.estimation.memory import Memory


def masses_kg(day):
    return [load.estimate.mass_kg for load in day.loads]


@pytest.mark.parametrize("stop_s", [1, 15, 600])
def test_no_mass_is_offered_after_any_stop_until_driving_shows_one(stop_s):
    day = Day().drive(38_000)
    assert day.estimate.status == "valid"
    assert day.stand(stop_s).estimate.status == "none"
    assert day.drive(14_000, 120, swing=0.0).estimate.status == "none"
    assert "loaded" in day.estimate.reason


def test_pulling_forward_between_two_stops_bears_nothing_out():
    day = Day().drive(38_000).stand(15).drive(38_000, 3).stand(15).drive(14_000)
    assert holds(day.estimate, 14_000)
    assert masses_kg(day) == pytest.approx([38_000, 14_000], rel=0.02)


def test_a_mass_that_is_borne_out_counts_again_and_is_one_load():
    day = Day().drive(30_000, 100).stand(90).drive(30_000, 12)
    alone = Day().drive(30_000, 12)
    assert day.estimate.used_s > 100
    assert day.estimate.relative_error < alone.estimate.relative_error
    assert len(day.loads) == 1


def test_the_interval_allows_for_a_change_too_small_to_have_shown():
    held = []
    for seed in range(12):
        day = Day(seed=seed).drive(30_000, 100).stand(30).drive(30_450, 9, drift_n=500)
        held.append(holds(day.estimate, 30_450))
    assert sum(held) >= 11


def test_two_loads_that_are_listed_as_one_are_both_in_its_interval():
    merged = 0
    for seed in range(12):
        day = Day(seed=seed).drive(30_000, 100, drift_n=1500).stand(8)
        loads = day.drive(31_500, 40, drift_n=1500).loads
        assert holds(loads[0].estimate, 30_000)
        assert holds(loads[-1].estimate, 31_500)
        merged += len(loads) == 1
    assert merged > 6


def test_each_load_has_its_times_and_distance():
    day = Day().drive(15_000, 39).stand(5).drive(17_000, 39).stand(40).drive(17_000, 39)
    day.stand(8).drive(40_000, 39)
    assert masses_kg(day) == pytest.approx([15_000, 17_000, 40_000], rel=0.02)
    spans_s = [(load.from_s, load.until_s) for load in day.loads]
    assert np.ravel(spans_s) == pytest.approx([0, 39, 44, 162, 170, 209], abs=0.1)
    assert day.loads[1].distance_m == pytest.approx(2 * day.loads[0].distance_m, rel=0.01)
    assert [load.number for load in day.loads] == [1, 2, 3]


def test_a_small_change_is_followed_but_is_no_new_load():
    day = Day().drive(12_000, 100).stand().drive(12_700, 100)
    assert holds(day.estimate, 12_700)
    (load,) = day.loads
    assert load.start_mass_kg == pytest.approx(12_000, rel=0.01)


def test_a_change_is_dated_to_the_stop_at_which_the_power_take_off_ran():
    day = Day().drive(38_000)
    day.estimator.hint(Hint("power take-off", 58, 63))
    day.stand(30).drive(38_000, 6, swing=0.0).stand(8).drive(14_000)
    assert day.loads[0].until_s == pytest.approx(56, abs=0.1)
    assert "power take-off" in day.loads[0].why


def test_a_hint_asks_for_more_proof_but_is_no_proof():
    plain, hinted = Day().drive(30_000, 60), Day().drive(30_000, 60)
    hinted.estimator.hint(Hint("axle weights", 62, 66))
    for day in (plain, hinted):
        day.stand().drive(30_000, 12)
    assert hinted.estimate.relative_error > plain.estimate.relative_error
    assert len(hinted.loads) == 1


def test_a_power_take_off_that_always_runs_does_not_point_at_a_stop():
    day = Day()
    day.estimator.hint(Hint("power take-off", 0, 999))
    assert "power take-off" not in day.drive(30_000, 60).stand().estimate.reason


def test_a_load_that_drains_is_followed_and_stays_one_load():
    day, held = Day().drive(30_000, 78), []
    for step in range(1, 50):
        mass_kg = 30_000 - 10 * 9.75 * min(step, 36)
        held.append(holds(day.drive(mass_kg, 9.75).estimate, mass_kg))
    assert np.mean(held) >= 0.9
    assert day.estimate.mass_kg == pytest.approx(26_490, rel=0.01)
    (load,) = day.loads
    assert load.start_mass_kg == pytest.approx(30_000, rel=0.02)


def loaded_and_then_reading_ever_heavier(faster_mps, swing):
    """From 12 to 18 t at a stop. Later windows lie, as by chance, on the line through the two."""

    def at_speed(samples):
        return replace(samples, speed_mps=samples.speed_mps + faster_mps)

    day = Day().drive(12_000, 19.5, at_speed).drive(12_000, 580, at_speed, swing=0.0)
    day.stand(50).drive(18_000, 19.5, at_speed)
    for reads_kg in (19_200, 20_400, 21_600):
        day.drive(18_000, 100, at_speed, swing=0.0)
        day.drive(reads_kg, 19.5, at_speed, swing=swing, drift_n=1500)
    return day.loads


def test_a_load_that_seems_to_grow_allows_for_a_rival_change_in_its_interval():
    (load,) = loaded_and_then_reading_ever_heavier(0.0, swing=0.25)
    assert load.start_mass_kg == pytest.approx(12_000, rel=0.02)
    assert holds(load.estimate, 18_000)


def test_nothing_is_taken_aboard_at_motorway_speed():
    assert len(loaded_and_then_reading_ever_heavier(0.0, swing=0.6)) == 1
    assert holds(loaded_and_then_reading_ever_heavier(20.0, swing=0.6)[0].estimate, 12_000)


def test_quick_stops_suggest_a_bin_round_less_once_the_truck_has_long_been_on_none():
    hauling = Habits()
    for _ in range(40):
        hauling = hauling.after_window(0.0)
    assert Habits().round_begins == pytest.approx(0.05, abs=0.001)
    assert 0.01 < hauling.round_begins < 0.02
    assert hauling.after_window(1.0).after_window(1.0).round_begins == 0.05


def test_a_bin_round_is_followed_after_a_long_haul():
    day, held = Day().drive(20_000, 1500), []
    for stop in range(1, 25):
        mass_kg = 20_000 + 180 * stop
        held.append(holds(day.stand(15).drive(mass_kg, 19.5).estimate, mass_kg))
    assert sum(held) >= 23
    assert len(day.loads) == 1


def test_age_dates_from_the_last_driving_that_told_something():
    day = Day().drive(30_000, 19.5).drive(30_000, 200, swing=0.0)
    assert day.estimator.used_until_s == pytest.approx(19.5, abs=4)
    assert day.estimate.status == "valid"


def test_a_fresh_start_offers_nothing_older_but_makes_no_new_load():
    day = Day().drive(30_000, 60)
    day.estimator.start_afresh("asked for")
    assert day.estimate.reason == "asked for"
    assert day.drive(30_000, 20).estimate.used_s <= 20
    assert len(day.loads) == 1


def in_gear(column, error):
    """Each of two gears is doubted by 3 %, and this one is off by `error`. Gear 0 is known."""

    def change(samples):
        doubt_n = 0.03 * samples.force_n[:, None] * (np.arange(1, 3) == column)
        return replace(samples, force_n=(1 + error) * samples.force_n, force_error_n=doubt_n)

    return change


def test_a_calibration_tightens_as_the_other_gears_are_driven():
    known, other = in_gear(0, 0.0), in_gear(1, 0.04)
    untaught = Day().drive(35_000, 39, other).estimate
    day = Day()
    for mass_kg in (15_000, 25_000):
        day.drive(mass_kg, 58.5, known).stand().drive(mass_kg, 58.5, other).stand()
    taught = day.drive(35_000, 39, other).estimate
    assert len(day.loads) == 3
    assert untaught.mass_kg == pytest.approx(36_400, rel=0.01)
    assert taught.mass_kg == pytest.approx(35_000, rel=0.015)
    assert taught.relative_error < 0.6 * untaught.relative_error


def test_a_memory_carries_on_as_the_estimator_would_have_on_any_clock():
    day = Day().drive(15_000).stand().drive(30_000).stand().drive(30_000).stand()
    twin = Day()
    saved = json.loads(json.dumps(day.estimator.memory().to_json(), allow_nan=False))
    twin.estimator.recall(Memory.from_json(saved).shifted(1000))
    twin.now_s, twin._seed = day.now_s + 1000, day._seed
    assert twin.drive(30_000).estimate.mass_kg == pytest.approx(day.drive(30_000).estimate.mass_kg)
    assert [load.until_s - 1000 for load in twin.loads] == pytest.approx([19.99, 109.99])


@pytest.mark.parametrize(
    ("part", "damage"),
    [("loads", {"stops": 7}), ("loads", {"scatter": "x"}), ("journey", {"stopped": True})],
)
def test_a_damaged_memory_is_refused(part, damage):
    saved = Day().drive(15_000).estimator.memory().to_json()
    assert MassEstimator(TRUSTING).memory().to_json() != saved
    with pytest.raises(ValueError, match="malformed memory"):
        Memory.from_json(saved | {part: saved[part] | damage})
