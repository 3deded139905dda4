"""A recording together with the signal map that goes with it."""

from dataclasses import replace

from truckagent.recordings.formats import Paths, RecordingFiles
from truckagent.recordings.formats.naming import Lookup
from truckagent.vehicle.binding import calibrated_senders, signal_map_for
from truckagent.vehicle.calibration import Calibration


def source_for(paths: Paths, calibration: Calibration | None) -> RecordingFiles:
    """With the map that it names, completed by the one that the calibration was made with."""
    source = RecordingFiles.of(paths)
    signals = signal_map_for(source.map_path, calibration)
    senders = calibrated_senders(calibration) if calibration else {}
    recorded = calibration.signals if calibration else []
    given = frozenset(one.key for one in signals if not any(one is other for other in recorded))
    return replace(source, lookup=Lookup(signals, senders, str(source.map_path), given))
