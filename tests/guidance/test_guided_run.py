import pytest

from truckagent.config import Config
from truckagent.resources import SIMULATED_CALIBRATION
from truckagent.safety.states import Reason
from truckagent.simulation import Road, SimulatedTruck, TruckParameters, draw_day, draw_truck
from truckagent.simulation.cued import CuedDriver, Manner
from truckagent.study.guided import follow_cues, guided_trial
from truckagent.study.trial import Rig
from truckagent.vehicle.calibration import load_calibration

CALIBRATION = load_calibration(SIMULATED_CALIBRATION)


def rig_for(mass_kg=28_000, calibration=CALIBRATION, **sections):
    config = Config.model_validate({"actuation": {"mode": "guide"}, **sections})
    return Rig(SimulatedTruck(TruckParameters(), mass_kg, seed=1), config, calibration)


def started(**settings):
    rig = rig_for(**settings)
    rig.wait(1.5)
    assert rig.agent.start(rig.now_s) == []
    return rig


def cue_of(rig):
    return rig.agent.status(rig.now_s)["cue"]


@pytest.mark.parametrize(
    ("mass_kg", "manner"), [(13_000, Manner(1.0, 1.25)), (40_000, Manner(0.3, 0.75))]
)
def test_a_driver_weighs_the_truck_with_not_one_frame_sent(mass_kg, manner):
    rig = rig_for(mass_kg)
    trial = guided_trial(rig, CuedDriver(manner))
    assert (trial.result["status"], trial.result["completed"]) == ("valid", True)
    assert trial.covered
    assert trial.result["redesigns"] > 0
    assert (trial.sent, trial.outside_mps) == (0, 0)
    assert len(trial.cues) <= 2 + trial.result["time_s"] / 2
    assert trial.cues[-1][1] != "accelerate"
    assert cue_of(rig) is None


@pytest.mark.parametrize("calibration", [None, CALIBRATION.model_copy(update={"pedal": None})])
def test_it_needs_neither_a_calibration_nor_a_pedal_map(calibration):
    trial = guided_trial(rig_for(calibration=calibration), CuedDriver(Manner()))
    assert trial.result["status"] == ("valid" if calibration else "rough")
    assert trial.covered
    assert trial.sent == 0


def test_with_publishing_on_it_sends_no_command():
    rig, pgns = started(publish={"enabled": True}), set()
    for _ in range(300):
        rig.step()
        pgns |= {frame.can_id >> 8 & 0xFFFF for frame in rig.sent}
        assert not rig.agent.in_control
    assert rig.agent.stop(rig.now_s, Reason.ABORT) == []
    assert 0xFF11 in pgns
    assert not any(pgn == 0xFF10 or pgn < 0x100 for pgn in pgns)
    assert rig.agent.status(rig.now_s)["last_run"]["end_reason"] == "abort"


def test_the_brake_only_pauses():
    rig = started()
    rig.truck.controls.brake_pct = 20
    rig.wait(4)
    cue = cue_of(rig)
    assert (cue["action"], cue["text"], cue["paused"]) == ("lift", "Paused while you brake", True)
    assert rig.agent.status(rig.now_s)["elapsed_s"] < 0.5
    assert rig.agent.start(rig.now_s) == ["a run is under way"]
    rig.truck.controls.brake_pct = 0
    trial = follow_cues(rig, CuedDriver(Manner()))
    assert trial.result["status"] == "valid"
    assert trial.covered


def test_a_run_that_stays_paused_ends():
    rig = started()
    rig.truck.controls.parking_brake = True
    rig.wait(47)
    assert rig.ended[-1].result["end_reason"] == "parking_brake"
    assert not rig.ended[-1].succeeded


@pytest.mark.parametrize(
    ("speed_mps", "gears_up", "text"),
    [(6.0, 4, "Wrong gear: shift down"), (1.5, -3, "Wrong gear: shift up")],
)
def test_a_wrong_gear_gets_a_plain_cue(speed_mps, gears_up, text):
    rig = rig_for()
    rig.truck.roll_at(speed_mps, rig.truck.gear + gears_up)
    rig.wait(1)
    assert rig.agent.start(rig.now_s) == []
    assert cue_of(rig)["text"].startswith(text)


def test_a_start_at_road_speed_is_refused_and_the_mass_is_kept():
    rig = rig_for()
    mass_kg = guided_trial(rig, CuedDriver(Manner())).result["mass_kg"]
    rig.truck.roll_at(15.0, rig.truck.gear + 6)
    rig.wait(1)
    assert rig.agent.start(rig.now_s, fresh=True)[0].startswith("the truck is too fast")
    status = rig.agent.status(rig.now_s)
    assert (status["cue"], status["mass_kg"]) == (None, pytest.approx(mass_kg, rel=0.03))


def test_a_reversing_truck_is_never_told_to_accelerate():
    rig = rig_for()
    rig.truck.roll_at(2.0, -1)
    rig.wait(1)
    assert rig.agent.start(rig.now_s) == []
    assert (cue_of(rig)["action"], cue_of(rig)["text"]) == ("lift", "Paused: engage a forward gear")


def test_a_missed_lift_comes_again_in_time():
    rig, driver = started(mass_kg=13_000), CuedDriver(Manner(1.0, 1.25))
    cue, texts = cue_of(rig), set()
    while rig.agent.guided:
        shown = rig.agent.guided.cue()
        cue = cue if shown["action"] == "lift" and cue["action"] == "accelerate" else shown
        driver.drive(rig.now_s, cue, rig.truck.speed_mps, rig.truck.controls)
        rig.step()
        texts.add(shown["text"])
        assert rig.truck.speed_mps < 6.9
    assert "Foot off the pedal" in texts


def test_learning_a_strong_engine_drag_does_not_embolden_the_pedal():
    config = Config.model_validate({"actuation": {"mode": "guide"}})
    truck = SimulatedTruck(draw_truck(3), 13_000, Road.rolling(3), 3, day=draw_day(3))
    truck.roll_at(5.5, truck.gear)
    trial = guided_trial(Rig(truck, config, None), CuedDriver(Manner(1.0, 1.25)))
    assert trial.outside_mps <= 0.5


def test_a_silent_bus_refuses_a_run_and_ends_one():
    assert "the bus has no road speed" in rig_for().agent.start(0.0)
    rig = started()
    rig.truck.faults.silenced.add(0xF004)
    rig.wait(0.2)
    assert rig.ended[-1].result["end_reason"] == "stale_signal"
    rig.wait(1.3)
    assert cue_of(rig)["text"] == "Lift off: a needed signal is stale"
    rig.wait(4)
    assert (cue_of(rig), rig.agent.state.value) == (None, "ready")
