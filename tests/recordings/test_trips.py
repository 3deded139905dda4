"""Several files, or a folder, as one recording."""

import json
import random
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.recordings.recordings import (
    EEC1,
    candump,
    contents,
    drive,
    manoeuvre,
    mass_kg,
    oddities,
    save,
)
from tests.recordings.writers import START_S, WRITERS
from truckagent import resources
from truckagent.errors import InputError
from truckagent.recordings.formats import open_recording


def saved(folder, *parts):
    return [save(folder, candump(part), f"part{k}.log") for k, part in enumerate(parts)]


@pytest.mark.parametrize("format", WRITERS)
def test_a_drive_weighs_the_same_in_every_format_split_anywhere(tmp_path, format):
    if "MF4" in format:
        pytest.importorskip("asammdf")
    sent, draw = manoeuvre(start_s=START_S), random.Random(format)
    cuts = [0, *sorted(draw.sample(range(len(sent)), 3)), len(sent)]
    for start, stop in pairwise(cuts):
        save(tmp_path, WRITERS[format](sent[start:stop], tmp_path), f"{draw.random()}")
    log = open_recording(tmp_path)
    frames = list(log)
    assert sorted(contents(frames)) == sorted(contents(sent))
    assert frames[-1].time_s + log.origin_s == pytest.approx(sent[-1].time_s, abs=0.002)
    assert mass_kg(frames) == pytest.approx(mass_kg(sent), rel=0.001)


@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 899), st.integers(1, 900)), min_size=2, max_size=5),
       st.sampled_from([0.0, 500.0, 1.7e9]))  # fmt: skip
def test_overlapping_pieces_give_each_frame_once(tmp_path_factory, spans, start_s):
    sent = drive(900, start_s)
    parts = [sent[start : start + length] for start, length in spans]
    log = open_recording(saved(tmp_path_factory.mktemp("trip"), *parts))
    frames = list(log)
    assert frames == sorted({frame for part in parts for frame in part})
    assert log.counts["duplicates"] == sum(map(len, parts)) - len(frames)


def test_a_cut_between_frames_of_one_stamp_loses_neither(tmp_path):
    sent = drive()
    sent[150] = sent[150]._replace(time_s=sent[149].time_s)
    assert list(open_recording(saved(tmp_path, sent[150:], sent[:150]))) == sent


def test_a_file_for_each_bus(tmp_path):
    sent = drive(12_000)
    buses = ([f for f in sent if (f.can_id == EEC1) == engine] for engine in (True, False))
    log = open_recording(saved(tmp_path, *buses))
    assert (list(log), oddities(log)) == (sent, {})


def test_files_whose_clocks_start_anew_follow_by_name(tmp_path):
    drives = [manoeuvre(seed=seed, start_s=0.0)[:2000] for seed in (0, 1, 2)]
    for name, frames in zip(("2.log", "9.log", "10.log"), drives, strict=True):
        save(tmp_path, candump(frames), name)
    log = open_recording(tmp_path)
    assert contents(log) == contents(frame for one in drives for frame in one)
    assert oddities(log) == {"clock_resets": 2}


def test_another_truck_at_the_same_time_is_not_mixed_in(tmp_path):
    sent = drive(900, 1.7e9)
    other = [frame._replace(data=bytes(8)) for frame in sent[300:600]]
    log = open_recording(saved(tmp_path, other, sent))
    assert (list(log), oddities(log)) == (sent, {"other_file_frames": 300})


def test_what_else_lies_in_a_folder_is_left_out_and_named(tmp_path):
    (tmp_path / "session").mkdir()
    first, second = saved(tmp_path / "session", drive(), drive(start_s=200))
    save(tmp_path, "[can]\n", "config.toml")
    empty = save(tmp_path, "", "last.log")
    log = open_recording(tmp_path)
    assert list(log) == drive() + drive(start_s=200)
    assert "1 gap in time (97.0 s before part1.log)" in log.notes()
    assert "left out 2 files" in log.notes()[-1] and "config.toml" in log.notes()[-1]
    assert len(list(open_recording([first, empty, second, first]))) == 600
    with pytest.raises(InputError, match=r"config\.toml: found no CAN frames"):
        open_recording([first, tmp_path / "config.toml"])


def test_signal_tables_are_joined_too(tmp_path):
    for name, rows in (("a", range(80, 200)), ("b", range(100))):
        text = "time_s,force_n,accel_mps2\n" + "".join(f"{k / 10},{k},0.1\n" for k in rows)
        save(tmp_path, text, name)
    table = open_recording(tmp_path)
    assert np.hstack(list(table.blocks()))[1].tolist() == list(range(200))
    assert (table.counts["rows"], oddities(table)) == (200, {"repeated_times": 20})


def test_memory_does_not_grow_with_the_number_of_files(tmp_path):
    paths = saved(tmp_path, *(drive(3000, 100 + 30 * k) for k in range(16)))
    peaks = []
    for count in (4, 16):
        tracemalloc.start()
        assert sum(1 for _ in open_recording(paths[:count])) == 3000 * count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_the_commands_take_files_and_folders(cli, tmp_path):
    (tmp_path / "trip").mkdir()
    sent = manoeuvre()
    paths = saved(tmp_path / "trip", sent[3000:], sent[:3500])
    options = ("--calibration", resources.SIMULATED_CALIBRATION, "--json")
    for given_ in (paths, ["trip"]):
        status, out, _ = cli("estimate", *given_, *options)
        assert (status, json.loads(out)["mass_kg"]) == (0, round(mass_kg(sent), 1))
    assert "2 files, 5," in cli("inspect", "trip")[1]
    assert "is one of the inputs" in cli("estimate", "trip", "--csv", paths[0])[2]
    assert cli("calibrate", "--log", *paths, 27_000, "--output", "truck.toml")[0] == 0
    assert "part0.log and 1 more" in (tmp_path / "truck.toml").read_text()
