"""What stands between a request and the estimate: the truck's lags, and the noise. No NumPy."""

import math
from dataclasses import dataclass, fields, replace

from truckagent.errors import InputError


@dataclass(frozen=True)
class PlanningNoise:
    """The error in force / mass - acceleration, as the σ of each part in a one-second average."""

    white_mps2: float = 0.0
    differenced_mps2: float = 0.0  # of a noisy wheel speed, once differentiated
    drift_mps2: float = 0.0  # gusts, or a grade that is not seen
    drift_s: float = 2.0  # the drift's memory
    wander_mps2: float = 0.0  # a random walk, per √s: it stands for loads that switch
    transient_s: float = 0.0  # times the jerk: torque signals are least right while they change
    # Times the jerk's rate, by one unknown factor throughout: force and acceleration may have
    # passed unlike filters. In swings of a single period that looks just like another mass.
    smoothing_s2: float = 0.0
    # Rolling resistance that changes over a few metres. Such a road also shakes the sensors: the
    # first two parts then hold for 4 m/s, and their variance goes with the speed.
    patches_mps2: float = 0.0
    # A load that swings: its mass over the rest, and its frequency, or 0 while that is not known.
    tank_size: float = 0.0
    tank_hz: float = 0.0

    def fault(self) -> str | None:
        for field in fields(self):
            if not 0 <= (value := getattr(self, field.name)) < 1e6:
                return f"{field.name} must be a finite number from 0 up, got {value:g}"
        if self.tank_size > 4 or self.tank_hz > 1:  # four fifths of the mass; one point's span
            return "tank_hz must be at most 1, and tank_size at most 4"
        if not self.drift_s:
            return "drift_s must be above 0"
        steady = self.white_mps2 or self.differenced_mps2 or self.drift_mps2 or self.wander_mps2
        if not (steady or self.patches_mps2):
            return "at least one part whose name ends in _mps2 must be above 0"
        return None


# What the estimator allows for, whatever it sees. At these sizes the criterion best follows its
# variance from one profile to another, on simulated trucks.
TRANSIENT_S, SMOOTHING_S2 = 0.009, 0.0035

# The kinds that a table spans. Only their shapes matter there. The sizes, which `design` uses,
# are near what the estimator finds on simulated trucks of about 30 t.
KINDS = {
    "white": PlanningNoise(white_mps2=0.008),
    "calm": PlanningNoise(0.01, 0.004, 0.003, 2.0, 0.002, TRANSIENT_S, SMOOTHING_S2),
    "working": PlanningNoise(0.01, 0.005, 0.006, 2.0, 0.007, TRANSIENT_S, SMOOTHING_S2),
    "gravel": PlanningNoise(0.018, 0.022, 0.006, 2.0, 0.007, TRANSIENT_S, SMOOTHING_S2, 0.038),
}
KINDS["tank"] = replace(KINDS["working"], tank_size=0.26)  # a fifth of the mass


def parse_noise(text: str) -> PlanningNoise:
    """One of KINDS, or sizes as in `white_mps2=0.01,wander_mps2=0.02`. Raises InputError."""
    if text.strip().lower() in KINDS:
        return KINDS[text.strip().lower()]
    names, sizes = [field.name for field in fields(PlanningNoise)], {}
    for part in text.split(","):
        name, _, value = map(str.strip, part.partition("="))
        if name not in names or name in sizes:
            raise InputError(
                f"noise: expected one of {', '.join(KINDS)}, or NAME=NUMBER,... with each of "
                f"{', '.join(names)} at most once; got {part.strip()!r}"
            )
        try:
            sizes[name] = float(value)
        except ValueError:
            raise InputError(f"noise: {name} must be a number, got {value!r}") from None
    if fault := PlanningNoise(**sizes).fault():
        raise InputError(f"noise: {fault}")
    return PlanningNoise(**sizes)


@dataclass(frozen=True)
class Delays:
    """Beside the engine's lag. The retarders serve only requests below the truck's coasting."""

    dead_time_s: float = 0.0
    retarder_dead_time_s: float = 0.0
    retarder_lag_s: float | None = None  # None: as the engine


def lag_of(pole: float, sample_s: float) -> float:
    return -sample_s / math.log(pole) if pole > 0 else 0.0
