"""What the fan, the compressor and a power take-off may do to the force.

Their torque is unknown, so it is given a prior. Where the bus tells their state, that says when
to expect a step; it is not trusted further, since it comes once a second and may be wrong.
"""

from dataclasses import dataclass

import numpy as np

from truckagent.estimation.causes import Cause
from truckagent.estimation.samples import Engine, Floats
from truckagent.estimation.sensors import SensorModel
from truckagent.estimation.window.events import Candidates
from truckagent.estimation.window.noise import Source, drifting
from truckagent.estimation.window.points import HOP_S, Points

# Of a heavy truck's engine: a compressor takes 20 to 50 N m for about 25 s in 85, and a fan up to
# 200 N m at 1,800 rpm, with the square of the speed, for a third of the time.
_COMPRESSOR_NM, _COMPRESSOR_SWITCHES_PER_S = 40.0, 2 / 85
_FAN_NM, _FAN_SWITCHES_PER_S, _FAN_ENGAGES_S = 150.0, 1 / 50, 2.0
_FAN_DRAGS = (-0.6, 0.7)  # mean and σ, in _FAN_NM: the calibration may hold some of it already
_FAN_RADPS, _FASTEST_FAN = 1800 * np.pi / 30, 1.4
_FAN_ON_SHARE, _IDLING_FAN = 1 / 3, 0.1  # a released fan clutch still drags
SWITCHES_PER_S = _COMPRESSOR_SWITCHES_PER_S + _FAN_SWITCHES_PER_S
_EFFICIENCY = 0.92  # of a driveline, either way
_PTO_NM = 150.0  # a hydraulic pump at work
_WANDER_NM, _WANDER_S = 2.0, 8.0  # the alternator and the steering pump
_TRUST_IN_SILENCE = 0.8  # that nothing switched while its signal stood still
_TOLD_LATE_S, _TOLD_EARLY_S = 2.0, 1.0  # a switching lies this near its announcement
_PUMPING_KPA_PER_S, _PUMPING_SPAN_S = 3.0, 2.0  # two steps of AIR1 in four seconds
# Without torques to go by: a step of 1 % in rolling resistance or its like, every few minutes.
_STEP_MPS2, _STEPS_PER_S = 0.1, 1 / 200
# Three σ of a point's noise. A larger step is found and taken out, so it costs no more than this.
_PLAIN_STEP_MPS2 = 0.035


@dataclass(frozen=True)
class Accessories:
    steady: Floats  # columns: one σ of each load that may be on throughout
    kinds: list[Candidates]
    sources: list[Source]
    wander_mps2: float  # the random walk, per √s, that the switching amounts to


def _onsets(points: Points, step_s: float, rise_s: float) -> tuple[Floats, Floats]:
    """Moments at which something may switch, and how far it has risen at each point."""
    time_s = points.time_s
    offsets_s = np.arange(-HOP_S / 2, HOP_S / 2, step_s)
    moments_s = (time_s[:, None] + offsets_s).ravel()
    # The Hann window's integral, widened by the rise.
    phase = np.clip((time_s[:, None] - moments_s) / np.hypot(2 * HOP_S, 1.5 * rise_s) + 0.5, 0, 1)
    return moments_s, phase - np.sin(2 * np.pi * phase) / (2 * np.pi)


def _chance(moments_s: Floats, per_s: float, time_s: Floats, state: Floats) -> Floats:
    """Of a switching since the moment before, given the state that the bus told at each point."""
    spans_s = np.maximum(np.diff(moments_s, prepend=moments_s[0] - HOP_S), 0.01)
    chance: Floats = np.minimum(per_s * spans_s, 0.5)
    if np.isfinite(state).all():
        chance[moments_s < time_s[-1] - _TOLD_LATE_S] *= 1 - _TRUST_IN_SILENCE
        after_s = time_s[1:][np.abs(np.diff(state)) > 0.15] - moments_s[:, None]
        near = ((after_s < _TOLD_LATE_S) & (after_s > -_TOLD_EARLY_S)).any(axis=1)
        chance[near] = np.minimum(spans_s[near] / (_TOLD_LATE_S + _TOLD_EARLY_S), 0.5)
    return chance


def _pumping(time_s: Floats, engine: Floats) -> Floats:
    """As the compressor says, or else whether the air pressure is rising."""
    if np.isfinite(engine[Engine.COMPRESSOR]).all():
        return np.asarray(engine[Engine.COMPRESSOR])
    before, after = (
        np.interp(time_s + side * _PUMPING_SPAN_S, time_s, engine[Engine.AIR_KPA])
        for side in (-1, 1)
    )
    rising = (after - before) / (2 * _PUMPING_SPAN_S) > _PUMPING_KPA_PER_S
    # A flat pressure proves nothing: a large tank fills too slowly to show.
    return rising.astype(float) if rising.any() else np.full(len(time_s), np.nan)


def _cost_n(points: Points, engine: Floats, load_nm: Floats | float) -> Floats:
    """The force that a load on the engine takes. It takes more once the wheels must drive it."""
    load_n = np.abs(load_nm) * engine[:, Engine.RATIO_RAD_PER_M]
    from_the_engine_n = np.clip(engine[:, Engine.DRIVEN_N], 0, _EFFICIENCY * load_n)
    cost_n = from_the_engine_n + (load_n - from_the_engine_n / _EFFICIENCY) / _EFFICIENCY
    return points.mean(np.sign(load_nm) * cost_n)


def accessories_of(points: Points, mass_kg: float, sensors: SensorModel) -> Accessories:
    samples, time_s, engine = points.samples, points.time_s, points.engine
    moments_s, steps = _onsets(points, HOP_S / 2, 0.0)
    unknown = np.full(len(points), np.nan)
    road_chance = _chance(moments_s[::2], sensors.switching * _STEPS_PER_S, time_s, unknown)
    on_the_road = Candidates(Cause.DRIFT, _STEP_MPS2 * steps[:, ::2], road_chance)
    if engine is None or samples.engine is None:
        wander_mps2 = _PLAIN_STEP_MPS2 * _STEPS_PER_S**0.5
        return Accessories(np.empty((len(points), 0)), [on_the_road], [], wander_mps2)

    size, busy = sensors.engine_size, sensors.switching
    turning = np.minimum(samples.engine[:, Engine.SPEED_RADPS] / _FAN_RADPS, _FASTEST_FAN)
    fan_nm = size * _FAN_NM * turning**2
    fan, weak_fan, compressor = (
        _cost_n(points, samples.engine, load_nm) / mass_kg
        for load_nm in (fan_nm, fan_nm / 3, size * _COMPRESSOR_NM)
    )
    per_nm = size * engine[Engine.RATIO_RAD_PER_M] / mass_kg
    told_fan, pto = engine[Engine.FAN], np.nan_to_num(engine[Engine.PTO])
    told_pump = engine[Engine.COMPRESSOR]
    fan_level = np.nan_to_num(told_fan, nan=(busy * _FAN_ON_SHARE) ** 0.5)
    steady = [
        compressor * np.nan_to_num(told_pump, nan=busy**0.5 / 2),
        busy**0.5 * _IDLING_FAN * fan,
        fan * np.nan_to_num(told_fan),
        (weak_fan - fan / 3) * fan_level,  # its size decides when the wheels must drive it
        _PTO_NM * per_nm * pto,
    ]
    # A broadcast loss is coarse and from a model, so the fit may take it back.
    steady.append(_cost_n(points, samples.engine, samples.engine[:, Engine.TOLD_LOSS_NM]) / mass_kg)

    fan_moments_s, ramps = _onsets(points, HOP_S, _FAN_ENGAGES_S)
    pumping = _pumping(time_s, engine) + pto
    pumps_per_s, fans_per_s = busy * _COMPRESSOR_SWITCHES_PER_S, busy * _FAN_SWITCHES_PER_S
    fan_on = busy * _FAN_ON_SHARE * (1 - _TRUST_IN_SILENCE * np.isfinite(told_fan).all())
    fan_chance = _chance(fan_moments_s, fans_per_s, time_s, told_fan)
    kinds = [
        Candidates(
            Cause.SWITCHING,
            compressor[:, None] * steps,
            _chance(moments_s, pumps_per_s, time_s, pumping),
        ),
        Candidates(
            Cause.SWITCHING,
            fan[:, None] * ramps,
            fan_chance,
        ),
        # A fan that was on from the start and is released, or that stays on.
        Candidates(Cause.SWITCHING, fan[:, None] * (1 - ramps), fan_chance / 3, *_FAN_DRAGS),
        Candidates(
            Cause.SWITCHING, fan[:, None], np.array([fan_on]), *_FAN_DRAGS, is_gridded=False
        ),
        on_the_road,
    ]
    wander = per_nm * (_WANDER_NM + _PTO_NM / 4 * pto)
    typical = float(np.sqrt(np.mean(wander**2))) + 1e-6
    source = Source(np.outer(wander, wander) / typical**2 * drifting(time_s, _WANDER_S), typical)
    per_s = pumps_per_s * np.minimum(compressor, _PLAIN_STEP_MPS2) ** 2
    per_s += fans_per_s * np.minimum(fan, _PLAIN_STEP_MPS2) ** 2
    return Accessories(np.column_stack(steady), kinds, [source], float(per_s.mean()) ** 0.5)
