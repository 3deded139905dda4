"""What `check`, `status` and `loads` say of how far the truck has come."""

from pathlib import Path

import pytest

from tests.fleet.mosquitto import wait_for
from tests.fleet.truck import Truck
from tests.reports.helper import write_table
from truckagent.agent import Agent
from truckagent.cli.status import describe_status
from truckagent.config import Config

ROOT = Path(__file__).parents[2]


@pytest.fixture
def truck(tmp_path):
    truck = Truck(tmp_path)
    yield truck
    truck.close()


def test_with_nothing_to_go_by_the_next_step_is_one_ticket():
    assert Agent(Config(), None).status(0.0)["next_step"] == "one ticket"


def test_check_goes_by_the_daemon_or_its_saved_state_or_the_configuration(truck):
    def next_step():
        return truck.ask("check", "--listen", "0")[1]["next_step"]

    assert next_step() == "drive it empty, or give one ticket"
    truck.has_hauled(15_000, 38_000)
    assert next_step() == "one laden ticket"
    truck.start("run")
    wait_for(lambda: truck.ask("status")[0] == 0)
    status = truck.ask("status")[1]
    own = {"mass_kg": 41_500, "over_limit": True}
    text = describe_status(status | {"own_weight": own, "drift": 0.05})
    for words in ("no estimate", "next step one laden ticket", "41,500 kg: OVER", "+5.0 %"):
        assert words in text
    truck.ask("ticket", "38000")
    assert next_step() == "drive on, to learn from the ticket"


def test_a_saved_state_counts_the_ticket_of_its_last_load(truck):
    truck.has_hauled(15_000, 38_000, ticketed=True)
    checked = truck.ask("check", "--listen", "0")[1]
    assert (checked["level_from"], checked["sets_state_aside"]) == (["tickets"], False)
    assert checked["next_step"] != "one laden ticket"


def test_a_list_of_loads_asks_for_no_ticket_that_the_last_one_has(cli, tmp_path):
    log, tickets = write_table(tmp_path / "drive.csv"), tmp_path / "tickets.csv"
    tickets.write_text("time_s,mass_kg\n20,20000\n")
    plain, ticketed = cli("loads", log)[1], cli("loads", log, "--tickets", tickets)[1]
    assert ("next step" in plain, "next step" in ticketed) == (True, False)
    assert "interval: limited by" in ticketed


def test_check_warns_before_a_sister_sets_the_saved_state_aside(truck, cli):
    truck.has_hauled(15_000, 38_000)
    config, sister = truck.folder / "agent.toml", ROOT / "calibration/simulated-working-day.toml"
    config.write_text(config.read_text().replace("[vehicle]", f"[vehicle]\nsister = '{sister}'"))
    assert "will be set aside" in cli("check", "--listen", "0", "--config", config)[1]


def test_the_word_brings_back_the_mass_after_a_restart(truck):
    truck.has_hauled(15_000, 38_000)
    truck.start("run")
    wait_for(lambda: truck.ask("status")[0] == 0)
    code, reply = truck.ask("unchanged")
    assert (code, reply["mass_kg"]) == (0, pytest.approx(38_000, rel=0.05))
