import json

import pytest

from tests.simulation.helper import payloads, run, word
from truckagent.simulation import Autopilot, Road, SimulatedTruck, draw_day, draw_haul_truck
from truckagent.study.shift import duty_shift


@pytest.mark.parametrize(("seed", "rated_kg"), [(0, 90_000), (1, 400_000)])
@pytest.mark.parametrize(("grade_pct", "low_kmh", "high_kmh"), [(0, 35, 62), (8, 9, 18)])
def test_laden_it_is_as_fast_as_5_kw_a_tonne_allow(seed, rated_kg, grade_pct, low_kmh, high_kmh):
    """4 kW a tonne at the wheels lift it against 8 % and 2.3 % of rolling at 14 km/h."""
    truck = SimulatedTruck(draw_haul_truck(seed, rated_kg), rated_kg, Road.constant(grade_pct))
    pilot = Autopilot(truck, 0)
    run(truck, 5)
    pilot.reference_mps = 17
    run(truck, 60)
    assert low_kmh < 3.6 * truck.speed_mps < high_kmh


def test_its_retarder_holds_it_laden_on_a_ramp():
    truck = SimulatedTruck(draw_haul_truck(2), 400_000, Road.constant(-10))
    Autopilot(truck, 7).roll()
    run(truck, 30)
    assert truck.speed_mps < 9
    assert truck.controls.brake_pct == 0


def test_a_weight_beyond_its_signals_range_is_not_available():
    day = draw_day(0, "scales")
    assert day.scales.weighs_trailer and not day.scales.by_groups
    frames = run(SimulatedTruck(draw_haul_truck(0), 400_000, day=day), 2)
    assert {word(data, 1) for data in payloads(frames, 0x18FEEA2F) if data[0] >> 4} == {0xFFFF}
    assert 10 * word(payloads(frames, 0x18FE702F)[0], 2) == pytest.approx(400_000, rel=0.12)


def test_on_a_duty_it_runs_full_and_empty_in_turn():
    hauls = duty_shift("forest", 0, 4, truck=draw_haul_truck(0), tare_kg=160_000).hauls
    assert [haul.mass_kg for haul in hauls] == pytest.approx([376e3, 160e3] * 2, rel=0.07)


@pytest.mark.parametrize("drive", ["cruise", "ordinary", "autonomous"])
def test_simulate_drives_it_at_400_t(cli, drive):
    more = ("--drive", drive, "--duration-s", 3, "--json")
    status, out, _ = cli("simulate", "--log", "a.log", "--haul-truck-kg", 400_000, *more)
    assert (status, json.loads(out)["true_mass_kg"]) == (0, 400_000)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--haul-truck-kg 400", "--haul-truck-kg must be from 90,000 to 400,000"),
        ("--haul-truck-kg 400000 --mass-kg 30000", "--mass-kg must be from 120,000 to 480,000"),
        ("--haul-truck-kg 400000 --duty bins", "no work for a haul truck"),
        ("--advice-share 0.5", "needs --drive autonomous"),
        ("--drive autonomous --advice-share 50", "must be from 0 to 1"),
    ],
)
def test_mistakes_are_named(cli, arguments, message):
    status, _, error = cli("simulate", "--log", "a.log", *arguments.split())
    assert status == 2
    assert message in error
