"""Times as loggers write them: each kind gives the clean drive's mass, or names its cause."""

import math

import pytest

from tests.recordings.recordings import (
    EEC1,
    candump,
    contents,
    line,
    manoeuvre,
    mass_kg,
    oddities,
    read,
    save,
)
from tests.recordings.writers import WRITERS
from tests.trucks import demo_calibration
from truckagent.errors import InputError
from truckagent.recordings.formats import open_recording
from truckagent.recordings.formats.batch import Batch
from truckagent.recordings.formats.lag import find_lag
from truckagent.recordings.replay import replay_file


def channel_of(frame):
    return "can1" if frame.can_id & 0xFF == 0x0B else "can0"


def restamped(frames, stamp):
    return [frame._replace(time_s=stamp(frame.time_s)) for frame in frames]


def elapsed_s(frames):
    return [frame.time_s - frames[0].time_s for frame in frames]


@pytest.mark.parametrize("format", ["candump", ".csv", "cabana", "Memorator"])
def test_times_before_the_trigger_are_negative(tmp_path, format):
    sent = manoeuvre(start_s=-5.0)
    frames, log = read(tmp_path, WRITERS[format](sent, tmp_path))
    assert (contents(frames), log.counts["unreadable"]) == (contents(sent), 0)
    assert mass_kg(frames) == pytest.approx(mass_kg(manoeuvre()), rel=0.001)


@pytest.mark.parametrize("period_s", [6.5536, 60, 65.536, 4294.967296, 86_400])
def test_a_wrapping_clock_is_unwrapped(tmp_path, period_s):
    sent = manoeuvre(start_s=period_s - 3)
    frames, log = read(tmp_path, candump(restamped(sent, lambda time_s: time_s % period_s)))
    assert elapsed_s(frames) == pytest.approx(elapsed_s(sent), abs=2e-6)
    assert list(oddities(log)) == ["clock_wraps"]


def test_joined_drives_of_a_round_length_are_not_taken_for_a_wrap(tmp_path):
    sent = [frame for frame in manoeuvre(start_s=0.0) if frame.time_s < 10]
    assert oddities(read(tmp_path, candump(sent + sent))[1]) == {"clock_resets": 1}


@pytest.mark.parametrize("step_s", [1 / 64, 0.05, 0.1])
def test_coarse_stamps_are_spread(tmp_path, step_s):
    coarse = restamped(manoeuvre(), lambda time_s: math.floor(time_s / step_s) * step_s)
    frames, log = read(tmp_path, candump(coarse))
    assert contents(frames) == contents(coarse)
    assert mass_kg(frames) == pytest.approx(mass_kg(manoeuvre()), rel=0.005)
    assert f"steps of {1000 * step_s:.0f} ms" in log.troubles()[0]


def test_coarser_stamps_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"too coarse, in steps of 0\.25 s"):
        read(tmp_path, candump(restamped(manoeuvre(), lambda time_s: time_s // 0.25 / 4)))


@pytest.mark.parametrize("offset_s", [-0.08, 0.5, 3.0, -1.7e9])
def test_a_channel_with_its_own_clock_is_set_right(tmp_path, offset_s):
    text = "".join(
        line(f._replace(time_s=f.time_s + offset_s * (channel_of(f) == "can1")), channel_of(f))
        for f in manoeuvre()
    )
    frames, log = read(tmp_path, text)
    assert mass_kg(frames) == pytest.approx(mass_kg(manoeuvre()), rel=0.001)
    assert "the clock of channel can1 is" in log.notes()[0]
    assert ("ahead" in log.notes()[0]) == (offset_s > 0)


@pytest.mark.parametrize("offset_s", [0, 0.04, 0.15, 0.5, -0.5, 3.0])
@pytest.mark.parametrize("files", [1, 2])
def test_an_offset_that_sorting_has_hidden_shows_in_the_speeds(tmp_path, offset_s, files):
    sent = sorted(
        f._replace(time_s=f.time_s + offset_s * (channel_of(f) == "can1")) for f in manoeuvre()
    )
    for part in [("can0", "can1")] if files == 1 else [("can0",), ("can1",)]:
        save(
            tmp_path,
            "".join(line(f, channel_of(f)) for f in sent if channel_of(f) in part),
            part[0],
        )
    log = open_recording(tmp_path)
    assert mass_kg(log) == pytest.approx(mass_kg(manoeuvre()), rel=0.003)
    assert any("the clock of channel can1" in note for note in log.notes()) == (abs(offset_s) > 0.1)


def test_clocks_too_far_apart_to_match_are_named(tmp_path):
    sent = sorted(
        f._replace(time_s=f.time_s + 1000 * (channel_of(f) == "can1")) for f in manoeuvre()
    )
    path = save(tmp_path, "".join(line(frame, channel_of(frame)) for frame in sent))
    assert "road speed is 1,000.0 s ahead" in replay_file(path, demo_calibration()).estimate.reason


@pytest.mark.parametrize(
    ("name", "offset_s"),
    [
        ("kenworth-drive.log.gz", 0),
        ("kenworth-drive.log.gz", 2),
        ("working-day/plain-a.log.gz", 0),
        ("working-day/plain-a.log.gz", 0.7),
    ],
)
def test_an_offset_is_found_in_others_drives_and_none_is_invented(real_logs, name, offset_s):
    sent = sorted(
        f._replace(time_s=f.time_s + offset_s * (channel_of(f) == "can1"))
        for f in open_recording(real_logs / name)
    )
    lag = find_lag(
        [Batch.of([(f.time_s, f.can_id, channel_of(f) == "can1", f.data) for f in sent])]
    )
    assert (lag.ahead_s if lag else 0) == pytest.approx(offset_s, abs=0.25)


@pytest.mark.parametrize(("block_s", "copies"), [(0.1, 1), (0.5, 1), (5, 1), (1000, 4)])
def test_channels_written_in_turns_are_merged(tmp_path, block_s, copies):
    sent = [frame for k in range(copies) for frame in manoeuvre(start_s=100.0 + 12.5 * k)]
    turns = sorted(sent, key=lambda frame: (frame.time_s // block_s, channel_of(frame)))
    frames, log = read(tmp_path, "".join(line(frame, channel_of(frame)) for frame in turns))
    assert sorted(frames) == sorted(sent)
    assert set(oddities(log)) <= {"reordered"}


@pytest.mark.parametrize("later_s", [0.0, 0.0002, 0.002])
@pytest.mark.parametrize("only", [None, EEC1])
def test_doubled_frames_are_read_once(tmp_path, later_s, only):
    sent = manoeuvre()
    copies = [f._replace(time_s=f.time_s + later_s) for f in sent if only in (None, f.can_id)]
    frames, log = read(tmp_path, candump(sorted(sent + copies)))
    assert (frames, oddities(log)) == (sorted(sent), {"duplicates": len(copies)})


def on_change(frames):
    last = {}
    for frame in frames:
        if last.get(frame.can_id) != frame.data:
            last[frame.can_id] = frame.data
            yield frame


def test_repeats_that_the_logger_left_out_are_put_back(tmp_path):
    sent = manoeuvre()
    frames, log = read(tmp_path, candump(on_change(sent)))
    assert len(frames) == pytest.approx(len(sent), rel=0.05)
    assert mass_kg(frames) == pytest.approx(mass_kg(sent), rel=0.002)
    assert "logged only on change" in log.notes()[0]


def test_a_silent_engine_or_bus_is_not_held_for_long(tmp_path):
    sent = [f for f in manoeuvre(start_s=0.0) if f.can_id != EEC1 or f.time_s < 4]
    frames, _ = read(tmp_path, candump(on_change(f for f in sent if not 8 < f.time_s < 10)))
    assert max(frame.time_s for frame in frames if frame.can_id == EEC1) < 6
    assert not any(8 < frame.time_s < 10 for frame in frames)


def test_a_dropout_in_an_ordinary_log_stays_one(tmp_path):
    sent = [f for f in manoeuvre(start_s=0.0) if f.can_id & 0xFF != 0x0B or f.time_s < 1]
    assert read(tmp_path, candump(sent))[0] == sent
