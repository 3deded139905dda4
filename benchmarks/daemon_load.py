"""The daemon on a full 500 kbit/s bus, driving run after run while its planner redesigns.

The bus is socketcand on loopback: the simulated truck, filled up to 3,800 frames/s. A command's
lateness runs from when its tick was due until the interface has taken it. A bare asyncio timer
in another process is measured over the same seconds.
"""

import argparse
import asyncio
import json
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

FRAMES_PER_S = 3800
TICK_S = 0.01
REDESIGN_EVERY_S = 0.1  # ten times as often as a run ever asks
LIMITS = {"CPU, % of a core": 30, "peak memory, MB": 150, "lateness ratio": 2, "frames lost": 0}


def measured_daemon(config: str) -> None:
    """`truckagent run` with a stopwatch on it. Prints how late each command was."""
    from truckagent import cli
    from truckagent.cli._daemon import import_can_without_mf4

    import_can_without_mf4()
    from can.interfaces.socketcand import SocketCanDaemonBus as Bus

    from truckagent.control.events import RedesignWanted
    from truckagent.service import clock
    from truckagent.service.planner import Planner

    dues_s, lates_s, asked = [0.0], [], []
    block_until, send, request = clock.block_until, Bus.send, Planner.request

    def noting_due(due_s):
        dues_s[0] = due_s
        block_until(due_s)

    def noting_send(bus, message, timeout=None):
        due_s = dues_s[0]
        send(bus, message, timeout)
        if message.arbitration_id == 0x0CFF1080 and message.data[2] & 3 == 1:
            lates_s.append(clock.now_s() - due_s)

    def ask_again(planner):
        request(planner, RedesignWanted(-1, asked[-1].situation))
        asyncio.get_running_loop().call_later(REDESIGN_EVERY_S, ask_again, planner)

    def repeating_request(planner, wanted):
        asked.append(wanted)
        request(planner, wanted)
        if len(asked) == 1:
            ask_again(planner)

    clock.block_until, Bus.send, Planner.request = noting_due, noting_send, repeating_request
    sys.argv = ["truckagent", "run", "--config", config]
    try:
        cli.main()
    finally:
        print(json.dumps(lates_s))


async def bare_timer(duration_s: float) -> None:
    due_s, lates_s = time.monotonic(), []
    end_s = due_s + duration_s
    while due_s < end_s:
        await asyncio.sleep(due_s - time.monotonic())
        lates_s.append(time.monotonic() - due_s)
        due_s += TICK_S * (1 + lates_s[-1] // TICK_S)
    print(json.dumps(lates_s))


async def child(*arguments: object) -> asyncio.subprocess.Process:
    command = (sys.executable, __file__, *map(str, arguments))
    return await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)


class FullBus:
    """The truck's frames, and others spread between them every millisecond."""

    def __init__(self, server) -> None:
        from truckagent.simulation import SimulatedTruck, TruckParameters

        self.server, self.sent = server, 0
        self._truck = SimulatedTruck(TruckParameters(), 31_800)

    async def run(self) -> None:
        from truckagent.frame import Frame

        # Half are of a kind that the daemon keeps (EEC3, with nothing available), half it does not.
        filler = [Frame(0, 0x18FF8040 + 0x101 * k, bytes(range(8))) for k in range(19)]
        filler += [Frame(0, 0x18FEDF40 + k, b"\xff" * 8) for k in range(19)]
        began_s, taken = time.monotonic(), 0
        while True:
            await asyncio.sleep(0.0005)
            elapsed_s, frames = time.monotonic() - began_s, []
            while self._truck.time_s < elapsed_s:
                frames += self._truck.step(self.server.heard[taken:])
                taken = len(self.server.heard)
            while self.sent + len(frames) < FRAMES_PER_S * elapsed_s:
                frames.append(filler[(self.sent + len(frames)) % len(filler)])
            self.server.send(frames)
            self.sent += len(frames)


async def measure(folder: Path, duration_s: float) -> dict[str, float]:
    import numpy as np
    import psutil

    from tests.service.rig import write_config
    from tests.service.socketcand import Socketcand
    from tests.service.waiting import until
    from truckagent.service.client import ask

    server, socket = await Socketcand().open(), folder / "control.sock"
    config = write_config(folder, can=server.can_keys, actuation={"mode": "pedal"})
    daemon = await child("--daemon", config)
    endings = []

    async def planner_is_ready():
        return (await ask(socket, "status"))["planner"]["ready"]

    async def run_after_run():
        while True:
            endings.append((await ask(socket, "start", fresh=True, wait=True)).get("end_reason"))
            await asyncio.sleep(0.2)

    try:
        await until(lambda: server.clients)
        await until(planner_is_ready, 180)
        bus, process = FullBus(server), psutil.Process(daemon.pid)
        timer = await child("--timer", duration_s)
        began_s, cpu_before_s = time.monotonic(), sum(process.cpu_times()[:2])
        tasks = [asyncio.create_task(bus.run()), asyncio.create_task(run_after_run())]
        bare_s = json.loads((await timer.communicate())[0])
        elapsed_s, cpu_s = time.monotonic() - began_s, sum(process.cpu_times()[:2]) - cpu_before_s
        for task in tasks:
            task.cancel()
        await asyncio.sleep(0.5)
        status = await ask(socket, "status")
        peak_kb = Path(f"/proc/{daemon.pid}/status").read_text().split("VmHWM:")[1].split()[0]
        planner_mb = psutil.Process(status["planner"]["pid"]).memory_info().rss / 1e6
    finally:
        daemon.terminate()
    lates_s = json.loads((await daemon.communicate())[0])
    server.close()
    print(f"{len(lates_s):,} commands; runs ended by: {', '.join(filter(None, endings))}")
    return {
        "frames a second": bus.sent / elapsed_s,
        "frames lost": bus.sent - status["bus"]["received"],
        "redesigns": status["planner"]["redesigns"],
        "CPU, % of a core": 100 * cpu_s / elapsed_s,
        "peak memory, MB": int(peak_kb) * 1024 / 1e6,
        "planner's memory, MB": planner_mb,
        "command lateness p50, ms": 1000 * np.percentile(lates_s, 50),
        "command lateness p99, ms": 1000 * np.percentile(lates_s, 99),
        "bare timer p50, ms": 1000 * np.percentile(bare_s, 50),
        "bare timer p99, ms": 1000 * np.percentile(bare_s, 99),
        "lateness ratio": np.percentile(lates_s, 99) / np.percentile(bare_s, 99),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60.0)
    parser.add_argument("--daemon", help=argparse.SUPPRESS)
    parser.add_argument("--timer", type=float, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.daemon:
        measured_daemon(options.daemon)
    elif options.timer:
        asyncio.run(bare_timer(options.timer))
    else:
        with tempfile.TemporaryDirectory() as folder:
            figures = asyncio.run(measure(Path(folder), options.seconds))
        for name, value in figures.items():
            limit = f"  (limit {LIMITS[name]})" if name in LIMITS else ""
            print(f"{name:<26}{value:10.2f}{limit}")
        return int(any(abs(figures[name]) > limit for name, limit in LIMITS.items()))
    return 0


if __name__ == "__main__":
    sys.exit(main())
