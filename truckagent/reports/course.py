"""A recorded run: what the daemon asked of the truck, and what the truck did."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import BaseModel

from truckagent.errors import InputError
from truckagent.estimation import MassEstimator, Samples
from truckagent.estimation.paper.filters import wheel_accel_mps2
from truckagent.estimation.samples import Floats
from truckagent.files.textfile import read_text
from truckagent.recordings.formats import FrameLog
from truckagent.recordings.replay import replay_frames, result_path
from truckagent.vehicle.calibration import Calibration

LEAD_IN_S = 1.0
_SMOOTHING = np.hanning(61)  # samples
_NEW_REQUEST_MPS2 = 0.05
_NEEDED = (
    *("time_s", "request_mps2", "planned_mps2", "needed_excitation"),
    *("speed_min_mps", "speed_max_mps", "accel_min_mps2", "accel_max_mps2"),
)


class _Cost(BaseModel):
    speed_strayed_mps: float
    time_lost_s: float
    extra_work_pct: float


class _Result(BaseModel):
    status: str
    mass_kg: float | None
    interval_kg: tuple[float, float] | None
    confidence: float
    reason: str | None
    end_detail: str
    completed: bool
    time_s: float
    distance_m: float | None
    redesigns: int
    cost: _Cost | None = None  # of a stealth run


@dataclass(frozen=True)
class RecordedRun:
    result: dict[str, Any]  # the daemon's own
    began_s: float  # on the recording's clock; the times below count from it
    planned: dict[str, Floats]
    time_s: Floats
    speed_mps: Floats
    accel_mps2: Floats  # from the wheel speed, so without the grade
    guided: bool = False  # so no command was sent

    def planned_speed_mps(self) -> Floats:
        """From the driven speed at each new request; NaN where one line ends.

        Requests end on speed, not on time, so the plan never meant to pass a limit.
        """
        time_s, accel_mps2 = self.planned["time_s"], self.planned["planned_mps2"]
        gained_mps = np.cumsum(accel_mps2 * np.diff(time_s, prepend=0.0))
        is_new = np.abs(np.diff(self.planned["request_mps2"], prepend=np.inf)) > _NEW_REQUEST_MPS2
        since = np.maximum.accumulate(np.arange(len(time_s)) * is_new)
        start_mps = np.interp(time_s[since], self.time_s, self.speed_mps)
        speed_mps = start_mps + gained_mps - gained_mps[since]
        beyond = np.where(
            accel_mps2 > 0,
            speed_mps > self.planned["speed_max_mps"],
            speed_mps < self.planned["speed_min_mps"],
        )
        return np.where(beyond | is_new, np.nan, speed_mps)

    def excitation(self) -> tuple[Floats, Floats]:
        """Times, and the sum of (a - mean a)² over the run's samples until then."""
        rows = (self.time_s >= 0) & np.isfinite(self.accel_mps2)
        accel_mps2 = self.accel_mps2[rows]
        counts = np.arange(1, len(accel_mps2) + 1)
        return self.time_s[rows], np.cumsum(accel_mps2**2) - np.cumsum(accel_mps2) ** 2 / counts


def read_course(log: FrameLog, calibration: Calibration | None) -> RecordedRun | None:
    """None if the result beside the log does not hold one."""
    try:
        saved = json.loads(read_text(result_path(log.path)))
        result, replay = _Result.model_validate(saved["result"]), saved["replay"]
        guided = replay.get("guided") is True
        began_s = float(replay["began_s"] + saved["clock_offset_s"])
        rows = np.array(replay["course"], dtype=float).reshape(-1, len(replay["columns"]))
        planned = {name: rows[:, replay["columns"].index(name)] for name in _NEEDED}
    except (InputError, AttributeError, KeyError, TypeError, ValueError):
        return None

    # The run's estimate stops short of its last second, which is where a fault shows.
    parts: list[Samples] = []

    def keep(samples: Samples, _: MassEstimator) -> None:
        time_s = samples.time_s - began_s
        wanted = (time_s >= -LEAD_IN_S) & (time_s <= result.time_s)
        if (rows := wanted & np.isfinite(samples.speed_mps)).any():
            parts.append(samples[rows])

    replay_frames(log, calibration, observer=keep)
    if not parts:
        none = np.empty(0)
        return RecordedRun(result.model_dump(), began_s, planned, none, none, none, guided)
    driven = Samples.join(parts)
    accel_mps2 = _smoothed(wheel_accel_mps2(driven))
    time_s = driven.time_s - began_s
    return RecordedRun(
        result.model_dump(), began_s, planned, time_s, driven.speed_mps, accel_mps2, guided
    )


def _smoothed(signal: Floats) -> Floats:
    middle = slice(len(_SMOOTHING) // 2, len(_SMOOTHING) // 2 + len(signal))
    weights = np.convolve(np.ones(len(signal)), _SMOOTHING)[middle]
    return np.asarray(np.convolve(signal, _SMOOTHING)[middle] / weights, np.float64)
