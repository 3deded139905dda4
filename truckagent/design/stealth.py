"""What stealth asks of a profile, at the desk and on the road. No NumPy."""

from dataclasses import dataclass

JERK_MPS3 = 0.8  # under the 0.9 m/s³ that seated passengers still find comfortable
RAMP_DELAY_S = 0.3  # what that adds to a truck's lag: half the ramp of a usual turn
USUAL_KG, _AIR_KG_PER_M, _ROLLING_MPS2 = 30_000.0, 3.5, 0.07  # a typical truck on asphalt


@dataclass
class Departure:
    """How far a drive has departed from steady driving at the reference speed."""

    reference_mps: float
    elapsed_s: float = 0.0
    lost_m: float = 0.0  # behind a truck that holds the reference
    strayed_mps: float = 0.0
    _squares_m3ps2: float = 0.0  # (v² - reference²) summed over the road

    def add(self, step_s: float, speed_mps: float) -> None:
        off_mps = speed_mps - self.reference_mps
        self.elapsed_s += step_s
        self.lost_m -= off_mps * step_s
        self.strayed_mps = max(self.strayed_mps, abs(off_mps))
        self._squares_m3ps2 += (speed_mps**2 - self.reference_mps**2) * speed_mps * step_s

    def cost(self, mass_kg: float) -> dict[str, float]:
        """The work is net: what the engine's drag takes back from the wheels counts against it."""
        reference_mps = self.reference_mps
        road_m = max(reference_mps * self.elapsed_s - self.lost_m, 1e-9)
        steady_j = (_ROLLING_MPS2 * mass_kg + _AIR_KG_PER_M * reference_mps**2) * road_m
        return {
            "speed_strayed_mps": round(self.strayed_mps, 3),
            "time_lost_s": round(self.lost_m / reference_mps, 3),
            "extra_work_pct": round(100 * _AIR_KG_PER_M * self._squares_m3ps2 / steady_j, 3),
        }
