"""What the estimators are told of a truck's sensors."""

from truckagent.estimation.sensors import SensorModel
from truckagent.vehicle.calibration import LEAST_SWITCHING, Calibration
from truckagent.vehicle.model.priors import HEAVY_TRUCK_NM, calibrated_belief

_UNMODELLED_SD = 0.005  # from load to load, beyond all the unknowns; tickets correct it
_CALM_DRIFT_N = 70.0  # the most that a truck with nothing that switches showed
# Where things switch, one step may fall on a reversal of the force. It takes three swings to
# outvote that.
_BUSY, _BUSY_VALID_S = 0.25, 10.0


def engine_size(reference_torque_nm: float) -> float:
    return max(reference_torque_nm / HEAVY_TRUCK_NM, 1.0)


def _switching(calibration: Calibration) -> float:
    doubt = calibration.uncertainty
    # Format 1 has no rate of switching, but counted all of it as drift.
    in_drift = (doubt.force_drift_n - _CALM_DRIFT_N) / _CALM_DRIFT_N
    return doubt.switching or min(max(in_drift, LEAST_SWITCHING), 1.0)


def min_valid_s(calibration: Calibration | None) -> float:
    is_busy = calibration is not None and _switching(calibration) > _BUSY
    return _BUSY_VALID_S if is_busy else SensorModel.min_valid_s


def sensor_model(calibration: Calibration | None, unseen_grade_pct: float) -> SensorModel:
    if calibration is None:
        return SensorModel(unmodelled_sd=_UNMODELLED_SD, unseen_grade_pct=unseen_grade_pct)
    doubt, sensor, default = calibration.uncertainty, calibration.accelerometer, SensorModel()
    return SensorModel(
        calibrated=True,
        accel_sign=sensor.sign if sensor else 0,
        sees_gravity=sensor.sees_gravity if sensor else "no",
        gain=sensor.gain.value if sensor else default.gain,
        gain_sd=sensor.gain.sd if sensor else default.gain_sd,
        gain_per_kg=sensor.gain_per_tonne.value / 1000 if sensor else 0.0,
        gain_per_kg_sd=sensor.gain_per_tonne.sd / 1000 if sensor else 0.0,
        weighed_kg=tuple(drive.mass_kg for drive in calibration.drive),
        grade_gain=sensor.grade_gain.value if sensor else 1.0,
        grade_gain_sd=sensor.grade_gain.sd if sensor else 0.0,
        timing_sd_s=doubt.timing_sd_s,
        force_noise_n=doubt.force_noise_n,
        force_drift_n=doubt.force_drift_n,
        unmodelled_sd=doubt.unmodelled_pct / 100,
        unseen_grade_pct=unseen_grade_pct,
        remedy="the calibration supports no better than {floor} here: enter {ticket}, or "
        "calibrate again on a smooth road, near this load and in the gears driven",
        engine_size=engine_size(calibration.engine.reference_torque_nm),
        transient_s=doubt.transient_s,
        switching=_switching(calibration),
        min_valid_s=min_valid_s(calibration),
        has_tank=doubt.tank,
        of_a_sister=bool(calibration.of_a_sister),
        belief=calibrated_belief(calibration),
    )
