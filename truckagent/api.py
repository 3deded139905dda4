"""The desk commands as functions."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

from truckagent.errors import InputError
from truckagent.estimation import Estimate
from truckagent.fitting import calibrate as fit
from truckagent.fitting.files import read_weighed, save_calibration
from truckagent.recordings.formats import RecordingFiles
from truckagent.recordings.replay import replay_file, settings_for
from truckagent.vehicle.model.priors import load_truck

File = str | PathLike[str]


def estimate(
    log: File,
    calibration: File | None = None,
    *,
    config: File | None = None,
    sister: File | None = None,
) -> Estimate:
    """The mass from a recording. `config` is a daemon's file, for its target and estimator."""
    settings = settings_for(Path(log), Path(config) if config else None)
    truck = load_truck(settings.vehicle, *(Path(f) if f else None for f in (calibration, sister)))
    return replay_file(
        RecordingFiles((Path(log),), settings.vehicle.signals), truck, settings
    ).estimate


def calibrate(drives: Iterable[tuple[File, float]], output: File) -> list[str]:
    """Write a calibration from pairs of recording and weighed kg. Returns what is unidentified."""
    weighed = [(Path(log), float(mass_kg)) for log, mass_kg in drives]
    if any(log.resolve() == Path(output).resolve() for log, _ in weighed):
        raise InputError(f"{output}: the output is one of the recordings")
    calibration = fit([read_weighed(log, mass_kg)[0] for log, mass_kg in weighed]).calibration
    save_calibration(Path(output), calibration)
    return calibration.unidentified
