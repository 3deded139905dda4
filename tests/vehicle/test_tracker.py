"""The tracker on a truck that follows Newton's law exactly."""

import pytest

from truckagent.vehicle.realtime.tracker import Tracker

STEP_S, HEAVIEST_KG = 0.05, 70_000


def driven(tracker, mass_kg, forces_n):
    """For a second at each force."""
    now_s, speed_mps = 0.0, tracker.speed_mps
    for force_n in forces_n:
        for _ in range(round(1 / STEP_S)):
            now_s, speed_mps = now_s + STEP_S, speed_mps + force_n / mass_kg * STEP_S
            tracker.step(now_s, force_n, now_s, speed_mps)
    return tracker


def fresh(light_kg):
    return Tracker(0.0, 3.0, 0.0, 0.0, light_kg)


@pytest.mark.parametrize(("mass_kg", "kept_kg"), [(40_000, 37_000), (9_000, 12_000)])
def test_the_load_is_kept_in_a_gear_with_less_that_rotates(mass_kg, kept_kg):
    later = fresh(12_000)
    later.keep_mass_of(driven(fresh(15_000), mass_kg, [20_000, -20_000] * 3))
    assert later.moved_mass_kg == pytest.approx(kept_kg, rel=0.01)
    least_mps2 = later.accel_range_mps2(kept_kg, HEAVIEST_KG)[0]
    assert 0.7 < least_mps2 < 0.82  # two σ of a tenth, and of what was unknown before


def test_a_mass_that_was_not_found_stays_unknown():
    later = fresh(15_000)
    later.keep_mass_of(driven(fresh(15_000), 40_000, [0.0] * 3))
    assert later.accel_range_mps2(21_000, HEAVIEST_KG) == pytest.approx((0.3, 1.4))
