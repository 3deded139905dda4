"""truckagent start"""

import asyncio
from pathlib import Path
from typing import Annotated, Any

import typer

from truckagent.cli._cues import follow
from truckagent.cli._daemon import (
    ConfigOption,
    SocketOption,
    describe_ending,
    no_estimate,
    reaching_daemon,
)
from truckagent.cli._output import JsonOption, describe_estimate, print_json, report_error
from truckagent.cli._reporting import prepare_run_report
from truckagent.errors import InputError
from truckagent.paths import find_socket
from truckagent.service.client import ask


def command(
    config: ConfigOption = None,
    wait: Annotated[
        bool,
        typer.Option(
            "--wait",
            help="Wait for the run to end and print its result; Ctrl-C then aborts the run. "
            "Default: return once it has begun.",
        ),
    ] = False,
    fresh: Annotated[
        bool,
        typer.Option(
            "--fresh", help="Forget what is known of the mass first. Default: build on it."
        ),
    ] = False,
    forward: Annotated[
        bool,
        typer.Option(
            "--forward",
            help="Confirm, for this run, that the truck rolls forward. "
            "Default: the bus must say so.",
        ),
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option(metavar="F.html", help="With --wait: write a report on the run."),
    ] = None,
    socket: SocketOption = None,
    as_json: JsonOption = False,
) -> None:
    """Have the daemon drive the truck through a weighing run.

    The truck must be rolling forward in gear, no faster than the speed window allows, with the
    pedals and the lever released; for stealth, at the speed to keep. In guide mode the driver
    drives, by cues that --wait shows. Exits with 1 if the run is refused or, with --wait, if it is
    cut short or gives no estimate.
    """
    if report and not wait:
        raise InputError("--report needs --wait")
    write_report = prepare_run_report(report, config) if report else None
    path = socket or find_socket(config)
    # A daemon that has not been restarted since an upgrade refuses keys that it does not know.
    options = {"fresh": fresh} | ({"forward": True} if forward else {})
    with reaching_daemon(config, as_json, {"succeeded": False}):
        reply = asyncio.run(
            follow(path, "start", options) if wait else ask(path, "start", **options)
        )
    unmet = reply.get("unmet")
    if unmet:
        report_error("start refused:" + "".join(f"\n  - {condition}" for condition in unmet))
        reply = no_estimate("start refused: " + "; ".join(unmet)) | reply
    if as_json:
        print_json({"accepted": True, "unmet": []} | reply)
    elif not unmet:
        print(_describe_run(reply) if wait else "Run started. `truckagent abort` ends it.")
    if write_report:
        write_report(reply)
    if unmet or (wait and not reply["succeeded"]):
        raise typer.Exit(1)


def _describe_run(result: dict[str, Any]) -> str:
    lines = [describe_estimate(result), f"Ended {describe_ending(result)}"]
    if cost := result.get("cost"):
        lines.append(
            "Cost: strayed {speed_strayed_mps:.2f} m/s, lost {time_lost_s:z.2f} s, "
            "{extra_work_pct:+z.2f} % net work".format_map(cost)
        )
    if result["recording"]:
        lines.append(f"Recorded in {result['recording']}")
    return "\n".join(lines)
