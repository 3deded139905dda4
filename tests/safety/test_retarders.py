"""The check on the retarders under power, alone."""

from types import SimpleNamespace as Fake

import pytest

from truckagent.safety.retarders import RetarderMonitor
from truckagent.safety.states import Fault, Reason

STEP_S = 1 / 64


class Retarders:
    """The one at 16 is under test; the one at 15 rests."""

    def __init__(self, pct):
        self.truck = Fake(now_s=64.0, step_s=STEP_S, retarders=[15, 16], readings=Fake(named=str))
        self.truck.measured = Fake(retarder_pcts=[0, pct])
        self.monitor = RetarderMonitor(self.truck)

    def says(self, pct, ticks, pulling=True, asked=()):
        self.truck.retarders_in_use = asked
        self.truck.measured = Fake(retarder_pcts=[0, pct])
        for _ in range(ticks):
            self.truck.now_s += STEP_S
            if fault := self.monitor.fault(pulling):
                return fault
        return None


def test_a_retarder_that_holds_its_torque_through_a_second_under_power_has_stuck():
    bench = Retarders(3)
    assert bench.says(3, 40) is bench.says(3, 500, pulling=False) is bench.says(3, 24) is None
    assert bench.says(3, 1) == Fault(Reason.FROZEN_SIGNAL, "('retarder_torque_pct', 16)")


def test_so_has_one_that_stays_above_where_it_rested():
    assert Retarders(0).says(1.1, 66)
    assert Retarders(1).says(2.1, 66)


@pytest.mark.parametrize("resting_pct", [0, 1])
def test_one_step_above_is_drag_unless_it_did_not_answer_a_request_to_brake(resting_pct):
    bench, pct = Retarders(resting_pct), resting_pct + 1
    assert bench.says(pct, 9, pulling=False, asked=[15]) is bench.says(pct, 500) is None
    assert bench.says(30, 9, pulling=False, asked=[16]) is bench.says(pct, 500) is None
    assert bench.says(pct, 1, pulling=False, asked=[16]) is bench.says(pct, 64) is None
    assert bench.says(pct, 1)


def test_one_that_stays_at_rest_when_asked_is_left_to_the_torque_check():
    bench = Retarders(0)
    assert bench.says(0, 9, pulling=False, asked=[16]) is bench.says(0, 500) is None


def test_one_that_empties_slowly_or_always_reports_next_to_nothing_has_not():
    bench = Retarders(9)
    assert bench.says(9, 64) is bench.says(8, 65) is None
    assert bench.says(8, 1)
    assert Retarders(2.9).says(2.9, 500) is None


def test_one_may_still_rise_for_its_dead_time_but_not_later():
    bench = Retarders(0)
    assert bench.says(2, 32) is bench.says(9, 1) is bench.says(5, 1) is bench.says(7.9, 1) is None
    told = "retarder rising to 8 % under power, by ('retarder_torque_pct', 16)"
    assert bench.says(8, 1) == Fault(Reason.TORQUE_MISMATCH, told)


def test_each_pull_is_judged_by_itself():
    bench = Retarders(0)
    assert bench.says(0, 99) is bench.says(9, 1, pulling=False) is bench.says(20, 32) is None
