"""From a bare computer to a service that listens."""

import contextlib
import json
import time
from pathlib import Path
from urllib.request import HTTPCookieProcessor, build_opener, urlopen

import pytest
from computer import (
    CONFIG,
    background,
    by_user,
    candump,
    follow,
    journal,
    sh,
    status,
    truck,
    unit,
    wait_for,
)


@pytest.mark.parametrize(
    ("command", "exit_status", "cause"),
    [
        ("systemd/install.sh", 1, "needs root"),
        ("sudo systemd/install.sh --bitrate 250k", 2, "expected bit/s"),
        ("sudo systemd/install.sh --bitrate", 2, "needs a value"),
        ("sudo systemd/install.sh --interface 'can 0'", 2, "such as can0"),
        ("sudo systemd/install.sh --user nobody-here", 2, "no user nobody-here"),
        ("sudo systemd/install.sh --wheels docs", 2, "make wheels"),
        ("sudo systemd/install.sh --bitrat=250000", 2, "unknown option --bitrat"),
    ],
)
def test_a_slip_is_named_and_installs_nothing(users, command, exit_status, cause):
    assert cause in sh(by_user(command), exit_status)
    assert not Path("/opt/truckagent").exists()
    assert not CONFIG.exists()


def test_one_command_gives_a_running_service(installed):
    assert "Installed and running" in installed
    assert (unit("ActiveState"), unit("UnitFileState")) == ("active", "enabled")
    wait_for(lambda: unit("StatusText").startswith("off; no mass"))
    assert "listening on /run/truckagent/control.sock" in sh("journalctl -u truckagent")


def test_systemd_finds_no_fault_in_the_unit(installed):
    assert sh("systemd-analyze verify --recursive-errors=no truckagent.service 2>&1") == ""
    sh("systemd-analyze security --threshold=20 truckagent.service")


def test_it_runs_unprivileged_and_confined(installed):
    pid = unit("MainPID")
    process = dict(
        line.split(":\t") for line in Path(f"/proc/{pid}/status").read_text().splitlines()
    )
    assert process["Uid"].split()[0] == sh("id -u truckagent").strip() != "0"
    assert (int(process["CapBnd"], 16), process["NoNewPrivs"], process["Seccomp"]) == (0, "1", "2")
    assert sh(f"findmnt --task {pid} --noheadings --output VFS-OPTIONS /").startswith("ro,")


def test_only_the_group_reaches_the_daemon(installed):
    assert "off (mode off)" in follow("truckagent status")
    assert 'actuation.mode is "off"' in sh(by_user("truckagent start"), 1)
    sh(by_user("truckagent abort"))
    assert "permission denied" in sh(by_user("truckagent status", user="visitor"), 1)
    assert sh("stat -c '%a %G' /run/truckagent/control.sock") == "660 truckagent\n"


def test_as_installed_it_listens_and_sends_nothing(installed):
    with candump("00000080:000000FF,000000FE:000000FF") as frames:  # our address, and none
        sh("systemctl restart truckagent")
        with truck():
            assert "all there" in follow("truckagent check")
            sh("cansend vcan0 18EAFF21#00EE00")  # everyone, claim your address
            now = status()
    assert now["bus"]["received"] > 1000
    assert now["missing_signals"] == []
    assert (now["bus"]["sent"], frames) == (0, [])


def test_the_uplink_is_off_until_it_is_started_and_then_reaches_the_daemon(installed):
    assert sh("systemctl is-enabled truckagent-uplink", 1) == "disabled\n"
    good = CONFIG.read_text()
    CONFIG.write_text(good + "\n[metrics]\nport = 9780\n")

    def sees_the_daemon():
        with contextlib.suppress(OSError):
            return b"truckagent_up 1" in urlopen("http://127.0.0.1:9780/metrics").read()

    try:
        sh("systemctl start truckagent-uplink")
        wait_for(sees_the_daemon)
        assert "may not start" in sh("runuser -u truckagent-uplink truckagent start 2>&1", 1)
    finally:
        CONFIG.write_text(good)
        sh("systemctl stop truckagent-uplink")


def test_the_page_is_off_until_it_is_started_and_then_opens_by_its_link(installed):
    assert sh("systemctl is-enabled truckagent-web", 1) == "disabled\n"
    good = CONFIG.read_text()
    CONFIG.write_text(good + '\n[web]\nhost = "0.0.0.0"\n')
    try:
        sh("systemctl start truckagent-web")
        wait_for(lambda: "serving on port" in sh("journalctl -u truckagent-web"))
        token = sh("truckagent web --link").splitlines()[0].partition("token=")[2]
        browser = build_opener(HTTPCookieProcessor)
        browser.open(f"http://127.0.0.1:8780/?token={token}")
        assert b'"tickets"' in browser.open("http://127.0.0.1:8780/api/loads").read()
        assert token not in sh("journalctl -u truckagent-web")
        assert "only a guided" in sh("runuser -u truckagent-web truckagent start 2>&1", 1)
    finally:
        CONFIG.write_text(good)
        sh("systemctl stop truckagent-web")


def test_check_names_what_the_bus_lacks(installed):
    with background("exec cangen vcan0 -e -I 18FEF100 -L 8 -D FF0010CCFFFFFFFF -g 100"):
        said = sh(by_user("truckagent check --listen 1 --json 2>/dev/null"), 1)
    lacking = [need["name"] for need in json.loads(said)["missing_signals"]]
    assert "engine torque" in lacking
    assert "road speed" not in lacking


def test_a_bad_configuration_is_named_and_not_retried(installed):
    good, began_s = CONFIG.read_text(), time.monotonic()
    CONFIG.write_text(good.replace('mode = "off"', 'mod = "off"'))
    try:
        sh("systemctl restart truckagent", 1)
        time.sleep(4)
        assert (unit("ActiveState"), unit("ExecMainStatus")) == ("failed", "2")
        assert any("actuation.mod" in line.text for line in journal(began_s))
    finally:
        CONFIG.write_text(good)
        sh("systemctl start truckagent")
