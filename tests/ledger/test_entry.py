import time

import pytest

from truckagent.errors import InputError
from truckagent.ledger.entry import TicketFile, checked_ticket, typed_mass_kg

START_S = 1_806_735_600.0  # 2027-04-03 07:00 UTC, which is 09:00 in Berlin


@pytest.fixture(autouse=True)
def berlin(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def read(tmp_path, text, start_s=START_S, encoding="utf-8"):
    (tmp_path / "tickets.csv").write_text(text, encoding)
    return [
        (at_s - start_s, kg) for at_s, kg in TicketFile(tmp_path / "tickets.csv").tickets(start_s)
    ]


@pytest.mark.parametrize(
    "text",
    [
        "time_s,mass_kg\n300,38200\n",
        "time,mass_kg\n2027-04-03T07:05:00Z,38200\n",
        "time,mass_kg\n2027-04-03 09:05,38200\n",
        "time,mass_kg\n2027-04-03 02:05:00-05:00,38200\n",
        'time,mass_kg\n03/04/2027 09:05,"38,200"\n',
        "time,mass_kg\n4/3/27 9:05 AM,38200 kg\n",
        "time,mass_kg\n3 April 2027 09:05,38200\n",
        "time,mass_kg\n09:05,38200\n",
        "time,mass\n,t\n46480.378472222,38.2\n",
        "time,mass_kg\n1806735900,38200\n",
        "Quarry\r\n\r\nDate;Time;Gross (t);Driver\r\n03.04.2027;09:05;38,2;X\r\nTotal;;38,2;\r\n",
        "time;mass_kg\n03.04.2027 09:05;38.200\n",
    ],
)
def test_files_as_people_write_them(tmp_path, text):
    assert read(tmp_path, text, encoding="utf-16") == [(300, pytest.approx(38_200))]


@pytest.mark.parametrize(
    ("text", "start_s", "words"),
    [
        ("time_s,mass_kg\n1,38200\n5,heavy\n", 0, "line 3: mass_kg: expected a number"),
        ("time_s,mass_kg\n5,\n", 0, "line 2: mass_kg: expected the gross mass"),
        ("time_s,mass_kg\n,38200\n", 0, "line 2: time_s: it is empty"),
        ("time,mass_kg\n2027-04-03,38200\n", START_S, "line 2: time: expected a date and time"),
        ("time,mass_kg\n2027-13-03 09:05,38200\n", START_S, "line 2: time: expected a date"),
        ("time,mass_kg\n2027-04-03 09:05,38200\n", 12.0, "the recording has no dates"),
        ("when,net\n1,2\n", 0, "no header row"),
    ],
)
def test_a_bad_file_is_refused_with_its_place_and_cause(tmp_path, text, start_s, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text, start_s)


@pytest.mark.parametrize("text", ["38200", "38,200", "38 200 kg", "38.2t", "38,2 t", "38200.0"])
def test_a_typed_mass(text):
    assert typed_mass_kg(text) == pytest.approx(38_200)


@pytest.mark.parametrize("text", ["", "nan", "0", "-5", "3e4x", "1.2.3"])
def test_what_is_no_mass(text):
    with pytest.raises(ValueError, match="gross mass in kg"):
        typed_mass_kg(text)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"mass_kg": True},
        {"mass_kg": "38200"},
        {"mass_kg": float("nan")},
        {"mass_kg": 10**400},
        {"mass_kg": 3e4, "load": "a-1", "time_s": 5},
        {"mass_kg": 3e4, "withdraw": 1},
    ],
)
def test_a_malformed_request(keys):
    with pytest.raises(ValueError):
        checked_ticket(keys)
