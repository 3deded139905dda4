"""The truck in real time, and `truckagent simulate`. No test opens anything but a virtual bus."""

import asyncio
import json
import signal
import subprocess
import sys

import can
import pytest
from can.interfaces.virtual import VirtualBus

from tests.simulation.helper import EXACT, pedal
from truckagent.cli.simulate import DriveKind
from truckagent.errors import TruckagentError
from truckagent.simulation import DRIVE_KINDS, SimulatedTruck, draw_truck, record_drive
from truckagent.simulation.live import drive_on_bus


@pytest.fixture(autouse=True)
def opened(monkeypatch):
    """Whatever bus is asked for, a virtual one is handed out."""
    calls = []

    def open_bus(channel, interface, ignore_config, **options):
        calls.append((interface, channel, options))
        return VirtualBus("simulate")

    monkeypatch.setattr(can, "Bus", open_bus)
    return calls


@pytest.fixture
def simulate(cli):
    return lambda arguments: cli("simulate", *arguments.split())


async def test_it_sends_its_frames_and_obeys_on_a_bus_without_a_descriptor():
    truck = SimulatedTruck(EXACT, 30_000)
    with VirtualBus("live", receive_own_messages=True) as theirs, VirtualBus("live") as ours:
        ours.send(can.Message(arbitration_id=0, data=b"\0", is_extended_id=False))
        ours.send(can.Message(is_error_frame=True))
        ours.send(can.Message(arbitration_id=0x0CFF1080, data=pedal(0, 40).data))
        began_s = asyncio.get_running_loop().time()
        await drive_on_bus(truck, theirs, 1.0)
        assert asyncio.get_running_loop().time() - began_s >= 0.99
        heard = list(iter(lambda: ours.recv(0), None))
    assert sum(message.arbitration_id == 0x0CF00400 for message in heard) == 100
    assert any(m.arbitration_id == 0x0CF00300 and m.data[3] == 100 for m in heard)
    assert (truck.time_s, truck.timeouts, truck.bad_frames) == (1.0, 1, 0)


@pytest.mark.parametrize("method", ["send", "recv"])
async def test_a_failing_bus_is_reported(method, monkeypatch):
    def fail(*_):
        raise can.CanOperationError("unplugged")

    with VirtualBus("failing") as bus:
        monkeypatch.setattr(bus, method, fail)
        with pytest.raises(TruckagentError, match="unplugged"):
            await drive_on_bus(SimulatedTruck(EXACT, 30_000), bus, 5)


@pytest.mark.parametrize("name", ["drive.log", "drive.log.gz"])
def test_python_can_reads_the_recording_back(simulate, opened, name):
    for _ in range(2):  # its own recording may be replaced
        code, out, _err = simulate(f"--log {name} --duration-s 3 --truck-seed 2 --seed 5 --json")
        assert (code, json.loads(out)["time_s"], opened) == (0, 3, [])
    with can.LogReader(name) as reader:
        read = [(m.timestamp, m.arbitration_id, bytes(m.data)) for m in reader]
    assert read == record_drive(draw_truck(2), 30_000, "calibration", 3, seed=5)


@pytest.mark.parametrize("name", ["real.log", "real.log.gz"])
def test_a_real_recording_is_never_overwritten(simulate, tmp_path, name):
    text = "(1700000000.000000) can0 0CF00400#F07D859B0FFFFF85\n"
    (tmp_path / name).write_text(text)
    code, _out, err = simulate(f"--log {name}")
    assert (code, (tmp_path / name).read_text()) == (2, text)
    assert "not a simulated recording" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "no default bus"),
        ("--interface socketcan", "no default bus"),
        ("--interface socketcan --channel can0", "--real-bus"),
        ("--config empty.toml", "--real-bus"),
        ("--config adapter.toml", "--real-bus"),
        ("--config missing.toml", "missing.toml"),
        ("--config empty.toml --channel vcan0", "either"),
        ("--interface virtual --channel a --option interface=socketcan", "cannot be set"),
        ("--interface virtual --channel a --option port", "KEY=VALUE"),
        ("--interface nonsense --channel a", "must be one of"),
        ("--log a.log --interface virtual", "either"),
        ("--log a.log --mass-kg 30", "--mass-kg must be from 3,000"),
        ("--log a.log --grade-pct nan", "--grade-pct"),
        ("--log a.log --duration-s 0", "--duration-s"),
        ("--log nowhere/a.log", "cannot write"),
        ("--log .", "cannot write"),
    ],
)
def test_wrong_or_risky_usage_opens_no_bus(simulate, opened, tmp_path, arguments, message):
    (tmp_path / "empty.toml").write_text("")
    (tmp_path / "adapter.toml").write_text('[can]\ninterface = "pcan"\nchannel = "PCAN_USBBUS1"\n')
    code, _out, err = simulate(arguments)
    assert (code, opened) == (2, [])
    assert message in err


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--interface socketcan --channel vcan0", ("socketcan", "vcan0", {})),
        ("--interface socketcan --channel can0 --real-bus", ("socketcan", "can0", {})),
        (
            "--config local.toml --option port=29536 --option tcp_tune=true --option name=x",
            (
                "socketcand",
                "can0",
                {"host": "127.0.0.1", "port": 29536, "tcp_tune": True, "name": "x"},
            ),
        ),
    ],
)
def test_the_chosen_bus_is_opened(simulate, opened, tmp_path, arguments, expected):
    (tmp_path / "local.toml").write_text(
        '[can]\ninterface = "socketcand"\n[can.options]\nhost = "127.0.0.1"\n'
    )
    code, _out, _err = simulate(f"{arguments} --duration-s 0.05")
    assert (code, opened) == (0, [expected])


def test_a_bus_that_cannot_be_opened_exits_1_with_the_json(simulate, monkeypatch):
    def refuse(*_, **__):
        raise OSError("No such device")

    monkeypatch.setattr(can, "Bus", refuse)
    code, out, _err = simulate("--interface virtual --channel a --json")
    assert code == 1
    assert "No such device" in json.loads(out)["error"]


def test_sigterm_ends_it_cleanly():
    command = [sys.executable, "-m", "truckagent", "simulate", "--json", "--duration-s", "60"]
    command += ["--interface", "virtual", "--channel", "a"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert b"simulating" in process.stderr.readline()
        process.send_signal(signal.SIGTERM)
        out, err = process.communicate()
    assert (process.returncode, err) == (0, b"")
    assert json.loads(out)["time_s"] < 60


def test_every_driver_is_on_the_command_line():
    assert {drive.value for drive in DriveKind} == {"none", "autonomous", *DRIVE_KINDS}
