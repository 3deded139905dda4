"""One MQTT connection, from CONNECT to its end. Paho speaks the protocol, on our event loop."""

import asyncio
import contextlib
import ssl
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from paho.mqtt.client import MQTT_LOG_ERR, Client, MQTTMessage, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from truckagent.config import Mqtt
from truckagent.fleet.login import Login

MAX_UNACKNOWLEDGED = 200  # tickets that the broker may send ahead
_KEEPALIVE_S = 30
_ANSWER_S = 30.0


class Lost(Exception):
    """The connection has ended. `reason` is MQTT's name for why, where there is one."""

    def __init__(self, reason: str = "", detail: str = "") -> None:
        super().__init__(": ".join(filter(None, (reason, detail))) or "the connection was lost")
        self.reason = reason


class Connection:
    """One request at a time, so that whatever the broker does next is its answer to that one.

    It is never reopened: Paho would send again whatever the broker has just hung up on.
    """

    def __init__(
        self, keys: Mqtt, login: Login, is_v5: bool, on_message: Callable[[MQTTMessage], None]
    ) -> None:
        self.is_v5, self._keys = is_v5, keys
        self.session_present = False
        self.granted = Properties(PacketTypes.CONNACK)  # type: ignore[no-untyped-call]
        self.ended: asyncio.Future[Lost] = asyncio.get_running_loop().create_future()
        self._loop = asyncio.get_running_loop()
        self._answer: asyncio.Future[ReasonCode] = self._loop.create_future()
        self._error = ""
        client = self._client = Client(
            CallbackAPIVersion.VERSION2,
            keys.client_id or f"truckagent-{keys.vehicle}",
            clean_session=None if is_v5 else keys.session_expiry_s == 0,
            protocol=MQTTv5 if is_v5 else MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if login.tls:
            client.tls_set_context(login.tls)
        if login.credentials:
            client.username_pw_set(*login.credentials)
        client.on_connect, client.on_log = self._connected, self._logged
        client.on_publish = lambda _client, _data, _mid, code, _more: self._answered(code)
        client.on_subscribe = lambda _client, _data, _mid, codes, _more: self._answered(codes[0])
        client.on_message = lambda _client, _data, message: on_message(message)

    async def open(self, will_topic: str, retain: bool) -> ReasonCode:
        """The broker's answer. Raises OSError if it cannot be reached, and Lost."""
        client = self._client
        client.will_set(will_topic, "false", self._keys.qos, retain)
        dialled: Future[None] = Future()
        dialled.set_running_or_notify_cancel()
        # Not an executor: Python would wait at exit for a handshake that hangs.
        threading.Thread(target=self._dial, args=(dialled,), daemon=True).start()
        await asyncio.wrap_future(dialled)
        if not (socket := client.socket()):
            raise Lost(detail=self._error)
        client.on_disconnect = self._disconnected
        descriptor = socket.fileno()
        client.on_socket_close = lambda *_: self._forget(descriptor)
        self._loop.add_reader(descriptor, self._read)
        self._keep_alive()
        return await self._reply()

    def _dial(self, dialled: Future[None]) -> None:
        keys, options = self._keys, dict[str, Any]()
        assert keys.host
        if self.is_v5:
            asked = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            asked.SessionExpiryInterval = keys.session_expiry_s
            asked.ReceiveMaximum = MAX_UNACKNOWLEDGED
            options = {"clean_start": False, "properties": asked}
        try:
            self._client.connect(keys.host, keys.port, _KEEPALIVE_S, **options)
            dialled.set_result(None)
        except Exception as error:
            dialled.set_exception(error)

    async def subscribe(self, topic: str, qos: int) -> ReasonCode:
        """Raises Lost."""
        if self.is_v5:  # a retained message is then marked so, even one sent while we listen
            options = SubscribeOptions(qos, retainAsPublished=True, retainHandling=1)
            self._client.subscribe(topic, options=options)
        else:
            self._client.subscribe(topic, qos)
        return await self._reply()

    async def publish(self, topic: str, payload: bytes, retain: bool) -> ReasonCode:
        """Raises Lost."""
        self._client.publish(topic, payload, self._keys.qos, retain)
        return await self._reply()

    def acknowledge(self, message: MQTTMessage) -> None:
        if not self.ended.done():  # else the broker sends it again
            self._client.ack(message.mid, message.qos)

    def close(self, cleanly: bool = False) -> None:
        """Unless `cleanly`, the broker publishes the last will."""
        if cleanly and not self.ended.done():
            self._client.disconnect()
        self._end(Lost())
        if self._client.on_socket_close and (socket := self._client.socket()):
            # Paho would call it when collected, by when the descriptor is another connection's.
            self._client.on_socket_close = None
            self._forget(socket.fileno())
            socket.close()

    async def _reply(self) -> ReasonCode:
        answer = self._answer
        either: set[asyncio.Future[Any]] = {answer, self.ended}
        await asyncio.wait(either, timeout=_ANSWER_S, return_when="FIRST_COMPLETED")
        self._answer = self._loop.create_future()
        if answer.done():
            return answer.result()
        self._end(Lost("Keep alive timeout", "it does not answer"))
        raise self.ended.result()

    def _read(self) -> None:
        socket = self._client.socket()
        try:
            self._client.loop_read()
        except Exception as error:  # whatever a broker sends, it costs only this connection
            self._end(Lost("Protocol error", f"{error!r:.100}"))
        # TLS may hold more that it has decrypted already, of which the socket shows nothing.
        if not self.ended.done() and isinstance(socket, ssl.SSLSocket) and socket.pending():
            self._loop.call_soon(self._read)

    def _keep_alive(self) -> None:
        if not self.ended.done():
            self._client.loop_misc()
            if self._client.want_write():
                self._client.loop_write()
            self._loop.call_later(1.0, self._keep_alive)

    def _forget(self, descriptor: int) -> None:
        with contextlib.suppress(ValueError):  # it is closed already
            self._loop.remove_reader(descriptor)

    def _connected(self, _client: Client, _data: Any, flags: Any, code: Any, granted: Any) -> None:
        self.session_present, self.granted = flags.session_present, granted
        self._answered(code)

    def _answered(self, code: ReasonCode) -> None:
        if not self._answer.done():
            self._answer.set_result(code)

    def _logged(self, _client: Client, _data: Any, level: int, text: str) -> None:
        if level == MQTT_LOG_ERR:  # the only place where Paho tells of a TLS alert
            self._error = text.removeprefix("failed to receive on socket: ")

    def _disconnected(self, _client: Client, _data: Any, _flags: Any, code: Any, _: Any) -> None:
        named = code.is_failure and code != "Unspecified error"
        self._end(Lost(str(code) if named else "", self._error))

    def _end(self, why: Lost) -> None:
        if not self.ended.done():
            self.ended.set_result(why)
