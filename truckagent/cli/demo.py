"""`truckagent demo`: watch the daemon weigh a simulated truck."""

import asyncio
import gc
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from truckagent.cli._daemon import import_can_without_mf4, no_estimate
from truckagent.cli._day import DayOption
from truckagent.cli._output import JsonOption, describe_estimate, print_json
from truckagent.cli._reporting import CsvOption, report_run
from truckagent.errors import InputError
from truckagent.files.outputs import check_outputs

Json = dict[str, Any]

_REPORT_NAME = "truckagent-demo.html"
_MASS_KG, _MASS_RANGE_KG = 31_800.0, (8_000, 60_000)
_READY_WITHIN_S = 60.0
_REFRESH_S = 0.2
_BAR = 12
# A busy computer stalls the loop, and the daemon rightly lets go. The demo, as the operator,
# then asks again.
_HICCUPS = ("loop_stalled", "stale_signal", "send_error")
_ATTEMPTS = 5
_HEADING = f"{'time':>6}  {'phase':<9}  {'speed':>8}  pedal  lever  {'progress':<{_BAR + 5}}  mass"


def command(
    mass_kg: Annotated[
        float | None,
        typer.Option(
            metavar="KG",
            help="The true mass in kg, 8000 to 60000. The daemon is not told. Default: 31,800.",
        ),
    ] = None,
    seed: Annotated[
        int, typer.Option(metavar="N", help="Chooses the noise, and when things switch.")
    ] = 0,
    day: DayOption = "working",
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="F.html",
            help=f"Where to write the report. Default: {_REPORT_NAME} in this folder or, "
            "if that cannot be written, in a temporary one.",
        ),
    ] = None,
    csv: CsvOption = None,
    web: Annotated[
        bool, typer.Option("--web", help="Drive it yourself, by the cues on the cab's page.")
    ] = False,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=0, max=65_535, help="With --web. Default: 8780, if free."),
    ] = None,
    pit: Annotated[
        bool,
        typer.Option(
            "--pit",
            help="Advise an autonomous 400 t haul truck through a pit cycle, faster than the "
            "clock. --seed draws the truck too.",
        ),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Watch the real daemon weigh a simulated truck.

    The target is ±2.5 % on a working day, and ±2 % on a calm one.
    The bus is virtual: no adapter is opened.
    """
    if pit:
        if web or csv or port is not None or mass_kg is not None:
            raise InputError("--pit takes no --web, --port, --csv or --mass-kg")
        from truckagent.cli._demo_pit import show_pit_cycle

        check_outputs({"--report": (report := report or _default_report())})
        raise typer.Exit(0 if show_pit_cycle(seed, day, report, as_json) else 1)
    import_can_without_mf4()
    from truckagent.cli._demo_rig import demo_config, running
    from truckagent.simulation import SimulatedTruck, TruckParameters
    from truckagent.simulation.day import day_named

    mass_kg = _MASS_KG if mass_kg is None else mass_kg
    if not _MASS_RANGE_KG[0] <= mass_kg <= _MASS_RANGE_KG[1]:
        raise InputError(
            "--mass-kg: expected {} to {} kg, got {:g}".format(*_MASS_RANGE_KG, mass_kg)
        )
    if web and (report or csv or as_json):
        raise InputError("--web has its result on the page, so takes no --report, --csv or --json")
    truck = SimulatedTruck(TruckParameters(), mass_kg, seed=seed, day=day_named(day, 0))
    if web:
        from truckagent.cli._demo_web import serve_demo

        serve_demo(truck, port)
        return
    if port is not None:
        raise InputError("--port is for --web")
    report = report or _default_report()
    check_outputs({"--report": report, "--csv": csv})
    with tempfile.TemporaryDirectory(prefix="truckagent-") as folder:
        config = demo_config(Path(folder), truck.vehicle.day)
        target = f"±{100 * config.experiment.relative_error:g} % at 99 % confidence"
        typer.echo(f"Weighing a simulated truck to {target}. Day: {day}.", err=True)
        assert config.service.socket is not None
        gc.freeze()  # as the daemon does: a full collection would take several ticks
        with running(config, truck), _display() as show:
            result = asyncio.run(_operate(config.service.socket, show))
        error = result["mass_kg"] and round(result["mass_kg"] / mass_kg - 1, 5)
        result |= {"true_mass_kg": mass_kg, "error": error, "simulated": True, "day": day}
        if as_json:
            lasting = {key: value for key, value in result.items() if key != "recording"}
            print_json(lasting | {"report": str(report.absolute())})
        else:
            _print_text(result)
        retried = result.get("attempts", 1) > 1
        notes = ["this computer stalled: time and distance are of all runs, the charts of the last"]
        report_run(result, config, "Weighing of a simulated truck", report, csv, notes * retried)
    if not as_json:
        print(f"Report     {typer.format_filename(report.absolute())}")
    if not result["succeeded"]:
        raise typer.Exit(1)


def _default_report() -> Path:
    try:
        check_outputs({"--report": Path(_REPORT_NAME)})
    except InputError:
        return Path(tempfile.mkdtemp(prefix="truckagent-")) / _REPORT_NAME
    return Path(_REPORT_NAME)


async def _operate(socket: Path, show: Callable[[Json], None]) -> Json:
    """Ask for a run as soon as the daemon accepts, and watch it."""
    from truckagent.service.client import ask

    give_up_s, attempts, time_s, distance_m = time.monotonic() + _READY_WITHIN_S, 0, 0.0, 0.0
    while True:
        running = asyncio.create_task(ask(socket, "start", wait=True, forward=True))
        while not running.done():
            await asyncio.wait([running], timeout=_REFRESH_S)
            show(await ask(socket, "status"))
        result = running.result()
        if "end_reason" in result:
            attempts += 1
            time_s, distance_m = time_s + result["time_s"], distance_m + result["distance_m"]
            if result["end_reason"] not in _HICCUPS or attempts == _ATTEMPTS:
                used = {"time_s": round(time_s, 2), "distance_m": round(distance_m, 2)}
                return result | used | {"attempts": attempts}
        elif time.monotonic() > give_up_s:
            return no_estimate("; ".join(result["unmet"])) | {"succeeded": False}
        await asyncio.sleep(_REFRESH_S)


def _row(status: Json) -> str:
    filled = round(_BAR * status["progress"])
    mass = "not known yet"
    if status["mass_kg"]:
        mass = f"{status['mass_kg']:,.0f} kg ±{100 * status['relative_error']:.1f} %"
    return (
        f"{status['elapsed_s']:4.1f} s  {status['state']:<9}  {status['speed_mps'] or 0:4.1f} m/s  "
        f"{status['pedal_pct']:3.0f} %  {status['lever_pct']:3.0f} %  "
        f"{'#' * filled:.<{_BAR}} {100 * status['progress']:2.0f} %  {mass}"
    )


@contextmanager
def _display() -> Iterator[Callable[[Json], None]]:
    """A row each second, and on a terminal a last row that keeps moving."""
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True, soft_wrap=True)
    printed_second = -1

    def show(status: Json) -> None:
        nonlocal printed_second
        if status["elapsed_s"] is None:
            return
        if int(status["elapsed_s"]) != printed_second:
            printed_second = int(status["elapsed_s"])
            console.print(Text(_row(status)))
        live.update(Text(_row(status), style="bold"), refresh=True)

    console.print(Text(_HEADING, style="dim"))
    with Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False) as live:
        yield show


def _print_text(result: Json) -> None:
    print(f"Estimate   {describe_estimate(result)}")
    off = "" if result["error"] is None else f"; the estimate is {100 * result['error']:+.2f} % off"
    print(f"True mass  {result['true_mass_kg']:,.0f} kg (simulated){off}")
    if "end_detail" in result:
        print(
            f"Used       {result['time_s']:.1f} s and {result['distance_m']:.1f} m; "
            f"{result['end_detail']}"
        )
    if result.get("attempts", 1) > 1:
        print(f"This computer stalled, so it took {result['attempts']} runs.")
