"""How a pedal or lever turns into torque: a map over input and speed, a dead time and a lag."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter

from truckagent.estimation.samples import STEP_S, Floats
from truckagent.vehicle.calibration import Response
from truckagent.vehicle.checks.validity import Mask

_STRIDE = 5  # fit at 20 Hz
_FIT_STEP_S = _STRIDE * STEP_S
_INPUT_KNOTS_PCT = (0, 3, 6, 10, 15, 20, 26, 33, 40, 50, 60, 70, 80, 90)
_SPEED_KNOTS = 7
_EXTRAPOLATED_PCT = 15.0
_MIN_USED_S = 3.0
_MIN_INPUT_PCT = 5.0
_SETTLE_S = 1.0
_MOST_ROWS = 12_000  # of each drive


@dataclass(frozen=True)
class Trace:
    """One drive at 100 Hz."""

    input_pct: Floats
    speed_rpm: Floats
    torque_pct: Floats
    usable: Mask


@dataclass(frozen=True)
class ResponseFit:
    response: Response
    highest_driven_pct: float
    rms_pct: float
    # At 20 Hz, for the report.
    input_pct: Floats
    measured_pct: Floats
    modelled_pct: Floats


def _hats(values: Floats, knots: Floats) -> Floats:
    return np.stack([np.interp(values, knots, row) for row in np.eye(len(knots))], axis=1)


def _roughness(inputs: Floats, speeds: Floats) -> Floats:
    """Penalties that fill in the map where nobody drove: straight in input, level in speed."""
    slope = np.diff(np.eye(len(inputs)), axis=0) / np.diff(inputs)[:, None]
    bend = np.diff(slope, axis=0)
    step = np.diff(np.eye(len(speeds)), axis=0)
    rows = np.vstack(
        [
            8.0 * np.kron(np.eye(len(speeds)), bend),
            0.5 * np.kron(np.diff(step, axis=0), np.eye(len(inputs))),
            0.15 * np.kron(step, np.eye(len(inputs))),
            4.0 * np.kron(step, slope),
        ]
    )
    roughness: Floats = rows.T @ rows
    return roughness


def _thinned(trace: Trace) -> Trace:
    known = trace.usable & np.isfinite(trace.input_pct + trace.speed_rpm + trace.torque_pct)
    settle = np.ones(round(_SETTLE_S / STEP_S))
    settled = np.convolve(~known, settle)[: len(known)] == 0
    rows = slice(0, _MOST_ROWS * _STRIDE, _STRIDE)
    columns = (trace.input_pct, trace.speed_rpm, trace.torque_pct)
    input_pct, speed_rpm, torque_pct = (np.nan_to_num(column[rows]) for column in columns)
    return Trace(input_pct, speed_rpm, torque_pct, settled[rows])


def fit_response(traces: Sequence[Trace]) -> ResponseFit | None:
    """None if the control was hardly used, or the torque does not follow it."""
    thinned = [_thinned(trace) for trace in traces]
    input_pct, speed_rpm, torque_pct, usable = (
        np.concatenate([getattr(trace, name) for trace in thinned])
        for name in ("input_pct", "speed_rpm", "torque_pct", "usable")
    )
    pressed = usable & (input_pct > _MIN_INPUT_PCT)
    if pressed.sum() * _FIT_STEP_S < _MIN_USED_S or np.ptp(torque_pct[usable]) < 2:
        return None
    highest_pct = float(np.percentile(input_pct[pressed], 99))
    top_pct = min(100.0, round(highest_pct + _EXTRAPOLATED_PCT))
    inputs = np.array([*(knot for knot in _INPUT_KNOTS_PCT if knot < top_pct - 2), top_pct])
    lowest_rpm, highest_rpm = np.percentile(speed_rpm[usable], [0.5, 99.5])
    speeds = np.linspace(lowest_rpm, max(highest_rpm, lowest_rpm + 60), _SPEED_KNOTS, dtype=float)
    speeds = speeds.round()
    basis = (_hats(speed_rpm, speeds)[:, :, None] * _hats(input_pct, inputs)[:, None, :]).reshape(
        len(input_pct), -1
    )
    roughness, measured = _roughness(inputs, speeds), torque_pct[usable]
    weights = np.ones(len(measured))

    def solve(timing: Floats) -> tuple[Floats, Floats]:
        whole, part = divmod(timing[0] / _FIT_STEP_S, 1)
        pole = math.exp(-_FIT_STEP_S / timing[1])
        delay = np.array([0.0] * int(whole) + [1 - part, part]) * (1 - pole)
        design = lfilter(delay, [1, -pole], basis, axis=0)[usable]
        weighted = design.T * weights
        table = np.linalg.solve(weighted @ design + roughness, weighted @ measured)
        return table, measured - design @ table

    def cost(timing: Floats) -> float:
        return float(weights @ solve(timing)[1] ** 2)

    timing = np.array([0.1, 0.4])
    for _ in range(2):
        timing = minimize(
            cost,
            timing,
            method="Nelder-Mead",
            bounds=[(0.0, 0.9), (0.03, 3.0)],
            options={"xatol": 0.01, "fatol": math.inf, "maxiter": 14},
        ).x
        table, residual = solve(timing)
        # Governors and limiters take over at times; those moments must not bend the map.
        weights = 1 / (1 + (residual / max(3 * np.median(np.abs(residual)), 1.0)) ** 2)
    table, residual = solve(timing)
    if np.var(residual) > 0.5 * np.var(measured):
        return None

    rows = np.maximum.accumulate(np.clip(table.reshape(len(speeds), -1), 0, 125), axis=1)
    response = Response(
        pole=round(math.exp(-STEP_S / timing[1]), 4),
        # A lag stepped at 20 Hz answers half a step early.
        dead_time_s=round(max(float(timing[0]) - _FIT_STEP_S / 2, 0.0), 3),
        input_pct=inputs.tolist(),
        speed_rpm=speeds.tolist(),
        torque_pct=np.round(rows, 2).tolist(),
    )
    rms_pct = float(np.sqrt(np.mean(residual**2)))
    return ResponseFit(
        response, highest_pct, rms_pct, input_pct[usable], measured, measured - residual
    )
