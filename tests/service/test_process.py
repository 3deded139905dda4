"""The commands as a user runs them, with the daemon in a process of its own."""

import asyncio
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from tests.service.rig import PEDAL_ID, TRUCKAGENT, write_config
from tests.service.waiting import until
from truckagent.resources import SIMULATED_CALIBRATION
from truckagent.service.client import ask


def is_gone(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True


async def test_under_systemd_from_a_corrupt_state_to_sigterm_in_mid_run(networked, monkeypatch):
    rig = networked
    (rig.folder / "state").mkdir()
    (rig.folder / "state" / "state.json").write_text("{")
    (rig.folder / "daemon.log").touch()
    log = (rig.folder / "daemon.log").stat()
    address, notes = f"truckagent-test-{rig.bus.port}", []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("\0" + address)
        loop = asyncio.get_running_loop()
        loop.add_reader(systemd, lambda: notes.append(systemd.recv(999).decode()))
        env = {
            "NOTIFY_SOCKET": "@" + address,
            "WATCHDOG_USEC": "400000",
            "JOURNAL_STREAM": f"{log.st_dev}:{log.st_ino}",
        }
        daemon = await rig.launch(env=env)
        code, _, error = await rig.cli("run")
        assert (code, "another daemon" in error) == (1, True)
        await rig.start()
        daemon.terminate()
        assert await daemon.wait() == 0
        await until(lambda: "STOPPING=1" in notes)
        loop.remove_reader(systemd)
    assert notes[0] == "READY=1"
    assert notes.count("WATCHDOG=1") > 2
    assert any(note.startswith("STATUS=ready; ") for note in notes)
    assert rig.controls()[-4:] == [1, 0, 0, 0]
    lines = (rig.folder / "daemon.log").read_text().splitlines()
    assert {line[:3] for line in lines} == {"<4>", "<6>"}
    assert (rig.folder / "state" / "state.json.corrupt").read_text() == "{"
    summary = json.loads(max((rig.folder / "state" / "runs").glob("*.json")).read_text())
    assert summary["result"]["end_reason"] == "shutdown"
    assert not rig.socket.exists()


async def test_frozen_it_is_silent_and_killed_it_takes_its_planner_along(networked):
    rig = networked
    daemon = await rig.launch()
    await rig.start()
    daemon.send_signal(signal.SIGSTOP)
    await until(lambda: not rig.truck.commanded)
    await asyncio.sleep(0.3)
    before = len(rig.controls())
    daemon.send_signal(signal.SIGCONT)
    status = await rig.status_when(lambda s: s["state"] == "ready" and s["planner"]["pid"])
    assert set(rig.controls()[before:]) == {0}
    daemon.kill()
    await until(lambda: is_gone(status["planner"]["pid"]))
    await rig.launch()
    assert (await rig.status())["state"] == "ready"


async def test_a_dropped_bus_ends_the_run_and_is_reopened(networked):
    rig = networked
    await rig.embed()
    await rig.start()
    rig.bus.close()
    status = await rig.status_when(lambda s: not s["bus"]["open"] and s["last_run"])
    assert (status["address"], status["state"]) == (None, "releasing")
    before = len(rig.bus.heard)
    await rig.bus.open()
    await rig.startable()
    assert [frame.can_id for frame in rig.bus.heard[before:][:2]] == [0x18EEFF80, PEDAL_ID]
    assert rig.controls()[-1] == 0
    assert (await rig.status())["state"] == "ready"
    await rig.start()


async def test_start_is_refused_with_its_reasons_and_ctrl_c_aborts(rig):
    await rig.embed()
    await rig.startable()
    rig.truck.controls.cruise = True
    await asyncio.sleep(0.3)
    code, reply, error = await rig.cli("start", "--wait", "--json")
    assert (code, reply["status"], reply["accepted"]) == (1, "none", False)
    assert "cruise control is active" in "\n".join(reply["unmet"])
    assert "- cruise control is active" in error
    rig.truck.controls.cruise = False

    async def accepted():
        process = await rig.spawn("start", "--wait", "--json")
        return b"Run started" in await process.stderr.readline() and process

    waiting = await until(accepted, 60)
    waiting.send_signal(signal.SIGINT)
    result = json.loads(await waiting.stdout.read())
    assert (await waiting.wait(), result["end_reason"]) == (1, "abort")


async def test_status_and_abort_work_with_a_configuration_gone_bad(rig):
    await rig.embed()
    await rig.start()
    rig.config.write_text(rig.config.read_text() + "\n[experiment\n")
    assert (await rig.cli("abort"))[0] == 0
    code, text, _ = await rig.cli("status")
    assert code == 0
    assert "ready (mode pedal)" in text
    assert "last run  ended after" in text
    watching = await rig.spawn("status", "--watch", "--json", "--interval", "0.05")
    uptimes_s = [json.loads(await watching.stdout.readline())["uptime_s"] for _ in range(3)]
    assert uptimes_s[0] < uptimes_s[1] < uptimes_s[2]
    watching.send_signal(signal.SIGINT)
    assert await watching.wait() == 0


async def test_check_tells_what_the_bus_lacks_and_sends_nothing(networked):
    rig = networked
    rig.configure(publish={"enabled": True})
    rig.truck.faults.silenced.add(61444)
    code, result, _ = await rig.cli("check", "--json", "--listen", "2")
    lacking = {need["name"] for need in result["missing_signals"] if need["essential"]}
    assert (code, lacking) == (1, {"engine torque", "engine speed"})
    assert rig.bus.heard == []


def run(*arguments, python=TRUCKAGENT):
    return subprocess.run([*python, *map(str, arguments)], capture_output=True, text=True)


@pytest.mark.parametrize("command", ["status", "abort", "start"])
def test_without_a_daemon_it_says_so_and_loads_no_numpy(tmp_path, command):
    python = (sys.executable, "-X", "importtime", "-m", "truckagent")
    done = run(command, "--json", "--config", write_config(tmp_path), python=python)
    assert done.returncode == 1
    assert "no daemon is listening" in json.loads(done.stdout)["reason"]
    assert "truckagent.service.client" in done.stderr
    assert "numpy" not in done.stderr


TELL_MODULES = """
import os, pathlib, signal, sys
path = pathlib.Path(__file__).with_name(f"{os.getpid()}.modules")
signal.signal(signal.SIGUSR1, lambda *_: path.write_text(" ".join(sys.modules) + "\\n"))
"""
DESK_ONLY = {"matplotlib", "rich", "asammdf", "pandas", "tomlkit", "scs", "truckagent.simulation"}


async def test_in_a_run_each_process_holds_only_the_libraries_it_needs(networked):
    rig = networked
    (rig.folder / "sitecustomize.py").write_text(TELL_MODULES)
    path = os.pathsep.join([str(rig.folder), *sys.path])
    # The table is outdated, so the planner that stays follows one that built it.
    keys = {"experiment": {"speed_max_mps": 6.0}, "publish": {"enabled": True}}
    daemon = await rig.launch(env={"PYTHONPATH": path}, **keys)
    await rig.status_when(lambda s: s["planner"]["ready"], 120)

    async def estimated_and_redesigned():
        await ask(rig.socket, "start")
        return (now := await rig.status())["mass_kg"] and now["planner"]["redesigns"] and now

    async def modules_of(pid):
        told = rig.folder / f"{pid}.modules"
        os.kill(pid, signal.SIGUSR1)
        await until(lambda: told.exists() and told.read_text().endswith("\n"))
        return set(told.read_text().split())

    planner = await modules_of((await until(estimated_and_redesigned, 50))["planner"]["pid"])
    ours = await modules_of(daemon.pid)
    assert "truckagent.agent" in ours and "highspy" in planner
    assert not ours & (DESK_ONLY | {"scipy", "highspy", "osqp", "jinja2"})
    assert not (ours | planner) & {"_ssl", "_hashlib"}
    builders = {"pydantic", "can", "truckagent.design.road.tabulate"}
    assert not planner & (DESK_ONLY | builders | {"scipy.linalg", "scipy.optimize"})


@pytest.mark.parametrize("command", ["run", "check", "table"])
def test_a_bad_calibration_is_exit_2_naming_it(tmp_path, command):
    (tmp_path / "truck.toml").write_text("colour = 1\n" + SIMULATED_CALIBRATION.read_text())
    done = run(command, "--config", write_config(tmp_path, vehicle={"calibration": "truck.toml"}))
    assert done.returncode == 2
    assert "truck.toml: colour: unknown key" in done.stderr


def test_table_leaves_a_good_table_and_its_inputs_alone(tmp_path, table_path):
    pedal = {"mode": "pedal"}
    config = write_config(tmp_path, actuation=pedal, experiment={"table": str(table_path)})
    result = json.loads(run("table", "--json", "--config", config).stdout)
    assert (result["built"], result["table"]) == (False, str(table_path))
    config = write_config(tmp_path, experiment={"table": "agent.toml"})
    done = run("table", "--config", config)
    assert (done.returncode, "is one of the inputs" in done.stderr) == (2, True)
