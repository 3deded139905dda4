import pytest

from tests.fleet.mosquitto import MOSQUITTO
from tests.fleet.truck import Truck


@pytest.fixture
def truck(tmp_path, request):
    if not MOSQUITTO:
        pytest.skip("mosquitto is not installed")
    truck, failed = Truck(tmp_path), request.session.testsfailed
    yield truck
    if request.session.testsfailed > failed:
        print(truck.post_mortem())
    truck.close()
