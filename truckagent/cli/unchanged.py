"""truckagent unchanged"""

import asyncio
from typing import Annotated

import typer

from truckagent.cli._daemon import ConfigOption, SocketOption, reaching_daemon
from truckagent.cli._output import JsonOption, describe_estimate, print_json
from truckagent.errors import InputError
from truckagent.paths import find_socket
from truckagent.service.client import ask
from truckagent.vehicle.unchanged import DEFAULT_FOR_S, checked_for_s


def command(
    for_s: Annotated[
        float,
        typer.Option("--for", metavar="S", help="Seconds that it stays so; 0 takes the word back."),
    ] = DEFAULT_FOR_S,
    config: ConfigOption = None,
    socket: SocketOption = None,
    as_json: JsonOption = False,
) -> None:
    """Say that the load is as last weighed.

    The mass then stays on offer through stops. A power take-off or changing axle weights overrule
    the word, and driving still checks it. Exits with 1 if there is no mass even so.
    """
    try:
        checked_for_s(for_s)
    except ValueError as error:
        raise InputError(f"--for: {error}") from None
    with reaching_daemon(config, as_json, {"for_s": None}):
        reply = asyncio.run(ask(socket or find_socket(config), "unchanged", for_s=for_s))
    in_vain = reply["mass_kg"] is None and for_s
    if as_json:
        print_json(reply)
    else:
        print(describe_estimate(reply))
        if in_vain:
            print("The word needs an earlier mass, and no sign of loading or fresh start since.")
    if in_vain:
        raise typer.Exit(1)
