"""A run is not over until the bus has taken its release."""

import pytest

from tests.safety.scenes import MODES, commands, hear, press_button, releases, scene
from truckagent.safety.gate import Delivery
from truckagent.safety.states import Reason


def tick(rig, delivery):
    for frame in rig.truck.step():
        rig.agent.receive(frame)
    return rig.agent.tick(rig.now_s, delivery)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("delivery", [Delivery.FAILED, Delivery.WAITING])
def test_no_run_starts_before_the_release_is_taken(mode, delivery):
    rig = scene("approach", mode)
    first = releases(rig.agent.stop(rig.now_s, Reason.ABORT))
    assert rig.agent.start(rig.now_s) == ["a run is under way"]
    for _ in range(20):
        press_button(rig)
        sent = tick(rig, delivery)
        assert not commands(sent)
        assert len(releases(sent)) == len(first) * (delivery is Delivery.FAILED)
        assert rig.agent.stop(rig.now_s, Reason.ABORT) == []
        [unmet] = rig.agent.start(rig.now_s)
        assert "until the bus has taken its release" in unmet
    assert len(releases(tick(rig, Delivery.TAKEN))) == len(first)
    assert rig.agent.start(rig.now_s) == ["a run is under way"]
    tick(rig, Delivery.TAKEN)
    assert not releases(tick(rig, delivery))  # trouble with other frames is no concern of the run
    assert rig.agent.start(rig.now_s) == []


@pytest.mark.parametrize("mode", MODES)
def test_on_a_reopened_bus_the_release_does_not_wait_for_the_claim_to_stand(mode):
    rig = scene("approach", mode)
    first = rig.agent.stop(rig.now_s, Reason.SEND_ERROR)
    rig.agent.bus_reopened(rig.now_s)
    again = releases(tick(rig, Delivery.FAILED))
    assert [frame.can_id for frame in again] == [frame.can_id for frame in first]


def test_a_release_lost_to_an_exception_is_made_again_from_a_lost_address():
    rig = scene("approach")
    hear(rig, 0x18FEF180, "FF" * 8)
    assert releases(tick(rig, Delivery.TAKEN))
    assert releases(rig.agent.stop(rig.now_s, Reason.INTERNAL_ERROR))


def test_the_agent_asks_to_hear_rivals_and_its_trigger():
    assert scene("ready").agent.pgns >= {0x0000, 0x0400, 0xFF10, 0xFF20, 0xEE00, 0xEA00, 0xF004}
