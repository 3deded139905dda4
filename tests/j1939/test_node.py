import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.j1939.wire import configured, decoded, frame, shown
from truckagent.frame import Frame
from truckagent.j1939.node import Node
from truckagent.j1939.publishing import TroubleCode, encode_dm1, encode_estimate
from truckagent.j1939.transport import Reassembler

NAME = "01 00 00 00 00 FF 00 90"
STRONGER, WEAKER = "FF FF FF FF FF 00 00 10", "00 00 00 00 00 00 00 A0"
ON = {"enabled": True}
TRIGGER = {"pgn": 0xFF30, "source": 33, "start_bit": 10}
IDLE, ACTIVE, UNKNOWN = "18FF3021 FF F3", "18FF3021 FF F7", "18FF3021 FF FF"


class Bench:
    def __init__(self, active=True, settle_s=0.3, **sections):
        self.node = Node(configured(**sections), active)
        self.ticks = 0
        self.first = self.run(settle_s)

    def run(self, seconds=0.01, each_tick=lambda: None):
        frames = []
        for _ in range(round(100 * seconds)):
            each_tick()
            frames += self.node.tick(self.ticks / 100)
            self.ticks += 1
        return frames

    def hear(self, *lines, then_s=0.01):
        for line in lines:
            self.node.receive(frame(line, self.ticks / 100))
        return shown(self.run(then_s))


def test_nothing_but_the_claim_goes_for_250_ms():
    bench = Bench(settle_s=0.25, publish=ON)
    assert shown(bench.first) == [f"18EEFF80 {NAME}"]
    assert bench.node.address is None
    assert bench.run()
    assert bench.node.address == 128
    assert bench.node.at_preferred_address


def test_the_name_holds_what_was_configured():
    keys = {"serial_number": 123456, "manufacturer_code": 2000, "function": 129, "may_move": False}
    assert decoded(Bench(j1939=keys).first[0]) == {**keys, "industry_group": 1}


def test_the_lower_name_defends_its_address():
    bench = Bench()
    assert bench.hear(f"18EEFF80 {WEAKER}") == [f"18EEFF80 {NAME}"]
    assert bench.node.address == 128


@pytest.mark.parametrize("claim", [f"18EEFF80 {NAME}", "18EEFF80 00 00", f"18EEFF81 {STRONGER}"])
def test_an_echo_a_stump_or_another_address_is_no_contest(claim):
    bench = Bench()
    assert bench.hear(claim, then_s=0.5) == []
    assert bench.node.address == 128


def test_the_loser_stops_at_once_and_moves_to_a_free_address():
    bench = Bench()
    bench.hear(f"18EEFF81 {WEAKER}")
    bench.node.receive(frame("18EA80F9 00 F0 00"))
    bench.node.receive(frame(f"18EEFF80 {STRONGER}"))
    assert bench.node.address is None
    assert shown(bench.run(0.3)) == [f"18EEFF82 {NAME}"]
    assert bench.node.address == 130
    assert not bench.node.at_preferred_address


def test_with_every_address_lost_it_cannot_claim_and_says_so_when_asked():
    bench = Bench(publish=ON)
    sent = [line for a in range(128, 248) for line in bench.hear(f"18EEFF{a:02X} {STRONGER}")]
    sent += shown(bench.run(2))
    assert sent == [f"18EEFF{address:02X} {NAME}" for address in (*range(129, 248), 254)]
    assert bench.node.address is None
    assert bench.hear("18EAFFFE 00 EE 00", then_s=0.17) == [f"18EEFFFE {NAME}"]


def test_a_fixed_address_is_not_exchanged():
    bench = Bench(j1939={"may_move": False})
    lowest = "18EEFF80 00 00 00 00 00 00 00 00"
    assert bench.hear(lowest, then_s=1) == ["18EEFFFE 01 00 00 00 00 FF 00 10"]


def test_a_restart_claims_the_preferred_address_again():
    bench = Bench()
    bench.hear(f"18EEFF80 {STRONGER}", then_s=0.3)
    bench.node.restart(0.6)
    assert bench.node.address is None
    assert shown(bench.run(0.3)) == [f"18EEFF80 {NAME}"]


@pytest.mark.parametrize(
    ("request_", "replies"),
    [
        ("18EAFFFE 00 EE 00", [f"18EEFF80 {NAME}"]),
        ("18EA80F9 00 EE 00", [f"18EEFF80 {NAME}"]),
        ("18EA00F9 00 EE 00", []),
        ("18EA80F9 70 FE 00", ["18E8FF80 01 FF FF FF F9 70 FE 00"]),
        ("18EAFFF9 70 FE 00", []),
        ("18EA80F9 70 FE", []),
    ],
)
def test_requests_with_publishing_off(request_, replies):
    assert Bench().hear(request_, then_s=2) == replies


def test_a_flood_of_requests_gets_no_flood_back():
    bench = Bench()
    assert len(bench.hear(*["18EA80F9 00 F0 00"] * 500)) == 2
    assert len(bench.run(5)) == 30


def test_a_question_is_put_three_times_and_again_when_its_node_wakes():
    bench = Bench()

    def want():
        bench.node.want(65251, 0)

    frames = bench.run(20, want)
    assert shown(frames) == ["18EA0080 E3 FE 00"] * 3
    assert frames[1].time_s - frames[0].time_s >= 1.25
    bench.hear(f"18EEFF00 {STRONGER}")
    assert len(bench.run(1, want)) == 1
    bench.hear("18E8FF00 01 FF FF FF 80 E3 FE 00")
    assert bench.run(20, want) == []


def test_a_question_no_longer_wanted_is_not_repeated():
    bench = Bench()
    bench.node.want(65249, 15)
    assert shown(bench.run(10)) == ["18EA0F80 E1 FE 00"]


def test_rts_is_cleared_in_the_senders_bursts_and_acknowledged():
    bench = Bench()
    assert bench.hear("1CEC800F 10 13 00 03 02 E1 FE 00") == ["1CEC0F80 11 02 01 FF FF E1 FE 00"]
    assert bench.hear("1CEB800F 01" + "00" * 7) == []
    assert bench.hear("1CEB800F 02" + "00" * 7) == ["1CEC0F80 11 01 03 FF FF E1 FE 00"]
    ending = bench.hear("1CEB800F 03" + "00" * 7, then_s=2)
    assert ending == ["1CEC0F80 13 13 00 03 FF E1 FE 00"]


@pytest.mark.parametrize(("numbers", "reason"), [((2,), 7), ((1, 1), 8), ((), 3), ((1,), 3)])
def test_a_broken_connection_is_aborted_with_its_reason(numbers, reason):
    bench = Bench()
    bench.hear("1CEC800F 10 13 00 03 FF E1 FE 00")
    sent = bench.hear(*(f"1CEB800F {n:02X}" + "00" * 7 for n in numbers), then_s=3)
    assert sent == [f"1CEC0F80 FF {reason:02X} FF FF FF E1 FE 00"]


@pytest.mark.parametrize(
    "line", ["1CEC210F 10 13 00 03 FF E1 FE 00", "1CECFF0F 20 13 00 03 FF E1 FE 00"]
)
def test_other_nodes_transfers_are_not_answered(line):
    assert Bench().hear(line, then_s=3) == []


@pytest.mark.parametrize(
    ("status", "mass"), [("valid", "38 0C"), ("rough", "FF FF"), ("none", "FF FF")]
)
def test_cvw_carries_only_a_valid_mass(status, mass):
    bench = Bench(publish=ON)
    bench.node.publisher.update(31280.0, (30650.0, 31910.0), status, 3.0, frozenset())
    assert bench.hear("18EA80F9 70 FE 00") == [f"18FE7080 FF FF {mass} FF FF FF FF"]


def test_each_message_goes_once_a_second_and_the_interval_is_rounded_outward():
    bench = Bench(publish=ON)
    bench.node.publisher.update(31284.0, (28659.0, 33901.0), "rough", 61.7, frozenset())
    frames = bench.run(3)
    assert sorted(f.can_id for f in frames) == sorted([0x18FE7080, 0x18FECA80, 0x18FF1180] * 3)
    assert "18FECA80 00 FF 00 00 00 00 FF FF" in shown(frames)
    assert decoded(next(f for f in frames if f.can_id == 0x18FF1180)) == {
        "mass_kg": 31280,
        "interval_low_kg": 28650,
        "interval_high_kg": 33910,
        "status": "rough",
        "age_s": 61,
    }


def test_what_the_estimate_frame_cannot_hold_is_not_available():
    assert encode_estimate(None, None, "none", 5.0).hex() == "fffffffffffffcff"
    huge = encode_estimate(10_000.0, (-5.0, float("inf")), "rough", 1e9)
    assert huge.hex() == "e8030000ffff01fa"


def test_dm1_packs_as_a_real_controller_does():
    codes = [(91, 4, 3), (625, 9, 1), (630, 14, 1), (520192, 31, 1)]
    assert encode_dm1(codes)[2:] == bytes.fromhex("5B000403 71020901 76020E01 00F0FF01")


def test_one_fault_goes_at_once_and_counts_its_occurrences():
    bench = Bench(publish=ON)
    for faults in ({TroubleCode.SIGNAL_MISSING}, set(), {TroubleCode.SIGNAL_MISSING}):
        bench.node.publisher.update(None, None, "none", None, frozenset(faults))
        (sent,) = bench.run(0.15)
    signals = decoded(sent)
    assert signals["spn_low"] + signals["spn_high"] == 520193
    assert (signals["fmi"], signals["occurrences"]) == (9, 2)


def test_several_faults_go_by_bam():
    bench = Bench(publish=ON)
    bench.node.publisher.update(
        None, None, "none", None, frozenset({TroubleCode.UNCALIBRATED, TroubleCode.RUN_FAULT})
    )
    frames = bench.run(0.5)
    *_, transfer = map(Reassembler().feed, frames)
    assert (transfer.pgn, transfer.data.hex()) == (65226, "00ff00f0ed0102f0ff01")
    assert 0.05 <= frames[2].time_s - frames[1].time_s <= 0.2


@pytest.mark.parametrize(
    ("lines", "gap_s", "requests"),
    [
        ([IDLE, ACTIVE, ACTIVE, ACTIVE], 0.1, 1),
        ([IDLE, ACTIVE, IDLE, ACTIVE], 1.0, 2),
        ([ACTIVE, ACTIVE], 0.1, 0),
        ([ACTIVE, ACTIVE, IDLE, ACTIVE, ACTIVE], 0.1, 0),  # a latching switch, and a stray frame
        ([ACTIVE, ACTIVE, IDLE, IDLE, ACTIVE], 0.1, 1),
        ([IDLE, ACTIVE], 2.0, 0),
        ([IDLE, UNKNOWN, ACTIVE], 0.1, 0),
        (["18FF3021 00", ACTIVE], 0.1, 0),
        ([IDLE, ACTIVE.replace("21", "22")], 0.1, 0),
        ([IDLE.replace("21", "22"), ACTIVE], 0.1, 0),
    ],
)
def test_only_an_edge_just_seen_requests_a_run(lines, gap_s, requests):
    bench, count = Bench(trigger=TRIGGER), 0
    assert 0xFF30 in bench.node.PGNS
    for line in lines:
        bench.hear(line, then_s=gap_s)
        count += bench.node.trigger.take()
    assert count == requests


def test_an_edge_that_waited_in_a_backlog_requests_nothing():
    bench = Bench(trigger=TRIGGER, settle_s=2)
    bench.node.receive(frame(IDLE, 1.0))
    bench.node.receive(frame(ACTIVE, 1.1))
    bench.run()
    assert not bench.node.trigger.take()


def test_an_edge_across_a_reopening_of_the_bus_requests_nothing():
    bench = Bench(trigger=TRIGGER)
    bench.hear(IDLE)
    bench.node.restart(0.31)
    bench.hear(ACTIVE)
    assert not bench.node.trigger.take()


IDS = st.builds(
    lambda pf, to, source: 0x18000000 | pf << 16 | to << 8 | source,
    st.sampled_from([0xE8, 0xEA, 0xEB, 0xEC, 0xEE]),
    st.sampled_from([128, 129, 255]),
    st.sampled_from([0, 128, 129, 254, 255]),
)
DATA = st.binary(max_size=8) | st.sampled_from(
    [bytes.fromhex(h) for h in ("00EE00", "CAFE00", "10130003FFE1FE00", "01" * 8, "00" * 8)]
)


@given(st.booleans(), st.lists(st.tuples(IDS, DATA), max_size=30))
def test_whatever_it_hears_it_speaks_only_when_active_and_only_as_itself(active, traffic):
    bench = Bench(active, publish=ON)
    assert bool(bench.first) == active
    for can_id, data in traffic:
        bench.node.receive(Frame(bench.ticks / 100, can_id, data))
        bench.node.want(65251, 0)
        for sent in bench.run():
            assert active
            assert sent.can_id >> 16 == 0x18EE or sent.can_id & 255 == bench.node.address
