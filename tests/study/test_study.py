import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.released.test_offered import keys
from truckagent.cli import study as cli
from truckagent.cli._app import make_app
from truckagent.design import Profile
from truckagent.errors import InputError, TruckagentError
from truckagent.study import numerical, paper, runner
from truckagent.study.findings import Study
from truckagent.study.report import study_page


def invoke(*arguments):
    app = make_app()
    app.command("study")(cli.command)
    return CliRunner().invoke(app, ["study", *map(str, arguments)])


def rows(study, section, table):
    return study.to_json()["sections"][section]["tables"][table]


def test_figures_depend_on_neither_workers_nor_the_other_sections(study):
    options = ["--runs", "1", "--workers", "2", "--section", "adaptive", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "truckagent", "study", *options], capture_output=True, check=True
    )
    expected = study.to_json()
    expected["sections"] = {"adaptive": expected["sections"]["adaptive"]}
    assert json.loads(done.stdout) == expected


def test_printed_figures_are_marked_real_and_ours_simulated(study):
    real, *simulated = rows(study, "published", "cases")[:3]
    assert (real["truck"], real["rmse_kg"], real["time_s"]) == ("real", 936, 10)
    assert [(row["method"], row["truck"]) for row in simulated] == [
        ("paper's", "simulated"),
        ("ours", "simulated"),
    ]
    assert all(row["met_pct"] == 100 and row["rmse_pct"] < 10 for row in simulated)


def test_every_estimator_weighs_every_run(study):
    for table in ("paper", "ours"):
        found = rows(study, "estimators", table)
        assert [row["runs"] for row in found] == [4] * 7
        assert len({row["rmse_pct"] for row in found}) == 7


def test_a_plan_for_the_wrong_mass_is_too_hard_or_too_soft(study):
    found = rows(study, "adaptive", "driving")
    peaks = {(row["mass_kg"], row["driving"]): row["peak_mps2"] for row in found}
    assert peaks[15_500, "fixed, for 31.8 t"] > 1.3
    assert peaks[31_800, "fixed, for 15.5 t"] < 0.65
    assert peaks[15_500, "fixed, for 15.5 t"] == pytest.approx(0.9, abs=0.15)
    assert peaks[31_800, "fixed, for 31.8 t"] == pytest.approx(0.9, abs=0.15)


def made_up_designs(time_s, distance_m):
    """Stand-ins for the solver, with `distance_m` a function of the problem."""

    def profile(problem):
        travelled_m = np.linspace(0, distance_m(problem), round(100 * time_s))
        return Profile(travelled_m, travelled_m, travelled_m, travelled_m, 600.0, 0.0)

    return {problem: profile(problem) for problem in runner._problems({"examples", "gap"})}


def test_examples_are_judged_by_what_the_designer_finds():
    claims = numerical.examples(made_up_designs(17.3, lambda problem: 50.0)).claims
    # Against 23 s, 46.3 m, 17 s, 53.6 m and 13 s, and then a gap that does not grow.
    assert [claim.holds for claim in claims] == [True, False, None, True, False, False]


def test_the_gap_is_judged_by_what_the_designer_finds():
    section = numerical.gap(made_up_designs(20, lambda p: 40 + bool(p.route) * p.speed_mps[1]))
    assert [claim.holds for claim in section.claims] == [True, False]
    # The difference of the two distances that the theorem states.
    by_time_m = 6 / (0.9 * 0.23) * (1.1 + 5.3 / 2)
    by_distance_m = 6 * 1.1 / (0.23 * 0.9) - 5.3 * 1.1 / 0.23 + (6.4**2 - 1.1**2) / 1.8
    assert section.tables[0].rows[-1]["theorem_gap_m"] == pytest.approx(by_time_m - by_distance_m)


def test_the_report_puts_what_was_not_reproduced_first():
    profiles = made_up_designs(paper.SMALL.least_time_s + 2, lambda problem: 40.0)
    html = study_page(Study(1, 0, [], {"examples": numerical.examples(profiles)})).html()
    assert html.index("Not reproduced: On the small range") < html.index("The numerical examples")


def test_the_terminal_and_the_report_show_every_figure(study, monkeypatch, tmp_path):
    monkeypatch.setattr(runner, "run_study", lambda *arguments: study)
    monkeypatch.setenv("COLUMNS", "40")
    result = invoke("--report", tmp_path / "study.html")
    assert result.exit_code == 0
    html = (tmp_path / "study.html").read_text(encoding="utf-8")
    lines = {" ".join(line.split()) for line in result.stdout.splitlines()}
    for section in study.sections.values():
        for cells in (cells for table in section.tables for cells in table.cells()):
            assert " ".join(cells) in lines
            assert f">{cells[-1]}<" in html
    assert html.count("<svg") >= sum(len(section.charts) for section in study.sections.values())


def test_the_command_offers_every_section():
    assert tuple(cli.SectionName) == runner.SECTIONS


@pytest.mark.parametrize(
    "options", [("--runs", 0), ("--workers", 0), ("--seed", -1), ("--section", "all")]
)
def test_wrong_usage(options):
    assert invoke(*options).exit_code == 2


@pytest.mark.parametrize("name", [".", "missing/study.html", "x" * 300])
def test_a_report_that_cannot_be_written_is_refused_first(name, monkeypatch, tmp_path):
    monkeypatch.setattr(runner, "run_study", lambda *arguments: pytest.fail("it ran"))
    assert isinstance(invoke("--report", tmp_path / name).exception, InputError)


def test_a_failed_study_still_prints_json(monkeypatch):
    def fail(*arguments):
        raise TruckagentError("no truck")

    monkeypatch.setattr(runner, "make_member", fail)
    result = invoke("--json", "--section", "designs", "--workers", 1)
    assert isinstance(result.exception, TruckagentError)
    assert json.loads(result.stdout)["reason"] == "no truck"


def test_the_json_has_every_key_and_row_that_release_2a14da0_wrote(study):
    released = json.loads((Path(__file__).parents[1] / "released/2/study.json").read_text())
    now = study.to_json()
    assert keys(released) - keys(now) == set()
    for name, section in released["sections"].items():
        for table, table_rows in section["tables"].items():
            assert len(now["sections"][name]["tables"][table]) >= len(table_rows)
