import json
import math

import numpy as np
import pytest

from tests.simulation.helper import run
from truckagent.cli import pedalmap
from truckagent.resources import SIMULATED_CALIBRATION
from truckagent.simulation import SimulatedTruck, TruckParameters

COMMAND = ("pedalmap", "--calibration", SIMULATED_CALIBRATION, "--csv", "map.csv")


def loaded(path):
    """By the rules of Autoware's loader: a name, speeds, pedals, and columns that rise strictly."""
    header, *rows = (line.split(",") for line in path.read_text().splitlines())
    speeds_mps, table = np.array(header[1:], float), np.array(rows, float)
    assert header[0] == "default"
    assert (np.diff(speeds_mps) > 0).all() and (np.diff(table, axis=0) > 0).all()
    assert table[0, 0] == 0 and table[-1, 0] <= 1
    return speeds_mps, table[:, 0], table[:, 1:]


@pytest.mark.parametrize(("mass_kg", "gear"), [(40_000, 4), (15_000, 8), (30_000, 11)])
def test_the_map_gives_the_true_acceleration(cli, tmp_path, mass_kg, gear):
    parameters = TruckParameters()
    rpm_per_mps = parameters.engine_rad_per_m(gear) * 30 / math.pi
    assert cli(*COMMAND, "--mass-kg", mass_kg, "--rpm-per-mps", rpm_per_mps)[0] == 0
    speeds_mps, pedals, accel_mps2 = loaded(tmp_path / "map.csv")
    for row, rpm in ((0, 1900), (5, 1400), (9, 1000), (12, 800)):
        truck = SimulatedTruck(parameters, mass_kg)
        truck.roll_at(rpm / rpm_per_mps, gear)
        truck.controls.pedal_pct = 100 * pedals[row]
        run(truck, 2.0)
        before_mps = truck.speed_mps
        run(truck, 0.4)
        mapped_mps2 = np.interp((before_mps + truck.speed_mps) / 2, speeds_mps, accel_mps2[row])
        assert mapped_mps2 == pytest.approx((truck.speed_mps - before_mps) / 0.4, abs=0.035)


def test_dead_travel_still_rises_and_a_haul_road_takes_its_share(cli, tmp_path):
    text = SIMULATED_CALIBRATION.read_text().replace("[0.0, 0.97, 2.01,", "[0.0, 0.0, 0.0,")
    (tmp_path / "t.toml").write_text(text.replace("[0.0, 0.96, 2.01,", "[0.0, 0.0, 0.0,"))
    maps = []
    for pct in (0, 2):
        cli(*COMMAND, "--calibration", "t.toml", "--mass-kg", 400_000, "--rolling-pct", pct)
        maps.append(loaded(tmp_path / "map.csv")[2])
    assert maps[0] - maps[1] == pytest.approx(0.02 * 9.81, abs=0.003)


@pytest.mark.parametrize(("gross_kg", "code"), [(38_200, 0), (None, 1)])
def test_the_mass_is_the_daemons_unless_given(cli, monkeypatch, tmp_path, gross_kg, code):
    async def ask(socket, command):
        return {"gross_kg": gross_kg, "basis": "ticket", "mass_kg": None, "reason": "it stands"}

    monkeypatch.setattr(pedalmap, "ask", ask)
    status, out, _ = cli(*COMMAND, "--socket", "s", "--json")
    assert (status, json.loads(out)["mass_kg"]) == (code, gross_kg)
    assert (tmp_path / "map.csv").exists() == (code == 0)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (("--mass-kg", "nan"), "--mass-kg: expected 1000 to"),
        (("--rpm-per-mps", "6.1"), "--rpm-per-mps: expected 20 to"),
        (("--mass-kg", 3e4, "--csv", SIMULATED_CALIBRATION), "is one of the inputs"),
        (("--calibration", "none.toml"), "cannot read it"),
    ],
)
def test_mistakes_are_named(cli, more, message):
    status, _, error = cli(*COMMAND, *more)
    assert status == 2
    assert message in error
