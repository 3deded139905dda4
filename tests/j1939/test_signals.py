import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from truckagent.frame import Frame
from truckagent.j1939.catalog import catalog
from truckagent.j1939.mapped import mapped_data, mapped_id
from truckagent.j1939.signals import SignalBus


def heard(*lines):
    bus = SignalBus()
    for line in lines:
        can_id, data = line.split(maxsplit=1)
        bus.receive(Frame(0.0, int(can_id, 16), bytes.fromhex(data)))
    return bus


@pytest.mark.parametrize(
    ("line", "name", "expected"),
    [
        ("0CF00400 F0 7D 85 9B 0F FF FF 85", "engine_speed_rpm", 499.375),
        ("0CF00400 F0 7D 85 9B 0F FF FF 85", "engine_torque_pct", 8),
        ("0CF00400 F0 7D 85 9B 0F FF FF 85", "torque_fraction_pct", None),
        ("0CF00400 30 7D 85 9B 0F FF FF 85", "torque_fraction_pct", 0.375),
        ("18FEDF00 7D C0 2B 7D FB FF FF FC", "friction_torque_pct", 0),
        ("18FEDF00 7D C0 2B 7D FB FF FF FC", "parasitic_torque_pct", None),
        ("0CF00300 FF 64 FF 32 FF FF FF FF", "pedal_pct", 40),
        ("0CF00300 FF 64 FF 32 FF FF FF FF", "remote_pedal_pct", 20),
        ("18F0000F FF 4B FF FF FF FF 7D FF", "retarder_torque_pct", -50),
        ("18F0000F FF 4B FF FF FF FF 7D FF", "retarder_lever_pct", 50),
        ("0CF00203 CD 40 1F 00 FF 80 3E FF", "driveline_engaged", 1),
        ("0CF00203 CD 40 1F 00 FF 80 3E FF", "shift_in_progress", 0),
        ("0CF00203 CD 40 1F 00 FF 80 3E FF", "output_shaft_rpm", 1000),
        ("0CF00203 CD 40 1F 00 FF 80 3E FF", "input_shaft_rpm", 2000),
        ("18F00503 81 FF 17 81 FF FF FF FF", "gear_ratio", 6.143),
        ("18F00503 81 FF 17 81 FF FF FF FF", "current_gear", 4),
        ("18F00503 E0 00 00 E0 FF FF FF FF", "current_gear", None),  # a gearbox starting up
        ("18FEF100 F3 80 12 1C FF FF FF FF", "wheel_speed_kmh", 18.5),
        ("18FEF100 F3 80 12 1C FF FF FF FF", "brake_switch", 1),
        ("18FEF100 F3 80 12 1C FF FF FF FF", "clutch_switch", 0),
        ("18FEF100 F3 00 FE 2C FF FF FF FF", "wheel_speed_kmh", None),
        ("18FEF100 F3 00 FE 2C FF FF FF FF", "brake_switch", None),
        ("18F0010B 10 19 FF FF 0A FF FF FF", "abs_active", 1),
        ("18F0010B 10 19 FF FF 0A FF FF FF", "brake_pedal_pct", 10),
        ("18F0010B 10 19 FF FF 0A FF FF FF", "engine_brake_lever_pct", 4),
        ("18F0093E FF FF FF FF FF FF FF 86", "vdc2_accel_mps2", 0.9),
        ("08F02DE2 FF FF D8 7C FF FF F3", "accs_accel_mps2", -0.4),
        ("18FE700B FF FF 46 0F FF FF FF FF", "combination_weight_kg", 39_100),
        ("18FEBD00 7D F1 20 03 FF FF FF FF", "fan_speed_pct", 50),
        ("18FEBD00 7D F1 20 03 FF FF FF FF", "fan_drive_state", 1),
        ("18FEBD00 7D F1 20 03 FF FF FF FF", "fan_speed_rpm", 100),
        ("18FEAE30 FF 65 89 88 FF FF CD 3F", "brake_air_kpa", 1096),
        ("18FEAE30 FF 65 89 88 FF FF CD 3F", "compressor_on", 1),
        ("18FEEE00 7C FF 20 2E FF FF FF FF", "coolant_c", 84),
        ("18FEEE00 7C FF 20 2E FF FF FF FF", "engine_oil_c", 96),
        ("18FEF803 FF FF FF FF 20 27 FF FF", "gearbox_oil_c", 40),
        ("18FDA403 FF FF FF FF FF FF FD FF", "pto_engaged", 1),
        ("18FEF100 F3 80 12 1C FF FF E5 FF", "pto_state", 5),
    ],
)
def test_fixed_bytes(line, name, expected):
    assert heard(line).latest(name, int(line[6:8], 16)) == pytest.approx(expected)


@pytest.mark.parametrize("filler", ["FF", "FE"])
def test_not_available_and_error_are_never_numbers(filler):
    for signal in catalog().signals.values():
        # These two bytes hold a code in each half.
        if signal.bits >= 8 and signal.name not in ("axle_location", "axle_group_location"):
            assert signal.value(int(filler * (signal.bits // 8), 16)) is None, signal.name


def test_priority_is_ignored_and_senders_are_kept_apart():
    bus = heard("18FEF100 FF 00 0A FF FF FF FF FF", "0CFEF131 FF 00 14 FF FF FF FF FF")
    assert bus.fresh("wheel_speed_kmh", 0.0) == {0x00: 10, 0x31: 20}


def test_short_frames_are_dropped_and_counted():
    bus = heard("0CF00400 F0 7D 85 9B 0F FF FF 85", "0CF00400 F0 7D C8", "0CF00401 F0")
    assert (bus.fresh("engine_torque_pct", 0.0), bus.short_frames) == ({0: 8}, 2)


def test_values_go_stale_after_three_periods_or_100_ms():
    bus = heard("0CF00400 F0 7D 85 9B 0F FF FF 85", "18FEF100 FF 00 0A FF FF FF FF FF")
    engine = [bool(bus.fresh("engine_torque_pct", now_s)) for now_s in (0.09, 0.11)]
    speed = [bool(bus.fresh("wheel_speed_kmh", now_s)) for now_s in (0.29, 0.31)]
    assert engine == speed == [True, False]


def test_an_ec1_that_ends_early_gives_the_torque_but_no_inertia():
    bus = heard(
        "1CECFF00 20 1C 00 04 FF E3 FE 00",
        "1CEBFF00 01 00 00 00 00 00 00 00",
        "1CEBFF00 02 00 00 00 00 00 00 00",
        "1CEBFF00 03 00 00 00 00 00 92 09",
        "1CEBFF00 04 00 00 00 00 00 00 00",
    )
    assert bus.latest("engine_reference_nm", 0) == 2450
    assert bus.latest("engine_inertia_kgm2", 0) is None


@given(st.sampled_from(sorted(catalog().messages)), st.binary(min_size=64, max_size=64))
def test_bulk_decoding_agrees_with_cantools(pgn, data):
    message = catalog().messages[pgn]
    scaled = message.decode(data, decode_choices=False)
    for described in message.signals:
        (bulk,) = catalog().signals[described.name].values([data])
        real = scaled[described.name] <= described.maximum + 1e-9
        expected = scaled[described.name] if real else math.nan
        np.testing.assert_allclose(bulk, expected)


known_ids = st.builds(
    lambda pgn, source: pgn << 8 | source,
    st.sampled_from([*catalog().messages, 0xECFF, 0xEBFF]),
    st.integers(0, 2),
)


@given(st.lists(st.tuples(known_ids | st.integers(0, 2**29 - 1), st.binary(max_size=12))))
def test_any_frames_leave_only_values_in_range(frames):
    bus = SignalBus()
    for can_id, data in frames:
        bus.receive(Frame(0.0, can_id, data))
    for name, signal in bus.signals.items():
        for value in bus.fresh(name, 0.0).values():
            assert signal.offset <= value <= signal.offset + signal.scale * signal.max_raw


def test_senders_that_appear_later_are_gathered_too():
    bus, names = heard("18FEF100 FFFFFFFFFFFFFFFF"), ("parking_brake", "engine_speed_rpm")
    assert len(bus.tracks_of(names)) == 1
    spn_190_mapped = Frame(0.0, mapped_id(190, 7), mapped_data(800.0, 1.0, False))
    for frame in (
        Frame(0.0, 0x18FEF131, bytes(8)),
        Frame(0.0, 0x0CF00400, bytes(8)),
        spn_190_mapped,
    ):
        before = bus.tracks_of(names)
        bus.receive(frame)
        assert len(bus.tracks_of(names)) == len(before) + 1
    assert [track.source for _, track in bus.tracks_of(names)] == [0, 0x31, 0, 7]
