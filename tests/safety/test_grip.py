"""Bends and wheel spin, on frames written out from J1939-71."""

import struct

import pytest

from truckagent.frame import Frame
from truckagent.j1939.signals import SignalBus
from truckagent.safety.grip import GripMonitor, losing_grip
from truckagent.safety.states import Fault, Reason

NOW_S, ABSENT = 64.0, 0xFFFF


def hrw(*speeds_mps, at_s=NOW_S):
    """Front left and right, rear left and right."""
    raws = (ABSENT if mps is None else round(mps * 3.6 * 256) for mps in speeds_mps)
    return Frame(at_s, 0x08FE6E0B, struct.pack("<4H", *raws))


def ebc2(*leads_mps):
    leads = bytes(round((mps * 3.6 + 7.8125) * 16) for mps in leads_mps)
    return Frame(NOW_S, 0x18FEBF0B, b"\x00\x12" + leads)


def vdc2(yaw_radps=None, lateral_mps2=None):
    yaw = ABSENT if yaw_radps is None else round((yaw_radps + 3.92) * 8192)
    lateral = ABSENT if lateral_mps2 is None else round((lateral_mps2 + 15.687) * 2048)
    return Frame(NOW_S, 0x18F0090B, b"\xff" * 3 + struct.pack("<2H", yaw, lateral) + b"\xff")


def judged(frame, speed_mps=4.0, age_s=0.0):
    bus = SignalBus()
    bus.receive(frame)
    return losing_grip(bus, NOW_S + age_s, speed_mps)[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_hard_bend_shows_in_the_sensors_or_in_the_front_wheels(sign):
    def apart_mps(mps2):
        return mps2 * 2.05 / 4 + sign * 0.06

    for frame_at, signal in (
        (lambda mps2: vdc2(lateral_mps2=mps2), "VDC2 SPN 1809"),
        (lambda mps2: vdc2(yaw_radps=mps2 / 4), "VDC2 SPN 1808"),
        (lambda mps2: hrw(4, 4 + apart_mps(mps2), 4, 4), "HRW SPN 1592"),
        (lambda mps2: ebc2(0, apart_mps(mps2), 0, 0, 0, 0), "EBC2 SPN 905"),
    ):
        assert judged(frame_at(1.95 * sign)) is judged(frame_at(3 * sign), age_s=1) is None
        told = f"2.1 m/s² sideways by {signal} from address 11"
        assert judged(frame_at(2.1 * sign)) == Fault(Reason.HARD_BEND, told)


def test_tyres_may_differ_a_little():
    assert judged(hrw(30, 30, 30, 30), 30) is judged(hrw(30, 30.58, 30, 30), 30) is None
    assert judged(hrw(30, 30.59, 30, 30), 30).reason is Reason.HARD_BEND


def test_zeros_from_a_sender_with_no_such_sensor_are_no_bend():
    assert judged(Frame(NOW_S, 0x18F0090B, bytes(8))) is None


@pytest.mark.parametrize(("speed_mps", "most_mps"), [(2, 0.6), (4, 0.9), (20, 2.0)])
def test_a_driven_wheel_may_lead_the_faster_front_wheel_by_this_much(speed_mps, most_mps):
    inner, slipping, spinning = speed_mps - 0.125, speed_mps + most_mps - 0.01, speed_mps + most_mps
    for fronts in ((speed_mps, inner), (inner, speed_mps), (speed_mps, None)):
        assert judged(hrw(*fronts, slipping, None), speed_mps) is None
        told = f"{most_mps + 0.01:.2f} m/s ahead by HRW SPN 1595 from address 11"
        fault = judged(hrw(*fronts, None, spinning + 0.01), speed_mps)
        assert fault == Fault(Reason.WHEEL_SPIN, told)


def test_each_rear_wheel_is_watched():
    assert "SPN 1594" in judged(hrw(4, 4, 5, 4)).detail
    for wheel in range(4):
        leads_mps = [1.0 * (one == wheel) for one in range(4)]
        assert f"SPN {907 + wheel}" in judged(ebc2(0, 0, *leads_mps)).detail


def test_it_is_doubted_at_once_and_must_outlast_a_bump():
    bus = SignalBus()
    monitor, seen = GripMonitor(bus, NOW_S), ""
    assert monitor.is_suspect is False
    for tick, spins in enumerate([True] * 18 + [False] * 3 + [True] * 21, 1):
        bus.receive(hrw(4, 4, 4 + spins, 4, at_s=NOW_S + tick / 64))
        fault = monitor.fault(NOW_S + tick / 64, 4.0)
        seen += "!" if fault else "?" if monitor.is_suspect else "."
    assert seen == ".." + "?" * 18 + "..." + "?" * 18 + "!"


def test_the_yaw_rate_has_no_sign():
    bus = SignalBus()
    monitor = GripMonitor(bus, NOW_S - 1)
    assert (monitor.yaw_rate_radps, losing_grip(bus, NOW_S, 4.0)) == (0, (None, 0))
    bus.receive(hrw(4.0, 4.0, 4.0, 4.0))
    assert losing_grip(bus, NOW_S, 4.0) == (None, 0)
    bus.receive(vdc2(yaw_radps=-0.25))
    assert (monitor.fault(NOW_S, 4.0), round(monitor.yaw_rate_radps, 3)) == (None, 0.25)


def test_wheels_alone_tell_of_a_bend_only_where_no_sensor_does():
    bus, rates_radps = SignalBus(), []
    for frame in (hrw(4.0, 4.47, 4.0, 4.0), vdc2(yaw_radps=0.0)):
        bus.receive(frame)
        monitor = GripMonitor(bus, NOW_S - 1)
        monitor.fault(NOW_S, 4.0)
        rates_radps.append(monitor.yaw_rate_radps)
    assert rates_radps == pytest.approx([0.2, 0.0], abs=0.002)


def test_of_two_sources_of_a_kind_the_higher_yaw_rate_counts():
    bus = SignalBus()
    bus.receive(vdc2(yaw_radps=0.1))
    bus.receive(vdc2(yaw_radps=0.3)._replace(can_id=0x18F0093E))
    monitor = GripMonitor(bus, NOW_S - 1)
    monitor.fault(NOW_S, 4.0)
    rates_radps = monitor.yaw_rate_radps, losing_grip(bus, NOW_S, 4.0)[1]
    assert rates_radps == pytest.approx((0.3, 0.3), abs=0.001)
