import gzip
import random
import tracemalloc
from itertools import pairwise

import pytest

from tests.recordings.recordings import (
    EEC1,
    candump,
    contents,
    drive,
    line,
    oddities,
    read,
    save,
)
from truckagent.errors import InputError
from truckagent.files import textfile
from truckagent.recordings.formats import open_recording


@pytest.fixture(params=[1 << 18, 997])
def any_piece_size(request, monkeypatch):
    """Small pieces put every event near the edge of a batch."""
    monkeypatch.setattr(textfile, "_PIECE_BYTES", request.param)


def steps(frames):
    return [round(b.time_s - a.time_s, 5) for a, b in pairwise(frames)]


@pytest.mark.usefixtures("any_piece_size")
class TestTime:
    def test_late_frames_are_sorted(self, tmp_path):
        shuffled = drive()
        for k in range(5, 290, 19):
            shuffled.insert(k + 7, shuffled.pop(k))
        frames, log = read(tmp_path, candump(shuffled))
        assert frames == drive()
        assert oddities(log) == {"reordered": 15}

    @pytest.mark.parametrize("second_start_s", [0.0, 100.0, 102.0])
    def test_after_a_reset_time_goes_on_with_a_gap(self, tmp_path, second_start_s):
        joined = drive() + drive(start_s=second_start_s)
        frames, log = read(tmp_path, candump(joined))
        assert contents(frames) == contents(joined)
        assert steps(frames) == [0.01] * 299 + [5.0] + [0.01] * 299
        assert oddities(log) == {"clock_resets": 1}

    def test_a_gap_is_kept_and_reported(self, tmp_path):
        sent = drive() + drive(start_s=5000)
        frames, log = read(tmp_path, candump(sent))
        assert frames == sent
        assert log.notes() == ["1 gap in time (the longest lasts 4,897.0 s, from 3.0 s in)"]

    @pytest.mark.parametrize("places", [[0], [1], [150], [150, 151, 152], [298], [299]])
    @pytest.mark.parametrize("error_s", [-1e6, 1e6])
    def test_wild_stamps_cost_only_their_own_frames(self, tmp_path, places, error_s):
        sent = drive(start_s=2e6)
        stamped = [
            frame._replace(time_s=frame.time_s + error_s * (k in places))
            for k, frame in enumerate(sent)
        ]
        frames, log = read(tmp_path, candump(stamped))
        assert frames == [frame for k, frame in enumerate(sent) if k not in places]
        assert oddities(log) == {"wild_times": len(places)}

    @pytest.mark.parametrize("error_s", [-1, 1])
    def test_a_stamp_one_second_off_is_wild(self, tmp_path, error_s):
        sent = drive()
        sent[150] = sent[150]._replace(time_s=sent[150].time_s + error_s)
        frames, log = read(tmp_path, candump(sent))
        assert (frames, oddities(log)) == (sent[:150] + sent[151:], {"wild_times": 1})

    def test_sparse_frames_are_not_wild(self, tmp_path):
        sent = [frame._replace(time_s=100 + 0.5 * k) for k, frame in enumerate(drive(60))]
        frames, log = read(tmp_path, candump(sent))
        assert (frames, oddities(log)) == (sent, {})


@pytest.mark.usefixtures("any_piece_size")
class TestChannels:
    def test_one_bus_on_two_channels_is_read_once(self, tmp_path):
        order = random.Random(0)
        text = "".join(
            line(frame, channel)
            for frame in drive()
            for channel in order.sample(["can0", "can1"], 2)
        )
        frames, log = read(tmp_path, text)
        assert (frames, oddities(log)) == (drive(), {"duplicates": 300})

    def test_different_buses_are_merged(self, tmp_path):
        text = "".join(line(f, "engine" if f.can_id == EEC1 else "chassis") for f in drive())
        frames, log = read(tmp_path, text)
        assert (frames, oddities(log)) == (drive(), {})
        assert sorted(log.channels) == ["chassis", "engine"]

    def test_namesakes_on_different_buses_are_never_mixed(self, tmp_path):
        others = [frame._replace(data=bytes(8)) for frame in drive()]
        text = "".join(
            (line(other, "can1") if k % 10 == 0 else "") + line(frame)
            for k, (frame, other) in enumerate(zip(drive(), others, strict=True))
        )
        frames, log = read(tmp_path, text)
        assert (frames, oddities(log)) == (drive(), {"other_bus_frames": 30})
        assert read(tmp_path, text, channel="can1")[0] == others[::10]
        with pytest.raises(InputError, match=r"no J1939 frames on channel 'can7'.*'can1'"):
            read(tmp_path, text, channel="can7")

    def test_joined_logs_may_name_their_channels_differently(self, tmp_path):
        text = candump(drive(1000)) + "".join(line(frame, "can1") for frame in drive(1000))
        frames, log = read(tmp_path, text)
        assert frames[:1000] == drive(1000)
        assert contents(frames[-790:]) == contents(drive(1000)[-790:])  # after the take-over
        assert log.counts["clock_resets"] == 1

    def test_packets_recorded_twice_without_a_channel_are_read_once(self, tmp_path):
        packets = [frame._replace(can_id=0x1CEBFF00) for frame in drive()]
        frames, log = read(tmp_path, "".join(2 * line(frame) for frame in packets))
        assert (frames, oddities(log)) == (packets, {"duplicates": 300})

    def test_the_other_channel_takes_over_from_a_dead_one(self, tmp_path):
        sent = drive(9000)
        text = "".join(line(f) * (k < 7000) + line(f, "can1") for k, f in enumerate(sent))
        frames, _ = read(tmp_path, text)
        assert frames[:7000] == sent[:7000]
        assert frames[-1700:] == sent[-1700:]


@pytest.mark.usefixtures("any_piece_size")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_comments_and_rubbish(tmp_path, encoding, newline):
    sent = drive()
    text = f"# Södertälje\n\n{candump(sent[:100])}read: Network is down\n{candump(sent[100:])}"
    frames, log = read(tmp_path, text.replace("\n", newline).encode(encoding))
    assert frames == sent
    assert oddities(log) == {"comments": 1, "unreadable": 1}
    assert "line 103: 'read: Network is down'" in log.notes()[0]


def test_a_cut_gzip_gives_its_first_frames_and_says_so(tmp_path):
    packed = gzip.compress(candump(drive(3000)).encode())
    for length in (len(packed) // 2, len(packed) - 4):
        frames, log = read(tmp_path, packed[:length])
        assert len(frames) > 1000
        assert (frames, oddities(log)) == (drive(len(frames)), {"cut_off": 1})


def test_zeros_left_by_a_power_cut_spoil_one_line(tmp_path):
    frames, log = read(tmp_path, candump(drive()).encode()[:-5] + bytes(1 << 20))
    assert (frames, oddities(log)) == (drive(299), {"cut_off": 1})


def test_frames_can_be_chosen_by_pgn(tmp_path):
    request = drive(1, 103)[0]._replace(can_id=0x18EA0BF9)
    _, log = read(tmp_path, candump([*drive(), request]))
    assert list(log.frames({61444, 59904})) == [*drive()[::3], request]


def test_other_29_bit_traffic_is_remarked_on(tmp_path):
    _, log = read(tmp_path, candump(frame._replace(can_id=0x18DAF110) for frame in drive()))
    assert "does not look like a J1939 bus" in log.notes()[0]


SPOILT_GZIP = gzip.compress(candump(drive()).encode())[:-8] + bytes(8)
REFUSED = {
    "empty": (b"", "is empty"),
    "mark only": (b"\xff\xfe", "is empty"),
    "blank": (b"\n \n", "is empty"),
    "empty gzip": (gzip.compress(b""), "is empty"),
    "random": (random.Random(0).randbytes(5000), "binary data"),
    "zeros": (bytes(5000), "binary data"),
    "zip": (b"PK\x03\x04 and more", "ZIP archive"),
    "checksum": (SPOILT_GZIP, "gzip data is damaged"),
    "prose": ("Dear reader,\nthe truck is blue.\n", "no CAN frames.*'Dear reader,'"),
    "other table": ("name,age\nx,3\n", "no CAN frames and no signal table"),
    "one long line": ("x" * 3_000_000, "line 1 is longer than 65,536"),
    "later long line": (candump(drive(9000)) + "x" * 70_000 + "\n", "line 9001 is longer"),
    "car": ("(1.000000) can0 123#00\n" * 50, "not a J1939 recording.*50 frames with an 11-bit"),
    "header only": ("date Mon\nbase hex  timestamps absolute\n", "ASC file holds no CAN frames"),
    "whole seconds": (candump(f._replace(time_s=f.time_s // 1) for f in drive(900)), "too coarse"),
    "sawtooth": (candump(drive(60) * 80), "keep stepping back"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refusals_name_the_file_and_the_cause(tmp_path, case):
    content, cause = REFUSED[case]
    with pytest.raises(InputError, match=f"recording: .*{cause}"):
        read(tmp_path, content)


def test_folders_and_missing_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="found no recording there"):
        open_recording(tmp_path)
    with pytest.raises(InputError, match="No such file"):
        open_recording(tmp_path / "absent")


def test_memory_does_not_grow_with_length(tmp_path):
    peaks = []
    for count in (20_000, 100_000):
        log = open_recording(save(tmp_path, candump(drive(count))))
        tracemalloc.start()
        assert sum(1 for _ in log) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
