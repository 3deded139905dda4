"""The moments of a gear shift in which the driveline carries no force at all.

They are the best excitation in ordinary driving: the force is known to be zero, and the grade
and the resistance hardly change in that second.
"""

import numpy as np
from numpy.typing import NDArray

from truckagent.estimation.samples import Floats
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.signals.resample import every_sender

Mask = NDArray[np.bool_]

# After opening, the shafts unwind. Before closing, the flag may be a few frames late.
_UNWINDING_S, _CLOSING_S = 0.1, 0.06
# After longer it is no shift, and the truck may as well be rolling backward.
_LONGEST_S = 1.15


def driveline_open(bus: SignalBus, time_s: Floats) -> Mask:
    """By SPN 560, which is 0 only while the clutch can carry no torque. A slipping one is not."""
    is_open = np.zeros(len(time_s), dtype=bool)
    for series in every_sender(bus, "driveline_engaged"):
        if series.values.all():
            continue
        closed_s = np.concatenate([[-np.inf], series.times_s[series.values > 0], [np.inf]])
        after = closed_s.searchsorted(time_s)
        since_s, until_s = time_s - closed_s[after - 1], closed_s[after] - time_s
        is_open |= (
            (since_s > _UNWINDING_S + series.period_s)
            & (since_s < _LONGEST_S)
            & (until_s > _CLOSING_S + series.period_s)
            & (series.linear(time_s) == 0)
        )
    return is_open
