"""Talking to the daemon over its control socket. docs/reference/service.md has the protocol."""

import asyncio
import contextlib
import json
from collections.abc import AsyncGenerator
from pathlib import Path
from typing import Any

from truckagent.errors import TruckagentError
from truckagent.paths import socket_address

__all__ = ["DaemonBusy", "DaemonUnreachable", "ask", "replies"]

ANSWER_TIMEOUT_S = 5.0
_LONGEST_RUN_S = {"start": 180.0, "calibrate": 620.0}  # pauses included
_MAX_REPLY_BYTES = 1 << 22


class DaemonUnreachable(TruckagentError):
    """No daemon answers on the socket."""


class DaemonBusy(TruckagentError):
    """It would take the same request later."""


async def replies(socket: Path, command: str, **options: Any) -> AsyncGenerator[dict[str, Any]]:
    """The answer and then, after an accepted `start` with `wait=True`, how the run ended."""
    writer = None
    try:
        async with asyncio.timeout(ANSWER_TIMEOUT_S):
            with socket_address(socket) as address:
                reader, writer = await asyncio.open_unix_connection(address, limit=_MAX_REPLY_BYTES)
            writer.write(json.dumps({"command": command, **options}).encode() + b"\n")
            reply = _parse(await reader.readline())
        yield reply
        if options.get("wait") and reply.get("accepted"):
            yield _parse(await asyncio.wait_for(reader.readline(), _LONGEST_RUN_S[command]))
    except (OSError, ValueError) as error:
        raise DaemonUnreachable(f"{socket}: {_explain(error)}") from error
    finally:
        if writer is not None:
            writer.close()


async def ask(socket: Path, command: str, **options: Any) -> dict[str, Any]:
    """The daemon's last word on a command."""
    async with contextlib.aclosing(replies(socket, command, **options)) as stream:
        return [reply async for reply in stream][-1]


def _parse(line: bytes) -> dict[str, Any]:
    if not line:
        raise ConnectionResetError
    reply = json.loads(line)
    if not isinstance(reply, dict):
        raise ValueError
    if "error" in reply:
        kind = DaemonBusy if reply.get("busy") else TruckagentError
        raise kind(f"the daemon says: {reply['error']}")
    return reply


def _explain(error: OSError | ValueError) -> str:
    if isinstance(error, FileNotFoundError | ConnectionRefusedError):
        return "no daemon is listening here; start one with `truckagent run`"
    if isinstance(error, PermissionError):
        return "permission denied; only the daemon's user and group may use this socket"
    if isinstance(error, TimeoutError):
        return "the daemon does not answer"
    if isinstance(error, ConnectionError):
        return "the daemon hung up without an answer"
    if isinstance(error, OSError):
        return error.strerror or str(error)
    return "what listens here is not a truckagent daemon"
