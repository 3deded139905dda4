"""Dropouts that an export filled in are left out, and steady or coarse signals are not."""

import re
from functools import cache

import numpy as np
import pytest

from tests.recordings.exports import as_csv, decoded, on_grid, without
from tests.recordings.recordings import manoeuvre, save
from tests.trucks import demo_calibration, holds
from truckagent.estimation.samples import Rejection
from truckagent.recordings.formats import open_recording
from truckagent.recordings.replay import replay_file


@cache
def signals():
    return decoded(manoeuvre())


def weighed(folder, signals, *grid):
    return replay_file(save(folder, as_csv(on_grid(signals, *grid))), demo_calibration())


def named(replay):
    note = next((note for note in replay.notes if "filled in" in note), "")
    found = re.findall(r"([\w.]+) is (held|a straight line) from ([\d.]+) to ([\d.]+) s", note)
    return {name: (how, float(start), float(end)) for name, how, start, end in found}


@pytest.mark.parametrize("fill", ["held", "line"])
@pytest.mark.parametrize("step_s", [0, 0.01, 0.1])
def test_an_export_without_a_dropout_loses_nothing(tmp_path, fill, step_s):
    replay = weighed(tmp_path, signals(), fill, step_s)
    assert (named(replay), replay.estimate.status) == ({}, "valid")


@pytest.mark.parametrize(("fill", "how"), [("held", "held"), ("line", "a straight line")])
@pytest.mark.parametrize(
    ("part", "title", "from_s", "until_s"),
    [
        ("EEC1", "EEC1.EngineSpeed", 5.1, 8.1),
        ("EEC1", "EEC1.EngineSpeed", 10, 99),
        ("ActualEnginePercentTorque", "EEC1.ActualEnginePercentTorque", 2.6, 3.6),
        ("ActualEnginePercentTorque", "EEC1.ActualEnginePercentTorque", 4.7, 7.7),
        ("HRW", "HRW.FrontAxleLeftWheelSpeed", 4, 9),
        ("VDC2", "VDC2.LongitudinalAcceleration", 6.5, 8.5),
    ],
)
def test_a_dropout_is_named_and_left_out(tmp_path, fill, how, part, title, from_s, until_s):
    replay = weighed(tmp_path, without(signals(), part, from_s, until_s), fill)
    how, until_s = ("held", 12) if until_s > 12 else (how, until_s)
    assert named(replay)[title] == pytest.approx((how, from_s, until_s), abs=0.15)
    assert holds(replay.estimate, 27_000)


def test_a_line_that_was_rounded_to_whole_percents(tmp_path):
    columns = on_grid(without(signals(), "ActualEnginePercentTorque", 4, 9), "line")
    title = "EEC1.ActualEnginePercentTorque"
    columns[title] = columns[title].round()
    replay = replay_file(save(tmp_path, as_csv(columns)), demo_calibration())
    assert named(replay)[title] == pytest.approx(("a straight line", 4, 9), abs=0.5)


def test_a_switch_shares_the_gaps_of_its_message(tmp_path):
    """Off power, braking cannot be ruled out there."""
    replay = weighed(tmp_path, without(signals(), "CCVS1", 9, 11))
    assert replay.to_json()["rejected_s"][Rejection.MAYBE_BRAKING.text] > 1


def table(folder, time_s, force_n, speed_mps):
    columns = {"time_s": time_s.round(3), "force_n": force_n, "speed_mps": speed_mps}
    recording = open_recording(save(folder, as_csv(columns)))
    return np.hstack(list(recording.blocks())), recording


@pytest.mark.parametrize("held", [True, False])
@pytest.mark.parametrize(("first", "last"), [(200, 210), (1480, 1530), (1790, 1810), (900, 4800)])
def test_a_table_loses_just_the_gap_wherever_it_lies_and_however_long(tmp_path, held, first, last):
    time_s = np.arange(6000) / 10
    noise = np.random.default_rng(0).normal(size=(2, len(time_s)))
    force_n = 5000 * np.sin(time_s) + 300 * noise[0]
    force_n[first:last] = np.linspace(*force_n[[first, first if held else last]], last - first, 0)
    columns, recording = table(tmp_path, time_s, force_n.round(1), (9 + noise[1] / 9).round(3))
    assert np.flatnonzero(np.isnan(columns[1])).tolist() == list(range(first + 1, last))
    assert (np.isfinite(columns[3]).all(), recording.counts["filled_gaps"]) == (True, 1)


TIME_S = np.arange(6000) / 100
WAVE = np.sin(TIME_S / 1.5)
NOISY = WAVE + np.random.default_rng(0).normal(0, 0.02, len(TIME_S))
HONEST = {
    "steady": 0 * WAVE + 5,
    "coarse": (5 + 4 * WAVE).round(),
    "coarse and noisy": (20 + 9 * NOISY).round(),
    "square": 7 + np.sign(WAVE),
    "triangle": 9 + np.arcsin(WAVE),
    "one ramp each way": 40 - np.abs(TIME_S - 30),
    "smooth": 20 + 5 * WAVE,
    "at rest": 9 * NOISY.clip(0),
    "once a second, held": 20 + 5 * NOISY[::100].repeat(100),
    "once a second, interpolated": 20 + 5 * np.interp(TIME_S, range(61), NOISY[::99]),
}


@pytest.mark.parametrize("kind", HONEST)
def test_these_are_no_gaps(tmp_path, kind):
    values = HONEST[kind].round(4)
    assert table(tmp_path, TIME_S, values, values)[1].counts["filled_gaps"] == 0


def test_a_force_at_its_limit_is_no_gap(tmp_path):
    force_n = (9000 * NOISY).clip(-5000, 7000).round()
    assert table(tmp_path, TIME_S, force_n, 9 + NOISY.round(3))[1].counts["filled_gaps"] == 0
