import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.j1939.wire import frame
from truckagent.frame import Frame
from truckagent.j1939.transport import Reassembler

RC = bytes(range(1, 20))
BAM = "1CECFF0F 20 13 00 03 FF E1 FE 00"
RTS = "1CEC800F 10 13 00 03 FF E1 FE 00"


def packet(number, to="FF", source="0F"):
    payload = RC[7 * number - 7 : 7 * number].ljust(7, b"\xff")
    return f"1CEB{to}{source} {number:02X} {payload.hex()}"


def feed(lines, gap_s=0.05, reassembler=None):
    reassembler = reassembler or Reassembler()
    transfers = (reassembler.feed(frame(line, gap_s * k)) for k, line in enumerate(lines))
    return [(t.pgn, t.source, t.data) for t in transfers if t]


def test_bam_gives_its_payload_without_the_padding():
    assert feed([BAM, *map(packet, (1, 2, 3))]) == [(65249, 15, RC)]


@pytest.mark.parametrize("order", [(1, 1, 2, 3), (1, 3, 2), (2, 3), (1, 2, 2, 3), (1, 3, 3)])
def test_a_sequence_error_drops_the_transfer(order):
    reassembler = Reassembler()
    assert feed([BAM, *map(packet, order)], reassembler=reassembler) == []
    assert reassembler.dropped == 1


@pytest.mark.parametrize(("gap_s", "count"), [(0.01, 1), (0.74, 1), (0.76, 0)])
def test_bam_packets_must_come_within_750_ms(gap_s, count):
    assert len(feed([BAM, *map(packet, (1, 2, 3))], gap_s)) == count


@pytest.mark.parametrize(
    "announcement",
    [
        "1CECFF0F 20 13 00 04 FF E1 FE 00",
        "1CECFF0F 20 13 00 03",
        "1CECFF0F 10 13 00 03 FF E1 FE 00",
    ],
)
def test_an_unsound_announcement_opens_nothing(announcement):
    assert feed([announcement, *map(packet, (1, 2, 3))]) == []


def test_a_short_packet_drops_the_transfer():
    assert feed([BAM, packet(1), packet(2)[:-2], packet(3)]) == []


def test_a_new_announcement_replaces_an_unfinished_one():
    assert feed([BAM, packet(1), BAM, *map(packet, (1, 2, 3))]) == [(65249, 15, RC)]


def test_senders_interleave():
    lines = [BAM, BAM.replace("FF0F", "FF10")]
    lines += [packet(number, source=source) for number in (1, 2, 3) for source in ("0F", "10")]
    assert feed(lines) == [(65249, 15, RC), (65249, 16, RC)]


def test_a_connection_is_followed_through_a_repeat():
    again_from_2 = "1CEC0F80 11 02 02 FF FF E1 FE 00"
    lines = [RTS, packet(1, "80"), "1CEB800F 02 00 00 00 00 00 00 00", again_from_2]
    assert feed([*lines, packet(2, "80"), packet(3, "80")]) == [(65249, 15, RC)]


@pytest.mark.parametrize("pair", ["0F80", "800F"])
def test_either_side_may_abort(pair):
    abort = f"1CEC{pair} FF 03 FF FF FF E1 FE 00"
    assert feed([RTS, packet(1, "80"), abort, packet(2, "80"), packet(3, "80")]) == []


def test_unfinished_transfers_are_bounded():
    reassembler = Reassembler()
    for source in range(200):
        reassembler.feed(frame(BAM.replace("FF0F", f"FF{source:02X}"), source / 1000))
    assert reassembler.dropped == 200 - 64


@given(st.binary(min_size=9, max_size=1785))
def test_any_payload_comes_through(payload):
    size, packets = len(payload), (len(payload) + 6) // 7
    reassembler = Reassembler()
    reassembler.feed(
        Frame(0, 0x1CECFF00, bytes([32, size % 256, size // 256, packets, 255, 1, 255, 0]))
    )
    for k in range(packets):
        data = bytes([k + 1]) + payload[7 * k : 7 * k + 7].ljust(7, b"\xff")
        transfer = reassembler.feed(Frame(0, 0x1CEBFF00, data))
    assert (transfer.pgn, transfer.data) == (0xFF01, payload)
