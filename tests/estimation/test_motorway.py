"""Joining a motorway, and driving along it in the wind."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.estimation.workday import CALIBRATED, workday
from tests.trucks import holds
from truckagent.estimation import Samples
from truckagent.estimation.belief import Belief
from truckagent.estimation.factors.driving import Driving
from truckagent.estimation.samples import Engine
from truckagent.estimation.window.gls import estimate_gls
from truckagent.estimation.window.points import Points
from truckagent.fitting import calibrate, read_drive
from truckagent.recordings.replay import replay_frames
from truckagent.simulation import ON_DUTY, Road, SimulatedTruck, draw_day, draw_truck, record_drive
from truckagent.simulation.duties import DUTIES
from truckagent.study.shift import Haul, Shift, duty_shift


def in_gusts(seed, hills_mps2=None):
    """45 s of a 15 t truck at 23 m/s. Gusts of 3 m/s last for 10 s.

    On hills, a cruise control takes 2 s to answer both them and the gusts.
    """
    rng, time_s = np.random.default_rng(seed), np.arange(4500) / 100

    def noise(sd):
        return sd * rng.standard_normal(len(time_s))

    gust_mps = lfilter([3 * (1 - 0.999**2) ** 0.5], [1, -0.999], rng.standard_normal(9000))[4500:]
    wave, wind_n = np.sin(time_s / 6 + 6 * rng.random()), 2 * 3.5 * 23 * gust_mps
    force_n, grade_mps2 = 4000 * wave, (hills_mps2 or 0.0) * wave
    if hills_mps2:
        held_n = 15_000 * grade_mps2 + wind_n
        force_n = held_n[0] + lfilter([0.005], [1, -0.995], held_n - held_n[0])
    felt_mps2 = (force_n - wind_n) / 15_000
    speed_mps = 23 + np.cumsum(felt_mps2 - grade_mps2) / 100
    return Samples.of(
        time_s, force_n + noise(300), felt_mps2 + noise(0.05), speed_mps + noise(0.02)
    )


def test_gusts_at_speed_are_in_the_interval():
    squares = []
    for seed in range(40):
        evidence = estimate_gls(Points.of(in_gusts(seed)), CALIBRATED, Belief(), Belief())
        mean, sd = evidence.reading.log_mass(Belief())
        squares.append(((mean - np.log(15_000)) / sd) ** 2)
    assert 0.6 < np.mean(squares) < 1.4  # two σ of the mean of 40 χ²


def test_many_windows_on_cruise_control_do_not_add_up_to_a_heavy_mass():
    """Each has a σ of about a fifth. Corrected as if the force had no noise, they gave 7 %."""
    driving = Driving()
    for seed in range(150):
        points = Points.of(in_gusts(seed, hills_mps2=0.1))
        if evidence := estimate_gls(points, CALIBRATED, Belief(), Belief()):
            driving = replace(driving, factor=driving.factor * evidence.reading.factor())
    assert driving.mass_kg == pytest.approx(15_000, rel=0.05)


@pytest.mark.parametrize(("fall", "used"), [(0.08, 1600), (0.25, 1550), (-0.25, 1550)])
def test_an_engine_that_parts_from_the_road_is_left_out_from_before_that_shows(fall, used):
    samples = workday()
    samples.engine[-40:, Engine.SPEED_RADPS] *= 1 - np.linspace(0, fall, 40)
    points = Points.of(samples)
    assert points.first[-1] + points.length[-1] == used


def calibrated(seed):
    parameters, day = draw_truck(seed, cvw_gain=None), draw_day(seed, ON_DUTY)
    weighed = [
        read_drive(
            "track", record_drive(parameters, kg, "calibration", 120.0, seed=kg, day=day), kg
        )
        for kg in (15_000, 38_000)
    ]
    return calibrate(weighed).calibration


def test_a_slip_road_does_not_read_light_on_a_truck_that_announces_no_shift():
    parameters, day = draw_truck(418, cvw_gain=None), draw_day(418, ON_DUTY)
    assert not parameters.has_etc
    calibration, slip_road = calibrated(418), replace(DUTIES["motorway"], driving_s=5)
    for seed in range(4):
        truck = SimulatedTruck(parameters, 36_000, Road.flat(), seed, day=day)
        replay = replay_frames(Shift(truck, [Haul(36_000)], seed, slip_road), calibration)
        assert holds(replay.loads[-1].estimate, 36_000)


def test_a_cruise_that_tells_next_to_nothing_says_so():
    """Only two of its windows pass, and both read half as heavy again."""
    shift = duty_shift("motorway", 401, loads=1)
    cruise = (frame for frame in shift if 130 < frame.time_s < 880)
    replay = replay_frames(cruise, calibrated(401))
    assert holds(replay.loads[-1].estimate, shift.hauls[0].mass_kg)
