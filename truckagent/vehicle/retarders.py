"""Samples in which a retarder's force is not known."""

import numpy as np
from numpy.typing import NDArray

from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.channels import Channels
from truckagent.vehicle.layout import Layout

Mask = NDArray[np.bool_]


def unknown_retarder(bus: SignalBus, layout: Layout, channels: Channels) -> Mask:
    mask = np.zeros(len(channels.time_s), dtype=bool)
    for retarder, torque_pct in zip(layout.retarders, channels.retarder_pct.T, strict=True):
        if retarder.place is None or retarder.reference_nm is None:
            mask |= torque_pct > 0
        elif retarder.place == "driveline":
            mask |= (torque_pct > 0) & np.isnan(channels.axle_rad_per_m)
    known = {retarder.address for retarder in layout.retarders}
    signal = bus.signals["retarder_torque_pct"]
    for track in bus.tracks(signal.name):
        if track.source not in known:
            times_s, torque_pct = track.history(signal)
            on = np.abs(torque_pct) > 0
            mask |= np.interp(channels.time_s, times_s, on, left=0.0, right=0.0) > 0
    return mask
