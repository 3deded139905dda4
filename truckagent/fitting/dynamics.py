"""The force equation and the signal delays: the estimator's windows, linearised until they settle.

What the bus broadcasts is the prior, so whatever the drives cannot tell apart keeps its doubt,
and the correlations carry that doubt into every later estimate.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from truckagent.errors import TruckagentError
from truckagent.estimation.belief import Belief, Factor, Floats, Normal
from truckagent.estimation.sensors import SensorModel
from truckagent.estimation.window.accessories import SWITCHES_PER_S
from truckagent.estimation.window.disturbances import fit_disturbances
from truckagent.estimation.window.linear import Linear
from truckagent.estimation.window.noise import precision_of
from truckagent.estimation.window.points import HOP_S
from truckagent.fitting.accelerometer import AccelerometerFit
from truckagent.fitting.drives import Survey, WeighedDrive
from truckagent.fitting.windows import Window, cut_windows, gears_driven
from truckagent.vehicle.calibration import LEAST_SWITCHING
from truckagent.vehicle.model.priors import told_by_the_bus
from truckagent.vehicle.model.sensors import engine_size
from truckagent.vehicle.signals.layout import Layout

TIMING_SD_S = 0.02
_ROUNDS = 4
_DELAY_PRIORS_S = {"delay_s:speed": Normal(0.0, 0.15), "delay_s:engine": Normal(0.0, 0.03)}
_LONGEST_DELAY_S = 0.4
_SENSOR_SCALE_SD, _PITCH_ON_GRADES = 0.012, 0.8
# The noise model is itself fitted, so the data are trusted a little less than it says.
_CAUTION = 1.1
_DRIVE_TO_DRIVE_SD = 0.001
_NOT_BROADCAST = Normal(1.0, 1.0)
_ROUND_TO_ROUND = 2.0  # in σ: how far the unknowns may still move, since the noise is fitted anew
_OF_EACH_DRIVE = ("cold_loss", "load_air_drag")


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
    belief: Belief
    prior: Belief
    windows: list[WindowFit]


def force_prior(survey: Survey) -> Belief:
    """Wider than for an uncalibrated estimate, so that the drives decide wherever they can."""
    told, broadcast = told_by_the_bus(survey.layout), survey.broadcast
    told |= {"gain": Normal(1.0, 0.1), "curvature": Normal(0.0, 0.05)}
    if not broadcast.reference_nm:
        told |= dict.fromkeys(("gain", "friction_gain"), _NOT_BROADCAST)
    if not broadcast.inertia_kgm2:
        told["inertia_kgm2"] = Normal(told["inertia_kgm2"].mean, 1.5 * told["inertia_kgm2"].sd)
    for one in broadcast.retarders:
        lever_known = one.place == "engine" or broadcast.axle_rad_per_m
        if not (one.reference_nm and one.place and lever_known):
            told[f"retarder_gain:{one.address}"] = _NOT_BROADCAST
    return Belief().assuming(told)


def _delayed(layout: Layout, belief: Belief) -> Layout:
    """The accelerometer's delay in `layout` is counted from the wheel speed's."""

    def delay_s(of: object) -> float:
        return min(max(belief.value(f"delay_s:{of}"), -_LONGEST_DELAY_S), _LONGEST_DELAY_S)

    speed_s, sensor = delay_s("speed"), layout.accelerometer
    return replace(
        layout,
        speed=layout.speed and replace(layout.speed, delay_s=speed_s),
        accelerometer=sensor and replace(sensor, delay_s=sensor.delay_s + speed_s),
        engine_speed_delay_s=delay_s("engine"),
        retarders=tuple(replace(one, delay_s=delay_s(one.address)) for one in layout.retarders),
    )


def _further_columns(
    window: Window, linear: Linear, layout: Layout, by_mass: Floats
) -> dict[str, Floats]:
    """The derivatives by what only a calibration fits: delays, and each drive's own errors."""
    points, mass_kg, about = linear.points, window.mass_kg, linear.about
    samples = points.samples

    def part_n(name: str) -> Floats:
        return about.value(name) * samples.force_error_n[:, samples.unknowns.index(name)]

    rate_mps3 = points.slope(samples.force_n) / mass_kg
    # As in `Linear.derivatives`: with the measured acceleration in it, this column would let the
    # fit shrink the noise along with the gain, and every mass would read light.
    acceleration, wheel_mps2 = linear.motion.acceleration, points.slope(samples.speed_mps)
    per_sd = float(acceleration.prior_gain_error_mps2 @ wheel_mps2) / (
        wheel_mps2 @ wheel_mps2 + 1e-9
    )
    return {
        "delay_s:speed": -rate_mps3,
        "delay_s:engine": -points.mean(part_n("inertia_kgm2")) / mass_kg * rate_mps3,
        **{
            f"delay_s:{one.address}": points.slope(part_n(f"retarder_gain:{one.address}")) / mass_kg
            for one in layout.retarders
        },
        f"log_mass:{window.drive}": -by_mass,
        f"accelerometer_gain:{window.drive}": -per_sd * (by_mass - acceleration.grade_mps2),
    }


def _factor(
    window: Window, sensors: SensorModel, layout: Layout, belief: Belief, leeway: float
) -> tuple[Factor, WindowFit]:
    """The window's force was built with `belief`, which may yet move by `leeway` times its σ."""
    points, mass_kg = window.points, window.mass_kg
    linear = Linear.of(points, sensors, belief, belief, mass_kg)
    by_unknowns, by_mass = linear.derivatives(mass_kg)
    further = _further_columns(window, linear, layout, by_mass)
    own = (
        f"{name}:{window.drive}" if name in _OF_EACH_DRIVE else name for name in linear.about.names
    )
    names = (*own, *further)
    jacobian = np.column_stack([by_unknowns, *further.values()])
    made_with = [*linear.about.mean, *(belief.value(name) for name in list(further)[:-2])]
    made_with += [math.log(mass_kg), 0.0]
    shared = leeway**2 * jacobian @ belief.over(names).covariance @ jacobian.T
    disturbances = fit_disturbances(linear, sensors, mass_kg, shared)

    acceleration, push_mps2 = linear.motion.acceleration, linear.force_n / mass_kg
    residual_mps2 = push_mps2 + disturbances.swing_mps2 - linear.accel_mps2
    precision = precision_of(disturbances.covariance)
    grade_mps2 = acceleration.grade_mps2 - acceleration.grade_mps2.mean()
    weighted = precision @ push_mps2
    information = max(float(weighted @ push_mps2), 1e-9)
    gain_error = float(weighted @ acceleration.own_gain_error_mps2) / information
    # Each drive's own gain is one of the unknowns, so what it explains is no misfit.
    misfit_mps2 = residual_mps2 + jacobian[:, -1] * belief.value(names[-1])
    fit = WindowFit(
        drive=window.drive,
        time_s=points.time_s,
        accel_mps2=linear.accel_mps2,
        force_n=linear.force_n,
        residual_mps2=residual_mps2 - residual_mps2.mean(),
        unseen_grade_mps2=disturbances.unseen_grade @ precision @ residual_mps2,
        noise_n=disturbances.white_mps2 * mass_kg,
        drift_n=disturbances.drift_mps2 * mass_kg,
        mass_error=float(weighted @ misfit_mps2) / information,
        mass_error_sd=(1 / information + gain_error**2) ** 0.5,
        transient_s=disturbances.transient_s,
        switchings=disturbances.switchings,
        has_tank=disturbances.tank is not None,
        patches_mps2=disturbances.seen.patches_mps2,
        read_grade_mps2=grade_mps2,
        grade_match=float(grade_mps2 @ precision @ (residual_mps2 + grade_mps2)),
        grade_energy=float(grade_mps2 @ precision @ grade_mps2),
    )
    seen = jacobian @ made_with - residual_mps2
    return Factor.observing(names, jacobian, seen, precision / _CAUTION**2), fit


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
    weighed = {
        f"log_mass:{number}": Normal(
            math.log(drive.mass_kg), math.hypot(weigh_error_kg / drive.mass_kg, _DRIVE_TO_DRIVE_SD)
        )
        for number, drive in enumerate(drives)
    }
    # A grade moves load between the axles just as an acceleration does, so the cab pitches alike.
    # Only a sensor that corrects for its pitch may tell the two apart.
    pitch = sensors.gain - 1
    grade = Normal(1 / (1 + _PITCH_ON_GRADES * pitch), math.hypot(0.3 * pitch, _SENSOR_SCALE_SD))
    belief = prior = force_prior(survey).assuming(
        {**weighed, **_DELAY_PRIORS_S, "grade_scale": grade}
    )
    sensors = replace(
        sensors,
        timing_sd_s=TIMING_SD_S,
        force_noise_n=60.0,
        force_drift_n=30.0,
        transient_s=0.01,
        engine_size=engine_size(base.reference_nm or 0.0),
    )
    for round_number in range(_ROUNDS + 1):
        layout, factors, fits = _delayed(base, belief), [], []
        for window in (windows := cut_windows(drives, layout, belief)):
            own = sensors
            if accelerometer and window.drive in accelerometer.drive_gains:
                gain, gain_sd = accelerometer.drive_gains[window.drive]
                own = replace(sensors, gain=gain, gain_sd=gain_sd, weighed_kg=())
            factor, fit = _factor(
                window, own, layout, belief, _ROUND_TO_ROUND if round_number else 1
            )
            factors.append(factor)
            fits.append(fit)
        if not fits:
            raise TruckagentError(
                "the drives hold no stretch of a few seconds in one gear with the brakes off"
            )
        if round_number < _ROUNDS:
            belief = prior.given(*factors)
        sensors = replace(sensors, has_tank=sum(fit.has_tank for fit in fits) > len(fits) / 3)
        if round_number:  # in the first round, the force's own errors may pass for events
            sensors = replace(sensors, switching=_switching(fits))

    grade = belief["grade_scale"]
    sensors = replace(
        sensors,
        grade_gain=1 / grade.mean,
        grade_gain_sd=grade.sd,
        force_noise_n=float(np.median([fit.noise_n for fit in fits])),
        force_drift_n=float(np.median([fit.drift_n for fit in fits])),
        transient_s=float(np.median([fit.transient_s for fit in fits])),
    )
    layout = replace(layout, ratios_rad_per_m=gears_driven(windows))
    return DynamicsFit(layout, sensors, belief, prior, fits)
