"""`truckagent estimate`: the mass from a recording."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from truckagent.cli._daemon import import_can_without_mf4
from truckagent.cli._output import JsonOption, ReportOption, describe_estimate, print_json
from truckagent.cli._reporting import CsvOption, files_of
from truckagent.cli.inspect import ChannelOption, LogsArgument, SignalsOption, SisterOption
from truckagent.files.outputs import check_outputs

if TYPE_CHECKING:
    from truckagent.config import Config


class Estimator(StrEnum):
    FUSED = "fused"
    SIMPLE = "simple"
    OFFSET = "offset"
    EXTENDED = "extended"
    RTLS = "rtls"


class Filter(StrEnum):
    WIENER = "wiener"
    LOWPASS = "lowpass"
    RAW = "raw"


def command(
    logs: LogsArgument,
    calibration: Annotated[
        Path | None,
        typer.Option(
            metavar="F",
            help="Written by calibrate. Default: that of --config, or else broadcast values alone.",
        ),
    ] = None,
    sister: SisterOption = None,
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="F",
            help="Take the calibration, target and estimator from a daemon's configuration. "
            "Default: no calibration, and a recorded run's own target and estimator, "
            "or else the built-in ones.",
        ),
    ] = None,
    relative_error: Annotated[
        float | None,
        typer.Option(
            metavar="E",
            help="Half-width that counts as valid, as a share of the mass. Default: 0.039.",
        ),
    ] = None,
    confidence: Annotated[
        float | None,
        typer.Option(metavar="C", help="Of the interval, 0.5 to 0.9999. Default: 0.99."),
    ] = None,
    estimator: Annotated[
        Estimator | None,
        typer.Option(help="Default: fused. The others are the paper's, for comparison."),
    ] = None,
    accel_filter: Annotated[
        Filter | None,
        typer.Option(
            "--filter",
            help="For the paper's estimators; on its own it chooses offset. Default: wiener.",
        ),
    ] = None,
    unseen_grade_pct: Annotated[
        float | None,
        typer.Option(
            metavar="PCT",
            help="Standard deviation of the grade in %, where no accelerometer sees it. "
            "Default: 1.5.",
        ),
    ] = None,
    channel: ChannelOption = None,
    signals: SignalsOption = None,
    report: ReportOption = None,
    csv: CsvOption = None,
    as_json: JsonOption = False,
) -> None:
    """Estimate the mass from a recording, with the daemon's own code."""
    import_can_without_mf4()
    from truckagent.recordings.formats import RecordingFiles, recordings_in
    from truckagent.recordings.replay import replay_file, result_path, settings_for
    from truckagent.vehicle.model.priors import load_truck

    settings = settings_for(logs, config)
    log = RecordingFiles(tuple(logs), signals or settings.vehicle.signals)
    if accel_filter and not estimator and settings.estimation.estimator == "fused":
        estimator = Estimator.OFFSET
    settings = _overridden(
        settings,
        experiment={"relative_error": relative_error, "confidence": confidence},
        estimation={
            "estimator": estimator and estimator.value,
            "filter": accel_filter and accel_filter.value,
            "unseen_grade_pct": unseen_grade_pct,
        },
    )
    truck = load_truck(settings.vehicle, calibration, sister)
    if report or csv:
        from truckagent.reports.follow import follow_file
        from truckagent.vehicle.mapping.loading import files_of_map

        inputs = [
            *recordings_in(log),
            result_path(logs[0]),
            config,
            calibration,
            sister,
            *files_of(settings),
        ]
        inputs += files_of_map(log.map_path) if log.map_path else []
        check_outputs({"--report": report, "--csv": csv}, inputs)
        followed = follow_file(log, truck, settings, channel, csv)
        result = followed.replay.to_json()
    else:
        result = replay_file(log, truck, settings, channel).to_json()
    if as_json:
        print_json(result)
    else:
        _print_text(result)
    if report:
        from truckagent.reports.weighing import weighing_page

        weighing_page("Mass estimate", log.name, result, describe_estimate, followed).write(report)
    if result["status"] == "none":
        raise typer.Exit(1)


def _overridden(settings: "Config", **sections: dict[str, Any]) -> "Config":
    from pydantic import ValidationError

    from truckagent.errors import InputError

    updates = {}
    for name, options in sections.items():
        section = getattr(settings, name)
        given = {key: value for key, value in options.items() if value is not None}
        try:
            updates[name] = section.model_validate(section.model_dump(exclude_none=True) | given)
        except ValidationError as error:
            problem = error.errors()[0]
            option = str(problem["loc"][0]).replace("_", "-")
            expected = problem["msg"].replace("Input should be", "expected")
            raise InputError(f"--{option}: {expected}, got {problem['input']}") from error
    return settings.model_copy(update=updates)


def _print_text(result: dict[str, Any]) -> None:
    print(describe_estimate(result))
    print(f"  used {result['used_s']:.0f} s of {result['duration_s']:.0f} s")
    for cause, time_s in result["rejected_s"].items():
        if time_s >= 0.5:
            print(f"  left out {time_s:.1f} s: {cause}")
    for load in result["earlier_loads"]:
        print(f"  an earlier load, until {load['until_s']:.0f} s: {describe_estimate(load)}")
    for weight in result["truck_weights"]:
        whole_kg = weight.get("gross_weight_kg") or weight.get("combination_weight_kg")
        mass_kg = whole_kg or weight["vehicle_weight_kg"]
        print(
            f"  the truck's own weight signal, from address {weight['address']}: {mass_kg:,.0f} kg"
        )
    for note in result["notes"]:
        print(f"  note: {note}")
    sys.stdout.flush()  # a report takes a moment longer
