"""The signal monitor alone, on frames written out by hand: each threshold from both sides."""

import math

import pytest

from truckagent import resources
from truckagent.config import Config, Safety
from truckagent.frame import Frame
from truckagent.j1939.mapped import mapped_data, mapped_id
from truckagent.j1939.signals import SignalBus
from truckagent.safety.conditions import CONDITIONS, Start
from truckagent.safety.signals import (
    DRIVERS_CONTROLS,
    SignalMonitor,
    last_warning_s,
    says_forward,
    unheard_warnings,
)
from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.calibration import load_calibration
from truckagent.vehicle.warning_signals import WARNING_SIGNALS

CALIBRATION = load_calibration(resources.SIMULATED_CALIBRATION)
EEC1, EEC2, EEC3, ERC1 = 0x0CF00400, 0x0CF00300, 0x18FEDF00, 0x18F0000F
CCVS1, EBC1, EBC5, ETC1, ETC2 = 0x18FEF100, 0x18F0010B, 0x18FDC40B, 0x0CF00203, 0x18F00503
HRW, VDC2, CAB = 0x08FE6E0B, 0x18F0090B, 0x18FEF131
TCO1, ETC5, VDC1, PTODE = 0x0CFE6CEE, 0x18FEC303, 0x18FE4F0B, 0x18FDA400
HEALTHY = {
    EEC1: (0.01, "F0 7D 85 40 1F FF FF FF"),
    EEC2: (0.05, "FF 00 FF FF FF FF FF FF"),
    EEC3: (0.25, "83 FF FF FF FF FF FF FF"),
    ERC1: (0.1, "FF 7D FF FF FF FF 00 FF"),
    CCVS1: (0.1, "F3 00 0B 0C FF FF FF FF"),
    EBC1: (0.1, "00 00 FF FF 00 FF FF FF"),
    EBC5: (0.1, "FF FC FF FF FF FF FF FF"),
    ETC1: (0.01, "CD 00 05 00 FF 40 1F FF"),
    ETC2: (0.1, "81 FF FF 81 FF FF FF FF"),
    HRW: (0.02, "00 0B 00 0B FF FF FF FF"),
    VDC2: (0.01, "FF FF FF FF FF FF FF 7D"),
}
NO_BRAKE = "nothing on the bus would reveal the driver's braking (SPN 597, 1121 or 521)"
NO_PEDAL = "nothing on the bus would reveal the driver's accelerator (SPN 91)"
ABOUT_SIGNALS = (
    "the bus gives no warning",
    "the driver's brake and accelerator would show",
    "this is the calibrated truck, with all its signals",
)
START_S = 64.0
MOMENT_S = 2**-10


def payload(can_id, changes=()):
    data = bytearray.fromhex(HEALTHY.get(can_id, HEALTHY[CCVS1])[1])
    for byte, value in dict(changes).items():
        data[byte] = value
    return bytes(data)


class Bench:
    """A bus on which every message has just come for the sixth time."""

    def __init__(self, without=(), calibration=CALIBRATION, **safety):
        self.bus, self.safety, self.calibration = SignalBus(), Safety(**safety), calibration
        self.steady = [can_id for can_id in HEALTHY if can_id not in without]
        for can_id in self.steady:
            self.repeat(can_id, HEALTHY[can_id][0])

    def say(self, can_id, changes=(), at_s=0.0):
        self.bus.receive(Frame(START_S + at_s, can_id, payload(can_id, changes)))
        return self

    def repeat(self, can_id, period_s, changes=(), count=6):
        for back in reversed(range(count)):
            self.say(can_id, changes, -back * period_s)
        return self

    def unmet(self, at_s=0.0):
        config, now_s = Config(safety=self.safety), START_S + at_s
        start = Start(
            config, self.calibration, self.bus, None, now_s, None, None, None, None, False
        )
        return [line for name in ABOUT_SIGNALS for line in CONDITIONS[name][0](start)]

    def mapped(self, spn, value, at_s=0.0):
        data = mapped_data(value, 1.0, False)
        self.bus.receive(Frame(START_S + at_s, mapped_id(spn, 200), data))
        return self

    def start(self, **keys):
        assert self.unmet() == []
        self.monitor = SignalMonitor(self.bus, self.calibration, START_S, self.safety, **keys)
        return self

    def fault(self, at_s=0.0, but=None, in_use=(15,), **keys):
        """With `but`, every other message comes once more first."""
        for can_id in self.steady if but else ():
            if can_id != but:
                self.say(can_id, at_s=at_s)
        return self.monitor.fault(START_S + at_s, in_use, **keys)


WARNINGS = [
    (CCVS1, 3, 0x1C, "DRIVER_BRAKE", "CCVS1 SPN 597"),
    (EBC1, 0, 0x40, "DRIVER_BRAKE", "EBC1 SPN 1121"),
    (EBC1, 1, 3, "DRIVER_BRAKE", "EBC1 SPN 521"),
    (EEC2, 1, 11, "DRIVER_ACCELERATOR", "EEC2 SPN 91"),
    (EBC1, 4, 11, "DRIVER_LEVER", "EBC1 SPN 973"),
    (ERC1, 6, 11, "DRIVER_LEVER", "ERC1 SPN 1716"),
    (CCVS1, 3, 0x4C, "DRIVER_CLUTCH", "CCVS1 SPN 598"),
    (CCVS1, 0, 0xF7, "PARKING_BRAKE", "CCVS1 SPN 70"),
    (EBC1, 0, 0x10, "ABS", "EBC1 SPN 563"),
    (EBC1, 0, 0x01, "TRACTION_CONTROL", "EBC1 SPN 561"),
    (EBC1, 0, 0x04, "TRACTION_CONTROL", "EBC1 SPN 562"),
    (EBC5, 1, 0xFD, "FOUNDATION_BRAKES", "EBC5 SPN 2919"),
    (CCVS1, 3, 0x0D, "CRUISE_CONTROL", "CCVS1 SPN 595"),
    (ETC1, 0, 0xDD, "SHIFT", "ETC1 SPN 574"),
    (ETC1, 0, 0xCC, "DRIVELINE_OPEN", "ETC1 SPN 560"),
    (ETC2, 3, 125, "DRIVELINE_OPEN", "ETC2 SPN 523"),
    (ETC2, 3, 124, "DRIVELINE_OPEN", "ETC2 SPN 523"),
    (ETC1, 3, 11, "DRIVELINE_OPEN", "ETC1 SPN 522"),
    (ETC2, 0, 124, "DRIVELINE_OPEN", "ETC2 SPN 524"),
    (TCO1, 3, 0x7F, "DRIVELINE_OPEN", "TCO1 SPN 1619"),
    (ETC5, 1, 0xFD, "DRIVELINE_OPEN", "ETC5 SPN 767"),
    (CAB, 3, 0x1C, "DRIVER_BRAKE", "CCVS1 SPN 597"),
    (VDC1, 1, 0x01, "STABILITY_CONTROL", "VDC1 SPN 1816"),
    (VDC1, 1, 0x04, "STABILITY_CONTROL", "VDC1 SPN 1818"),
    (VDC1, 1, 0x10, "STABILITY_CONTROL", "VDC1 SPN 1817"),
    (VDC1, 1, 0x40, "STABILITY_CONTROL", "VDC1 SPN 1819"),
    (PTODE, 6, 0xFD, "POWER_TAKE_OFF", "PTODE SPN 3948"),
    (CCVS1, 6, 0xE5, "POWER_TAKE_OFF", "CCVS1 SPN 976"),
    (EEC2, 3, 11, "REMOTE_ACCELERATOR", "EEC2 SPN 974"),
]


def test_each_warning_forbids_a_start_and_one_frame_of_it_ends_a_run():
    for can_id, byte, value, reason, signal in WARNINGS:
        expected = Fault(Reason[reason], f"{signal} from address {can_id & 0xFF}")
        assert Bench().say(can_id, {byte: value}).unmet() == [str(expected)]
        for at_s in (0.0, MOMENT_S):  # coarse time stamps repeat
            bench = Bench().start()
            assert bench.fault() is None
            bench.say(can_id, {byte: value}, at_s).say(can_id, at_s=at_s)
            assert bench.fault(at_s) == expected
            assert bench.fault(at_s) is None


def test_values_just_short_of_a_warning_are_none():
    near = [(EBC1, {1: 2, 4: 2}), (EEC2, {1: 2}), (ERC1, {6: 2}), (ETC1, {3: 10})]
    bench = Bench().say(ETC2, {3: 126})
    for can_id, changes in near:
        bench.say(can_id, changes)
    bench.start()
    for can_id, changes in [*near, (ETC2, {3: 126})]:
        assert bench.say(can_id, changes).fault() is None


@pytest.mark.parametrize(("can_id", "byte"), [(EEC2, 1), (EBC1, 4), (ERC1, 6), (EEC2, 3)])
@pytest.mark.parametrize("rest", [0, 3, 10])
def test_a_control_may_rest_at_up_to_four_percent_and_warns_one_percent_from_there(
    can_id, byte, rest
):
    bench = Bench().say(can_id, {byte: rest}).start()
    assert bench.say(can_id, {byte: rest + 2}).say(can_id, {byte: 0}).fault() is None
    assert bench.say(can_id, {byte: rest + 3}).fault()


def test_a_control_that_was_pressed_long_ago_or_is_new_earns_no_rest():
    bench = Bench().say(EEC2 + 1, {1: 100}, -9).start()
    assert bench.fault() is None
    for can_id, value in ((EEC2 + 1, 13), (EEC2 + 2, 3)):
        data = payload(EEC2, {1: value})
        bench.bus.receive(Frame(START_S, can_id, data))
        assert bench.fault().detail == f"EEC2 SPN 91 from address {can_id & 0xFF}"


def test_a_remote_accelerator_may_be_our_own_pedal_passed_on():
    bench = Bench().start()
    assert bench.say(EEC2, {3: 50}).fault(echo_pct=20.0) is None
    assert bench.say(EEC2, {3: 51}).fault(echo_pct=20.0).reason is Reason.REMOTE_ACCELERATOR
    assert bench.say(EEC2, {1: 50}).fault(echo_pct=20.0).reason is Reason.DRIVER_ACCELERATOR


def test_what_a_guided_driver_does_is_no_warning():
    bench = Bench().start(expected=DRIVERS_CONTROLS)
    assert bench.say(EEC2, {1: 50}).say(EBC1, {4: 50}).fault() is None
    assert last_warning_s(bench.bus, Safety(), DRIVERS_CONTROLS) == -math.inf
    assert bench.say(EBC1, {1: 50}).fault().reason is Reason.DRIVER_BRAKE


def test_a_power_take_off_that_always_runs_can_be_ignored_and_nothing_else():
    bench = Bench(ignore_pto=True).say(PTODE, {6: 0xFD}).start()
    assert bench.say(PTODE, {6: 0xFD}).fault() is None
    assert bench.say(EBC1, {1: 50}).fault().reason is Reason.DRIVER_BRAKE


def test_a_mapped_warning_must_be_heard_whatever_else_sends_it():
    def unheard(bench, at_s=0.0):
        return unheard_warnings(bench.bus, ["brake_switch", "wheel_speed_kmh"], START_S + at_s)

    dead = ["the mapped signal brake_switch is missing or stale"]
    assert unheard(Bench()) == unheard(Bench().mapped(597, math.nan)) == dead
    assert (unheard(Bench().mapped(597, 0), 3.0), unheard(Bench().mapped(597, 0), 3.01)) == (
        [],
        dead,
    )


def test_and_must_keep_coming_however_slowly_it_came():
    slow, quick = Bench().mapped(597, 0).start(), Bench()
    assert slow.fault(3.0, but=CAB) is None
    assert slow.fault(3.01, but=CAB) == Fault(Reason.STALE_SIGNAL, "CCVS1 SPN 597 from address 200")
    for at_s in (-0.3, -0.2, -0.1, 0.0):
        quick.mapped(597, 0, at_s)
    assert quick.start().fault(0.31, but=CAB).reason is Reason.STALE_SIGNAL


def test_dropping_old_frames_hides_no_new_one():
    bench = Bench().start().say(EBC1, {1: 50}, 0.01)
    bench.bus.forget_before(START_S)
    assert bench.fault(0.01).reason is Reason.DRIVER_BRAKE


def test_a_warning_that_was_over_before_the_start_is_forgotten():
    bench = Bench().say(EBC1, {1: 50}).say(EBC1).start()
    bench.bus.forget_before(START_S)
    assert bench.say(EBC1, at_s=0.01).fault(0.01) is None


def test_no_frame_is_judged_twice_once_older_ones_are_dropped():
    bench = Bench()
    bench.bus.forget_before(START_S)
    for can_id in bench.steady:
        bench.repeat(can_id, HEALTHY[can_id][0])
    assert bench.say(EEC2, {3: 50}).say(EEC2).start().fault() is None
    assert bench.say(EEC2, {3: 50}).fault(echo_pct=20.0) is None
    assert bench.fault() is None


def test_frames_that_were_dropped_unseen_hide_no_later_one():
    bench = Bench().start().say(EBC1).say(EBC1).say(EBC1, {1: 50})
    bench.bus.forget_before()
    assert bench.fault().reason is Reason.DRIVER_BRAKE


@pytest.mark.parametrize(("age_s", "forbids"), [(0, True), (3, True), (3 + MOMENT_S, False)])
def test_a_slow_senders_warning_stands_for_three_seconds(age_s, forbids):
    assert bool(Bench().say(CAB, at_s=-9).say(CAB, {0: 0xF7}, -age_s).unmet()) is forbids


def test_all_reasons_are_listed_each_once():
    unmet = Bench().say(EBC1, {0: 0x50, 1: 50}).say(EEC2, {1: 50}).unmet()
    assert [line.split(" (")[0] for line in unmet] == [
        Reason[name].value for name in ("DRIVER_BRAKE", "DRIVER_ACCELERATOR", "ABS")
    ]


def test_a_named_senders_lever_is_disregarded_and_nothing_else():
    bench = Bench(ignore_lever_from=[11]).say(EBC1, {4: 240}).start()
    assert bench.say(EBC1, {4: 240}).say(EBC1, {4: 0xFE}).fault() is None
    assert bench.say(ERC1, {6: 240}).fault().reason is Reason.DRIVER_LEVER
    assert bench.say(EBC1, {1: 50}).fault().reason is Reason.DRIVER_BRAKE


def test_another_gear_is_a_shift_but_one_frame_without_a_gear_is_not():
    assert Bench().start().say(ETC2, {3: 0xFF}).fault() is None
    shifted = Bench().start().say(ETC2, {3: 130}).fault()
    assert shifted == Fault(Reason.SHIFT, "no longer in gear 4")


def in_ratio(first, then, gear=0x81, at_s=0.26, back=False):
    def told(thousandths):
        return {1: thousandths % 256, 2: thousandths // 256}

    bench = Bench().say(ETC2, told(first)).start()
    if back:
        assert bench.say(ETC2, told(first), at_s=0.125).fault(0.125, but=ETC2) is None
    return bench.say(ETC2, told(then) | {3: gear}, at_s).fault(at_s, but=ETC2)


def test_a_ratio_that_strays_for_a_frame_or_two_is_no_fault():
    assert in_ratio(1000, 1200, at_s=0.25) is in_ratio(1000, 1200, back=True) is None


def test_another_ratio_in_the_same_gear_is_a_bus_that_lies():
    assert [in_ratio(1000, then) for then in (921, 1079, 0, 0xFFFF)] == [None] * 4
    lie = Fault(Reason.SPEEDS_DISAGREE, "ETC2 SPN 526 from address 3 is no longer 1")
    assert in_ratio(1000, 919) == in_ratio(1000, 1081) == lie
    assert in_ratio(6250, 6750) is in_ratio(0, 1000) is None
    assert in_ratio(1000, 1200, gear=0xFF).reason is Reason.SHIFT


def test_a_converter_that_opens_ends_the_run():
    opened = Fault(Reason.DRIVELINE_OPEN, "ETC1 SPN 573 from address 3")
    for before in (0xC5, 0xCD):
        assert Bench().say(ETC1, {0: before}).start().say(ETC1, {0: 0xC1}).fault() == opened
    assert Bench().start().say(ETC1, {0: 0xC9}).fault() is None
    two = Bench().start()
    two.bus.receive(Frame(START_S, ETC1 + 1, payload(ETC1, {0: 0xC1})))
    assert two.say(ETC1, {0: 0xC1}).fault() == opened
    for shaft in (0x00, 0xFF):
        assert Bench().say(ETC1, {0: 0xC1, 5: shaft, 6: shaft}).unmet() == [str(opened)]
    two.repeat(ETC1 + 1, 0.01, {0: 0xC1, 3: 0, 6: 0xFF}).say(ETC1, {0: 0xC1, 6: 0xFF})
    assert two.unmet() == [str(opened)]
    assert Bench().say(ETC1, {5: 0xFF, 6: 0xFF}).unmet() == []
    assert Bench(without=[ETC1]).say(ETC1, {0: 0xC1, 6: 0xFF}, -9).unmet() == []


def test_a_gearbox_that_always_says_open_is_judged_by_its_input_shaft():
    bench = Bench().say(ETC1, {0: 0xC1}).start()
    assert bench.say(ETC1, {0: 0xC1}).fault() is None
    assert bench.say(ETC1, {0: 0xC5}).fault() is None


@pytest.mark.parametrize(
    ("can_id", "period_s", "limit_s", "signal"),
    [
        (EEC1, 0.01, 0.1, "EEC1 SPN 513"),
        (EEC1, 0.05, 0.15, "EEC1 SPN 513"),
        (EEC1, 0.5, 0.75, "EEC1 SPN 513"),
        (EEC2, 0.05, 0.15, "EEC2 SPN 91"),
        (EEC3, 0.02, 0.75, "EEC3 SPN 514"),
        (ERC1, 0.1, 0.6, "ERC1 SPN 520"),
        (HRW, 0.02, 0.1, "HRW SPN 1592"),
        (VDC2, 0.01, 0.1, "VDC2 SPN 1810"),
        (EBC1, 0.1, 0.3, "EBC1 SPN 1121"),
        (CAB, 0.25, 0.75, "CCVS1 SPN 597"),
    ],
)
def test_stale_after_three_periods(can_id, period_s, limit_s, signal):
    bench = Bench(without=[can_id]).repeat(can_id, period_s).start()
    assert bench.fault(limit_s - MOMENT_S, but=can_id) is None
    stale = Fault(Reason.STALE_SIGNAL, f"{signal} from address {can_id & 0xFF}")
    assert bench.fault(limit_s + MOMENT_S, but=can_id) == stale


def test_a_frame_exactly_at_its_time_out_is_in_time():
    assert Bench().start().fault(0.75, but=EEC3) is None
    bench = Bench(without=[EEC3])
    for at_s in (-1.5, -1.25, -1.0, -0.75):
        bench.say(EEC3, at_s=at_s)
    assert bench.unmet() == []


def test_a_gap_before_the_start_earns_no_longer_time_out():
    bench = Bench(without=[EBC1]).say(EBC1, at_s=-30).repeat(EBC1, 0.1, count=3).start()
    assert bench.fault(0.31, but=EBC1).reason is Reason.STALE_SIGNAL


def test_only_the_last_twenty_periods_count():
    bench = Bench(without=[EEC2])
    for at_s in range(-40, -1):
        bench.say(EEC2, at_s=at_s)
    assert bench.repeat(EEC2, 0.05, count=12).unmet() == []


def test_a_short_burst_does_not_make_a_slow_sender_steady():
    bench = Bench(without=[EEC2])
    for at_s in range(-20, -1):
        bench.say(EEC2, at_s=at_s)
    assert bench.repeat(EEC2, 0.05).unmet() == [NO_PEDAL]


def test_not_available_counts_as_silence_from_the_last_real_value():
    bench = Bench().start().say(EEC2, at_s=0.05).say(EEC2, {1: 0xFF}, 0.1)
    assert bench.fault(0.19, but=EEC2) is None
    assert bench.fault(0.21, but=EEC2).reason is Reason.STALE_SIGNAL


def test_an_error_code_on_a_warning_signal_ends_the_run_at_once():
    only_brake = Bench(without=[EBC1]).start().say(CCVS1, {3: 0x2C}).fault()
    assert only_brake == Fault(Reason.STALE_SIGNAL, "CCVS1 SPN 597 from address 0 says error")
    assert Bench().start().say(EEC2, {1: 0xFE}).fault().reason is Reason.STALE_SIGNAL
    assert Bench().start().say(CCVS1, {3: 0x3C}).say(EEC1, {2: 0xFE}).fault() is None
    assert Bench().start().say(EEC2, {1: 0xFD}).fault() is None


def test_a_node_that_said_error_from_the_start_is_not_relied_on():
    bench = Bench().repeat(CAB, 0.1, {0: 0xFB, 3: 0xAA}).start()
    assert bench.say(CAB, {0: 0xFB, 3: 0xAA}).fault(1.0, but=CAB) is None


@pytest.mark.parametrize(("period_s", "count"), [(0.3, 6), (1.0, 6), (0.1, 3), (0.1, 1)])
def test_a_slow_or_casual_sender_may_warn_but_need_not_come_again(period_s, count):
    bench = Bench().repeat(CAB, period_s, count=count).start()
    assert bench.fault(2.0, but=CAB) is None
    assert bench.say(CAB, {3: 0x1C}, 2.0).fault(2.0).reason is Reason.DRIVER_BRAKE
    assert Bench(without=[CCVS1, EBC1]).repeat(CAB, period_s, count=count).unmet() == [NO_BRAKE]


def test_some_brake_signal_and_the_accelerator_must_be_there():
    assert Bench(without=[CCVS1]).unmet() == Bench(without=[EBC1]).unmet() == []
    assert Bench(without=[CCVS1, EBC1]).repeat(CAB, 0.27, count=4).unmet() == []
    assert Bench(without=[EBC1]).say(CCVS1, {3: 0x2C}).unmet() == [NO_BRAKE]
    assert Bench(without=[CCVS1, EBC1, EEC2], calibration=None).unmet() == [NO_BRAKE, NO_PEDAL]
    assert Bench(calibration=None).unmet(at_s=0.2) == [NO_PEDAL]


def test_every_calibrated_signal_must_be_there():
    assert Bench(without=[EEC1, EEC3, HRW, VDC2, ERC1]).repeat(EEC3, 0.56).unmet() == [
        f"{signal} is missing, stale or too slow"
        for signal in (
            "EEC1 SPN 513 from address 0",
            "EEC1 SPN 190 from address 0",
            "EEC3 SPN 514 from address 0",
            "HRW SPN 1592 from address 11",
            "VDC2 SPN 1810 from address 11",
            "ERC1 SPN 520 from address 15",
        )
    ]


def test_what_the_calibration_did_without_is_not_needed():
    engine = CALIBRATION.engine.model_copy(update={"friction_broadcast": False})
    bare = CALIBRATION.model_copy(update={"engine": engine, "accelerometer": None, "retarder": []})
    assert Bench([EEC3, VDC2, ERC1], bare).start().fault() is None


def test_the_other_speeds_are_those_that_move():
    bench = Bench().repeat(CAB, 0.1, {1: 0, 2: 0}).repeat(CAB + 1, 0.1).repeat(0x18FEF10B, 0.1)
    wheels = [("wheel_speed_kmh", source) for source in (0, 50, 11)]
    assert bench.say(0x18FEBF0B).start().monitor.speeds == [("front_axle_speed_kmh", 11), *wheels]


def test_no_warning_is_hidden_by_another_on_the_same_signal():
    assert len({warning.name for warning in WARNING_SIGNALS}) == len(WARNING_SIGNALS)


@pytest.mark.parametrize(
    ("can_id", "changes", "forward"),
    [
        (ETC2, {0: 0xFF, 3: 126}, True),
        (ETC2, {0: 126, 3: 0xFF}, True),
        (ETC2, {0: 125, 3: 125}, False),
        (TCO1, {3: 0x3F}, True),
        (TCO1, {3: 0x7F}, False),
        (TCO1, {3: 0xFF}, False),
        (ETC5, {1: 0xDF}, True),
        (ETC5, {1: 0xCF}, False),
    ],
)
def test_any_fresh_source_may_say_forward(can_id, changes, forward):
    bus = Bench(without=[ETC2]).say(can_id, changes).bus
    assert (says_forward(bus, START_S), says_forward(bus, START_S + 1)) == (forward, False)


def test_a_direction_need_not_keep_coming():
    assert Bench().repeat(TCO1, 0.05).start().fault(2.0, but=TCO1) is None


def test_the_last_warning_is_found_among_the_kept_frames():
    bench = Bench()
    assert last_warning_s(bench.bus, Safety()) == -math.inf
    bench.say(EEC2, {1: 50}, 0.25).say(EBC1, {1: 50}, 0.5).say(EEC2, at_s=0.75)
    assert last_warning_s(bench.bus, Safety()) == START_S + 0.5


def test_an_unused_retarder_may_pause_for_a_second():
    assert Bench(without=[ERC1]).repeat(ERC1, 0.1).start().fault(1.0, ERC1, in_use=()) is None
    assert Bench().start().fault(1.0 + MOMENT_S, ERC1, in_use=()).reason is Reason.STALE_SIGNAL
    for torque, age_s, lacks in (
        (125, 1.0, False),
        (125, 1.01, True),
        (120, 0.59, False),
        (120, 0.61, True),
    ):
        bench = Bench(without=[ERC1])
        for back in (3, 2, 1, 0):
            bench.say(ERC1, {1: torque}, -age_s - back / 10)
        assert bool(bench.unmet()) is lacks


def test_once_it_is_used_or_braking_it_has_its_usual_time_out():
    bench = Bench().start()
    assert bench.fault(0.25, ERC1, in_use=()) is bench.fault(0.84, ERC1) is None
    assert bench.fault(0.86, ERC1).reason is Reason.STALE_SIGNAL
    braking = Bench().say(ERC1, {1: 100}).start()
    assert braking.fault(0.61, ERC1, in_use=()).reason is Reason.STALE_SIGNAL


def test_a_mapped_warning_is_heard_by_its_latest_frame_and_is_relied_on_as_one():
    bench = Bench().mapped(597, 0, -9).mapped(597, 0)
    assert unheard_warnings(bench.bus, ["brake_switch"], START_S) == []
    bench.start()
    assert [one.warns for one in bench.monitor._relied if one.track.source == 200] == [True]


def test_a_new_senders_control_is_allowed_one_percent():
    bench = Bench().start()
    bench.bus.receive(Frame(START_S, EEC2 + 2, payload(EEC2, {1: 2})))
    assert bench.fault() is None
