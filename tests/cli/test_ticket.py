"""`truckagent ticket` against a daemon that has hauled three loads and now stands."""

import asyncio
import json
import time
from datetime import UTC, datetime

import pytest

from tests.estimation.drives import Day
from tests.service.rig import write_config
from truckagent.config import Config, load_config
from truckagent.ledger.store import Ledger
from truckagent.service import clock
from truckagent.service.daemon import Daemon
from truckagent.service.state import StateFile
from truckagent.vehicle.weighing import Weighing


@pytest.fixture
async def ask(tmp_path, cli):
    day, weighing = Day(), Weighing(Config(), None)
    for mass_kg in (16_000, 38_000, 15_500):
        day.drive(mass_kg).stand(100)
    weighing._estimator, weighing.series = day.estimator, "a"
    weighing.epoch_s = round(time.time() - day.now_s)
    weighing.refresh(day.now_s)
    StateFile(tmp_path / "state", "uncalibrated").prepare(weighing.save(clock.now_s()))()
    vehicle = {"name": "T-7", "tare_kg": 15_000, "legal_limit_kg": 40_000}
    config = write_config(tmp_path, can={"interface": "virtual", "channel": "off"}, vehicle=vehicle)
    daemon = Daemon(load_config(config))
    running = asyncio.create_task(daemon.run())
    await daemon.ready.wait()

    async def ask(*arguments):
        return await asyncio.to_thread(cli, *arguments, "--config", config)

    ask.began_s = weighing.epoch_s
    yield ask
    daemon.stop()
    await running


async def test_an_overload_in_pounds_shows_at_a_standstill_and_can_be_taken_back(ask):
    code, out, _ = await ask("ticket", "94,800", "lb", "--reference", "17411")
    assert (code, out.splitlines()[1:]) == (0, ["payload 28,001 kg", "OVER the limit"])
    assert "OVER 40,000 kg" in (await ask("status"))[1]
    code, _, err = await ask("ticket", "94800", "--insist")
    assert (code, "is it in pounds?" in err, "--insist" in err) == (1, True, False)
    assert "ticket 1, 43,000.6 kg, withdrawn" in (await ask("ticket", "--withdraw", "17411"))[1]
    assert json.loads((await ask("status", "--json"))[1])["limit"] is None


async def test_a_fleets_export_goes_in_once_however_often_it_is_given(ask, tmp_path):
    rows = [(-90_000, "T7", 30.0), (10, "T7", 16.0), (15, "T8", 17.0), (130, "T7", 38.0)]
    (tmp_path / "export.csv").write_text(
        "Ticket;Time (UTC);Truck;Gross (t)\n"
        + "".join(
            f"{serial};{datetime.fromtimestamp(ask.began_s + at_s, UTC):%F %T};{truck};{tonnes}\n"
            for serial, (at_s, truck, tonnes) in enumerate(rows, 501)
        )
    )
    code, out, err = await ask("ticket", "--tickets", "export.csv")
    assert (code, "2 entered, 0 given before" in out) == (0, True), err
    assert "left out 1 from before" in out
    await ask("ticket", "--withdraw", "502")
    assert "0 entered, 2 given before" in (await ask("ticket", "--tickets", "export.csv"))[1]
    loads, tickets = Ledger(tmp_path / "state").read()
    assert [load["ticket_kg"] for load in loads] == [None, 38_000, None]
    assert [(one["references"], one["state"], one["vehicle"]) for one in tickets] == [
        (["502"], "withdrawn", "T-7"),
        (["504"], "learned", "T-7"),
    ]
