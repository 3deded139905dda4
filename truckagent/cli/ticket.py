"""`truckagent ticket`: tell the daemon what a weighbridge showed."""

import asyncio
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from truckagent.cli._daemon import ConfigOption, SocketOption, reaching_daemon
from truckagent.cli._output import JsonOption, print_json
from truckagent.errors import InputError, TruckagentError
from truckagent.paths import find_socket
from truckagent.service.client import DaemonBusy, DaemonUnreachable, ask

Json = dict[str, Any]

VehicleOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="This truck, in a file of several. Default: vehicle.name."),
]
ColumnOption = Annotated[
    list[str] | None,
    typer.Option(
        "--ticket-column",
        metavar="ROLE=HEADING",
        help="Say what a column of the tickets file holds, as 'gross=Weight 2'. Repeatable.",
    ),
]
UnitOption = Annotated[
    str | None,
    typer.Option(
        "--ticket-unit",
        metavar="UNIT",
        help="kg, t, lb or short_ton, where the tickets file does not say.",
    ),
]


def command(
    mass: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="KG", help="The gross mass on the ticket, as 38200, 38.2 t or 84,220 lb."
        ),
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
    reference: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The number that is printed on the ticket.")
    ] = None,
    insist: Annotated[
        bool, typer.Option("--insist", help="Learn from it, although it is far from the estimate.")
    ] = False,
    withdraw: Annotated[
        str | None,
        typer.Option(metavar="N", help="Take back the ticket of this number, id or reference."),
    ] = None,
    tickets: Annotated[
        Path | None,
        typer.Option(metavar="F.csv", help="Enter this truck's tickets from a weighbridge's file."),
    ] = None,
    vehicle: VehicleOption = None,
    ticket_column: ColumnOption = None,
    ticket_unit: UnitOption = None,
    socket: SocketOption = None,
    as_json: JsonOption = False,
) -> None:
    """Give a load's true mass, to be learned from. Exits with 1 if it is questioned."""
    from truckagent.ledger.entry import checked_ticket

    typed = mass or at or load or reference or insist
    if withdraw is not None and (typed or tickets):
        raise InputError("--withdraw takes a ticket's number and nothing else")
    if tickets and typed:
        raise InputError("--tickets takes masses, times and references from the file alone")
    if not tickets and (ticket_column or ticket_unit):
        raise InputError("--ticket-column and --ticket-unit are for a file, given with --tickets")
    if at and load:
        raise InputError("expected --time or --load, not both")
    if tickets:
        path = socket or find_socket(config)
        with reaching_daemon(config, as_json, {"tickets": []}):
            status = asyncio.run(ask(path, "status"))
        result = _enter_file(path, status, tickets, vehicle, ticket_column or [], ticket_unit)
        return _tell_of_file(result, as_json)
    if withdraw is None:
        keys = {"load": load, "reference": reference, "vehicle": vehicle, "source": "command"}
        request = _typed(" ".join(mass or ()), at) | {"insist": insist}
        request |= {key: value for key, value in keys.items() if value}
    else:
        is_number = withdraw.isdecimal() and withdraw[0] != "0" and len(withdraw) < 16
        request = {"withdraw": int(withdraw) if is_number else withdraw}
    try:
        checked_ticket(request)
    except ValueError as error:
        raise InputError(str(error)) from error
    path = socket or find_socket(config)
    with reaching_daemon(config, as_json, {"state": None}):
        if at:  # the daemon may have a better date than this computer
            request |= _typed_time(at, asyncio.run(ask(path, "status"))["time_s"])
        ticket = asyncio.run(ask(path, "ticket", **request))
    return _tell_of_ticket(ticket, as_json)


def _typed(mass: str, at: str | None) -> Json:
    from truckagent.ledger.entry import typed_mass

    try:
        value, unit = typed_mass(mass)
    except ValueError as error:
        raise InputError(f"KG: {error}") from error
    return {"mass": value, "unit": unit} | (_typed_time(at, time.time()) if at else {})


def _typed_time(at: str, now_s: float) -> Json:
    from truckagent.ledger.times import one_moment_s

    try:
        return {"time_s": one_moment_s(at, now_s - 86_000, now_s + 60)}
    except ValueError as error:
        raise InputError(f"--time: {error}") from error


def _tell_of_ticket(ticket: Json, as_json: bool) -> None:
    from truckagent.ledger.listing import describe_state

    line = f"ticket {ticket['number']}, {ticket['ticket_kg']:,.10g} kg, {describe_state(ticket)}"
    if ticket["repeated"]:
        line += " (it was already so)" if ticket["state"] == "withdrawn" else " (given before)"
    if as_json:
        print_json(ticket)
    if not ticket["saved"]:
        raise TruckagentError(f"{line}; but the disk has not taken it, and a restart would lose it")
    if ticket["state"] == "questioned":
        advice = " If it is right, give it again with --insist" if ticket.get("can_insist") else ""
        raise TruckagentError(line + "." * (bool(advice) and line[-1] != "?") + advice)
    if as_json:
        return
    print(line)
    if ticket["state"] == "learned":
        low_kg, high_kg = ticket["interval_kg"]
        print(
            f"load {ticket['load']} was estimated at {ticket['estimate_kg']:,.0f} kg "
            f"({low_kg:,.0f} to {high_kg:,.0f}): {100 * ticket['relative_miss']:+z.1f} %"
        )
    if ticket.get("payload_kg") is not None:
        print(f"payload {ticket['payload_kg']:z,.0f} kg")
    if ticket.get("limit"):
        print("OVER the limit" if ticket["limit"] == "over" else "under the limit")


def _enter_file(
    socket: Path,
    status: Json,
    path: Path,
    vehicle: str | None,
    columns: list[str],
    unit: str | None,
) -> Json:
    """Entering it again changes nothing, so one that was cut short is simply repeated."""
    from truckagent.ledger.export import TicketFile, split_at

    file = TicketFile(path, vehicle or status["vehicle"], columns, unit)
    entries = file.tickets_until(now_s := status["time_s"])
    loads = asyncio.run(ask(socket, "loads"))["loads"]
    older, entries = split_at(entries, loads[0]["from_s"] if loads else now_s - status["uptime_s"])
    notes = file.notes
    if older:
        notes.append(f"{path.name}: left out {len(older)} from before the truck's recent loads")
    answers, refused = {}, []
    for entry in entries:
        request = {"mass": entry.mass.value, "unit": entry.mass.unit, "source": "file"}
        request |= {"time_s": entry.time_s, "reference": entry.reference}
        request |= {"time_in_s": entry.time_in_s} if entry.time_in_s else {}
        try:
            answer = asyncio.run(ask(socket, "ticket", **request))
        except TruckagentError as error:
            refused.append(f"{path}: line {entry.line}: {error}")
            if isinstance(error, DaemonBusy | DaemonUnreachable):
                refused[-1] += "; enter the file again for the rest"
                break
        else:
            answers[answer["id"]] = answer
            if not answer["saved"]:
                refused.append(f"{path}: line {entry.line}: the disk has not taken it")
    else:  # a later ticket may have replaced an earlier one
        for ticket in asyncio.run(ask(socket, "loads"))["tickets"]:
            answers.get(ticket["id"], {}).update(ticket)
    return {"tickets": list(answers.values()), "refused": refused, "notes": notes}


def _tell_of_file(result: Json, as_json: bool) -> None:
    from truckagent.ledger.listing import as_text, ticket_table

    tickets = result["tickets"]
    if as_json:
        print_json(result)
    else:
        if tickets:
            print(as_text(ticket_table(tickets)))
        known = sum(ticket["repeated"] for ticket in tickets)
        print(f"{len(tickets) - known} entered, {known} given before")
        for note in result["notes"]:
            print(f"note: {note}")
    problems = result["refused"]
    if questioned := [str(one["number"]) for one in tickets if one["state"] == "questioned"]:
        problems = [*problems, f"questioned: ticket {', '.join(questioned)}"]
    if problems or not tickets:
        raise TruckagentError("\n".join(problems) or "the file has no ticket for a recent load")
