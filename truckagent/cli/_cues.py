"""A guided drive's cues, in the terminal."""

import asyncio
import contextlib
import sys
from pathlib import Path
from typing import Any

from truckagent.errors import TruckagentError
from truckagent.service.client import ask

_POLL_S = 0.05
_WORDS = {"accelerate": "ACCELERATE", "lift": "LIFT OFF", "retard": "RETARDER"}


def describe_cue(cue: dict[str, Any]) -> str:
    pct = cue["pedal_pct"] or cue["lever_pct"]
    words = _WORDS[cue["action"]] + (f" {pct} %" if pct else "")
    return f"{words}  ({cue['text']})" if cue["text"] else words


async def show_cues(socket: Path) -> None:
    """A line and a bell for each cue, until there is none. Whoever waits reports a lost daemon."""
    said, covered = None, 0
    with contextlib.suppress(TruckagentError):
        while cue := (status := await ask(socket, "status")).get("cue"):
            if (line := describe_cue(cue)) != said:
                said, bell = line, "\a" if sys.stderr.isatty() else ""
                print(f"{bell}{100 * status['progress']:3.0f} %  {line}", file=sys.stderr)
            drive = status.get("calibrating")
            if drive and len(drive["covered"]) > covered:
                covered, lacking = len(drive["covered"]), ", ".join(drive["lacking"])
                print(f"       still lacking: {lacking or 'nothing'}", file=sys.stderr)
            await asyncio.sleep(_POLL_S)
