"""What must hold before a run may start: one table, at the end of this file."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

from truckagent.config import Config
from truckagent.j1939.signals import SignalBus
from truckagent.safety.cues import pauses_of
from truckagent.safety.grip import losing_grip
from truckagent.safety.peers import Peers
from truckagent.safety.signals import (
    DRIVERS_CONTROLS,
    is_steady,
    lacking_signals,
    open_converter,
    says_forward,
    standing_warnings,
    unheard_warnings,
)
from truckagent.safety.speeds import slipping, speeds_disagree
from truckagent.safety.states import Fault
from truckagent.safety.supervision import Supervision
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.realtime.observer import STOPPED_MPS
from truckagent.vehicle.signals.needs import BRAKE_SIGNALS, SPEED_SIGNALS

_ROLLING_MPS = 2 * STOPPED_MPS  # clear of the speed at which a run ends
_NARROWEST_WINDOW_MPS = 0.9  # the configuration's least, 1 m/s, less the margin above idle
# An engine that changes speed by a quarter in this time has moved the truck visibly.
_FROZEN_SPAN_S, _FROZEN_ENGINE_RATIO = 2.0, 1.25
_STEADY_MPS2 = 0.6  # an empty truck that coasts in a middle gear slows by up to 0.5 m/s²
_ROAD_SPEED_MPS = 7.0  # 25 km/h; above it a driver has no time for a screen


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
    mapped: Collection[str] = ()  # the signals that a signal map supplies
    guided: bool = False
    is_calibrated: bool = True  # false where typical figures or a sister's stand in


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
    elif start.calibration.of_a_sister:
        yield "a sister's calibration permits no commanded run: calibrate this truck"
    elif start.calibration.pedal is None:
        yield "the calibration has no pedal map"
    elif start.why_no_table and start.config.actuation.mode != "off":
        yield start.why_no_table


def _no_rival(start: Start) -> Iterator[str]:
    if fault := start.peers.rival(start.now_s):
        yield str(fault)


def _no_warning(start: Start) -> Iterator[str]:
    bus, now_s, run = start.bus, start.now_s, _rolling(start)
    warnings = [
        *standing_warnings(bus, now_s, start.config.safety),
        # With no shaft speed, a calibrated gear's ratio shows that the engine turns with the road.
        None if run and run.truck.in_calibrated_gear else open_converter(bus, now_s),
        losing_grip(bus, now_s, run.truck.tracker.speed_mps)[0] if run else None,
    ]
    yield from _objections(start, warnings)
    yield from unheard_warnings(bus, start.mapped, now_s)


def _objections(start: Start, faults: list[Fault | None]) -> Iterator[str]:
    """Whatever a driver can put right is left to the cues."""
    left = (*pauses_of(start.config), *DRIVERS_CONTROLS) if start.guided else ()
    yield from (str(fault) for fault in faults if fault and fault.reason not in left)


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
    if not (speed_mps > _ROLLING_MPS or start.guided):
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
        experiment, least_mps = start.config.experiment, _NARROWEST_WINDOW_MPS
        if experiment.objective == "stealth":  # at the window's edge, only half the band is left
            least_mps *= min(experiment.band_mps, 1.0)
        if usable.speed_max_mps - usable.speed_min_mps < least_mps:
            lowest_mps, highest_mps = run.truck.powertrain.speed_range_mps
            yield (
                f"this gear spans {lowest_mps:.1f} to {highest_mps:.1f} m/s, "
                "too little of the speed window"
            )


def _fit_for_stealth(start: Start) -> Iterator[str]:
    experiment, run = start.config.experiment, start.run
    if experiment.objective != "stealth":
        return
    if start.guided and not start.is_calibrated:
        yield "stealth needs this truck's own calibration: set vehicle.calibration"
    speed_mps = run.truck.tracker.speed_mps if run else start.speed_mps or 0.0
    if speed_mps < experiment.speed_min_mps:
        yield f"stealth holds a speed, and the window begins at {experiment.speed_min_mps:g} m/s"
    elif run is None:
        yield "stealth begins in gear, with the clutch closed"
    elif abs(accel_mps2 := run.truck.tracker.accel_mps2) > _STEADY_MPS2:
        yield f"the speed is not steady: it changes by {accel_mps2:+.1f} m/s²"
    if start.guided:
        yield from _gear_spans_window(start)  # a shift would end the run
        top_mps = min(speed_mps + experiment.band_mps, experiment.speed_max_mps)
        if top_mps > _ROAD_SPEED_MPS and not start.config.safety.cue_at_road_speed:
            yield f"a cue above {_ROAD_SPEED_MPS:g} m/s needs safety.cue_at_road_speed"


def _speeds_agree(start: Start) -> Iterator[str]:
    if run := _rolling(start):
        readings = run.truck.readings
        sources = (readings.sources.speed, *run.signals.speeds)
        speeds_mps = {source: readings.speed_from(*source)[1] for source in sources}
        faults = [speeds_disagree(readings, speeds_mps), slipping(readings, start.now_s)]
        yield from _objections(start, faults)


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
    signal = bus.named(source.signal, source.address)
    if max(engine_rpms) > _FROZEN_ENGINE_RATIO * min(engine_rpms):
        yield f"{signal} is frozen: the engine speed has changed, and it has not"
    elif others_kmh and not any(others_kmh):
        yield f"{signal} is frozen: it does not vary, and every other speed is zero"


Check = Callable[[Start], Iterator[str]]

# What must hold, the check that says in which ways it does not, and why a guided run is excused.
CONDITIONS: dict[str, tuple[Check, str | None]] = {
    "actuation is on, and our address is ours": (_actuation, "it sends nothing"),
    "there is a calibration with a pedal map, and a table": (_calibrated, "it makes them"),
    "no other node commands": (_no_rival, "it sends nothing"),
    "the bus gives no warning": (_no_warning, None),
    "the driver's brake and accelerator would show": (_driver_visible, "the driver has the truck"),
    "this is the calibrated truck, with all its signals": (_calibrated_truck, None),
    "it rolls, no faster than the window allows": (_speed, None),
    "the gear spans enough of the window": (_gear_spans_window, "a cue asks for a shift"),
    "for stealth, it is steady inside the window": (_fit_for_stealth, None),
    "the speeds agree": (_speeds_agree, None),
    "it rolls forward": (_forward, "the driver knows"),
    "it could be slowed on this slope": (_can_be_held, None),
    "its speed is not frozen": (_speed_is_live, None),
}


def unmet_conditions(start: Start) -> list[str]:
    checks = (check for check, excuse in CONDITIONS.values() if not (start.guided and excuse))
    return [line for check in checks for line in check(start)]
