import math
from itertools import product

import pytest

from truckagent.config import Config, Safety
from truckagent.j1939.commands import make_commander
from truckagent.safety.gate import Delivery, Demand, Gate
from truckagent.safety.states import Reason, State, Step

SOURCE, BEGAN_S = 1000, 7.0  # a source that Python does not intern, to tell `is` from `==`
TO_STATE = {
    State.APPROACH: [],
    State.EXCITING: [Step.IN_WINDOW],
    State.FINISHING: [Step.IN_WINDOW, Step.ENOUGH],
}


class Echo:
    """A commander whose frames are its arguments."""

    def control(self, *arguments):
        return [("control", *arguments)]

    def release(self, *arguments):
        return [("release", *arguments)]


def armed(state=State.APPROACH, began_s=BEGAN_S, **limits):
    gate = Gate(Safety(**limits), Echo(), enabled=True)
    gate.arm(began_s, SOURCE)
    for step in TO_STATE[state]:
        gate.advance(step)
    assert (gate.state, gate.armed) == (state, True)
    return gate


def feed(gate, demands):
    """What goes to the commander for each demand, at 10 ms."""
    passed = []
    for tick, demand in enumerate(demands, start=1):
        now_s = BEGAN_S + tick / 100
        [(kind, at_s, source, *levels)] = gate.command(now_s, demand)
        assert (kind, at_s, source, Demand(*levels)) == ("control", now_s, SOURCE, gate.commanded)
        passed.append(gate.commanded)
    return passed


@pytest.mark.parametrize("enabled", [False, True])
def test_silent_until_armed(enabled):
    gate = Gate(Safety(), Echo(), enabled)
    for step in Step:
        gate.advance(step)
    assert gate.command(0.0, Demand(50.0)) == []
    assert gate.release(0.0, Reason.ABORT) == []
    for delivery in Delivery:
        assert gate.repeat_release(0.0, SOURCE, delivery) == []
    assert (gate.state.value, gate.armed) == ("ready" if enabled else "off", False)
    assert (gate.commanded.drive_pct, gate.commanded.brake_pcts) == (0, ())


def test_switched_off_it_cannot_be_armed():
    gate = Gate(Safety(), Echo(), enabled=False)
    gate.arm(0.0, SOURCE)
    assert (gate.state, gate.command(0.01, Demand(50.0))) == (State.OFF, [])


def test_arming_again_hides_no_stall_and_changes_no_address():
    gate = armed()
    gate.arm(BEGAN_S + 5, 1)
    assert gate.command(BEGAN_S + 5, Demand()) is Reason.LOOP_STALLED
    assert gate.release(9.0, Reason.ABORT) == [("release", 9.0, SOURCE)]


def test_what_has_passed_cannot_be_changed():
    with pytest.raises(AttributeError):
        armed().commanded.drive_pct = 100.0


@pytest.mark.parametrize("braking", [False, True])
def test_level_and_rise_across_their_limits(braking):
    for rate, most in product((50.0, 200.0, 1000.0), (0.5, 20.0, 100.0)):
        for wanted in (-1e9, -0.1, 0.0, 0.1, most - 0.1, most, most + 0.1, 1e9):
            limits = {"max_brake_pct" if braking else "max_drive_pct": most}
            demand = Demand(0.0, (wanted,)) if braking else Demand(wanted, (0.0,))
            passed = feed(armed(max_rise_pct_per_s=rate, **limits), [demand] * 45)
            levels = [one.brake_pcts[0] if braking else one.drive_pct for one in passed]
            ramp = [max(0, min(wanted, most, rate * tick / 100)) for tick in range(1, 46)]
            assert levels == pytest.approx(ramp)


def test_a_fall_is_not_slowed_and_each_retarder_has_its_own_ramp():
    assert feed(armed(), [Demand(90.0)] * 30 + [Demand(1.0)])[-1].drive_pct == 1
    demands = [Demand(0.0, (90.0, 0.0))] * 30 + [Demand(0.0, (1.0, 90.0))]
    assert feed(armed(), demands)[-1].brake_pcts == pytest.approx((1, 2))


@pytest.mark.parametrize(("step_s", "pct"), [(0.0, 0), (0.004, 0.8), (0.01, 2), (0.09, 2)])
def test_an_early_tick_earns_less_and_a_late_one_no_more(step_s, pct):
    gate = armed()
    gate.command(BEGAN_S + step_s, Demand(100.0))
    assert gate.commanded.drive_pct == pytest.approx(pct)


def test_braking_wins_and_the_drive_then_rises_from_zero():
    for brakes in ((0.001, 0.0), (0.0, 50.0)):
        pulling = Demand(60.0, (0.0, 0.0))
        *_, before, both, again = feed(armed(), [pulling] * 40 + [Demand(60.0, brakes), pulling])
        assert (before.drive_pct, both.drive_pct, any(both.brake_pcts)) == (60, 0, True)
        assert (again.drive_pct, again.brake_pcts) == (pytest.approx(2), (0, 0))


def test_another_number_of_retarders_is_an_error():
    with pytest.raises(ValueError, match="zip"):
        feed(armed(), [Demand(0.0, (1.0,)), Demand(0.0, (1.0, 1.0))])


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_nothing_that_is_not_finite_passes(bad):
    gate = armed()
    assert gate.command(bad, Demand()) is Reason.NON_FINITE
    for demand in (Demand(bad, (0.0,)), Demand(0.0, (bad,)), Demand(0.0, (0.0, bad))):
        assert gate.command(BEGAN_S, demand) is Reason.NON_FINITE
    assert gate.commanded == Demand()


@pytest.mark.parametrize(
    ("gap_s", "stalled"), [(-1e-6, True), (0.0, False), (0.1, False), (0.100001, True), (60, True)]
)
def test_a_stall_or_a_step_back_in_time_is_refused(gap_s, stalled):
    outcome = armed(began_s=0.0).command(gap_s, Demand())
    assert outcome == (Reason.LOOP_STALLED if stalled else [("control", gap_s, SOURCE, 0, ())])


@pytest.mark.parametrize("state", TO_STATE)
def test_three_releases_and_no_command_until_armed_anew(state):
    for reason in Reason:
        gate = armed(state)
        feed(gate, [Demand(50.0)] * 30)
        assert gate.repeat_release(7.3, SOURCE) == []
        assert gate.release(7.3, reason) == [("release", 7.3, SOURCE)]
        for now_s in (7.31, 7.32):
            gate.arm(now_s, 1)
            for step in Step:
                gate.advance(step)
            assert (gate.state, gate.armed, gate.commanded) == (State.RELEASING, False, Demand())
            assert gate.command(now_s, Demand(50.0)) == gate.release(now_s, reason) == []
            assert gate.repeat_release(now_s, int("1000")) == [("release", now_s, SOURCE)]
        assert gate.state is State.READY
        assert gate.command(7.33, Demand(50.0)) == gate.repeat_release(7.33, SOURCE) == []
        gate.arm(BEGAN_S, SOURCE)
        assert feed(gate, [Demand(50.0)])[0].drive_pct == pytest.approx(2)


@pytest.mark.parametrize("address", [None, SOURCE - 1, SOURCE + 1])
def test_from_a_lost_address_the_release_goes_only_once(address):
    gate = armed()
    assert len(gate.release(7.0, Reason.ADDRESS_LOST)) == 1
    assert gate.repeat_release(7.01, address) == gate.repeat_release(7.02, address) == []
    assert gate.state is State.READY


@pytest.mark.parametrize("address", [SOURCE, None, SOURCE + 1])
@pytest.mark.parametrize("taken_before", [0, 1])
def test_the_release_is_offered_until_the_bus_takes_it(address, taken_before):
    gate, release = armed(), [("release", 8.0, SOURCE)]
    assert gate.repeat_release(8.0, address, Delivery.FAILED) == []  # not while it commands
    gate.release(7.0, Reason.SEND_ERROR)
    for _ in range(taken_before):
        gate.repeat_release(7.01, address, Delivery.TAKEN)
    for _ in range(50):
        assert gate.repeat_release(8.0, address, Delivery.FAILED) == release
        assert gate.repeat_release(8.0, address, Delivery.WAITING) == []
        gate.arm(8.0, SOURCE)
        assert gate.state is State.RELEASING
    for state in (State.RELEASING, State.READY):
        assert gate.repeat_release(8.0, address, Delivery.TAKEN) == release * (address == SOURCE)
        assert gate.state is state


def test_a_slow_bus_still_gets_three_releases_and_no_more():
    gate = armed()
    sent = gate.release(7.0, Reason.ABORT)
    for delivery in [Delivery.WAITING, Delivery.WAITING, Delivery.TAKEN] * 4:
        sent += gate.repeat_release(7.0, SOURCE, delivery)
    assert (len(sent), gate.state) == (3, State.READY)


@pytest.mark.parametrize("mode", ["pedal", "tsc1"])
def test_on_the_wire_engine_and_retarder_never_pull_together(mode):
    config = Config.model_validate({"actuation": {"mode": mode}})
    gate = Gate(Safety(max_drive_pct=30, max_brake_pct=10), make_commander(config, [15]), True)
    gate.arm(0.0, 128)
    standing, most = {0: 0, 15: 0}, {0: 0, 15: 0}
    for tick in range(1, 200):
        for _, can_id, data in gate.command(tick / 100, Demand(80.0, (80.0 * (tick % 31 < 12),))):
            if mode == "pedal":
                standing = {0: data[0] * 0.4, 15: data[1] * 0.4}
            else:
                standing[can_id >> 8 & 0xFF] = abs(data[3] - 125) if data[0] & 3 else 0
            assert not all(standing.values())
            most = {to: max(most[to], standing[to]) for to in most}
    assert most == {0: 30, 15: 10}
