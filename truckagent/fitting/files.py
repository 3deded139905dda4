"""Calibration's input and output files."""

import shutil
import tomllib
from pathlib import Path

from truckagent.errors import InputError
from truckagent.files.atomic import write_output
from truckagent.files.tomlfile import validate
from truckagent.fitting.drives import WeighedDrive, read_drive
from truckagent.fitting.writer import calibration_text
from truckagent.recordings.formats import Paths, RecordingFiles, SignalTable, open_recording
from truckagent.recordings.sources import source_for
from truckagent.vehicle.calibration import Calibration


def read_weighed(
    paths: Paths, mass_kg: float, channel: str | None = None
) -> tuple[WeighedDrive, list[str]]:
    """The drive, and notes on its recording."""
    recording = open_recording(source_for(paths, None), channel)
    if isinstance(recording, SignalTable):
        raise InputError(
            f"{recording.path}: expected CAN frames; a signal table needs no calibration"
        )
    return read_drive(RecordingFiles.of(paths).name, recording, mass_kg), recording.notes()


def backup_of(output: Path) -> Path:
    return output.parent / f"{output.name}.bak"


def save_calibration(output: Path, calibration: Calibration) -> None:
    """A file already there is kept as its backup."""
    text = calibration_text(calibration)
    validate(Calibration, tomllib.loads(text), output)  # just as the daemon will
    if output.is_file():
        try:
            shutil.copyfile(output, backup_of(output))
        except OSError as error:
            raise InputError(f"{backup_of(output)}: cannot write it: {error.strerror}") from error
    write_output(output, text)
