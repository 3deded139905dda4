"""truckagent pedalmap"""

import asyncio
from pathlib import Path
from typing import Annotated

import typer

from truckagent.cli._daemon import ConfigOption, SocketOption, reaching_daemon
from truckagent.cli._output import JsonOption, describe_estimate, print_json
from truckagent.cli._reporting import files_of
from truckagent.errors import InputError, TruckagentError
from truckagent.files.atomic import write_output
from truckagent.files.outputs import check_outputs
from truckagent.paths import SYSTEM_CONFIG, find_socket
from truckagent.service.client import ask


def command(
    csv: Annotated[Path, typer.Option("--csv", metavar="accel_map.csv", help="The map to write.")],
    calibration: Annotated[
        Path | None, typer.Option(metavar="F.toml", help="Default: as configured.")
    ] = None,
    mass_kg: Annotated[
        float | None, typer.Option(metavar="KG", help="Default: the daemon's present mass.")
    ] = None,
    rpm_per_mps: Annotated[
        float | None,
        typer.Option(
            metavar="R",
            help="The gear: the engine's rpm over the road speed in m/s. "
            "Default: the gear that was calibrated most.",
        ),
    ] = None,
    rolling_pct: Annotated[
        float,
        typer.Option(
            metavar="PCT",
            help="Rolling resistance in % of the weight, which no calibration holds: "
            "0.7 on asphalt, 2 to 3 on a haul road.",
        ),
    ] = 0.7,
    config: ConfigOption = None,
    socket: SocketOption = None,
    as_json: JsonOption = False,
) -> None:
    """Write a pedal map as Autoware's accel_map.csv.

    It gives the acceleration by pedal and speed, for one mass and one gear, on a level road.
    Exits with 1 if the daemon has no mass.
    """
    from truckagent.config import Config, load_config
    from truckagent.reports.pedal_map import pedal_map
    from truckagent.vehicle.calibration import load_calibration
    from truckagent.vehicle.signals.channels import RADPS_PER_RPM

    for option, value, low, high in (
        ("--mass-kg", mass_kg, 1_000, 1_000_000),
        ("--rpm-per-mps", rpm_per_mps, 20, 3_000),
        ("--rolling-pct", rolling_pct, 0, 20),
    ):
        if value is not None and not low <= value <= high:
            raise InputError(f"{option}: expected {low} to {high}, got {value:g}")
    settings = load_config(config) if config or not calibration else Config()
    if not (path := calibration or settings.vehicle.calibration):
        raise InputError("expected --calibration, or vehicle.calibration in the configuration")
    truck = load_calibration(path)
    if truck.pedal is None:
        raise InputError(f"{path}: it has no pedal map; calibrate from two weighed drives")
    check_outputs({"--csv": csv}, [path, config or SYSTEM_CONFIG, *files_of(settings)])
    if mass_kg is None:
        with reaching_daemon(config, as_json, {"output": None}):
            mass_kg = _present_kg(socket or find_socket(config))
    rpm_per_mps = rpm_per_mps or truck.driveline.ratios_rad_per_m[0] / RADPS_PER_RPM
    found = pedal_map(truck, mass_kg, rpm_per_mps * RADPS_PER_RPM, rolling_pct)
    write_output(csv, found.csv())
    low_mps, high_mps = (round(float(speed_mps), 3) for speed_mps in found.speeds_mps[[0, -1]])
    if as_json:
        made_for = {"mass_kg": mass_kg, "rpm_per_mps": round(rpm_per_mps, 2)}
        spans = {"speed_range_mps": [low_mps, high_mps], "top_pedal": float(found.pedals[-1])}
        print_json({"output": str(csv)} | made_for | spans)
        return
    typer.echo(
        f"Wrote {csv}: {mass_kg:,.0f} kg at {rpm_per_mps:.1f} rpm per m/s, "
        f"{low_mps:.1f} to {high_mps:.1f} m/s, pedal up to {100 * found.pedals[-1]:g} %",
        err=True,  # so that `--csv /dev/stdout` gives a clean map
    )


def _present_kg(socket: Path) -> float:
    status = asyncio.run(ask(socket, "status"))
    if not (mass_kg := status["gross_kg"]):
        raise TruckagentError(f"{describe_estimate(status)}; wait for a mass, or give --mass-kg")
    if status["basis"] != "ticket" and status["status"] != "valid":
        typer.echo(f"note: the mass is {describe_estimate(status)}", err=True)
    return float(mass_kg)
