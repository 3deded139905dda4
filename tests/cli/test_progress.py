"""What `check`, `status` and `loads` say of how far the truck has come."""

import pytest

from tests.fleet.mosquitto import wait_for
from tests.fleet.truck import Truck
from truckagent.agent import Agent
from truckagent.cli.status import describe_status
from truckagent.config import Config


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
