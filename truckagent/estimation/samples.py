"""The 100 Hz samples that every estimator works from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from truckagent.estimation.belief import Names, Normal

Floats = NDArray[np.float64]

RATE_HZ = 100
STEP_S = 1 / RATE_HZ
GRAVITY_MPS2 = 9.81
_SLIP_MPS, _SLIP_SHARE = 0.3, 0.04


def most_slip_mps(speed_mps: Floats) -> Floats:
    """Between engine and road, that the signals' delays and a tyre's slip can explain."""
    return _SLIP_MPS + _SLIP_SHARE * speed_mps


@dataclass(frozen=True)
class Distrust:
    """A signal has been found to mislead, so no mass is `valid`, whatever came before."""

    why: str
    voids: bool = False  # and there is no mass at all


class Rejection(IntEnum):
    """Why the force model does not hold for a sample. The lowest that applies is reported."""

    ACCEPTED = 0
    NO_TORQUE = 1
    NO_SPEED = 2
    OTHER_TRUCK = 4
    STANDING = 5
    BRAKING = 6
    SHIFTING = 7
    SLIPPING = 8
    RETARDER_UNKNOWN = 9
    MAYBE_BRAKING = 10
    STALE = 11
    NO_VALUE = 12
    DISCREDITED = 13

    @property
    def text(self) -> str:
        return _TEXTS[self]


_TEXTS = {
    Rejection.ACCEPTED: "accepted",
    Rejection.NO_TORQUE: "no engine torque",
    Rejection.NO_SPEED: "no road or engine speed",
    Rejection.OTHER_TRUCK: "the calibration is for another truck",
    Rejection.STANDING: "standing still",
    Rejection.BRAKING: "friction brakes on",
    Rejection.SHIFTING: "shifting or driveline open",
    Rejection.SLIPPING: "clutch or wheels slipping",
    Rejection.RETARDER_UNKNOWN: "a retarder of unknown force is on",
    Rejection.MAYBE_BRAKING: "off power with no brake signal to rule out braking",
    Rejection.STALE: "a signal dropped out",
    Rejection.NO_VALUE: "no force or acceleration",
    Rejection.DISCREDITED: "a run found the signals untrue",
}


class Engine(IntEnum):
    """The columns of `Samples.engine`. NaN where the truck does not tell."""

    SPEED_RADPS = 0
    RATIO_RAD_PER_M = 1  # that the force was built with; 0 while the driveline is open
    CALIBRATED_RAD_PER_M = 2  # what this gear's ratio was when the truck was calibrated
    DRIVEN_N = 3  # the part of the force that passes through the driven tyres
    FAN = 4  # its drag, as a share of full engagement
    COMPRESSOR = 5  # 1 while it pumps
    AIR_KPA = 6
    PTO = 7  # 1 while a power take-off is engaged
    TOLD_LOSS_NM = 8  # broadcast losses beyond the usual friction, already taken off the force
    GEARED_N = 9  # the part of DRIVEN_N that comes through the gearbox


@dataclass(frozen=True)
class Samples:
    """Arrays with one row a sample. Times rise on the 10 ms grid and may have gaps."""

    time_s: Floats
    force_n: Floats
    accel_mps2: Floats  # the accelerometer as it reads; NaN without one
    speed_mps: Floats  # NaN if unknown
    rejected: NDArray[np.uint8]
    # A column for each of `unknowns`: see `unknowns.Term`. Columns without names are independent
    # errors of the force, each at one σ.
    force_error_n: Floats
    # One column for each torque signal: its reading, and the force that one step of it is worth.
    torque_level: Floats
    torque_step_n: Floats
    accel_stride: int = 1  # samples between the accelerometer's own readings
    distrust: Distrust | None = None
    engine: Floats | None = None  # see `Engine`; None if the force was not built from torques
    unknowns: Names = ()
    # Without a calibration, what the bus told of them. The force was built with these means.
    assumed: Mapping[str, Normal] = field(default_factory=dict)

    @classmethod
    def of(
        cls, time_s: Floats, force_n: Floats, accel_mps2: Floats, speed_mps: Floats | None = None
    ) -> "Samples":
        """From signals on the 10 ms grid whose force is taken as right."""
        speed_mps = np.full(len(time_s), np.nan) if speed_mps is None else speed_mps
        known = np.isfinite(force_n) & (np.isfinite(accel_mps2) | np.isfinite(speed_mps))
        rejected = np.where(known, Rejection.ACCEPTED, Rejection.NO_VALUE).astype(np.uint8)
        nothing = np.empty((len(time_s), 0))
        return cls(time_s, force_n, accel_mps2, speed_mps, rejected, nothing, nothing, nothing)

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Samples":
        columns: dict[str, Any] = {name: getattr(self, name)[rows] for name in self._arrays()}
        return replace(self, **columns)

    @staticmethod
    def join(parts: Sequence["Samples"]) -> "Samples":
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in parts[0]._arrays()
        }
        return replace(parts[-1], **columns)

    def _arrays(self) -> list[str]:
        return [name for name, value in vars(self).items() if isinstance(value, np.ndarray)]

    @property
    def names(self) -> Names:
        return self.unknowns or tuple(
            f"force_error:{column}" for column in range(self.force_error_n.shape[1])
        )

    @property
    def index(self) -> NDArray[np.int64]:
        return np.rint(self.time_s * RATE_HZ).astype(np.int64)

    def stretches(self) -> list[slice]:
        """The runs of rows with no gap in time."""
        edges = [0, *(np.flatnonzero(np.diff(self.index) != 1) + 1).tolist(), len(self)]
        return [slice(start, stop) for start, stop in pairwise(edges)]
