"""Following a run in the terminal, with its cues if it is guided."""

import asyncio
import contextlib
import signal
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from truckagent.cli._output import report_error
from truckagent.errors import TruckagentError
from truckagent.service.client import ask, replies

_POLL_S = 0.05
_WORDS = {"accelerate": "ACCELERATE", "lift": "LIFT OFF", "retard": "RETARDER"}


def describe_cue(cue: dict[str, Any]) -> str:
    pct = cue["pedal_pct"] or cue["lever_pct"]
    words = _WORDS[cue["action"]] + (f" {pct} %" if pct else "")
    return f"{words}  ({cue['text']})" if cue["text"] else words


async def follow(path: Path, command: str, options: Mapping[str, int]) -> dict[str, Any]:
    """The refusal, or how the run ended. Ctrl-C aborts it."""
    interrupted = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, interrupted.set)
    async with contextlib.aclosing(replies(path, command, **options, wait=True)) as stream:
        answer = await anext(stream)
        if not answer["accepted"]:
            return answer
        # Only now: an abort that overtook the start would find nothing to end.
        aborting = asyncio.create_task(_abort_when(interrupted, path))
        print("Run started. Ctrl-C aborts it.", file=sys.stderr)
        prompting = asyncio.create_task(_show_cues(path))
        try:
            return await anext(stream)
        finally:
            prompting.cancel()
            aborting.cancel()


async def _abort_when(interrupted: asyncio.Event, path: Path) -> None:
    while await interrupted.wait():
        interrupted.clear()
        try:
            await ask(path, "abort")
        except TruckagentError as error:
            report_error(f"could not abort, so brake to end the run: {error}")


async def _show_cues(socket: Path) -> None:
    """A line and a bell for each cue, until there is none. Whoever waits reports a lost daemon."""
    said, covered = "", -1
    try:
        while cue := (status := await ask(socket, "status")).get("cue"):
            if (line := describe_cue(cue)) != said:
                said, bell = line, "\a" if sys.stderr.isatty() else ""
                print(f"{bell}{100 * status['progress']:3.0f} %  {line}", file=sys.stderr)
            drive = status.get("calibrating")
            if drive and len(drive["covered"]) > covered:
                covered, lacking = len(drive["covered"]), ", ".join(drive["lacking"])
                print(f"       still lacking: {lacking or 'nothing'}", file=sys.stderr)
            await asyncio.sleep(_POLL_S)
    except TruckagentError:
        pass
    finally:
        if said and not said.startswith(_WORDS["lift"]):  # the daemon has stopped, or hangs
            print(f"       {_WORDS['lift']}", file=sys.stderr)
