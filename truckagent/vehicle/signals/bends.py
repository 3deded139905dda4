"""How fast the truck turns, from the stability control's sensor or else from the front wheels."""

import numpy as np

from truckagent.estimation.samples import Floats
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.signals.needs import KMH_PER_MPS
from truckagent.vehicle.signals.resample import every_sender

_TRACK_M, _WHEELBASE_M = 2.05, 4.0  # a tractor's is 3.7 m, and a rigid truck's up to 5.5
_STRAIGHT_RADPS = 0.03  # more than a sensor's offset
_TOP_RADPS = 1.0  # no truck turns faster


def yaw_rate_radps(bus: SignalBus, time_s: Floats) -> Floats:
    """0 where neither tells."""
    yaw_radps = np.zeros(len(time_s))
    if sensors := every_sender(bus, "yaw_rate_radps"):
        yaw_radps = sensors[0].linear(time_s)
    else:
        for kind in ("speed", "lead"):
            left, right = (
                every_sender(bus, f"front_{side}_{kind}_kmh") for side in ("left", "right")
            )
            if left and right:
                lead_kmh = right[0].linear(time_s) - left[0].linear(time_s)
                yaw_radps = lead_kmh / KMH_PER_MPS / _TRACK_M
                break
    return np.where(np.abs(yaw_radps) < _TOP_RADPS, yaw_radps, 0.0)


def at_the_rear_axle_mps(front_mps: Floats, yaw_radps: Floats) -> Floats:
    """The front axle runs on a wider circle."""
    across = _WHEELBASE_M**2 * np.maximum(yaw_radps**2 - _STRAIGHT_RADPS**2, 0.0)
    return np.where(
        across > 0, np.sqrt(np.maximum(front_mps**2 - across, front_mps**2 / 2)), front_mps
    )
