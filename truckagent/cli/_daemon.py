"""What the commands that configure the daemon, or talk to it, share."""

import contextlib
import importlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from truckagent.cli._output import print_json
from truckagent.errors import TruckagentError
from truckagent.paths import SYSTEM_CONFIG
from truckagent.service.lean import hiding

ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", metavar="F", help=f"Configuration file. Default: {SYSTEM_CONFIG}"),
]
SocketOption = Annotated[
    Path | None,
    typer.Option(
        "--socket", metavar="F", help="The daemon's control socket. Default: as configured."
    ),
]


def import_can_without_mf4() -> None:
    """With the mf4 extra installed, python-can would load pandas: half a second and 50 MB."""
    with hiding("asammdf"):
        importlib.import_module("can")


def no_estimate(reason: str) -> dict[str, Any]:
    blank = dict.fromkeys(("mass_kg", "interval_kg", "confidence"))
    return {"status": "none", **blank, "reason": reason}


def describe_ending(run: Mapping[str, Any]) -> str:
    distance = "" if run["distance_m"] is None else f" and {run['distance_m']:.0f} m"
    return f"after {run['time_s']:.1f} s{distance}: {run['end_detail']}"


@contextlib.contextmanager
def reaching_daemon(
    config: Path | None, as_json: bool, answer: Mapping[str, Any]
) -> Iterator[None]:
    """If there is no daemon, a mistake in `config` may be why. Else `answer` is still printed."""
    try:
        yield
    except TruckagentError as error:
        if config is not None:
            from truckagent.config import load_config

            load_config(config)
        if as_json:
            print_json({**no_estimate(str(error)), **answer, "error": str(error)})
        raise
