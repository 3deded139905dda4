"""Whether every load reaches the fleet through kills and a dead broker. Needs mosquitto.

The real daemon and uplink run as processes, against a real broker on loopback. Only the daemon's
clock and its samples are replaced, so that a day takes minutes: every half hour the truck drives
another load for 78 s. The broker is down for the first day, and up for the six hours after it.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import asyncio
import json
import random
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from functools import cache
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

LOADS, DARK_LOADS, KILLS = 60, 48, 20
PERIOD_S, DRIVE_S, TICK_S, RESTART_S = 1800.0, 78.0, 3.0, 9.0
BEGAN_S = 1_806_735_600.0


def mass_of(number):
    return (15_000 + 100 * number, 30_000 + 200 * number)[number % 2]


def truck_time_s(folder):
    return float((folder / "clock").read_text())


def hurried_daemon(folder):
    """`truckagent run`, on a clock that outlives it."""
    from tests.estimation.planted import planted
    from truckagent import cli
    from truckagent.service import clock
    from truckagent.service.disk import Disk
    from truckagent.vehicle.sampler import Sampler

    now = [truck_time_s(folder) + RESTART_S]
    taken, writes, submit = [now[0]], [], Disk.submit
    drive_of = cache(lambda n: planted(mass_of(n), DRIVE_S, n, start_s=n * PERIOD_S))

    def noting_submit(disk, kind, job):
        writes.append(submit(disk, kind, job))
        return writes[-1]

    async def beat(tick):
        while tick() is not None:
            await asyncio.sleep(0.001)
            while writes:  # at the true pace, one save is over long before the next
                await asyncio.wrap_future(writes.pop())
            advance()

    def advance():
        number, into_s = divmod(now[0], PERIOD_S)
        parked = into_s > DRIVE_S + 30 and number < LOADS - 1
        now[0] = (number + 1) * PERIOD_S if parked else now[0] + TICK_S
        (folder / "draft").write_text(str(now[0]))
        (folder / "draft").replace(folder / "clock")

    def take(_sampler, now_s):
        if now_s - taken[0] < 5 * TICK_S:
            return None
        drive = drive_of(min(int(now_s // PERIOD_S), LOADS - 1))
        from_s, taken[0] = taken[0], now_s
        if not len(samples := drive[(drive.time_s >= from_s) & (drive.time_s < now_s)]):
            samples = planted(duration_s=1, start_s=now_s - 1)
            samples.speed_mps[:] = 0.0
        return samples

    clock.now_s = clock.since_boot_s = lambda: now[0]
    clock.keep_the_beat, Disk.submit = beat, noting_submit
    time.time, Sampler.take = lambda: BEGAN_S + now[0], take
    sys.argv = ["truckagent", "run", "--config", str(folder / "agent.toml")]
    cli.main()


def main(folder):
    import tomlkit

    from tests.fleet.mosquitto import Mosquitto, wait_for

    broker, rng = Mosquitto(folder), random.Random(0)
    settings = {
        "can": {"interface": "virtual", "channel": "none"},
        "service": {"socket": "control.sock", "state_dir": "state"},
        "mqtt": broker.keys,
    }
    (folder / "agent.toml").write_text(tomlkit.dumps(settings))
    (folder / "clock").write_text("0")
    commands = {
        "daemon": [sys.executable, __file__, str(folder)],
        "uplink": [sys.executable, "-m", "truckagent", "uplink", "--config", folder / "agent.toml"],
    }

    def start(name):
        with (folder / "log").open("a") as log:
            return subprocess.Popen(commands[name], stderr=log)

    # Half of the uplink's kills come while it has a broker to talk to.
    numbers = {
        "daemon": rng.sample(range(LOADS - 1), KILLS),
        "uplink": [*rng.sample(range(DARK_LOADS), 10), *rng.sample(range(DARK_LOADS, LOADS), 10)],
    }
    events = [(n * PERIOD_S + rng.uniform(0, 90), name) for name in numbers for n in numbers[name]]
    running = {name: start(name) for name in commands}
    try:
        for time_s, name in sorted([*events, (DARK_LOADS * PERIOD_S, "broker")]):
            wait_for(lambda time_s=time_s: truck_time_s(folder) >= time_s)
            if name == "broker":
                broker.start()
                continue
            assert running[name].poll() is None, (folder / "log").read_text()
            running[name].kill()
            running[name].wait()
            running[name] = start(name)
        wait_for(lambda: truck_time_s(folder) >= (LOADS - 1) * PERIOD_S + 200)
        time.sleep(10)
    finally:
        for process in running.values():
            process.kill()
            process.wait()
        broker.stop()

    ids_of, versions = defaultdict(set), defaultdict(set)
    for load in broker.on("load"):
        number = int(((load["from_s"] + load["until_s"]) / 2 - BEGAN_S) // PERIOD_S)
        if abs(load["mass_kg"] / mass_of(number) - 1) < 0.05:
            ids_of[number].add(load["id"])
        versions[load["id"]].add(json.dumps(load))
    finished = LOADS - 1
    doubled = len(versions) - len(ids_of) + sum(len(one) > 1 for one in versions.values())
    print(
        f"{len(ids_of)} of {finished} finished loads arrived, after {KILLS} kills of each process"
    )
    print(f"{len(broker.on('load')) - len(versions)} repeats; {doubled} with another id or content")
    return len(ids_of) != finished or bool(doubled)


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(hurried_daemon(Path(sys.argv[1])))
    with tempfile.TemporaryDirectory() as name:
        sys.exit(main(Path(name)))
