import gc
import gzip
import struct
import sys
from datetime import UTC, datetime

import can
import pytest

from tests.recordings.recordings import (
    EEC1,
    PAYLOAD,
    SPACED,
    candump,
    contents,
    drive,
    oddities,
    read,
    save,
)
from truckagent.errors import InputError
from truckagent.frame import Frame
from truckagent.recordings.formats import open_recording

WRITTEN_BY_PYTHON_CAN = {
    ".log": "candump log",
    ".asc": "ASC",
    ".blf": "BLF",
    ".trc": "TRC",
    ".csv": "python-can CSV",
    ".txt": "python-can text",
    ".mf4": "MF4",
}
START_S = 1_700_000_000.0


def message(frame, **options):
    return can.Message(frame.time_s, frame.can_id, data=frame.data, **{"channel": 0, **options})


def written(folder, suffix, messages):
    if suffix == ".mf4":
        pytest.importorskip("asammdf")
    path = folder / f"written{suffix}"
    with can.Logger(path) as logger:
        for one in messages:
            logger(one)
    return path.read_bytes()


def elapsed(frames):
    return pytest.approx([frame.time_s - frames[0].time_s for frame in frames], abs=2e-6)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("suffix", WRITTEN_BY_PYTHON_CAN)
def test_reads_what_python_can_writes_whatever_the_name(tmp_path, suffix, pack):
    sent = [*drive(start_s=START_S), Frame(START_S + 3, 0x18EA00F9, b"\xe3\xfe\0")]
    other = can.Message(START_S + 3, 0x123, is_extended_id=False, data=b"\1", channel=0)
    content = pack(written(tmp_path, suffix, [*map(message, sent), other]))
    log = open_recording(save(tmp_path, content, "misleading.asc"))
    frames = list(log)
    assert log.format == WRITTEN_BY_PYTHON_CAN[suffix]
    assert contents(frames) == contents(sent)
    assert [frame.time_s - frames[0].time_s for frame in frames] == elapsed(sent)
    assert (log.counts["standard_frames"], log.counts["unreadable"]) == (1, 0)
    assert log.counts["cut_off"] == 0
    assert list(log) == frames
    assert log.counts["frames"] == len(sent)


@pytest.mark.parametrize("suffix", sorted(WRITTEN_BY_PYTHON_CAN.keys() - {".trc"}))
def test_other_kinds_of_frame_are_counted_and_left_out(tmp_path, suffix):
    sent = drive(30, START_S)
    others = [
        can.Message(START_S + 1, 4, is_error_frame=True, channel=0),
        can.Message(START_S + 1, EEC1, is_remote_frame=True, dlc=8, channel=0),
        can.Message(START_S + 1, EEC1, is_fd=True, data=bytes(12), channel=0),
    ]
    frames, log = read(tmp_path, written(tmp_path, suffix, [*map(message, sent), *others]))
    assert contents(frames) == contents(sent)
    assert [log.counts[f"{kind}_frames"] for kind in ("error", "remote", "fd")] == [1, 1, 1]


DECIMAL = "32 125 135 72 20 0 240 135"
HEX = PAYLOAD.hex()
COMMAS = SPACED.replace(" ", ",")
CLX_HEADER = "# Logger type: CL2000\n# Time format: 6\n"
TRC_21 = ";$FILEVERSION=2.1\n;$COLUMNS=N,O,T,B,I,d,R,L,D\n"
DIALECTS = [
    ("", f"(0000000001.500000) vcan0 0CF00400#{HEX}", 1.5),
    ("", f"(1.500000000) can0 0CF00400#{HEX} R", 1.5),
    ("", f" (001.500000)  can0  0CF00400   [8]  {SPACED}", 1.5),
    ("", f" (1.500000)  can0  RX - -  0CF00400   [8]  {SPACED}   ' }}.H....'", 1.5),
    ("", f" (1.500000)  \x1b[1m\x1b[31mcan0\x1b[0m  0CF00400   [8]  {SPACED}", 1.5),
    ("", f" (1970-01-02 00:00:01.500000)  can0  0CF00400   [8]  {SPACED}", 86_401.5),
    ("", f"   1.500000 1  CF00400x  Rx   d 8 {SPACED}", 1.5),
    ("base dec  timestamps absolute\n", f"1.500000 1 217056256x Rx d 8 {DECIMAL}", 1.5),
    ("base hex\n", f"1.5 1 EEC1 Rx d 8 {SPACED} Length = 5 BitCount = 140 ID = 217056256x", 1.5),
    ("base hex\n", f"1.5 CANFD 1 Rx CF00400x EEC1 0 0 8 8 {SPACED} 5 140 200000 0 0 0 0 0", 1.5),
    (";   old\n", f"  1)   1500  0CF00400  8  {SPACED}", 1.5),
    (";$FILEVERSION=1.1\n", f"  1)   1500.0  Rx  0CF00400  8  {SPACED}", 1.5),
    (";$FILEVERSION=1.2\n", f"  1)   1500.000 1  Rx  0CF00400  8  {SPACED}", 1.5),
    (";$FILEVERSION=1.3\n", f"  1)   1500.000 1  Rx  0CF00400 -  8  {SPACED}", 1.5),
    (";$FILEVERSION=2.0\n;$COLUMNS=N,O,T,I,d,l,D\n", f"1 1500.000 DT 0CF00400 Rx 8 {SPACED}", 1.5),
    (TRC_21, f"1 1500.000 DT 1 0CF00400 Rx - 8 {SPACED}", 1.5),
    ("Time Stamp,ID,Extended,Dir,Bus,LEN,D1\n", f"1500000,0CF00400,true,Rx,0,8,{COMMAS},", 1.5),
    ("Time Stamp,ID,Extended,Bus,LEN,D1\n", f"1500000,0CF00400,true,0,8,{COMMAS}", 1.5),
    ("", f"11T000001500;1;cf00400;{HEX}", 1.5),
    ("Timestamp;Type;ID;Data\n", f"11T000001500;1;cf00400;{HEX}", 1.5),
    (f"{CLX_HEADER}Timestamp,ID,Data\n", f"2024/03/01T00:01:01.500,cf00400,{HEX}", 61.5),
    (f"{CLX_HEADER}Timestamp;Lost;Type;ID;Length;Data\n", f"0101500;0;9;cf00400;8;{HEX}", 61.5),
]


@pytest.mark.parametrize(("header", "text", "time_s"), DIALECTS)
def test_dialect(tmp_path, header, text, time_s):
    frames, log = read(tmp_path, f"{header}{text}\n")
    assert frames == [Frame(time_s, EEC1, PAYLOAD)]
    assert oddities(log).keys() <= {"comments"}


@pytest.mark.parametrize(("header", "text", "time_s"), DIALECTS)
def test_a_line_cut_anywhere_is_never_another_frame(tmp_path, header, text, time_s):
    whole = f"{text}\n" * 3
    for length in range(len(text) - len(text.lstrip()) + 1, len(text)):
        # A decimal byte that lost a digit shows only by the newline that it lacks.
        for ending in ("",) if "base dec" in header else ("", f"\n{whole}"):
            frames, log = read(tmp_path, header + whole + text[:length] + ending)
            assert set(frames) == {Frame(time_s, EEC1, PAYLOAD)}, text[:length]
            if len(frames) < (7 if ending else 4):
                assert oddities(log).keys() - {"comments"}, text[:length]


def test_a_last_line_cut_off_inside_the_data_is_reported(tmp_path):
    frames, log = read(tmp_path, candump(drive())[:-5])
    assert frames == drive()[:-1]
    assert oddities(log) == {"cut_off": 1}
    assert "cut off" in log.notes()[0]


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("", " ({:010.6f})  can0  0CF00400   [8]  " + SPACED),
        ("", "({:010.6f}) can0 0CF00400#" + HEX),
        ("base hex  timestamps relative\n", "{:.6f} 1 CF00400x Rx d 8 " + SPACED),
    ],
)
@pytest.mark.parametrize("steps_s", [[0.01], [0.001, 0.007, 0.002], [0, 0, 0, 0.02]])
def test_times_since_the_line_before_are_added_up(tmp_path, header, template, steps_s):
    steps_s = [0.0, *steps_s * 40]
    times_s = [sum(steps_s[: k + 1]) for k in range(len(steps_s))]
    for stamps in (steps_s, times_s):  # "relative" is often written over plain times
        frames, _ = read(tmp_path, header + "".join(template.format(s) + "\n" for s in stamps))
        assert [frame.time_s for frame in frames] == pytest.approx(times_s)


def test_candump_without_time_stamps_is_refused_unless_time_is_not_needed(tmp_path):
    text = f"  can0  0CF00400   [8]  {SPACED}\n" * 5
    with pytest.raises(InputError, match=r"no time stamps.*candump -l"):
        read(tmp_path, text)
    frames, log = read(tmp_path, text, need_time=False)
    assert (contents(frames), log.timed) == ([(EEC1, PAYLOAD)] * 5, False)


@pytest.mark.parametrize(
    "text",
    [
        f"(1.0) can0 0CF00400 [8] {SPACED}\n(1.0) can0 123 [1] 00\n"
        f"(1.0) can0 0CF00400 [8] remote request\n(1.0) can0 0CF00400 [08] {SPACED}\n"
        f"(1.0) can0 20000004 [8] {SPACED} ERRORFRAME\n",
        f"{TRC_21}1 1000.0 DT 1 0CF00400 Rx - 8 {SPACED}\n2 1000.0 DT 1 0123 Rx - 1 00\n"
        f"3 1000.0 RR 1 0CF00400 Rx - 8\n4 1000.0 FD 1 0CF00400 Rx - 8 {SPACED}\n"
        "5 1000.0 ER 1 - Rx - 5 04 00 02 00 00\n6 1000.0 ST 1 - Rx - 4 00 00 00 08\n",
    ],
)
def test_other_kinds_of_frame_on_screen_and_in_trc(tmp_path, text):
    frames, log = read(tmp_path, text)
    assert frames == [Frame(1.0, EEC1, PAYLOAD)]
    kinds = ("standard", "remote", "fd", "error")
    assert [log.counts[f"{kind}_frames"] for kind in kinds] == [1, 1, 1, 1]
    assert log.counts["unreadable"] == 0


@pytest.mark.parametrize("pattern", ["%dT%H%M%S", "%Y%m%dT%H%M%S", "%H%M%S", "%M%S", "%S"])
def test_clx000_time_runs_on_into_the_next_month(tmp_path, pattern):
    start_s = datetime(2024, 2, 29, 23, 59, 58, tzinfo=UTC).timestamp()
    stamps = [datetime.fromtimestamp(start_s + k, UTC).strftime(pattern) for k in range(5)]
    lines = "".join(f"{stamp}250;1;cf00400;{HEX}\n" for stamp in stamps)
    frames, _ = read(tmp_path, f"{CLX_HEADER}Timestamp;Type;ID;Data\n{lines}")
    assert [frame.time_s - frames[0].time_s for frame in frames] == [0, 1, 2, 3, 4]


def test_a_cut_blf_gives_its_first_frames_and_says_so(tmp_path):
    sent = drive(9000, START_S)
    content = written(tmp_path, ".blf", map(message, sent))
    assert contents(read(tmp_path, content)[0]) == contents(sent)
    frames, log = read(tmp_path, content[: len(content) // 2])
    assert len(frames) > 4000
    assert contents(frames) == contents(sent[: len(frames)])
    assert log.counts["cut_off"] == 1


def blf_object(kind, payload):
    return struct.pack("<4sHHLLL4xQ", b"LOBJ", 32, 1, 32 + len(payload), kind, 1, 150_000) + payload


def test_blf_reading_resumes_after_an_object_of_no_size(tmp_path):
    classic = blf_object(1, struct.pack("<HBBL8s", 1, 0, 8, 1 << 31 | EEC1, PAYLOAD))
    on_fd_interface = blf_object(101, struct.pack("<BBBxL32x8s", 1, 8, 8, 1 << 31 | EEC1, PAYLOAD))
    inner = classic + b"LOBJ" + bytes(28) + on_fd_interface
    container = struct.pack("<4sHHLL16x", b"LOBJ", 16, 1, 32 + len(inner), 10) + inner
    frames, log = read(tmp_path, b"LOGG".ljust(144, b"\0") + container)
    assert frames == [Frame(1.5, EEC1, PAYLOAD)] * 2
    assert oddities(log) == {"unreadable": 1}


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_a_cut_mf4_is_refused_quietly(tmp_path, capfd):
    content = written(tmp_path, ".mf4", map(message, drive(start_s=START_S)))
    with pytest.raises(InputError, match="cannot read this MF4"):
        read(tmp_path, content[: len(content) // 2])
    gc.collect()
    assert capfd.readouterr() == ("", "")


def test_mf4_without_asammdf_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "asammdf", None)
    with pytest.raises(InputError, match=r"pip install .*\[mf4\]"):
        read(tmp_path, b"MDF     4.11    ")


@pytest.mark.parametrize(
    ("name", "reader", "count"),
    [
        ("kenworth-drive.log.gz", can.LogReader, 89_426),
        ("highway-cruise.log.gz", can.LogReader, 26_009),
        ("no-torque.asc.gz", can.LogReader, 18_479),
        ("idle.MF4", can.MF4Reader, 57_849 - 12_278),
    ],
)
def test_real_logs_agree_with_python_can(real_logs, tmp_path, name, reader, count):
    if name.endswith("MF4"):
        pytest.importorskip("asammdf")
    log = open_recording(real_logs / name)
    frames = list(log)
    with reader(save(tmp_path, (real_logs / name).read_bytes(), name)) as theirs:
        expected = [
            Frame(one.timestamp, one.arbitration_id, bytes(one.data))
            for one in sorted(theirs, key=lambda one: one.timestamp)
            if one.is_extended_id
        ]
    assert len(frames) == count
    assert contents(frames) == contents(expected)
    offsets_s = [ours.time_s - other.time_s for ours, other in zip(frames, expected, strict=True)]
    assert max(offsets_s) - min(offsets_s) < 1e-6
    assert log.counts["unreadable"] == 0
    assert bool(log.counts["reordered"]) == name.startswith("kenworth")


def test_a_real_mf4_that_lost_power_within_a_frame(real_logs, tmp_path):
    pytest.importorskip("asammdf")
    content = (real_logs / "idle.MF4").read_bytes()
    longer, _ = read(tmp_path, content[:40_020])
    frames, log = read(tmp_path, content[:40_005])
    assert (len(frames), log.counts["cut_off"]) == (704, 1)
    assert frames == longer[:-1]


def test_the_real_clx000_log_equals_its_conversion(real_logs):
    original = open_recording(real_logs / "highway-cruise-cl3000.txt.gz")
    assert list(original) == list(open_recording(real_logs / "highway-cruise.log.gz"))
    assert original.format == "CLX000"
