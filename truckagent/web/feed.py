"""The daemon's status, asked for once however many pages are open.

A page sends a stamp from its own clock, and gets it back with a status that was asked for after the
stamp came. So it knows how old the status can be, wherever it was held up, without comparing
clocks. It then sends the next stamp, so nothing ever queues for a slow page.
"""

import asyncio
import contextlib
import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aiohttp import web

from truckagent.errors import TruckagentError
from truckagent.service.client import ask

Json = dict[str, Any]

PERIOD_S = 0.15  # a page believes a status for 0.9 s, which is six of these
# A cue is due on the page within 100 ms. Only a daemon that never commands is asked this often.
GUIDING_PERIOD_S = 0.025
_PATIENCE_S = 0.5
_NEWS_OF_A_CUE = ("action", "text", "pedal_pct", "lever_pct", "paused")


@dataclass(eq=False)
class OpenPage:
    socket: web.WebSocketResponse
    stamp: int | None = None  # not yet answered
    told: object = None
    told_s: float = 0.0


class Feed:
    def __init__(self, socket: Path, extras: Callable[[Json | None], Json]) -> None:
        self.pages: set[OpenPage] = set()
        self._socket, self._extras = socket, extras
        self._wanted = asyncio.Event()

    def hear(self, page: OpenPage, stamp: int) -> None:
        page.stamp = stamp
        self._wanted.set()

    async def run(self) -> None:
        while True:
            await self._wanted.wait()
            self._wanted.clear()
            asking = [(page, page.stamp) for page in self.pages if page.stamp is not None]
            began_s = time.monotonic()
            status, problem = await self._ask()
            await self._tell(asking, status, problem)
            guiding = status is not None and status.get("mode") == "guide"
            period_s = GUIDING_PERIOD_S if guiding else PERIOD_S
            await asyncio.sleep(max(began_s + period_s - time.monotonic(), period_s / 2))

    async def _ask(self) -> tuple[Json | None, str | None]:
        try:
            async with asyncio.timeout(_PATIENCE_S):
                return await ask(self._socket, "status"), None
        except TimeoutError:
            return None, "the daemon does not answer"
        except TruckagentError as error:
            return None, str(error).removeprefix(f"{self._socket}: ")

    async def _tell(
        self, asking: list[tuple[OpenPage, int]], status: Json | None, problem: str | None
    ) -> None:
        cue = (status and status.get("cue")) or {}
        news = problem, status and status.get("state"), [cue.get(key) for key in _NEWS_OF_A_CUE]
        view = json.dumps({"status": status, "problem": problem} | self._extras(status))
        now_s = time.monotonic()
        for page, stamp in asking:
            if news == page.told and now_s - page.told_s < PERIOD_S - GUIDING_PERIOD_S:
                self._wanted.set()
                continue
            page.stamp, page.told, page.told_s = None, news, now_s
            # One page that reads nothing must not hold up the others.
            with contextlib.suppress(ConnectionError, TimeoutError):
                async with asyncio.timeout(0.005):
                    await page.socket.send_str(f'{{"stamp": {stamp}, "view": {view}}}')
