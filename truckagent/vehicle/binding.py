"""The signal map in force: the calibration's own, and what the user gives besides."""

from pathlib import Path

from truckagent.errors import InputError
from truckagent.vehicle.calibration import Calibration
from truckagent.vehicle.mapping.loading import load_signal_map
from truckagent.vehicle.mapping.model import MappedSignal, SignalMap
from truckagent.vehicle.mapping.targets import TORQUES, unit_conversion
from truckagent.vehicle.mapping.translator import is_net, reference_nm


def signal_map_for(path: Path | None, calibration: Calibration | None) -> SignalMap:
    """Raises InputError if the map at `path` would change the meaning of what was fitted."""
    given = load_signal_map(path) if path else ()
    recorded = tuple(calibration.signals) if calibration else ()
    before = {one.target: one for one in recorded}
    signals = tuple((before | {one.target: one for one in given}).values())
    for one in given:
        if problem := _share_problem(one, signals) or (
            calibration and _mismatch(one, signals, before.get(one.target), calibration)
        ):
            raise InputError(f"{path}: {one.key}{problem}")
    return signals


def calibrated_senders(calibration: Calibration) -> dict[str, int]:
    """By standard signal, the address that the calibration takes it from."""
    engine = (
        "engine_speed_rpm",
        "engine_reference_nm",
        "engine_inertia_kgm2",
        "torque_fraction_pct",
    )
    senders = dict.fromkeys((*engine, *TORQUES[:3]), calibration.engine.address)
    sensors = calibration.speed, calibration.accelerometer
    senders |= {sensor.signal: sensor.address for sensor in sensors if sensor}
    if calibration.speed.signal == "front_left_speed_kmh":
        senders["front_right_speed_kmh"] = calibration.speed.address
    if len(calibration.retarder) == 1:
        names = ("retarder_torque_pct", "retarder_reference_nm", "retarder_location")
        senders |= dict.fromkeys(names, calibration.retarder[0].address)
    return senders


def _share_problem(one: MappedSignal, signals: SignalMap) -> str | None:
    """Losses in N m must become shares of the same torque as the engine's percentage."""
    engine = next((other for other in signals if other.target == "engine_torque_pct"), None)
    if one.target not in TORQUES[1:3] or not one.in_nm or one.reference_nm:
        return None
    if engine and reference_nm(engine, signals):
        return None
    return ".reference_nm: required, as the engine's torque is a percentage of it"


def _meaning(one: MappedSignal, signals: SignalMap) -> tuple[object, ...]:
    net = one.target == "engine_torque_pct" and is_net(one, signals)
    return one.scale, one.offset, reference_nm(one, signals), net


def _mismatch(
    one: MappedSignal, signals: SignalMap, before: MappedSignal | None, calibration: Calibration
) -> str | None:
    remedy = "calibrate again with this map"
    if before:
        same = one.unit is None or _meaning(one, signals) == _meaning(
            before, tuple(calibration.signals)
        )
        if one.encoding and before.encoding:
            units = {unit_conversion(each.key, each.unit or "") for each in (one, before)}
            same &= one.encoding == before.encoding and len(units) == 1
        if same:
            return None
        return f": the calibration was made with another definition, of {before.signal}; {remedy}"
    fitted_nm = {
        "engine_torque_pct": [calibration.engine.reference_torque_nm],
        "retarder_torque_pct": [each.reference_torque_nm for each in calibration.retarder],
    }.get(one.target)
    *_, reference, net = _meaning(one, signals)
    if fitted_nm and (net or reference not in (None, *fitted_nm)):
        return (
            f": the calibration was made with the J1939 torque, in % of {fitted_nm[0]:g} N m, "
            f"and {one.signal} means something else; {remedy}"
        )
    return None
