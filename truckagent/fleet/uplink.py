"""The uplink: finished loads from the ledger to the broker, at least once, and tickets back."""

import asyncio
import contextlib
import json
import logging
import math
import time
from pathlib import Path

from truckagent.config import Config
from truckagent.errors import InputError, TruckagentError
from truckagent.files.atomic import write_atomically
from truckagent.fleet.broker import Broker
from truckagent.fleet.messages import mass_message, ticket_request
from truckagent.fleet.metrics import Metrics
from truckagent.ledger.records import Json
from truckagent.ledger.store import Ledger
from truckagent.paths import default_socket, default_state_dir
from truckagent.service.client import DaemonBusy, DaemonUnreachable, ask

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
_POLL_S = 1.0
_BATCH = 10  # loads in flight, which a restart may repeat
_CHANGED = 0.005  # a mass that has moved by this share is published before its time


class Progress:
    """How far into the ledger the broker has acknowledged. Losing it only causes repeats."""

    def __init__(self, path: Path) -> None:
        self._path, self.ledger, self.revision = path, "", 0
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError, OverflowError):
            saved = json.loads(path.read_bytes())
            if saved["format_version"] == FORMAT_VERSION and 0 <= int(saved["revision"]) < 1 << 62:
                self.ledger, self.revision = str(saved["ledger"]), int(saved["revision"])

    def advance(self, ledger: str, revision: int) -> None:
        self.ledger, self.revision = ledger, revision
        content = {"format_version": FORMAT_VERSION, "ledger": ledger, "revision": revision}
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path, json.dumps(content) + "\n")
        except OSError as error:
            log.warning("%s: %s; a restart will repeat some loads", self._path, error.strerror)


class Uplink:
    """Construct it in the event loop. It asks the daemon for nothing but `status` and `ticket`."""

    def __init__(self, config: Config) -> None:
        folder = config.service.state_dir or default_state_dir()
        self._config, self._socket = config, config.service.socket or default_socket()
        self._ledger, self._progress = Ledger(folder), Progress(folder / "uplink" / "sent.json")
        self._wake, self._stopping = asyncio.Event(), False
        self._broker = Broker(config.mqtt, self._wake) if config.mqtt.host else None
        self._metrics = Metrics()
        self._batch: tuple[set[int], str, int] | None = None  # message numbers, ledger, revision
        self._mass: Json = {}
        self._mass_sent = (0, -math.inf, 0)  # in which session, when, and as which number
        self._ledger_problem: str | None = None

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()

    async def run(self) -> None:
        if self._config.metrics.port:
            self._metrics.serve(self._config.metrics)
        broker = self._broker
        if broker:
            broker.open()
        while not self._stopping:
            self._wake.clear()
            try:
                status, why_none = await ask(self._socket, "status"), ""
            except TruckagentError as error:
                status, why_none = None, str(error).removeprefix(f"{self._socket}: ")
            self._metrics.status = status
            if broker:
                self._metrics.connected = broker.connected
                self._send_loads(broker)
                self._send_mass(broker, mass_message(status, why_none))
                await self._enter_tickets(broker)
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._wake.wait(), _POLL_S)
        if broker:
            if broker.connected:
                broker.publish("mass", mass_message(None, "the uplink has stopped"), retain=True)
            await broker.close()

    def _send_loads(self, broker: Broker) -> None:
        progress = self._progress
        if self._batch and not self._batch[0] & broker.unacknowledged:
            progress.advance(*self._batch[1:])
            self._batch = None
        try:
            news = self._ledger.news(progress.ledger, progress.revision, _BATCH)
        except InputError as error:
            if str(error) != self._ledger_problem:
                log.warning("%s", error)
            self._ledger_problem = str(error)
            return
        self._ledger_problem, self._metrics.loads_waiting = None, news.waiting
        if news.loads and broker.connected and not self._batch:
            numbers = {broker.publish("load", load) for load in news.loads}
            self._batch = numbers, news.identity, news.revision

    def _send_mass(self, broker: Broker, mass: Json) -> None:
        session, sent_s, number = self._mass_sent
        if not broker.connected or number in broker.unacknowledged:
            return  # a queue of old masses is of no use to anyone
        last = self._mass
        due = session != broker.session
        due = due or time.monotonic() - sent_s >= self._config.mqtt.mass_period_s
        due = due or any(mass[key] != last.get(key) for key in ("status", "limit", "ticket_kg"))
        if due or (mass["mass_kg"] and abs(mass["mass_kg"] / last["mass_kg"] - 1) > _CHANGED):
            self._mass = mass
            self._mass_sent = broker.session, time.monotonic(), broker.publish("mass", mass, True)

    async def _enter_tickets(self, broker: Broker) -> None:
        """The broker keeps each ticket until the daemon has it on disk, or it has been refused."""
        while broker.tickets and not self._stopping:
            ticket = broker.tickets[0]
            try:
                message = ticket.message
                request = ticket_request(bytes(message.payload), message.retain, ticket.time_s)
                result = await ask(self._socket, "ticket", **request)
            except (DaemonUnreachable, DaemonBusy):
                return
            except (ValueError, TruckagentError) as error:
                log.warning("a ticket was refused: %s", error)
                result = {"error": str(error)}
            broker.publish("ticket_result", result)
            broker.tickets.popleft()
            if result.get("saved", True):
                broker.acknowledge(ticket)
