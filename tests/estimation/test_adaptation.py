"""Sensors learned from driving, against weighted least squares and the simulator's truth."""

from dataclasses import replace

import numpy as np
import pytest

from tests.trucks import demo_drive, holds
from truckagent.config import Config
from truckagent.estimation.adaptation import Adaptation, WindowSensors
from truckagent.estimation.belief import Belief, Normal
from truckagent.estimation.memory import Memory
from truckagent.estimation.sensors import SensorModel
from truckagent.recordings.replay import replay_frames

USUAL, UNKNOWN = SensorModel(), SensorModel().prior


def test_the_gain_is_the_weighted_line_through_the_windows():
    rng, adaptation = np.random.default_rng(0), Adaptation()
    masses_kg, sds = rng.uniform(12e3, 44e3, 300), rng.uniform(0.005, 0.03, 300)
    gains = 1.01 + 1e-6 * masses_kg + rng.normal(0, sds)
    for mass_kg, gain, sd in zip(masses_kg, gains, sds, strict=True):
        adaptation = adaptation.plus(WindowSensors((100, 100, 0.01), mass_kg, (gain, sd**2)), 0.0)
    line = np.polyfit(masses_kg, gains, 1, w=1 / np.hypot(sds, 0.005))
    sensors = adaptation.applied_to(USUAL, UNKNOWN)
    for mass_kg in (12e3, 44e3):
        assert sensors.gain_at(mass_kg)[0] == pytest.approx(np.polyval(line, mass_kg), abs=2e-4)


def test_one_poor_window_moves_little_and_a_calibration_is_left_as_it_is():
    adaptation = Adaptation().plus(WindowSensors((4.0, 3e4, 0.02), 2e4, (1.3, 0.05**2)), 10.0)
    sensors, share = adaptation.applied_to(USUAL, UNKNOWN), 1 - np.exp(-0.1)
    assert (sensors.gain, sensors.gain_sd) == (USUAL.gain, USUAL.gain_sd)
    assert sensors.force_noise_n == pytest.approx(400 / 100**share)
    assert sensors.force_drift_n == pytest.approx(300 * 100**share)
    calibrated = replace(USUAL, calibrated=True)
    assert adaptation.applied_to(calibrated, UNKNOWN) is calibrated


@pytest.mark.parametrize(
    ("felt", "sd", "sees"), [(1.0, 0.09, "yes"), (1.0, 0.11, "unknown"), (0.5, 0.05, "unknown")]
)
def test_an_accelerometer_sees_gravity_once_the_force_has_felt_its_hills(felt, sd, sees):
    information = 0.05**-2 + sd**-2
    learned = Normal((0.05**-2 + felt / sd**2) / information, information**-0.5)
    truck = Belief().assuming({"grade_scale": learned})
    assert Adaptation().applied_to(USUAL, truck).sees_gravity == sees


@pytest.mark.parametrize(("sees_gravity", "learned"), [(True, "yes"), (False, "unknown")])
def test_driving_shows_the_pitch_and_whether_the_hills_are_read(sees_gravity, learned):
    frames = demo_drive(30_000, "route", 200, hilly=True, accel_sees_gravity=sees_gravity)
    seen = []
    replay = replay_frames(frames, None, Config(), observer=lambda _, one: seen.append(one))
    sensors, memory = seen[-1].adapted_sensors(), seen[-1].memory()
    gain, gain_sd = sensors.gain_at(30_000)
    pitch = (0.012 + 30 * 0.0012) * sees_gravity  # it is gravity that a pitched sensor reads
    assert abs(gain - 1 - pitch) < 3 * gain_sd < USUAL.gain_sd
    assert (sensors.sees_gravity, holds(replay.estimate, 30_000)) == (learned, True)
    assert Memory.from_json(memory.to_json()).loads.adaptation == memory.loads.adaptation
