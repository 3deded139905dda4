import json

from tests.trucks import demo_drive
from truckagent import resources


def test_a_dated_ticket_finds_its_load_in_a_file_that_counts_from_its_header(cli, tmp_path):
    lines = ["date Mon Mar 01 10:00:00.000 am 2027", "base hex  timestamps absolute"]
    lines += [
        f"{time_s:.6f} 1 {can_id:X}x Rx d {len(data)} {data.hex(' ').upper()}"
        for time_s, can_id, data in demo_drive(27_000)
    ]
    (tmp_path / "drive.asc").write_text("\n".join(lines) + "\n")
    (tmp_path / "t.csv").write_text("time,mass_kg\n2027-03-01 10:00:15,27000\n")
    options = ("--calibration", resources.SIMULATED_CALIBRATION, "--tickets", "t.csv", "--json")
    code, out, err = cli("loads", "drive.asc", *options)
    assert code == 0, err
    (load,) = json.loads(out)["loads"]
    assert load["ticket_kg"] == 27_000
    assert load["from_time"].startswith("2027-0")
