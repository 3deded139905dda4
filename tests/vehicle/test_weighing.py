"""The agent's mass through stops, on the simulated truck."""

import struct
from dataclasses import replace

import pytest

from tests.trucks import commanding, demo_calibration
from truckagent.agent import Agent
from truckagent.config import Config, VehicleSettings
from truckagent.estimation.loads.stops import Hint, OwnWeight
from truckagent.frame import Frame
from truckagent.j1939.signals import SignalBus
from truckagent.safety.states import Reason
from truckagent.simulation import SimulatedTruck, TruckParameters, make_driver
from truckagent.study.trial import Rig, run_trial
from truckagent.vehicle.signals.hints import HintReader

CVW = 0xFE70
PUBLISHING = Config.model_validate({"publish": {"enabled": True}})


def weighed(mass_kg, config=PUBLISHING):
    truck = SimulatedTruck(TruckParameters(), mass_kg, driver=make_driver("manoeuvre"))
    rig = Rig(truck, config, demo_calibration())
    rig.wait(16)
    truck.driver, truck.controls.pedal_pct, truck.controls.lever_pct = None, 0.0, 0.0
    assert status(rig)["status"] == "valid"
    return rig


def status(rig):
    return rig.agent.status(rig.now_s)


def halt(rig, duration_s):
    rig.truck.controls.brake_pct = 30.0
    while rig.truck.speed_mps:
        rig.step()
    rig.wait(duration_s)


def weights_sent(frames):
    return [f.data[2:4] for f in frames if f.can_id >> 8 & 0xFFFF == CVW]


def test_a_quick_tip_leaves_no_old_mass_in_the_status_or_on_the_bus():
    rig = weighed(38_000)
    halt(rig, 5)
    rig.truck.set_mass(14_000)
    rig.truck.controls.brake_pct, sent = 0.0, []
    for _ in range(2000):
        rig.step()
        sent += rig.sent
    assert weights_sent(sent)
    assert not any(2_000 < int.from_bytes(raw, "little") < 0xFFFF for raw in weights_sent(sent))
    assert status(rig)["status"] != "valid"
    assert status(rig)["previous_mass_kg"] == pytest.approx(38_000, rel=0.02)


def test_a_request_after_a_stop_weighs_again():
    rig = weighed(38_000, commanding())
    halt(rig, 5)
    rig.truck.set_mass(14_000)
    rig.truck.controls.brake_pct = 0.0
    rig.wait(8)
    result = run_trial(rig).result
    assert result["time_s"] > 1
    assert result["mass_kg"] == pytest.approx(14_000, rel=0.03)


def test_a_frozen_wheel_speed_does_not_hide_a_stop():
    rig = weighed(38_000)
    rig.truck.faults.frozen |= {rig.agent.weighing.bus.signals[demo_calibration().speed.signal].pgn}
    halt(rig, 4)
    assert status(rig)["status"] == "none"


def test_no_old_mass_goes_out_after_a_suspend():
    rig = weighed(38_000)
    later_s = rig.now_s + 3600
    sent = []
    for tick in range(300):
        sent += rig.agent.tick(later_s + tick / 100)
        assert rig.agent.status(later_s + tick / 100)["mass_kg"] is None
        rig.agent.work(later_s + tick / 100)
    assert set(weights_sent(sent)) == {b"\xff\xff"}


def test_a_load_outlasts_a_reboot_once_driving_bears_it_out():
    before = weighed(30_000)
    before.agent.weighing.refresh(before.now_s)
    truck = SimulatedTruck(TruckParameters(), 30_000, seed=1, driver=make_driver("manoeuvre"))
    rig = Rig(truck, PUBLISHING, demo_calibration())
    rig.agent.restore_state(before.agent.save_state(before.now_s), 0.0, None)
    assert status(rig)["status"] == "none"
    rig.wait(16)
    assert status(rig)["used_s"] > 20
    assert len(rig.agent.weighing.estimator.unfinished_loads()) == 1


@pytest.mark.parametrize("keys", [{"estimator": "offset"}, {"filter": "raw"}])
def test_another_estimator_keeps_the_loads_and_tickets_but_gives_its_own_mass(keys):
    rig = weighed(30_000)
    rig.agent.weighing.estimator.add_ticket(5.0, 30_100)
    rig.agent.weighing.refresh(rig.now_s)
    restarted = Agent(Config.model_validate({"estimation": keys}), demo_calibration())
    restarted.restore_state(rig.agent.save_state(rig.now_s), 0.0, 0.1)
    assert [ticket.mass_kg for ticket in restarted.weighing.tickets] == [30_100]
    assert len(restarted.weighing.estimator.recent_loads()) == 1
    assert restarted.weighing.estimate.reason == "the estimator or its filter was changed"


def test_a_parked_trucks_state_does_not_change():
    rig = weighed(30_000)
    halt(rig, 8)
    state = rig.agent.save_state(rig.now_s)
    rig.wait(6)
    assert rig.agent.save_state(rig.now_s) == state
    restarted = Agent(PUBLISHING, demo_calibration())
    restarted.restore_state(state, 0.0, 0.1)
    assert restarted.status(0.0)["status"] == "none"


def hints_from(frame_at, speed_kmh=0):
    bus, hints = SignalBus(), []
    reader = HintReader(bus)
    for second in range(90):
        bus.receive(Frame(float(second), 0x18FEF100, bytes([0xFF, 0, speed_kmh]) + b"\xff" * 5))
        if frame := frame_at(second):
            bus.receive(Frame(float(second), *frame))
        hints += reader.read(second + 0.5)
    changes = [hint for hint in hints if isinstance(hint, Hint) and hint.means_change]
    return [replace(hint, from_s=round(hint.from_s)) for hint in changes]


def axle(source, weight_kg):
    return 0x18FEEA00 | source, struct.pack("<BH", 0x1F, round(2 * weight_kg)) + b"\xff" * 5


def test_axle_weights_hint_at_a_change_but_not_at_bumps_or_braking():
    assert hints_from(lambda second: axle(0x2F, 9000 if second < 40 else 7500), 30) == []
    assert hints_from(lambda second: axle(0x2F, 9000 + 900 * (-1) ** second * (second > 0))) == []
    hint = hints_from(lambda second: axle(0x2F, 9000 if second < 40 else 7500))[0]
    assert hint.kind == "axle weights"
    assert 30 <= hint.from_s <= 40 <= hint.until_s <= 45


def own_weights_from(*frames):
    bus, told = SignalBus(), []
    reader = HintReader(bus, own_address=0x80)
    for second in range(12):
        for can_id, data in ((0x18FEF100, "FF0000FFFFFFFFFF"), *frames):
            bus.receive(Frame(float(second), can_id, bytes.fromhex(data)))
        told += [one.mass_kg for one in reader.read(second + 0.5) if isinstance(one, OwnWeight)]
    return told[-1:]


def test_the_trucks_own_weight_is_its_total_or_the_sum_of_its_axles_and_never_ours():
    groups = (0x18FD6A2F, "F1AC0DFFFFFFFFFF"), (0x18FD6A2F, "F27017FFFFFFFFFF")
    assert own_weights_from(*groups) == [7_000 + 12_000]
    assert own_weights_from(*groups, (0x18FD680B, "204E00FFFFFFFFFF")) == [40_000]
    assert own_weights_from((0x18FE700B, "FFFFB80BFFFFFFFF")) == [30_000]
    assert own_weights_from((0x18FE7080, "FFFFB80BFFFFFFFF")) == []


def test_a_trailer_that_falls_silent_is_a_hint():
    (hint,) = hints_from(lambda second: axle(200, 7000) if second <= 30 else None)
    assert (hint.kind, hint.from_s) == ("trailer", 30)


def test_the_power_take_off_is_a_hint():
    def ptode(second):
        return 0x18FDA400, b"\xff" * 6 + bytes([0xFC | (20 <= second < 23), 0xFF])

    assert [hint.from_s for hint in hints_from(ptode)] == [20, 21, 22]


def test_a_run_after_tipping_finishes_the_load_before_and_knows_the_limit():
    config = commanding().model_copy(update={"vehicle": VehicleSettings(legal_limit_kg=14_000)})
    rig = weighed(38_000, config)
    halt(rig, 5)
    rig.truck.set_mass(14_700)
    rig.truck.controls.brake_pct = 0.0
    rig.wait(8)
    result = run_trial(rig).result
    assert (result["status"], result["limit"]) == ("valid", "over")
    rig.wait(3)
    (finished,) = rig.agent.weighing.estimator.earlier_loads
    assert finished.estimate.mass_kg == pytest.approx(38_000, rel=0.02)


def test_weighing_again_and_giving_up_keeps_the_mass():
    rig = weighed(38_000, Config.model_validate({"actuation": {"mode": "guide"}}))
    while rig.truck.speed_mps > 6:
        rig.step()
    assert rig.agent.start(rig.now_s, fresh=True) == []
    rig.agent.stop(rig.now_s, Reason.ABORT)
    assert status(rig)["last_run"]["mass_kg"] is None
    assert status(rig)["mass_kg"] == pytest.approx(38_000, rel=0.02)
