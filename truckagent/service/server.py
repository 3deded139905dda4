"""The control socket. docs/reference/service.md has the protocol."""

import asyncio
import contextlib
import fcntl
import json
import logging
import os
import pwd
import select
import socket
import struct
from collections.abc import Awaitable
from pathlib import Path
from typing import Any, Protocol

from truckagent.errors import InputError, TruckagentError
from truckagent.ledger.entry import checked_ticket
from truckagent.paths import socket_address
from truckagent.vehicle.unchanged import DEFAULT_FOR_S, checked_for_s

log = logging.getLogger(__name__)

Json = dict[str, Any]
CLIENT_TIMEOUT_S = 5.0
MAX_SILENT_CLIENTS = 64
_MAX_REQUEST_BYTES = 1024
_OWNER_AND_GROUP = 0o660
UPLINK_USER = "truckagent-uplink"  # it faces the network, so it may not move the truck
WEB_USER = "truckagent-web"  # likewise, but a guided run moves nothing
_OPTIONS = {
    "status": (),
    "abort": (),
    "loads": (),
    "ticket": (),
    "unchanged": (),
    "start": ("fresh", "wait", "forward", "only_guided"),
    "calibrate": ("wait",),
}


class Commands(Protocol):
    def status(self) -> Json: ...
    def abort(self) -> Json: ...
    def start(
        self, fresh: bool, forward: bool, only_guided: bool
    ) -> tuple[list[str], Awaitable[Json] | None]: ...
    def calibrate(self, drive: int) -> tuple[list[str], Awaitable[Json] | None]: ...
    def loads(self) -> Json: ...
    async def ticket(self, request: Json) -> Json: ...
    def unchanged(self, for_s: float) -> Json: ...
    def fail(self, error: Exception) -> None: ...


class ControlServer:
    def __init__(self, path: Path, commands: Commands) -> None:
        self._path = path
        self._commands = commands
        self._held = contextlib.ExitStack()
        self._clients: set[asyncio.Task[Any]] = set()
        self._silent: dict[asyncio.StreamWriter, None] = {}  # oldest first
        self._uplink_uid, self._web_uid = _uid_of(UPLINK_USER), _uid_of(WEB_USER)

    async def open(self) -> None:
        """Raises TruckagentError if another daemon has the socket."""
        try:
            with contextlib.ExitStack() as held:
                listener = self._bind(held)
                server = await asyncio.start_unix_server(
                    self._serve, sock=listener, limit=_MAX_REQUEST_BYTES
                )
                held.callback(server.close)
                self._held = held.pop_all()
        except OSError as error:
            raise InputError(
                f"{self._path}: cannot listen here: {error.strerror or error}; "
                "set service.socket to a place that this user can write to"
            ) from error

    async def close(self) -> None:
        with contextlib.suppress(OSError):
            self._held.close()
        for writer in self._silent:
            writer.close()
        if self._clients:  # those waiting for a run's end are being told
            _, stuck = await asyncio.wait(self._clients, timeout=0.5)
            for client in stuck:
                client.cancel()

    def _bind(self, held: contextlib.ExitStack) -> socket.socket:
        path = self._path
        if path.exists() and not path.is_socket():
            raise InputError(f"{path}: service.socket names something that is not a socket")
        path.parent.mkdir(parents=True, exist_ok=True)
        # The lock settles a race between two daemons, and ends with its holder however that dies.
        lock = os.open(f"{path}.lock", os.O_RDWR | os.O_CREAT, 0o600)
        held.callback(os.close, lock)
        listener = held.enter_context(socket.socket(socket.AF_UNIX))
        with socket_address(path) as address:
            if not _take(lock) or _answers(address):
                raise TruckagentError(f"{path}: another daemon is already running on this socket")
            path.unlink(missing_ok=True)
            listener.bind(address)
        held.callback(path.unlink, missing_ok=True)
        path.chmod(_OWNER_AND_GROUP)  # nobody can connect before it listens
        return listener

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.current_task()
        assert task is not None
        self._clients.add(task)
        try:
            if (request := await self._read_request(reader, writer)) is not None:
                await self._answer(request, writer)
        except (OSError, asyncio.CancelledError):
            writer.transport.abort()  # the client is gone or too slow, or we are closing
        except Exception as error:
            self._commands.fail(error)
        finally:
            self._clients.discard(task)
            writer.close()

    async def _read_request(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> Json | None:
        # Drop the client that has been silent longest, so that `abort` always gets in.
        if len(self._silent) >= MAX_SILENT_CLIENTS:
            oldest = next(iter(self._silent))
            del self._silent[oldest]
            oldest.close()
        self._silent[writer] = None
        try:
            return _checked(await _line(reader))
        except ValueError as error:
            await _reply(writer, {"error": str(error)})
            return None
        finally:
            self._silent.pop(writer, None)

    async def _answer(self, request: Json, writer: asyncio.StreamWriter) -> None:
        is_start = request["command"] == "start"
        if is_start and self._web_uid is not None and _peer_uid(writer) == self._web_uid:
            request["only_guided"] = True
        if request["command"] == "status":
            await _reply(writer, self._commands.status())
        elif request["command"] == "abort":
            await _reply(writer, self._commands.abort())
        elif request["command"] == "loads":
            await _reply(writer, self._commands.loads())
        elif request["command"] == "ticket":
            await _reply(writer, await self._commands.ticket(request))
        elif request["command"] == "unchanged":
            if not _has_left(writer):  # else it has waited, and may no longer be true
                await _reply(writer, self._commands.unchanged(request.get("for_s", DEFAULT_FOR_S)))
        elif self._uplink_uid is not None and _peer_uid(writer) == self._uplink_uid:
            await _reply(writer, {"error": f"the user {UPLINK_USER} may not start a run"})
        elif _has_left(writer):
            # It gave up while we were held up, and its user believes that nothing will happen.
            log.warning("start ignored: whoever asked for it has left")
        else:
            if request["command"] == "calibrate":
                unmet, ending = self._commands.calibrate(request.get("drive", 1))
            else:
                flags = (request.get(key, False) for key in ("fresh", "forward", "only_guided"))
                unmet, ending = self._commands.start(*flags)
            await _reply(writer, {"accepted": not unmet, "unmet": unmet})
            if request.get("wait") and ending is not None:
                await _reply(writer, await asyncio.shield(ending))


def _take(lock: int) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _answers(address: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1.0)
        return probe.connect_ex(address) == 0


def _uid_of(user: str) -> int | None:
    try:
        return pwd.getpwnam(user).pw_uid if hasattr(socket, "SO_PEERCRED") else None
    except KeyError:
        return None


def _peer_uid(writer: asyncio.StreamWriter) -> int:
    peer = writer.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return int(struct.unpack("iII", peer)[1])


def _has_left(writer: asyncio.StreamWriter) -> bool:
    if writer.is_closing():
        return True
    poller = select.poll()
    poller.register(writer.get_extra_info("socket"), select.POLLHUP)
    return bool(poller.poll(0))


async def _line(reader: asyncio.StreamReader) -> bytes:
    try:
        return await asyncio.wait_for(reader.readline(), CLIENT_TIMEOUT_S)
    except ValueError:
        raise ValueError(f"the request is longer than {_MAX_REQUEST_BYTES} bytes") from None


def _checked(line: bytes) -> Json:
    try:
        request = json.loads(line)
    except (ValueError, RecursionError):
        request = None
    command = request.get("command") if isinstance(request, dict) else None
    if not isinstance(command, str) or command not in _OPTIONS:
        raise ValueError('expected one line of JSON such as {"command": "status"}, start or abort')
    if command == "ticket":
        checked_ticket({key: value for key, value in request.items() if key != "command"})
        return dict(request)
    for key, value in request.items():
        known = key == "command" or (key in _OPTIONS[command] and isinstance(value, bool))
        known |= (command, key, type(value)) == ("calibrate", "drive", int) and 0 < value < 100
        if (command, key) == ("unchanged", "for_s"):
            checked_for_s(value)
        elif not known and command != "abort":  # an abort goes through even with wrong options
            raise ValueError(f"{command} does not take {key} = {json.dumps(value)}")
    return dict(request)


async def _reply(writer: asyncio.StreamWriter, reply: Json) -> None:
    writer.write(json.dumps(reply, allow_nan=False).encode() + b"\n")
    await asyncio.wait_for(writer.drain(), CLIENT_TIMEOUT_S)
