import csv
import json

import numpy as np
import pytest

from tests.reports.helper import CALIBRATED, write_table
from tests.trucks import demo_drive
from truckagent.estimation import MassEstimator, Samples, SensorModel
from truckagent.recordings.replay import replay_file, replay_frames
from truckagent.reports.export import Follower, csv_export
from truckagent.simulation import TruckParameters, record_drive
from truckagent.simulation.logfile import write_log


def read(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_estimate_reads_its_own_export_back(cli, tmp_path):
    write_log(tmp_path / "a.log", record_drive(TruckParameters(), 26_000, "gears", 70))
    first = json.loads(cli("estimate", "a.log", *CALIBRATED, "--csv", "a.csv", "--json")[1])
    rows = read(tmp_path / "a.csv")
    assert list(rows[0])[:5] == ["time_s", "force_n", "accel_mps2", "speed_mps", "rejected"]
    assert np.diff([float(row["time_s"]) for row in rows]) == pytest.approx(0.01)
    assert "shifting or driveline open" in first["rejected_s"]
    for reason, time_s in first["rejected_s"].items():
        assert sum(row["rejected"] == reason for row in rows) == round(100 * time_s)
    last = [float(rows[-1][name]) for name in ("mass_kg", "mass_low_kg", "mass_high_kg")]
    assert last == [first["mass_kg"], *first["interval_kg"]]

    code, out, _ = cli("estimate", "a.csv", "--json")
    again = json.loads(out)
    assert (code, again["mass_kg"]) == (0, pytest.approx(26_000, rel=0.03))
    assert again["used_s"] == pytest.approx(first["used_s"], rel=0.1)


def test_a_rows_estimate_is_what_the_rows_until_then_give(cli, tmp_path):
    lines = write_table(tmp_path / "t.csv", duration_s=12).read_text().splitlines(keepends=True)
    cli("estimate", "t.csv", "--csv", "out.csv")
    rows = read(tmp_path / "out.csv")
    (tmp_path / "part.csv").write_text("".join(lines[:752]))
    part = json.loads(cli("estimate", "part.csv", "--json")[1])
    assert (rows[0]["mass_kg"], rows[0]["status"]) == ("", "none")
    assert {float(row["mass_low_kg"]) for row in rows[749:799]} == {part["interval_kg"][0]}
    assert float(rows[748]["mass_low_kg"]) != part["interval_kg"][0]


@pytest.mark.parametrize(("sign", "written"), [(-1, "-0.2500"), (0, "0.2500"), (1, "0.2500")])
def test_the_accelerometers_sign_is_corrected_where_it_is_known(tmp_path, sign, written):
    samples = Samples.of(np.array([0.0, 0.01]), np.array([7.0, np.nan]), np.full(2, 0.25))
    with csv_export(tmp_path / "a.csv") as rows:
        Follower([rows], None)(samples, MassEstimator(SensorModel(accel_sign=sign)))
    assert (tmp_path / "a.csv").read_text().splitlines()[1:] == [
        f"0.00,7.0,{written},,,,,,,none,",
        f"0.01,,{written},,no force or acceleration,,,,,none,",
    ]


def test_an_export_read_back_is_no_more_certain_than_its_recording(tmp_path):
    with csv_export(tmp_path / "out.csv") as rows:
        first = replay_frames(demo_drive(20_000), observer=Follower([rows], None)).estimate
    again = replay_file(tmp_path / "out.csv").estimate
    assert (first.status, again.status) == ("rough", "rough")
    assert again.relative_error > 0.9 * first.relative_error
