import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.j1939.wire import OUT_DBC, configured, decoded, frame, shown
from truckagent.errors import InputError
from truckagent.j1939.checksum import xbr_checksum
from truckagent.j1939.commands import make_commander

GATEWAY_DBC = """VERSION ""
BU_: Gateway
BO_ 2566856958 Drive: 6 Gateway
 SG_ Throttle : 7|16@0+ (0.001,0) [0|1] "" Gateway
 SG_ Retarder : 16|8@1+ (0.01,0) [0|1] "" Gateway
 SG_ Mode : 24|2@1+ (1,0) [0|3] "" Gateway
 SG_ Alive : 28|4@1+ (1,0) [0|14] "" Gateway
 SG_ Brake : 32|4@1+ (1,0) [0|15] "" Gateway
 SG_ Sum : 40|8@1+ (1,0) [0|255] "" Gateway
BO_ 256 Short: 8 Gateway
 SG_ Throttle : 0|8@1+ (1,0) [0|100] "" Gateway
BO_ 2566857214 Overlapping: 8 Gateway
 SG_ Throttle : 0|8@1+ (1,0) [0|100] "" Gateway
 SG_ Mode : 4|2@1+ (1,0) [0|3] "" Gateway
VAL_ 2566856958 Mode 0 "off" 2 "remote" ;
"""
GATEWAY_KEYS = {
    "message": "Drive",
    "pedal_signal": "Throttle",
    "lever_signal": "Retarder",
    "full_scale": 1,
    "enable_signal": "Mode",
    "enable_value": 2,
    "counter_signal": "Alive",
    "checksum_signal": "Sum",
    "checksum": "sum",
    "constants": {"Brake": 0},
}


def commander(mode, retarders=(), **keys):
    return make_commander(configured(actuation={"mode": mode, **keys}), retarders)


def gateway(tmp_path, text=GATEWAY_DBC, encoding="utf-8", **changes):
    (tmp_path / "gateway.dbc").write_text(text, encoding=encoding)
    return commander("pedal", pedal={"dbc": tmp_path / "gateway.dbc", **GATEWAY_KEYS, **changes})


def test_mode_off_has_no_frames():
    off = commander("off", [15])
    assert off.control(0, 128, 40, [10]) == off.release(0, 128) == []


def test_pedal_frame_bytes():
    pedal = commander("pedal")
    frames = [pedal.control(0.01 * k, 128, 40, [0])[0] for k in range(4)] + pedal.release(1, 128)
    assert shown(frames[3:]) == [
        "0CFF1080 64 00 FD FF FF FF FF 53",
        "0CFF1080 00 00 FC FF FF FF FF 34",
    ]


def test_tsc1_bytes_to_the_engine():
    tsc1 = commander("tsc1")
    frames = [tsc1.control(0.01 * k, 39, 40, [])[0] for k in range(4)] + tsc1.release(1, 39)
    assert shown(frames[:1] + frames[3:]) == [
        "0C000027 FE FF FF A5 FF F0 FF 50",
        "0C000027 FE FF FF A5 FF F0 FF 03",
        "0C000027 FC FF FF FF FF FF FF 24",
    ]


def test_a_retarder_has_its_own_period_and_counter():
    tsc1 = commander("tsc1", [15])
    frames = [f for k in range(50) for f in tsc1.control(0.01 * k, 39, 0, [50])]
    to_retarder = [f for f in frames if f.can_id == 0x0C000F27]
    assert [round(100 * f.time_s) for f in to_retarder] == list(range(0, 50, 5))
    assert [f.data[7] & 15 for f in to_retarder] == [0, 1, 2, 3, 4, 5, 6, 7, 0, 1]
    assert shown(to_retarder[5:6]) == ["0C000F27 FE FF FF 4B FF FF FF 65"]
    assert len(frames) == 60


def test_a_retarder_is_let_go_at_once_and_before_the_engine_pulls():
    tsc1 = commander("tsc1", [15, 16])
    tsc1.control(0.0, 128, 0, [30, 0])
    retarder, engine = tsc1.control(0.01, 128, 20, [0, 0])
    assert (retarder.can_id, retarder.data[0] & 3) == (0x0C000F80, 0)
    assert (engine.can_id, engine.data[0] & 3) == (0x0C000080, 2)


def test_release_reaches_the_engine_and_every_retarder():
    frames = commander("tsc1", [15, 16]).release(0, 128)
    assert [(f.can_id >> 8 & 255, f.data[0] & 3) for f in frames] == [(0, 0), (15, 0), (16, 0)]


def test_tsc1_options():
    keys = {"override_priority": 2, "purpose": 0, "fraction": False, "checksum": False}
    frames = commander("tsc1", tsc1=keys).control(0, 39, 40.4, [])
    assert shown(frames) == ["0C000027 EE FF FF A5 07 FF FF FF"]


def test_retarders_get_all_ones_where_a_field_is_for_engines():
    tsc1 = commander("tsc1", [15, 16], tsc1={"purpose": 2})
    frames = tsc1.control(0, 39, 0.0, [30.5, 0.0]) + tsc1.release(0.01, 39)
    fields = {
        (f.can_id >> 8 & 255, f.data[4], f.data[5] if f.can_id >> 8 & 255 else 0) for f in frames
    }
    assert fields == {(0, 0x17, 0), (15, 0xFF, 0xFF), (16, 0xFF, 0xFF)}


@pytest.mark.parametrize(
    ("asked", "sent"), [(-5, 0), (0, 0), (12.3, 12.25), (40.95, 41), (100, 100), (130, 100)]
)
def test_torque_as_the_shipped_dbc_reads_it(asked, sent):
    signals = decoded(commander("tsc1").control(0, 128, asked, [])[0])
    assert signals["torque_pct"] + signals["torque_fraction_pct"] == sent
    assert signals["control_mode"] == "torque"


@pytest.mark.parametrize("mode", ["pedal", "tsc1"])
@pytest.mark.parametrize("levels", [(math.nan, [0]), (0, [math.nan]), (math.inf, [0])])
def test_a_non_finite_level_never_becomes_a_frame(mode, levels):
    with pytest.raises(ValueError, match="finite"):
        commander(mode, [15]).control(0, 128, *levels)


@pytest.mark.parametrize(
    ("text", "rival"),
    [
        ("0C000003 FE FF FF A5 FF FF FF FF", True),
        ("0C00000B FF FF FF 90 FF FF FF FF", True),
        ("0C000003 FC FF FF FF FF FF FF FF", False),
        ("0C00100B FE FF FF 4B FF FF FF FF", True),
        ("0C005503 FE FF FF A5 FF FF FF FF", False),
        ("0C000003", False),
        ("0C040B2A 7F 75 E9 FF FF FF FF 99", True),
        ("0C040B2A 7F 7D CF FF FF FF FF 00", False),
        ("0C040B2A FF FF FF FF FF FF FF FF", False),
        ("18FF1081 64 00 FD FF FF FF FF 53", True),
        ("0CFF1081 00 00 FC FF FF FF FF 34", False),
        ("0CF00400 FE 7D FD 9B 0F FF FF 85", False),
    ],
)
def test_rivals(text, rival):
    assert commander("pedal", [15]).is_rival(frame(text)) is rival


def test_xbr_checksum():
    assert xbr_checksum(0x0C040B2A, bytes.fromhex("7F75E9FFFFFFFF"), 9) == 9


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_users_frame_is_packed_as_their_dbc_says(tmp_path, encoding):
    user = gateway(tmp_path, encoding=encoding)
    frames = user.control(0, 128, 40, [0]) + user.control(0, 128, 0, [25]) + user.release(0, 128)
    assert shown(frames) == [
        "18FF2080 01 90 00 0E F0 8F",
        "18FF2080 00 00 19 1E F0 27",
        "18FF2080 00 00 00 2C F0 1C",
    ]
    assert [user.is_rival(sent) for sent in frames] == [True, True, False]


def test_a_users_counter_wraps_where_their_dbc_says(tmp_path):
    user = gateway(tmp_path)
    assert [user.control(0, 128, 0, [0])[0].data[3] >> 4 for _ in range(16)] == [*range(15), 0]


@given(st.lists(st.tuples(st.integers(0, 250), st.integers(0, 250)), max_size=10))
def test_the_shipped_dbc_as_a_users_gives_the_default_frame(levels):
    roles = {"pedal": "pedal_pct", "lever": "lever_pct", "enable": "control"}
    roles |= {"counter": "counter", "checksum": "checksum"}
    keys = {f"{role}_signal": name for role, name in roles.items()}
    ours = commander("pedal")
    theirs = commander("pedal", pedal={"dbc": OUT_DBC, "message": "Pedal", **keys})
    for pedal, lever in levels:
        arguments = 0, 130, 0.4 * pedal, [0.4 * lever]
        assert theirs.control(*arguments) == ours.control(*arguments)
    assert theirs.release(0, 130) == ours.release(0, 130)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"text": "hello"}, "dbc: not a readable DBC"),
        ({"message": "Driv"}, "message: no message is named Driv; did you mean Drive"),
        ({"message": "Short"}, "message: expected a 29-bit"),
        ({"message": "Overlapping"}, "message: .*overlapping"),
        ({"pedal_signal": "throttle"}, "pedal_signal: .*did you mean Throttle"),
        ({"lever_signal": "Throttle"}, "lever_signal: Throttle already has another role"),
        ({"constants": {}}, "constants: expected a value for Brake"),
        ({"constants": {"Brake": 16}}, "constants: Brake cannot hold 16"),
        ({"full_scale": 100}, "pedal_signal: Throttle cannot hold 100; full_scale"),
        ({"enable_value": 4}, "enable_value: Mode cannot hold 4"),
        ({"checksum": "tsc1"}, 'checksum: "tsc1" needs 4 bits, Sum has 8'),
    ],
)
def test_a_users_mistake_names_the_file_and_the_key(tmp_path, changes, message):
    with pytest.raises(InputError, match=f"gateway.dbc: actuation.pedal.{message}"):
        gateway(tmp_path, **changes)
