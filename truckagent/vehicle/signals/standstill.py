"""Whether the truck moves, judged from all its speeds, since any one of them may be stuck."""

from dataclasses import replace

import numpy as np

from truckagent.estimation.loads.stops import ROLLING_MPS
from truckagent.estimation.samples import Floats, Rejection, Samples
from truckagent.j1939.signals import SignalBus
from truckagent.vehicle.signals.needs import KMH_PER_MPS, SPEED_SIGNALS
from truckagent.vehicle.signals.resample import Series, every_sender

_FROZEN_S = 1.0  # a turning wheel's reading changes sooner


def with_true_motion(bus: SignalBus, samples: Samples) -> Samples:
    """The other speeds stand in for a missing one, and overrule one that is frozen."""
    time_s, speed_mps = samples.time_s, samples.speed_mps
    second = round(_FROZEN_S / (time_s[1] - time_s[0]))
    changes = np.concatenate([[0], np.cumsum(np.abs(np.diff(speed_mps)) > 1e-9)])
    frozen = np.zeros(len(time_s), dtype=bool)
    frozen[second:] = (changes[second:] == changes[:-second]) & (speed_mps[second:] > ROLLING_MPS)
    if not frozen.any() and np.isfinite(speed_mps).all():
        return samples
    others_mps = np.full(len(time_s), np.nan)
    at_rest = np.zeros(len(time_s), dtype=bool)
    for series in (one for name in SPEED_SIGNALS for one in every_sender(bus, name)):
        other_mps = series.linear(time_s) / KMH_PER_MPS
        others_mps = np.fmax(others_mps, np.where(_changing(series, time_s), other_mps, np.nan))
        at_rest |= other_mps <= ROLLING_MPS
    alive = others_mps > ROLLING_MPS
    for brake in every_sender(bus, "parking_brake"):
        at_rest |= brake.nearest(time_s) > 0
    for shaft in every_sender(bus, "output_shaft_rpm"):
        at_rest |= shaft.nearest(time_s) == 0
    missing = np.isnan(speed_mps)
    standing = (frozen | missing) & at_rest & ~alive
    return replace(
        samples,
        speed_mps=np.where(standing, 0.0, np.where(missing & alive, others_mps, speed_mps)),
        rejected=np.where(standing & frozen, np.uint8(Rejection.STANDING), samples.rejected),
    )


def _changing(series: Series, time_s: Floats) -> np.ndarray:
    changed_s = series.times_s[1:][np.diff(series.values) != 0]
    return Series(changed_s, changed_s, 0.0).heard_within(time_s, _FROZEN_S)
