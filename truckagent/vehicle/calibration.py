"""All that is known of one truck. `calibrate` writes it; the descriptions become its comments."""

import hashlib
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from truckagent.errors import InputError
from truckagent.estimation.belief import Belief
from truckagent.estimation.sensors import Gravity
from truckagent.estimation.stored import FITTED
from truckagent.estimation.unknowns import EACH_LOAD, SCALE, UNKNOWNS, Term, unknown
from truckagent.files.tomlfile import Section, read_toml, validate
from truckagent.vehicle.identity import Identity
from truckagent.vehicle.mapping.model import MappedSignal
from truckagent.vehicle.signals.layout import MAX_RETARDERS, Layout, Place, RetarderLayout, Source

FORMAT_VERSION = 3
LEAST_SWITCHING = 0.05  # a fan that was off through the calibration drives may still come on

Address = Annotated[int, Field(ge=0, le=253, description="J1939 source address")]
Delay = Annotated[float, Field(ge=-0.6, le=0.6, description="how much later than engine torque")]
Positive = Annotated[float, Field(gt=0)]


class Fitted(Section):
    value: float
    sd: float = Field(ge=0)

    @classmethod
    def of(cls, value: float, sd: float) -> Self:
        return cls(value=float(f"{value:.6g}"), sd=float(f"{sd:.6g}"))


def _check(name: str, fitted: Fitted, lowest: float, highest: float) -> None:
    if not lowest <= fitted.value <= highest:
        raise ValueError(
            f"{name}: expected a value from {lowest:g} to {highest:g}, got {fitted.value:g}"
        )


def _is_learned(belief: Belief, name: str) -> bool:
    """Whether the belief says more of a lasting term than the table of unknowns does."""
    row, (mean, sd) = unknown(name), belief[name]
    if (
        (row.term is Term.NONE and name != SCALE)
        or row.drift == EACH_LOAD
        or name.startswith(("delay", "force"))
    ):
        return False
    return (
        sd > 0
        and abs(mean - row.mean) + abs(sd - row.sd) > 1e-4 * row.sd
        and "cold_loss:" not in name
    )


class Drive(Section):
    file: str
    mass_kg: float = Field(ge=1_000, le=1e6)
    used_s: float = Field(ge=0)


class Response(Section):
    """How a control turns into torque."""

    pole: float = Field(ge=0.5, le=0.997, description="of the first-order lag, at 100 Hz")
    dead_time_s: float = Field(ge=0, le=1.0, description="before the lag")
    input_pct: list[Annotated[float, Field(ge=0, le=100)]] = Field(
        min_length=2, description="pedal or lever; the last is the most that will be commanded"
    )
    speed_rpm: list[float] = Field(min_length=2, description="of the shaft it acts on")
    torque_pct: list[list[Annotated[float, Field(ge=0, le=125)]]] = Field(
        description="of the reference torque: a row for each speed, a column for each input"
    )

    @model_validator(mode="after")
    def _is_a_map(self) -> Self:
        for name, axis in (("input_pct", self.input_pct), ("speed_rpm", self.speed_rpm)):
            if any(low >= high for low, high in pairwise(axis)):
                raise ValueError(f"{name}: expected rising values")
        if self.input_pct[0] != 0:
            raise ValueError("input_pct: expected 0 first")
        shape = (len(self.speed_rpm), len(self.input_pct))
        if [len(row) for row in self.torque_pct] != [shape[1]] * shape[0]:
            raise ValueError(f"torque_pct: expected {shape[0]} rows of {shape[1]} values")
        if any(low > high for row in self.torque_pct for low, high in pairwise(row)):
            raise ValueError("torque_pct: expected rows that never fall")
        return self


class Engine(Section):
    address: Address
    reference_torque_nm: float = Field(ge=100, le=65_000, description="what 100 % stands for")
    reference_broadcast: bool = Field(
        description="if so, another value on the bus is another truck"
    )
    friction_broadcast: bool = Field(description="if not, a typical curve stands in")
    torque_step_pct: float = Field(gt=0, le=5, description="resolution of the broadcast torque")
    idle_rpm: float = Field(ge=200, le=1500, description="runs stay above it")
    max_rpm: float = Field(ge=1000, le=8000, description="runs stay below it")
    friction_pct: list[float] = Field(
        min_length=3, max_length=3, description="as broadcast: a + b n + c n², n in 1,000 rpm"
    )
    speed_delay_s: Delay
    gain: Fitted = Field(description="true over broadcast torque")
    curvature: Fitted = Field(description="how much that gain grows from no load to 100 %")
    friction_gain: Fitted = Field(description="true over broadcast friction")
    loss_nm: Fitted = Field(description="losses that are not broadcast, at 1,200 rpm")
    loss_nm_per_krpm: Fitted = Field(description="and their growth with speed")
    inertia_kgm2: Fitted = Field(description="of all that turns at engine speed")

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        _check("gain", self.gain, 0.1, 10)
        _check("inertia_kgm2", self.inertia_kgm2, 0, 100)
        return self


class Driveline(Section):
    ratios_rad_per_m: list[Positive] = Field(
        default=[], description="engine over road speed in each gear driven"
    )
    axle_rad_per_m: Positive = Field(description="gearbox output over road speed")
    efficiency: Fitted = Field(description="when the engine drives")
    drag_efficiency: Fitted = Field(description="when the wheels drive the engine")
    wheel_mass_kg: Fitted = Field(description="the wheels' inertia, as a mass")
    air_drag_kg_per_m: Fitted = Field(description="air resistance over speed squared")

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        _check("efficiency", self.efficiency, 0.5, 1.2)
        _check("drag_efficiency", self.drag_efficiency, 0.5, 1.2)
        return self


class Speed(Section):
    signal: Literal[
        "front_left_speed_kmh", "front_axle_speed_kmh", "wheel_speed_kmh", "tachograph_speed_kmh"
    ] = Field(description="the left front wheel is averaged with the right")
    address: Address
    delay_s: Delay


class Accelerometer(Section):
    signal: Literal["accs_accel_mps2", "vdc2_accel_mps2"]
    address: Address
    delay_s: Delay
    sign: Literal[-1, 0, 1] = Field(description="1 if speeding up reads positive; 0 if not known")
    sees_gravity: Gravity = Field(description='"yes", "no", or "unknown" after flat roads only')
    gain: Fitted = Field(description="reading over acceleration, at the mean of the weighed masses")
    gain_per_tonne: Fitted = Field(description="the cab pitches more under load")
    grade_gain: Fitted = Field(description="reading over the pull of the grade")

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        _check("gain", self.gain, 0.5, 2)
        _check("grade_gain", self.grade_gain, 0.5, 2)
        return self


class Retarder(Section):
    address: Address
    place: Place = Field(description='"engine": ahead of the gearbox; "driveline": behind it')
    reference_torque_nm: float = Field(ge=10, le=65_000, description="what 100 % stands for")
    delay_s: Delay
    gain: Fitted = Field(description="true over broadcast torque")
    onset_nm: Fitted = Field(description="torque beyond that whenever it is on")
    lever: Response | None = None

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        _check("gain", self.gain, 0.05, 20)
        return self


class Uncertainty(Section):
    force_noise_n: float = Field(ge=0, description="left in one-second averages")
    force_drift_n: float = Field(ge=0, description="the slowly wandering part")
    timing_sd_s: float = Field(ge=0, le=1, description="doubt left about the delays")
    unmodelled_pct: float = Field(
        ge=0,
        le=50,
        description="σ for all that the fit cannot see: raise it if check weighings miss",
    )
    transient_s: float = Field(
        default=0.012, gt=0, le=1, description="times the force's rate of change: its error then"
    )
    switching: float | None = Field(
        default=None,
        ge=LEAST_SWITCHING,
        le=1,
        description="how often fan and compressor switch: 1 on a working day",
    )
    tank: bool = Field(default=False, description="true if the load may swing, as liquid does")
    correlation: list[list[Annotated[float, Field(ge=-1, le=1)]]] = Field(
        description="of the values in [engine], [driveline], [[retarder]] and [unknowns]"
    )


class Calibration(Section):
    format_version: Literal[1, 2, 3]
    of_a_sister: bool | None = Field(default=None, description="it permits no commanded run")
    learned_from_loads: int = Field(default=0, ge=0, description="at work, by the daemon")
    unidentified: list[str] = Field(default=[], description="what the drives could not show")
    drive: list[Drive] = Field(min_length=1)
    identity: Identity | None = None
    engine: Engine
    pedal: Response | None = None
    driveline: Driveline
    speed: Speed
    accelerometer: Accelerometer | None = None
    retarder: list[Retarder] = Field(default=[], max_length=MAX_RETARDERS)
    unknowns: dict[str, Fitted] = Field(
        default={}, description="the torque map's shape, the turbo's lag, gears and bends"
    )
    uncertainty: Uncertainty
    signals: list[MappedSignal] = Field(default=[], description="the signal map it was made with")

    @model_validator(mode="after")
    def _correlation_fits(self) -> Self:
        if self.pedal and self.accelerometer and not self.accelerometer.sign:
            raise ValueError("accelerometer.sign: expected 1 or -1 in a file with a pedal map")
        if (self.pedal or self.format_version < 3) and not self.driveline.ratios_rad_per_m:
            raise ValueError("driveline.ratios_rad_per_m: expected at least 1 ratio")
        for name in self.unknowns:
            if name.partition(":")[0] not in UNKNOWNS or name in FITTED or "retarder" in name:
                raise ValueError(f"unknowns.{name}: there is no such unknown here")
        size, rows = len(self.fitted()), self.uncertainty.correlation
        if [len(row) for row in rows] != [size] * size:
            raise ValueError(f"uncertainty.correlation: expected {size} rows of {size} values")
        matrix = np.array(rows)
        symmetric = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
        if not symmetric or np.linalg.eigvalsh(matrix)[0] < -1e-3:
            raise ValueError("uncertainty.correlation: expected a correlation matrix")
        return self

    def fitted(self) -> dict[str, Fitted]:
        """By the unknown's name, in the order of `uncertainty.correlation`."""
        both = vars(self.engine) | vars(self.driveline)
        fitted = {name: both[name] for name in FITTED}
        for one in self.retarder:
            fitted[f"retarder_gain:{one.address}"] = one.gain
            fitted[f"retarder_onset_nm:{one.address}"] = one.onset_nm
        return fitted | self.unknowns

    def believing(self, belief: Belief) -> Self:
        """With these values of the force equation's lasting unknowns. It is not validated."""

        def section(old: Any, name_of: Callable[[str], str] = str) -> Any:
            keys = (key for key, value in vars(old).items() if isinstance(value, Fitted))
            return old.model_copy(update={key: Fitted.of(*belief[name_of(key)]) for key in keys})

        further = {
            name: Fitted.of(*belief[name])
            for name in belief.names
            if name not in FITTED and "retarder" not in name and _is_learned(belief, name)
        }
        changed = self.model_copy(
            update={
                "format_version": FORMAT_VERSION,
                "engine": section(self.engine),
                "driveline": section(self.driveline),
                "retarder": [
                    section(r, f"retarder_{{}}:{r.address}".format) for r in self.retarder
                ],
                "unknowns": further,
            }
        )
        # Nearly singular, so it needs all these digits.
        correlation = np.round(belief.over(tuple(changed.fitted())).correlation, 7) + 0.0
        doubt = self.uncertainty.model_copy(update={"correlation": correlation.tolist()})
        return changed.model_copy(update={"uncertainty": doubt})

    @property
    def origin(self) -> str:
        """Names the run of `calibrate` that wrote it. Editing a value does not change it."""
        drives = [drive.used_s for drive in self.drive]
        content = repr(
            (drives, self.driveline.ratios_rad_per_m, self.of_a_sister, self.learned_from_loads)
        )
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    @property
    def fingerprint(self) -> str:
        """Changes with the content, not with comments or layout."""
        content = self.model_dump_json(exclude_defaults=True)
        return hashlib.sha256(content.encode()).hexdigest()[:16]


def calibrated_layout(calibration: Calibration) -> Layout:
    engine, speed, sensor = calibration.engine, calibration.speed, calibration.accelerometer
    return Layout(
        engine=engine.address,
        reference_nm=engine.reference_torque_nm,
        friction_broadcast=engine.friction_broadcast,
        friction_curve_pct=tuple(engine.friction_pct),
        torque_step_pct=engine.torque_step_pct,
        engine_speed_delay_s=engine.speed_delay_s,
        speed=Source(speed.signal, speed.address, speed.delay_s),
        accelerometer=Source(sensor.signal, sensor.address, sensor.delay_s) if sensor else None,
        retarders=tuple(
            RetarderLayout(one.address, one.place, one.reference_torque_nm, one.delay_s)
            for one in calibration.retarder
        ),
        summing_retarders=tuple(calibration.identity.summing_retarders)
        if calibration.identity
        else (),
        ratios_rad_per_m=tuple(calibration.driveline.ratios_rad_per_m),
        axle_rad_per_m=calibration.driveline.axle_rad_per_m,
    )


def load_calibration(path: Path) -> Calibration:
    content = read_toml(path)
    version = content.get("format_version")
    if version is None:
        raise InputError(
            f"{path}: format_version: this key is required; "
            "expected a file written by truckagent calibrate"
        )
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version: expected at most {FORMAT_VERSION}, got {version}; "
            "a newer truckagent wrote it"
        )
    return validate(Calibration, content, path)
