"""It drives only forward, and only where it could slow the truck again."""

import pytest

from tests.safety.scenes import BUTTON, KEYS, MODES, hear, make_rig, pgn, rewrite, until, with_bytes
from truckagent.frame import Frame
from truckagent.simulation import Road, TruckParameters
from truckagent.simulation import messages as m

NO_ETC = TruckParameters(has_etc=False)


def rolling(parameters, gear=4, **keys):
    rig = make_rig(parameters=parameters, **keys)
    rig.truck.roll_at(2.0, gear)
    rig.wait(1.5)
    return rig


@pytest.mark.parametrize("gear", [4, -1])
def test_with_no_direction_on_the_bus_it_is_refused_and_says_how(gear):
    rig = rolling(NO_ETC, gear)
    [unmet] = rig.agent.start(rig.now_s)
    assert "start --forward" in unmet


@pytest.mark.parametrize("sends", [{}, {"has_etc": False, "has_direction": True}], ids=str)
def test_the_gearbox_or_the_tachograph_alone_tells_and_overrules_the_operator(sends):
    rig = rolling(TruckParameters(**sends))
    assert rig.agent.start(rig.now_s) == []
    rig = rolling(TruckParameters(**sends), gear=-1)
    assert "not in a forward gear" in str(rig.agent.start(rig.now_s, forward=True))


@pytest.mark.parametrize(("switches", "starts"), [(0xD0, True), (0xC1, False), (0xFF, False)])
def test_so_do_the_direction_switches(switches, starts):
    rig = rolling(NO_ETC)
    rig.agent.receive(Frame(rig.now_s, 0x18FEC303, bytes([0xFF, switches]) + b"\xff" * 6))
    assert (rig.agent.start(rig.now_s) == []) is starts


def test_the_operators_word_holds_for_one_run():
    rig = rolling(NO_ETC)
    assert rig.agent.start(rig.now_s, forward=True) == []
    until(rig, lambda: rig.ended)
    assert rig.ended[0].result["end_reason"] == "target_met"
    rig.wait(1)
    assert "start --forward" in str(rig.agent.start(rig.now_s, fresh=True))


@pytest.mark.parametrize(("value", "starts"), [("01", False), ("02", True)])
def test_the_cab_confirms_by_a_position_of_its_own(value, starts):
    rig = rolling(NO_ETC, trigger=KEYS["trigger"] | {"forward_value": 2})
    hear(rig, BUTTON, "00")
    hear(rig, BUTTON, value)
    rig.wait(0.1)
    assert rig.agent.in_control is starts


def test_an_accelerometer_that_knows_the_direction_contradicts_a_wrong_word():
    rig = make_rig(parameters=NO_ETC)
    rewrite(rig, lambda f: [with_bytes(f, 7, bytes([250 - f.data[7]])) if pgn(f) == m.VDC2 else f])
    rig.wait(1.5)
    assert rig.agent.start(rig.now_s, forward=True) == []
    until(rig, lambda: rig.ended, limit_s=2.5)
    assert "backward" in rig.ended[0].result["end_detail"]


def on_slope(mode, grade_pct, mass_kg, retarder, released_s):
    """The driver has held it at 2 m/s on the brake. Gives the refusal and the most pedal too."""
    keys = {"experiment": {}, "safety": {"max_brake_pct": 100.0 * retarder}}
    rig = make_rig(mode, mass_kg=mass_kg, road=Road.constant(grade_pct), **keys)
    for _ in range(200):
        rig.truck.controls.brake_pct = min(max(40 * (rig.truck.speed_mps - 2.0), 0), 60)
        rig.step()
    rig.truck.controls.brake_pct = 0
    rig.wait(released_s)
    while "brake" in str(unmet := rig.agent.start(rig.now_s)):
        rig.step()
    most_pct = 0.0
    while not (unmet or rig.ended):
        rig.step()
        most_pct = max(most_pct, rig.agent.status(rig.now_s)["pedal_pct"])
    return rig, unmet, most_pct


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    ("grade_pct", "mass_kg", "retarder"),
    [(-8, 30_000, False), (-12, 60_000, True), (-4, 50_000, False)],
)
def test_too_steep_a_slope_gets_no_throttle_though_the_brake_has_just_hidden_it(
    grade_pct, mass_kg, retarder, mode
):
    rig, unmet, most_pct = on_slope(mode, grade_pct, mass_kg, retarder, released_s=0.1)
    assert (unmet, most_pct) == ([], 0)
    assert rig.ended[0].result["end_reason"] == "steep_slope"
    assert rig.truck.speed_mps < 4
    assert not rig.ended[0].succeeded


def test_a_slope_that_has_been_measured_is_refused():
    _, [unmet], _ = on_slope("pedal", -12, 60_000, True, released_s=2.0)
    assert unmet.startswith("the slope is too steep to hold the truck")


@pytest.mark.parametrize(
    ("grade_pct", "mass_kg", "retarder"),
    [(-2, 50_000, False), (2, 50_000, True), (-6, 30_000, True)],
)
def test_a_slope_on_which_it_can_be_held_is_weighed_inside_the_window(grade_pct, mass_kg, retarder):
    rig, unmet, _ = on_slope("pedal", grade_pct, mass_kg, retarder, released_s=0.6)
    assert (unmet, rig.ended[0].result["end_reason"]) == ([], "target_met")
    assert 1.7 <= rig.truck.speed_mps <= 6.4
    rig.wait(3)
    assert rig.truck.speed_mps <= 6.4


def test_a_run_that_never_reaches_the_window_is_no_success():
    keys = {
        "experiment": {"speed_min_mps": 5.0, "max_time_s": 9.0},
        "safety": {"max_drive_pct": 22.0},
    }
    rig = make_rig(**keys)
    rig.wait(1.5)
    assert rig.agent.start(rig.now_s) == []
    until(rig, lambda: rig.ended)
    result = rig.ended[0].result
    assert (result["end_reason"], result["completed"]) == ("time_limit", False)
