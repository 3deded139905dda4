"""`truckagent simulate`: the simulated truck on a bus, or into a recording."""

import sys
import tomllib
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from truckagent.cli._day import OptionalDayOption
from truckagent.cli._output import JsonOption, print_json
from truckagent.errors import InputError, TruckagentError
from truckagent.files.atomic import write_output

if TYPE_CHECKING:
    from truckagent.simulation import SimulatedTruck
    from truckagent.study.shift import Shift

LOG_DURATION_S = 120.0
MASS_KG, TARE_KG = 30_000.0, 15_000.0
SPEED_MPS = 12.0
TICKETS = 4  # of a duty's first loads; the rest are left for the estimator to weigh
LOOPBACK_HOSTS = ("127.0.0.1", "::1", "localhost")
_SERVED = "served"  # no interface of python-can's


class DriveKind(StrEnum):
    NONE = "none"
    CALIBRATION = "calibration"
    GEARS = "gears"
    ORDINARY = "ordinary"
    MANOEUVRE = "manoeuvre"
    CRUISE = "cruise"
    ROUTE = "route"
    AUTONOMOUS = "autonomous"


class DutyName(StrEnum):
    TOWN = "town"
    DELIVERIES = "deliveries"
    FOREST = "forest"
    MOTORWAY = "motorway"
    BINS = "bins"


class _BusChoice(NamedTuple):
    interface: str
    channel: str | int
    options: dict[str, Any]


def command(
    interface: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A python-can interface. There is no default bus."),
    ] = None,
    channel: Annotated[
        str | None, typer.Option(metavar="NAME", help="Its channel, such as vcan0.")
    ] = None,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Handed to can.Bus. May be repeated."),
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="F", help="Take the bus from this file's [can] section.")
    ] = None,
    real_bus: Annotated[
        bool,
        typer.Option("--real-bus", help="Allow a physical bus. For a bench, never a vehicle."),
    ] = False,
    serve: Annotated[
        int | None,
        typer.Option(
            metavar="PORT", min=1, max=65_535, help="Be the bus: a socketcand server on 127.0.0.1."
        ),
    ] = None,
    log: Annotated[
        Path | None,
        typer.Option(metavar="OUT.log", help="Use no bus: write a candump -L recording at once."),
    ] = None,
    mass_kg: Annotated[
        float | None,
        typer.Option(
            metavar="KG",
            help="The true mass in kg. Default: 30,000; on a duty it is the tare, and 15,000.",
        ),
    ] = None,
    grade_pct: Annotated[
        float, typer.Option(metavar="PCT", help="The road's grade in %; uphill is positive.")
    ] = 0.0,
    drive: Annotated[
        DriveKind | None,
        typer.Option(
            help="What the driver does. Default: calibration with --log; on a bus none, "
            "which leaves the truck creeping in gear, ready for `start`."
        ),
    ] = None,
    speed_mps: Annotated[
        float | None,
        typer.Option(
            metavar="V",
            help="What --drive autonomous holds, in m/s; default 12. With --drive none, the truck "
            "coasts from about this speed again and again, ready for a stealth run.",
        ),
    ] = None,
    advice_share: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="How much advice it takes, 0 to 1. Default: all."),
    ] = None,
    advice_delay_s: Annotated[
        float | None, typer.Option(metavar="S", help="How late it takes it. Default: 0.")
    ] = None,
    duration_s: Annotated[
        float | None,
        typer.Option(metavar="S", help="Seconds to run. Default: 120 with --log, else for ever."),
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", help="Chooses the noise and the driver's moves.")
    ] = 0,
    truck_seed: Annotated[
        int | None, typer.Option(metavar="N", help="Draw a random truck. Default: the demo truck.")
    ] = None,
    haul_truck_kg: Annotated[
        float | None,
        typer.Option(
            metavar="KG",
            help="Draw a rigid mining truck of this rated gross mass, 90000 to 400000. "
            "--mass-kg then defaults to that, or on a duty to its tare.",
        ),
    ] = None,
    day: OptionalDayOption = None,
    duty: Annotated[
        DutyName | None,
        typer.Option(
            help="Record a whole shift, with OUT.truth.csv and OUT.tickets.csv beside it."
        ),
    ] = None,
    loads: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=10_000, help="Of the duty. Default: 8; motorway 3; bins 30."
        ),
    ] = None,
    fms: Annotated[
        bool, typer.Option("--fms", help="Send only what an FMS gateway passes on.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Run a simulated truck on a CAN bus, or record its drive."""
    mass_kg = _mass_kg(mass_kg, haul_truck_kg, duty)
    _check_range("--grade-pct", grade_pct, -10, 10)
    if duration_s is not None:
        _check_range("--duration-s", duration_s, 0.01, 1_000_000)
    for name, value, low, high in (
        ("--speed-mps", speed_mps, 2, 25),
        ("--advice-share", advice_share, 0, 1),
        ("--advice-delay-s", advice_delay_s, 0, 10),
    ):
        if value is not None:
            coasts = name == "--speed-mps" and drive is DriveKind.NONE
            if drive is not DriveKind.AUTONOMOUS and not coasts:
                raise InputError(f"{name} needs --drive autonomous")
            _check_range(name, value, low, high)
    if log and (interface or channel or option or config or real_bus):
        raise InputError("--log uses no bus: give either --log or the options for a bus")
    if serve and (log or interface or channel or option or config or real_bus):
        raise InputError("--serve is a bus of its own: give no other, and no --log")
    if duty and (not log or drive or duration_s or grade_pct):
        raise InputError("--duty needs --log, and takes no --drive, --duration-s or --grade-pct")
    if loads and not duty:
        raise InputError("--loads needs --duty")
    if serve:
        bus: _BusChoice | None = _BusChoice(_SERVED, "127.0.0.1", {"port": serve})
    else:
        bus = None if log else _choose_bus(interface, channel, option or [], config, real_bus)

    from truckagent import simulation
    from truckagent.simulation.day import day_named
    from truckagent.simulation.logfile import write_log

    parameters = (
        simulation.TruckParameters() if truck_seed is None else simulation.draw_truck(truck_seed)
    )
    if haul_truck_kg:
        parameters = simulation.draw_haul_truck(truck_seed or 0, haul_truck_kg)
    if fms:
        parameters = simulation.behind_fms(parameters, truck_seed or 0)
    if duty and log:
        from truckagent.simulation.duties import DUTIES
        from truckagent.study.shift import duty_shift

        names = ",".join(("duty", *DUTIES[duty].effects)) if day is None else day
        its_day = day_named(names, truck_seed or 0)
        _record_duty(
            duty_shift(duty, seed, loads, False, parameters, its_day, mass_kg), log, as_json
        )
        return
    drive = drive or (DriveKind.CALIBRATION if log else DriveKind.NONE)
    truck = simulation.SimulatedTruck(
        parameters,
        mass_kg,
        simulation.Road.constant(grade_pct),
        seed,
        simulation.make_driver(drive.value, seed) if drive in simulation.DRIVE_KINDS else None,
        day_named("calm" if day is None else day, truck_seed or 0),
    )
    if drive is DriveKind.AUTONOMOUS:
        share = 1.0 if advice_share is None else advice_share
        simulation.Autopilot(truck, speed_mps or SPEED_MPS, share, advice_delay_s or 0.0, seed)
    elif speed_mps:
        simulation.pulse_and_glide(truck, speed_mps)
    try:
        if log:
            write_log(log, simulation.stream_drive(truck, duration_s or LOG_DURATION_S))
        elif bus:
            _run_on_bus(truck, bus, duration_s)
    except InputError:
        raise
    except TruckagentError as error:
        if as_json:
            print_json(_summary(truck) | {"error": str(error)})
        raise
    if as_json:
        print_json(_summary(truck))
        return
    line = f"simulated {truck.time_s:g} s and {truck.distance_m:,.0f} m at {mass_kg:,.0f} kg"
    # Standard error, so that `--log /dev/stdout` gives a clean recording.
    ending = log or f"{truck.bad_frames} bad command frames, {truck.timeouts} command time-outs"
    print(f"{line}: {ending}", file=sys.stderr)


def _mass_kg(given_kg: float | None, rated_kg: float | None, duty: DutyName | None) -> float:
    if rated_kg is None:
        usual_kg, low_kg, high_kg = (TARE_KG, 3_000, 25_000) if duty else (MASS_KG, 3_000, 100_000)
    else:
        from truckagent.simulation.parameters import HAUL_RATED_KG, HAUL_TARE_SHARE

        _check_range("--haul-truck-kg", rated_kg, *HAUL_RATED_KG)
        if duty in (DutyName.MOTORWAY, DutyName.BINS):
            raise InputError(f"--duty {duty} is no work for a haul truck: try forest")
        usual_kg = round(HAUL_TARE_SHARE * rated_kg) if duty else rated_kg
        low_kg, high_kg = round(0.3 * rated_kg), round((0.55 if duty else 1.2) * rated_kg)
    mass_kg = usual_kg if given_kg is None else given_kg
    _check_range("--mass-kg", mass_kg, low_kg, high_kg)
    return mass_kg


def _record_duty(shift: "Shift", log: Path, as_json: bool) -> None:
    from truckagent.simulation.logfile import write_log

    if log.exists() and not log.is_file():
        raise InputError(f"{log}: --duty writes two more files beside the log, so it needs a file")
    stem = Path(log.name.removesuffix(".gz")).stem
    truth, tickets = (log.with_name(f"{stem}.{kind}.csv") for kind in ("truth", "tickets"))
    # Real tickets may have this very name; those of an earlier simulation have its log beside them.
    if taken := [path for path in (truth, tickets) if path.exists() and not log.exists()]:
        raise InputError(f"{taken[0]}: exists without a simulated recording: use another name")
    write_log(log, shift)
    true_rows = [
        f"{from_s:.2f},{until_s:.2f},{haul.mass_kg:.0f}\n"
        for haul, (from_s, until_s) in zip(shift.hauls, shift.spans_s, strict=True)
    ]
    ticket_rows = [f"{time_s:.0f},{kg:.0f}\n" for time_s, kg in shift.tickets()[:TICKETS]]
    write_output(truth, "".join(["from_s,until_s,mass_kg\n", *true_rows]))
    write_output(tickets, "".join(["time_s,mass_kg\n", *ticket_rows]))
    truck = shift.truck
    if as_json:
        files = {"truth": str(truth), "tickets": str(tickets)}
        print_json(_summary(truck) | {"loads": len(true_rows)} | files)
        return
    line = f"simulated {truck.time_s:.0f} s and {truck.distance_m:,.0f} m"
    print(f"{line}: {log}, {truth}, {tickets}", file=sys.stderr)


def _summary(truck: "SimulatedTruck") -> dict[str, Any]:
    return {
        "true_mass_kg": truck.mass_kg,
        "time_s": truck.time_s,
        "distance_m": round(truck.distance_m, 2),
        "bad_frames": truck.bad_frames,
        "timeouts": truck.timeouts,
        "releases": truck.releases,
    }


def _check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        raise InputError(f"{name} must be from {low:,g} to {high:,.0f}, got {value:g}")


def _parse_option(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--option must look like KEY=VALUE, got {text!r}")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value


def _choose_bus(
    interface: str | None,
    channel: str | None,
    options: list[str],
    config: Path | None,
    real_bus: bool,
) -> _BusChoice:
    from can import VALID_INTERFACES

    extra = dict(map(_parse_option, options))
    if config and (interface or channel):
        raise InputError("give either --config or --interface and --channel")
    if config:
        from truckagent.config import load_config

        section = load_config(config).can
        bus = _BusChoice(section.interface, section.channel, section.options | extra)
    elif interface and channel:
        bus = _BusChoice(interface, int(channel) if channel.isdecimal() else channel, extra)
    else:
        raise InputError(
            "there is no default bus: give --interface and --channel, or --config F, "
            "or --serve PORT to be one, or --log OUT.log for a recording"
        )
    if bus.interface not in VALID_INTERFACES:
        known = ", ".join(sorted(VALID_INTERFACES))
        raise InputError(
            f"{config or '--interface'}: interface must be one of {known}, got {bus.interface!r}"
        )
    for key in ("interface", "bustype", "channel", "ignore_config"):
        if key in bus.options:
            raise InputError(f"{key} cannot be set as a bus option")
    if not real_bus and _may_be_a_vehicle(bus, from_config=config is not None):
        raise InputError(
            f"{bus.interface} channel {bus.channel} may be a real bus, and the simulated truck "
            "sends as the engine, gearbox and brakes. Use a vcan channel, "
            "or add --real-bus if this is a bench with no vehicle on it"
        )
    return bus


def _may_be_a_vehicle(bus: _BusChoice, from_config: bool) -> bool:
    if bus.interface == "socketcan":
        return not str(bus.channel).startswith("vcan")
    local_server = bus.interface == "socketcand" and bus.options.get("host") in LOOPBACK_HOSTS
    # Typing an adapter's name is a choice; reusing a truck's configuration may be a slip.
    return from_config and not (bus.interface == "virtual" or local_server)


def _run_on_bus(truck: "SimulatedTruck", choice: _BusChoice, duration_s: float | None) -> None:
    import asyncio
    import contextlib
    import signal

    import can

    from truckagent.simulation.live import drive_on_bus
    from truckagent.simulation.served import ServedBus

    where = f"{choice.interface} channel {choice.channel}"
    try:
        if choice.interface == _SERVED:
            where = f"{choice.channel} port {choice.options['port']}"
            bus: can.BusABC = ServedBus(**choice.options)
        else:  # python-can's own files and environment variables must not redirect the bus
            bus = can.Bus(choice.channel, choice.interface, ignore_config=True, **choice.options)
    except TypeError as error:
        raise InputError(f"wrong options for {where}: {error}") from error
    except Exception as error:  # each interface raises its own
        raise TruckagentError(f"cannot open {where}: {error}") from error

    async def run() -> None:
        task = asyncio.create_task(drive_on_bus(truck, bus, duration_s))
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        print(f"simulating {truck.mass_kg:,.0f} kg on {where}; Ctrl-C stops", file=sys.stderr)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    with bus:
        asyncio.run(run())
