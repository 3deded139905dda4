"""`truckagent calibrate`: a calibration file from weighed drives."""

import math
import os
import re
from dataclasses import replace
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from truckagent.cli._coached import coach_drives, unused
from truckagent.cli._daemon import ConfigOption, SocketOption, reaching_daemon
from truckagent.cli._output import JsonOption, ReportOption, print_json
from truckagent.cli._reporting import files_of
from truckagent.cli.inspect import ChannelOption, SignalsOption
from truckagent.cli.ticket import ColumnOption, UnitOption, VehicleOption
from truckagent.errors import InputError, TruckagentError
from truckagent.files.outputs import check_outputs
from truckagent.paths import find_socket

if TYPE_CHECKING:
    from truckagent.vehicle.calibration import Calibration

_JOIN = "\0"  # no argument can hold it
_TICKET_ERROR_KG = 50.0  # fuel, and whether the driver was aboard
_GROUPED = re.compile(r"\d{1,3}([,_' ]\d{3})+")


class ArgumentParser(TyperCommand):
    """Typer has no repeated option with several values, so each set is joined into one."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        rest, joined = list(args), []
        while rest:
            joined.append(rest.pop(0))
            if joined[-1] == "--log" and rest:
                count = 1 + len(list(takewhile(lambda arg: not arg.startswith("--"), rest[1:])))
                joined.append(_JOIN.join(rest[:count]))
                del rest[:count]
        return super().parse_args(ctx, joined)


def command(
    output: Annotated[
        Path,
        typer.Option(
            metavar="F.toml",
            help="The calibration to write. A file already there is kept as F.toml.bak.",
        ),
    ],
    work: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[LOG]...", help="For --tickets: a recording of ordinary work."),
    ] = None,
    tickets: Annotated[
        Path | None,
        typer.Option(metavar="F.csv", help="Its weighbridge tickets, as for `loads`."),
    ] = None,
    vehicle: VehicleOption = None,
    ticket_column: ColumnOption = None,
    ticket_unit: UnitOption = None,
    learned: Annotated[
        bool, typer.Option("--learned", help="Write out what the daemon has learned at work.")
    ] = False,
    logs: Annotated[
        list[str] | None,
        typer.Option(
            "--log",
            metavar="LOG... KG",
            help="A drive by hand, as a file, several or a folder, and the truck's weighed mass "
            "in kg during it. Repeat it; two very different loads are much better than one.",
        ),
    ] = None,
    guided: Annotated[
        bool,
        typer.Option(
            "--guided",
            help="Have the daemon, in guide mode, coach and record two drives. "
            "Each --log counts as one already driven.",
        ),
    ] = False,
    config: ConfigOption = None,
    socket: SocketOption = None,
    weigh_error_kg: Annotated[
        float, typer.Option(metavar="KG", help="Standard deviation of each weighed mass, in kg.")
    ] = 10.0,
    channel: ChannelOption = None,
    signals: SignalsOption = None,
    report: ReportOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fit a truck from weighed drives, or from its ticketed work.

    It also says what they could not show, and what to drive next.
    """
    from truckagent.fitting import calibrate
    from truckagent.fitting.files import read_weighed, save_calibration
    from truckagent.fitting.ticketed import ticketed_drives
    from truckagent.ledger.export import TicketFile
    from truckagent.recordings.formats import RecordingFiles, recordings_in
    from truckagent.vehicle.binding import signal_map_for
    from truckagent.vehicle.mapping.loading import files_of_map

    if not 0 <= weigh_error_kg < math.inf:
        raise InputError(f"--weigh-error-kg: expected 0 or more, got {weigh_error_kg:g}")
    if learned:
        if work or tickets or logs or guided or report or signals or socket:
            raise InputError("--learned takes only --config, --output and --json")
        _write_learned(config, output, as_json)
        return
    if bool(work) != bool(tickets):
        raise InputError("expected --tickets F.csv and a recording of the work, or neither")
    if not (logs or guided or tickets):
        raise InputError(
            "expected --log LOG KG for each weighed drive, --guided to drive them, "
            "--tickets with a recording, or --learned"
        )
    if (config or socket) and not guided:
        raise InputError("--config and --socket need --guided, or --config --learned")
    weighed = [_weighed(entry) for entry in logs or ()]
    if guided and report is None and output.name:
        report = unused(output.with_name(f"{output.stem}.html"))
    signal_map = list(signal_map_for(signals, None))
    inputs = [file for paths, _ in weighed for file in recordings_in(paths)]
    inputs += [*recordings_in(work), tickets] if work and tickets else []
    _check_paths(output, report, inputs + (list(set(files_of_map(signals))) if signals else []))
    if guided:
        with reaching_daemon(config, as_json, {"output": None}):
            weighed = coach_drives(socket or find_socket(config), output, weighed, _kg, signals)
    drives = []
    for paths, mass_kg in weighed:
        drive, notes = read_weighed(RecordingFiles(tuple(paths), signals), mass_kg, channel)
        drives.append(drive)
        for note in notes:
            typer.echo(f"{paths[0]}: {note}", err=True)
    try:
        if work and tickets:
            file = TicketFile(tickets, vehicle, ticket_column or (), ticket_unit)
            loads, notes = ticketed_drives(RecordingFiles(tuple(work), signals), file, channel)
            drives, weigh_error_kg = drives + loads, max(weigh_error_kg, _TICKET_ERROR_KG)
            for note in notes:
                typer.echo(f"note: {note}", err=True)
        fit = calibrate(drives, weigh_error_kg)
        fit = replace(fit, calibration=fit.calibration.model_copy(update={"signals": signal_map}))
        save_calibration(output, fit.calibration)
    except TruckagentError as error:
        if as_json and not isinstance(error, InputError):
            print_json({"output": None, "reason": str(error)})
        if report and not isinstance(error, InputError):
            from truckagent.reports.calibration import failure_page

            failure_page(output, str(error)).write(report)
        raise
    _print(output, fit.calibration, as_json)
    if report:
        from truckagent.reports.calibration import calibration_page

        calibration_page(output, fit).write(report)
    if guided:
        typer.echo(
            f"The report is {report}. Name {output} in vehicle.calibration, restart the daemon, "
            "and check it at a third weighed load with `truckagent start --wait`.",
            err=True,
        )


def _write_learned(config: Path | None, output: Path, as_json: bool) -> None:
    from truckagent.config import load_config
    from truckagent.fitting.files import save_calibration
    from truckagent.fitting.learned import learned_calibration
    from truckagent.vehicle.binding import signal_map_for

    settings = load_config(config)
    check_outputs({"--output": output}, [config, *files_of(settings)])
    try:
        calibration = learned_calibration(settings)
    except TruckagentError as error:
        if as_json and not isinstance(error, InputError):
            print_json({"output": None, "reason": str(error)})
        raise
    signal_map = list(signal_map_for(settings.vehicle.signals, calibration))
    calibration = calibration.model_copy(update={"signals": signal_map})
    save_calibration(output, calibration)
    _print(output, calibration, as_json)


def _kg(mass: str) -> float:
    return float(re.sub(r"\D", "", mass) if _GROUPED.fullmatch(mass) else mass)


def _weighed(entry: str) -> tuple[list[Path], float]:
    name, *others = entry.split(_JOIN)
    mass = others.pop() if others else ""
    try:
        return [Path(name), *map(Path, others)], _kg(mass)
    except ValueError:
        raise InputError(
            f"--log {name}: expected the weighed mass in kg after it, got {mass or 'nothing'}"
        ) from None


def _check_paths(output: Path, report: Path | None, logs: list[Path]) -> None:
    from truckagent.fitting.files import backup_of

    check_outputs({"--output": output, "--report": report}, logs)
    if output.is_file():
        check_outputs({"the backup": backup_of(output), "--report": report}, logs)
    real = [os.path.realpath(log) for log in logs]
    if twice := [log for log, path in zip(logs, real, strict=True) if real.count(path) > 1]:
        raise InputError(f"--log {twice[0]} is given twice")


def _print(output: Path, calibration: "Calibration", as_json: bool) -> None:
    if as_json:
        summary = {"output": str(output), "reason": None, "unidentified": calibration.unidentified}
        print_json(summary | {"calibration": calibration.model_dump(mode="json")})
        return
    engine, sensor = calibration.engine, calibration.accelerometer
    fitted = {
        "engine gain": engine.gain,
        "engine inertia, kg m²": engine.inertia_kgm2,
        "efficiency": calibration.driveline.efficiency,
        **{f"gain of retarder {one.address}": one.gain for one in calibration.retarder},
        **({"accelerometer gain": sensor.gain} if sensor else {}),
    }
    print(f"Wrote {output}")
    for drive in calibration.drive:
        print(f"  {drive.file}: {drive.mass_kg:,.0f} kg, {drive.used_s:.0f} s used")
    for name, value in fitted.items():
        print(f"  {name:<24}{value.value:7.3f} ±{value.sd:.3f}")
    if sensor:
        print(f"  accelerometer sees gravity: {sensor.sees_gravity}")
    if calibration.unidentified:
        print("Not identified, and what to drive next:")
    for gap in calibration.unidentified:
        print(f"  - {gap}")
