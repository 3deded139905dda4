"""Whatever a file holds, reading it gives sound frames or an InputError."""

import contextlib
import gzip
import struct
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.recordings.recordings import candump, drive, save
from tests.recordings.test_layouts import FRAMES, LONG, TIMES, WIDE
from tests.recordings.test_log_formats import DIALECTS, blf_object
from truckagent.errors import InputError
from truckagent.frame import Frame
from truckagent.recordings.formats import FrameLog, open_recording
from truckagent.recordings.formats.candump import CandumpLog
from truckagent.recordings.formats.lines import LineFormat
from truckagent.recordings.formats.tally import Kind, ReadCounts
from truckagent.recordings.formats.text import FORMATS

SAMPLES = [header + f"{text}\n" * 3 for header, text, _ in DIALECTS]
SAMPLES += [
    "timestamp,arbitration_id,extended,remote,error,dlc,data\n1.5,0xcf00400,1,0,0,2,IH0=\n",
    "Timestamp: 1.500000    ID: 0cf00400    X Rx    DL:  2    20 7d    Channel: can0\n",
    "time_s,force_n,accel_mps2,speed_mps,rejected\n0.00,10,0.1,3,\n0.01,11,0.2,3,\n0.02,9,0,3,x\n",
    "t;force;accel;speed\n" + "".join(f"{k / 2};{k % 3},5;{k % 2};3\n" for k in range(12)),
]
TABLES = [*FRAMES, *LONG, *WIDE]
TABLES += [
    f"{header},{titles}\n" + "".join(f"{stamp.format(k=k)},{cells}\n" for k in range(3))
    for header, stamp in TIMES
    for titles, cells in (("SPN190,SPN597", "900,On"), ("id,data", "CF00400,20"), ("f,v", "5,3"))
]
SNIPPETS = st.text('0189AFxR#()[].,;:-+eE_" \t\n\0²٣', max_size=4) | st.text(max_size=3)
SNIPPETS |= st.sampled_from(["9" * 5000, "1e308", "1e999", "nan"])


@st.composite
def spoilt(draw, texts):
    text = draw(texts)
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(SNIPPETS) + text[at + draw(st.integers(0, 3)) :]
    return text


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("arbitrary")


def check_file(folder, content):
    with contextlib.suppress(InputError):
        recording = open_recording(save(folder, content))
        if isinstance(recording, FrameLog):
            frames = list(recording)
            assert len(frames) == recording.counts["frames"] > 0
            assert all(a.time_s <= b.time_s for a, b in pairwise(frames))
            assert all(0 <= f.can_id < 1 << 29 and len(f.data) <= 8 for f in frames)
        else:
            columns = np.hstack(list(recording.blocks()))
            assert (np.diff(columns[0]) > 0).all()
            assert not np.isinf(columns).any()


@pytest.mark.parametrize("format", FORMATS)
@given(text=spoilt(st.sampled_from(SAMPLES + FRAMES)) | st.text())
def test_no_line_makes_a_parser_raise(format, text):
    lines = text.split("\n")
    parser = format(lines)
    for line in lines:
        parsed = parser.parse(line.strip())
        assert isinstance(parsed, Kind) or (
            0 <= parsed[1] < (1 << 29) + 0x800 and len(parsed[3]) <= 8
        )


@pytest.mark.filterwarnings("error")
@settings(max_examples=500)
@given(text=spoilt(st.sampled_from(SAMPLES) | st.sampled_from(TABLES)))
def test_spoilt_files(folder, text):
    check_file(folder, text)


@given(
    start=st.sampled_from(
        [b"", b"\x1f\x8b", b"\xff\xfe", b"LOGG", b"LOGGLOBJ", gzip.compress(b"(1")]
    ),
    rest=st.binary(max_size=200),
)
def test_arbitrary_bytes(folder, start, rest):
    check_file(folder, start + rest)


@given(st.lists(st.tuples(st.sampled_from([1, 10, 86, 100, 101]), st.binary(max_size=60))))
def test_arbitrary_blf_objects(folder, objects):
    check_file(folder, b"LOGG" + b"".join(blf_object(*one) for one in objects))


@given(spoilt(st.just(candump(drive(40, 1_543_509_533.000838)))))
def test_the_fast_candump_path_equals_the_plain_one(text):
    results = []
    for parse_text in (CandumpLog.parse_text, LineFormat.parse_text):
        tally = ReadCounts()
        batch = parse_text(CandumpLog([]), text + "\n", 1, tally)
        names = [list(tally.channels)[index] for index in batch.channel]
        columns = (batch.time_s.tolist(), batch.can_id.tolist(), batch.data.tolist())
        results.append((columns, names, tally.notes()))
    assert results[0] == results[1]


@given(st.lists(st.floats(1, 3) | st.floats(1, 1e10), min_size=1, max_size=60))
def test_any_times_come_out_in_order_and_accounted_for(folder, times_s):
    sent = [Frame(time_s, 0x0CF00400, bytes(8)) for time_s in times_s]
    log = open_recording(save(folder, candump(sent)))
    with contextlib.suppress(InputError):
        frames = list(log)
        assert all(a.time_s <= b.time_s for a, b in pairwise(frames))
        assert len(frames) + log.counts["wild_times"] == len(sent)


@given(st.lists(st.tuples(st.sampled_from([1, 3, 6]), st.binary(max_size=60))), st.booleans())
def test_arbitrary_pcap_blocks(folder, blocks, is_ng):
    def block(kind, body):
        size = struct.pack("<L", len(body) + 12)
        return struct.pack("<L", kind) + size + body + size

    start = block(0x0A0D0D0A, struct.pack("<L12x", 0x1A2B3C4D)) + block(1, struct.pack("<H6x", 227))
    start = start if is_ng else struct.pack("<L16xL", 0xA1B2C3D4, 227)
    check_file(folder, start + b"".join(block(*one) for one in blocks))


@pytest.mark.filterwarnings("error")
@given(st.lists(st.tuples(st.floats(), st.integers(1, 30), st.booleans()), min_size=1, max_size=8))
def test_looking_for_gaps_changes_no_value_that_it_keeps(folder, stretches):
    sent = [value * (1 + k * slopes) for value, count, slopes in stretches for k in range(count)]
    rows = "".join(f"{k / 10},{value!r},{value!r}\n" for k, value in enumerate(sent))
    with contextlib.suppress(InputError):
        table = open_recording(save(folder, "time_s,force_n,speed_mps\n" + rows))
        _, force_n, _, speed_mps = np.hstack(list(table.blocks()))
        for read in (force_n, speed_mps):
            assert ((read == sent) | np.isnan(read)).all()
