"""Why a recording gives no mass, or a poor one, when the cause is not the driving."""

from collections import Counter
from dataclasses import replace

from truckagent.estimation import Estimate
from truckagent.estimation.samples import RATE_HZ, Rejection
from truckagent.recordings.formats import FrameLog
from truckagent.recordings.survey import Survey, survey_of
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.checks.mismatch import (
    Mismatch,
    expected_signals,
    label,
    lacking,
    mismatches,
    with_second_best,
)
from truckagent.vehicle.signals.needs import ACCELEROMETER_SIGNALS, NEEDS, SPEED_SIGNALS

_WANT_OF_SIGNALS = (Rejection.NO_TORQUE, Rejection.NO_SPEED, Rejection.STALE)
_LEAST_COVERAGE = 0.8
_SHORTEST_S = 3.0  # not even one swing of the speed


class Diagnosis:
    def __init__(self, log: FrameLog, calibration: Calibration | None) -> None:
        """Reads on only until each of the calibration's signals has been seen."""
        self._log, self._given = log, calibration
        self._survey: Survey | None = None  # of the whole recording
        self._found: list[Mismatch] = []
        self.calibration = calibration  # as it is in effect
        if calibration:
            signals = log.lookup.signals
            survey = survey_of(log, lambda so_far: not mismatches(calibration, so_far.heard()))
            if found := mismatches(calibration, survey.heard(), signals):
                self._survey, self._found = survey, found
                self.calibration = with_second_best(calibration, found)

    def notes(self, estimate: Estimate) -> list[str]:
        if estimate.status == "none":
            return []
        notes = [f"{one.text}; {one.consequence}" for one in self._found]
        return notes + unused_by(self._given, self.calibration, self._log)

    def explained(self, estimate: Estimate, counts: Counter[Rejection], lacked: bool) -> Estimate:
        """Call it once the recording has been read. `lacked`: some signals came only later."""
        if estimate.status == "none":
            return replace(estimate, reason=self._why_none(estimate.reason or "", counts))
        if estimate.status == "rough" and self._found:
            causes = "; ".join(f"{one.text}; {one.consequence}" for one in self._found)
            return replace(estimate, reason=causes)
        if (
            estimate.status == "rough"
            and lacked
            and (why := _separate_clocks(survey_of(self._log)))
        ):
            return replace(estimate, reason=why[0])
        return estimate

    def _why_none(self, reason: str, counts: Counter[Rejection]) -> str:
        troubles = self._log.troubles()
        unseen = sum(counts[cause] for cause in _WANT_OF_SIGNALS)
        if (
            counts.total() > RATE_HZ * _SHORTEST_S
            and unseen < (1 - _LEAST_COVERAGE) * counts.total()
        ):
            return "; ".join([reason, *troubles])
        survey = self._survey or survey_of(self._log)
        causes = obstacles(survey, self._log, self._given)
        if self._log.counts["j1939_22_frames"] > self._log.counts["frames"]:
            return "; ".join(troubles)  # the signals are there, in frames that we cannot read
        return "; ".join([*troubles, *(causes or [reason])])


def obstacles(survey: Survey, log: FrameLog, calibration: Calibration | None) -> list[str]:
    """The signals that are absent, from another sender, or too sparse."""
    signals, heard = log.lookup.signals, survey.heard()
    if survey.alive_s < _SHORTEST_S and log.timed:
        too_short = [f"the recording holds only {survey.alive_s:.1f} s of traffic"]
        return lacking(heard, survey.blank(), signals) + too_short
    found = mismatches(calibration, heard, signals) if calibration else []
    fatal = [one for one in found if one.is_fatal]
    causes = lacking(heard, survey.blank(), signals)
    causes += [one.text for one in fatal]
    if causes:
        return causes + [one.text for one in found if one.found and not one.is_fatal]
    return _separate_clocks(survey) or too_sparse(
        survey, log, calibration and with_second_best(calibration, found)
    )


def _separate_clocks(survey: Survey) -> list[str]:
    """The wheels' frames begin and end later than the engine's, or earlier, by the same time."""
    heard = survey.heard()
    spans = [
        survey.paces[track]
        for names in (("engine_torque_pct",), SPEED_SIGNALS)
        for name in [name for name in names if heard.get(name)][:1]
        if (track := survey.bus.track(name, min(heard[name])))
    ]
    later_s = spans[1].first_s - spans[0].first_s
    if abs(later_s) < 1 or abs(spans[1].last_s - spans[0].last_s - later_s) > 0.5:
        return []
    return [
        f"the clock that stamped the road speed is {abs(later_s):,.1f} s "
        f"{'ahead of' if later_s > 0 else 'behind'} the one that stamped the engine's torque; "
        "record both on one clock"
    ]


def too_sparse(survey: Survey, log: FrameLog, calibration: Calibration | None) -> list[str]:
    heard = survey.heard()
    if calibration:
        roles = [(one.role, [(one.signal, one.address)]) for one in expected_signals(calibration)]
    else:
        roles = [
            (need.name, [(name, sender) for name in need.signals for sender in heard.get(name, ())])
            for need in NEEDS
            if need.essential or need.name in ("friction torque", "retarder torque")
        ]
    causes = []
    for role, choices in roles:
        choices = [pair for pair in choices if pair[1] in heard.get(pair[0], ())]
        best = max(choices, key=survey.coverage, default=None)
        if best and log.timed and (share := survey.coverage(best)) < _LEAST_COVERAGE:
            causes.append(
                f"the {role} ({label(best[0], log.lookup.signals)} from 0x{best[1]:02X}) is too "
                f"sparse: its {survey.ranges[best].valid:,} values cover {share:.0%} of the time"
            )
    return causes


def unused_by(given: Calibration | None, used: Calibration | None, log: FrameLog) -> list[str]:
    """A mapped accelerometer is of no use to a calibration that was made without it."""
    sensor = used and used.accelerometer
    return [
        f"{one.signal} is not used, since the calibration was made without it"
        for one in log.lookup.signals
        if given
        and one.target in ACCELEROMETER_SIGNALS
        and not (sensor and sensor.signal == one.target)
    ]
