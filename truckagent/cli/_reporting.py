"""`--report` and `--csv`: where they may write, and the report on a run that just ended."""

import contextlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from truckagent.cli._output import describe_estimate
from truckagent.errors import InputError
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

_KINDS = {
    "--report": ((".html", ".htm"), b"<!DOCTYPE html>"),
    "--csv": ((".csv",), b"time_s,force_n,"),
}


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except (OSError, ValueError):
        return os.path.realpath(one) == os.path.realpath(other)


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path | None] = ()) -> None:
    """By option. Call it before the work, so that a slip costs no time and no file."""
    taken = [(path, "one of the inputs") for path in inputs if path]
    for option, path in outputs.items():
        if path is None:
            continue
        for other, what in taken:
            if _same(path, other):
                raise InputError(f"{option} {path} is {what}")
        taken.append((path, f"also written for {option}"))
        try:
            _check_writable(option, path)
        except OSError as error:
            raise InputError(f"{path}: cannot write it: {error.strerror}") from error


def _check_writable(option: str, path: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        path.stat()  # raises for a loop of links, or a name that is too long
    folder = path.resolve().parent
    if path.exists() and not (path.is_file() or path.is_dir()):
        return  # a pipe or a device
    if path.is_dir() or not folder.is_dir():
        raise InputError(f"{path}: cannot write it: expected a file in an existing folder")
    tempfile.TemporaryFile(dir=folder).close()
    if option in _KINDS:
        refuse_other_kind(option, path, *_KINDS[option])


def refuse_other_kind(option: str, path: Path, endings: tuple[str, ...], beginning: bytes) -> None:
    """An existing file is replaced only if its name or its beginning is of the same kind."""
    if path.is_file() and path.suffix.lower() not in endings:
        with path.open("rb") as file:
            if file.read(len(beginning)) not in (b"", beginning):
                raise InputError(
                    f"{option} {path} would replace a file of another kind; "
                    f"expected a new name, or one that ends in {endings[0]}"
                )


def files_of(config: "Config") -> list[Path | None]:
    experiment = config.experiment
    named = config.vehicle.calibration, config.actuation.pedal.dbc
    return [*named, experiment.route, experiment.table]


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
    from truckagent.analysis.replay import read_run_context
    from truckagent.analysis.report.follow import follow_file
    from truckagent.analysis.report.weighing import weighing_page
    from truckagent.vehicle.calibration import load_calibration

    log, followed, notes = Path(result.get("recording") or ""), None, list(notes)
    try:
        if not result.get("recording"):
            raise InputError("no run was recorded")
        if run := read_run_context(log):
            driven_with = {"experiment": run.config.experiment, "estimation": run.config.estimation}
            config = config.model_copy(update=driven_with)
        calibration = config.vehicle.calibration
        truck = load_calibration(calibration) if calibration else None
        followed = follow_file(log, truck, config, csv=csv)
    except (InputError, OSError) as error:
        if csv and result.get("recording"):
            raise
        notes.append(f"there are no charts: {error}")
    weighing_page(title, "", result, describe_estimate, followed, notes).write(report)
