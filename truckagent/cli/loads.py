"""`truckagent loads`: each load of a recording, of the daemon's ledger, or of a fleet."""

import re
import time
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from truckagent.cli._output import JsonOption, ReportOption, print_json, progress_rows
from truckagent.cli._reporting import files_of
from truckagent.cli.inspect import ChannelOption, SignalsOption, SisterOption
from truckagent.cli.ticket import ColumnOption, UnitOption, VehicleOption
from truckagent.errors import InputError
from truckagent.files.atomic import write_output
from truckagent.files.outputs import check_outputs

if TYPE_CHECKING:
    from truckagent.config import Config
    from truckagent.ledger.export import TicketFile

Json = dict[str, Any]


def command(
    logs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[LOG]...",
            help="Files or a folder that make one recording; or trucks' ledgers and saved "
            "`load` messages. Default: the daemon's ledger.",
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
    sister: SisterOption = None,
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
        float | None,
        typer.Option(
            metavar="KG", help="The empty truck; it also teaches. Default: vehicle.tare_kg."
        ),
    ] = None,
    limit_kg: Annotated[
        float | None,
        typer.Option(metavar="KG", help="The legal gross mass. Default: vehicle.legal_limit_kg."),
    ] = None,
    since: Annotated[
        str | None,
        typer.Option(
            metavar="WHEN", help="For ledgers: from then on, as today, 12h, 7d or 2027-03-01."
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
    from truckagent.fleet.gather import files_of_loads
    from truckagent.fleet.listings import Choice, of_fleet, of_ledger
    from truckagent.ledger import listing as show

    files = files_of_loads(logs or [])
    recording = None if files else logs
    alone = {
        "--calibration": calibration,
        "--sister": sister,
        "--tickets": tickets,
        "--vehicle": None if files else vehicle,
        "--ticket-column": ticket_column,
        "--ticket-unit": ticket_unit,
        "--channel": channel,
        "--signals": signals,
    }
    if not recording and (option := next((name for name, value in alone.items() if value), None)):
        advice = "; the daemon takes a file by `truckagent ticket --tickets`" if tickets else ""
        raise InputError(f"{option} is for a recording, and none is named{advice}")
    if recording and since:
        raise InputError("--since is for ledgers and saved messages, not for a recording")
    settings = _weights(Config() if logs and not config else load_config(config), tare_kg, limit_kg)
    given = {key: value for key, value in (("signals", signals), ("name", vehicle)) if value}
    settings = settings.model_copy(update={"vehicle": settings.vehicle.model_copy(update=given)})
    inputs = [config, calibration, sister, tickets, *files, *files_of(settings)]
    outputs = {"--report": report, "--csv": csv}
    if recording:
        from truckagent.ledger.export import TicketFile

        layout = settings.vehicle_name, ticket_column or (), ticket_unit
        file = TicketFile(tickets, *layout) if tickets else None
        source, listing = _of_recording(
            recording, settings, (calibration, sister), file, channel, outputs, inputs
        )
    else:
        check_outputs(outputs, inputs)
        choice = Choice(_since_s(since), tare_kg, limit_kg)
        if files:
            listing = of_fleet(files, choice, vehicle)
            source = ", ".join(truck["vehicle"] for truck in listing["vehicles"])
        else:
            source, listing = settings.vehicle_name or "", of_ledger(settings, choice)
    is_fleet = len(listing.get("vehicles", ())) > 1
    if as_json:
        print_json(listing)
    else:
        _print_text(listing, is_fleet)
    if csv:
        write_output(csv, show.as_csv(listing["loads"]))
    if report:
        from truckagent.reports.fleet import fleet_page
        from truckagent.reports.shift import shift_page

        (fleet_page(listing) if is_fleet else shift_page(source, listing)).write(report)
    if recording and not any(load["mass_kg"] for load in listing["loads"]):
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
    calibration_and_sister: tuple[Path | None, Path | None],
    tickets: "TicketFile | None",
    channel: str | None,
    outputs: dict[str, Path | None],
    inputs: list[Path | None],
) -> tuple[str, Json]:
    from truckagent.recordings.formats import RecordingFiles, recordings_in
    from truckagent.recordings.loads import find_loads
    from truckagent.vehicle.model.priors import load_truck

    log = RecordingFiles(tuple(logs), settings.vehicle.signals)
    if any(outputs.values()):
        check_outputs(outputs, [*recordings_in(log), *inputs])
    truck = load_truck(settings.vehicle, *calibration_and_sister)
    return log.name, find_loads(log, truck, settings, tickets, channel)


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


def _print_text(listing: Json, is_fleet: bool) -> None:
    from truckagent.fleet.listings import fleet_table
    from truckagent.ledger import listing as show

    loads = listing["loads"]
    if is_fleet:
        print(show.as_text(fleet_table(listing)))
    else:
        print(show.as_text(show.load_table(loads)) if loads else "No load has been weighed.")
        if rough := [load for load in loads if load["reason"]]:
            print(f"\nload {rough[-1]['id']}: {rough[-1]['reason']}")
        last = loads[-1] if loads else {}
        if last.get("ticket_kg"):  # its own estimate knows nothing of that, and may ask for it
            last = last | {"next_step": None}
        for label, text in progress_rows(last):
            print(f"{label}: {text}")
        if listing["tickets"]:
            print(f"\n{show.as_text(show.ticket_table(listing['tickets']))}")
    if listing["tickets"] or listing["track_record"]["compared"]:
        print(show.describe_track_record(listing["track_record"]))
    for note in listing["notes"]:
        print(f"note: {note}")
