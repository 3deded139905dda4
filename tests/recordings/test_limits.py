"""Input past a stated limit is refused, and is not read to its end."""

import gzip
import random
import zlib

import pytest

from tests.recordings.recordings import candump, drive, read, save
from tests.recordings.test_log_formats import blf_object
from truckagent.errors import InputError
from truckagent.files import csvfile
from truckagent.recordings.formats import lines
from truckagent.recordings.replay import replay_file

HEADS = [
    candump(drive(30)),
    "time,EngineSpeed\n" + "".join(f"{k},900\n" for k in range(30)),
    "time,signal,value\n" + "".join(f"{k},EngineSpeed,900\n" for k in range(30)),
    "time_s,force_n,speed_mps\n" + "".join(f"{k},9,3\n" for k in range(30)),
]


@pytest.mark.parametrize("head", HEADS, ids=lambda head: head[:20])
@pytest.mark.parametrize("filler", ["\n", "# remark\n"])
def test_endless_empty_lines(tmp_path, monkeypatch, head, filler):
    monkeypatch.setattr(lines, "MAX_IDLE_LINES", 1000)
    monkeypatch.setattr(csvfile, "MAX_EMPTY_ROWS", 1000)
    with pytest.raises(InputError, match="more than 1,000"):
        replay_file(save(tmp_path, head + filler * (600_000 // len(filler))))


@pytest.mark.parametrize("ending", [b"", random.Random(0).randbytes(5000)], ids=["none", "random"])
def test_a_gzip_of_mere_repetition_is_refused_before_its_damaged_end(tmp_path, ending):
    content = gzip.compress(HEADS[0].encode() + bytes(60 << 20) + ending)[:-8] + bytes(8)
    with pytest.raises(InputError, match="unpacks to more than 200 times"):
        read(tmp_path, content)


def test_a_blf_of_mere_repetition(tmp_path):
    container = blf_object(10, zlib.compress(bytes(10 << 20)))
    with pytest.raises(InputError, match="unpacks to more than 200 times"):
        read(tmp_path, b"LOGG" + container * 100)


def test_a_long_run_of_error_frames_is_no_damage(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "MAX_IDLE_LINES", 1000)
    errors = "(101.0) can0 20000004#0004000000000000\n" * 20_000
    assert len(read(tmp_path, HEADS[0] + errors)[0]) == 30
