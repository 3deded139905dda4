"""A recording, weighed by the same code as the daemon's."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from truckagent.config import Config, load_config
from truckagent.errors import InputError
from truckagent.estimation import Estimate, MassEstimator, Samples, SensorModel
from truckagent.estimation.loads.hypotheses import Load
from truckagent.estimation.memory import Memory
from truckagent.estimation.samples import RATE_HZ, STEP_S, Rejection
from truckagent.estimation.stored import Positions, driving_of
from truckagent.files.textfile import read_text
from truckagent.frame import Frame
from truckagent.j1939.catalog import catalog
from truckagent.j1939.signals import SignalBus
from truckagent.j1939.transport import CONTROL_PGN, DATA_PGN
from truckagent.recordings.diagnosis import Diagnosis
from truckagent.recordings.formats import (
    Paths,
    RecordingFiles,
    SignalTable,
    TableBlock,
    open_recording,
)
from truckagent.recordings.formats.framelog import FrameLog
from truckagent.recordings.sources import source_for
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.checks.scrutiny import RequestListener, request_pgns
from truckagent.vehicle.feed import Feed, method_of, target_of
from truckagent.vehicle.model.priors import load_truck
from truckagent.vehicle.signals.resample import Series
from truckagent.vehicle.weighing import model_key

Observer = Callable[[Samples, MassEstimator], None]

_BLOCK_S = 10.0
_GAP_S = 2.0
_MUCH_WIDER = 1.5
_RUN_FORMAT_VERSION = 1
# A table's force is taken as right. Its acceleration is checked against its speed.
_TABLE_SENSORS = SensorModel(
    calibrated=True,
    gain=1.0,
    gain_sd=0.03,
    grade_gain_sd=0.02,
    timing_sd_s=0.03,
    unmodelled_sd=0.003,
    remedy="a table's force is trusted to no better than {floor}",
)


@dataclass(frozen=True)
class RunContext:
    """What the daemon knew when a recorded run began, and which samples it used."""

    model: str
    config: Config  # what bears on the estimate, without paths
    saved: dict[str, Any]  # older formats have a meaning only beside their calibration
    offset_s: float
    from_s: float
    until_s: float

    def hand_to(self, estimator: MassEstimator) -> None:
        """Raises ValueError."""
        prior = estimator.sensors.prior
        tally = driving_of(self.saved["tally"], Positions(prior))
        if "memory" in self.saved:
            estimator.recall(Memory.from_json(self.saved["memory"], prior).shifted(self.offset_s))
        else:
            estimator.resume(tally, self.from_s)

    def as_received(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """On the daemon's own clock, to the microsecond.

        A time since 1970 is rounded to 0.2 µs, which can change the reading nearest to a sample.
        """
        return (one._replace(time_s=round(one.time_s - self.offset_s, 6)) for one in frames)


@dataclass(frozen=True)
class Replay:
    estimate: Estimate
    estimator: MassEstimator
    start_s: float = 0.0
    end_s: float = 0.0
    own_weights: list[dict[str, float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)  # all of them; the estimate is of the last
    lacked_signals: bool = False  # some of the calibration's, for a time

    def to_json(self) -> dict[str, Any]:
        counts = sorted((+self.estimator.counts).items())
        return self.estimate.to_json() | {
            "estimator": self.estimator.method.estimator,
            "duration_s": round(self.end_s - self.start_s, 2),
            "rejected_s": {
                cause.text: round(count * STEP_S, 2)
                for cause, count in counts
                if cause is not Rejection.ACCEPTED
            },
            "earlier_loads": [
                load.estimate.to_json()
                | {"until_s": round(load.until_s - self.start_s, 2), "ended_because": load.why}
                for load in self.loads[:-1]
            ],
            "truck_weights": self.own_weights,
            "notes": self.notes,
        }


def own_weights(bus: SignalBus) -> list[dict[str, float]]:
    """The weights that the truck itself last broadcast."""
    weights: dict[int, dict[str, float]] = {}
    for name in ("combination_weight_kg", "vehicle_weight_kg", "gross_weight_kg"):
        for track in bus.tracks(name):
            if value := track.value(bus.signals[name]):
                weights.setdefault(track.source, {"address": track.source})[name] = value
    return list(weights.values())


def result_path(log: Path) -> Path:
    return log.parent / f"{Path(log.name.removesuffix('.gz')).stem}.json"


def settings_for(log: Paths, config: Path | None) -> Config:
    """The given configuration, or else a recorded run's own, or else the defaults."""
    if config:
        return load_config(config)
    run = read_run_context(log)
    return run.config if run else Config()


def read_run_context(recording: Paths) -> RunContext | None:
    """From the result that the daemon saved beside a recorded run, if there is one."""
    log, *others = RecordingFiles.of(recording).paths
    if others or not log.is_file():
        return None
    path = result_path(log)
    if path == log or not path.is_file():
        return None
    try:
        saved = json.loads(read_text(path))
    except (ValueError, InputError):
        return None
    if not isinstance(saved, dict) or "replay" not in saved:
        return None
    try:
        if saved["format_version"] > _RUN_FORMAT_VERSION:
            raise ValueError("a newer truckagent wrote it")
        replay, offset_s = saved["replay"], saved["clock_offset_s"]
        span_s = replay["from_s"] + offset_s, replay["until_s"] + offset_s
        config = Config.model_validate(replay["settings"])
        run = RunContext(replay["model"], config, replay, offset_s, *span_s)
        run.hand_to(MassEstimator(SensorModel()))  # to find any damage now
        return run
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path}: cannot use this run result ({error}); move it away to estimate without it"
        ) from error


def _frame_samples(frames: Iterable[Frame], feed: Feed) -> Iterator[Samples]:
    def taken(now_s: float, is_last: bool) -> list[Samples]:
        return [samples] if now_s > -math.inf and (samples := feed.take(now_s, is_last)) else []

    receive = feed.bus.receive
    last_s = due_s = -math.inf
    for frame in frames:
        time_s = frame[0]
        if time_s - last_s > _GAP_S:
            yield from taken(last_s, is_last=True)
            feed.sampler.begin(time_s)
            due_s = time_s + _BLOCK_S
        elif time_s >= due_s:
            yield from taken(last_s, is_last=False)
            due_s = time_s + _BLOCK_S
        receive(frame)
        last_s = time_s
    yield from taken(last_s, is_last=True)


def _table_samples(blocks: Iterable[TableBlock]) -> Iterator[Samples]:
    period_s, previous = None, np.empty((4, 0))
    for block in blocks:
        rows = np.concatenate([previous, np.stack(block)], axis=1)
        previous = rows[:, -1:]
        if rows.shape[1] < 2:
            continue
        period_s = period_s or float(np.median(np.diff(rows[0])))
        gaps = np.flatnonzero(np.diff(rows[0]) > max(_GAP_S, 3 * period_s)) + 1
        for time_s, *columns in np.split(rows, gaps, axis=1):
            first, stop = np.ceil(time_s[[0, -1]] * RATE_HZ - 1e-4).astype(int)
            force, accel, speed = (
                Series(time_s[np.isfinite(column)], column[np.isfinite(column)], period_s)
                for column in columns
            )
            for start in range(first, stop, round(_BLOCK_S * RATE_HZ)):
                grid_s = np.arange(start, min(start + round(_BLOCK_S * RATE_HZ), stop)) * STEP_S
                at_s = np.maximum(grid_s, time_s[0])
                samples = Samples.of(
                    grid_s, force.linear(at_s), accel.nearest(at_s), speed.linear(at_s)
                )
                yield replace(samples, accel_stride=max(1, round(period_s / STEP_S)))


def _doubting(table: SignalTable, estimator: MassEstimator) -> Iterator[TableBlock]:
    """Its blocks, while the estimator is told of any doubt that the table states."""
    for block in table.blocks():
        if (doubt := min(abs(table.force_sd_pct) / 100, 1.0)) > _TABLE_SENSORS.unmodelled_sd:
            remedy = "the table's force_sd_pct allows no better than {floor}"
            estimator.sensors = replace(estimator.sensors, unmodelled_sd=doubt, remedy=remedy)
        yield block


def _weigh(
    blocks: Iterable[Samples],
    estimator: MassEstimator,
    observer: Observer | None,
    run: RunContext | None = None,
) -> Replay:
    start_s = end_s = math.nan
    finished: dict[int, Load] = {}
    if run:
        run.hand_to(estimator)
    for samples in blocks:
        start_s = float(np.fmin(start_s, samples.time_s[0]))
        end_s = float(samples.time_s[-1])
        if run:
            middle_s = samples.time_s + STEP_S / 2
            samples = samples[(middle_s > run.from_s) & (middle_s < run.until_s)]
        estimator.add(samples)
        finished |= {load.number: load for load in estimator.earlier_loads}
        if observer and len(samples):
            observer(samples, estimator)
    start_s, end_s = float(np.nan_to_num(start_s)), float(np.nan_to_num(end_s))
    estimate, loads = estimator.estimate(), [*finished.values(), *estimator.unfinished_loads()]
    notes: list[str] = []
    if loads and not run and estimate.status != "valid":
        estimate, notes = _last_weighed(loads[-1].estimate, estimator, start_s)
    return Replay(estimate, estimator, start_s, end_s, notes=notes, loads=loads)


def _last_weighed(
    whole: Estimate, estimator: MassEstimator, start_s: float
) -> tuple[Estimate, list[str]]:
    """A recording is asked what it weighed, which a poor last stretch does not undo."""
    present, told_s = estimator.estimate(), estimator.used_until_s
    if estimator.is_borne_out():
        alike = (present.relative_error or 0) <= _MUCH_WIDER * (whole.relative_error or 0)
        if alike and whole.status != "valid":
            return present, []
    elif present.status == "none" and [stop.until_s for stop in estimator.journey.stops] == [
        estimator.moved_s
    ]:
        return whole, []  # the recording merely ends with the truck parked
    return whole, [
        f"this is the load that was last weighed, at {told_s - start_s:.0f} s; the driving "
        "after its last stop tells too little to rule out a change"
    ]


def replay_frames(
    frames: Iterable[Frame],
    calibration: Calibration | None = None,
    config: Config | None = None,
    run: RunContext | None = None,
    observer: Observer | None = None,
) -> Replay:
    """`observer` sees each block of samples just after the estimator took them in."""
    config, notes = config or Config(), []
    if calibration is None and config.vehicle.sister:
        calibration = load_truck(config.vehicle)
    if run and run.model != model_key(config, calibration):
        notes.append(
            "the daemon drove this run with another calibration or estimator, "
            "so what it knew beforehand is not used; give its --config to repeat its result"
        )
        run = None
    elif run and run.saved["tally"]["windows"]:
        notes.append("includes what the daemon knew before this run, from the saved result")
    feed = Feed(config, calibration, run.offset_s if run else 0)
    if run:
        frames = run.as_received(frames)
    sampler = feed.sampler
    frames = RequestListener(config, sampler.scrutiny).passing(frames)
    replay = _weigh(_frame_samples(frames, feed), feed.estimator, observer, run)
    if sampler.bus.short_frames:
        notes.append(f"{sampler.bus.short_frames} frames too short for their message were dropped")
    notes += [f"at first {one.text}; {one.consequence}" for one in feed.came_late]
    replay = replace(replay, own_weights=own_weights(sampler.bus), notes=notes + replay.notes)
    return replace(replay, lacked_signals=bool(feed.came_late))


def replay_file(
    path: Paths,
    calibration: Calibration | None = None,
    config: Config | None = None,
    channel: str | None = None,
    observer: Observer | None = None,
) -> Replay:
    recording = open_recording(source_for(path, calibration), channel)
    return replay_recording(recording, path, calibration, config or Config(), observer)


def replay_recording(
    recording: FrameLog | SignalTable,
    path: Paths,
    calibration: Calibration | None,
    config: Config,
    observer: Observer | None,
) -> Replay:
    if isinstance(recording, SignalTable):
        sensors = replace(_TABLE_SENSORS, unseen_grade_pct=config.estimation.unseen_grade_pct)
        estimator = MassEstimator(sensors, target_of(config), method_of(config))
        blocks = _table_samples(_doubting(recording, estimator))
        replay = _weigh(blocks, estimator, observer)
        doubt = f"within σ = {recording.force_sd_pct:g} %" if recording.force_sd_pct else "right"
        note = f"the table's force is taken as {doubt}; no calibration is applied to it"
        replay.notes.insert(0, note)
    else:
        run, diagnosis = read_run_context(path), Diagnosis(recording, calibration)
        frames = recording.frames(
            {*catalog().messages, CONTROL_PGN, DATA_PGN, *request_pgns(config)}
        )
        replay = replay_frames(frames, calibration, config, run, observer)
        estimate = diagnosis.explained(
            replay.estimate, replay.estimator.counts, replay.lacked_signals
        )
        replay = replace(replay, estimate=estimate, notes=replay.notes + diagnosis.notes(estimate))
    replay.notes.extend(recording.notes())
    return replay
