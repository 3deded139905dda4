"""The layouts in which other tools write decoded signals and raw frames."""

import math
import struct
from collections import defaultdict

import numpy as np
import pytest

from tests.recordings.recordings import (
    EEC1,
    PAYLOAD,
    SPACED,
    candump,
    contents,
    drive,
    manoeuvre,
    mass_kg,
    oddities,
    read,
    save,
)
from truckagent.errors import InputError
from truckagent.j1939.catalog import catalog
from truckagent.recordings.formats import open_recording
from truckagent.recordings.formats.words import meaning

NOON_S = 1_750_075_200  # 16 June 2025, UTC


def values(folder, text):
    """By signal and sender, the times and values that a decoded table gives."""
    names = {one.spn: name for name, one in catalog().signals.items()}
    frames, log = read(folder, text)
    found = defaultdict(list)
    for time_s, can_id, data in frames:
        value = struct.unpack_from("<f", data)[0]
        if not math.isnan(value):
            found[names[can_id >> 8 & 0xFFFF], can_id & 0xFF].append((round(time_s, 3), value))
    return dict(found), log


TIMES = [
    ("timestamp", "1750075200.{k}5"),
    ("timestamp", "1750075200{k}50"),
    ("time", "1750075200{k}50000"),
    ("epoch", "1750075200{k}50000000"),
    ("Unix time (ms)", "1750075200{k}50"),
    ("time_s", "1750075200{k}50"),
    ("sec,nanosec", "1750075200,{k}50000000"),
    ("Year,Month,Day,Hour,Minute,Second", "2025,6,16,12,0,0.{k}5"),
    ("Day,Month,Year,Hour,Min,Sec,Millisecond", "16,06,25,12,00,00,{k}50"),
    ("Year,Month,Day,Hour,Minute,Second", "2025.0,6.0,16.0,12.0,0.0,0.{k}5"),
    ("YYYY,MM,DD,hh,mm,ss", "2025,06,16,12,00,00.{k}5"),
    ("ts", "1750075200{k}50"),
    ("Date,Hour,Minute,Second", "2025-06-16,12,0,0.{k}5"),
    ("Date,Time", "16.06.2025,12:00:00.{k}5"),
    ("Time,Date", "12:00:00.{k}5 PM,6/16/2025"),
    ("Date,Time,ms", "16-Jun-25,12:00:00,{k}50"),
    ("Date", "2025/06/16 12:00:00:{k}50"),
    ("DateTime", "2025-06-16T14:00:00.{k}5+02:00"),
    ("GPS_Year,GPS_Month,GPS_Day,GPS_Hour,GPS_Minute,GPS_Second", "2025,6,16,12,0,0.{k}5"),
    ("Jahr,Monat,Tag,Stunde,Minute,Sekunde", "2025,6,16,12,0,0.{k}5"),
    ("time", "12:00:00.{k}5 16/06/2025"),
    ("time", "16 Jun 2025 12:00:00.{k}5"),
    ("Date,Time", "20250616,12:00:00.{k}5"),
    ("time_since_epoch", "1750075200{k}50"),
]


@pytest.mark.parametrize(("header", "stamp"), TIMES)
@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("EngineSpeed", "90{k}"),
        ("signal,value", "EngineSpeed,90{k}"),
        ("force_n,speed_mps", "5,{k}"),
        ("id,data", "0CF00400,207D87481400F08{k}"),
    ],
)
def test_every_layout_takes_every_form_of_time(tmp_path, header, stamp, titles, cells):
    rows = [f"{header},{titles}", *(f"{stamp},{cells}".format(k=k) for k in range(3)), ""]
    recording = open_recording(save(tmp_path, "\n".join(rows)))
    blocks = recording.blocks() if "force" in titles else recording.batches()
    times_s = np.concatenate([block.time_s for block in blocks])
    assert times_s - NOON_S == pytest.approx([0.05, 0.15, 0.25], abs=1e-5)


def test_a_spreadsheets_day_numbers(tmp_path):
    text = "time,EngineSpeed\n45824.5,900\n45824.50000116,901\n"
    assert values(tmp_path, text)[0] == {
        ("engine_speed_rpm", 0): [(NOON_S, 900), (NOON_S + 0.1, 901)]
    }


def test_time_since_the_start_as_pandas_writes_it(tmp_path):
    text = "time,EngineSpeed\n1 days 00:00:01.5,900\n"
    assert values(tmp_path, text)[0] == {("engine_speed_rpm", 0): [(86_401.5, 900)]}


def test_the_newest_row_first_is_refused(tmp_path):
    with pytest.raises(InputError, match="oldest first"):
        values(tmp_path, "t,SPN190\n" + "".join(f"{9 - k / 100},900\n" for k in range(50)))


def test_a_slow_signal_on_a_quick_grid_keeps_its_edges(tmp_path):
    rows = "".join(f"{k / 100},{int(37 <= k < 82)}\n" for k in range(100))
    times_s, kept = np.array(values(tmp_path, "t,SPN597\n" + rows)[0]["brake_switch", 253]).T
    assert np.flatnonzero(np.interp(np.arange(100) / 100, times_s, kept)).tolist() == [
        *range(37, 82)
    ]
    assert (len(kept) < 30, np.diff(times_s).max() < 0.06) == (True, True)


def test_a_date_that_could_go_either_way_is_noted(tmp_path):
    _, log = values(tmp_path, "date,time,EngineSpeed\n01/02/2025,12:00:00.0,900\n")
    assert "the date 01/02/2025 is read with the day first" in log.notes()


LONG = [
    "time,signal,value\n0,EngineSpeed,900\n0,Other,x\n0,BrakeSwitch,On\n1,EngineSpeed,910\n",
    "Signal Name;Value;Time (ms)\nEngineSpeed;900,0;0\nEngineSpeed;910,0;1000\nBrakeSwitch;1;0\n",
    "timestamp,spn,value\n0,190,900\n0,597,1\n1,190,910\n",
    "time,message,name,value,unit\n0,EEC1,EngSpeed,900,rpm\n0,CCVS1,BrakeSwitch,1,\n"
    "1,EEC1,EngSpeed,910,rpm\n",
    "TimeStamp,Source Address,Signal,Raw Value,Physical Value\n0,1,EngineSpeed,0,0\n"
    "0,0,EngineSpeed,7200,900\n0,0,BrakeSwitch,1,1\n1,1,EngineSpeed,0,0\n1,0,EngineSpeed,7280,910\n",
    *(
        f"time,{sender},{signal},value\n0,{idle},EngineSpeed,0\n0,{own},EngineSpeed,900\n"
        f"0,{own},BrakeSwitch,1\n1,{idle},EngineSpeed,0\n1,{own},EngineSpeed,910\n"
        for sender, signal, idle, own in (
            ("CAN ID", "signal_id", "0CF00401", "0CF00400"),
            ("ecu", "PID", "Body", "Engine"),
            ("bus", "path", "can1", "can0"),
        )
    ),
]
WIDE = [
    f"time,{titles},BrakeSwitch\n0,0,900,Pressed\n1,0,910,\n"
    for titles in (
        "EEC1_SA01.EngineSpeed,EEC1_SA00.EngineSpeed",
        "EEC1_SA00.EngineSpeed,EEC1_SA01.EngineSpeed",
        "EngineSpeed,EngineSpeed",
        "EngineSpeed,EngineSpeed.1",
        "EngineSpeed (SA 3),EngineSpeed (SA 0)",
        "EngineSpeed_0x01,EngineSpeed_0x00",
        "EngineSpeed [0x01],EngineSpeed [0x00]",
        "EngineSpeed@1,EngineSpeed@0",
        "EngineSpeed (1),EngineSpeed (2)",
        "EngineSpeed_x,EngineSpeed_y",
        "Other,EEC1_EngineSpeed_rpm",
        "Other,Engine Speed (SPN 190) [rpm]",
    )
]


@pytest.mark.parametrize("text", [*LONG, *WIDE, "t,SPN597,SPN190\n0,1,900 rpm\n1,,910rpm"])
def test_these_hold_the_same(tmp_path, text):
    found, log = values(tmp_path, text)
    assert found == {
        ("engine_speed_rpm", 0): [(0, 900), (1, 910)],
        ("brake_switch", 253): [(0, 1)],
    }
    assert oddities(log) == {}


def test_the_fraction_comes_from_the_torques_sender(tmp_path):
    text = "t,A.SPN513,A.SPN4154,B.SPN513\n0,0,0.5,10\n1,0,0.25,20\n"
    assert values(tmp_path, text)[0] == {("engine_torque_pct", 0): [(0, 10), (1, 20)]}


@pytest.mark.parametrize(
    ("first", "second", "addresses"),
    [("SA0F", "SA10", {15, 16}), ("SA15", "SA41", {15, 41}), ("A", "B", {252, 253})],
)
def test_every_retarder_and_every_brake_switch_counts(tmp_path, first, second, addresses):
    titles = [f"{sender}.SPN{spn}" for spn in (520, 597) for sender in (first, second)]
    found, _ = values(tmp_path, f"t,{','.join(titles)}\n0,0,0,0,1\n1,-5,-9,1,0\n")
    assert {address for name, address in found if name == "retarder_torque_pct"} == addresses
    assert sum(name == "brake_switch" for name, _ in found) == 2


@pytest.mark.parametrize(
    ("expected", "cells"),
    [
        (0, "Released|OFF|FALSE|No shift|Shift is not in process|NotPressed|no|0 (Open)|Inactive"),
        (0, "Driveline disengaged|ABS passive but installed|Parking brake not set|b'Off'"),
        (0, "InActive|DisEngaged|UnLocked|No brake|N|F|0x0|00b|nicht betätigt"),
        (1, "Y|T|0x1|01b|betätigt"),
        (1, "Pressed|Brake pedal depressed|True|Shift in process|ABS_ACTIVE|Closed (1)|WAHR"),
        (math.inf, "Error|Not available|NotAvailable|Don't care|SNA|3 - not available"),
        (None, "Open|Closed|maybe|#VALUE!|No signal"),
    ],
)
def test_switches_as_words(expected, cells):
    assert {meaning(cell, is_switch=True) for cell in cells.split("|")} == {expected}


def test_gears_as_words_and_words_that_are_not_known(tmp_path):
    found, log = values(tmp_path, "t,SPN523,SPN597\n0,Neutral,Open\n1,R1,\n2,D7,\n")
    assert found == {("current_gear", 253): [(0, 0), (1, -1), (2, 7)]}
    assert "line 2: spn597: expected a number, got 'Open'" in log.notes()[-1]


DECIMAL = ",".join(map(str, PAYLOAD))
BYTES = ",".join(f"D{k}" for k in range(8))
FRAMES = [
    f"time,id,data\n1.5,0CF00400,{PAYLOAD.hex()}\n",
    f"1.5,0CF00400,{PAYLOAD.hex()}\n",
    f"1.5,0CF00400,8,{PAYLOAD.hex()}\n",
    f"1.5,0CF00400,8,{SPACED.replace(' ', ',')}\n",
    f"time,id,data\n1.5,{EEC1 - (1 << 31)},{PAYLOAD.hex()}\n",
    f"(1.5) can0 cf00400#{PAYLOAD.hex()}\n",
    f"time  id  data\n1.5  0CF00400  {SPACED}\n",
    f"Data;CAN ID;Time (ms)\n{SPACED};0x8CF00400;1500\n",
    f'Time,Channel,Identifier,DLC,Data\n"1,5",1,CF00400x,8,"{SPACED}"\n',
    f"timestamp\tarbitration_id\tpayload\n1.5\t{EEC1}\t0x{PAYLOAD.hex()}\n",
    f"time,id,dlc,{BYTES}\n1.5,{EEC1},8,{DECIMAL}\n",
    f"time,id,len,{BYTES},note\n1.5,cf00400,8,{SPACED.replace(' ', ',')},x\n",
    f'time,id,data\n1.5,0CF00400,"[{DECIMAL}]"\n',
    f"time,id,data\n1.5,0CF00400,{SPACED.replace(' ', ',')}\n",
    f"(1.5) can0 8CF00400#{PAYLOAD.hex()}\n",
    f"(1.5) can0 8CF00400 [8] {SPACED}\n",
    f"base hex timestamps absolute\n1.5 CF00400x Rx d 8 {SPACED}\n",
    f"base dec timestamps absolute\n1.5 {EEC1}x Rx d 8 {DECIMAL.replace(',', ' ')}\n",
]


@pytest.mark.parametrize("text", FRAMES)
def test_these_hold_the_same_frame(tmp_path, text):
    assert read(tmp_path, text)[0] == [(1.5, EEC1, PAYLOAD)]


def test_flags_in_the_identifier(tmp_path):
    flagged = [frame._replace(can_id=frame.can_id | 1 << 31) for frame in drive()]
    others = "(103.0) can0 CCF00400#\n(103.0) can0 A0000004#0004000000000000\n"
    frames, log = read(tmp_path, candump(flagged) + others)
    assert (frames, oddities(log)) == (drive(), {"remote_frames": 1, "error_frames": 1})


def test_whole_numbers_with_no_unit_are_not_taken_for_seconds(tmp_path):
    rows = "".join(f"{10 * k},0CF00400,{PAYLOAD.hex()}\n" for k in range(50))
    with pytest.raises(InputError, match="name their column time_ms"):
        read(tmp_path, "time,id,data\n" + rows)


@pytest.mark.parametrize(("length", "has_mass"), [(6, True), (5, True), (4, False)])
def test_a_short_message_is_read_as_far_as_it_goes(tmp_path, length, has_mass):
    sent = [f._replace(data=f.data[:length]) if f.can_id == EEC1 else f for f in manoeuvre()]
    frames, log = read(tmp_path, candump(sent))
    expected = pytest.approx(mass_kg(manoeuvre())) if has_mass else None
    assert mass_kg(frames) == expected
    assert f"EEC1 has {length} bytes" in log.troubles()[0]


def test_a_message_that_turns_short_is_still_read(tmp_path):
    rows = [
        f"{time_s},{can_id:08X},{length},{data[:length].hex()}\n"
        for k, (time_s, can_id, data) in enumerate(manoeuvre())
        for length in [6 if can_id == EEC1 and k > 500 else len(data)]
    ]
    frames, _ = read(tmp_path, "time,id,dlc,data\n" + "".join(rows))
    assert mass_kg(frames) == pytest.approx(mass_kg(manoeuvre()))


def test_whole_seconds_on_a_quick_grid_are_named(tmp_path):
    _, log = values(tmp_path, "t,SPN190\n" + "".join(f"{k // 100},{900 + k}\n" for k in range(400)))
    assert "many rows share each time; add decimals to it" in log.troubles()


def test_a_table_without_a_time_says_so(tmp_path):
    with pytest.raises(InputError, match="line 1: no column gives the time"):
        read(tmp_path, "moment,EngineSpeed\n0,900\n")


@pytest.mark.parametrize("second", [0, 1_750_000_000])
def test_stamps_that_wrap_every_second(tmp_path, second):
    sent = manoeuvre()
    frames, log = read(tmp_path, candump(f._replace(time_s=second + f.time_s % 1) for f in sent))
    assert (contents(frames), oddities(log)) == (contents(sent), {"clock_wraps": 11})
    assert frames[-1].time_s - second == pytest.approx(sent[-1].time_s % 100, abs=1e-5)


def test_a_clx000_that_stamps_only_milliseconds(tmp_path):
    rows = "".join(f"{k % 100}0".zfill(3) + f";1;cf00400;{k:016x}\n" for k in range(250))
    frames, _ = read(tmp_path, "# Logger type: CL2000\nTimestamp;Type;ID;Data\n" + rows)
    assert [frame.time_s for frame in frames] == pytest.approx(np.arange(250) / 100)


@pytest.mark.parametrize("clock", ["15:06:40.000 am", "15:06:40.000 pm", "03:06:40.000 pm"])
def test_an_asc_date_of_24_hours(tmp_path, clock):
    def origin_s(clock):
        text = f"date Sun Jun 15 {clock} 2025\n1.5 1 CF00400x Rx d 8 {SPACED}\n"
        return read(tmp_path, text)[1].origin_s

    assert origin_s(clock) == origin_s("15:06:40.000") > 0
