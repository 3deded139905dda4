"""The rest of the manual: record, calibrate, make the table, and weigh."""

import json
import re
import signal
import time

import pytest
from computer import (
    CHECKOUT,
    CONFIG,
    PEDAL_ID,
    SIMULATED,
    TRUE_MASS_KG,
    background,
    by_user,
    candump,
    documented,
    follow,
    restart_with,
    sh,
    status,
    truck,
    unit,
    wait_for,
    wait_until_settled,
)
from realtime import in_real_time

DRIVE_S = 100


def weigh(command):
    """Returns what the command printed, once the truck has been let go in good order."""
    with truck() as report:
        wait_for(lambda: not (now := status())["missing_signals"] and now["address"])
        time.sleep(3)
        said = sh(by_user(command))
        time.sleep(0.5)
    assert (report["bad_frames"], report["timeouts"]) == (0, 0)
    assert report["releases"] >= 1
    return said


def assert_weighed(result, true_mass_kg=TRUE_MASS_KG):
    assert result["status"] == "valid"
    assert result["mass_kg"] == pytest.approx(true_mass_kg, rel=0.039)


@pytest.fixture(scope="module")
def calibrated(installed):
    recorder = by_user("exec " + documented("candump -L can0 > light.log"))
    with background(recorder, signal.SIGINT), truck("--drive calibration --mass-kg 15000 --seed 0"):
        time.sleep(DRIVE_S)
    # A second drive in real time would show nothing new.
    documented("candump -L can0 > heavy.log")
    heavy = f"--drive calibration --mass-kg 38000 --seed 1 --duration-s {DRIVE_S}"
    sh(by_user(f"truckagent simulate --log heavy.log {heavy}"))
    follow("truckagent calibrate --log light.log 15000 --log heavy.log 38000 --output truck.toml")
    follow("sudo install -m 644 truck.toml /etc/truckagent/")
    text = CONFIG.read_text().replace("# calibration =", "calibration =")
    CONFIG.write_text(text.replace('mode = "off"', 'mode = "pedal"'))
    assert "built in" in follow("sudo truckagent table")
    assert "/etc/truckagent/truck.table.json" in follow("truckagent check")


@in_real_time
def test_the_first_run_weighs_the_truck(calibrated):
    sh("systemctl stop truckagent && rm -f /var/lib/truckagent/state.json")
    follow("sudo systemctl restart truckagent")
    wait_until_settled()
    with candump() as frames:
        said = weigh(documented("truckagent start --wait"))
    now = status()
    assert_weighed(now["last_run"])
    assert now["planner"]["restarts"] == 0
    wait_for(lambda: re.fullmatch(r"ready; \d+ kg, valid", unit("StatusText")))

    commands = [frame for frame in frames if frame.can_id == PEDAL_ID]
    in_control = [frame for frame in commands if frame.data[2] == 0xFD]
    assert len(in_control) == pytest.approx(100 * now["last_run"]["time_s"], rel=0.2)
    assert commands[: len(in_control)] == in_control
    assert commands[-1].data[:3] == b"\x00\x00\xfc"

    recording = re.search(r"Recorded in (\S+)", said)[1]
    again = sh(by_user(f"truckagent estimate {recording} --calibration truck.toml --json"))
    assert json.loads(again)["mass_kg"] == pytest.approx(now["last_run"]["mass_kg"], rel=1e-3)


@in_real_time
def test_tsc1_weighs_the_truck_and_the_confined_planner_redesigns(installed):
    restart_with(SIMULATED + '[actuation]\nmode = "tsc1"\n')
    assert_weighed(json.loads(weigh("truckagent start --wait --json")))
    planner = status()["planner"]
    assert planner["redesigns"] >= 1
    assert planner["restarts"] == 0
    # Not `ps`, which shows no nice value for a process of the idle class.
    assert int(sh(f"cat /proc/{planner['pid']}/stat").rpartition(")")[2].split()[16]) > 0


def test_canplayer_replays_a_recording_into_the_daemon(installed):
    restart_with("filter = false\n" + SIMULATED)
    sh(
        by_user(
            "truckagent simulate --log drive.log --mass-kg 27000 --drive manoeuvre --duration-s 25"
        )
    )
    sh(f"nice -n -20 canplayer -I {CHECKOUT}/drive.log vcan0=sim0")
    time.sleep(1)
    now = status()
    assert now["bus"]["received"] == (CHECKOUT / "drive.log").read_text().count("\n")
    assert now["mass_kg"] == pytest.approx(27_000, rel=0.039)
    assert now["interval_kg"][0] < 27_000 < now["interval_kg"][1]
