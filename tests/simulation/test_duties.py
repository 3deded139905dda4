"""Whole shifts: their loads, their driving, and `truckagent simulate --duty`."""

import json
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from pytest import approx

from truckagent.cli.simulate import DutyName
from truckagent.simulation.duties import DUTIES
from truckagent.study.shift import duty_shift


@pytest.fixture
def short(monkeypatch):
    """Every duty with a minute of driving a load at most."""
    for name, duty in DUTIES.items():
        monkeypatch.setitem(DUTIES, name, replace(duty, driving_s=min(60.0, duty.driving_s)))


def loads_of(name, count):
    masses_kg, empty = np.array(DUTIES[name].masses_kg(15_000, count, 0)).T
    return masses_kg, empty == 1


def test_the_command_offers_every_duty():
    assert set(DutyName) == set(DUTIES)
    with pytest.raises(ValueError, match="name must be one of town"):
        duty_shift("harbour", 0)


def test_a_haulier_carries_full_loads_and_part_loads_and_often_returns_empty():
    masses_kg, empty = loads_of("town", 300)
    assert 0.35 < empty.mean() < 0.5
    assert 250 < abs(masses_kg[empty] - 15_000).max() <= 300
    assert 16_500 <= masses_kg[~empty].min() < 18_000
    assert masses_kg.max() > 43_000


def test_on_deliveries_the_truck_is_never_empty():
    masses_kg, empty = loads_of("deliveries", 300)
    assert not empty.any()
    assert 16_500 <= masses_kg.min() < 17_000
    assert abs(np.diff(masses_kg)).min() >= 1500


def test_a_bin_round_grows_at_every_stop_until_it_is_tipped():
    masses_kg, empty = loads_of("bins", 300)
    added_kg = np.diff(masses_kg)[~empty[1:]]
    assert (added_kg.min(), added_kg.max()) == approx((60, 300), abs=10)
    assert masses_kg[:-1][empty[1:]].min() > 25_000


def test_the_seed_alone_chooses_a_shift():
    first, again, other = (list(islice(duty_shift("town", seed), 2000)) for seed in (1, 1, 2))
    assert first == again != other
    assert duty_shift("town", 1, loads=24).hauls[:8] == duty_shift("town", 1).hauls


@pytest.mark.parametrize("name", DUTIES)
def test_each_load_is_driven_at_its_mass_and_changed_at_a_standstill(short, name):
    shift, duty = duty_shift(name, 2, loads=2), DUTIES[name]
    truck = shift.truck
    time_s, speed_mps, mass_kg, cruise = np.array(
        [
            (truck.time_s, truck.speed_mps, truck.mass_kg, truck.controls.cruise)
            for _ in shift.steps()
        ]
    ).T
    for haul, (from_s, until_s), ticket in zip(
        shift.hauls, shift.spans_s, shift.tickets(), strict=True
    ):
        during = (time_s > from_s) & (time_s <= until_s)
        assert set(mass_kg[during]) == {haul.mass_kg}
        assert (speed_mps[during] > 0).sum() / 100 > 0.85 * duty.driving_s
        assert from_s < ticket[0] < until_s
        assert ticket[1] == approx(haul.mass_kg, abs=80)
    loading = (time_s >= shift.spans_s[0][1]) & (time_s <= shift.spans_s[1][0])
    assert loading.sum() / 100 >= duty.loading_s[0]
    assert not speed_mps[loading].any()
    assert duty.pace_mps[0] < speed_mps.max() < duty.pace_mps[1] + 4
    assert cruise.any() == duty.cruise


def test_a_duty_is_recorded_with_its_truth_and_four_tickets(cli, tmp_path):
    arguments = "simulate --duty bins --loads 5 --fms --log round.log.gz --mass-kg 12000 --json"
    code, out, _err = cli(*arguments.split())
    assert (code, json.loads(out)["loads"]) == (0, 5)
    truth, tickets = (
        np.genfromtxt(tmp_path / f"round.{kind}.csv", delimiter=",", names=True)
        for kind in ("truth", "tickets")
    )
    assert truth["mass_kg"][0] == approx(12_000, abs=300)
    assert truth["until_s"][-1] == json.loads(out)["time_s"]
    assert tickets["mass_kg"] == approx(truth["mass_kg"][:4], abs=80)
    assert list(np.searchsorted(truth["until_s"], tickets["time_s"])) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--duty town", "--duty needs --log"),
        ("--duty town --log a.log --drive route", "takes no --drive"),
        ("--duty town --log a.log --mass-kg 30000", "from 3,000 to 25,000"),
        ("--duty town --log a.log --day rain", "--day: expected"),
        ("--duty town --log .", "needs a file"),
        ("--duty town --log real.log", "real.tickets.csv: exists"),
        ("--loads 3 --log a.log", "--loads needs --duty"),
    ],
)
def test_wrong_usage_writes_nothing(cli, tmp_path, arguments, message):
    tickets = tmp_path / "real.tickets.csv"
    tickets.write_text("time_s,mass_kg\n")
    code, _out, err = cli("simulate", *arguments.split())
    assert (code, list(tmp_path.iterdir())) == (2, [tickets])
    assert tickets.read_text() == "time_s,mass_kg\n"
    assert message in err
