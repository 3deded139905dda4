"""The reports on a shift and on a fleet, and what they are made from."""

import csv
import gzip
import json
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from tests.ledger.records import ticket_for, weighed
from tests.reports.helper import HOSTILE, Report, write_table
from tests.reports.test_browser import CHROMIUM, chromium, probed
from truckagent.ledger.store import Ledger

ONE, TWO = "0a1b2c3d", "4e5f6a7b"
SHIFT = [
    weighed(1, 15_200, 15_120, ONE),  # empty, with a ticket
    weighed(2, 39_000, 40_400, ONE),
    weighed(3, 14_700, None, ONE),  # empty, and below the tare
    weighed(4, 39_800.4, None, ONE),
    weighed(5, 24_000, None, ONE, error=0.5),
    weighed(6, 16_000, None, ONE, start_mass_kg=42_000, limit="over"),  # drained on the way
    weighed(7, 30_000.4, None, ONE, finished=False),
]
SHIFT_KG = 25_400 + 24_800 + 27_000 + 15_000
TICKETS = [
    ticket_for(SHIFT[0], 1),
    ticket_for(SHIFT[1], 2, ticket_kg=40_040),
    ticket_for(SHIFT[1], 3),
    ticket_for(SHIFT[3], 4, ticket_kg=87_700, state="questioned", reason="it looks like pounds"),
]
OTHER = [weighed(1, 35_700, 35_000, TWO, error=0.03), weighed(2, 41_500, None, TWO)]


@pytest.fixture
def ledgers(cli, tmp_path):
    Ledger(tmp_path / "t1/state").write(ONE, SHIFT, TICKETS)
    Ledger(tmp_path, "t2.sqlite").write(TWO, OTHER, [])
    config = '[service]\nstate_dir = "state"\nsocket = "none"\n[mqtt]\nvehicle = "t1"\n'
    (tmp_path / "t1/agent.toml").write_text(config)


def test_a_long_ledger_does_not_slow_its_report_much(cli, tmp_path):
    def seconds(count):
        loads = [weighed(k, 15_000 + k % 2 * 24_000, None, ONE) for k in range(1, count + 1)]
        Ledger(tmp_path, name := f"{count}.sqlite").write(ONE, loads, [])
        began_s = time.process_time()
        assert cli("loads", name, "--report", "r.html")[0] == 0
        return time.process_time() - began_s

    seconds(2)  # for the imports
    assert seconds(2000) < 12 * seconds(20)


def listed(cli, *arguments):
    code, out, err = cli("loads", *arguments, "--json")
    assert code == 0, err
    return json.loads(out)


def rows(path):
    """Of each table: the cells' texts, without their small print."""
    text = re.sub(" <small>.*?</small>", "", Path(path).read_text(), flags=re.S)
    return [
        [re.findall("<td.*?>(.*?)</td>", row) for row in re.findall("<tr.*?</tr>", table, re.S)[1:]]
        for table in re.findall("<table>.*?</table>", text, re.S)
    ]


def saved(*loads, vehicle="t1", first=1):
    return "".join(
        f"truckagent/{vehicle}/load {json.dumps(load | {'revision': revision})}\n"
        for revision, load in enumerate(loads, first)
    )


def test_the_shift_report_adds_up(cli, ledgers):
    assert cli("loads", "--config", "t1/agent.toml", "--report", "r.html")[0] == 0
    facts = Report(Path("r.html")).facts
    assert facts.items() >= {"Laden": "4", "Empty": "2", "Payload": "92.2 t"}.items()
    assert (facts["Tare"], facts["Limit"]) == ("15,000 kg", "40,000 kg")
    assert facts["Haulage"] == f"{12.3 * (25.4 + 24.8 + (27 + 1) / 2 + 15):.0f} t km"
    (*loads, total), tickets = rows("r.html")
    payloads = ["empty", "25,400", "empty", "24,800", "unclear", "27,000", "15,000"]
    assert [row[4] for row in loads] == payloads
    assert [row[5] for row in loads] == [
        "under",
        "OVER",
        "under",
        "close",
        "under",
        "OVER",
        "under",
    ]
    assert (total[2], total[4]) == ("86.1", f"{SHIFT_KG:,}")
    assert [row[4] for row in tickets] == ["learned", "replaced", "learned", "questioned"]


@pytest.mark.parametrize(
    ("limit_kg", "words", "tone"), [(16_000, "OVER the limit", "bad"), (30_000, "Under the", None)]
)
def test_a_runs_report_tells_of_the_limit(cli, tmp_path, limit_kg, words, tone):
    (tmp_path / "c.toml").write_text(f"[vehicle]\ntare_kg = 9000\nlegal_limit_kg = {limit_kg}\n")
    write_table(tmp_path / "drive.csv")
    cli("estimate", "drive.csv", "--config", "c.toml", "--report", "r.html")
    report = Report(tmp_path / "r.html")
    assert words in report.text and report.facts["Tare"] == "9,000 kg"
    assert (("class", "verdict bad") in report.attributes) == (tone == "bad")


def test_one_report_from_several_ledgers(cli, ledgers):
    listing = listed(cli, "t1", "t2.sqlite", "--report", "r.html", "--csv", "r.csv")
    assert listing["totals"]["payload_kg"] == SHIFT_KG + 46_500
    # By hand: 2 % of 39,800, of 42,000, of 30,000 and of 41,500.
    assert listing["totals"]["payload_interval_kg"][1] == SHIFT_KG + 46_500 + 796 + 840 + 600 + 830
    hauled, record, overloads = rows("r.html")
    assert hauled == [
        ["t1", "7", "86.1", "92,200", "2"],
        ["t2", "2", "24.6", "46,500", "1"],
        ["total", "9", "110.7", "138,700", "3"],
    ]
    assert record == [["t1", "2", "1", "-1.5 %", "2.5 %"], ["t2", "1", "1", "+2.0 %", "2.0 %"]]
    assert [(row[0], row[4]) for row in overloads] == [
        ("t1", "400"),
        ("t2", "1,500"),
        ("t1", "2,000"),
    ]
    with Path("r.csv").open() as file:
        assert [row["vehicle"] for row in csv.DictReader(file)].count("t2") == 2
    assert cli("loads", "t1", "t2.sqlite")[1].splitlines()[3].split()[:5] == [
        *("total", "9", "6", "110.7", "138,700")
    ]


def test_saved_messages_give_what_the_ledgers_give_however_they_came(cli, ledgers):
    early = weighed(2, 38_000, None, ONE, finished=False)
    part = weighed(8, 30_000, None, ONE, finished=False)
    void = part | {"mass_kg": None, "interval_kg": None, "status": "none", "retracted": True}
    lines = saved(early, SHIFT[1] | {"ticket_kg": 40_040}, *SHIFT, part, void).splitlines(True)
    others = (
        'truckagent/t1/online true\ntruckagent/t1/mass {"mass_kg": 1}\ntruckagent/t1/ticket {"x\n'
    )
    Path("m.txt").write_text(others + "".join(2 * lines[::-1]) + saved(*OTHER, vehicle="t2"))
    from_messages, from_ledgers = listed(cli, "m.txt"), listed(cli, "t1", "t2.sqlite")
    assert (from_messages["vehicles"], from_messages["notes"]) == (from_ledgers["vehicles"], [])
    # The same loads again, in a copy whose name says nothing of its truck.
    shutil.copy("t1/state/ledger.sqlite", "backup.sqlite")
    assert listed(cli, "backup.sqlite", "m.txt")["vehicles"] == from_ledgers["vehicles"]


def wrapped(payload):
    return json.dumps({"tst": "x", "topic": "truckagent/t2/load", "qos": 1, "payload": payload})


@pytest.mark.parametrize(
    "content",
    [
        "\n".join(json.dumps(load | {"vehicle": "t2"}) for load in OTHER).encode(),
        "\n".join(wrapped(load) for load in OTHER).encode(),
        "\n".join(wrapped(json.dumps(load)) for load in OTHER).encode(),
        json.dumps([load | {"vehicle": "t2"} for load in OTHER], indent=2).encode("utf-8-sig"),
        json.dumps({"loads": [load | {"vehicle": "t2"} for load in OTHER]}).encode(),
        saved(*OTHER, vehicle="t2").replace("\n", "\r\n").encode("utf-16"),
        saved(*OTHER, vehicle="t2").replace("truckagent/", "2027-03-01T08:00 fleet/").encode(),
        gzip.compress(saved(*OTHER, vehicle="t2").encode()),
        saved(*(load | {"mass_kg": str(load["mass_kg"])} for load in OTHER), vehicle="t2").encode(),
    ],
    ids=["lines", "%J", "%j", "array", "loads --json", "PowerShell", "stamped", "gzip", "text"],
)
def test_messages_as_offices_save_them(cli, content):
    Path("saved").write_bytes(content)
    listing = listed(cli, "saved")
    assert [(one["vehicle"], one["payload_kg"]) for one in listing["vehicles"]] == [("t2", 46_500)]
    assert not listing["notes"]


def test_what_cannot_be_read_is_named_and_costs_no_other_load(cli):
    cut, bad = saved(SHIFT[0])[:90], saved(SHIFT[2] | {"mass_kg": "heavy"})
    Path("m.txt").write_text(saved(SHIFT[3]) + cut + saved(SHIFT[1]) + bad)
    listing = listed(cli, "m.txt", "--report", "r.html")
    assert [load["id"] for load in listing["loads"]] == [f"{ONE}-2", f"{ONE}-4"]
    assert "m.txt: line 2 cannot be read" in listing["notes"][0]
    assert "m.txt: line 3 is left out: mass_kg" in listing["notes"][1]
    assert "line 2 cannot be read" in Report(Path("r.html")).text
    Path("m.txt").write_text(bad)
    assert cli("loads", "m.txt")[0] == 2


def test_two_trucks_with_the_same_ids_and_two_recordings_of_one(cli):
    for name, day in (("t1", 0), ("t2", 0), ("t2", 1)):
        times = dict.fromkeys(("from_time", "until_time"), f"2027-03-0{day + 1}T08:00:00Z")
        load = weighed(1, 30_000, id="1", from_s=0.0, until_s=9.0, vehicle=name, **times)
        Path(f"{name}-{day}.json").write_text(json.dumps({"loads": [load], "tickets": []}))
    assert [one["loads"] for one in listed(cli, ".")["vehicles"]] == [1, 2]
    assert [one["loads"] for one in listed(cli, ".", "--since", "2027-03-02")["vehicles"]] == [0, 1]


def test_one_truck_of_a_fleet(cli, ledgers):
    listing = listed(cli, "t1", "t2.sqlite", "--vehicle", "T2", "--report", "r.html")
    assert (listing["totals"]["payload_kg"], listing["tickets"]) == (46_500, [])
    assert Report(Path("r.html")).within("h1") == ["Shift report"]
    assert "found no 't3' among t1, t2" in cli("loads", "t1", "t2.sqlite", "--vehicle", "t3")[2]


def test_another_limit_leaves_each_trucks_tare(cli, ledgers):
    totals = listed(cli, "t1", "t2.sqlite", "--limit-kg", "44000")["totals"]
    assert (totals["over"], totals["payload_kg"]) == (0, SHIFT_KG + 46_500)


def test_a_folder_of_recordings_stays_one_with_its_listing_in_it(cli, tmp_path):
    write_table(tmp_path / "drive.csv")
    first = listed(cli, ".")
    Path("loads.json").write_text(json.dumps(first))
    assert "vehicles" not in listed(cli, ".")
    code, _, err = cli("loads", "loads.json", "drive.csv")
    assert (code, "drive.csv: expected a ledger or saved messages" in err) == (2, True)


def test_a_file_that_is_no_ledger_is_named(cli, ledgers):
    Path("t3.sqlite").touch()
    assert listed(cli, "t1", "t3.sqlite")["notes"] == ["t3.sqlite: found no loads there"]
    Path("t3.sqlite").write_text("no database " * 500)
    code, _, err = cli("loads", "t1", "t3.sqlite")
    assert (code, "t3.sqlite: cannot read the ledger" in err) == (2, True)


def test_the_released_ledger_opens_whole_and_is_left_as_it_was(cli):
    content = (Path(__file__).parents[1] / "released/1/ledger.sqlite").read_bytes()
    Path("t9.sqlite").write_bytes(content)
    listing = listed(cli, "t9.sqlite", "--report", "r.html")
    loads, tickets = Ledger(Path(), "t9.sqlite").read()
    assert (len(listing["loads"]), len(listing["tickets"])) == (len(loads), len(tickets))
    assert (listing["notes"], Path("t9.sqlite").read_bytes()) == ([], content)


@pytest.mark.parametrize("own", [True, False])
def test_a_damaged_ledger_is_told_of(cli, ledgers, own):
    path = Path("t1/state/ledger.sqlite")
    content = path.read_bytes().replace(b'{"id": "0a1b2c3d-3"', b'\xff"id": "0a1b2c3d-3"')
    path.write_bytes(content.replace(b'"until_s": 1800001100', b'"until_x": 1800001100'))
    code, out, _ = cli("loads", *(("--config", "t1/agent.toml") if own else (path,)))
    assert (code, len(re.findall(f"^{ONE}", out, re.M))) == (0, 5)
    assert "damaged" in out and f"'{ONE}-1' is left out: until_s" in out
    assert len(list(path.parent.glob("*.corrupt-*"))) == own


def test_the_trucks_own_list_names_it_and_tells_of_refused_loads(cli, ledgers):
    Path("t1/state/uplink").mkdir()
    Path("t1/state/uplink/sent.json").write_text('{"refused": {"a-1": "Not authorized"}}')
    out = cli("loads", "--config", "t1/agent.toml", "--csv", "r.csv")[1]
    assert "the broker has refused 1 of this truck's loads: Not authorized" in out
    with Path("r.csv").open() as file:
        assert {row["vehicle"] for row in csv.DictReader(file)} == {"t1"}


def test_a_trucks_name_stays_text(cli):
    loads = OTHER[0] | {"vehicle": HOSTILE}, OTHER[1] | {"vehicle": "=1+1"}
    Path("m.txt").write_text(saved(*loads))
    listed(cli, "m.txt", "--report", "r.html", "--csv", "r.csv")
    report = Report(Path("r.html"))
    assert HOSTILE in report.within("td") and not report.tags["img"]
    assert ",'=1+1," in Path("r.csv").read_text()


PROBE = """<!DOCTYPE html><meta charset="utf-8"><pre></pre>
<iframe src="shift.html" width="320"></iframe><iframe src="fleet.html" width="320"></iframe>
<style>iframe { height: 4000px }</style>
<script>
onload = () => document.querySelector("pre").textContent = JSON.stringify([0, 1].map(n =>
  [...frames[n].document.querySelectorAll("html, .table")].map(e => e.scrollWidth - e.clientWidth)
));
</script>"""


@pytest.mark.skipif(not (CHROMIUM and shutil.which("pdftotext")), reason="no chromium or pdftotext")
def test_both_reports_fit_a_small_phone_and_a_sheet_of_a4(cli, ledgers, tmp_path):
    listed(cli, "t1", "--report", "shift.html")
    shutil.copy("t2.sqlite", "Volvo_FMX_540_tipper_AB12CDE.sqlite")
    listed(cli, "t1", "Volvo_FMX_540_tipper_AB12CDE.sqlite", "--report", "fleet.html")
    assert probed(tmp_path, PROBE) == [[0, 0, 0], [0, 0, 0, 0]]
    page = tmp_path / "shift.html"
    page.write_text(page.read_text().replace("<style>", "<style>@page { size: A4 }"))
    chromium(page, f"--print-to-pdf={tmp_path / 'r.pdf'}")
    printed = subprocess.check_output(["pdftotext", "-layout", "r.pdf", "-"], text=True)
    assert len(re.findall(r"(25,400|27,000) +OVER", printed)) == 2
