"""Stealth and advice against the simulated truck, judged by its true motion."""

import math

import numpy as np
import pytest

from tests.control.on_the_way import (
    advised_load,
    configured,
    cruising,
    is_command,
    stealth_run,
)
from tests.safety.corruption import Corruption
from tests.safety.scenes import rewrite
from tests.trucks import demo_calibration
from truckagent.config import Actuation, Config
from truckagent.design.stealth import Departure
from truckagent.safety.states import Reason
from truckagent.simulation import Autopilot, Road, SimulatedTruck, TruckParameters
from truckagent.study.trial import Rig


def truck_of(mass_kg=25_000, road=None):
    return SimulatedTruck(TruckParameters(), mass_kg, road or Road.flat(), seed=3)


def run(mode, speed_mps=12.0, truck=None, **experiment):
    config = configured(mode, **{"relative_error": 0.05} | experiment)
    return stealth_run(truck or truck_of(), config, demo_calibration(), speed_mps, seed=1)


@pytest.mark.parametrize(("mode", "speed_mps", "band_mps"), [("pedal", 12, 0.7), ("tsc1", 9, 0.4)])
def test_a_run_weighs_inside_its_band_and_hands_back_at_its_reference(mode, speed_mps, band_mps):
    truck = truck_of()
    found = run(mode, speed_mps, truck, band_mps=band_mps)
    assert (found.result["end_reason"], found.result["status"]) == ("target_met", "valid")
    assert found.holds
    assert found.commands
    assert found.strayed_mps <= band_mps
    assert abs(found.mean_off_mps) < 0.1
    assert abs(found.end_off_mps) < 0.15
    assert found.extra_work < 0.02
    assert found.jerk_mps3 < 1.0
    assert found.retarder_nm == 0
    cost = found.result["cost"]
    assert cost["speed_strayed_mps"] == pytest.approx(found.strayed_mps, abs=0.08)
    lost_s = -found.mean_off_mps * found.time_s / speed_mps
    assert cost["time_lost_s"] == pytest.approx(lost_s, abs=0.1)


def test_it_asks_only_for_what_the_load_still_lacks():
    config = configured("pedal", relative_error=0.05)
    rig = cruising(truck_of(), config, demo_calibration(), 12.0, seed=1)
    for stop_after_s in (8, 60):
        assert rig.agent.start(rig.now_s, forward=True) == []
        began_s = rig.now_s
        while rig.agent.in_control and rig.now_s - began_s < stop_after_s:
            rig.step()
        rig.truck.controls.pedal_pct = 30.0  # the driver takes over
        rig.wait(0.5)
        rig.truck.controls.pedal_pct = 0.0
        rig.wait(0.5)
    second = rig.ended[1].result
    assert second["end_reason"] == "target_met"
    assert second["time_s"] < run("pedal").time_s - 3


def test_a_target_that_the_engine_cannot_reach_is_given_up_early():
    found = run("pedal", 21.0, truck_of(60_000), relative_error=0.03, accel_max_mps2=0.1)
    assert found.result["end_reason"] in ("out_of_reach", "target_unsupported")
    assert found.time_s < 30


@pytest.mark.parametrize(("grade_pct", "reason"), [(5, "out_of_reach"), (-3, "steep_slope")])
def test_a_hill_that_the_engine_cannot_hold_ends_it_within_seconds(grade_pct, reason):
    hill = Road(0.0, ((grade_pct, 1600.0, -0.25),))  # level where the run begins
    found = run("pedal", 20.0, truck_of(45_000, hill), relative_error=0.02)
    assert found.result["end_reason"] == reason
    assert found.strayed_mps < 0.85
    assert found.retarder_nm == 0


def test_a_driver_is_cued_about_the_reference():
    found = run("guide")
    assert (found.result["status"], found.holds, found.commands) == ("valid", True, 0)
    assert found.strayed_mps < 0.7 + 0.4  # the band, and the room for a missed cue
    assert found.result["cost"]["speed_strayed_mps"] == pytest.approx(found.strayed_mps, abs=0.15)


def test_but_not_by_default_nor_to_calibrate():
    keys = {"actuation": {"mode": "guide"}, "experiment": {"objective": "stealth"}}
    rig = cruising(truck_of(), Config.model_validate(keys), demo_calibration(), 12.0, seed=1)
    assert "cue_at_road_speed" in rig.agent.start(rig.now_s)[0]
    assert "needs a track" in rig.agent.start_calibration(rig.now_s, 1)[0]
    assert rig.agent.cue() is None


def test_the_band_never_reaches_past_the_window():
    config = configured("pedal", speed_min_mps=11.3, speed_max_mps=12.3)
    band = config.around(11.75).experiment
    assert (band.speed_min_mps, band.reference_mps, band.speed_max_mps) == (11.05, 11.75, 12.3)
    assert "too fast" in run("pedal", 13.0, speed_max_mps=12.3).end
    assert Config().around(12.0).experiment == Config().experiment


def test_a_route_that_lies_off_the_usual_speed_still_limits_it(tmp_path):
    (route := tmp_path / "route.csv").write_text(
        "distance_m,speed_min_mps,speed_max_mps,accel_min_mps2,accel_max_mps2\n0,2,9.2,-1,1\n"
    )
    found = run("pedal", 9.0, route=route, max_time_s=10.0)
    assert found.result["completed"]
    assert found.reference_mps + found.off_mps.max() < 9.25


def test_the_cost_of_a_sine_has_its_closed_form():
    departure = Departure(20.0)
    for tick in range(1000):
        departure.add(0.01, 20 + 0.5 * math.sin(math.tau * tick / 500))
    extra_n = 3.5 * 3 * 0.5**2 / 2  # the mean of v³ exceeds the cube of its mean by 3 v σ²
    expected = (0.5, 0.0, 100 * extra_n / (0.07 * 30_000 + 3.5 * 20**2))
    assert tuple(departure.cost(30_000).values()) == pytest.approx(expected, abs=1e-3)


def advised(share, delay_s=0.0, **keys):
    return advised_load(truck_of(), demo_calibration(), 11.0, 1, share, delay_s, **keys)


@pytest.mark.parametrize(("share", "delay_s"), [(1.0, 0.0), (0.5, 1.0)])
def test_advice_weighs_a_load_and_then_ceases(share, delay_s):
    found = advised(share, delay_s, relative_error=0.045)
    assert (found.result["status"], found.holds, found.commands) == ("valid", True, 0)
    assert (found.result["advice"], found.result["advice_withheld"]) == (None, "the target was met")
    speeds_mps, accels_mps2, expiries_s = np.array([[*one.values()] for one in found.advice]).T
    assert 0.1 < np.abs(speeds_mps).max() <= 0.7
    assert np.abs(speeds_mps[[0, -1]]).max() < 0.06
    assert np.abs(np.diff(accels_mps2)).max() <= 0.8 * 0.1 + 0.002  # looked at every 0.1 s
    assert np.cumsum(accels_mps2)[-1] * 0.1 == pytest.approx(speeds_mps[-1], abs=0.1)
    assert 0 < expiries_s.min() <= expiries_s.max() <= 0.2


def test_advice_that_is_never_taken_ceases_and_gives_no_false_mass():
    found = advised(0.0, within_s=55, relative_error=0.02)
    assert (found.result["advice"], found.commands) == (None, 0)
    assert found.result["advice_withheld"] == "the controller does not take the advice"
    assert found.result["status"] != "valid"
    assert found.error is None or found.holds


def test_advice_gives_way_to_the_road_and_needs_no_calibration_or_start():
    rig = Rig(truck_of(), configured("advise"), None)
    pilot, sent = Autopilot(rig.truck, 12.0), []
    pilot.roll()

    def after(span_s):
        for _ in range(round(100 * span_s)):
            rig.step()
            sent.extend(rig.sent)
        status = rig.agent.status(rig.now_s)
        return status["advice"] is not None, status["advice_withheld"]

    assert after(2) == (False, "the speed is not steady")
    assert after(3) == (True, None)
    assert "advises by itself" in rig.agent.start(rig.now_s, forward=True)[0]
    assert rig.agent.status(rig.now_s + 0.21)["advice"] is None
    pilot.reference_mps = 0.0
    assert after(0.4) == (False, "the driver's brake is pressed")
    assert sent
    assert not any(map(is_command, sent))


def advising():
    rig = Rig(truck_of(), Config(actuation=Actuation(mode="advise")), demo_calibration())
    Autopilot(rig.truck, 12.0).roll()
    return rig


@pytest.mark.parametrize(
    ("kind", "within_s", "words"), [("frozen", 1.0, "stopped changing"), ("silent", 0.3, "stale")]
)
def test_advice_ceases_on_a_bus_that_lies(kind, within_s, words):
    rig = advising()
    rewrite(rig, Corruption(kind, from_s=6.0))
    rig.wait(6.0)
    assert rig.agent.is_advising
    reasons = set()
    for _ in range(round(within_s / 0.05)):
        rig.wait(0.05)
        reasons.add(rig.agent.status(rig.now_s)["advice_withheld"] or "")
    assert any(words in reason for reason in reasons)
    for _ in range(10):
        assert not rig.agent.is_advising
        rig.wait(0.5)


@pytest.mark.parametrize(("after_s", "has_begun"), [(5.0, True), (1.0, False)])
def test_an_abort_ends_the_advice_until_the_next_stop(after_s, has_begun):
    rig = advising()
    rig.wait(after_s)
    assert rig.agent.is_advising is has_begun
    assert rig.agent.stop(rig.now_s, Reason.ABORT) == []
    rig.wait(5.0)
    status = rig.agent.status(rig.now_s)
    assert (status["advice"], status["advice_withheld"]) == (None, "abort was requested")


def test_an_abort_at_a_standstill_holds_for_the_drive_that_follows():
    rig = Rig(truck_of(), Config(actuation=Actuation(mode="advise")), demo_calibration())
    pilot = Autopilot(rig.truck, 3.0)
    pilot.roll()

    def withheld_after(span_s, reference_mps):
        pilot.reference_mps = reference_mps
        rig.wait(span_s)
        return rig.agent.status(rig.now_s)["advice_withheld"]

    withheld_after(8.0, 0.0)
    assert rig.truck.speed_mps == 0
    rig.agent.stop(rig.now_s, Reason.ABORT)
    withheld_after(1.0, 0.0)
    assert withheld_after(15.0, 3.0) == "abort was requested"
    withheld_after(8.0, 0.0)
    assert withheld_after(15.0, 3.0) != "abort was requested"
