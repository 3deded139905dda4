"""truckagent check"""

import asyncio
import contextlib
import os
from typing import TYPE_CHECKING, Annotated, Any

import typer

from truckagent.cli._daemon import ConfigOption, import_can_without_mf4
from truckagent.cli._output import JsonOption, print_json, progress_rows
from truckagent.errors import InputError, TruckagentError
from truckagent.paths import SYSTEM_CONFIG, default_socket, default_state_dir

if TYPE_CHECKING:
    from truckagent.agent import Agent
    from truckagent.config import Config
    from truckagent.service.state import StateFile
    from truckagent.vehicle.calibration import Calibration


def command(
    config: ConfigOption = None,
    listen_s: Annotated[
        float,
        typer.Option(
            "--listen",
            metavar="S",
            help="Seconds to listen at most; 0 leaves the bus alone. Reference torques come "
            "every 5 s.",
        ),
    ] = 6.5,
    as_json: JsonOption = False,
) -> None:
    """Validate the configuration, and tell what the bus lacks.

    It reads every file that the configuration names, and only listens, whatever that allows.
    Exits with 2 for a bad file, and with 1 if the bus is alive but lacks a signal without which
    there is no estimate.
    """
    import_can_without_mf4()
    from truckagent.config import load_config
    from truckagent.service.interfaces import check_interface
    from truckagent.service.survey import BusSurvey, survey_bus
    from truckagent.vehicle.binding import signal_map_for
    from truckagent.vehicle.model.priors import load_truck

    if not 0 <= listen_s <= 600:
        raise InputError(f"--listen: expected 0 to 600 s, got {listen_s:g}")
    settings, path = load_config(config), config or SYSTEM_CONFIG
    check_interface(settings.can, path)
    truck = load_truck(settings.vehicle)
    result: dict[str, Any] = {"config": os.fspath(path), **_check_files(settings, truck)}
    signals = signal_map_for(settings.vehicle.signals, truck)
    survey = (
        survey_bus(settings.can, listen_s, signals) if listen_s else BusSurvey("not listened to")
    )
    result |= {
        "ok": not any(need.essential for need in survey.missing),
        "bus": {
            "name": f"{settings.can.interface} {settings.can.channel}",
            "problem": survey.problem,
            "frames": survey.frames,
        },
        "missing_signals": None
        if survey.problem
        else [{"name": n.name, "cost": n.cost, "essential": n.essential} for n in survey.missing],
    }
    if as_json:
        print_json(result)
    else:
        print(_describe(result))
    if not result["ok"]:
        raise typer.Exit(1)


def _check_files(settings: "Config", calibration: "Calibration | None") -> dict[str, Any]:
    from truckagent.agent import Agent
    from truckagent.control.planning import table_spec
    from truckagent.guidance.run import guided_spec
    from truckagent.service.state import StateFile
    from truckagent.service.tables import TableStore

    vehicle, is_sister = settings.vehicle, bool(calibration and calibration.of_a_sister)
    path = vehicle.calibration or vehicle.sister
    agent = Agent(settings, calibration)  # reads the rest, as the daemon would
    saved = StateFile.of(settings.service.state_dir or default_state_dir(), calibration)
    found = None
    if settings.actuation.mode in ("guide", "advise"):
        found = TableStore.of(settings, guided_spec(settings)).find()
    # Without a pedal map a truck can still be listened to.
    elif calibration and not is_sister and (calibration.pedal or settings.actuation.mode != "off"):
        found = TableStore.of(settings, table_spec(settings, calibration)).find()
    return {
        "mode": settings.actuation.mode,
        "publishing": settings.publish.enabled,
        "calibration": os.fspath(path) if path and not is_sister else None,
        "sister": os.fspath(path) if path and is_sister else None,
        "table": os.fspath(found[0]) if found else None,
        "sets_state_aside": saved.is_of_another(),
        **_progress(agent, saved),
    }


def _progress(agent: "Agent", saved: "StateFile") -> dict[str, Any]:
    """From the daemon, or else from its saved state, or else from the configuration."""
    from truckagent.service.client import ask

    service, weighing = agent.config.service, agent.weighing
    with contextlib.suppress(TruckagentError, KeyError):
        status = asyncio.run(ask(service.socket or default_socket(), "status"))
        return {key: status[key] for key in weighing.progress()}
    saved.peek(lambda state, down_s: weighing.restore(state, 0.0, down_s))
    return weighing.progress()


def _describe(result: dict[str, Any]) -> str:
    bus = result["bus"]
    publishing = "on" if result["publishing"] else "off"
    without = f"a sister's, {result['sister']}" if result["sister"] else "none"
    if result["mode"] in ("pedal", "tsc1"):
        without += ", so no run can start"
    rows = [
        ("configuration", f"{result['config']} is valid"),
        ("mode", f"{result['mode']}, publishing {publishing}"),
        ("calibration", result["calibration"] or without),
    ]
    if result["calibration"] and result["mode"] in ("pedal", "tsc1"):
        rows.append(("table", result["table"] or "missing or outdated: run `truckagent table`"))
    if result["mode"] == "advise":
        where = (
            "and on the bus" if result["publishing"] else "only: the frame needs publish.enabled"
        )
        rows.append(("advice", f"in the status {where}"))
    if result["sets_state_aside"]:
        text = "it was learned with another setting of vehicle.calibration or vehicle.sister"
        rows.append(("saved state", f"will be set aside: {text}"))
    rows += progress_rows(result)
    heard = bus["problem"] or f"{bus['frames']:,} frames heard"
    rows.append(("bus", f"{bus['name']}: {heard}"))
    if result["missing_signals"] == []:
        rows.append(("signals", "all there"))
    rows += (("lacks", f"{n['name']}: {n['cost']}") for n in result["missing_signals"] or ())
    return "\n".join(f"{label:<14} {text}" for label, text in rows)
