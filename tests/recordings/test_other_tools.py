"""Captures, vendors' text formats and virtual channels. test_trips.py weighs a drive in each."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.recordings import writers
from tests.recordings.recordings import EEC1, PAYLOAD, SPACED, contents, drive, oddities, read
from tests.recordings.test_log_properties import check_file, spoilt
from truckagent.errors import InputError

TEXTS = (writers.busmaster, writers.canking, writers.memorator, writers.canedge, writers.cabana)
ODD_LINES = [
    (writers.busmaster, "00:01:43:0000 Rx 1 0x123 s 1 00", "standard_frames"),
    (writers.busmaster, "00:01:43:0000 Rx 1 0xCF00400 xr 8", "remote_frames"),
    (writers.busmaster, "00:01:43:0000 Rx 1 0xCF00400 x 8 20 7D", "unreadable"),
    (writers.canking, " 0    00000000            ErrorFrame        103.000000 R", "error_frames"),
    (writers.canking, " 0    00000123         1  00       103.000000 R", "standard_frames"),
    (writers.canking, " 0    0CF00400 X       8  20  7D       103.000000 R", "unreadable"),
    (writers.memorator, "  103.000000  1  ErrorFrame    Rx      ERROR FRAME    7", "error_frames"),
    (writers.memorator, f"  103.000000  1  CF00400x   TxRq    8  {SPACED}  7", "other_events"),
    (writers.memorator, "  103.000000  1  CF00400x   Rx       R    8  RTR   7", "remote_frames"),
    (writers.canedge, f"103.0;1;CF00400;1;8;8;0;1;0;0;0;{PAYLOAD.hex()}", "fd_frames"),
    (writers.canedge, "103.0;1;CF00400;1;8;8;0;0;0;0;0;207D", "unreadable"),
    (writers.cabana, "103.000,0x440,1,0x40", "standard_frames"),
]


@pytest.mark.parametrize(("writer", "text", "kind"), ODD_LINES)
def test_other_lines_are_counted_by_kind(tmp_path, writer, text, kind):
    frames, log = read(tmp_path, writer(drive()) + text + "\n")
    assert contents(frames) == contents(drive())
    assert {key: n for key, n in oddities(log).items() if key != "comments"} == {kind: 1}


def test_exports_that_went_through_a_spreadsheet(tmp_path):
    text = "sep=;\n" + writers.canedge(drive()).replace(".", ",").replace("\n", ";;\r\n")
    assert read(tmp_path, text.encode("utf-16"))[0] == drive()


def test_the_first_cabana_wrote_decimal_identifiers(tmp_path):
    frames, _ = read(tmp_path, f"time,addr,bus,data\n1.5,{EEC1},0,{PAYLOAD.hex()}\n")
    assert frames == [(1.5, EEC1, PAYLOAD)]


def test_a_capture_of_fixed_bytes(tmp_path):
    header = "d4c3b2a1 0200 0400 00000000 00000000 ffff0000 e3000000"
    packets = ["8cf00400 08000000", "00000123 08000000", "20000088 08000000", "ccf00400 08000000"]
    records = (f"02000000 20a10700 10000000 10000000 {one} {PAYLOAD.hex()}" for one in packets)
    frames, log = read(tmp_path, bytes.fromhex(header + "".join(records)))
    assert frames == [(2.5, EEC1, PAYLOAD)]
    assert oddities(log) == {"standard_frames": 1, "error_frames": 1, "remote_frames": 1}


@pytest.mark.parametrize("writer", [writers.pcap, writers.pcapng])
def test_a_cut_capture_gives_its_whole_packets(tmp_path, writer):
    frames, log = read(tmp_path, writer(drive())[:-5])
    assert (frames, oddities(log)) == (drive(299), {"cut_off": 1})


def test_a_capture_of_a_network_is_refused(tmp_path):
    with pytest.raises(InputError, match="link type 1, not of a CAN interface"):
        read(tmp_path, writers.pcap(drive(), link_type=1))


def test_virtual_channels_are_read_by_their_formula(tmp_path):
    pytest.importorskip("asammdf")
    frames, log = read(tmp_path, writers.virtual_mf4(drive(1500), channel=2))
    assert (contents(frames), log.channels) == (contents(drive(1500)), ["2"])
    short = [frame._replace(can_id=0x123) for frame in drive(20)]
    with pytest.raises(InputError, match="20 frames with an 11-bit identifier"):
        read(tmp_path, writers.virtual_mf4(short, extended=0))


def test_what_candump_explains_is_not_unreadable(tmp_path):
    text = (
        f" (1.000000)  can0  0CF00400   [8]  {SPACED}\n"
        " (1.100000)  can0  20000204   [8]  00 08 00 00 00 00 60 00   ERRORFRAME\n"
        "\tcontroller-problem{tx-error-warning}\n\terror-counter-tx-rx{{96}{0}}\n\tbus-off\n"
    )
    assert oddities(read(tmp_path, text)[1]) == {"error_frames": 1, "comments": 3}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("20000088#0000040000000000", "bit rate.*wiring"),
        ("0C25FF00##140F00408" + 8 * "7D", "J1939-22"),
    ],
)
def test_a_bus_that_cannot_be_read_says_why(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, f"(1.000000) can0 {text}\n" * 20)


@pytest.mark.filterwarnings("error")
@given(text=spoilt(st.sampled_from([writer(drive(3)) for writer in TEXTS])))
def test_spoilt_text(tmp_path_factory, text):
    check_file(tmp_path_factory.getbasetemp(), text)


@pytest.mark.filterwarnings("error")
@given(
    st.sampled_from([writers.pcap, writers.pcapng]), st.integers(4, 140), st.integers(0, 2**32 - 1)
)
def test_spoilt_captures(tmp_path_factory, writer, at, number):
    content = bytearray(writer(drive(5)))
    struct.pack_into("<L", content, at, number)
    check_file(tmp_path_factory.getbasetemp(), bytes(content))
