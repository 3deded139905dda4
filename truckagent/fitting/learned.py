"""What the daemon has learned at work, written out as a calibration."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from truckagent.config import Config
from truckagent.errors import TruckagentError
from truckagent.estimation import MassEstimator
from truckagent.estimation.belief import Belief, Normal
from truckagent.estimation.loads.tickets import weighed_by
from truckagent.estimation.unknowns import SCALE, Term, unknown
from truckagent.files.textfile import read_text
from truckagent.paths import default_state_dir
from truckagent.service.state import StateFile
from truckagent.vehicle import calibration as c
from truckagent.vehicle.model.priors import load_truck
from truckagent.vehicle.model.typical import typical_calibration
from truckagent.vehicle.signals.layout import Layout
from truckagent.vehicle.weighing import Weighing

_NO_RUNS = "No pedal map: what is learned on the road permits no commanded run."
_NO_LEVEL = "No ticket has been learned, so the level is still in doubt. Enter a laden one."


def _with_the_level(belief: Belief, built_with: float) -> Belief:
    """The force equation scaled by what the weighings showed beyond it, and by its own scale."""
    at, change = belief.names.index(SCALE), np.eye(len(belief.names))
    change[at, belief.names.index("unmodelled")] = 1.0
    scale = math.exp(change[at] @ belief.mean - built_with)
    change[[unknown(name).term in (Term.FORCE, Term.INERTIA) for name in belief.names]] *= scale
    mean = change @ belief.mean
    mean[at] = built_with
    return Belief(belief.names, mean, change @ belief.covariance @ change.T)


def _of_the_bus(config: Config, layout: Layout, estimator: MassEstimator) -> c.Calibration:
    """For a truck with no calibration: its senders, and the doubts that it was weighed with."""
    reference_nm = round(math.exp(estimator.prior.value(SCALE)), 3)
    sensors = estimator.adapted_sensors()
    described = tuple(
        one
        for one in layout.retarders
        if one.reference_nm and (one.place == "engine" or (one.place and layout.axle_rad_per_m))
    )
    typical = typical_calibration(
        config.vehicle, replace(layout, reference_nm=reference_nm, retarders=described)
    )
    if typical is None:
        raise TruckagentError("the daemon has not seen the engine and a road speed yet")
    sensor = layout.accelerometer and c.Accelerometer(
        **vars(layout.accelerometer),
        sign=0,
        sees_gravity=sensors.sees_gravity,
        gain=c.Fitted(value=sensors.gain, sd=sensors.gain_sd),
        gain_per_tonne=c.Fitted(value=1e3 * sensors.gain_per_kg, sd=1e3 * sensors.gain_per_kg_sd),
        grade_gain=c.Fitted(value=1.0, sd=0.0),
    )
    last = estimator.unfinished_loads()[-1].estimate
    # The accelerometer's gain holds at the drives' mean mass.
    mass_kg = round(next(iter(sensors.weighed_kg), last.mass_kg or 1e3))
    told = {"reference_broadcast": bool(layout.reference_nm)}
    changes = {
        "drive": [c.Drive(file="work", mass_kg=mass_kg, used_s=last.used_s)],
        "engine": typical.engine.model_copy(update=told),
        "accelerometer": sensor,
        "retarder": [one.model_copy(update={"lever": None}) for one in typical.retarder],
        "uncertainty": c.Uncertainty(
            force_noise_n=sensors.force_noise_n,
            force_drift_n=sensors.force_drift_n,
            timing_sd_s=sensors.timing_sd_s,
            unmodelled_pct=100 * sensors.unmodelled_sd,
            transient_s=sensors.transient_s,
            switching=1.0,
            correlation=[],
        ),
    }
    return typical.model_copy(update=changes)


def learned_calibration(config: Config) -> c.Calibration:
    """From the saved state, which is left as it is. Raises TruckagentError."""
    base, layouts = load_truck(config.vehicle), list[Layout]()
    weighing = Weighing(config, base)

    def restore(state: dict[str, Any], down_s: float | None) -> None:
        weighing.restore(state, 0.0, down_s)
        layouts.append(TypeAdapter(Layout).validate_python(state.get("layout") or {}))

    saved = StateFile.of(config.service.state_dir or default_state_dir(), base)
    saved.peek(restore)
    estimator = weighing.estimator
    if not layouts or (belief := estimator.learned()) is None:
        read_text(saved.path)  # it says so if the file is missing, or not ours to read
        cause = "nothing has been learned under this configuration yet"
        raise TruckagentError(f"{saved.path}: {cause}{'' if layouts else ', or it is damaged'}")
    base = base or _of_the_bus(config, layouts[0], estimator)
    if SCALE not in belief.names:  # it was known, and the table's doubt does not apply
        belief = belief.assuming({SCALE: Normal(estimator.prior.value(SCALE), 0.0)})
    belief, sensor = _with_the_level(belief, estimator.prior.value(SCALE)), base.accelerometer
    grade = belief["grade_scale"]
    changes = {
        "pedal": None,
        "of_a_sister": None,
        "learned_from_loads": estimator.unfinished_loads()[-1].number + base.learned_from_loads,
        "accelerometer": sensor
        and sensor.model_copy(update={"grade_gain": c.Fitted.of(1 / grade.mean, grade.sd)}),
        "unidentified": [_NO_RUNS, *[_NO_LEVEL] * (not weighed_by(estimator.reviewed_tickets()))],
    }
    return base.believing(belief).model_copy(update=changes)
