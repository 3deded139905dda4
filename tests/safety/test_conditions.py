"""The table of start conditions alone, on a bus written out by hand."""

from dataclasses import replace
from operator import itemgetter
from types import SimpleNamespace as Fake

import pytest

from tests.safety.test_signals import (
    CALIBRATION,
    CCVS1,
    EBC1,
    EEC2,
    ETC1,
    ETC2,
    HRW,
    START_S,
    Bench,
)
from tests.safety.test_states import documented
from truckagent.config import Config
from truckagent.safety.conditions import CONDITIONS, Start, unmet_conditions
from truckagent.safety.states import Fault, Reason

CONFIG = Config.model_validate({"actuation": {"mode": "pedal"}})
BUS = Bench().bus
SLOPE = Fault(Reason.STEEP_SLOPE)


def peers(claim_holds=True, address=128, rival=None):
    return Fake(claim_holds=claim_holds, own_address=lambda _: address, rival=lambda _: rival)


def run(speed=3.0, other=None, usable=(2.0, 6.0), shaft=1000, road=(10, 11), rpms=(), slope=None):
    def since(name, _, since_s):
        assert since_s == START_S - 2
        return [(0, value) for value in (rpms if name == "engine_speed_rpm" else road)]

    sources = Fake(speed=("wheels", 11), engine_speed=("engine", 0))
    readings = Fake(since=since, engine_rpm=lambda: 1000, sources=sources)
    readings.gearbox_input_rpms, readings.named = lambda _: {("shaft", 3): shaft}, itemgetter(0)
    readings.speed_from = lambda name, _: (9, other if other and name == "cab" else speed)
    window = Fake(usable=Fake(speed_min_mps=usable[0], speed_max_mps=usable[1]))
    truck = Fake(tracker=Fake(speed_mps=speed), readings=readings, in_calibrated_gear=False)
    truck.powertrain = Fake(speed_range_mps=(5.5, 20))
    return Fake(
        truck=truck,
        envelope=Fake(allowed=Fake(speed_max_mps=5.0), window=window),
        signals=Fake(speeds=[("cab", 49)]),
        slope=Fake(refusal=lambda: slope),
    )


READY = Start(CONFIG, CALIBRATION, BUS, peers(), START_S, None, None, run(), None, False)
NOT_ROLLING = "the truck is not rolling forward"
UNCALIBRATED = "the truck is not calibrated: set vehicle.calibration"
FROZEN = "HRW SPN 1592 from address 11 is frozen: "


def unmet(**changes):
    return unmet_conditions(replace(READY, **changes))


@pytest.mark.parametrize(
    ("changes", "line"),
    [
        ({}, None),
        ({"config": Config(), "why_no_table": "none yet"}, 'actuation.mode is "off"'),
        ({"peers": peers(False, None)}, "J1939 address 128 is not ours"),
        ({"peers": peers(True, None)}, "another node sends from J1939 address 128"),
        ({"calibration": None, "why_no_table": "none yet"}, UNCALIBRATED),
        (
            {"calibration": CALIBRATION.model_copy(update={"pedal": None})},
            "the calibration has no pedal map",
        ),
        (
            {"calibration": CALIBRATION.model_copy(update={"of_a_sister": True})},
            "a sister's calibration permits no commanded run: calibrate this truck",
        ),
        ({"why_no_table": "none yet"}, "none yet"),
        ({"peers": peers(rival=Fault(Reason.RIVAL))}, "another node is commanding"),
        ({"other_truck": Fault(Reason.OTHER_TRUCK)}, "the calibration is for another truck"),
        ({"run": None}, None),
        ({"run": None, "speed_mps": 0.6}, NOT_ROLLING),
        ({"run": None, "speed_mps": 6.4}, None),
        (
            {"run": None, "speed_mps": 6.5},
            "the truck is too fast: 6.5 m/s, and the window ends at 6.4",
        ),
        ({"run": run(5.1)}, "the truck is too fast: 5.1 m/s, and the window ends at 5"),
        (
            {"run": run(0.6, other=9, usable=(1, 1), road=[1], rpms=[1, 9], slope=SLOPE)},
            NOT_ROLLING,
        ),
        ({"run": run(0.61, slope=SLOPE)}, "the slope is too steep to hold the truck"),
        ({"run": run(usable=(0.0, 0.9))}, None),
        (
            {"run": run(usable=(5.6, 6.4))},
            "this gear spans 5.5 to 20.0 m/s, too little of the speed window",
        ),
        (
            {"run": run(other=4.0)},
            "the speed sources disagree (3.00 m/s by wheels, 4.00 m/s by cab)",
        ),
        ({"mapped": ["brake_switch"]}, "the mapped signal brake_switch is missing or stale"),
        ({"run": run(road=[10, 10], rpms=[800, 1000])}, None),
        ({"run": run(road=[10, 10])}, None),
        ({"run": run(rpms=[800, 2000])}, None),
        (
            {"run": run(road=[10, 10], rpms=[800, 1001])},
            FROZEN + "the engine speed has changed, and it has not",
        ),
    ],
)
def test_each_condition_alone(changes, line):
    assert unmet(**changes) == [line] * bool(line)


def test_the_input_shaft_the_warnings_and_the_signals():
    assert "input shaft at 500" in unmet(run=run(shaft=500))[0]
    assert unmet(bus=Bench().say(EEC2, {1: 50}).bus)[0].startswith("the driver's accelerator")
    assert unmet(bus=Bench(without=[CCVS1]).bus) == []
    lines = unmet(bus=Bench(without=[CCVS1, EBC1, EEC2, HRW]).bus)
    assert [line.split("SPN ")[1][:3] for line in lines] == ["597", "91)", "159"]


def test_a_calibrated_gear_shows_that_an_open_converter_is_none():
    bus, geared = Bench().say(ETC1, {0: 0xC1, 6: 0xFF}).bus, run()
    assert "SPN 573" in unmet(bus=bus)[0]
    geared.truck.in_calibrated_gear = True
    assert unmet(bus=bus, run=geared) == []


def test_no_run_starts_in_a_hard_bend():
    assert unmet(bus=Bench().say(HRW, {3: 0x12}).bus)[0].startswith("the truck is in a hard bend")


def test_a_guided_run_leaves_to_the_cues_what_a_driver_can_put_right():
    pressed = Bench(without=[ETC2]).say(EEC2, {1: 50}).say(EBC1, {1: 50}).bus
    assert unmet(guided=True, bus=pressed, run=run(shaft=500, usable=(1, 1))) == []
    assert unmet(guided=True, bus=Bench(without=[EEC2]).bus, run=None, speed_mps=0.0) == []
    assert unmet(guided=True, peers=peers(False, None, SLOPE), why_no_table="none yet") == []
    for changes in (
        {"bus": Bench().say(EBC1, {0: 0x10}).bus},
        {"bus": Bench(without=[HRW]).bus},
        {"run": run(5.1)},
        {"run": run(other=4.0)},
        {"run": run(slope=SLOPE)},
        {"run": run(road=[10, 10], rpms=[800, 1001])},
    ):
        assert unmet(guided=True, **changes) == unmet(**changes) != []


def stealth(
    rolls_mps,
    accel_mps2=0.0,
    usable=(2.0, 6.0),
    switch=False,
    band_mps=0.7,
    top_mps=25.0,
    **changes,
):
    keys = {"experiment": {"objective": "stealth", "band_mps": band_mps, "speed_max_mps": top_mps}}
    keys |= {"actuation": {"mode": "pedal"}, "safety": {"cue_at_road_speed": switch}}
    rolling = run(rolls_mps, usable=usable)
    rolling.truck.tracker.accel_mps2, rolling.envelope.allowed.speed_max_mps = accel_mps2, 25.0
    return unmet(config=Config.model_validate(keys), **{"run": rolling} | changes)


def test_stealth_begins_at_a_steady_speed_inside_the_window():
    assert stealth(1.7) == stealth(20.0, 0.6) == stealth(20.0, -0.6) == []
    assert stealth(1.69) == ["stealth holds a speed, and the window begins at 1.7 m/s"]
    assert stealth(20.0, -0.61) == ["the speed is not steady: it changes by -0.6 m/s²"]
    assert stealth(9.0, run=None, speed_mps=9.0) == [
        "stealth begins in gear, with the clutch closed"
    ]
    assert "window begins" in stealth(9.0, run=None)[0]


@pytest.mark.parametrize(("band_mps", "least_mps"), [(0.5, 0.45), (2.0, 0.9)])
def test_its_gear_must_span_about_one_side_of_the_band(band_mps, least_mps):
    assert stealth(9.0, usable=(0.0, least_mps), band_mps=band_mps) == []
    assert "this gear" in stealth(9.0, usable=(0.01, least_mps), band_mps=band_mps)[0]


def test_a_driver_is_cued_at_road_speed_only_if_that_is_switched_on():
    assert stealth(6.9, top_mps=7.0, guided=True) == []
    assert "this gear" in stealth(5.0, usable=(1, 1), guided=True)[0]
    assert stealth(6.3, guided=True) == stealth(20.0, switch=True, guided=True) == []
    [line] = stealth(6.31, guided=True)
    assert line == "a cue above 7 m/s needs safety.cue_at_road_speed"
    assert "own calibration" in stealth(5.0, guided=True, is_calibrated=False)[0]
    assert stealth(5.0, is_calibrated=False) == []
    braking = Bench().say(EBC1, {1: 50}).bus
    assert stealth(5.0, guided=True, bus=braking)[0].startswith("the driver's brake")


def test_the_safety_page_lists_every_condition_and_why_a_guided_run_is_excused():
    listed = documented("Start conditions", first="[a-z]")[1:]
    assert [(row[0], row[-1]) for row in listed] == [
        (what, f"no: {excuse}" if excuse else "yes") for what, (_, excuse) in CONDITIONS.items()
    ]


def test_the_direction_comes_from_the_bus_or_from_the_operator():
    silent = Bench(without=[ETC2]).bus
    [line] = unmet(bus=silent)
    assert "start --forward" in line
    assert unmet(bus=silent, confirmed_forward=True) == unmet(bus=silent, run=None) == []


def test_a_speed_that_does_not_vary_is_frozen_if_every_other_is_zero():
    steady, standing = run(road=[10, 10]), Bench().say(CCVS1, {1: 0, 2: 0})
    assert unmet(bus=Bench(without=[CCVS1]).bus, run=steady) == []
    line = FROZEN + "it does not vary, and every other speed is zero"
    assert unmet(bus=standing.bus, run=steady) == [line]
    assert unmet(bus=standing.say(CCVS1 + 1).bus, run=steady) == []


def test_the_facts_of_a_start_cannot_be_changed():
    with pytest.raises(AttributeError):
        READY.confirmed_forward = True
