"""The daemon in this process, on the virtual bus."""

import asyncio
import json
import os
import signal
import time

import can
import pytest

from tests.service.rig import MASS_KG, PEDAL_ID, STARVED
from tests.service.waiting import until
from truckagent.errors import TruckagentError
from truckagent.estimation import MassEstimator
from truckagent.frame import Frame
from truckagent.resources import SIMULATED_CALIBRATION
from truckagent.safety.gate import STALL_S
from truckagent.service import planner as planner_module
from truckagent.service.client import ask


async def released(rig, reason):
    """The last run's result, once it is certain that no command followed the release."""
    await until(lambda: rig.controls()[-1] == 0)
    await asyncio.sleep(0.1)
    assert rig.controls()[-1] == 0
    assert not rig.truck.commanded
    if reason is not None:
        assert (await rig.status())["last_run"]["end_reason"] == reason


async def test_listening_only_it_sends_nothing_even_when_asked(rig):
    await rig.embed("off")
    rig.bus.send([Frame(0, 0x18EAFFFE, b"\x00\xee\x00"), Frame(0, 0x18EA80F9, b"\x70\xfe\x00")])
    status = await rig.status_when(lambda s: s["speed_mps"] and s["uptime_s"] > 1)
    assert (status["state"], status["planner"]) == ("off", None)
    assert 'actuation.mode is "off"' in (await ask(rig.socket, "start"))["unmet"]
    assert rig.bus.heard == []


async def test_a_run_weighs_the_truck_and_the_mass_outlives_the_daemon(rig):
    daemon = await rig.embed(publish={"enabled": True})

    async def whole_run():
        result = await ask(rig.socket, "start", wait=True, fresh=True)
        return result.get("end_reason", STARVED[0]) not in STARVED and result

    await rig.status_when(lambda s: s["planner"]["ready"])
    result = await until(whole_run, 150)
    assert (result["status"], result["succeeded"]) == ("valid", True)
    assert result["interval_kg"][0] < MASS_KG < result["interval_kg"][1]
    assert (await rig.status())["planner"]["redesigns"] > 0
    await released(rig, "target_met")

    with can.LogReader(result["recording"]) as reader:
        controls = [m.data[2] & 3 for m in reader if m.arbitration_id == PEDAL_ID]
    assert controls[-2:] == [1, 0]
    code, replayed, _ = await rig.cli(
        "estimate", result["recording"], "--calibration", SIMULATED_CALIBRATION, "--json"
    )
    assert (code, replayed["mass_kg"]) == (0, pytest.approx(result["mass_kg"], rel=1e-4))

    def published_kg():
        cvw = [frame for frame in rig.bus.heard if frame.can_id == 0x18FE7080][-1]
        return 10 * int.from_bytes(cvw.data[2:4], "little")

    await until(lambda: published_kg() == pytest.approx(MASS_KG, rel=0.039))

    # A start with nothing left to learn ends at once, and must still be answered.
    async def needless_run():
        again = await ask(rig.socket, "start", wait=True)
        return "end_reason" in again and again

    assert (await until(needless_run))["time_s"] == 0

    daemon.stop()
    await rig.running
    daemon = await rig.embed("off")
    assert daemon.status()["status"] == "valid"
    daemon.stop()
    await rig.running
    path = rig.folder / "state" / "state.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"boot_id": "an earlier one"}))
    assert (await rig.embed("off")).status()["status"] == "none"


async def test_abort_releases_and_is_harmless_afterwards(rig):
    await rig.embed()
    await rig.start()
    assert await ask(rig.socket, "abort") == {"aborted": True}
    await released(rig, "abort")
    assert await ask(rig.socket, "abort") == {"aborted": False}


@pytest.mark.parametrize("method", ["receive", "tick", "work", "status", "take_events"])
async def test_an_internal_error_releases_first(rig, method):
    daemon = await rig.embed()
    await rig.start()
    setattr(daemon.agent, method, lambda *_: 1 / 0)
    await rig.status()
    with pytest.raises(TruckagentError, match="ZeroDivisionError"):
        await asyncio.wait_for(rig.running, 30)
    await released(rig, None)
    assert not rig.socket.exists()


async def test_a_slow_fit_delays_no_command_and_the_run_still_replays(rig, monkeypatch):
    work_ahead = MassEstimator.work_ahead

    def slowly(estimator):
        worked, until_s = work_ahead(estimator), time.monotonic() + 2 * STALL_S
        while worked and time.monotonic() < until_s:
            pass
        return worked

    monkeypatch.setattr(MassEstimator, "work_ahead", slowly)
    await rig.embed()

    async def whole_run():
        result = await ask(rig.socket, "start", wait=True, fresh=True)
        return result.get("end_reason", STARVED[0]) not in STARVED and result

    result = await until(whole_run, 150)
    assert (result["end_reason"], result["status"]) == ("target_met", "valid")
    code, replayed, _ = await rig.cli(
        "estimate", result["recording"], "--calibration", SIMULATED_CALIBRATION, "--json"
    )
    assert (code, replayed["mass_kg"]) == (0, pytest.approx(result["mass_kg"], rel=1e-4))


async def test_an_error_in_the_fit_releases_too(rig, monkeypatch):
    await rig.embed()
    await rig.start()
    monkeypatch.setattr(MassEstimator, "work_ahead", lambda _: 1 / 0)
    with pytest.raises(TruckagentError, match="ZeroDivisionError"):
        await asyncio.wait_for(rig.running, 30)
    await released(rig, None)


async def test_cancelling_the_daemon_releases_too(rig):
    await rig.embed()
    await rig.start()
    rig.running.cancel()
    await asyncio.wait([rig.running])
    await released(rig, None)


async def test_bus_off_ends_the_run_and_the_address_is_claimed_again(rig):
    await rig.embed()
    await rig.start()
    rig.bus.send_message(can.Message(arbitration_id=0x40, is_error_frame=True))
    await released(rig, "bus_off")
    await until(lambda: sum(frame.can_id == 0x18EEFF80 for frame in rig.bus.heard) == 2)


async def test_one_failed_send_ends_the_run(rig):
    daemon = await rig.embed()
    await rig.start()
    bus = daemon._link._connection.bus

    def fail_once(*_, **__):
        del bus.send
        raise can.CanOperationError("Transmit buffer full")

    bus.send = fail_once
    await released(rig, "send_error")


async def test_a_stalled_loop_sends_nothing_but_the_release(rig):
    await rig.embed()
    await rig.start()
    time.sleep(0.3)
    before = len(rig.controls())
    await released(rig, "loop_stalled")
    assert set(rig.controls()[before:]) == {0}


async def test_a_bus_that_is_down_is_listed_with_the_other_unmet_conditions(rig):
    keys = {"interface": "socketcan", "channel": "no-such-can"}
    await rig.embed(can=keys, vehicle={})
    await rig.status_when(lambda s: s["bus"]["problem"] != "not opened yet")
    unmet = "\n".join((await ask(rig.socket, "start"))["unmet"])
    for condition in ("no-such-can) is down", "not calibrated", "the driver's braking"):
        assert condition in unmet


async def test_a_state_folder_that_cannot_be_written_stops_no_run(rig):
    (rig.folder / "state").write_text("a file in the way")
    await rig.embed()
    await rig.start()
    status = await rig.status_when(lambda s: len(s["disk_problems"]) == 2)
    assert {problem.split(":")[0] for problem in status["disk_problems"]} == {
        "saving the state",
        "recording a run",
    }


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["dead", "hung"])
async def test_the_planner_is_replaced(rig, blow, monkeypatch):
    monkeypatch.setattr(planner_module, "HUNG_AFTER_S", 0.2)
    await rig.embed()
    pid = (await rig.status_when(lambda s: s["planner"]["ready"]))["planner"]["pid"]
    assert os.getpriority(os.PRIO_PROCESS, pid) >= min(19, os.nice(0) + 5)
    assert os.getsid(pid) == os.getsid(0)  # or the kernel would share the CPU out by session
    os.kill(pid, blow)
    await rig.start()
    status = await rig.status_when(lambda s: s["planner"]["restarts"] and s["planner"]["ready"])
    assert status["planner"]["pid"] != pid
    assert not rig.running.done()


async def test_an_outdated_table_is_rebuilt_and_start_says_so_meanwhile(rig, table_path):
    (rig.folder / "table.json").write_bytes(table_path.read_bytes())
    await rig.embed(experiment={"table": "table.json", "speed_max_mps": 6.0})
    await rig.status_when(lambda s: "built" in s["planner"]["table_problem"])
    assert "table is being built" in str((await ask(rig.socket, "start"))["unmet"])
    await rig.status_when(lambda s: s["planner"]["table_ready"], 170)
    assert json.loads((rig.folder / "table.json").read_text())["spec"]["speed_max_mps"] == 6.0
    await rig.start()
