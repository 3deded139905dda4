"""A guided run's pauses, on a bus written out by hand and with a stand-in for each stretch."""

import importlib
from types import SimpleNamespace as Fake
from unittest.mock import patch

import pytest

from tests.safety.test_signals import (
    CALIBRATION,
    CCVS1,
    EBC1,
    EEC1,
    EEC2,
    ETC1,
    HRW,
    START_S,
    Bench,
    payload,
)
from truckagent.config import Config
from truckagent.frame import Frame
from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.realtime.powertrain import Demand

module = importlib.import_module("truckagent.safety.cues")
STEP_S, PULL, LIFT = 1 / 16, Demand(0.5), Demand()
BRAKING, SHIFTING = {EBC1: {1: 50}}, {ETC1: {0: 0xDD}}
STANDING = {HRW: {1: 0, 3: 0}, CCVS1: {2: 0}}


class Drive:
    """It rolls at 11 km/h unless the frames are changed."""

    def __init__(self, changes=None, without=(), config=None, **keys):
        self.bench, self.at_s, self.fault = Bench(without), 0.0, None
        self.stillness = Fake(fault=lambda *_, **told: None, must_lift=False, is_suspect=False)
        self._say(changes or {})
        with patch.multiple(module, Supervision=self._stretch, Stillness=self._stillness):
            self.cues = module.CueSupervision(
                config or Config(), CALIBRATION, "route", self.bench.bus, START_S, **keys
            )

    def _stillness(self, *_, driver):
        assert driver is True
        return self.stillness

    def _stretch(self, *built):
        truck = Fake(began_s=built[4], measured=Fake(retarder_pcts=[0.0, 0.0]))
        truck.tracker = tracker = Fake(kept=[], keep_mass_of=lambda one: tracker.kept.append(one))
        force, step = (
            Fake(has_surged=False, is_suspect=False, undisturbed=Fake()),
            lambda *_: self.fault,
        )
        return Fake(
            built=built, truck=truck, force=force, step=step, may_drive=True, is_suspect=False
        )

    def _say(self, changes):
        for can_id in self.bench.steady:
            self.bench.say(can_id, changes.get(can_id, ()), self.at_s)

    def step(self, changes=None, cued=LIFT, span_s=STEP_S, fault=None):
        self.fault = fault and Fault(Reason[fault])
        for _ in range(round(span_s / STEP_S)):
            self.at_s += STEP_S
            self._say(changes or {})
            with patch.object(module, "Supervision", self._stretch):
                if ended := self.cues.step(START_S + self.at_s, cued, 7.0, 20.0):
                    return ended
        return None


def test_a_truck_that_rolls_is_supervised_from_the_start():
    drive = Drive()
    cues, stretch = drive.cues, drive.cues.stretch
    assert (cues.refusal, stretch.built[2], stretch.built[-1]) == (None, "route", True)
    assert (stretch.truck.began_s, stretch.truck.distance_m) == (START_S, 0)
    assert (drive.step(), cues.stretch, cues.may_drive, cues.is_suspect) == (
        None,
        stretch,
        True,
        False,
    )
    assert stretch.truck.began_s == START_S + STEP_S - 7
    stretch.may_drive, stretch.is_suspect = False, True
    assert (cues.may_drive, cues.is_suspect) == (False, True)


def test_what_the_driver_does_pauses_the_run_and_all_else_ends_it():
    paused = set()
    for reason in Reason:
        drive = Drive()
        ended = drive.step(fault=reason.name)
        assert (ended, drive.cues.stretch is None) in ((Fault(reason), False), (None, True))
        paused |= set() if ended else {reason.name.lower()}
    assert " ".join(sorted(paused)) == (
        "accel_limit cruise_control driveline_open driver_brake driver_clutch foundation_brakes "
        "parking_brake shift"
    )


def test_in_stealth_nothing_is_a_pause():
    config = Config.model_validate({"experiment": {"objective": "stealth"}})
    for reason in Reason:
        assert Drive(config=config).step(fault=reason.name) == Fault(reason)
    assert Drive(BRAKING, config=config).cues.refusal.reason is Reason.DRIVER_BRAKE


def test_so_does_coming_to_a_stop():
    for fault in (None, "SPEED_LIMIT"):
        drive = Drive()
        assert (drive.step(STANDING, fault=fault), drive.cues.stretch) == (None, None)
    assert Drive().step(STANDING, fault="ABS") == Fault(Reason.ABS)


@pytest.mark.parametrize("changes", [None, BRAKING, SHIFTING])
def test_it_goes_on_half_a_second_later_from_the_same_time_and_place(changes):
    drive = Drive()
    assert drive.step(fault="SHIFT") is None
    assert drive.step(changes, span_s=2.0 if changes else 0.0) is drive.step(span_s=7 / 16) is None
    assert (drive.cues.stretch, drive.cues.is_suspect) == (None, True)
    assert drive.step({EEC2: {1: 50}}) is None
    truck = drive.cues.stretch.truck
    assert (truck.began_s, truck.distance_m) == (START_S + drive.at_s - 7, 20)


@pytest.mark.parametrize(
    ("fault", "might", "stands"),
    [
        ("SHIFT", True, True),
        ("DRIVER_CLUTCH", True, True),
        ("SHIFT", False, False),
        ("DRIVER_BRAKE", True, False),
    ],
)
def test_a_cue_for_the_pedal_stands_through_a_shift_but_none_is_begun(fault, might, stands):
    drive = Drive()
    drive.cues.stretch.may_drive = might
    drive.step(fault=fault)
    assert drive.cues.may_drive is stands
    drive.step(SHIFTING, PULL)
    assert drive.cues.may_drive is stands
    drive.step(SHIFTING, LIFT)
    drive.step(SHIFTING, PULL)
    assert drive.cues.may_drive is Drive(SHIFTING).cues.may_drive is False


def test_it_does_not_go_on_while_the_engine_slips_against_the_gearbox():
    slipping, drive = {ETC1: {5: 0, 6: 0x40}}, Drive()  # 2,048 rpm
    drive.step(slipping, fault="SHIFT")
    assert (drive.step(slipping, span_s=2.0), drive.cues.stretch) == (None, None)
    assert (drive.step(span_s=7 / 16), drive.cues.stretch) == (None, None)
    assert (drive.step(), drive.cues.last_pause.reason) == (None, Reason.DRIVELINE_OPEN)
    assert drive.cues.stretch


@pytest.mark.parametrize(
    ("fault", "cued", "most_pct"),
    [("ACCEL_LIMIT", Demand(50.0), 40), ("ACCEL_LIMIT", LIFT, 100), ("SHIFT", Demand(50.0), 100)],
)
def test_a_pedal_that_pulled_too_hard_is_not_cued_again(fault, cued, most_pct):
    drive = Drive()
    drive.step(cued=cued, fault=fault)
    assert drive.cues.most_pedal_pct == most_pct


@pytest.mark.parametrize("held_back", [False, True])
def test_a_doubt_stands_through_a_pause(held_back):
    drive = Drive()
    cues = drive.cues
    assert (cues.is_in_doubt, cues.is_held_back) == (False, False)
    cues.stretch.is_suspect, cues.stretch.force.is_suspect = True, held_back
    assert drive.step(fault="SHIFT") is drive.step(SHIFTING, span_s=1.0) is None
    assert (cues.is_in_doubt, cues.is_held_back) == (True, held_back)
    assert (drive.step(span_s=1.0), cues.is_in_doubt, cues.is_held_back) == (None, False, False)


@pytest.mark.parametrize("is_typical", [False, True])
def test_a_large_surge_is_remembered_beyond_a_pause_if_the_retarder_is_known(is_typical):
    drive = Drive(is_typical=is_typical)
    assert (drive.step(), drive.cues.has_surged) == (None, False)
    drive.cues.stretch.force.has_surged = True
    assert drive.step(fault="ACCEL_LIMIT") is drive.step(span_s=1.0) is None
    assert drive.cues.has_surged is not is_typical


@pytest.mark.parametrize("braked_s", [0.0, 2.0])
@pytest.mark.parametrize(("stood_s", "is_kept"), [(0.0, True), (5.0, True), (5.0625, False)])
def test_so_is_the_mass_unless_the_truck_has_stood_for_long(braked_s, stood_s, is_kept):
    drive = Drive()
    first = drive.cues.stretch
    assert drive.step(span_s=1.0) is drive.step(fault="DRIVER_BRAKE") is None
    assert drive.step(BRAKING, span_s=braked_s) is drive.step(STANDING, span_s=stood_s) is None
    assert (drive.step(span_s=1.0), first.truck.tracker.kept) == (None, [])
    kept = drive.cues.stretch.truck.tracker.kept
    assert [one is first.force.undisturbed for one in kept] == [True] * is_kept


@pytest.mark.parametrize("before", [None, STANDING, "start"])
def test_a_wheel_that_spins_in_a_pause_ends_the_run_but_a_bump_does_not(before):
    spinning = SHIFTING | {HRW: {4: 0, 5: 16}}  # 16 km/h
    drive = Drive(SHIFTING if before == "start" else None)
    if before != "start":
        assert drive.step(before, span_s=1.0) is drive.step(before, fault="SHIFT") is None
    assert drive.step(spinning, span_s=0.25) is None
    assert drive.step(spinning).reason is Reason.WHEEL_SPIN


def test_an_engine_that_stands_while_the_truck_rolls_is_no_pause():
    drive, stalled = Drive(), {EEC1: {3: 0, 4: 0}}
    assert drive.step(fault="DRIVELINE_OPEN") is drive.step(STANDING | stalled) is None
    told = "EEC1 SPN 190 from address 0 reads zero while the truck rolls"
    assert drive.step(stalled) == Fault(Reason.SPEEDS_DISAGREE, told)


def test_it_drives_off_once_the_brakes_have_shown_that_it_does_not_roll_by_itself():
    drive = Drive(STANDING | SHIFTING)
    assert (drive.cues.may_drive, drive.cues.is_suspect) == (True, False)
    assert drive.step(STANDING | BRAKING) is drive.step(STANDING, span_s=19 / 16) is None
    assert drive.cues.may_drive is False
    assert drive.step(STANDING, PULL) is None
    assert drive.cues.may_drive is True
    assert drive.step(SHIFTING, PULL) is None
    assert drive.cues.may_drive is True


def test_a_bus_that_falls_still_is_heeded_in_a_pause_too():
    drive = Drive(STANDING)
    drive.stillness.is_suspect = drive.stillness.must_lift = True
    assert (drive.cues.is_suspect, drive.cues.may_drive) == (True, False)
    drive.stillness.fault = lambda _, asked: f"frozen, {asked}"
    assert (drive.step(STANDING), drive.step(STANDING, PULL)) == ("frozen, False", "frozen, True")


def test_so_are_warnings_and_silence():
    assert Drive(STANDING).step(STANDING | {EBC1: {0: 0x10, 1: 50}}).reason is Reason.ABS
    assert Drive(without=[HRW], mapped=["brake_switch"]).cues.refusal == Fault(
        Reason.STALE_SIGNAL, "HRW SPN 1592 from address 11 is missing, stale or too slow"
    )
    assert "the mapped signal" in Drive(mapped=["brake_switch"]).cues.refusal.detail


def test_a_speed_that_sticks_at_zero_is_given_away_by_the_others():
    stuck = STANDING | {CCVS1: {2: 7}}
    assert Drive(stuck).cues.refusal is None
    told = "0.00 m/s by HRW SPN 1592 from address 11, 2.22 m/s by CCVS1 SPN 84 from address 0"
    assert Drive(stuck | {CCVS1: {2: 8}}).cues.refusal == Fault(Reason.SPEEDS_DISAGREE, told)


@pytest.mark.parametrize(
    "before", [STANDING | {EEC2: {1: 10}}, STANDING | BRAKING | {EEC2: {1: 50}}, None, "stretch"]
)
def test_or_by_four_seconds_of_pedal_that_move_nothing(before):
    drive, pressed = Drive(STANDING), STANDING | {EEC2: {1: 11}}
    if before == "stretch":
        assert drive.step(span_s=1.0) is drive.step(pressed) is None
    else:
        assert drive.step(before, span_s=1.0 if before else STEP_S) is None
        drive.cues.stretch = None
    assert drive.step(pressed, span_s=4.0) is None
    assert drive.step(pressed) == Fault(Reason.FROZEN_SIGNAL, "HRW SPN 1592 from address 11")
    assert Drive(STANDING, without=[EEC2]).step(STANDING, span_s=5.0) is None


@pytest.mark.parametrize(
    ("keys", "cued", "retarder_pct", "fault", "ends"),
    [
        ({"is_typical": True}, LIFT, 0.0, "UNEXPLAINED_FORCE", False),
        ({"is_typical": True}, PULL, 9.0, "UNEXPLAINED_FORCE", False),
        ({"is_typical": True}, PULL, 0.0, "UNEXPLAINED_FORCE", True),
        ({"is_typical": True}, LIFT, 9.0, "ABS", True),
        ({}, LIFT, 9.0, "UNEXPLAINED_FORCE", True),
    ],
)
def test_with_no_calibration_a_retarder_may_be_any_force(keys, cued, retarder_pct, fault, ends):
    drive = Drive(**keys)
    drive.cues.stretch.truck.measured.retarder_pcts[1] = retarder_pct
    assert bool(drive.step(cued=cued, fault=fault)) is ends
    assert drive.cues.stretch


def test_any_senders_pedal_counts():
    drive, pressed = Drive(STANDING), STANDING | {EEC2: {1: 11}}
    drive.bench.steady.append(EEC2 + 1)
    drive.bench.say = lambda can_id, changes, at_s: drive.bench.bus.receive(
        Frame(START_S + at_s, can_id, payload(EEC2 if can_id == EEC2 + 1 else can_id, changes))
    )
    assert drive.step(pressed, span_s=4.5).reason is Reason.FROZEN_SIGNAL


@pytest.mark.parametrize(
    ("detail", "still_s", "ends"),
    [
        ("by EEC1 SPN 190 from address 0", 0.8125, True),
        ("by EEC1 SPN 190 from address 0", 0.75, False),
        ("", 2, False),
    ],
)
def test_an_engine_that_parts_from_the_road_without_changing_is_frozen(detail, still_s, ends):
    drive, faster = Drive(), {EEC1: {4: 0x20}}
    assert drive.step(faster, span_s=still_s - STEP_S) is None
    drive.cues.stretch.step = lambda *_: Fault(Reason.DRIVELINE_OPEN, detail)
    frozen = Fault(Reason.FROZEN_SIGNAL, "EEC1 SPN 190 from address 0")
    assert drive.step(faster) == (frozen if ends else None)
