"""The engine's working range and the pedal and lever maps, from driving by hand."""

from dataclasses import dataclass

import numpy as np

from truckagent.estimation.samples import Floats
from truckagent.fitting.drives import WeighedDrive
from truckagent.fitting.response import ResponseFit, Trace, fit_response
from truckagent.vehicle.signals.channels import RADPS_PER_RPM
from truckagent.vehicle.signals.layout import Layout, RetarderLayout
from truckagent.vehicle.signals.resample import Series, every_sender
from truckagent.vehicle.warning_signals import PRESSED_PCT

_IDLE_RPM_RANGE = (300.0, 800.0)
_MAPPED_ABOVE_IDLE_RPM = 100.0  # half the governor's band, or the map would lack its low speeds
_USUAL_MAX_RPM = 2100.0


@dataclass(frozen=True)
class ControlsFit:
    idle_rpm: float
    max_rpm: float
    pedal: ResponseFit | None
    levers: tuple[ResponseFit | None, ...]


def _highest(drive: WeighedDrive, *names: str) -> Floats:
    found = [one.linear(drive.time_s) for name in names for one in every_sender(drive.bus, name)]
    # Some nodes send a constant in place of a control that they do not have.
    found = [one for one in found if np.nansum(np.abs(np.diff(one))) > 0] or found
    highest: Floats = np.fmax.reduce([np.full(len(drive.time_s), np.nan), *found])
    return highest


def _lever_pct(drive: WeighedDrive, retarder: RetarderLayout) -> Floats:
    """The lever that belongs to this retarder or, if that never moves, any lever."""
    own = Series.of(drive.bus, "retarder_lever_pct", retarder.address).linear(drive.time_s)
    choices = [
        own,
        _highest(drive, "engine_brake_lever_pct"),
        _highest(drive, "retarder_lever_pct"),
    ]
    return next(
        (lever for lever in choices if np.nansum(np.abs(np.diff(lever))) > 0), np.zeros(len(own))
    )


def fit_controls(drives: list[WeighedDrive], layout: Layout) -> ControlsFit:
    aligned = [drive.aligned(layout) for drive in drives]
    engine_rpm = np.concatenate([one.engine_radps[ok] for one, ok in aligned]) / RADPS_PER_RPM
    idle_rpm = float(np.clip(np.percentile(engine_rpm, 1), *_IDLE_RPM_RANGE))

    pedal_traces: list[Trace] = []
    lever_traces: list[list[Trace]] = [[] for _ in layout.retarders]
    for drive, (channels, accepted) in zip(drives, aligned, strict=True):
        pedal_pct = _highest(drive, "pedal_pct", "remote_pedal_pct")
        speed_rpm = channels.engine_radps / RADPS_PER_RPM
        by_hand = accepted & ~(_highest(drive, "cruise_active") > 0)
        above_idle = speed_rpm > idle_rpm + _MAPPED_ABOVE_IDLE_RPM
        pedal_traces.append(Trace(pedal_pct, speed_rpm, channels.torque_pct, by_hand & above_idle))
        for slot, retarder in enumerate(layout.retarders):
            shaft_rpm = speed_rpm
            if retarder.place == "driveline":
                shaft_rpm = channels.speed_mps * channels.axle_rad_per_m / RADPS_PER_RPM
            # The pedal switches a retarder off, wherever its lever stands.
            lever_pct = np.where(pedal_pct > PRESSED_PCT, 0.0, _lever_pct(drive, retarder))
            torque_pct = channels.retarder_pct[:, slot]
            lever_traces[slot].append(Trace(lever_pct, shaft_rpm, torque_pct, by_hand))

    return ControlsFit(
        idle_rpm=idle_rpm,
        max_rpm=float(np.clip(np.percentile(engine_rpm, 99.9), _USUAL_MAX_RPM, 8000)),
        pedal=fit_response(pedal_traces),
        levers=tuple(fit_response(traces) for traces in lever_traces),
    )
