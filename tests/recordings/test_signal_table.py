import gzip

import numpy as np
import pytest

from tests.recordings.recordings import oddities, save
from truckagent.errors import InputError
from truckagent.recordings.formats import open_recording

HEADER = "time_s,force_n,accel_mps2,speed_mps\n"


def rows(count=20, start=0):
    return "".join(f"{k / 100:.2f},{k}.5,0.25,3.125\n" for k in range(start, start + count))


def read(folder, content):
    table = open_recording(save(folder, content))
    return np.hstack(list(table.blocks())).T, table


def test_a_long_gzipped_table_is_streamed(tmp_path):
    values, table = read(tmp_path, gzip.compress((HEADER + rows(20_000)).encode()))
    assert values.tolist() == [[k / 100, k + 0.5, 0.25, 3.125] for k in range(20_000)]
    assert max(len(block.time_s) for block in table.blocks()) < 9000
    assert (table.format, table.counts["rows"], table.notes()) == ("signal table", 20_000, [])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Time [ms],Force (kN),Acceleration (g),Speed (km/h)\n10,2,1,36", [0.01, 2e3, 9.80665, 10]),
        ("v_mph,ax,F,t\n100,1,2,3", [3, 2, 1, 44.704]),
        ("Time;Force;Accel;Speed\ns;kN;m/s²;km/h\n1,5;2,5;0,5;3,6", [1.5, 2500, 0.5, 1]),
        ("time_s,force,force_n,accel_g,accel_mps2,gear\n1,9,2,9,3,x", [1, 2, 3, np.nan]),
        ("timestamp,force_n,speed_mps\n1970-01-01T01:00:01.5+01:00,2,3", [1.5, 2, np.nan, 3]),
        ("time,force_n,accel_mps2\n01:00:01.5,2,3", [3601.5, 2, 3, np.nan]),
        ("seconds,force_n,accel_mps2,h\n1,2,3,40", [1, 2, 3, np.nan]),
        ("time_s force_n accel_mps2\n1   2   3", [1, 2, 3, np.nan]),
        ("# time_s,force_n,accel_mps2\n1,2,3", [1, 2, 3, np.nan]),
    ],
)
def test_spellings_and_units(tmp_path, text, expected):
    np.testing.assert_allclose(read(tmp_path, text)[0], [expected])


def test_an_assumed_unit_is_reported(tmp_path):
    _, table = read(tmp_path, "time_s,force,accel_mps2\n1,2,3\n")
    assert table.notes() == ["the column force states no unit, and is read as N"]


def test_a_speed_in_kmh_without_a_unit_is_caught(tmp_path):
    def table(scale):
        return "time,force,accel,speed\n" + "".join(
            f"{t},1,{np.cos(t)},{scale * (5 + np.sin(t))}\n" for t in np.arange(0, 10, 0.02)
        )

    assert len(read(tmp_path, table(1))[0]) == 500
    with pytest.raises(InputError, match=r"3\.6 times as fast.*speed_kmh"):
        read(tmp_path, table(3.6))


def test_rejected_rows_keep_only_their_time(tmp_path):
    text = "time_s,force_n,accel_mps2,rejected\n0,1,2,\n1,oops,2,brake\n2,1,2,false\n"
    values, table = read(tmp_path, text)
    np.testing.assert_equal(values[:, :3], [[0, 1, 2], [1, np.nan, np.nan], [2, 1, 2]])
    assert oddities(table) == {"rejected_rows": 1}


def test_bad_cells_become_nan_and_are_reported(tmp_path):
    text = HEADER + rows(5) + "0.05,#DIV/0!,,inf\n" + rows(5, 6) + "Total,1,2,3\n"
    values, table = read(tmp_path, text)
    np.testing.assert_equal(values[5], [0.05, np.nan, np.nan, np.nan])
    assert len(values) == 11
    assert oddities(table) == {"unreadable": 3, "empty_cells": 1}
    assert "line 13: time_s: expected a number, got 'Total'" in table.notes()[0]


@pytest.mark.parametrize("lost", range(1, 20))
def test_a_last_row_is_used_only_if_whole(tmp_path, lost):
    values, table = read(tmp_path, (HEADER + rows())[:-lost])
    assert len(values) == (20 if lost == 1 else 19)
    assert table.counts["cut_off"] == (lost > 1)


def test_joined_tables_and_repeated_rows(tmp_path):
    values, table = read(tmp_path, HEADER + rows(100) + rows(1, 99) + HEADER + rows(100))
    assert np.diff(values[:, 0]).round(6).tolist() == [0.01] * 99 + [5] + [0.01] * 99
    assert oddities(table) == {"clock_resets": 1, "repeated_times": 1}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER, "header but no rows"),
        ("time_s,accel_mps2\n1,2\n", "needs one of the columns force_n, force_kn"),
        ("time_s,force_kgf,accel_mps2\n1,2,3\n", "the header has time_s, force_kgf"),
        ("time_s,force_n\n1,2\n", "needs one of the columns accel_mps2"),
        ("force_n,accel_mps2\n1,2\n", "needs one of the columns time_s"),
        ("time_s,force_n,ax,acc\n1,2,3,4\n", "ax and acc could each be accel_mps2"),
        (HEADER + "1,a,2,3\n2,b,2,3\n", "line 2: force_n: expected a number, got 'a'"),
        (HEADER + "3,1,1,1\n2,1,1,1\n1,1,1,1\n", "runs backwards"),
        (HEADER + "1,1,1,1\n" * 3, "most rows repeat"),
        (HEADER + "0,1,1,1\n10,1,1,1\n20,1,1,1\n", "name it time_ms"),
        (HEADER + "0,01,12,5,0,3,3,2\n", "line 2: 8 cells under a header of 4"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)
