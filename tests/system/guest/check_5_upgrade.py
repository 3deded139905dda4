"""Upgrading with no network, other adapters than vcan, and removing."""

import fcntl
import os
import pty
import socket
import struct
import termios
import threading
from pathlib import Path

import pytest
from computer import (
    CHECKOUT,
    CONFIG,
    SHARE,
    SIMULATED,
    by_user,
    follow,
    restart_with,
    sh,
    status,
    unit,
    wait_for,
)

pytestmark = pytest.mark.usefixtures("installed")

WHEELS = CHECKOUT / "wheels-aarch64"  # the manual's name for it; these are the host's kind
KEPT = "cat /etc/truckagent/* /var/lib/truckagent/runs/* | md5sum"
N_SLCAN = 17


def releases():
    return list(Path("/opt/truckagent").glob("release-*"))


@pytest.fixture(scope="module", autouse=True)
def offline(installed):
    """Nothing but python3: no index, and no pip."""
    sh("rm /etc/pip.conf && dpkg --remove python3-venv python3.11-venv")
    sh(f"cp -r {SHARE}/wheels {WHEELS}")
    sh("mkdir -p /var/lib/truckagent/runs && echo kept >/var/lib/truckagent/runs/notes.txt")
    restart_with(SIMULATED)


def test_a_failed_upgrade_leaves_the_service_running():
    before = (unit("MainPID"), releases())
    sh(f"cp -r {WHEELS} /tmp/incomplete && rm /tmp/incomplete/highspy-*")
    assert "highspy" in sh("/tmp/incomplete/install.sh", 1)
    assert (unit("MainPID"), releases()) == before


def test_an_upgrade_from_wheels_keeps_the_users_files():
    kept, old = sh(KEPT), releases()
    follow("sudo wheels-aarch64/install.sh")
    (new,) = releases()
    assert [new] != old
    assert str(new) in Path(f"/proc/{unit('MainPID')}/cmdline").read_text()
    assert sh(KEPT) == kept
    assert status()["calibrated"]


@pytest.fixture
def adapter():
    """can0 from the kernel's slcan driver. The test is the adapter at the serial line's far end."""
    sh("modprobe slcan")
    far_end, line = pty.openpty()
    heard = bytearray()

    def listen():
        while True:
            heard.extend(os.read(far_end, 100))

    threading.Thread(target=listen, daemon=True).start()
    fcntl.ioctl(line, termios.TIOCSETD, struct.pack("i", N_SLCAN))
    return far_end, heard


def test_the_bit_rate_reaches_a_real_driver(adapter):
    far_end, heard = adapter
    sh("ip link set can0 txqueuelen 1000")
    CONFIG.write_text(CONFIG.read_text().replace("vcan0", "can0"))
    said = sh(by_user("sudo wheels-aarch64/install.sh --bitrate 500000"))
    assert "cannot restart by itself after bus-off" in said
    link = sh("ip -details link show can0")
    assert "bitrate 500000" in link
    assert "qlen 10\n" in link
    assert unit("BindsTo") == "sys-subsystem-net-devices-can0.device"
    wait_for(lambda: status()["bus"]["open"])
    os.write(far_end, b"T0CF004008F07DA0803E00FFFF\r")
    wait_for(lambda: status()["bus"]["received"] == 1)
    assert b"S6\r" in heard  # 500 kbit/s
    assert b"T" not in heard  # no frame was sent


def test_an_adapter_over_tcp_works_once_the_confinement_is_opened():
    server = socket.create_server(("127.0.0.1", 29536))
    server.settimeout(60)
    CONFIG.write_text(
        '[can]\ninterface = "socketcand"\n[can.options]\nhost = "127.0.0.1"\nport = 29536\n'
    )
    sh(by_user("sudo wheels-aarch64/install.sh"))
    assert (unit("BindsTo"), unit("WantedBy")) == ("", "multi-user.target")
    wait_for(lambda: "Address family not supported" in (status()["bus"]["problem"] or ""))

    drop_in = Path("/etc/systemd/system/truckagent.service.d/override.conf")
    drop_in.parent.mkdir()
    drop_in.write_text("[Service]\nRestrictAddressFamilies=AF_INET\nIPAddressAllow=127.0.0.1\n")
    sh("systemctl daemon-reload && systemctl restart truckagent")
    with server, server.accept()[0] as daemon:
        daemon.sendall(b"< hi >")
        for request in (b"< open can0 >", b"< rawmode >"):
            assert daemon.recv(100) == request
            daemon.sendall(b"< ok >")
        wait_for(lambda: status()["bus"]["open"])
        daemon.sendall(b"< frame 0CF00400 1.000000 F07DA0803E00FFFF >")
        wait_for(lambda: status()["bus"]["received"] == 1)


def test_removing_keeps_the_users_files_unless_told_to_purge():
    kept = sh(KEPT)
    follow("sudo /opt/truckagent/uninstall.sh")
    assert sh(KEPT) == kept
    assert unit("LoadState") == "not-found"
    sh("pgrep -u truckagent", 1)
    sh(by_user("sudo systemd/uninstall.sh --purge"))
    assert sh("find /etc /opt /run /usr/local /var/lib -name '*truckagent*'") == ""
    sh("getent group truckagent", 2)
