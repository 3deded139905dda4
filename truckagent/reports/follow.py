"""One replay that writes the CSV and gathers what a report draws. It loads no Matplotlib."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from truckagent.config import Config
from truckagent.recordings.formats import Paths, RecordingFiles
from truckagent.recordings.replay import Replay, read_run_context, replay_file
from truckagent.recordings.sources import source_for
from truckagent.reports.export import Follower, Listener, csv_export
from truckagent.reports.history import History
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.weighing import model_key


@dataclass(frozen=True)
class Followed:
    log: RecordingFiles
    channel: str | None
    calibration: Calibration | None
    config: Config
    replay: Replay
    history: History


def follow_file(
    log: Paths,
    calibration: Calibration | None,
    config: Config,
    channel: str | None = None,
    csv: Path | None = None,
) -> Followed:
    """The replay is exactly that of `replay_file`. Raises InputError."""
    run, history = read_run_context(log), History()
    resumed = run if run and run.model == model_key(config, calibration) else None
    with ExitStack() as stack:
        listeners: list[Listener] = [history]
        if csv:
            listeners.append(stack.enter_context(csv_export(csv)))
        replay = replay_file(log, calibration, config, channel, Follower(listeners, resumed))
    history.close_window()
    return Followed(source_for(log, calibration), channel, calibration, config, replay, history)
