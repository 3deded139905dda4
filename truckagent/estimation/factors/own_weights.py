"""The truck's own axle or combination weights: one more sensor, with errors to be learned."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from truckagent.estimation.belief import Belief
from truckagent.estimation.factors.driving import Reading
from truckagent.estimation.factors.weighings import Weighed
from truckagent.estimation.unknowns import unknown

_LOAD_SD = 0.03  # a load sits differently each time, and the truck stands on a slope
_FOLLOWS = math.log(1.25)  # until it has followed a change this large, it may be a constant
_MOST_SCATTER = 0.08  # with more, it is stale or lacks some axles
_KEPT = 4  # of the latest loads, and as many with a ticket


def weighed_by_the_truck(
    told: Mapping[int, tuple[Reading, float]], belief: Belief, ticketed: Collection[int]
) -> tuple[Weighed, ...]:
    """`told` has the reading and the truck's own weight of finished loads, by number."""
    loads = sorted({*list(told)[-_KEPT:], *[n for n in told if n in ticketed][-_KEPT:]})
    if len(loads) < 2:
        return ()
    log_masses, sds = np.array([told[n][0].log_mass(belief) for n in loads]).T
    apart = log_masses - np.log([told[n][1] for n in loads])
    if np.ptp(log_masses) < _FOLLOWS or apart.std() > min(_MOST_SCATTER, log_masses.std() / 3):
        return ()
    # A sensor that disagrees with all else is likelier to be one of the bad ones.
    gain_sd = unknown("own_weight_gain").sd
    excess = max(abs(apart.mean()) - math.hypot(gain_sd, sds.min()), 0.0)
    gain = ("own_weight_gain", math.hypot(1, 2 * excess / gain_sd))
    return tuple(
        Weighed(n, *told[n], _LOAD_SD, (gain, ("own_weight_offset_kg", 1 / told[n][1])))
        for n in loads
    )
