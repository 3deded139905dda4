"""The MQTT broker: staying connected to it, and telling what it refuses from what is lost."""

import asyncio
import json
import logging
import math
import random
import ssl
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from paho.mqtt.client import MQTTMessage

from truckagent.config import Mqtt
from truckagent.files.textfile import detect_encoding
from truckagent.fleet.connection import Connection, Lost
from truckagent.fleet.login import login_of
from truckagent.fleet.messages import MAX_TICKET_BYTES, TicketMessage

log = logging.getLogger(__name__)

_RECONNECT_S = (1.0, 30.0)
_STEADY_S = 60.0  # after a connection that lasted this long, the next is tried at once
_HANG_UPS = 3  # in a row on one message are the broker's answer to it; fewer may be bad coverage
_BARRED_S = 900.0  # what costs the connection is not offered again for this long
_BACKLOG_GAP_S = 1.0  # MQTT marks no end to the messages that were kept, so a pause must
_OVERHEAD_BYTES = 10  # of a PUBLISH packet, besides its topic and payload
_TOO_LARGE = {
    "Packet too large": "Packet too large",
    # Over `message_size_limit`, Mosquitto answers with a code that MQTT does not allow there.
    "Protocol error": "Protocol error; it may be too large",
}
_REFUSALS = (
    *("Not authorized", "Topic name invalid", "Payload format invalid"),
    *("Retain not supported", "QoS not supported"),
)
_ADVICE = {
    "QoS not supported": "mqtt.qos = 0 would do, but then loads can be lost",
    "Retain not supported": "set mqtt.retain = false",
    "Client identifier not valid": "set mqtt.client_id",
    "Not authorized": "check mqtt.credentials, and the broker's access list",
    "Session taken over": "has another truck the same mqtt.vehicle?",
}


class Refused(Exception):
    """The broker does not take this message."""


class Broker:
    """Construction raises InputError for a bad certificate or credentials file.

    `on_session` is told whether the broker has kept ours. `on_ticket` is given the packet's id,
    the ticket, and what to call once that is safe. `on_word` is given what comes on `unchanged`.
    """

    def __init__(
        self,
        keys: Mqtt,
        on_session: Callable[[bool], None],
        on_ticket: Callable[[int, TicketMessage, Callable[[], None]], None],
        on_word: Callable[[TicketMessage], None] = lambda _: None,
    ) -> None:
        self.connections, self.protocol = 0, ""
        self.subscription_problem: str | None = None
        self._keys, self._login, self._retain = keys, login_of(keys), keys.retain
        self._on_session, self._on_ticket, self._on_word = on_session, on_ticket, on_word
        self._prefix = (keys.topic_prefix or f"truckagent/{keys.vehicle}").rstrip("/") + "/"
        self._backlog_until_s, self._closed = 0.0, False
        self._connection: Connection | None = None  # once it has subscribed
        self._pause_s, self._unanswered = _RECONNECT_S[0], 0
        self._hang_ups: Counter[str] = Counter()
        self._barred: dict[str, tuple[float, str]] = {}  # until when, and why
        self._too_large = (0, 0.0, "")  # from how many bytes, until when, and why
        self._said: dict[str, str] = {}

    @property
    def connected(self) -> bool:
        return self._connection is not None and not self._connection.ended.done()

    @property
    def catching_up(self) -> bool:
        """Whether the broker may still be delivering the tickets that it kept for us."""
        return time.monotonic() < self._backlog_until_s

    async def stay_connected(self) -> None:
        while True:
            try:
                await self._connect_until_lost()
            except (OSError, Lost, Refused) as error:
                if self._closed:
                    return
                self._say("connection", f"{_explained(error)}; loads wait in the ledger")
            # Unevenly, so that a fleet does not come back to its broker all at once.
            await asyncio.sleep(self._pause_s * random.uniform(0.7, 1.0))
            self._pause_s = min(2 * self._pause_s, _RECONNECT_S[1])

    async def _connect_until_lost(self) -> None:
        connection, began_s = await self._open(), time.monotonic()
        try:
            self._on_session(connection.session_present)
            self._note_terms(connection)
            self.subscription_problem = await self._subscribe(connection, "ticket", self._keys.qos)
            if self._keys.accept_unchanged:  # with QoS 0, so that the broker keeps none for us
                await self._subscribe(connection, "unchanged", 0)
            self._backlog_until_s = time.monotonic() + _BACKLOG_GAP_S * connection.session_present
            self._connection, self.connections = connection, self.connections + 1
            raise await asyncio.shield(connection.ended)
        finally:
            connection.close()
            if time.monotonic() - began_s >= _STEADY_S:
                self._pause_s = _RECONNECT_S[0]

    async def _open(self) -> Connection:
        """Each time with MQTT 5 first, since 3.1.1 cannot say that it refuses a message."""
        protocol = self._keys.protocol
        try:
            return await self._open_as(is_v5=protocol != "3.1.1")
        except Refused as error:
            # Some older brokers hang up on MQTT 5 without a word; but so does bad coverage.
            silent = self._unanswered >= _HANG_UPS and self.protocol != "5"
            if protocol != "auto" or not (silent or "Unsupported protocol" in str(error)):
                raise
        return await self._open_as(is_v5=False)

    async def _open_as(self, is_v5: bool) -> Connection:
        connection: Connection = Connection(
            self._keys, self._login, is_v5, lambda message: self._receive(connection, message)
        )
        try:
            code = await connection.open(self._prefix + "online", self._retain)
        except Lost as error:
            connection.close()
            self._unanswered += error.reason != "Keep alive timeout"
            raise Refused(self._why_unanswered(error)) from error
        self._unanswered = 0
        if not code.is_failure:
            return connection
        connection.close()
        if code == "Retain not supported" and self._retain:
            self._do_without_retain()
            return await self._open_as(is_v5)
        raise Refused(f"it refuses us: {_advised(str(code))}")

    def _receive(self, connection: Connection, message: MQTTMessage) -> None:
        is_word = message.topic == self._prefix + "unchanged" and self._keys.accept_unchanged
        if message.topic != self._prefix + "ticket" and not is_word:  # an earlier subscription
            connection.acknowledge(message)
            return
        if self.catching_up:
            self._backlog_until_s = time.monotonic() + _BACKLOG_GAP_S
        waited = bool(message.dup) or self.catching_up or connection is not self._connection
        raw = bytes(message.payload[: 4 * MAX_TICKET_BYTES])
        text = raw.decode(detect_encoding(raw), errors="replace")[: MAX_TICKET_BYTES + 1]
        delivery = TicketMessage(text, time.time(), bool(message.retain), waited)
        if is_word:
            connection.acknowledge(message)
            self._on_word(delivery)
        else:
            self._on_ticket(message.mid, delivery, lambda: connection.acknowledge(message))

    def _why_unanswered(self, error: Lost) -> str:
        keys, causes = self._keys, []
        if not keys.tls:
            causes.append("expect TLS on this port (mqtt.tls)")
        elif not keys.cert_file:
            causes.append("want a client certificate (mqtt.cert_file)")
        else:
            causes.append("not accept our certificate (mqtt.cert_file)")
        if "certificate" not in str(error).lower():
            causes.append("refuse a last will that is retained (mqtt.retain) or has QoS (mqtt.qos)")
        return f"it did not accept the connection ({error}); it may {', or '.join(causes)}"

    def _note_terms(self, connection: Connection) -> None:
        keys, granted = self._keys, connection.granted
        if getattr(granted, "MaximumQoS", 1) < keys.qos:
            raise Refused(f"it refuses us: {_advised('QoS not supported')}")
        if self._retain and not getattr(granted, "RetainAvailable", True):
            self._do_without_retain()
        kept_s = getattr(granted, "SessionExpiryInterval", keys.session_expiry_s)
        if kept_s < keys.session_expiry_s:
            self._say("expiry", f"it keeps tickets for a truck that is away for only {kept_s} s")
        if not connection.is_v5:
            self._say("protocol", "with MQTT 3.1.1 it cannot tell us when it refuses a load")
        self._said.pop("connection", None)
        self.protocol = "5" if connection.is_v5 else "3.1.1"
        log.info("connected to %s:%s with MQTT %s", keys.host, keys.port, self.protocol)

    def _do_without_retain(self) -> None:
        self._retain = False
        self._say("retain", "it cannot retain messages, so none is retained")

    async def _subscribe(self, connection: Connection, topic: str, qos: int) -> str | None:
        """Why it was refused, if it was."""
        try:
            self._heed_bar(topic)
            try:
                code = await connection.subscribe(self._prefix + topic, qos)
            except Lost as error:
                self._count_hang_up(topic, error)
                raise
            self._hang_ups.pop(topic, None)
            if code.is_failure:
                raise Refused(str(code))
        except Refused as error:
            lost = "ticket" if topic == "ticket" else f"word on {topic}"
            self._say(topic, f"it refuses our subscription, so no {lost} can come: {error}")
            return str(error)
        return None

    async def publish(
        self, topic: str, content: Any, retain: bool = False, name: str = "", again: bool = False
    ) -> None:
        """Returns once the broker has it. Raises Refused and Lost.

        `name` tells this message from others on its topic. What has cost the connection before
        is refused here, unless it is to be tried `again`.
        """
        if not (connection := self._connection) or not self.connected:
            raise Lost
        payload, key = json.dumps(content, allow_nan=False).encode(), f"{topic} {name}"
        size = len(f"{self._prefix}{topic}".encode()) + len(payload) + _OVERHEAD_BYTES
        if again:
            self._too_large = 0, 0.0, ""
            self._barred.pop(key, None)
        self._heed_size(connection, size)
        self._heed_bar(key)
        try:
            code = await connection.publish(self._prefix + topic, payload, retain and self._retain)
        except Lost as error:
            if why := _TOO_LARGE.get(error.reason):
                self._too_large = size, time.monotonic() + _BARRED_S, why
                self._heed_size(connection, size)
            self._count_hang_up(key, error)
            self._heed_bar(key)
            raise
        self._hang_ups.pop(key, None)
        if code.is_failure:
            raise Refused(str(code))
        if topic == "load":
            self._pause_s = _RECONNECT_S[0]

    async def announce(self, topic: str, content: Any, retain: bool = True) -> None:
        """As `publish`, for what is only logged if it is refused. Raises Lost."""
        try:
            await self.publish(topic, content, retain)
            self._said.pop(topic, None)
        except Refused as error:
            cause = _advised(str(error)).partition(" (")[0]  # without the size, which varies
            self._say(topic, f"it refuses {self._prefix}{topic}: {cause}")

    def close(self) -> None:
        self._closed = True
        if self._connection:
            self._connection.close(cleanly=True)

    def _heed_size(self, connection: Connection, size: int) -> None:
        if size > getattr(connection.granted, "MaximumPacketSize", math.inf):
            raise Refused(f"Packet too large ({size} bytes)")
        refused, until_s, why = self._too_large
        if size >= refused and time.monotonic() < until_s:
            raise Refused(f"{why} ({size} bytes)")

    def _heed_bar(self, key: str) -> None:
        self._barred = {k: bar for k, bar in self._barred.items() if time.monotonic() < bar[0]}
        if key in self._barred:
            raise Refused(self._barred[key][1])

    def _count_hang_up(self, key: str, error: Lost) -> None:
        self._hang_ups[key] += error.reason != "Keep alive timeout"
        if error.reason in _REFUSALS or self._hang_ups[key] >= _HANG_UPS:
            why = error.reason or "it hangs up on it; see its size limit and its access list"
            self._barred[key] = time.monotonic() + _BARRED_S, why
            del self._hang_ups[key]

    def _say(self, matter: str, problem: str) -> None:
        """Once, until the problem changes."""
        if self._said.get(matter) != problem:
            self._said[matter] = problem
            log.warning("%s:%s: %s", self._keys.host, self._keys.port, problem)


def _advised(reason: str) -> str:
    return f"{reason}; {_ADVICE[reason]}" if reason in _ADVICE else reason


def _explained(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"{error}; check mqtt.ca_file and this computer's clock"
    if isinstance(error, ssl.SSLError | ConnectionResetError):
        causes = "have no TLS on this port (mqtt.tls), or want our certificate (mqtt.cert_file)"
        return f"TLS failed ({error}); it may {causes}"
    return _advised(str(error))
