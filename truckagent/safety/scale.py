"""Whether the speeds and the torque keep their scale.

A few percent are no danger, and the other checks let them pass. But the mass is in proportion to
the torque, and to the inverse square of the road speed.
"""

import math
from collections import deque

from truckagent.safety.speeds import TYRE_SLIP_PER_MPS2
from truckagent.safety.states import Fault, Reason
from truckagent.safety.torque import UNBOOSTED_SHARE
from truckagent.vehicle.model.typical import TYPICAL_PEDAL
from truckagent.vehicle.realtime.observer import STOPPED_MPS, Observer

_RATIO_SHARE = 0.007  # a tyre grows with speed and heat by less
_DOUBTED_M, _WOUND_UP_M = 0.06, 0.18  # shafts and backlash take up the first, in a low gear
_CREPT_M = 0.24  # the same with the shuffle left in
_COAST_SLIP_SHARE = 0.8  # slip grows faster than the force, and a pull is harder than a coast
_AHEAD_MPS = 0.04  # about what is left of the shuffle
_SHUFFLE_LAG_S = 0.3  # leaves a quarter of the driveline's shuffle, at 2 Hz
_WHEELBASE_M = 6.5  # a long one; in a bend the front wheels run further than the driven ones
_SETTLE_S = 2.0  # to learn the ratio of a gear that the calibration does not know

_LOOK_S, _LOOKS = 0.095, 8  # the last 0.7 s
# A quick engine that needs no boost settles sooner, and its pulls may last only a second.
_QUICK_LAG_S, _QUICK_LOOKS = 0.25, 4
_LEAST_DEMAND_PCT = 10.0
# In % of the reference torque, and as a share. An engine's own demand differs by rounding alone.
# What was asked of it differs by a map's error, a derating or a limit too.
_BY_OWN_DEMAND, _BY_REQUEST = (1.0, 0.015), (2.0, 0.17)
# A gap that is closing may close as far again, which allows a lag of 1 s. Above what an engine
# gives without boost, it may close three times as far.
_TURBO_SPANS = 3.0
_APART_LOOKS = 4


class _Cusum:
    """Of a difference in speed, less as much of the tyres' greatest slip as may explain it."""

    sum_m = smooth_mps = _total_m = _slipped_m = 0.0

    @property
    def net_m(self) -> float:
        """Over the whole run. Slip under power and in a coast then cancel, and hide far less."""
        return self._total_m - max(self._slipped_m, 0.0)

    def add(self, difference_mps: float, slip_mps: float, step_s: float) -> None:
        self._total_m += difference_mps * step_s
        self._slipped_m += slip_mps * step_s
        excess_mps = difference_mps - max(slip_mps, 0.0)
        self.smooth_mps -= math.expm1(-step_s / _SHUFFLE_LAG_S) * (excess_mps - self.smooth_mps)
        self.sum_m = max(self.sum_m + self.smooth_mps * step_s, 0.0)


class RatioMonitor:
    """In one gear the engine turns with the road. A CUSUM adds up what it gains or loses."""

    def __init__(self, truck: Observer, parting: Reason) -> None:
        self._truck, self._parting, self._first_force_n = truck, parting, truck.tracker.force_n
        self._settled_s = truck.now_s + (0.0 if truck.in_calibrated_gear else _SETTLE_S)
        self._usual: list[float] | None = None  # the least and the most that the ratio may be
        self._gained, self._lost = _Cusum(), _Cusum()

    @property
    def is_suspect(self) -> bool:
        return max(self._gained.sum_m, self._lost.sum_m) > _DOUBTED_M

    @property
    def is_ahead(self) -> bool:
        """Whether the engine gains on the road. A road speed that lags draws more pedal."""
        return self._gained.smooth_mps > _AHEAD_MPS

    def fault(self, speed_step_mps: float, yaw_rate_radps: float) -> Fault | None:
        """Call it every tick."""
        truck, tracker, readings = self._truck, self._truck.tracker, self._truck.readings
        if truck.now_s < self._settled_s:
            return None
        if self._usual is None:
            self._usual = sorted((1.0, truck.recent_ratio_share()))
        read_s, road_mps = readings.speed()
        road_mps += tracker.accel_mps2 * (truck.now_s - read_s)
        slip = TYRE_SLIP_PER_MPS2 * (tracker.force_n - self._first_force_n) / tracker.moved_mass_kg
        bend = _WHEELBASE_M * yaw_rate_radps / max(road_mps, STOPPED_MPS)
        engine_mps, slip_mps = truck.speed_by_engine_mps, slip * road_mps
        gain_mps = engine_mps - (self._usual[1] + _RATIO_SHARE) * (road_mps + speed_step_mps)
        least = self._usual[0] - _RATIO_SHARE - bend * bend / 2
        loss_mps = least * (road_mps - speed_step_mps) - engine_mps
        self._gained.add(gain_mps, max(slip_mps, _COAST_SLIP_SHARE * slip_mps), truck.step_s)
        self._lost.add(loss_mps, -slip_mps, truck.step_s)
        crept = truck.in_calibrated_gear and max(self._gained.net_m, self._lost.net_m) > _CREPT_M
        if not crept and max(self._gained.sum_m, self._lost.sum_m) <= _WOUND_UP_M:
            return None
        road, engine = map(readings.named, (readings.sources.speed, readings.sources.engine_speed))
        told = f"{road_mps:.2f} m/s by {road}, {engine_mps:.2f} m/s by {engine}"
        return Fault(self._parting, told)


class DemandMonitor:
    """Under a steady demand, the engine must come to report that torque.

    The demand is the engine's own (SPN 2432), or else ours, or else the `driver`'s pedal's.
    """

    def __init__(self, truck: Observer, driver: bool) -> None:
        self._truck, self._driver = truck, driver
        self._engine = truck.readings.sources.torque[1]
        self._looks: deque[tuple[float, float]] = deque([(0.0, 0.0)], maxlen=_LOOKS)
        self._looked_s, self._apart = truck.now_s, 0

    def fault(self) -> Fault | None:
        """Call it every tick."""
        truck, readings = self._truck, self._truck.readings
        if truck.now_s - self._looked_s < _LOOK_S:
            return None
        self._looked_s, actual_pct = truck.now_s, truck.measured.engine_pct
        own_pct = readings.fresh("engine_demand_pct", truck.now_s).get(self._engine)
        demand_pct = self._requested_pct() if own_pct is None else own_pct
        self._looks.append((actual_pct, demand_pct))
        self._judge(is_own=own_pct is not None)
        if self._apart < _APART_LOOKS:
            return None
        told = f"engine at {actual_pct:.0f} % for a demand of {demand_pct:.0f} %"
        return Fault(
            Reason.TORQUE_MISMATCH, f"{told}, by {readings.named(readings.sources.torque)}"
        )

    def _requested_pct(self) -> float:
        truck, powertrain = self._truck, self._truck.powertrain
        if not self._driver:
            return truck.expected.settled.engine_pct
        if powertrain.pedal is TYPICAL_PEDAL:
            return 0.0
        pedal_pct = max(truck.readings.fresh("pedal_pct", truck.now_s).values(), default=0.0)
        return powertrain.torque_at_pedal_pct(pedal_pct, truck.operating)

    def _judge(self, is_own: bool) -> None:
        least_pct, share = _BY_OWN_DEMAND if is_own else _BY_REQUEST
        truck, looks = self._truck, list(self._looks)
        full_load_pct = truck.powertrain.torque_at_pedal_pct(100.0, truck.operating)
        is_boosted = looks[-1][0] > UNBOOSTED_SHARE * full_load_pct
        if truck.powertrain.engine_lag_s < _QUICK_LAG_S and is_own and not is_boosted:
            looks = looks[-_QUICK_LOOKS:]
        demands_pct = [demand_pct for _, demand_pct in looks]
        # An engine that is lugged below its idle speed gives less than any map says.
        lugged = truck.operating.engine_rpm < truck.powertrain.idle_rpm
        if lugged or min(demands_pct) < _LEAST_DEMAND_PCT:
            return
        (old_pct, old_demand_pct), (actual_pct, demand_pct) = looks[0], looks[-1]
        # Near idle the governor may add any torque.
        excess_pct = 0.0 if truck.near_idle else actual_pct - max(demands_pct)
        shortfall_pct = min(*demands_pct, full_load_pct) - actual_pct
        apart_pct = max(excess_pct, shortfall_pct) - least_pct - share * actual_pct
        if shortfall_pct > 0:
            # Beyond one step, a torque that rises is catching up even if the demand rises too.
            closed_pct = actual_pct - old_pct - min(demand_pct - old_demand_pct, 1.0)
            closed_pct *= _TURBO_SPANS if is_boosted else 1
        else:
            closed_pct = old_pct - actual_pct
        if apart_pct <= 0:
            self._apart = max(self._apart - 1, 0)
        elif apart_pct > closed_pct:
            self._apart += 1
