"""`--report` and `--csv`: the options, and the report on a run that just ended."""

import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from truckagent.cli._output import describe_estimate
from truckagent.errors import InputError
from truckagent.files.outputs import check_outputs
from truckagent.paths import SYSTEM_CONFIG

if TYPE_CHECKING:
    from truckagent.config import Config

CsvOption = Annotated[
    Path | None,
    typer.Option(
        "--csv",
        metavar="OUT.csv",
        help="Write the 100 Hz samples and the running estimate as a signal table.",
    ),
]


def files_of(config: "Config") -> list[Path | None]:
    experiment = config.experiment
    named = config.vehicle.calibration, config.vehicle.signals, config.actuation.pedal.dbc
    return [*named, config.vehicle.sister, experiment.route, experiment.table]


def prepare_run_report(report: Path, config: Path | None) -> Callable[[Mapping[str, Any]], None]:
    """Check now, before the truck moves. Call what is returned with the daemon's answer."""
    from truckagent.config import Config, load_config

    try:
        settings, notes = load_config(config), []
    except InputError as error:  # `start` itself needs no more than the socket
        settings, notes = Config(), [f"the charts are made without the calibration: {error}"]
    check_outputs({"--report": report}, [config or SYSTEM_CONFIG, *files_of(settings)])
    return lambda result: report_run(result, settings, "Weighing run", report, notes=notes)


def report_run(
    result: Mapping[str, Any],
    config: "Config",
    title: str,
    report: Path,
    csv: Path | None = None,
    notes: Iterable[str] = (),
) -> None:
    """The verdict is the daemon's `result`; the charts are from its recording, if it has one."""
    sys.stdout.flush()  # the result first: drawing takes a moment
    from truckagent.recordings.replay import read_run_context
    from truckagent.reports.follow import follow_file
    from truckagent.reports.weighing import weighing_page
    from truckagent.vehicle.model.priors import load_truck

    log, followed, notes = Path(result.get("recording") or ""), None, list(notes)
    try:
        if not result.get("recording"):
            raise InputError("no run was recorded")
        if run := read_run_context(log):
            driven_with = {"experiment": run.config.experiment, "estimation": run.config.estimation}
            config = config.model_copy(update=driven_with)
        followed = follow_file(log, load_truck(config.vehicle), config, csv=csv)
    except (InputError, OSError) as error:
        if csv and result.get("recording"):
            raise
        notes.append(f"there are no charts: {error}")
    weighing_page(title, "", result, describe_estimate, followed, notes).write(report)
