"""The real daemon and a simulated truck, joined by nothing but a virtual CAN bus."""

import asyncio
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import can

from truckagent import resources
from truckagent.config import Config
from truckagent.errors import TruckagentError
from truckagent.service.daemon import Daemon
from truckagent.simulation import SimulatedTruck
from truckagent.simulation.day import CALM, Day
from truckagent.simulation.live import drive_on_bus

CALM_ERROR, WORKING_ERROR = 0.02, 0.025


def demo_config(folder: Path, day: Day = CALM) -> Config:
    """With the shipped calibration whose engine answers as this day's does."""
    calibration = resources.WORKING_CALIBRATION if day.response else resources.SIMULATED_CALIBRATION
    target = CALM_ERROR if day == CALM else WORKING_ERROR
    return Config.model_validate(
        {
            "can": {"interface": "virtual", "channel": f"demo-{uuid.uuid4().hex[:8]}"},
            "service": {"socket": folder / "control.sock", "state_dir": folder},
            "vehicle": {"calibration": calibration},
            "actuation": {"mode": "pedal"},
            "experiment": {"relative_error": target},
        }
    )


@contextmanager
def running(config: Config, truck: SimulatedTruck) -> Iterator[None]:
    """Both run in a thread of their own, so that a slow terminal cannot stall them."""
    daemon = Daemon(config)
    ready, done = threading.Event(), threading.Event()
    failures: list[Exception] = []

    async def serve() -> None:
        with can.Bus(interface="virtual", channel=config.can.channel) as bus:
            tasks = [asyncio.create_task(job) for job in (daemon.run(), drive_on_bus(truck, bus))]
            while not done.is_set() and not any(task.done() for task in tasks):
                if daemon.ready.is_set():
                    ready.set()
                await asyncio.sleep(0.05)
            daemon.stop()
            await asyncio.wait(tasks[:1])
            tasks[1].cancel()
            outcomes = await asyncio.gather(*tasks, return_exceptions=True)
            failures.extend(outcome for outcome in outcomes if isinstance(outcome, Exception))

    def in_thread() -> None:
        try:
            asyncio.run(serve())
        finally:
            ready.set()

    thread = threading.Thread(target=in_thread, name="demo")
    thread.start()
    try:
        ready.wait()
        yield
    finally:
        done.set()
        thread.join()
        if failures:
            raise TruckagentError(str(failures[0])) from failures[0]
