"""A parked truck costs the flash nothing."""

import pytest

from truckagent.config import Config
from truckagent.resources import SIMULATED_CALIBRATION
from truckagent.service.daemon import SAVE_EVERY_S, Daemon
from truckagent.simulation import SimulatedTruck, TruckParameters, make_driver


@pytest.mark.parametrize("ignition", ["on", "off"])
@pytest.mark.parametrize("problems", [{}, {"recording a run": "it is larger than the quota"}])
def test_the_state_of_a_parked_truck_is_not_written_again(tmp_path, ignition, problems):
    keys = {"service": {"state_dir": tmp_path}, "vehicle": {"calibration": SIMULATED_CALIBRATION}}
    daemon, writes, now_s = Daemon(Config.model_validate(keys)), [], 0.0
    daemon._disk.submit, daemon._disk.problems = lambda *job: writes.append(job), problems

    def writes_in(duration_s, truck):
        nonlocal now_s
        before, began_s = len(writes), now_s - (truck.time_s if truck else 0)
        for step in range(100 * duration_s):
            now_s += 0.01
            for frame in truck.step() if truck else ():
                daemon.agent.receive(frame._replace(time_s=began_s + frame.time_s))
            daemon.agent.work(now_s)
            if step % round(100 * SAVE_EVERY_S) == 0:
                daemon._save(now_s)
        return len(writes) - before

    driven = SimulatedTruck(TruckParameters(), 30_000, driver=make_driver("manoeuvre", 1))
    assert writes_in(20, driven) >= 3
    assert daemon.agent.status(now_s)["mass_kg"]
    parked = SimulatedTruck(TruckParameters(), 30_000) if ignition == "on" else None
    if parked:
        parked.controls.parking_brake, parked.controls.gear = True, 0
    writes_in(45, parked)
    assert writes_in(30, parked) == 0
