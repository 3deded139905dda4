"""A cue is a command, so a guided run is under the same `Supervision` as a commanded one.

But a driver also stops, shifts and brakes. That pauses the run, and the supervision begins afresh
once the truck rolls in gear again. docs/reference/safety.md has the table of all that differs.
"""

import math
from collections.abc import Collection

from truckagent.config import Config
from truckagent.design.route import Route
from truckagent.j1939.signals import SignalBus
from truckagent.safety.frozen import Stillness
from truckagent.safety.grip import GripMonitor
from truckagent.safety.signals import (
    DRIVERS_CONTROLS,
    lacking_signals,
    standing_warnings,
    unheard_warnings,
)
from truckagent.safety.slope import SETTLE_S
from truckagent.safety.speeds import DROPOUT_MPS, slipping, speeds_disagree
from truckagent.safety.states import Fault, Reason
from truckagent.safety.supervision import Supervision
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.checks.validity import MIN_SPEED_MPS
from truckagent.vehicle.realtime.powertrain import Demand
from truckagent.vehicle.realtime.readings import Readings
from truckagent.vehicle.realtime.tracker import Tracker
from truckagent.vehicle.signals.needs import SPEED_SIGNALS
from truckagent.vehicle.warning_signals import RESTING_PCT

_SHIFTING = (Reason.SHIFT, Reason.DRIVER_CLUTCH)  # the cue for the pedal stands meanwhile
# What ends a commanded run, and only pauses a guided one: it is the driver's to do, and to undo.
_PAUSES = (
    *_SHIFTING,
    Reason.DRIVELINE_OPEN,
    Reason.DRIVER_BRAKE,
    Reason.FOUNDATION_BRAKES,
    Reason.PARKING_BRAKE,
    Reason.CRUISE_CONTROL,
    Reason.ACCEL_LIMIT,
)
_SHIFT_S = 0.75  # several periods of the slowest EEC1
_RESUME_S = 0.5  # the gear's ratio is taken from this much driving
_EASED_SHARE = 0.8  # of a pedal cue that pulled too hard: a foot is off by about a fifth
_BRIEF_STOP_S = 5.0  # no load changes in so brief a stop
_DRIVE_OFF_S = 4.0  # with the pedal down and nothing in the way, any truck has moved by then


def pauses_of(config: Config) -> tuple[Reason, ...]:
    """Whoever brakes or shifts at road speed has a reason, and is not told to speed up again."""
    return () if config.experiment.objective == "stealth" else _PAUSES


class CueSupervision:
    """`is_typical`: the calibration is a stand-in, which does not know the retarders' force."""

    def __init__(
        self,
        config: Config,
        calibration: Calibration,
        route: Route | None,
        bus: SignalBus,
        now_s: float,
        mapped: Collection[str] = (),
        is_typical: bool = False,
    ) -> None:
        self._config, self._calibration, self._route, self._bus = config, calibration, route, bus
        self._mapped, self._is_typical = mapped, is_typical
        self._readings = Readings(bus, calibration)
        self._stillness = Stillness(self._readings, now_s, driver=True)
        self._grip = GripMonitor(bus, now_s)
        self._now_s = self._idle_s = self._rolled_s = now_s
        self._hindered_s = self._braked_s = -math.inf
        self._pull_stands = self.has_surged = False
        self.is_in_doubt = self.is_held_back = False  # a pause settles neither
        # The last stretch's. A new one would take the surge after braking for a far lighter truck.
        self._tracker: Tracker | None = None
        self._pauses = pauses_of(config)
        self.most_pedal_pct = 100.0  # that may be cued
        self.stretch: Supervision | None = None  # while the truck rolls in gear
        self.last_pause: Fault | None = None  # what ended the last stretch, if not a stop
        self.refusal = self._between_stretches(0.0, 0.0)

    @property
    def _rolls(self) -> bool:
        return self._readings.speed()[1] > MIN_SPEED_MPS

    @property
    def may_drive(self) -> bool:
        """Whether the pedal may be cued. A truck that stands on a descent rolls off by itself."""
        if self._stillness.must_lift:
            return False
        if self.stretch:
            return self.stretch.may_drive
        return self._pull_stands if self._rolls else self._now_s - self._braked_s >= SETTLE_S

    @property
    def is_suspect(self) -> bool:
        """As `Supervision.is_suspect`, and whenever the truck rolls unsupervised."""
        rolls_unseen = self.stretch.is_suspect if self.stretch else self._rolls
        return rolls_unseen or self._stillness.is_suspect

    def step(self, now_s: float, cued: Demand, elapsed_s: float, distance_m: float) -> Fault | None:
        """Why the run must end, if it must."""
        self._now_s = now_s
        if fault := self._stillness.fault(now_s, asked=cued.drive_pct > 0):
            return fault
        if (stretch := self.stretch) is None:
            self._pull_stands = cued.drive_pct > 0 and (self._pull_stands or not self._rolls)
            return self._between_stretches(elapsed_s, distance_m)
        stretch.truck.began_s = now_s - elapsed_s  # a route's limits go by the time without pauses
        fault, self._idle_s = stretch.step(now_s, cued), now_s
        self.is_in_doubt, self.is_held_back = stretch.is_suspect, stretch.force.is_suspect
        # With no calibration, a retarder looks just like a surge.
        self.has_surged |= stretch.force.has_surged and not self._is_typical
        if fault is None or self._is_retarders_doing(fault, stretch, cued):
            if self._rolls:
                return None
        elif fault.reason not in self._pauses and (
            self._rolls or fault.reason is not Reason.SPEED_LIMIT
        ):
            return fault
        elif frozen := self._frozen_engine(fault):
            return frozen
        if fault and fault.reason is Reason.ACCEL_LIMIT and cued.drive_pct:
            self.most_pedal_pct = _EASED_SHARE * cued.drive_pct
        self._pull_stands = fault is not None and fault.reason in _SHIFTING and stretch.may_drive
        self.stretch, self._hindered_s, self.last_pause = None, now_s, fault
        self._tracker, self._rolled_s = stretch.force.undisturbed, now_s
        self._grip = GripMonitor(self._bus, now_s)
        return None

    def _frozen_engine(self, pause: Fault) -> Fault | None:
        """An engine that parts from the road in a shift changes its speed."""
        engine = self._readings.sources.engine_speed
        rpms = {rpm for _, rpm in self._readings.since(*engine, self._now_s - _SHIFT_S)}
        named = self._readings.named(engine)
        return (
            Fault(Reason.FROZEN_SIGNAL, named) if named in pause.detail and len(rpms) == 1 else None
        )

    def _is_retarders_doing(self, fault: Fault, stretch: Supervision, cued: Demand) -> bool:
        retarding = not cued.drive_pct or any(stretch.truck.measured.retarder_pcts)
        return self._is_typical and retarding and fault.reason is Reason.UNEXPLAINED_FORCE

    def _between_stretches(self, elapsed_s: float, distance_m: float) -> Fault | None:
        bus, now_s, calibration = self._bus, self._now_s, self._calibration
        lacking = lacking_signals(bus, calibration, now_s)
        if lacking := lacking + unheard_warnings(bus, self._mapped, now_s):
            return Fault(Reason.STALE_SIGNAL, lacking[0])
        for warning in standing_warnings(bus, now_s, self._config.safety):
            if warning.reason in self._pauses:
                self._hindered_s = self._idle_s = now_s
                if warning.reason not in _SHIFTING:
                    self._braked_s = now_s
            elif warning.reason not in DRIVERS_CONTROLS:
                return warning
        if not self._rolls:
            if now_s - self._rolled_s > _BRIEF_STOP_S:
                self._tracker = None
            self._grip = GripMonitor(bus, now_s)  # wheel sensors drop out one by one
            return self._moves_unseen()
        self._idle_s = self._rolled_s = now_s
        # Zeros from the engine pass for an open clutch, and hide a foot that is still on the pedal.
        if not self._readings.engine_rpm():
            engine = self._readings.named(self._readings.sources.engine_speed)
            return Fault(Reason.SPEEDS_DISAGREE, f"{engine} reads zero while the truck rolls")
        if fault := self._grip.fault(now_s, self._readings.speed()[1]):
            return fault
        if slip := slipping(self._readings, now_s):
            self._hindered_s, self.last_pause = now_s, slip
        if now_s - self._hindered_s >= _RESUME_S:
            self.stretch = Supervision(self._config, calibration, self._route, bus, now_s, True)
            self.stretch.truck.began_s -= elapsed_s
            self.stretch.truck.distance_m = distance_m
            if self._tracker:
                self.stretch.truck.tracker.keep_mass_of(self._tracker)
        return None

    def _moves_unseen(self) -> Fault | None:
        """A speed that is stuck at zero must not pass for a truck that stands."""
        bus, now_s, readings = self._bus, self._now_s, self._readings
        if max(bus.fresh("pedal_pct", now_s).values(), default=0.0) <= RESTING_PCT:
            self._idle_s = now_s
        if now_s - self._idle_s > _DRIVE_OFF_S:
            return Fault(Reason.FROZEN_SIGNAL, readings.named(readings.sources.speed))
        sources = [(name, source) for name in SPEED_SIGNALS for source in bus.fresh(name, now_s)]
        speeds_mps = {
            one: readings.speed_from(*one)[1] for one in (readings.sources.speed, *sources)
        }
        return speeds_disagree(readings, speeds_mps, DROPOUT_MPS)
