"""What must hold before a run may start: one table, at the end of this file."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from truckagent.config import Config
from truckagent.j1939.signals import SignalBus
from truckagent.safety.peers import Peers
from truckagent.safety.signals import (
    is_steady,
    lacking_signals,
    named,
    says_forward,
    standing_warnings,
)
from truckagent.safety.speeds import slipping, speeds_disagree
from truckagent.safety.states import Fault
from truckagent.safety.supervision import Supervision
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.needs import BRAKE_SIGNALS, SPEED_SIGNALS
from truckagent.vehicle.realtime.observer import STOPPED_MPS

_ROLLING_MPS = 2 * STOPPED_MPS  # clear of the speed at which a run ends
_NARROWEST_WINDOW_MPS = 0.9  # the configuration's least, 1 m/s, less the margin above idle
# An engine that changes speed by a quarter in this time has moved the truck visibly.
_FROZEN_SPAN_S, _FROZEN_ENGINE_RATIO = 2.0, 1.25


@dataclass(frozen=True)
class Start:
    """All that is known when a run is asked for."""

    config: Config
    calibration: Calibration | None
    bus: SignalBus
    peers: Peers
    now_s: float
    why_no_table: str | None
    speed_mps: float | None  # from any road speed, for when there is no `run`
    run: Supervision | None  # None unless the truck is calibrated and every signal is there
    other_truck: Fault | None
    confirmed_forward: bool  # by the operator, for this run


def _actuation(start: Start) -> Iterator[str]:
    address = start.config.j1939.address
    if start.config.actuation.mode == "off":
        yield 'actuation.mode is "off"'
    elif not start.peers.claim_holds:
        yield f"J1939 address {address} is not ours"
    elif start.peers.own_address(start.now_s) is None:
        yield f"another node sends from J1939 address {address}"


def _calibrated(start: Start) -> Iterator[str]:
    if start.calibration is None:
        yield "the truck is not calibrated: set vehicle.calibration"
    elif start.calibration.pedal is None:
        yield "the calibration has no pedal map"
    elif start.why_no_table and start.config.actuation.mode != "off":
        yield start.why_no_table


def _no_rival(start: Start) -> Iterator[str]:
    if fault := start.peers.rival(start.now_s):
        yield str(fault)


def _no_warning(start: Start) -> Iterator[str]:
    yield from map(str, standing_warnings(start.bus, start.now_s, start.config.safety))


def _driver_visible(start: Start) -> Iterator[str]:
    if not any(is_steady(start.bus, name, start.now_s) for name in BRAKE_SIGNALS):
        yield "nothing on the bus would reveal the driver's braking (SPN 597, 1121 or 521)"
    if not is_steady(start.bus, "pedal_pct", start.now_s):
        yield "nothing on the bus would reveal the driver's accelerator (SPN 91)"


def _calibrated_truck(start: Start) -> Iterator[str]:
    if start.other_truck:
        yield str(start.other_truck)
    if start.calibration:
        yield from lacking_signals(start.bus, start.calibration, start.now_s)


def _speed(start: Start) -> Iterator[str]:
    speed_mps = start.run.truck.tracker.speed_mps if start.run else start.speed_mps
    if speed_mps is None:
        return
    limits = start.run.envelope.allowed if start.run else start.config.experiment
    if not speed_mps > _ROLLING_MPS:
        yield "the truck is not rolling forward"
    elif speed_mps > limits.speed_max_mps:
        yield (
            f"the truck is too fast: {speed_mps:.1f} m/s, "
            f"and the window ends at {limits.speed_max_mps:g}"
        )


def _rolling(start: Start) -> Supervision | None:
    """The ratio and the other speeds say nothing about a truck that stands."""
    return start.run if start.run and start.run.truck.tracker.speed_mps > _ROLLING_MPS else None


def _gear_spans_window(start: Start) -> Iterator[str]:
    if run := _rolling(start):
        usable = run.envelope.window.usable
        if usable.speed_max_mps - usable.speed_min_mps < _NARROWEST_WINDOW_MPS:
            lowest_mps, highest_mps = run.truck.powertrain.speed_range_mps
            yield (
                f"this gear spans {lowest_mps:.1f} to {highest_mps:.1f} m/s, "
                "too little of the speed window"
            )


def _speeds_agree(start: Start) -> Iterator[str]:
    if run := _rolling(start):
        readings = run.truck.readings
        others_mps = [readings.speed_from(*source)[1] for source in run.signals.speeds]
        faults = (
            speeds_disagree([run.truck.tracker.speed_mps, *others_mps]),
            slipping(readings, start.now_s),
        )
        yield from (str(fault) for fault in faults if fault)


def _forward(start: Start) -> Iterator[str]:
    """Speeds have no sign, and a reverse gear may have a forward gear's ratio."""
    if _rolling(start) and not (start.confirmed_forward or says_forward(start.bus, start.now_s)):
        yield (
            "nothing on the bus says that the truck rolls forward (SPN 523, 524, 903 or 1619): "
            "if it does, confirm that with start --forward, or the trigger's forward_value"
        )


def _can_be_held(start: Start) -> Iterator[str]:
    if (run := _rolling(start)) and (fault := run.slope.refusal()):
        yield str(fault)


def _speed_is_live(start: Start) -> Iterator[str]:
    if not ((run := _rolling(start)) and start.calibration):
        return
    bus, readings, source = start.bus, run.truck.readings, start.calibration.speed
    since_s = start.now_s - _FROZEN_SPAN_S
    if len({value for _, value in readings.since(source.signal, source.address, since_s)}) != 1:
        return
    engine = readings.since("engine_speed_rpm", start.calibration.engine.address, since_s)
    engine_rpms = [value for _, value in engine] or [0.0]
    others_kmh = [
        speed_kmh
        for name in SPEED_SIGNALS
        for address, speed_kmh in bus.fresh(name, start.now_s).items()
        if (name, address) != (source.signal, source.address)
    ]
    signal = named(bus.signals[source.signal], source.address)
    if max(engine_rpms) > _FROZEN_ENGINE_RATIO * min(engine_rpms):
        yield f"{signal} is frozen: the engine speed has changed, and it has not"
    elif others_kmh and not any(others_kmh):
        yield f"{signal} is frozen: it does not vary, and every other speed is zero"


# What must hold, and the check that says in which ways it does not.
CONDITIONS: dict[str, Callable[[Start], Iterator[str]]] = {
    "actuation is on, and our address is ours": _actuation,
    "there is a calibration with a pedal map, and a table": _calibrated,
    "no other node commands": _no_rival,
    "the bus gives no warning": _no_warning,
    "the driver's brake and accelerator would show": _driver_visible,
    "this is the calibrated truck, with all its signals": _calibrated_truck,
    "it rolls, no faster than the window allows": _speed,
    "the gear spans enough of the window": _gear_spans_window,
    "the speeds agree": _speeds_agree,
    "it rolls forward": _forward,
    "it could be slowed on this slope": _can_be_held,
    "its speed is not frozen": _speed_is_live,
}


def unmet_conditions(start: Start) -> list[str]:
    return [line for check in CONDITIONS.values() for line in check(start)]
