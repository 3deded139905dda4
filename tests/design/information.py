from collections.abc import Sequence

import numpy as np

from truckagent.design.criterion import STEP_S, Criterion
from truckagent.design.noise import PlanningNoise


def information_of(
    accel_mps2: Sequence[float], speed_mps: Sequence[float], noise: PlanningNoise
) -> float:
    """Of a whole trace in steps of STEP_S."""
    criterion = Criterion(noise, STEP_S * len(accel_mps2))
    return float(criterion.gathered(np.asarray(accel_mps2), np.asarray(speed_mps))[-1])
