"""The steps of a calibration, and the verdict on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import ValidationError

from truckagent.errors import InputError, TruckagentError
from truckagent.estimation.samples import Floats
from truckagent.estimation.sensors import Gravity, SensorModel
from truckagent.estimation.window.gls import MIN_SWING_MPS2
from truckagent.fitting.accelerometer import fit_accelerometer
from truckagent.fitting.advice import gaps
from truckagent.fitting.controls import ControlsFit, fit_controls
from truckagent.fitting.drives import Survey, WeighedDrive, survey
from truckagent.fitting.dynamics import DynamicsFit, fit_dynamics, force_prior
from truckagent.fitting.identify import identify
from truckagent.fitting.windows import cut_windows
from truckagent.fitting.writer import assemble
from truckagent.vehicle.calibration import Calibration

UNMODELLED_FLOOR = 0.0025
# Of a window's σ. Gentle driving shows the mass through small differences, and all windows share
# the model's errors in those, so many of them are worth less than a lively drive.
_SHARED_BY_WINDOWS = 0.25
WEIGH_ERROR_KG = 10.0
_VISIBLE_GRADE_MPS2 = 0.025
_UNEXPLAINED_GRADE_MPS2 = 0.05
_GRADE_SHARE_SD = 0.25  # enough to tell all of the grade from none
_WHOLE_LOAD = 5  # windows: more than a calibration drive has
_BELIEVABLE_RATIO = 1.6
_BELIEVABLE_SDS = 5.0
# Friction and losses stand in for each other, and have little to do with the masses.
_GO_WITH_THE_MASSES = (
    *("gain", "curvature", "inertia", "efficiency", "drag_efficiency", "wheel_mass", "air_drag"),
    *("retarder_gain", "torque_", "turbo", "gear"),
)
_CHECK_THE_MASSES = "check that each mass is in kg and belongs to its log"


@dataclass(frozen=True)
class CalibrationFit:
    calibration: Calibration
    dynamics: DynamicsFit
    controls: ControlsFit


def _check_drives(drives: list[WeighedDrive], found: Survey) -> None:
    """Each drive must be lively, and weigh roughly what it is said to."""
    windows = cut_windows(drives, found.layout, force_prior(found))
    for number, drive in enumerate(drives):
        own = [window.points for window in windows if window.drive == number]
        # Changes from point to point, which the grade hardly enters.
        accel_mps2 = np.concatenate([[0.0], *(np.diff(p.slope(p.samples.speed_mps)) for p in own)])
        force_n = np.concatenate([[0.0], *(np.diff(p.mean(p.samples.force_n)) for p in own)])
        if accel_mps2.std() < MIN_SWING_MPS2 or force_n @ accel_mps2 <= 0:
            raise TruckagentError(
                f"{drive.name}: too steady to calibrate from; "
                "speed up and slow down firmly in one gear, with the foot brake off"
            )
        rough_kg = force_n.std() / accel_mps2.std()
        off = abs(np.log(rough_kg / drive.mass_kg)) > np.log(_BELIEVABLE_RATIO)
        if off and found.broadcast.reference_nm:
            raise TruckagentError(
                f"{drive.name}: the truck drives like {rough_kg:,.0f} kg, not "
                f"{drive.mass_kg:,.0f} kg; {_CHECK_THE_MASSES}"
            )


def check_drive(drive: WeighedDrive) -> None:
    """Raises TruckagentError if `calibrate` would refuse it."""
    _check_drives([drive], survey([drive]))


def _sees_gravity(seeing: DynamicsFit) -> Gravity:
    """Whether the grade that the accelerometer read is the grade that the force felt."""
    fits = seeing.windows
    read_mps2 = np.concatenate([fit.read_grade_mps2 for fit in fits])
    energy = sum(fit.grade_energy for fit in fits)
    if read_mps2.std() > _VISIBLE_GRADE_MPS2 and energy > _GRADE_SHARE_SD**-2:
        felt_share = sum(fit.grade_match for fit in fits) / energy
        return "yes" if 0.5 < felt_share < 1.6 else "no"
    return "unknown"


def _feels_a_grade(blind: DynamicsFit) -> bool:
    unseen_mps2 = [fit.unseen_grade_mps2 - fit.unseen_grade_mps2.mean() for fit in blind.windows]
    return bool(np.concatenate(unseen_mps2).std() > _UNEXPLAINED_GRADE_MPS2)


def _as_one(errors: Floats, variances: Floats) -> tuple[float, float]:
    """A load's windows. Their scatter widens an estimate anyway, and is not counted again."""
    error = float(np.average(errors, weights=1 / variances))
    scatter = float(np.sum((errors - error) ** 2 / variances)) / (len(errors) - 1)
    return error, max(scatter, 1.0) / float(np.sum(1 / variances))


def _unmodelled_sd(dynamics: DynamicsFit) -> float:
    """The floor, plus whatever the windows miss the weighbridge by beyond their noise."""
    found = []
    for drive in {fit.drive for fit in dynamics.windows}:
        own = [
            (fit.mass_error, fit.mass_error_sd**2) for fit in dynamics.windows if fit.drive == drive
        ]
        found += own if len(own) < _WHOLE_LOAD else [_as_one(*np.array(own).T)]
    errors, variances = np.array(found).T
    weights = 1 / (variances + UNMODELLED_FLOOR**2) ** 2
    excess = max(float(weights @ (errors**2 - variances) / weights.sum()), 0.0)
    shared_sd = _SHARED_BY_WINDOWS * np.median([fit.mass_error_sd for fit in dynamics.windows])
    return float(np.hypot(max(UNMODELLED_FLOOR, shared_sd), excess**0.5))


def calibrate(
    drives: Sequence[WeighedDrive], weigh_error_kg: float = WEIGH_ERROR_KG
) -> CalibrationFit:
    """Raises TruckagentError if the drives cannot give a calibration that the daemon accepts."""
    drives = list(drives)
    if not drives:
        raise InputError("expected at least one weighed drive")
    found = survey(drives)
    identity = identify(drives, found.layout)
    _check_drives(drives, found)
    accelerometer = fit_accelerometer(drives, found.layout, force_prior(found))
    sensors = accelerometer.sensors if accelerometer else SensorModel(calibrated=True)
    dynamics = fit_dynamics(drives, found, accelerometer, sensors, weigh_error_kg)
    if accelerometer and dynamics.belief["sensor_askew"].sd < dynamics.prior["sensor_askew"].sd / 2:
        # The drives had bends, and what the accelerometer read of them has passed for its gain.
        accelerometer = fit_accelerometer(drives, found.layout, dynamics.belief) or accelerometer
        sensors = accelerometer.sensors
        dynamics = fit_dynamics(drives, found, accelerometer, sensors, weigh_error_kg)
    gravity = _sees_gravity(dynamics) if accelerometer else "no"
    if accelerometer and gravity != "yes":
        wheels_only = replace(sensors, sees_gravity="no")
        blind = fit_dynamics(drives, found, accelerometer, wheels_only, weigh_error_kg)
        if gravity == "no" or _feels_a_grade(blind):
            gravity, dynamics = "no", blind

    prior = dynamics.prior
    strains = {
        name: abs(dynamics.belief.value(name) - prior.value(name)) / prior[name].sd
        for name in dynamics.belief.names
        if name.startswith(_GO_WITH_THE_MASSES)
    }
    if strains[worst := max(strains, key=lambda name: strains[name])] > _BELIEVABLE_SDS:
        raise TruckagentError(
            f"the drives contradict each other: they need an unbelievable value for "
            f"{worst}; {_CHECK_THE_MASSES}"
        )
    sensors = replace(
        dynamics.sensors, sees_gravity=gravity, unmodelled_sd=_unmodelled_sd(dynamics)
    )
    dynamics = replace(dynamics, sensors=sensors)
    controls = fit_controls(drives, dynamics.layout)
    try:
        calibration = assemble(
            drives, found, dynamics, controls, gaps(drives, found, dynamics, controls)
        )
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"])) or error.title.lower()
        raise TruckagentError(
            f"the fit is not believable ({place}: {problem['msg']}); {_CHECK_THE_MASSES}"
        ) from error
    return CalibrationFit(calibration.model_copy(update={"identity": identity}), dynamics, controls)
