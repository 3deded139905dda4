"""How the tracker sizes a pull, against a rigid truck and one with a mass on a spring."""

import math

import pytest

from truckagent.vehicle.realtime.tracker import Tracker

STEP_S, LIGHT_KG, SURGE_HZ, DAMPING = 0.01, 12_000, 0.25, 0.04


def after_swings(rigid_kg, liquid_kg):
    """Pulls and coasts a little slower than the surge, where a tank seems heaviest."""
    tracker, turn_radps = Tracker(0.0, 3.0, 0.0, 0.0, LIGHT_KG), 2 * math.pi * SURGE_HZ
    speed_mps, liquid_mps, lead_m = 3.0, 3.0, 0.0
    for tick in range(1, 2000):
        now_s = tick * STEP_S
        force_n = math.copysign(0.5 * (rigid_kg + liquid_kg), math.sin(0.9 * turn_radps * now_s))
        held_mps2 = turn_radps * (turn_radps * lead_m + 2 * DAMPING * (liquid_mps - speed_mps))
        speed_mps += (force_n + liquid_kg * held_mps2) / rigid_kg * STEP_S
        liquid_mps -= held_mps2 * STEP_S
        lead_m += (liquid_mps - speed_mps) * STEP_S
        tracker.step(now_s, force_n, now_s, speed_mps)
    return tracker


def sized_for_kg(tracker):
    return tracker.force_for_n(1.0) - tracker.force_for_n(0.0)


@pytest.mark.parametrize("mass_kg", [12_000, 30_000, 60_000])
def test_a_rigid_truck_is_pulled_as_what_it_weighs(mass_kg):
    assert sized_for_kg(after_swings(mass_kg, 0)) == pytest.approx(mass_kg, rel=0.1)


def test_a_surging_tank_seems_heavier_than_it_is_but_is_not_pulled_harder():
    tracker = after_swings(10_000, 4_000)
    assert sized_for_kg(tracker) < 14_000 < 0.9 * tracker.moved_mass_kg
