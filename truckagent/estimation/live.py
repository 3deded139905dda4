"""The running estimate: a moving window of samples, and a tally of all that left it."""

import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from truckagent.estimation.classic import estimate_classic
from truckagent.estimation.estimate import Estimate, Target, judge
from truckagent.estimation.evidence import Evidence, Tally
from truckagent.estimation.gls import estimate_gls
from truckagent.estimation.points import HOP, Points
from truckagent.estimation.samples import RATE_HZ, STEP_S, Distrust, Rejection, Samples
from truckagent.estimation.sensors import SensorModel

_WINDOW = 60 * RATE_HZ  # accepted samples; a full window sheds its older part
_CUT_BETWEEN = (25 * RATE_HZ, 45 * RATE_HZ)
_PAUSE_S = 5.0  # a stop this long ends the window, so that a change of load shows as a jump
_LONGEST_GAP_S = 30.0  # after longer the offset is another
_JUMP_SDS = 4.5
_JUMP_AT_LEAST = 0.05
_ROLLING_MPS = 0.3
_EARLIER_LOADS = 50


@dataclass(frozen=True)
class Method:
    estimator: str = "fused"
    filter: str = "wiener"
    loading_stop_s: float = 20.0


@dataclass(frozen=True)
class EarlierLoad:
    until_s: float
    why: str
    estimate: Estimate


class MassEstimator:
    """Give it samples in time order. How they are split into calls does not change the result."""

    def __init__(
        self, sensors: SensorModel, target: Target | None = None, method: Method | None = None
    ) -> None:
        self.sensors = sensors
        self.target = target or Target()
        self.method = method or Method()
        self.tally = Tally()
        self.distrust: Distrust | None = None
        self.counts: Counter[Rejection] = Counter()
        self.earlier_loads: list[EarlierLoad] = []
        self.moved_s = -math.inf  # when the truck was last seen rolling
        self.used_until_s = -math.inf
        self._window: list[Samples] = []
        self._window_length = 0
        self._load_counts: Counter[Rejection] = Counter()
        self._weighed: tuple[Evidence | None] | None = None  # the open window, once computed

    def add(self, samples: Samples) -> None:
        if not len(samples):
            return
        self.distrust = samples.distrust
        # With no speed at all, as in a table without that column, usable samples mean motion.
        rolling = (samples.speed_mps > _ROLLING_MPS) | (samples.rejected == Rejection.ACCEPTED)
        rows = np.flatnonzero(rolling)
        pauses_s = np.diff(samples.time_s[rows], prepend=self.moved_s)
        start = 0
        for row in rows[pauses_s >= min(_PAUSE_S, self.method.loading_stop_s)].tolist():
            self._take(samples[start:row], rolling[start:row])
            self.pass_time(float(samples.time_s[row]))
            start = row
        self._take(samples[start:], rolling[start:])
        self.pass_time(float(samples.time_s[-1]))

    def pass_time(self, now_s: float) -> None:
        """The truck has not been seen to move up to `now_s`."""
        if now_s - self.moved_s >= _PAUSE_S:
            self.close_window()
        if now_s - self.moved_s >= self.method.loading_stop_s:
            self.start_afresh("the truck stood or was out of sight for long enough to be loaded")

    def start_afresh(self, why: str) -> None:
        self.close_window()
        if self.tally.windows:
            self._retire(why)
            self._load_counts.clear()

    def close_window(self) -> None:
        """Fold the window into the tally."""
        if self._window:
            self._fold(self._open_evidence(), float(self._window[0].time_s[0]))
            self._window, self._window_length = [], 0

    def resume(self, tally: Tally, now_s: float) -> None:
        """Carry on from a saved tally, in place of everything so far."""
        self._window, self._window_length = [], 0
        self.tally, self._weighed = tally, None
        self.moved_s = self.used_until_s = now_s

    def estimate(self) -> Estimate:
        tally = self.current_tally()
        if not tally.windows:
            return self._trusted(Estimate("none", self.target.confidence, self._why_none()))
        return self._trusted(judge(tally, self.sensors, self.target))

    def _trusted(self, estimate: Estimate) -> Estimate:
        if self.distrust is None:
            return estimate
        if self.distrust.voids or estimate.status == "none":
            return Estimate("none", self.target.confidence, self.distrust.why)
        return replace(estimate, status="rough", reason=self.distrust.why)

    def current_tally(self) -> Tally:
        """The tally with the open window in it."""
        evidence = self._open_evidence()
        if evidence is None:
            return self.tally
        return (Tally() if self._is_jump(evidence) else self.tally).plus(evidence)

    def _open_evidence(self) -> Evidence | None:
        if self._weighed is None:
            self._weighed = (self._weigh(Samples.join(self._window)) if self._window else None,)
        return self._weighed[0]

    def _take(self, samples: Samples, rolling: np.ndarray) -> None:
        counted = {Rejection(code): int(n) for code, n in enumerate(np.bincount(samples.rejected))}
        self.counts.update(counted)
        self._load_counts.update(counted)
        if rolling.any():
            self.moved_s = float(samples.time_s[rolling][-1])
        accepted = samples[samples.rejected == Rejection.ACCEPTED]
        if not len(accepted):
            return
        # A window has the same sensors throughout, and no long gap.
        before = self._window[-1][-1:] if self._window else accepted[:1]
        breaks = np.diff(_sensors_of(accepted), prepend=_sensors_of(before)) != 0
        breaks |= np.diff(accepted.time_s, prepend=self.used_until_s) > _LONGEST_GAP_S
        start = 0
        for row in np.flatnonzero(breaks).tolist():
            self._extend(accepted[start:row])
            self.close_window()
            start = row
        self._extend(accepted[start:])

    def _extend(self, accepted: Samples) -> None:
        if not len(accepted):
            return
        self._window.append(accepted)
        self._weighed = None
        self._window_length += len(accepted)
        self.used_until_s = float(accepted.time_s[-1])
        while self._window_length > _WINDOW:
            window = Samples.join(self._window)
            cut = _quietest_row(window)
            self._fold(self._weigh(window[:cut]), float(window.time_s[0]))
            self._window, self._window_length = [window[cut:]], len(window) - cut

    def _weigh(self, window: Samples) -> Evidence | None:
        points = Points.of(window)
        try:
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                if self.method.estimator == "fused":
                    return estimate_gls(points, self.sensors)
                return estimate_classic(
                    points, self.sensors, self.method.estimator, self.method.filter
                )
        except (np.linalg.LinAlgError, ArithmeticError):
            return None  # signals so odd that they defeat the arithmetic say nothing of the mass

    def _is_jump(self, evidence: Evidence) -> bool:
        if not self.tally.windows:
            return False
        if len(self.tally.weighted) != len(evidence.shared) + 1:
            return True  # saved under another force model
        difference, sd = self.tally.surprise(evidence)
        return abs(difference) > max(_JUMP_SDS * sd, _JUMP_AT_LEAST)

    def _fold(self, evidence: Evidence | None, began_s: float) -> None:
        self._weighed = None
        if evidence is None:
            return
        if self._is_jump(evidence):
            self._retire("the mass jumped", began_s)
        self.tally = self.tally.plus(evidence)

    def _retire(self, why: str, until_s: float | None = None) -> None:
        estimate = self._trusted(judge(self.tally, self.sensors, self.target))
        load = EarlierLoad(self.moved_s if until_s is None else until_s, why, estimate)
        self.earlier_loads = [*self.earlier_loads[1 - _EARLIER_LOADS :], load]
        self.tally = Tally()

    def _why_none(self) -> str:
        counts = +self._load_counts
        usable_s = counts.pop(Rejection.ACCEPTED, 0) * STEP_S
        if counts and counts.total() * STEP_S > 4 * usable_s:
            commonest = counts.most_common(1)[0][0]
            why = "the truck never moves" if commonest is Rejection.STANDING else commonest.text
        elif usable_s:
            why = "too little excitation: speed up and slow down firmly in one gear"
        else:
            why = "no driving has been seen yet"
        if self.earlier_loads and not usable_s:
            return f"starting afresh: {self.earlier_loads[-1].why}"
        return why


def _sensors_of(samples: Samples) -> np.ndarray:
    """For each sample, a number for the sensors that it has."""
    sensors: np.ndarray = np.isfinite(samples.accel_mps2) + 2 * np.isfinite(samples.speed_mps)
    return sensors


def _quietest_row(window: Samples) -> int:
    """Where to cut: at a gap, or else where the force is steady, so as not to halve a manoeuvre."""
    index, force_n = window.index, window.force_n
    first = _CUT_BETWEEN[0]
    rows = first + np.flatnonzero(np.diff(index[first - 1 : _CUT_BETWEEN[1]] // HOP))
    gaps = index[rows] - index[rows - 1]
    if gaps.max() > 1:
        return int(rows[np.argmax(gaps)])
    reach = 8 * RATE_HZ
    return int(min(rows, key=lambda row: force_n[row - reach : row + reach].std()))
