import time

import pytest

from truckagent.errors import InputError
from truckagent.ledger import sheet
from truckagent.ledger.export import TicketFile

START_S = 1_806_735_600.0  # 2027-04-03 07:00 UTC, which is 09:00 in Berlin


@pytest.fixture(autouse=True)
def berlin(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def opened(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "tickets.csv").write_text(text, encoding)
    return TicketFile(tmp_path / "tickets.csv", **options)


def read(tmp_path, text, start_s=START_S, **options):
    entries = opened(tmp_path, text, **options).tickets(start_s)
    return [(entry.time_s - start_s, round(entry.mass.kg)) for entry in entries]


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
        ("time_s,Gross (t)\n5,1e308\n", 0, "line 2: gross_t: expected the gross mass"),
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


@pytest.mark.parametrize(
    ("headings", "weights"),
    [
        ("Ticket,GVW", "17411,38200"),
        ("Gross,Tare,Weight (kg)", "38200,15000,23200"),
        ("Tare,Mass (kg),GrossWeight", "15000,23200,38200"),
        ("Weight,Tare,Net", "38200,15000,23200"),
        ("Tare (t),Net (kg)", "15.0,23200"),
        ("Gross,GVW,Tare,Net", "38200,44000,15000,23200"),
        ("mass_kg,tare_kg", "38200,15000"),
        ("Gross (lbs)", '"84,217"'),
        ("GrossLbs", "84217"),
        ("Gross (t),Gross (kg)", "38,38200"),
        ("Gross,Tare,Net (lb)", "84217,33000,51217"),
        ("Gross,Tare,Net Tons", "84217,33000,25.61"),
        ("Gross,Unit", "38.2,t"),
        ("Gross", "84217 lb"),
        ("Gross (#)", "84217"),
        ("Gross,Measure", "84217,lb"),
        ("Gross,", "84217,lb"),
        ("Net,Net Unit,Gross,Gross Unit", "23.2,t,84217,lb"),
        ("Gross (Mg)", "38.2"),
        ("Gross weight in tonnes", '"38,200"'),
        ("Brutto [kg],Tara [kg],Netto [kg]", "38.200,15.000,23.200"),
        ("1st Weight,2nd Weight,Net", "38200,15000,23200"),
        ("Axle 1 (kg),Axle 2 (kg),Total (kg)", "8200,30000,38200"),
        ("Customer,Gross", "Total Energies,38200"),
    ],
)
def test_the_gross_is_found_among_other_weights(tmp_path, headings, weights):
    assert read(tmp_path, f"{headings},time\n{weights},2027-04-03 09:05\n") == [(300, 38_200)]


@pytest.mark.parametrize(
    ("headings", "times"),
    [
        ("time_utc", "2027-04-03 07:05"),
        ("Time (UTC),Time (local)", "2027-04-03 07:05,2027-04-03 09:05"),
        ("time", "2027-04-03 08:05 CET"),
        ("time", "2027-04-03 09:05 CEST"),
        ("time", "2027-04-03 08:05 UTC+1"),
        ("time", "2027-04-03 03:05 America/New_York"),
        ("time", "09:05:00 03/04/2027"),
        ("time", "09:05 03.04.2027"),
        ("time", "09:05 2027-04-03"),
        ("time", "Sat Apr 3 09:05:00 CEST 2027"),
        ("time", "03-APR-27 09.05.00"),
        ("time", "20270403T070500Z"),
        ("Time,Date", "9:05 am,4/3/2027"),
        ("Datum,Uhrzeit", "03.04.27,09.05"),
        ("Date,Time", "2027-04-03 00:00:00,0905"),
        ("Date,Time", "46480,0.378472222"),
        ("Date,Time In,Time Out", "2027-04-03,09:01,09:05"),
        ("Date,Time In,Time Out", "2027-04-03,09:05,"),
        ("Date,In,Out", "2027-04-03,09:01,09:05"),
        ("Tare Time,Gross Time", ",2027-04-03 09:05"),
        ("timestamp", "1806735900000"),
        ("time", "20270403090500"),
        ("time", "03/04/2027-09:05"),
        ("UTC Time", "2027-04-03 07:05"),
        ("Local Time", "2027-04-03 09:05"),
        ("Time (UTC-5)", "2027-04-03 02:05"),
        ("Time,Time Zone", "2027-04-03 08:05,CET"),
        ("Time,UTC offset", "2027-04-03 02:05,-05:00"),
        ("Date,Arrived,Departed", "2027-04-03,09:01,09:05"),
        ("Date,Start Time,End Time", "2027-04-03,09:01,09:05"),
    ],
)
def test_times_as_exports_write_them(tmp_path, headings, times):
    assert read(tmp_path, f"{headings},Gross\n{times},38200\n") == [(300, 38_200)]


@pytest.mark.parametrize(
    ("text", "words", "answer"),
    [
        ("time_s,Tare,Weight\n300,15000,38200\n", "Tare or Weight", {"columns": ["gross=weight"]}),
        ("time_s,GVW,Weight\n300,44000,38200\n", "GVW or Weight", {"columns": ["gross=Weight"]}),
        ("time_s,Gross,Weight\n300,1250,38200\n", "Gross or Weight", {"columns": ["gross=Weight"]}),
        ("time_s,Ticket,W\n300,17411,38200\n", "the gross: W", {"columns": ["gross=W"]}),
        ("time_s,Net\n300,38200\n", "the gross: Net", {"columns": ["gross=Net"]}),
        ("At,Gross\n09:05,38200\n", "--ticket-column", {"columns": ["time=At"]}),
        ("Date,At,Gross\n3.4.2027,09:05,38200\n", "the time: At", {"columns": ["time=At"]}),
        ("time_s,GVW,W\n300,44000,38200\n", "GVW or W", {"columns": ["gross=W"]}),
        *(
            (f"time_s,{name},Gross\n300,7,38200\n9,12,15000\n", "12, 7; say", {"vehicle": "007"})
            for name in ("Equipment", "Customer Vehicle", "Haulier Reg", "VIN")
        ),
        ("time_s,Truck,Gross\n300,70,38200\n9,7.0,15000\n", "7.0, 70; say", {"vehicle": "70"}),
        ("time_s,Gross\n300,38.2\n", "--ticket-unit", {"unit": "t"}),
        ("time_s,Gross (tons)\n300,42.108\n", "'tons' is in doubt", {"unit": "short_ton"}),
        ("time_s,Asset,Gross\n300,Ann,38200\n9,Bob,15000\n", "Ann, Bob", {"vehicle": "ann"}),
        ("time_s,Unit,Gross\n300,07,38200\n9,12,15000\n", "07, 12; say", {"vehicle": "07"}),
        (
            "time_s,Wagen,Gross\n300,K 7,38200\n9,K 12,15000\n99,K 12,30000\n",
            "the vehicle: Wagen",
            {"vehicle": "k7"},
        ),
    ],
)
def test_a_doubt_is_asked_about_and_an_option_settles_it(tmp_path, text, words, answer):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)
    assert read(tmp_path, text, **answer) == [(300, 38_200)]


def test_too_many_rows_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="more than 2 rows"):
        opened(tmp_path, "time_s,mass_kg\n" + "5,38200\n" * 3)


def test_serial_numbers_alone_are_no_masses(tmp_path):
    assert read(tmp_path, "time_s,ticket\n5,15000\n300,38200\n") == [(5, 15_000), (300, 38_200)]
    with pytest.raises(InputError, match="which column is the gross"):
        read(tmp_path, "time_s,ticket\n5,17411\n300,17412\n")


FLEET = """North Quarry,All weights in lbs
Ticket No,Date,Time,Reg,Status,Gross,Tare
501,13/03/2027,09:01,AB 12 CDE,,heavy,33000
502,03/04/2027,09:05,XY-34-ZZZ,,84217,33000
502,03/04/2027,09:05,XY-34-ZZZ,,84217,33000
503,03/04/2027,09:15,xy34zzz,VOID,80000,33000
504,03/04/2027,09:25,XY34 ZZZ,,,33000
505,04/03/2027,09:35,XY34 ZZZ,,70000,33000
Total,,,,,318434,
Printed on 4 April 2027
"""


def test_one_truck_is_picked_from_a_fleet_and_all_that_is_left_out_is_told(tmp_path):
    file = opened(tmp_path, FLEET, vehicle="XY34ZZZ")
    march, april = file.tickets(START_S)
    assert (april.time_s - START_S, april.mass, april.reference) == (300, (84_217, "lb"), "502")
    assert march.time_s == START_S - 30 * 86_400 + 3600 + 35 * 60  # in winter time
    assert [note.removeprefix("tickets.csv: left out ") for note in file.notes] == [
        "1 row that is not for XY34ZZZ",
        "as void: line 6",
        "as a total: line 9",
        "as a remark: line 10",
        "as having no gross mass: line 7",
        "tickets.csv: times were read as local time (CET)",
    ]


@pytest.mark.parametrize("vehicle", [None, "XY34"])
def test_a_fleet_teaches_nothing_until_the_truck_is_named(tmp_path, vehicle):
    with pytest.raises(InputError, match=r"AB 12 CDE, XY-34-ZZZ.*--vehicle"):
        opened(tmp_path, FLEET, vehicle=vehicle)


def test_dates_that_fit_either_way_are_not_guessed(tmp_path):
    with pytest.raises(InputError, match="day first and with the month first"):
        read(tmp_path, "time,mass_kg\n03/04/2027 09:05,38200\n04/03/2027 09:35,15000\n")


@pytest.mark.parametrize(
    ("time", "words"), [("2027-10-31 02:30", "two times"), ("2027-10-31 04:30 IST", "time zone")]
)
def test_a_time_that_may_be_two_is_refused(tmp_path, time, words):
    with pytest.raises(InputError, match=f"line 2: .*{words}"):
        read(tmp_path, f"time,mass_kg\n{time},38200\n", START_S + 210 * 86_400)


def test_weights_in_and_out_are_two_tickets_even_across_midnight(tmp_path):
    text = (
        "No.,Docket,Date,Time In,Time Out,Weight In,Weight Out\n1,7,3.4.2027,23:55,0:10,38200,15000"
    )
    entries = opened(tmp_path, text).tickets(START_S)
    assert [(one.time_s - START_S, one.mass.kg, one.reference) for one in entries] == [
        (53_700, 38_200, "7"),
        (54_600, 15_000, "7/2"),
    ]


def test_a_tare_is_a_ticket_only_with_a_time_of_its_own(tmp_path):
    row = "\n2027-04-03,09:01,09:05,15000,38200"
    (gross,) = opened(tmp_path, "Date,Time In,Time Out,Tare,Gross" + row).tickets(START_S)
    assert (gross.time_in_s - START_S, gross.time_s - START_S) == (60, 300)
    assert read(tmp_path, "Date,Tare Time,Gross Time,Tare,Gross" + row) == [
        (60, 15_000),
        (300, 38_200),
    ]


@pytest.mark.parametrize("text", ["time_s,mass_kg\n300,38200\n", "time,mass_kg\n09:05,38200\n"])
def test_a_truck_at_work_needs_dates(tmp_path, text):
    with pytest.raises(InputError, match=r"line 2: .*at work needs"):
        opened(tmp_path, text).tickets_until(START_S + 600)


def test_a_file_that_has_lost_its_vehicles_is_not_taken_for_one_truck(tmp_path):
    text = "time_s,Truck,Gross\n300,,38200\n"
    with pytest.raises(InputError, match="the vehicles are missing"):
        read(tmp_path, text, vehicle="T7")
    assert read(tmp_path, text, vehicle="T7", columns=["vehicle="]) == [(300, 38_200)]


def test_a_truck_is_found_by_its_name_under_any_heading(tmp_path):
    text = "time_s,Carrier,Gross\n300,AB12 CDE,38200\n9,XY34 ZZZ,15000\n"
    assert read(tmp_path, text, vehicle="AB12CDE") == [(300, 38_200)]


@pytest.mark.parametrize("kinds", ["Gross,Tare,Net", "G,T,N", "Gross wt,Tare wt,Net weight"])
def test_of_a_row_for_each_weight_only_the_gross_is_taken(tmp_path, kinds):
    text = "time_s,Weight,Kind\n300,38200,{}\n300,15000,{}\n300,23200,{}\n"
    text = text.format(*kinds.split(","))
    assert read(tmp_path, text) == [(300, 38_200)]
