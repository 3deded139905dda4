"""Drives as other tools export them: decoded, and put on one time grid."""

import numpy as np

from truckagent.j1939.signals import SignalBus

TITLES = {
    "engine_torque_pct": "EEC1.ActualEnginePercentTorque",
    "torque_fraction_pct": "EEC1.ActualEnginePercentTorqueFractional",
    "engine_speed_rpm": "EEC1.EngineSpeed",
    "pedal_pct": "EEC2.AcceleratorPedalPosition1",
    "friction_torque_pct": "EEC3.NominalFrictionPercentTorque",
    "parasitic_torque_pct": "EEC3.EstimatedEngineParasiticLossesPercentTorque",
    "retarder_torque_pct": "ERC1.ActualRetarderPercentTorque",
    "front_left_speed_kmh": "HRW.FrontAxleLeftWheelSpeed",
    "front_right_speed_kmh": "HRW.FrontAxleRightWheelSpeed",
    "wheel_speed_kmh": "CCVS1.WheelBasedVehicleSpeed",
    "vdc2_accel_mps2": "VDC2.LongitudinalAcceleration",
    "brake_switch": "CCVS1.BrakeSwitch",
    "shift_in_progress": "ETC1.TransmissionShiftInProcess",
}


def decoded(frames):
    """By title, the times from 0 and the values of the first sender that has any."""
    bus, signals, frames = SignalBus(), {}, list(frames)
    for frame in frames:
        bus.receive(frame)
    for name, title in TITLES.items():
        for track in sorted(bus.tracks(name), key=lambda one: one.source):
            times_s, values = track.history(bus.signals[name])
            if (real := np.isfinite(values)).any():
                signals.setdefault(title, (times_s[real] - frames[0].time_s, values[real]))
    return signals


def without(signals, part, from_s, until_s):
    """With a dropout in each signal that has `part` in its title."""
    kept = dict(signals)
    for title, (times_s, values) in signals.items():
        if part in title:
            heard = (times_s < from_s) | (times_s > until_s)
            kept[title] = times_s[heard], values[heard]
    return kept


def on_grid(signals, fill="held", step_s=0.01, decimals=3):
    """The columns, with the time first. A step of 0 gives a row for every frame."""
    stamps_s = np.unique(np.concatenate([times_s for times_s, _ in signals.values()]))
    grid_s = np.arange(0.25, stamps_s[-1], step_s) if step_s else stamps_s[stamps_s > 0.25]
    columns = {"timestamps": grid_s.round(6)}
    for title, (times_s, values) in signals.items():
        if fill == "held":
            column = values[(times_s.searchsorted(grid_s, side="right") - 1).clip(0)]
        else:
            column = np.interp(grid_s, times_s, values)
        columns[title] = column.round(decimals)
    return columns


def as_csv(columns):
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in (columns, *rows))
