"""The image's daemon on the host's CAN interface, by the manual's commands, with podman."""

import re
import subprocess
import time

import pytest
from computer import (
    CONFIG,
    PEDAL_ID,
    SHARE,
    SIMULATED,
    TRUE_MASS_KG,
    candump,
    documented,
    sh,
    truck,
    wait_for,
)
from realtime import in_real_time

RUN = (
    "docker run -d --name truckagent --network host --restart unless-stopped --read-only "
    "--cap-drop all --tmpfs /run/truckagent:mode=1777 -v /etc/truckagent:/etc/truckagent:ro "
    "-v truckagent:/var/lib/truckagent truckagent run"
)
ON_THE_BUS = "podman run --rm --network host --no-healthcheck"


def follow(command, prefix="", status=0):
    return sh(prefix + documented(command).replace("docker", "podman", 1), status)


@pytest.fixture(scope="module", autouse=True)
def image():
    sh("modprobe -a overlay can-raw && ip link add vcan0 type vcan && ip link set vcan0 up")
    sh(f"podman load --quiet --input {SHARE}/image.tar")
    CONFIG.parent.mkdir()
    CONFIG.write_text(f'[can]\nchannel = "vcan0"\n{SIMULATED}[actuation]\nmode = "pedal"\n')
    sh(f"install -m 644 {SHARE}/simulated-truck.toml {CONFIG.parent}")


def start_daemon():
    sh("podman rm --force --ignore truckagent && podman volume rm --force truckagent")
    follow(RUN, prefix="nice -n -10 ")  # the guest's one processor also runs podman
    wait_for(lambda: "is open" in subprocess.getoutput("podman logs truckagent"), every_s=2)


def test_it_runs_unprivileged_and_its_health_follows_the_daemon():
    start_daemon()
    assert sh("podman exec truckagent id -u") == "10001\n"
    assert "ready (mode pedal)" in follow("docker exec truckagent truckagent status")
    sh("podman healthcheck run truckagent")
    sh("podman kill --signal STOP truckagent")
    assert "unhealthy" in sh("podman healthcheck run truckagent", 1)
    sh("podman kill --signal CONT truckagent")


@in_real_time
def test_it_weighs_the_truck_on_the_hosts_bus_and_stops_cleanly():
    start_daemon()
    with truck(launcher=ON_THE_BUS) as report, candump() as frames:
        time.sleep(8)
        said = follow("docker exec -it truckagent truckagent start --wait")
    mass_kg = float(re.search(r"([\d,]+) kg", said)[1].replace(",", ""))
    assert mass_kg == pytest.approx(TRUE_MASS_KG, rel=0.039)
    assert "Recorded in /var/lib/truckagent/runs/" in said
    assert sum(frame.can_id == PEDAL_ID for frame in frames) > 300
    assert (report["bad_frames"], report["timeouts"]) == (0, 0)
    follow("docker stop truckagent")
    assert sh("podman inspect --type container --format '{{.State.ExitCode}}' truckagent") == "0\n"
