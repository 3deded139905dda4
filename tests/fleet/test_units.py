"""What install.sh does about a state folder elsewhere. tests/system runs it whole."""

import shutil
import subprocess
from pathlib import Path

import pytest

SYSTEMD = Path(__file__).parents[2] / "systemd"


def install(state, units, steps):
    script = f'source "$1"; state=$2 UNITS=$3; {steps}'
    command = ["bash", "-c", script, "test", SYSTEMD / "install.sh", state, units]
    return subprocess.run(command, capture_output=True, text=True)


def test_each_unit_may_write_its_own_part_of_a_state_folder_elsewhere(tmp_path):
    assert install("/data/our trucks", tmp_path, "check_state_dir; allow_state_dir").returncode == 0
    for unit, part in (("", ""), ("-uplink", "/uplink"), ("-web", "/web")):
        text = (tmp_path / f"truckagent{unit}.service.d/state-dir.conf").read_text()
        assert f'\nReadWritePaths="/data/our trucks{part}"\n' in text
    if shutil.which("systemd-analyze"):
        unit = shutil.copy(SYSTEMD / "truckagent-uplink.service", tmp_path)
        verdict = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True)
        assert b"state-dir.conf" not in verdict.stderr
    assert install("", tmp_path, "check_state_dir; allow_state_dir").returncode == 0
    assert not list(tmp_path.glob("*/*.conf"))


@pytest.mark.parametrize(
    ("state", "words"),
    [("/home/pi/state", "hidden from"), ("/data/100%", "a % in it"), ("/usr", "holds files")],
)
def test_a_state_folder_that_cannot_work_is_named_and_left_alone(tmp_path, state, words):
    done = install(state, tmp_path, "check_state_dir; allow_state_dir")
    assert words in done.stderr and not list(tmp_path.iterdir())
