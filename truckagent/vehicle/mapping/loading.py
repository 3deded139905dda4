"""Reads a signal map and the DBC files that it names."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import cantools
from cantools.database.can import Database, Message, Signal
from pydantic import Field, create_model

from truckagent.errors import InputError
from truckagent.files.textfile import read_text
from truckagent.files.tomlfile import FilePath, Section, read_toml, validate
from truckagent.frame import is_addressed
from truckagent.vehicle.mapping.model import Encoding, MappedSignal, Selector, SignalMap
from truckagent.vehicle.mapping.targets import TORQUES, nearest, targets, unit_conversion

_FORMAT_VERSION = 1
_ANY_SENDER = 0xFE  # J1939 databases give it as the address
_NO_VALUE = re.compile(r"error|fault|invalid|not.?avail|unavail|^(s?na|n/a|init)$", re.IGNORECASE)
_MAX_MULTIPLEXERS = 8
_ONLY_FOR = {
    "reference_nm": TORQUES,
    "net": ("engine_torque_pct",),
    "inertia_kgm2": ("engine_torque_pct",),
    "place": ("retarder_torque_pct",),
}


class _Entry(Section):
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
    entries, databases = _entries(path), dict[Path, Database]()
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


def _entries(path: Path) -> dict[str, _Entry]:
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
        fields: dict[str, Any] = {key: (_Entry, ...)}
        model = create_model("Map", __base__=Section, **fields)
        entries[key] = getattr(validate(model, {key: table}, path), key)
    return entries


def load_dbc(path: Path) -> Database:
    text = read_text(path)
    logging.getLogger("cantools").setLevel(logging.ERROR)
    try:
        # Not strict: makers' files have overlaps in messages that we do not read.
        database = cantools.database.load_string(text, "dbc", strict=False)
    except Exception as error:  # its parser meets damage with any exception
        raise InputError(f"{path}: not a DBC file that can be read: {error!s:.150}") from error
    if not isinstance(database, Database) or not any(one.signals for one in database.messages):
        raise InputError(f"{path}: this DBC file defines no signal")
    return database


def signals_of(database: Database) -> Iterator[tuple[str, Message, Signal]]:
    for message in database.messages:
        for signal in message.signals:
            yield f"{message.name}.{signal.name}", message, signal


def _resolved(key: str, entry: _Entry, databases: dict[Path, Database]) -> MappedSignal:
    """A ValueError begins with the name of the key at fault."""
    for name, allowed in _ONLY_FOR.items():
        if getattr(entry, name) is not None and targets()[key].name not in allowed:
            owners = " or ".join(f"[{one.removesuffix('_pct')}]" for one in allowed)
            raise ValueError(f"{name}: expected it only in {owners}")
    if not entry.scale:
        raise ValueError("scale: expected a number other than 0")
    name, unit, encoding = entry.signal.strip(), entry.unit, None
    if entry.dbc:
        if entry.dbc not in databases:
            databases[entry.dbc] = _database(entry.dbc)
        name, message, signal = _find(databases[entry.dbc], name, entry.dbc)
        unit, encoding = unit or signal.unit or "", encoding_of(message, signal)
    if unit is not None:
        try:
            in_nm = unit_conversion(key, unit).is_torque
        except ValueError as error:
            whose = "" if entry.unit else f"for {name} in the DBC, "
            raise ValueError(f"unit: {whose}{error}") from error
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


def _database(path: Path) -> Database:
    try:
        return load_dbc(path)
    except InputError as error:
        beside = [] if path.exists() else [one.name for one in path.parent.glob("*.[dD][bB][cC]")]
        hint = f"; did you mean {nearest(path.name, beside)}?" if beside else ""
        raise ValueError(f"dbc: {error}{hint}") from error


def _find(database: Database, wanted: str, path: Path) -> tuple[str, Message, Signal]:
    known = list(signals_of(database))
    found = [one for one in known if wanted in (one[0], one[2].name)]
    if len(found) > 1:
        raise ValueError(f"signal: several messages have {wanted}; did you mean {found[0][0]}?")
    if not found:
        names = {one[0] if "." in wanted else one[2].name: one[0] for one in known}
        raise ValueError(
            f"signal: {path.name} has no {wanted!r:.80}; "
            f"did you mean {names[nearest(wanted, list(names))]}?"
        )
    return found[0]


def _bits(signal: Signal) -> dict[str, Any]:
    big_endian = signal.byte_order == "big_endian"
    first = signal.start // 8 * 8 + 7 - signal.start % 8 if big_endian else signal.start
    if not 0 <= first < first + signal.length <= 64:
        raise ValueError(f"signal: {signal.name} lies outside the 8 bytes of a classic CAN frame")
    return {"start_bit": signal.start, "bits": signal.length, "big_endian": big_endian}


def encoding_of(message: Message, signal: Signal) -> Encoding:
    """Raises ValueError."""
    if message.length > 8:
        raise ValueError(
            f"signal: {message.name} has {message.length} bytes; "
            "CAN FD and multi-packet messages cannot be mapped"
        )
    if signal.is_float and signal.length not in (32, 64):
        raise ValueError(f"signal: {signal.name} is a float of {signal.length} bits")
    can_id, mask = message.frame_id, (1 << 29) - 1
    extended = message.is_extended_frame or can_id > 0x7FF
    if extended and (message.protocol == "j1939" or can_id & 0xFF == _ANY_SENDER):
        mask = 0x3FFFF00 if can_id & 0xFF == _ANY_SENDER else 0x3FFFFFF
        if is_addressed(can_id >> 8) and can_id >> 8 & 0xFF == _ANY_SENDER:
            mask &= ~0xFF00
    selectors, inner = list[Selector](), signal
    while inner.multiplexer_ids and inner.multiplexer_signal and len(selectors) < _MAX_MULTIPLEXERS:
        values = list(map(int, inner.multiplexer_ids))
        outer = next((one for one in message.signals if one.name == inner.multiplexer_signal), None)
        if outer is None:
            raise ValueError(f"signal: {message.name} lacks the multiplexer of {inner.name}")
        selectors.append(Selector(values=values, **_bits(outer)))
        inner = outer
    lowest, highest = signal.minimum, signal.maximum
    has_range = lowest is not None and highest is not None and lowest < highest
    return Encoding(
        can_id=can_id & mask,
        id_mask=mask,
        extended=extended,
        number="float" if signal.is_float else "signed" if signal.is_signed else "unsigned",
        factor=float(signal.scale),
        offset=float(signal.offset),
        lowest=float(lowest or 0) if has_range else None,
        highest=float(highest or 0) if has_range else None,
        no_value=[
            raw for raw, text in (signal.choices or {}).items() if _NO_VALUE.search(str(text))
        ],
        selector=selectors,
        **_bits(signal),
    )
