"""What all commands share."""

import subprocess
import sys
from pathlib import Path

import pytest

TRUCKAGENT = [sys.executable, "-m", "truckagent"]


def test_no_summary_in_the_list_of_commands_is_cut_short(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    listed = subprocess.check_output([*TRUCKAGENT, "--help"], text=True).split("Commands:")[1]
    assert "..." not in listed


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_output_to_a_full_disk_is_an_error_of_one_line(tmp_path, form):
    (tmp_path / "agent.toml").touch()
    check = [*TRUCKAGENT, "check", "--config", tmp_path / "agent.toml", "--listen", "0", *form]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(check, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 1
    assert done.stderr == "truckagent: cannot write the output: No space left on device\n"
