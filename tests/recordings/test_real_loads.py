import numpy as np
import pytest

from tests.trucks import holds
from truckagent.recordings.replay import replay_file

UNLADEN = ("B11", "B18", "B20", "B26", "B30", "B32")


def test_each_trip_of_the_car_is_one_load_with_a_mass(real_logs):
    trips = {
        name: replay_file(real_logs / f"tables/i3-{name}.csv.gz")
        for name in (*UNLADEN, "B22", "B24", "B33")
    }
    assert {len(trip.loads) for trip in trips.values()} == {1}
    unladen_kg = [trips[name].estimate.mass_kg for name in UNLADEN]
    assert np.mean(unladen_kg) == pytest.approx(1_470, rel=0.03)
    assert np.std(unladen_kg, ddof=1) < 0.015 * 1_470
    assert trips["B33"].estimate.mass_kg > max(unladen_kg) + 100
    assert any("last weighed" in note for note in trips["B30"].notes)
    # It drives at 85 km/h on rejected rows, which is no stop.
    assert trips["B11"].loads[0].distance_m > 9_000


def test_the_independent_trucks_shift_is_three_loads(real_logs):
    loads = replay_file(real_logs / "working-day/shift.log.gz").loads
    spans_s = [(load.from_s - loads[0].from_s, load.until_s - loads[0].from_s) for load in loads]
    assert np.ravel(spans_s)[1:-1] == pytest.approx([122, 173, 423, 433], abs=3)
    for load, mass_kg in zip(loads, (16_200, 37_900, 15_800), strict=True):
        assert holds(load.estimate, mass_kg)
