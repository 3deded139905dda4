"""The truck's identity, from its weighed drives."""

from collections.abc import Sequence

import numpy as np

from truckagent.errors import TruckagentError
from truckagent.estimation.samples import RATE_HZ, Floats
from truckagent.fitting.drives import WeighedDrive
from truckagent.vehicle.checks.recognition import measured_ratios
from truckagent.vehicle.identity import Gear, Identity, told_differences, told_identity
from truckagent.vehicle.signals.layout import Layout

_LEAST_SAMPLES = 3 * RATE_HZ


def _usual(values: Floats) -> float | None:
    values = values[values > 0]
    return float(f"{np.median(values):.6g}") if len(values) >= _LEAST_SAMPLES else None


def _told(drives: Sequence[WeighedDrive], engine: int) -> Identity:
    known = Identity()
    for drive in drives:
        told = told_identity(drive.bus, engine)
        if differences := told_differences(drive.bus, engine, known):
            raise TruckagentError(
                f"{drive.name}: {'; '.join(differences)} as before; the drives must be of one truck"
            )
        known = told.model_copy(update=known.model_dump(exclude_defaults=True))
    return known


def identify(drives: Sequence[WeighedDrive], layout: Layout) -> Identity:
    """Raises TruckagentError if the drives are of different trucks."""
    assert layout.engine is not None
    told, parts = _told(drives, layout.engine), []
    for drive in drives:
        channels, accepted = drive.aligned(layout)
        parts.append(measured_ratios(drive.bus, channels)[:, accepted])
    numbers, gearbox_ratios, rad_per_m, axle_rad_per_m = np.concatenate(parts, axis=1)
    gears = [
        Gear(
            number=int(number),
            gearbox_ratio=_usual(gearbox_ratios[numbers == number]),
            rad_per_m=usual_rad_per_m,
        )
        for number in np.unique(numbers[numbers >= 1])
        if (usual_rad_per_m := _usual(rad_per_m[numbers == number]))
    ]
    measured = {
        "axle_rad_per_m": _usual(axle_rad_per_m),
        "summing_retarders": list(layout.summing_retarders),
        "gear": gears,
    }
    return told.model_copy(update=measured)
