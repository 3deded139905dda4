"""Whether every load and ticket gets through kills and a broker that refuses. Needs mosquitto.

The real daemon and uplink run as processes, against a real broker on loopback. Only the daemon's
clock and its samples are replaced, so that a day takes minutes: every half hour the truck drives
another load for 78 s. The broker is down at first; later it has a size limit below a load's size,
and at the end an access list that denies loads. The truck's session expires after a second.
The office sends a ticket for each load, twice, and again for as long as it has no answer.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import asyncio
import json
import random
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from functools import cache
from operator import itemgetter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

LOADS, KILLS = 40, 20
DARK, SMALL_PACKETS, SMALL_MESSAGES, DENIED = range(8), range(14, 17), range(22, 24), range(37, 40)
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
    from truckagent.service import clock, daemon
    from truckagent.service.disk import Disk
    from truckagent.vehicle.sampler import Sampler
    from truckagent.vehicle.weighing import JobRunner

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
            if now[0] < float((folder / "until").read_text()):
                advance()
            else:
                await asyncio.sleep(0.05)
                now[0] += 0.01
                show()

    def advance():
        number, into_s = divmod(now[0], PERIOD_S)
        now[0] = (number + 1) * PERIOD_S if into_s > DRIVE_S + 30 else now[0] + TICK_S
        show()

    def show():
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
    daemon.LearningThread = JobRunner  # no thread follows this clock
    clock.keep_the_beat, Disk.submit = beat, noting_submit
    time.time, Sampler.take = lambda: BEGAN_S + now[0], take
    sys.argv = ["truckagent", "run", "--config", str(folder / "agent.toml")]
    cli.main()


def broker_settings(number):
    lines = ["autosave_interval 1", "autosave_on_changes true"]
    lines += ["max_packet_size 700"] * (number in SMALL_PACKETS)
    lines += ["message_size_limit 700"] * (number in SMALL_MESSAGES)
    denial = ",deny truckagent/t1/load" * (number in DENIED)
    return lines, f"readwrite truckagent/t1/#{denial}"


class Trial:
    def __init__(self, folder):
        import tomlkit

        from tests.fleet.mosquitto import Mosquitto

        self.folder, self.broker, self.sent = folder, Mosquitto(folder), {}
        settings = {
            "can": {"interface": "virtual", "channel": "none"},
            "service": {"socket": "control.sock", "state_dir": "state"},
            "vehicle": {"tare_kg": 15_000, "legal_limit_kg": 40_000},
            "mqtt": self.broker.keys | {"session_expiry_s": 1},
        }
        (folder / "agent.toml").write_text(tomlkit.dumps(settings))
        (folder / "clock").write_text("0")
        self.allow(0)
        self.running = {name: self.start(name) for name in ("daemon", "uplink")}

    def allow(self, time_s):
        (self.folder / "next").write_text(str(time_s))
        (self.folder / "next").replace(self.folder / "until")

    def start(self, name):
        uplink = ["-m", "truckagent", "uplink", "--config", self.folder / "agent.toml"]
        arguments = uplink if name == "uplink" else [__file__, self.folder]
        with (self.folder / "log").open("a") as log:
            return subprocess.Popen([sys.executable, *arguments], stderr=log)

    def kill(self, name, away_s):
        if name == "broker":
            self.broker.stop(kill=True)
            self.broker.start()
            return
        assert self.running[name].poll() is None, (self.folder / "log").read_text()
        self.running[name].kill()
        self.running[name].wait()
        self.send_tickets()  # into a session that may expire
        time.sleep(away_s)
        self.running[name] = self.start(name)

    def configure(self, number):
        lines, access = broker_settings(number)
        self.broker.stop()
        self.broker.configure(*lines, access=access)
        self.broker.start()

    def arrived(self):
        """Each load, as it last stood."""
        latest = {
            one["id"]: one for one in sorted(self.broker.on("load"), key=itemgetter("revision"))
        }
        return {key: one for key, one in latest.items() if not one.get("retracted")}

    def send_tickets(self):
        """Tells whether any is still unanswered."""
        answers = self.broker.on("ticket_result") + self.broker.on("ticket_state")
        answered = {reference for one in answers for reference in one["references"]}
        for load in self.arrived().values():
            if load["finished"] and (reference := f"W{number_of(load)}") not in answered:
                self.sent[reference] = load["id"]
                ticket = {"id": reference, "mass_kg": mass_of(number_of(load)), "load": load["id"]}
                for _ in range(2):
                    self.broker.send("ticket", json.dumps(ticket))
        return self.sent.keys() - answered

    def unaccounted(self, refusals_count):
        """The ledger's loads that the office lacks as they now stand, and that are not refused."""
        from truckagent.ledger.store import Ledger

        sent, arrived = self.folder / "state/uplink/sent.json", self.arrived()
        refused = (
            json.loads(sent.read_text())["refused"] if refusals_count and sent.exists() else {}
        )
        news = Ledger(self.folder / "state").news("", 0, 10_000).loads
        loads = [one for one in news if not one.get("retracted") and one["id"] not in refused]
        return [one["id"] for one in loads if arrived.get(one["id"]) != one]

    def close(self):
        for process in self.running.values():
            process.kill()
            process.wait()
        self.broker.stop()


def number_of(load):
    return int(((load["from_s"] + load["until_s"]) / 2 - BEGAN_S) // PERIOD_S)


def drive(trial):
    from tests.fleet.mosquitto import wait_for

    rng, lit = random.Random(0), range(DARK.stop, LOADS)
    kills = {name: rng.sample(lit, KILLS) for name in ("daemon", "uplink", "broker")}
    for number in range(LOADS):
        if number in lit:
            if number == DARK.stop or broker_settings(number) != broker_settings(number - 1):
                trial.configure(number)
            trial.send_tickets()
        trial.allow(until_s := number * PERIOD_S + DRIVE_S + 30)
        for name in rng.sample(list(kills), 3):
            if number in kills[name]:
                time.sleep(rng.uniform(0, 0.5))
                trial.kill(name, away_s=rng.choice((0, 0, 2.5)))
        wait_for(lambda until_s=until_s: truck_time_s(trial.folder) >= until_s)
        if number in lit:  # or most kills would find the uplink waiting to reconnect
            wait_for(lambda: not trial.unaccounted(refusals_count=True), 120)


def main(folder):
    from tests.fleet.mosquitto import wait_for
    from truckagent.ledger.store import Ledger

    trial = Trial(folder)
    try:
        drive(trial)
        trial.configure(0)
        trial.kill("uplink", 0)  # spares us its pause before it offers refused loads again
        wait_for(
            lambda: time.sleep(2) or not (trial.unaccounted(False) or trial.send_tickets()), 120
        )
    finally:
        trial.close()
    loads, (_, tickets) = trial.arrived().values(), Ledger(folder / "state").read()
    right = {
        number_of(one) for one in loads if abs(one["mass_kg"] / mass_of(number_of(one)) - 1) < 0.05
    }
    entered = Counter(
        (reference, one["load"]) for one in tickets for reference in one["references"]
    )
    once = sum(entered[ticket] == 1 for ticket in trial.sent.items())
    log = (folder / "log").read_text()
    refused = set(re.findall(r"refused load (\S+):", log))
    print(f"after {KILLS} kills each of the daemon, the uplink and the broker:")
    print(f"{len(right)} of {LOADS} loads arrived, under {len(loads)} ids")
    print(
        f"{len(refused)} were first reported as refused; {log.count('not kept')} sessions expired"
    )
    print(f"{once} of {len(trial.sent)} tickets were entered once; the ledger has {len(tickets)}")
    whole = len(right) == len(loads) == LOADS and once == len(tickets) == LOADS - 1
    return not whole or not refused or "Traceback" in log


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(hurried_daemon(Path(sys.argv[1])))
    with tempfile.TemporaryDirectory() as name:
        sys.exit(main(Path(name)))
