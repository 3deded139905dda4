"""Where a bus differs from what a calibration expects, and what can be done about it."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from truckagent.estimation.sensors import SensorModel
from truckagent.j1939.catalog import catalog
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.calibration import Accelerometer, Calibration, Fitted
from truckagent.vehicle.mapping.model import SignalMap
from truckagent.vehicle.signals.needs import NEEDS, SIGNALS_FOR

Heard = Mapping[str, Collection[int]]  # by signal, the senders of real values

# Of the mass. Two road speeds differ in scale by a percent, which counts twice; and a friction
# curve knows nothing of a cold engine.
_SECOND_BEST_PCT = 2.0


@dataclass(frozen=True)
class Expected:
    role: str
    signal: str
    address: int
    choices: tuple[str, ...]  # the signals that can play this role, best first


@dataclass(frozen=True)
class Mismatch:
    expected: Expected
    found: tuple[str, int] | None
    text: str

    @property
    def is_fatal(self) -> bool:
        """Torque from another sender may be another truck's, and a retarder may be braking."""
        if self.expected.role == "road speed":
            return self.found is None
        return self.expected.role not in ("friction torque", "accelerometer")

    @property
    def consequence(self) -> str:
        if self.is_fatal:
            return "calibrate from this bus" if self.found else "no estimate"
        if self.expected.role == "friction torque":
            return "the calibrated friction curve stands in, with a wider interval"
        if self.found:
            return "that stands in, with a wider interval"
        return "the grade is unseen, so the interval is wider"


def label(name: str, signals: SignalMap = ()) -> str:
    if mapped := next((one for one in signals if one.target == name), None):
        return mapped.signal
    return f"{catalog().signals[name].message} SPN {catalog().signals[name].spn}"


def expected_signals(calibration: Calibration) -> list[Expected]:
    def first(role: str, address: int, signal: str | None = None) -> Expected:
        return Expected(role, signal or SIGNALS_FOR[role][0], address, SIGNALS_FOR[role])

    engine, speed, sensor = calibration.engine, calibration.speed, calibration.accelerometer
    return [
        first("engine torque", engine.address),
        first("engine speed", engine.address),
        first("road speed", speed.address, speed.signal),
        *(first("retarder torque", one.address) for one in calibration.retarder),
        *[first("friction torque", engine.address)] * engine.friction_broadcast,
        *([first("accelerometer", sensor.address, sensor.signal)] if sensor else []),
    ]


def mismatches(calibration: Calibration, heard: Heard, signals: SignalMap = ()) -> list[Mismatch]:
    """`signals` is the map in force, which may hold more than the calibration's."""
    wanted = expected_signals(calibration)
    taken = {(one.signal, one.address) for one in wanted}
    found = []
    for one in wanted:
        if one.address in heard.get(one.signal, ()):
            continue
        names = dict.fromkeys((one.signal, *one.choices))
        others = ((name, address) for name in names for address in sorted(heard.get(name, ())))
        other = next((pair for pair in others if pair not in taken), None)
        named = label(one.signal, tuple(calibration.signals))
        instead = "but it is not there"
        if other and other[0] == one.signal and label(other[0], signals) == named:
            instead = f"but it comes from 0x{other[1]:02X}"
        elif other:
            instead = f"but there is only {label(other[0], signals)} from 0x{other[1]:02X}"
        text = f"the calibration expects {one.role} ({named}) from 0x{one.address:02X}, {instead}"
        found.append(Mismatch(one, other, text))
    return found


def lacking(heard: Heard, blank: Heard, signals: SignalMap = ()) -> list[str]:
    """What no estimate can do without. `blank` has the senders that never give a value."""
    texts = []
    for need in NEEDS:
        if need.essential and not any(heard.get(name) for name in need.signals):
            empty = [
                f"{label(name, signals)} from 0x{address:02X}"
                for name in need.signals
                for address in sorted(blank.get(name, ()))
            ]
            absent = " or ".join(label(name, signals) for name in need.signals)
            why = f"{', '.join(empty)} never holds a value" if empty else f"there is no {absent}"
            texts.append(f"no {need.name}: {why}")
    return texts


def with_second_best(calibration: Calibration, found: Collection[Mismatch]) -> Calibration:
    """For what is there instead, with the doubts of a truck that was never calibrated."""
    changes: dict[str, object] = {}
    prior, doubt = SensorModel(), calibration.uncertainty
    timing_sd_s, unmodelled_pct = doubt.timing_sd_s, doubt.unmodelled_pct
    for one in found:
        role = one.expected.role
        if role == "friction torque":
            changes["engine"] = calibration.engine.model_copy(update={"friction_broadcast": False})
        elif one.is_fatal or not one.found:
            continue
        else:
            source = {"signal": one.found[0], "address": one.found[1], "delay_s": 0.0}
            timing_sd_s = max(timing_sd_s, prior.timing_sd_s)
            if role == "road speed":
                changes["speed"] = calibration.speed.model_copy(update=source)
            elif calibration.accelerometer:
                changes["accelerometer"] = _unknown(calibration.accelerometer, source, prior)
        if role != "accelerometer":
            unmodelled_pct = math.hypot(unmodelled_pct, _SECOND_BEST_PCT)
    if not changes:
        return calibration
    wider = {"timing_sd_s": timing_sd_s, "unmodelled_pct": unmodelled_pct}
    return calibration.model_copy(update=changes | {"uncertainty": doubt.model_copy(update=wider)})


def _unknown(
    sensor: Accelerometer, source: Mapping[str, object], prior: SensorModel
) -> Accelerometer:
    unknown = {
        "sign": prior.accel_sign,
        "sees_gravity": prior.sees_gravity,
        "gain": Fitted(value=prior.gain, sd=prior.gain_sd),
        "gain_per_tonne": Fitted(value=0.0, sd=0.0),
        "grade_gain": Fitted(value=prior.grade_gain, sd=prior.grade_gain_sd),
    }
    return sensor.model_copy(update={**source, **unknown})


def live_cause(bus: SignalBus, calibration: Calibration | None, now_s: float) -> str | None:
    """Why a live bus gives no mass, if that is for want of the calibration's signals."""
    if calibration is None:
        return None
    names = {name for one in expected_signals(calibration) for name in one.choices}
    heard = {name: bus.fresh(name, now_s) for name in names}
    if not any(heard.values()):
        return None  # the truck is switched off
    found = mismatches(calibration, heard, tuple(calibration.signals))
    return "; ".join(one.text for one in found if one.expected.role != "accelerometer") or None
