"""The cut-off switch against the kernel's own transmit queue, and the kernel's filters.

The daemon and the truck are at the two ends of a vxcan pair, where a frame arrives only once it has
left the sender's queue. That queue holds 11 frames, and can be plugged.
"""

import re
import socket
import struct
import subprocess
import time
from pathlib import Path

import pytest
from computer import (
    SHARE,
    SIMULATED,
    ask,
    background,
    candump,
    journal,
    restart_with,
    sh,
    status,
    wait_for,
)
from realtime import in_real_time, start_run

OURS, TRUCKS = "vxours", "vxtruck"
TSC1_MODE = SIMULATED + '[actuation]\nmode = "tsc1"\n'
ENGINE_ID = 0x0C000080
DROP_IN = Path("/run/systemd/system/truckagent.service.d/reset.conf")


@pytest.fixture(scope="module")
def tc(installed):
    """Kept running: starting it in mid-run would stall the guest."""
    sh(f"ip link add {OURS} type vxcan peer name {TRUCKS}")
    sh(f"ip link set {OURS} up && ip link set {TRUCKS} up")
    sh(f"tc qdisc add dev {OURS} root plug limit {11 * 16}")
    with subprocess.Popen(["tc", "-batch", "-"], stdin=subprocess.PIPE, text=True) as process:
        yield lambda verb: print(
            f"qdisc change dev {OURS} root plug {verb}", file=process.stdin, flush=True
        )
    sh(f"ip link delete {OURS}")


def begin(tc, can_keys=""):
    tc("release_indefinite")
    restart_with(can_keys + TSC1_MODE, OURS)
    simulate = f"truckagent simulate --interface socketcan --channel {TRUCKS} --real-bus"
    return background(f"exec nice -n -20 {simulate}")


def cut_in_mid_run(tc):
    start_run()
    tc("block")
    wait_for(lambda: status()["state"] == "releasing", 5)
    assert status()["last_run"]["end_reason"] == "send_error"


def close_the_switch(tc):
    """By identifier, the modes of the TSC1 frames that then come out: 0 is a release."""
    with candump(channel=TRUCKS) as frames:
        tc("release_indefinite")
        time.sleep(1.5)
    modes = {}
    for frame in frames:
        if frame.can_id >> 16 == 0x0C00:
            modes.setdefault(frame.can_id, []).append(frame.data[0] & 3)
    print(modes)
    return modes


def assert_released_after(modes, most_commands):
    assert ENGINE_ID in modes
    for sent in modes.values():
        assert sent[-1] == 0
        assert not any(sent[most_commands:])


@in_real_time
def test_the_queue_holds_one_command_at_most_and_then_the_release(tc):
    with begin(tc):
        cut_in_mid_run(tc)
        time.sleep(3)
        assert "taken its release" in str(ask("start")["unmet"])
        assert_released_after(close_the_switch(tc), most_commands=1)
        wait_for(lambda: status()["state"] == "ready", 5)


@in_real_time
def test_the_release_is_in_the_queue_even_when_the_daemon_has_gone(tc):
    with begin(tc):
        began_s = time.monotonic()
        cut_in_mid_run(tc)
        sh("systemctl stop truckagent")
        assert_released_after(close_the_switch(tc), most_commands=1)
    assert any("stopped before the bus" in line.text for line in journal(began_s))


@in_real_time
def test_with_the_right_to_reset_the_link_no_command_is_left(tc):
    manual = (SHARE / "deployment.md").read_text()
    DROP_IN.parent.mkdir(exist_ok=True)
    DROP_IN.write_text(re.search(r"\[Service\]\n(.*CAP_NET_ADMIN\n)+", manual)[0])
    sh("systemctl daemon-reload")
    try:
        with begin(tc, "reset_stuck_link = true\n"):
            cut_in_mid_run(tc)
            time.sleep(1)
            assert_released_after(close_the_switch(tc), most_commands=0)
            wait_for(lambda: status()["state"] == "ready", 5)
    finally:
        DROP_IN.unlink()
        DROP_IN.parent.rmdir()
        sh("systemctl daemon-reload")


def test_the_kernel_filters_all_but_signals_rivals_and_our_address(tc):
    tc("release_indefinite")
    restart_with(TSC1_MODE, OURS)
    wait_for(lambda: status()["address"])

    def refusal_after(can_id, received):
        for _ in range(20):
            node.send(
                struct.pack("=IB3x8s", can_id | 1 << 31, 8, b"\xfe\xff\xff\xa5\xff\xff\xff\xff")
            )
        unmet = str(ask("start")["unmet"])
        assert status()["bus"]["received"] == received
        return unmet

    with socket.socket(socket.AF_CAN, socket.SOCK_RAW, socket.CAN_RAW) as node:
        node.bind((TRUCKS,))
        unmet = refusal_after(0x18FF9921, received=0)
        assert "commanding" not in unmet and "sends from" not in unmet
        refusal_after(0x18F00421, received=20)  # EEC1 at another priority
        assert "commanding" in refusal_after(0x0C000021, received=40)
        assert "sends from" in refusal_after(0x18FF9980, received=60)
