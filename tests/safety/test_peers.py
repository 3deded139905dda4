from types import SimpleNamespace as Fake

import pytest

from truckagent.config import Config
from truckagent.frame import Frame
from truckagent.j1939.commands import make_commander
from truckagent.safety.peers import Peers
from truckagent.safety.states import Fault, Reason
from truckagent.vehicle.realtime.powertrain import Torques

COMMANDER = make_commander(Config(), [15])
OURS = Frame(64.0, 0x0C000080, bytes.fromhex("FEFFFF90FFFFFF10"))
RIVAL = OURS._replace(can_id=0x0C00002A)


def heard(*frames, sent=(), relay=None, claim_holds=True, asked=None):
    peers = Peers(128, Fake(address=128, at_preferred_address=claim_holds), COMMANDER, 0, 2100)
    if relay is not None:
        peers.relay = Fake(explains=lambda _: relay, asked=lambda _: asked)
    for frame in sent:
        peers.sent([frame])
        peers.sent([])
    for frame in frames:
        peers.hear(frame)
    return peers


def test_a_rival_counts_from_half_a_second_before():
    assert heard().rival(0.0) is None
    assert heard(RIVAL).rival(64.49) == Fault(Reason.RIVAL, "address 42")
    assert heard(RIVAL).rival(64.5) is None


@pytest.mark.parametrize(
    ("can_id", "data", "relay", "is_rival"),
    [
        (0x0C00002A, "FCFFFF90FFFFFFFF", None, False),
        (0x0C00002A, "FFFFFAFAFFFFFFFF", None, False),
        (0x0C00002A, "FFFFFA90FFFFFFFF", None, True),
        (0x0C00002A, "FEFFFF90FFFFFFFF", True, False),
        (0x0C00002A, "FEFFFF90FFFFFFFF", False, True),
        (0x0C040B2A, "7F75E9FFFFFFFF99", True, True),
        (0x0CF0042A, "FEFFFF90FFFFFFFF", None, False),
    ],
)
def test_a_release_an_empty_limit_and_a_relay_are_none(can_id, data, relay, is_rival):
    peers = heard(Frame(64.0, can_id, bytes.fromhex(data)), relay=relay)
    assert bool(peers.rival(64.0)) is is_rival
    assert peers.address_fault(64.0) is None


def test_a_limit_is_judged_by_what_the_run_asks_for():
    limit_70_pct = Frame(64.0, 0x0C00002A, bytes.fromhex("FFFFFAC3FFFFFFFF"))
    assert heard(limit_70_pct, relay=False, asked=Torques(60.0, ())).rival(64.0) is None
    assert heard(limit_70_pct, relay=False, asked=Torques(61.0, ())).rival(64.0)


def test_our_address_must_be_claimed_and_unused_by_others_for_five_seconds():
    assert heard(claim_holds=False).address_fault(0.0) == Fault(Reason.ADDRESS_LOST)
    shared = heard(OURS)
    assert shared.address_fault(68.99) == Fault(Reason.ADDRESS_LOST, "another node sends from it")
    assert (shared.own_address(68.99), shared.own_address(69.0)) == (None, 128)
    assert heard(OURS._replace(can_id=0x18EEFF80)).address_fault(64.0) is None


@pytest.mark.parametrize(
    ("change", "is_echo"),
    [
        ({"time_s": 65.0}, True),
        ({"time_s": 65.01}, False),
        ({"can_id": 0x0C000F80}, False),
        ({"data": bytes.fromhex("FEFFFF91FFFFFF10")}, False),
    ],
)
def test_what_we_sent_in_the_last_second_may_come_back_twice(change, is_echo):
    frame, later = OURS._replace(**change), Frame(65.0, 0x18FEF180, b"")
    peers = heard(frame, frame, sent=[OURS, later])
    assert (peers.address_fault(65.1) is None, peers.rival(64.0) is None) == (is_echo, is_echo)


def test_older_frames_are_dropped():
    peers = heard(sent=[OURS._replace(time_s=float(second)) for second in range(9)])
    assert len(peers._sent) == 2
