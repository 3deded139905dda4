import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from tests.estimation.drives import standing
from tests.estimation.planted import planted
from truckagent.estimation import Samples

MASSES_KG = (15_000, 41_500, 15_200, 39_950, 16_000)
START_S = 1_806_735_600


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A shift in two files, by a truck whose force reads 5 % high. A load lasts a minute."""
    folder = tmp_path_factory.mktemp("shift")
    (folder / "logs").mkdir()
    parts = []
    for number, mass_kg in enumerate(MASSES_KG):
        start_s = START_S + 60 * number
        parts += [planted(1.05 * mass_kg, 50, number, start_s=start_s), standing(start_s + 50, 10)]
    shift = Samples.join(parts)
    rows = np.column_stack([shift.time_s, shift.force_n, shift.accel_mps2, shift.speed_mps])[::5]
    for name, half in zip("ab", np.array_split(rows, 2), strict=True):
        header = "time_s,force_n,accel_mps2,speed_mps"
        np.savetxt(folder / f"logs/{name}.csv", half, "%.3f", ",", header=header, comments="")
    tickets = "time_s,mass_kg\n20,15000\n55,41500\n140,15.2\n99999,20000\n"
    (folder / "tickets.csv").write_text(tickets)
    return folder


def truckagent(folder, *arguments):
    command = [sys.executable, "-m", "truckagent", *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    return done


def test_a_folder_with_tickets_as_json_csv_and_a_report(folder):
    options = "--tickets tickets.csv --tare-kg 15000 --limit-kg 40000 --csv l.csv --report l.html"
    result = json.loads(truckagent(folder, "loads", "logs", "--json", *options.split()).stdout)
    loads, tickets = result["loads"], result["tickets"]
    assert [load["from_s"] for load in loads] == pytest.approx([0, 60, 120, 180, 240], abs=0.2)
    assert loads[0]["from_time"] == "2027-04-03T07:00:00Z"
    assert [load["ticket_kg"] for load in loads] == [15_000, 41_500, None, None, None]
    assert loads[0]["mass_kg"] == pytest.approx(15_750, rel=0.01)
    assert [load["mass_kg"] for load in loads[2:]] == pytest.approx(MASSES_KG[2:], rel=0.015)
    assert [load["limit"] for load in loads] == ["under", "over", "under", "close", "under"]
    assert loads[1]["payload_kg"] == 26_500
    assert [ticket["state"] for ticket in tickets] == ["learned"] * 2 + ["questioned"] * 2
    assert result["track_record"]["compared"] == 2
    with (folder / "l.csv").open() as file:
        assert [float(row["mass_kg"]) for row in csv.DictReader(file)] == [
            load["mass_kg"] for load in loads
        ]
    assert "1 over the limit, 1 too close to tell" in (folder / "l.html").read_text()


def test_the_table_has_a_row_for_each_load(folder):
    lines = truckagent(folder, "loads", "logs/a.csv", "logs/b.csv").stdout.splitlines()
    assert [line.split()[:2] for line in lines[1:6]] == [
        [f"{n + 1}", f"0:0{n}:00"] for n in range(5)
    ]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("loads --tickets tickets.csv", "is for a recording"),
        ("loads logs --tickets tickets.csv --csv tickets.csv", "one of the inputs"),
        ("loads logs --tare-kg 15", "--tare-kg: expected"),
        ("ticket heavy", "expected the gross mass"),
    ],
)
def test_wrong_usage(folder, arguments, words):
    done = truckagent(folder, *arguments.split())
    assert done.returncode == 2
    assert words in done.stderr


def test_tickets_of_trips_before_and_after_the_recording_teach_nothing(folder):
    rows = [(-900, 15_400), (-30, 15_000), (260, 16_000), (900, 16_300)]
    lines = [f"{START_S + at_s},T7,{kg}" for at_s, kg in rows] + [f"{START_S + 80},T8,40000"]
    (folder / "month.csv").write_text("\n".join(["Timestamp,Truck,Gross", *lines]))
    options = "--tickets month.csv --vehicle T7 --json"
    loads = json.loads(truckagent(folder, "loads", "logs", *options.split()).stdout)["loads"]
    assert [load["ticket_kg"] for load in loads] == [15_000, None, None, None, 16_000]
    assert loads[0]["vehicle"] == "T7"
