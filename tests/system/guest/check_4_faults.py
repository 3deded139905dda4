"""What happens to the truck when the daemon, the unit or the interface fails in mid-run."""

import fcntl
import math
import os
import signal
import socket
import struct
import time

import pytest
from computer import (
    OUR_ADDRESS,
    PEDAL_ID,
    SIMULATED,
    ask,
    background,
    candump,
    journal,
    restart_with,
    sh,
    status,
    truck,
    unit,
    wait_for,
    wait_for_traffic,
    wait_until_settled,
)
from realtime import in_real_time, start_run

pytestmark = pytest.mark.usefixtures("installed")

PEDAL_MODE = SIMULATED + '[actuation]\nmode = "pedal"\n'
CONTROL, RELEASE = 0xFD, 0xFC
WARNING = 4
SIOCSIFFLAGS = 0x8914
# The watchdog's 3 s, less the 0.75 s between its feeds and a late tick. It sends SIGCONT after its
# SIGABRT, so a frozen daemon may live just long enough to send its release.
THAWED_S = 2.1


def pedal_frames(frames, kind):
    return [frame for frame in frames if frame.can_id == PEDAL_ID and frame.data[2] == kind]


def logged(text, since_s):
    return [line for line in journal(since_s) if text in line.text]


def take_link_down():
    """Starting `ip` for this can stall the guest, and so end the run for another reason."""
    with socket.socket(socket.AF_UNIX) as any_socket:
        fcntl.ioctl(any_socket, SIOCSIFFLAGS, struct.pack("16sH22x", b"vcan0", 0))


def assert_back_but_disarmed():
    wait_until_settled()
    wait_for(lambda: status()["address"] == OUR_ADDRESS)
    time.sleep(2)
    assert status()["state"] == "ready"


@pytest.mark.parametrize(
    ("blow", "silent_s", "systemd_says"),
    [(signal.SIGSTOP, THAWED_S, "Watchdog timeout"), (signal.SIGKILL, math.inf, "status=9/KILL")],
    ids=["frozen", "killed"],
)
@in_real_time
def test_a_dead_daemon_falls_silent_and_comes_back_disarmed(blow, silent_s, systemd_says):
    restart_with(PEDAL_MODE)
    pid, planner_pid, began_s = unit("MainPID"), status()["planner"]["pid"], time.monotonic()
    with truck() as report, candump() as frames:
        start_run()
        os.kill(int(pid), blow)
        struck_s = time.time()
        wait_for(lambda: unit("MainPID") != pid and unit("SubState") == "running", 90, 1)
        assert_back_but_disarmed()
    commands = pedal_frames(frames, CONTROL)
    assert len(commands) > 50
    assert commands[-1].time_s < struck_s + 0.02
    assert [one for one in pedal_frames(frames, RELEASE) if one.time_s < struck_s + silent_s] == []
    assert report["timeouts"] == 1  # the gateway let go by itself
    assert logged(systemd_says, began_s)
    sh(f"test ! -e /proc/{planner_pid}")


@in_real_time
def test_stopping_the_unit_releases_the_truck():
    restart_with(PEDAL_MODE)
    began_s = time.monotonic()
    with truck() as report, candump() as frames:
        start_run()
        sh("systemctl stop truckagent")
    assert pedal_frames(frames, CONTROL)[-1].time_s < pedal_frames(frames, RELEASE)[0].time_s
    assert (report["timeouts"], report["bad_frames"]) == (0, 0)
    assert (unit("ActiveState"), unit("Result")) == ("inactive", "success")
    assert [line.priority for line in logged("the service is stopping", began_s)] == [WARNING]


@in_real_time
def test_it_recovers_when_the_interface_goes_down_and_up():
    restart_with(PEDAL_MODE)
    pid = unit("MainPID")
    simulate = "exec nice -n -20 truckagent simulate --interface socketcan --channel vcan0"
    with background(simulate):  # it loses its bus too, and ends
        wait_for_traffic()
        start_run()
        take_link_down()
        try:
            wait_for(lambda: "is down" in unit("StatusText"))
            assert status()["last_run"]["end_reason"] == "send_error"
            assert not ask("start")["accepted"]
        except AssertionError:
            sh("ip link set vcan0 up")
            raise
    with candump() as frames:
        sh("ip link set vcan0 up")
        with truck():
            assert_back_but_disarmed()
            restarted_s = time.time()
            start_run()
            assert ask("abort")["aborted"]
    assert frames[0].can_id == 0x18EEFF80  # it claims its address before anything else
    assert pedal_frames(frames, CONTROL)[0].time_s > restarted_s
    assert unit("MainPID") == pid


def test_the_unit_follows_the_adapter():
    restart_with(PEDAL_MODE)
    sh("ip link delete vcan0")
    try:
        wait_for(lambda: unit("ActiveState") == "inactive")
    finally:
        sh("ip link add vcan0 type vcan")
    wait_for(lambda: unit("ActiveState") == "active", every_s=1)
    assert_back_but_disarmed()
