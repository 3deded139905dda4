"""The table, redesign and the fallback, followed by an ideal truck."""

import json
import math
import pickle
import subprocess
import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.design.road.live import at_start, follow, gathered, make_spec, requests_of, run
from truckagent.design import Route
from truckagent.design.road import redesign as redesigning
from truckagent.design.road import tabulate
from truckagent.design.road.fallback import fallback_plan
from truckagent.design.road.redesign import redesign
from truckagent.design.road.table import Reach, load_table, save_table
from truckagent.design.road.tabulate import build_table
from truckagent.errors import InputError

ONE = (Reach(20_000, -0.4, 0.9),)
ROWS = ((1.7, 6.4, -0.4, 0.9), (1.7, 3.5, -0.3, 0.6), (3, 6.4, -0.4, 0.9))
SPECS = {
    "time": make_spec(),
    "distance": make_spec(objective="distance", reaches=ONE),
    "accuracy": make_spec(objective="accuracy", reaches=ONE, max_distance_m=60.0),
    "narrow": make_spec(speed_max_mps=2.7, reaches=(Reach(20_000, -1.2, 1.5),)),
    "road": make_spec(route=Route((0, 30, 60), ROWS), reaches=ONE, max_time_s=30.0),
    "clock": make_spec(route=Route((0, 8, 18), ROWS, True), reaches=ONE, max_time_s=30.0),
}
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


@pytest.mark.parametrize("name", SPECS)
def test_table_entries_are_what_they_say_and_keep_the_limits(name):
    spec = SPECS[name]
    table = build_table(spec)
    assert table.spec == spec
    assert len(table.plans[0]) >= 6
    for plan in table.plans[0]:
        end, rows = follow(at_start(spec), requests_of(plan), spec.pole)
        assert (end.travelled_m, gathered(end)) == pytest.approx((plan.distance_m, plan.excitation))
        assert max(oversteps(spec, rows)) < 1e-8
        assert min(segment.duration_s for segment in plan.segments) >= spec.min_segment_s
        assert plan.duration_s <= spec.max_time_s
        assert plan.distance_m <= spec.max_distance_m


def test_workers_and_progress_do_not_change_the_table(monkeypatch):
    spec = make_spec(excitation=50.0, reaches=(*make_spec().reaches, Reach(9_000, -0.4, 0.9)))
    alone, calls = build_table(spec), []
    monkeypatch.setattr(tabulate, "_solved", {})
    assert build_table(spec, lambda *counts: calls.append(counts), workers=2) == alone
    assert calls == [(0, 2), (1, 2), (2, 2)]  # equal reaches are solved once


def test_a_table_survives_saving_and_pickling(tmp_path):
    table = build_table(SPECS["clock"])
    save_table(table, tmp_path / "table.json")
    assert load_table(tmp_path / "table.json") == table == pickle.loads(pickle.dumps(table))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[:200], "not a profile table"),
        (lambda text: "[1]", "no format_version"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "reads 1"),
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
    once, _ = run(planner, at_start(spec), spec.pole, every=10**6)
    end, rows = run(planner, at_start(spec), spec.pole, every=70)
    speed_over, request_over = oversteps(spec, rows)
    assert speed_over < (0.05 if spec.route else 1e-5)
    assert request_over <= 0
    assert held_s(rows[rows[:, 4] != 0])[:-1].min() >= 0.95 * spec.min_segment_s
    if spec.objective == "accuracy":
        assert gathered(end) >= 0.99 * gathered(once)
    else:
        assert min(gathered(once), gathered(end)) >= spec.excitation
        assert end.elapsed_s <= 1.05 * once.elapsed_s


def test_redesign_is_near_the_unconstrained_optimum():
    # The optimiser reaches 12.20 s and 37.16 m where the coast speed may leave the window.
    assert redesign(build_table(SPECS["time"]), at_start(SPECS["time"])).duration_s < 12.4
    spec = SPECS["distance"]
    assert redesign(build_table(spec), at_start(spec)).distance_m < 39.3


def test_a_need_far_beyond_the_table_repeats_its_best_cycle():
    spec = replace(SPECS["distance"], excitation=250.0, max_time_s=100.0, max_distance_m=300.0)
    situation = at_start(spec, needed_excitation=2500.0)
    plan = redesign(build_table(spec), situation)
    assert plan.excitation >= 2500
    assert plan.distance_m < 0.9 * fallback_plan(spec, situation).distance_m


def test_with_little_road_left_it_gathers_what_fits_and_with_none_gives_up():
    spec = SPECS["time"]
    table = build_table(spec)
    plan = redesign(table, at_start(spec, travelled_m=230.0))
    assert 19 < plan.distance_m <= 20
    assert 180 < plan.excitation < spec.excitation
    assert redesign(table, at_start(spec, travelled_m=250.0)) is None


@pytest.mark.parametrize("speed_mps", [1.7, 2.19, 5.0])
def test_with_no_need_left_it_only_reaches_the_release_speed(speed_mps):
    spec = SPECS["time"]
    situation = at_start(spec, needed_excitation=0, speed_mps=speed_mps, release_speed_min_mps=2.4)
    plan = redesign(build_table(spec), situation)
    end, _ = follow(situation, requests_of(plan), spec.pole)
    assert end.speed_mps + LAG_S * end.accel_mps2 >= 2.39
    assert 0 < plan.duration_s <= spec.min_segment_s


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
        samples=round(100 * elapsed_s) + 1,
        accel_square_sum=20 * elapsed_s,
        needed_excitation=20 * elapsed_s + 10 ** rng.uniform(-1, 4),
        accel_min_mps2=brake,
        accel_max_mps2=push,
        release_speed_min_mps=spec.speed_min_mps + 0.4,
    )


@settings(max_examples=150)
@given(st.sampled_from(list(SPECS)), st.integers(0, 10**6))
def test_from_any_state_a_plan_is_truthful_and_never_makes_matters_worse(name, seed):
    spec = SPECS[name]
    situation = any_situation(spec, seed)
    # Without the guard that turns a failure into None.
    plan = redesigning._redesign(build_table(spec), situation)
    fallback = fallback_plan(spec, situation)
    assert plan or spec.route or fallback.duration_s == 0.01
    for offered in filter(None, (plan, fallback)):
        end, rows = follow(situation, requests_of(offered), spec.pole)
        assert end.travelled_m - situation.travelled_m == pytest.approx(offered.distance_m)
        assert gathered(end) == pytest.approx(offered.excitation)
        assert end.speed_mps == pytest.approx(offered.segments[-1].end_speed_mps)
        assert end.elapsed_s <= spec.max_time_s + 0.011
        assert end.travelled_m <= spec.max_distance_m + 1e-6
        assert situation.accel_min_mps2 <= rows[:, 4].min()
        assert situation.accel_max_mps2 >= rows[:, 4].max()
        coast = rows[:, 2] + LAG_S * rows[:, 3]
        assert not np.any((coast > spec.speed_max_mps + 1e-5) & (rows[:, 4] > 0))
        assert not np.any((coast < spec.speed_min_mps - 1e-5) & (rows[:, 4] < 0))
