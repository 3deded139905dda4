"""truckagent status"""

import asyncio
import contextlib
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from truckagent.cli._cues import describe_cue
from truckagent.cli._daemon import ConfigOption, SocketOption, describe_ending, reaching_daemon
from truckagent.cli._output import JsonOption, describe_estimate, print_json, progress_rows
from truckagent.errors import InputError
from truckagent.paths import find_socket
from truckagent.service.client import ask


def command(
    config: ConfigOption = None,
    watch: Annotated[
        bool,
        typer.Option(
            "--watch", help="Keep reporting until Ctrl-C; with --json, one object a line."
        ),
    ] = False,
    interval_s: Annotated[
        float, typer.Option("--interval", metavar="S", help="Seconds between reports of --watch.")
    ] = 0.25,
    socket: SocketOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show the mass, and what the daemon is doing. Exits with 1 if no daemon answers."""
    if not 0.02 <= interval_s <= 3600:
        raise InputError(f"--interval: expected 0.02 to 3600 s, got {interval_s:g}")
    path = socket or find_socket(config)
    with reaching_daemon(config, as_json, {"state": None}):
        if watch:
            _watch(path, interval_s, as_json)
        elif as_json:
            print_json(asyncio.run(ask(path, "status")))
        else:
            print(describe_status(asyncio.run(ask(path, "status"))))


def _watch(path: Path, interval_s: float, as_json: bool) -> None:
    async def poll() -> None:
        redraw = "\x1b[H\x1b[J" if sys.stdout.isatty() else ""
        while True:
            status = await ask(path, "status")
            if as_json:
                print_json(status)
            else:
                print(redraw + describe_status(status), end="\n\n", flush=True)
            await asyncio.sleep(interval_s)

    with contextlib.suppress(KeyboardInterrupt):
        try:
            asyncio.run(poll())
        except BrokenPipeError:  # as after `| head`: keep Python from failing to flush at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def describe_status(status: dict[str, Any]) -> str:
    bus, planner, last_run = status["bus"], status["planner"], status["last_run"]
    rows = [("mass", describe_estimate(status))]
    if status["mass_kg"] is not None and status["age_s"] is not None:
        rows.append(("age", f"{status['age_s']:.0f} s"))
    if status.get("ticket_kg"):
        rows.append(("ticket", f"{status['ticket_kg']:,.0f} kg"))
    if status.get("payload_kg") is not None:
        rows.append(("payload", f"{status['payload_kg']:z,.0f} kg"))
    if limit := status.get("limit"):
        side = {"over": "OVER", "close": "too close to tell from"}.get(limit, limit)
        rows.append(("limit", f"{side} {status['legal_limit_kg']:,.0f} kg"))
    if own := status.get("own_weight"):
        over = ": OVER the limit" if own["over_limit"] else ""
        rows.append(("on board", f"the truck's own sensors say {own['mass_kg']:,.0f} kg{over}"))
    if (last := status.get("last_ticket")) and last["doubt"]:
        rows.append(("doubt", f"ticket {last['number']}, {last['state']}: {last['reason']}"))
    if drift := status.get("drift"):
        rows.append(("drift", f"{100 * drift:+.1f} %, by the tickets: check the torque signal"))
    if status["mass_kg"] is None and status["previous_mass_kg"] is not None:
        rows.append(("earlier", f"{status['previous_mass_kg']:,.0f} kg; the load may have changed"))
    rows += progress_rows(status)
    rows.append(("state", f"{status['state']} (mode {status['mode']})"))
    if status["speed_mps"] is not None:
        rows.append(("speed", f"{status['speed_mps']:.2f} m/s"))
    if advice := status.get("advice"):
        offsets = "{speed_offset_mps:+z.2f} m/s, {accel_offset_mps2:+z.2f} m/s²"
        rows.append(("advice", offsets.format_map(advice)))
    elif withheld := status.get("advice_withheld"):
        rows.append(("advice", f"none: {withheld}"))
    if status["elapsed_s"] is not None:
        extent = f"{status['elapsed_s']:.1f} s and {status['distance_m']:.0f} m"
        command = f"drive {status['pedal_pct']:.0f} %, brake {status['lever_pct']:.0f} %"
        rows += [
            ("cue", describe_cue(status["cue"])) if status.get("cue") else ("command", command),
            ("progress", f"{100 * status['progress']:.0f} % after {extent}"),
        ]
    if last_run:
        rows.append(("last run", f"ended {describe_ending(last_run)}"))
    if status["trigger_refused"]:
        rows.append(("trigger", "refused: " + "; ".join(status["trigger_refused"])))
    traffic = f"{bus['received']:,} frames received, {bus['sent']:,} sent, {bus['lost']:,} lost"
    rows.append(("bus", f"{bus['name']}: {traffic if bus['open'] else 'down: ' + bus['problem']}"))
    if status["address"] is not None:
        rows.append(("address", str(status["address"])))
    if status["missing_signals"]:
        rows.append(("missing", ", ".join(status["missing_signals"])))
    if planner and planner["table_problem"]:
        rows.append(("table", planner["table_problem"]))
    rows += (("disk", problem) for problem in status["disk_problems"])
    return "\n".join(f"{label:<9} {text}" for label, text in rows)
