import pytest

from tests.service.rig import open_rig
from truckagent.config import Config
from truckagent.control.planning import table_spec
from truckagent.design.road.table import save_table
from truckagent.design.road.tabulate import build_table
from truckagent.resources import SIMULATED_CALIBRATION, SIMULATED_TABLE
from truckagent.service.tables import table_at
from truckagent.vehicle.calibration import load_calibration


@pytest.fixture(scope="session")
def table_path(tmp_path_factory):
    config = Config.model_validate({"actuation": {"mode": "pedal"}})
    spec = table_spec(config, load_calibration(SIMULATED_CALIBRATION))
    path = tmp_path_factory.mktemp("table") / "table.json"
    save_table(table_at(SIMULATED_TABLE, spec) or build_table(spec), path)
    return path


@pytest.fixture
async def rig(tmp_path, table_path):
    async with open_rig(tmp_path, table_path) as rig:
        yield rig


@pytest.fixture
async def networked(tmp_path, table_path):
    """For a daemon in a process of its own. This bus echoes, as some adapters do."""
    async with open_rig(tmp_path, table_path, networked=True) as rig:
        yield rig
