"""TSC1 frames written out by hand. The truck's maps halve the pedal and double the lever."""

from types import SimpleNamespace as Fake

import pytest

from truckagent.frame import Frame
from truckagent.safety.bystanders import Relay, limits_nothing
from truckagent.vehicle.realtime.observer import Observer
from truckagent.vehicle.realtime.powertrain import Demand, Torques

ENGINE, RETARDER, GATEWAY, BEGAN_S = 1, 16, 39, 64.0


def tsc1(to, pct, mode=2, rpm=8031.875, at_s=0.0, source=GATEWAY):
    data = bytes([0xFC | mode]) + round(8 * rpm).to_bytes(2, "little") + bytes([125 + pct])
    return Frame(BEGAN_S + at_s, 0x0C000000 | to << 8 | source, data)


@pytest.mark.parametrize(
    ("frame", "nothing"),
    [
        *((tsc1(ENGINE, pct, 3), pct >= 30) for pct in (-100, 29, 30, 125, 130)),
        *((tsc1(RETARDER, pct, 3), True) for pct in (-125, -30, 125, 130)),
        *((tsc1(RETARDER, pct, 3), False) for pct in (-29, 0, 124)),
        *((tsc1(ENGINE, 125, mode), False) for mode in (1, 2)),
        (tsc1(ENGINE, 125, 3, rpm=2100), True),
        (tsc1(ENGINE, 125, 3, rpm=2099.875), False),
        (Frame(0, 0x0C000127, b"\xff\xff\xff"), False),
    ],
)
def test_a_limit_limits_nothing_if_it_allows_ample_torque_and_our_speeds(frame, nothing):
    assert limits_nothing(frame, ENGINE, 2100) is nothing


@pytest.mark.parametrize(
    ("to", "asked", "least_pct"),
    [
        (ENGINE, Torques(50.0, (90.0,)), 60),
        (ENGINE, Torques(95.0, ()), 100),
        (RETARDER, Torques(90.0, (20.0, 50.0)), -60),
        (RETARDER, Torques(90.0, ()), -30),
    ],
)
def test_and_ten_points_more_than_we_ask(to, asked, least_pct):
    assert limits_nothing(tsc1(to, least_pct, 3), ENGINE, 2100, asked)
    tighter_pct = least_pct - 1 if to == ENGINE else least_pct + 1
    assert not limits_nothing(tsc1(to, tighter_pct, 3), ENGINE, 2100, asked)


def test_we_ask_for_nothing_once_the_run_is_over():
    made = relay((4.75, Demand()), (4.875, Demand()), (5.0, Demand()))
    assert (made.asked(BEGAN_S + 5.34), made.asked(BEGAN_S + 5.36)) == ("settled", None)


def relay(*notes, engine_rpm=800):
    def torques_for(demand, _):
        return Fake(
            engine_pct=demand.drive_pct / 2, retarder_pcts=[2 * pct for pct in demand.brake_pcts]
        )

    powertrain = Fake(torques_for=torques_for, idle_rpm=600)
    truck = Fake(began_s=BEGAN_S, operating=Fake(engine_rpm=engine_rpm), powertrain=powertrain)
    truck.near_idle = Observer.near_idle.fget(truck)
    truck.expected = Fake(settled="settled")
    made = Relay(truck, ENGINE)
    for at_s, demand in notes:
        made.note(BEGAN_S + at_s, demand)
    return made


def braking(pct):
    return Demand(0.0, (pct, pct / 1.0001))


def test_a_gateway_may_join_in_as_the_run_begins():
    assert relay().explains(tsc1(ENGINE, 0))
    assert relay().explains(tsc1(RETARDER, -5))
    assert not relay().explains(tsc1(RETARDER, -6))
    assert not relay((0.25, braking(2))).explains(tsc1(RETARDER, -10, at_s=0.25))
    assert not relay().explains(tsc1(RETARDER, 6))
    assert not relay().explains(tsc1(ENGINE, 0, mode=3))
    assert relay((0.25, Demand())).explains(tsc1(ENGINE, 0, at_s=0.34))
    assert not relay((0.25, Demand())).explains(tsc1(ENGINE, 0, at_s=0.36))


@pytest.mark.parametrize(
    ("to", "demands", "lowest_pct", "highest_pct"),
    [
        (ENGINE, (Demand(80.0), Demand(60.0)), 20, 108),
        (RETARDER, (braking(35), braking(31)), -112, -13),
    ],
)
def test_it_may_pass_on_a_recent_percentage_or_its_torque(to, demands, lowest_pct, highest_pct):
    made = relay()
    assert made.explains(tsc1(to, 0))
    for at_s, demand in zip((5.0, 5.25), demands, strict=True):
        made.note(BEGAN_S + at_s, demand)
    tried = (lowest_pct - 1, lowest_pct, highest_pct, highest_pct + 1)
    assert [made.explains(tsc1(to, pct, at_s=5.3)) for pct in tried] == [False, True, True, False]
    assert not made.explains(tsc1(to, lowest_pct, at_s=5.3, source=42))
    strongest = max(lowest_pct, highest_pct, key=abs)
    assert not made.explains(tsc1(to, strongest, at_s=5.36))
    assert not made.explains(tsc1(to, strongest // 2, at_s=5.61))


@pytest.mark.parametrize(
    ("engine_rpm", "fades"), [(700, True), (799, True), (800, False), (900, False)]
)
def test_near_idle_a_known_gateway_may_ask_less_of_a_retarder(engine_rpm, fades):
    made = relay(engine_rpm=engine_rpm)
    assert made.explains(tsc1(RETARDER, 0))
    assert made.explains(tsc1(ENGINE, 0))
    made.note(BEGAN_S + 5, Demand(60.0, (30.0, 30.0)))
    assert made.explains(tsc1(RETARDER, 12, at_s=5)) is fades
    assert not made.explains(tsc1(RETARDER, 13, at_s=5))
    assert not made.explains(tsc1(ENGINE, 4, at_s=5))
    assert not relay((5, braking(30)), engine_rpm=engine_rpm).explains(tsc1(RETARDER, -4, at_s=5))


def test_a_known_gateway_may_not_brake_by_itself():
    made = relay()
    assert made.explains(tsc1(RETARDER, -5))
    assert not made.explains(tsc1(RETARDER, -6))


def test_a_second_sender_is_a_rival_however_gently_it_begins():
    made = relay((5, braking(9)))
    assert made.explains(tsc1(RETARDER, -8, at_s=5))
    assert not made.explains(tsc1(RETARDER, -8, at_s=5, source=42))
    assert made.explains(tsc1(RETARDER, -8, at_s=5))


def test_later_it_must_begin_when_we_do_or_gently():
    assert relay((5, Demand()), (5.25, braking(30))).explains(tsc1(RETARDER, -30, at_s=5.3))
    assert not relay((5, braking(30)), (5.25, braking(30))).explains(tsc1(RETARDER, -30, at_s=5.3))
    assert relay((5, braking(9))).explains(tsc1(RETARDER, -10, at_s=5))
    assert not relay((5, braking(9))).explains(tsc1(RETARDER, -11, at_s=5))
    assert not relay((5, braking(9))).explains(tsc1(ENGINE, 0, at_s=5))
    assert not relay((5, Demand(9.0))).explains(tsc1(RETARDER, 0, at_s=5))


def test_the_stronger_retarder_says_whether_we_have_just_begun():
    uneven = relay((5, Demand(0.0, (0.0, 30.0))))
    assert not uneven.explains(tsc1(RETARDER, -30, at_s=5))
    assert uneven.explains(tsc1(RETARDER, -5, at_s=5))


def test_old_demands_are_dropped():
    assert len(relay(*((tick / 8, Demand()) for tick in range(80)))._recent) == 3
