import pytest

from tests.fleet.mosquitto import MOSQUITTO
from tests.fleet.truck import Truck


@pytest.fixture
def truck(tmp_path):
    if not MOSQUITTO:
        pytest.skip("mosquitto is not installed")
    truck = Truck(tmp_path)
    yield truck
    truck.close()
