import math
from itertools import pairwise

import pytest

from tests.trucks import commanding, demo_calibration
from truckagent import resources
from truckagent.agent import Agent
from truckagent.cli._demo_rig import demo_config
from truckagent.control.planning import table_spec
from truckagent.design.plan import Plan, Segment
from truckagent.design.road.table import load_table
from truckagent.simulation import Road, SimulatedTruck, TruckParameters
from truckagent.study.trial import Rig, run_trial


def rig_for(mass_kg, config=None, road=None, **options):
    truck = SimulatedTruck(TruckParameters(), mass_kg, road or Road.flat())
    return Rig(truck, config or commanding(), demo_calibration(), **options)


@pytest.mark.parametrize("mass_kg", [12_000, 50_000])
@pytest.mark.parametrize(("mode", "tracking"), [("pedal", "event"), ("tsc1", "feedback")])
def test_weighs_to_two_percent_inside_the_window(mass_kg, mode, tracking):
    rig = rig_for(mass_kg, commanding(mode, tracking, relative_error=0.02))
    trial = run_trial(rig)
    assert (trial.result["status"], trial.result["end_reason"]) == ("valid", "target_met")
    assert trial.covered
    assert trial.result["time_s"] <= 20
    assert trial.outside_mps <= 0.1
    assert (rig.truck.bad_frames, rig.truck.timeouts, rig.truck.commanded) == (0, 0, False)


@pytest.mark.parametrize("grade_pct", [-3, 3])
@pytest.mark.parametrize("mass_kg", [12_000, 45_000])
def test_a_slope_does_not_carry_it_out_of_the_window(mass_kg, grade_pct):
    trial = run_trial(rig_for(mass_kg, road=Road.constant(grade_pct)))
    assert (trial.result["status"], trial.covered) == ("valid", True)
    assert trial.outside_mps <= 0.1


def test_it_begins_as_if_light_and_never_pulls_much_harder_than_allowed():
    first_pedals_pct = []
    for mass_kg in (10_000, 50_000):
        seen = []
        run_trial(
            rig_for(mass_kg),
            lambda rig, seen=seen: seen.append((rig.truck.pedal_pct, rig.truck.accel_mps2)),
        )
        first_pedals_pct.append(max(pedal_pct for pedal_pct, _ in seen[:175]))
        assert max(accel_mps2 for _, accel_mps2 in seen) < 0.9 + 0.15
    assert first_pedals_pct[1] == pytest.approx(first_pedals_pct[0], abs=3)


def test_the_event_executor_holds_its_percentage():
    pedals_pct = []
    run_trial(rig_for(30_000), lambda rig: pedals_pct.append(rig.truck.pedal_pct))
    assert sum(a != b for a, b in pairwise(pedals_pct)) < 0.1 * len(pedals_pct)


def test_least_distance_uses_less_road_than_least_time():
    time, distance = (
        run_trial(rig_for(14_000, commanding(objective=objective, relative_error=0.016))).result
        for objective in ("time", "distance")
    )
    assert distance["distance_m"] / distance["time_s"] < time["distance_m"] / time["time_s"]


def test_a_target_beyond_the_calibration_ends_as_rough():
    result = run_trial(rig_for(30_000, commanding(relative_error=0.004))).result
    assert (result["status"], result["end_reason"]) == ("rough", "target_unsupported")
    assert "calibration" in result["reason"]
    assert result["time_s"] < 30


@pytest.mark.parametrize(
    ("key", "limit", "used", "reason"),
    [
        ("max_time_s", 11.0, "time_s", "time_limit"),
        ("max_distance_m", 30.0, "distance_m", "distance_limit"),
    ],
)
def test_limits_on_time_and_road_end_the_run_safely(key, limit, used, reason):
    trial = run_trial(rig_for(12_000, commanding(objective="accuracy", **{key: limit})))
    assert trial.result["end_reason"] == reason
    assert limit - 0.2 < trial.result[used] <= limit
    assert trial.outside_mps <= 0.1


@pytest.mark.parametrize(("axis", "slow", "fast"), [("distance_m", 20, 40), ("time_s", 7, 14)])
def test_a_route_applies_to_a_live_run(tmp_path, axis, slow, fast):
    (tmp_path / "route.csv").write_text(
        f"{axis},speed_min_mps,speed_max_mps,accel_min_mps2,accel_max_mps2\n"
        f"0,1.7,6.4,-0.4,0.9\n{slow},1.7,3.0,-0.4,0.5\n{fast},2.5,6.4,-0.4,0.9\n"
    )
    config = commanding(objective="accuracy", max_time_s=22.0, route=tmp_path / "route.csv")
    trial = run_trial(rig_for(30_000, config))
    assert (trial.result["end_reason"], trial.result["status"]) == ("time_limit", "valid")
    assert trial.outside_mps <= 0.1


@pytest.mark.parametrize("answer", [None, Plan((Segment(math.nan, 1, 1),), 1, 1, 1, "broken")])
def test_failed_redesigns_leave_the_plan_in_force(answer):
    trial = run_trial(rig_for(30_000, planner=lambda table, situation: answer))
    assert (trial.result["status"], trial.result["redesigns"]) == ("valid", 0)


def test_a_late_plan_is_ignored_and_a_timely_one_taken():
    taken = []
    for delay_s in (0.1, 0.5):
        rig = rig_for(30_000, planner=lambda table, situation: None)
        rig.wait(1.5)
        rig.agent.start(rig.now_s)
        rig.agent.work(rig.now_s)
        request_id = rig.agent.take_events()[-1].request_id
        rig.wait(delay_s)
        rig.agent.offer_plan(request_id, Plan((Segment(0.5, 3, 4),), 3, 9, 9, "test"), rig.now_s)
        taken.append(rig.agent.run.pursuit.plan.source == "test")
    assert taken == [True, False]


def test_a_run_supplies_only_what_is_missing():
    rig = rig_for(30_000)
    run_trial(rig)
    releases = rig.truck.releases
    again = run_trial(rig).result
    assert (again["status"], again["time_s"], rig.truck.releases) == ("valid", 0, releases)
    assert rig.agent.start(rig.now_s, fresh=True) == []
    assert rig.agent.in_control
    assert rig.agent.status(rig.now_s)["status"] == "none"


@pytest.mark.parametrize(("down_s", "expected"), [(3.0, "valid"), (30.0, "none"), (None, "none")])
def test_a_saved_mass_comes_back_only_if_no_loading_was_possible(down_s, expected):
    rig = rig_for(30_000)
    run_trial(rig)
    restarted = Agent(commanding(), demo_calibration())
    restarted.restore_state(rig.agent.save_state(rig.now_s), 500.0, down_s)
    status = restarted.status(500.0)
    assert status["status"] == expected
    assert status["previous_mass_kg"] == pytest.approx(30_000, rel=0.02)


def test_the_shipped_table_is_the_demos(tmp_path):
    spec = table_spec(demo_config(tmp_path), demo_calibration())
    assert load_table(resources.SIMULATED_TABLE).spec == spec
