"""What the estimators are told of a truck's sensors."""

from truckagent.estimation.sensors import SensorModel
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.doubts import DOUBTS

_HEAVY_TRUCK_NM = 3800.0  # about the largest reference torque of a road truck's engine


def engine_size(reference_torque_nm: float) -> float:
    return max(reference_torque_nm / _HEAVY_TRUCK_NM, 1.0)


def sensor_model(calibration: Calibration | None, unseen_grade_pct: float) -> SensorModel:
    if calibration is None:
        return SensorModel(unseen_grade_pct=unseen_grade_pct)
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
        remedy="the calibration supports no better than {floor} here: "
        "calibrate again with a drive near this load and in this gear",
        engine_size=engine_size(calibration.engine.reference_torque_nm),
        has_tank=doubt.tank,
        doubts=DOUBTS,
    )
