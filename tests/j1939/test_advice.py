import math
from itertools import pairwise

import pytest

from tests.j1939.test_node import ON, Bench
from tests.j1939.wire import configured, decoded, shown
from truckagent.j1939.publishing import Advice

ADVICE = Advice(0.31, -0.25, 0.2)


def advised(bench, advice, seconds, pgn=0xFF12):
    frames = bench.run(seconds, lambda: bench.node.publisher.advise(advice, bench.ticks / 100))
    return [one for one in frames if one.can_id >> 8 & 0xFFFF == pgn]


def test_the_bytes_are_those_worked_out_by_hand():
    bench = Bench(publish=ON)
    # The checksums are of S = 1,263 and 1,183.
    assert shown(advised(bench, ADVICE, 0.01)) == ["18FF1280 36 7E 06 7C 14 FD FF 70"]
    assert shown(advised(bench, None, 0.01)) == ["18FF1280 00 7D 00 7D 00 FC FF 41"]


def test_it_goes_every_50_ms_among_the_other_frames_and_the_dbc_reads_it():
    frames = advised(Bench(publish=ON), ADVICE, 2.0)
    assert {round(b.time_s - a.time_s, 3) for a, b in pairwise(frames)} == {0.05}
    assert [decoded(one)["counter"] for one in frames] == [n % 8 for n in range(40)]
    read = decoded(frames[-1])
    assert [read[name] for name in Advice._fields] == pytest.approx(list(ADVICE))
    assert read["valid"] == "advice"


@pytest.mark.parametrize("after", [None, Advice(math.nan, 0, 0.2), Advice(0.3, 0, -1)])
def test_it_is_withdrawn_at_once_and_then_the_frame_ceases(after):
    bench = Bench(publish=ON)
    advised(bench, ADVICE, 0.12)
    frames = advised(bench, after, 2.0)
    assert [one.time_s for one in frames] == [0.42, 0.43, 0.44]
    assert {str(decoded(one)["valid"]) for one in frames} == {"no advice"}


def test_advice_that_is_not_renewed_runs_out():
    bench = Bench(publish=ON)
    advised(bench, ADVICE, 0.01)
    left_s = [decoded(one)["expires_in_s"] for one in bench.run(0.5)]
    assert left_s == pytest.approx([0.15, 0.1, 0.05, 0, 0, 0])


def test_what_is_too_large_does_not_wrap():
    read = decoded(advised(Bench(publish=ON), Advice(99, -99, 60), 0.01)[0])
    assert [read[name] for name in Advice._fields] == pytest.approx([32, -32, 2.5])


def test_nothing_goes_without_publishing_or_without_advice():
    assert advised(Bench(), ADVICE, 0.5) == advised(Bench(publish=ON), None, 0.5) == []


def test_its_pgn_can_be_moved_but_not_onto_another():
    assert advised(Bench(publish=ON | {"advice_pgn": 0xFF40}), ADVICE, 0.01, 0xFF40)
    for pgn, key in ((0xFF10, "actuation.pedal"), (0xFF11, "publish"), (0xFF13, "unchanged")):
        with pytest.raises(ValueError, match=f"advice_pgn must differ from {key}.pgn"):
            configured(publish=ON | {"advice_pgn": pgn})
    assert configured(publish=ON | {"pgn": 0xFF12}).publish.pgn == 0xFF12
