"""Address claim and transport, against the kernel's J1939 stack and can-utils' j1939acd."""

import socket
import time

import pytest
from computer import OUR_ADDRESS, background, candump, restart_with, sh, status, wait_for

PEER = 0x90
GLOBAL = 0xFF
CLAIMS = "00EE0000:00FF0000"
DM1, EC1 = 0xFECA, 0xFEE3


@pytest.fixture(autouse=True)
def publishing(installed):
    sh("modprobe can-j1939")
    restart_with("[publish]\nenabled = true\n")
    wait_for(lambda: status()["address"] == OUR_ADDRESS)


def kernel_node(address):
    node = socket.socket(socket.AF_CAN, socket.SOCK_DGRAM, socket.CAN_J1939)
    node.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    node.bind(("vcan0", socket.J1939_NO_NAME, socket.J1939_NO_PGN, address))
    node.settimeout(20)
    return node


def send(node, pgn, destination, data):
    node.sendto(data, ("vcan0", socket.J1939_NO_NAME, pgn, destination))


def receive(node, wanted_pgn):
    """The next such message from the daemon, put together by the kernel."""

    def arrived():
        data, (_, _, pgn, source) = node.recvfrom(2000)
        return data if (pgn, source) == (wanted_pgn, OUR_ADDRESS) else None

    return wait_for(arrived, every_s=0)


def contest(name):
    """The daemon's address and the rival's, after a rival that prefers ours has had its say."""
    rival = f"exec j1939acd -r 128-135 -a 128 -c /tmp/{name:x}.jacd {name:016x} vcan0"
    with candump(CLAIMS) as frames, background(rival):
        time.sleep(6)
        ours = status()["address"]
    claimed = [f.can_id & 0xFF for f in frames if f.data == name.to_bytes(8, "little")]
    return ours, [address for address in claimed if address < 0xFE][-1]


def test_it_keeps_its_address_against_a_higher_name():
    ours, rivals = contest(0xF000_0000_0000_0001)
    assert ours == OUR_ADDRESS
    assert rivals != OUR_ADDRESS


def test_it_yields_its_address_to_a_lower_name():
    ours, rivals = contest(0x0000_0000_0000_0001)
    assert (ours, rivals) == (OUR_ADDRESS + 1, OUR_ADDRESS)


def test_the_kernel_reads_its_faults_from_a_bam():
    with kernel_node(PEER) as node:
        message = receive(node, DM1)
    # Uncalibrated (SPN 520192, FMI 13) and a signal missing (SPN 520193, FMI 9), once each.
    assert message[2:] == bytes.fromhex("00F0ED01 01F0E901")


def test_it_refuses_a_request_that_it_cannot_answer():
    with kernel_node(PEER) as node:
        send(node, 0xEA00, OUR_ADDRESS, bytes.fromhex("ECFE00"))
        assert receive(node, 0xE800) == bytes.fromhex("01FFFFFF90ECFE00")


@pytest.mark.parametrize("destination", [GLOBAL, OUR_ADDRESS], ids=["BAM", "RTS-CTS"])
def test_it_reads_the_engine_configuration_from_the_kernel(destination):
    configuration = bytearray(b"\xff" * 39)
    configuration[19:21] = (2500).to_bytes(2, "little")
    assert "reference engine torque" in status()["missing_signals"]
    with kernel_node(0) as engine, candump() as frames:
        send(engine, EC1, destination, configuration)
        wait_for(lambda: "reference engine torque" not in status()["missing_signals"], 20)
        time.sleep(2)  # past the kernel's time-out for the last acknowledgement
        assert engine.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR) == 0
    answers = [frame.data.hex() for frame in frames if frame.can_id == 0x1CEC0080]
    assert answers == ([] if destination == GLOBAL else ["110601ffffe3fe00", "13270006ffe3fe00"])
