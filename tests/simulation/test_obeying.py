"""The pedal gateway and TSC1, fed with published example frames and with broken ones."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from tests.simulation.helper import (
    EXACT,
    HYDRAULIC,
    exact,
    frame,
    payloads,
    pedal,
    run,
    sealed,
    tsc1,
)
from truckagent.frame import Frame
from truckagent.simulation import Retarder, SimulatedTruck


def rolling(parameters=EXACT):
    truck = SimulatedTruck(parameters, 50_000)
    truck.roll_at(4.0, 4)
    return truck


@pytest.mark.parametrize(
    ("can_id", "command", "release"),
    [
        (0x0CFF1080, "64 00 FD FF FF FF FF 53", "00 00 FC FF FF FF FF 34"),
        (0x0C000027, "FE FF FF A5 FF F0 FF 03", "FC FF FF FF FF FF FF 24"),
    ],
)
def test_the_example_frames_command_and_release(can_id, command, release):
    truck = rolling()
    truck.step([frame(can_id, command)])
    assert truck.commanded
    truck.step([frame(can_id, release)])
    assert not truck.commanded
    run(truck, 0.5)
    assert (truck.bad_frames, truck.timeouts, truck.releases) == (0, 0, 1)


def test_the_gateway_acts_as_the_driver_would_but_shows_only_in_the_remote_pedal():
    by_hand, by_wire = rolling(), rolling()
    by_hand.controls.pedal_pct = 40
    run(by_hand, 2)
    frames = run(by_wire, 2, lambda tick: [pedal(tick, 40)])
    assert {(data[1], data[3]) for data in payloads(frames, 0x0CF00300)} == {(0, 100)}
    by_hand.controls.pedal_pct, by_hand.controls.lever_pct = 0, 60
    run(by_hand, 2)
    frames = run(by_wire, 2, lambda tick: [pedal(tick, 0, 60)])
    assert {data[4] for data in payloads(frames, 0x18F0010B)} == {0}
    assert payloads(frames, 0x18F0000F)[-1][1] < 110
    assert by_wire.speed_mps == approx(by_hand.speed_mps)


@pytest.mark.parametrize(
    ("command", "timeout_s"),
    [
        (pedal(0, 40), 0.1),
        (tsc1(0, 40), 0.09),
        (frame(0x0C000F27, "FE FF FF 4B FF FF FF 65"), 0.15),
    ],
)
def test_silence_ends_a_command_and_is_counted(command, timeout_s):
    truck = rolling()
    truck.step([command])
    run(truck, timeout_s)
    assert (truck.commanded, truck.timeouts) == (True, 0)
    truck.step()
    assert (truck.commanded, truck.timeouts) == (False, 1)


@pytest.mark.parametrize(
    "bad",
    [
        frame(0x0CFF1080, "64 00 FD FF FF FF FF 43"),
        frame(0x0CFF1080, "64 00 FD"),
        frame(0x0C000027, "FC FF FF FF FF FF FF 64"),  # the checksum without its mask
        frame(0x0C000027, "FE FF FF A5 FF F0 FF FF"),
        pedal(0, 102),
        tsc1(0, -10),
        tsc1(0, 10, to=15),
    ],
)
def test_a_bad_frame_is_counted_and_ignored(bad):
    truck = rolling()
    truck.step([bad])
    assert (truck.commanded, truck.bad_frames) == (False, 1)


def test_a_stuck_counter_does_not_keep_a_command_alive():
    truck = rolling()
    run(truck, 0.12, lambda tick: [pedal(3, 40)])
    assert (truck.commanded, truck.bad_frames, truck.timeouts) == (False, 11, 1)


def test_a_lost_frame_is_counted_once_and_survived():
    truck = rolling()
    run(truck, 0.5, lambda tick: [pedal(tick, 40)] * (tick != 20))
    assert (truck.commanded, truck.bad_frames, truck.timeouts) == (True, 1, 0)


def test_tsc1_is_met_on_the_broadcast_scale_and_names_its_sender():
    truck = rolling(exact(engine_torque_gain=1.05, engine_retarder=Retarder(broadcast_gain=0.9)))
    eec1 = payloads(run(truck, 4, lambda tick: [tsc1(tick, 30)]), 0x0CF00400)[-1]
    assert (eec1[0] >> 4, eec1[2], eec1[5]) == (0, 155, 0x80)
    assert truck.vehicle.engine.indicated_nm == approx(1050 / 1.05, rel=0.001)
    erc1 = payloads(run(truck, 3, lambda tick: [tsc1(tick, -18, to=15)]), 0x18F0000F)[-1]
    assert (erc1[1], erc1[4]) == (107, 0x80)
    assert truck.vehicle.brakes[0].torque_nm == approx(234 / 0.9, rel=0.001)


def test_the_higher_priority_wins_and_a_limit_only_limits():
    truck = rolling()
    truck.step([tsc1(0, 40), tsc1(0, 10, first_byte=0xDE, source=7)])
    assert truck.vehicle.demand_nm == approx(350)
    for pedal_pct, expected_nm in ((0, 0), (100, 700)):
        truck = rolling()
        truck.controls.pedal_pct = pedal_pct
        truck.step([tsc1(0, 20, first_byte=0xFF)])
        assert truck.vehicle.demand_nm == approx(expected_nm)


def test_faults_keep_the_torque_from_following():
    deaf, stuck, dead = rolling(), rolling(), rolling()
    deaf.faults.ignore_commands = True
    stuck.faults.stuck_torque_pct = 10
    dead.faults.retarders_dead = True
    run(deaf, 4, lambda tick: [pedal(tick, 60)])
    run(stuck, 4, lambda tick: [pedal(tick, 60)])
    run(dead, 4, lambda tick: [pedal(tick, 0, 100)])
    assert deaf.vehicle.engine.indicated_nm < 1
    assert stuck.vehicle.engine.indicated_nm == approx(350, abs=1)
    assert dead.vehicle.brakes[0].torque_nm == 0


IDS = st.sampled_from([0x0CFF1080, 0x0C000080, 0x0C000F80, 0x0C001080, 0x18EAFF80, 0x18EEFF00])
SEALED = st.builds(sealed, IDS, st.binary(min_size=7, max_size=7), st.integers(0, 7))
ANY = st.builds(Frame, st.just(0.0), IDS | st.integers(0, 2**29 - 1), st.binary(max_size=8))


@given(st.lists(SEALED | ANY, max_size=20))
def test_no_frames_upset_the_truck(frames):
    truck = rolling(exact(driveline_retarder=HYDRAULIC))
    for each in frames:
        truck.step([each])
    run(truck, 0.2)
    assert math.isclose(truck.speed_mps, 4.0, abs_tol=0.5)
    assert not truck.commanded
