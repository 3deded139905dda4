"""What the estimators are told about the sensors, and how far to trust it."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from truckagent.estimation.belief import Belief, Normal
from truckagent.estimation.causes import Cause
from truckagent.estimation.samples import GRAVITY_MPS2

Gravity = Literal["yes", "no", "unknown"]

# Pitch need not grow in proportion to load: this share of the fitted trend is doubted.
_TREND_DOUBT = 0.2
# Nor is it the same for every load of one mass, since loads differ in height.
_PITCH_DOUBT = 0.08


@dataclass(frozen=True)
class SensorModel:
    """The defaults describe a truck that was never calibrated."""

    calibrated: bool = False
    accel_sign: int = 0  # 0: find it from the wheel speed
    sees_gravity: Gravity = "unknown"
    # The accelerometer reads gain × acceleration, because the cab pitches.
    gain: float = 1.03
    gain_sd: float = 0.05
    gain_per_kg: float = 0.0
    gain_per_kg_sd: float = 0.0
    weighed_kg: tuple[float, ...] = ()  # `gain` holds at their mean
    grade_gain: float = 1.0
    grade_gain_sd: float = 0.05
    timing_sd_s: float = 0.08
    force_noise_n: float = 400.0  # in a one-second average
    force_drift_n: float = 300.0  # wandering over seconds
    unmodelled_sd: float = 0.02  # relative error of the mass that no amount of data removes
    unseen_grade_pct: float = 1.5  # how much the grade varies, as a standard deviation
    # What to say when more driving cannot reach the target; {floor} is the best in reach.
    remedy: str = (
        "the truck is not calibrated: enter a weighbridge ticket, set vehicle.tare_kg, "
        "or run calibrate on two weighed drives"
    )
    engine_size: float = 1.0  # its accessories' torque, against those of a heavy truck's engine
    transient_s: float = 0.02  # times the force's rate of change: its error while it changes
    switching: float = 1.0  # how often its accessories switch, against a working truck's
    min_valid_s: float = 7.0  # less shows too little of the noise, and hardly a swing each way
    has_tank: bool = False  # a swinging load was seen when it was calibrated
    doubts: tuple[Cause, ...] = ()  # what each unnamed column of `Samples.force_error_n` stands for
    belief: Belief = field(default_factory=Belief, compare=False)  # as calibrated
    of_a_sister: bool = False
    stand_in_sd: float = 0.0  # of the mass, while other signals stand in for the calibrated ones

    @cached_property
    def prior(self) -> Belief:
        return self.belief.assuming(
            {"grade_scale": Normal(1 / self.grade_gain, self.grade_gain_sd)}
        )

    @property
    def grade_mps2(self) -> float:
        return GRAVITY_MPS2 * self.unseen_grade_pct / 100

    def gain_at(self, mass_kg: float) -> tuple[float, float]:
        """The accelerometer's gain at this load, and its standard deviation."""
        if not self.weighed_kg:
            return self.gain, self.gain_sd
        from_mean_kg = mass_kg - sum(self.weighed_kg) / len(self.weighed_kg)
        from_nearest_kg = min(abs(mass_kg - weighed_kg) for weighed_kg in self.weighed_kg)
        gain = self.gain + self.gain_per_kg * from_mean_kg
        variance = (
            self.gain_sd**2
            + (self.gain_per_kg_sd * from_mean_kg) ** 2
            + (_TREND_DOUBT * self.gain_per_kg * from_nearest_kg) ** 2
            + (_PITCH_DOUBT * min(abs(gain - 1), 0.06)) ** 2
        )
        return min(max(gain, 0.5), 2.0), variance**0.5
