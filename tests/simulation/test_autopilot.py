import pytest

from tests.j1939.wire import frame
from truckagent.simulation import (
    Autopilot,
    Road,
    SimulatedTruck,
    TruckParameters,
    draw_truck,
    pulse_and_glide,
)
from truckagent.simulation.messages import EEC2


def advice(count, body="F4 7E 00 7D 14 FD FF", spoil=0):
    """0.5 m/s more, for 0.2 s."""
    total = sum(bytes.fromhex(f"18FF1280 {body}")) + count % 8
    checksum = ((total >> 6 & 3) + (total >> 3) + total + spoil) & 7
    return frame(f"18FF1280 {body} {checksum}{count % 8}")


def cruising(grade_pct=0.0, **manner):
    truck = SimulatedTruck(TruckParameters(), 30_000, Road.constant(grade_pct))
    pilot = Autopilot(truck, 12.0, **manner)
    pilot.roll()
    return truck, pilot


def run(truck, seconds, sender=None):
    for tick in range(round(100 * seconds)):
        truck.step([sender(tick // 5)] if sender and not tick % 5 else [])


@pytest.mark.parametrize(("seed", "mass_kg", "speed_mps"), [(0, 15_000, 8), (5, 45_000, 17)])
def test_it_drives_off_holds_the_reference_and_stops(seed, mass_kg, speed_mps):
    truck = SimulatedTruck(draw_truck(seed), mass_kg, seed=seed)
    pilot = Autopilot(truck, 0, seed=seed)
    run(truck, 5)
    assert truck.speed_mps == 0
    pilot.reference_mps = speed_mps
    run(truck, 60)
    assert truck.speed_mps == pytest.approx(speed_mps, abs=0.25)
    assert 1050 < truck.engine_rpm < 1600
    pedals = [f.data[1] for _ in range(5) for f in truck.step() if f.can_id >> 8 & 0xFFFF == EEC2]
    assert 0.4 * pedals[0] == pytest.approx(truck.pedal_pct, abs=1) != 0
    pilot.reference_mps = 0
    run(truck, 25)
    assert truck.speed_mps == 0


@pytest.mark.parametrize("share", [0, 0.5, 1])
def test_it_takes_its_share_of_the_advice_on_the_bus(share):
    truck, _ = cruising(share=share)
    run(truck, 30, advice)
    assert truck.speed_mps == pytest.approx(12 + 0.5 * share, abs=0.07)


def test_late_advice_lasts_as_long_as_it_was_to():
    truck, pilot = cruising(delay_s=1.0)
    truck.step([advice(0)])
    taken_s = []
    for _ in range(200):
        truck.step()
        taken_s += [truck.time_s] * (pilot.speed_offset_mps > 0)
    assert (taken_s[0], taken_s[-1]) == pytest.approx((1.0, 1.2), abs=0.02)


@pytest.mark.parametrize(
    "sender",
    [
        lambda count: advice(count, spoil=1),
        lambda count: advice(0),
        lambda count: advice(count, "F4 7E 00 7D 14 FC FF"),
        lambda count: advice(count, "FF FF FF FF FF FD FF"),
    ],
    ids=["checksum", "counter", "not valid", "not available"],
)
def test_flawed_advice_is_not_taken(sender):
    truck, pilot = cruising()
    run(truck, 1, sender)
    assert pilot.speed_offset_mps == 0


def test_it_brakes_only_when_well_over_its_speed():
    truck, _ = cruising(grade_pct=-5)
    for _ in range(3000):
        truck.step()
        assert truck.speed_mps > 12.9 or not (truck.lever_pct or truck.controls.brake_pct)
    assert 13 < truck.speed_mps < 14.6


def test_pulse_and_glide_keeps_near_its_speed_and_mostly_coasts():
    truck = SimulatedTruck(TruckParameters(), 25_000)
    pulse_and_glide(truck, 12.0)
    states = [truck.step() and (truck.speed_mps, truck.pedal_pct) for _ in range(4000)]
    assert all(10.7 < speed_mps < 13.6 for speed_mps, _ in states)
    assert 0.6 < sum(not pedal_pct for _, pedal_pct in states) / len(states) < 0.9
