"""A typical truck's figures, standing in for what no calibration says, so that a guided drive can
be supervised. No mass rests on them."""

import math
from typing import Any

from truckagent.config import VehicleSettings
from truckagent.estimation.belief import Belief
from truckagent.estimation.stored import FITTED
from truckagent.vehicle import calibration as c
from truckagent.vehicle.model.priors import told_by_the_bus
from truckagent.vehicle.signals.channels import TYPICAL_FRICTION_PCT
from truckagent.vehicle.signals.layout import Layout

USUAL_NM = 2500.0
USUAL_RPM = (600.0, 1900.0)  # idle, and the end of a heavy diesel's working range
_RETARDER_NM, _AXLE_RAD_PER_M = 1000.0, 6.0  # a weak retarder and a long axle: little braking
_LEVER_SHARE = 0.5  # of the reference torque, which is for the highest speeds


def _linear(top_pct: float) -> c.Response:
    return c.Response(
        pole=math.exp(-0.01 / 0.3),
        dead_time_s=0.1,
        input_pct=[0.0, 100.0],
        speed_rpm=list(USUAL_RPM),
        torque_pct=[[0.0, top_pct]] * 2,
    )


TYPICAL_PEDAL = _linear(100.0)


def with_typical_maps(calibration: c.Calibration) -> c.Calibration:
    retarders = [
        one.model_copy(update={"lever": one.lever or _linear(100 * _LEVER_SHARE)})
        for one in calibration.retarder
    ]
    pedal = calibration.pedal or TYPICAL_PEDAL
    sensor = calibration.accelerometer
    sensor = sensor if sensor and sensor.sign else None  # the checks must know which way it reads
    changes = {"pedal": pedal, "retarder": retarders, "accelerometer": sensor}
    return calibration.model_copy(update=changes)


def typical_calibration(vehicle: VehicleSettings, layout: Layout) -> c.Calibration | None:
    """With the bus's own senders and reference torques. None if it lacks an engine or a speed."""
    if layout.engine is None or layout.speed is None:
        return None
    belief = Belief().assuming(told_by_the_bus(layout))
    names = (*FITTED, "retarder_gain", "retarder_onset_nm")
    typical: dict[str, Any] = {name: c.Fitted(value=belief.value(name), sd=0.0) for name in names}
    retarders = [
        c.Retarder.model_construct(
            address=one.address,
            place=one.place or "engine",
            reference_torque_nm=one.reference_nm or _RETARDER_NM,
            delay_s=0.0,
            gain=typical["retarder_gain"],
            onset_nm=typical["retarder_onset_nm"],
        )
        for one in layout.retarders
    ]
    # Unvalidated, since a bus may broadcast what no calibration file could hold.
    calibration = c.Calibration.model_construct(
        format_version=c.FORMAT_VERSION,
        drive=[c.Drive.model_construct(file="", mass_kg=vehicle.mass_min_kg, used_s=0.0)],
        engine=c.Engine.model_construct(
            address=layout.engine,
            reference_torque_nm=layout.reference_nm or USUAL_NM,
            reference_broadcast=False,
            friction_broadcast=layout.friction_broadcast,
            torque_step_pct=layout.torque_step_pct,
            idle_rpm=USUAL_RPM[0],
            max_rpm=USUAL_RPM[1],
            friction_pct=list(layout.friction_curve_pct or TYPICAL_FRICTION_PCT),
            speed_delay_s=0.0,
            **{name: typical[name] for name in FITTED if name in c.Engine.model_fields},
        ),
        driveline=c.Driveline.model_construct(
            ratios_rad_per_m=[],
            axle_rad_per_m=layout.axle_rad_per_m or _AXLE_RAD_PER_M,
            **{name: typical[name] for name in FITTED if name in c.Driveline.model_fields},
        ),
        speed=c.Speed.model_validate(
            {"signal": layout.speed.signal, "address": layout.speed.address, "delay_s": 0.0}
        ),
        retarder=retarders,
        uncertainty=c.Uncertainty.model_construct(
            force_noise_n=0, force_drift_n=0, timing_sd_s=0, unmodelled_pct=0, correlation=[]
        ),
    )
    return with_typical_maps(calibration)
