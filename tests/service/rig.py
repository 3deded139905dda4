"""A daemon and a simulated truck that meet on a bus, in real time."""

import asyncio
import contextlib
import gc
import json
import os
import sys
import time
import uuid

import can
import tomlkit

from tests.service.socketcand import Socketcand
from tests.service.waiting import until
from truckagent.config import load_config
from truckagent.frame import Frame
from truckagent.resources import SIMULATED_CALIBRATION
from truckagent.service.client import DaemonUnreachable, ask
from truckagent.service.daemon import Daemon
from truckagent.simulation import SimulatedTruck, TruckParameters

MASS_KG = 31_800
PEDAL_ID = 0x0CFF1080
TRUCKAGENT = (sys.executable, "-m", "truckagent")
# A busy computer ends runs for these reasons, and rightly.
STARVED = ("loop_stalled", "stale_signal", "send_error")


class VirtualBus:
    def __init__(self):
        self.can_keys = {"interface": "virtual", "channel": f"rig-{uuid.uuid4()}"}
        self._bus = can.Bus(**self.can_keys)
        self._heard = []

    @property
    def heard(self):
        while message := self._bus.recv(0):
            self._heard.append(
                Frame(message.timestamp, message.arbitration_id, bytes(message.data))
            )
        return self._heard

    def send(self, frames):
        for frame in frames:
            self.send_message(can.Message(arbitration_id=frame.can_id, data=frame.data))

    def send_message(self, message):
        self._bus.send(message)

    def close(self):
        self._bus.shutdown()


def write_config(folder, **sections):
    content = {
        "service": {"socket": "control.sock", "state_dir": "state"},
        "vehicle": {"calibration": str(SIMULATED_CALIBRATION)},
    }
    path = folder / "agent.toml"
    path.write_text(tomlkit.dumps(content | sections))
    return path


class Rig:
    def __init__(self, folder, bus, cleanup, table=None):
        self.folder, self.bus, self._cleanup, self._table = folder, bus, cleanup, table
        self.socket = folder / "control.sock"
        self.truck = SimulatedTruck(TruckParameters(), MASS_KG)
        cleanup.callback(bus.close)
        cleanup.callback(asyncio.create_task(self._drive()).cancel)

    def configure(self, mode="pedal", **sections):
        if self._table:
            sections.setdefault("experiment", {"table": str(self._table)})
        sections = {"can": self.bus.can_keys, "actuation": {"mode": mode}} | sections
        self.config = write_config(self.folder, **sections)

    async def embed(self, mode="pedal", **sections):
        self.configure(mode, **sections)
        daemon = Daemon(load_config(self.config))
        self.running = asyncio.create_task(daemon.run())
        self._cleanup.push_async_callback(asyncio.wait, [self.running])
        self._cleanup.callback(daemon.stop)
        await asyncio.wait_for(daemon.ready.wait(), 30)
        return daemon

    async def launch(self, mode="pedal", env=None, **sections):
        self.configure(mode, **sections)
        with (path := self.folder / "daemon.log").open("ab") as log:
            self._cleanup.callback(lambda: print(path.read_text()))  # shown if the test fails
            process = await self.spawn("run", env=env, stderr=log)
        await until(self.status, 60)
        return process

    async def spawn(self, *arguments, env=None, stderr=asyncio.subprocess.PIPE):
        config = () if arguments[0] == "estimate" else ("--config", self.config)
        process = await asyncio.create_subprocess_exec(
            *(*TRUCKAGENT, *arguments, *config),
            env=os.environ | (env or {}),
            stdout=asyncio.subprocess.PIPE,
            stderr=stderr,
        )

        async def end():
            if process.returncode is None:
                process.kill()
            await process.communicate()

        self._cleanup.push_async_callback(end)
        return process

    async def cli(self, *arguments):
        """Exit status, standard output (parsed, with --json) and standard error."""
        process = await self.spawn(*arguments)
        out, err = (stream.decode() for stream in await process.communicate())
        assert "Traceback" not in err
        return process.returncode, json.loads(out) if "--json" in arguments else out, err

    async def status(self):
        with contextlib.suppress(DaemonUnreachable):
            return await ask(self.socket, "status")

    async def status_when(self, condition, timeout_s=60):
        async def check():
            status = await self.status()
            return status and condition(status) and status

        return await until(check, timeout_s)

    async def startable(self):
        await self.status_when(
            lambda s: s["address"] and s["speed_mps"] and s["planner"]["table_ready"]
        )

    async def start(self):
        """Returns once the truck is under our command."""

        async def commanded():
            await ask(self.socket, "start")
            return self.truck.commanded and (await self.status())["elapsed_s"]

        await until(commanded, 60)

    def controls(self):
        """Of each pedal frame so far: 1 for control, 0 for release."""
        return [frame.data[2] & 3 for frame in self.bus.heard if frame.can_id == PEDAL_ID]

    async def _drive(self):
        due_s, taken = time.monotonic(), 0
        while True:
            due_s = max(due_s + 0.01, time.monotonic() - 0.5)
            await asyncio.sleep(due_s - time.monotonic())
            news = self.bus.heard[taken:]
            taken += len(news)
            self.bus.send(self.truck.step(news))


@contextlib.asynccontextmanager
async def open_rig(folder, table=None, *, networked=False):
    async with contextlib.AsyncExitStack() as cleanup:
        gc.freeze()  # collecting all of pytest's objects would stall the control loop
        cleanup.callback(gc.unfreeze)
        bus = await Socketcand(echo=True).open() if networked else VirtualBus()
        yield Rig(folder, bus, cleanup, table)
