import asyncio
import signal
from pathlib import Path

import pytest

from tests.service.rig import open_rig
from truckagent.errors import TruckagentError
from truckagent.service.client import ask, replies


@pytest.fixture
async def rig(tmp_path):
    async with open_rig(tmp_path) as rig:
        yield rig


async def sees_speed(rig):
    """A start needs a second of every signal, counted from when the daemon first hears the bus."""
    heard_s = (await rig.status_when(lambda status: status["speed_mps"]))["uptime_s"]
    await rig.status_when(lambda status: status["uptime_s"] > heard_s + 1.5)


@pytest.mark.parametrize("mode", ["off", "pedal", "tsc1"])
async def test_only_guided_starts_nothing_in_another_mode(rig, mode):
    await rig.embed(mode)
    reply = await ask(rig.socket, "start", only_guided=True)
    assert reply["unmet"] == [f'only a guided run was asked for, and actuation.mode is "{mode}"']
    status = await ask(rig.socket, "status")
    assert (status["mode"], status["cue"]) == (mode, None)
    assert not (await ask(rig.socket, "calibrate"))["accepted"]


async def test_a_guided_run_starts_and_aborts_in_silence(rig):
    await rig.embed("guide", vehicle={})
    await sees_speed(rig)
    assert (await ask(rig.socket, "start", only_guided=True))["accepted"]
    assert (await ask(rig.socket, "status"))["cue"]["action"] == "accelerate"
    assert await ask(rig.socket, "abort") == {"aborted": True}
    status = await ask(rig.socket, "status")
    assert (status["cue"]["action"], status["state"]) == ("lift", "releasing")
    assert status["last_run"]["end_reason"] == "abort"
    assert rig.bus.heard == []


async def test_a_coached_drive_shows_its_coverage_and_is_recorded(rig):
    await rig.embed("guide", vehicle={})
    await sees_speed(rig)
    with pytest.raises(TruckagentError, match="does not take drive"):
        await ask(rig.socket, "calibrate", drive=True)
    stream = replies(rig.socket, "calibrate", drive=2, wait=True)
    assert (await anext(stream))["accepted"]
    status = await ask(rig.socket, "status")
    assert (status["calibrating"]["drive"], status["cue"]["action"]) == (2, "lift")
    assert (await ask(rig.socket, "start"))["unmet"] == ["a run is under way"]
    await ask(rig.socket, "abort")
    (ended,) = [reply async for reply in stream]
    assert "firm pedal" in ended["calibrating"]["lacking"]
    assert "0CF00400#" in Path(ended["recording"]).read_text()
    assert rig.bus.heard == []


async def test_the_terminal_says_lift_off_when_the_daemon_stops(rig):
    daemon = await rig.embed("guide", vehicle={})
    await sees_speed(rig)
    process = await rig.spawn("start", "--wait")
    while b"ACCELERATE" not in (line := await process.stderr.readline()):
        assert line
    daemon.stop()
    assert b"LIFT OFF" in await process.stderr.read()


async def test_and_when_it_hangs(tmp_path):
    async with open_rig(tmp_path, networked=True) as rig:
        daemon = await rig.launch("guide", vehicle={})
        await sees_speed(rig)
        process = await rig.spawn("start", "--wait")
        while b"ACCELERATE" not in (line := await process.stderr.readline()):
            assert line
        daemon.send_signal(signal.SIGSTOP)
        assert b"LIFT OFF" in await asyncio.wait_for(process.stderr.readline(), 30)
