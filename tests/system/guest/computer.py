"""The guest as its user meets it: a shell, the manual, the service and the bus."""

import contextlib
import json
import re
import shlex
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pytest

SHARE = Path("/mnt/share")
HOME = Path("/home/engineer")
CHECKOUT = HOME / "truckagent"
CONFIG = Path("/etc/truckagent/truckagent.toml")
SIMULATED = '[vehicle]\ncalibration = "simulated-truck.toml"\n'
TRUE_MASS_KG = 31_800
OUR_ADDRESS = 0x80
PEDAL_ID = 0x0CFF1080


def sh(command, status=0, timeout_s=600):
    """What a command printed on standard output or, if it is meant to fail, on both streams."""
    done = subprocess.run(
        ["bash", "-c", command],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout_s,
    )
    print(f"$ {command}\n{done.stdout[-4000:]}{done.stderr[-4000:]}", end="")
    assert done.returncode == status, f"{command}: {done.stderr[-1000:]}"
    return done.stdout + done.stderr if status else done.stdout


def by_user(command, user="engineer"):
    """The command as an unprivileged user would run it, in the folder with the clone."""
    become = f"setpriv --reuid {user} --regid {user} --init-groups --reset-env"
    return f"cd {CHECKOUT} && exec {become} bash -c {shlex.quote(command)}"


def documented(command):
    """The command, which docs/start/deployment.md must show word for word, for the virtual bus."""
    manual = re.sub(r"\\\n *", "", (SHARE / "deployment.md").read_text())
    assert command in manual.splitlines(), f"the manual does not show: {command}"
    return re.sub(r"\bcan0\b", "vcan0", command)


def follow(command, status=0):
    return sh(by_user(documented(command)), status)


def wait_for(condition, limit_s=60, every_s=0.2):
    deadline_s = time.monotonic() + limit_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"still not so after {limit_s} s"
        time.sleep(every_s)
    return value


def unit(name):
    return subprocess.getoutput(f"systemctl show --value --property {name} truckagent")


class Line(NamedTuple):
    time_s: float  # on the monotonic clock
    priority: int
    text: str


def journal(since_s=0.0):
    ours = "_SYSTEMD_UNIT=truckagent.service + UNIT=truckagent.service"
    output = subprocess.getoutput(f"journalctl --sync; journalctl --quiet --output json {ours}")
    lines = [
        Line(int(entry["__MONOTONIC_TIMESTAMP"]) / 1e6, int(entry["PRIORITY"]), entry["MESSAGE"])
        for entry in map(json.loads, output.splitlines())
    ]
    return [line for line in lines if line.time_s >= since_s]


def ask(command, **options):
    """Straight over the socket: starting Python for it would take the guest's only processor."""
    with socket.socket(socket.AF_UNIX) as client:
        client.settimeout(30)
        client.connect("/run/truckagent/control.sock")
        client.sendall(json.dumps({"command": command, **options}).encode() + b"\n")
        return json.loads(client.makefile().readline())


def status():
    return ask("status")


def wait_until_settled():
    """The bus is open, and a planner, if there is one, has finished loading."""
    wait_for(lambda: (s := status())["bus"]["open"] and (s["planner"] or {"ready": True})["ready"])


def restart_with(settings, channel="vcan0"):
    """A fresh daemon, with no saved mass, on this configuration."""
    sh("systemctl stop truckagent && rm -f /var/lib/truckagent/state.json")
    CONFIG.write_text(f'[can]\nchannel = "{channel}"\n{settings}')
    sh("systemctl start truckagent")
    wait_until_settled()


@contextlib.contextmanager
def background(command, stop_with=signal.SIGTERM):
    """The command must `exec`, so that the signal reaches it. Leaves its output in `.said`."""
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(["bash", "-c", command], stdin=subprocess.DEVNULL, stdout=output)
        try:
            yield process
        finally:
            process.send_signal(stop_with)
            process.wait(60)
            output.seek(0)
            process.said = output.read()


def wait_for_traffic():
    sh("timeout 60 candump -n 1 vcan0,0CF00400:1FFFFFFF")


@contextlib.contextmanager
def truck(options="", launcher=""):
    """The simulated truck, in its own process. Fills the dictionary with its report at the end."""
    command = documented(
        f"truckagent simulate --interface socketcan --channel vcan0 --mass-kg {TRUE_MASS_KG}"
    )
    report = {}
    # A real truck does not share a processor with the daemon, so this one must never wait for it.
    with background(f"exec nice -n -20 {launcher} {command} --json {options}") as process:
        wait_for_traffic()
        yield report
    report.update(json.loads(process.said))


class Seen(NamedTuple):
    time_s: float  # on the wall clock
    can_id: int
    data: bytes


@contextlib.contextmanager
def candump(filters=f"{OUR_ADDRESS:08X}:000000FF", channel="vcan0"):
    """Fills the list, at the end, with the frames that passed the filters: by default ours."""
    frames = []

    def listeners():
        """But for the daemon's, whose masks ask for 29 bits and which come and go with its link."""
        lines = Path("/proc/net/can/rcvlist_fil").read_text()
        return len(re.findall(r"^ +\w+ +[0-9a-f]+ +[0-7][0-9a-f]{7} ", lines, re.MULTILINE))

    before = listeners()
    with background(f"exec candump -D -L {channel},{filters}") as process:
        wait_for(lambda: listeners() > before)
        yield frames
        time.sleep(0.5)
    for stamp, can_id, data in re.findall(r"\((.+)\) \S+ (\w+)#(\w*)", process.said):
        frames.append(Seen(float(stamp), int(can_id, 16), bytes.fromhex(data)))


@pytest.fixture(scope="session")
def users():
    """The engineer has sudo and a clone. pip's index is a folder, since there is no network."""
    sh("useradd --create-home engineer && useradd --create-home visitor")
    Path("/etc/sudoers.d/engineer").write_text("engineer ALL=(ALL) NOPASSWD: ALL\n")
    sh(f"cp -r {SHARE}/checkout {CHECKOUT} && chown -R engineer: {CHECKOUT}")
    sh(f"cp -r {SHARE}/backend /srv/index && cp {SHARE}/wheels/*.whl /srv/index")
    sh("rm /srv/index/truckagent-*")
    Path("/etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /srv/index\n")


@pytest.fixture(scope="session")
def installed(users):
    said = follow("sudo systemd/install.sh --interface vcan0")
    sh(f"install -m 644 {CHECKOUT}/calibration/simulated-truck.toml /etc/truckagent/")
    return said
