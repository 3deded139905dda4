"""A weighbridge's files for one simulated day. TRUCKAGENT_CASES names their folder."""

import os
import time
from pathlib import Path

import pytest

from truckagent.ledger.export import TicketFile

START_S = 1_700_000_000.0


@pytest.mark.parametrize("name", ["plain", "fleet", "serial", "net", "inout", "timefirst", "lbs"])
def test_each_export_gives_the_two_gross_masses(name, monkeypatch):
    if not (folder := os.environ.get("TRUCKAGENT_CASES")):
        pytest.skip("TRUCKAGENT_CASES does not name a folder of cases")
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "UTC")
        time.tzset()
        entries = TicketFile(Path(folder, f"exports/t_{name}.csv"), "TRUCK-07").tickets(START_S)
    time.tzset()
    assert [entry.time_s - START_S for entry in entries] == [100, 300]
    assert [entry.mass.kg for entry in entries] == pytest.approx([16_200, 37_900], abs=1)
