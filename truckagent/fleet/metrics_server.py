"""The metrics over HTTP, to a bounded number of clients and without threads."""

import asyncio
import contextlib
from collections.abc import AsyncIterator
from urllib.parse import urlsplit

from prometheus_client import CollectorRegistry, make_wsgi_app
from prometheus_client.registry import Collector

from truckagent.config import MetricsSettings as MetricsKeys
from truckagent.errors import InputError

MAX_CLIENTS = 16
_PATIENCE_S = 10.0  # Prometheus's own time-out for a scrape
_MAX_REQUEST_BYTES = 8192


@contextlib.asynccontextmanager
async def serving(metrics: Collector, keys: MetricsKeys) -> AsyncIterator[None]:
    """Does nothing if no port is set. Raises InputError."""
    if not keys.port:
        yield
        return
    registry = CollectorRegistry()
    registry.register(metrics)
    clients: list[asyncio.StreamWriter] = []

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients.append(writer)
        for oldest in clients[:-MAX_CLIENTS]:  # so that idle clients cannot keep a scrape out
            oldest.transport.abort()
        try:
            async with asyncio.timeout(_PATIENCE_S):
                writer.write(_response(await reader.readuntil(b"\r\n\r\n"), registry))
                writer.close()
                await writer.wait_closed()
        except (OSError, EOFError, ValueError, asyncio.LimitOverrunError, asyncio.CancelledError):
            writer.transport.abort()
        finally:
            clients.remove(writer)

    try:
        server = await asyncio.start_server(serve, keys.host, keys.port, limit=_MAX_REQUEST_BYTES)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"metrics: cannot listen on {keys.host}:{keys.port}: {cause}") from error
    with contextlib.closing(server):
        yield


def _response(request: bytes, registry: CollectorRegistry) -> bytes:
    """Prometheus's library chooses the format and the compression. Raises ValueError."""
    first, *lines = request.decode("latin-1").split("\r\n")
    method, target, _ = first.split()
    address = urlsplit(target)
    environ = {"REQUEST_METHOD": method, "PATH_INFO": address.path, "QUERY_STRING": address.query}
    for name, _, value in (line.partition(":") for line in lines):
        environ[f"HTTP_{name.upper().replace('-', '_')}"] = value.strip()
    head: list[str] = []

    def begin(status: str, headers: list[tuple[str, str]]) -> None:
        head.extend([f"HTTP/1.1 {status}", *(f"{name}: {value}" for name, value in headers)])

    body = b"".join(make_wsgi_app(registry)(environ, begin))
    head += [f"Content-Length: {len(body)}", "Connection: close", "", ""]
    return "\r\n".join(head).encode() + body
