"""The criterion against least squares done the long way, and the plant against a 1 kHz loop."""

import numpy as np
import pytest
from scipy.signal import lsim

from tests.design.information import information_of
from truckagent.design.criterion import Criterion, Moment, Plant, covariance
from truckagent.design.noise import KINDS, Delays, PlanningNoise, parse_noise
from truckagent.errors import InputError

FINE_S = np.arange(0.005, 14, 0.01)


def averages(signal):
    """One-second Hann averages twice a second, of a signal at 100 Hz."""
    window = np.hanning(102)[1:-1]
    return np.array([signal[..., k : k + 100] @ window / window.sum() for k in range(0, 1301, 50)])


def swings():
    accel = 0.2 + 0.6 * np.sin(1.5 * FINE_S) + 0.3 * np.sin(0.6 * FINE_S)
    return accel, 2 + np.cumsum(accel) / 100


def coarse(signal):
    return signal.reshape(-1, 10).mean(axis=1)


def swing_of(accel, hertz):
    """A resonant high-pass, damped by 6 %, from rest."""
    radps = 2 * np.pi * hertz
    return lsim(([1, 0, 0], [1, 0.12 * radps, radps**2]), accel - accel[0], FINE_S - FINE_S[0])[1]


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_the_inverse_variance_of_a_dense_fit(kind):
    noise, (accel, speed) = KINDS[kind], swings()
    jerk = np.gradient(accel, 0.01)
    bend = averages(np.gradient(jerk, 0.01))
    matrix = covariance(noise, averages(speed)) + np.diag((noise.transient_s * averages(jerk)) ** 2)
    tanks = np.array([averages(swing_of(accel, hertz)) for hertz in np.geomspace(0.15, 0.55, 7)])
    matrix += (1.7 * noise.tank_size) ** 2 * tanks.T @ tanks / 7
    matrix += noise.smoothing_s2**2 * np.outer(bend, bend)
    columns = np.column_stack([averages(accel), np.ones(27), averages(speed**2)])
    variance = np.linalg.inv(columns.T @ np.linalg.solve(matrix, columns))[0, 0]
    assert information_of(coarse(accel), coarse(speed), noise) == pytest.approx(1 / variance, 0.02)


def test_white_and_differenced_noise_are_those_of_real_averages():
    weights = averages(np.eye(1400))
    for noise, made in (
        (PlanningNoise(white_mps2=1), weights),
        (PlanningNoise(differenced_mps2=1), np.diff(weights, prepend=0, append=0)),
    ):
        found = covariance(noise, np.full(27, 3.0))
        assert made @ made.T / (made[0] @ made[0]) == pytest.approx(found, abs=0.02)


def test_patches_are_averages_of_a_noise_that_lies_along_the_road():
    _, speed = swings()
    distance_m, weights = np.cumsum(speed) / 100, averages(np.eye(1400))
    made = weights @ np.exp(-np.abs(distance_m[:, None] - distance_m) / 4) @ weights.T
    made /= np.sqrt(np.outer(np.diag(made), np.diag(made)))
    assert covariance(PlanningNoise(patches_mps2=1), averages(speed)) == pytest.approx(
        made, abs=0.1
    )


def test_a_rough_road_shakes_a_slow_truck_less():
    rough = PlanningNoise(white_mps2=1, patches_mps2=1e-6)
    assert np.diag(covariance(rough, np.array([2.0, 4.0, 6.0]))) == pytest.approx([0.5, 1, 1.5])


def test_each_length_of_run_gets_what_it_would_alone():
    accel, speed = map(coarse, swings())
    gathered = Criterion(KINDS["working"], 14).gathered(accel, speed)
    for hops in (9, 16, 28):
        alone = information_of(accel[: 5 * hops], speed[: 5 * hops], KINDS["working"])
        assert gathered[hops] == pytest.approx(alone)


def test_what_looks_like_the_offset_or_the_fan_tells_nothing():
    speed = np.linspace(2, 6, 140)
    assert information_of(0.3 + 0.02 * speed**2, speed, KINDS["working"]) < 1e-3
    assert information_of(np.full(140, 0.3), np.full(140, 3.0), KINDS["working"]) < 1e-3


def test_the_plant_sends_each_part_of_a_request_through_its_own_delay():
    requests, durations_s = np.array([0.9, -0.6, 0.5, -0.1]), np.array([1.234, 2.0, 0.77, 2.0])
    plant = Plant(0.2, Delays(0.12, 0.3, 0.7), -0.25, Moment(3.0, 0.0, 0.0))
    asked = np.repeat(requests, np.round(1000 * durations_s).astype(int))
    engine = retarder = 0.0
    accel = []
    for ms in range(6000):
        engine += (max(asked[ms - 120] if ms >= 120 else 0, -0.25) - engine) / 200
        retarder += (min((asked[ms - 300] if ms >= 300 else 0) + 0.25, 0) - retarder) / 700
        accel.append(engine + retarder)
    found_mps2, found_mps = plant.trace(requests, durations_s, 60)
    assert found_mps2 == pytest.approx(np.reshape(accel, (60, 100)).mean(axis=1), abs=0.06)
    assert found_mps == pytest.approx(3 + np.cumsum(accel)[50::100] / 1000, abs=0.01)


def test_noise_is_read_by_name_or_by_size():
    assert parse_noise(" Gravel") == KINDS["gravel"]
    assert parse_noise("white_mps2=0.01, wander_mps2 = 2e-2") == PlanningNoise(
        0.01, wander_mps2=0.02
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "expected one of white, calm"),
        ("pink=1", "got 'pink=1'"),
        ("white_mps2=1,white_mps2=2", "at most once"),
        ("white_mps2=lots", "must be a number"),
        ("white_mps2=nan", "finite"),
        ("white_mps2=-1", "from 0 up"),
        ("white_mps2=0", "at least one part"),
        ("drift_mps2=1,drift_s=0", "drift_s"),
        ("white_mps2=1,tank_size=20", "tank_size at most 4"),
    ],
)
def test_bad_noise_is_named(text, words):
    with pytest.raises(InputError, match=words):
        parse_noise(text)
