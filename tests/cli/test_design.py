import json
import signal

import numpy as np
import pytest

from tests.design.oracle import drive
from truckagent.design import Problem, design, read_route


@pytest.fixture
def run(cli):
    return lambda options: cli("design", *options.split())


def test_a_noise_changes_the_criterion_and_excludes_the_papers_options(run):
    code, out, _ = run("--noise white_mps2=0.01,wander_mps2=0.02 --relative-error 0.03 --json")
    result = json.loads(out)
    assert (code, result["noise"]["wander_mps2"], result["target_excitation"]) == (0, 0.02, None)
    assert 0.027 < result["relative_error"] <= 0.03
    for options in ("--noise working --paper", "--noise calm --method sdp", "--noise pink"):
        code, _, err = run(options)
        assert (code, "noise" in err) == (2, True)


@pytest.mark.parametrize("target", ["--excitation 120", "--noise working --relative-error 0.04"])
def test_stealth_keeps_its_band_loses_no_time_and_ends_at_its_reference(run, tmp_path, target):
    code, out, _ = run(
        f"--objective stealth --reference-mps 15 --band-mps 0.5 {target} --csv p.csv --json"
    )
    result, table = json.loads(out), np.genfromtxt(tmp_path / "p.csv", delimiter=",", names=True)
    accel_mps2, off_mps = table["accel_mps2"], table["speed_mps"] - 15
    assert (code, result["objective"], result["time_s"]) == (0, "stealth", table["time_s"][-1])
    assert np.abs(off_mps).max() == pytest.approx(result["cost"]["speed_strayed_mps"], abs=1e-3)
    assert np.abs(off_mps).max() <= 0.5
    assert np.abs([off_mps[0], off_mps.mean(), off_mps[-1], accel_mps2[-1]]).max() < 0.01
    assert np.abs(np.diff(accel_mps2)).max() <= 0.8 * 0.01
    assert -0.2 <= accel_mps2.min() < accel_mps2.max() <= 0.5
    excitation = np.sum((accel_mps2 - accel_mps2.mean()) ** 2)
    assert result["relative_error"] <= 0.04 if result["noise"] else 120 <= excitation < 180


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("--objective stealth", 2, "needs --reference-mps"),
        ("--objective stealth --reference-mps nan", 2, "--band-mps < --reference-mps"),
        ("--objective stealth --reference-mps 9 --speed 1 2", 2, "none of --speed"),
        ("--objective stealth --reference-mps 9 --accel 0 0.5", 2, "must be below 0"),
        ("--band-mps 1", 2, "go with --objective stealth"),
        ("--objective stealth --reference-mps 9 --max-time 9", 1, "no profile within 9 s"),
    ],
)
def test_what_stealth_refuses(run, options, code, words):
    found, _, err = run(options)
    assert (found, words in err) == (code, True)


def test_the_csv_is_the_profile_that_the_json_describes(run, tmp_path):
    (tmp_path / "route.csv").write_text(
        "time_s,speed_min_mps,speed_max_mps,accel_min_mps2,accel_max_mps2\n"
        "0,1,8,-0.8,1.2\n2,1,3,-0.5,1.2\n"
    )
    code, out, _ = run(
        "--relative-error 0.06 --confidence 0.95 --route route.csv --csv p.csv --json"
    )
    result = json.loads(out)
    table = np.genfromtxt(tmp_path / "p.csv", delimiter=",", names=True)
    problem = Problem(route=read_route(tmp_path / "route.csv"), excitation=0.38414 / 0.06**2)
    *outcome, broken = drive(problem, table["request_mps2"].tolist())
    assert (code, broken) == (0, set())
    assert table.dtype.names == ("time_s", "request_mps2", "accel_mps2", "speed_mps", "distance_m")
    assert table["time_s"][0] == 0.01
    assert table["request_mps2"].max() == 1.2  # the route replaces the default limits
    assert outcome == pytest.approx([result[key] for key in ("time_s", "distance_m", "excitation")])
    assert outcome[:2] == pytest.approx([table["time_s"][-1], table["distance_m"][-1]])
    assert 0.059 < result["relative_error"] <= 0.06


def test_the_summary_and_the_plot(run, tmp_path):
    code, out, _ = run("--objective accuracy --max-time 2 --method global --grid 1 --plot p.png")
    assert code == 0
    assert "time        2.00 s" in out
    assert "proven for a 1 s grid" in out
    assert "+0.900" in out
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_an_impossible_request_exits_1_with_json_and_writes_nothing(run, tmp_path):
    code, out, err = run("--excitation 60 --max-distance 2 --csv p.csv --json")
    result = json.loads(out)
    assert (code, result["status"], result["binding"]) == (1, "infeasible", "max_distance")
    assert f"needs at least {result['enough']['max_distance_m']:g} m" in err
    assert not list(tmp_path.iterdir())


def test_the_csv_replaces_a_profile_but_no_other_file(run, tmp_path):
    (tmp_path / "truck.toml").write_text("format_version = 1\n")
    code, _, err = run("--excitation 60 --csv truck.toml")
    assert (code, (tmp_path / "truck.toml").read_text()) == (2, "format_version = 1\n")
    assert "another kind" in err
    assert [run("--excitation 60 --csv profile")[0] for _ in range(2)] == [0, 0]


def test_ctrl_c_does_not_wait_for_the_solver(run, monkeypatch):
    handlers = []

    def watched(*arguments, **options):
        handlers.append(signal.getsignal(signal.SIGINT))
        return design(*arguments, **options)

    monkeypatch.setattr("truckagent.design.desk.solve.design", watched)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    run("--excitation 60")
    handlers.append(signal.signal(signal.SIGINT, before))
    assert handlers == [signal.SIG_DFL, signal.default_int_handler]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--excitation 600 --relative-error 0.04", "not both"),
        ("--relative-error 3.9", "as in 0.039"),
        ("--confidence 99", "as in 0.99"),
        ("--speed 1 nan", "finite"),
        ("--max-time 1e9", "600 s"),
        ("--route missing.csv", "missing.csv"),
        ("--route r.csv --csv ./r.csv", "is one of the inputs"),
        ("--csv nowhere/p.csv", "folder does not exist"),
        ("--plot p.doc", ".png"),
        ("--method global --grid 0.015", "whole number"),
        ("--time-limit 0", "time limit"),
    ],
)
def test_wrong_usage_exits_2(run, options, words):
    code, out, err = run(options)
    assert (code, out) == (2, "")
    assert words in err
