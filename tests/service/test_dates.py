"""Loads keep their dates on a computer without a real-time clock."""

import pytest

from tests.service.office import MORNING_S, Office
from truckagent.frame import Frame

HOUR_S = 3600
# A real truck's TD. Its logger had the 11th, a little before 08:26.
TD = bytes.fromhex("4C1A080C2A207D7E")
TD_S = 1_512_980_779.0  # 2017-12-11 08:26:19 UTC


@pytest.fixture
def office(tmp_path, monkeypatch):
    return Office(tmp_path, monkeypatch)


def begins_s(loads):
    return [load["from_s"] - MORNING_S for load in loads]


@pytest.mark.parametrize("woke_s", [MORNING_S + 100, MORNING_S - 5 * HOUR_S, 12.0])
def test_setting_the_clock_dates_only_this_boots_loads_anew(office, woke_s):
    office.drive(15_000).stand().drive(38_000).stand().reboot(woke_s)
    office.stand().drive(20_000).stand().drive(30_000).stand()
    office.set_clock(MORNING_S + 15 * HOUR_S + 70)
    expected = pytest.approx([0, 30, 15 * HOUR_S + 10, 15 * HOUR_S + 40], abs=0.1)
    assert begins_s(office.loads) == expected
    assert begins_s(office.books.listing()["loads"]) == expected
    for mass_kg, at_s, load in ((38_000, 40, 1), (20_000, 15 * HOUR_S + 20, 2)):
        ticket = office.ticket(mass_kg, time_s=MORNING_S + at_s)
        assert (ticket["state"], ticket["load"]) == ("learned", office.loads[load]["id"])
        assert ticket["time_s"] == pytest.approx(MORNING_S + at_s, abs=0.1)
    assert begins_s(office.reboot(12.0).books.listing()["loads"]) == expected


def test_a_clock_that_shows_a_time_before_the_last_load_is_called_unset(office):
    office.drive(15_000).stand().reboot(MORNING_S - HOUR_S).drive(38_000)
    assert [load["clock"] for load in office.loads] == ["system", "unset"]
    assert office.ticket(38_000, age_s=5)["load"] == office.loads[1]["id"]


def test_a_ticket_given_while_parked_is_not_after_the_next_boot(office):
    office.drive(15_000).stand(500).ticket(15_000)
    office.reboot(MORNING_S).drive(38_000)
    (ticket,) = office.books.listing()["tickets"]
    assert (ticket["load"], ticket["time_s"]) == (office.loads[0]["id"], MORNING_S + 520)


def hear(office, data):
    office.weighing.bus.receive(Frame(office.day.now_s, 0x18FEE6EE, data))
    return office.settle().status


@pytest.mark.parametrize("woke_s", [12.0, TD_S - 15 * HOUR_S])
def test_the_truck_tells_the_date(office, woke_s):
    status = hear(office.reboot(woke_s).drive(38_000), TD)
    assert (status["clock"], status["time_s"]) == ("bus", TD_S)
    assert office.loads[0]["from_time"] == "2017-12-11T08:25:59Z"
    assert office.set_clock(TD_S + 90).loads[0]["from_time"] == "2017-12-11T08:27:29Z"


@pytest.mark.parametrize(
    ("behind_s", "data"),
    [
        (-5 * HOUR_S, TD),
        (200, TD),
        (HOUR_S, TD),
        (9.5 * HOUR_S, TD[:6] + b"\xff\xfa"),
        (15 * HOUR_S, b"\xff" * 8),
        (15 * HOUR_S, bytes(8)),
    ],
    ids=["truck behind", "minutes", "its own zone", "local time", "not available", "never set"],
)
def test_a_truck_does_not_overrule_a_clock_that_may_be_right(office, behind_s, data):
    assert hear(office.reboot(TD_S - behind_s), data)["time_s"] == TD_S - behind_s


def test_nor_one_that_is_synchronized(office):
    (office.folder / "synchronized").touch()
    assert hear(office.reboot(TD_S - 15 * HOUR_S), TD)["clock"] != "bus"
