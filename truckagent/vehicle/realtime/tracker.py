"""The truck's present speed and acceleration, and how readily it answers to force.

A Kalman filter on dv/dt = response × (force - first force) / light mass + rest. It learns
within a second, which the percentages need, and its interval is never shown to anyone.
"""

import numpy as np

_SPEED_SD_MPS = 0.03
_SPEED_WANDER = 0.02**2  # variance gained each second
_REST_WANDER = 0.06**2  # the grade changes
_LEAST_RESPONSE = 0.02
_POSSIBLE_SDS = 2.0


class Tracker:
    def __init__(
        self, now_s: float, speed_mps: float, accel_mps2: float, force_n: float, light_kg: float
    ) -> None:
        self._light_kg, self._first_force_n = light_kg, force_n
        self.speed_mps, self._response, self._rest_mps2 = speed_mps, 1.0, accel_mps2
        self._covariance = np.diag([0.05**2, 0.6**2, 0.12**2])
        self._response_sd = 0.6
        self.force_n, self._push_mps2 = force_n, 0.0
        self._now_s = self._measured_s = now_s
        # Since the last measurement:
        self._pushed_mps = self._elapsed_s = 0.0

    @property
    def accel_mps2(self) -> float:
        return self._response * self._push_mps2 + self._rest_mps2

    @property
    def moved_mass_kg(self) -> float:
        """With all that rotates."""
        return self._light_kg / self._response

    @property
    def _cautious_kg(self) -> float:
        """Assume the lightest load that fits so far, so that the first pull is gentle."""
        return self._light_kg / max(self._response, min(self._response + self._response_sd, 1.0))

    def force_for_n(self, accel_mps2: float) -> float:
        """As a change from the present force, so that too light a mass leaves no lasting error."""
        return self.force_n + (accel_mps2 - self.accel_mps2) * self._cautious_kg

    def accel_for_mps2(self, force_n: float) -> float:
        return self.accel_mps2 + (force_n - self.force_n) / self._cautious_kg

    def most_accel_mps2(self, force_n: float, heaviest_kg: float) -> float:
        """The highest that this force may give, over all the masses that are still possible."""
        response, reach = self._response, _POSSIBLE_SDS * self._response_sd
        lowest = min(max(response - reach, self._light_kg / heaviest_kg), response)
        highest = max(min(response + reach, 1.0), response)
        # Another response explains the speeds so far only together with another rest.
        push_mps2 = (force_n - self._first_force_n) / self._light_kg
        per_response_mps2 = push_mps2 + float(self._covariance[1, 2] / self._covariance[1, 1])
        off_mps2 = max((one - response) * per_response_mps2 for one in (lowest, highest))
        return response * push_mps2 + self._rest_mps2 + off_mps2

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
        elapsed_s = self._elapsed_s
        moved = np.array([[1.0, self._pushed_mps, elapsed_s], [0, 1, 0], [0, 0, 1]])
        covariance = moved @ self._covariance @ moved.T
        covariance[0, 0] += _SPEED_WANDER * elapsed_s
        covariance[2, 2] += _REST_WANDER * elapsed_s
        self._pushed_mps = self._elapsed_s = 0.0

        seen = np.array([1.0, -age_s * self._push_mps2, -age_s])
        spread = covariance @ seen
        gain = spread / (seen @ spread + _SPEED_SD_MPS**2)
        surprise_mps = speed_mps - (self.speed_mps - age_s * self.accel_mps2)
        speed_step, response_step, rest_step = (gain * surprise_mps).tolist()
        self.speed_mps += speed_step
        self._response = max(self._response + response_step, _LEAST_RESPONSE)
        self._rest_mps2 += rest_step
        self._covariance = covariance - gain[:, None] * spread
        self._response_sd = abs(float(self._covariance[1, 1])) ** 0.5
