"""From the requested acceleration to percentages."""

import math

from truckagent.config import Actuation
from truckagent.vehicle.realtime.expectation import Expectation
from truckagent.vehicle.realtime.powertrain import (
    GOVERNOR_BAND_RPM,
    Demand,
    Operating,
    Powertrain,
    Torques,
)
from truckagent.vehicle.realtime.tracker import Tracker

# These are tuning choices, tried on simulated trucks. None is a safety limit.
_RECHECK_S = 0.05  # how often a held percentage is compared with the one now wanted
_HOLD_S = 0.2  # and the least time for which it is held
_SWAP_S = 0.7  # a retarder is not switched on and off faster than this
_TOLERANCE_MPS2 = 0.06  # a held percentage may be this far off before it is corrected
_TRIM_GAIN = 1.0
_TRIM_LIMIT_MPS2 = 0.25
_SURPLUS_LIMIT_PCT = 8.0  # the most by which the pedal map is corrected
_SURPLUS_LAG_S = 0.5
_SETTLED_PCT = 1.5  # just over one step of SPN 513
_DITHER_PERIOD_S = 1.2  # slow enough for the engine, quick enough for the estimator to average
_DITHER_MATTERS_MPS2 = 0.03
_LARGEST_DITHER_MPS2 = 0.12


class Actuator:
    """Holds one percentage for each request, or with `tracking = "feedback"` trims it all along."""

    def __init__(self, keys: Actuation, powertrain: Powertrain, accel_mps2: float) -> None:
        self._feedback, self._dither = keys.tracking == "feedback", keys.dither
        self._powertrain = powertrain
        self._demand = Demand()
        self._request_mps2 = math.nan
        self._checked_s = self._changed_s = self._swapped_s = -math.inf
        self._surplus_pct = {True: 0.0, False: 0.0}  # speeding up, slowing down
        self.planned_mps2 = accel_mps2  # the request after the design's lag

    def learn(
        self, expected: Expectation, measured: Torques, operating: Operating, step_s: float
    ) -> None:
        """Note how far the engine is off its map."""
        lagged_pct, settled_pct = expected.lagged.engine_pct, expected.settled.engine_pct
        steady = abs(lagged_pct - settled_pct) < max(_SETTLED_PCT, 0.1 * settled_pct)
        if steady and operating.engine_rpm > self._powertrain.idle_rpm + GOVERNOR_BAND_RPM:
            side = self._request_mps2 > 0
            error_pct = measured.engine_pct - lagged_pct - self._surplus_pct[side]
            surplus_pct = self._surplus_pct[side] + error_pct * min(step_s / _SURPLUS_LAG_S, 1.0)
            self._surplus_pct[side] = min(max(surplus_pct, -_SURPLUS_LIMIT_PCT), _SURPLUS_LIMIT_PCT)

    def step(
        self,
        now_s: float,
        step_s: float,
        request_mps2: float,
        tracker: Tracker,
        operating: Operating,
    ) -> Demand:
        powertrain = self._powertrain
        share = -math.expm1(-step_s / (powertrain.engine_lag_s + powertrain.ramp_s / 2))
        self.planned_mps2 += share * (request_mps2 - self.planned_mps2)
        is_new = not abs(request_mps2 - self._request_mps2) < _TOLERANCE_MPS2 / 2
        if not is_new and now_s - self._checked_s < _RECHECK_S:
            return self._demand
        self._checked_s = now_s
        if is_new:
            self._request_mps2 = request_mps2
        surplus_pct = self._surplus_pct[request_mps2 > 0]
        dither_mps2 = self._dither_mps2(now_s, tracker)
        aim_mps2 = request_mps2 + dither_mps2
        if self._feedback:
            trim_mps2 = _TRIM_GAIN * (self.planned_mps2 - tracker.accel_mps2)
            aim_mps2 += min(max(trim_mps2, -_TRIM_LIMIT_MPS2), _TRIM_LIMIT_MPS2)
        wanted = powertrain.demand_for(tracker.force_for_n(aim_mps2), operating, surplus_pct)

        if not (is_new or self._feedback or dither_mps2):
            held_n, wanted_n = (
                powertrain.force_n(powertrain.torques_for(demand, operating), operating)
                for demand in (self._demand, wanted)
            )
            off_mps2 = tracker.accel_for_mps2(held_n) - tracker.accel_for_mps2(wanted_n)
            if abs(off_mps2) < _TOLERANCE_MPS2 or now_s - self._changed_s < _HOLD_S:
                return self._demand
        if any(wanted.brake_pcts) != any(self._demand.brake_pcts):
            if not is_new and now_s - self._swapped_s < _SWAP_S:
                return self._demand
            self._swapped_s = now_s
        self._demand, self._changed_s = wanted, now_s
        return wanted

    def _dither_mps2(self, now_s: float, tracker: Tracker) -> float:
        """A ripple across one step of a coarse torque signal, to average out its rounding."""
        powertrain = self._powertrain
        if not self._dither or powertrain.torque_step_pct < 0.5:
            return 0.0
        step_mps2 = powertrain.n_per_pct * powertrain.torque_step_pct / tracker.moved_mass_kg
        if step_mps2 < _DITHER_MATTERS_MPS2:
            return 0.0
        turn_per_s = 2 * math.pi / _DITHER_PERIOD_S
        lost_to_lag = math.hypot(1, turn_per_s * powertrain.engine_lag_s)
        # At 0.38 of a step a sine leaves no mean rounding error, to first order.
        return min(0.38 * step_mps2 * lost_to_lag, _LARGEST_DITHER_MPS2) * math.sin(
            turn_per_s * now_s
        )
