"""Keeps the planner's process alive, and passes its tables and plans to the agent."""

import asyncio
import contextlib
import logging
import os
import pickle
import signal
import sys
from pathlib import Path
from typing import Any

from truckagent.agent import Agent
from truckagent.control.events import RedesignWanted
from truckagent.design.road.table import Table
from truckagent.service import clock
from truckagent.service.tables import TableStore
from truckagent.service.worker import HEADER, packed

log = logging.getLogger(__name__)

HUNG_AFTER_S = 10.0
# For one step of a build, which takes about a second on a desktop. It doubles when it runs out.
STEP_LIMIT_S = 120.0
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 30.0
_BUILDING = "the profile table is being built"


class Planner:
    """While its process is slow, dead or restarting, the agent keeps the plan that it has."""

    def __init__(self, agent: Agent, store: TableStore) -> None:
        self._agent = agent
        self._store = store
        self._table: Table | None = None
        self._unsaved: Table | None = None
        self._table_problem: str | None = None
        self._process: asyncio.subprocess.Process | None = None
        self._ready = self._impossible = False
        self._asked: RedesignWanted | None = None
        self._asked_s = 0.0
        self._waiting: RedesignWanted | None = None
        self._restarts = self._redesigns = 0
        self._step_limit_s = STEP_LIMIT_S
        self._spoke_s = self._worked_s = 0.0
        self._cpu_ticks: int | None = None
        self._lack_table("the profile table is being loaded")

    def status(self) -> dict[str, Any]:
        return {
            "ready": self._ready,
            "table_ready": self._table is not None,
            "table_problem": self._table_problem,
            "pid": self._process.pid if self._process else None,
            "restarts": self._restarts,
            "redesigns": self._redesigns,
        }

    def request(self, wanted: RedesignWanted) -> None:
        """Only the newest request waits; each gets an answer, if only None."""
        self._decline(self._waiting)
        self._waiting = wanted
        self._ask_next()

    def check_for_hang(self, now_s: float) -> None:
        """While it loads or builds it may be slow, but must be working and must get somewhere."""
        if self._asked is not None and now_s - self._asked_s > HUNG_AFTER_S:
            self._kill()
        if self._process is None or self._ready:
            return
        cpu_ticks = _cpu_ticks(self._process.pid)
        if cpu_ticks is None or cpu_ticks != self._cpu_ticks:
            self._cpu_ticks, self._worked_s = cpu_ticks, now_s
        if now_s - self._spoke_s > self._step_limit_s:
            self._step_limit_s *= 2
            self._kill()
        elif now_s - self._worked_s > HUNG_AFTER_S:
            self._kill()

    async def run(self) -> None:
        """Until cancelled, or until it is clear that no table can be built."""
        if found := await asyncio.to_thread(self._store.find):
            self._take_table(found[1], f"read from {found[0]}")
        else:
            log.info("%s is missing or outdated; building it", self._store.path)
            self._lack_table(_BUILDING)
        pause_s = _FIRST_PAUSE_S
        while True:
            began_s, building = clock.now_s(), self._table is None
            try:
                cause = await self._run_process()
            except OSError as error:
                cause = str(error)
            if self._impossible:
                return
            if building and self._table is not None:
                continue
            if clock.now_s() - began_s > _LONGEST_PAUSE_S:
                pause_s = _FIRST_PAUSE_S
            log.warning("the planner ended (%s); restarting it in %g s", cause, pause_s)
            if self._table is None:
                self._lack_table(f"{_BUILDING} again, as the planner ended ({cause})")
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)
            self._restarts += 1

    async def _run_process(self) -> str:
        environment = {k: v for k, v in os.environ.items() if k != "NOTIFY_SOCKET"}
        # A new program, not a fork: it inherits no descriptor of the bus. A session of its own
        # keeps Ctrl-C from it.
        self._process = process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "truckagent.service.worker"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env=environment | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            # Out of Ctrl-C's reach. In a session of its own, the kernel would ignore its niceness.
            process_group=0,
        )
        assert process.stdout is not None
        self._spoke_s = self._worked_s = clock.now_s()
        try:
            self._send(*(("build", self._store) if self._table is None else ("plan", self._table)))
            with contextlib.suppress(asyncio.IncompleteReadError):
                while True:
                    (size,) = HEADER.unpack(await process.stdout.readexactly(HEADER.size))
                    self._on_message(*pickle.loads(await process.stdout.readexactly(size)))
        finally:
            self._kill()
            self._process, self._ready = None, False
            asked, self._asked = self._asked, None
            await process.wait()
        self._decline(asked)
        self._take_built_table("not saved: the planner ended first")
        return f"status {process.returncode}"

    def _on_message(self, kind: str, *content: Any) -> None:
        self._spoke_s = clock.now_s()
        if kind == "progress":
            self._lack_table(f"{_BUILDING} ({100 * content[0] // max(content[1], 1)} % done)")
        elif kind == "table":
            self._unsaved = content[0]
        elif kind == "kept":
            self._take_built_table(content[0])
        elif kind == "impossible":
            self._impossible = True
            log.error("no profile table can be built: %s", content[0])
            self._lack_table(f"no profile table can be built: {content[0]}")
        elif kind == "ready":
            self._ready = True
        elif kind == "plan":
            self._asked = None
            self._redesigns += 1
            self._agent.offer_plan(content[0], content[1], clock.now_s())
        self._ask_next()

    def _ask_next(self) -> None:
        if self._waiting is None or self._asked is not None:
            return
        wanted, self._waiting = self._waiting, None
        if self._ready:
            self._asked, self._asked_s = wanted, clock.now_s()
            self._send(wanted.request_id, wanted.situation)
        else:
            self._decline(wanted)

    def _decline(self, wanted: RedesignWanted | None) -> None:
        if wanted is not None:
            self._agent.offer_plan(wanted.request_id, None, clock.now_s())

    def _send(self, *message: Any) -> None:
        assert self._process is not None and self._process.stdin is not None
        self._process.stdin.write(packed(*message))

    def _kill(self) -> None:
        if self._process is not None and self._process.returncode is None:
            # Not `kill()`, which may reap the child behind the back of asyncio's watcher.
            with contextlib.suppress(ProcessLookupError):
                os.kill(self._process.pid, signal.SIGKILL)

    def _take_built_table(self, fate: str) -> None:
        table, self._unsaved = self._unsaved, None
        if table is not None:
            self._take_table(table, f"built, {fate}")

    def _take_table(self, table: Table, origin: str) -> None:
        log.info("profile table %s", origin)
        self._table, self._table_problem = table, None
        self._agent.set_table(table)

    def _lack_table(self, why: str) -> None:
        self._table_problem = why
        self._agent.set_table(None, why)


def _cpu_ticks(pid: int) -> int | None:
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        return int(fields[11]) + int(fields[12])
    except (OSError, IndexError):
        return None
