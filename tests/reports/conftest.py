import pytest

from truckagent.simulation import TruckParameters, record_drive
from truckagent.simulation.logfile import write_log


@pytest.fixture(scope="session")
def drives(tmp_path_factory):
    """Recordings of the demo truck driven by hand, by its mass."""
    folder, logs = tmp_path_factory.mktemp("drives"), {}
    for seed, mass_kg in enumerate((15_500, 36_000)):
        logs[mass_kg] = folder / f"{mass_kg}.log"
        frames = record_drive(TruckParameters(), mass_kg, "calibration", 50, seed=seed)
        write_log(logs[mass_kg], frames)
    return logs
