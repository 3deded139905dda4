"""Whatever an office's file holds, reading it gives sound records or an InputError."""

import contextlib
import json
import math

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.ledger.records import ticket_for, weighed
from tests.ledger.test_export import FLEET, START_S
from tests.recordings.recordings import save
from tests.recordings.test_log_properties import spoilt
from truckagent.errors import InputError
from truckagent.fleet.listings import Choice, of_fleet
from truckagent.ledger.export import TicketFile
from truckagent.ledger.listing import as_csv, as_text, load_table, ticket_table

EXPORTS = [
    FLEET,
    "time_s,mass_kg\n300,38200\n",
    "time,Gross (t),Unit\n2027-04-03T08:05+01:00,38.2,t\n46480.378472,15,t\n",
    "Date;Time In;Time Out;Weight In;Weight Out\n3.4.2027;23:55;0:10;38.200;15.000\n",
    "Date,Time,Time Zone,Tare,Net Tons\n3 Apr 2027,0905,Europe/Berlin,33000,25.61\n",
]
LOAD = weighed(1, 38_000, 38_200)
MESSAGES = [
    f"truckagent/t1/load {json.dumps(LOAD)}\n",
    json.dumps({"loads": [LOAD], "tickets": [ticket_for(LOAD, 1)]}),
    json.dumps({"topic": "truckagent/t1/load", "payload": json.dumps(LOAD)}),
]


@settings(max_examples=500)
@given(text=spoilt(st.sampled_from(EXPORTS)))
def test_a_spoilt_export(tmp_path_factory, text):
    path = save(tmp_path_factory.getbasetemp(), text, "tickets.csv")
    with contextlib.suppress(InputError):
        entries = TicketFile(path, "XY34ZZZ").tickets(START_S)
        assert all(math.isfinite(one.time_s) and 0 < one.mass.value < math.inf for one in entries)


@settings(max_examples=300)
@given(text=spoilt(st.sampled_from(MESSAGES)))
def test_spoilt_messages(tmp_path_factory, text):
    path = save(tmp_path_factory.getbasetemp(), text, "loads.txt")
    with contextlib.suppress(InputError):
        listing = of_fleet([path], Choice(-math.inf, None, None))
        as_csv(listing["loads"])
        as_text(load_table(listing["loads"]))
        as_text(ticket_table(listing["tickets"]))
