"""Every sentence that the daemon can say has a driver's words."""

import re

import pytest

from truckagent.config import Config
from truckagent.estimation.causes import Cause
from truckagent.estimation.loads.stops import STOOD
from truckagent.estimation.samples import Rejection
from truckagent.estimation.sensors import SensorModel
from truckagent.resources import SIMULATED_CALIBRATION
from truckagent.safety.states import Fault, Reason
from truckagent.simulation import SimulatedTruck, TruckParameters
from truckagent.study.trial import Rig
from truckagent.vehicle.calibration import load_calibration
from truckagent.web.wording import ENDINGS, advice_words, refusal_words, status_words

JARGON = re.compile(r"SPN|J1939|excitation|interval|daemon|signal|torque|\bbus\b")
UNKNOWN = advice_words("something new")


@pytest.mark.parametrize("reason", Reason)
def test_each_end_and_each_fault_at_the_start(reason):
    fault = str(Fault(reason, "SPN 84 from 0x00 is stale"))
    assert refusal_words([fault]) == ENDINGS[reason]
    assert not JARGON.search(ENDINGS[reason])


@pytest.mark.parametrize(
    "reason",
    [
        *(f"the largest part of the interval (70 %) is {one.what}: {one.remedy}" for one in Cause),
        *(one.text for one in Rejection if one not in (Rejection.ACCEPTED, Rejection.STANDING)),
        STOOD,
    ],
)
def test_each_cause_of_a_rough_mass_or_of_none(reason):
    assert advice_words(reason) != UNKNOWN
    assert not JARGON.search(advice_words(reason))


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        *((one.remedy, ".") for one in Cause if one.remedy),
        ("one ticket", "weighbridge, and"),
        ("one more laden ticket", "loaded"),
        ("one fresh empty ticket", "empty"),
        (SensorModel.remedy, "weighbridge"),
    ],
)
def test_each_next_step(step, expected):
    words = status_words({"status": "rough", "next_step": step})["next_step"]
    assert expected in words
    assert not JARGON.search(words)


def test_the_largest_cause_is_the_one_advised_on():
    reason = f"{Cause.COLD.what}: {Cause.COLD.remedy}; then {Cause.NOISE.remedy}"
    assert "warm" in advice_words(reason)


@pytest.mark.parametrize(
    ("unmet", "expected"),
    [
        (["the bus (can0) is down: no such device", "the bus has no road speed"], "No data"),
        (["VDC2 SPN 1810 from 0x0B is missing, stale or too slow"], "data dropped out"),
        (["what is not foreseen (SPN 1)", "a power take-off is engaged"], "Power take-off"),
        (["what is not foreseen (SPN 1)"], "Tell the workshop"),
    ],
)
def test_refusals(unmet, expected):
    assert expected in refusal_words(unmet)


def guided_rig():
    config = Config.model_validate({"actuation": {"mode": "guide"}})
    truck = SimulatedTruck(TruckParameters(), 28_000, seed=1)
    rig = Rig(truck, config, load_calibration(SIMULATED_CALIBRATION))
    rig.wait(1.5)
    return rig


def test_weighing_again_too_fast_keeps_the_mass_and_names_the_speed():
    rig = guided_rig()
    rig.truck.controls.pedal_pct = 80
    rig.wait(15)
    unmet = rig.agent.start(rig.now_s, fresh=True)
    assert refusal_words(unmet) == "Too fast. Slow to 6.4 m/s or less."
    assert rig.agent.status(rig.now_s)["mass_kg"] == pytest.approx(28_000, rel=0.1)


def test_a_long_pause_is_not_blamed_on_the_brake():
    rig = guided_rig()
    assert rig.agent.start(rig.now_s) == []
    rig.truck.controls.brake_pct = 20
    rig.wait(47)
    assert status_words(rig.agent.status(rig.now_s))["ending"] == "Paused for too long."


def test_nobody_is_told_to_swing_a_truck_that_is_advised():
    status = {"status": "rough", "reason": "more excitation is needed", "mode": "advise"}
    assert status_words(status)["advice"] == "The truck weighs itself on the way."


def test_a_refused_stealth_run_tells_the_driver_what_to_do():
    assert "steady speed" in refusal_words(["the speed is not steady: it changes by +0.7 m/s²"])
    assert "7 m/s" in refusal_words(["no driver is cued above 7 m/s without safety.cue_at_road"])
