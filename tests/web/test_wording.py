"""Every sentence that the daemon can say has a driver's words."""

import re

import pytest

from truckagent.estimation.causes import Cause
from truckagent.estimation.samples import Rejection
from truckagent.estimation.stops import STOOD
from truckagent.safety.states import Fault, Reason
from truckagent.web.wording import ENDINGS, advice_words, ending_words, refusal_words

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


def test_a_long_pause_is_not_blamed_on_the_brake():
    run = {"end_reason": "driver_brake", "completed": False}
    assert (
        ending_words(run | {"end_detail": "... (paused for over 45 s)"}) == "Paused for too long."
    )
