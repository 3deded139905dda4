"""The force model and the signal delays, by Gauss-Newton on force / mass - acceleration.

What the bus broadcasts is the prior, so whatever the drives cannot tell apart keeps its doubt,
and the correlations carry that doubt into every later estimate.
"""

from dataclasses import dataclass, replace

import numpy as np

from truckagent.errors import TruckagentError
from truckagent.estimation.causes import Cause
from truckagent.estimation.samples import Engine, Floats
from truckagent.estimation.sensors import SensorModel
from truckagent.estimation.window.accessories import SWITCHES_PER_S
from truckagent.estimation.window.disturbances import fit_disturbances
from truckagent.estimation.window.motion import motion_of
from truckagent.estimation.window.noise import precision_of
from truckagent.estimation.window.points import HOP_S, Points
from truckagent.fitting.accelerometer import AccelerometerFit
from truckagent.fitting.drives import Survey, WeighedDrive
from truckagent.fitting.windows import Window, cut_windows, gears_driven
from truckagent.vehicle.calibration import LEAST_SWITCHING
from truckagent.vehicle.model.doubts import DOUBTS
from truckagent.vehicle.model.force import PARAMETER_COUNT, Parameter, broadcast_belief
from truckagent.vehicle.model.sensors import engine_size
from truckagent.vehicle.signals.layout import Layout

TIMING_SD_S = 0.02
_ROUNDS = 4
_DELAY_PRIOR_S = {"speed": 0.15, "engine speed": 0.03, "retarder": 0.1}
_LONGEST_DELAY_S = 0.4
_SENSOR_SCALE_SD = 0.012
# The noise model is itself fitted, so the data are trusted a little less than it says.
_CAUTION = 1.1
_DRIVE_TO_DRIVE_SD = 0.001
_NOT_BROADCAST_SD = 1.0
_ROUND_TO_ROUND = 2.0  # in σ: how far the unknowns may still move, since the noise is fitted anew


@dataclass(frozen=True)
class WindowFit:
    drive: int
    time_s: Floats
    accel_mps2: Floats
    force_n: Floats
    residual_mps2: Floats  # less its mean
    unseen_grade_mps2: Floats
    noise_n: float
    drift_n: float
    mass_error: float  # relative: how far this window alone would weigh from the weighbridge
    mass_error_sd: float
    has_tank: bool
    patches_mps2: float
    transient_s: float
    switchings: int
    read_grade_mps2: Floats  # by the accelerometer
    # Of that, how much the force felt: the sums of a regression of one on the other.
    grade_match: float
    grade_energy: float


@dataclass(frozen=True)
class DynamicsFit:
    layout: Layout
    sensors: SensorModel
    values: Floats
    covariance: Floats
    prior_values: Floats
    prior_sds: Floats
    windows: list[WindowFit]


def force_prior(survey: Survey) -> tuple[Floats, Floats]:
    """Wider than for an uncalibrated estimate, so that the drives decide wherever they can."""
    belief = broadcast_belief(survey.layout)
    sds = np.diag(belief.spread).copy()
    sds[Parameter.GAIN] = 0.1 if survey.broadcast.reference_nm else _NOT_BROADCAST_SD
    sds[Parameter.CURVATURE] = 0.05
    if not survey.broadcast.reference_nm:
        sds[Parameter.FRICTION_GAIN] = _NOT_BROADCAST_SD
    if not survey.broadcast.inertia_kgm2:
        sds[Parameter.INERTIA] *= 1.5
    for slot, told in enumerate(survey.broadcast.retarders):
        lever_known = told.place == "engine" or survey.broadcast.axle_rad_per_m
        if not (told.reference_nm and told.place and lever_known):
            sds[Parameter.RETARDERS + 2 * slot] = _NOT_BROADCAST_SD
    return belief.values, sds


def _delayed(layout: Layout, delays_s: Floats) -> Layout:
    """The accelerometer's delay in `layout` is counted from the wheel speed's."""
    speed_s, engine_s, *retarders_s = np.clip(
        delays_s, -_LONGEST_DELAY_S, _LONGEST_DELAY_S
    ).tolist()
    sensor = layout.accelerometer
    return replace(
        layout,
        speed=layout.speed and replace(layout.speed, delay_s=speed_s),
        accelerometer=sensor and replace(sensor, delay_s=sensor.delay_s + speed_s),
        engine_speed_delay_s=engine_s,
        retarders=tuple(
            replace(one, delay_s=delay_s)
            for one, delay_s in zip(layout.retarders, retarders_s, strict=True)
        ),
    )


@dataclass(frozen=True)
class _Linearised:
    jacobian: Floats  # the residual's derivative by each unknown
    precision: Floats
    fit: WindowFit


def _kg_per_inertia(points: Points, values: Floats) -> Floats:
    """What 1 kg m² at the engine weighs at the road."""
    assert points.samples.engine is not None
    engine = points.samples.engine.T
    efficiencies = values[Parameter.EFFICIENCY], 1 / values[Parameter.DRAG_EFFICIENCY]
    through = np.where(engine[Engine.DRIVEN_N] > 0, *efficiencies)
    return points.mean(engine[Engine.RATIO_RAD_PER_M] ** 2 * through)


def _linearise(
    window: Window,
    sensors: SensorModel,
    values: Floats,
    retarders: int,
    drives: int,
    spread: Floats,
) -> _Linearised:
    """`spread` is a root of the unknowns' covariance, so that their errors pass for no event."""
    points, mass_kg = window.points, window.mass_kg
    motion = motion_of(points, sensors, mass_kg)
    acceleration, force_n = motion.acceleration, points.mean(points.samples.force_n)
    # Measured acceleration in a derivative would let the fit cancel its noise, and be biased.
    quiet_mps2 = force_n / mass_kg

    per_parameter = points.samples.force_error_n[:, :PARAMETER_COUNT]
    late = [Parameter.INERTIA, *(Parameter.RETARDERS + 2 * slot for slot in range(retarders))]
    doubts_n = points.mean(points.samples.force_error_n)
    foreseen_mps2 = quiet_mps2 - acceleration.grade_mps2
    foreseen_mps2 += np.mean(points.slope(points.samples.speed_mps) - foreseen_mps2)
    doubts_n[:, Parameter.WHEEL_MASS] = -foreseen_mps2
    doubts_n[:, Parameter.INERTIA] = -foreseen_mps2 * _kg_per_inertia(points, values)
    per_drive = np.zeros((len(points), drives, 3))
    per_drive[:, window.drive, 0] = -quiet_mps2
    per_drive[:, window.drive, 1] = -acceleration.prior_gain_error_mps2
    per_drive[:, window.drive, 2] = doubts_n[:, DOUBTS.index(Cause.COLD)] / mass_kg
    jacobian = np.column_stack(
        [
            doubts_n[:, :PARAMETER_COUNT] / mass_kg,
            -points.slope(points.samples.force_n) / mass_kg,
            points.slope(per_parameter[:, late] * values[late]) / mass_kg,
            -acceleration.grade_mps2,
            per_drive.reshape(len(points), -1),
        ]
    )
    disturbances = fit_disturbances(points, motion, sensors, mass_kg, jacobian @ spread)
    residual_mps2 = quiet_mps2 + disturbances.swing_mps2 - motion.accel_mps2
    precision = precision_of(disturbances.covariance)
    grade_mps2 = acceleration.grade_mps2 - acceleration.grade_mps2.mean()
    weighted = precision @ quiet_mps2
    information = max(float(weighted @ quiet_mps2), 1e-9)
    gain_error = float(weighted @ acceleration.own_gain_error_mps2) / information
    fit = WindowFit(
        drive=window.drive,
        time_s=points.time_s,
        accel_mps2=motion.accel_mps2,
        force_n=force_n,
        residual_mps2=residual_mps2 - residual_mps2.mean(),
        unseen_grade_mps2=disturbances.unseen_grade @ precision @ residual_mps2,
        noise_n=disturbances.white_mps2 * mass_kg,
        drift_n=disturbances.drift_mps2 * mass_kg,
        mass_error=float(weighted @ residual_mps2) / information,
        mass_error_sd=(1 / information + gain_error**2) ** 0.5,
        transient_s=disturbances.transient_s,
        switchings=disturbances.switchings,
        has_tank=disturbances.tank is not None,
        patches_mps2=disturbances.seen.patches_mps2,
        read_grade_mps2=grade_mps2,
        grade_match=float(grade_mps2 @ precision @ (residual_mps2 + grade_mps2)),
        grade_energy=float(grade_mps2 @ precision @ grade_mps2),
    )
    return _Linearised(jacobian, precision, fit)


def _switching(fits: list[WindowFit]) -> float:
    """Against a working truck's rate, of which about half shows."""
    expected = SWITCHES_PER_S / 2 * HOP_S * sum(len(fit.time_s) for fit in fits)
    return min(
        max((sum(fit.switchings for fit in fits) + 0.2) / (expected + 0.2), LEAST_SWITCHING), 1.0
    )


def fit_dynamics(
    drives: list[WeighedDrive],
    survey: Survey,
    accelerometer: AccelerometerFit | None,
    sensors: SensorModel,
    weigh_error_kg: float,
) -> DynamicsFit:
    base = accelerometer.layout if accelerometer else replace(survey.layout, accelerometer=None)
    retarders = len(base.retarders)
    prior_values, prior_sds = force_prior(survey)
    delay_sds = [
        _DELAY_PRIOR_S[name] for name in ("speed", "engine speed", *["retarder"] * retarders)
    ]
    drive_sds = [
        (np.hypot(weigh_error_kg / d.mass_kg, _DRIVE_TO_DRIVE_SD), 1.0, 1.0) for d in drives
    ]
    # The cab may pitch for a grade as it does for an acceleration, or not at all.
    pitch_share = (sensors.gain - 1) / 2
    grade_sd = np.hypot(pitch_share, _SENSOR_SCALE_SD)
    sds = np.concatenate([prior_sds, delay_sds, [grade_sd], np.ravel(drive_sds)])
    delays = slice(PARAMETER_COUNT, PARAMETER_COUNT + len(delay_sds))
    grade = delays.stop
    scaled = np.zeros(len(sds))  # each unknown's distance from its prior, in σ
    sensors = replace(
        sensors,
        timing_sd_s=TIMING_SD_S,
        grade_gain_sd=0.0,
        force_noise_n=60.0,
        force_drift_n=30.0,
        transient_s=0.01,
        engine_size=engine_size(base.reference_nm or 0.0),
    )
    spread = np.diag(sds)

    for round_number in range(_ROUNDS + 1):
        moved = scaled * sds
        values, layout = prior_values + moved[:PARAMETER_COUNT], _delayed(base, moved[delays])
        sensors = replace(sensors, grade_gain=(1 + pitch_share) / (1 + moved[grade]))
        # The errors of each drive's weighing and gain are solved for anew in every round.
        scaled[grade + 1 :] = 0
        information, gradient, fits = np.eye(len(sds)), scaled.copy(), []
        for window in (windows := cut_windows(drives, layout, values)):
            own = sensors
            if accelerometer and window.drive in accelerometer.drive_gains:
                gain, gain_sd = accelerometer.drive_gains[window.drive]
                own = replace(sensors, gain=gain, gain_sd=gain_sd, weighed_kg=())
            linear = _linearise(window, own, values, retarders, len(drives), spread)
            jacobian, precision, fit = linear.jacobian, linear.precision, linear.fit
            weighted = (jacobian * sds).T @ precision / _CAUTION**2
            information += weighted @ (jacobian * sds)
            gradient += weighted @ fit.residual_mps2
            fits.append(fit)
        if not fits:
            raise TruckagentError(
                "the drives hold no stretch of a few seconds in one gear with the brakes off"
            )
        if round_number < _ROUNDS:
            scaled -= np.linalg.solve(information, gradient)
        spread = _ROUND_TO_ROUND * sds[:, None] * np.linalg.cholesky(np.linalg.inv(information))
        sensors = replace(sensors, has_tank=sum(fit.has_tank for fit in fits) > len(fits) / 3)
        if round_number:  # in the first round, the force's own errors may pass for events
            sensors = replace(sensors, switching=_switching(fits))

    covariance = np.linalg.inv(information) * np.outer(sds, sds)
    sensors = replace(
        sensors,
        grade_gain_sd=float(covariance[grade, grade]) ** 0.5,
        force_noise_n=float(np.median([fit.noise_n for fit in fits])),
        force_drift_n=float(np.median([fit.drift_n for fit in fits])),
        transient_s=float(np.median([fit.transient_s for fit in fits])),
    )
    layout = replace(layout, ratios_rad_per_m=gears_driven(windows))
    force_covariance = covariance[:PARAMETER_COUNT, :PARAMETER_COUNT]
    return DynamicsFit(layout, sensors, values, force_covariance, prior_values, prior_sds, fits)
