"""`truckagent loads`: each load of a recording, or of the daemon's ledger."""

import asyncio
import contextlib
import re
import time
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from truckagent.cli._output import JsonOption, ReportOption, print_json
from truckagent.cli._reporting import files_of
from truckagent.cli.inspect import ChannelOption, SignalsOption
from truckagent.cli.ticket import ColumnOption, UnitOption, VehicleOption
from truckagent.errors import InputError, TruckagentError
from truckagent.files.atomic import write_output
from truckagent.files.outputs import check_outputs
from truckagent.paths import default_socket, default_state_dir

if TYPE_CHECKING:
    from truckagent.config import Config
    from truckagent.ledger.export import TicketFile

Json = dict[str, Any]


def command(
    logs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[LOG]...",
            help="Files or a folder that make one recording. Default: the daemon's ledger.",
        ),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="F",
            help="The daemon's configuration: where its ledger is or, with a recording, the "
            "calibration, target, tare and limit to use.",
        ),
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="F", help="For a recording. Written by calibrate.")
    ] = None,
    tickets: Annotated[
        Path | None,
        typer.Option(
            metavar="F.csv",
            help="For a recording: tickets to learn from. A weighbridge's export, or "
            "time_s,mass_kg in seconds from its start, or time,mass_kg with dates and times.",
        ),
    ] = None,
    vehicle: VehicleOption = None,
    ticket_column: ColumnOption = None,
    ticket_unit: UnitOption = None,
    tare_kg: Annotated[
        float | None, typer.Option(metavar="KG", help="The empty truck. Default: vehicle.tare_kg.")
    ] = None,
    limit_kg: Annotated[
        float | None,
        typer.Option(metavar="KG", help="The legal gross mass. Default: vehicle.legal_limit_kg."),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="WHEN", help="For the ledger: from then on, as today, 12h, 7d or 2027-03-01."
        ),
    ] = None,
    channel: ChannelOption = None,
    signals: SignalsOption = None,
    report: ReportOption = None,
    csv: Annotated[
        Path | None, typer.Option("--csv", metavar="F.csv", help="Write one row for each load.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List each load with its mass and payload. Exits with 1 if a recording shows none."""
    from truckagent.config import Config, load_config
    from truckagent.ledger import listing as show
    from truckagent.ledger.records import with_payload

    alone = {
        "--calibration": calibration,
        "--tickets": tickets,
        "--vehicle": vehicle,
        "--ticket-column": ticket_column,
        "--ticket-unit": ticket_unit,
        "--channel": channel,
        "--signals": signals,
    }
    if not logs and (option := next((name for name, value in alone.items() if value), None)):
        advice = "; the daemon takes a file by `truckagent ticket --tickets`" if tickets else ""
        raise InputError(f"{option} is for a recording, and none is named{advice}")
    if logs and since:
        raise InputError("--since is for the daemon's ledger, not for a recording")
    settings = _weights(Config() if logs and not config else load_config(config), tare_kg, limit_kg)
    given = {key: value for key, value in (("signals", signals), ("name", vehicle)) if value}
    settings = settings.model_copy(update={"vehicle": settings.vehicle.model_copy(update=given)})
    inputs = [config, calibration, tickets, *files_of(settings)]
    outputs = {"--report": report, "--csv": csv}
    if logs:
        from truckagent.ledger.export import TicketFile

        layout = settings.vehicle_name, ticket_column or (), ticket_unit
        file = TicketFile(tickets, *layout) if tickets else None
        source, listing = _of_recording(logs, settings, calibration, file, channel, outputs, inputs)
    else:
        check_outputs(outputs, inputs)
        source, listing = settings.mqtt.vehicle or "", _of_ledger(settings, _since_s(since))
        if tare_kg or limit_kg:
            listing["loads"] = [with_payload(load, settings.vehicle) for load in listing["loads"]]
    if as_json:
        print_json(listing)
    else:
        _print_text(listing)
    if csv:
        write_output(csv, show.as_csv(listing["loads"]))
    if report:
        from truckagent.reports.shift import shift_page

        shift_page(source, listing).write(report)
    if logs and not any(load["mass_kg"] for load in listing["loads"]):
        raise typer.Exit(1)


def _weights(settings: "Config", tare_kg: float | None, limit_kg: float | None) -> "Config":
    for option, mass_kg in (("--tare-kg", tare_kg), ("--limit-kg", limit_kg)):
        if mass_kg is not None and not 1_000 <= mass_kg <= 1e6:
            raise InputError(f"{option}: expected 1000 to 1000000 kg, got {mass_kg:g}")
    vehicle = settings.vehicle
    tare_kg, limit_kg = tare_kg or vehicle.tare_kg, limit_kg or vehicle.legal_limit_kg
    if tare_kg and limit_kg and limit_kg <= tare_kg:
        raise InputError(f"the limit ({limit_kg:g} kg) is a gross mass: it must exceed the tare")
    vehicle = vehicle.model_copy(update={"tare_kg": tare_kg, "legal_limit_kg": limit_kg})
    return settings.model_copy(update={"vehicle": vehicle})


def _of_recording(
    logs: list[Path],
    settings: "Config",
    calibration: Path | None,
    tickets: "TicketFile | None",
    channel: str | None,
    outputs: dict[str, Path | None],
    inputs: list[Path | None],
) -> tuple[str, Json]:
    from truckagent.recordings.formats import Source, recordings_in
    from truckagent.recordings.loads import find_loads
    from truckagent.vehicle.calibration import load_calibration

    log = Source(tuple(logs), settings.vehicle.signals)
    calibration = calibration or settings.vehicle.calibration
    if any(outputs.values()):
        check_outputs(outputs, [*recordings_in(log), *inputs])
    truck = load_calibration(calibration) if calibration else None
    return log.name, find_loads(log, truck, settings, tickets, channel)


def _of_ledger(settings: "Config", since_s: float) -> Json:
    from truckagent.ledger.records import track_record
    from truckagent.ledger.store import Ledger
    from truckagent.service.client import ask

    loads, tickets = Ledger(settings.service.state_dir or default_state_dir()).read()
    with contextlib.suppress(TruckagentError):  # a running daemon is up to a minute further on
        recent = asyncio.run(ask(settings.service.socket or default_socket(), "loads"))
        finished = {load["id"]: load for load in loads if load["finished"]}
        known = {load["id"]: load for load in (*loads, *recent["loads"])} | finished
        loads = list(known.values())
        tickets = list({ticket["id"]: ticket for ticket in (*tickets, *recent["tickets"])}.values())
    tickets = [ticket for ticket in tickets if ticket["time_s"] >= since_s]
    return {
        "loads": [load for load in loads if load["until_s"] >= since_s],
        "tickets": tickets,
        "track_record": track_record(tickets),
        "notes": [],
    }


def _since_s(text: str | None) -> float:
    if text is None:
        return -float("inf")
    if span := re.fullmatch(r"(\d{1,6}(?:\.\d+)?) ?([hd])", text):
        return time.time() - float(span[1]) * (3600 if span[2] == "h" else 86_400)
    try:
        day = datetime.now().date().isoformat() if text == "today" else text
        return datetime.fromisoformat(day).timestamp()
    except ValueError:
        raise InputError(f"--since: expected today, 12h, 7d or 2027-03-01, got {text!r}") from None


def _print_text(listing: Json) -> None:
    from truckagent.ledger import listing as show

    loads = listing["loads"]
    print(show.as_text(show.load_table(loads)) if loads else "No load has been weighed.")
    if rough := [load for load in loads if load["reason"]]:
        print(f"\nload {rough[-1]['id']}: {rough[-1]['reason']}")
    if listing["tickets"]:
        print(f"\n{show.as_text(show.ticket_table(listing['tickets']))}")
        print(show.describe_track_record(listing["track_record"]))
    for note in listing["notes"]:
        print(f"note: {note}")
