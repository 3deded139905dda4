"""Mapped signals against cantools, and their place on the bus and in a run."""

import math

import cantools
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tests.recordings import maker
from tests.recordings.recordings import save
from tests.recordings.test_log_properties import spoilt
from truckagent.errors import InputError
from truckagent.frame import STANDARD_FLAG, Frame
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.mapping.dbc import Dbc
from truckagent.vehicle.mapping.loading import load_signal_map
from truckagent.vehicle.mapping.targets import unit_conversion
from truckagent.vehicle.mapping.translator import Decoder, Translator


@given(
    start=st.integers(0, 63),
    bits=st.integers(1, 48),
    form=st.sampled_from(["0+", "0-", "1+", "1-"]),
    is_float=st.booleans(),
    data=st.binary(min_size=8, max_size=8),
)
def test_any_field_decodes_as_in_cantools(tmp_path_factory, start, bits, form, is_float, data):
    bits = 32 if is_float else bits
    text = f'VERSION ""\nBO_ 1 M: 8 X\n SG_ S : {start}|{bits}@{form} (0.5,-3) [0|0] "" X\n'
    text += "SIG_VALTYPE_ 1 S : 1;" * is_float
    try:
        message = cantools.database.load_string(text, "dbc").messages[0]
    except cantools.database.errors.Error:
        assume(False)
    [signal] = Dbc(save(tmp_path_factory.getbasetemp(), text, "one.dbc")).signals
    ours = Decoder(signal.encoding()).value(data)
    assert ours == pytest.approx(message.decode(data)["S"], nan_ok=True)


@pytest.mark.parametrize(
    ("key", "units", "factor"),
    [
        ("accelerometer", ["m/s²", "m/s^2", "m/s/s", "M/S2", "m/sÂ²"], 1),
        ("accelerometer", ["g", "G"], 9.80665),
        ("speed", ["mph", "mi/h"], 1.609344),
        ("speed", ["km/h", "kph"], 1),
        ("motor_speed", ["rad/s"], 9.549297),
        ("engine_speed", ["RPM", "1/min", "U/min"], 1),
        ("engine_torque", ["Nm", "N m", "N·m", "N-m", "N*m", "%"], 1),
        ("engine_torque", ["lb-ft", "lbf·ft"], 1.355818),
    ],
)
def test_units(key, units, factor):
    assert [unit_conversion(key, unit).factor for unit in units] == pytest.approx(
        [factor] * len(units)
    )


def bus_after(folder, frames, **tables):
    translator, bus = Translator(load_signal_map(maker.signal_map(folder, **tables))), SignalBus()
    for frame in translator.opening(0.0):
        bus.receive(frame)
    for time_s, can_id, data in frames:
        if can_id > 0x7FF:
            bus.receive(Frame(time_s, can_id, data))
        for carried in translator.translate(
            time_s, can_id + STANDARD_FLAG * (can_id < 0x800), data, "0"
        ):
            bus.receive(Frame(time_s, *carried))
    return bus


def test_a_value_arrives_at_full_resolution_and_goes_stale(tmp_path):
    bus = bus_after(tmp_path, [(1.0, 111, b"\0\x01")], accelerometer='signal = "Ax"')
    assert bus.fresh("accs_accel_mps2", 1.05) == {253: pytest.approx(0.000980665)}
    assert bus.fresh("accs_accel_mps2", 1.2) == {}


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        ((1.0, 289, b"\x10\x27\x01"), (72.0, 1.0)),
        ((1.0, 289, b"\xff\xff\x03"), (None, None)),  # out of range; named "not available"
        ((1.0, 289, b"\x10\x27"), (72.0, None)),  # too short for the switch
        ((1.0, 0x10000121, b"\x10\x27\x01"), (None, None)),
    ],
)
def test_only_real_values_count(tmp_path, frame, expected):
    bus = bus_after(
        tmp_path, [frame], speed='signal = "VehicleSpeed"', brake_switch='signal = "BrakeSwitch"'
    )
    assert (bus.latest("front_left_speed_kmh", 253), bus.latest("brake_switch", 253)) == expected


def test_a_j1939_message_is_taken_from_its_first_sender_at_any_priority(tmp_path):
    data = maker.packed(0, "Engine", Page=1, NetTorque=500)[2]
    frames = [(1.0, 0x0CFF8027, data), (1.1, 0x18FF8031, b"\x01" + bytes(7))]
    bus = bus_after(tmp_path, frames, engine_torque='signal = "NetTorque"\nreference_nm = 2000')
    net_pct = bus.latest("engine_torque_pct", 0) - bus.latest("friction_torque_pct", 0)
    assert (net_pct, bus.latest("engine_reference_nm", 0)) == (25, 2000)


def test_a_mapped_warning_does_not_hide_the_standard_one(tmp_path):
    pressed = (1.0, 0x18FEF100, bytes.fromhex("FF0000DFFFFFFFFF"))
    bus = bus_after(
        tmp_path, [(1.0, 289, bytes(8)), pressed], brake_switch='signal = "BrakeSwitch"'
    )
    assert bus.fresh("brake_switch", 1.0) == {0: 1, 253: 0}
    payloads = [track.payloads[-1] for track in bus.tracks("brake_switch")]
    assert bus.signals["brake_switch"].values(payloads).tolist() == [1, 0]


def test_a_dead_mapped_signal_is_not_replaced_by_the_standard_one(tmp_path):
    eec1 = (1.0, 0x0CF00400, bytes.fromhex("207D87481400F087"))
    bus = bus_after(tmp_path, [eec1], engine_torque='signal = "NetTorque"')
    assert (bus.fresh("engine_torque_pct", 1.0), bus.fresh("engine_speed_rpm", 1.0)) == (
        {},
        {0: 649},
    )


@given(dbc=spoilt(st.just(maker.DBC)), data=st.binary(max_size=8))
def test_a_spoilt_dbc_is_refused_or_works(tmp_path_factory, dbc, data):
    folder = tmp_path_factory.getbasetemp()
    path = maker.signal_map(folder, **maker.ELECTRIC, retarder_torque='signal = "NetTorque"')
    save(folder, dbc, "maker.dbc")
    try:
        signals = load_signal_map(path)
    except InputError as error:
        assert str(path) in str(error)
        return
    translator, bus = Translator(signals), SignalBus()
    for one in signals:
        can_id = one.encoding.can_id + STANDARD_FLAG * (not one.encoding.extended)
        for carried in translator.translate(0.0, can_id, data, "0"):
            bus.receive(Frame(0.0, *carried))
        assert all(map(math.isfinite, bus.fresh(one.target, 0.0).values()))
