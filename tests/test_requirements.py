"""The oldest releases that pyproject.toml admits can do what we ask of them."""

import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from truckagent.design.linear import Program

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LINES = sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"])
REQUIRED = {one.name: one.specifier for one in map(Requirement, LINES)}


@pytest.mark.parametrize(
    ("name", "too_old"),
    [
        ("python-can", "4.5.0"),  # drops socketcand's error frames
        ("asammdf", "8.0.1"),  # does not install beside NumPy 2
        ("highspy", "1.10.0"),  # lacks an option of the redesign
    ],
)
def test_a_release_that_is_too_old_is_not_admitted(name, too_old):
    assert too_old not in REQUIRED[name]


def test_the_pinned_releases_are_admitted():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if "==" in line and not line.startswith("#"))
    assert not [name for name in pins.keys() & REQUIRED.keys() if pins[name] not in REQUIRED[name]]


def test_an_option_that_highs_does_not_know_is_an_error():
    program = Program()
    program.row(0, 1, (program.columns(1, 0, 1), 1))
    with pytest.raises(ValueError, match="no_such_option"):
        program.solve(no_such_option=1)
