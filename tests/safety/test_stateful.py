"""No sequence of frames, stalls and plans gets a command out of an agent that was not started."""

from itertools import islice

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from tests.safety.scenes import (
    MODES,
    OURS,
    calibration,
    commands,
    make_rig,
    press_button,
    releases,
    scene,
)
from truckagent.agent import Agent
from truckagent.config import Config
from truckagent.design.plan import Plan, Segment
from truckagent.frame import Frame
from truckagent.j1939.catalog import catalog
from truckagent.recordings.formats import open_recording
from truckagent.safety.states import Reason

# All but the button of the scenes, which is a way to start.
PGNS = [*catalog().messages, 0xFF10, 0xFF11, 0x0000, 0x000F, 0x040B]
PGNS += [base | to for base in (0xE800, 0xEA00, 0xEB00, 0xEC00, 0xEE00) for to in (OURS, 0xFF)]
IDS = st.builds(
    lambda number, source: 0x18000000 | number << 8 | source,
    st.sampled_from(PGNS),
    st.sampled_from([0, 3, 11, 15, 42, OURS, 254, 255]),
) | st.integers(0, 2**29 - 1).filter(lambda can_id: can_id >> 8 & 0xFFFF != 0xFF20)
DATA = (
    st.binary(min_size=8, max_size=8)
    | st.binary(max_size=7)
    | st.sampled_from([b"\x00" * 8, b"\xfe" * 8, b"\xff" * 8, b"\x00\xee\x00", b"\x10\xff\x00"])
)
FULL_PEDAL = Plan((Segment(0.9, 5.0, 6.0),), 5.0, 20.0, 100.0, "test")


class Disarmed(RuleBasedStateMachine):
    """`may_command` is the test's own account: set by an accepted start, cleared by any release."""

    @initialize(
        state=st.sampled_from(["ready", "exciting", "releasing"]), mode=st.sampled_from(MODES)
    )
    def begin(self, state, mode):
        self.rig, self.may_command = scene(state, mode), state == "exciting"
        self.agent, self.mode = self.rig.agent, mode

    def check(self, frames):
        # In TSC1 mode an idle retarder is released all through a run.
        if any(frame.can_id & 0xFFFF00 != 0xF00 for frame in releases(frames)):
            self.may_command = False
        assert bool(commands(frames)) <= self.may_command
        assert self.agent.in_control == self.may_command

    @rule(frames=st.lists(st.tuples(IDS, DATA), min_size=1, max_size=5))
    def hear(self, frames):
        for can_id, data in frames:
            self.agent.receive(Frame(self.rig.now_s, can_id, data))
        self.drive(1)

    @rule(ticks=st.sampled_from([1, 3, 40]))
    def drive(self, ticks):
        for _ in range(ticks):
            self.rig.step()
            self.check(self.rig.sent)

    @rule(ticks=st.integers(10, 30))
    def stall(self, ticks):
        for _ in range(ticks):
            for frame in self.rig.truck.step():
                self.agent.receive(frame)
        self.drive(1)
        assert not self.may_command

    @rule(request_id=st.integers(0, 5))
    def offer_a_plan(self, request_id):
        self.agent.offer_plan(request_id, FULL_PEDAL, self.rig.now_s)
        self.drive(1)

    @rule()
    def reopen(self):
        self.agent.bus_reopened(self.rig.now_s)
        self.drive(1)
        assert not self.may_command

    @rule(reason=st.sampled_from(Reason))
    def stop(self, reason):
        self.check(self.agent.stop(self.rig.now_s, reason))
        assert not self.may_command

    @rule()
    def start(self):
        if not self.agent.start(self.rig.now_s):
            self.may_command = self.agent.in_control  # unless the mass is already known
        self.drive(1)


TestDisarmed = Disarmed.TestCase
TestDisarmed.settings = settings(max_examples=100, stateful_step_count=25)


def test_switched_off_it_sends_nothing_whatever_is_asked():
    rig = make_rig("off")
    for tick in range(300):
        for can_id, data in (
            (0x18EAFF2A, "00EE00"),
            (0x18EA802A, "70FE00"),
            (0x18EEFF80, "01" * 8),
        ):
            rig.agent.receive(Frame(rig.now_s, can_id, bytes.fromhex(data)))
        press_button(rig)
        if tick % 50 == 0:
            assert rig.agent.start(rig.now_s)
            assert rig.agent.stop(rig.now_s, Reason.INTERNAL_ERROR) == []
            rig.agent.bus_reopened(rig.now_s)
        rig.step()
        assert rig.sent == []


@pytest.mark.parametrize(
    "name", ["kenworth-drive.log.gz", "highway-cruise.log.gz", "idle.MF4", "no-torque.asc.gz"]
)
def test_on_real_traffic_off_is_silent_and_ready_commands_nothing(real_logs, name):
    off = Agent(Config(), None)
    ready = Agent(Config.model_validate({"actuation": {"mode": "tsc1"}}), calibration())
    ticks, due_s = 0, 0.0
    for frame in islice(open_recording(real_logs / name), 30_000):
        off.receive(frame)
        ready.receive(frame)
        if frame.time_s >= due_s:
            ticks, due_s = ticks + 1, frame.time_s + 0.01
            assert off.tick(frame.time_s) == []
            off.work(frame.time_s)
            sent = ready.tick(frame.time_s)
            assert commands(sent) == releases(sent) == []
            if ticks % 200 == 0:
                assert off.start(frame.time_s)
    assert ticks > 1000
