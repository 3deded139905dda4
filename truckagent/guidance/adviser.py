"""Stealth for a truck whose own controller keeps the pedals: offsets that it may add, or not.

The offsets follow a plan of their own, and the estimator sees only what the truck then does.
"""

import math
from collections.abc import Callable, Collection

import numpy as np

from truckagent.config import Config, Experiment
from truckagent.control.executor import Executor
from truckagent.control.pursuit import Pursuit
from truckagent.control.stealth import Stealth
from truckagent.design.plan import Situation
from truckagent.design.road.fallback import fallback_plan
from truckagent.design.road.table import TableSpec
from truckagent.design.route import Bounds
from truckagent.estimation import Estimate
from truckagent.guidance.cab import Cab
from truckagent.guidance.run import truck_to_guide
from truckagent.j1939.publishing import Advice
from truckagent.safety.frozen import Stillness
from truckagent.safety.grip import losing_grip
from truckagent.safety.signals import lacking_signals, unheard_warnings
from truckagent.safety.states import Reason
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.model.typical import USUAL_NM
from truckagent.vehicle.realtime.observer import Lag
from truckagent.vehicle.realtime.readings import Readings
from truckagent.vehicle.sampler import Sampler

_LOOK_S = 0.05
_HOLDS_S = 0.2  # four frames
_STEADY_MPS, _STEADY_S = 0.2, 3.0  # the speed has stayed this near one value for this long
_LEFT_MPS = 0.5  # beyond the band, the controller has taken another speed for its reference
_BEND_MPS2 = 1.0  # sideways; half of what ends a commanded run
_ITS_OWN = {Reason.DRIVER_ACCELERATOR, Reason.REMOTE_ACCELERATOR, Reason.CRUISE_CONTROL}
_EFFICIENCY = 0.92
_COAST_SHARE, _FULL_LOAD_PCT = 0.9, 85.0  # so that it needs neither a brake nor a lower gear
_FLOORED_PCT = 95.0  # of the pedal; full load may be far below the reference torque
_LEAST_MPS2 = 0.02  # either way
_TORQUE_LAG_S = 4.0  # twice in a row, which leaves a twentieth of a usual swing
_JUDGED_FROM_S, _LATEST_S = 10.0, 2.5
# Of the advised acceleration, the share that shows in the truck's.
_MOST_GAIN, _SLUGGISH, _IGNORED = 2.0, 0.35, 0.1
_HOME_MPS, _CATCHES_UP_S, _LONGEST_HOMING_S = 0.03, 4.0, 10.0
_AT_ONCE = Lag(0.0, 0.0)


class _Spell:
    """One stretch of advice, about one reference speed."""

    def __init__(
        self,
        experiment: Experiment,
        sampler: Sampler,
        truck: Calibration,
        estimate: Callable[[], Estimate],
        now_s: float,
    ) -> None:
        self.experiment, self.truck = experiment, truck
        self.stillness = Stillness(Readings(sampler.bus, truck), now_s, driver=True)
        self.stealth = Stealth(experiment)
        self.executor = Executor(0.0, experiment.min_segment_s)
        self.pursuit = Pursuit(experiment, sampler.calibration, self.executor, estimate)
        self.offset_mps, self.uptake, self.sluggish = 0.0, 1.0, False
        self.ending: str | None = None  # why,
        self.ending_s = math.inf  # and since when
        self._advised_mps2: list[float] = []
        self._seen_mps2: list[float] = []

    @property
    def elapsed_s(self) -> float:
        return self.stealth.departure.elapsed_s

    @property
    def speed_mps(self) -> float:
        return self.stealth.reference_mps + self.offset_mps

    def step(self, now_s: float, step_s: float, reach: Bounds, seen_mps2: float) -> None:
        stealth, speed_mps, band_mps = self.stealth, self.speed_mps, self.experiment.band_mps
        if self.sluggish:  # with no plan, the executor swings across the whole band
            self.executor.follow((), now_s)
        if now_s - self.ending_s > _CATCHES_UP_S:  # the offset must be gone before it ceases
            stealth.departure.lost_m = 0.0
        state = speed_mps, stealth.request_mps2
        accel_mps2 = stealth.steer(
            self.executor, now_s, step_s, state, reach, _AT_ONCE, homing=bool(self.ending)
        )
        self.offset_mps = min(max(self.offset_mps + accel_mps2 * step_s, -band_mps), band_mps)
        stealth.departure.add(step_s, self.speed_mps)
        self.pursuit.count(self.elapsed_s, accel_mps2, self.speed_mps)
        self._advised_mps2.append(accel_mps2)
        self._seen_mps2.append(seen_mps2)
        if self.elapsed_s >= _JUDGED_FROM_S and not len(self._seen_mps2) % round(1 / _LOOK_S):
            self.uptake = self._uptake()
            self.sluggish |= self.uptake < _SLUGGISH

    def _uptake(self) -> float:
        """The slope of the truck's acceleration on the advised one, at the delay that fits best."""
        advised = np.array(self._advised_mps2[: -round(_LATEST_S / _LOOK_S)] or [0.0])
        advised -= advised.mean()
        return float(np.correlate(self._seen_mps2, advised).max() / (advised @ advised + 1e-9))


class Adviser:
    """Call `step` every tick. `withheld` says why there is no advice."""

    def __init__(
        self,
        config: Config,
        spec: TableSpec,
        sampler: Sampler,
        estimate: Callable[[], Estimate],
        mapped: Collection[str],
    ) -> None:
        self._mapped = mapped
        self._config, self._spec, self._sampler, self._estimate = config, spec, sampler, estimate
        self._cab = Cab(sampler, config.safety)
        drives = sampler.calibration.drive if sampler.calibration else []
        self._heaviest_kg = max([config.vehicle.mass_max_kg, *(one.mass_kg for one in drives)])
        self._spell: _Spell | None = None
        self._looked_s = self._steady_s = -math.inf
        self._steady_mps = self._spent_s = 0.0
        self._torques_pct = (0.0, 0.0)  # the second is what holds the speed
        self._ceased: str | None = None  # until the next stop
        self._has_rolled = False  # since the last one
        self.withheld: str | None = "the truck has not been heard yet"

    @property
    def pursuit(self) -> Pursuit | None:
        return self._spell.pursuit if self._spell else None

    def advice(self, now_s: float) -> Advice | None:
        left_s = self._looked_s + _HOLDS_S - now_s
        if (spell := self._spell) is None or left_s <= 0:
            return None
        return Advice(spell.offset_mps, spell.stealth.request_mps2, min(left_s, _HOLDS_S))

    def step(self, now_s: float) -> None:
        if (step_s := now_s - self._looked_s) < _LOOK_S - 1e-4:
            return
        self._looked_s, spell, cab = now_s, self._spell, self._cab
        hindrance = "the computer was held up" if step_s > _HOLDS_S else self._hindrance(now_s)
        if hindrance or (not spell and abs(cab.speed_mps - self._steady_mps) > _STEADY_MPS):
            self._steady_s, self._steady_mps = now_s, cab.speed_mps
            self._torques_pct = (cab.torque_pct, cab.torque_pct)
        else:
            self._follow_torque(step_s)
        self.withheld = hindrance or self._why_not(now_s) or self._begin_or_go_on(now_s)
        if self.withheld or (spell := self._spell) is None:
            self._drop(now_s)
            return
        self._spent_s += step_s
        spell.step(now_s, step_s, self._reach(spell), cab.accel_mps2)
        if not spell.ending and (why := self._enough(spell)):
            spell.ending, spell.ending_s = why, now_s

    def stop(self, now_s: float, reason: Reason) -> None:
        """After an abort there is no advice until the truck next comes to a stop."""
        if reason is Reason.ABORT:
            self._ceased = reason.value
        if self._spell:
            self._drop(now_s)
            self.withheld = reason.value

    def _begin_or_go_on(self, now_s: float) -> str | None:
        """Returns why not, by those checks of a guided run that need no model of the truck."""
        sampler, spell = self._sampler, self._spell
        truck = spell.truck if spell else truck_to_guide(self._config, sampler, now_s)
        if isinstance(truck, list):
            return truck[0]
        lacking = lacking_signals(sampler.bus, truck, now_s)
        if lacking := lacking + unheard_warnings(sampler.bus, self._mapped, now_s):
            return lacking[0]
        if spell and (frozen := spell.stillness.fault(now_s, asked=True)):
            self._ceased = str(frozen)
            return self._ceased
        if distrust := sampler.scrutiny.distrust():
            return distrust.why
        if spell is None:
            experiment = self._config.around(self._cab.speed_mps).experiment
            spell = self._spell = _Spell(experiment, sampler, truck, self._estimate, now_s)
            spell.pursuit.follow(fallback_plan(self._spec, self._situation(spell, now_s)), now_s)
        return None

    def _drop(self, now_s: float) -> None:
        if self._spell:
            self._spell, self._steady_s = None, now_s

    def wants_redesign(self, now_s: float, request_id: int) -> Situation | None:
        spell = self._spell
        if spell is None or spell.ending or spell.sluggish:
            return None
        asks = spell.pursuit.asks(now_s, spell.elapsed_s, request_id)
        return self._situation(spell, now_s) if asks else None

    def _hindrance(self, now_s: float) -> str | None:
        """What in the truck or the road forbids advice now."""
        cab, window, spell = self._cab, self._config.experiment, self._spell
        if missing := cab.look(now_s):
            return f"the bus has no {missing[0]}"
        if self._has_rolled and not cab.rolling:
            self._ceased, self._spent_s = None, 0.0
        self._has_rolled = cab.rolling
        if not cab.rolling:
            return "the truck stands"
        if warnings := sorted(one.value for one in cab.warnings - _ITS_OWN):
            return warnings[0]
        slip, yaw_rate_radps = losing_grip(self._sampler.bus, now_s, cab.speed_mps)
        if slip or yaw_rate_radps * cab.speed_mps > _BEND_MPS2:
            return slip.reason.value if slip else "the truck is in a bend"
        if cab.retarder_pct or cab.in_reverse(now_s):
            return "a retarder is braking" if cab.retarder_pct else "the truck is reversing"
        if spell:
            off_mps = abs(cab.speed_mps - spell.stealth.reference_mps)
            return "the speed has changed" if off_mps > window.band_mps + _LEFT_MPS else None
        if not window.speed_min_mps <= cab.speed_mps <= window.speed_max_mps:
            return "the speed is outside the window"
        return None

    def _why_not(self, now_s: float) -> str | None:
        spell = self._spell
        if spell and spell.ending:
            home = max(abs(spell.offset_mps), abs(spell.stealth.request_mps2)) < _HOME_MPS
            if home or now_s - spell.ending_s > _LONGEST_HOMING_S:
                self._ceased = None if spell.ending == Reason.TARGET_MET.value else spell.ending
                return spell.ending
        if not spell and self._estimate().status == "valid":
            return Reason.TARGET_MET.value
        if not spell and self._spent_s >= self._config.experiment.max_time_s:
            return self._ceased or Reason.TIME_LIMIT.value
        if not spell and (self._ceased or now_s - self._steady_s < _STEADY_S):
            return self._ceased or "the speed is not steady"
        down_mps2, up_mps2 = self._engine_range_mps2()
        if not spell and (self._cab.pedal_pct or 0.0) >= _FLOORED_PCT:
            up_mps2 = 0.0
        if min(-down_mps2, up_mps2) < _LEAST_MPS2 * (0.5 if spell else 1.0):
            return "the engine has no torque to spare" if up_mps2 < -down_mps2 else "the road falls"
        return None

    def _enough(self, spell: _Spell) -> str | None:
        if spell.uptake < _IGNORED and spell.elapsed_s >= 2 * _JUDGED_FROM_S:
            return "the controller does not take the advice"
        if self._spent_s >= spell.experiment.max_time_s:
            return Reason.TIME_LIMIT.value
        reason = spell.pursuit.enough(spell.elapsed_s)
        return reason.value if reason else None

    def _follow_torque(self, step_s: float) -> None:
        lag_s = _TORQUE_LAG_S if self._spell else _STEADY_S / 4
        share, (first_pct, second_pct) = -math.expm1(-step_s / lag_s), self._torques_pct
        first_pct += share * (self._cab.torque_pct - first_pct)
        self._torques_pct = (first_pct, second_pct + share * (first_pct - second_pct))

    def _engine_range_mps2(self) -> tuple[float, float]:
        """With no torque, and at full load. An unknown load counts as the heaviest."""
        interval_kg, holding_pct = self._estimate().interval_kg, self._torques_pct[1]
        mass_kg = interval_kg[1] if interval_kg else self._heaviest_kg
        reference_nm = self._sampler.layout.reference_nm or USUAL_NM
        per_pct = reference_nm / 100 * (self._cab.ratio_rad_per_m or 0.0) * _EFFICIENCY / mass_kg
        return -_COAST_SHARE * holding_pct * per_pct, (_FULL_LOAD_PCT - holding_pct) * per_pct

    def _reach(self, spell: _Spell) -> Bounds:
        """A controller that takes a part of the advice is given more of it."""
        limits, (down_mps2, up_mps2) = spell.experiment, self._engine_range_mps2()
        gain = 1 / min(max(spell.uptake / _COAST_SHARE, 1 / _MOST_GAIN), 1.0)
        return Bounds(
            limits.speed_min_mps,
            limits.speed_max_mps,
            max(gain * down_mps2, limits.accel_min_mps2),
            min(gain * up_mps2, limits.accel_max_mps2),
        )

    def _situation(self, spell: _Spell, now_s: float) -> Situation:
        reach, departure = self._reach(spell), spell.stealth.departure
        now = spell.pursuit.situation(
            now_s,
            spell.elapsed_s,
            reach,
            likely_kg=self._heaviest_kg,
            speed_mps=spell.speed_mps,
            accel_mps2=spell.stealth.request_mps2,
            travelled_m=departure.reference_mps * departure.elapsed_s,
            release_speed_min_mps=reach.speed_min_mps,
            coast_mps2=reach.accel_min_mps2,
        )
        return spell.stealth.situated(now)
