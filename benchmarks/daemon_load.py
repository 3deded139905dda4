"""The daemon on a full 500 kbit/s bus, driving run after run. It takes about five minutes.

The bus is socketcand on loopback, so no kernel filter helps: the simulated truck, filled up to
3,800 frames/s. First the daemon runs freely, beside a bare python-can receive loop on the same bus
and a bare asyncio timer. A command's lateness runs from when its tick was due until the interface
has taken it. Then both of its processes are put on one core and stopped between turns of 5 ms, busy
or not. Their share of the time is such that the bare receive loop would take 40 % of it, so the
slowed computer is the same on any host. 19 of 20 runs must finish on it.
"""

import argparse
import contextlib
import json
import logging
import os
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from truckagent.service.lean import hiding_openssl

with hiding_openssl():  # as `truckagent run` imports them, since this file is the daemon's too
    import asyncio
    import hmac  # noqa: F401

FRAMES_PER_S = 3800
TICK_S = 0.01
BARE_SHARE = 0.4  # of the slowed computer, for a bare receive loop
TURN_S = 0.005  # in shorter turns, stopping and waking each thread takes much of the turn
REFUSED_LIMIT_S = 10.0
LIMITS = {
    "CPU of both, % of a core": 15,
    "peak memory of both, MB": 140,
    "lateness ratio": 2,
    "frames lost": 0,
    "held back: % not finished": 5,
}


def measured_daemon(config: str) -> None:
    """`truckagent run` with a stopwatch on it. Prints when each command went, and how late."""
    from array import array

    from truckagent import cli
    from truckagent.cli._daemon import import_can_without_mf4

    import_can_without_mf4()
    from can.interfaces.socketcand import SocketCanDaemonBus as Bus

    from truckagent.service import clock

    dues_s, sent_s, lates_s = [0.0], array("d"), array("d")
    next_due_s, send = clock.next_due_s, Bus.send

    def noting_due(due_s, ticked_s):
        dues_s[0] = next_due_s(due_s, ticked_s)
        return dues_s[0]

    def noting_send(bus, message, timeout=None):
        due_s = dues_s[0]
        send(bus, message, timeout)
        if message.arbitration_id == 0x0CFF1080 and message.data[2] & 3 == 1:
            sent_s.append(time.monotonic())
            lates_s.append(clock.now_s() - due_s)

    clock.next_due_s, Bus.send = noting_due, noting_send
    sys.argv = ["truckagent", "run", "--config", config]
    try:
        cli.main()
    finally:
        print(json.dumps(list(zip(sent_s, lates_s, strict=True))))


def bare_receiver(port: int) -> None:
    import can

    keys = {"host": "127.0.0.1", "port": port, "tcp_tune": True}
    logging.disable()  # it warns of every frame that comes in two parts
    with can.Bus(interface="socketcand", channel="can0", **keys) as bus:
        while True:
            bus.recv(1)


def hold_back(pids: list[int], share: float) -> None:
    """Until SIGTERM. Prints the share of the time in which they were free to run."""
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with contextlib.suppress(PermissionError):
        os.nice(-15)  # a pause that overruns is a stall, not a slow computer
    cores = sorted(os.sched_getaffinity(0))
    for pid in pids:
        for thread in Path(f"/proc/{pid}/task").iterdir():
            os.sched_setaffinity(int(thread.name), cores[-1:])
    os.sched_setaffinity(0, cores[:-1] or cores)
    began_s, free_s = time.monotonic(), 0.0
    try:
        while True:
            turn_began_s = time.monotonic()
            for pid in pids:
                os.kill(pid, signal.SIGCONT)
            time.sleep(TURN_S)
            for pid in pids:
                os.kill(pid, signal.SIGSTOP)
            now_s = time.monotonic()
            free_s += now_s - turn_began_s
            # A turn that overran is paid back over several pauses.
            owed_s = free_s / share - (now_s - began_s)
            time.sleep(min(max(owed_s, 0.0), 1.25 * TURN_S / share))
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)
        print(free_s / (time.monotonic() - began_s))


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


async def one_run(socket: Path) -> str:
    """How it ended."""
    from truckagent.service.client import ask

    began_s = time.monotonic()
    while "end_reason" not in (reply := await ask(socket, "start", fresh=True, wait=True)):
        if time.monotonic() - began_s > REFUSED_LIMIT_S:
            return f"refused ({reply['unmet'][0]})"
        await asyncio.sleep(0.2)
    return reply["end_reason"]


def cpu_s(pid: int) -> float:
    import psutil

    return sum(psutil.Process(pid).cpu_times()[:2])


def peak_mb(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6


async def running_freely(server, socket: Path, pids: list[int], duration_s: float):
    """The processes' shares of a core, the bare receive loop's last, and the timer's lateness."""
    from tests.service.waiting import until

    async def run_after_run():
        while True:
            endings[await one_run(socket)] += 1

    endings, receiver = Counter(), await child("--receiver", server.port)
    try:
        await until(lambda: len(server.clients) == 2)
        timer, pids = await child("--timer", duration_s), [*pids, receiver.pid]
        began_s, before_s = time.monotonic(), [cpu_s(pid) for pid in pids]
        running = asyncio.create_task(run_after_run())
        bare_s = json.loads((await timer.communicate())[0])
        elapsed_s = time.monotonic() - began_s
        shares = [
            (cpu_s(pid) - was_s) / elapsed_s for pid, was_s in zip(pids, before_s, strict=True)
        ]
        running.cancel()
    finally:
        receiver.terminate()
        await receiver.wait()
    print(f"running freely, runs ended by: {dict(endings)}", flush=True)
    return shares, bare_s


async def held_back(socket: Path, pids: list[int], runs: int, bare: float) -> dict[str, float]:
    """`bare` is the share of a whole core that the bare receive loop took."""
    holder = await child("--share", min(bare / BARE_SHARE, 1.0), "--hold", *pids)
    try:
        await asyncio.sleep(1)
        # The simulated truck must not run in their turns.
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, cores[:-1] or cores)
        endings = Counter([await one_run(socket) for _ in range(runs)])
    finally:
        holder.terminate()
        share = float((await holder.communicate())[0])
    print(f"held back, runs ended by: {dict(endings)}")
    return {
        "held back: % of one core": 100 * share,
        "held back: bare loop's % of it": 100 * bare / share,
        "held back: runs": runs,
        "held back: runs finished": endings["target_met"],
        "held back: % not finished": 100 * (runs - endings["target_met"]) / runs,
    }


async def measure(folder: Path, duration_s: float, runs: int) -> dict[str, float]:
    import numpy as np

    from tests.service.rig import write_config
    from tests.service.socketcand import Socketcand
    from tests.service.waiting import until
    from truckagent.service.client import ask

    server, socket = await Socketcand().open(), folder / "control.sock"
    config = write_config(folder, can=server.can_keys, actuation={"mode": "pedal"})
    daemon = await child("--daemon", config)

    async def ready_planner():
        planner = (await ask(socket, "status"))["planner"]
        return planner["ready"] and planner["pid"]

    try:
        await until(lambda: server.clients)
        pids, bus = [daemon.pid, await until(ready_planner, 180)], FullBus(server)
        began_s, traffic = time.monotonic(), asyncio.create_task(bus.run())
        (ours, planners, bare), bare_s = await running_freely(server, socket, pids, duration_s)
        free_until_s = time.monotonic()
        await ask(socket, "abort")
        held = await held_back(socket, pids, runs, bare) if runs else {}
        await asyncio.sleep(0.2)  # the last release needs a live bus
        traffic.cancel()
        elapsed_s = time.monotonic() - began_s
        await asyncio.sleep(0.5)
        status, peaks_mb = await ask(socket, "status"), [peak_mb(pid) for pid in pids]
    finally:
        with contextlib.suppress(ProcessLookupError):
            daemon.terminate()
    commands = json.loads((await daemon.communicate())[0])
    lates_s = [late_s for sent_s, late_s in commands if sent_s < free_until_s]
    server.close()
    return {
        "frames a second": bus.sent / elapsed_s,
        "frames lost": bus.sent - status["bus"]["received"] + status["bus"]["lost"],
        "redesigns": status["planner"]["redesigns"],
        "CPU of the daemon, %": 100 * ours,
        "CPU of the planner, %": 100 * planners,
        "CPU of both, % of a core": 100 * (ours + planners),
        "CPU of a bare receive loop, %": 100 * bare,
        "CPU ratio": (ours + planners) / bare,
        "peak memory of the daemon, MB": peaks_mb[0],
        "peak memory of the planner, MB": peaks_mb[1],
        "peak memory of both, MB": sum(peaks_mb),
        "command lateness p50, ms": 1000 * np.percentile(lates_s, 50),
        "command lateness p99, ms": 1000 * np.percentile(lates_s, 99),
        "bare timer p50, ms": 1000 * np.percentile(bare_s, 50),
        "bare timer p99, ms": 1000 * np.percentile(bare_s, 99),
        "lateness ratio": np.percentile(lates_s, 99) / np.percentile(bare_s, 99),
    } | held


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=45.0, help="running freely; default 45")
    parser.add_argument("--runs", type=int, default=20, help="held back; default 20")
    parser.add_argument("--daemon", help=argparse.SUPPRESS)
    parser.add_argument("--receiver", type=int, help=argparse.SUPPRESS)
    parser.add_argument("--timer", type=float, help=argparse.SUPPRESS)
    parser.add_argument("--share", type=float, help=argparse.SUPPRESS)
    parser.add_argument("--hold", type=int, nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.daemon:
        measured_daemon(options.daemon)
    elif options.receiver:
        bare_receiver(options.receiver)
    elif options.timer:
        asyncio.run(bare_timer(options.timer))
    elif options.hold:
        hold_back(options.hold, options.share)
    else:
        with tempfile.TemporaryDirectory() as folder:
            figures = asyncio.run(measure(Path(folder), options.seconds, options.runs))
        for name, value in figures.items():
            limit = f"  (limit {LIMITS[name]})" if name in LIMITS else ""
            print(f"{name:<32}{value:10.2f}{limit}")
        return int(any(abs(figures.get(name, 0)) > limit for name, limit in LIMITS.items()))
    return 0


if __name__ == "__main__":
    sys.exit(main())
