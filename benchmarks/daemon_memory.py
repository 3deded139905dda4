"""The daemon's memory over a simulated working day, run as fast as it goes.

It is the real daemon, with its recorder, saved state and planner. Only its clock and its link are
replaced, by the simulated truck's. Every quarter of an hour begins with weighing runs, and goes on
with ordinary driving.
"""

import argparse
import asyncio
import sys
import tempfile
from pathlib import Path
from statistics import mean

import psutil

from truckagent.config import Config
from truckagent.resources import SIMULATED_CALIBRATION
from truckagent.safety.gate import Delivery
from truckagent.service import clock, daemon, planner
from truckagent.service.link import Link, LinkEvent
from truckagent.simulation import Road, SimulatedTruck, TruckParameters, make_driver
from truckagent.vehicle.weighing import JobRunner

ROUND_S, WEIGHING_S = 900, 60
READINGS = 16
LIMIT_MB = 5.0


class SimulatedLink(Link):
    is_open = True

    def __init__(self, keys):
        super().__init__(keys)
        self.steps, self._to_truck, self._from_truck = 0, [], []

    def open(self, interest):
        self._events.append(LinkEvent.OPENED)

    def take_frames(self):
        frames, self._from_truck = self._from_truck, []
        self.counts.j1939_frames += len(frames)
        return frames

    def send(self, frames, *, perishable):
        self._to_truck += frames
        return True

    def take_delivery(self):
        return Delivery.TAKEN

    def step(self):
        number, within = divmod(self.steps, 100 * ROUND_S)
        if within in (0, 100 * WEIGHING_S):
            driver = make_driver("ordinary", number) if within else None
            mass_kg = 14_000 + 7_000 * (number % 5)
            road = Road.rolling(number) if within else Road.flat()
            self._truck = SimulatedTruck(TruckParameters(), mass_kg, road, number, driver)
            self._epoch_s = self.steps / 100
        frames, self._to_truck = self._truck.step(self._to_truck), []
        self._from_truck += [f._replace(time_s=f.time_s + self._epoch_s) for f in frames]
        self.steps += 1


async def measure(folder: Path, hours: float) -> list[float]:
    config = Config.model_validate(
        {
            "service": {"socket": folder / "c.sock", "state_dir": folder, "recordings_quota_mb": 5},
            "vehicle": {"calibration": SIMULATED_CALIBRATION},
            "actuation": {"mode": "pedal"},
            "publish": {"enabled": True},
        }
    )
    link, readings_mb, runs = SimulatedLink(config.can), [], 0
    steps_per_reading = round(hours * 360_000 / READINGS)

    async def advance():
        nonlocal runs
        await asyncio.sleep(0)
        while not link.steps and not service.status()["planner"]["ready"]:
            await asyncio.sleep(0.1)
        link.step()
        if link.steps % 2000 == 500 and link.steps % (100 * ROUND_S) < 100 * (WEIGHING_S - 20):
            runs += not service.start(fresh=True)[0]
        if link.steps % steps_per_reading == 0:
            readings_mb.append(psutil.Process().memory_info().rss / 1e6)
            print(
                f"{link.steps / 360_000:6.2f} h {readings_mb[-1]:7.1f} MB {runs:4} runs", flush=True
            )
            if len(readings_mb) == READINGS:
                service.stop()

    async def flat_out(tick):
        await advance()
        while tick() is not None:
            await advance()

    clock.now_s, clock.keep_the_beat = lambda: link.steps / 100, flat_out
    daemon.Link, daemon.LearningThread = lambda _: link, JobRunner  # no thread follows this clock
    planner.HUNG_AFTER_S = float("inf")  # it alone still works in real time
    service = daemon.Daemon(config)
    await service.run()
    print(f"{link.counts.received:,} frames, {runs} runs")
    return readings_mb


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8.0, help="simulated; default 8")
    with tempfile.TemporaryDirectory() as folder:
        readings_mb = asyncio.run(measure(Path(folder), parser.parse_args().hours))
    # It swings by a few MB as the estimator's window fills and empties.
    growth_mb = mean(readings_mb[-READINGS // 4 :]) - mean(readings_mb[: READINGS // 4])
    print(f"last quarter less first quarter: {growth_mb:.1f} MB (limit {LIMIT_MB:g} MB)")
    return int(growth_mb > LIMIT_MB)


if __name__ == "__main__":
    sys.exit(main())
