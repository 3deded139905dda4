"""The uplink: loads from the ledger to the broker, at least once, and tickets back."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable

from truckagent.config import Config
from truckagent.errors import TruckagentError
from truckagent.fleet.broker import Broker
from truckagent.fleet.connection import Lost
from truckagent.fleet.inbox import Inbox
from truckagent.fleet.messages import TicketMessage, mass_message, unchanged_for_s, uplink_message
from truckagent.fleet.metrics import TruckMetrics
from truckagent.fleet.metrics_server import serving
from truckagent.fleet.outbox import Outbox
from truckagent.ledger.records import Json
from truckagent.paths import default_socket, default_state_dir
from truckagent.service.client import ask

log = logging.getLogger(__name__)

_POLL_S = 1.0
_LAST_WORDS_S = 5.0  # the unit allows 10 s for stopping
_CHANGED = 0.005  # a mass that has moved by this share is published before its time


class Uplink:
    """Construct it in the event loop. It asks the daemon only `status`, `ticket`, `unchanged`."""

    def __init__(self, config: Config) -> None:
        folder = config.service.state_dir or default_state_dir()
        self._config, self._socket = config, config.service.socket or default_socket()
        self._inbox = Inbox(folder, self._socket)
        self._outbox = Outbox(folder, config.mqtt.vehicle or "")
        self._broker = None
        if config.mqtt.host:
            self._broker = Broker(config.mqtt, self._inbox.note_session, self._receive, self._hear)
        self._for_daemon, self._for_broker = asyncio.Event(), asyncio.Event()
        self._stopping = asyncio.Event()
        self._status: Json | None = None
        self._mass: Json | None = None
        self._word: TicketMessage | None = None  # the latest on `unchanged`; it is never kept
        self._greeted = 0  # on which connection
        self._told: dict[str, Json] = {}  # what each retained topic was last given
        self._mass_told_s = -math.inf

    def stop(self) -> None:
        self._stopping.set()
        self._for_broker.set()

    async def run(self) -> None:
        """Raises InputError."""
        keys, broker = self._config.metrics, self._broker
        async with (
            serving(TruckMetrics(self._facts, keys.kilograms), keys),
            asyncio.TaskGroup() as group,
        ):
            tasks = [group.create_task(self._talk_to_daemon())]
            if broker:
                tasks.append(group.create_task(broker.stay_connected()))
                tasks.append(group.create_task(self._talk_to_broker(broker)))
            await self._stopping.wait()
            if broker:
                await asyncio.wait(tasks[-1:], timeout=_LAST_WORDS_S)
            for task in tasks:
                task.cancel()

    def _receive(
        self, packet_id: int, ticket: TicketMessage, acknowledge: Callable[[], None]
    ) -> None:
        self._inbox.receive(packet_id, ticket, acknowledge)
        self._for_daemon.set()

    def _hear(self, word: TicketMessage) -> None:
        self._word = word
        self._for_daemon.set()

    async def _pass_the_word_on(self) -> None:
        word, self._word = self._word, None
        if word:
            try:
                await ask(self._socket, "unchanged", for_s=unchanged_for_s(word, time.time()))
            except (ValueError, TruckagentError) as error:
                log.warning("a word that the load is unchanged was dropped: %s", error)

    async def _talk_to_daemon(self) -> None:
        while True:
            await self._pass_the_word_on()
            try:
                self._status, why_none = await ask(self._socket, "status"), ""
            except TruckagentError as error:
                self._status, why_none = None, str(error).removeprefix(f"{self._socket}: ")
            self._mass = mass_message(self._status, why_none)
            if await self._inbox.enter():
                self._for_broker.set()
            else:
                await _pause(self._for_daemon)

    async def _talk_to_broker(self, broker: Broker) -> None:
        while not self._stopping.is_set():
            more = False
            with contextlib.suppress(Lost):
                more = await self._outbox.send(broker)
                if broker.connected:
                    await self._inbox.answer(broker)
                    await self._tell_state(broker)
            if not more:
                await _pause(self._for_broker)
        with contextlib.suppress(Lost):
            await self._outbox.send(broker)  # the day's last load, as the truck is switched off
            await broker.announce("mass", mass_message(None, "the uplink has stopped"))
            await broker.announce("online", False)  # a clean end sends no last will
            broker.close()

    async def _tell_state(self, broker: Broker) -> None:
        if self._greeted != (connection := broker.connections):
            # `online` invites tickets for this moment, which would be taken for ones that waited.
            if broker.catching_up:
                return
            await broker.announce("online", True)
            self._greeted, self._told = connection, {}
        if (mass := self._mass) and self._is_due(mass):
            await broker.announce("mass", mass)
            self._told["mass"], self._mass_told_s = mass, time.monotonic()
        state = uplink_message(
            broker.protocol,
            self._inbox.session_began,
            broker.subscription_problem,
            self._outbox.refused,
        )
        if state != self._told.get("uplink"):
            await broker.announce("uplink", state)
            self._told["uplink"] = state

    def _is_due(self, mass: Json) -> bool:
        last = self._told.get("mass")
        if not last or time.monotonic() - self._mass_told_s >= self._config.mqtt.mass_period_s:
            return True
        if any(mass[key] != last[key] for key in ("status", "limit", "ticket_kg")):
            return True
        return bool(mass["mass_kg"] and abs(mass["mass_kg"] / last["mass_kg"] - 1) > _CHANGED)

    def _facts(self) -> tuple[Json | None, Json]:
        if not (broker := self._broker):
            return self._status, {}
        return self._status, {
            "broker_connected": broker.connected,
            "broker_subscribed": broker.connected and not broker.subscription_problem,
            "broker_sessions_lost": self._inbox.sessions_lost,
            "loads_waiting": self._outbox.waiting,
            "loads_refused": len(self._outbox.refused),
            "tickets_waiting": self._inbox.waiting,
        }


async def _pause(wake: asyncio.Event) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(_POLL_S):
            await wake.wait()
    wake.clear()
