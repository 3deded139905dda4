"""Everything about a truck that is not known beforehand, in one table.

A name may carry a number, as in "retarder_gain:15" for the retarder at address 15.
"""

from dataclasses import dataclass
from enum import Enum, auto
from functools import cache

from truckagent.estimation.causes import Cause


class Term(Enum):
    """What the unknown's column in the samples gives, for one unit of it."""

    FORCE = auto()  # in N
    GEARED = auto()  # the same, as a share of all that passes through the gearbox
    INERTIA = auto()  # in kg that must be accelerated too
    ACCELERATION = auto()  # in m/s², whatever the mass is
    READING = auto()  # in m/s² that the accelerometer reads and the truck does not have
    NONE = auto()  # it has no column


@dataclass(frozen=True)
class Unknown:
    unit: str
    mean: float  # and σ, before anything is known of the truck
    sd: float
    drift: float  # the share of that variance which is drawn anew with each load
    term: Term
    cause: Cause  # under which it is shown to users
    why: str


# What driving shows of an unknown rests on a model, and many windows share that model's errors.
# With this much drift it stays uncertain by about a tenth of its σ, however long the truck drives.
SLOW, NEVER, EACH_LOAD = 0.01, 0.0, 1.0
_FORCE = SLOW, Term.FORCE, Cause.CALIBRATION
_INERTIA = SLOW, Term.INERTIA, Cause.CALIBRATION
_GEARED = SLOW, Term.GEARED, Cause.CALIBRATION
_GEARS = SLOW, Term.GEARED, Cause.GEARS
_BEND = SLOW, Term.ACCELERATION, Cause.BENDS
_LEVEL = NEVER, Term.NONE, Cause.CALIBRATION
SCALE = "log_reference_torque"
_FREE = 10.0  # σ of a logarithm that is left to the evidence

# fmt: off
UNKNOWNS = {
    "log_mass": Unknown("ln kg", 10.0, _FREE, EACH_LOAD, Term.NONE, Cause.NOISE,
        "this load's mass, as the force equation sees it"),
    "unmodelled": Unknown("ln", 0.0, _FREE, EACH_LOAD, Term.NONE, Cause.CALIBRATION,
        "what a weighbridge would show beyond that; its prior is in factors/weighings.py"),
    "drain": Unknown("kg/s", 0.0, 15.0, EACH_LOAD, Term.NONE, Cause.NOISE,
        "a spreader or a water cart sheds 5 to 30 kg/s"),
    SCALE: Unknown("ln N m", 7.7, 0.35, NEVER, Term.NONE, Cause.SCALE,
        "1,000 to 3,800 N m, and not sent by an FMS gateway; it scales the whole force"),
    "gain": Unknown("1", 1.0, 0.05, *_FORCE,
        "true over broadcast torque, which is a model's and not a measurement"),
    "curvature": Unknown("1", 0.0, 0.04, *_FORCE,
        "how much that gain grows from no load to 100 %"),
    "torque_slope": Unknown("per 1,000 rpm", 0.0, 0.04, *_FORCE,
        "how much it grows with speed: up to 5 % from 700 to 1,900 rpm"),
    "torque_bow": Unknown("per (1,000 rpm)²", 0.0, 0.03, *_FORCE,
        "and how far from a straight line"),
    "torque_bump": Unknown("1", 0.0, 0.006, *_FORCE,
        "of the gain near one load, since a map is a table; small swings of torque feel it most"),
    "turbo_lag": Unknown("1", 0.05, 0.05, *_FORCE,
        "the share of a rise in broadcast torque that waits for the boost: up to about a tenth"),
    "turbo_slowness": Unknown("1", 0.0, 0.07, *_FORCE,
        "how much more of that is missing late than early: the boost takes 0.5 to 2 s"),
    "friction_gain": Unknown("1", 1.0, 0.15, *_FORCE,
        "true over broadcast friction"),
    "loss_nm": Unknown("N m", 0.0, 37.5, *_FORCE,
        "losses that are not broadcast, at 1,200 rpm: 1.5 % of the reference torque"),
    "loss_nm_per_krpm": Unknown("N m per 1,000 rpm", 0.0, 25.0, *_FORCE,
        "their growth with speed"),
    "inertia_kgm2": Unknown("kg m²", 3.5, 1.2, *_INERTIA,
        "of all that turns at engine speed"),
    "efficiency": Unknown("1", 0.93, 0.03, *_GEARED,
        "of gearbox and axle, when the engine drives"),
    "drag_efficiency": Unknown("1", 0.92, 0.04, *_GEARED,
        "the same when the wheels drive the engine"),
    "wheel_mass_kg": Unknown("kg", 560.0, 150.0, *_INERTIA,
        "the inertia of 10 to 16 wheels, each worth about 45 kg"),
    "air_drag_kg_per_m": Unknown("kg/m", 3.5, 1.5, *_FORCE,
        "air resistance over speed squared"),
    "load_air_drag": Unknown("kg/m", 0.0, 0.7, EACH_LOAD, Term.FORCE, Cause.DRIFT,
        "a trailer or a high load adds a third to that"),
    "retarder_gain": Unknown("1", 1.0, 0.12, *_FORCE,
        "true over broadcast torque"),
    "retarder_onset_nm": Unknown("N m", 0.0, 40.0, *_FORCE,
        "torque beyond that whenever it is on"),
    "gearbox_loss": Unknown("1", 0.0, 0.004, *_GEARS,
        "of all gears, against the one that `efficiency` was calibrated in"),
    "gear_loss": Unknown("1", 0.0, 0.006, *_GEARS,
        "of one gear, by its meshes; a gear that may be the direct one counts it twice"),
    "direct_gear_loss": Unknown("1", -0.018, 0.004, *_GEARS,
        "without meshes it loses about 2 % less"),
    "cold_loss": Unknown("1", 0.03, 0.011, SLOW, Term.GEARED, Cause.COLD,
        "a cold driveline is 2 to 4 % less efficient"),
    "tyre_drag": Unknown("s²/m", 0.017, 0.012, *_BEND,
        "times lateral acceleration squared: tyres give about 6 times their load per radian"),
    "scrub": Unknown("m²/s²", 0.7, 1.2, *_BEND,
        "times the path's curvature: tandem axles take up to 0.2 m/s² on a radius of 15 m"),
    "tight_scrub": Unknown("m³/s²", 0.0, 18.0, *_BEND,
        "times its square, as long as the tyres do not slide"),
    "sensor_askew": Unknown("rad", 0.0, 0.02, SLOW, Term.READING, Cause.BENDS,
        "an accelerometer that is mounted a degree off reads some of the lateral acceleration"),
    "sensor_ahead_m": Unknown("m", 1.0, 1.5, SLOW, Term.READING, Cause.BENDS,
        "one that is ahead of the rear axle reads the turn as braking"),
    "grade_scale": Unknown("1", 1.0, 0.05, SLOW, Term.NONE, Cause.ACCELEROMETER,
        "the pull of the grade over what the accelerometer reads of it"),
    "accelerometer_gain": Unknown("σ", 0.0, 1.0, SLOW, Term.NONE, Cause.ACCELEROMETER,
        "the cab pitches; this is what the wheel speed leaves of `SensorModel.gain_sd`"),
    "regression_bias": Unknown("σ", 0.0, 1.0, SLOW, Term.NONE, Cause.NOISE,
        "noise in the regressor biases the slope, and the correction rests on assumed shares"),
    "stand_in": Unknown("σ", 0.0, 1.0, *_LEVEL,
        "of signals that stand in for the calibrated ones; `SensorModel.stand_in_sd` is its size"),
    "uncalibrated_gears": Unknown("ln", 0.0, 0.007, NEVER, Term.NONE, Cause.GEARS,
        "driving in them meets the torque's map and the turbo in ways that the model misses"),
    "tare_error": Unknown("σ", 0.0, 1.0, *_LEVEL,
        "of the stated tare; `vehicle.tare_sd_pct` gives the size"),
    "own_weight_gain": Unknown("ln", 0.0, 0.06, *_LEVEL,
        "air-spring pressures, and a brake controller's own estimate, are good to about a tenth"),
    "own_weight_offset_kg": Unknown("kg", 0.0, 700.0, *_LEVEL,
        "the springs do not carry the axles, whose weight may be a guess"),
    "force_error": Unknown("σ", 0.0, 1.0, *_FORCE,
        "a column of `Samples.force_error_n` that has no name"),
    "delay_s": Unknown("s", 0.0, 0.1, NEVER, Term.FORCE, Cause.NOISE,
        "of a signal behind the engine's torque; only `calibrate` fits these"),
    "upgrade": Unknown("ln", 0.0, 0.015, *_LEVEL,
        "shared by the loads in a state of format 2, which lack some of these unknowns"),
}
# fmt: on


@cache
def unknown(name: str) -> Unknown:
    """Raises KeyError."""
    return UNKNOWNS[name.partition(":")[0]]
