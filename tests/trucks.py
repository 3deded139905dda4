"""The demo truck and its shipped calibration, for tests."""

from functools import cache

from truckagent import resources
from truckagent.config import Config
from truckagent.fitting import calibrate
from truckagent.fitting.files import read_weighed
from truckagent.simulation import Road, TruckParameters, record_drive
from truckagent.vehicle.calibration import load_calibration


@cache
def demo_calibration():
    return load_calibration(resources.SIMULATED_CALIBRATION)


@cache
def demo_drive(mass_kg, kind="manoeuvre", duration_s=18, seed=0, hilly=False, **changes):
    road = Road.rolling(seed) if hilly else Road.flat()
    return tuple(record_drive(TruckParameters(**changes), mass_kg, kind, duration_s, road, seed))


@cache
def calibration_from(folder, *masses_kg):
    """From another truck's recordings, each named for its weighed mass."""
    drives = [read_weighed(folder / f"weighed-{kg}.log.gz", kg)[0] for kg in masses_kg]
    return calibrate(drives).calibration


def commanding(mode="pedal", tracking="event", **experiment):
    return Config.model_validate(
        {"actuation": {"mode": mode, "tracking": tracking}, "experiment": experiment}
    )


def holds(estimate, mass_kg):
    return estimate.interval_kg[0] <= mass_kg <= estimate.interval_kg[1]
