"""The page's files and its few requests. docs/reference/cab.md has the rules."""

import asyncio
import contextlib
import json
import logging
import os
import time
from collections.abc import AsyncIterator, Callable
from importlib import resources
from pathlib import Path, PurePath
from typing import Any, Protocol

from aiohttp import WSCloseCode, WSMsgType, web

from truckagent.errors import TruckagentError
from truckagent.ledger.entry import checked_ticket
from truckagent.service.client import DaemonBusy, DaemonUnreachable, ask
from truckagent.vehicle.signals.needs import NEEDS
from truckagent.web.feed import Feed, Json, OpenPage
from truckagent.web.guard import ABORT_PATH, LIVE_PATH, Allowance, Guard, refusal
from truckagent.web.wording import refusal_words, status_words

log = logging.getLogger(__name__)

MAX_PAGES = 32
MAX_CONNECTIONS = 256
MAX_REQUEST_BYTES = 512
_SILENCE_S = 5.0
_START_WITHIN_S = 4.0  # of the view that the driver saw; the page waits 6 s for the answer
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


class Simulation(Protocol):
    """The demo's truck. Nothing else has one, so nothing else can be driven from a page."""

    def hold(self, control: object) -> None: ...
    def do(self, job: object) -> None: ...
    def view(self, status: Json | None) -> Json: ...


class _Site:
    def __init__(self, socket: Path, simulation: Simulation | None) -> None:
        self.feed = Feed(socket, self._extras)
        self.watching: set[web.RequestHandler] = set()
        self._socket, self._simulation = socket, simulation
        self._files = {
            f"/{file.name}": (file.read_bytes(), kind)
            for file in (resources.files("truckagent.web") / "page").iterdir()
            if (kind := _TYPES.get(PurePath(file.name).suffix))
        }
        self._files["/"] = self._files.pop("/index.html")

    def routes(self) -> list[web.RouteDef]:
        return [
            *(web.get(path, self._file) for path in self._files),
            web.get(LIVE_PATH, self._live),
            web.get("/api/loads", self._loads),
            web.post("/api/start", self._start),
            web.post("/api/ticket", self._ticket),
            web.post(ABORT_PATH, self._abort),
        ]

    def _extras(self, status: Json | None) -> Json:
        missing = status.get("missing_signals", []) if status else []
        return {
            "lacking": [
                {"name": need.name, "cost": need.cost, "essential": need.essential}
                for need in NEEDS
                if need.name in missing
            ],
            "words": status and status_words(status),
            "clock_s": round(time.monotonic(), 2),
            "demo": self._simulation.view(status) if self._simulation else None,
        }

    async def _file(self, request: web.Request) -> web.Response:
        body, kind = self._files[request.path]
        return web.Response(body=body, content_type=kind, charset="utf-8")

    async def _live(self, request: web.Request) -> web.StreamResponse:
        if len(self.watching) >= MAX_PAGES:
            return refusal(503, "too many pages are open")
        socket = web.WebSocketResponse(
            timeout=0.5, receive_timeout=_SILENCE_S, max_msg_size=MAX_REQUEST_BYTES, compress=False
        )
        page, allowance = OpenPage(socket), Allowance(burst=100, per_s=60)
        self.watching.add(request.protocol)
        try:
            await socket.prepare(request)
            self.feed.pages.add(page)
            with contextlib.suppress(TimeoutError, ValueError, TypeError, OverflowError):
                async for message in socket:
                    if message.type != WSMsgType.TEXT or not allowance.take(page, time.monotonic()):
                        break
                    self._hear(page, _parsed(message.data))
        finally:
            self.watching.discard(request.protocol)
            self.feed.pages.discard(page)
        await socket.close(code=WSCloseCode.POLICY_VIOLATION)
        return socket

    def _hear(self, page: OpenPage, said: Json) -> None:
        if "stamp" in said:
            self.feed.hear(page, int(said["stamp"]))
        if "held" in said and self._simulation:
            self._simulation.hold(said["held"])
        if "job" in said and self._simulation:
            self._simulation.do(said["job"])

    async def _loads(self, request: web.Request) -> web.Response:
        return await self._pass_on("loads", lambda _: {"now_s": time.time()})

    async def _abort(self, request: web.Request) -> web.Response:
        """Whatever its body holds."""
        return await self._pass_on("abort")

    async def _start(self, request: web.Request) -> web.Response:
        try:
            options = await _body(request)
            seen_s = options.pop("clock_s", time.monotonic())
            if options.keys() - {"fresh"} or not isinstance(options.get("fresh", False), bool):
                raise ValueError("start takes only clock_s, and fresh, which is true or false")
            if not isinstance(seen_s, int | float) or not abs(seen_s) < 1e15:
                raise ValueError("clock_s: expected that of the last view")
        except ValueError as error:
            return refusal(400, str(error))
        # A start that was held up on the way must not begin a run once the page has given up.
        age_s = time.monotonic() - seen_s
        if not -1 < age_s < _START_WITHIN_S:
            late = {"error": "the start came too late", "words": "The link was slow. Try again."}
            return web.json_response(late, status=409)
        try:
            async with asyncio.timeout(_START_WITHIN_S - age_s):
                # The daemon decides: its mode may have changed since we last saw its status.
                return await self._pass_on("start", _worded, **options, only_guided=True)
        except TimeoutError:
            return refusal(502, "the daemon does not answer")

    async def _ticket(self, request: web.Request) -> web.Response:
        try:
            checked_ticket(ticket := await _body(request))
        except ValueError as error:
            return refusal(400, str(error))
        return await self._pass_on("ticket", **ticket)

    async def _pass_on(
        self, command: str, add: Callable[[Json], Json] | None = None, /, **options: Any
    ) -> web.Response:
        try:
            answer = await ask(self._socket, command, **options)
            return web.json_response(answer | add(answer) if add else answer)
        except DaemonBusy:
            return refusal(409, "a run is under way; try again after it")
        except DaemonUnreachable as error:
            return refusal(502, str(error).removeprefix(f"{self._socket}: "))
        except TruckagentError as error:
            return refusal(400, str(error).removeprefix("the daemon says: "))


def _worded(start: Json) -> Json:
    return {"words": refusal_words(start["unmet"])} if start["unmet"] else {}


def _parsed(text: str | bytes) -> Json:
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(content := json.loads(text), dict):
            return content
    raise ValueError("expected a JSON object")


async def _body(request: web.Request) -> Json:
    try:
        async with asyncio.timeout(_SILENCE_S):
            return _parsed(await request.read())
    except TimeoutError as error:
        raise ValueError("the request came too slowly") from error


def _quotes_no_request(record: logging.LogRecord) -> bool:
    """aiohttp's complaint about a malformed request repeats it, and so might a token."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, ConnectionError) and not type(error).__module__.startswith(
        "aiohttp"
    )


log.addFilter(_quotes_no_request)


@contextlib.asynccontextmanager
async def serving(
    socket: Path,
    host: str,
    port: int,
    token: str | None,
    simulation: Simulation | None = None,
    url: str | None = None,
) -> AsyncIterator[int]:
    """Gives the port. Raises TruckagentError if it cannot be had."""
    site, guard = _Site(socket, simulation), Guard(token, url)
    app = web.Application(middlewares=[guard.check], client_max_size=MAX_REQUEST_BYTES)
    app.add_routes(site.routes())
    app.on_response_prepare.append(guard.add_headers)
    runner = web.AppRunner(
        app, access_log=None, logger=log, shutdown_timeout=0.5, auto_decompress=False
    )
    await runner.setup()

    def connect() -> web.RequestHandler:
        # Room is made by dropping the oldest, so that an abort always gets in.
        assert runner.server
        others = [one for one in runner.server.connections if one not in site.watching]
        for one in others[:-MAX_CONNECTIONS]:
            one.force_close()
        return runner.server()

    async with contextlib.AsyncExitStack() as held:
        held.push_async_callback(runner.cleanup)
        try:
            listener = await asyncio.get_running_loop().create_server(connect, host, port)
        except OSError as error:
            why = os.strerror(error.errno) if error.errno and error.errno > 0 else error
            raise TruckagentError(f"cannot listen on {host}, port {port}: {why}") from error
        held.callback(listener.close)
        feeding, owner = asyncio.create_task(site.feed.run()), asyncio.current_task()
        assert owner
        # A server without its feed is of no use, so the feed's failure ends it.
        feeding.add_done_callback(lambda task: task.cancelled() or owner.cancel())
        try:
            yield listener.sockets[0].getsockname()[1]
        finally:
            if not feeding.cancel():
                feeding.result()
