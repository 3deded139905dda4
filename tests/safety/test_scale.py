"""The ratio and the demand monitors alone, against closed forms."""

import math
from types import SimpleNamespace as Fake

import pytest

from truckagent.safety.scale import DemandMonitor, RatioMonitor
from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.model.typical import TYPICAL_PEDAL

STEP_S = 1 / 128


def parts_s(share, road_mps=4.0, first=1.0, calibrated=True, step_mps=0.0, yaw_radps=0.0, **keys):
    """When an engine that turns at this share of the road ends the run, and with what."""
    readings = Fake(sources=Fake(speed="road", engine_speed="engine"), named=str)
    tracker = Fake(force_n=1000.0, moved_mass_kg=2000.0, accel_mps2=2.0)
    truck = Fake(now_s=64.0, step_s=STEP_S, readings=readings, tracker=tracker)
    truck.in_calibrated_gear, shares = calibrated, iter([first])
    truck.recent_ratio_share = lambda: next(shares)
    monitor = RatioMonitor(truck, Reason.SHIFT)
    readings.speed = lambda: (truck.now_s - 0.25, road_mps - 0.5)
    for tick in range(1, 1281):
        keys.get("doubts", []).append(monitor.is_suspect)
        keys.get("leads", []).append(monitor.is_ahead)
        truck.now_s += STEP_S
        at_s = tick * STEP_S
        traction = keys.get("traction_mps2", 0.0)
        tracker.force_n = 1000 + 2000 * (traction(at_s) if callable(traction) else traction)
        truck.speed_by_engine_mps = road_mps * (share(at_s) if callable(share) else share)
        if fault := monitor.fault(step_mps, yaw_radps):
            return at_s, fault
    return math.inf, None


@pytest.mark.parametrize("sign", [1, -1])
def test_a_ratio_that_is_off_ends_the_run_once_18_cm_have_added_up(sign):
    at_s, fault = parts_s(1 + sign * 0.032)
    assert at_s == pytest.approx(0.18 / (4 * 0.025) + 0.3, abs=STEP_S)
    assert fault == Fault(Reason.SHIFT, f"4.00 m/s by road, {4 + sign * 0.128:.2f} m/s by engine")


@pytest.mark.parametrize(
    ("keys", "lowest", "highest"),
    [
        ({"first": 1.02}, 0.993, 1.027),
        ({"first": 0.98}, 0.973, 1.007),
        ({"traction_mps2": 0.5}, 0.993, 1.057),
        ({"traction_mps2": -0.5}, 0.943, 1.007),
        ({"step_mps": 0.2}, 0.993 * 0.95, 1.007 * 1.05),
        ({"yaw_radps": 0.2}, 0.993 - (6.5 / 20) ** 2 / 2, 1.007),  # a radius of 20 m
    ],
)
def test_tyres_slip_coarse_speeds_and_bends_are_allowed_for(keys, lowest, highest):
    for share in (lowest - 0.025, highest + 0.025):
        assert parts_s(share, **keys)[0] == pytest.approx(2.1, abs=STEP_S)


@pytest.mark.parametrize("share", [0.968, 1.032])
def test_it_is_doubted_from_a_third_of_that(share):
    parts_s(share, doubts=(doubts := []))
    assert doubts.index(True) * STEP_S == pytest.approx(0.885, abs=STEP_S)


def test_an_engine_that_gains_is_ahead_long_before_that_and_one_that_loses_never():
    parts_s(1.032, leads=(gaining := []))
    parts_s(0.968, leads=(losing := []))
    assert gaining.index(True) * STEP_S == pytest.approx(-0.3 * math.log(0.6), abs=STEP_S)
    assert not any(losing)


def test_a_truck_that_stands_is_in_no_bend():
    assert parts_s(1.0, road_mps=0.0)[1] is None


def test_shuffle_adds_up_to_nothing_and_agreement_earns_no_credit():
    assert parts_s(lambda at_s: 1 + 0.3 * math.cos(4 * math.pi * at_s))[1] is None
    assert parts_s(lambda at_s: 1 + 0.032 * (at_s > 5))[0] == pytest.approx(7.17, abs=0.02)


@pytest.mark.parametrize(("sign", "back_mps2"), [(1, -0.5), (-1, -0.4)])
def test_slip_that_cancels_between_pull_and_coast_hides_no_lasting_change(sign, back_mps2):
    def swings_mps2(at_s):
        return sign * (0.5 if at_s % 1 < 0.5 else back_mps2)

    def ends_s(**keys):
        return parts_s(1 + sign * 0.0221, traction_mps2=swings_mps2, **keys)[0]

    # It gains 6.04 cm in each swing, and by its end the slip explains only 2 cm of that.
    # A coast takes back four fifths of its slip.
    assert ends_s() == pytest.approx(6.0, abs=0.05)
    assert ends_s(calibrated=False) == math.inf


def test_slip_against_the_difference_does_not_add_to_it():
    assert parts_s(1.0, traction_mps2=-0.5)[1] is parts_s(1.0, traction_mps2=0.5)[1] is None


def test_an_unknown_gears_ratio_is_learned_first():
    assert parts_s(1.032, calibrated=False)[0] == pytest.approx(4.1, abs=2 * STEP_S)


class Engine:
    """Its map gives half the pedal, plus 30 %. Each look takes two ticks."""

    def __init__(self, driver=False, pedal="measured", lag_s=0.25):
        self.said = {"engine_demand_pct": {}, "pedal_pct": {}}
        readings = Fake(sources=Fake(torque=("torque", 7)), named=lambda source: source[0])
        readings.fresh = lambda name, _: self.said[name]
        powertrain = Fake(pedal=pedal, torque_at_pedal_pct=lambda pct, _: 30 + pct / 2)
        self.truck = Fake(now_s=64.0, readings=readings, powertrain=powertrain)
        powertrain.idle_rpm, self.truck.operating = 600, Fake(engine_rpm=600)
        powertrain.engine_lag_s = lag_s
        self.truck.near_idle, self.truck.expected = False, Fake(settled=Fake(engine_pct=0.0))
        self.monitor = DemandMonitor(self.truck, driver)

    def ends(self, actual, own=None, looks=40):
        """At which look."""
        for look in range(1, looks + 1):
            actual_pct, own_pct = (one(look) if callable(one) else one for one in (actual, own))
            self.truck.measured = Fake(engine_pct=actual_pct)
            self.said["engine_demand_pct"] = {1: 99} | ({} if own is None else {7: own_pct})
            for _ in range(2):
                self.truck.now_s += 0.05
                if fault := self.monitor.fault():
                    self.fault = fault
                    return look
        return None


@pytest.mark.parametrize("sign", [1, -1])
def test_an_engine_must_report_its_own_demand(sign):
    engine = Engine()
    assert engine.ends(50, 50 + sign * 1.74) is None
    engine = Engine()
    assert engine.ends(50, 50 + sign * 1.76) == 11
    told = f"engine at 50 % for a demand of {50 + 2 * sign} %, by torque"
    assert engine.fault == Fault(Reason.TORQUE_MISMATCH, told)


def test_a_quick_engine_is_judged_sooner_by_its_own_demand_while_it_needs_no_boost():
    assert Engine(lag_s=0.24).ends(32, 36) == 7
    assert Engine(lag_s=0.25).ends(32, 36) == Engine(lag_s=0.24).ends(32.1, 36) == 11
    asked = Engine(lag_s=0.24)
    asked.truck.expected.settled.engine_pct = 50
    assert asked.ends(32) == 11


@pytest.mark.parametrize("driver", [False, True])
@pytest.mark.parametrize(
    ("demand_pct", "ends"), [(60.4, None), (60.6, 11), (39.6, None), (39.4, 11)]
)
def test_or_else_roughly_what_was_asked_of_it(driver, demand_pct, ends):
    engine = Engine(driver)
    if driver:
        engine.said["pedal_pct"] = {0: 0.0, 3: 2 * (demand_pct - 30)}
    else:
        engine.truck.expected.settled.engine_pct = demand_pct
    assert engine.ends(50) == ends


def test_a_pedal_that_is_not_heard_is_at_rest_and_one_without_a_map_says_nothing():
    engine = Engine(driver=True)
    assert (engine.ends(38.5), engine.ends(38.6)) == (None, 4)
    assert Engine(driver=True, pedal=TYPICAL_PEDAL).ends(50) is None


def test_a_small_demand_the_idle_governor_and_full_load_prove_nothing():
    assert (Engine().ends(50, 9.9), Engine().ends(50, 10)) == (None, 11)
    assert (Engine().ends(77.9, 100), Engine().ends(77.8, 100)) == (None, 11)
    engine = Engine()
    engine.truck.near_idle = True
    assert (engine.ends(50, 30), engine.ends(50, 70)) == (None, 11)


def test_an_engine_below_its_idle_speed_may_fall_short():
    engine = Engine()
    engine.truck.operating.engine_rpm = 599
    assert engine.ends(50, 70) is None


@pytest.mark.parametrize(("mostly", "now_and_then"), [(30, 70), (70, 30)])
def test_a_demand_that_moves_is_followed_anywhere_in_its_last_eight_looks(mostly, now_and_then):
    engine = Engine()
    assert engine.ends(50, lambda look: now_and_then if look % 8 == 1 else mostly) is None
    assert engine.ends(50, mostly) == 4


@pytest.mark.parametrize("lag_s", [0.3, 1.0, 2.0])
def test_a_turbocharger_may_take_its_time(lag_s):
    assert Engine().ends(lambda look: 70 - 40 * math.exp(-0.1 * look / lag_s), 70, 200) is None


def apart(actual_pct, rise_pct, demand_pct, demand_rise_pct=0.0):
    """Whether the first look that is judged counts. The demand begins at `demand_pct`."""
    engine = Engine()
    engine.ends(
        lambda look: actual_pct + rise_pct * (look - 8) / 7,
        lambda look: demand_pct + demand_rise_pct * (look - 1) / 7,
        looks=8,
    )
    return engine.monitor._apart


@pytest.mark.parametrize(
    ("actual_pct", "rise_pct", "demand_rise_pct", "most_pct"),
    [(32.1, 2, 0, 6), (31.9, 2, 0, 2), (50, 2, 2, 3), (50, 0.7, 0.7, 0)],
)
def test_but_only_for_as_much_as_it_is_catching_up(actual_pct, rise_pct, demand_rise_pct, most_pct):
    demand_pct = 1.015 * actual_pct + 1 + most_pct
    found = [
        apart(actual_pct, rise_pct, demand_pct + pct, demand_rise_pct) for pct in (-0.01, 0.01)
    ]
    assert found == [0, 1]


def test_too_much_torque_may_be_dying_away_but_is_not_excused_by_rising():
    assert [apart(50, -2, 48.25 - pct) for pct in (1.99, 2.01)] == [0, 1]
    assert [apart(50, 2, 48.25 - pct) for pct in (-0.01, 0.01)] == [0, 1]


def test_each_look_that_agrees_takes_back_one_that_did_not():
    engine = Engine()
    assert (engine.ends(50, 50), engine.ends(60, 50, 3), engine.ends(50, 50, 2)) == (None,) * 3
    assert engine.ends(60, 50) == 3
