"""The MQTT connection. Paho's thread keeps it up, and hands events to the event loop."""

import asyncio
import contextlib
import json
import logging
import ssl
import sys
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from pydantic import Field

from truckagent.config import Mqtt
from truckagent.errors import InputError
from truckagent.files.tomlfile import Section, read_toml, validate

log = logging.getLogger(__name__)

_KEEPALIVE_S = 30
_RECONNECT_S = (1, 30)
_MAX_WAITING_TICKETS = 200  # a broker stops at 20 or so that are not acknowledged


class Credentials(Section):
    username: str = Field(min_length=1)
    password: str | None = None


class Received(NamedTuple):
    message: MQTTMessage
    time_s: float
    session: int


class Broker:
    """Construction raises InputError for a bad certificate or credentials file."""

    def __init__(self, keys: Mqtt, wake: asyncio.Event) -> None:
        self.tickets: deque[Received] = deque()
        self.unacknowledged: set[int] = set()  # by the numbers that `publish` gave
        self.session = 0  # counts connections
        self._keys, self._prefix = keys, f"truckagent/{keys.vehicle}/"
        self._problem: str | None = None
        loop = asyncio.get_running_loop()
        self._loop, self._wake = loop, wake.set
        # The broker keeps the session, and with it the tickets sent while there is no coverage.
        client = self._client = Client(
            CallbackAPIVersion.VERSION2,
            f"truckagent-{keys.vehicle}",
            clean_session=False,
            manual_ack=True,
        )
        if keys.tls:
            client.tls_set_context(_tls(keys))
        if keys.credentials:
            client.username_pw_set(*_credentials(keys))
        client.will_set(self._prefix + "online", "false", qos=1, retain=True)
        client.reconnect_delay_set(*_RECONNECT_S)
        client.on_connect, client.on_message = self._connected, self._received
        client.on_disconnect, client.on_connect_fail = self._lost, self._failed
        client.on_publish = self._published

    @property
    def connected(self) -> bool:
        return self._client.is_connected()

    def open(self) -> None:
        assert self._keys.host
        self._client.connect_async(self._keys.host, self._keys.port, _KEEPALIVE_S)
        self._client.loop_start()

    async def close(self) -> None:
        """A clean end sends no last will, so it says that itself."""
        goodbye = self.publish("online", False, retain=True)
        for _ in range(40):
            if not self.connected:
                break
            if goodbye not in self.unacknowledged:
                self._client.disconnect()
            await asyncio.sleep(0.05)

    def publish(self, topic: str, content: Any, retain: bool = False) -> int:
        """Paho sends it again on each new connection until the broker has it."""
        payload = json.dumps(content, allow_nan=False)
        number = self._client.publish(self._prefix + topic, payload, qos=1, retain=retain).mid
        self.unacknowledged.add(number)
        return number

    def acknowledge(self, ticket: Received) -> None:
        if ticket.session == self.session:  # else the broker sends it again, under a new number
            self._client.ack(ticket.message.mid, ticket.message.qos)

    def _connected(self, client: Client, _data: Any, _flags: Any, code: Any, _more: Any) -> None:
        if code.is_failure:
            self._trouble(f"it refuses us: {code}")
            return
        self.session, self._problem = self.session + 1, None
        log.info("connected to %s:%s", self._keys.host, self._keys.port)
        client.subscribe(self._prefix + "ticket", qos=1)
        client.publish(self._prefix + "online", "true", qos=1, retain=True)
        self._soon(self._wake)

    def _published(self, _client: Client, _data: Any, mid: int, _code: Any, _more: Any) -> None:
        self._soon(lambda: self.unacknowledged.discard(mid))
        self._soon(self._wake)

    def _soon(self, call: Callable[[], None]) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has ended
            self._loop.call_soon_threadsafe(call)

    def _received(self, client: Client, _data: Any, message: MQTTMessage) -> None:
        if len(self.tickets) >= _MAX_WAITING_TICKETS:
            log.warning("a ticket was not taken: %d are waiting already", len(self.tickets))
        elif message.topic == self._prefix + "ticket":
            self.tickets.append(Received(message, time.time(), self.session))
            self._soon(self._wake)
        else:
            client.ack(message.mid, message.qos)

    def _lost(self, _client: Client, _data: Any, _flags: Any, code: Any, _more: Any) -> None:
        if code.is_failure and self._problem is None:
            self._trouble("the connection was lost")

    def _failed(self, _client: Client, _data: Any) -> None:
        self._trouble(str(sys.exception() or "it cannot be reached"))  # Paho is handling it

    def _trouble(self, problem: str) -> None:
        if problem != self._problem:
            self._problem, keys = problem, self._keys
            log.warning("%s:%s: %s; loads wait in the ledger", keys.host, keys.port, problem)


def _tls(keys: Mqtt) -> ssl.SSLContext:
    path = keys.ca_file
    try:
        context = ssl.create_default_context(cafile=path)
        if path := keys.cert_file:
            context.load_cert_chain(path, keys.key_file, password="")
    except OSError as error:
        cause = (
            error.strerror if not isinstance(error, ssl.SSLError) else "expected PEM, unencrypted"
        )
        raise InputError(f"{path}: cannot use it for TLS: {cause}") from error
    return context


def _credentials(keys: Mqtt) -> tuple[str, str | None]:
    assert keys.credentials
    content = read_toml(keys.credentials)
    if not isinstance(content.get("password", ""), str):  # the usual message would show it
        raise InputError(f"{keys.credentials}: password: expected text in quotes")
    credentials = validate(Credentials, content, keys.credentials)
    if credentials.password and not keys.tls:
        log.warning("mqtt.tls is off, so the password crosses the network in the clear")
    return credentials.username, credentials.password
