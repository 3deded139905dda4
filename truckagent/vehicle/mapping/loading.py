"""Reads a signal map and the DBC files that it names."""

from pathlib import Path
from typing import Any, Literal

from pydantic import Field, create_model

from truckagent.errors import InputError
from truckagent.files.tomlfile import FilePath, Section, read_toml, validate
from truckagent.vehicle.mapping.dbc import Dbc, DbcSignal
from truckagent.vehicle.mapping.model import Encoding, MappedSignal, SignalMap
from truckagent.vehicle.mapping.targets import TORQUES, nearest, targets, unit_conversion

_FORMAT_VERSION = 1
_ONLY_FOR = {
    "reference_nm": TORQUES,
    "net": ("engine_torque_pct",),
    "inertia_kgm2": ("engine_torque_pct",),
    "place": ("retarder_torque_pct",),
}


class _MapEntry(Section):
    signal: str = Field(min_length=1)
    dbc: FilePath | None = None
    unit: str | None = None
    scale: float = 1.0
    offset: float = 0.0
    address: int | None = Field(default=None, ge=0, le=253)
    channel: str | int | list[str | int] = Field(default=[])
    reference_nm: float | None = Field(default=None, ge=10, le=65_000)
    net: bool | None = None
    inertia_kgm2: float | None = Field(default=None, gt=0, le=100)
    place: Literal["engine", "driveline"] | None = None


def load_signal_map(path: Path) -> SignalMap:
    """Raises InputError, naming the file, the key and the nearest match."""
    entries, databases = _entries(path), dict[Path, Dbc]()
    found: list[MappedSignal] = []
    for key, entry in entries.items():
        try:
            one = _resolved(key, entry, databases)
        except ValueError as error:
            raise InputError(f"{path}: {key}.{error}") from error
        if rival := next((other for other in found if other.target == one.target), None):
            raise InputError(f"{path}: {key}: [{rival.key}] gives the same signal; keep one")
        found.append(one)
    return tuple(found)


def files_of_map(path: Path) -> list[Path]:
    return [path, *(entry.dbc for entry in _entries(path).values() if entry.dbc)]


def _entries(path: Path) -> dict[str, _MapEntry]:
    content = read_toml(path)
    if (version := content.pop("format_version", _FORMAT_VERSION)) != _FORMAT_VERSION:
        raise InputError(f"{path}: format_version: expected {_FORMAT_VERSION}, got {version!r:.40}")
    if not content:
        raise InputError(f"{path}: it maps no signal; expected a table such as [accelerometer]")
    for key in content.keys() - targets().keys():
        raise InputError(
            f"{path}: {key}: unknown signal; did you mean [{nearest(key, list(targets()))}]?"
        )
    entries = {}
    for key, table in content.items():
        fields: dict[str, Any] = {key: (_MapEntry, ...)}
        model = create_model("Map", __base__=Section, **fields)
        entries[key] = getattr(validate(model, {key: table}, path), key)
    return entries


def _resolved(key: str, entry: _MapEntry, databases: dict[Path, Dbc]) -> MappedSignal:
    """A ValueError begins with the name of the key at fault."""
    for name, allowed in _ONLY_FOR.items():
        if getattr(entry, name) is not None and targets()[key].name not in allowed:
            owners = " or ".join(f"[{one.removesuffix('_pct')}]" for one in allowed)
            raise ValueError(f"{name}: expected it only in {owners}")
    if not entry.scale:
        raise ValueError("scale: expected a number other than 0")
    name, unit, encoding, place = entry.signal.strip(), entry.unit, None, ""
    if entry.dbc:
        if entry.dbc not in databases:
            databases[entry.dbc] = _database(entry.dbc)
        signal, encoding = _find(databases[entry.dbc], name)
        name, unit, place = signal.full_name, unit or signal.unit, f" (line {signal.line})"
        if key == "accelerometer" and encoding.has_signs_at_odds:
            raise ValueError(
                f"signal: {entry.dbc.name}, line {signal.line}: {name}: its + or - and its range "
                "disagree on whether it can be negative, so slowing down would be misread"
            )
    if unit is not None:
        try:
            in_nm = unit_conversion(key, unit).is_torque
        except ValueError as error:
            whose, where = ("", "") if entry.unit else (f"for {name} in the DBC, ", place)
            raise ValueError(f"unit: {whose}{error}{where}") from error
        if in_nm and entry.net is False and entry.reference_nm is None:
            raise ValueError("reference_nm: required, since friction is given as a share of it")
    channels = entry.channel if isinstance(entry.channel, list) else [entry.channel]
    options = entry.model_dump(exclude={"signal", "dbc", "unit", "channel"})
    return MappedSignal(
        key=key,
        signal=name,
        unit=unit,
        channel=list(map(str, channels)),
        encoding=encoding,
        **options,
    )


def _database(path: Path) -> Dbc:
    try:
        return Dbc(path)
    except InputError as error:
        beside = [] if path.exists() else [one.name for one in path.parent.glob("*.[dD][bB][cC]")]
        hint = f"; did you mean {nearest(path.name, beside)}?" if beside else ""
        raise ValueError(f"dbc: {error}{hint}") from error


def _find(dbc: Dbc, wanted: str) -> tuple[DbcSignal, Encoding]:
    found = [one for one in dbc.signals if wanted in (one.full_name, one.name)]
    if len({one.full_name for one in found}) > 1:
        raise ValueError(
            f"signal: several messages have {wanted}; did you mean {found[0].full_name}?"
        )
    if not found:
        names = {one.full_name if "." in wanted else one.name: one.full_name for one in dbc.signals}
        raise ValueError(
            f"signal: {dbc.name} has no {wanted!r:.80}; "
            f"did you mean {names[nearest(wanted, list(names))]}?"
        )
    first, *copies = found
    try:
        encoding = first.encoding()
        rival = next((c for c in copies if (c.encoding(), c.unit) != (encoding, first.unit)), None)
    except ValueError as error:
        raise ValueError(f"signal: {error}") from error
    if rival:
        raise ValueError(
            f"signal: {dbc.name}, lines {first.line} and {rival.line}: "
            f"{wanted} is defined in two ways; delete one"
        )
    return first, encoding
