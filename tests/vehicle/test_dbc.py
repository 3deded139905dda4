"""Other people's DBC files: a flaw elsewhere is ignored, and one in our signal is named."""

import contextlib

import cantools
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.recordings.recordings import save
from tests.recordings.test_log_properties import spoilt
from truckagent import resources
from truckagent.errors import InputError
from truckagent.vehicle.mapping import dbc
from truckagent.vehicle.mapping.dbc import Dbc
from truckagent.vehicle.mapping.loading import load_signal_map

ABOVE = """VERSION "1"
NS_ :
    CM_
    VAL_
BS_:
BU_: Box
BO_ 100 Lamps: 8 Box
 SG_ Left : 0|8@1+ (1,0) [0|255] "" Box
"""
OURS = """BO_ 2566848528 Motion: 8 Box
 SG_ Page M : 56|8@1+ (1,0) [0|255] "" Box
 SG_ Ahead m2 : 8|16@1- (0.01,-1) [-30|30] "m/s2" Box
VAL_ 2566848528 Ahead 32767 "Error" 0 "Level" ;
"""
BELOW = """BO_ 101 Doors: 8 Box
 SG_ Right : 0|8@1+ (1,0) [0|255] "" Box
CM_ SG_ 101 Right "Open";
VAL_ 101 Right 1 "Open" ;
"""
TEXT = ABOVE + OURS + BELOW
EXPECTED = {
    "can_id": 0x18FF0010,
    "id_mask": 0x1FFFFFFF,
    "extended": True,
    "start_bit": 8,
    "bits": 16,
    "big_endian": False,
    "number": "signed",
    "factor": 0.01,
    "offset": -1,
    "lowest": -30,
    "highest": 30,
    "no_value": [32767],
    "selector": [{"start_bit": 56, "bits": 8, "big_endian": False, "values": [2]}],
}


def encoding(folder, text, signal="Motion.Ahead"):
    save(folder, text, "box.dbc")
    path = save(folder, f'[accelerometer]\ndbc = "box.dbc"\nsignal = "{signal}"', "map.toml")
    return load_signal_map(path)[0].encoding.model_dump()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("", ""),
        ("BS_:", "BS_: 500000 : 12,34"),
        ("2566848528", "419364880"),
        ("BO_ 2566848528", "BO_ 0x18FF0010"),
        ("Lamps", "4 wheel-Lamps"),
        ("BO_ 100", "BO_ 99999999999"),
        ("Left : 0|8@1+ (1,0)", "Left : 0|800@7* (1;0"),
        ('255] "" Box\nBO_ 2', '255] "inch" " Box\nBO_ 2'),
        ("BU_: Box", 'CM_ "never closed'),
        ("SG_ 101 Right", "SG_ 101"),
        ('"Open";', '"Was:\nBO_ 7 Motion: 8 Box\n SG_ Ahead : 0|8@1+ (1,0) [0|0] \\"g\\" Box";'),
        ('Right 1 "Open" ;', "Right 1.5 Open"),
        ("BU_: Box", 'BA_ "Undefined" BO_ 5 x;\nWHAT_ ever'),
        ('"m/s2" Box', '"m/s2"  // from the data sheet'),
        ("m2 : 8|16@1- (0.01,-1)", "m2:\n\t8 | 16 @ 1 - ( 1E-002 , -1. )"),
        ('"Level" ;', '"Level"'),
        (' 0 "Level" ;', '\n 0 "Level" ; VAL_ 101 Ahead 5 "Error";'),
        (BELOW, OURS),
    ],
)
def test_these_change_nothing(tmp_path, old, new):
    assert old in TEXT
    assert encoding(tmp_path, TEXT.replace(old, new)) == EXPECTED


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("16@1-", "16@2-", "line 11: Ahead: the byte order @2"),
        ("16@1-", "16@5-", "line 11: Ahead: it is marked as a float, but has 16 bits"),
        ("16@1-", "16@1", "line 11: Ahead: expected @0 or @1, and + or -"),
        ("8|16", "60|16", "line 11: Ahead: 60|16 lies outside"),
        ("8|16", "8|0", "line 11: Ahead: 8|0 lies outside"),
        ("(0.01,", "(0,01,", "line 11: Ahead: expected (factor,offset), got '(0,01,-1)"),
        ("(0.01,", "(0,", "line 11: Ahead: (0,-1) cannot be a factor"),
        ("(0.01,", "(1e999,", "line 11: Ahead: (1e999,-1) cannot be a factor"),
        ('"m/s2"', '"m/s2', 'line 11: Ahead: expected "unit"'),
        ('"m/s2"', '"V"', "(line 11)"),
        ("Page M", "Page", "line 11: Ahead: it is multiplexed, but has no multiplexers"),
        ("Ahead m2", "Ahead m2x", "line 11: Ahead: expected : start|length"),
        ("56|8", "56/8", "line 10: Page: expected : start|length"),
        ("BO_ 2566848528", "BO_ 25668x8528", "line 9: Ahead: expected its message"),
        ("BO_ 2566848528", "B0_ 2566848528", "line 9: Ahead: expected its message"),
        ("BO_ 2566848528", "BO_ 3221225472", "line 9: Ahead: its message's 3221225472 is no"),
        ("Motion: 8", "Motion: 64", "line 9: Ahead: Motion has 64 bytes"),
        ('32767 "Error"', '0x7FFF "Error"', 'line 12: Ahead: expected value "name"'),
        (BELOW, "SIG_VALTYPE_ 2566848528 Ahead : float;", "line 13: Ahead: expected the type"),
        (BELOW, "SG_MUL_VAL_ 2566848528 Ahead Page 0-9999999999;", "line 13: Ahead: expected a"),
        (BELOW, OURS.replace("0.01", "0.02"), "lines 11 and 15: Ahead is defined in two ways"),
    ],
)
def test_a_flaw_in_our_signal_is_named_with_its_line(tmp_path, old, new, cause):
    with pytest.raises(InputError) as error:
        encoding(tmp_path, TEXT.replace(old, new), "Ahead")
    assert cause in str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        ("8|16@1-", "8|32@5-", {"bits": 32, "number": "float"}),
        (
            BELOW,
            'BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","J1939PG";\n'
            'BA_ "VFrameFormat" BO_ 2566848528 1;',
            {"can_id": 0xFF0010, "id_mask": 0x3FFFFFF},
        ),
        (
            BELOW,
            "SG_MUL_VAL_ 2566848528 Ahead Page 2-3, 5-5;",
            {"selector": [EXPECTED["selector"][0] | {"values": [2, 3, 5]}]},
        ),
    ],
)
def test_floats_frame_formats_and_ranges_of_pages(tmp_path, old, new, changes):
    assert encoding(tmp_path, TEXT.replace(old, new)) == EXPECTED | changes


@pytest.mark.parametrize("flawed", ["+ (0.01,0) [-30|30]", "- (0.01,0) [0|1]"])
def test_an_acceleration_that_would_lose_its_sign_is_refused(tmp_path, flawed):
    with pytest.raises(InputError, match=r"line 11: .* whether it can be negative"):
        encoding(tmp_path, TEXT.replace("- (0.01,-1) [-30|30]", flawed))


def test_a_long_name_stands_for_the_short_one(tmp_path):
    text = TEXT + 'BA_ "SystemSignalLongSymbol" SG_ 2566848528 Ahead "Straight ahead";'
    assert encoding(tmp_path, text, "Straight ahead") == EXPECTED


def test_our_own_dbc_reads_as_in_cantools():
    ours = {one.full_name: one for one in Dbc(resources.DBC).signals}
    for message in cantools.database.load_file(resources.DBC).messages:
        for signal in message.signals if message.length <= 8 else ():
            one = ours[f"{message.name}.{signal.name}"]
            read = one.encoding()
            assert (read.start_bit, read.bits, read.factor, read.offset, one.unit) == (
                (signal.start, signal.length, signal.scale, signal.offset, signal.unit or "")
            )


def test_too_many_statements_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(dbc, "MAX_STATEMENTS", 100)
    with pytest.raises(InputError, match="more than 100 statements"):
        encoding(tmp_path, TEXT + BELOW * 30)


@given(above=spoilt(st.just(ABOVE)), below=spoilt(st.just(BELOW)))
def test_no_damage_elsewhere_matters(tmp_path_factory, above, below):
    text = f"{above}\n{OURS}{below}"
    assert encoding(tmp_path_factory.getbasetemp(), text) == EXPECTED


@settings(max_examples=200)
@given(text=spoilt(st.just(OURS + "SG_MUL_VAL_ 2566848528 Ahead Page 2-3;")))
def test_any_damage_gives_a_signal_or_a_message(tmp_path_factory, text):
    with contextlib.suppress(InputError):
        read = encoding(tmp_path_factory.getbasetemp(), text)
        assert read["factor"] != 0
        assert read["start_bit"] + read["bits"] <= 64 or read["big_endian"]
