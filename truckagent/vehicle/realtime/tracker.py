"""The truck's present speed and acceleration, and how readily it answers to force.

A Kalman filter on dv/dt = response × (force - first force) / light mass + rest. It learns
within a second, which the percentages need, and its interval is never shown to anyone.
"""

import math
from typing import NamedTuple, Self

_SPEED_SD_MPS = 0.03
_SPEED_WANDER = 0.02**2  # variance gained each second
_REST_WANDER = 0.06**2  # the grade changes
_OUTLIER_MPS = 0.35  # more than a step of the coarsest speed, 1 km/h
_LEAST_RESPONSE = 0.02
_POSSIBLE_SDS = 2.0
_OTHER_GEAR_SHARE = 0.1  # of the response: one σ for a gear's losses and rotating parts


class _Covariance(NamedTuple):
    """Of the speed (v), the response (r) and the rest (b)."""

    vv: float
    vr: float
    vb: float
    rr: float
    rb: float
    bb: float


class Tracker:
    def __init__(
        self, now_s: float, speed_mps: float, accel_mps2: float, force_n: float, light_kg: float
    ) -> None:
        self._light_kg, self._first_force_n = light_kg, force_n
        self.speed_mps, self._response, self.rest_mps2 = speed_mps, 1.0, accel_mps2
        self._covariance = _Covariance(0.05**2, 0.0, 0.0, 0.6**2, 0.0, 0.12**2)
        self._response_sd = 0.6
        self.force_n, self._push_mps2 = force_n, 0.0
        self.may_be_heavier = True  # than it has been found so far
        self._now_s = self._measured_s = now_s
        # Since the last measurement:
        self._pushed_mps = self._elapsed_s = 0.0

    @property
    def accel_mps2(self) -> float:
        return self._response * self._push_mps2 + self.rest_mps2

    @property
    def moved_mass_kg(self) -> float:
        """With all that rotates."""
        return self._light_kg / self._response

    @property
    def _cautious_kg(self) -> float:
        """Assume the lightest load that fits so far, so that the first pull is gentle."""
        return self._light_kg / max(self._response, min(self._response + self._response_sd, 1.0))

    def keep_mass_of(self, earlier: Self) -> None:
        """Begin from the load that it has found, a little less sure. Call it before any step."""
        load_kg = max(earlier.moved_mass_kg - earlier._light_kg, 0.0)
        self._response = self._light_kg / (self._light_kg + load_kg)
        self._response_sd = math.hypot(earlier._response_sd, _OTHER_GEAR_SHARE * self._response)
        self._covariance = self._covariance._replace(rr=self._response_sd**2)

    def force_for_n(self, accel_mps2: float) -> float:
        """As a change from the present force, so that too light a mass leaves no lasting error."""
        return self.force_n + (accel_mps2 - self.accel_mps2) * self._cautious_kg

    def accel_for_mps2(self, force_n: float) -> float:
        return self.accel_mps2 + (force_n - self.force_n) / self._cautious_kg

    def accel_range_mps2(self, force_n: float, heaviest_kg: float) -> tuple[float, float]:
        """What this force may give, over all the masses that are still possible."""
        response, reach = self._response, _POSSIBLE_SDS * self._response_sd
        lowest = min(max(response - reach, self._light_kg / heaviest_kg), response)
        highest = max(min(response + reach, 1.0), response)
        # Another response explains the speeds so far only together with another rest.
        push_mps2 = (force_n - self._first_force_n) / self._light_kg
        per_response_mps2 = push_mps2 + self._covariance.rb / self._covariance.rr
        likely_mps2 = response * push_mps2 + self.rest_mps2
        ends = [likely_mps2 + (one - response) * per_response_mps2 for one in (lowest, highest)]
        return min(ends), max(ends)

    def step(self, now_s: float, force_n: float, measured_s: float, speed_mps: float) -> None:
        step_s, self._now_s = now_s - self._now_s, now_s
        self.force_n = force_n
        self._push_mps2 = (force_n - self._first_force_n) / self._light_kg
        self.speed_mps += self.accel_mps2 * step_s
        self._pushed_mps += self._push_mps2 * step_s
        self._elapsed_s += step_s
        if measured_s > self._measured_s:
            self._measured_s = measured_s
            self._correct(now_s - measured_s, speed_mps)

    def _correct(self, age_s: float, speed_mps: float) -> None:
        """Written out: for three states, NumPy's calls would cost five times the arithmetic."""
        pushed_mps, elapsed_s = self._pushed_mps, self._elapsed_s
        self._pushed_mps = self._elapsed_s = 0.0
        vv, vr, vb, rr, rb, bb = self._covariance
        # The speed has moved by response × pushed + rest × elapsed.
        vv += pushed_mps * vr + elapsed_s * vb
        vr += pushed_mps * rr + elapsed_s * rb
        vb += pushed_mps * rb + elapsed_s * bb
        vv += pushed_mps * vr + elapsed_s * vb + _SPEED_WANDER * elapsed_s
        bb += _REST_WANDER * elapsed_s

        # Each state's covariance with the measurement, which is of the speed `age_s` ago.
        since_mps = age_s * self._push_mps2
        v = vv - since_mps * vr - age_s * vb
        r = vr - since_mps * rr - age_s * rb
        b = vb - since_mps * rb - age_s * bb
        weight = 1 / (v - since_mps * r - age_s * b + _SPEED_SD_MPS**2)
        off_mps = speed_mps - (self.speed_mps - age_s * self.accel_mps2)
        if abs(off_mps) > _OUTLIER_MPS:  # a bump or a false signal says nothing of the mass
            self.speed_mps += off_mps
            return
        surprise = weight * off_mps
        self.speed_mps += v * surprise
        least = _LEAST_RESPONSE if self.may_be_heavier else self._response
        self._response = max(self._response + r * surprise, least)
        self.rest_mps2 += b * surprise
        self._covariance = _Covariance(
            vv - weight * v * v,
            vr - weight * v * r,
            vb - weight * v * b,
            rr - weight * r * r,
            rb - weight * r * b,
            bb - weight * b * b,
        )
        self._response_sd = abs(self._covariance.rr) ** 0.5
