"""`truckagent ticket`: tell the daemon what a weighbridge showed."""

import asyncio
import time
from typing import Annotated, Any

import typer

from truckagent.cli._daemon import ConfigOption, SocketOption, reaching_daemon
from truckagent.cli._output import JsonOption, print_json
from truckagent.errors import InputError, TruckagentError
from truckagent.paths import find_socket
from truckagent.service.client import ask


def command(
    mass: Annotated[
        str | None, typer.Argument(metavar="KG", help="The gross mass on the ticket.")
    ] = None,
    config: ConfigOption = None,
    at: Annotated[
        str | None,
        typer.Option(
            "--time", metavar="WHEN", help="When it was weighed, as 14:05 or 2027-03-01 14:05."
        ),
    ] = None,
    load: Annotated[
        str | None, typer.Option(metavar="ID", help="The load's id. Default: the present load.")
    ] = None,
    insist: Annotated[
        bool, typer.Option("--insist", help="Learn from it, however far from the estimate.")
    ] = False,
    withdraw: Annotated[
        int | None, typer.Option(metavar="N", help="Forget the ticket of this number instead.")
    ] = None,
    socket: SocketOption = None,
    as_json: JsonOption = False,
) -> None:
    """Give a load's true mass, to be learned from. Exits with 1 if it is questioned."""
    from truckagent.ledger.listing import describe_state

    request = _request(mass, at, load, insist, withdraw)
    path = socket or find_socket(config)
    with reaching_daemon(config, as_json, {"state": None}):
        ticket = asyncio.run(ask(path, "ticket", **request))
    line = f"ticket {ticket['number']}, {ticket['ticket_kg']:,.10g} kg, {describe_state(ticket)}"
    if as_json:
        print_json(ticket)
    if not ticket["saved"]:
        raise TruckagentError(f"{line}; but the disk has not taken it, and a restart would lose it")
    if ticket["state"] == "questioned":
        advice = "; if it is right, give it again with --insist" if ticket["load"] else ""
        raise TruckagentError(line + advice)
    if not as_json:
        print(line)
        if ticket["state"] == "learned":
            low_kg, high_kg = ticket["interval_kg"]
            print(
                f"load {ticket['load']} was estimated at {ticket['estimate_kg']:,.0f} kg "
                f"({low_kg:,.0f} to {high_kg:,.0f}): {100 * ticket['relative_miss']:+z.1f} %"
            )


def _request(
    mass: str | None, at: str | None, load: str | None, insist: bool, withdraw: int | None
) -> dict[str, Any]:
    from truckagent.ledger.entry import one_moment_s, typed_mass_kg

    if withdraw is not None:
        if mass or at or load or insist:
            raise InputError("--withdraw takes a ticket's number and nothing else")
        return {"withdraw": withdraw}
    if at and load:
        raise InputError("expected --time or --load, not both")
    request: dict[str, Any] = {"insist": insist} | ({"load": load} if load else {})
    try:
        request["mass_kg"] = typed_mass_kg(mass or "")
    except ValueError as error:
        raise InputError(f"KG: {error}") from error
    try:
        if at:
            request["time_s"] = one_moment_s(at, time.time() - 86_000, time.time() + 60)
    except ValueError as error:
        raise InputError(f"--time: {error}") from error
    return request
