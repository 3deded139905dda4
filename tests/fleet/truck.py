"""A truck's processes and its broker, in one folder."""

import json
import signal
import subprocess
import sys
import time
import urllib.request

import tomlkit

from tests.estimation.drives import Day
from tests.fleet.mosquitto import Mosquitto, free_port, wait_for
from truckagent.config import Config
from truckagent.ledger.store import Ledger
from truckagent.service import clock
from truckagent.service.state import StateFile
from truckagent.vehicle.weighing import Weighing

TRUCKAGENT = (sys.executable, "-X", "faulthandler", "-m", "truckagent")


class Truck:
    def __init__(self, folder):
        self.folder, self.broker, self._processes = folder, Mosquitto(folder), []
        self.ledger = Ledger(folder / "state")
        self.metrics_port = free_port()
        self.configure()

    def configure(self, **mqtt):
        content = {
            "can": {"interface": "virtual", "channel": "none"},
            "service": {"socket": "control.sock", "state_dir": "state"},
            "vehicle": {"tare_kg": 15_000, "legal_limit_kg": 40_000},
            "mqtt": {k: v for k, v in (self.broker.keys | mqtt).items() if v is not None},
            "metrics": {"port": self.metrics_port},
        }
        (self.folder / "agent.toml").write_text(tomlkit.dumps(content))

    def has_hauled(self, *masses_kg, ticketed=False):
        """The saved state of a daemon that died before it could write its ledger."""
        day, weighing = Day(), Weighing(Config(), None)
        for mass_kg in masses_kg:
            day.drive(mass_kg).stand()
        if ticketed:
            day.estimator.add_ticket(day.now_s - 15, masses_kg[-1])
        weighing._estimator, weighing.series = day.estimator, "a"
        weighing.epoch_s = time.time() - day.now_s
        weighing.refresh(day.now_s)
        StateFile(self.folder / "state", "uncalibrated").prepare(weighing.save(clock.now_s()))()

    def start(self, *arguments, **streams):
        command = [*TRUCKAGENT, *arguments, "--config", "agent.toml"]
        with (self.folder / f"{arguments[0]}.log").open("a") as log:
            self._processes.append(
                subprocess.Popen(command, cwd=self.folder, text=True, stderr=log, **streams)
            )
        return self._processes[-1]

    def ask(self, *arguments):
        process = self.start(*arguments, "--json", stdout=subprocess.PIPE)
        printed = process.communicate()[0]
        return process.returncode, json.loads(printed or "null")

    def log(self, command):
        text = (self.folder / f"{command}.log").read_text()
        assert "Traceback" not in text
        return text

    def logs(self, words):
        wait_for(lambda: words in self.log("uplink"))

    def metrics(self):
        with urllib.request.urlopen(f"http://127.0.0.1:{self.metrics_port}/metrics") as answer:
            return answer.read().decode()

    def post_mortem(self):
        """Ends the processes, each with its threads' stacks in its log, and tells all."""
        lines = [str(self.broker)]
        for process in self._processes:
            lines.append(f"{process.args[len(TRUCKAGENT)]}: exit status {process.poll()}")
            process.send_signal(signal.SIGABRT)
            process.wait()
        for path in sorted(self.folder.glob("*.log")):
            lines += [f"--- {path.name}", *path.read_text().splitlines()[-40:]]
        return "\n".join(lines)

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()
        self.broker.stop()
