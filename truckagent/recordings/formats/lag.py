"""A clock offset between channels that the order of frames does not show, but the driving does.

In gear, the engine and the wheels speed up by the same share at the same moment.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from truckagent.j1939.catalog import catalog
from truckagent.recordings.formats.batch import Batch
from truckagent.vehicle.signals.needs import SPEED_SIGNALS

Floats = NDArray[np.float64]

LONGEST_LAG_S = 5.0
_STEP_S = 0.02
_RATE_STEPS = 100  # over less time, the driveline's wind-up makes the engine seem to lead
_STRETCH_S, _SHORTEST_S, _MOST_STRETCHES = 30.0, 4.0, 10
_MOVING_KMH, _RUNNING_RPM = 3.0, 300.0
_MOST_UNLIKE = 0.2  # per second; shifts part the two by more, and must not outweigh the rest
# A speed signal lags by up to its period and as much again; a smaller offset does little harm.
_OWN_LAG_S = 0.08


class ChannelLag(NamedTuple):
    channel: int  # of the wheels
    engine_channel: int
    ahead_s: float


class _Trace(NamedTuple):
    channel: int
    times_s: Floats
    values: Floats


def _trace(batch: Batch, name: str) -> _Trace | None:
    """From its busiest sender."""
    signal = catalog().signals[name]
    batch = batch.take(batch.pgns() == signal.pgn)
    values = signal.values([data.ljust(8, b"\xff") for data in batch.data.tolist()])
    senders = np.where(values > 0, batch.channel << 8 | batch.can_id & 0xFF, -1)
    if not (senders >= 0).any():
        return None
    busiest = int(np.bincount(senders[senders >= 0]).argmax())
    return _Trace(busiest >> 8, batch.time_s[senders == busiest], values[senders == busiest])


def _rates(trace: _Trace, grid_s: Floats, least: float) -> Floats:
    values = np.interp(grid_s, trace.times_s, trace.values, left=np.nan, right=np.nan)
    logs = np.log(np.where(values > least, values, np.nan))
    rates: Floats = (logs[_RATE_STEPS:] - logs[:-_RATE_STEPS]) / (_RATE_STEPS * _STEP_S)
    return rates


def _stretches(batches: Iterable[Batch]) -> Iterator[Batch]:
    pgns = [catalog().signals[name].pgn for name in ("engine_speed_rpm", *SPEED_SIGNALS)]
    stretch = Batch.blank(0)
    for batch in batches:
        stretch = Batch.join([stretch, batch.take(np.isin(batch.pgns(), pgns))])
        while len(stretch.time_s) and np.ptp(stretch.time_s) > _STRETCH_S:
            cut = int(stretch.time_s.searchsorted(stretch.time_s[0] + _STRETCH_S))
            yield stretch.take(slice(cut))
            stretch = stretch.take(slice(cut, None))
    yield stretch


def find_lag(batches: Iterable[Batch]) -> ChannelLag | None:
    """Reads only as far as the first stretch of driving that settles it."""
    tried = 0
    for stretch in _stretches(batches):
        engine = _trace(stretch, "engine_speed_rpm")
        speeds = ((name, _trace(stretch, name)) for name in SPEED_SIGNALS)
        name, wheels = next(((name, trace) for name, trace in speeds if trace), ("", None))
        if not engine or not wheels or wheels.values.max() < _MOVING_KMH:
            continue
        if engine.channel == wheels.channel or (tried := tried + 1) > _MOST_STRETCHES:
            return None
        if (ahead_s := _best_lag_s(engine, wheels)) is not None:
            own_s = _OWN_LAG_S + 2 * catalog().signals[name].period_s
            return (
                ChannelLag(wheels.channel, engine.channel, ahead_s)
                if abs(ahead_s) > own_s
                else None
            )
    return None


def _best_lag_s(engine: _Trace, wheels: _Trace) -> float | None:
    reach = round(LONGEST_LAG_S / _STEP_S)
    grid_s = np.arange(
        engine.times_s[0] - LONGEST_LAG_S, engine.times_s[-1] + LONGEST_LAG_S, _STEP_S
    )
    of_engine = _rates(engine, grid_s, _RUNNING_RPM)[reach:-reach]
    of_wheels = _rates(wheels, grid_s, _MOVING_KMH)
    if len(of_engine) * _STEP_S < _SHORTEST_S:
        return None
    shifted = np.lib.stride_tricks.sliding_window_view(of_wheels, len(of_engine))
    unlike = np.minimum(np.abs(shifted - of_engine), _MOST_UNLIKE)
    shared = np.isfinite(unlike).sum(axis=1)
    enough = shared * _STEP_S >= _SHORTEST_S
    if not enough[reach]:
        return None
    costs = np.where(enough, np.nansum(unlike, axis=1) / np.maximum(shared, 1), np.inf)
    best = int(costs.argmin())
    elsewhere = costs[np.abs(np.arange(len(costs)) - best) * _STEP_S > 1]
    if not costs[best] < 0.6 * elsewhere.min() < np.inf:
        return None
    # A real truck's wheels trail by 0.2 s at times, but that mends only a quarter of the misfit.
    return (best - reach) * _STEP_S if costs[best] < 0.5 * costs[reach] else 0.0


def without_lag(batches: Iterable[Batch], lag: ChannelLag) -> Iterator[Batch]:
    held = Batch.blank(0)
    for batch in batches:
        times_s = batch.time_s - lag.ahead_s * (batch.channel == lag.channel)
        held = Batch.join([held, batch._replace(time_s=times_s)]).in_time_order()
        ready = int(held.time_s.searchsorted(batch.time_s[-1] - max(lag.ahead_s, 0.0)))
        yield held.take(slice(ready))
        held = held.take(slice(ready, None))
    yield held
