"""The table, redesign and the fallback, followed by an ideal truck."""

import json
import math
import pickle
import subprocess
import sys
from dataclasses import asdict, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.design.road.live import NEED, at_start, follow, gathered, make_spec, requests_of, run
from truckagent.design import Route
from truckagent.design.noise import KINDS, Delays, PlanningNoise
from truckagent.design.road import redesign as redesigning
from truckagent.design.road.fallback import fallback_plan
from truckagent.design.road.redesign import redesign
from truckagent.design.road.rhythm import Rhythm
from truckagent.design.road.table import AccelRange, load_table, save_table
from truckagent.design.road.tabulate import build_table
from truckagent.errors import InputError

ONE = (AccelRange(20_000, -0.4, 0.9),)
ROWS = ((1.7, 6.4, -0.4, 0.9), (1.7, 3.5, -0.3, 0.6), (3, 6.4, -0.4, 0.9))
SPECS = {
    "time": make_spec(),
    "distance": make_spec(objective="distance", reaches=ONE),
    "accuracy": make_spec(objective="accuracy", reaches=ONE, max_distance_m=60.0),
    "narrow": make_spec(speed_max_mps=2.7, reaches=(AccelRange(20_000, -1.2, 1.5),)),
    "road": make_spec(route=Route((0, 30, 60), ROWS), reaches=ONE, max_time_s=30.0),
    "clock": make_spec(route=Route((0, 8, 18), ROWS, True), reaches=ONE, max_time_s=30.0),
}
table_for = cache(build_table)
LAG_S = 0.01 * 0.979 / 0.021


def oversteps(spec, rows):
    """How far speed and request leave their bounds at worst."""
    constant = (spec.speed_min_mps, spec.speed_max_mps, -9, 9)
    bounds = np.array([spec.route.bounds_at(*row[:2]) if spec.route else constant for row in rows])
    return [
        max((bounds[:, low] - values).max(), (values - bounds[:, low + 1]).max())
        for low, values in ((0, rows[:, 2]), (2, rows[:, 4]))
    ]


def held_s(rows):
    return np.diff(np.r_[-1, np.flatnonzero(np.diff(np.sign(rows[:, 4]))), len(rows) - 1]) / 100


def periods_s(table, kind):
    return [plan.duration_s for plan in table.plans[0] if plan.noise == kind]


def test_the_table_spans_kinds_of_noise_and_each_has_its_own_swing():
    calls = []
    table = build_table(SPECS["time"], lambda *counts: calls.append(counts))
    assert calls == [(0, 2), (1, 2), (2, 2)]
    assert {plan.noise for plans in table.plans for plan in plans} == set(KINDS)
    # Theorem 1: against white noise, a swing crosses the window.
    for plan in table.plans[0][:3]:
        assert 0.9 * plan.segments[0].duration_s == pytest.approx(4.7, rel=0.15)
    # At each rate of climb.
    assert max(np.divide(periods_s(table, "working"), periods_s(table, "white"))) < 0.6
    assert min(s.duration_s for plan in table.plans[0] for s in plan.segments) >= 1.0


def test_a_slow_retarder_lengthens_the_swings_of_a_truck_that_needs_it():
    def mean_period_s(lag_s, coast_mps2):
        reach = AccelRange(40_000, -0.8, 0.3, coast_mps2)
        spec = make_spec(pole=0.9, reaches=(reach,), delays=Delays(0.05, 0.3, lag_s))
        return np.mean(periods_s(build_table(spec), "working"))

    assert mean_period_s(1.5, 0.1) > 1.1 * mean_period_s(0.1, 0.1)
    assert mean_period_s(1.5, -0.8) == mean_period_s(0.1, -0.8)


def test_a_table_of_the_first_format_still_serves_the_planner():
    table = load_table(Path(__file__).parents[2] / "released" / "1" / "table.json")
    end, _ = run(partial(redesign, table), at_start(table.spec), table.spec.pole, every=300)
    assert gathered(end) >= NEED


def test_a_table_survives_saving_and_pickling(tmp_path):
    table = build_table(SPECS["clock"])
    save_table(table, tmp_path / "table.json")
    assert load_table(tmp_path / "table.json") == table == pickle.loads(pickle.dumps(table))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[:200], "not a profile table"),
        (lambda text: "[1]", "no format_version"),
        (lambda text: text.replace('"format_version": 2', '"format_version": 3'), "1 to 2"),
        (lambda text: text.replace('"pole": 0.979', '"pole": NaN'), "not a profile table"),
        (lambda text: text.replace('"pole": 0.979', '"pole": "x"'), "spec.pole"),
        (lambda text: json.dumps({**json.loads(text), "plans": []}), "plans for 0 masses"),
    ],
)
def test_a_damaged_table_is_refused(tmp_path, damage, words):
    path = tmp_path / "table.json"
    save_table(build_table(SPECS["time"]), path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=f"table.json: .*{words}"):
        load_table(path)


def test_the_live_side_loads_no_solver():
    code = (
        "import sys, truckagent.design.road.fallback, truckagent.design.road.table;"
        "print({'numpy', 'highspy', 'osqp'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("name", SPECS)
def test_redesigning_all_the_time_neither_chatters_nor_dawdles(name):
    spec = SPECS[name]
    planner = partial(redesign, build_table(spec))
    start = at_start(spec, needed_information=math.inf if name == "accuracy" else NEED / 3)
    once, _ = run(planner, start, spec.pole, every=10**6)
    end, rows = run(planner, start, spec.pole, every=70)
    speed_over, request_over = oversteps(spec, rows)
    assert speed_over < (0.05 if spec.route else 1e-5)
    assert request_over <= 0
    assert held_s(rows[rows[:, 4] != 0])[:-1].min() >= 0.95 * spec.min_segment_s
    if spec.objective == "accuracy":
        assert gathered(end) >= 0.97 * gathered(once)
    else:
        assert min(gathered(once), gathered(end)) >= start.needed_information
        used = "travelled_m" if spec.objective == "distance" else "elapsed_s"
        assert getattr(end, used) <= 1.07 * getattr(once, used)


@pytest.mark.parametrize(
    ("kind", "need"), [("white", 1e5), ("working", NEED), ("gravel", 2e3), ("tank", NEED / 2)]
)
def test_no_steady_rhythm_meets_the_need_sooner_than_redesign(kind, need):
    spec = SPECS["time"]
    start = at_start(spec, noise=KINDS[kind], needed_information=need)
    steady_s = []
    for rhythm in (
        Rhythm(s, climb) for s in (2.5, 3.5, 4.5, 5, 7, 10, 16) for climb in (0, 0.5, 0.7, 1)
    ):
        end, _ = run(partial(fallback_plan, spec, rhythm=rhythm), start, spec.pole, every=10**6)
        steady_s.append(end.elapsed_s)
    end, _ = run(partial(redesign, build_table(spec)), start, spec.pole)
    assert gathered(end) >= need
    assert end.elapsed_s <= min(steady_s) + 0.5  # information comes every half second
    assert end.elapsed_s < 0.85 * max(steady_s)


def test_the_plan_follows_the_noise():
    spec = make_spec(objective="accuracy", max_time_s=20.0)
    white, wandering = (
        redesign(build_table(spec), at_start(spec, noise=noise))
        for noise in (
            PlanningNoise(white_mps2=0.015),
            PlanningNoise(white_mps2=0.003, wander_mps2=0.03),
        )
    )
    assert len(wandering.segments) > 2 * len(white.segments)


def test_it_keeps_slow_on_gravel_and_swings_slowly_with_a_tank():
    spec = make_spec(objective="accuracy", max_time_s=30.0)
    working, gravel, tank = (
        redesign(build_table(spec), at_start(spec, noise=noise))
        for noise in (KINDS["working"], KINDS["gravel"], replace(KINDS["tank"], tank_hz=0.18))
    )
    assert gravel.distance_m < 0.8 * working.distance_m
    assert len(tank.segments) < 0.7 * len(working.segments)


def test_least_distance_takes_less_road_and_more_time():
    time, distance = (
        run(partial(redesign, build_table(SPECS[name])), at_start(SPECS[name]), 0.979)[0]
        for name in ("time", "distance")
    )
    assert distance.travelled_m < time.travelled_m
    assert distance.elapsed_s > time.elapsed_s


def test_with_little_road_left_it_gathers_what_fits_and_with_none_gives_up():
    spec = SPECS["time"]
    table = build_table(spec)
    assert 16 < redesign(table, at_start(spec, travelled_m=230.0)).distance_m <= 20
    assert redesign(table, at_start(spec, travelled_m=250.0)) is None


def test_failure_gives_none(monkeypatch):
    table, situation = build_table(SPECS["time"]), at_start(SPECS["time"])
    assert redesign(table, replace(situation, speed_mps=math.nan)) is None
    monkeypatch.setattr(redesigning, "refit", lambda *_: 1 / 0)
    assert redesign(table, situation) is None


def any_situation(spec, seed):
    rng = np.random.default_rng(seed)
    elapsed_s = rng.uniform(0, spec.max_time_s)
    brake, push = -rng.uniform(0.1, 1.2), rng.uniform(0.1, 1.5)
    request = rng.choice([brake, push, 0.0, 0.5 * push, 1.3 * brake])
    return at_start(
        spec,
        speed_mps=rng.uniform(spec.speed_min_mps - 0.3, spec.speed_max_mps + 0.3),
        accel_mps2=rng.uniform(1.3 * brake, 1.3 * push),
        request_mps2=float(request),
        held_s=rng.uniform(0, 2),
        elapsed_s=elapsed_s,
        travelled_m=min(rng.uniform(2, 5) * elapsed_s, spec.max_distance_m - 0.5),
        noise=list(KINDS.values())[seed % len(KINDS)],
        needed_information=10 ** rng.uniform(2, 6),
        ahead_s=tuple(rng.uniform(0, 3, rng.integers(5)).tolist()),
        accel_min_mps2=brake,
        accel_max_mps2=push,
        release_speed_min_mps=spec.speed_min_mps + 0.4,
    )


@settings(max_examples=60)
@given(st.sampled_from(list(SPECS)), st.integers(0, 10**6))
def test_from_any_state_a_plan_is_truthful_and_never_makes_matters_worse(name, seed):
    spec = SPECS[name]
    situation = any_situation(spec, seed)
    # Without the guard that turns a failure into None.
    plan = redesigning._redesign(table_for(spec), situation)
    fallback = fallback_plan(spec, situation)
    assert plan or spec.route or fallback.duration_s == 0.01
    for offered in filter(None, (plan, fallback)):
        end, rows = follow(situation, requests_of(offered), spec.pole)
        assert end.travelled_m - situation.travelled_m == pytest.approx(offered.distance_m)
        assert len(rows) * rows[:, 3].var() == pytest.approx(offered.excitation, abs=1e-6)
        assert end.speed_mps == pytest.approx(offered.segments[-1].end_speed_mps)
        assert end.elapsed_s <= spec.max_time_s + 0.011
        assert end.travelled_m <= spec.max_distance_m + 1e-6
        assert situation.accel_min_mps2 <= rows[:, 4].min()
        assert situation.accel_max_mps2 >= rows[:, 4].max()
        coast = rows[:, 2] + LAG_S * rows[:, 3]
        assert not np.any((coast > spec.speed_max_mps + 1e-5) & (rows[:, 4] > 0))
        assert not np.any((coast < spec.speed_min_mps - 1e-5) & (rows[:, 4] < 0))


def test_a_table_of_the_second_format_opens_whole():
    path = Path(__file__).parents[2] / "released" / "2" / "table.json"
    stored, table = json.loads(path.read_text()), load_table(path)
    assert json.loads(json.dumps({"format_version": 2, **asdict(table)})) == stored
