"""Samples that are prepared on a copy of the bus, while frames go on coming."""

from dataclasses import asdict

import numpy as np
import pytest

from truckagent.j1939.signals import SignalBus
from truckagent.resources import SIMULATED_CALIBRATION
from truckagent.simulation import TruckParameters, record_drive
from truckagent.vehicle.calibration import load_calibration
from truckagent.vehicle.sampler import Sampler


@pytest.mark.parametrize("late_s", [0.01, 0.2, 0.7])
def test_they_are_the_same_however_late_they_are_taken_up(late_s):
    calibration = load_calibration(SIMULATED_CALIBRATION)
    plain, prepared = (Sampler(SignalBus(), calibration) for _ in range(2))
    job, due_s, jobs = None, 0.0, 0
    for frame in record_drive(TruckParameters(), 30_000, "manoeuvre", 8, seed=1):
        plain.bus.receive(frame)
        prepared.bus.receive(frame)
        if not job and (job := prepared.preparation(frame.time_s)):
            asked_s, due_s = frame.time_s, frame.time_s + late_s
        if frame.time_s < due_s:
            continue
        if job:
            job()
        expected = plain.take(asked_s if job else frame.time_s)
        found, job, jobs = prepared.take(frame.time_s), None, jobs + bool(job)
        np.testing.assert_equal(found and asdict(found), expected and asdict(expected))
    assert jobs > 3
