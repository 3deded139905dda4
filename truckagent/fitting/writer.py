"""From the fits to a Calibration, and from that to commented TOML."""

from typing import Any

import numpy as np
import tomlkit
from pydantic import BaseModel
from tomlkit.items import Item, Table

from truckagent.estimation.stored import FITTED
from truckagent.estimation.window.points import HOP_S
from truckagent.fitting.controls import ControlsFit
from truckagent.fitting.drives import Survey, WeighedDrive
from truckagent.fitting.dynamics import DynamicsFit
from truckagent.vehicle.calibration import FORMAT_VERSION, Calibration, Driveline, Engine, Fitted

_HEADER = (
    "One truck, as fitted by `truckagent calibrate`. Each `sd` is a standard deviation.",
    "The fitted values depend on each other: calibrate again rather than editing one.",
)


def _short(value: float) -> float:
    return float(f"{value:.6g}")


def assemble(
    drives: list[WeighedDrive],
    survey: Survey,
    dynamics: DynamicsFit,
    controls: ControlsFit,
    unidentified: list[str],
) -> Calibration:
    layout, sensors = dynamics.layout, dynamics.sensors
    fitted = {name: Fitted.of(*dynamics.belief[name]) for name in dynamics.belief.names}
    count = len(FITTED) + 2 * len(layout.retarders)
    assert layout.speed is not None and layout.axle_rad_per_m is not None
    content: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "unidentified": unidentified,
        "drive": [
            {
                "file": drive.name.encode(errors="replace").decode(),
                "mass_kg": drive.mass_kg,
                "used_s": HOP_S * sum(len(w.time_s) for w in dynamics.windows if w.drive == number),
            }
            for number, drive in enumerate(drives)
        ],
        "engine": {
            "address": layout.engine,
            "reference_torque_nm": layout.reference_nm,
            "reference_broadcast": survey.broadcast.reference_nm is not None,
            "friction_broadcast": layout.friction_broadcast,
            "torque_step_pct": layout.torque_step_pct,
            "idle_rpm": round(controls.idle_rpm),
            "max_rpm": round(controls.max_rpm),
            "friction_pct": list(layout.friction_curve_pct or ()),
            "speed_delay_s": round(layout.engine_speed_delay_s, 4),
            **{name: fitted[name] for name in FITTED if name in Engine.model_fields},
        },
        "pedal": controls.pedal and controls.pedal.response,
        "driveline": {
            "ratios_rad_per_m": [_short(ratio) for ratio in layout.ratios_rad_per_m],
            "axle_rad_per_m": _short(layout.axle_rad_per_m),
            **{name: fitted[name] for name in FITTED if name in Driveline.model_fields},
        },
        "speed": vars(layout.speed) | {"delay_s": round(layout.speed.delay_s, 4)},
        "retarder": [
            {
                "address": retarder.address,
                "place": retarder.place,
                "reference_torque_nm": retarder.reference_nm,
                "delay_s": round(retarder.delay_s, 4),
                "gain": fitted[f"retarder_gain:{retarder.address}"],
                "onset_nm": fitted[f"retarder_onset_nm:{retarder.address}"],
                "lever": lever and lever.response,
            }
            for retarder, lever in zip(layout.retarders, controls.levers, strict=True)
        ],
        "uncertainty": {
            "force_noise_n": round(sensors.force_noise_n, 1),
            "force_drift_n": round(sensors.force_drift_n, 1),
            "timing_sd_s": sensors.timing_sd_s,
            "unmodelled_pct": round(100 * sensors.unmodelled_sd, 3),
            "transient_s": round(max(sensors.transient_s, 0.001), 4),
            "switching": round(sensors.switching, 2),
            "tank": sensors.has_tank,
            "correlation": np.eye(count).tolist(),  # `believing` fills it in
        },
    }
    if layout.accelerometer:
        content["accelerometer"] = vars(layout.accelerometer) | {
            "delay_s": round(layout.accelerometer.delay_s, 4),
            "sign": sensors.accel_sign,
            "sees_gravity": sensors.sees_gravity,
            "gain": Fitted.of(sensors.gain, sensors.gain_sd),
            "gain_per_tonne": Fitted.of(1000 * sensors.gain_per_kg, 1000 * sensors.gain_per_kg_sd),
            "grade_gain": Fitted.of(sensors.grade_gain, sensors.grade_gain_sd),
        }
    return Calibration.model_validate(content).believing(dynamics.belief)


def _item(value: Any) -> Item:
    if isinstance(value, Fitted):
        inline = tomlkit.inline_table()
        inline.update(value.model_dump())
        return inline
    if isinstance(value, dict):
        table = tomlkit.table()
        table.update({name: _item(entry) for name, entry in value.items()})
        return table
    if isinstance(value, BaseModel):
        return _filled(tomlkit.table(), value)
    if isinstance(value, list) and value and isinstance(value[0], BaseModel):
        tables = tomlkit.aot()
        for entry in value:
            tables.append(_filled(tomlkit.table(), entry))
        return tables
    if isinstance(value, list):
        array = tomlkit.array()
        array.extend(value)
        return array.multiline(bool(value) and isinstance(value[0], list | str))
    item: Item = tomlkit.item(value)
    return item


def _filled(table: Table, model: BaseModel) -> Table:
    for name, field in type(model).model_fields.items():
        value = getattr(model, name)
        if value is None or value in ([], {}) or (name == "learned_from_loads" and not value):
            continue
        item = _item(value)
        if field.description and isinstance(value, list):
            table.add(tomlkit.comment(field.description))
        elif field.description:
            item.comment(field.description)
        table.add(name, item)
    return table


def calibration_text(calibration: Calibration) -> str:
    document = tomlkit.document()
    for line in _HEADER:
        document.add(tomlkit.comment(line))
    for name, item in _filled(tomlkit.table(), calibration).value.body:
        document.append(name, item)
    return tomlkit.dumps(document)
