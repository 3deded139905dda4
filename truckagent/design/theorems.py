"""The paper's Theorems 1 to 3, and the bounds that follow from the same reasoning.

The theorems take the acceleration as the decision, with no lag, and count the plain sum of squares.
"""

import math
from dataclasses import dataclass

from truckagent.design.plan import SAMPLE_S
from truckagent.design.route import Bounds
from truckagent.errors import InputError

__all__ = [
    "PeriodicProfile",
    "critical_speed_mps",
    "distance_gap_m",
    "least_distance_bound_m",
    "least_time_bound_s",
    "limit_distance_m",
    "periodic_profile",
]


@dataclass(frozen=True)
class PeriodicProfile:
    """Swings from the bottom of the window to the top and back."""

    rise_samples: int
    fall_samples: int
    rise_mps2: float
    fall_mps2: float
    periods: int

    @property
    def duration_s(self) -> float:
        return self.periods * (self.rise_samples + self.fall_samples) * SAMPLE_S

    def accelerations_mps2(self) -> list[float]:
        period = [self.rise_mps2] * self.rise_samples + [self.fall_mps2] * self.fall_samples
        return period * self.periods


def periodic_profile(bounds: Bounds, excitation: float) -> PeriodicProfile:
    """Theorem 1: a profile that keeps the bounds and gathers the excitation."""
    _, window_mps, brake, drive = _sizes(bounds)
    rise, fall = (math.ceil(window_mps / (SAMPLE_S * rate) - 1e-9) for rate in (drive, brake))
    rise_mps2, fall_mps2 = window_mps / (SAMPLE_S * rise), -window_mps / (SAMPLE_S * fall)
    periods = math.ceil(excitation / (rise * rise_mps2**2 + fall * fall_mps2**2))
    return PeriodicProfile(rise, fall, rise_mps2, fall_mps2, periods)


def limit_distance_m(bounds: Bounds, excitation: float) -> float:
    """Theorem 2: the road for vanishingly small swings at the lowest speed, then a full rise.

    It bounds that family only. `least_distance_bound_m` holds for every profile.
    """
    slowest_mps, window_mps, brake, drive = _sizes(bounds)
    swings_m = slowest_mps * (SAMPLE_S * excitation / drive - window_mps) / brake
    return swings_m + (bounds[1] ** 2 - slowest_mps**2) / (2 * drive)


def critical_speed_mps(bounds: Bounds) -> float:
    """Theorem 2: the top speed at which `limit_distance_m` is least."""
    slowest_mps, _, brake, drive = _sizes(bounds)
    return slowest_mps * drive / brake


def distance_gap_m(bounds: Bounds, excitation: float) -> float:
    """Theorem 3: how much more road Theorem 1's profile takes than Theorem 2's."""
    slowest_mps, window_mps, brake, drive = _sizes(bounds)
    slope = slowest_mps + SAMPLE_S * excitation / (2 * drive) - slowest_mps * brake / drive
    return window_mps * slope / brake - window_mps**2 / (2 * drive)


def excitation_bound(bounds: Bounds, samples: int, start_mps: float, paper: bool) -> float:
    """No profile of this length has more, whatever its lag.

    Between its bounds a² ≤ (max + min) a - max min, and the sum of a is the gain in speed.
    """
    _, _, low, high = bounds
    least = max((bounds[0] - start_mps) / SAMPLE_S, samples * low)
    most = min((bounds[1] - start_mps) / SAMPLE_S, samples * high)
    if paper:
        return max((low + high) * least, (low + high) * most) - samples * low * high
    total = min(max(samples * (low + high) / 2, least), most)
    return (low + high) * total - samples * low * high - total**2 / samples


def least_time_bound_s(
    bounds: Bounds, excitation: float, *, paper: bool = False, start_mps: float | None = None
) -> float:
    """No profile gathers the excitation sooner. Infinite if none does within a year."""
    start_mps = bounds[0] if start_mps is None else start_mps
    low, high = 1, 2**32
    while low < high:
        middle = (low + high) // 2
        met = excitation_bound(bounds, middle, start_mps, paper) >= excitation * (1 - 1e-12)
        low, high = (low, middle) if met else (middle + 1, high)
    return low * SAMPLE_S if low < 2**32 else math.inf


def least_distance_bound_m(bounds: Bounds, excitation: float) -> float:
    """No profile that starts at the lowest speed gathers the excitation on a shorter road.

    This is Theorem 2 with the final speed left free: the critical speed, if the window allows.
    """
    final_mps = min(max(critical_speed_mps(bounds), bounds[0]), bounds[1])
    return max(0.0, limit_distance_m(Bounds(bounds[0], final_mps, *bounds[2:]), excitation))


def _sizes(bounds: Bounds) -> tuple[float, float, float, float]:
    slowest_mps, fastest_mps, low, high = bounds
    if not (low < 0 < high and 0 <= slowest_mps <= fastest_mps):
        raise InputError(f"the theorems need braking, driving and a speed window, got {bounds}")
    return slowest_mps, fastest_mps - slowest_mps, -low, high
